"""The method benders for a model that is in this process: split it, iterate, and join."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints, inverse
from workbench.model.errors import InputError, ModelError
from workbench.model.problem import Problem

from ..evaluation.evaluator import Evaluator
from ..persistent import PersistentSolver
from ..solution import LIMITS, Conflict, Solution, Start, Symptom, Termination, unbounded, unsolved
from ..solvers.base import solver_named
from ..solvers.highs import DEFAULT_GAP
from ..task import Task
from ..transforms.scaling import objective_unit
from ..verification import Tolerances, optimality_error
from .batches import MOST_BATCHES, context_of
from .iteration import Ending, Loop, Tuning, sampled_start
from .messages import Path
from .quadratic import hessian_of, nonconvex_variables
from .splitting import Arrays, Split
from .structure import Hypergraph, Structure, find_structure, named_nodes, spanning

# Duals are only as good as the gap, and the last digits of a linear model cost a round or two.
_CONTINUOUS_GAP = 1e-8
_DUAL_ERROR = 1e-3
_MOST_NAMES = 8
_ABSORBED = "No cut led the subproblems' integers to a point, so the master took them all in."


def solve_benders(
    task: Task, master: Sequence[str] | None, nested: bool, **tuning: Any
) -> Solution:
    """Solve the task's problem by Benders decomposition."""
    problem, settings, watch = task.problem, task._settings, task._watch
    how = tuning_of(task, **tuning)
    if settings.solver is not None or problem.is_linear:
        name = settings.solver or "highs"
        solver_named(name).check(replace(settings, solver=name), problem)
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
    history: list[tuple[float, float]] = []

    def listener(_: int, cost: float, bound: float) -> None:
        history.append((cost, bound))
        figures = {"objective": problem.sign * cost, "bound": problem.sign * bound}
        task.report("benders", len(history), **{k: v for k, v in figures.items() if np.isfinite(v)})

    with task.pool(min(len(split.master.children), MOST_BATCHES)) as pool:
        while True:
            start = split.master_values(task.start.primal[model.free]) if task.start else None
            if start is None and not is_mixed:
                start = sampled_start(split.master, pool, context, how, watch)
            rest = replace(how, max_rounds=how.max_rounds - len(history))
            ending = Loop(split.master, pool, context, rest, watch).run(
                listener, start, not is_mixed
            )
            # Integers that no cut can lead to a point are solved in the master.
            stuck = [split.stage_at((child,)) for child in ending.stuck]
            taken = np.isin(stages, _with_descendants(split, stuck))
            if not taken.any():
                break
            if not (stages := np.where(taken, 0, stages)).any():
                whole = PersistentSolver(settings).solve(problem, task.start)
                return replace(whole, message=f"{_ABSORBED} {whole.message}")
            split = Split(model.arrays, stages, structure.parents)
        details = pool.details()
    figures = problem.sign * np.array(history).reshape(-1, 2)
    figures[~np.isfinite(figures)] = np.nan
    details |= {
        "subproblems": sum(map(len, split.children)),
        "stages": _depth(split, 0),
        "master_variables": len(split.variables[0]),
        "cuts": ending.cuts,
    }
    with watch.phase("collect"):
        solution = _solution(model, split, ending)
    return replace(
        solution,
        iterations=len(history),
        history={"objective": figures[:, 0], "bound": figures[:, 1]},
        details=details | solution.details,
        solver=settings.solver or ("highs" if problem.is_linear else "ipopt"),
    )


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


class FreeModel:
    """The task's problem over its `free` variables, which lie at `nodes`, and its names."""

    def __init__(self, task: Task) -> None:
        self.task, problem = task, task.problem
        self._columns, self._whole = task.part.columns, task._whole
        self._refuse_nonlinear()
        self.lower = np.where(problem.integer, np.ceil(problem.lower - 1e-9), problem.lower)
        self.upper = np.where(problem.integer, np.floor(problem.upper + 1e-9), problem.upper)
        free = self.free = np.flatnonzero(self.lower != self.upper)
        self.fixed = np.where(self.lower == self.upper, self.lower, 0.0)
        self.nodes = self._columns.variable_node[self._whole.variables[free]]
        rows, objective = problem.constraints, problem.objective
        if len(free) < problem.variable_count:
            position = inverse(free, problem.variable_count)
            rows, objective = (
                r.substitute(position, self.fixed, len(free)) for r in (rows, objective)
            )
        own = replace(problem, lower=self.lower[free], constraints=rows, objective=objective)
        matrix = sparse.csr_array(rows.linear, copy=True)
        evaluator, origin = Evaluator(own), np.zeros(len(free))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self.arrays = Arrays(
            self.lower[free],
            self.upper[free],
            problem.start[free],
            problem.integer[free],
            evaluator.gradient(origin),
            evaluator.objective(origin),
            hessian_of(own),
            matrix,
            problem.row_lower - rows.constant,
            problem.row_upper - rows.constant,
        )
        numbers = (matrix.data, rows.constant, self.arrays.costs, self.arrays.hessian.data)
        if not all(np.isfinite(values).all() for values in numbers):
            raise ModelError("A coefficient is not a finite number.\nCheck the parameters.")
        if len(bad := nonconvex_variables(self.arrays.hessian)):
            raise _refusal(f"The objective is not convex in {self._variable_name(free[bad[0]])}")

    def _refuse_nonlinear(self) -> None:
        problem = self.task.problem
        for term in problem.constraints.terms:
            raise _refusal(f"{self.row_names(term.rows[:1])[0]} is nonlinear")
        for term in problem.objective.terms:
            if term.template.degree() is None:
                name = self._variable_name(term.variables[0, 0])
                raise _refusal(f"The objective is neither linear nor quadratic in {name}")

    def empty_bounds(self) -> Conflict | None:
        """Name an integer whose bounds hold no whole number."""
        empty = np.flatnonzero(self.lower > self.upper)
        return Conflict((int(empty[0]),)) if len(empty) else None

    def structure(self, master: Sequence[str] | None, nested: bool) -> Structure:
        topology, count = self._columns.topology, self._columns.topology.node_count
        if not len(self.free):
            raise ModelError("Every variable is fixed.\nUse the method central.")
        graph = Hypergraph(
            topology,
            spanning(self.arrays.matrix, self.nodes, count),
            np.bincount(self.nodes, minlength=count),
            np.bincount(self.nodes[self.arrays.integer], minlength=count),
        )
        is_named = master is not None and (not isinstance(master, list | tuple) or len(master))
        named = named_nodes(topology, master) if master is not None and is_named else None
        return find_structure(graph, named, self.task.assignment, nested)

    def row_names(self, rows: Ints) -> list[str]:
        return self._columns.row_names(self._whole.rows[rows])

    def _variable_name(self, variable: int) -> str:
        return self._columns.variable_names(self._whole.variables[[variable]])[0]

    def stage_name(self, split: Split, path: Path) -> str:
        """Name a subproblem after its subgraph, if it has one to itself, or its first node."""
        if not path:
            return "the master"
        topology, variables = self._columns.topology, split.variables[split.stage_at(path)]
        if not len(variables):
            return "a quadratic cost"
        nodes = np.unique(self.nodes[variables])
        homes = topology.node_graph[nodes]
        is_whole = 2 * len(nodes) > (topology.node_graph == homes.min()).sum()
        if homes.min() and is_whole:
            return f"the subproblem {topology.graph_names[homes.min()]}"
        return f"the subproblem {'of ' * (len(nodes) > 1)}{topology.node_names(nodes[:1])[0]}"


