"""The Schwarz iteration at one overlap."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ..evaluation.evaluator import Evaluator
from ..parallel.pool import Pool
from ..recovery.saddles import curves_downward, has_negative_curvature
from ..solution import LIMITS, Solution, Termination, unsolved
from ..task import Task
from ..verification import Tolerances
from .decomposition import Boundary, Decomposition
from .messages import Failure, Reply
from .residuals import ResidualMeter, Residuals
from .scope import PRIMAL
from .tuning import TUNING
from .update import Update

_FAULTS = {
    Termination.INFEASIBLE: "infeasible",
    Termination.LOCALLY_INFEASIBLE: "locally infeasible",
    Termination.UNBOUNDED: "unbounded",
}
_AT_REST = (
    "The parts have settled on different solutions where they overlap, which happens if a model "
    "has several optima there."
)
_ON_A_SADDLE = (
    "The point is stationary, but may be a maximum or a saddle that no part can leave alone. "
    "Give other start values."
)


class Record:
    """The limits and the history of one solve, over all its overlaps."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.iterations = self.solver_iterations = 0
        self.latest: Residuals | None = None
        self.history: defaultdict[str, list[float]] = defaultdict(list)

    def limit_reached(self) -> Termination | None:
        limit = self.task.max_iterations
        if self.iterations >= (TUNING.max_iterations if limit is None else limit):
            return Termination.ITERATION_LIMIT
        return Termination.TIME_LIMIT if self.task.time_left == 0 else None

    def add(self, residuals: Residuals, **more: float) -> None:
        """Store and show one iteration."""
        self.iterations += 1
        self.latest = residuals
        figures = {
            "objective": self.task.problem.sign * residuals.objective,
            "primal_infeasibility": residuals.primal,
            "dual_infeasibility": residuals.dual,
            "objective_error": residuals.gap,
            **more,
        }
        for name, value in figures.items():
            self.history[name].append(value)
        self.task.report("schwarz", self.iterations, **figures)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last point, with the cause as its message. A stall asks for a wider overlap."""

    point: Solution
    has_stalled: bool = False


class Iteration:
    """All parts solve at once, then exchange boundary values, until the whole is optimal."""

    def __init__(self, split: Decomposition, pool: Pool, update: Update, record: Record) -> None:
        self._split, self._pool, self._update, self._record = split, pool, update, record
        self._meter = ResidualMeter(split)
        self._errors: list[float] = []
        self._failures = 0

    def run(self, boundary: Boundary, distance: int | None, patience: int | None) -> Outcome:
        """Iterate. Without `patience` the overlap is fixed, and slow progress is no stall."""
        split, record, update, task = self._split, self._record, self._update, self._record.task
        feasibility = task.tolerance or Tolerances.feasibility
        while (limit := record.limit_reached()) is None:
            requests = split.requests(boundary, update.penalties.of_rows(), task._settings.deadline)
            with task._watch.phase("subproblems"):
                answers = dict(enumerate(self._pool.call("solve", requests)))
            replies = {n: a for n, a in answers.items() if isinstance(a, Reply)}
            failures = {n: a for n, a in answers.items() if isinstance(a, Failure)}
            if any(failure.termination == Termination.TIME_LIMIT for failure in failures.values()):
                limit = Termination.TIME_LIMIT
                break
            record.solver_iterations += sum(reply.iterations for reply in replies.values())
            received = split.merged(boundary, replies)
            residuals = (
                Residuals(*[np.nan] * 4) if failures else self._meter.measure(received, replies)
            )
            reach = {} if distance is None else {"overlap": float(distance)}
            record.add(residuals, penalty=update.penalties.typical, **reach)
            if failures:
                if outcome := self._after_failures(failures):
                    return outcome
                boundary = received
                continue
            self._failures = 0
            sent, boundary = boundary, update.advance(boundary, received, replies.values())
            is_small = residuals.error <= (task.tolerance or TUNING.tolerance)
            if is_small and residuals.primal <= feasibility and update.has_settled:
                point = self._point()
                if self._may_be_saddle(sent, received, point):
                    return self._stall(_ON_A_SADDLE)
                if task.accepts(point):
                    return Outcome(point)
            self._errors.append(residuals.error)
            if patience is not None and self._has_stalled(patience):
                return self._stall("")
            if update.is_at_rest:
                return self._stall(_AT_REST)
        return Outcome(replace(self._point(), termination=limit, message=LIMITS[limit]))

    def _point(self) -> Solution:
        return self._split.assembled(self._pool.read("share"))

    def _stall(self, cause: str) -> Outcome:
        return Outcome(replace(self._point(), termination=Termination.FAILED, message=cause), True)

    def _may_be_saddle(self, sent: Boundary, received: Boundary, point: Solution) -> bool:
        """Tell whether the point is on a crest of the objective, or an unpriced start that nothing
        has left although the model curves downward there.

        The penalties make each part convex at its edge, and so hide that curvature.
        """
        scope, x = self._split.scope, point.primal
        if not len(self._split.read_rows):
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
        if min(errors) > TUNING.far:
            window //= 3
        if len(errors) <= window:
            return False
        return min(errors[-window:]) >= TUNING.stall_share * min(errors[:-window])

    def _after_failures(self, failures: dict[int, Failure]) -> Outcome | None:
        scope = self._split.scope
        if scope.part_count == 1:
            return Outcome(unsolved(scope.problem, failures[0].termination, failures[0].message))
        for number, failure in failures.items():
            treatments = scope.row_treatment[self._split.regions[number].outer_rows]
            fault = _FAULTS.get(failure.termination, "unsolved")
            cause = f"The subproblem of part {scope.labels[number]} is {fault}. {failure.message}"
            # Unless a link is imposed with frozen values, a subproblem is a relaxation.
            if "infeasible" in fault and not (treatments == PRIMAL).any():
                cause += " It is a relaxation of the model."
                return Outcome(unsolved(scope.problem, failure.termination, cause))
        self._failures += 1
        if self._failures >= TUNING.failures:
            return self._stall(cause)
        terminations = [failure.termination for failure in failures.values()]
        self._update.recover(stiffen=Termination.UNBOUNDED in terminations)
        return None
