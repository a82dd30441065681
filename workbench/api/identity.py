"""Keys that recognise the same element in two versions of a model, and hashes of its algebra.

A node is known by its family and its `source_id`, as its position shifts when an element before
it is removed. Everything else is known by its name and the nodes that it lies in.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from workbench.model.arrays import Ints, join
from workbench.model.columns import Columns
from workbench.model.family import NodeFamily
from workbench.model.pieces import Operand
from workbench.model.symbols import Symbol
from workbench.model.topology import Block

Keys = NDArray[np.uint64]


class Identity:
    """The keys of the nodes, edges, variables, parameters, rows and objective terms of a model."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        topology, graph = columns.topology, columns.graph
        self.source_ids = topology.attributes().get("source_id", np.full(topology.node_count, None))
        labels = pd.util.hash_array(self.source_ids.astype(str).astype(object))
        self.nodes = _keys(topology.families, labels)
        running = np.concatenate([np.zeros(1, np.uint64), self.nodes[topology.edge_nodes].cumsum()])
        self.edges: Keys = np.diff(running[topology.edge_start])
        self.variables = _keys(columns.variables, self.nodes[columns.variable_node])
        symbols = [symbol for _, symbol in graph._named_symbols() if not symbol.is_variable]
        self.parameter_node = join([self._nodes_of(symbol) for symbol in symbols])
        self.parameters = _keys(columns.parameters, _at(self.nodes, self.parameter_node))
        homes = _at(self.nodes, columns.row_node) + _at(self.edges, columns.row_edge)
        self.rows = _keys(columns.constraints, homes)
        self.row_algebra = join(
            [self._algebra(constraint._body) for _, constraint in graph._named_constraints()],
            np.uint64,
        )
        self.node_objective = np.zeros(topology.node_count, np.uint64)
        for family in graph.families(recursive=True):
            for objective in family._objectives.values():
                sense = _text_key(str(objective.sense))
                own = _mix(sense, self._algebra(objective.body))
                self.node_objective[columns.block_of(family).span] += own

    def _nodes_of(self, parameter: Symbol) -> Ints:
        """The node of each element of a parameter that follows its family's shape, or -1."""
        owner = parameter._owner
        if not isinstance(owner, NodeFamily) or parameter.shape[: len(owner.shape)] != owner.shape:
            return np.full(parameter.size, -1)
        nodes = self.columns.block_of(owner).start + np.arange(owner.size)
        return np.repeat(nodes, parameter.size // max(owner.size, 1))

    def _algebra(self, body: Operand) -> Keys:
        """A hash of each row that ignores the order of its terms and its parameters' values."""
        hashes = _mix(body.constant)
        for piece in body.pieces:
            slots = [
                (self.variables if source.is_variable else self.parameters)[
                    self.columns.block_of(source).start + index
                ]
                for source, index in zip(piece.sources, piece.indices, strict=True)
            ]
            template = _text_key(repr(piece.template.steps))
            own = _mix(template, piece.coefficients, *slots, *piece.parameters)
            np.add.at(hashes, piece.row_numbers(), own)
        return hashes


def _text_key(text: str) -> Keys:
    return np.frombuffer(hashlib.blake2b(ascii(text).encode(), digest_size=8).digest(), np.uint64)


def _mix(*arrays: NDArray[Any]) -> Keys:
    mixed = np.zeros(1, np.uint64)
    for array in arrays:
        bits = (array + 0).view(np.uint64)  # Adding 0 turns -0.0 into 0.0.
        mixed = pd.util.hash_array(mixed * np.uint64(31) + bits + np.uint64(1))
    return mixed


def _at(keys: Keys, positions: Ints) -> Keys:
    """`keys[positions]`, with 0 at a position of -1."""
    return np.append(keys, np.uint64(0))[positions]


def _keys(blocks: Sequence[Block], homes: Keys) -> Keys:
    """Mix each element's home with its block's name and with its rank among its like."""
    names = join([_text_key(block.name) for block in blocks], np.uint64)
    keys = _mix(np.repeat(names, [block.stop - block.start for block in blocks]), homes)
    return _mix(keys, pd.Series(keys).groupby(keys).cumcount().to_numpy(np.int64))
