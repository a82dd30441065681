"""One stage's problem as a function of its inputs x, and the cuts that lie below it.

    Q(x) = min c @ y   with   row_lower − T x ≤ W y ≤ row_upper − T x,   lower ≤ y ≤ upper

Any duals π of the rows give a cut with the slope −Tᵀπ, whose intercept is their dual objective.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.problem import Problem
from workbench.model.rows import Rows

from ..evaluation.evaluator import Evaluator
from ..persistent import PersistentSolver
from ..solution import Settings, Solution, Symptom, Termination
from ..transforms.scaling import row_factors, with_scaled_rows
from .messages import Cut, Stop
from .quadratic import hessian_of
from .simplex import Bounds, HighsCache, Simplex, Vertex, priced_sides

# A master holds its rows more tightly than a subproblem does, so that a feasibility cut moves it.
_MASTER_TOLERANCE, _TOLERANCE = 1e-9, 1e-8
# Rows that miss by no more than this in all are infeasible by rounding, and are widened.
_ROUNDING = 2e-7
_WHOLE = 1e-9
# This heuristic has a fixed cost that exceeds the whole solve of a small problem.
_MIXED_OPTIONS = {"mip_heuristic_run_feasibility_jump": False}


@dataclass(frozen=True, eq=False)
class Context:
    """The user's settings, the gap that is asked for, and HiGHS for the programs of one batch."""

    settings: Settings
    gap: float
    cache: HighsCache


@dataclass(frozen=True, eq=False, slots=True)
class ProgramResult:
    """The result of one solve. An infeasible one has no `primal`.

    A relaxation has a `cut` and `duals`, which prove infeasibility if there is no point.
    """

    primal: Floats | None = None
    cost: float = np.inf
    bound: float = np.inf
    cut: Cut | None = None
    duals: Floats | None = None
    unproven: bool = False


class Unbounded(Exception):
    """The program has a ray along which its cost falls."""


class _Linking:
    """The matrix T, whose products are too small to repay the overhead of a sparse array."""

    def __init__(self, matrix: sparse.csr_array, inputs: int) -> None:
        at = np.flatnonzero(matrix.indices < inputs)
        self._rows = np.searchsorted(matrix.indptr, at, side="right") - 1
        self._columns, self._entries = matrix.indices[at].astype(np.int64), matrix.data[at]
        self._shape = matrix.shape[0], inputs

    def shift(self, x: Floats) -> Floats:
        products = self._entries * x[self._columns]
        return np.asarray(np.bincount(self._rows, products, self._shape[0]), float)

    def slope(self, duals: Floats, each: np.ufunc = np.positive) -> Floats:
        products = each(self._entries * duals[self._rows])
        return np.asarray(np.bincount(self._columns, products, self._shape[1]), float)


