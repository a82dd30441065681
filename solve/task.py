"""What a method is given: the problem, its parts, solvers, workers and progress."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from workbench.model.arrays import Ints, inverse
from workbench.model.errors import InputError
from workbench.model.part import GraphPart
from workbench.model.problem import Problem, Subproblem
from workbench.model.stopwatch import Stopwatch

from .parallel.pool import Pool
from .parallel.world import launched_ranks
from .persistent import PersistentSolver
from .solution import Settings, Solution, Start
from .verification import Tolerances, verify


@dataclass(frozen=True, eq=False)
class Task:
    """One call of `optimize`, as a `Method` sees it.

    Attributes
    ----------
    part : GraphPart
        The nodes to solve. ``part.graph`` is the model.
    options : dict
        The values of the method's own options.
    start : Start or None
    assignment : ndarray or None
        The part of each node of the graph, if there is a partition.
    tolerance, max_iterations, workers
        As the user gave them, or None.
    """

    part: GraphPart
    options: Mapping[str, Any]
    start: Start | None
    assignment: Ints | None
    tolerance: float | None
    max_iterations: int | None
    workers: int | None
    _scheduler: Any
    _whole: Subproblem
    _settings: Settings
    _watch: Stopwatch

    @property
    def problem(self) -> Problem:
        """The arrays of all that is to be solved."""
        return self._whole.problem

    @property
    def time_left(self) -> float | None:
        """The seconds left of the user's time limit, or None if there is none."""
        return self._settings.time_limit

    @cached_property
    def subproblems(self) -> list[Subproblem]:
        """Each part, with the links that leave it. Its positions are those of `problem`."""
        columns, nodes = self.part.columns, self.part.nodes
        variable = inverse(self._whole.variables, columns.problem.variable_count)
        row = inverse(self._whole.rows, columns.problem.row_count)
        labels = np.zeros(len(nodes)) if self.assignment is None else self.assignment[nodes]
        found = []
        for label in np.unique(labels):
            sub = columns.subproblem(nodes[labels == label], boundary=True, within=nodes)
            found.append(replace(sub, variables=variable[sub.variables], rows=row[sub.rows]))
        return found

    def solver(self) -> PersistentSolver:
        """Return a solver for one subproblem, with the user's solver, options and time limit."""
        tight = self.tolerance / 100 if self.tolerance and self.tolerance < 1e-6 else None
        own = replace(self._settings, tolerance=tight, max_iterations=None, progress=None)
        return PersistentSolver(own)

    @contextmanager
    def pool(self, most: int | None = None) -> Iterator[Pool]:
        """Open the user's `workers` or `scheduler`, or else a pool in this process.

        Parameters
        ----------
        most : int, optional
            The most workers that there is work for.
        """
        if self.workers is None and self._scheduler is None:
            yield Pool()
            return
        from .parallel.dask_pool import dask_pool

        self.report("start workers")
        workers = self.workers and min(self.workers, most or self.workers)
        opened = dask_pool(workers, self._scheduler, self.report)
        with self._watch.phase("cluster"), opened as pool, self._watch.phase("coordination"):
            yield pool

    def report(self, phase: str, iteration: int | None = None, **figures: float) -> None:
        """Pass a `Progress` to the user's `progress`, if there is one.

        Parameters
        ----------
        phase : str
        iteration : int, optional
        **figures : float
        """
        self._settings.report(phase, iteration, **figures)

    def accepts(self, solution: Solution) -> bool:
        """Tell whether a converged solution of `problem` would be verified as optimal.

        Parameters
        ----------
        solution : Solution
        """
        return verify(self.problem, solution, Tolerances.of(self._settings)).passed


def default_parts(node_count: int, workers: object) -> int:
    """Return how many parts a decomposition gets when the user names no number."""
    wanted = max(2, workers) if isinstance(workers, int) else max(4, launched_ranks())
    return max(1, min(node_count, wanted))


def part_assignment(part: GraphPart, parts: Any, workers: Any = None) -> Ints:
    """Turn a count, a partition or an array into the part of each node."""
    node_count = part.columns.topology.node_count
    if parts is None:
        parts = default_parts(node_count, workers)
    if isinstance(parts, Integral):
        from workbench.queries import partition_graph

        parts = partition_graph(part.columns.topology, int(parts))
    assignment = np.asarray(getattr(parts, "assignment", parts))
    if assignment.shape != (node_count,) or assignment.dtype.kind not in "iu":
        raise InputError(
            "parts must be a count, a partition of this model, or a whole number for each of its "
            f"{node_count} nodes."
        )
    if (assignment[part.nodes] < 0).any():
        raise InputError("parts holds a negative number.\nNumber the parts from 0.")
    return assignment.astype(np.int64)
