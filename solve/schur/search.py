"""Run the method again where a first run proves little. No other solver is ever called."""

from __future__ import annotations

from dataclasses import replace

from workbench.model.problem import Problem
from workbench.solve.check import worst_miss
from workbench.solve.schur.runs import Runs
from workbench.solve.solution import LIMIT_STATUSES, Solution, Start, unsolved
from workbench.solve.starts import is_unmoved, nudged


def search(runs: Runs, start: Start | None) -> Solution:
    """Find a local optimum, or the best-founded reason why there is none."""
    if start is not None:
        solution = runs.run("warm", start, warm=True)
        if solution.status == "optimal" and is_unmoved(start, solution):
            return _leave_saddle(runs, solution)
        if solution.status == "optimal" or _is_stopped(runs, solution):
            return solution
    solution = runs.run("cold", Start(runs.problem.start))
    if solution.status not in ("optimal", *LIMIT_STATUSES):
        solution = _recover(runs, solution)
    return _leave_saddle(runs, solution) if solution.status == "optimal" else solution


def _is_stopped(runs: Runs, solution: Solution) -> bool:
    return solution.status in LIMIT_STATUSES and runs.attempts.exhausted()


def _recover(runs: Runs, first: Solution) -> Solution:
    problem = runs.problem
    # Linear rows make the violation convex, so that its local minimum is a proof.
    if first.status == "infeasible" and not problem.constraints.terms:
        return first
    if first.details["converged"]:
        # The scales come from the gradients at the start, so a new start is also a new scaling.
        polished = runs.run("polish", Start(first.primal), warm=True, careful=True)
        if polished.status == "optimal" or _is_stopped(runs, polished):
            return polished
    nearby = Start(nudged(problem, problem.start))
    last = first
    if first.status not in ("unbounded", "infeasible"):
        last = runs.run("careful", nearby, careful=True)
        if last.status == "optimal" or _is_stopped(runs, last):
            return last
    # Only a feasible point tells an unbounded model from an infeasible one that has a ray.
    point = runs.run("feasibility", nearby, feasibility=True)
    if _is_stopped(runs, point):
        return point
    if point.status != "optimal" or not _is_feasible(runs, point):
        verdicts = [run for run in (point, first, last) if run.status == "infeasible"]
        return verdicts[0] if verdicts else replace(first, status="failed")
    if not _is_unbounded(runs, last, point):
        last = runs.run("from a feasible point", Start(point.primal), careful=True)
    if _is_unbounded(runs, last, point):
        return _unbounded(problem)
    if last.status == "optimal" or _is_stopped(runs, last):
        return last
    message = f"The model is feasible, but no optimum was found. {last.message}"
    return replace(first, status="failed", message=message)


def _is_feasible(runs: Runs, solution: Solution) -> bool:
    return worst_miss(runs.problem, solution.primal, runs.tolerances) is None


def _is_unbounded(runs: Runs, solution: Solution, feasible: Solution) -> bool:
    """Iterates can also run off along a level direction, or through infeasible points."""
    if solution.status == "optimal":
        return False
    reference, reached = map(runs.evaluator.objective, (feasible.primal, solution.primal))
    fall = 1.0 if solution.status == "unbounded" else 1e15
    return reached < reference - fall * max(1.0, abs(reference)) and _is_feasible(runs, solution)


def _unbounded(problem: Problem) -> Solution:
    return unsolved(problem, "unbounded", "The objective improves without limit.")


def _leave_saddle(runs: Runs, solution: Solution) -> Solution:
    """A symmetric start can hold the method on a maximum or a saddle, as x = 0 does for -x².

    The sign is that its last step needed a convexified Hessian, or that it took no step.
    """
    is_linear = not (runs.problem.objective.terms or runs.problem.constraints.terms)
    if is_linear or (solution.iterations and not solution.details["regularized"]):
        return solution
    other = runs.run("nudged", Start(nudged(runs.problem, solution.primal, 1e-3)), warm=True)
    if _is_unbounded(runs, other, solution):
        return _unbounded(runs.problem)
    here, there = map(runs.evaluator.objective, (solution.primal, other.primal))
    gain = (here - there) / max(1.0, abs(here))
    if other.status == "optimal" and gain > 1e-7:
        return other
    if gain > runs.tolerances.optimality and _is_feasible(runs, other):
        return other if _is_stopped(runs, other) else replace(other, status="failed")
    return solution
