"""`solve_schwarz`: check the options, iterate, widen the overlap on a stall, and conclude."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from workbench.model.errors import InputError

from ..persistent import nonlinear_solver
from ..solution import LIMITS, Solution, Start, Termination
from ..solvers.base import solver_named
from ..task import Task
from .decomposition import Decomposition
from .iteration import Iteration, Record
from .overlap import Expand, Overlap
from .part import PartSolver
from .penalties import Penalties
from .scope import AUGMENTED, scope_of
from .tuning import TUNING
from .update import Update


def solve_schwarz(
    task: Task,
    overlap: int | None,
    expanded: Sequence[Any] | None,
    expand: Expand | None,
    treatment: str | Mapping[str, str] | None,
    penalty: float | None,
    make: Callable[[Task, Decomposition, Start | None, int], PartSolver] | None = None,
) -> Solution:
    """Solve by overlapping parts. With neither `overlap` nor `expanded`, they widen on a stall."""
    if penalty is not None and not (isinstance(penalty, Real) and 0 < penalty < math.inf):
        raise InputError(f"penalty must be a positive number, not {penalty!r}.")
    task = _with_solver(task)
    assert task.assignment is not None
    watch, start, record = task._watch, task.start, Record(task)
    task.report("expand")
    with watch.phase("expand"):
        scope = scope_of(task.part, task._whole, task.assignment, treatment)
        reach = Overlap(task.part, scope, overlap, expanded, expand)
    typical = float(penalty or TUNING.first_penalty * scope.unit)
    with task.pool(scope.part_count) as pool, watch.phase("coordination"):
        while True:
            if reach.covers_all:
                split = Decomposition(scope.undivided(), [scope.node_part >= 0])
            else:
                split = Decomposition(scope, reach.masks)
            pool.load(
                partial(make or _part_solver, task, split, start), [r.size for r in split.regions]
            )
            penalties = Penalties(split, typical, reach.softness, fixed=penalty is not None)
            iteration = Iteration(split, pool, Update(split, penalties), record)
            boundary = split.boundary_of(start or Start(scope.problem.start))
            outcome = iteration.run(boundary, reach.distance, reach.patience)
            if not outcome.has_stalled or reach.patience is None:
                break
            task.report("widen the overlap")
            with watch.phase("expand"):
                reach.widen()
            if not np.isnan(outcome.point.duals).any():
                start, typical = outcome.point.as_start(), penalties.typical
        details = pool.details()
    details |= {
        "parts": split.scope.part_count,
        "overlap": reach.distance,
        "cut_links": len(split.cut_rows),
        "subproblem_variables": [len(region.inner_variables) for region in split.regions],
        "subproblem_iterations": record.solver_iterations,
    }
    return replace(
        outcome.point,
        iterations=record.iterations,
        message=_message(outcome.point, split, reach, record),
        history={name: np.array(values) for name, values in record.history.items()},
        details=details,
        solver=str(task._settings.solver),
    )


def _with_solver(task: Task) -> Task:
    """Choose one solver for all subproblems, and refuse a bad option before a cluster starts."""
    settings = task._settings
    name = nonlinear_solver(task.problem, settings)
    if not solver_named(name).nonlinear:
        raise InputError(
            f"Schwarz cannot use the solver {name!r}: its subproblems have a quadratic penalty."
            "\nUse ipm, ipopt, cyipopt or pyomo:NAME."
        )
    task = replace(task, _settings=replace(settings, solver=name))
    solver_named(name).check(task._settings, task.problem)
    return task


def _part_solver(task: Task, split: Decomposition, start: Start | None, number: int) -> PartSolver:
    part, first = split.cut(number, start)
    return PartSolver(part, task.solver(), first)


def _message(point: Solution, split: Decomposition, reach: Overlap, record: Record) -> str:
    scope, latest = split.scope, record.latest
    if scope.part_count == 1:
        how = "An expanded part held"
        if record.iterations > 1:
            how = f"Progress stalled, and at overlap {reach.distance} a part held"
        return f"{point.message} {how} the whole model, so it was solved in one piece.".strip()
    if point.converged:
        return "Schwarz converged."
    if point.termination not in (Termination.FAILED, *LIMITS):
        return point.message
    sentences = [point.message]
    if latest is not None and np.isfinite(latest.error):
        sentences.append(
            f"Schwarz has not converged: the primal residual is {latest.primal:.1e}, the dual "
            f"residual {latest.dual:.1e} and the objective's error {latest.gap:.1e}."
        )
    remedies = []
    if point.termination in LIMITS:
        remedies.append("a higher limit")
    if (scope.row_treatment[split.rows] != AUGMENTED).any():
        remedies.append("the default treatment of links")
    if reach.is_fixed:
        remedies.append("a larger overlap (leave it out, and it widens by itself)")
    sentences.append(
        f"Try {', '.join([*remedies, 'fewer parts'])} or the method central, which also tells "
        "whether the model is infeasible or unbounded."
    )
    return " ".join(sentences)
