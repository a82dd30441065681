"""Several runs of a solver on one problem, under one limit on time and iterations."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from workbench.model.progress import Progress

from ..solution import LIMIT_STATUSES, Settings, Solution, add_seconds


class Attempts:
    """Hands each run what is left of the limits, and adds up what the runs took."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._started = time.perf_counter()
        self._runs: list[tuple[str, Solution]] = []
        self._iterations = 0

    def remaining(self) -> Settings:
        """Return the settings for the next run, whose iterations are numbered on from the last."""
        settings, done = self._settings, self._iterations
        if settings.time_limit is not None:
            elapsed = time.perf_counter() - self._started
            settings = replace(settings, time_limit=max(0.0, settings.time_limit - elapsed))
        if settings.max_iterations is not None:
            settings = replace(settings, max_iterations=max(0, settings.max_iterations - done))
        if done and (report := settings.progress):

            def onward(progress: Progress) -> None:
                report(replace(progress, iteration=done + (progress.iteration or 0)))

            settings = replace(settings, progress=onward)
        return settings

    def exhausted(self) -> bool:
        """Tell whether the user's limits leave no room for another run."""
        left = self.remaining()
        return left.time_limit == 0 or left.max_iterations == 0

    def stopped(self, solution: Solution) -> bool:
        """Tell whether it was the user's limits that ended a run."""
        return solution.status in LIMIT_STATUSES and self.exhausted()

    def record(self, name: str, solution: Solution) -> Solution:
        """Count a run, and hand it back."""
        self._runs.append((name, solution))
        self._iterations += solution.iterations
        return solution

    def conclude(self, solution: Solution) -> Solution:
        """Give the chosen answer the iterations, time and history of all the runs."""
        runs = [run for _, run in self._runs]
        alike = [run.history for run in runs if run.history.keys() == solution.history.keys()]
        attempts = [
            {"name": name, "status": run.status, "iterations": run.iterations}
            for name, run in self._runs
        ]
        return replace(
            solution,
            iterations=self._iterations,
            seconds=add_seconds(*(run.seconds for run in runs)),
            history={key: np.concatenate([h[key] for h in alike]) for key in solution.history},
            details={**solution.details, "attempts": attempts},
        )
