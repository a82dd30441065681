"""Benders on a composed model: each member is a subproblem, and the parent is the master.

The parent is split as any model is. A link that touches one member goes with it; one that joins
several keeps their stand-ins, or their terms, in the master. A worker then glues each of its
members into the stage of its stand-ins.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from workbench.model.arrays import Ints, inverse, join
from workbench.model.errors import InputError, ModelError
from workbench.model.problem import Problem

from ..benders.batches import MOST_BATCHES, Batch, Request, context_of
from ..benders.iteration import Ending, Loop, sampled_start
from ..benders.messages import Reply, Stage, Stop, Values
from ..benders.method import FreeModel, gap_of, tuning_of
from ..benders.quadratic import hessian_of, nonconvex_variables, objective_of
from ..benders.splitting import Arrays, Split
from ..benders.structure import named_nodes
from ..evaluation.evaluator import Evaluator
from ..parallel.pool import Pool
from ..solution import LIMITS, Solution, Start, Symptom, Termination, unbounded, unsolved
from ..solvers.base import solver_named
from ..task import Task
from ..verification import Tolerances
from .glue import Glue
from .members import Loaded, Member, Source
from .parent import Parent
from .shares import Gate, Held, Holder, Verified

_MOST_NAMES = 8


class _MemberStage:
    """The recipe of a member's subproblem. Its batch has read the member before it is called."""

    loaded: Loaded
    glue: Glue

    def __init__(self, host: Stage, member: Member, places: Ints) -> None:
        self.host, self.member, self._places = host, member, places

    def __call__(self) -> Stage:
        host, problem = self.host.problem, self.loaded.problem
        if problem.constraints.terms or any(
            term.template.degree() is None for term in problem.objective.terms
        ):
            raise self._refusal("is neither linear nor quadratic")
        self.glue = Glue(host, [self.loaded], [self._places])
        problem = self.glue.problem(host)
        problem.constraints.linear.eliminate_zeros()
        evaluator, origin = Evaluator(problem), np.zeros(problem.variable_count)
        hessian = hessian_of(problem)
        if len(nonconvex_variables(hessian)):
            raise self._refusal("has an objective that is not convex")
        costs = evaluator.gradient(origin)
        problem = replace(
            problem,
            lower=np.where(problem.integer, np.ceil(problem.lower - 1e-9), problem.lower),
            upper=np.where(problem.integer, np.floor(problem.upper + 1e-9), problem.upper),
            objective=objective_of(evaluator.objective(origin), costs, hessian.tocoo()),
        )
        return Stage(problem, self.host.inputs)

    def _refusal(self, fault: str) -> ModelError:
        return ModelError(
            f"The member {self.member.path!r} {fault}, so that Benders's cuts would prove nothing."
            "\nIt takes linear rows with a linear or convex quadratic cost. Use the method "
            "central, schur or schwarz."
        )


class _MemberBatch(Holder):
    """A batch that reads its members, keeps their points, and answers for the parent's part."""

    def __init__(self, batch: Batch, source: Source) -> None:
        self._batch, self.source, self._is_loaded = batch, source, False
        self._stages: dict[int, _MemberStage] = {}
        for number, child in enumerate(batch.children):
            recipe: Any = child.recipe
            while isinstance(recipe, partial):
                recipe = recipe.args[0]
            if isinstance(recipe, _MemberStage):
                self._stages[number] = recipe

    def _load(self) -> Batch:
        if not self._is_loaded:
            stages = list(self._stages.values())
            for stage, found in zip(
                stages, self.source.load([s.member for s in stages]), strict=True
            ):
                stage.loaded = found
            self._is_loaded = True
        return self._batch

    def answer(self, request: Request) -> list[Reply] | Stop:
        return self._load().answer(request)

    def points(self, request: Request) -> Sequence[Values | None] | Stop:
        found, self.held = self._load().points(request), None
        if isinstance(found, Stop) or None in found:
            return found
        children, points, self.held = self._batch.children, list(found), []
        columns = np.unique(join([child.columns for child in children]))
        for number, stage in self._stages.items():
            inputs, point = (
                request.x[np.searchsorted(columns, children[number].columns)],
                found[number],
            )
            assert point is not None
            primal = np.append(inputs, point.own)[stage.glue.variables[0]]
            self.held.append(Held(stage.member, stage.loaded, Start(primal)))
            points[number] = Values(point.own[: stage.host.problem.variable_count - len(inputs)])
        return points

    def duals(self, request: Request) -> list[Values] | Stop:
        found = self._load().duals(request)
        if isinstance(found, Stop):
            return found
        for place, (number, stage) in enumerate(self._stages.items()):
            duals = found[number].own
            found[number] = Values(duals[: stage.host.problem.row_count])
            if self.held is not None:
                held = self.held[place]
                held.point = Start(held.point.primal, duals[stage.glue.rows[0]])
        return found


