"""Array-valued expressions, which follow NumPy's rules, and the relations between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from workbench.model.algebra import describe_expression
from workbench.model.arrays import (
    NO_LOWER,
    NO_UPPER,
    ONE,
    PLAIN_NUMBERS,
    ZERO,
    Floats,
    Ints,
    Shape,
    as_numbers,
    as_positions,
    spread,
    starts_of,
)
from workbench.model.axes import (
    Axes,
    Axis,
    aligned,
    common_axes,
    find_labels,
    has_labels,
    indexed_axes,
    is_pandas,
    labelled_axis,
    located,
    reorderings,
)
from workbench.model.errors import ModelError
from workbench.model.opaque import opaque_array
from workbench.model.pieces import Operand, Piece, apply, distribute, new_operand, single_piece
from workbench.model.template import IDENTITY, NUMPY_OPERATORS, UNARY, shared_template

_SQUARE = shared_template((("variable", 0), ("square", 0)))
# A product with a sum of more pieces than this is multiplied out.
_WIDEST_FACTOR = 8


class Expression:
    """An array of functions of variables. Operators and NumPy's functions make new ones.

    Attributes
    ----------
    shape : tuple of int

    Examples
    --------
    >>> import numpy as np
    >>> from workbench import OptiGraph
    >>> x = OptiGraph().add_nodes("n", 3).add_variable("x")
    >>> np.sin(x[1:]) - 2 * x[:-1] <= 1
    [0]: sin(n.x[1]) - 2*n.x[0] <= 1
    [1]: sin(n.x[2]) - 2*n.x[1] <= 1
    """

    __slots__ = ()
    __pandas_priority__ = 5000
    __hash__ = object.__hash__

    shape: Shape
    _axes: Axes

    def _flat(self) -> Operand:
        raise NotImplementedError

    def _along(self, axes: Axes) -> Expression:
        """Give a newly made expression its axes."""
        self._axes = axes  # type: ignore[misc]
        return self

    @property
    def loc(self) -> Locator:
        """Index by label, as in pandas: one label, a list, a slice or a mask, for each axis.

        A Series of labels gives an expression that is labelled by the Series' index.

        Examples
        --------
        >>> from workbench import OptiGraph
        >>> x = OptiGraph().add_nodes("site", ["north", "south"]).add_variable("x")
        >>> x.loc["south"]
        site.x[1]
        """
        return Locator(self)

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        """The number of axes."""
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
        picked = self._at(positions_at(self.shape, key))
        return (
            picked._along(indexed_axes(self._axes, key)) if self._axes and picked.shape else picked
        )

    def _at(self, positions: Ints) -> Expression:
        return Combination(positions.shape, *self._flat().take(positions.ravel()))

    def _rearranged(self, arrange: Callable[[Ints], Any]) -> Expression:
        try:
            positions = arrange(np.arange(self.size).reshape(self.shape))
        except ValueError as error:
            raise ModelError(f"An expression of shape {self.shape}: {error}.") from None
        return self._at(np.asarray(positions))

    def reshape(self, *shape: Any) -> Expression:
        """The same elements in another shape, without labels.

        Parameters
        ----------
        *shape : int or tuple of int

        Returns
        -------
        Expression
        """
        return self._rearranged(lambda positions: positions.reshape(*shape))

    def ravel(self) -> Expression:
        """The elements along one axis, without labels.

        Returns
        -------
        Expression
        """
        return Combination((self.size,), *self._flat())

    def transpose(self, *axes: Any) -> Expression:
        """The axes in another order; reversed by default.

        Parameters
        ----------
        *axes : int or tuple of int

        Returns
        -------
        Expression
        """
        turned = self._rearranged(lambda positions: positions.transpose(*axes))
        order = np.empty(range(self.ndim)).transpose(*axes).shape
        return turned._along(tuple(self._axes[i] for i in order) if self._axes else ())

    @property
    def T(self) -> Expression:
        """The expression with its axes reversed."""
        return self.transpose()

    def sum(self, axis: int | tuple[int, ...] | None = None) -> Expression:
        """The sum along some axes, or of everything.

        Parameters
        ----------
        axis : int or tuple of int, optional

        Returns
        -------
        Expression
        """
        axes = self._axis_numbers(axis)
        kept = [1 if i in axes else length for i, length in enumerate(self.shape)]
        target = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), self.shape)
        shape = tuple(length for i, length in enumerate(self.shape) if i not in axes)
        return self._added_into(target.ravel(), shape)._along(self._axes_but(axes))

    def _axis_numbers(self, axis: int | tuple[int, ...] | None) -> tuple[int, ...]:
        try:
            return np.lib.array_utils.normalize_axis_tuple(
                tuple(range(self.ndim)) if axis is None else axis, self.ndim
            )
        except ValueError as error:
            raise ModelError(
                f"Cannot sum or reduce an expression of shape {self.shape}: {error}."
            ) from None

    def _axes_but(self, numbers: tuple[int, ...]) -> Axes:
        return tuple(axis for i, axis in enumerate(self._axes) if i not in numbers)

    def cumsum(self, axis: int | None = None) -> Expression:
        """The running sums along an axis, or over all elements.

        n sums hold n (n + 1) / 2 terms. For a long horizon, link a level from step to step instead.

        Parameters
        ----------
        axis : int, optional

        Returns
        -------
        Expression
        """
        if axis is None:
            return (self if self.ndim == 1 else self.ravel()).cumsum(0)
        (axis,) = self._axis_numbers(axis)
        count = self.shape[axis]
        sums, terms = np.tril_indices(count)
        moved = self._rearranged(lambda positions: np.moveaxis(positions, axis, 0)[terms])
        total = moved.group_sum(sums, count)
        return total._rearranged(lambda p: np.moveaxis(p, 0, axis))._along(self._axes)

    def prod(self, axis: int | tuple[int, ...] | None = None) -> Expression:
        """The product along some axes, or of everything.

        Parameters
        ----------
        axis : int or tuple of int, optional

        Returns
        -------
        Expression
        """
        return self._folded("multiply", axis)

    def max(self, axis: int | tuple[int, ...] | None = None) -> Expression:
        """The greatest element along some axes, or of all.

        Parameters
        ----------
        axis : int or tuple of int, optional

        Returns
        -------
        Expression
        """
        return self._folded("maximum", axis)

    def min(self, axis: int | tuple[int, ...] | None = None) -> Expression:
        """The least element along some axes, or of all.

        Parameters
        ----------
        axis : int or tuple of int, optional

        Returns
        -------
        Expression
        """
        return self._folded("minimum", axis)

    def _folded(self, operator: str, axis: int | tuple[int, ...] | None) -> Expression:
        """Combine the elements along some axes in pairs, which keeps the template shallow."""
        axes = self._axis_numbers(axis)
        shape = tuple(length for i, length in enumerate(self.shape) if i not in axes)
        count = math.prod(self.shape[i] for i in axes)
        if not count:
            if operator != "multiply":
                raise ModelError(f"The {operator} of no elements is undefined.")
            return as_expression(np.ones(shape))
        items = self._rearranged(
            lambda p: np.moveaxis(p, axes, range(len(axes))).reshape(count, *shape)
        )
        left_over = []
        while len(items) > 1:
            if len(items) % 2:
                left_over.append(items[-1])
            items = apply_operator(operator, items[:-1:2], items[1::2])
        total = items[0]
        for item in left_over:
            total = apply_operator(operator, total, item)
        return Combination(shape, *total._flat())._along(self._axes_but(axes))

    def mean(self, axis: int | tuple[int, ...] | None = None) -> Expression:
        """The mean along some axes, or of everything.

        Parameters
        ----------
        axis : int or tuple of int, optional

        Returns
        -------
        Expression
        """
        total = self.sum(axis)
        return total / (self.size / (total.size or 1))

    def group_sum(self, groups: ArrayLike, count: Any) -> Expression:
        """Add element i into element `groups[i]` of an array of sums, as in a balance.

        Parameters
        ----------
        groups : array_like
            Covers the leading axes; any further axes are kept.
        count : int or pandas.Index
            How many sums there are, or their labels, which `groups` then holds.

        Returns
        -------
        Expression
        """
        first = Axis()
        if is_pandas(groups, "Series"):
            groups, _ = aligned(groups, self.shape[:1], self._axes[:1], "`groups`")
        if is_pandas(count, "Index"):
            first = labelled_axis(count, "The index of the sums")
            groups, count = find_labels(count, groups, "The index of the sums"), len(count)
        labels = as_positions(groups, count, "`groups`")
        if labels.shape != self.shape[: labels.ndim]:
            raise ModelError(
                f"`groups` has shape {labels.shape}, but the expression has shape {self.shape}. "
                "Give one group for each element of its leading axes."
            )
        rest = self.shape[labels.ndim :]
        width = math.prod(rest)
        target = labels.reshape(-1, 1) * width + np.arange(width)
        kept = self._axes[labels.ndim :] or tuple(Axis() for _ in rest)
        return self._added_into(target.ravel(), (int(count), *rest))._along((first, *kept))

    def _added_into(self, target: Ints, shape: Shape) -> Expression:
        constant, pieces = self._flat()
        return Combination(
            shape,
            np.bincount(target, constant, math.prod(shape)).astype(np.float64),
            [piece.moved(target if piece.rows is None else target[piece.rows]) for piece in pieces],
        )

    def between(self, lower: ArrayLike, upper: ArrayLike) -> Relation:
        """The two-sided relation `lower <= self <= upper`. Either bound may be infinite.

        Parameters
        ----------
        lower, upper : array_like

        Returns
        -------
        Relation
        """
        lower, low_axes = aligned(lower, self.shape, self._axes, "The lower bound")
        upper, high_axes = aligned(
            upper, self.shape, self._axes or low_axes[: self.ndim], "The upper bound"
        )
        low = as_numbers(lower, "The lower bound", allow_infinite=True)
        high = as_numbers(upper, "The upper bound", allow_infinite=True)
        shape = _common_shape(self.shape, low.shape, high.shape)
        body = self
        if shape != self.shape:
            axes = common_axes(shape, (self.shape, self._axes), (high.shape, high_axes))
            body = Combination(shape, *_flat_as(self, shape))._along(axes)
        low, high = spread(low, shape, "lower"), spread(high, shape, "upper")
        check_bounds(low, high, "A constraint")
        return Relation(body, low, high)

    def __le__(self, other: Any) -> Relation:
        return self._compared(other, False, True)

    def __ge__(self, other: Any) -> Relation:
        return self._compared(other, True, False)

    def __eq__(self, other: Any) -> Relation:  # type: ignore[override]
        return self._compared(other, True, True)

    def _compared(self, other: Any, is_lower: bool, is_upper: bool) -> Relation:
        body, side = (self - other, 0.0) if isinstance(other, Expression) else (self, other)
        if not body.shape and _is_number(side):
            bound = np.array((side,), float) if body is self else ZERO
            return Relation(body, bound if is_lower else NO_LOWER, bound if is_upper else NO_UPPER)
        return body.between(side if is_lower else -np.inf, side if is_upper else np.inf)

    def _refuse_strict(self, other: Any) -> Any:
        raise ModelError("A constraint cannot use <, > or !=. Use <=, >= or ==.")

    __lt__ = __gt__ = __ne__ = _refuse_strict

    def __add__(self, other: Any) -> Expression:
        if not self.shape:
            if isinstance(other, Expression):
                if not other.shape:
                    return self._plus(*other._flat())
            elif _is_number(other):
                return self._plus(np.array((other,), float), ())
        return _binary(_add, self, other)

    __radd__ = __add__

    def _plus(self, constant: Floats, pieces: Sequence[Piece]) -> Expression:
        own, first = self._flat()
        return Combination(self.shape, _sum(own, constant), [*first, *pieces])

    def __sub__(self, other: Any) -> Expression:
        if not self.shape:
            if isinstance(other, Expression):
                if not other.shape:
                    constant, pieces = other._flat()
                    return self._plus(-constant, [piece.negated() for piece in pieces])
            elif _is_number(other):
                return self._plus(np.array((-float(other),)), ())
        return _binary(_subtract, self, other)

    def __rsub__(self, other: Any) -> Expression:
        return (-self).__add__(other)

    def __neg__(self) -> Expression:
        return _scale(self.shape, self._flat(), -1.0)._along(self._axes)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return _unary("absolute", self)

    def __mul__(self, other: Any) -> Expression:
        if not self.shape and _is_number(other):
            flat = self._flat()
            if flat.pieces:
                return _scale((), flat, float(other))
        _refuse_matrix(other)
        return _binary(_multiply, self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Expression:
        return _binary(_divide, self, other)

    def __rtruediv__(self, other: Any) -> Expression:
        return _binary(_divide, other, self)

    def __pow__(self, other: Any) -> Expression:
        if not self.shape and type(other) in PLAIN_NUMBERS and other == 2:
            return _unary("square", self)
        return _binary(_power, self, other)

    def __rpow__(self, other: Any) -> Expression:
        return _binary(_power, other, self)

    def __matmul__(self, other: Any) -> Expression:
        return _numpy().matmul(self, other)  # type: ignore[no-any-return]

    def __rmatmul__(self, other: Any) -> Expression:
        return _numpy().matmul(other, self)  # type: ignore[no-any-return]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if self.shape:
            return opaque_array(self.shape)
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

    __slots__ = ("_axes", "_constant", "_count", "_pieces", "shape")

    def __init__(self, shape: Shape, constant: Floats, pieces: Sequence[Piece]) -> None:
        self.shape = shape
        self._axes = ()
        self._constant = constant
        self._pieces = list(pieces)
        self._count = len(pieces)

    def _flat(self) -> Operand:
        return new_operand(self._constant, self._pieces[: self._count])

    def _plus(self, constant: Floats, pieces: Sequence[Piece]) -> Expression:
        # Sums share one growing list, so that adding n terms one by one takes linear time.
        shares = len(self._pieces) == self._count
        total = Combination(self.shape, _sum(self._constant, constant), ())
        total._pieces = self._pieces if shares else self._pieces[: self._count]
        total._pieces += pieces
        total._count = len(total._pieces)
        return total


class Locator:
    """What `Expression.loc` gives: index it by label."""

    def __init__(self, expression: Expression) -> None:
        self._expression = expression

    def __getitem__(self, key: Any) -> Any:
        picked = self._expression
        axes = picked._axes
        if not has_labels(axes):
            raise ModelError(
                "This expression has no labels. Give add_nodes a pandas index, or index by "
                "position, without .loc."
            )
        levels = 1 if axes[0].labels is None else axes[0].labels.nlevels
        is_one = not isinstance(key, tuple) or (
            levels > 1 and not isinstance(key[0], tuple) and len(key) <= levels
        )
        keys = (key,) if is_one or len(axes) == 1 else key
        if len(keys) > len(axes):
            raise ModelError(f"{key!r} has more labels than shape {picked.shape} has axes.")
        kept = list(axes)
        for place in reversed(range(len(keys))):
            index, axis = located(axes, place, keys[place])
            picked = picked[(slice(None),) * place + (index,)]
            kept[place : place + 1] = [] if axis is None else [axis]
        return picked._along(tuple(kept))


@dataclass(eq=False, repr=False, slots=True)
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


def _is_number(value: Any) -> bool:
    return type(value) in PLAIN_NUMBERS and math.isfinite(value)


def _sum(first: Floats, second: Floats) -> Floats:
    return ZERO if first is ZERO and second is ZERO else first + second


def paired(left: Any, right: Any) -> tuple[Expression, Expression]:
    """Return two operands as expressions whose labels are in one order."""
    if not isinstance(left, Expression):
        return (
            (as_expression(left), as_expression(right))
            if not isinstance(right, Expression)
            else paired(right, left)[::-1]
        )
    if not isinstance(right, Expression):
        values, axes = aligned(right, left.shape, left._axes, "The data in an expression")
        return left, as_expression(values)._along(axes)
    for place, positions in reorderings(left._axes, right._axes):
        own = list(right._axes)
        own[place] = left._axes[place]
        right = right._rearranged(partial(np.take, indices=positions, axis=place))
        right._along(tuple(own))
    return left, right


def _binary(
    function: Callable[[Expression, Expression], Expression], left: Any, right: Any
) -> Expression:
    left, right = paired(left, right)
    result = function(left, right)
    if not (left._axes or right._axes):
        return result
    operands = ((left.shape, left._axes), (right.shape, right._axes))
    return result._along(common_axes(result.shape, *operands))


def _add(left: Expression, right: Expression) -> Expression:
    shape = _common_shape(left.shape, right.shape)
    if left.shape != shape:
        left = Combination(shape, *_flat_as(left, shape))
    return left._plus(*_flat_as(right, shape))


def _subtract(left: Expression, right: Expression) -> Expression:
    return _add(left, -right)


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
    flat = operand._flat()
    if flat.constant is ZERO and operator == "square" and len(flat.pieces) == 1:
        (piece,) = flat.pieces
        if piece.template is IDENTITY and piece.coefficients is ONE and piece.rows is None:
            square = single_piece(_SQUARE, piece.sources, piece.indices)
            return Combination(operand.shape, ZERO, (square,))._along(operand._axes)
    return _function(operator, operand.shape, [flat])._along(operand._axes)


def _function(operator: str, shape: Shape, operands: Sequence[Operand | float]) -> Expression:
    if any(isinstance(operand, Operand) and operand.pieces for operand in operands):
        return _nonlinear(shape, apply(operator, operands))
    numbers = [o.constant if isinstance(o, Operand) else o for o in operands]
    with np.errstate(all="ignore"):
        return as_expression(NUMPY_OPERATORS[operator](*numbers).reshape(shape))


def apply_operator(operator: str, *operands: Any) -> Expression:
    """One of the template operators, by its NumPy name, on expressions or numbers."""
    if operator == "negative":
        return -as_expression(operands[0])
    if operator in UNARY:
        return _unary(operator, as_expression(operands[0]))
    return _binary(_BINARY.get(operator) or partial(_of_two, operator), *operands)


def _of_two(operator: str, left: Expression, right: Expression) -> Expression:
    shape, *flats = _broadcast(left, right)
    return _function(operator, shape, flats)


_BINARY: dict[str, Callable[[Expression, Expression], Expression]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
}
