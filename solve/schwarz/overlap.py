"""Which nodes each expanded part holds, at first and after a stall."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Ints
from workbench.model.errors import InputError
from workbench.model.part import GraphPart
from workbench.queries.hypergraph import node_distances, whole_number

from .scope import Scope
from .tuning import TUNING

Expand = Callable[[int], Sequence[Ints]]


class Overlap:
    """The expanded parts, as `masks` over the nodes. `distance` is None for the user's own."""

    def __init__(
        self,
        part: GraphPart,
        scope: Scope,
        overlap: int | None,
        expanded: Sequence[Any] | None,
        expand: Expand | None,
    ) -> None:
        self._part, self._scope, self._expand = part, scope, expand
        self._own = [scope.node_part == number for number in range(scope.part_count)]
        self.is_fixed = overlap is not None or expanded is not None
        self.distance: int | None = None
        self._unit = None if self.is_fixed else _subgraph_units(scope)
        if expanded is None:
            given = self._first() if overlap is None else whole_number(overlap, "overlap", 0)
            self.distance, self.masks = given, self._expanded(given)
        elif overlap is None:
            self.masks = self._masks(expanded)
        else:
            raise InputError("overlap and expanded both say how far parts reach.\nGive only one.")

    @property
    def covers_all(self) -> bool:
        """Tell whether some expanded part is the whole model."""
        return any(mask.sum() == len(self._part) for mask in self.masks)

    @property
    def patience(self) -> int | None:
        """How many iterations without progress call for `widen`; None if nothing does."""
        if self.is_fixed or self.covers_all:
            return None
        # Overlap does little for what is global, so there the iteration itself must do the work.
        return TUNING.global_stall_iterations if self._walk[2] else TUNING.stall_iterations

    @property
    def softness(self) -> float:
        """The penalty's share of its natural size."""
        return TUNING.global_softness if self._walk[2] else TUNING.softness

    def widen(self) -> None:
        """Double the distance. Parts that can grow no further become the whole model."""
        self.distance = max(1, 2 * (self.distance or 0))
        wider = self._expanded(self.distance)
        if all(np.array_equal(old, new) for old, new in zip(self.masks, wider, strict=True)):
            wider = [self._scope.node_part >= 0] * len(wider)
        self.masks = wider

    def _first(self) -> int:
        """Return the widest distance at which no part has taken in half of the rest."""
        widest = TUNING.widest_start if self._unit is None else TUNING.widest_in_subgraphs
        weights = np.bincount(self._scope.variable_node, minlength=len(self._own[0]))
        for own in self._own:
            hops = self._hops(own, widest)
            gained = np.cumsum(np.bincount(hops[hops > 0], weights[hops > 0], widest + 1))
            widest = int(np.count_nonzero(gained[1:] <= weights[~own].sum() / 2))
        return max(1, widest)

    def _expanded(self, distance: int) -> list[Bools]:
        is_plain = len(self._part) == len(self._own[0]) and not self._walk[2] and self._unit is None
        if self._expand is not None and is_plain:
            return self._masks(self._expand(distance))
        return [self._hops(own, distance) >= 0 for own in self._own]

    def _hops(self, own: Bools, distance: int) -> Ints:
        """Count hops over nodes or subgraphs. A global node is reached, but leads nowhere."""
        local, to_global, _ = self._walk
        if (unit := self._unit) is None:
            hops = node_distances(local, own, distance)
        else:
            members = sparse.csr_array((np.ones(len(unit), np.int64), (unit, np.arange(len(unit)))))
            hops = node_distances(members @ local, members @ own > 0, distance)[unit]
            hops[self._scope.node_part < 0] = -1
        if to_global.nnz and distance:
            near = (hops >= 0) & (hops < distance)
            hops[(to_global @ near.astype(np.int64) > 0) & (hops < 0)] = distance
        return hops

    @cached_property
    def _walk(self) -> tuple[sparse.csr_array, sparse.csr_array, bool]:
        """Return the incidence to walk on, each global node's neighbours, and if any is global.

        One hop through a node or link that touches much of the model would swallow it.
        """
        topology = self._scope.topology
        is_solved = self._scope.node_part >= 0
        sizes = np.diff(topology.edge_start)
        is_usable = topology.nodes_inside(is_solved) == sizes
        is_wide = is_usable & _is_global(sizes, len(self._part))
        incidence = topology.incidence()[:, np.flatnonzero(is_usable & ~is_wide)]
        is_hub = _is_global(np.diff(incidence.indptr), len(self._part))
        of_hubs = sparse.diags_array(is_hub.astype(np.int64), dtype=np.int64) @ incidence
        local = sparse.csr_array(incidence - of_hubs)
        local.eliminate_zeros()
        return local, sparse.csr_array(of_hubs @ local.T), bool(is_wide.any() or is_hub.any())

    def _masks(self, sets: Sequence[Any]) -> list[Bools]:
        """Read a set of nodes for each part, and add the part's own."""
        labels = self._scope.labels
        if isinstance(sets, str) or not hasattr(sets, "__len__"):
            raise InputError(f"expanded must be a list of node sets, not {sets!r:.60}.")
        sets = list(sets)
        if len(sets) > labels[-1] >= len(labels):
            sets = [sets[label] for label in labels]
        if len(sets) < len(labels) or any(np.size(extra) for extra in sets[len(labels) :]):
            raise InputError(
                f"expanded has {len(sets)} node sets, but there are {len(labels)} parts.\n"
                "Give one for each part, in the order of the parts' numbers."
            )
        masks = []
        for own, nodes in zip(self._own, sets, strict=False):
            if isinstance(nodes, GraphPart):
                nodes = nodes.nodes
            elif isinstance(nodes, set | frozenset):
                nodes = list(nodes)
            mask = own.copy()
            mask[GraphPart(self._part.graph, nodes).nodes] = True
            masks.append(mask & (self._scope.node_part >= 0))
        return masks


def _subgraph_units(scope: Scope) -> Ints | None:
    """Number the nodes by their top subgraph, if the parts are made of many whole ones.

    Growth by hops would take in ragged scraps of the next periods, which are slow to solve and to
    converge. A node of the root graph is a unit of its own.
    """
    topology, is_solved = scope.topology, scope.node_part >= 0
    tops = np.flatnonzero(topology.graph_parent == 0)
    is_member = topology.node_graph > 0
    top = np.searchsorted(tops, topology.node_graph, side="right")
    used = is_member & is_solved
    count = len(np.unique(top[used]))
    splits = len(np.unique(top[used] * scope.part_count + scope.node_part[used])) - count
    is_many = count >= TUNING.subgraphs_a_part * max(scope.part_count, splits)
    if not is_many or is_member[is_solved].mean() < 0.9:
        return None
    return np.where(is_member, top, len(tops) + np.cumsum(~is_member))


def _is_global(reach: Ints, node_count: int) -> Bools:
    return reach >= max(TUNING.global_count, TUNING.global_share * node_count)
