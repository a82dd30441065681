"""Merging subgraphs into single nodes."""

from __future__ import annotations

import copy
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import join, starts_of
from workbench.model.graph import OptiGraph
from workbench.model.lowering import SymbolSpace
from workbench.model.rows import Rows

from .hypergraph import whole_number
from .subgraphs import GraphMap, flat_metadata, in_memory, make_subgraphs

if TYPE_CHECKING:
    from workbench.model.arrays import Ints, Shape
    from workbench.model.columns import Columns
    from workbench.model.family import NodeFamily
    from workbench.model.symbols import Variable
    from workbench.model.topology import Block, Topology

    from .partitioning.partition import Partition
    from .stored import StoredModel


def aggregate(
    model: OptiGraph | StoredModel, depth: int | None = 0, *, partition: Partition | None = None
) -> tuple[OptiGraph, GraphMap]:
    """Return a graph in which `depth` levels of subgraphs remain, and the map back.

    Each subgraph below those levels becomes one node, and the links inside it become that node's
    constraints. With `depth=None` the whole graph becomes one node. With a `partition`, its parts
    are the subgraphs. Named parameters are replaced by their present values.

    Parameters
    ----------
    model : OptiGraph or StoredModel
        The graph.
    depth : int or None, default 0
        How many levels of subgraphs remain.
    partition : Partition, optional
        Take its parts for the subgraphs.

    Returns
    -------
    tuple of OptiGraph and GraphMap
        The new graph, and where everything went.
    """
    if depth is not None:
        depth = whole_number(depth, "The depth", 0)
    graph = in_memory(model)
    original = graph.columns()
    columns = original if partition is None else make_subgraphs(graph, partition)[1].reshaped
    merged = OptiGraph(graph.name, kind=graph.kind)
    merged.metadata = copy.deepcopy(flat_metadata(graph))
    for name in graph.table_names():
        merged.set_table(name, graph.table(name))

    layout = _add_nodes(merged, columns.topology, depth)
    variables = _add_variables(columns, layout)
    space = SymbolSpace([variable for variable, _ in variables])
    order = join([members for _, members in variables])
    count = len(order)
    position = np.argsort(order)

    def renumbered(rows: Rows) -> Rows:
        return rows.substitute(position, np.zeros(count), count)

    constraints = _add_constraints(
        merged, columns, layout, space, renumbered(columns.problem.constraints)
    )
    _add_objectives(columns, layout, space, renumbered(columns.problem.objective))

    reshaped = merged.columns()
    starts = np.array([reshaped.block_of(family).start for family in layout.families], np.int64)
    nodes = starts[layout.family] + layout.index
    moves = (_moves(reshaped, variables), _moves(reshaped, constraints))
    return merged, GraphMap(original, reshaped, nodes, *moves)


@dataclass(frozen=True, eq=False)
class _Layout:
    """The new families, and for each old node its new family and its index in that.

    `sources` has the name of the old family that a new one continues, or None for a merged node.
    """

    families: list[NodeFamily]
    sources: list[str | None]
    family: Ints
    index: Ints

    def name_in(self, family: int, block: Block) -> str:
        """A merged node holds `bus.vm`, where a bus holds `vm`."""
        source = self.sources[family]
        return block.name if source is None else block.name.removeprefix(f"{source}.")


def _add_nodes(merged: OptiGraph, topology: Topology, depth: int | None) -> _Layout:
    parents, paths = topology.graph_parent, ["", *(f"{n}/" for n in topology.graph_names[1:])]
    kept = {0: merged}
    levels, merges_into = [0], [0 if depth is None else -1]
    families = [merged.add_node(merged.name, kind="aggregate")] if depth is None else []
    taken: dict[OptiGraph, set[str]] = {merged: set()}
    for number, parent in enumerate(parents[1:].tolist(), start=1):
        levels.append(levels[parent] + 1)
        merges_into.append(merges_into[parent])
        if depth is None or merges_into[number] >= 0:
            continue
        name = paths[number].removeprefix(paths[parent])[:-1]
        if levels[number] <= depth:
            subgraph = OptiGraph(name, kind=topology.graph_kinds[number])
            kept[number], taken[subgraph] = kept[parent].add_subgraph(subgraph), set()
        else:
            merges_into[number] = len(families)
            families.append(kept[parent].add_node(name, kind="aggregate"))
            taken[kept[parent]].add(name)

    sources: list[str | None] = [None] * len(families)
    family = np.array(merges_into)[topology.node_graph]
    index = np.zeros(topology.node_count, dtype=np.int64)
    staying = np.flatnonzero(family < 0)
    for members in _groups(staying, topology.node_graph[staying], topology.node_family[staying]):
        home, block = (
            topology.node_graph[members[0]],
            topology.families[topology.node_family[members[0]]],
        )
        name = _unused(block.name.removeprefix(paths[home]), taken[kept[home]])
        taken[kept[home]].add(name)
        shape = _shape(block, members)
        attributes = {
            key: column[members - block.start].reshape(shape)
            for key, column in block.attributes.items()
        }
        family[members], index[members] = len(families), np.arange(len(members))
        families.append(kept[home].add_nodes(name, shape, kind=block.kind, attributes=attributes))
        sources.append(block.name)
    return _Layout(families, sources, family, index)


