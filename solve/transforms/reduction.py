"""The problem that a solver sees: presolved, with tiny rows and a tiny objective scaled up."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.model.arrays import Bools
from workbench.model.problem import Problem
from workbench.model.progress import Progress

from ..solution import Settings, Solution, Start, Termination, unsolved
from .presolve import Presolved, presolve
from .scaling import objective_unit, row_factors, with_scaled_rows


class Reduction:
    """`problem` has the solutions of `original`. An `earlier` reduction lends what still fits.

    A share of a larger problem has variables to `keep`, and the objective's `unit` of the whole.
    """

    def __init__(
        self,
        original: Problem,
        earlier: Reduction | None = None,
        *,
        keep: Bools | None = None,
        unit: float | None = None,
    ) -> None:
        self.original = original
        self.presolved: Presolved = presolve(original, earlier.presolved if earlier else None, keep)
        problem = self.presolved.problem
        self._rows, self.unit = row_factors(problem.constraints), unit or objective_unit(problem)
        if (self._rows != 1).any():
            problem = with_scaled_rows(problem, self._rows)
        if self.unit != 1:
            factors = np.full(len(problem.objective), 1 / self.unit)
            problem = replace(problem, objective=problem.objective.scaled(factors))
        self.problem = problem

    def settled(self) -> Solution | None:
        """Return the original's solution, if presolve has left nothing to solve."""
        if conflict := self.presolved.conflict:
            message = "Some bounds and rows contradict each other."
            return unsolved(self.original, Termination.INFEASIBLE, message, conflict=conflict)
        if self.problem.variable_count:
            return None
        nothing, duals = np.zeros(0), np.zeros(self.problem.row_count)
        message = "Presolve fixed every value."
        return self.restore(Solution(Termination.CONVERGED, nothing, duals, nothing, 0, message))

    def reduce(self, start: Start) -> Start:
        """Turn a start for the original into one for `problem`."""
        start = self.presolved.reduce(start)
        return Start(
            start.primal,
            None if start.duals is None else start.duals / (self.unit * self._rows),
            None if start.bound_duals is None else start.bound_duals / self.unit,
        )

    def reporting(self, settings: Settings) -> Settings:
        """Return settings under which a solver's progress reaches the user in their units."""

        def report(step: Progress) -> None:
            settings.report(step.phase, step.iteration, **self.unscaled(step.figures))

        return settings if self.unit == 1 else replace(settings, progress=report)

    def restore(self, solution: Solution) -> Solution:
        """Turn a solution of `problem` into one of the original."""
        unscaled = replace(
            solution,
            duals=solution.duals * self.unit * self._rows,
            bound_duals=solution.bound_duals * self.unit,
            bound=None if solution.bound is None else solution.bound * self.unit,
            history=self.unscaled(solution.history),
        )
        return self.presolved.restore(unscaled)

    def unscaled(self, figures: Mapping[str, Any]) -> dict[str, Any]:
        """Return a solver's progress or history in the user's units."""
        return {k: v * self.unit if k in ("objective", "bound") else v for k, v in figures.items()}
