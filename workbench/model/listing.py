"""What a graph shows of itself: tables of its elements, and nodes and edges as algebra."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.algebra import bounded
from workbench.model.arrays import Ints
from workbench.model.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from workbench.model.columns import Columns
    from workbench.model.graph import OptiGraph

_MOST_LINES = 50


@dataclass(frozen=True, repr=False)
class Element:
    """A node or an edge as algebra, with the numbers that the model had when it was asked for."""

    name: str
    title: str
    lines: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n  ".join([self.title, *self.lines])


def node_element(columns: Columns, node: int) -> Element:
    """The objective terms, constraints and bounds of a node."""
    problem = columns.problem
    name = columns.topology.node_names(np.array([node]))[0]
    lines = columns.objective_algebra(np.flatnonzero(columns.objective_node == node))
    lines += _rows(columns, np.flatnonzero(columns.row_node == node))
    variables = np.flatnonzero(columns.variable_node == node)
    shown = variables[:_MOST_LINES]
    for j, label in zip(shown, columns.variable_names(shown), strict=True):
        suffix = ", integer" if problem.integer[j] else ""
        lines.append(bounded(label, problem.lower[j], problem.upper[j]) + suffix)
    return Element(name, f"OptiNode {name}", (*lines, *_more(variables, "variables")))


def edge_element(columns: Columns, edge: int) -> Element:
    """The linking constraints of an edge."""
    topology = columns.topology
    name = topology.edge_names(np.array([edge]))[0]
    nodes = topology.edge_nodes[topology.edge_start[edge] : topology.edge_start[edge + 1]]
    joined = ", ".join(topology.node_names(nodes[:_MOST_LINES]) + _more(nodes, "nodes"))
    lines = _rows(columns, np.flatnonzero(columns.row_edge == edge))
    return Element(name, f"OptiEdge {name} on {joined}", tuple(lines))


def edge_named(columns: Columns, name: str) -> Element:
    """The edge that holds the link with this name."""
    row = columns.row_index.position(name)
    if row is None or columns.row_edge[row] < 0:
        raise InputError(
            f"There is no link named {name!r}. graph.links(recursive=True) lists them."
        )
    return edge_element(columns, int(columns.row_edge[row]))


def _rows(columns: Columns, rows: Ints) -> list[str]:
    shown = rows[:_MOST_LINES]
    pairs = zip(columns.row_names(shown), columns.row_algebra(shown), strict=True)
    return [f"{name}: {text}" for name, text in pairs] + _more(rows, "rows")


def _more(items: Ints, what: str) -> list[str]:
    return [f"... {len(items) - _MOST_LINES:,} more {what}"] if len(items) > _MOST_LINES else []


def _members(graph: OptiGraph, recursive: bool) -> tuple[Columns, Ints, Ints]:
    """The root's columns, and the graph's nodes and edges in them."""
    columns = graph.root.columns()
    topology, number = columns.topology, columns.graph_numbers[graph]
    nodes = np.flatnonzero(topology.within_graph(topology.node_graph, number, recursive))
    edges = np.flatnonzero(topology.within_graph(topology.edge_graph, number, recursive))
    return columns, nodes, edges


def labels(names: Any, positions: Ints) -> Any:
    """`names[positions]`, as a column for a table."""
    return np.array(names, dtype=object)[positions]


def list_nodes(graph: OptiGraph, recursive: bool) -> pd.DataFrame:
    """The table of `OptiGraph.nodes`."""
    import pandas as pd

    columns, nodes, _ = _members(graph, recursive)
    topology = columns.topology
    table = {
        "name": topology.node_names(nodes),
        "family": labels([f.name for f in topology.families], topology.node_family[nodes]),
        "kind": labels([f.kind for f in topology.families], topology.node_family[nodes]),
        "graph": labels(topology.graph_names, topology.node_graph[nodes]),
        "variables": topology.node_variables[nodes],
        "constraints": topology.node_constraints[nodes],
    }
    for name, column in topology.attributes().items():
        table[f"attribute_{name}" if name in table else name] = column[nodes]
    return pd.DataFrame(table, index=nodes)


def list_edges(graph: OptiGraph, recursive: bool) -> pd.DataFrame:
    """The table of `OptiGraph.edges`."""
    import pandas as pd

    columns, _, edges = _members(graph, recursive)
    topology = columns.topology
    members, starts = topology.node_names(topology.edge_nodes), topology.edge_start.tolist()
    table = {
        "name": topology.edge_names(edges),
        "family": labels(topology.link_names, topology.edge_family[edges]),
        "graph": labels(topology.graph_names, topology.edge_graph[edges]),
        "links": topology.edge_links[edges],
        "nodes": [tuple(members[starts[edge] : starts[edge + 1]]) for edge in edges.tolist()],
    }
    return pd.DataFrame(table, index=edges)


def list_links(graph: OptiGraph, recursive: bool) -> pd.DataFrame:
    """The table of `OptiGraph.links`."""
    import pandas as pd

    columns, _, edges = _members(graph, recursive)
    rows = np.flatnonzero(np.isin(columns.row_edge, edges))
    topology, edge = columns.topology, columns.row_edge[rows]
    table = {
        "name": columns.row_names(rows),
        "edge": topology.edge_names(edge),
        "graph": labels(topology.graph_names, topology.edge_graph[edge]),
        "lower": columns.problem.row_lower[rows] - columns.problem.constraints.constant[rows],
        "upper": columns.problem.row_upper[rows] - columns.problem.constraints.constant[rows],
    }
    return pd.DataFrame(table, index=rows)


def describe_graph(graph: OptiGraph) -> str:
    """The name and the counts of a graph, with all that lies below it."""
    columns, nodes, edges = _members(graph, recursive=True)
    topology = columns.topology
    number = columns.graph_numbers[graph]
    counts = {
        "node": len(nodes),
        "edge": len(edges),
        "subgraph": topology.graph_stop[number] - number - 1,
        "variable": topology.node_variables[nodes].sum(),
        "node constraint": topology.node_constraints[nodes].sum(),
        "link": topology.edge_links[edges].sum(),
    }
    listed = ", ".join(f"{n:,} {what}{'' if n == 1 else 's'}" for what, n in counts.items())
    return f"OptiGraph {graph.name!r}: {listed}"
