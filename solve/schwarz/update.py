"""From one iteration's answers to the next one's boundary values and penalties."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from workbench.model.arrays import Bools, Floats

from .anderson import Anderson
from .decomposition import Boundary, Decomposition
from .messages import Reply
from .penalties import Penalties
from .tuning import TUNING


class Update:
    """Accelerates the vector (√μ·x, y/√μ) of what the parts read at their edges."""

    def __init__(self, split: Decomposition, penalties: Penalties) -> None:
        self.penalties = penalties
        self._anderson = Anderson()
        self._changes: list[Floats] = []
        self._rests = 0
        self._last_move = self._slowest = 0.0
        self.has_settled = False
        self._variables = np.searchsorted(split.variables, split.read_variables)
        self._rows = np.searchsorted(split.rows, split.read_rows)
        problem = split.scope.problem
        self._scales = split.scope.row_scale[split.read_rows]
        self._bounds = problem.lower[split.variables], problem.upper[split.variables]
        pattern = problem.constraints.take(split.read_rows).pattern()[:, split.read_variables]
        self._averaging = (pattern / pattern.sum(axis=0)).T.tocsr()

    def advance(self, sent: Boundary, received: Boundary, replies: Iterable[Reply]) -> Boundary:
        """Return the boundary to send next."""
        weights = self._weights()
        point, image = weights * self._flat(sent), weights * self._flat(received)
        self._changes = [*self._changes[1 - TUNING.drift_iterations :], image - point]
        self._rests = self._rests + 1 if _is_near(point, image) else 0
        self.has_settled = self._is_near_the_limit(sent, received)
        if self.penalties.follow(received, replies) or self.penalties.raise_on(self._drifting()):
            self._restart()
            return received
        mixed = self._anderson.step(point, image) / weights
        values, duals = received.values.copy(), received.duals.copy()
        values[self._variables], duals[self._rows] = np.split(mixed, [len(self._variables)])
        # A nonlinear link may be undefined beyond a variable's bounds.
        return Boundary(np.clip(values, *self._bounds), duals)

    @property
    def is_at_rest(self) -> bool:
        """Tell whether the boundary has stopped moving, so that more iterations change nothing."""
        return self._rests >= TUNING.drift_iterations

    def _is_near_the_limit(self, sent: Boundary, received: Boundary) -> bool:
        """Estimate the values' distance from the fixed point: their move over (1 − contraction).

        A small residual is no evidence by itself. On a fine mesh every row nearly holds everywhere,
        and each round moves the values by a little, but by nearly as much as the round before.
        """
        before, after = sent.values[self._variables], received.values[self._variables]
        move, last = float(np.abs(after - before).max(initial=0.0)), self._last_move
        self._last_move, size = move, max(np.abs(after).max(initial=0.0), 1e-3)
        if move <= TUNING.rest * size:
            return True
        self._slowest = max(self._slowest, min(move / last, 1.0) if last else 0.0)
        return bool(last) and move <= TUNING.settled * size * max(1 - self._slowest, 1e-3)

    def recover(self, *, stiffen: bool) -> None:
        """Start afresh after a subproblem failed, with higher penalties if that may cure it."""
        self.penalties.raise_on(np.full(len(self.penalties.values), stiffen))
        self._restart()

    def _restart(self) -> None:
        self._anderson.clear()
        self._changes = []

    def _drifting(self) -> Bools:
        """Mark the links whose duals take the same step again and again, while values rest.

        That happens where a part is held at its bounds until a price has risen far enough. The
        step is the penalty times the link's miss, so only a higher penalty hastens it.
        """
        drifting = np.zeros(len(self.penalties.values), bool)
        if len(self._changes) == TUNING.drift_iterations:
            last = self._changes[-1]
            bend = np.linalg.norm(np.array(self._changes) - last, axis=1).max()
            of_values, of_duals = np.split(np.abs(last), [len(self._variables)])
            is_steady = bend < TUNING.drift_bend * np.linalg.norm(last)
            if is_steady and np.linalg.norm(of_duals) > 3 * np.linalg.norm(of_values):
                drifting[self._rows] = of_duals > 0.05 * of_duals.max()
        return drifting

    def _weights(self) -> Floats:
        of_rows = self.penalties.values[self._rows]
        return np.concatenate([np.sqrt(self._averaging @ of_rows), self._scales / np.sqrt(of_rows)])

    def _flat(self, boundary: Boundary) -> Floats:
        return np.concatenate([boundary.values[self._variables], boundary.duals[self._rows]])


def _is_near(point: Floats, image: Floats) -> bool:
    return bool(np.linalg.norm(image - point) <= TUNING.rest * np.linalg.norm(image))
