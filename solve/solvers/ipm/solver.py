"""Runs of the method on one partitioned problem, each with its verdict checked."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.model.problem import Problem

from ...evaluation.evaluator import Evaluator
from ...parallel.communicator import Ranks
from ...recovery.attempts import Attempts
from ...solution import Settings, Solution, Start
from ...transforms.starts import diverging_size
from ...verification import Tolerances, checked
from .interior_point import UNDEFINED, Figures
from .job import Answer, Job
from .options import options_for
from .split import Layout, Piece, assign_ranks, cut_piece

# A run that should have been quick is given up after this many iterations.
_BRIEF_ITERATIONS = 300
_CAREFUL: dict[str, Any] = {
    "eliminate": False,
    "bound_relaxation": 0.0,
    "dual_tolerance": 1e-6,
    "complementarity_tolerance": 1e-7,
}


class Runs:
    """Cuts the problem up for the ranks, and puts their answers together again.

    The user's objective is `factor` times the problem's.
    """

    def __init__(
        self, problem: Problem, layout: Layout, ranks: Ranks, settings: Settings, factor: float
    ) -> None:
        self.problem, self.evaluator = problem, Evaluator(problem)
        self.attempts = Attempts(settings)
        self.tolerances = Tolerances.loosened(options_for(settings, None).tolerance)
        self._layout, self._ranks, self._factor = layout, ranks, factor
        self._part_rank = assign_ranks(layout.sizes, ranks.size)

    def run(
        self,
        name: str,
        start: Start,
        *,
        warm: bool = False,
        careful: bool = False,
        feasibility: bool = False,
    ) -> Solution:
        """Run once. A `warm` start is taken to be near the solution.

        A `careful` run leaves all pivoting to MUMPS, keeps strictly within the bounds, and cannot
        hide behind its scaling. A run for `feasibility` ignores the objective.
        """
        began = time.perf_counter()
        settings = self.attempts.remaining()
        options = options_for(settings, start if warm else None)
        if warm and settings.max_iterations is None:
            options = replace(
                options, max_iterations=min(options.max_iterations, _BRIEF_ITERATIONS)
            )
        if careful:
            options = replace(options, **_CAREFUL)
        options = replace(options, diverging=diverging_size(self.problem, start.primal))
        problem = self.problem
        if feasibility:
            problem = replace(problem, objective=problem.objective.take(np.zeros(0, np.int64)))
        pieces: dict[int, Piece] = {}

        def job_of(rank: int) -> Job:
            pieces[rank] = cut_piece(problem, start, self._layout, self._part_rank, rank)
            return Job(pieces[rank], options)

        def listener(iteration: int, figures: Figures) -> None:
            shown = {**figures, "objective": self._factor * figures["objective"]}
            settings.report("solve", iteration, **shown)

        answers = self._ranks.run(job_of, listener)
        solution = self._joined(pieces, answers)
        solved = time.perf_counter()
        if solution.status == "optimal" and not feasibility:
            solution = checked(problem, solution, self.tolerances, evaluator=self.evaluator)
        seconds = {
            **solution.seconds,
            "distribute": max(0.0, solved - began - sum(solution.seconds.values())),
            "check": time.perf_counter() - solved,
        }
        return self.attempts.record(name, replace(solution, seconds=seconds))

    def _joined(self, pieces: dict[int, Piece], answers: list[Answer]) -> Solution:
        primal, bound_duals = np.empty((2, self.problem.variable_count))
        duals = np.empty(self.problem.row_count)
        for rank, answer in enumerate(answers):
            piece = pieces[rank]
            primal[piece.variables], duals[piece.rows] = answer.primal, answer.duals
            bound_duals[piece.variables] = answer.bound_duals
        first = answers[0]
        history = {key: np.array([row[key] for row in first.history]) for key in first.history[0]}
        history["objective"] *= self._factor
        details = {
            **first.details,
            "converged": first.exit.status == "optimal",
            "undefined": first.exit == UNDEFINED,
            "rank_seconds": [answer.seconds for answer in answers],
            "rank_megabytes": [answer.details["rank_megabytes"] for answer in answers],
        }
        status, message = first.exit.status, first.exit.message
        return Solution(
            status,
            primal,
            duals,
            bound_duals,
            first.iterations,
            message,
            first.seconds,
            history,
            details,
        )
