"""Check and store an answer where its members are.

The stand-ins take their members' values, and the parent is checked with them fixed. Each member is
checked under the force that the parent's links exert on its interface. Together, these are the
conditions of the plain twin. `verify_shares` makes a status of them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.problem import Problem
from workbench.model.result import STATUSES_WITH_A_POINT
from workbench.store import MemberResult

from ..benders.method import DUAL_ERROR, ROUGH_DUALS
from ..evaluation.evaluator import Evaluator
from ..parallel.pool import Pool
from ..recovery.saddles import curves_downward, has_negative_curvature
from ..solution import Solution, Start, Termination, unsolved
from ..verification import (
    Share,
    Surroundings,
    Tolerances,
    Verification,
    check_share,
    steepest_slope,
    verify_shares,
)
from .members import Loaded, Member, MemberSource
from .parent import Parent

# A worker that dies takes its points with it. They are sought again so often.
_ATTEMPTS = 4


@dataclass(frozen=True, eq=False, slots=True)
class Measure:
    """A member's objective, its steepest slope and the values of its interface, at its point."""

    objective: float
    steepest: float
    values: Floats


@dataclass(frozen=True, eq=False)
class CheckRequest:
    """The surroundings of some members, with arrays over their interfaces.

    `is_unmoved` tells that no iteration has left the start, which may then be a saddle.
    """

    around: Mapping[int, Surroundings]
    tolerances: Tolerances
    is_unmoved: bool = False


@dataclass(frozen=True, eq=False, slots=True)
class MemberCheck:
    """A member's share of the verification, and the bound duals of its interface."""

    share: Share
    bound_duals: Floats
    may_be_saddle: bool


@dataclass(frozen=True)
class SaveRequest:
    """The results go under `token`, in the user's `sign`."""

    token: str
    sign: int
    has_duals: bool


@dataclass(eq=False)
class MemberPoint:
    """A member with its point. Without bound duals, those follow from stationarity."""

    member: Member
    loaded: Loaded
    point: Start


class PointHolder:
    """An object on a worker that has points for its own members, or answers None to all."""

    source: MemberSource
    held: list[MemberPoint] | None = None

    def measure(self, _: None) -> dict[int, Measure] | None:
        """Measure each member."""
        if self.held is None:
            return None
        measures = {}
        for held in self.held:
            problem, x = held.loaded.problem, held.point.primal
            objective = float(problem.objective.values(x).sum())
            steepest = steepest_slope(Evaluator(problem), x)
            measures[held.member.number] = Measure(objective, steepest, x[held.loaded.interface])
        return measures

    def check(self, check: CheckRequest) -> dict[int, MemberCheck] | None:
        """Check each member."""
        if self.held is None:
            return None
        return {held.member.number: _checked(held, check) for held in self.held}

    def save(self, request: SaveRequest) -> bool | None:
        """Store the members' results, where no reader sees them before their run is stored."""
        if self.held is None:
            return None
        results, factor = {}, request.sign if request.has_duals else np.nan
        for held in self.held:
            problem, point = held.loaded.problem, held.point
            assert point.duals is not None
            assert point.bound_duals is not None
            results[held.member.path] = MemberResult(
                request.sign * float(problem.objective.values(point.primal).sum()) + 0.0,
                problem.max_violation(point.primal),
                *(point.primal + 0.0, factor * point.duals + 0.0, factor * point.bound_duals + 0.0),
            )
        if results:
            with self.source.opened() as store:
                store.save_member_results(request.token, results)
        return True


def _checked(held: MemberPoint, check: CheckRequest) -> MemberCheck:
    problem, at = held.loaded.problem, held.loaded.interface
    around, evaluator = check.around[held.member.number], Evaluator(problem)
    forces, sizes = np.zeros((2, problem.variable_count))
    forces[at], sizes[at] = around.forces, around.sizes
    around = replace(around, forces=forces, sizes=sizes)
    point = held.point = _completed(evaluator, held.point, around)
    assert point.duals is not None
    assert point.bound_duals is not None
    may_be_saddle = False
    if not problem.is_linear:
        may_be_saddle = has_negative_curvature(evaluator, point.primal, around.unit)
        free = problem.lower < problem.upper
        if check.is_unmoved and not may_be_saddle:
            may_be_saddle = curves_downward(evaluator, point.primal, point.duals, free)
    share = check_share(evaluator, point, check.tolerances, around)
    return MemberCheck(share, point.bound_duals[at], may_be_saddle)


def _completed(evaluator: Evaluator, point: Start, around: Surroundings) -> Start:
    """Take from stationarity the bound duals of fixed variables, and any that are missing."""
    problem = evaluator.problem
    duals = np.full(problem.row_count, np.nan) if point.duals is None else point.duals
    costs, sizes = evaluator.reduced_costs(point.primal, duals)
    costs, sizes = costs + around.forces, sizes + around.sizes
    bound_duals = np.where(np.abs(costs) <= 1e-12 * sizes, 0.0, costs)
    if point.bound_duals is not None:
        bound_duals = np.where(problem.lower == problem.upper, bound_duals, point.bound_duals)
    return Start(point.primal, duals, bound_duals)


@dataclass(frozen=True, eq=False)
class Verified:
    """The parent's part of an answer, with the figures of the whole.

    `violated_member` holds the verification's violation, and is None if the parent does.
    """

    solution: Solution
    verification: Verification
    objective: float = np.nan
    max_violation: float = np.inf
    violated_member: Member | None = None
    may_be_saddle: bool = False
    is_saved: bool = False


