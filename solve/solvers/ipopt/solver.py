"""Ipopt behind the solver interface."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from workbench.model.errors import InputError
from workbench.model.problem import Problem
from workbench.model.stopwatch import Stopwatch

from ...solution import LIMITS, Settings, Solution, Start, Termination
from ...transforms.starts import diverging_size
from ..base import Care, Solver, Warmth
from .binding import Bundled, Iterate, bundled_version, run_cyipopt
from .callbacks import FIGURES, Callbacks
from .options import NEAR_POINT, NEAR_SOLUTION, NEW_DATA, Options, ipopt_options

# Ipopt's ApplicationReturnStatus. The verification decides on the doubtful successes.
_EXITS: dict[int, tuple[Termination, str]] = {
    0: (Termination.CONVERGED, "Ipopt converged."),
    1: (Termination.CONVERGED, "Ipopt stalled just short of its tolerance."),
    2: (Termination.LOCALLY_INFEASIBLE, "Ipopt converged to a locally infeasible point."),
    3: (Termination.CONVERGED, "Ipopt's steps became too small to make progress."),
    4: (Termination.UNBOUNDED, "Ipopt's iterates grew without limit."),
    5: (Termination.TIME_LIMIT, ""),
    6: (Termination.CONVERGED, "Ipopt found a feasible point."),
    -1: (Termination.ITERATION_LIMIT, ""),
    -2: (Termination.FAILED, "Ipopt could not restore feasibility."),
    -3: (Termination.FAILED, "Ipopt could not compute a step."),
    -4: (Termination.TIME_LIMIT, "The limit on processor time was reached."),
    -5: (Termination.TIME_LIMIT, ""),
    -11: (Termination.FAILED, "Ipopt found the problem malformed."),
    -13: (Termination.FAILED, "Ipopt met a function or a derivative that is not a finite number."),
    -102: (Termination.FAILED, "Ipopt ran out of memory."),
}
_STOPPED, _OUT_OF_ITERATIONS, _NOT_RESTORED, _INVALID_OPTION, _UNDEFINED = 5, -1, -2, -12, -13


class Ipopt(Solver):
    """The Ipopt in casadi's wheel."""

    screens = has_defaults = True

    @cached_property
    def _run(self) -> Callable[[Callbacks, Options, Iterate], tuple[int, Iterate]]:
        return run_cyipopt if self.name == "cyipopt" else Bundled()

    @classmethod
    def check(cls, settings: Settings, problem: Problem) -> None:
        ipopt_options(settings)

    @classmethod
    def software(cls) -> dict[str, str]:
        return super().software() or {"ipopt": bundled_version()}

    def run(self, settings: Settings, start: Start | None, warmth: Warmth, care: Care) -> Solution:
        problem, watch = self.problem, Stopwatch()
        start = start or Start(problem.start)
        layer: Options = {}
        if warmth != Warmth.COLD and start.duals is None:
            layer = NEAR_POINT
        elif warmth != Warmth.COLD:
            layer = {**NEAR_SOLUTION, **(NEW_DATA if warmth == Warmth.MOVED else {})}
        elif care == Care.FAST and not problem.constraints.terms:
            # HiGHS settles whether linear rows can hold far sooner than the restoration phase.
            layer = {"max_resto_iter": 0}
        far = {"diverging_iterates_tol": diverging_size(problem, start.primal)}
        with watch.phase("solver"):
            callbacks = Callbacks(problem, self.evaluator, settings, watch)
            options = ipopt_options(settings, care, far, layer)
            code, last = self._run(callbacks, options, _first_iterate(problem, start, callbacks))
        if code == _INVALID_OPTION:
            raise InputError(
                f"Ipopt cannot run with the options {dict(settings.options)}.\n"
                "Add the option print_level=5 to see its reason. A linear solver other than "
                "mumps needs its own library."
            )
        if code == _STOPPED and settings.time_limit != 0:
            code = _UNDEFINED
        if code == _OUT_OF_ITERATIONS and callbacks.restoring and "max_resto_iter" in layer:
            code = _NOT_RESTORED
        termination, message = _EXITS.get(
            code, (Termination.FAILED, f"Ipopt stopped with error {code}.")
        )
        history = np.array(callbacks.history).reshape(-1, len(FIGURES))
        count = problem.variable_count
        return Solution(
            termination,
            last.x[:count],
            0.0 - last.multipliers,
            (last.lower_multipliers - last.upper_multipliers)[:count],
            callbacks.iterations,
            message or LIMITS[termination],
            watch.seconds,
            dict(zip(FIGURES, history.T, strict=True)),
            symptoms=callbacks.symptoms,
        )


class Cyipopt(Ipopt):
    """Whichever Ipopt the user's cyipopt was built on."""

    packages = {"cyipopt": "cyipopt"}  # noqa: RUF012 (a class variable of Solver)


def _first_iterate(problem: Problem, start: Start, callbacks: Callbacks) -> Iterate:
    duals = np.zeros(problem.row_count) if start.duals is None else start.duals
    of_bounds = np.zeros(problem.variable_count) if start.bound_duals is None else start.bound_duals
    return Iterate(
        callbacks.padded(np.clip(start.primal, problem.lower, problem.upper)),
        -duals,
        callbacks.padded(np.maximum(of_bounds, 0.0)),
        callbacks.padded(np.maximum(-of_bounds, 0.0)),
    )
