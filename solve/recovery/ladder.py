"""Solve a smooth problem with Ipopt, trying again where a first run proves little."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.problem import Problem

from ..solution import LIMIT_STATUSES, Settings, Solution, Start, unbounded, unsolved
from ..solvers.ipopt.options import CAREFUL, EXACT, NEW_DATA, Options, tolerance_of
from ..solvers.ipopt.solver import Ipopt
from ..transforms.elastic import bounded_linear_part, elastic_problem
from ..transforms.screening import Screened, near_limits
from ..transforms.starts import nudged
from ..verification import Tolerances, worst_violation
from .attempts import Attempts
from .linear import solve_linear
from .saddles import SaddleTest

# A run that should have been quick is given up after this many iterations.
_SIDE_RUN_ITERATIONS = 300
# Up to this many variables, a second opinion on infeasibility costs next to nothing.
_SMALL = 2000
_SCREENING_ROUNDS = 4
# A start that is this far from feasible solved other data.
_MOVED = 1e-4


def solve_nonlinear(problem: Problem, settings: Settings, start: Start | None = None) -> Solution:
    """Find a local optimum, or the best-founded reason why there is none."""
    search = _Search(problem, settings)
    solution = search.solve(start)
    dropped = ("converged", "regularized", "restoring", "proved")
    details = {key: value for key, value in solution.details.items() if key not in dropped}
    return search.attempts.conclude(replace(solution, details=details))


def _size(problem: Problem) -> int:
    return problem.variable_count + problem.row_count


class _Search:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.attempts = Attempts(settings)
        self._ipopt = Ipopt(problem, settings)
        self._tolerances = Tolerances.loosened(tolerance_of(settings))

    def solve(self, start: Start | None) -> Solution:
        if start is not None:
            solution = self._run_warm(start)
            if solution.status == "optimal":
                return self._leave_saddle(solution, start.primal, {})
            if self.attempts.stopped(solution):
                return solution
        solution = self._run_cold()
        if solution.details.get("proved"):
            return solution
        options: Options = {}
        if solution.status not in ("optimal", *LIMIT_STATUSES):
            options = self._careful_options(solution)
            solution = self._recover(solution, options)
        if solution.status == "optimal":
            return self._leave_saddle(solution, self.problem.start, options)
        if solution.status == "iteration_limit" and not self.attempts.exhausted():
            linear = self._linear_point()
            return linear if linear.status == "infeasible" else solution
        return solution

    def _run(
        self,
        name: str,
        start: Start,
        options: Options | None = None,
        *,
        cold: bool = True,
        brief: bool = False,
        ipopt: Ipopt | None = None,
    ) -> Solution:
        settings = self.attempts.remaining()
        if brief and settings.max_iterations is None:
            settings = replace(settings, max_iterations=_SIDE_RUN_ITERATIONS)
        solution = (ipopt or self._ipopt).solve(
            start, options=options, cold=cold, settings=settings
        )
        return self.attempts.record(name, solution)

    def _run_warm(self, start: Start) -> Solution:
        """Solve without the limits that are far at the start, adding those that get broken."""
        problem = self.problem
        if start.duals is None:
            return self._run("warm", start, cold=False, brief=True)
        near = near_limits(problem, start.primal)
        for _ in range(_SCREENING_ROUNDS if problem.variable_count > _SMALL else 0):
            screened = Screened(problem, near)
            if _size(screened.problem) > 0.7 * _size(problem):
                break
            ipopt = Ipopt(screened.problem, self._ipopt.settings)
            first, options = screened.reduce(start), self._warm_options(start)
            found = self._run("screened", first, options, cold=False, brief=True, ipopt=ipopt)
            solution = screened.restore(found)
            if solution.status != "optimal" or not screened.breaks_a_limit(solution.primal):
                return solution
            near |= near_limits(problem, solution.primal)
            start = solution.as_start()
        return self._run("warm", start, self._warm_options(start), cold=False, brief=True)

    def _warm_options(self, start: Start) -> Options:
        return NEW_DATA if self.problem.max_violation(start.primal) > _MOVED else {}

    def _run_cold(self) -> Solution:
        start = Start(self.problem.start)
        if self.problem.constraints.terms:
            return self._run("cold", start)
        # HiGHS settles whether linear rows can hold far sooner than Ipopt's restoration phase.
        solution = self._run("cold", start, {"max_resto_iter": 0})
        if not solution.details["restoring"] or self.attempts.exhausted():
            return solution
        linear = self._linear_point()
        if linear.status == "infeasible":
            return replace(linear, details={"proved": True})
        return self._run("cold, with restoration", start)

    def _careful_options(self, first: Solution) -> Options:
        """Relaxed bounds can lead outside a function's domain, or to a gain that is not real."""
        exact = first.details.get("undefined") or first.details.get("converged")
        return {**CAREFUL, **(EXACT if exact else {})}

    def _recover(self, first: Solution, options: Options) -> Solution:
        problem = self.problem
        if first.status == "infeasible" and self._is_credible(first):
            return first
        if first.details["converged"]:
            # Ipopt scales by the gradients at its start, so a new start is also a new scaling.
            polished = self._run("polish", Start(first.primal), options, cold=False, brief=True)
            if polished.status == "optimal" or self.attempts.stopped(polished):
                return polished

        linear = self._linear_point()
        if linear.status in ("infeasible", *LIMIT_STATUSES):
            return linear
        last = first
        if first.status != "unbounded":
            last = self._run("careful", Start(nudged(problem, problem.start)), options)
            if last.status == "optimal" or self.attempts.stopped(last):
                return last
        point = self._least_violation() if problem.constraints.terms else linear
        if point.status == "infeasible" or self.attempts.stopped(point):
            return point
        if point.status != "optimal":
            verdicts = [run for run in (first, last) if run.status == "infeasible"]
            return verdicts[0] if verdicts else replace(first, status="failed")
        if not self._is_unbounded(last, point.primal):
            last = self._run("from a feasible point", Start(point.primal), options)
        if self._is_unbounded(last, point.primal):
            return unbounded(problem)
        if last.status == "optimal" or self.attempts.stopped(last):
            return last
        message = f"The model is feasible, but no optimum was found. {first.message}"
        return replace(first, status="failed", message=message)

    def _is_credible(self, infeasible: Solution) -> bool:
        """Ipopt's verdict is local. It is worth least where a violated row has no slope."""
        problem, x = self.problem, infeasible.primal
        if problem.variable_count <= _SMALL or not problem.constraints.terms:
            return False
        miss = worst_violation(problem, x, self._tolerances)
        if miss is None or miss.kind != "row":
            return False
        slopes = self._ipopt.evaluator.jacobian_matrix(x)[[miss.position]]
        return bool(np.abs(slopes.data).max(initial=0.0) > 1e-6)

    def _is_unbounded(self, solution: Solution, feasible: Floats) -> bool:
        """Iterates can also run off along a level direction, or through infeasible points."""
        if solution.status == "optimal":
            return False
        reference, reached = map(self._ipopt.evaluator.objective, (feasible, solution.primal))
        fall = 1.0 if solution.status == "unbounded" else 1e20
        has_fallen = reached < reference - fall * max(1.0, abs(reference))
        return has_fallen and not worst_violation(self.problem, solution.primal, self._tolerances)

    def _linear_point(self) -> Solution:
        """Ask HiGHS whether the linear rows can hold: its "infeasible" is a proof."""
        settings = Settings(time_limit=self.attempts.remaining().time_limit)
        found = solve_linear(bounded_linear_part(self.problem), settings)
        self.attempts.record("linear rows", replace(found, iterations=0))
        return replace(unsolved(self.problem, found.status, found.message), primal=found.primal)

    def _least_violation(self) -> Solution:
        """Return a feasible point as "optimal", or one of locally least violation."""
        problem = self.problem
        moved = replace(problem, start=nudged(problem, problem.start))
        elastic = elastic_problem(moved, np.ones(problem.row_count))
        settings = self.attempts.remaining()
        found = Ipopt(elastic, settings).solve(options={**CAREFUL, **EXACT})
        self.attempts.record("least violation", replace(found, history={}))
        x = found.primal[: problem.variable_count]
        verdict = unsolved(
            problem, found.status if found.status in LIMIT_STATUSES else "failed", ""
        )
        miss = worst_violation(problem, x, self._tolerances)
        if miss is None:
            verdict = replace(verdict, status="optimal")
        elif found.status == "optimal" and miss.amount > 10 * self._tolerances.feasibility:
            message = "Ipopt found no feasible point, and no way to lessen the violation."
            return replace(verdict, status="infeasible", primal=x, message=message)
        return replace(verdict, primal=x, message=found.message)

    def _leave_saddle(self, solution: Solution, first: Floats, options: Options) -> Solution:
        run = partial(self._run, "nudged", options=options, cold=False, brief=True)
        evaluator, tolerances = self._ipopt.evaluator, self._tolerances
        test = SaddleTest(
            self.problem, evaluator, tolerances, self.attempts, run, self._is_unbounded
        )
        return test.passed(solution, first)
