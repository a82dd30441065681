"""Flattening an OptiGraph into columns."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Floats, Ints, frozen, join, ranges, starts_of
from workbench.model.collector import collector_paused
from workbench.model.columns import Columns, objective_sign
from workbench.model.errors import ModelError
from workbench.model.hyperedges import lowest_common_graphs, nodes_of_links, number_edges
from workbench.model.lowering import lower
from workbench.model.pieces import Operand
from workbench.model.problem import Problem
from workbench.model.rows import Rows
from workbench.model.symbols import Variable
from workbench.model.topology import Block, BlockIndex, FamilyBlock, Topology

if TYPE_CHECKING:
    from workbench.model.constraints import Constraint, Objective
    from workbench.model.family import NodeFamily
    from workbench.model.graph import OptiGraph

# How far an interior-point method moves a start off a bound.
_PUSH = 1e-2


@collector_paused()
def assemble(root: OptiGraph) -> Columns:
    """The columns of a self-contained graph."""
    graphs = list(root._walk())
    graph_numbers = {graph: number for number, (_, graph) in enumerate(graphs)}
    symbols = list(root._named_symbols())
    families = _family_blocks(graphs)
    variables = _blocks([named for named in symbols if named[1].is_variable])
    parameters = _blocks([named for named in symbols if not named[1].is_variable])
    constraints = _blocks(root._named_constraints())
    blocks: dict[Any, Block] = {**variables, **parameters, **constraints, **families}
    for group in (families, variables, parameters, constraints):
        _check_distinct(list(group.values()))

    parameter_values = join([parameter._values for parameter in parameters], np.float64)
    variable_node = _placed(
        [v._nodes for v in variables], [families[v.family].start for v in variables]
    )
    holders = [block for family, block in families.items() for _ in family._objectives]
    objectives = [objective for family in families for objective in family._objectives.values()]
    sizes = np.array([block.stop - block.start for block in holders], np.int64)
    objective_node = ranges(np.array([block.start for block in holders], np.int64), sizes)
    is_maximised = np.repeat(np.array([o.sense < 0 for o in objectives], bool), sizes)
    contents = _Contents(list(variables), list(constraints), objectives, blocks)
    problem = contents.problem(
        *contents.rows(len(variable_node), parameter_values, is_maximised), is_maximised
    )
    within = [constraint for constraint in constraints if constraint._nodes is not None]
    own_node = _placed([c._nodes for c in within], [blocks[c._owner].start for c in within])
    topology, link_edge = _topology(
        graphs,
        graph_numbers,
        families,
        {c: block for c, block in constraints.items() if c._nodes is None},
        problem.constraints.pattern()[len(own_node) :],
        variable_node,
        own_node,
    )
    columns = Columns(
        root,
        topology,
        problem,
        tuple(variables.values()),
        tuple(constraints.values()),
        tuple(parameters.values()),
        parameter_values,
        variable_node,
        join([own_node, np.full(len(link_edge), -1)]),
        join([np.full(len(own_node), -1), link_edge]),
        objective_node,
        is_maximised,
        blocks,
        graph_numbers,
    )
    _check_defined(columns)
    return columns


def refreshed(last: Columns) -> Columns:
    """The columns of a graph of which only numbers have changed since `last` was taken."""
    items: list[Any] = list(last.blocks)
    ends = starts_of([len(last.variables), len(last.parameters), len(last.constraints)]).tolist()
    variables, parameters, constraints, families = (
        items[start:stop] for start, stop in zip(ends, [*ends[1:], None], strict=True)
    )
    objectives = [objective for family in families for objective in family._objectives.values()]
    contents = _Contents(variables, constraints, objectives, last.blocks)
    values = join([parameter._values for parameter in parameters], np.float64)
    rows = last.problem.constraints, last.problem.objective
    are_rows_stale = values.tobytes() != last.parameter_values.tobytes()
    if are_rows_stale:
        rows = contents.rows(len(last.variable_node), values, last.objective_maximised)
    problem = contents.problem(*rows, last.objective_maximised)
    columns = replace(last, problem=problem, parameter_values=values)
    if are_rows_stale:
        _check_defined(columns)
    return columns


class _Contents(NamedTuple):
    """What a model holds, in the order of its columns."""

    variables: Sequence[Variable]
    constraints: Sequence[Constraint]
    objectives: Sequence[Objective]
    blocks: Mapping[Any, Block]

    def rows(self, variable_count: int, values: Floats, is_maximised: Bools) -> tuple[Rows, Rows]:
        """The constraints and the objective, at these values of the parameters."""

        def lowered(bodies: Sequence[Operand]) -> Rows:
            return lower(bodies, lambda symbol: blocks[symbol].start, variable_count, values)

        blocks = self.blocks
        terms = lowered([objective.body for objective in self.objectives])
        if is_maximised.any():
            terms = terms.scaled(np.where(is_maximised, -1.0, 1.0))
        return lowered([constraint._body for constraint in self.constraints]), terms

    def problem(self, rows: Rows, terms: Rows, is_maximised: Bools) -> Problem:
        """The problem of these rows, with the present bounds and start."""
        low, high, start = _bounds_and_start(self.variables)
        for tie in (tie for objective in self.objectives for tie in objective.ties):
            copy, own = (self.blocks[p.sources[0]].start + p.indices[0] for p in tie._body.pieces)
            # A copy has no bounds that a solver would push it off, as it does the original.
            room = np.clip((high[own] - low[own]) * _PUSH, 0.0, _PUSH)
            start[copy] = np.clip(start[own], low[own] + room, high[own] - room)
        return Problem(
            low,
            high,
            frozen(start),
            frozen(join([variable._integer for variable in self.variables], bool)),
            rows,
            frozen(join([constraint._bounds[0] for constraint in self.constraints], np.float64)),
            frozen(join([constraint._bounds[1] for constraint in self.constraints], np.float64)),
            terms,
            objective_sign(is_maximised),
        )


def _blocks(named: Iterable[tuple[str, Any]]) -> dict[Any, Block]:
    blocks, start = {}, 0
    for name, item in named:
        shape = item.shape
        stop = start + (math.prod(shape) if shape else 1)
        blocks[item] = Block(name, shape, start, stop)
        start = stop
    return blocks


def _family_blocks(graphs: Sequence[tuple[str, OptiGraph]]) -> dict[NodeFamily, FamilyBlock]:
    blocks, start = {}, 0
    for path, graph in graphs:
        for name, family in graph._families.items():
            stop = start + family.size
            facts = family.kind, family._attributes
            blocks[family] = FamilyBlock(path + name, family.shape, start, stop, *facts)
            start = stop
    return blocks


def _placed(arrays: Sequence[Ints], first_nodes: Sequence[int]) -> Ints:
    """Positions within families, each array with its family's first node, as node positions."""
    offsets: Ints = np.repeat(np.array(first_nodes, np.int64), list(map(len, arrays)))
    offsets += join(arrays)
    return offsets


