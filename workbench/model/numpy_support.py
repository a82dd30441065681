"""The NumPy functions that work on expressions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from workbench.model.arrays import as_numbers, starts_of
from workbench.model.axes import Axis, aligned, common_axes, has_labels, is_pandas, labelled_axis
from workbench.model.errors import ModelError
from workbench.model.expression import (
    Expression,
    apply_operator,
    as_expression,
    concatenate_flat,
    paired,
)
from workbench.model.functions import norm
from workbench.model.template import BINARY, UNARY


def matmul(left: Any, right: Any) -> Expression:
    """The product of vectors and matrices. A matrix of numbers, dense or sparse, stays sparse."""
    if is_pandas(left, "DataFrame"):
        return _frame_times(left, right)
    if is_pandas(right, "DataFrame"):
        return _frame_times(right.T, left.T).T
    if is_pandas(right, "Series"):
        right, _ = aligned(right, left.shape[-1:], left._axes[-1:], "The vector")
    if is_pandas(left, "Series"):
        left, _ = aligned(left, right.shape[:1], right._axes[:1], "The vector")
    if not isinstance(left, Expression) and np.ndim(left) == 2:
        return _matrix_times(left, right)
    if not isinstance(right, Expression) and np.ndim(right) == 2:
        return _matrix_times(right.T if sparse.issparse(right) else np.transpose(right), left.T).T
    left, right = as_expression(left), as_expression(right)
    _check_product(left.shape, right.shape)
    products: Expression = left * right if right.ndim == 1 else left[..., None] * right
    return products.sum(-right.ndim)


def _frame_times(frame: Any, expression: Expression) -> Expression:
    first = expression._axes[:1] or (Axis(),)
    shape = (len(frame), *expression.shape[:1])
    product = _matrix_times(aligned(frame, shape, (Axis(), *first), "The matrix")[0], expression)
    if first[0].labels is None:
        return product
    return product._along((labelled_axis(frame.index, "The matrix"), *product._axes[1:]))


def _check_product(left: tuple[int, ...], right: tuple[int, ...]) -> None:
    if not (0 < len(left) < 3 and 0 < len(right) < 3 and left[-1] == right[0]):
        raise ModelError(f"The shapes {left} and {right} do not match for a matrix product.")


def _matrix_times(matrix: Any, expression: Expression) -> Expression:
    entries = sparse.coo_array(
        matrix if sparse.issparse(matrix) else as_numbers(matrix, "A matrix")
    )
    _check_product(entries.shape, expression.shape)
    factors = entries.data.reshape(-1, *[1] * (expression.ndim - 1))
    products: Expression = expression[entries.col] * factors
    return products.group_sum(entries.row, entries.shape[0])


def _comparison(forward: Callable[[Any, Any], Any], backward: Callable[[Any, Any], Any]) -> Any:
    # Plain numbers are the right-hand side, whichever side they were written on.
    return lambda a, b: forward(a, b) if isinstance(a, Expression) else backward(b, a)


def _joined(function: Callable[..., Any], items: Sequence[Any], *args: Any, **kwargs: Any) -> Any:
    parts = [as_expression(item) for item in items]
    starts = starts_of([part.size for part in parts])
    positions = [
        s + np.arange(p.size).reshape(p.shape) for p, s in zip(parts, starts, strict=False)
    ]
    try:
        arranged = function(positions, *args, **kwargs)
    except ValueError as error:
        raise ModelError(f"The expressions cannot be joined: {error}.") from None
    return concatenate_flat(parts)[arranged]


def _rearranged(function: Callable[..., Any], array: Expression, *args: Any, **kwargs: Any) -> Any:
    return array._rearranged(lambda positions: function(positions, *args, **kwargs))


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    if np.asarray(condition).dtype != bool:
        raise ModelError("The condition of np.where must be an array of True and False.")
    chosen, other = paired(chosen, other)
    known = max(chosen, other, key=lambda side: (has_labels(side._axes), side.ndim))
    mask, _ = aligned(condition, known.shape, known._axes, "The condition")
    mixed = _joined(lambda positions: np.where(mask, *positions), [chosen, other])
    return mixed._along(common_axes(mixed.shape, (known.shape, known._axes)))


def _diff(array: Expression, *, axis: int = -1) -> Expression:
    before = (slice(None),) * array._axis_numbers(axis)[0]
    return array[(*before, slice(1, None))] - array[(*before, slice(-1))]


def _roll(array: Expression, *args: Any, **kwargs: Any) -> Any:
    return _rearranged(np.roll, array, *args, **kwargs)._along(array._axes)


def _clip(array: Any, a_min: Any = None, a_max: Any = None) -> Any:
    raised = array if a_min is None else apply_operator("maximum", array, a_min)
    return raised if a_max is None else apply_operator("minimum", raised, a_max)


_UFUNCS: Mapping[str, Callable[..., Any]] = {
    **{name: partial(apply_operator, name) for name in BINARY + UNARY},
    "fabs": abs,
    "fmax": partial(apply_operator, "maximum"),
    "fmin": partial(apply_operator, "minimum"),
    "erfc": lambda x: 1 - apply_operator("erf", x),
    "ndtr": lambda x: (1 + apply_operator("erf", x / math.sqrt(2))) / 2,
    "positive": operator.pos,
    "float_power": partial(apply_operator, "power"),
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda x, y: np.sqrt(x**2 + y**2),
    "log2": lambda x: np.log(x) / math.log(2),
    "log1p": lambda x: np.log(1 + x),
    "exp2": lambda x: 2**x,
    "expm1": lambda x: np.exp(x) - 1,
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    "matmul": matmul,
    "equal": _comparison(operator.eq, operator.eq),
    "less_equal": _comparison(operator.le, operator.ge),
    "greater_equal": _comparison(operator.ge, operator.le),
    "less": _comparison(operator.lt, operator.gt),
    "greater": _comparison(operator.gt, operator.lt),
}

_FUNCTIONS: Mapping[Callable[..., Any], Callable[..., Any]] = {
    **{f: partial(_joined, f) for f in (np.concatenate, np.stack, np.vstack, np.hstack)},
    **{
        f: partial(_rearranged, f)
        for f in (
            *(np.reshape, np.ravel, np.moveaxis, np.swapaxes, np.squeeze),
            *(np.expand_dims, np.broadcast_to, np.flip, np.repeat, np.tile, np.take),
        )
    },
    np.sum: Expression.sum,
    np.mean: Expression.mean,
    np.cumsum: Expression.cumsum,
    np.prod: Expression.prod,
    **dict.fromkeys((np.max, np.amax), Expression.max),
    **dict.fromkeys((np.min, np.amin), Expression.min),
    np.linalg.norm: norm,
    np.clip: _clip,
    np.roll: _roll,
    np.transpose: lambda array, axes=None: array.transpose(axes),
    np.dot: matmul,
    np.where: _where,
    np.diff: _diff,
    np.shape: lambda array: array.shape,
    np.ndim: lambda array: array.ndim,
    np.size: lambda array: array.size,
}


def call_ufunc(ufunc: Any, method: str, inputs: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """Answer `__array_ufunc__`."""
    if "out" in options:
        raise ModelError("An array cannot hold an expression. Write `a = a + x`, not `a += x`.")
    if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
        raise _unsupported(ufunc.__name__)
    return _UFUNCS[ufunc.__name__](*inputs)


def call_function(function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """Answer `__array_function__`."""
    if function not in _FUNCTIONS:
        raise _unsupported(function.__name__)
    return _FUNCTIONS[function](*args, **kwargs)


def _unsupported(name: str) -> ModelError:
    return ModelError(
        f"np.{name} does not work on expressions. Write it with + - * / **, sums, maximum, "
        f"minimum, {', '.join(UNARY[2:])}, or with an extra variable and constraints."
    )