class Program:
    """A problem whose first `inputs` variables are given. A master's always goes to HiGHS."""

    def __init__(
        self,
        problem: Problem,
        inputs: int,
        context: Context,
        is_master: bool = False,
        shared: bool = True,
    ) -> None:
        self._factors: Floats | float = 1.0
        if ((factors := row_factors(problem.constraints)) != 1).any():
            self._factors = factors
        self.problem, self.inputs, self._context = problem, inputs, context
        self._is_master, self._shared = is_master, shared and not is_master
        self._is_outside = not is_master and (
            not problem.is_linear or context.settings.solver not in (None, "highs")
        )
        scaled = problem if self._factors is not factors else with_scaled_rows(problem, factors)
        rows = self._rows = scaled.constraints
        self._linking = _Linking(rows.linear, inputs)
        self._costs, self._constant = problem.linear_costs, float(problem.objective.constant.sum())
        sides = scaled.row_lower - rows.constant, scaled.row_upper - rows.constant
        self._bounds = Bounds(problem.lower[inputs:], problem.upper[inputs:], *sides)
        self.integers = np.flatnonzero(problem.integer[inputs:])
        self._growth = 1.0

    @cached_property
    def simplex(self) -> Simplex:
        return self._simplex(self._rows.linear[:, self.inputs :], self._costs[self.inputs :])

    def relaxed(self, x: Floats, ray: bool = False) -> ProgramResult:
        """Solve without integrality, at a point or along a direction.

        Raises
        ------
        Unbounded
        """
        if ray and not self.problem.is_linear:
            return self._quadratic_ray(x)
        if self._is_outside and not ray:
            return self._by_solver(x)
        bounds = self._shifted(x, ray)
        if (vertex := self.simplex.solve(bounds)) is None:
            infeasible, bounds = self._phase_one(x, bounds, ray)
            if infeasible:
                return infeasible
            if (vertex := self.simplex.solve(bounds, afresh=True)) is None:
                if self.steepest_ray() is not None:
                    raise Unbounded
                raise Stop(Termination.FAILED, "HiGHS finds no optimum, though there is one")
        slope = self._costs[: self.inputs] - self._linking.slope(vertex.duals)
        cut = Cut(self._constant + self._dual_objective(vertex, ray), slope)
        cost = float((self._costs * np.concatenate([x, vertex.primal])).sum())
        cost += 0.0 if ray else self._constant
        return ProgramResult(vertex.primal, cost, cut.at(x), cut, vertex.duals * self._factors)

    def integral(self, x: Floats) -> ProgramResult:
        """Solve with integrality, given that the relaxation is bounded."""
        return self._mixed(self._given(x), self.inputs)

    def is_integral(self, primal: Floats) -> bool:
        """Tell whether the integers of a point are whole."""
        values = primal[self.integers]
        return not len(values) or bool(np.abs(values - np.round(values)).max() <= _WHOLE)

    def steepest_ray(self) -> Floats | None:
        """Return a direction in which the cost falls for ever at any inputs, if there is one."""
        cone, costs = self._bounds.recession(), self._costs[self.inputs :]
        box = cone._replace(lower=np.maximum(cone.lower, -1), upper=np.minimum(cone.upper, 1))
        vertex = self._simplex(self._rows.linear[:, self.inputs :], costs).solve(box)
        if vertex is None:
            raise Stop(Termination.FAILED, "HiGHS finds no direction, not even zero")
        terms = costs * vertex.primal
        falls = (
            terms.sum() < -1e-9 * np.abs(terms).sum() and np.abs(vertex.primal).max(initial=0) > 0.5
        )
        return vertex.primal if falls else None

    def priced(self, slope: Floats, near: Floats | None = None) -> Problem:
        """Return the problem with its inputs free, or `near` a point, and paid `slope` each."""
        problem, count = self.problem, self.problem.variable_count
        entries = (-slope, np.arange(self.inputs), [0, self.inputs])
        payment = Rows(np.zeros(1), sparse.csr_array(entries, shape=(1, count)))
        lower, upper = problem.lower.copy(), problem.upper.copy()
        if near is not None:
            reach = 1 + np.abs(near)
            lower[: self.inputs] = np.maximum(lower[: self.inputs], near - reach)
            upper[: self.inputs] = np.minimum(upper[: self.inputs], near + reach)
        objective = Rows.stack([problem.objective, payment])
        return replace(problem, lower=lower, upper=upper, objective=objective)

    def lagrangian(self, slope: Floats) -> ProgramResult:
        """Return as `bound` the highest intercept that a cut of this slope can have."""
        try:
            return self._mixed(self.priced(slope), 0)
        except Stop as stop:
            if stop.termination == Termination.TIME_LIMIT:
                raise
            return ProgramResult(bound=-np.inf)

    def at_prices(self, slope: Floats, near: Floats) -> ProgramResult:
        """Solve for the inputs too. The duals are those of the best cut with this slope."""

        def solved(problem: Problem) -> ProgramResult:
            program = Program(problem, 0, self._context, self._is_master, shared=False)
            return program.relaxed(np.zeros(0))

        try:
            return solved(self.priced(slope))
        except Unbounded:  # The slope is that of an endless face, but for rounding.
            return solved(self.priced(slope, near))

    def _simplex(self, matrix: sparse.csr_array, costs: Floats) -> Simplex:
        tolerance = _MASTER_TOLERANCE if self._is_master else _TOLERANCE
        return Simplex(matrix, costs, self._context.cache, tolerance, self._shared)

    def _shifted(self, x: Floats, ray: bool) -> Bounds:
        lower, upper, row_lower, row_upper = self._bounds.recession() if ray else self._bounds
        shift = self._linking.shift(x)
        return Bounds(lower, upper, row_lower - shift, row_upper - shift)

    def _dual_objective(self, vertex: Vertex, ray: bool) -> float:
        lower, upper, row_lower, row_upper = self._bounds
        count = len(lower)
        values = 0.0 if ray else vertex.primal[:count]
        of_bounds = priced_sides(vertex.bound_duals[:count], lower, upper, values)
        # A row's dual of the wrong sign is priced at the side that the row does have.
        return of_bounds + priced_sides(vertex.duals, row_lower, row_upper, self._finite_sides)

    @cached_property
    def _finite_sides(self) -> Floats:
        lower, upper = self._bounds[2:]
        sides: Floats = np.where(np.abs(lower) < np.abs(upper), lower, upper)
        return np.where(np.isfinite(sides), sides, 0.0)

    @cached_property
    def _elastic(self) -> Simplex:
        own, slacks = self._rows.linear[:, self.inputs :], sparse.eye_array(len(self._rows))
        costs = np.append(np.zeros(own.shape[1]), np.ones(2 * len(self._rows)))
        return self._simplex(sparse.hstack([own, slacks, -slacks], format="csr"), costs)

    def _phase_one(
        self, x: Floats, bounds: Bounds, ray: bool
    ) -> tuple[ProgramResult | None, Bounds]:
        """Return a feasibility cut, or else bounds that are wide enough for a point."""
        count, rows = len(bounds.lower), len(bounds.row_lower)
        lower = np.append(bounds.lower, np.zeros(2 * rows))
        upper = np.append(bounds.upper, np.full(2 * rows, np.inf))
        vertex = self._elastic.solve(bounds._replace(lower=lower, upper=upper))
        if vertex is None:
            raise Stop(Termination.FAILED, "HiGHS cannot tell whether there is a point")
        below, above = np.maximum(vertex.primal[count:], 0).reshape(2, rows)
        slope, intercept = -self._linking.slope(vertex.duals), self._dual_objective(vertex, ray)
        # What is left of terms that cancel must not pass for a slope.
        slope[np.abs(slope) <= 1e-13 * self._linking.slope(vertex.duals, np.abs)] = 0.0
        noise = 1e-13 * float(np.abs(slope * x).sum() + (0.0 if ray else abs(intercept)))
        if float(slope @ x) + (0.0 if ray else intercept) > (_WHOLE if ray else _ROUNDING) + noise:
            reason = (((), np.flatnonzero(np.abs(vertex.duals) > 1e-9)),)
            return ProgramResult(cut=Cut(intercept, slope, reason), duals=vertex.duals), bounds
        wider = bounds.row_lower - below, bounds.row_upper + above
        return None, Bounds(bounds.lower, bounds.upper, *wider)

    def _given(self, x: Floats) -> Problem:
        problem, own = self.problem, slice(self.inputs, None)
        return replace(
            problem,
            lower=np.append(x, problem.lower[own]),
            upper=np.append(x, problem.upper[own]),
            integer=np.append(np.zeros(self.inputs, bool), problem.integer[own]),
        )

    @cached_property
    def _solver(self) -> PersistentSolver:
        return PersistentSolver(replace(self._context.settings, tolerance=None))

    def _by_solver(self, x: Floats) -> ProgramResult:
        """Solve with the user's solver, or with ours for a quadratic objective."""
        problem = replace(self._given(x), integer=np.zeros_like(self.problem.integer))
        if problem.variable_count == self.inputs and not problem.row_count:
            found = Solution(Termination.CONVERGED, x, np.zeros(0), np.zeros(len(x)))
        elif not (found := _in_time(self._solver.solve(problem))).converged:
            bounds = self._shifted(x, False)
            infeasible, wider = self._phase_one(x, bounds, False)
            if infeasible:
                return infeasible
            shift = self._linking.shift(x) + self._rows.constant
            lower, upper = ((side + shift) / self._factors for side in wider[2:])
            found = _in_time(self._solver.solve(replace(problem, row_lower=lower, row_upper=upper)))
        if found.termination == Termination.UNBOUNDED:
            raise Unbounded
        if not found.converged:
            raise Stop(Termination.FAILED, found.message.rstrip("."))
        if np.isnan(found.duals).any():
            raise InputError(
                f"{found.solver} gives no duals, of which Benders makes its cuts.\n"
                "Choose another solver, or leave the solver out."
            )
        # The Lagrangian at the solver's point, which is stationary in the own variables.
        evaluator, z, own = Evaluator(problem), found.primal, slice(self.inputs, None)
        values, cost = evaluator.constraints(z), evaluator.objective(z)
        prices = found.bound_duals[own]
        bound = cost + priced_sides(prices, (problem.lower - z)[own], (problem.upper - z)[own], 0)
        bound += priced_sides(
            found.duals, problem.row_lower - values, problem.row_upper - values, 0
        )
        slope = evaluator.reduced_costs(z, found.duals)[0][: self.inputs]
        return ProgramResult(z[own], cost, bound, Cut(bound - float(slope @ x), slope), found.duals)

    def _quadratic_ray(self, x: Floats) -> ProgramResult:
        """Cut along a direction z with the tangent at a point −w, for the duals w of H z = 0.

        Where H z cannot be zero, the cost grows faster than any cut. Each call then allows a
        larger w, and so gives a steeper cut.
        """
        problem, hessian = self.problem, hessian_of(self.problem)
        curved = np.flatnonzero(np.diff(hessian.indptr))
        count, slacks, zeros = len(curved), sparse.eye_array(len(curved)), np.zeros(len(curved))
        blocks = [[problem.constraints.linear, None, None], [hessian[curved], slacks, -slacks]]
        evaluator, origin = Evaluator(problem), np.zeros(problem.variable_count)
        costs = np.append(evaluator.gradient(origin), np.full(2 * count, self._growth))
        linear = Problem(
            np.append(problem.lower, np.zeros(2 * count)),
            np.append(problem.upper, np.full(2 * count, np.inf)),
            np.zeros(len(costs)),
            np.zeros(len(costs), bool),
            Rows(np.append(problem.constraints.constant, zeros), sparse.bmat(blocks, "csr")),
            np.append(problem.row_lower, zeros),
            np.append(problem.row_upper, zeros),
            Rows(np.array([evaluator.objective(origin)]), sparse.csr_array(costs[None])),
        )
        self._growth *= 4
        try:
            found = Program(linear, self.inputs, self._context, shared=False).relaxed(x, ray=True)
        except Unbounded:
            if self._growth > 1e15:
                raise
            return self._quadratic_ray(x)
        if found.primal is None or found.cut is None or found.duals is None:
            return found
        origin[curved] = found.duals[problem.row_count :]
        cut = Cut(found.cut.intercept - float(origin @ (hessian @ origin)) / 2, found.cut.slope)
        is_flat = found.primal[-2 * count :].max(initial=0.0) <= 1e-12 * abs(hessian).max()
        return ProgramResult(
            found.primal[: -2 * count or None], found.cost if is_flat else np.inf, cut=cut
        )

    def _mixed(self, problem: Problem, inputs: int) -> ProgramResult:
        settings = replace(self._context.settings, tolerance=self._context.gap / 10)
        if not self._is_outside:
            options = _MIXED_OPTIONS | dict(self._context.cache.options)
            settings = replace(settings, solver="highs", options=options)
        found = _in_time(PersistentSolver(settings).solve(problem))
        if found.termination == Termination.INFEASIBLE:
            return ProgramResult()
        if found.termination not in (Termination.CONVERGED, Termination.FEASIBLE):
            raise Stop(Termination.FAILED, found.message.rstrip("."))
        cost = float(problem.objective.values(found.primal).sum())
        bound = (cost if found.converged else -np.inf) if found.bound is None else found.bound
        unproven = Symptom.UNPROVEN in found.symptoms
        return ProgramResult(found.primal[inputs:], cost, min(bound, cost), unproven=unproven)


def _in_time(solution: Solution) -> Solution:
    if solution.termination == Termination.TIME_LIMIT:
        raise Stop(Termination.TIME_LIMIT)
    return solution
