"""Split one set of nodes: make the input safe for an engine, and repair what comes back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..hypergraph import part_incidence
from .engines import ENGINES, WEIGHT_BUDGET, EngineTask
from .partition import even_share

if TYPE_CHECKING:
    from workbench.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Splitter:
    """The choices that hold for every level of a partition."""

    incidence: sparse.csr_array
    node_weights: Floats
    edge_weights: Floats
    engine: str
    objective: str
    seed: int

    def split(self, nodes: Ints, parts: int, limit: float) -> Ints:
        """Give each of `nodes` one of `parts` parts, none empty and none above `limit` if it can.

        Parts are numbered in the order of their first nodes.
        """
        assignment = self._assign(nodes, parts, limit)
        first = np.unique(assignment, return_index=True)[1]
        return np.argsort(np.argsort(first))[assignment].astype(np.int64)

    def _assign(self, nodes: Ints, parts: int, limit: float) -> Ints:
        weights = self.node_weights[nodes]
        assignment = np.zeros(len(nodes), dtype=np.int64)
        rest = np.arange(len(nodes))
        # The engines refuse a node that fits in no part. It becomes a part of its own.
        for node in np.argsort(-weights, kind="stable")[: parts - 1]:
            if weights[node] <= limit:
                break
            parts -= 1
            assignment[node] = parts
            rest = rest[rest != node]
        if parts == len(rest):
            assignment[rest] = np.arange(parts)
        elif parts > 1:
            assignment[rest] = self._run_engine(nodes[rest], parts, limit)
        return assignment

    def _run_engine(self, nodes: Ints, parts: int, limit: float) -> Ints:
        weights = self.node_weights[nodes]
        if not weights.any():
            weights, limit = np.ones(len(nodes)), math.ceil(len(nodes) / parts)
        share = even_share(weights, parts)
        limit = max(limit, share)
        pins = sparse.csr_array(self.incidence[nodes].T)
        kept = np.flatnonzero((np.diff(pins.indptr) > 1) & (self.edge_weights > 0))
        pins, edge_weights = pins[kept], self.edge_weights[kept]
        if kept.size:
            # Room to spare is capped, lest an engine "save" its whole cut by leaving parts empty.
            imbalance = min(limit / share - 1, 0.99 if parts > 2 else 0.9)
            assignment = ENGINES[self.engine](
                EngineTask(
                    pins,
                    _whole_weights(weights, np.ones(len(weights))),
                    _whole_weights(edge_weights, np.diff(pins.indptr).astype(float)),
                    parts,
                    imbalance + 1e-9,
                    self.objective,
                    self.seed,
                )
            )
        else:
            middles = np.cumsum(weights) - weights / 2
            assignment = np.minimum(middles * parts / weights.sum(), parts - 1).astype(np.int64)
        _repair(sparse.csr_array(pins.T), weights, edge_weights, assignment, parts, limit)
        return assignment


def _whole_weights(weights: Floats, uses: Floats) -> Ints:
    """Scale weights to positive integers whose sum, each taken `uses` times, fits the engines."""
    total = float(weights @ uses)
    if weights.min() >= 1 and np.all(weights == np.round(weights)) and total <= WEIGHT_BUDGET:
        return weights.astype(np.int64)
    # Scaled up, the 1 that stands for an empty node hardly counts.
    scale = min(1000 * len(weights) / weights.sum(), WEIGHT_BUDGET / total)
    return np.maximum(np.rint(weights * scale), 1).astype(np.int64)


def _repair(
    incidence: sparse.csr_array,
    weights: Floats,
    edge_weights: Floats,
    assignment: Ints,
    parts: int,
    limit: float,
) -> None:
    """Move nodes, in place, into empty parts and out of parts above the limit.

    The engines treat both as wishes. Each move takes the node that adds least to the cut.
    """
    weighted = sparse.csr_array(incidence.multiply(edge_weights[None, :]))
    while True:
        sizes = np.bincount(assignment, weights, minlength=parts).astype(np.float64)
        counts = np.bincount(assignment, minlength=parts)
        source = int(np.argmax(np.where(counts > 1, sizes, -1)))
        members = np.flatnonzero(assignment == source)
        if counts.min() == 0:
            allowed = np.broadcast_to(counts == 0, (len(members), parts))
        elif sizes[source] > limit:
            moved = weights[members, None]
            allowed = (moved > 0) & (sizes + moved <= limit)
            if not allowed.any():
                if not _swap(weights, assignment, sizes, source):
                    return
                continue
        else:
            return
        touches = part_incidence(incidence, assignment, parts)
        alone = incidence[members].sum(axis=0) == 1
        gains = (weighted[members] @ touches.T).toarray()
        gains += (weighted[members] @ alone - gains[:, source])[:, None]
        best = np.argmax(np.where(allowed, gains, -np.inf))
        assignment[members[best // parts]] = best % parts


def _swap(weights: Floats, assignment: Ints, sizes: Floats, source: int) -> bool:
    """Trade a node of an overfull part for a lighter one, if that evens two parts out."""
    members = np.flatnonzero(assignment == source)
    members = members[np.unique(weights[members], return_index=True)[1]]
    room = sizes[source] - sizes[assignment]
    nearest = np.searchsorted(weights[members], weights + room / 2)
    partners = members[np.clip([nearest - 1, nearest], 0, len(members) - 1)]
    shifted = weights[partners] - weights
    relief = np.minimum(shifted, room - shifted)
    side, other = np.unravel_index(np.argmax(relief), relief.shape)
    if relief[side, other] <= 1e-9 * sizes[source]:
        return False
    assignment[partners[side, other]], assignment[other] = assignment[other], source
    return True
