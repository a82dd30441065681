"""The one ladder of further attempts, for every solver.

Each run is verified. Where it proves little, the next rung is tried: a warm start gives way to a
cold one, a rejected point is polished, a failure is repeated with more care and from other starts,
our interior point hands over to Ipopt, and last comes Ipopt with its own defaults, on the model as
it was given. An optimum with a tiny objective is refined in units of that objective.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.stopwatch import Stopwatch

from ..solution import LIMITS, Settings, Solution, Start, Symptom, Termination, unbounded, unsolved
from ..solvers.base import Care, Solver, Warmth, solver_named
from ..transforms.elastic import bounded_linear_part, elastic_problem, without_objective
from ..transforms.reduction import Reduction
from ..transforms.scaling import finer_unit
from ..transforms.screening import Screened, near_limits
from ..transforms.starts import elsewhere, nudged, scattered
from ..verification import Tolerances, verify, worst_violation
from .attempts import Attempts
from .saddles import SaddleTest

# A run that should have been quick is given up after so many iterations.
_BRIEF, _FEW = 300, 12
# Where a later rung can take over, a run is said to crawl after this many.
_CRAWLING = 600
# Up to this many variables, a run costs little.
_SMALL = 2000
_SCATTERED_STARTS = 8
_SCREENING_ROUNDS = 4
# A start that is this far from feasible solved other data.
_MOVED = 1e-4
_PROVEN = (Termination.INFEASIBLE, Termination.UNBOUNDED)


def climb(
    solver: Solver, reduction: Reduction, settings: Settings, start: Start | None, *, is_named: bool
) -> Solution:
    """Return a solution of the original problem, or the best-founded reason why there is none.

    `is_named` tells that the user chose the solver.
    """
    attempts, tolerances = Attempts(settings), Tolerances.of(settings)

    def is_open(solution: Solution) -> bool:
        is_settled = solution.converged or solution.termination in _PROVEN
        return solver.local and not (is_settled or attempts.exhausted())

    def on(solver: Solver, start: Start | None) -> Solution:
        ladder = _Ladder(solver, attempts, tolerances, reduction)
        return reduction.restore(ladder.solve(start and reduction.reduce(start)))

    solution = on(solver, start)
    solver.was_quick = start is not None and attempts.iterations <= _FEW // 2
    if is_open(solution) and solver.successor:
        attempts.hand_over(solver.successor)
        solver = solver_named(solver.successor)(reduction.problem, solver.successor)
        solution = on(solver, start)
    elif (
        is_open(solution)
        and solution.termination != Termination.LOCALLY_INFEASIBLE
        and not is_named
        and reduction.problem.variable_count > _SMALL
    ):
        # Where Ipopt crawls or fails, our interior point often does not.
        attempts.hand_over("ipm")
        other = on(solver_named("ipm")(reduction.problem, "ipm"), None)
        solution = other if other.converged else solution
        attempts.hand_over(solver.name)
    if is_open(solution) and solver.has_defaults:
        ladder = _Ladder(solver.like(reduction.original), attempts, tolerances)
        solution = ladder.solve_with_defaults(solution)
    if (
        solver.local
        and solution.converged
        and not attempts.exhausted()
        and (unit := finer_unit(reduction.original, solution, reduction.unit, tolerances.gap))
    ):
        finer = Reduction(reduction.original, reduction, unit=unit)
        ladder = _Ladder(solver.like(finer.problem), attempts, tolerances, finer)
        sharper = ladder.solve_rescaled(finer.reduce(solution.as_start()))
        solution = finer.restore(sharper) if sharper.converged else solution
    return attempts.conclude(solution)


class _Ladder:
    """The rungs that one solver climbs on one problem."""

    def __init__(
        self,
        solver: Solver,
        attempts: Attempts,
        tolerances: Tolerances,
        reduction: Reduction | None = None,
    ) -> None:
        self._solver, self._problem, self._attempts = solver, solver.problem, attempts
        self._tolerances, self._reduction = tolerances, reduction

    def solve(self, start: Start | None) -> Solution:
        problem, is_final = self._problem, self._attempts.is_final
        if not self._solver.local:
            return self._solve_globally(start)
        if start is not None and is_final(solution := self._run_warm(start)):
            return self._leave_saddle(solution, start.primal, Care.FAST)
        solution, care = self._run("cold", None), Care.FAST
        if not is_final(solution):
            # Relaxed bounds can lead outside a function's domain, or to a gain that is not real.
            exact = solution.symptoms & (Symptom.UNDEFINED | Symptom.REJECTED)
            care = Care.EXACT if exact else Care.CAREFUL
            solution = self._recover(solution, care)
        return self._leave_saddle(solution, problem.start, care)

    def solve_with_defaults(self, before: Solution) -> Solution:
        """Return what the defaults find, where that tells more than the rungs `before` did."""
        problem, is_final = self._problem, self._attempts.is_final
        has_crawled = before.termination in LIMITS
        plain = self._polished(self._run("defaults", None, Care.DEFAULTS))
        if has_crawled and plain.termination == Termination.LOCALLY_INFEASIBLE:
            other = self._run("defaults", Start(elsewhere(problem)), Care.DEFAULTS, cap=_CRAWLING)
            if not is_final(other := self._polished(other)):
                return plain
            plain = other
        plain = self._leave_saddle(plain, problem.start, Care.DEFAULTS)
        return plain if plain.converged or (has_crawled and is_final(plain)) else before

    def solve_rescaled(self, start: Start) -> Solution:
        """Run once more from an optimum that was found in other units."""
        return self._polished(self._run("rescaled", start, warmth=Warmth.WARM))

    def _run(
        self,
        name: str,
        start: Start | None,
        care: Care = Care.FAST,
        *,
        warmth: Warmth = Warmth.COLD,
        cap: int | None = None,
        solver: Solver | None = None,
    ) -> Solution:
        """Run once, and verify what has converged."""
        solver, watch = solver or self._solver, Stopwatch()
        is_handed_over = solver.successor and solver.problem.variable_count > _SMALL
        if cap is None and solver.local and warmth != Warmth.COLD:
            cap = _BRIEF
        elif cap is None and (is_handed_over or (solver.has_defaults and care != Care.DEFAULTS)):
            cap = _CRAWLING
        settings = self._attempts.remaining(cap)
        if (
            solver.name != settings.solver
        ):  # The user's options and iterations are not for this one.
            settings = Settings(solver.name, deadline=settings.deadline)
        if self._reduction:
            settings = self._reduction.reporting(settings)
        run = solver.run(settings, start, warmth, care)
        with watch.phase("check"):
            found = verify(solver.problem, run, self._tolerances, solver.evaluator)
        run = replace(run, seconds=run.seconds | watch.seconds, solver=run.solver or solver.name)
        if run.converged and found.status == "failed":
            message = f"{run.message} But the point fails the check: {found.fault}."
            symptoms = run.symptoms | Symptom.REJECTED
            run = replace(run, termination=Termination.FAILED, message=message, symptoms=symptoms)
        elif run.converged and not found.passed:
            run = replace(run, symptoms=run.symptoms | Symptom.REJECTED)
        history = self._reduction.unscaled(run.history) if self._reduction else run.history
        iterations = run.iterations if solver.name == self._solver.name else 0
        self._attempts.record(name, replace(run, iterations=iterations, history=history), found)
        return run

    def _solve_globally(self, start: Start | None) -> Solution:
        solution = self._run("first", start)
        is_doubtful = (
            solution.termination == Termination.FAILED or Symptom.REJECTED in solution.symptoms
        )
        if is_doubtful and not self._attempts.exhausted():
            careful = self._run("careful", start, Care.CAREFUL)
            solution = solution if solution.converged and not careful.converged else careful
        is_ray = solution.termination == Termination.UNBOUNDED
        if (
            is_ray or solution.termination == Termination.FAILED
        ) and not self._problem.constraints.terms:
            # A solver can stop at a ray before it has a point, or stop without saying why.
            point = self._linear_point
            if point.termination == Termination.INFEASIBLE or (is_ray and not point.converged):
                return point
        return unbounded(self._problem) if is_ray else solution

    def _run_warm(self, start: Start) -> Solution:
        """Solve without the limits that are far at the start, adding those that get broken."""
        problem = self._problem
        warmth = Warmth.MOVED if problem.max_violation(start.primal) > _MOVED else Warmth.WARM
        is_likely = problem.variable_count <= _SMALL or self._solver.was_quick
        if warmth == Warmth.MOVED and start.duals is not None and is_likely:
            # If the same bounds bind as before, a few steps will do. That is likely among few
            # bounds, and in a sequence of problems that has begun to converge.
            solution = self._run("warm", start, warmth=Warmth.WARM, cap=_FEW)
            if self._attempts.is_final(solution):
                return solution
        size = problem.variable_count + problem.row_count
        if self._solver.screens and start.duals is not None and problem.variable_count > _SMALL:
            near = near_limits(problem, start.primal)
            for _ in range(_SCREENING_ROUNDS):
                screened = Screened(problem, near)
                if screened.problem.variable_count + screened.problem.row_count > 0.7 * size:
                    break
                solver = self._solver.like(screened.problem)
                found = self._run("screened", screened.reduce(start), warmth=warmth, solver=solver)
                solution = screened.restore(found)
                if not solution.converged or not screened.breaks_a_limit(solution.primal):
                    return solution
                near |= near_limits(problem, solution.primal)
                start = solution.as_start()
        return self._run("warm", start, warmth=warmth)

    def _polished(self, solution: Solution) -> Solution:
        """Solvers scale by the gradients at their start, so a new start is also a new scaling."""
        if Symptom.REJECTED not in solution.symptoms:
            return solution
        polished = self._run("polish", Start(solution.primal), Care.EXACT, warmth=Warmth.WARM)
        return polished if self._attempts.is_final(polished) else solution

    def _recover(self, first: Solution, care: Care) -> Solution:
        problem, is_final = self._problem, self._attempts.is_final
        if is_final(first := self._polished(first)):
            return first
        linear = self._linear_point
        if linear.termination == Termination.INFEASIBLE:
            return linear
        if self._attempts.exhausted():
            limit = (
                Termination.TIME_LIMIT
                if self._attempts.remaining().time_limit == 0
                else Termination.ITERATION_LIMIT
            )
            return replace(first, termination=limit, message=LIMITS[limit])
        is_infeasible = first.termination == Termination.LOCALLY_INFEASIBLE
        has_crawled, is_large = first.termination in LIMITS, problem.variable_count > _SMALL
        has_failed = first.termination == Termination.FAILED
        if is_large and (has_crawled or (has_failed and self._solver.successor)):
            return first
        last = first
        if first.termination != Termination.UNBOUNDED:
            other = Start(elsewhere(problem) if is_infeasible else nudged(problem, problem.start))
            last = self._polished(self._run("careful", other, care))
            if is_final(last) or (has_crawled and last.termination in LIMITS):
                return last
        is_confirmed = is_infeasible and last.termination == first.termination
        if is_confirmed and problem.constraints.terms and is_large:
            return first
        # Only a feasible point tells an unbounded model from an infeasible one that has a ray.
        point = self._feasible_point() if problem.constraints.terms else linear
        if not point.converged:
            for run in (point,) if is_final(point) else (first, last, point):
                if run.termination == Termination.LOCALLY_INFEASIBLE or is_final(run):
                    return run
            return replace(first, termination=Termination.FAILED)
        if not self._is_unbounded(last, point.primal):
            last = self._polished(self._run("from a feasible point", Start(point.primal), care))
        if self._is_unbounded(last, point.primal):
            return unbounded(problem)
        message = f"The model is feasible, but no optimum was found. {first.message}"
        return (
            last
            if is_final(last)
            else replace(first, termination=Termination.FAILED, message=message)
        )

    @cached_property
    def _linear_point(self) -> Solution:
        """Ask HiGHS whether the linear rows can hold: its "infeasible" is a proof."""
        problem, highs = bounded_linear_part(self._problem), solver_named("highs")
        found = self._run("linear rows", None, solver=highs(problem, "highs"))
        if found.termination == Termination.FAILED and Symptom.UNDEFINED not in found.symptoms:
            # The least violation is always there to be found, which is easier on a solver.
            elastic = elastic_problem(problem, np.ones(problem.row_count))
            found = self._run("least violation", None, solver=highs(elastic, "highs"))
            x = found.primal[: problem.variable_count]
            if found.converged and worst_violation(problem, x, self._tolerances):
                return unsolved(
                    self._problem, Termination.INFEASIBLE, "No point meets all the constraints."
                )
        x = found.primal[: problem.variable_count]
        return replace(unsolved(self._problem, found.termination, found.message), primal=x)

    def _feasible_point(self) -> Solution:
        """Look for a feasible point, from the more starts the smaller the problem is."""
        problem = self._problem
        solver = self._solver.like(without_objective(problem))
        runs = []
        for seed in range(1 + min(_SCATTERED_STARTS, _SMALL // max(1, problem.variable_count))):
            x = scattered(problem, seed) if seed else nudged(problem, problem.start)
            runs.append(self._run("feasibility", Start(x), Care.CAREFUL, cap=_BRIEF, solver=solver))
            if not worst_violation(problem, runs[-1].primal, self._tolerances):
                return replace(runs[-1], termination=Termination.CONVERGED)
            if self._attempts.is_final(runs[-1]):
                return runs[-1]
        return next((r for r in runs if r.termination == Termination.LOCALLY_INFEASIBLE), runs[0])

    def _is_unbounded(self, solution: Solution, feasible: Floats) -> bool:
        """Iterates can also run off along a level direction, or through infeasible points."""
        if solution.converged:
            return False
        reference, reached = map(self._solver.evaluator.objective, (feasible, solution.primal))
        fall = 1.0 if solution.termination == Termination.UNBOUNDED else 1e12
        has_fallen = reached < reference - fall * max(1.0, abs(reference))
        # At such a size, a row can hold only to its rounding.
        rounded = replace(self._tolerances, largest=float("inf"))
        return has_fallen and not worst_violation(self._problem, solution.primal, rounded)

    def _leave_saddle(self, solution: Solution, first: Floats, care: Care) -> Solution:
        if not solution.converged:
            return solution
        run = partial(self._run, "nudged", care=care, warmth=Warmth.WARM)
        evaluator, tolerances = self._solver.evaluator, self._tolerances
        test = SaddleTest(evaluator, tolerances, self._attempts, run, self._is_unbounded)
        return test.passed(solution, first)
