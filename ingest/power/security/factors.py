"""How DC flows answer to the outage of a branch, and to a change of generation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Floats, Ints
from workbench.model.errors import InputError

from ...text.table import positions_of
from ..angles import incidence, islands

# SuperLU is several times slower on more right-hand sides than fit in the cache.
_BLOCK = 32
_KEPT_CELLS = 2**25
_STIFF_REACTANCE = 1e-6
# A loop of ties has no reactance at all; this much lets it share its flow.
_TIE_REACTANCE = 1e-10


def bridges(count: int, start: Ints, end: Ints) -> Bools:
    """Tell which branches lie in no loop, so that their loss splits an island.

    A circulation is 0 on a bridge, and a random one is 0 nowhere else.
    """
    drive = np.random.default_rng(0).normal(size=(len(start), 3))
    flows = Circuit(count, start, end, np.ones(len(start))).driven(drive)
    return np.asarray(np.abs(flows).max(axis=1, initial=0) < 1e-8)


class Circuit:
    """Kirchhoff's laws, factorised: x·f − A·θ = e across branches, and Aᵀ·f = p at buses.

    The flows of ordinary branches are eliminated. Those of ties and their like stay unknowns.
    """

    def __init__(self, count: int, start: Ints, end: Ints, reactance: Floats) -> None:
        from scipy.sparse.linalg import splu

        conducts = np.isfinite(reactance)
        self.island = islands(count, start[conducts], end[conducts])
        self._free = np.flatnonzero(self.island != np.arange(count))
        self._branches = len(start)
        stiff = np.abs(reactance) < _STIFF_REACTANCE
        self._susceptance = 1 / np.where(stiff, np.inf, reactance)
        across = incidence(count, start, end)[:, self._free].tocsr()
        weighted = sparse.diags_array(self._susceptance) @ across
        own = np.where(reactance[stiff] == 0, _TIE_REACTANCE, reactance[stiff])
        blocks = [[across.T @ weighted, across[stiff].T], [across[stiff], sparse.diags_array(-own)]]
        picked = sparse.eye_array(len(start), format="csc")[:, stiff]
        self._to_flows = sparse.hstack([weighted, picked], format="csr")
        try:
            self._factors = splu(
                sparse.block_array(blocks, format="csc"),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.1,
                relax=1,
            )
        except RuntimeError:
            raise _cancelling() from None

    def driven(self, drive: Floats) -> Floats:
        """Return a column of flows for each column of angles e."""
        return self._flows(-(self._to_flows.T @ drive)) + self._susceptance[:, None] * drive

    def _flows(self, right: Floats) -> Floats:
        parts = np.split(right, range(_BLOCK, right.shape[1], _BLOCK), axis=1)
        return np.asarray(self._to_flows @ np.hstack([self._factors.solve(p) for p in parts]))

    def outage_factors(self, outages: Ints) -> Floats:
        """Return by branch and outage the share of the lost branch's flow that each takes on.

        Opening a branch is the same as driving its flow back round the loops that it lies in.
        """
        drive, columns = np.zeros((self._branches, len(outages))), np.arange(len(outages))
        drive[outages, columns] = 1
        flows = self.driven(drive)
        if (np.abs(flows[outages, columns]) < 1e-9).any():
            raise _cancelling()
        return np.asarray(flows / -flows[outages, columns])

    def transfer_factors(self, buses: Ints) -> Floats:
        """Return by branch and bus the flow of a unit sent to the first bus of its island."""
        injection, at = (
            np.zeros((self._factors.shape[0], len(buses))),
            positions_of(buses, self._free),
        )
        injection[at[at >= 0], np.flatnonzero(at >= 0)] = 1
        return self._flows(injection)


def _cancelling() -> InputError:
    return InputError(
        "Positive and negative reactances cancel, before or after an outage, so that the flows "
        "are not determined.\nCorrect the reactances, or list the contingencies."
    )


class OutageFactors:
    """The factors of some outages on some branches, in blocks, since all pairs may not fit."""

    def __init__(self, circuit: Circuit, outages: Ints, watched: Ints) -> None:
        self._circuit, self._outages, self._watched = circuit, outages, watched
        self._kept: dict[int, Floats] = {}

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield a stretch of the outages, and its factors by outage and watched branch."""
        for first in range(0, len(self._outages), _BLOCK):
            span = slice(first, first + _BLOCK)
            if (block := self._kept.get(first)) is None:
                block = self._circuit.outage_factors(self._outages[span])[self._watched].T.copy()
                if span.stop * len(self._watched) <= _KEPT_CELLS:
                    self._kept[first] = block
            yield span, block
