"""Solve one problem, again and again: presolve and scale, climb the ladder, and restore."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from workbench.model.errors import InputError, ModelError
from workbench.model.problem import Problem
from workbench.model.stopwatch import Stopwatch

from .evaluation.evaluator import same_structure
from .recovery.ladder import climb
from .solution import Settings, Solution, Start
from .solvers import scip
from .solvers.base import Solver, solver_named
from .transforms.reduction import Reduction

# From this many variables on, our interior point repays the time that its kernels take to load.
IPM_VARIABLES = 50_000


class PersistentSolver:
    """A solver for one problem whose numbers change. Get one from `Task.solver`.

    It keeps the presolve, the derivatives, the symbolic analysis or the basis from one solve to
    the next, as far as they still fit. It can be sent to a worker before its first solve.
    """

    def __init__(
        self, settings: Settings, make: Callable[[Reduction], Solver] | None = None
    ) -> None:
        self._settings, self._make = settings, make
        self._reduction: Reduction | None = None
        self._solver: Solver | None = None

    def _with(self, settings: Settings) -> PersistentSolver:
        self._settings = settings
        return self

    def solve(self, problem: Problem, start: Start | None = None) -> Solution:
        """Solve a problem, with all the attempts that the method central makes.

        Parameters
        ----------
        problem : Problem
        start : Start, optional
            A point near the solution, such as the last solution's `as_start()`.

        Returns
        -------
        Solution
            If it has converged, it was verified against `problem`.
        """
        settings, watch = self._settings, Stopwatch()
        is_named = bool(settings.solver or settings.options)
        settings.report("presolve")
        with watch.phase("presolve"):
            self._reduction = reduction = Reduction(problem, self._reduction)
            reduced, name = reduction.problem, _choose_solver(problem, reduction.problem, settings)
            settings = replace(settings, solver=name)
            # A bad option is refused even when presolve leaves the solver nothing to do.
            solver_named(name).check(settings, reduced)
            if (solution := reduction.settled()) is None:
                solver = self._solver
                if solver and solver.name == name and same_structure(solver.problem, reduced):
                    solver.update(reduced)
                else:
                    solver = (
                        self._make(reduction) if self._make else solver_named(name)(reduced, name)
                    )
                self._solver = solver
                solution = climb(solver, reduction, settings, start, is_named=is_named)
                watch.absorb(solution.seconds)
        sizes = {"variables": reduced.variable_count, "constraints": reduced.row_count}
        details = solution.details | {"presolved": sizes}
        return replace(
            solution, seconds=watch.seconds, details=details, solver=solution.solver or name
        )


def nonlinear_solver(problem: Problem, settings: Settings) -> str:
    """Return the user's solver, or ours for a large problem unless the options are Ipopt's."""
    is_large = problem.variable_count >= IPM_VARIABLES and not settings.options
    return settings.solver or ("ipm" if is_large or "threads" in settings.options else "ipopt")


def _choose_solver(problem: Problem, reduced: Problem, settings: Settings) -> str:
    has_integers = bool((reduced.integer & (reduced.lower != reduced.upper)).any())
    if (name := settings.solver) is None:
        # The model decides, not what presolve leaves of it: new data must not change whose options
        # apply.
        name = "highs" if has_integers or problem.is_linear else nonlinear_solver(problem, settings)
        if has_integers and not reduced.is_linear and scip.is_installed():
            name = "scip"
    solver = solver_named(name)
    if has_integers and not reduced.is_linear and not (solver.integers and solver.nonlinear):
        raise ModelError(
            f"The model has both integer variables and nonlinear terms, which {name} does not "
            f"solve.\n{'Use scip' if scip.is_installed() else scip.INSTALL}, make the model "
            "linear, or fix the integers."
        )
    if not reduced.is_linear and not solver.nonlinear:
        raise InputError(f"The solver {name} takes linear models only.\nUse ipopt for this one.")
    if has_integers and not solver.integers:
        raise InputError(f"The solver {name} would ignore the integer variables.\nUse highs.")
    return name
