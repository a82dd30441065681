"""A topology as graph elements, and the hash by which versions find that they share it."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workbench.model.arrays import Ints
from workbench.model.topology import Topology
from workbench.store.attributes import Attribute
from workbench.store.payloads import digest, pack
from workbench.store.schema import Column, ElementTable, RelationshipTable, Table, uids

_EDGE_KIND = "link"
# A `source_id` is text, and these name one by a number. So each is repeated as text, for joins.
_END_IDS = {"from_source_id": "from_bus", "to_source_id": "to_bus"}
_ARRAYS = (
    *("node_graph", "node_variables", "node_constraints", "graph_parent"),
    *("edge_first_link", "edge_graph", "edge_start", "edge_nodes", "edge_links"),
)


def structure_hash(topology: Topology) -> str:
    """A hash of all that `structure_tables` writes.

    The root's name is in neither, so that files of different names share one structure.
    """
    arrays = {name: np.asarray(getattr(topology, name), np.int64) for name in _ARRAYS}
    families = []
    for number, family in enumerate(topology.families):
        texts = {}
        for name, column in family.attributes.items():
            if column.dtype == object:
                texts[name] = column.tolist()
            else:
                arrays[f"{number}.{name}"] = column
        families.append([family.name, family.kind, family.shape, texts])
    header = {
        "families": families,
        "links": [[block.name, block.shape] for block in topology.link_blocks],
        "graphs": [topology.graph_names[1:], topology.graph_kinds],
    }
    return digest(pack(header, arrays).contents.encode())


def attribute_types(topology: Topology) -> dict[str, tuple[str, ...]]:
    """For each node attribute, the types that hold all its values exactly, the best first."""
    columns: dict[str, list[NDArray[Any]]] = {}
    for family in topology.families:
        for name, column in family.attributes.items() if family.stop > family.start else ():
            columns.setdefault(name, []).append(column)
    types = {name: _types(found) for name, found in columns.items()}
    return types | dict.fromkeys(end_ids(types), ("text",))


def end_ids(attributes: Collection[str]) -> dict[str, str]:
    """The attributes that the store adds to these, each with the one that it repeats."""
    return {
        name: end for name, end in _END_IDS.items() if end in attributes and name not in attributes
    }


def structure_tables(
    topology: Topology, structure: int, attributes: Mapping[str, Attribute]
) -> Iterator[Table]:
    """The nodes, edges and graphs of a topology, and the relationships among them."""
    graph_count = len(topology.graph_names)
    graphs: dict[str, Column] = {
        **_keys(structure, graph_count),
        "name": ["", *topology.graph_names[1:]],
        "kind": list(topology.graph_kinds),
        "depth": _depths(topology.graph_parent),
    }
    yield ElementTable("OptiGraph", graphs)
    parents = uids(structure, topology.graph_parent[1:])
    yield RelationshipTable("OptiGraph", "SUBGRAPH_OF", "OptiGraph", graphs["uid"][1:], parents)

    nodes = _keys(structure, topology.node_count) | {
        "name": topology.node_names(),
        "kind": topology.node_kinds(),
        "family": _labels([family.name for family in topology.families], topology.node_family),
        "variables": topology.node_variables,
        "constraints": topology.node_constraints,
    }
    given = topology.attributes()
    for name, column in given.items():
        nodes[attributes[name].property] = _converted(column, attributes[name])
    for name, end in end_ids(given).items():
        if name in attributes:  # A structure of format 1 has none.
            nodes[attributes[name].property] = _as_ids(nodes[attributes[end].property])
    yield ElementTable("OptiNode", nodes)

    edges = _keys(structure, topology.edge_count) | {
        "name": topology.edge_names(),
        "kind": [_EDGE_KIND] * topology.edge_count,
        "family": _labels(list(topology.link_names), topology.edge_family),
        "links": topology.edge_links,
    }
    yield ElementTable("OptiEdge", edges)

    homes = uids(structure, topology.node_graph), uids(structure, topology.edge_graph)
    yield RelationshipTable("OptiNode", "MEMBER_OF", "OptiGraph", nodes["uid"], homes[0])
    yield RelationshipTable("OptiEdge", "MEMBER_OF", "OptiGraph", edges["uid"], homes[1])
    ends = (
        np.repeat(edges["uid"], np.diff(topology.edge_start)),
        uids(structure, topology.edge_nodes),
    )
    yield RelationshipTable("OptiEdge", "CONNECTS", "OptiNode", *ends)


def _as_ids(column: Column) -> Column:
    def text(value: Any) -> str | None:
        if isinstance(value, float):
            return str(int(value)) if value.is_integer() and abs(value) < 1e15 else None
        return value if isinstance(value, str) else str(int(value))

    values = column.tolist() if isinstance(column, np.ndarray) else column
    # Each bus is the end of several branches.
    texts = {value: None if value is None else text(value) for value in set(values)}
    return list(map(texts.__getitem__, values))


def _keys(structure: int, count: int) -> dict[str, Column]:
    return {
        "uid": uids(structure, count),
        "structure": np.full(count, structure),
        "position": np.arange(count),
    }


def _labels(names: list[str], numbers: Ints) -> Column:
    return np.array(names, object)[numbers]


def _depths(parents: Ints) -> list[int]:
    depths = [0]
    for parent in parents[1:].tolist():
        depths.append(depths[parent] + 1)
    return depths


def _types(columns: list[NDArray[Any]]) -> tuple[str, ...]:
    kinds = {column.dtype.kind for column in columns}
    if "O" in kinds:
        return ("text",)
    if kinds == {"b"}:
        return ("boolean",)
    numbers = np.concatenate(columns).astype(np.float64)
    numbers = numbers[~np.isnan(numbers)]
    is_exact = bool((np.abs(numbers) < 2**53).all() and (numbers == np.floor(numbers)).all())
    best, other = ("float", "integer") if "f" in kinds else ("integer", "float")
    return (best, other) if is_exact else (best,)


def _converted(column: NDArray[Any], attribute: Attribute) -> Column:
    if column.dtype.kind == {"integer": "i", "boolean": "b"}.get(attribute.type):
        return column
    convert = {"integer": int, "float": float, "boolean": bool}.get(
        attribute.type, attribute.convert
    )
    if attribute.type == "text" and set(map(type, column.tolist())) <= {str, int}:
        return list(map(str, column.tolist()))
    if column.dtype.kind == "f" and attribute.type == "integer":
        is_given = ~np.isnan(column)
        whole = np.full(len(column), None)
        whole[is_given] = column[is_given].astype(np.int64)
        return list(whole)
    return [
        None if value is None or value != value else convert(value) for value in column.tolist()
    ]
