"""Functions of expressions that are made of the elementary ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from workbench.model.arrays import as_numbers
from workbench.model.axes import aligned, is_pandas
from workbench.model.errors import ModelError
from workbench.model.expression import Expression, apply_operator, as_expression

# Slopes that differ by less than this share are one slope, told apart by rounding alone.
_SAME_SLOPE = 1e-12


def piecewise(x: Expression, points: ArrayLike, values: ArrayLike) -> Expression:
    """Return the piecewise-linear function through some points, for each element of `x`.

    Beyond the first and the last point, the end segments go on. A convex cost or a concave gain
    keeps a linear model linear. Any other use costs a binary variable for each bend, and needs
    bounds on `x`.

    Parameters
    ----------
    x : Expression
    points, values : array_like
        The breakpoints, in rising order, and the function's value at each, along the last axis.
        Leading axes, or the rows of a DataFrame, give each element of `x` a curve of its own.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If there are fewer than two points, or they do not rise.

    Examples
    --------
    >>> from workbench import OptiGraph, optimize
    >>> plant = OptiGraph().add_node("plant")
    >>> output = plant.add_variable("output", lower=15, upper=20)
    >>> plant.minimize(piecewise(output, [0, 10, 20], [0, 100, 400]))
    >>> optimize(plant.graph).objective
    250.0
    """
    x = as_expression(x)
    at, heights = _curves(points, x, "`points`"), _curves(values, x, "`values`")
    if not at.ndim or at.shape[-1] < 2 or at.shape[-1:] != heights.shape[-1:]:
        raise ModelError(
            f"piecewise got points of shape {at.shape} and values of shape {heights.shape}. "
            "Give two or more points, and one value for each."
        )
    if (np.diff(at) <= 0).any():
        raise ModelError("The points of piecewise must rise. Sort them, and give each only once.")
    slopes = np.diff(heights) / np.diff(at)
    bends = np.diff(slopes)
    bends[np.abs(bends) <= _SAME_SLOPE * np.abs(slopes).max(axis=-1, keepdims=True)] = 0.0
    total: Expression = (x - at[..., 0]) * slopes[..., 0] + heights[..., 0]
    for number in range(bends.shape[-1]):
        if bends[..., number].any():
            beyond = apply_operator("maximum", x - at[..., number + 1], 0.0)
            total = total + beyond * bends[..., number]
    return total


def _curves(data: Any, x: Expression, what: str) -> Any:
    if is_pandas(data, "DataFrame"):
        columns = [aligned(column, x.shape, x._axes, what)[0] for _, column in data.items()]
        data = np.stack(columns, axis=-1)
    return as_numbers(data, what)


def norm(x: Expression, ord: Any = None, axis: int | None = None) -> Expression:
    """Answer `np.linalg.norm`: a vector norm of order 1 or more, or the Frobenius norm."""
    is_vector = x.ndim == 1 or isinstance(axis, int | np.integer)
    if ord is None or ord == (2 if is_vector else "fro"):
        return apply_operator("sqrt", (x**2).sum(axis))
    if not is_vector or isinstance(ord, str) or not ord >= 1:
        raise ModelError(
            f"np.linalg.norm of order {ord!r} does not work on an expression of shape {x.shape}. "
            "Use an order from 1 to np.inf, on a vector or along one axis."
        )
    if ord == np.inf:
        return abs(x).max(axis)
    return abs(x).sum(axis) if ord == 1 else (abs(x) ** ord).sum(axis) ** (1 / ord)
