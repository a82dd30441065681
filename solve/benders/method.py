"""The method benders for a model that is in this process: split it, iterate, and join."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError
from workbench.model.problem import Problem

from ..evaluation.evaluator import Evaluator
from ..persistent import PersistentSolver
from ..solution import Solution, Start, Termination, unsolved
from ..solvers.base import solver_named
from ..solvers.highs import DEFAULT_GAP
from ..task import Task
from ..transforms.scaling import objective_unit
from ..verification import Tolerances, optimality_error
from .batches import MOST_BATCHES, context_of
from .free_model import FreeModel
from .iteration import Loop, LoopResult, Tuning, sampled_start
from .messages import Path
from .reporting import History, conclusion
from .splitting import Split

# Duals are only as good as the gap, and the last digits of a linear model cost a round or two.
_CONTINUOUS_GAP = 1e-8
# Where a bound proves the optimum, duals with a larger error than this are left out.
DUAL_ERROR = 1e-3
ROUGH_DUALS = "The duals are too rough at this gap, and are left out."
_ABSORBED = "No cut led the subproblems' integers to a point, so the master took them all in."


def solve_benders(
    task: Task, master: Sequence[str] | None, nested: bool, **tuning: Any
) -> Solution:
    """Solve the task's problem by Benders decomposition."""
    problem, settings, watch = task.problem, task._settings, task._watch
    how = tuning_of(task, **tuning)
    solver = checked_solver(task, problem.is_linear)
    task.report("decompose")
    with watch.phase("decompose"):
        model = FreeModel(task)
        if conflict := model.empty_bounds():
            return unsolved(problem, Termination.INFEASIBLE, conflict=conflict)
        structure = model.structure(master, nested)
        stages = structure.stages[model.nodes]
        split = Split(model.arrays, stages, structure.parents)
    is_mixed = bool(model.arrays.integer.any())
    context = context_of(settings, gap_of(task, is_mixed), problem.is_linear)
    history = History(task)
    with task.pool(min(len(split.master.children), MOST_BATCHES)) as pool:
        while True:
            start = split.master_values(task.start.primal[model.free]) if task.start else None
            if start is None and not is_mixed:
                start = sampled_start(split.master, pool, context, how, watch)
            rest = replace(how, max_rounds=how.max_rounds - len(history.rounds))
            result = Loop(split.master, pool, context, rest, watch).run(
                history.add, start, not is_mixed
            )
            # Integers that no cut can lead to a point are solved in the master.
            stuck = [split.stage_at((child,)) for child in result.stuck]
            taken = np.isin(stages, _with_descendants(split, stuck))
            if not taken.any():
                break
            if not (stages := np.where(taken, 0, stages)).any():
                whole = PersistentSolver(settings).solve(problem, task.start)
                return replace(whole, message=f"{_ABSORBED} {whole.message}")
            split = Split(model.arrays, stages, structure.parents)
        details = pool.details()
    details |= {
        "subproblems": sum(map(len, split.children)),
        "stages": _depth(split, 0),
        "master_variables": len(split.variables[0]),
        "cuts": result.cuts,
    }
    with watch.phase("collect"):
        solution = _solution(model, split, result)
    return replace(history.attached_to(solution), details=details | solution.details, solver=solver)


def checked_solver(task: Task, is_linear: bool) -> str:
    """Return the name of the subproblems' solver, if it takes the user's options."""
    settings = task._settings
    name = settings.solver or ("highs" if is_linear else "ipopt")
    if settings.solver is not None or is_linear:
        solver_named(name).check(replace(settings, solver=name), task.problem)
    return name


def gap_of(task: Task, is_mixed: bool) -> float:
    """Return the relative gap at which to stop."""
    gap = task.tolerance or (DEFAULT_GAP if is_mixed else _CONTINUOUS_GAP)
    return float(task._settings.options.get("mip_rel_gap", gap))


def tuning_of(task: Task, cuts: Any, stabilization: Any, idle_rounds: Any) -> Tuning:
    """Check the method's options."""
    for name, value, least in (("cuts", cuts, 1), ("idle_rounds", idle_rounds, 0)):
        if value is not None and not (isinstance(value, Integral) and int(value) >= least):
            raise InputError(f"{name} must be a whole number from {least}, not {value!r}.")
    weight: object = stabilization
    if weight is not None and not (isinstance(weight, Real) and 0 <= float(weight) < 1):
        raise InputError(f"stabilization must be at least 0 and under 1, not {weight!r}.")
    rounds = Tuning.max_rounds if task.max_iterations is None else task.max_iterations
    absolute_gap = Tolerances.of(task._settings).absolute_gap
    return Tuning(
        cuts, stabilization, idle_rounds, rounds, objective_unit(task.problem), absolute_gap
    )


def _with_descendants(split: Split, stages: list[int]) -> list[int]:
    return [n for s in stages for n in (s, *_with_descendants(split, split.children[s]))]


def _depth(split: Split, stage: int) -> int:
    return 1 + max((_depth(split, child) for child in split.children[stage]), default=0)


def _solution(model: FreeModel, split: Split, result: LoopResult) -> Solution:
    def row_names(path: Path, rows: Ints) -> list[str]:
        return model.row_names(split.original_rows(path, rows))

    problem = model.task.problem
    solution = conclusion(problem, result, partial(model.stage_name, split), row_names)
    if result.point is None:
        return solution
    primal = model.fixed.copy()
    primal[model.free] = split.joined(result.point)
    solution = replace(solution, primal=primal)
    if result.duals is None:
        return solution
    return _priced(problem, solution, split.joined(result.duals, of_rows=True))


def _priced(problem: Problem, solution: Solution, duals: Floats) -> Solution:
    """Add the duals, if they fit the point. Those of the bounds follow from stationarity."""
    evaluator = Evaluator(problem)
    costs, sizes = evaluator.reduced_costs(solution.primal, duals)
    point = Start(solution.primal, duals, np.where(np.abs(costs) > 1e-12 * sizes, costs, 0.0))
    if optimality_error(problem, point, Tolerances(), evaluator) > DUAL_ERROR:
        return replace(solution, message=f"{solution.message} {ROUGH_DUALS}")
    assert point.bound_duals is not None
    return replace(solution, duals=duals, bound_duals=point.bound_duals)
