"""Variables and named parameters: the arrays that expressions are made of."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from workbench.model.arrays import Bools, Floats, Ints, Shape, as_numbers, frozen, spread
from workbench.model.errors import ModelError
from workbench.model.expression import Combination, Expression, check_bounds, positions_at
from workbench.model.pieces import Operand, Piece
from workbench.model.template import IDENTITY

if TYPE_CHECKING:
    from workbench.model.family import NodeFamily
    from workbench.model.graph import OptiGraph

_Scalar = TypeVar("_Scalar", bound=np.generic)

# What users of other modelling tools assign to. Python would accept it, and nothing would read it.
_FOREIGN_ATTRIBUTES = frozenset(("lb", "ub", "bounds", "lower", "upper", "value", "values"))


def updated(
    current: Floats, shape: Shape, at: Any, values: object, what: str, *, infinite: bool = False
) -> Floats:
    """A new flat array with `values` at the index `at`. Snapshots keep the old one."""
    positions = positions_at(shape, at)
    result = current.copy()
    numbers = as_numbers(values, what, allow_infinite=infinite)
    result[positions.ravel()] = spread(numbers, positions.shape, what)
    return result


class Symbol(Expression):
    """A named array that belongs to a node family or, for a parameter, also to a graph."""

    is_variable: bool

    def __init__(self, owner: NodeFamily | OptiGraph, name: str, shape: Shape) -> None:
        self._owner = owner
        self.name = name
        self.shape = shape

    @property
    def full_name(self) -> str:
        """The name behind its subgraph's path and its family, such as `gas/pipe.flow`."""
        return self._owner._prefix() + self.name

    def _flat(self) -> Operand:
        return self._elements(np.arange(self.size))

    def _at(self, positions: Ints) -> Expression:
        return Combination(positions.shape, *self._elements(positions.ravel()))

    def _elements(self, index: Ints) -> Operand:
        piece = Piece(IDENTITY, (self,), (index,), (), np.ones(len(index)))
        return Operand(np.zeros(len(index)), [piece] if len(index) else [])

    def __setattr__(self, name: str, value: object) -> None:
        if name in _FOREIGN_ATTRIBUTES and not hasattr(type(self), name):
            raise ModelError(
                f"Setting `{name}` of {self.name!r} would not change the model. A variable has "
                "set_bounds, set_start and fix; a parameter has set."
            )
        super().__setattr__(name, value)

    def _shown(self, flat: NDArray[_Scalar]) -> NDArray[_Scalar]:
        return frozen(flat.reshape(self.shape))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.full_name}, shape {self.shape}>"


class Variable(Symbol):
    """An array of decision variables, each in one node. `at=` takes any NumPy index."""

    is_variable = True

    def __init__(
        self,
        family: NodeFamily,
        name: str,
        nodes: Ints,
        lower: Floats,
        upper: Floats,
        start: Floats,
        integer: Bools,
    ) -> None:
        super().__init__(family, name, nodes.shape)
        self.family = family
        self._nodes = nodes.ravel()
        self._lower, self._upper, self._start, self._integer = lower, upper, start, integer
        self._fixed = np.full(len(self._nodes), np.nan)

    @property
    def lower(self) -> Floats:
        return self._shown(self._lower)

    @lower.setter
    def lower(self, values: ArrayLike | None) -> None:
        self.set_bounds(lower=-np.inf if values is None else values)

    @property
    def upper(self) -> Floats:
        return self._shown(self._upper)

    @upper.setter
    def upper(self, values: ArrayLike | None) -> None:
        self.set_bounds(upper=np.inf if values is None else values)

    @property
    def start(self) -> Floats:
        return self._shown(self._start)

    @start.setter
    def start(self, values: ArrayLike) -> None:
        self.set_start(values)

    @property
    def integer(self) -> Bools:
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
        """Change the bounds that are given."""
        self._lower, self._upper = updated_bounds(
            (self._lower, self._upper), self.shape, at, lower, upper, self.name
        )
        self._owner._changed()

    def set_start(self, values: ArrayLike, *, at: Any = ...) -> None:
        """Change the point that a solve starts from."""
        self._start = updated(self._start, self.shape, at, values, f"The start of {self.name!r}")
        self._owner._changed()

    def fix(self, values: ArrayLike, *, at: Any = ...) -> None:
        """Hold elements at these values, in place of their bounds, until `unfix`."""
        self._fixed = updated(self._fixed, self.shape, at, values, f"The value of {self.name!r}")
        self._owner._changed()

    def unfix(self, *, at: Any = ...) -> None:
        """Let elements move within their bounds again."""
        fixed = self._fixed.copy()
        fixed[positions_at(self.shape, at).ravel()] = np.nan
        self._fixed = fixed
        self._owner._changed()


class Parameter(Symbol):
    """A named array of numbers that can change after it was used in expressions."""

    is_variable = False

    def __init__(self, owner: NodeFamily | OptiGraph, name: str, values: ArrayLike) -> None:
        numbers = as_numbers(values, f"Parameter {name!r}")
        super().__init__(owner, name, numbers.shape)
        self._values = numbers.ravel()

    @property
    def value(self) -> Floats:
        return self._shown(self._values)

    @value.setter
    def value(self, values: ArrayLike) -> None:
        self.set(values)

    def set(self, values: ArrayLike, *, at: Any = ...) -> None:
        """Change the values."""
        self._values = updated(self._values, self.shape, at, values, f"Parameter {self.name!r}")
        self._owner._changed()


def updated_bounds(
    bounds: tuple[Floats, Floats], shape: Shape, at: Any, lower: object, upper: object, name: str
) -> tuple[Floats, Floats]:
    """`updated` for a pair of bounds, either of which may be left as it is."""
    low, high = bounds
    if lower is not None:
        low = updated(low, shape, at, lower, f"The lower bound of {name!r}", infinite=True)
    if upper is not None:
        high = updated(high, shape, at, upper, f"The upper bound of {name!r}", infinite=True)
    check_bounds(low, high, repr(name))
    return low, high
