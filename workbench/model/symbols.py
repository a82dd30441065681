"""Variables and named parameters: the arrays that expressions are made of."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from workbench.model.arrays import (
    FIRST,
    NAN,
    ZERO,
    Bools,
    Floats,
    Ints,
    Shape,
    as_numbers,
    frozen,
    spread,
)
from workbench.model.axes import Axes, aligned, indexed_axes
from workbench.model.errors import ModelError
from workbench.model.expression import Expression, check_bounds, positions_at
from workbench.model.pieces import Operand, Piece, new_operand, single_piece
from workbench.model.template import IDENTITY

if TYPE_CHECKING:
    from workbench.model.family import NodeFamily
    from workbench.model.graph import OptiGraph

_Scalar = TypeVar("_Scalar", bound=np.generic)

_ONLY_ELEMENT = (FIRST,)


class Picked(NamedTuple):
    """Some elements of an array: their flat positions, in the shape that they were picked in."""

    positions: Ints
    axes: Axes

    @classmethod
    def of(cls, shape: Shape, axes: Axes, at: Any) -> Picked:
        """Return the elements that the NumPy index `at` picks."""
        if isinstance(at, Picked):
            return at
        positions = positions_at(shape, at)
        return cls(positions, indexed_axes(axes, at) if axes and positions.ndim else ())

    def updated(self, current: Floats, values: object, what: str, infinite: bool = False) -> Floats:
        """Return a new flat array with `values` in these elements. Snapshots keep the old one."""
        values, _ = aligned(values, self.positions.shape, self.axes, what)
        return self.put(current, as_numbers(values, what, allow_infinite=infinite), what)

    def put(self, current: NDArray[_Scalar], values: NDArray[Any], what: str) -> NDArray[_Scalar]:
        """Like `updated`, for values that are checked and in order."""
        result = current.copy()
        result[self.positions.ravel()] = spread(values, self.positions.shape, what)
        return result


class _Foreign:
    """What users of other modelling tools assign to. Nothing would read it, so it is refused."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return self
        raise AttributeError(f"{owner.__name__!r} object has no attribute {self._name!r}")

    def __set__(self, instance: Symbol, value: object) -> None:
        raise ModelError(
            f"Setting `{self._name}` of {instance.name!r} would not change the model. A variable "
            "has set_bounds, set_start and fix; a parameter has set."
        )


class Symbol(Expression):
    """A named array that belongs to a node family or, for a parameter, also to a graph."""

    is_variable: bool
    _axes: Axes = ()
    _is_copy = False

    def __init__(self, owner: NodeFamily | OptiGraph, name: str, shape: Shape) -> None:
        self._owner = owner
        self.name = name
        self.shape = shape
        # Pieces share this, as each tuple of their own is work for the garbage collector.
        self._alone: tuple[Symbol, ...] = (self,)

    @property
    def full_name(self) -> str:
        """The name behind its subgraph's path and its family, such as `gas/pipe.flow`."""
        return self._owner._prefix() + self.name

    def _flat(self) -> Operand:
        if not self.shape:
            return new_operand(ZERO, [single_piece(IDENTITY, self._alone, _ONLY_ELEMENT)])
        return self._elements(np.arange(self.size))

    def _at(self, positions: Ints) -> Expression:
        return Selection(self, positions)

    def _elements(self, index: Ints) -> Operand:
        if len(index) == 1:
            return new_operand(ZERO, [single_piece(IDENTITY, self._alone, (index,))])
        piece = Piece(IDENTITY, (self,), (index,), (), np.ones(len(index)))
        return Operand(np.zeros(len(index)), [piece] if len(index) else [])

    def _picked(self, at: Any) -> Picked:
        return Picked.of(self.shape, self._axes, at)

    def __getitem__(self, key: Any) -> Selection:
        return cast("Selection", super().__getitem__(key))

    def _shown(self, flat: NDArray[_Scalar]) -> NDArray[_Scalar]:
        return frozen(flat.reshape(self.shape))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.full_name}, shape {self.shape}>"


