"""What goes into a solver and what comes out, over the positions of one `Problem`.

Duals here are d(minimised objective)/d(right-hand side or bound), so that at a solution

    gradient = jacobianᵀ @ duals + bound_duals.

That is the opposite of Ipopt's sign for rows.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Flag, StrEnum, auto
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.problem import Problem
from workbench.model.progress import Progress, Reporter


class Termination(StrEnum):
    """Why a solver or a method stopped. None is "optimal": only the verification says that."""

    CONVERGED = auto()
    FEASIBLE = auto()
    INFEASIBLE = auto()
    LOCALLY_INFEASIBLE = auto()
    UNBOUNDED = auto()
    ITERATION_LIMIT = auto()
    TIME_LIMIT = auto()
    FAILED = auto()


LIMITS = {
    Termination.ITERATION_LIMIT: "The iteration limit was reached.",
    Termination.TIME_LIMIT: "The time limit was reached.",
}


class Symptom(Flag):
    """What a run noticed besides its termination."""

    NONE = 0
    REGULARIZED = auto()  # the last Hessian had to be convexified
    UNDEFINED = auto()  # a function or a derivative was not finite
    REJECTED = auto()  # the run converged, but its point failed the verification
    UNPROVEN = auto()  # `bound` is no more than the objective that an outside solver calls optimal


@dataclass(frozen=True)
class Conflict:
    """Proof of infeasibility: these rows and the bounds of these variables cannot all hold."""

    variables: tuple[int, ...] = ()
    rows: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Start:
    """A point believed to be near the solution.

    Parameters
    ----------
    primal : ndarray
        A value for each variable, in the order of ``result.primal``.
    duals, bound_duals : ndarray, optional
        The duals of the rows and of the bounds, for the minimised objective.
    """

    primal: Floats
    duals: Floats | None = None
    bound_duals: Floats | None = None

    def _take(self, variables: Ints, rows: Ints) -> Start:
        return Start(
            self.primal[variables],
            None if self.duals is None else self.duals[rows],
            None if self.bound_duals is None else self.bound_duals[variables],
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer of a solver or a method, not yet verified against the model.

    Parameters
    ----------
    termination : Termination
    primal, duals, bound_duals : ndarray
        NaN where there is none. A dual is the change of the minimised objective for a unit rise
        of the right-hand side or the bound.
    iterations : int
    message : str
    seconds, history, details : dict
        Time by phase, figures by iteration and plain data, which go to the `Result`.
    bound : float, optional
        A proven lower bound on the minimised objective, which can stand in for duals.
    solver : str
        The solver that gave the answer.
    """

    termination: Termination
    primal: Floats
    duals: Floats
    bound_duals: Floats
    iterations: int = 0
    message: str = ""
    seconds: dict[str, float] = field(default_factory=dict)
    history: dict[str, Floats] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    bound: float | None = None
    solver: str = ""
    symptoms: Symptom = Symptom.NONE
    conflict: Conflict | None = None

    @property
    def converged(self) -> bool:
        """Whether the termination is `CONVERGED`."""
        return self.termination == Termination.CONVERGED

    def as_start(self) -> Start:
        """Return this solution as a warm start for a similar problem."""
        if np.isnan(self.duals).any():
            return Start(self.primal)
        return Start(self.primal, self.duals, self.bound_duals)


class Deadline:
    """The moment when time is up. Another process receives it as the seconds that are left."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = None if seconds is None else time.monotonic() + seconds

    @property
    def left(self) -> float | None:
        return None if self._end is None else max(0.0, self._end - time.monotonic())

    def __reduce__(self) -> tuple[type[Deadline], tuple[float | None]]:
        return Deadline, (self.left,)


@dataclass(frozen=True)
class Settings:
    """The user's choices. `None` leaves a choice to the method."""

    solver: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    tolerance: float | None = None
    deadline: Deadline = field(default_factory=Deadline)
    max_iterations: int | None = None
    progress: Reporter | None = None
    hints: Mapping[str, Any] = field(default_factory=dict)

    @property
    def time_limit(self) -> float | None:
        """The seconds that are left."""
        return self.deadline.left

    def report(self, phase: str, iteration: int | None = None, **figures: float) -> None:
        """Tell the caller how the work goes, if they asked."""
        if self.progress is not None:
            self.progress(Progress(phase, iteration, figures))


def unsolved(
    problem: Problem, termination: Termination, message: str = "", **more: Any
) -> Solution:
    """Return an answer that has no point to show."""
    primal, bound_duals = np.full((2, problem.variable_count), np.nan)
    duals = np.full(problem.row_count, np.nan)
    return Solution(termination, primal, duals, bound_duals, message=message, **more)


def unbounded(problem: Problem) -> Solution:
    """Return the answer that feasible points get better without end."""
    return unsolved(problem, Termination.UNBOUNDED, "The objective improves without limit.")
