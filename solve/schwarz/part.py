"""One expanded part where it is solved, each time from its last answer.

A link l ≤ g(x) ≤ u that leaves the part has its outside variables fixed, and gets a residual r,
its dual y and a penalty μ:

    minimise  f(x) − y·r + (μ/2)·r²   subject to   l ≤ g(x) − r ≤ u.

For an equality this is the augmented Lagrangian. For an inequality it is Rockafellar's, without
its kink. The primal treatment fixes r = 0; the dual treatment has r = g(x) and no penalty.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats
from workbench.model.problem import Problem
from workbench.model.rows import Rows

from ..evaluation.evaluator import Evaluator
from ..persistent import PersistentSolver
from ..solution import Solution, Start, Termination, unsolved
from .messages import ExpandedPart, Failure, Reply, Request
from .scope import AUGMENTED, DUAL, PRIMAL, link_sizes

_OUTDATED = 30


class PartSolver:
    """`share` is what the part owns of its latest point."""

    def __init__(self, part: ExpandedPart, solver: PersistentSolver, start: Start | None) -> None:
        self._part, self._solver, self._start = part, solver, start
        self._last: Request | None = None
        problem = part.problem
        first = np.clip(start.primal if start else problem.start, problem.lower, problem.upper)
        self._keep(replace(unsolved(problem, Termination.FAILED), primal=first))

    def solve(self, request: Request) -> Reply | Failure:
        """Solve for new boundary values."""
        if request.deadline.left == 0:
            return Failure(Termination.TIME_LIMIT, "")
        problem = self._problem(request)
        start = None if self._is_outdated(request) else self._start
        if start is not None and len(start.primal) < problem.variable_count:
            zeros = np.zeros(len(request.duals))
            of_bounds = None if start.bound_duals is None else np.append(start.bound_duals, zeros)
            start = Start(np.append(start.primal, zeros), start.duals, of_bounds)
        solution = self._run(problem, start)
        termination = solution.termination
        if termination == Termination.TIME_LIMIT and np.isfinite(solution.primal).all():
            self._keep(solution)
        if solution.converged and not np.isnan(solution.duals).any():
            self._start, self._last = solution.as_start(), request
            self._keep(solution)
            return self._reply(solution)
        # If it had an optimum before, the boundary values are at fault and not the model.
        if solution.converged or (self._last and "infeasible" in termination):
            termination = Termination.FAILED
        return Failure(termination, solution.message)

    def _run(self, problem: Problem, start: Start | None) -> Solution:
        return self._solver.solve(problem, start)

    def _is_outdated(self, request: Request) -> bool:
        """An answer that let its links go under far lower penalties is no guide."""
        if self._last is None or self._start is None:
            return False
        residuals = self._start.primal[self._part.problem.variable_count :]
        has_risen = request.penalties > _OUTDATED * self._last.penalties
        return bool(
            np.abs(residuals[has_risen & (self._part.treatments == AUGMENTED)]).max(initial=0.0) > 1
        )

    def _keep(self, solution: Solution) -> None:
        whole = Start(solution.primal, solution.duals, solution.bound_duals)
        self.share = whole._take(self._part.own_variables, self._part.own_rows)

    @cached_property
    def _relaxed(self) -> Problem:
        """The part with its residuals, which follow its variables."""
        problem, treatments = self._part.problem, self._part.treatments
        links = np.arange(len(treatments))
        rows, count = self._part.inner_rows + links, problem.variable_count + len(links)
        row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
        row_lower[rows[treatments == DUAL]] = row_upper[rows[treatments == DUAL]] = 0.0
        residuals = sparse.csr_array(
            (-np.ones(len(links)), (rows, links)), (problem.row_count, len(links))
        )
        linear = sparse.hstack([problem.constraints.linear, residuals], format="csr")
        room = np.where(treatments == PRIMAL, 0.0, np.inf)
        costs = problem.objective.linear.copy()
        costs.resize(len(problem.objective), count)
        return replace(
            problem,
            lower=np.append(problem.lower, -room),
            upper=np.append(problem.upper, room),
            start=np.append(problem.start, 0.0 * links),
            integer=np.zeros(count, bool),
            constraints=replace(problem.constraints, linear=linear),
            row_lower=row_lower,
            row_upper=row_upper,
            objective=replace(problem.objective, linear=costs),
        )

    def _problem(self, request: Request) -> Problem:
        problem, part = self._relaxed, self._part
        outside = slice(part.inner_variables, part.problem.variable_count)
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[outside] = upper[outside] = request.values
        residuals = np.arange(outside.stop, problem.variable_count)
        prices = sparse.csr_array((-request.duals, residuals, [0, len(residuals)]), (1, len(lower)))
        objective = Rows.stack([problem.objective, Rows(np.zeros(1), prices)])
        soft = part.treatments == AUGMENTED
        problem = replace(problem, lower=lower, upper=upper, objective=objective)
        return problem.penalized(residuals[soft], 0.0, request.penalties[soft])

    @cached_property
    def _measures(self) -> tuple[Evaluator, Rows, Rows]:
        problem, part = self._part.problem, self._part
        links, costs = (
            problem.constraints.take(part.links),
            problem.objective.take(part.own_objective),
        )
        return Evaluator(problem), links, costs

    def _reply(self, solution: Solution) -> Reply:
        part, (evaluator, links, costs) = self._part, self._measures
        count = part.problem.variable_count
        x, duals, of_bounds = solution.primal[:count], solution.duals, solution.bound_duals[:count]
        uncut = duals.copy()
        uncut[part.cut_rows] = 0.0
        gradients, sizes = evaluator.reduced_costs(x, uncut)

        def by_family(values: Floats) -> Floats:
            return np.bincount(part.link_families, values).astype(float)

        return Reply(
            x[part.shared_variables],
            duals[part.shared_rows],
            (gradients - of_bounds)[part.cut_variables],
            (sizes + np.abs(of_bounds))[part.cut_variables],
            by_family(np.abs(duals[part.links]) * part.link_scales),
            by_family(link_sizes(links, x) / part.link_scales),
            float(costs.values(x).sum()),
            solution.iterations,
        )
