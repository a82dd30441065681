"""From one iteration's answers to the next one's boundary values and penalties."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from workbench.model.arrays import Floats
from workbench.solve.schwarz.anderson import Anderson
from workbench.solve.schwarz.layout import Boundary, Layout
from workbench.solve.schwarz.messages import Reply, link_sums
from workbench.solve.schwarz.tuning import TUNING


class Update:
    """Holds a penalty μ for each family of links, and accelerates in the norm that it sets.

    A penalty turns values into duals, so its natural size is Σ|y| / (½ Σ|a·x|) over the links.
    """

    def __init__(self, layout: Layout, penalties: Floats, *, is_fixed: bool) -> None:
        self.penalties = penalties
        self._layout, self._is_fixed = layout, is_fixed
        self._anderson = Anderson()
        self._steps = 0
        self._ratios: list[float] = []
        self._was_balanced = False
        self._variables = np.searchsorted(layout.variables, layout.read_variables)
        self._rows = np.searchsorted(layout.rows, layout.read_rows)
        problem = layout.scope.problem
        self._bounds = problem.lower[layout.variables], problem.upper[layout.variables]
        self._pattern = problem.constraints.take(layout.rows).pattern()[:, layout.variables]

    def row_penalties(self) -> Floats:
        """Return the penalty of each shared row, in that row's units."""
        scope, rows = self._layout.scope, self._layout.rows
        return self.penalties[scope.row_family[rows]] / scope.row_scale[rows] ** 2

    def pulls(self) -> Floats:
        """Return the weight that holds each shared variable near its owner's value."""
        return TUNING.pull * self._variable_penalties()

    def _variable_penalties(self) -> Floats:
        of_rows = self.penalties[self._layout.scope.row_family[self._layout.rows]]
        means: Floats = (self._pattern.T @ of_rows) / self._pattern.sum(axis=0)
        return means

    def advance(self, sent: Boundary, received: Boundary, replies: Iterable[Reply]) -> Boundary:
        """Return the boundary to send next."""
        self._steps += 1
        weights = self._weights()
        point, image = weights * self._flat(sent), weights * self._flat(received)
        if not self._is_fixed:
            wanted = self._balanced(image - point)
            if self._steps <= TUNING.penalty_iterations and not self._was_balanced:
                wanted = self._estimate(replies)
            if (np.abs(np.log(wanted / self.penalties)) > np.log(TUNING.penalty_factor)).any():
                self.penalties = wanted
                self._anderson.clear()
                self._ratios.clear()
                return received
        mixed = self._anderson.step(point, image)
        values, duals = received.values.copy(), received.duals.copy()
        values[self._variables], duals[self._rows] = np.split(
            mixed / weights, [len(self._variables)]
        )
        # A nonlinear link may be undefined beyond a variable's bounds.
        return Boundary(np.clip(values, *self._bounds), duals)

    def recover(self, *, stiffen: bool) -> None:
        """Start afresh after a subproblem failed, with a higher penalty if that may cure it."""
        self._anderson.clear()
        if stiffen and not self._is_fixed:
            self.penalties = 10 * self.penalties

    def _balanced(self, change: Floats) -> Floats:
        """Correct the penalties if, step after step, only the duals or only the values move."""
        of_values, of_duals = map(np.linalg.norm, np.split(change, [len(self._variables)]))
        self._ratios.append(float((of_duals + 1e-300) / (of_values + 1e-300)))
        if TUNING.show: print("   ratio", self._ratios[-1], of_values, of_duals)
        recent = self._ratios[-TUNING.lopsided_iterations :]
        if len(recent) < TUNING.lopsided_iterations:
            return self.penalties
        if min(recent) > TUNING.lopsided:
            factor = min(min(recent), 10.0)
        elif max(recent) < 1 / TUNING.lopsided:
            factor = max(max(recent), 0.1)
        else:
            return self.penalties
        self._was_balanced = True
        return factor * self.penalties

    def _estimate(self, replies: Iterable[Reply]) -> Floats:
        duals, sizes = link_sums(replies, len(self.penalties))
        if min(duals.sum() / self._layout.scope.unit, sizes.sum()) <= 1e-9:
            return self.penalties
        overall = duals.sum() / sizes.sum()
        own = np.clip(
            duals / np.maximum(sizes, 1e-30), overall / TUNING.spread, overall * TUNING.spread
        )
        return own

    def _weights(self) -> Floats:
        """Return the factors that make the boundary vector (√μ·x, y/√μ)."""
        scope, rows = self._layout.scope, self._layout.read_rows
        of_rows = self.penalties[scope.row_family[rows]]
        of_variables = self._variable_penalties()[self._variables]
        return np.concatenate([np.sqrt(of_variables), scope.row_scale[rows] / np.sqrt(of_rows)])

    def _flat(self, boundary: Boundary) -> Floats:
        return np.concatenate([boundary.values[self._variables], boundary.duals[self._rows]])
