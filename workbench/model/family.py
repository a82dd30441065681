"""Node families: arrays of nodes that get their variables and constraints together."""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from workbench.model.arrays import (
    FALSE,
    FIRST,
    NO_LOWER,
    NO_UPPER,
    PLAIN_NUMBERS,
    TRUE,
    ZERO,
    Floats,
    Ints,
    Shape,
    as_numbers,
    as_positions,
    element_name,
    frozen,
    spread,
)
from workbench.model.axes import (
    Axes,
    Axis,
    aligned,
    find_labels,
    flat_index,
    has_labels,
    is_pandas,
    labelled_axis,
    padded,
    shape_and_axes,
)
from workbench.model.constraints import (
    Constraint,
    Objective,
    check_objective,
    checked_body,
    is_within,
    objective_by_node,
    relation_of,
    row_nodes,
)
from workbench.model.copies import discard, localise
from workbench.model.errors import ModelError
from workbench.model.expression import (
    Expression,
    Relation,
    as_expression,
    check_bounds,
    positions_at,
)
from workbench.model.listing import Element, node_element
from workbench.model.names import new_name, resolve
from workbench.model.pieces import Operand, new_operand
from workbench.model.symbols import Parameter, Symbol, Variable, as_flags
from workbench.model.tables import Column, as_column

if TYPE_CHECKING:
    import pandas as pd

    from workbench.model.graph import OptiGraph


