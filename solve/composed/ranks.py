"""What an MPI rank does with its members: read, presolve and glue them, and run the solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np

from workbench.model.arrays import Floats, Ints, inverse, join
from workbench.queries.twins import SOLVE_BYTES, require_room

from ..evaluation.evaluator import Evaluator
from ..linalg.bordered import SHARED
from ..parallel.communicator import Communicator, Ranks
from ..parallel.machine import thread_count
from ..parallel.pool import Pool
from ..recovery.saddles import flat_variables
from ..solution import Conflict, Settings, Solution, Start, Termination
from ..solvers.base import Care, Warmth
from ..solvers.ipm.job import Answer, Job
from ..solvers.ipm.options import options_for
from ..solvers.ipm.split import LocalProblem
from ..transforms.reduction import Reduction
from ..transforms.starts import diverging_size, elsewhere, nudged
from .glue import Glue
from .members import Loaded, Member, MemberFacts, MemberSource, facts_of, loaded
from .shares import MemberPoint, PointHolder

_ON_RANK: WeakKeyDictionary[Communicator, Any] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class _Call:
    """A call of the object on a rank or, without a method, the object itself."""

    method: str | None
    argument: Any

    def run(self, comm: Communicator, listener: Callable[..., None] | None) -> Any:
        if self.method is None:
            _ON_RANK[comm], comm.kept = self.argument, None
            return None
        held = _ON_RANK[comm]
        more = (comm, listener) if self.method == "run" else ()
        return getattr(held, self.method)(self.argument, *more)


class RankPool(Pool):
    """One object on each rank. Its method `run` also gets the communicator and the listener."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self.listener: Callable[..., None] = lambda *_: None

    def load(self, make: Callable[[int], Any], sizes: Sequence[float]) -> None:
        self._ranks.run(lambda rank: _Call(None, make(rank)), self.listener)

    def call(self, method: str, arguments: Sequence[Any]) -> list[Any]:
        return self._ranks.run(lambda rank: _Call(method, arguments[rank]), self.listener)


@dataclass(frozen=True, eq=False)
class ParentShare:
    """A rank's share of the presolved parent, whose variables are the parent's `columns`.

    `parts` gives the part of each of the rank's members.
    """

    local: LocalProblem
    columns: Ints
    parts: Ints
    unit: float


@dataclass(frozen=True, eq=False)
class RunRequest:
    """One run. It starts from the point of an `earlier` run, or else from the model's start.

    That point is first moved by `nudge`: everywhere, only where it is flat, or far away.
    """

    settings: Settings
    care: Care = Care.FAST
    earlier: int | None = None
    nudge: float = 0.0
    where: Literal["everywhere", "flat", "elsewhere"] = "everywhere"


class RankShare(PointHolder):
    """The members of one rank, and the runs that it took part in."""

    def __init__(self, source: MemberSource, members: Sequence[Member]) -> None:
        self.source, self._members = source, members
        self._loaded: list[Loaded] = []
        self._reductions: list[Reduction] = []
        self._points: list[Start] = []

    def facts(self, _: None) -> list[MemberFacts]:
        """Read the members, and describe them."""
        members, facts = self._members, []
        what, size = f"A rank's share of {len(members):,} members", sum(m.size for m in members)
        require_room(what, size, len(members), SOLVE_BYTES // 2, "Use more machines.")
        for member, columns in zip(members, self.source.columns(members), strict=True):
            facts.append(facts_of(member, columns))
            self._loaded.append(loaded(member, columns))
        return facts

    def build(self, share: ParentShare) -> tuple[int, Conflict] | None:
        """Make the rank's problem, or name a member that presolve finds infeasible."""
        host, reduced, places = share.local, [], []
        order = np.argsort(share.columns)
        for member, own in zip(self._members, self._loaded, strict=True):
            problem = own.problem
            is_free = (problem.lower < problem.upper)[own.interface]
            keep = np.zeros(problem.variable_count, bool)
            keep[own.interface[is_free]] = True
            reduction = Reduction(problem, keep=keep, unit=share.unit)
            if conflict := reduction.presolved.conflict:
                return member.number, conflict
            self._reductions.append(reduction)
            position = inverse(reduction.presolved.variables, problem.variable_count)
            reduced.append(Loaded(reduction.problem, position[own.interface[is_free]]))
            places.append(order[np.searchsorted(share.columns[order], member.stand_ins[is_free])])
        self._glue, self._host = Glue(host.problem, reduced, places), host.problem
        problem = self._glue.problem(host.problem)
        variables = [own.problem.variable_count - len(own.interface) for own in reduced]
        rows = [own.problem.row_count for own in reduced]
        self._local = LocalProblem(
            *(problem, None, np.arange(problem.variable_count), np.arange(problem.row_count)),
            join([host.variable_part, np.repeat(share.parts, variables)]),
            join([host.row_part, np.repeat(share.parts, rows)]),
        )
        return None

    def run(
        self, request: RunRequest, comm: Communicator, listener: Callable[..., None] | None
    ) -> Answer | None:
        """Run with the other ranks, and return the parent's part; None if nothing is flat."""
        local, settings = self._local, request.settings
        if (x := self._start(request, comm)) is None:
            return None
        warmth, first = Warmth.COLD if request.earlier is None else Warmth.WARM, Start(x)
        # The options depend on the size, and must be the same on all ranks.
        as_large = Start(np.broadcast_to(0.0, int(comm.sum(len(x))[0])))
        options = options_for(settings, as_large, warmth, request.care)
        options = replace(options, diverging=comm.max(diverging_size(local.problem, x))[0])
        if "threads" not in settings.options and comm.size == 1:
            options = replace(options, threads=thread_count())
        answer = Job(replace(local, start=first), options).run(comm, listener)
        self._points.append(Start(answer.primal, answer.duals, answer.bound_duals))
        variables, rows = slice(self._host.variable_count), slice(self._host.row_count)
        return replace(
            answer,
            primal=answer.primal[variables],
            duals=answer.duals[rows],
            bound_duals=answer.bound_duals[variables],
        )

    def _start(self, request: RunRequest, comm: Communicator) -> Floats | None:
        problem, shared = self._local.problem, self._local.variable_part == SHARED
        point = Start(problem.start) if request.earlier is None else self._points[request.earlier]
        x = nudged(problem, point.primal, request.nudge) if request.nudge else point.primal.copy()
        if request.where == "elsewhere":
            x = elsewhere(problem)
        elif request.where == "flat":
            assert point.duals is not None
            flat = flat_variables(Evaluator(problem), point.primal, point.duals, problem.start)
            flat[shared] = comm.allreduce(flat[shared].astype(float)) > 0
            if not comm.sum(float(flat.any()))[0]:
                return None
            x = np.where(flat, x, point.primal)
        x[shared] = comm.broadcast(x[shared])
        return x

    def hold(self, run: int) -> None:
        """Give the members their points of a run."""
        self.held = []
        for number, (member, own) in enumerate(zip(self._members, self._loaded, strict=True)):
            point = self._glue.point_of(number, self._points[run])
            assert point.duals is not None
            assert point.bound_duals is not None
            found = Solution(Termination.CONVERGED, point.primal, point.duals, point.bound_duals)
            found = self._reductions[number].restore(found)
            self.held.append(
                MemberPoint(member, own, Start(found.primal, found.duals, found.bound_duals))
            )
