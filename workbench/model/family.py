"""Node families: arrays of nodes that get their variables and constraints together."""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from workbench.model.arrays import (
    Ints,
    Shape,
    as_numbers,
    as_positions,
    as_shape,
    element_name,
    frozen,
    spread,
)
from workbench.model.constraints import (
    Constraint,
    Objective,
    checked_body,
    objective_by_node,
    relation_of,
    row_nodes,
)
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
from workbench.model.symbols import Parameter, Symbol, Variable
from workbench.model.tables import Column, as_column

if TYPE_CHECKING:
    from workbench.model.graph import OptiGraph


class NodeFamily:
    """An array of nodes, made by `OptiGraph.add_nodes`.

    `family["x"]` is a variable or parameter; `family[3]` is one node, which prints as algebra.
    """

    def __init__(
        self, graph: OptiGraph, name: str, shape: Shape, kind: str, attributes: Mapping[str, Any]
    ) -> None:
        self.graph = graph
        self.name = name
        self.shape = shape
        self.kind = kind
        self.size = math.prod(shape)
        self._attributes: dict[str, Column] = {}
        for key, values in attributes.items():
            what = f"Attribute {key!r} of {name!r}"
            column = spread(as_column(values, what), shape, what)
            self._attributes[new_name(key, "node attribute")] = frozen(column)
        self._symbols: dict[str, Symbol] = {}
        self._constraints: dict[str, Constraint] = {}
        self._objectives: dict[str, Objective] = {}
        # Node i is a member of `_homes[_home_index[i]]`; without an index, all are in `graph`.
        self._homes = [graph]
        self._home_index: Ints | None = None

    @property
    def full_name(self) -> str:
        """The name behind its subgraph's path."""
        return self.graph._prefix() + self.name

    @property
    def attributes(self) -> Mapping[str, Column]:
        """The fixed facts of the nodes, each in the family's shape."""
        return MappingProxyType({k: v.reshape(self.shape) for k, v in self._attributes.items()})

    def node_name(self, position: int) -> str:
        """The name of the node at a flat position."""
        return element_name(self.full_name, self.shape, position)

    def add_variable(
        self,
        name: str,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        start: ArrayLike | None = None,
        *,
        integer: ArrayLike = False,
        shape: int | Shape = (),
        at: ArrayLike | None = None,
    ) -> Variable:
        """Give each node a variable, or an array of them of the given `shape`.

        With `at`, an array of flat node positions, there is one for each of its elements
        instead, so that a node can have none or several: the generators at a bus.
        """
        name = new_name(name, "variable", self._symbols)
        if at is None:
            nodes = np.arange(self.size).reshape(self.shape)
        else:
            nodes = as_positions(at, self.size, f"`at` of {name!r}")
        if shape != ():
            extra = as_shape(shape, f"The shape of {name!r}")
            nodes = np.repeat(nodes, math.prod(extra)).reshape(nodes.shape + extra)

        def numbers(values: ArrayLike | None, default: float, label: str) -> Any:
            if values is None:
                return np.full(nodes.size, default)
            what = f"The {label} of {name!r}"
            checked = as_numbers(values, what, allow_infinite=math.isinf(default))
            return spread(checked, nodes.shape, what)

        low, high = numbers(lower, -np.inf, "lower bound"), numbers(upper, np.inf, "upper bound")
        check_bounds(low, high, repr(name))
        is_integer = spread(np.array(integer, dtype=bool), nodes.shape, f"`integer` of {name!r}")
        variable = Variable(self, name, nodes, low, high, numbers(start, 0.0, "start"), is_integer)
        self._symbols[name] = variable
        self._changed()
        return variable

    def add_parameter(self, name: str, values: ArrayLike) -> Parameter:
        """Name numbers that may change later. A single number becomes one for each node."""
        name = new_name(name, "parameter", self._symbols)
        numbers = as_numbers(values, f"Parameter {name!r}")
        parameter = Parameter(self, name, numbers if numbers.ndim else np.full(self.shape, numbers))
        self._symbols[name] = parameter
        self._changed()
        return parameter

    def add_constraint(self, name: str, relation: Relation) -> Constraint:
        """Add an array of rows, each of which stays within one node of this family."""
        name = new_name(name, "constraint", self._constraints)
        relation = relation_of(relation, name)
        shape = relation.body.shape
        body = checked_body(relation.body, self.graph, f"Constraint {name!r}")
        nodes = row_nodes(self, body, shape, name)
        constraint = Constraint(self, name, shape, body, (relation.lower, relation.upper), nodes)
        self._constraints[name] = constraint
        self._changed()
        return constraint

    def minimize(
        self, terms: Expression | ArrayLike, *, name: str = "objective", replace: bool = False
    ) -> None:
        """Add the sum of `terms`, each within one node, to the cost."""
        self._set_objective(name, self._new_objective(terms, 1, name, replace))

    def maximize(
        self, terms: Expression | ArrayLike, *, name: str = "objective", replace: bool = False
    ) -> None:
        """Like `minimize`, for a gain. Beside minimised terms, it is subtracted from their cost."""
        self._set_objective(name, self._new_objective(terms, -1, name, replace))

    def _new_objective(self, terms: Any, sense: int, name: str, replace: bool) -> Objective:
        if new_name(name, "objective") in self._objectives and not replace:
            raise ModelError(
                f"{self.name!r} already has an objective named {name!r}. Pass replace=True to "
                "replace it, or another name= to add to it."
            )
        expression = as_expression(terms)
        if not isinstance(terms, Expression) and not expression.shape:
            expression = expression + np.zeros(self.shape)
        body = checked_body(expression, self.graph, f"The objective of {self.name!r}")
        return Objective(objective_by_node(self, body, expression.shape, name), sense)

    def _set_objective(self, name: str, objective: Objective) -> None:
        self._objectives[name] = objective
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
