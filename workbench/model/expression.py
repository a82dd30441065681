"""Array-valued expressions, which follow NumPy's rules, and the relations between them."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from workbench.model.algebra import describe_expression
from workbench.model.arrays import Floats, Ints, Shape, as_numbers, as_positions, spread, starts_of
from workbench.model.errors import ModelError
from workbench.model.pieces import Operand, Piece, apply, distribute
from workbench.model.template import UNARY

# A product with a sum of more pieces than this is multiplied out.
_WIDEST_FACTOR = 8


class Expression:
    """An array of functions of variables. Operators and NumPy's functions make new ones."""

    __slots__ = ()
    __pandas_priority__ = 5000
    __hash__ = object.__hash__

    shape: Shape

    def _flat(self) -> Operand:
        raise NotImplementedError

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A scalar expression has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator[Expression]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return describe_expression(self._flat(), self.shape)

    def __bool__(self) -> bool:
        raise ModelError("An expression has no truth value. Use it in a constraint or objective.")

    def __getitem__(self, key: Any) -> Expression:
        return self._at(positions_at(self.shape, key))

    def _at(self, positions: Ints) -> Expression:
        return Combination(positions.shape, *self._flat().take(positions.ravel()))

    def _rearranged(self, arrange: Callable[[Ints], Any]) -> Expression:
        try:
            positions = arrange(np.arange(self.size).reshape(self.shape))
        except ValueError as error:
            raise ModelError(f"An expression of shape {self.shape}: {error}.") from None
        return self._at(np.asarray(positions))

    def reshape(self, *shape: Any) -> Expression:
        """The same elements in another shape."""
        return self._rearranged(lambda positions: positions.reshape(*shape))

    def ravel(self) -> Expression:
        """The elements along one axis."""
        return Combination((self.size,), *self._flat())

    def transpose(self, *axes: Any) -> Expression:
        """The axes in another order; reversed by default."""
        return self._rearranged(lambda positions: positions.transpose(*axes))

    @property
    def T(self) -> Expression:
        return self.transpose()

    def sum(self, axis: int | tuple[int, ...] | None = None) -> Expression:
        """The sum along some axes, or of everything."""
        try:
            axes = np.lib.array_utils.normalize_axis_tuple(
                tuple(range(self.ndim)) if axis is None else axis, self.ndim
            )
        except ValueError as error:
            raise ModelError(f"Cannot sum an expression of shape {self.shape}: {error}.") from None
        kept = [1 if i in axes else length for i, length in enumerate(self.shape)]
        target = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), self.shape)
        shape = tuple(length for i, length in enumerate(self.shape) if i not in axes)
        return self._added_into(target.ravel(), shape)

    def mean(self, axis: int | tuple[int, ...] | None = None) -> Expression:
        """The mean along some axes, or of everything."""
        total = self.sum(axis)
        return total / (self.size / max(total.size, 1))

    def group_sum(self, groups: ArrayLike, count: int) -> Expression:
        """Add element i into element `groups[i]` of an array of `count` sums, as in a balance.

        `groups` covers the leading axes, and any further axes are kept.
        """
        labels = as_positions(groups, count, "`groups`")
        if labels.shape != self.shape[: labels.ndim]:
            raise ModelError(
                f"`groups` has shape {labels.shape}, but the expression has shape {self.shape}. "
                "Give one group for each element of its leading axes."
            )
        rest = self.shape[labels.ndim :]
        width = math.prod(rest)
        target = labels.reshape(-1, 1) * width + np.arange(width)
        return self._added_into(target.ravel(), (int(count), *rest))

    def _added_into(self, target: Ints, shape: Shape) -> Expression:
        constant, pieces = self._flat()
        return Combination(
            shape,
            np.bincount(target, constant, math.prod(shape)).astype(np.float64),
            [piece.moved(target if piece.rows is None else target[piece.rows]) for piece in pieces],
        )

    def between(self, lower: ArrayLike, upper: ArrayLike) -> Relation:
        """The two-sided relation `lower <= self <= upper`. Either bound may be infinite."""
        low = as_numbers(lower, "The lower bound", allow_infinite=True)
        high = as_numbers(upper, "The upper bound", allow_infinite=True)
        shape = _common_shape(self.shape, low.shape, high.shape)
        body = self if shape == self.shape else Combination(shape, *_flat_as(self, shape))
        low, high = spread(low, shape, "lower"), spread(high, shape, "upper")
        check_bounds(low, high, "A constraint")
        return Relation(body, low, high)

    def __le__(self, other: Any) -> Relation:
        body, side = self._against(other)
        return body.between(-np.inf, side)

    def __ge__(self, other: Any) -> Relation:
        body, side = self._against(other)
        return body.between(side, np.inf)

    def __eq__(self, other: Any) -> Relation:  # type: ignore[override]
        body, side = self._against(other)
        return body.between(side, side)

    def _against(self, other: Any) -> tuple[Expression, Any]:
        return (self - other, 0.0) if isinstance(other, Expression) else (self, other)

    def _refuse_strict(self, other: Any) -> Any:
        raise ModelError("A constraint cannot use <, > or !=. Use <=, >= or ==.")

    __lt__ = __gt__ = __ne__ = _refuse_strict

    def __add__(self, other: Any) -> Expression:
        return _add(self, other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Expression:
        return _add(self, -as_expression(other))

    def __rsub__(self, other: Any) -> Expression:
        return _add(-self, other)

    def __neg__(self) -> Expression:
        return _scale(self.shape, self._flat(), -1.0)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return _unary("absolute", self)

    def __mul__(self, other: Any) -> Expression:
        _refuse_matrix(other)
        return _multiply(self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Expression:
        return _divide(self, other)

    def __rtruediv__(self, other: Any) -> Expression:
        return _divide(other, self)

    def __pow__(self, other: Any) -> Expression:
        return _power(self, other)

    def __rpow__(self, other: Any) -> Expression:
        return _power(other, self)

    def __matmul__(self, other: Any) -> Expression:
        return _numpy().matmul(self, other)  # type: ignore[no-any-return]

    def __rmatmul__(self, other: Any) -> Expression:
        return _numpy().matmul(other, self)  # type: ignore[no-any-return]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        # NumPy sees an opaque scalar, which is right only for a scalar. SciPy's matrices need one
        # to hand `matrix @ expression` over to us, and only the caller tells their request apart.
        if self.shape and not sys._getframe(1).f_globals.get("__name__", "").startswith(
            "scipy.sparse."
        ):
            raise ModelError(
                f"An expression of shape {self.shape} cannot go into a NumPy array, where it would "
                "count as one number. Join a list with np.stack first, as in "
                "`np.stack([x, y]).sum()`, and write a product as `np.asarray(a) @ x`."
            )
        holder = np.empty((), object)
        holder[()] = self
        return holder

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return _numpy().call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return _numpy().call_function(function, args, kwargs)


class Combination(Expression):
    """What operators return.

    Variables must not derive from this class: Python would then turn `expression == variable`
    around, and the dual would change its sign.
    """

    __slots__ = ("_constant", "_count", "_pieces", "shape")

    def __init__(self, shape: Shape, constant: Floats, pieces: Sequence[Piece]) -> None:
        self.shape = shape
        self._constant = constant
        self._pieces = list(pieces)
        self._count = len(pieces)

    def _flat(self) -> Operand:
        return Operand(self._constant, self._pieces[: self._count])

    def _plus(self, other: Operand) -> Combination:
        # Sums share one growing list, so that adding n terms one by one takes linear time.
        shares = len(self._pieces) == self._count
        total = Combination(self.shape, self._constant + other.constant, ())
        total._pieces = self._pieces if shares else self._pieces[: self._count]
        total._pieces += other.pieces
        total._count = len(total._pieces)
        return total


@dataclass(frozen=True, eq=False, repr=False)
class Relation:
    """`lower <= body <= upper`, row by row: what a comparison of expressions gives."""

    body: Expression
    lower: Floats
    upper: Floats

    def __bool__(self) -> bool:
        raise ModelError(
            "A relation has no truth value, so `a <= x <= b` cannot work. Write `x.between(a, b)`."
        )

    def __repr__(self) -> str:
        return describe_expression(self.body._flat(), self.body.shape, (self.lower, self.upper))


def as_expression(value: Any) -> Expression:
    """An expression as it is, or numbers as a constant expression."""
    if isinstance(value, Expression):
        return value
    numbers = as_numbers(value, "The data in an expression")
    return Combination(numbers.shape, numbers.ravel(), ())


def positions_at(shape: Shape, key: Any) -> Ints:
    """The flat positions that a NumPy index picks from an array of `shape`."""
    # No array of all positions is made, as a loop over the elements would then be quadratic.
    try:
        if len(shape) == 1 and isinstance(key, slice):
            return np.arange(*key.indices(shape[0]))
        if not shape:
            return np.asarray(np.array(0)[key])
        keys = key if isinstance(key, tuple) else (key,)
        if keys and isinstance(keys[0], int | np.integer) and not isinstance(keys[0], bool):
            first = range(shape[0])[keys[0]] * math.prod(shape[1:])
            if len(shape) == len(keys) == 1:
                return np.array(first)
            # The axis stays, as NumPy orders the result by where such indices stand.
            return np.asarray(first + positions_at((1, *shape[1:]), (np.array(0), *keys[1:])))
        grids = np.indices(shape, sparse=True)
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        picked = (np.broadcast_to(g * s, shape)[key] for g, s in zip(grids, strides, strict=True))
        return np.asarray(sum(picked))
    except (IndexError, TypeError) as error:
        raise ModelError(f"The index does not fit shape {shape}: {error}.") from None


def check_bounds(lower: Floats, upper: Floats, what: str) -> None:
    """Refuse bounds that no number can meet. Crossed finite ones are left to the solve."""
    if (lower == np.inf).any() or (upper == -np.inf).any():
        raise ModelError(
            f"{what} has a lower bound of +inf or an upper bound of -inf. "
            "Use -inf for no lower bound and +inf for no upper bound."
        )


def concatenate_flat(items: Sequence[Expression]) -> Expression:
    """The elements of all the expressions, along one axis."""
    flats = [item._flat() for item in items]
    starts = starts_of([len(flat.constant) for flat in flats])
    pieces = [
        piece.moved(piece.row_numbers() + start)
        for flat, start in zip(flats, starts, strict=False)
        for piece in flat.pieces
    ]
    return Combination((int(starts[-1]),), np.concatenate([f.constant for f in flats]), pieces)


def _numpy() -> Any:
    from workbench.model import numpy_support

    return numpy_support


def _refuse_matrix(operand: Any) -> None:
    if isinstance(operand, np.matrix):
        raise ModelError(
            "`*` with an np.matrix, such as todense() gives, is ambiguous. Write `@` for the "
            "matrix product, or convert it with np.asarray to multiply element by element."
        )


def _common_shape(*shapes: Shape) -> Shape:
    sized = {shape for shape in shapes if shape}
    if len(sized) < 2:
        return sized.pop() if sized else ()
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(str(shape) for shape in dict.fromkeys(shapes) if shape)
        raise ModelError(
            f"The shapes {listed} do not match. Slice or reshape so that they broadcast."
        ) from None


def _flat_as(expression: Expression, shape: Shape) -> Operand:
    if expression.shape == shape:
        return expression._flat()
    positions = np.arange(expression.size).reshape(expression.shape)
    return expression._flat().take(np.broadcast_to(positions, shape).ravel())


def _broadcast(left: Any, right: Any) -> tuple[Shape, Operand, Operand]:
    left, right = as_expression(left), as_expression(right)
    shape = _common_shape(left.shape, right.shape)
    return shape, _flat_as(left, shape), _flat_as(right, shape)


def _add(left: Expression, right: Any) -> Expression:
    right = as_expression(right)
    shape = _common_shape(left.shape, right.shape)
    if not isinstance(left, Combination) or left.shape != shape:
        left = Combination(shape, *_flat_as(left, shape))
    return left._plus(_flat_as(right, shape))


def _scale(shape: Shape, flat: Operand, factors: Floats | float) -> Expression:
    return Combination(shape, flat.constant * factors, [p.scaled(factors) for p in flat.pieces])


def _nonlinear(shape: Shape, pieces: Sequence[Piece]) -> Expression:
    return Combination(shape, np.zeros(math.prod(shape)), pieces)


def _has_variables(flat: Operand) -> bool:
    return any(source.is_variable for piece in flat.pieces for source in piece.sources)


def _distributes(total: Operand, factor: Operand) -> bool:
    if not factor.is_aligned() or len(factor.pieces) > _WIDEST_FACTOR:
        return False
    is_wide = not total.is_aligned() or len(total.pieces) > _WIDEST_FACTOR
    return is_wide or (_has_variables(total) and not _has_variables(factor))


def _multiply(left: Any, right: Any) -> Expression:
    shape, first, second = _broadcast(left, right)
    for total, factor in ((first, second), (second, first)):
        if not factor.pieces:
            return _scale(shape, total, factor.constant)
    for total, factor in ((first, second), (second, first)):
        if _distributes(total, factor):
            return _nonlinear(shape, distribute("multiply", total, factor))
    return _nonlinear(shape, apply("multiply", [first, second]))


def _divide(left: Any, right: Any) -> Expression:
    shape, numerator, denominator = _broadcast(left, right)
    if not denominator.pieces:
        if not denominator.constant.all():
            raise ModelError("An expression is divided by zero. Leave those elements out.")
        return _scale(shape, numerator, 1 / denominator.constant)
    if _distributes(numerator, denominator):
        return _nonlinear(shape, distribute("divide", numerator, denominator))
    return _nonlinear(shape, apply("divide", [numerator, denominator]))


def _power(left: Any, right: Any) -> Expression:
    shape, base, exponent = _broadcast(left, right)
    powers = np.unique(exponent.constant) if len(exponent.constant) > 1 else exponent.constant
    if exponent.pieces or (len(powers) > 1 and (powers % 1).all()):
        return _nonlinear(shape, apply("power", [base, exponent]))
    if len(powers) == 1:
        return _constant_power(Combination(shape, *base), float(powers[0]))
    # A whole exponent in a parameter slot would give derivatives of 0 * inf at zero.
    # So each has a template of its own, and all fractions share one.
    total = _nonlinear((len(base.constant),), ())
    groups = np.where(exponent.constant % 1, 0.5, exponent.constant)
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        own = _power(Combination(rows.shape, *base.take(rows)), exponent.constant[rows])
        total = total + own._added_into(rows, total.shape)
    return Combination(shape, *total._flat())


def _constant_power(base: Expression, power: float) -> Expression:
    if power == 0:
        return as_expression(np.ones(base.shape))
    if power == 1:
        return base
    if power in (2, 0.5):
        return _unary("square" if power == 2 else "sqrt", base)
    return _function("power", base.shape, [base._flat(), power])


def _unary(operator: str, operand: Expression) -> Expression:
    return _function(operator, operand.shape, [operand._flat()])


def _function(operator: str, shape: Shape, operands: Sequence[Operand | float]) -> Expression:
    if any(isinstance(operand, Operand) and operand.pieces for operand in operands):
        return _nonlinear(shape, apply(operator, operands))
    numbers = [o.constant if isinstance(o, Operand) else o for o in operands]
    with np.errstate(all="ignore"):
        return as_expression(getattr(np, operator)(*numbers).reshape(shape))


def apply_operator(operator: str, *operands: Any) -> Expression:
    """One of the template operators, by its NumPy name, on expressions or numbers."""
    if operator == "negative":
        return -as_expression(operands[0])
    if operator in UNARY:
        return _unary(operator, as_expression(operands[0]))
    left, right = operands
    if operator == "arctan2":
        shape, *flats = _broadcast(left, right)
        return _function(operator, shape, flats)
    if operator == "subtract":
        return as_expression(left) - as_expression(right)
    functions: dict[str, Callable[[Expression, Any], Expression]]
    functions = {"add": _add, "multiply": _multiply, "divide": _divide, "power": _power}
    return functions[operator](as_expression(left), right)
