"""Schur on a composed model: the border is chosen in the parent, and each rank adds its members.

Parent and members are presolved apart, and both keep the free variables of the interface. The
attempts are those of the ladder that need no sight of the whole.
"""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.errors import InputError
from workbench.model.problem import Subproblem

from ..linalg.bordered import check_border_fits
from ..messages import describe_conflict
from ..native.kernels import prepare
from ..parallel.communicator import RankError
from ..recovery.attempts import Attempts
from ..schur.method import find_ranks
from ..solution import LIMITS, Conflict, Solution, Symptom, Termination, unsolved
from ..solvers.base import Care
from ..solvers.ipm.interior_point import UNDEFINED, Figures
from ..solvers.ipm.job import Answer
from ..solvers.ipm.options import options_for
from ..solvers.ipm.split import LocalProblem, assign_ranks, choose_border, local_problem
from ..task import Task
from ..transforms.reduction import Reduction
from ..verification import Tolerances
from .members import Member
from .parent import Parent
from .ranks import ParentShare, RankPool, RankShare, RunRequest
from .shares import Verified, Verifier

_NUDGE, _FLAT_NUDGE = 1e-3, 0.1
_MAY_BE_SADDLE = "The point is stationary, but may be a maximum or a saddle."


def solve_schur(task: Task, parent: Parent, token: str) -> Verified:
    """Solve, verify, and store the members' results under a token."""
    settings, watch = task._settings, task._watch
    if settings.solver not in (None, "schur", "ipm"):
        raise InputError(
            f"The method schur is a solver of its own, and cannot use {settings.solver!r}.\n"
            "Leave the solver out, or use the method central."
        )
    options_for(settings)
    assert task.assignment is not None
    names, node_part = np.unique(task.assignment, return_inverse=True)
    with closing(find_ranks(task.workers, len(names), parent.variable_count)) as ranks:
        pool = RankPool(ranks)
        verifier = Verifier(parent, pool, Tolerances.of(settings), token)
        with watch.phase("compile"):
            prepare(lambda: settings.report("compile"))
        try:
            solver = _Solver(task, parent, pool, verifier, ranks.size)
            verified = solver.distribute(node_part) or solver.solve()
            pool.load(lambda _: None, [])
        except RankError as error:
            verified = verifier.without_point(
                unsolved(parent.problem, Termination.FAILED, str(error))
            )
    details = verified.solution.details | {"parts": len(names), "ranks": ranks.size}
    return replace(verified, solution=replace(verified.solution, details=details, solver="schur"))


@dataclass(frozen=True, eq=False)
class _Run:
    """A run by its number on the ranks, and what the verifier made of its point."""

    number: int
    solution: Solution
    verified: Verified

    @property
    def is_rejected(self) -> bool:
        return self.solution.converged and not self.verified.verification.passed


