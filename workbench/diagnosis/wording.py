"""Names for nodes, rows and variables: "bus 14" where the model came from a network file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from workbench.diagnosis.vocabulary import PER_UNIT, Meaning, meaning_of
from workbench.model.arrays import Ints, join, ranges
from workbench.model.columns import Columns
from workbench.model.graph import OptiGraph
from workbench.model.topology import Block, BlockIndex

_LISTED = 6


@dataclass(frozen=True)
class NamedThing:
    """A thing that the user knows, in one period if the model has several."""

    noun: str
    identifier: str
    period: int | None = None

    def __str__(self) -> str:
        return f"{self.noun} {self.identifier}".strip()


class Wording:
    """Speaks of a model's *items*: its rows, and after them its variables with their bounds."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        problem, names = columns.problem, columns.topology.graph_names
        self.row_count = problem.row_count
        self.lower = np.append(problem.row_lower, problem.lower)
        self.upper = np.append(problem.row_upper, problem.upper)
        shifted = (
            Block(
                block.name, block.shape, block.start + self.row_count, block.stop + self.row_count
            )
            for block in columns.variables
        )
        self.index = BlockIndex([*columns.constraints, *shifted])
        self._graphs = {
            names[number] if number else "": graph
            for graph, number in columns.graph_numbers.items()
        }
        ranked = [self._look_up(block.name) for block in self.index.blocks]
        self.ranks = [found[0] if found else 1000 for found in ranked]
        self.meanings = [found[1] if found else None for found in ranked]
        self._ids: dict[tuple[str, str], list[str]] = {}
        self._placed: dict[tuple[str, str], dict[int, str]] = {}
        self._prefixes = _network_prefixes(self._graphs)

    def nodes_of(self, items: Ints) -> Ints:
        """Return the nodes that hold these items; for a link, the nodes that it joins."""
        columns, topology = self.columns, self.columns.topology
        rows = items[items < self.row_count]
        edges = columns.row_edge[rows][columns.row_edge[rows] >= 0]
        starts = topology.edge_start[edges]
        linked = topology.edge_nodes[ranges(starts, topology.edge_start[edges + 1] - starts)]
        holders = columns.variable_node[items[items >= self.row_count] - self.row_count]
        nodes = np.unique(join([columns.row_node[rows], linked, holders]))
        return nodes[nodes >= 0]

    def places(self, items: Ints) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return a finding's `nodes` and `items`."""
        nodes = self.columns.topology.node_names(self.nodes_of(items))
        return tuple(nodes), tuple(self.index.names(items))

    def node(self, node: int) -> NamedThing:
        """Name a node by its kind and its id in the file, or else by its own name."""
        topology = self.columns.topology
        family = topology.families[topology.node_family[node]]
        if "source_id" not in family.attributes:
            return NamedThing("", topology.node_names(np.array([node]))[0])
        position, periods = node - family.start, family.attributes.get("period")
        period = (
            int(periods[position]) if periods is not None and periods.dtype.kind in "iu" else None
        )
        identifier = f"{self._prefix(family.name)}{family.attributes['source_id'][position]}"
        return NamedThing(family.kind.replace("_", " "), identifier, period)

    def nodes(self, nodes: Ints) -> str:
        """List nodes in words."""
        return listed(self.node(node) for node in nodes.tolist())

    def element(self, item: int) -> NamedThing:
        """Name the bus, generator or pipe that an item is about, or else the item itself."""
        items = np.array([item])
        number = int(self.index.block_numbers(items)[0])
        block, meaning = self.index.blocks[number], self.meanings[number]
        nodes = self.nodes_of(items)
        if meaning is None or not len(nodes):
            return NamedThing("", self.index.names(items)[0])
        path, position = block.name.rpartition("/")[0], item - block.start
        if meaning.family:
            family = self._graphs[path].family(meaning.family)
            return self.node(self.columns.block_of(family).start + position)
        if meaning.variable:
            starts = self._pattern.indptr
            held = self.row_count + np.sort(self._pattern.indices[starts[item] : starts[item + 1]])
            # Of a ramp's two outputs, the later one gives the period.
            for variable, own in zip(held[::-1], self.index.block_numbers(held)[::-1], strict=True):
                if self.index.blocks[own].name.endswith(meaning.variable):
                    return self.element(int(variable))
        holder = self.node(int(nodes[-1]))
        for kind in meaning.kinds:
            ids = self._gas_ids(path, kind)
            if (row := position // block.shape[-1]) in ids:
                return NamedThing(kind, self._prefix(block.name) + ids[row], holder.period)
        if meaning.table:
            identifier = self._prefix(block.name) + self._table_ids(path, meaning.table)[position]
            return NamedThing(meaning.table, identifier, holder.period)
        return holder

    @cached_property
    def _pattern(self) -> sparse.csr_array:
        return self.columns.problem.constraints.pattern().tocsr()

    def _prefix(self, name: str) -> str:
        return next((prefix for prefix in self._prefixes if name.startswith(prefix)), "")

    def _table_ids(self, path: str, table: str) -> list[str]:
        if (path, table) not in self._ids:
            self._ids[path, table] = list(map(str, self._graphs[path].table(table)["source_id"]))
        return self._ids[path, table]

    def _gas_ids(self, path: str, kind: str) -> dict[int, str]:
        """The ids of a gas network's table, by their position in a variable."""
        if (path, kind) not in self._placed:
            graph, ids = self._graphs[path], {}
            if kind in graph.table_names():
                table = graph.table(kind)
                ids = dict(zip(table["position"].tolist(), map(str, table["id"]), strict=True))
            self._placed[path, kind] = ids
        return self._placed[path, kind]

    def _look_up(self, name: str) -> tuple[int, Meaning] | None:
        path, _, tail = name.rpartition("/")
        graph = self._graphs.get(path)
        domain = str(graph.metadata.get("domain")) if graph is not None else ""
        found = meaning_of(domain, tail)
        if graph is None or found is None:
            return None
        rank, meaning = found
        if meaning.table and meaning.table not in graph.table_names():
            meaning = replace(meaning, table=None)
        if domain == "power" and meaning.unit in PER_UNIT:
            meaning = replace(meaning, scale=_base_mva(graph))
        return rank, meaning


def _network_prefixes(graphs: Mapping[str, OptiGraph]) -> list[str]:
    """The paths of the networks whose ids could be taken for those of another of their kind."""
    prefixes = []
    for domain in ("power", "gas"):
        paths = {path for path, graph in graphs.items() if graph.metadata.get("domain") == domain}
        networks = [path for path in paths if not path or path.rpartition("/")[0] not in paths]
        prefixes += [f"{path}/" for path in networks if len(networks) > 1]
    return prefixes


def _base_mva(graph: OptiGraph) -> float:
    """A model of several periods keeps its base in each period's subgraph."""
    bases = (one.metadata.get("base_mva") for one in (graph, *graph.subgraphs()))
    return float(next(filter(None, bases), 1.0))


def listed(elements: Iterable[NamedThing]) -> str:
    """Write "buses 3 and 4 and branch 7", without the periods."""
    by_noun: dict[str, dict[str, None]] = {}
    for element in elements:
        by_noun.setdefault(element.noun, {})[element.identifier] = None
    phrases = [
        f"{plural(noun) if len(ids) > 1 else noun} {and_list(list(ids))}".strip()
        for noun, ids in by_noun.items()
    ]
    return and_list(phrases)


def and_list(words: Sequence[str]) -> str:
    """Write "a, b and c", cutting a long list short."""
    if len(words) > _LISTED + 1:
        words = [*words[:_LISTED], f"{len(words) - _LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def plural(noun: str) -> str:
    """Return the plural of an element's noun."""
    if noun.endswith(("ry", "ly")):
        return f"{noun[:-1]}ies"
    return noun and noun + ("es" if noun.endswith(("s", "ch")) else "s")


def counted(count: int, noun: str) -> str:
    """Write "1 equation" or "3 equations"."""
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def during(elements: Iterable[NamedThing]) -> str:
    """Write " in periods 3 to 7 and 9", or nothing for a model without periods."""
    periods = np.unique([element.period for element in elements if element.period is not None])
    if not len(periods):
        return ""
    runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
    spans = [str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]
    return f" in {'period' if len(periods) == 1 else 'periods'} {and_list(spans)}"


def figure(value: float, unit: str = "") -> str:
    """Write an amount to four digits, with its unit."""
    text = f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"
    return f"{text} {unit}".strip()
