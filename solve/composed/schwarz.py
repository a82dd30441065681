"""Schwarz on a composed model: it iterates on the parent, whose parts glue their members in.

To the iteration, a member is what holds its stand-ins where they are: its force is their bound
duals. A part reads the members whose nodes it has grown over, and answers for its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace

import numpy as np

from workbench.model.arrays import Ints, join
from workbench.model.problem import Problem

from ..evaluation.evaluator import Evaluator
from ..parallel.pool import Pool
from ..persistent import IPM_VARIABLES, PersistentSolver
from ..schwarz.decomposition import Decomposition
from ..schwarz.messages import ExpandedPart, Reply
from ..schwarz.method import solve_schwarz as iterate
from ..schwarz.part import PartSolver
from ..solution import LIMITS, Solution, Start, Termination
from ..task import Task
from ..verification import Tolerances
from .glue import Glue
from .members import Loaded, Member, MemberSource
from .parent import Parent
from .shares import MemberPoint, PointHolder, Verified, Verifier


class _MemberPart(PartSolver, PointHolder):
    """An expanded part with the `members` inside it, whose stand-ins lie at `places`."""

    def __init__(
        self,
        part: ExpandedPart,
        solver: PersistentSolver,
        source: MemberSource,
        members: Sequence[tuple[Member, Ints, bool]],
    ) -> None:
        super().__init__(part, solver, None)
        self.source, self._members = source, members
        self._loaded: list[Loaded] = []
        self._glue: Glue | None = None
        self._whole: Start | None = None

    def _run(self, problem: Problem, start: Start | None) -> Solution:
        places = [at for _, at, _ in self._members]
        if self._glue is None:
            self._loaded = self.source.load([member for member, _, _ in self._members])
            self._glue = Glue(problem, self._loaded, places)
        found = self._solver.solve(self._glue.problem(problem), start and self._whole)
        whole = Start(found.primal, found.duals, found.bound_duals)
        is_solved = found.converged and not np.isnan(found.duals).any()
        if is_solved:
            self._whole = whole
        if is_solved or (found.termination == Termination.TIME_LIMIT and _has_point(found)):
            self.held = [
                MemberPoint(member, self._loaded[number], self._glue.point_of(number, whole))
                for number, (member, _, is_own) in enumerate(self._members)
                if is_own
            ]
        x, duals = found.primal[: problem.variable_count], found.duals[: problem.row_count]
        bound_duals, stand_ins = found.bound_duals[: len(x)].copy(), join(places)
        bound_duals[stand_ins] = Evaluator(problem).reduced_costs(x, duals)[0][stand_ins]
        return replace(found, primal=x, duals=duals, bound_duals=bound_duals, conflict=None)

    def _reply(self, solution: Solution) -> Reply:
        reply = super()._reply(solution)
        costs = (h.loaded.problem.objective.values(h.point.primal).sum() for h in self.held or ())
        return replace(reply, objective=reply.objective + float(sum(costs)))


def _has_point(solution: Solution) -> bool:
    return bool(np.isfinite(solution.primal).all())


@dataclass(frozen=True, eq=False)
class _ParentTask(Task):
    """A task whose workers have started, and whose answers are verified by shares."""

    _workers: Pool
    _accepts: Callable[[Solution], bool]

    @contextmanager
    def pool(self, most: int | None = None) -> Iterator[Pool]:
        yield self._workers

    def accepts(self, solution: Solution) -> bool:
        return self._accepts(solution)


def solve_schwarz(task: Task, parent: Parent, token: str) -> Verified:
    """Solve, verify, and store the members' results under a token."""
    assert task.assignment is not None
    watch, count = task._watch, 0
    last: Verified | None = None

    def make(task: Task, split: Decomposition, _: Start | None, number: int) -> PartSolver:
        nonlocal count
        count, region = len(split.regions), split.regions[number]
        members = []
        for inside in np.flatnonzero(np.isin(parent.nodes, region.nodes)):
            member, is_own = parent.members[inside], split.scope.node_part[parent.nodes[inside]]
            places = np.searchsorted(region.inner_variables, member.stand_ins)
            members.append((member, places, bool(is_own == number)))
        return _MemberPart(split.cut(number, None)[0], task.solver(), parent.source, members)

    def accepts(point: Solution) -> bool:
        nonlocal last
        # The penalties make each part convex at its edge, and so hide that a start is a saddle.
        at, start = parent.stand_ins, parent.problem.start
        is_unmoved = count > 1 and np.allclose(point.primal[at], start[at], rtol=0)
        is_unmoved = is_unmoved and np.allclose(point.duals, 0)
        with watch.phase("check"):
            last = verifier.verify(lambda: point, count, save=True, is_unmoved=is_unmoved)
        return last.verification.passed and not (last.may_be_saddle and count > 1)

    with task.pool(len(np.unique(task.assignment))) as workers:
        task.report("read the members")
        with watch.phase("survey"):
            parent.survey(workers)
        task = parent.informed(task)
        settings = task._settings
        if settings.solver is None and not settings.options:
            name = "ipm" if parent.variable_count >= IPM_VARIABLES else "ipopt"
            task = replace(task, _settings=replace(settings, solver=name))
        verifier = Verifier(parent, workers, Tolerances.of(settings), token)
        own = _ParentTask(*(getattr(task, f.name) for f in fields(Task)), workers, accepts)  # type: ignore[call-arg]
        solution = iterate(own, **task.options, make=make)
        solution.details.pop("subproblem_variables")
        if solution.converged and last is not None:
            point = last.solution
            solution = replace(solution, primal=point.primal, bound_duals=point.bound_duals)
            return replace(last, solution=solution)
        if solution.termination not in LIMITS:
            return verifier.without_point(solution)
        with watch.phase("check"):
            return verifier.verify(lambda: solution, count, save=True)
