"""The graph of one period while it is being built: its nodes, its balances and its costs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.expression import Expression
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph
from workbench.model.symbols import Variable

from ..text.table import Column, Table, cell_text
from .angles import start_angles
from .costs import cost_curves
from .network import PowerNetwork
from .schema import COST_COLUMNS, FIELDS, SNAPSHOT_COLUMNS

if TYPE_CHECKING:
    from .formulations import Formulation

Power = Literal["p", "q"]
_COORDINATES = {"x": ("lon", "longitude"), "y": ("lat", "latitude")}


@dataclass(frozen=True)
class Voltages:
    """The variables of the buses. A formulation without reactive power has no magnitudes."""

    angle: Variable
    magnitude: Variable | None


@dataclass(frozen=True)
class Period:
    """Components add their variables to `graph`, and what they give each bus to `injections`."""

    graph: OptiGraph
    network: PowerNetwork
    bus: NodeFamily
    hours: float
    attributes: Mapping[str, float]
    injections: dict[Power, list[Expression]] = field(default_factory=lambda: {"p": [], "q": []})

    def add_family(self, kind: str) -> NodeFamily:
        """Add a node for each element of a kind."""
        return add_family(self.graph, self.network[kind], self.attributes)

    def add_voltages(self, formulation: Formulation) -> Voltages:
        """Add the angle of each bus and, if the formulation has them, its voltage magnitude."""
        network, table = self.network, self.network["bus"]
        free = np.full(len(table), np.inf)
        free[network.references] = 0
        if not formulation.reactive:
            return Voltages(self.bus.add_variable("va", -free, free), None)
        shift = formulation.shift(network["branch"])
        start = start_angles(network.tables, network.references, shift)
        low, high = table["vmin"], table["vmax"]
        return Voltages(
            self.bus.add_variable("va", -free, free, start),
            self.bus.add_variable("vm", low, high, np.clip(1.0, low, high)),
        )

    def inject(self, power: Power, amount: Expression, at: Ints) -> None:
        """Count an amount, which belongs to the buses `at`, in their balances."""
        self.injections[power].append(amount.group_sum(at, len(self.network["bus"])))

    def injected(self, power: Power) -> Expression:
        """Return the sum of all injections at each bus."""
        first, *others = self.injections[power]
        return sum(others, first)

    def connect(self, kind: str, name: str, power: Power, flow: Expression, end: str) -> None:
        """Let a flow leave the buses at one end of each branch or DC line.

        The bus keeps a copy, so that its balance is its own row and each link joins two nodes.
        """
        at = self.network.at(kind, end)
        copy = self.bus.add_variable(f"{kind}_{name}", at=at)
        self.graph.link(f"{kind}_{name}_link", copy == flow)
        self.inject(power, -copy, at)

    def copy_to_branches(
        self, branch: NodeFamily, name: str, value: Expression, start: Floats | float
    ) -> tuple[Expression, Expression]:
        """Give each branch copies of a bus variable at its from and its to end."""
        copies = []
        for end, column in (("from", "f_bus"), ("to", "t_bus")):
            at = self.network.at("branch", column)
            copy = branch.add_variable(
                f"{name}_{end}", start=np.broadcast_to(start, value.shape)[at]
            )
            self.graph.link(f"{name}_{end}_link", copy == value[at])
            copies.append(copy)
        return copies[0], copies[1]

    def add_cost(
        self, family: NodeFamily, kind: str, column: str, power: Expression, at: Ints
    ) -> None:
        """Minimise the period's cost, in $, of powers in per unit at the nodes `at`."""
        curves = cost_curves(self.network[kind], column, COST_COLUMNS[kind][column])
        base, name, nodes = self.network.base_mva, f"{kind}_{column}", family.size
        degrees = np.arange(curves.polynomial.shape[1])
        coefficients = curves.polynomial * base**degrees
        total = (coefficients[:, 1] * power + coefficients[:, 0]).group_sum(at, nodes)
        for degree in degrees[2:]:
            if len(used := np.flatnonzero(coefficients[:, degree])):
                term = coefficients[used, degree] * power[used] ** int(degree)
                total = total + term.group_sum(at[used], nodes)
        if len(curves.owner):
            # The cost above the segments is in units of base_mva $/h, the size of a price.
            owners, owner = np.unique(curves.owner, return_inverse=True)
            above = family.add_variable(f"{name}_level", at=at[owners])
            line = curves.slope * power[curves.owner] + curves.intercept / base
            family.add_constraint(f"{name}_segment", above[owner] >= line)
            total = total + (base * above).group_sum(at[owners], nodes)
        family.minimize(self.hours * total, name=name)


def add_family(graph: OptiGraph, table: Table, shared: Mapping[str, float]) -> NodeFamily:
    """Add the nodes of a table, with its ids, names and extra columns as attributes."""
    attributes = labels(table) | {name: np.full(len(table), v) for name, v in shared.items()}
    for axis, names in _COORDINATES.items():
        for name in names:
            if name in attributes and table.name == "bus":
                attributes.setdefault(axis, attributes[name])
    return graph.add_nodes(table.name, len(table), attributes=attributes)


def labels(table: Table) -> dict[str, Column]:
    """Return the columns that identify or describe the elements, but are no model data."""
    costs = COST_COLUMNS.get(table.name, {})
    numeric = {"id", *FIELDS[table.name], *SNAPSHOT_COLUMNS, *costs, *costs.values()}
    columns = {"source_id": table["id"]}
    for column, name in (("bus", "bus"), ("f_bus", "from_bus"), ("t_bus", "to_bus")):
        if column in FIELDS[table.name]:
            columns[name] = table[column]
    for name, values in table.columns.items():
        if name and name not in numeric:
            columns.setdefault(name, plain_column(values))
    return columns


def plain_column(values: Column) -> Column:
    """Return a column as numbers or as text, the two forms that a store keeps."""
    if values.dtype.kind in "biufU":
        return values
    cells = values.tolist()
    if all(cell is None or isinstance(cell, float) or type(cell) is int for cell in cells):
        return np.array([cell_text(cell) or "nan" for cell in cells], dtype=str).astype(np.float64)
    return np.array([cell_text(cell) for cell in cells], dtype=str)
