"""From one iteration's answers to the next one's boundary values and penalties."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from workbench.model.arrays import Bools, Floats

from .anderson import Anderson
from .layout import Boundary, Layout
from .messages import Reply
from .penalties import Penalties
from .tuning import TUNING


class Update:
    """Accelerates the vector (√μ·x, y/√μ) of what the parts read at their edges."""

    def __init__(self, layout: Layout, penalties: Penalties) -> None:
        self.penalties = penalties
        self._anderson = Anderson()
        self._changes: list[Floats] = []
        self._rests = 0
        self._variables = np.searchsorted(layout.variables, layout.read_variables)
        self._rows = np.searchsorted(layout.rows, layout.read_rows)
        problem = layout.scope.problem
        self._scales = layout.scope.row_scale[layout.read_rows]
        self._bounds = problem.lower[layout.variables], problem.upper[layout.variables]
        pattern = problem.constraints.take(layout.read_rows).pattern()[:, layout.read_variables]
        self._averaging = (pattern / pattern.sum(axis=0)).T.tocsr()

    def advance(self, sent: Boundary, received: Boundary, replies: Iterable[Reply]) -> Boundary:
        """Return the boundary to send next."""
        weights = self._weights()
        point, image = weights * self._flat(sent), weights * self._flat(received)
        self._changes = [*self._changes[1 - TUNING.drift_iterations :], image - point]
        self._rests = self._rests + 1 if _is_near(point, image) else 0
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