class _MemberPool(Pool):
    """Gives each batch its members, and can repeat a call for the sake of a batch that was lost."""

    def __init__(self, pool: Pool, source: Source) -> None:
        self._pool, self._source, self.count = pool, source, 0
        self._last: dict[str, Sequence[Any]] = {}

    def load(self, make: Callable[[int], Any], sizes: Sequence[float]) -> None:
        self.count = len(sizes)
        self._pool.load(lambda number: _MemberBatch(make(number), self._source), sizes)

    def call(self, method: str, arguments: Sequence[Any]) -> list[Any]:
        self._last[method] = arguments
        return self._pool.call(method, arguments)

    def again(self, method: str, values: Values | None) -> Values | None:
        """Return `values` with its children's part asked for anew, or None if that fails."""
        if values is None:
            return None
        answers = self._pool.call(method, self._last[method])
        if any(isinstance(answer, Stop) or None in answer for answer in answers):
            return None
        return Values(values.own, tuple(child for answer in answers for child in answer))


def solve_benders(task: Task, parent: Parent, token: str) -> Verified:
    """Solve, verify, and store the members' results under a token."""
    tuning = {k: v for k, v in task.options.items() if k not in ("master", "nested")}
    how, watch, named = tuning_of(task, **tuning), task._watch, _named(task, parent)
    history: list[tuple[float, float]] = []

    def listener(_: int, cost: float, bound: float) -> None:
        history.append((parent.sign * cost, parent.sign * bound))
        figures = zip(("objective", "bound"), history[-1], strict=True)
        task.report("benders", len(history), **{k: v for k, v in figures if np.isfinite(v)})

    with task.pool(min(len(parent.members), MOST_BATCHES)) as workers:
        task.report("read the members")
        with watch.phase("survey"):
            parent.survey(workers)
        task = parent.informed(task)
        settings, pool = task._settings, _MemberPool(workers, parent.source)
        name = settings.solver or ("highs" if parent.is_linear else "ipopt")
        if settings.solver is not None or parent.is_linear:
            solver_named(name).check(replace(settings, solver=name), task.problem)
        gate = Gate(parent, workers, Tolerances.of(settings), token)
        with watch.phase("decompose"):
            model = FreeModel(task)
            if conflict := model.empty_bounds():
                empty = unsolved(task.problem, Termination.INFEASIBLE, conflict=conflict)
                return gate.without_point(empty)
            split, master = _split(model, parent, named)
        context = context_of(settings, gap_of(task, parent.has_integers), parent.is_linear)
        how, is_mixed = replace(how, unit=parent.unit), parent.has_integers
        start = None if is_mixed else sampled_start(master, pool, context, how, watch)
        ending = Loop(master, pool, context, how, watch).run(listener, start, not is_mixed)
        solution, asked = _ending(task.problem, parent, split, ending), 0

        def collect() -> Solution:
            nonlocal asked
            point, duals, asked = ending.point, ending.duals, asked + 1
            if asked > 1:
                point, duals = pool.again("points", point), pool.again("duals", duals)
            if point is None:
                is_lost = solution.converged
                return replace(solution, termination=Termination.FAILED) if is_lost else solution
            primal = model.fixed.copy()
            primal[model.free] = split.joined(point)[: len(model.free)]
            if duals is None:
                return replace(solution, primal=primal)
            of_rows = split.joined(duals, of_rows=True)[: task.problem.row_count]
            return replace(solution, primal=primal, duals=of_rows)

        task.report("check")
        with watch.phase("check"):
            verified = gate.verify(collect, pool.count, file=True)
        details = workers.details() | {
            "subproblems": len(master.children),
            "stages": 2,
            "master_variables": master.problem.variable_count - 1,
            "cuts": ending.cuts,
        }
    figures = np.array(history).reshape(-1, 2)
    figures[~np.isfinite(figures)] = np.nan
    solution = replace(
        verified.solution,
        iterations=len(history),
        history={"objective": figures[:, 0], "bound": figures[:, 1]},
        details=details | verified.solution.details,
        solver=name,
    )
    return replace(verified, solution=solution)


def _named(task: Task, parent: Parent) -> Ints:
    """Return the nodes that `master` names. The parent's own are in the master anyway."""
    if task.assignment is not None:
        raise InputError("The subproblems of a composed model are its members.\nLeave parts out.")
    master = task.options["master"]
    if master is None or (isinstance(master, list | tuple) and not master):
        return np.zeros(0, np.int64)
    return np.flatnonzero(named_nodes(parent.columns.topology, master))