def _add_variables(columns: Columns, layout: _Layout) -> list[tuple[Variable, Ints]]:
    problem, nodes = columns.problem, columns.variable_node
    everything = np.arange(problem.variable_count)
    blocks = columns.variable_index.block_numbers(everything)
    added = []
    for members in _groups(everything, layout.family[nodes], blocks):
        family, block = layout.family[nodes[members[0]]], columns.variables[blocks[members[0]]]
        shaped = members.reshape(_shape(block, members))
        variable = layout.families[family].add_variable(
            layout.name_in(family, block),
            problem.lower[shaped],
            problem.upper[shaped],
            problem.start[shaped],
            integer=problem.integer[shaped],
            at=layout.index[nodes[shaped]],
        )
        added.append((variable, members))
    return added


def _add_constraints(
    merged: OptiGraph, columns: Columns, layout: _Layout, space: SymbolSpace, rows: Rows
) -> list[tuple[Any, Ints]]:
    problem, is_link = columns.problem, columns.row_node < 0
    holder = np.empty(problem.row_count, dtype=np.int64)
    holder[~is_link] = layout.family[columns.row_node[~is_link]]
    holder[is_link] = _edge_holders(columns.topology, layout)[columns.row_edge[is_link]]
    everything = np.arange(problem.row_count)
    blocks = columns.row_index.block_numbers(everything)
    groups = _groups(everything, holder, blocks)
    added = []
    for members, own in zip(groups, _split(rows, groups), strict=True):
        family, block = holder[members[0]], columns.constraints[blocks[members[0]]]
        shaped = members.reshape(_shape(block, members))
        body = space.expression(own).reshape(shaped.shape)
        relation = body.between(problem.row_lower[shaped], problem.row_upper[shaped])
        if family < 0:
            added.append((merged.link(block.name, relation), members))
        else:
            name = layout.name_in(family, block)
            added.append((layout.families[family].add_constraint(name, relation), members))
    return added


def _edge_holders(topology: Topology, layout: _Layout) -> Ints:
    """Return the merged node's family for each edge that lies within one, and otherwise -1."""
    if not topology.edge_count:
        return np.zeros(0, dtype=np.int64)
    is_merged = np.array([source is None for source in layout.sources])
    least, greatest = topology.edge_range(np.where(is_merged[layout.family], layout.family, -1))
    return np.where(least == greatest, least, -1)


def _add_objectives(columns: Columns, layout: _Layout, space: SymbolSpace, rows: Rows) -> None:
    nodes, maximised = columns.objective_node, columns.objective_maximised
    groups = _groups(np.arange(len(nodes)), layout.family[nodes], maximised.astype(np.int64))
    for members, own in zip(groups, _split(rows, groups), strict=True):
        family = layout.families[layout.family[nodes[members[0]]]]
        terms = space.expression(own).group_sum(layout.index[nodes[members]], family.size)
        if maximised[members[0]]:
            family.maximize(-terms.reshape(family.shape), name="gain")
        else:
            family.minimize(terms.reshape(family.shape))


def _groups(items: Ints, major: Ints, minor: Ints) -> list[Ints]:
    """Split items by two keys, keeping their order within each group."""
    if not len(items):
        return []
    order = np.lexsort((minor, major))
    changes = (np.diff(major[order]) != 0) | (np.diff(minor[order]) != 0)
    return np.split(items[order], np.flatnonzero(changes) + 1)


def _split(rows: Rows, groups: Sequence[Ints]) -> Iterator[Rows]:
    """Yield the rows of each group. `Rows.take` for each would read all rows every time."""
    ordered = rows.take(join(groups))
    starts = starts_of([len(group) for group in groups])
    terms = [term.select(np.argsort(term.rows, kind="stable")) for term in ordered.terms]
    cuts = [np.searchsorted(term.rows, starts) for term in terms]
    for number, (start, stop) in enumerate(pairwise(starts)):
        own = (
            term.select(np.arange(cut[number], cut[number + 1]))
            for term, cut in zip(terms, cuts, strict=True)
            if cut[number] < cut[number + 1]
        )
        moved = tuple(replace(term, rows=term.rows - start) for term in own)
        yield Rows(ordered.constant[start:stop], ordered.linear[start:stop], moved)


def _shape(block: Block, members: Ints) -> Shape:
    """An array that stays whole keeps its shape, and so the names of its elements."""
    return block.shape if len(members) == block.stop - block.start else (len(members),)


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _moves(reshaped: Columns, added: Sequence[tuple[Any, Ints]]) -> Ints:
    """Return the new position of each old variable or row."""
    positions = np.empty(sum(len(members) for _, members in added), dtype=np.int64)
    for item, members in added:
        positions[members] = reshaped.block_of(item).start + np.arange(len(members))
    return positions
