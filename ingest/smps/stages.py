"""The extensive form of a stochastic program, with a subgraph for each node of its tree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from workbench.model.arrays import Floats, Ints, inverse
from workbench.model.errors import InputError
from workbench.model.expression import Expression, Relation
from workbench.model.graph import OptiGraph
from workbench.model.members import finished
from workbench.model.symbols import Variable

from .core import Core
from .periods import Periods
from .stoch import Stoch
from .tree import Scenarios


class _Array(NamedTuple):
    """Some rows of a stage. For each stage that they reach: entries, their rows and columns."""

    rows: Ints
    parts: dict[int, tuple[Ints, Ints, Ints]]


class _Stage:
    """The numbers of one stage, with a row for each of its nodes in the tree."""

    def __init__(self, number: int, core: Core, periods: Periods, stoch: Stoch, made: Scenarios):
        self.columns = np.flatnonzero(periods.columns == number)
        self.rows = np.flatnonzero(periods.rows == number)
        # One scenario through each node, and so the node's ancestors.
        self.scenarios = np.unique(made.nodes[:, number], return_index=True)[1]
        self.path, count = made.nodes[self.scenarios], len(self.scenarios)
        values = made.values[self.scenarios]
        own = {e: n for e, n in stoch.elements.items() if stoch.stages[n] == number}

        def changed(kind: str, base: Floats, keys: Ints, size: int) -> Floats:
            chosen = {e: n for e, n in own.items() if e.kind == kind}
            places = inverse(keys, size)[[max(e.row, e.column) for e in chosen]]
            table = np.tile(base[keys], (count, 1))
            table[:, places] = values[:, list(chosen.values())]
            return table

        by_column = self.columns, len(core.columns)
        self.costs = changed("cost", core.costs, *by_column)
        self.lower = changed("lower", core.lower, *by_column)
        self.upper = changed("upper", core.upper, *by_column)
        self.lower[self.lower <= -1e20], self.upper[self.upper >= 1e20] = -np.inf, np.inf
        offsets = [-values[:, n] for e, n in own.items() if e.kind == "offset"]
        self.offsets = offsets[0] if offsets else np.zeros(count)
        # A range keeps its width.
        sides = changed("rhs", core.sides, self.rows, len(core.rows))
        with np.errstate(invalid="ignore"):
            is_same, base = sides == core.sides[self.rows], core.sides[self.rows]
            self.row_lower, self.row_upper = (
                np.where(is_same | np.isinf(ends), ends, sides + (ends - base))
                for ends in (core.row_lower[self.rows], core.row_upper[self.rows])
            )
        random = {e: n for e, n in own.items() if e.kind == "matrix"}
        entries, place = core.matrix[self.rows].tocoo(), inverse(self.rows, len(core.rows))
        rows = place[[e.row for e in random]]
        columns, width = np.array([e.column for e in random], np.int64), len(core.columns)
        keys = entries.row.astype(np.int64) * width + entries.col
        kept = ~np.isin(keys, rows * width + columns)
        rows, columns = np.append(entries.row[kept], rows), np.append(entries.col[kept], columns)
        # A zero ties a row to its own node, if nothing else does.
        loose = np.setdiff1d(np.arange(len(self.rows)), rows[periods.columns[columns] == number])
        self.entry_rows = np.append(rows, loose)
        self.entry_columns = np.append(columns, np.full(len(loose), self.columns[0]))
        drawn = values[:, list(random.values())]
        fixed = np.tile(entries.data[kept], (count, 1))
        self.entries = np.hstack([fixed, drawn, np.zeros((count, len(loose)))])
        places, held = _places(periods.columns), periods.columns[self.entry_columns]
        linked = np.unique(self.entry_rows[held < number])

        def array(chosen: Ints) -> _Array:
            position = inverse(chosen, len(self.rows))[self.entry_rows]
            ats = {t: np.flatnonzero((position >= 0) & (held == t)) for t in range(number + 1)}
            parts = {t: (at, position[at], places[self.entry_columns[at]]) for t, at in ats.items()}
            return _Array(chosen, {t: part for t, part in parts.items() if len(part[0])})

        self.own = array(np.setdiff1d(np.arange(len(self.rows)), linked))
        self.linked = array(linked)
        if len(crossed := np.nonzero(self.lower > self.upper)[1]):
            raise InputError(
                f"{stoch.path}: in a scenario, {core.columns[self.columns[crossed[0]]]} has a "
                "lower bound above its upper bound.\nCorrect the bounds."
            )

    def relation(self, array: _Array, node: int, xs: Sequence[Variable]) -> Relation:
        """Return a node's rows, over the variables of each stage on the path to it."""
        parts = [
            (self.entries[node, at] * xs[number][columns]).group_sum(rows, len(array.rows))
            for number, (at, rows, columns) in array.parts.items()
        ]
        sides = self.row_lower[node, array.rows], self.row_upper[node, array.rows]
        body: Expression = sum(parts[1:], parts[0])
        return body.between(*sides)


