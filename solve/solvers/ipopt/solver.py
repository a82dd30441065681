"""One run of Ipopt, with its verdict checked."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.problem import Problem

from ...evaluation.evaluator import Evaluator
from ...solution import Settings, Solution, Start, Status
from ...transforms.scaling import objective_factor
from ...transforms.starts import diverging_size
from ...verification import Tolerances, checked
from .binding import Iterate, run_bundled, run_cyipopt
from .callbacks import FIGURES, Callbacks
from .options import (
    NEAR_POINT,
    NEAR_SOLUTION,
    Options,
    ipopt_options,
    tolerance_of,
)

# Ipopt's ApplicationReturnStatus. "optimal" here only admits a point to the check.
_EXITS: dict[int, tuple[Status, str]] = {
    0: ("optimal", "Ipopt converged."),
    1: ("optimal", "Ipopt stalled just short of its tolerance."),
    2: ("infeasible", "Ipopt found no feasible point, and no way to lessen the violation."),
    3: ("optimal", "Ipopt's steps became too small to make progress."),
    4: ("unbounded", "Ipopt's iterates grew without limit."),
    5: ("time_limit", "The time limit was reached."),
    6: ("optimal", "Ipopt found a feasible point."),
    -1: ("iteration_limit", "The iteration limit was reached."),
    -2: ("failed", "Ipopt could not restore feasibility."),
    -3: ("failed", "Ipopt could not compute a step."),
    -4: ("time_limit", "The limit on processor time was reached."),
    -5: ("time_limit", "The time limit was reached."),
    -11: ("failed", "Ipopt found the problem malformed."),
    -13: ("failed", "Ipopt met a function or a derivative that is not a finite number."),
    -102: ("failed", "Ipopt ran out of memory."),
}
_STOPPED, _INVALID_OPTION, _UNDEFINED = 5, -12, -13


class Ipopt:
    """A problem made ready for Ipopt once, to be solved any number of times.

    `settings.solver` may be "cyipopt". Integrality is ignored.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.evaluator = Evaluator(problem)

    def solve(
        self,
        start: Start | None = None,
        *,
        lower: Floats | None = None,
        upper: Floats | None = None,
        options: Options | None = None,
        cold: bool = False,
        settings: Settings | None = None,
    ) -> Solution:
        """Run Ipopt once. "optimal" means that the point is feasible and stationary.

        `lower`, `upper` and `settings` replace the problem's for this run, and `options` lie
        between ours and the user's. A `start` is taken to be near the solution, unless `cold`.
        """
        started = time.perf_counter()
        settings = settings or self.settings
        problem = replace(
            self.problem,
            lower=self.problem.lower if lower is None else lower,
            upper=self.problem.upper if upper is None else upper,
        )
        callbacks = Callbacks(problem, self.evaluator, settings)
        warmth: Options = {}
        if start is not None and not cold:
            warmth = NEAR_POINT if start.duals is None else NEAR_SOLUTION
        first = _first_iterate(problem, start or Start(problem.start), callbacks)
        count = problem.variable_count
        factor = objective_factor(problem, self.evaluator.gradient(first.x[:count]))
        far = diverging_size(problem, first.x)
        sizes = {"obj_scaling_factor": factor, "diverging_iterates_tol": far}
        merged = ipopt_options(settings, sizes, warmth, options or {})

        run = run_cyipopt if settings.solver == "cyipopt" else run_bundled
        code, last = run(callbacks, merged, first)
        if code == _INVALID_OPTION:
            raise InputError(
                f"Ipopt cannot run with the options {dict(settings.options)}.\n"
                "Add the option print_level=5 to see its reason. A linear solver other than "
                "mumps needs its own library."
            )
        if code == _STOPPED and not callbacks.out_of_time:
            code = _UNDEFINED
        status, message = _EXITS.get(code, ("failed", f"Ipopt stopped with error {code}."))
        history = np.array(callbacks.history).reshape(-1, len(FIGURES))
        solution = Solution(
            status,
            last.x[:count],
            0.0 - last.multipliers,
            (last.lower_multipliers - last.upper_multipliers)[:count],
            callbacks.iterations,
            message,
            history=dict(zip(FIGURES, history.T, strict=True)),
            details={
                "converged": status == "optimal",
                "regularized": callbacks.regularized,
                "restoring": callbacks.restoring,
                "undefined": callbacks.undefined,
            },
        )
        solved = time.perf_counter()
        if status == "optimal":
            solution = self._checked(problem, solution, settings, 1 / factor)
        seconds = {
            "solver": solved - started - callbacks.seconds,
            "derivatives": callbacks.seconds,
            "check": time.perf_counter() - solved,
        }
        return replace(solution, seconds=seconds)

    def _checked(
        self, problem: Problem, solution: Solution, settings: Settings, unit: float
    ) -> Solution:
        tolerances = Tolerances.loosened(tolerance_of(settings))
        continuous = replace(problem, integer=np.zeros_like(problem.integer))
        found = checked(continuous, solution, tolerances, unit=unit, evaluator=self.evaluator)
        return replace(found, message="Ipopt converged.") if found.status == "optimal" else found


def _first_iterate(problem: Problem, start: Start, callbacks: Callbacks) -> Iterate:
    duals = np.zeros(problem.row_count) if start.duals is None else start.duals
    of_bounds = np.zeros(problem.variable_count) if start.bound_duals is None else start.bound_duals
    return Iterate(
        callbacks.padded(np.clip(start.primal, problem.lower, problem.upper)),
        -duals,
        callbacks.padded(np.maximum(of_bounds, 0.0)),
        callbacks.padded(np.maximum(-of_bounds, 0.0)),
    )
