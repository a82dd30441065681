"""Solve a problem with any of Pyomo's solvers."""

from __future__ import annotations

import io
import logging
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from workbench.model.collector import collector_paused
from workbench.model.errors import InputError, SetupError, WorkbenchError, WorkbenchWarning
from workbench.model.problem import Problem
from workbench.model.stopwatch import Stopwatch

from ..solution import LIMITS, Settings, Solution, Start, Symptom, Termination, unsolved
from ..solvers.base import Care, Solver, Warmth
from ..verification import Tolerances, optimality_error
from .algebra import relations, set_domains, set_variables, total
from .dialects import solver_options, termination_of, untranslated

# Solvers that answer through text files round their duals, so this is looser than for our own.
_DUAL_TOLERANCE = 1e-3
# Pyomo reads AMPL's code for "solved, but error likely" as optimal, with the status warning.
_DOUBTFUL = ("warning", "error", "aborted")


class PyomoSolver(Solver):
    """The solver `pyomo:NAME`.

    The model is always a minimisation, and its duals are kept only in the sign that meets the
    optimality conditions; else they are NaN.
    """

    integers, local = True, False
    packages = {"pyomo": "pyomo"}  # noqa: RUF012 (a class variable of Solver)

    @classmethod
    def check(cls, settings: Settings, problem: Problem) -> None:
        name = str(settings.solver).removeprefix("pyomo:")
        _create(name)
        if ignored := untranslated(name, settings, is_integer=bool(problem.integer.any())):
            warnings.warn(
                f"{' and '.join(ignored)} cannot be passed to pyomo:{name} for this model. "
                "Use another limit, or give one of the solver's own in options.",
                WorkbenchWarning,
                stacklevel=2,
            )

    def run(self, settings: Settings, start: Start | None, warmth: Warmth, care: Care) -> Solution:
        problem, watch = self.problem, Stopwatch()
        settings.report(self.name)
        with watch.phase("build"), collector_paused():
            model = self._model = pyo.ConcreteModel()
            model.x = pyo.Var(range(problem.variable_count))
            variables = list(model.x.values())
            set_domains(variables, problem)
            set_variables(
                variables, problem.lower, problem.upper, start.primal if start else problem.start
            )
            model.rows = pyo.Constraint(range(problem.row_count))
            for row, relation in enumerate(relations(problem, variables)):
                if relation is not None:
                    model.rows[row] = relation
            model.objective = pyo.Objective(expr=total(problem.objective, variables))
            if not problem.integer.any():
                model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        with watch.phase("pyomo"):
            condition, message, has_point = self._run(settings)
        solution = unsolved(problem, termination_of(condition), message, seconds=watch.seconds)
        if condition == "infeasibleOrUnbounded" and not problem.constraints.terms:
            # Solvers confuse the two. The ladder asks HiGHS for a point.
            return replace(solution, termination=Termination.UNBOUNDED)
        if solution.termination == Termination.INFEASIBLE and problem.constraints.terms:
            return replace(solution, termination=Termination.LOCALLY_INFEASIBLE)
        if solution.converged and not has_point:
            return replace(
                solution, termination=Termination.FAILED, message=f"{self.name} gave no values."
            )
        if has_point and (solution.converged or solution.termination in LIMITS):
            solution = replace(solution, primal=np.array([v.value for v in variables], float))
        if not solution.converged:
            return solution
        claimed = self.evaluator.objective(solution.primal)
        solution = replace(solution, bound=claimed, symptoms=Symptom.UNPROVEN)
        return solution if problem.integer.any() else self._priced(solution)

    def _run(self, settings: Settings) -> tuple[str, str, bool]:
        """Pyomo's termination condition, a sentence on it, and whether values were loaded."""
        name = self.name.removeprefix("pyomo:")
        solver = _create(name)
        options = solver_options(name, settings, is_integer=bool(self.problem.integer.any()))
        log = io.StringIO()
        try:
            with LoggingIntercept(log, "pyomo", logging.ERROR):
                if isinstance(solver, PersistentSolver):
                    solver.set_instance(self._model)
                results = solver.solve(self._model, load_solutions=False, options=options)
                condition = str(results.solver.termination_condition)
                if (
                    termination_of(condition) == Termination.CONVERGED
                    and str(results.solver.status) in _DOUBTFUL
                ):
                    condition = f"{condition}, but the status {results.solver.status}"
                has_point = (
                    len(results.solution) > 0 and termination_of(condition) != Termination.FAILED
                )
                if has_point:
                    results.solver.status = pyo.SolverStatus.ok
                    # Some solvers list only the values that are not zero.
                    omitted = getattr(solver, "default_variable_value", lambda: None)()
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
                return "error", f"{self.name} stopped with an error: {reason}", False
            raise InputError(
                f"{self.name} cannot take this model: {reason}\n"
                "Choose a solver for nonlinear models, or leave the solver out to use Ipopt."
            ) from error
        return condition, f"{self.name} ended with the condition {condition}.", has_point

    def _priced(self, solution: Solution) -> Solution:
        """Add the duals in whichever sign fits. Bound duals follow from stationarity."""
        duals = np.zeros(self.problem.row_count)
        for row, dual in getattr(self._model, "dual", {}).items():
            duals[row.index()] = dual
        candidates = []
        for signed in (duals, -duals):
            costs, _ = self.evaluator.reduced_costs(solution.primal, signed)
            point = Start(solution.primal, signed, costs)
            error = optimality_error(self.problem, point, Tolerances(), self.evaluator)
            candidates.append((error, replace(solution, duals=signed, bound_duals=costs)))
        error, priced = min(candidates, key=lambda pair: pair[0])
        message = f"{self.name} gave no duals that prove its point optimal. They are left out."
        return priced if error <= _DUAL_TOLERANCE else replace(solution, message=message)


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