class _Solver:
    """Runs of the interior point on all ranks, of which the caller sees the parent's part."""

    def __init__(
        self, task: Task, parent: Parent, pool: RankPool, verifier: Verifier, size: int
    ) -> None:
        self._task, self._parent, self._pool, self._verifier = task, parent, pool, verifier
        self._size, self._runs = size, 0

    def distribute(self, node_part: Ints) -> Verified | None:
        """Have each rank make its problem. Return the end, if presolve finds a conflict."""
        parent, pool, task, parts = self._parent, self._pool, self._task, int(node_part.max()) + 1
        member_part = node_part[parent.nodes]
        sizes = np.bincount(member_part, [member.size for member in parent.members], parts)
        part_rank = assign_ranks(sizes.astype(np.int64) + 1, self._size)
        owned = [np.flatnonzero(part_rank[member_part] == rank) for rank in range(self._size)]
        task.report("read the members")
        with task._watch.phase("survey"):
            pool.load(lambda r: RankShare(parent.source, [parent.members[n] for n in owned[r]]), [])
            facts = [own for found in pool.call("facts", [None] * self._size) for own in found]
            parent.learn([facts[place] for place in np.argsort(np.concatenate(owned))])
        self._attempts = Attempts(replace(parent.informed(task)._settings, solver="ipm"))
        task.report("presolve")
        with task._watch.phase("presolve"):
            problem = parent.problem
            keep = np.zeros(problem.variable_count, bool)
            keep[parent.stand_ins] = (problem.lower < problem.upper)[parent.stand_ins]
            self._reduction = reduction = Reduction(problem, keep=keep, unit=parent.unit)
            if conflict := reduction.presolved.conflict:
                return self._infeasible(conflict, None)
            columns = reduction.presolved.variables
            variable_part = node_part[parent.columns.variable_node[columns]]
            border = choose_border(reduction.problem, variable_part, parts)
            check_border_fits(border.border, border.widths)
            self._locals: list[LocalProblem] = [
                local_problem(reduction.problem, None, border, part_rank, rank)
                for rank in range(self._size)
            ]
            shares = [
                ParentShare(local, columns[local.variables], member_part[own], parent.unit)
                for local, own in zip(self._locals, owned, strict=True)
            ]
            for found in filter(None, pool.call("build", shares)):
                return self._infeasible(found[1], parent.members[found[0]])
        return None

    def _infeasible(self, conflict: Conflict, member: Member | None) -> Verified:
        parent = self._parent
        found = unsolved(parent.problem, Termination.INFEASIBLE, conflict=conflict)
        if member is not None:
            (columns,) = parent.source.columns([member])
            whole: Subproblem = columns.subproblem(np.arange(columns.topology.node_count))
            message = f"In {member.path}: {describe_conflict(conflict, columns, whole)}"
            found = replace(found, conflict=None, message=message)
        return self._verifier.without_point(found)

    def solve(self) -> Verified:
        """Run until a point passes the verifier, or the attempts are spent."""
        first = run = self._polished(self._run("cold"))
        care = Care.FAST
        if not self._is_final(run):
            is_exact = run.is_rejected or Symptom.UNDEFINED in run.solution.symptoms
            care = Care.EXACT if is_exact else Care.CAREFUL
            run = self._polished(self._run("careful", care=care, nudge=1e-2))
        runs = [first, run]
        is_infeasible = [r.solution.termination == Termination.LOCALLY_INFEASIBLE for r in runs]
        if any(is_infeasible) and not self._is_final(run) and not self._parent.is_linear:
            other = self._polished(self._run("elsewhere", care=care, where="elsewhere"))
            run = other if self._is_final(other) else run
        if run.verified.verification.passed:
            run = self._leave_saddle(run, care)
        elif not (self._is_final(run) or run.is_rejected or all(is_infeasible)):
            # Only the whole model can tell a ray or a conflict from a run that went astray.
            message = f"{run.solution.message} The method central can tell why, where it fits."
            run = _ended(run, Termination.FAILED, message)
        solution = self._attempts.conclude(run.solution)
        if not (solution.converged or solution.termination in LIMITS):
            return self._verifier.without_point(solution)
        self._task.report("check")
        return self._verified(run.number, solution, save=True)

    def _is_final(self, run: _Run) -> bool:
        return not run.is_rejected and self._attempts.is_final(run.solution)

    def _polished(self, run: _Run | None) -> _Run:
        assert run is not None
        if not run.is_rejected or self._attempts.exhausted():
            return run
        polished = self._run("polish", care=Care.EXACT, earlier=run.number)
        return polished if polished and self._is_final(polished) else run

    def _leave_saddle(self, run: _Run, care: Care) -> _Run:
        """Run again from beside a point that may be no minimum, and keep the better one."""
        is_doubtful = Symptom.REGULARIZED in run.solution.symptoms or not run.solution.iterations
        nudges = [(_NUDGE, "everywhere")] * is_doubtful
        nudges += [(_FLAT_NUDGE, "flat"), (-_FLAT_NUDGE, "flat")]
        for nudge, where in () if self._parent.is_linear else nudges:
            other = self._run("nudged", care=care, earlier=run.number, nudge=nudge, where=where)
            if other is None:
                break
            found, termination = other.verified, other.solution.termination
            if not other.solution.converged:
                point = replace(other.solution, termination=Termination.FEASIBLE)
                found = self._verified(other.number, point, save=False)
            here = run.verified.objective
            gain = self._parent.sign * (here - found.objective) / max(self._parent.unit, abs(here))
            if found.verification.passed:
                run = other if gain > 1e-7 else run
            elif termination in LIMITS and self._attempts.exhausted():
                return _ended(run, termination, f"{other.solution.message} {_MAY_BE_SADDLE}")
            elif termination == Termination.UNBOUNDED or (
                gain > Tolerances.optimality and not found.verification.violation
            ):
                message = "A stationary point is no minimum, and no run from beside it converged."
                return _ended(run, Termination.FAILED, message)
        return run

    def _run(self, name: str, **how: Any) -> _Run | None:
        parent, settings = self._parent, self._attempts.remaining()

        def listener(iteration: int, figures: Figures) -> None:
            objective = parent.sign * parent.unit * figures["objective"]
            settings.report("solve", iteration, **figures | {"objective": objective})

        self._pool.listener = listener
        request = RunRequest(replace(settings, progress=None), **how)
        answers = self._pool.call("run", [request] * self._size)
        if answers[0] is None:
            return None
        number, solution = self._runs, self._joined(answers)
        self._runs += 1
        if solution.converged:
            verified = self._verified(number, solution, save=False)
        else:
            verified = self._verifier.without_point(solution)
        self._attempts.record(name, solution, verified.verification)
        return _Run(number, solution, verified)

    def _verified(self, number: int, solution: Solution, *, save: bool) -> Verified:
        with self._task._watch.phase("check"):
            self._pool.call("hold", [number] * self._size)
            return self._verifier.verify(lambda: solution, self._size, save=save)

    def _joined(self, answers: list[Answer]) -> Solution:
        problem, first = self._reduction.problem, answers[0]
        primal, bound_duals = np.empty((2, problem.variable_count))
        duals = np.empty(problem.row_count)
        for local, answer in zip(self._locals, answers, strict=True):
            primal[local.variables], duals[local.rows] = answer.primal, answer.duals
            bound_duals[local.variables] = answer.bound_duals
        history = {key: np.array([row[key] for row in first.history]) for key in first.history[0]}
        history["objective"] *= self._parent.sign
        details = first.details | {
            "rank_seconds": [answer.seconds for answer in answers],
            "rank_megabytes": [answer.details["rank_megabytes"] for answer in answers],
        }
        found = Solution(
            *(first.exit.termination, primal, duals, bound_duals, first.iterations),
            *(first.exit.message, first.seconds, history, details),
            solver="ipm",
            symptoms=first.symptoms
            | (Symptom.UNDEFINED if first.exit == UNDEFINED else Symptom.NONE),
        )
        return self._reduction.restore(found)


def _ended(run: _Run, termination: Termination, message: str) -> _Run:
    return replace(run, solution=replace(run.solution, termination=termination, message=message))