def _places(labels: Ints) -> Ints:
    """Number the items of each label from 0."""
    order = np.argsort(labels, kind="stable")
    places: Ints = (np.arange(len(labels)) - np.searchsorted(labels[order], labels[order]))[
        np.argsort(order)
    ]
    return places


class _Link(NamedTuple):
    """A node whose links wait for a graph that holds all their variables, `steps` above it."""

    number: int
    node: int
    steps: tuple[str, ...] = ()


class ExtensiveForm:
    """The first stage is the graph's own node, and each later one a subgraph of its parent's."""

    def __init__(self, core: Core, periods: Periods, stoch: Stoch, made: Scenarios) -> None:
        self._core, self._periods, self._made = core, periods, made
        self._stages = [_Stage(n, core, periods, stoch, made) for n in range(len(periods.names))]
        if not any(element.kind == "offset" for element in stoch.elements):
            self._stages[0].offsets += core.offset

    def add_to(self, graph: OptiGraph) -> None:
        """Add the tree, and tables that say where each column and row of the core went."""
        core, periods = self._core, self._periods
        self._add(graph, 0, 0)
        names, is_link = np.array(periods.names, object), np.zeros(len(core.rows), np.int64)
        for stage in self._stages:
            is_link[stage.rows[stage.linked.rows]] = 1
        columns = {"name": core.columns, "period": names[periods.columns]}
        graph.set_table("columns", columns | {"position": _places(periods.columns)})
        rows = {"name": core.rows, "period": names[periods.rows], "link": is_link > 0}
        graph.set_table("rows", rows | {"position": _places(2 * periods.rows + is_link)})

    def _add(self, graph: OptiGraph, number: int, node: int) -> list[_Link]:
        """Fill the graph of one node, and return the links that reach above it."""
        core, stage, names = self._core, self._stages[number], self._periods.names
        weight, integer = self._made.probabilities[number][node], core.integer[stage.columns]
        own = graph.add_node(names[number], attributes={"probability": weight})
        bounds = stage.lower[node], stage.upper[node]
        x = own.add_variable("x", *bounds, integer=integer, shape=len(integer))
        cost = (weight * stage.costs[node] * x).sum() + weight * stage.offsets[node]
        (own.maximize if core.maximize else own.minimize)(cost)
        if len(stage.own.rows):
            own.add_constraint("row", stage.relation(stage.own, node, [x] * (number + 1)))
        waiting = [_Link(number, node)] * bool(len(stage.linked.rows))
        for child, title in self._children(number, node):
            member = OptiGraph(title, kind="outcome")
            links = self._add(member, number + 1, child)
            member = graph.add_subgraph(member)
            member = member if number else finished(member)
            for link in links:
                below = self._stages[link.number]
                if min(below.linked.parts) < number:
                    waiting.append(link._replace(steps=(title, *link.steps)))
                    continue
                xs = [x] * (number + 1) + [
                    member.variable("/".join([*link.steps[:depth], f"{name}.x"]))
                    for depth, name in enumerate(names[number + 1 : link.number + 1])
                ]
                name = ".".join([title, *link.steps, "link"])
                graph.link(name, below.relation(below.linked, link.node, xs))
        return waiting

    def _children(self, number: int, node: int) -> Iterator[tuple[int, str]]:
        if number + 1 < len(self._stages):
            stage, names = self._stages[number + 1], self._made.names
            for child in np.flatnonzero(stage.path[:, number] == node).tolist():
                yield child, names[stage.scenarios[child]] if names else f"outcome{child}"
