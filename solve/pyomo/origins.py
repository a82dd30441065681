"""The table that says where each element of a Pyomo model went. It is stored with the graph."""

from __future__ import annotations

from typing import Any

import numpy as np

from workbench.model.arrays import Ints, join
from workbench.model.graph import OptiGraph

from .inventory import Group, Paths

TABLE = "pyomo"


class Origins:
    """Collects a row for each element: its `kind`, its Pyomo `component` and `index`, and the
    `name` of its array in the graph with its flat `position` there.
    """

    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        self._texts: dict[str, list[Any]] = {"kind": [], "component": [], "index": [], "name": []}
        self._positions: list[Ints] = []

    def add(self, kind: str, name: str, group: Group, members: Ints | None = None) -> None:
        """Note that the given members of a group, or all, fill the array `name` in order."""
        names = np.array([self._paths.of_component(each)[0] for each in group.components], object)
        components, indices = np.repeat(names, group.counts), group.indices
        if members is not None:
            components, indices = components[members], [indices[i] for i in members.tolist()]
        self._texts["kind"] += [kind] * len(indices)
        self._texts["component"] += components.tolist()
        self._texts["index"] += map(index_text, indices)
        self._texts["name"] += [name] * len(indices)
        self._positions.append(np.arange(len(indices)))

    def attach(self, graph: OptiGraph) -> None:
        """Keep the origins with the graph, as a table."""
        texts = {column: np.array(values, object) for column, values in self._texts.items()}
        graph.set_table(TABLE, {**texts, "position": join(self._positions)})


def index_text(index: Any) -> str:
    """An index as text that tells 1 from "1", but not from 1.0 or NumPy's 1, as Pyomo's sets do."""
    kind = index.__class__
    if kind is int:
        return str(index)
    if kind is tuple:
        return ",".join(map(index_text, index))
    if isinstance(index, np.generic):
        index = index.item()
    if isinstance(index, float) and index.is_integer():
        index = int(index)
    return "" if index is None else repr(index)
