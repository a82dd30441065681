"""The method schur: our interior point on MPI ranks, one or more parts to a rank."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

import numpy as np

from workbench.model.errors import InputError

from ..parallel.communicator import RankError, Ranks
from ..parallel.launcher import LocalRanks, find_mpiexec
from ..parallel.machine import core_count
from ..parallel.world import launched_ranks, world
from ..persistent import IPM_VARIABLES, PersistentSolver
from ..solution import Solution, Termination, unsolved
from ..solvers.ipm.options import options_for
from ..solvers.ipm.solver import Ipm
from ..task import Task
from ..transforms.reduction import Reduction

_TIMED = ("schur_build", "schur_factorise", "back_solve", "evaluation", "communication")


class _OnRanks(Ipm):
    """A model that needs ranks may be far too large for Ipopt to take over."""

    successor = None

    def _reported(self, seconds: dict[str, float]) -> dict[str, float]:
        return seconds


def solve_schur(task: Task) -> Solution:
    """Solve on the task's ranks. One that raises or dies fails the solve, with the cause."""
    problem, settings = task.problem, replace(task._settings, solver="ipm")
    if task._settings.solver not in (None, "schur", "ipm"):
        raise InputError(
            f"The method schur is a solver of its own, and cannot use {task._settings.solver!r}.\n"
            "Leave the solver out, or use the method central."
        )
    limit = options_for(settings).max_iterations
    if "max_iter" in settings.options:  # a limit for all attempts together
        settings = replace(settings, max_iterations=limit)
    assert task.assignment is not None
    labels = task.assignment[task.part.columns.variable_node[task._whole.variables]]
    names, variable_part = np.unique(labels, return_inverse=True)

    def make(reduction: Reduction) -> Ipm:
        parts = variable_part[reduction.presolved.variables]
        return _OnRanks(reduction.problem, "ipm", parts, ranks)

    with closing(find_ranks(task.workers, len(names), problem.variable_count)) as ranks:
        try:
            solution = PersistentSolver(settings, make).solve(problem, task.start)
        except RankError as error:
            solution = unsolved(problem, Termination.FAILED, str(error))
        except (MemoryError, ArithmeticError) as error:
            solution = unsolved(problem, Termination.FAILED, str(RankError.raised(0, error)))
    seconds = dict.fromkeys(_TIMED, 0.0) | solution.seconds
    details = solution.details | {"parts": len(names), "ranks": ranks.size}
    return replace(solution, seconds=seconds, details=details, solver="schur")


def find_ranks(workers: int | None, parts: int, variables: int) -> Ranks:
    """The ranks that were launched for us, or new local ones, or else this process alone."""
    launched = launched_ranks()
    if launched > 1 and workers != 1:
        ranks = world()
        if workers not in (None, launched):
            raise InputError(
                f"{workers} workers were asked for, but this program runs on {launched} ranks.\n"
                "Leave workers out: the launcher has chosen their number."
            )
        return ranks
    if workers is None:
        # A smaller solve takes about as long as starting ranks does.
        workers = core_count() if variables >= IPM_VARIABLES and find_mpiexec() else 1
    size = min(int(workers), parts)
    return LocalRanks(size) if size > 1 else Ranks()
