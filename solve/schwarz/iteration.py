"""The Schwarz iteration at one overlap."""

from __future__ import annotations

import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np

from workbench.model.arrays import Floats

from ..evaluation.evaluator import Evaluator
from ..recovery.saddles import curves_downward, has_negative_curvature
from ..solution import Settings, Status
from ..verification import Tolerances, worst_violation
from .layout import Boundary, Layout
from .messages import Failure, Reply, Share
from .pool import Pool
from .residuals import Gauge, Residuals
from .scope import PRIMAL
from .tuning import TUNING
from .update import Update

_AT_REST = (
    "The parts have settled on different solutions where they overlap, which happens if a model "
    "has several optima there."
)
_ON_A_SADDLE = (
    "The point is stationary, but may be a maximum or a saddle that no part can leave alone. "
    "Give other start values."
)


class Record:
    """The limits, the history and the timings of one solve, over all its overlaps."""

    def __init__(self, settings: Settings, sign: int) -> None:
        self.settings, self._sign = settings, sign
        self.tolerance = settings.tolerance or TUNING.tolerance
        self.iterations = self.solver_iterations = 0
        self.latest: Residuals | None = None
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._history: defaultdict[str, list[float]] = defaultdict(list)
        self._started = self._lap = time.perf_counter()

    def lap(self, phase: str) -> None:
        """Charge the time since the last lap to a phase."""
        now = time.perf_counter()
        self.seconds[phase] += now - self._lap
        self._lap = now

    def time_left(self) -> float | None:
        limit = self.settings.time_limit
        return None if limit is None else max(0.0, limit - time.perf_counter() + self._started)

    def limit_reached(self) -> Status | None:
        limit = self.settings.max_iterations
        if self.iterations >= (TUNING.max_iterations if limit is None else limit):
            return "iteration_limit"
        return "time_limit" if self.time_left() == 0 else None

    def add(self, residuals: Residuals, **more: float) -> None:
        """Store and show one iteration."""
        self.iterations += 1
        self.latest = residuals
        figures = {
            "objective": self._sign * residuals.objective,
            "primal_infeasibility": residuals.primal,
            "dual_infeasibility": residuals.dual,
            "objective_error": residuals.gap,
            **more,
        }
        for name, value in figures.items():
            self._history[name].append(value)
        self.settings.report("schwarz", self.iterations, **figures)

    def history(self) -> dict[str, Floats]:
        return {name: np.array(values, dtype=float) for name, values in self._history.items()}


@dataclass(frozen=True, eq=False)
class Outcome:
    """Why the iteration ended. "stalled" asks for a wider overlap."""

    status: Status | Literal["stalled"]
    point: Share
    cause: str = ""


class Iteration:
    """All parts solve at once, then exchange boundary values, until the whole is optimal."""

    def __init__(self, layout: Layout, pool: Pool, update: Update, record: Record) -> None:
        self._layout, self._pool, self._update, self._record = layout, pool, update, record
        self._gauge = Gauge(layout)
        self._errors: list[float] = []
        self._failures = 0

    def run(self, boundary: Boundary, distance: int | None, patience: int | None) -> Outcome:
        """Iterate. Without `patience` the overlap is fixed, and a stall is no reason to stop."""
        may_stall = patience is not None
        layout, record, update = self._layout, self._record, self._update
        while (limit := record.limit_reached()) is None:
            requests = layout.requests(boundary, update.penalties.of_rows(), record.time_left())
            record.lap("coordination")
            answers = dict(enumerate(self._pool.solve(requests)))
            record.lap("subproblems")
            replies = {n: a for n, a in answers.items() if isinstance(a, Reply)}
            failures = {n: a for n, a in answers.items() if isinstance(a, Failure)}
            if any(failure.status == "time_limit" for failure in failures.values()):
                return self._end("time_limit")
            record.solver_iterations += sum(reply.iterations for reply in replies.values())
            received = layout.merged(boundary, replies)
            residuals = Residuals(*[np.nan] * 4)
            if not failures:
                residuals = self._gauge.measure(received, replies)
            reach = {} if distance is None else {"overlap": float(distance)}
            record.add(residuals, penalty=update.penalties.typical, **reach)
            if failures:
                if outcome := self._after_failures(failures, may_stall):
                    return outcome
                boundary = received
                continue
            self._failures = 0
            if residuals.error <= record.tolerance and (outcome := self._confirmed()):
                if self._may_be_saddle(boundary, received, outcome.point):
                    return self._end("stalled" if may_stall else "failed", _ON_A_SADDLE)
                return outcome
            self._errors.append(residuals.error)
            if patience is not None and self._has_stalled(patience):
                return self._end("stalled")
            boundary = update.advance(boundary, received, replies.values())
            if update.is_at_rest:
                return self._end("stalled" if may_stall else "failed", _AT_REST)
        return self._end(limit)

    def _end(self, status: Status | Literal["stalled"], cause: str = "") -> Outcome:
        shares = self._pool.shares() if self._errors else []
        return Outcome(status, self._layout.assembled(shares), cause)

    def _confirmed(self) -> Outcome | None:
        """Check the assembled point against the whole problem."""
        point = self._layout.assembled(self._pool.shares())
        tolerances = Tolerances(feasibility=self._record.tolerance)
        if worst_violation(self._layout.scope.problem, point.primal, tolerances):
            return None
        return Outcome("optimal", point)

    def _may_be_saddle(self, sent: Boundary, received: Boundary, point: Share) -> bool:
        """Tell whether the point is on a crest of the objective, or an unpriced start that nothing
        has left although the model curves downward there.

        The penalties make each part convex at its edge, and so hide that curvature.
        """
        scope, x = self._layout.scope, point.primal
        if not len(self._layout.read_rows):
            return False
        evaluator = Evaluator(scope.problem)
        if has_negative_curvature(evaluator, x, scope.unit):
            return True
        if (
            self._errors
            or sent.duals.any()
            or not np.allclose(received.values, sent.values, rtol=0)
        ):
            return False
        free = scope.problem.lower < scope.problem.upper
        return curves_downward(evaluator, x, point.duals, free)

    def _has_stalled(self, window: int) -> bool:
        errors = self._errors
        if len(errors) <= window:
            return False
        return min(errors[-window:]) >= TUNING.stall_share * min(errors[:-window])

    def _after_failures(self, failures: dict[int, Failure], may_stall: bool) -> Outcome | None:
        layout = self._layout
        scope = layout.scope
        if scope.part_count == 1:
            return Outcome(failures[0].status, layout.assembled([]), failures[0].message)
        for number, failure in failures.items():
            treatments = scope.row_treatment[layout.regions[number].outer_rows]
            fault = failure.status if failure.status in ("infeasible", "unbounded") else "unsolved"
            cause = f"The subproblem of part {scope.labels[number]} is {fault}. {failure.message}"
            # Unless a link is imposed with frozen values, a subproblem is a relaxation.
            if failure.status == "infeasible" and not (treatments == PRIMAL).any():
                return Outcome(
                    "infeasible", layout.assembled([]), cause + " It is a relaxation of the model."
                )
        self._failures += 1
        if self._failures >= TUNING.failures:
            return self._end("stalled" if may_stall else "failed", cause)
        self._update.recover(stiffen=any(f.status == "unbounded" for f in failures.values()))
        return None