def _bounds_and_start(variables: Sequence[Variable]) -> tuple[Floats, Floats, Floats]:
    fixed = join([variable._fixed for variable in variables], np.float64)
    is_free = np.isnan(fixed)
    low = np.where(is_free, join([v._lower for v in variables], np.float64), fixed)
    high = np.where(is_free, join([v._upper for v in variables], np.float64), fixed)
    start = np.clip(join([v._start for v in variables], np.float64), low, high)
    return frozen(low), frozen(high), start


def _topology(
    graphs: Sequence[tuple[str, OptiGraph]],
    numbers: Mapping[OptiGraph, int],
    families: Mapping[NodeFamily, FamilyBlock],
    links: Mapping[Constraint, Block],
    link_pattern: sparse.csr_array,
    variable_node: Ints,
    own_row_node: Ints,
) -> tuple[Topology, Ints]:
    """The topology, and the edge of each link."""
    parent = np.array([-1] + [numbers[g._parent] for _, g in graphs[1:] if g._parent], np.int64)
    stop = np.arange(1, len(graphs) + 1)
    for number in range(len(graphs) - 1, 0, -1):
        stop[parent[number]] = max(stop[parent[number]], stop[number])
    node_family = np.repeat(np.arange(len(families)), [family.size for family in families])
    node_graph = np.array([numbers[family.graph] for family in families], np.int64)[node_family]
    for family, block in families.items():
        if family._home_index is not None:
            node_graph[block.span] = np.array([numbers[g] for g in family._homes])[
                family._home_index
            ]
    node_count = len(node_graph)

    link_counts = np.array([block.stop - block.start for block in links.values()], np.int64)
    if link_counts.any() and not node_count:
        raise ModelError("The graph has links but no nodes. Add the nodes that they should link.")
    first_nodes = starts_of([sum(f.size for f in g._families.values()) for _, g in graphs])
    fallback = first_nodes[np.array([numbers[link._owner._graph()] for link in links], np.int64)]
    fallback = np.repeat(np.minimum(fallback, node_count - 1), link_counts)
    link_nodes = nodes_of_links(link_pattern, variable_node, node_count, fallback)
    link_edge, first_link = number_edges(link_nodes)
    edges = link_nodes[first_link]
    edge_start, edge_nodes = edges.indptr.astype(np.int64), edges.indices.astype(np.int64)
    link_blocks = _blocks((block.name, link) for link, block in links.items())
    topology = Topology(
        families=tuple(families.values()),
        node_family=node_family,
        node_graph=node_graph,
        node_variables=np.bincount(variable_node, minlength=node_count),
        node_constraints=np.bincount(own_row_node, minlength=node_count),
        link_blocks=tuple(link_blocks.values()),
        edge_first_link=first_link,
        edge_family=np.repeat(np.arange(len(links)), link_counts)[first_link],
        edge_graph=lowest_common_graphs(node_graph[edge_nodes], edge_start, parent, stop),
        edge_start=edge_start,
        edge_nodes=edge_nodes,
        edge_links=np.bincount(link_edge),
        graph_names=tuple(path[:-1] or graph.name for path, graph in graphs),
        graph_kinds=tuple(graph.kind for _, graph in graphs),
        graph_parent=parent,
        graph_stop=stop,
    )
    return topology, link_edge


