"""Regrouping a graph by a partition, and the map from a reshaped graph back to its original."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.records import FamilyRecord, from_records, to_records

from .partitioning.methods import check_fits
from .stored import StoredModel

if TYPE_CHECKING:
    from workbench.model.arrays import Ints
    from workbench.model.columns import Columns
    from workbench.model.result import Result
    from workbench.model.topology import Block

    from .partitioning.partition import Partition


@dataclass(frozen=True, eq=False, repr=False)
class GraphMap:
    """Where each node, variable and row of an original graph went, by position."""

    original: Columns
    reshaped: Columns
    nodes: Ints
    variables: Ints
    rows: Ints

    def restore(self, result: Result) -> Result:
        """Return a result of the reshaped graph as one of the original, with values and duals.

        Parameters
        ----------
        result : Result
            A result of the reshaped graph.

        Returns
        -------
        Result
            The same solution, on the original graph.
        """
        for given, expected in (
            (result.columns.variables, self.reshaped.variables),
            (result.columns.constraints, self.reshaped.constraints),
        ):
            if _layout(given) != _layout(expected):
                raise InputError(
                    "This result is not one of the graph that came with this map, or that graph "
                    "has gained variables or constraints since. Solve it as it came."
                )
        return replace(
            result,
            columns=self.original,
            primal=result.primal[self.variables],
            duals=result.duals[self.rows],
            bound_duals=result.bound_duals[self.variables],
        )

    def __repr__(self) -> str:
        before, after = self.original.topology.node_count, self.reshaped.topology.node_count
        return f"<GraphMap from {before:,} nodes to {after:,}>"


def _layout(blocks: Sequence[Block]) -> list[tuple[str, int]]:
    return [(block.name, block.stop) for block in blocks]


def in_memory(model: OptiGraph | StoredModel) -> OptiGraph:
    """Return a graph as it is, or load a stored one."""
    if not isinstance(model, OptiGraph | StoredModel):
        raise InputError(f"Expected an OptiGraph or a stored model, not {type(model).__name__}.")
    return model.load() if isinstance(model, StoredModel) else model


def flat_metadata(graph: OptiGraph) -> dict[str, Any]:
    """Return the metadata for a graph that has lost the layout which its reader gave it.

    It no longer claims a domain, whose tables would look for that layout. Solvers keep their hints.
    """
    metadata = {key: value for key, value in graph.metadata.items() if key != "domain"}
    hints: dict[str, Any] = {}
    for member in (graph, *graph.subgraphs(recursive=True)):
        hints |= member.metadata.get("solver_hints", {})
    return metadata | ({"solver_hints": hints} if hints else {})


def make_subgraphs(
    model: OptiGraph | StoredModel, partition: Partition
) -> tuple[OptiGraph, GraphMap]:
    """Return a copy of a graph whose subgraphs are the parts, and the map back.

    A recursive partition gives nested subgraphs. Earlier subgraphs are dissolved, but all nodes,
    variables, parameters and constraints keep their names and positions.

    Parameters
    ----------
    model : OptiGraph or StoredModel
        The graph.
    partition : Partition
        A partition of its nodes.

    Returns
    -------
    tuple of OptiGraph and GraphMap
        The new graph, and where everything went.
    """
    graph = in_memory(model)
    columns = graph.columns()
    check_fits(partition, columns.topology.node_count)
    records = to_records(graph)
    top = records[0].header["graphs"][0]
    if any(record.header["graph"] for record in records[1:]):
        top = top | {"metadata": flat_metadata(graph)}
    paths = ["", *(f"{path}/" for path in columns.topology.graph_names[1:])]
    hoisted = [_hoisted(record, paths[record.header["graph"]]) for record in records[1:]]
    regrouped = from_records([replace(records[0], header={"graphs": [top]}), *hoisted])
    routes = [name.split("/") for name in partition.part_names]
    _group(regrouped, routes, partition.assignment, np.flatnonzero(partition.assignment >= 0))
    counts = (len(partition.assignment), columns.problem.variable_count, columns.problem.row_count)
    return regrouped, GraphMap(columns, regrouped.columns(), *map(np.arange, counts))


def _hoisted(record: FamilyRecord, path: str) -> FamilyRecord:
    """Move a record to the top graph, with its old path as a part of its name."""
    header: dict[str, Any] = record.header | {"graph": 0}
    if record.kind == "nodes":
        header["family"] = header["family"] | {
            "name": record.name,
            "homes": [0],
            "home_index": None,
        }
    elif record.kind == "links":
        header["link"] = header["link"] | {"name": record.name}
    elif record.kind == "table":
        header["table"] = record.name
    else:
        header["symbols"] = [entry | {"name": path + entry["name"]} for entry in header["symbols"]]
    return replace(record, header=header)


def _group(top: OptiGraph, routes: Sequence[Sequence[str]], assignment: Ints, nodes: Ints) -> None:
    """Move each node down the route of subgraph names that its part has."""
    families = top.families()
    sizes = np.array([family.size for family in families], dtype=np.int64)
    stops = np.cumsum(sizes)
    waiting = [(top, nodes, 0)]
    while waiting:
        graph, members, depth = waiting.pop()
        numbers: dict[str, int] = {}
        step = np.full(len(routes), -1)
        for part in np.unique(assignment[members]):
            if depth < len(routes[part]):
                step[part] = numbers.setdefault(routes[part][depth], len(numbers))
        if not numbers:
            continue
        labels = np.full(len(assignment), -1)
        labels[members] = step[assignment[members]]
        by_family = {
            families[i]: labels[stops[i] - sizes[i] : stops[i]].reshape(families[i].shape)
            for i in np.unique(np.searchsorted(stops, members, side="right"))
        }
        for number, made in enumerate(graph.group_nodes(list(numbers), by_family, kind="part")):
            waiting.append((made, members[labels[members] == number], depth + 1))
