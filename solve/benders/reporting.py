"""What the user is told of a solve: the bounds of each round, and why it ended."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.problem import Problem

from ..solution import LIMITS, Solution, Symptom, Termination, unbounded, unsolved
from ..task import Task
from .iteration import LoopResult
from .messages import Path, Reason

_MOST_NAMES = 8

StageName = Callable[[Path], str]
RowNames = Callable[[Path, Ints], list[str]]


class History:
    """The best cost and the bound of each round, in the user's sign."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.rounds: list[tuple[float, float]] = []

    def add(self, cost: float, bound: float) -> None:
        """Keep a round's figures, and report those that are finite."""
        sign = self._task.problem.sign
        self.rounds.append((sign * cost, sign * bound))
        figures = zip(("objective", "bound"), self.rounds[-1], strict=True)
        self._task.report(
            "benders", len(self.rounds), **{k: v for k, v in figures if np.isfinite(v)}
        )

    def attached_to(self, solution: Solution) -> Solution:
        """Return a solution with these rounds as its iterations."""
        figures = np.array(self.rounds).reshape(-1, 2)
        figures[~np.isfinite(figures)] = np.nan
        history = {"objective": figures[:, 0], "bound": figures[:, 1]}
        return replace(solution, iterations=len(self.rounds), history=history)


def conclusion(
    problem: Problem, result: LoopResult, stage_name: StageName, row_names: RowNames
) -> Solution:
    """Return the termination, the message and the bound, as yet without the point."""
    termination = result.termination
    if termination == Termination.UNBOUNDED:
        return unbounded(problem)
    if termination == Termination.INFEASIBLE:
        return _infeasible(problem, result.reason, stage_name, row_names)
    message = LIMITS.get(termination, "The bounds have met.")
    if termination == Termination.FAILED:
        message = f"Benders stopped in {stage_name(result.path)}: {result.message}."
        if result.point is not None:
            termination = Termination.CONVERGED
    elif termination == Termination.CONVERGED and not result.is_closed:
        message = "No cut raises the bound any further."
    if result.stuck or (result.inexact and not result.is_closed):
        message += (
            " Integers in subproblems are exact only if the variables that link them are binary: "
            "put them in the master, or use the method central."
        )
    # A bound above the cost by more than rounding is left for the verification to refuse.
    is_rounding = result.bound - result.cost <= 1e-7 * max(abs(result.cost), 1e-3)
    bound = min(result.bound, result.cost) if is_rounding else result.bound
    if termination == Termination.CONVERGED and not np.isfinite(bound):
        termination = Termination.FEASIBLE
    return unsolved(
        *(problem, termination, message),
        bound=bound if np.isfinite(bound) else None,
        symptoms=Symptom.UNPROVEN if result.unproven and result.is_closed else Symptom.NONE,
    )


def _infeasible(
    problem: Problem, reason: Reason, stage_name: StageName, row_names: RowNames
) -> Solution:
    conflict, phrases = {}, []
    for path, rows in sorted(reason, key=lambda item: not item[0])[:_MOST_NAMES]:
        stage = stage_name(path)
        names = conflict[stage] = row_names(path, rows)
        more = f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES)
        phrases.append(f"in {stage}, {', '.join(names[:_MOST_NAMES]) or 'the integers'}{more}")
    if len(reason) > _MOST_NAMES:
        phrases.append(f"and rows of {len(reason) - _MOST_NAMES:,} more stages")
    listed = "; ".join(phrases) or "the master's integers"
    message = f"These cannot all hold within the variables' bounds: {listed}."
    return unsolved(problem, Termination.INFEASIBLE, message, details={"conflict": conflict})
