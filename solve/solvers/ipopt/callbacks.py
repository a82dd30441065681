"""What Ipopt calls during one run: the functions, and a record of each iteration."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.problem import Problem

from ...evaluation.evaluator import Evaluator
from ...solution import Settings
from .binding import UndefinedError

FIGURES = ("objective", "primal_infeasibility", "dual_infeasibility", "barrier")
_MAX_STRAYS = 20


class Callbacks:
    """An evaluator, timed and watched, with spare variables where Ipopt needs them.

    Ipopt refuses more equalities than variables, and ignores the objective when there are as
    many. Redundant rows make both wrong, so idle variables in [-1, 1] keep the count above.
    """

    def __init__(self, problem: Problem, evaluator: Evaluator, settings: Settings) -> None:
        self._evaluator, self._settings, self._sign = evaluator, settings, problem.sign
        self._count = problem.variable_count
        self._started = time.perf_counter()
        equalities = np.count_nonzero(problem.row_lower == problem.row_upper)
        free = np.count_nonzero(problem.lower < problem.upper)
        self._spare = max(0, int(equalities - free) + 1)
        self.bounds = (
            self.padded(problem.lower, -1.0),
            self.padded(problem.upper, 1.0),
            problem.row_lower,
            problem.row_upper,
        )
        self._structures = evaluator.jacobianstructure(), evaluator.hessianstructure()
        # Ipopt also refuses rows whose Jacobian has no entry at all.
        self._blank = problem.row_count > 0 and not len(self._structures[0][0])
        self.seconds = time.perf_counter() - self._started
        self.history: list[tuple[float, ...]] = []
        self.iterations = 0
        self.regularized = False
        self.restoring = False
        self.undefined = False
        self.out_of_time = False
        self._strays = 0

    @property
    def must_stop(self) -> bool:
        """Tell whether time is up, or Ipopt keeps pressing past a bound and out of a domain."""
        return self.out_of_time or self._strays > _MAX_STRAYS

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
        self.iterations, self.regularized = int(iteration), regularization > 0
        self.restoring = mode == 1
        self._settings.report("solve", self.iterations, **dict(zip(FIGURES, figures, strict=True)))
        limit = self._settings.time_limit
        self.out_of_time = limit is not None and time.perf_counter() - self._started >= limit

    def _call(self, function: Callable[..., Any], x: Floats, *rest: Any) -> Floats:
        started = time.perf_counter()
        values: Floats = function(x[: self._count], *rest)
        finite = np.isfinite(values).all()
        self.seconds += time.perf_counter() - started
        if not finite:
            # Ipopt does not look at derivatives for NaN, and MUMPS can crash on one.
            self.undefined = True
            self._strays += bool(((x < self.bounds[0]) | (x > self.bounds[1])).any())
            raise UndefinedError
        return values
