"""One expanded part where it is solved: built once, then solved again from its last answer."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Floats, inverse
from workbench.model.problem import Problem

from ..central import solve_problem
from ..evaluation.evaluator import Evaluator
from ..solution import Settings, Solution, Start
from ..solvers.ipopt.solver import Ipopt
from ..transforms.presolve import presolve
from .messages import Failure, Piece, Reply, Request, Share
from .relaxation import given_values, relaxed
from .scope import link_sizes

if TYPE_CHECKING:
    from ..pyomo.solvers import PyomoSolver

# A warm start that needs more than this has gone astray, and a cold one does better.
_WARM_ITERATIONS = 150
# If the penalties move by more powers of ten than this on average, the last answer is no guide.
_WARM_DECADES = 1.5
# A relaxed bound would let the point creep further out with each warm start.
_WARM = {"bound_relax_factor": 0.0}


class Subproblem:
    def __init__(self, piece: Piece) -> None:
        self._piece = piece
        problem, given = relaxed(piece)
        self._presolved = presolve(problem)
        position = inverse(self._presolved.variables, problem.variable_count)
        self._is_kept = position[given] >= 0
        self._given = position[given][self._is_kept]
        self._evaluator = Evaluator(piece.problem)
        self._links = piece.problem.constraints.take(piece.links)
        self._objective = piece.problem.objective.take(piece.own_objective)
        self._solver = _solver(self._presolved.problem, piece.settings)
        self._start = self._presolved.reduce(_padded(piece.start, problem.variable_count))
        self._last: Request | None = None
        self._share: Share | None = None

    def solve(self, request: Request) -> Reply | Failure:
        """Solve for new boundary values."""
        started = time.perf_counter()
        if self._presolved.conflict is not None:
            return Failure("infeasible", "Some bounds and rows contradict each other.")
        reduced = self._presolved.problem
        lower, upper = reduced.lower.copy(), reduced.upper.copy()
        lower[self._given] = upper[self._given] = given_values(request)[self._is_kept]
        settings = replace(self._piece.settings, time_limit=request.time_limit)
        solution = self._run(request, lower, upper, settings)
        if solution.status == "infeasible" and self._last is not None:
            # It had an optimum before, so the boundary values are at fault and not the model.
            return Failure("failed", solution.message)
        if solution.status != "optimal":
            return Failure(solution.status, solution.message)
        self._start, self._last = solution.as_start(), request
        return self._reply(self._presolved.restore(solution), started)

    def share(self) -> Share | None:
        """Return what the part owns of its last optimum."""
        return self._share

    def _run(self, request: Request, lower: Floats, upper: Floats, settings: Settings) -> Solution:
        if not isinstance(self._solver, Ipopt):
            solution = self._solver.solve(self._start, lower=lower, upper=upper, settings=settings)
            has_no_duals = solution.status == "optimal" and np.isnan(solution.duals).any()
            return replace(solution, status="failed") if has_no_duals else solution
        spent = 0
        start = self._start
        if self._last is not None and start is not None and len(lower):
            change = np.abs(np.log10(request.penalties / self._last.penalties))
            if change.sum() <= _WARM_DECADES * len(change):
                brief = replace(settings, max_iterations=_WARM_ITERATIONS)
                warm = self._solver.solve(
                    start, lower=lower, upper=upper, options=_WARM, settings=brief
                )
                # New boundary values may have turned the last minimum into a saddle.
                is_minimum = warm.status == "optimal" and not warm.details["regularized"]
                if is_minimum or warm.status == "time_limit":
                    return warm
                spent = warm.iterations
            start = None
        problem = self._presolved.problem
        first = np.clip(problem.start, lower, upper)
        cold = solve_problem(
            replace(problem, lower=lower, upper=upper, start=first), settings, start
        )
        return replace(cold, iterations=cold.iterations + spent)

    def _reply(self, solution: Solution, started: float) -> Reply:
        piece = self._piece
        count = piece.problem.variable_count
        x, duals, of_bounds = solution.primal[:count], solution.duals, solution.bound_duals[:count]
        own = piece.own_variables
        self._share = Share(x[own], duals[piece.own_rows], of_bounds[own])

        uncut = duals.copy()
        uncut[piece.cut_rows] = 0.0
        forces, sizes = self._evaluator.reduced_costs(x, uncut)
        families, scales = piece.link_families, piece.link_scales
        return Reply(
            x[piece.shared_variables],
            duals[piece.shared_rows],
            (forces - of_bounds)[piece.cut_variables],
            (sizes + np.abs(of_bounds))[piece.cut_variables],
            np.bincount(families, np.abs(duals[piece.links]) * scales).astype(float),
            np.bincount(families, link_sizes(self._links, x) / scales).astype(float),
            float(self._objective.values(x).sum()),
            solution.iterations,
            time.perf_counter() - started,
        )


def _solver(problem: Problem, settings: Settings) -> Ipopt | PyomoSolver:
    name = settings.solver or ""
    if not name.startswith("pyomo:"):
        return Ipopt(problem, settings)
    from ..pyomo.solvers import PyomoSolver

    return PyomoSolver(problem, name.removeprefix("pyomo:"), settings)


def _padded(start: Start | None, count: int) -> Start | None:
    """Extend a start of the piece to the variables that its relaxation adds."""
    if start is None:
        return None
    zeros = np.zeros(count - len(start.primal))
    of_bounds = None if start.bound_duals is None else np.append(start.bound_duals, zeros)
    return Start(np.append(start.primal, zeros), start.duals, of_bounds)
