"""Solve a problem with any of Pyomo's solvers."""

from __future__ import annotations

import io
import logging
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from workbench.model.arrays import Bools, Floats
from workbench.model.errors import InputError, SetupError, WorkbenchError, WorkbenchWarning
from workbench.model.problem import Problem

from ..central import solve_problem
from ..evaluation.evaluator import Evaluator
from ..solution import (
    STATUSES_WITH_A_POINT,
    Settings,
    Solution,
    Start,
    Status,
    add_seconds,
    unsolved,
)
from ..transforms.presolve import presolve
from ..verification import Tolerances, optimality_error, outside
from .algebra import relations, set_domains, set_variables, total
from .dialects import solver_options, status_of, untranslated
from .support import collector_paused

# Solvers that answer through text files round their duals, so this is looser than for our own.
_DUAL_TOLERANCE = 1e-3
# The outcomes by which solvers say that there is no optimum, without saying why.
_UNDECIDED = ("infeasibleOrUnbounded", "other", "unbounded")
# Pyomo reads AMPL's code for "solved, but error likely" as optimal, with the status warning.
_DOUBTFUL = ("warning", "error", "aborted")


def solve_with_pyomo(
    problem: Problem, name: str, settings: Settings, start: Start | None = None
) -> Solution:
    """Presolve, hand what is left to `SolverFactory(name)`, and restore."""
    started = time.perf_counter()
    settings.report("presolve")
    presolved = presolve(problem)
    solver = PyomoSolver(presolved.problem, name, settings)
    if ignored := untranslated(name, settings, is_integer=bool(presolved.problem.integer.any())):
        warnings.warn(
            f"{' and '.join(ignored)} cannot be passed to pyomo:{name} for this model. "
            "Use another limit, or give one of the solver's own in options.",
            WorkbenchWarning,
            stacklevel=2,
        )
    if presolved.conflict is not None:
        solution = presolved.conflict.verdict(problem)
    else:
        settings.report(f"pyomo:{name}")
        solution = presolved.restore(solver.solve(presolved.reduce(start)))
    rest = time.perf_counter() - started - sum(solution.seconds.values())
    return replace(
        solution,
        seconds=add_seconds({"build": rest}, solution.seconds),
        details={**solution.details, "solver": f"pyomo:{name}"},
    )