def _split(model: FreeModel, parent: Parent, named: Ints) -> tuple[Split, Stage]:
    """Return the stages of the parent, and the master whose children hold their members."""
    count = len(parent.members)
    node_stage = np.zeros(parent.columns.topology.node_count, np.int64)
    node_stage[parent.nodes] = 1 + np.arange(count)
    owners = node_stage[model.nodes]
    stages = join(
        [np.where(np.isin(model.nodes, named), 0, owners), np.append(1 + np.arange(count), 0)]
    )
    split = Split(_anchored(model.arrays, owners, count), stages, np.append(-1, [0] * count))
    children, index = list(split.master.children), inverse(model.free, len(model.fixed))
    position = np.full(sum(map(len, split.variables)) + 1, -1)
    for member in parent.members:
        child = children[member.number]
        columns = np.append(split.variables[0][child.columns], split.variables[member.number + 1])
        position[columns] = np.arange(len(columns))
        recipe = _MemberStage(child.recipe(), member, position[index[member.span]])
        children[member.number] = replace(child, recipe=recipe, size=child.size + member.size)
    return split, replace(split.master, children=tuple(children))


def _anchored(arrays: Arrays, owners: Ints, count: int) -> Arrays:
    """Stand in for each member's own rows by a free one, over its stand-ins and a variable at 0.

    So each member has a stage, which reads those of its stand-ins that go to the master. The
    master gets such a variable too, in case it has no other.
    """
    free, zeros, held = len(owners), np.zeros(count + 1), np.flatnonzero(owners)
    rows = np.append(owners[held] - 1, np.arange(count))
    entries = np.ones(len(rows)), (rows, np.append(held, free + np.arange(count)))
    matrix, hessian, width = arrays.matrix.copy(), arrays.hessian.copy(), free + count + 1
    matrix.resize((matrix.shape[0], width))
    hessian.resize((width, width))
    return replace(
        arrays,
        lower=np.append(arrays.lower, zeros),
        upper=np.append(arrays.upper, zeros),
        start=np.append(arrays.start, zeros),
        integer=np.append(arrays.integer, zeros > 0),
        costs=np.append(arrays.costs, zeros),
        hessian=hessian,
        matrix=sparse.vstack([matrix, sparse.csr_array(entries, (count, width))], "csr"),
        row_lower=np.append(arrays.row_lower, np.full(count, -np.inf)),
        row_upper=np.append(arrays.row_upper, np.full(count, np.inf)),
    )


def _ending(problem: Problem, parent: Parent, split: Split, ending: Ending) -> Solution:
    """Return how the loop ended, as yet without its point."""
    termination = ending.termination
    if termination == Termination.UNBOUNDED:
        return unbounded(problem)
    if termination == Termination.INFEASIBLE:
        return _infeasible(problem, parent, split, ending)
    message = LIMITS.get(termination, "The bounds have met.")
    if termination == Termination.FAILED:
        message = f"Benders stopped in {_stage_name(parent, ending.path)}: {ending.message}."
        if ending.point is not None:
            termination = Termination.CONVERGED
    elif termination == Termination.CONVERGED and not ending.is_closed:
        message = "No cut raises the bound any further."
    if ending.stuck or (ending.inexact and not ending.is_closed):
        message += (
            " Integers in members are exact only if the variables that link them are binary: "
            "put them in the parent, or use the method central."
        )
    is_rounding = ending.bound - ending.cost <= 1e-7 * max(abs(ending.cost), 1e-3)
    bound = min(ending.bound, ending.cost) if is_rounding else ending.bound
    return unsolved(
        *(problem, termination, message),
        bound=bound if np.isfinite(bound) else None,
        symptoms=Symptom.UNPROVEN if ending.unproven and ending.is_closed else Symptom.NONE,
    )


def _stage_name(parent: Parent, path: Sequence[int]) -> str:
    if path and path[0] < len(parent.members):
        return f"the subproblem {parent.members[path[0]].path}"
    return "a quadratic cost" if path else "the master"


def _infeasible(problem: Problem, parent: Parent, split: Split, ending: Ending) -> Solution:
    """Name the conflicting rows, for which a few members are read here."""
    conflict, phrases = {}, []
    for path, rows in sorted(ending.reason, key=lambda item: not item[0])[:_MOST_NAMES]:
        count = len(split.rows[split.stage_at(path)])
        links = split.original_rows(path, rows[rows < count])
        names = parent.columns.row_names(links[links < problem.row_count])
        if len(own := rows[rows >= count] - count):
            member = parent.members[path[0]]
            (columns,) = parent.source.columns([member])
            names += [f"{member.path}/{name}" for name in columns.row_names(own)]
        conflict[stage := _stage_name(parent, path)] = names
        more = f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES)
        phrases.append(f"in {stage}, {', '.join(names[:_MOST_NAMES]) or 'the integers'}{more}")
    if len(ending.reason) > _MOST_NAMES:
        phrases.append(f"and rows of {len(ending.reason) - _MOST_NAMES:,} more stages")
    listed = "; ".join(phrases) or "the master's integers"
    message = f"These cannot all hold within the variables' bounds: {listed}."
    return unsolved(problem, Termination.INFEASIBLE, message, details={"conflict": conflict})
