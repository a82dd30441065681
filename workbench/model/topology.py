"""The hypergraph of a model, as arrays: nodes, edges and the hierarchy of graphs."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Ints, Shape, element_name, element_names
from workbench.model.errors import InputError
from workbench.model.tables import Column

_INDEXED = re.compile(r"(.*)\[\s*(\d+(?:\s*,\s*\d+)*)\s*\]", re.DOTALL)


@dataclass(eq=False, slots=True)
class Block:
    """A named array that lies at positions `start` to `stop` of a flat one."""

    name: str
    shape: Shape
    start: int
    stop: int

    @property
    def span(self) -> slice:
        """The block's positions, as a slice."""
        return slice(self.start, self.stop)


@dataclass(eq=False, slots=True)
class FamilyBlock(Block):
    """The nodes of one family, with a flat column for each attribute."""

    kind: str
    attributes: Mapping[str, Column]


class BlockIndex:
    """Translates between the positions and the names of the elements of consecutive blocks."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self._stops = np.array([block.stop for block in blocks], np.int64)
        self._by_name = {block.name: block for block in blocks}

    def block_numbers(self, positions: Ints) -> Ints:
        """The block that each position lies in."""
        return np.searchsorted(self._stops, positions, side="right")

    def names(self, positions: Ints | None = None) -> list[str]:
        """The names at the given positions, or at all."""
        if positions is None:
            return [n for block in self.blocks for n in element_names(block.name, block.shape)]
        if len(positions) > 1000 + self._stops.max(initial=0) // 20:
            everything = self.names()
            return [everything[position] for position in positions.tolist()]
        blocks = [self.blocks[number] for number in self.block_numbers(positions)]
        return [
            element_name(block.name, block.shape, position - block.start)
            for block, position in zip(blocks, positions.tolist(), strict=True)
        ]

    def position(self, name: str) -> int | None:
        """The position of the element with this name, if there is one."""
        if not isinstance(name, str):
            return None
        block = self._by_name.get(name)
        if block is not None and not block.shape:
            return block.start
        match = _INDEXED.fullmatch(name)
        block = self._by_name.get(match[1]) if match else None
        if match is None or block is None:
            return None
        try:
            index = [int(i) for i in match[2].split(",")]
            return block.start + int(np.ravel_multi_index(index, block.shape))
        except (ValueError, TypeError):
            return None


@dataclass(frozen=True, eq=False, repr=False)
class Topology:
    """Nodes, edges and graphs by position. Graphs are numbered parents first, from the root.

    Edge e joins `edge_nodes[edge_start[e]:edge_start[e + 1]]`, in rising order. It is named
    after its first link, `edge_first_link` in `link_blocks`, whose family is its `edge_family`.
    `graph_names` are paths, except for the root's own name.
    """

    families: tuple[FamilyBlock, ...]
    node_family: Ints
    node_graph: Ints
    node_variables: Ints
    node_constraints: Ints
    link_blocks: tuple[Block, ...]
    edge_first_link: Ints
    edge_family: Ints
    edge_graph: Ints
    edge_start: Ints
    edge_nodes: Ints
    edge_links: Ints
    graph_names: tuple[str, ...]
    graph_kinds: tuple[str, ...]
    graph_parent: Ints
    graph_stop: Ints

    @property
    def node_count(self) -> int:
        """The number of nodes."""
        return len(self.node_graph)

    @property
    def edge_count(self) -> int:
        """The number of edges."""
        return len(self.edge_graph)

    @property
    def link_names(self) -> tuple[str, ...]:
        """The names of the link families, which `edge_family` counts in."""
        return tuple(block.name for block in self.link_blocks)

    @cached_property
    def node_index(self) -> BlockIndex:
        """Translates between the names and the positions of nodes."""
        return BlockIndex(self.families)

    @cached_property
    def link_index(self) -> BlockIndex:
        """Translates between the names and the positions of links."""
        return BlockIndex(self.link_blocks)

    def node_names(self, nodes: Ints | None = None) -> list[str]:
        """The names of the given nodes, or of all."""
        return self.node_index.names(nodes)

    def edge_names(self, edges: Ints | None = None) -> list[str]:
        """The names of the given edges, or of all."""
        return self.link_index.names(self.edge_first_link[slice(None) if edges is None else edges])

    def node_kinds(self) -> list[str]:
        """The kind of each node."""
        kinds = np.array([family.kind for family in self.families], dtype=object)
        return list(kinds[self.node_family])

    def attributes(self) -> dict[str, Column]:
        """Each attribute over all nodes. A gap is NaN among floats, and otherwise None."""
        holders: dict[str, list[FamilyBlock]] = {}
        for family in self.families:
            for name in family.attributes if family.stop > family.start else ():
                holders.setdefault(name, []).append(family)
        return {name: self._attribute(name, families) for name, families in holders.items()}

    def _attribute(self, name: str, families: Sequence[FamilyBlock]) -> Column:
        types = {family.attributes[name].dtype for family in families}
        if len(types) == 1 and sum(f.stop - f.start for f in families) == self.node_count:
            return np.concatenate([family.attributes[name] for family in families])
        gap: Any = np.nan if types == {np.dtype(np.float64)} else None
        column = np.full(self.node_count, gap)
        for family in families:
            column[family.span] = family.attributes[name]
        return column

    def incidence(self) -> sparse.csr_array:
        """The nodes-by-edges matrix with a 1 where an edge holds a node."""
        ones = np.ones(len(self.edge_nodes), np.int32)
        shape = (self.node_count, self.edge_count)
        return sparse.csc_array((ones, self.edge_nodes, self.edge_start), shape=shape).tocsr()

    def nodes_inside(self, is_inside: Bools) -> Ints:
        """For each edge, how many of its nodes are marked."""
        running = np.concatenate([[0], np.cumsum(is_inside[self.edge_nodes])])
        return np.diff(running[self.edge_start])

    def edge_range(self, node_values: Ints) -> tuple[Ints, Ints]:
        """For each edge, the least and the greatest value among its nodes."""
        held, starts = node_values[self.edge_nodes], self.edge_start[:-1]
        return np.minimum.reduceat(held, starts), np.maximum.reduceat(held, starts)

    def within_graph(self, graphs: Ints, graph: int, recursive: bool = True) -> Bools:
        """Which of `graphs` are `graph` or, if `recursive`, lie below it."""
        stop = self.graph_stop[graph] if recursive else graph + 1
        return (graphs >= graph) & (graphs < stop)

    def find_nodes(self, names: Iterable[str]) -> Ints:
        """The positions of nodes by name."""
        positions = []
        for name in names:
            position = self.node_index.position(name)
            if position is None:
                examples = self.node_names(np.arange(min(self.node_count, 1)))
                raise InputError(
                    f"There is no node named {name!r}. Names look like "
                    f"{(examples or ['family[0]'])[0]!r}; graph.nodes(recursive=True) lists them."
                )
            positions.append(position)
        return np.array(positions, np.int64)

    def __repr__(self) -> str:
        return f"<Topology of {self.node_count:,} nodes and {self.edge_count:,} edges>"
