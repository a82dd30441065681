"""Run the method again where a first run proves little. No other solver is ever called."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from workbench.model.arrays import Floats

from ..recovery.saddles import SaddleTest
from ..solution import LIMIT_STATUSES, Solution, Start, unbounded
from ..solvers.ipm.solver import Runs
from ..transforms.starts import nudged
from ..verification import worst_violation


def search(runs: Runs, start: Start | None) -> Solution:
    """Find a local optimum, or the best-founded reason why there is none."""
    if start is not None:
        solution = runs.run("warm", start, warm=True)
        if solution.status == "optimal":
            return _leave_saddle(runs, solution, start.primal)
        if runs.attempts.stopped(solution):
            return solution
    solution = runs.run("cold", Start(runs.problem.start))
    if careful := solution.status not in ("optimal", *LIMIT_STATUSES):
        solution = _recover(runs, solution)
    if solution.status == "optimal":
        return _leave_saddle(runs, solution, runs.problem.start, careful=careful)
    return solution


def _recover(runs: Runs, first: Solution) -> Solution:
    problem = runs.problem
    # Linear rows make the violation convex, so that its local minimum is a proof.
    if first.status == "infeasible" and not problem.constraints.terms:
        return first
    if first.details["converged"]:
        # The scales come from the gradients at the start, so a new start is also a new scaling.
        polished = runs.run("polish", Start(first.primal), warm=True, careful=True)
        if polished.status == "optimal" or runs.attempts.stopped(polished):
            return polished
    nearby = Start(nudged(problem, problem.start))
    last = first
    if first.status not in ("unbounded", "infeasible"):
        last = runs.run("careful", nearby, careful=True)
        if last.status == "optimal" or runs.attempts.stopped(last):
            return last
    # Only a feasible point tells an unbounded model from an infeasible one that has a ray.
    point = runs.run("feasibility", nearby, feasibility=True)
    if runs.attempts.stopped(point):
        return point
    if point.status != "optimal" or not _is_feasible(runs, point):
        verdicts = [run for run in (point, first, last) if run.status == "infeasible"]
        return verdicts[0] if verdicts else replace(first, status="failed")
    if not _is_unbounded(runs, last, point.primal):
        last = runs.run("from a feasible point", Start(point.primal), careful=True)
    if _is_unbounded(runs, last, point.primal):
        return unbounded(problem)
    if last.status == "optimal" or runs.attempts.stopped(last):
        return last
    message = f"The model is feasible, but no optimum was found. {last.message}"
    return replace(first, status="failed", message=message)


def _is_feasible(runs: Runs, solution: Solution) -> bool:
    return worst_violation(runs.problem, solution.primal, runs.tolerances) is None


def _is_unbounded(runs: Runs, solution: Solution, feasible: Floats) -> bool:
    """Iterates can also run off along a level direction, or through infeasible points."""
    if solution.status == "optimal":
        return False
    reference, reached = map(runs.evaluator.objective, (feasible, solution.primal))
    fall = 1.0 if solution.status == "unbounded" else 1e15
    return reached < reference - fall * max(1.0, abs(reference)) and _is_feasible(runs, solution)


def _leave_saddle(
    runs: Runs, solution: Solution, first: Floats, *, careful: bool = False
) -> Solution:
    run = partial(runs.run, "nudged", warm=True, careful=careful)
    is_unbounded = partial(_is_unbounded, runs)
    test = SaddleTest(
        runs.problem, runs.evaluator, runs.tolerances, runs.attempts, run, is_unbounded
    )
    return test.passed(solution, first)