for _name in ("lb", "ub", "bounds", "lower", "upper", "value", "values"):
    setattr(Symbol, _name, _Foreign(_name))


class Variable(Symbol):
    """An array of decision variables, each in one node. `NodeFamily.add_variable` makes it.

    An indexed element has the same methods for changes, as in ``x[1].fix(2)``.

    Attributes
    ----------
    name : str
    shape : tuple of int
    family : NodeFamily
    """

    is_variable = True

    def __init__(
        self,
        family: NodeFamily,
        name: str,
        shape: Shape,
        nodes: Ints,
        lower: Floats,
        upper: Floats,
        start: Floats,
        integer: Bools,
    ) -> None:
        self._owner = self.family = family
        self._alone = (self,)
        self.name, self.shape, self._nodes = name, shape, nodes
        self._lower, self._upper, self._start, self._integer = lower, upper, start, integer
        self._fixed = np.full(len(nodes), np.nan) if shape else NAN

    @property
    def lower(self) -> Floats:
        """The lower bounds. Assigning None removes them."""
        return self._shown(self._lower)

    @lower.setter
    def lower(self, values: ArrayLike | None) -> None:
        self.set_bounds(lower=-np.inf if values is None else values)

    @property
    def upper(self) -> Floats:
        """The upper bounds. Assigning None removes them."""
        return self._shown(self._upper)

    @upper.setter
    def upper(self, values: ArrayLike | None) -> None:
        self.set_bounds(upper=np.inf if values is None else values)

    @property
    def start(self) -> Floats:
        """The point that a solve starts from."""
        return self._shown(self._start)

    @start.setter
    def start(self, values: ArrayLike) -> None:
        self.set_start(values)

    @property
    def integer(self) -> Bools:
        """Whether each element must be a whole number."""
        return self._shown(self._integer)

    @property
    def fixed(self) -> Floats:
        """The value that each element is fixed at, or NaN where it is free."""
        return self._shown(self._fixed)

    @property
    def nodes(self) -> Ints:
        """The flat position, within the family, of each element's node."""
        return self._shown(self._nodes)

    def set_bounds(
        self, lower: ArrayLike | None = None, upper: ArrayLike | None = None, *, at: Any = ...
    ) -> None:
        """Change the bounds that are given.

        Parameters
        ----------
        lower, upper : array_like, optional
            An infinite one removes the bound.
        at : index, optional
            Any NumPy index; all elements by default.
        """
        self._lower, self._upper = updated_bounds(
            (self._lower, self._upper), self._picked(at), lower, upper, self.name
        )
        self._owner._graph()._numbers_changed()

    def set_start(self, values: ArrayLike, *, at: Any = ...) -> None:
        """Change the point that a solve starts from.

        Parameters
        ----------
        values : array_like
        at : index, optional
            Any NumPy index; all elements by default.
        """
        self._start = self._picked(at).updated(self._start, values, f"The start of {self.name!r}")
        self._owner._graph()._numbers_changed()

    def fix(self, values: ArrayLike, *, at: Any = ...) -> None:
        """Hold elements at these values, in place of their bounds, until `unfix`.

        Parameters
        ----------
        values : array_like
        at : index, optional
            Any NumPy index; all elements by default.
        """
        self._fixed = self._picked(at).updated(self._fixed, values, f"The value of {self.name!r}")
        self._owner._graph()._numbers_changed()

    def unfix(self, *, at: Any = ...) -> None:
        """Let elements move within their bounds again.

        Parameters
        ----------
        at : index, optional
            Any NumPy index; all elements by default.
        """
        self._fixed = self._picked(at).put(self._fixed, np.array(np.nan), "NaN")
        self._owner._graph()._numbers_changed()

    def set_integer(self, flag: ArrayLike = True, *, at: Any = ...) -> None:
        """Make elements integer or continuous.

        Parameters
        ----------
        flag : bool or array_like, default True
        at : index, optional
            Any NumPy index; all elements by default.
        """
        picked, what = self._picked(at), f"`integer` of {self.name!r}"
        flags = as_flags(aligned(flag, picked.positions.shape, picked.axes, what)[0], what)
        self._integer = picked.put(self._integer, flags, what)
        self._owner._graph()._numbers_changed()