def _check_distinct(blocks: Sequence[Block]) -> None:
    """Names may hold any character, so `a/b` or `a[0]` can collide with one that we compose."""
    names = [block.name for block in blocks]
    clashes = [Counter(names).most_common(1)[0][0]] if len(set(names)) < len(names) else []
    arrays = BlockIndex([block for block in blocks if block.shape])
    if arrays.blocks:
        clashes += [b.name for b in blocks if not b.shape and arrays.position(b.name) is not None]
    if clashes:
        raise ModelError(f"Two things in the model are both named {clashes[0]!r}. Rename one.")


def _check_defined(columns: Columns) -> None:
    """Folding parameters can give numbers that no single input was: 1/p, log(p)."""
    for rows in (columns.problem.constraints, columns.problem.objective):
        is_bad = ~np.isfinite(rows.constant + rows.linear @ np.zeros(rows.linear.shape[1]))
        if is_bad.any():
            row = np.flatnonzero(is_bad)[:1]
            if rows is columns.problem.objective:
                (node,) = columns.topology.node_names(columns.objective_node[row])
                place = f"The objective of {node}"
            else:
                place = f"Constraint {columns.row_names(row)[0]}"
            raise ModelError(
                f"{place} is undefined at the present values of its parameters. "
                "Look for a division by zero or the logarithm or root of a negative number."
            )
