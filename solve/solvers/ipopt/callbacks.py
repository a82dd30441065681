"""What Ipopt calls during one run: the functions, and a record of each iteration."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.problem import Problem
from workbench.model.stopwatch import Stopwatch

from ...evaluation.evaluator import Evaluator
from ...solution import Settings, Symptom

FIGURES = ("objective", "primal_infeasibility", "dual_infeasibility", "barrier")
_MAX_STRAYS = 20


class UndefinedError(Exception):
    """A function or a derivative is not finite here. Ipopt answers with a shorter step."""


class Callbacks:
    """An evaluator, timed and watched, with spare variables where Ipopt needs them.

    Ipopt refuses more equalities than variables, and ignores the objective when there are as
    many. Redundant rows make both wrong, so idle variables in [-1, 1] keep the count above.
    """

    def __init__(
        self, problem: Problem, evaluator: Evaluator, settings: Settings, watch: Stopwatch
    ) -> None:
        self._evaluator, self._settings, self._sign = evaluator, settings, problem.sign
        self._count = problem.variable_count
        self._watch = watch
        equalities = np.count_nonzero(problem.row_lower == problem.row_upper)
        free = np.count_nonzero(problem.lower < problem.upper)
        self._spare = max(0, int(equalities - free) + 1)
        self.bounds = (
            self.padded(problem.lower, -1.0),
            self.padded(problem.upper, 1.0),
            problem.row_lower,
            problem.row_upper,
        )
        with watch.phase("derivatives"):
            self._structures = evaluator.jacobianstructure(), evaluator.hessianstructure()
        # Ipopt also refuses rows whose Jacobian has no entry at all.
        self._blank = problem.row_count > 0 and not len(self._structures[0][0])
        self.history: list[tuple[float, ...]] = []
        self.iterations = 0
        self.symptoms = Symptom.NONE
        self.restoring = False
        self._strays = 0

    @property
    def must_stop(self) -> bool:
        """Tell whether time is up, or Ipopt keeps pressing past a bound and out of a domain."""
        return self._settings.time_limit == 0 or self._strays > _MAX_STRAYS

    def padded(self, values: Floats, fill: float = 0.0) -> Floats:
        """Extend an array over the variables to the spare ones."""
        return np.append(values, np.full(self._spare, fill)) if self._spare else values

    def objective(self, x: Floats) -> float:
        return float(self._call(self._evaluator.objective, x))

    def gradient(self, x: Floats) -> Floats:
        return self.padded(self._call(self._evaluator.gradient, x))

    def constraints(self, x: Floats) -> Floats:
        return self._call(self._evaluator.constraints, x)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        corner = np.zeros(1, dtype=np.int64)
        return (corner, corner) if self._blank else self._structures[0]

    def jacobian(self, x: Floats) -> Floats:
        return np.zeros(1) if self._blank else self._call(self._evaluator.jacobian, x)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._structures[1]

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        return self._call(self._evaluator.hessian, x, lagrange, obj_factor)

    def intermediate(self, mode: float, iteration: float, objective: float, *rest: float) -> None:
        """Record an iteration, from Ipopt's figures in the order of its C interface."""
        primal, dual, barrier, _step, regularization = rest[:5]
        figures = (self._sign * objective, primal, dual, barrier)
        # The iteration that enters or leaves the restoration phase is announced twice.
        del self.history[int(iteration) :]
        self.history.append(figures)
        self.iterations = int(iteration)
        self.symptoms &= ~Symptom.REGULARIZED
        if regularization > 0:
            self.symptoms |= Symptom.REGULARIZED
        self.restoring = mode == 1
        self._settings.report("solve", self.iterations, **dict(zip(FIGURES, figures, strict=True)))

    def _call(self, function: Callable[..., Any], x: Floats, *rest: Any) -> Floats:
        with self._watch.phase("derivatives"):
            values: Floats = function(x[: self._count], *rest)
        if not np.isfinite(values).all():
            # Ipopt does not look at derivatives for NaN, and MUMPS can crash on one.
            self.symptoms |= Symptom.UNDEFINED
            self._strays += bool(((x < self.bounds[0]) | (x > self.bounds[1])).any())
            raise UndefinedError
        return values
