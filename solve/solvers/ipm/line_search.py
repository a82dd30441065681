"""The filter line search, with second-order corrections and a watchdog."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .kkt import largest
from .newton import Newton, Step
from .program import Iterate, Point, Program

_ROUNDING = 10 * 2.0**-52
_MAX_FILTER_RESETS = 5
_RESET_AFTER = 5


@dataclass(frozen=True, eq=False)
class Move:
    """An accepted trial point, with the iterate, step and length that led to it."""

    origin: Iterate
    step: Step
    length: float
    point: Point


class LineSearch:
    """Accepts a point that lessens the violation θ or the barrier objective φ, and that no
    earlier pair (θ, φ) in the filter dominates."""

    def __init__(self, program: Program, newton: Newton, first: Point) -> None:
        self._program, self._newton, self._options = program, newton, program.options
        scale = max(1.0, first.violation)
        self._largest_violation = (1e8 if program.elastic else 1e4) * scale
        self._small_violation = 1e-4 * scale
        self._resets = 0
        self.reset(self._options.barrier)

    def reset(self, barrier: float, *, is_free: bool = False) -> None:
        """Begin a new barrier problem. In the free mode, slacks follow their rows' curvature."""
        self._barrier, self._is_free = barrier, is_free
        self._filter: list[tuple[float, float]] = []
        self._shortened = self._blocked = self._watched_steps = 0
        self._watched: tuple[Iterate, Step] | None = None
        self._filter_refused = False

    def search(self, iterate: Iterate, step: Step | None) -> Move | Iterate:
        """The next move; or, if there is none, the iterate from which to restore feasibility."""
        options = self._options
        if step and not self._watched and self._shortened >= options.watchdog_trigger:
            self._watched, self._watched_steps = (iterate, step), 0
        if self._watched:
            # Full steps can converge fast while the filter refuses each one (the Maratos effect).
            reference, first = self._watched
            if step:
                trial = self._trial(iterate, step, step.longest)
                self._watched_steps += 1
                if self._accepts(reference.point, first, first.longest, trial):
                    self._watched, self._shortened = None, 0
                    return Move(iterate, step, step.longest, trial)
                if self._watched_steps <= options.watchdog_steps and self._is_finite(trial):
                    return Move(iterate, step, step.longest, trial)
            iterate, step, self._watched, self._shortened = reference, first, None, 0
            return self._backtrack(iterate, step, step.longest / 2) or iterate
        if step is None:
            return iterate
        if self.is_tiny(iterate, step):
            trial = self._trial(iterate, step, step.longest)
            if self._is_finite(trial):
                return Move(iterate, step, step.longest, trial)
        return self._backtrack(iterate, step, step.longest) or iterate

    def is_tiny(self, iterate: Iterate, step: Step) -> bool:
        """Whether the step is lost in the rounding of x, so that no test could judge it."""
        if iterate.point.violation > 1e-4:
            return False
        (size,) = self._program.comm.max(largest(step.x / (1 + abs(iterate.point.x))))
        return size <= _ROUNDING

    def leave(self, point: Point) -> None:
        """Give up at a point, for good."""
        self._watched, self._shortened = None, 0
        self._forbid(point)

    def _forbid(self, point: Point) -> None:
        """Add a point to the filter."""
        options, violation = self._options, point.violation
        self._filter.append(
            (
                (1 - options.violation_margin) * violation,
                point.merit(self._barrier) - options.objective_margin * violation,
            )
        )

    def passes_filter(self, point: Point) -> bool:
        """Whether the point is better in one respect than every entry of the filter."""
        merit = point.merit(self._barrier)
        return self._is_finite(point) and all(
            point.violation <= violation or merit <= limit for violation, limit in self._filter
        )

    def _backtrack(self, iterate: Iterate, step: Step, length: float) -> Move | None:
        point = iterate.point
        shortest = min(self._shortest(point, step), length)
        while length >= shortest:
            trial = self._trial(iterate, step, length)
            move = None
            if self._accepts(point, step, length, trial):
                move = Move(iterate, step, length, trial)
            elif length == step.longest and math.inf > trial.violation >= point.violation:
                move = self._correct(iterate, step, trial)
            if move:
                self._shortened = 0 if length == step.longest else self._shortened + 1
                return move
            length /= 2
        return None

    def _correct(self, iterate: Iterate, step: Step, trial: Point) -> Move | None:
        """Second-order corrections: steps that allow for the constraints' curvature."""
        residuals, length = iterate.point.residuals, step.longest
        for _ in range(self._options.max_corrections):
            residuals, before = length * residuals + trial.residuals, trial.violation
            corrected = self._newton.corrected(iterate, step, residuals)
            length = corrected.longest
            trial = self._trial(iterate, corrected, length)
            if self._accepts(iterate.point, step, step.longest, trial):
                return Move(iterate, corrected, length, trial)
            if not trial.violation < 0.99 * before:
                break
        return None

    def _trial(self, iterate: Iterate, step: Step, length: float) -> Point:
        return self._program.evaluate(iterate.point.x + length * step.x, reset_slacks=self._is_free)

    def _is_finite(self, point: Point) -> bool:
        return math.isfinite(point.violation + point.merit(self._barrier))

    def _accepts(self, point: Point, step: Step, length: float, trial: Point) -> bool:
        """Judge a trial, and extend the filter if it is accepted for its violation."""
        options = self._options
        if not self._is_finite(trial) or trial.violation > self._largest_violation:
            return False
        merit, violation = point.merit(self._barrier), point.violation
        rise = trial.merit(self._barrier) - merit - _ROUNDING * abs(merit)
        descends = length > self._switching_length(point, step)
        armijo = rise <= options.armijo * length * step.slope
        if descends and violation <= self._small_violation:
            improves = armijo
        else:
            improves = rise <= 1e5 * max(10.0, abs(merit)) and (
                trial.violation <= (1 - options.violation_margin) * violation
                or rise <= -options.objective_margin * violation
            )
        if not improves or not self.passes_filter(trial):
            self._filter_refused = improves
            return False
        # Old entries that keep blocking good steps are dropped, a few times at most.
        self._blocked = self._blocked + 1 if self._filter_refused else 0
        self._filter_refused = False
        if self._blocked >= _RESET_AFTER and self._resets < _MAX_FILTER_RESETS:
            self._filter, self._blocked, self._resets = [], 0, self._resets + 1
        if not (descends and armijo):
            self._forbid(point)
        return True

    def _switching_length(self, point: Point, step: Step) -> float:
        """Beyond this length a step promises more in objective than there is violation to fix."""
        if step.slope >= 0:
            return math.inf
        options = self._options
        slope = min(max(-step.slope, 1e-100), 1e100)
        return float(
            min(point.violation, 1e100) ** options.violation_power / slope**options.slope_power
        )

    def _shortest(self, point: Point, step: Step) -> float:
        options = self._options
        shortest = options.violation_margin
        if step.slope < 0:
            shortest = min(shortest, options.objective_margin * point.violation / -step.slope)
            if point.violation <= self._small_violation:
                shortest = min(shortest, self._switching_length(point, step))
        return max(0.05 * shortest, 1e-20)
