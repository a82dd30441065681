"""GEXF and GraphML files."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from workbench.files import replacing
from workbench.model.errors import InputError
from workbench.queries import Partition
from workbench.reports.subject import Shown, Subject

GRAPH_FORMATS = ("gexf", "graphml")

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# NetworkX's GEXF writer takes these keys for instructions.
_RESERVED = ("id", "label", "pid", "start", "end", "spells", "viz", "parents", "slices")


def write_graph(
    model: Shown, path: str | os.PathLike[str], *, partition: Partition | None = None
) -> None:
    """Write the graph as `.gexf` or `.graphml`, with attributes, parts and results on its nodes.

    These formats have no hyperedges, so an edge of more than two nodes becomes a vertex whose
    `element` is "edge", joined to each of them.

    Parameters
    ----------
    model : OptiGraph, StoredModel or Result
    path : str or Path
    partition : Partition, optional

    Raises
    ------
    InputError
        If the path has another suffix.
    """
    import networkx as nx

    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in GRAPH_FORMATS:
        raise InputError(f"Cannot write a graph as {path}.\nEnd it in .gexf or .graphml.")
    subject = Subject.of(model, partition)
    topology = subject.columns.topology
    graph = nx.Graph()
    graph.add_nodes_from(enumerate(_node_records(subject)))
    starts, members = topology.edge_start.tolist(), topology.edge_nodes.tolist()
    for edge, (name, links) in enumerate(
        zip(topology.edge_names(), topology.edge_links.tolist(), strict=True)
    ):
        nodes = members[starts[edge] : starts[edge + 1]]
        if len(nodes) == 2:
            graph.add_edge(*nodes, label=_text(name), weight=float(links))
        elif len(nodes) > 2:
            graph.add_node(hub := topology.node_count + edge, label=_text(name), element="edge")
            graph.add_edges_from(((hub, node) for node in nodes), weight=float(links))
    with replacing(path) as draft:
        (nx.write_gexf if suffix == "gexf" else nx.write_graphml)(graph, draft)


def _text(value: object) -> str:
    return _NOT_XML.sub("\ufffd", str(value))


def _node_records(subject: Subject) -> list[dict[str, Any]]:
    import pandas as pd

    topology = subject.columns.topology
    table: dict[str, Any] = {
        "label": topology.node_names(),
        "element": ["node"] * topology.node_count,
        "kind": topology.node_kinds(),
        "subgraph": np.array(topology.graph_names, object)[topology.node_graph],
        "variables": topology.node_variables,
        "constraints": topology.node_constraints,
    }
    if subject.partition is not None:
        table["part"] = subject.partition.assignment
    for name, values in (*topology.attributes().items(), *subject.figures.items()):
        table[f"{name}_" if name in table or name in _RESERVED else _text(name)] = values
    records: list[dict[str, Any]] = [{} for _ in range(topology.node_count)]
    for name, values in table.items():
        # An attribute has one type in these formats, so a mixed one becomes text.
        known = pd.Series(values).dropna().infer_objects()
        typed = known.tolist() if known.dtype.kind in "bif" else map(_text, known.tolist())
        for node, value in zip(known.index, typed, strict=True):
            records[node][name] = value
    return records
