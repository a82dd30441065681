"""Choosing stored nodes, by name or by property, and turning them into tables."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from workbench.model.errors import InputError
from workbench.store import Attribute

from .hypergraph import node_positions

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import NDArray

    from workbench.model.arrays import Ints

    from .reader import Reader

# One name or several, positions, or a table of nodes that a query gave.
Nodes: TypeAlias = "str | int | Iterable[str | int] | pd.DataFrame"

FIXED_PROPERTIES = {
    "kind": Attribute("kind", "text"),
    "family": Attribute("family", "text"),
    "variables": Attribute("variables", "integer"),
    "constraints": Attribute("constraints", "integer"),
}
_COLUMN_TYPES: dict[str, Any] = {
    "text": "str",
    "integer": "Int64",
    "float": "float64",
    "boolean": "boolean",
}


def resolve(reader: Reader, nodes: Nodes) -> Ints:
    """Return the distinct positions of some nodes, in order."""
    given: Any = nodes
    if hasattr(given, "columns"):
        if "name" not in given.columns:
            raise InputError("A table of nodes needs a `name` column.")
        given = given["name"]
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if all(isinstance(item, str) for item in items):
        return np.unique(reader.find([str(item) for item in items]))
    return node_positions(items, reader.version.nodes)


def find_attribute(attributes: Mapping[str, Attribute], name: str) -> Attribute:
    """Return a node attribute or a fixed property, or say which there are."""
    known = {**FIXED_PROPERTIES, **attributes}
    if name not in known:
        raise InputError(f"Nodes have no attribute {name!r}. Choose from {', '.join(known)}.")
    return known[name]


def all_values(reader: Reader, name: str) -> NDArray[Any]:
    """Return an attribute of every node; "subgraph" gives the path of its own graph."""
    if name == "subgraph" and name not in reader.attributes:
        paths = np.array([graph["name"] for graph in reader.run("groups.subgraphs")], dtype=object)
        return paths[reader.column("groups.node_owners")]
    attribute = find_attribute(reader.attributes, name)
    return reader.values(attribute.property, np.arange(reader.version.nodes))


def matching(reader: Reader, attribute: Attribute, wanted: object) -> Ints:
    """Return the nodes whose attribute is a value, is one of several, or lies in a closed slice."""
    if isinstance(wanted, slice):
        if attribute.type not in ("integer", "float") or wanted.step is not None:
            raise InputError(
                f"{attribute.property} holds {attribute.type} values. A range needs a numeric "
                "attribute, and takes no step; list the values instead."
            )
        low = -math.inf if wanted.start is None else float(attribute.convert(wanted.start))
        high = math.inf if wanted.stop is None else float(attribute.convert(wanted.stop))
        return reader.positions("nodes.in_range", property=attribute.property, low=low, high=high)
    listed = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    values = [attribute.convert(value) for value in listed]
    if attribute.type == "integer":
        values = [int(value) for value in values if float(value).is_integer()]
    if not values:
        return np.zeros(0, dtype=np.int64)
    return reader.positions("nodes.with_value", property=attribute.property, values=values)


def subgraph_members(reader: Reader, name: str) -> Ints:
    """Return the nodes in or below the subgraph with this path, or this unambiguous tail of one."""
    paths = [graph["name"] for graph in reader.run("groups.subgraphs")[1:]]
    found = [name] if name in paths else [path for path in paths if path.endswith(f"/{name}")]
    if len(found) > 1:
        raise InputError(f"{name!r} could be {found[0]!r} or {found[1]!r}. Give more of its path.")
    if not found:
        raise InputError(
            f"{reader.version.model} has no subgraph {name!r}. "
            "`workbench query MODEL subgraphs` lists them."
        )
    return reader.positions("groups.members", name=found[0], below=f"{found[0]}/")


def node_table(
    reader: Reader, positions: Ints, attributes: Container[str], **leading: Any
) -> pd.DataFrame:
    """Describe nodes, with those `attributes` that exist. `leading` columns follow the name."""
    import pandas as pd

    wanted = {name: held for name, held in reader.attributes.items() if name in attributes}
    found = reader.describe("nodes", positions, [held.property for held in wanted.values()])
    values = {name: found.pop(held.property) for name, held in wanted.items()}
    table = _table(found, leading)
    for name, attribute in wanted.items():
        column = f"attribute_{name}" if name in table else name
        table[column] = pd.array(values[name], dtype=_COLUMN_TYPES[attribute.type])
    return table


def edge_table(reader: Reader, positions: Ints, **leading: Any) -> pd.DataFrame:
    """Describe edges. The `leading` columns come straight after the name."""
    return _table(reader.describe("edges", positions), leading)


def _table(found: dict[str, NDArray[Any]], leading: Mapping[str, Any]) -> pd.DataFrame:
    import pandas as pd

    table = pd.DataFrame({"name": found.pop("name"), **leading, **found})
    return table.astype({"name": "str", "kind": "str", "family": "str"})
