"""What goes into a solver and what comes out, over the positions of one `Problem`.

Duals here are d(minimised objective)/d(right-hand side or bound), so that at a solution

    gradient = jacobianᵀ @ duals + bound_duals.

That is the opposite of Ipopt's sign for rows.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from workbench.model.progress import Progress

if TYPE_CHECKING:
    from workbench.model.arrays import Floats
    from workbench.model.problem import Problem
    from workbench.model.progress import Reporter

Status = Literal["optimal", "infeasible", "unbounded", "iteration_limit", "time_limit", "failed"]
LIMIT_STATUSES = ("iteration_limit", "time_limit")
STATUSES_WITH_A_POINT = ("optimal", *LIMIT_STATUSES)


@dataclass(frozen=True, eq=False)
class Start:
    """A point believed to be near the solution, with its duals where they are known."""

    primal: Floats
    duals: Floats | None = None
    bound_duals: Floats | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, not yet checked against the original model."""

    status: Status
    primal: Floats
    duals: Floats
    bound_duals: Floats
    iterations: int = 0
    message: str = ""
    seconds: dict[str, float] = field(default_factory=dict)
    history: dict[str, Floats] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    def as_start(self) -> Start:
        """Return this solution as a warm start for a similar problem."""
        return Start(self.primal, self.duals, self.bound_duals)


@dataclass(frozen=True)
class Settings:
    """The user's choices. `None` leaves a choice to the method."""

    solver: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    tolerance: float | None = None
    time_limit: float | None = None
    max_iterations: int | None = None
    progress: Reporter | None = None
    hints: Mapping[str, Any] = field(default_factory=dict)

    def report(self, phase: str, iteration: int | None = None, **figures: float) -> None:
        """Tell the caller how the work goes, if they asked."""
        if self.progress is not None:
            self.progress(Progress(phase, iteration, figures))


def unsolved(problem: Problem, status: Status, message: str, **details: Any) -> Solution:
    """Return an answer that has no point to show."""
    return Solution(
        status,
        np.full(problem.variable_count, np.nan),
        np.full(problem.row_count, np.nan),
        np.full(problem.variable_count, np.nan),
        message=message,
        details=details,
    )


def unbounded(problem: Problem) -> Solution:
    """Return the answer that feasible points get better without end."""
    return unsolved(problem, "unbounded", "The objective improves without limit.")


def all_fixed(problem: Problem) -> Solution:
    """Return the answer to a problem of which presolve has left no variable."""
    nothing, duals = np.zeros(0), np.zeros(problem.row_count)
    return Solution("optimal", nothing, duals, nothing, message="Presolve fixed every value.")


def add_seconds(*timings: Mapping[str, float]) -> dict[str, float]:
    """Sum timings phase by phase."""
    total: dict[str, float] = {}
    for timing in timings:
        for phase, seconds in timing.items():
            total[phase] = total.get(phase, 0.0) + seconds
    return total
