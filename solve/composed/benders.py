"""Benders on a composed model: each member is a subproblem, and the parent is the master.

The parent is split as any model is. A link that touches one member goes with it; one that joins
several keeps their stand-ins, or their terms, in the master. A worker then glues each of its
members into the stage of its stand-ins.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from workbench.model.arrays import Ints, inverse, join
from workbench.model.errors import InputError

from ..benders.batches import MOST_BATCHES, context_of
from ..benders.free_model import FreeModel
from ..benders.iteration import Loop, sampled_start
from ..benders.messages import Path, Stage
from ..benders.method import checked_solver, gap_of, tuning_of
from ..benders.reporting import History, conclusion
from ..benders.splitting import Arrays, Split
from ..benders.structure import named_nodes
from ..solution import Solution, Termination, unsolved
from ..task import Task
from ..verification import Tolerances
from .parent import Parent
from .shares import Verified, Verifier
from .subproblems import MemberPool, MemberStage


def solve_benders(task: Task, parent: Parent, token: str) -> Verified:
    """Solve, verify, and store the members' results under a token."""
    tuning = {k: v for k, v in task.options.items() if k not in ("master", "nested")}
    how, watch, named = tuning_of(task, **tuning), task._watch, _named(task, parent)
    with task.pool(min(len(parent.members), MOST_BATCHES)) as workers:
        task.report("read the members")
        with watch.phase("survey"):
            parent.survey(workers)
        task = parent.informed(task)
        settings, pool = task._settings, MemberPool(workers, parent.source)
        solver, history = checked_solver(task, parent.is_linear), History(task)
        verifier = Verifier(parent, workers, Tolerances.of(settings), token)
        with watch.phase("decompose"):
            model = FreeModel(task)
            if conflict := model.empty_bounds():
                empty = unsolved(task.problem, Termination.INFEASIBLE, conflict=conflict)
                return verifier.without_point(empty)
            split, master = _split(model, parent, named)
        context = context_of(settings, gap_of(task, parent.has_integers), parent.is_linear)
        how, is_mixed = replace(how, unit=parent.unit), parent.has_integers
        start = None if is_mixed else sampled_start(master, pool, context, how, watch)
        result = Loop(master, pool, context, how, watch).run(history.add, start, not is_mixed)
        names = partial(_stage_name, parent), partial(_row_names, parent, split)
        solution, asked = conclusion(task.problem, result, *names), 0

        def collect() -> Solution:
            nonlocal asked
            point, duals, asked = result.point, result.duals, asked + 1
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
            verified = verifier.verify(collect, pool.count, save=True)
        details = workers.details() | {
            "subproblems": len(master.children),
            "stages": 2,
            "master_variables": master.problem.variable_count - 1,
            "cuts": result.cuts,
        }
    solution = history.attached_to(verified.solution)
    solution = replace(solution, details=details | solution.details, solver=solver)
    return replace(verified, solution=solution)


def _named(task: Task, parent: Parent) -> Ints:
    """Return the nodes that `master` names. The parent's own are in the master anyway."""
    if task.assignment is not None:
        raise InputError("The subproblems of a composed model are its members.\nLeave parts out.")
    named = named_nodes(parent.columns.topology, task.options["master"])
    return np.zeros(0, np.int64) if named is None else np.flatnonzero(named)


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
        recipe = MemberStage(child.recipe(), member, position[index[member.span]])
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


def _stage_name(parent: Parent, path: Path) -> str:
    if path and path[0] < len(parent.members):
        return f"the subproblem {parent.members[path[0]].path}"
    return "a quadratic cost" if path else "the master"


def _row_names(parent: Parent, split: Split, path: Path, rows: Ints) -> list[str]:
    """Name some rows of a stage, for which its member is read here."""
    count = len(split.rows[split.stage_at(path)])
    links = split.original_rows(path, rows[rows < count])
    names = parent.columns.row_names(links[links < parent.problem.row_count])
    if len(own := rows[rows >= count] - count):
        member = parent.members[path[0]]
        (columns,) = parent.source.columns([member])
        names += [f"{member.path}/{name}" for name in columns.row_names(own)]
    return names