class PyomoSolver:
    """A problem built in Pyomo once, to be solved any number of times with new bounds.

    A variable whose bounds meet is a constant to the solver. The model is always a minimisation,
    and its duals are kept only in the sign that meets the optimality conditions; else they are NaN.
    """

    def __init__(self, problem: Problem, name: str, settings: Settings) -> None:
        self.problem, self.name, self.settings = problem, name, settings
        self._solver = _create(name)
        self._is_used = False
        self._evaluator = Evaluator(problem)
        self._pattern = problem.constraints.pattern()
        with collector_paused():
            model = self._model = pyo.ConcreteModel()
            model.x = pyo.Var(range(problem.variable_count))
            self._variables = list(model.x.values())
            set_domains(self._variables, problem)
            model.rows = pyo.Constraint(range(problem.row_count))
            for row, relation in enumerate(relations(problem, self._variables)):
                if relation is not None:
                    model.rows[row] = relation
            model.objective = pyo.Objective(expr=total(problem.objective, self._variables))

    def solve(
        self,
        start: Start | None = None,
        *,
        lower: Floats | None = None,
        upper: Floats | None = None,
        settings: Settings | None = None,
    ) -> Solution:
        """Solve once. `lower`, `upper` and `settings` replace the problem's for this run."""
        started = time.perf_counter()
        problem = replace(
            self.problem,
            lower=self.problem.lower if lower is None else lower,
            upper=self.problem.upper if upper is None else upper,
            start=self.problem.start if start is None else start.primal,
        )
        was_used, self._is_used = self._is_used, True
        solution = self._attempt(problem, settings or self.settings)
        if was_used and (solution.status == "failed" or "dual_error" in solution.details):
            # A persistent interface may have missed a change; a new one reads the whole model.
            self._solver = _create(self.name)
            solution = self._attempt(problem, settings or self.settings)
        return replace(solution, seconds={"pyomo": time.perf_counter() - started})

    def _attempt(self, problem: Problem, settings: Settings) -> Solution:
        is_free = problem.lower != problem.upper
        has_free: Bools = self._pattern @ is_free
        first = np.clip(problem.start, problem.lower, problem.upper)
        misses = outside(problem.constraints.values(first), problem.row_lower, problem.row_upper)
        if (problem.lower > problem.upper).any() or (
            misses[~has_free] > Tolerances.feasibility
        ).any():
            return unsolved(problem, "infeasible", "The bounds alone violate the model.")
        is_integer = bool((problem.integer & is_free).any())
        self._prepare(problem, has_free, with_duals=not is_integer)
        if not is_free.any():
            solution = unsolved(problem, "optimal", "Every variable is fixed.")
            return self._priced(problem, replace(solution, primal=first), np.zeros(len(misses)))

        condition, message, has_point = self._run(settings)
        status = status_of(condition)
        if condition in _UNDECIDED:
            status, message = self._decide(problem, condition, settings)
        if status == "optimal" and not has_point:
            status, message = "failed", f"pyomo:{self.name} gave no values."
        solution = unsolved(problem, status, message)
        if not has_point or status not in STATUSES_WITH_A_POINT:
            return solution
        solution = replace(solution, primal=np.array([v.value for v in self._variables], float))
        if is_integer or status != "optimal":
            return solution
        duals = np.zeros(problem.row_count)
        for row, dual in getattr(self._model, "dual", {}).items():
            duals[row.index()] = dual
        return self._priced(problem, solution, duals)

    def _prepare(self, problem: Problem, has_free: Bools, with_duals: bool) -> None:
        model = self._model
        set_variables(self._variables, problem.lower, problem.upper, problem.start)
        # Interfaces disagree on rows that hold only constants: some skip them, some raise.
        for row, constraint in model.rows.items():
            if has_free[row] != constraint.active:
                (constraint.activate if has_free[row] else constraint.deactivate)()
        model.del_component("dual")
        if with_duals:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def _run(self, settings: Settings) -> tuple[str, str, bool]:
        """Pyomo's termination condition, a sentence on it, and whether values were loaded."""
        options = solver_options(self.name, settings, is_integer=bool(self.problem.integer.any()))
        log = io.StringIO()
        try:
            with LoggingIntercept(log, "pyomo", logging.ERROR):
                if isinstance(self._solver, PersistentSolver):
                    self._solver.set_instance(self._model)
                results = self._solver.solve(self._model, load_solutions=False, options=options)
                condition = str(results.solver.termination_condition)
                if status_of(condition) == "optimal" and str(results.solver.status) in _DOUBTFUL:
                    condition = f"{condition}, but the status {results.solver.status}"
                has_point = len(results.solution) > 0 and status_of(condition) != "failed"
                if has_point:
                    results.solver.status = pyo.SolverStatus.ok
                    # Some solvers list only the values that are not zero.
                    omitted = getattr(self._solver, "default_variable_value", lambda: None)()
                    self._model.solutions.load_from(results, default_variable_value=omitted)
        except (WorkbenchError, MemoryError):
            raise
        except Exception as error:  # Each interface has errors of its own.
            if "dual" in str(error).lower() and hasattr(self._model, "dual"):
                # It has no duals to give, here or at all, but it may still have a point.
                self._model.del_component("dual")
                return self._run(settings)
            reason = " ".join(f"{error} {log.getvalue()}".split())[:600]
            if not _is_refusal(error):
                return "error", f"pyomo:{self.name} stopped with an error: {reason}", False
            raise InputError(
                f"pyomo:{self.name} cannot take this model: {reason}\n"
                "Choose a solver for nonlinear models, or leave the solver out to use Ipopt."
            ) from error
        return condition, f"pyomo:{self.name} ended with the condition {condition}.", has_point

    def _decide(self, problem: Problem, condition: str, settings: Settings) -> tuple[Status, str]:
        """Solvers confuse infeasible with unbounded, so let HiGHS look for a point if it can."""
        found = "optimal" if condition == "unbounded" else "failed"
        if not problem.constraints.terms:
            search = replace(problem, objective=problem.objective.take(np.arange(0)))
            found = solve_problem(search, Settings(time_limit=settings.time_limit)).status
        if found == "infeasible":
            return "infeasible", "No point meets all the constraints."
        if found == "optimal" and condition != "other":
            return "unbounded", f"pyomo:{self.name} found that the objective has no bound."
        return "failed", f"pyomo:{self.name} found no optimum, with the condition {condition}."

    def _priced(self, problem: Problem, solution: Solution, duals: Floats) -> Solution:
        """Add the duals in whichever sign fits. Bound duals follow from stationarity."""
        errors = []
        for signed in (duals, -duals):
            with np.errstate(all="ignore"):
                costs, _ = self._evaluator.reduced_costs(solution.primal, signed)
            priced = replace(solution, duals=signed, bound_duals=costs)
            error = optimality_error(problem, priced, Tolerances(), evaluator=self._evaluator)
            errors.append((error, priced))
            if error <= Tolerances.optimality:
                break
        error, priced = min(errors, key=lambda pair: pair[0])
        if error <= _DUAL_TOLERANCE:
            return priced
        message = (
            f"pyomo:{self.name} calls this point optimal, but gave no duals that prove it. "
            "They are left out."
        )
        return replace(solution, message=message, details={"dual_error": min(error, 1e300)})


def _is_refusal(error: Exception) -> bool:
    """Whether an interface turned down the model's algebra. They share no class for that."""
    text = f"{type(error).__name__} {error}".lower()
    return any(word in text for word in ("degree", "nonlinear", "quadratic", "incompatible"))


def _create(name: str) -> Any:
    # Pyomo logs a traceback for a solver that it cannot find.
    with LoggingIntercept(io.StringIO(), "pyomo"):
        solver = pyo.SolverFactory(name) if name else None
        if solver is not None and solver.available(exception_flag=False):
            return solver
    if name in pyo.SolverFactory:
        raise SetupError(
            f"Pyomo's solver {name!r} is not installed here.\n"
            "Install it, or use pyomo:highs or pyomo:workbench, which need nothing more."
        )
    raise InputError(
        f"Pyomo has no solver {name!r}, and no program of that name is on the PATH.\n"
        "`pyomo help --solvers` lists the names."
    )