class Parameter(Symbol):
    """A named array of numbers that can change after it was used in expressions.

    Attributes
    ----------
    name : str
    shape : tuple of int
    """

    is_variable = False

    def __init__(self, owner: NodeFamily | OptiGraph, name: str, values: ArrayLike) -> None:
        numbers = as_numbers(values, f"Parameter {name!r}")
        super().__init__(owner, name, numbers.shape)
        self._values = numbers.ravel()

    @property
    def value(self) -> Floats:
        """The present values."""
        return self._shown(self._values)

    @value.setter
    def value(self, values: ArrayLike) -> None:
        self.set(values)

    def set(self, values: ArrayLike, *, at: Any = ...) -> None:
        """Change the values.

        Parameters
        ----------
        values : array_like
        at : index, optional
            Any NumPy index; all elements by default.
        """
        self._values = self._picked(at).updated(self._values, values, f"Parameter {self.name!r}")
        self._owner._graph()._numbers_changed()


class Selection(Expression):
    """Some elements of a variable or a parameter, as indexing gives them.

    Their methods are those of the whole array, and change these elements alone.

    Examples
    --------
    >>> from workbench import OptiGraph
    >>> x = OptiGraph().add_nodes("n", 3).add_variable("x")
    >>> x[1].fix(2)
    >>> x.fixed
    array([nan,  2., nan])
    """

    __slots__ = ("_axes", "_operand", "_positions", "_symbol", "shape")

    def __init__(self, symbol: Symbol, positions: Ints) -> None:
        self._symbol, self._positions = symbol, positions
        self.shape, self._axes = positions.shape, ()
        self._operand = symbol._elements(positions.ravel())

    def _flat(self) -> Operand:
        return self._operand

    def _at(self, positions: Ints) -> Expression:
        return Selection(self._symbol, np.asarray(self._positions.ravel()[positions]))

    def _change(self, method: str, *values: object) -> None:
        if not hasattr(self._symbol, method):
            raise ModelError(
                f"{self._symbol.name!r} has no {method}. A variable has set_bounds, set_start, "
                "set_integer, fix and unfix; a parameter has set."
            )
        getattr(self._symbol, method)(*values, at=Picked(self._positions, self._axes))

    def set_bounds(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        """Change the bounds that are given, as `Variable.set_bounds` does."""
        self._change("set_bounds", lower, upper)

    def set_start(self, values: ArrayLike) -> None:
        """Change the point that a solve starts from, as `Variable.set_start` does."""
        self._change("set_start", values)

    def set_integer(self, flag: ArrayLike = True) -> None:
        """Make the elements integer or continuous, as `Variable.set_integer` does."""
        self._change("set_integer", flag)

    def fix(self, values: ArrayLike) -> None:
        """Hold the elements at these values, as `Variable.fix` does."""
        self._change("fix", values)

    def unfix(self) -> None:
        """Let the elements move within their bounds again."""
        self._change("unfix")

    def set(self, values: ArrayLike) -> None:
        """Change the values of a parameter, as `Parameter.set` does."""
        self._change("set", values)


def as_flags(values: object, what: str) -> Bools:
    """Return numbers or booleans as booleans."""
    return np.asarray(as_numbers(values, what) != 0)


def updated_bounds(
    bounds: tuple[Floats, Floats], picked: Picked, lower: object, upper: object, name: str
) -> tuple[Floats, Floats]:
    """Return a pair of bounds with new values in the picked elements; None leaves a side alone."""
    low, high = bounds
    if lower is not None:
        low = picked.updated(low, lower, f"The lower bound of {name!r}", infinite=True)
    if upper is not None:
        high = picked.updated(high, upper, f"The upper bound of {name!r}", infinite=True)
    check_bounds(low, high, repr(name))
    return low, high
