"""Our interior point behind the solver interface, in this process or spread over ranks."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.problem import Problem
from workbench.model.stopwatch import Stopwatch

from ...linalg.bordered import check_border_fits
from ...native.kernels import prepare
from ...parallel.communicator import Ranks
from ...parallel.machine import thread_count
from ...solution import Settings, Solution, Start, Symptom
from ...transforms.starts import diverging_size
from ..base import Care, Solver, Warmth
from .interior_point import UNDEFINED, Figures
from .job import Answer, Job
from .options import options_for
from .split import LocalProblem, assign_ranks, choose_border, local_problem


class Ipm(Solver):
    """Cuts the problem up for the ranks by `variable_part`, and joins their answers.

    Each rank keeps its derivative patterns and symbolic analysis for as long as they fit.
    """

    successor: ClassVar[str | None] = "ipopt"
    packages: ClassVar[dict[str, str]] = {"numba": "numba"}

    def __init__(
        self,
        problem: Problem,
        name: str,
        variable_part: Ints | None = None,
        ranks: Ranks | None = None,
    ) -> None:
        super().__init__(problem, name)
        if variable_part is None:
            variable_part = np.zeros(problem.variable_count, np.int64)
        self._variable_part, self._ranks = variable_part, ranks or Ranks()
        self.decomposition = choose_border(problem, variable_part, variable_part.max() + 1)
        check_border_fits(self.decomposition.border, self.decomposition.widths)

    @classmethod
    def check(cls, settings: Settings, problem: Problem) -> None:
        options_for(settings)

    def like(self, problem: Problem) -> Solver:
        return type(self)(problem, self.name, self._variable_part, self._ranks)

    def run(self, settings: Settings, start: Start | None, warmth: Warmth, care: Care) -> Solution:
        problem, watch = self.problem, Stopwatch()
        with watch.phase("compile"):
            prepare(lambda: settings.report("compile"))
        first = start or Start(problem.start)
        violation = problem.max_violation(first.primal) if warmth == Warmth.MOVED else 0.0
        options = options_for(settings, first, warmth, care, violation)
        options = replace(options, diverging=diverging_size(problem, first.primal))
        if "threads" not in settings.options and self._ranks.size == 1:
            options = replace(options, threads=thread_count())
        part_rank = assign_ranks(self.decomposition.sizes, self._ranks.size)
        shares: dict[int, LocalProblem] = {}

        def job_of(rank: int) -> Job:
            shares[rank] = local_problem(problem, first, self.decomposition, part_rank, rank)
            return Job(shares[rank], options)

        def listener(iteration: int, figures: Figures) -> None:
            settings.report(
                "solve", iteration, **figures | {"objective": problem.sign * figures["objective"]}
            )

        with watch.phase("distribute"):
            answers = self._ranks.run(job_of, listener)
            watch.absorb(answers[0].seconds)
        return replace(self._joined(shares, answers), seconds=self._reported(watch.seconds))

    def _reported(self, seconds: dict[str, float]) -> dict[str, float]:
        """The phases under the names that every solver has."""
        named = {"compile": seconds["compile"], "derivatives": seconds.get("evaluation", 0.0)}
        return named | {"solver": sum(seconds.values()) - sum(named.values())}

    def _joined(self, shares: dict[int, LocalProblem], answers: list[Answer]) -> Solution:
        primal, bound_duals = np.empty((2, self.problem.variable_count))
        duals = np.empty(self.problem.row_count)
        for rank, answer in enumerate(answers):
            local = shares[rank]
            primal[local.variables], duals[local.rows] = answer.primal, answer.duals
            bound_duals[local.variables] = answer.bound_duals
        first = answers[0]
        history = {key: np.array([row[key] for row in first.history]) for key in first.history[0]}
        history["objective"] *= self.problem.sign
        details = first.details | {
            "rank_seconds": [answer.seconds for answer in answers],
            "rank_megabytes": [answer.details["rank_megabytes"] for answer in answers],
            "part_sizes": self.decomposition.sizes.tolist(),
            "part_borders": self.decomposition.widths.tolist(),
        }
        symptoms = first.symptoms | (Symptom.UNDEFINED if first.exit == UNDEFINED else Symptom.NONE)
        return Solution(
            *(first.exit.termination, primal, duals, bound_duals, first.iterations),
            *(first.exit.message, {}, history, details),
            symptoms=symptoms,
        )
