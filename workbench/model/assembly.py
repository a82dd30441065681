"""Flattening an OptiGraph into columns."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints, frozen, join, starts_of
from workbench.model.columns import Columns, objective_sign
from workbench.model.errors import ModelError
from workbench.model.hyperedges import lowest_common_graphs, nodes_of_links, number_edges
from workbench.model.lowering import lower
from workbench.model.pieces import Operand
from workbench.model.problem import Problem
from workbench.model.rows import Rows
from workbench.model.symbols import Parameter, Variable
from workbench.model.topology import Block, BlockIndex, FamilyBlock, Topology

if TYPE_CHECKING:
    from workbench.model.constraints import Constraint
    from workbench.model.family import NodeFamily
    from workbench.model.graph import OptiGraph


def assemble(root: OptiGraph) -> Columns:
    """The columns of a self-contained graph."""
    graphs = list(root._walk())
    graph_numbers = {graph: number for number, (_, graph) in enumerate(graphs)}
    symbols = list(root._named_symbols())
    families = _family_blocks(graphs)
    variables = _blocks((n, s) for n, s in symbols if isinstance(s, Variable))
    parameters = _blocks((n, s) for n, s in symbols if isinstance(s, Parameter))
    constraints = _blocks(root._named_constraints())
    blocks: dict[object, Block] = {**variables, **parameters, **constraints}
    blocks.update(families.items())
    for group in (families, variables, parameters, constraints):
        _check_distinct(list(group.values()))

    parameter_values = join([parameter._values for parameter in parameters], np.float64)
    variable_node = _placed([(v._nodes, families[v.family].start) for v in variables])
    objectives = [(f, objective) for f in families for objective in f._objectives.values()]
    objective_node = _placed([(np.arange(f.size), families[f].start) for f, _ in objectives])
    senses = np.repeat([float(o.sense) for _, o in objectives], [f.size for f, _ in objectives])

    def rows_of(bodies: Sequence[Operand]) -> Rows:
        return lower(bodies, lambda s: blocks[s].start, len(variable_node), parameter_values)

    low, high, start = _bounds_and_start(list(variables))
    problem = Problem(
        low,
        high,
        start,
        frozen(join([variable._integer for variable in variables], bool)),
        rows_of([constraint._body for constraint in constraints]),
        frozen(join([constraint._bounds[0] for constraint in constraints], np.float64)),
        frozen(join([constraint._bounds[1] for constraint in constraints], np.float64)),
        rows_of([objective.body for _, objective in objectives]).scaled(senses),
        objective_sign(senses < 0),
    )
    own_node = _placed(
        [(c._nodes, blocks[c._owner].start) for c in constraints if c._nodes is not None]
    )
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
        senses < 0,
        blocks,
        graph_numbers,
    )
    _check_defined(columns)
    return columns


def _blocks(named: Iterable[tuple[str, Any]]) -> dict[Any, Block]:
    blocks, start = {}, 0
    for name, item in named:
        stop = start + math.prod(item.shape)
        blocks[item] = Block(name, item.shape, start, stop)
        start = stop
    return blocks


def _family_blocks(graphs: Sequence[tuple[str, OptiGraph]]) -> dict[NodeFamily, FamilyBlock]:
    blocks = _blocks((path + f.name, f) for path, g in graphs for f in g._families.values())
    return {
        family: FamilyBlock(b.name, b.shape, b.start, b.stop, family.kind, family._attributes)
        for family, b in blocks.items()
    }


def _placed(arrays: Sequence[tuple[Ints, int]]) -> Ints:
    """Positions within families, each array with its family's first node, as node positions."""
    offsets = np.repeat([offset for _, offset in arrays], [len(array) for array, _ in arrays])
    nodes: Ints = join([array for array, _ in arrays]) + offsets.astype(np.int64)
    return nodes


def _bounds_and_start(variables: Sequence[Variable]) -> tuple[Floats, Floats, Floats]:
    fixed = join([variable._fixed for variable in variables], np.float64)
    is_free = np.isnan(fixed)
    low = np.where(is_free, join([v._lower for v in variables], np.float64), fixed)
    high = np.where(is_free, join([v._upper for v in variables], np.float64), fixed)
    start = np.clip(join([v._start for v in variables], np.float64), low, high)
    return frozen(low), frozen(high), frozen(start)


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
    clashes = [name for name, count in Counter(b.name for b in blocks).items() if count > 1]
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