def _refusal(reason: str) -> ModelError:
    return ModelError(
        f"{reason}, so that Benders's cuts would prove nothing.\nIt takes linear rows with a "
        "linear or convex quadratic cost. Use the method central, schur or schwarz."
    )


def _with_descendants(split: Split, stages: list[int]) -> list[int]:
    return [n for s in stages for n in (s, *_with_descendants(split, split.children[s]))]


def _depth(split: Split, stage: int) -> int:
    return 1 + max((_depth(split, child) for child in split.children[stage]), default=0)


def _solution(model: FreeModel, split: Split, ending: Ending) -> Solution:
    problem, termination = model.task.problem, ending.termination
    if termination == Termination.UNBOUNDED:
        return unbounded(problem)
    if termination == Termination.INFEASIBLE:
        return _infeasible(model, split, ending)
    message = LIMITS.get(termination, "The bounds have met.")
    if termination == Termination.FAILED:
        message = f"Benders stopped in {model.stage_name(split, ending.path)}: {ending.message}."
        if ending.point is not None:
            termination = Termination.CONVERGED
    elif termination == Termination.CONVERGED and not ending.is_closed:
        message = "No cut raises the bound any further."
    if ending.inexact and not ending.is_closed:
        message += (
            " Integers in subproblems are exact only if the variables that link them are binary: "
            "put them in the master, or use the method central."
        )
    # A bound above the cost by more than rounding is left for the verification to refuse.
    is_rounding = ending.bound - ending.cost <= 1e-7 * max(abs(ending.cost), 1e-3)
    bound = min(ending.bound, ending.cost) if is_rounding else ending.bound
    if termination == Termination.CONVERGED and not np.isfinite(bound):
        termination = Termination.FEASIBLE
    solution = unsolved(
        *(problem, termination, message),
        bound=bound if np.isfinite(bound) else None,
        symptoms=Symptom.UNPROVEN if ending.unproven and ending.is_closed else Symptom.NONE,
    )
    if ending.point is None:
        return solution
    primal = model.fixed.copy()
    primal[model.free] = split.joined(ending.point)
    solution = replace(solution, primal=primal)
    if ending.duals is None:
        return solution
    return _priced(problem, solution, split.joined(ending.duals, of_rows=True))


def _priced(problem: Problem, solution: Solution, duals: Floats) -> Solution:
    """Add the duals, if they fit the point. Those of the bounds follow from stationarity."""
    evaluator = Evaluator(problem)
    costs, sizes = evaluator.reduced_costs(solution.primal, duals)
    point = Start(solution.primal, duals, np.where(np.abs(costs) > 1e-12 * sizes, costs, 0.0))
    if optimality_error(problem, point, Tolerances(), evaluator) > _DUAL_ERROR:
        message = f"{solution.message} The duals are too rough at this gap, and are left out."
        return replace(solution, message=message)
    assert point.bound_duals is not None
    return replace(solution, duals=duals, bound_duals=point.bound_duals)


def _infeasible(model: FreeModel, split: Split, ending: Ending) -> Solution:
    conflict, phrases = {}, []
    reason = sorted(ending.reason, key=lambda item: not item[0])
    for path, rows in reason[:_MOST_NAMES]:
        stage = model.stage_name(split, path)
        names = conflict[stage] = model.row_names(split.original_rows(path, rows))
        more = f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES)
        phrases.append(f"in {stage}, {', '.join(names[:_MOST_NAMES]) or 'the integers'}{more}")
    if len(reason) > _MOST_NAMES:
        phrases.append(f"and rows of {len(reason) - _MOST_NAMES:,} more stages")
    listed = "; ".join(phrases) or "the master's integers"
    message = f"These cannot all hold within the variables' bounds: {listed}."
    problem = model.task.problem
    return unsolved(problem, Termination.INFEASIBLE, message, details={"conflict": conflict})