# Leaves the members' points with their holders, and returns the parent's part.
Collect = Callable[[], Solution]


class Verifier:
    """The verification of a composed model, over a pool of `count` holders."""

    def __init__(self, parent: Parent, pool: Pool, tolerances: Tolerances, token: str) -> None:
        self._parent, self._pool, self._tolerances, self._token = parent, pool, tolerances, token

    def without_point(self, solution: Solution) -> Verified:
        """Return the status of an answer that has no point."""
        return Verified(
            solution, verify_shares(solution, self._parent.sign, 1.0, [], self._tolerances)
        )

    def verify(
        self, collect: Collect, count: int, *, save: bool, is_unmoved: bool = False
    ) -> Verified:
        """Check an answer and, if asked and it has a point to show, store the members' results."""
        for _ in range(_ATTEMPTS):
            solution = collect()
            if np.isnan(solution.primal).any():
                return self.without_point(solution)
            if (verified := self._checked(solution, count, is_unmoved)) is None:
                continue
            if not save or verified.verification.status not in STATUSES_WITH_A_POINT:
                return verified
            has_duals = not np.isnan(verified.solution.bound_duals).all() or not len(
                solution.primal
            )
            request = SaveRequest(self._token, self._parent.sign, has_duals)
            if all(self._pool.call("save", [request] * count)):
                return replace(verified, is_saved=True)
        termination, message = solution.termination, solution.message
        if termination in (Termination.CONVERGED, Termination.FEASIBLE):
            termination = Termination.FAILED
            message = "The members' points were lost with their workers, time after time."
        lost = unsolved(self._parent.problem, termination, message)
        lost = replace(lost, iterations=solution.iterations, history=solution.history)
        return self.without_point(replace(lost, details=solution.details))

    def _checked(self, solution: Solution, count: int, is_unmoved: bool) -> Verified | None:
        parent, members = self._parent, self._parent.members
        owned = self._pool.call("measure", [None] * count)
        if (measures := self._of_all(owned)) is None:
            return None
        x = solution.primal.copy()
        for member, measure in zip(members, measures, strict=True):
            x[member.span] = measure.values
        evaluator = Evaluator(_with_fixed(parent.problem, parent.stand_ins, x))
        forces, sizes = evaluator.reduced_costs(x, solution.duals)
        slopes = [steepest_slope(Evaluator(parent.problem), x), *(m.steepest for m in measures)]
        steepest = max(parent.unit, *slopes)
        *allotted, own = _allotted([*(m.objective for m in measures), evaluator.objective(x)])

        def around(span: slice, objective: float) -> Surroundings:
            return Surroundings(forces[span], sizes[span], objective, steepest, parent.unit)

        checks = [
            CheckRequest(
                {n: around(members[n].span, allotted[n]) for n in numbers}, self._tolerances
            )
            for numbers in owned
        ]
        checks = [replace(check, is_unmoved=is_unmoved) for check in checks]
        if (findings := self._of_all(self._pool.call("check", checks))) is None:
            return None
        nothing = Surroundings(0 * x, 0 * x, own, steepest, parent.unit)
        given = None if np.isnan(solution.bound_duals).any() else solution.bound_duals
        point = _completed(evaluator, Start(x, solution.duals, given), nothing)
        shares = [check_share(evaluator, point, self._tolerances, nothing)]
        shares += [finding.share for finding in findings]
        assert point.bound_duals is not None
        for member, finding in zip(members, findings, strict=True):
            point.bound_duals[member.span] = finding.bound_duals
        solution = replace(solution, primal=x, bound_duals=point.bound_duals)
        if solution.bound is not None and not max(share.error for share in shares) <= DUAL_ERROR:
            solution = _without_duals(solution, parent)
        verification = verify_shares(solution, parent.sign, parent.unit, shares, self._tolerances)
        worst = [n for n, s in enumerate(shares) if s.violation is verification.violation]
        return Verified(
            solution,
            verification,
            parent.sign * sum(share.objective for share in shares) + 0.0,
            max(share.max_violation for share in shares),
            members[worst[0] - 1] if verification.violation and worst[0] else None,
            any(finding.may_be_saddle for finding in findings),
        )

    def _of_all(self, answers: list[Any]) -> list[Any] | None:
        """Put the holders' answers in the order of the members, of whom none may be left out."""
        if any(answer is None for answer in answers):
            return None
        joined = {number: item for answer in answers for number, item in answer.items()}
        return [joined[member.number] for member in self._parent.members]


def _with_fixed(problem: Problem, variables: Any, x: Floats) -> Problem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[variables] = upper[variables] = x[variables]
    return replace(problem, lower=lower, upper=upper)


def _allotted(objectives: list[float]) -> list[float]:
    """Divide the size of the whole objective: half of it evenly, and half in proportion.

    Each share's errors count against its own allotment, so their sum counts against the whole.
    """
    sizes = np.abs(objectives)
    weights = 1 / len(sizes) + sizes / (sizes.sum() or 1.0)
    return [float(size) for size in abs(sum(objectives)) * weights / 2]


def _without_duals(solution: Solution, parent: Parent) -> Solution:
    message = solution.message
    if solution.converged and not parent.has_integers:
        message += f" {ROUGH_DUALS}"
    duals, bound_duals = np.nan * solution.duals, np.nan * solution.bound_duals
    return replace(solution, duals=duals, bound_duals=bound_duals, message=message)
