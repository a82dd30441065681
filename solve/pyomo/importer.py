"""From a Pyomo model to an OptiGraph."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from workbench.model.arrays import Ints, join
from workbench.model.collector import collector_paused
from workbench.model.errors import ModelError
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph
from workbench.model.lowering import SymbolSpace
from workbench.model.rows import Rows, Term
from workbench.model.symbols import Symbol

from .auxiliaries import PlacedModel, place
from .flat import FlatModel, RowGroup, flatten
from .inventory import Group, Inventory
from .layout import Layout, NodeRule, lay_out
from .origins import Origins
from .support import Names, members_by_label

_LINK = -1


def from_pyomo(
    model: Any, *, name: str | None = None, nodes: NodeRule = "auto", fold: bool = False
) -> OptiGraph:
    """Return the OptiGraph of the active parts of a concrete model, which is left as it is.

    Parameters
    ----------
    model : pyomo.environ.Block
    name : str, optional
        By default the model's.
    nodes : {"auto", "blocks", "index", "variables"} or callable, default "auto"
        Which variables share a node: those of a block, those with one index of the same sets,
        none, or those for which a function returns the same label. "auto" goes by blocks, and by
        index in a flat model.
    fold : bool, default False
        Whether mutable parameters and fixed variables enter the rows as plain numbers, which can
        then no longer be changed.

    Returns
    -------
    OptiGraph

    Raises
    ------
    ModelError
        If the model has a component that a graph cannot hold.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> m = pyo.ConcreteModel("pair")
    >>> m.x = pyo.Var([1, 2])
    >>> m.total = pyo.Constraint(expr=m.x[1] + m.x[2] == 3)
    >>> from_pyomo(m).links()["name"].tolist()
    ['total']
    """
    with collector_paused():
        inventory = Inventory(model, with_parameters=not fold)
        flat = flatten(inventory, fold=fold)
        if not inventory.variables:
            raise ModelError("The Pyomo model has no variables.")
        if name is None:
            name = "pyomo" if model.local_name == "unknown" else model.local_name
        graph = OptiGraph(name)
        layout = lay_out(graph, inventory, nodes)
        builder = _Builder(graph, inventory, layout, place(flat, layout.symbol_node))
        builder.add_symbols(flat)
        builder.add_constraints()
        builder.add_objective()
        builder.origins.attach(graph)
    return graph


class _Builder:
    def __init__(
        self, graph: OptiGraph, inventory: Inventory, layout: Layout, placed: PlacedModel
    ) -> None:
        self.graph, self.inventory, self.layout, self.placed = graph, inventory, layout, placed
        self.origins = Origins(inventory.paths)
        self._symbols: list[Symbol] = []
        self._numbers: list[Ints] = []
        self._symbol_names, self._row_names = Names(), Names()

    def add_symbols(self, flat: FlatModel) -> None:
        data, layout, all_nodes = flat.symbols, self.layout, self.placed.symbol_node
        for group in self.inventory.variables.values():
            numbers = np.array(group.numbers).reshape(group.shape())
            number = int(layout.family_numbers(all_nodes[group.numbers[0]]))
            family = layout.families[number]
            variable = family.add_variable(
                _local(self._symbol_names, family, self._name_within(family, group)),
                data.lower[numbers],
                data.upper[numbers],
                data.value[numbers],
                integer=data.integer[numbers],
                at=all_nodes[numbers] - layout.starts[number],
            )
            if (is_fixed := data.fixed[numbers]).any():
                variable.fix(data.value[numbers][is_fixed], at=is_fixed)
            self._keep(variable, numbers)
            self.origins.add("variable", variable.full_name, group)
        for group in self.inventory.parameters.values():
            numbers = np.array(group.numbers).reshape(group.shape())
            name = self._symbol_names.claim(group.name)
            self._keep(self.graph.add_parameter(name, data.value[numbers]), numbers)
            self.origins.add("parameter", name, group)
        own = len(self.inventory.symbols)
        for number, members in members_by_label(layout.family_numbers(all_nodes[own:])):
            family = layout.families[number]
            variable = family.add_variable(
                _local(self._symbol_names, family, "auxiliary"),
                start=self.placed.auxiliary_start[members],
                at=all_nodes[own + members] - layout.starts[number],
            )
            self._keep(variable, own + members)
        self._space = SymbolSpace(self._symbols)
        self._column = np.argsort(join(self._numbers))

    def add_constraints(self) -> None:
        """Split each group into its links and its rows within the nodes of each family."""
        placed = self.placed
        homes = self._homes()
        batches = [
            (group, home, chosen)
            for group in placed.groups
            for home, chosen in members_by_label(_settled(homes[group.rows]))
        ]
        batch_of, position = np.zeros((2, len(homes)), np.int64)
        for number, (group, _, chosen) in enumerate(batches):
            batch_of[group.rows[chosen]] = number
            position[group.rows[chosen]] = np.arange(len(chosen))
        terms: list[list[Term]] = [[] for _ in batches]
        for term in placed.constraints:
            for number, instances in members_by_label(batch_of[term.rows]):
                own = term.select(instances)
                terms[number].append(replace(own, rows=position[own.rows]))
        # Node constraints choose their names first: "b.limit" is theirs if a link wants it too.
        for number in sorted(range(len(batches)), key=lambda n: batches[n][1] == _LINK):
            self._add_batch(*batches[number], terms[number])

    def add_objective(self) -> None:
        if not self.inventory.objectives:
            return
        rows = self.placed.objective
        total = self._expression(rows.constant, list(rows.terms))
        has_variables = any((self.placed.symbol_node[t.variables] >= 0).any() for t in rows.terms)
        holder = self.graph if has_variables else self.layout.families[0]
        is_cost = self.inventory.objectives[0].sense == pyo.minimize
        (holder.minimize if is_cost else holder.maximize)(total.sum())

    def _add_batch(self, group: RowGroup, home: int, chosen: Ints, terms: list[Term]) -> None:
        placed, rows = self.placed, group.rows[chosen]
        body = self._expression(placed.constant[rows], terms)
        shape: tuple[int, ...] = (len(rows),)
        if group.source is not None and len(rows) == len(group.source.members):
            shape = group.source.shape()
        relation = (body if shape == body.shape else body.reshape(shape)).between(
            placed.row_lower[rows].reshape(shape), placed.row_upper[rows].reshape(shape)
        )
        if home == _LINK:
            name = f"{group.name}_link" if group.name in self._row_names else group.name
            constraint = self.graph.link(self._row_names.claim(name), relation)
        else:
            family = self.layout.families[home]
            name = _local(self._row_names, family, self._name_within(family, group))
            constraint = family.add_constraint(name, relation)
        if group.source is not None and group.members is not None:
            kind = "bound" if group.source.members[0].is_variable_type() else "constraint"
            self.origins.add(kind, constraint.full_name, group.source, group.members[chosen])

    def _homes(self) -> Ints:
        """For each row, the family of its one node, or `_LINK`, or -2 if it has no variable."""
        placed = self.placed
        least = np.full(len(placed.constant), self.layout.starts[-1])
        most = np.full(len(placed.constant), -1)
        for term in placed.constraints:
            nodes = placed.symbol_node[term.variables]
            rows = np.broadcast_to(term.rows[:, None], nodes.shape)[nodes >= 0]
            np.minimum.at(least, rows, nodes[nodes >= 0])
            np.maximum.at(most, rows, nodes[nodes >= 0])
        homes = np.where(least == most, self.layout.family_numbers(most), _LINK)
        return np.where(most < 0, -2, homes)

    def _expression(self, constant: Any, terms: list[Term]) -> Any:
        renumbered = tuple(replace(t, variables=self._column[t.variables]) for t in terms)
        no_entries = sparse.csr_array((len(constant), len(self._column)))
        return self._space.expression(Rows(constant, no_entries, renumbered))

    def _keep(self, symbol: Symbol, numbers: Ints) -> None:
        self._symbols.append(symbol)
        self._numbers.append(numbers.ravel())

    def _name_within(self, family: NodeFamily, group: Group | RowGroup) -> str:
        """The name without the blocks that the family's own name already gives."""
        blocks, _, _ = family.name.rpartition(".")
        is_block = family in self.layout.block_families
        return group.name.removeprefix(f"{family.name if is_block else blocks}.")


def _settled(homes: Ints) -> Ints:
    """Put the rows without variables with the others of their group, or else in family 0."""
    known = homes[homes >= _LINK]
    return np.where(homes >= _LINK, homes, known[0] if len(known) else 0)


def _local(names: Names, family: NodeFamily, wanted: str) -> str:
    return names.claim(f"{family.name}.{wanted}").removeprefix(f"{family.name}.")
