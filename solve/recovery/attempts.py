"""Several runs on one problem, under one limit on time and iterations."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from workbench.model.progress import Progress

from ..solution import LIMITS, Settings, Solution
from ..verification import Verification


class Attempts:
    """Hands each run what is left of the limits, and adds up what the runs took."""

    def __init__(self, settings: Settings) -> None:
        if "max_iter" in settings.options:  # A solver's own limit is for all attempts too.
            limits = (int(float(settings.options["max_iter"])), settings.max_iterations)
            options = {k: v for k, v in settings.options.items() if k != "max_iter"}
            limit = min(limit for limit in limits if limit is not None)
            settings = replace(settings, options=options, max_iterations=limit)
        self._settings = settings
        self._runs: list[Solution] = []
        self._listed: list[dict[str, object]] = []
        self.iterations = 0

    def remaining(self, cap: int | None = None) -> Settings:
        """Return the next run's settings. `cap` limits its iterations, unless the user does."""
        settings, done = self._settings, self.iterations
        limit = cap if settings.max_iterations is None else max(0, settings.max_iterations - done)

        def onward(step: Progress) -> None:
            settings.report(step.phase, done + (step.iteration or 0), **step.figures)

        return replace(
            settings, max_iterations=limit, progress=onward if done else settings.progress
        )

    def hand_over(self, solver: str) -> None:
        """Go on with another solver. Of the first one's options, the tolerance comes along."""
        kept = {name: value for name, value in self._settings.options.items() if name == "tol"}
        self._settings = replace(self._settings, solver=solver, options=kept)

    def exhausted(self) -> bool:
        """Tell whether the user's limits leave no room for another run."""
        left = self.remaining()
        return left.time_limit == 0 or left.max_iterations == 0

    def is_final(self, solution: Solution) -> bool:
        """Tell whether a run has converged, or was ended by the user's limits."""
        return solution.converged or (solution.termination in LIMITS and self.exhausted())

    def record(self, name: str, run: Solution, found: Verification) -> None:
        """Count a run."""
        self._runs.append(run)
        self.iterations += run.iterations
        self._listed.append(
            {
                "name": name,
                "solver": run.solver,
                "status": found.status,
                "iterations": run.iterations,
            }
        )

    def conclude(self, solution: Solution) -> Solution:
        """Give the chosen answer the iterations, time and history of all the runs."""
        alike = [run.history for run in self._runs if run.history.keys() == solution.history.keys()]
        seconds: Counter[str] = Counter()
        for run in self._runs:
            seconds.update(run.seconds)
        return replace(
            solution,
            iterations=self.iterations,
            seconds=dict(seconds),
            history={key: np.concatenate([h[key] for h in alike]) for key in solution.history},
            details={**solution.details, "attempts": self._listed},
        )