class NodeFamily:
    """An array of nodes, made by `OptiGraph.add_nodes`.

    `family["x"]` is a variable or parameter; `family[3]` is one node, which prints as algebra.

    Attributes
    ----------
    graph : OptiGraph
    name, kind : str
    shape : tuple of int
    size : int
    """

    def __init__(
        self,
        graph: OptiGraph,
        name: str,
        shape: Shape,
        axes: Axes,
        kind: str,
        attributes: Mapping[str, Any] | None,
    ) -> None:
        self.graph = graph
        self.name = name
        self.shape = shape
        self.kind = kind
        self._axes = axes
        self.size = math.prod(shape)
        self._attributes: dict[str, Column] = {}
        for key, values in attributes.items() if attributes is not None else ():
            what = f"Attribute {key!r} of {name!r}"
            column = spread(as_column(aligned(values, shape, axes, what)[0], what), shape, what)
            self._attributes[new_name(key, "node attribute")] = frozen(column)
        self._symbols: dict[str, Symbol] = {}
        self._constraints: dict[str, Constraint] = {}
        self._objectives: dict[str, Objective] = {}
        # Node i is a member of `_homes[_home_index[i]]`; without an index, all are in `graph`.
        self._homes: tuple[OptiGraph, ...] = (graph,)
        self._home_index: Ints | None = None

    @property
    def full_name(self) -> str:
        """The name behind its subgraph's path."""
        return self.graph._prefix() + self.name

    @property
    def attributes(self) -> Mapping[str, Column]:
        """The fixed facts of the nodes, each in the family's shape."""
        return MappingProxyType({k: v.reshape(self.shape) for k, v in self._attributes.items()})

    @property
    def index(self) -> pd.Index:
        """The label of each node, or its position, as a pandas index with a level for each axis."""
        return flat_index(self.shape, self._axes)

    def node_name(self, position: int) -> str:
        """The name of the node at a flat position.

        Parameters
        ----------
        position : int

        Returns
        -------
        str
        """
        return element_name(self.full_name, self.shape, position)

    def add_variable(
        self,
        name: str,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        start: ArrayLike | None = None,
        *,
        integer: ArrayLike = False,
        shape: int | pd.Index | tuple[Any, ...] = (),
        at: ArrayLike | None = None,
    ) -> Variable:
        """Give each node a variable, or an array of them.

        Parameters
        ----------
        name : str
        lower, upper : array_like, optional
            Plain numbers; no bound by default.
        start : array_like, optional
            Where a solve begins; by default 0, moved into the bounds.
        integer : bool or array_like, default False
        shape : int, pandas.Index or tuple of these, default ()
            Further axes, after the family's.
        at : array_like, optional
            Flat node positions. There is then one variable for each, so that a node can have none
            or several: the generators at a bus. A labelled family also takes labels, and the index
            of a Series of labels then labels the variable.

        Returns
        -------
        Variable

        Raises
        ------
        ModelError
            If the name is in use, or data does not fit, holds NaN or lacks a label.

        Examples
        --------
        >>> from workbench import OptiGraph
        >>> bus = OptiGraph().add_nodes("bus", 3)
        >>> bus.add_variable("output", lower=0, at=[0, 0, 2])
        <Variable bus.output, shape (3,)>
        """
        name = new_name(name, "variable", self._symbols)
        is_scalar = at is None and type(shape) is tuple and not shape and not self.shape
        if is_scalar and type(integer) is bool:
            nodes, own_shape, axes = FIRST, self.shape, self._axes
            is_integer = TRUE if integer else FALSE
        else:
            placed, axes = self._placed(name, shape, at)
            nodes, own_shape, what = placed.ravel(), placed.shape, f"`integer` of {name!r}"
            flags = as_flags(
                aligned(False if integer is None else integer, own_shape, axes, what)[0], what
            )
            is_integer = spread(flags, own_shape, what)
        low = (
            NO_LOWER
            if lower is None and is_scalar
            else _numbers(lower, -math.inf, "lower bound", name, own_shape, axes)
        )
        high = (
            NO_UPPER
            if upper is None and is_scalar
            else _numbers(upper, math.inf, "upper bound", name, own_shape, axes)
        )
        first = (
            ZERO
            if start is None and is_scalar
            else _numbers(start, 0.0, "start", name, own_shape, axes)
        )
        if not is_scalar or low.item() == math.inf or high.item() == -math.inf:
            check_bounds(low, high, repr(name))
        variable = Variable(self, name, own_shape, nodes, low, high, first, is_integer)
        if axes:
            variable._axes = axes
        self._symbols[name] = variable
        self.graph._changed()
        return variable

    def _placed(self, name: str, shape: Any, at: Any) -> tuple[Ints, Axes]:
        """The node of each element of a new variable, and the variable's axes."""
        nodes, axes = np.arange(self.size).reshape(self.shape), self._axes
        if at is not None:
            what, axes = f"`at` of {name!r}", ()
            if has_labels(self._axes):
                if is_pandas(at, "Series"):
                    axes, at = (
                        (labelled_axis(at.index, what),),
                        find_labels(self.index, at.tolist(), f"The family {self.name!r}"),
                    )
                elif is_pandas(at, "Index") or np.asarray(at).dtype.kind in "UOM":
                    at = find_labels(self.index, at, f"The family {self.name!r}")
            elif is_pandas(at, "Series"):
                axes = (Axis(seen=at.index),)
            nodes = as_positions(at, self.size, what)
        extra, extra_axes = shape_and_axes(shape, f"The shape of {name!r}")
        axes = padded(axes, nodes.ndim) + extra_axes
        return np.repeat(nodes, math.prod(extra)).reshape(nodes.shape + extra), axes

    def add_parameter(self, name: str, values: ArrayLike) -> Parameter:
        """Name numbers that may change later. A single number becomes one for each node.

        Parameters
        ----------
        name : str
        values : array_like

        Returns
        -------
        Parameter
        """
        name = new_name(name, "parameter", self._symbols)
        what, axes = f"Parameter {name!r}", self._axes
        if is_pandas(values, "DataFrame") and len(self.shape) == 1:
            # The rows go with the nodes, and the columns become a further axis.
            frame: Any = values
            axes += (labelled_axis(frame.columns, what) if has_labels(axes) else Axis(),)
            values, axes = aligned(frame, (self.size, frame.shape[1]), axes, what)
        else:
            values, axes = aligned(values, self.shape, axes, what)
        numbers = as_numbers(values, what)
        parameter = Parameter(self, name, numbers if numbers.ndim else np.full(self.shape, numbers))
        parameter._axes = self._axes if parameter.shape == self.shape else axes
        self._symbols[name] = parameter
        self._changed()
        return parameter

    def add_constraint(self, name: str, relation: Relation, *, replace: bool = False) -> Constraint:
        """Add an array of rows, each of which stays within one node of this family.

        Parameters
        ----------
        name : str
        relation : Relation
            A comparison of expressions.
        replace : bool, default False
            Whether to take the place of a constraint of this name, if there is one.

        Returns
        -------
        Constraint

        Raises
        ------
        ModelError
            If a row spans nodes, or the name is in use and `replace` is not set.
        """
        name = new_name(name, "constraint", () if replace else self._constraints)
        relation = relation_of(relation, name)
        shape = relation.body.shape
        body = checked_body(relation.body, self.graph, "Constraint", name)
        nodes = row_nodes(self, body, shape, name)
        bounds = (relation.lower, relation.upper)
        constraint = Constraint(self, name, shape, body, bounds, nodes, relation.body._axes)
        self._constraints[name] = constraint
        self._changed()
        return constraint

    def minimize(
        self, terms: Expression | ArrayLike, *, name: str = "objective", replace: bool = False
    ) -> None:
        """Add the sum of `terms` to the cost.

        Parameters
        ----------
        terms : Expression
            Summed over all its elements. A term that spans nodes goes to one of them, which gets
            linked copies of the other variables.
        name : str, default "objective"
            Objectives of different names add up.
        replace : bool, default False
            Whether to drop what had this name.

        Raises
        ------
        ModelError
            If the name is in use and `replace` is not set.
        """
        self._set_objective(name, 1, *self._checked_terms(terms, name, replace))

    def maximize(
        self, terms: Expression | ArrayLike, *, name: str = "objective", replace: bool = False
    ) -> None:
        """Like `minimize`, for a gain. Beside minimised terms, it is subtracted from their cost.

        Parameters
        ----------
        terms, name, replace
            As for `minimize`.
        """
        self._set_objective(name, -1, *self._checked_terms(terms, name, replace))

    def _checked_terms(
        self, terms: Any, name: str, replace: bool, graph: OptiGraph | None = None
    ) -> tuple[Operand, Shape]:
        if new_name(name, "objective") in self._objectives and not replace:
            raise ModelError(
                f"{self.name!r} already has an objective named {name!r}. Pass replace=True to "
                "replace it, or another name= to add to it."
            )
        if not isinstance(terms, Expression):
            terms = as_expression(aligned(terms, self.shape, self._axes, "The objective")[0])
            terms = terms if terms.shape else terms + np.zeros(self.shape)
        body = checked_body(terms, graph or self.graph, "The objective of", self.name)
        if not (self.size and is_within(self, body)):
            check_objective(self, body, name)
        return body, terms.shape

    def _set_objective(self, name: str, sense: int, body: Operand, shape: Shape) -> None:
        if name in self._objectives:
            discard(self._objectives[name].ties)
        if not shape and self.size == 1 and is_within(self, body) and body.is_aligned():
            constant = body.constant if body.constant is ZERO else body.constant + 0.0
            objective = Objective(new_operand(constant, body.pieces), sense)
        else:
            body, ties = localise(self, body, name)
            objective = Objective(objective_by_node(self, body, shape, name), sense, tuple(ties))
        self._objectives[name] = objective
        self.graph._changed()

    def _remove_objective(self, name: str) -> None:
        if name in self._objectives:
            discard(self._objectives.pop(name).ties)
            self._changed()

    def _graph(self) -> OptiGraph:
        return self.graph

    def _prefix(self) -> str:
        return f"{self.full_name}."

    def _changed(self) -> None:
        self.graph._changed()

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Any:
        return (self._node(position) for position in range(self.size))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key in self._symbols:
                return self._symbols[key]
            return resolve(key, self._symbols.items(), "variable or parameter")
        positions = positions_at(self.shape, key)
        if positions.ndim:
            raise ModelError(f"Index one node of {self.name!r} at a time, or index its variables.")
        return self._node(int(positions))

    def _node(self, position: int) -> Element:
        columns = self.graph.root.columns()
        return node_element(columns, columns.block_of(self).start + position)

    def __repr__(self) -> str:
        if not self.shape:
            return repr(self._node(0))
        lines = [f"NodeFamily {self.full_name!r} of shape {self.shape}"]
        for label, names in (
            ("variables", [name for name, s in self._symbols.items() if s.is_variable]),
            ("parameters", [name for name, s in self._symbols.items() if not s.is_variable]),
            ("constraints", self._constraints),
            ("objective terms", self._objectives),
        ):
            if names:
                lines.append(f"  {label}: {', '.join(names)}")
        return "\n".join(lines)


def _numbers(values: Any, default: float, role: str, name: str, shape: Shape, axes: Axes) -> Floats:
    """A bound or the start of a new variable, as a flat array."""
    if values is None:
        return np.full(math.prod(shape), default)
    if not shape and type(values) in PLAIN_NUMBERS and math.isfinite(values):
        return np.array((values,), float)
    what = f"The {role} of {name!r}"
    values, _ = aligned(values, shape, axes, what)
    return spread(as_numbers(values, what, allow_infinite=math.isinf(default)), shape, what)
