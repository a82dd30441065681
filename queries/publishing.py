"""Turning a run's values, duals and tables into one number for each node or edge."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import join
from workbench.model.errors import InputError
from workbench.model.family import NodeFamily
from workbench.model.names import resolve
from workbench.model.symbols import Parameter

if TYPE_CHECKING:
    import pandas as pd

    from workbench.model.arrays import Floats, Ints
    from workbench.model.columns import Columns
    from workbench.model.result import Result
    from workbench.model.topology import Block, Topology

_COMBINATIONS: dict[str, Any] = {"sum": np.add, "min": np.fmin, "max": np.fmax}
# Generators and storage are no nodes. Their output is published as its sum at each bus.
_DISPATCH = {"generator": "generation", "storage": "storage"}


@dataclass
class Publication:
    """Named arrays over all nodes and all edges of a result's model, with NaN for no value."""

    result: Result
    combine: str | None
    nodes: dict[str, Floats] = field(default_factory=dict)
    edges: dict[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.combine is not None and self.combine not in _COMBINATIONS:
            raise InputError(f"Cannot combine by {self.combine!r}. Choose from sum, min, max.")

    def add_everything(self) -> None:
        """Add each variable, dual, bound and parameter that needs no combining."""
        columns = self.result.columns
        for blocks, add in ((columns.variables, self._values), (columns.constraints, self._duals)):
            for name, positions in _by_name(blocks).items():
                add(name, positions, required=False)
        self.add_bounds(None)
        self.add_parameters(None)

    def add_bounds(self, name: str | None) -> None:
        """Add the finite bounds of a variable, or of all that fit."""
        columns = self.result.columns
        for own, variables in _chosen(name, columns.variables, "variable").items():
            nodes = columns.variable_node[variables]
            for side in ("lower", "upper"):
                bounds = getattr(columns.problem, side)[variables]
                self._place("node", f"{own}.{side}", nodes, bounds, required=name is not None)
                if (placed := self.nodes.pop(f"{own}.{side}", None)) is not None:
                    placed[np.isinf(placed)] = np.nan
                    self.nodes |= {} if np.isnan(placed).all() else {f"{own}.{side}": placed}

    def add_parameters(self, name: str | None) -> None:
        """Add a parameter whose leading axes are those of its family, or all that fit."""
        columns = self.result.columns
        homes = join(
            [_nodes_of(columns, own) for own in columns.blocks if isinstance(own, Parameter)]
        )
        for own, positions in _chosen(name, columns.parameters, "parameter").items():
            nodes, numbers = homes[positions], columns.parameter_values[positions]
            if name is not None and (nodes < 0).any():
                raise InputError(
                    f"The parameter {name!r} has not the shape of a family, so its numbers belong "
                    "to no node. Its OptiParameter has its `minimum` and `maximum`."
                )
            self._place("node", own, nodes, numbers, required=name is not None)

    def add_values(self, name: str) -> None:
        self._values(name, _matching(name, self.result.columns.variables, "variable"))

    def add_duals(self, name: str) -> None:
        self._duals(name, _matching(name, self.result.columns.constraints, "constraint"))

    def add_tables(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """Add the columns of floats of those rows that stand for one node each."""
        topology = self.result.columns.topology
        facts = {"period", "hour"}.union(*(family.attributes for family in topology.families))
        found: dict[str, list[tuple[Ints, Floats]]] = {}
        for title, table in [*tables.items(), *_dispatch(tables)]:
            rows, nodes = _rows_of_nodes(title, table, topology)
            for name, column in table.iloc[rows].select_dtypes(float).items():
                if name not in facts and len(rows):
                    numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
                    found.setdefault(str(name), []).append((nodes, numbers))
        if not found:
            raise InputError("No table has both a `node` column and floats to publish.")
        for name, pairs in found.items():
            numbers = join([numbers for _, numbers in pairs], np.float64)
            self._place("node", name, join([nodes for nodes, _ in pairs]), numbers, required=True)

    def counts(self) -> pd.DataFrame:
        """Return a row for each published name, with how many nodes and edges have it."""
        import pandas as pd

        def count(arrays: Mapping[str, Floats], name: str) -> int:
            return int((~np.isnan(arrays[name])).sum()) if name in arrays else 0

        names = self.nodes | self.edges
        rows = [(name, count(self.nodes, name), count(self.edges, name)) for name in names]
        return pd.DataFrame(rows, columns=["name", "nodes", "edges"])

    def _values(self, name: str, variables: Ints, *, required: bool = True) -> None:
        nodes = self.result.columns.variable_node[variables]
        self._place("node", name, nodes, self.result.primal[variables], required=required)

    def _duals(self, name: str, rows: Ints, *, required: bool = True) -> None:
        columns, duals = self.result.columns, self.result.duals[rows]
        for element, holders in (("node", columns.row_node), ("edge", columns.row_edge)):
            self._place(element, f"{name}.dual", holders[rows], duals, required=required)

    def _place(
        self, element: str, name: str, holders: Ints, numbers: Floats, *, required: bool
    ) -> None:
        kept = (holders >= 0) & ~np.isnan(numbers)
        holders, numbers = holders[kept], numbers[kept]
        if not holders.size:
            return
        topology = self.result.columns.topology
        count = topology.node_count if element == "node" else topology.edge_count
        held = np.bincount(holders, minlength=count)
        if held.max() > 1 and self.combine is None:
            if not required:
                return
            raise InputError(
                f"{name!r} has up to {held.max()} values in one {element}, and one can be "
                "published. Say how to combine them: by sum, min or max."
            )
        how = self.combine or "sum"
        values = np.where((held > 0) & (how == "sum"), 0.0, np.nan)
        _COMBINATIONS[how].at(values, holders, numbers)
        (self.nodes if element == "node" else self.edges)[name] = values


def _dispatch(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield for generators, and for storage, their output at each bus that has any."""
    for prefix, (kind, name) in product(("", "power_"), _DISPATCH.items()):
        units, buses = tables.get(prefix + kind), tables.get(prefix + "bus")
        if units is None or buses is None or "bus" not in units or "node" not in buses:
            continue
        keys = ["source_id", *(["period"] if "period" in units and "period" in buses else [])]
        figures = {f"{p}_{unit}": f"{name}_{unit}" for p, unit in (("p", "mw"), ("q", "mvar"))}
        output = units.filter([*keys[1:], *figures]).assign(source_id=units["bus"].astype(str))
        placed = output.merge(buses[[*keys, "node"]].astype({"source_id": str}), on=keys)
        sums = placed.drop(columns=keys).groupby("node", as_index=False).sum(min_count=1)
        yield name, sums.rename(columns=figures)


def _nodes_of(columns: Columns, parameter: Parameter) -> Ints:
    """Return the node of each element of a parameter that follows its family's shape, or -1."""
    family = parameter._owner
    if not isinstance(family, NodeFamily) or parameter.shape[: len(family.shape)] != family.shape:
        return np.full(parameter.size, -1)
    nodes = columns.block_of(family).start + np.arange(family.size)
    return np.repeat(nodes, parameter.size // max(family.size, 1))


def _by_name(blocks: Sequence[Block]) -> dict[str, Ints]:
    """Return the elements under each name. A model's periods are subgraphs with the same names."""
    groups: dict[str, list[Block]] = {}
    for block in blocks:
        groups.setdefault(block.name.rpartition("/")[2], []).append(block)
    return {name: _positions(group) for name, group in groups.items()}


def _chosen(name: str | None, blocks: Sequence[Block], what: str) -> dict[str, Ints]:
    return _by_name(blocks) if name is None else {name: _matching(name, blocks, what)}


def _rows_of_nodes(title: str, table: pd.DataFrame, topology: Topology) -> tuple[Ints, Ints]:
    """Pair rows with nodes: by a `node` column, or by id and period in a table named for a kind."""
    import pandas as pd

    if "node" in table.columns:
        rows = np.flatnonzero(table["node"].notna())
        return rows, topology.find_nodes(table["node"].iloc[rows])
    keys = [key for key in ("source_id", "period") if key in table.columns]
    candidates = [
        pd.DataFrame(
            {key: family.attributes[key] for key in keys}, index=range(family.start, family.stop)
        )
        for family in topology.families
        if f"_{title}".endswith(f"_{family.kind}") and family.attributes.keys() >= set(keys)
    ]
    if "source_id" not in keys or not candidates:
        return join([]), join([])
    # A pipe is many nodes in each period, and its row belongs to none of them.
    nodes = pd.concat(candidates).drop_duplicates(keep=False)
    wanted = table[keys].astype({"source_id": str}).assign(row=np.arange(len(table)))
    pairs = wanted.merge(nodes.astype({"source_id": str}).reset_index(names="node"), on=keys)
    return pairs["row"].to_numpy(np.int64), pairs["node"].to_numpy(np.int64)


def _matching(name: str, blocks: Sequence[Block], what: str) -> Ints:
    """Return the elements of all blocks whose names end in `name`, as those of all periods do."""
    found = [b for b in blocks if b.name == name or b.name.endswith((f"/{name}", f".{name}"))]
    return _positions(found or [resolve(name, ((block.name, block) for block in blocks), what)])


def _positions(blocks: Sequence[Block]) -> Ints:
    return join([np.arange(block.start, block.stop) for block in blocks])
