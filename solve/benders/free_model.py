"""A model as Benders takes it: linear rows and a convex quadratic cost over its free variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints, inverse
from workbench.model.errors import ModelError
from workbench.model.problem import Problem

from ..evaluation.evaluator import Evaluator
from ..solution import Conflict
from ..task import Task
from .messages import Path
from .quadratic import hessian_of, nonconvex_variables
from .splitting import Arrays, Split
from .structure import Hypergraph, Structure, find_structure, named_nodes, spanning


class FreeModel:
    """The task's problem over its `free` variables, which lie at `nodes`, and its names."""

    def __init__(self, task: Task) -> None:
        self.task, problem = task, task.problem
        self._columns, self._whole = task.part.columns, task._whole
        self._refuse_nonlinear()
        self.lower, self.upper = rounded_bounds(problem)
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
            raise refusal(f"The objective is not convex in {self._variable_name(free[bad[0]])}")

    def _refuse_nonlinear(self) -> None:
        problem = self.task.problem
        for term in problem.constraints.terms:
            raise refusal(f"{self.row_names(term.rows[:1])[0]} is nonlinear")
        for term in problem.objective.terms:
            if term.template.degree() is None:
                name = self._variable_name(term.variables[0, 0])
                raise refusal(f"The objective is neither linear nor quadratic in {name}")

    def empty_bounds(self) -> Conflict | None:
        """Name an integer whose bounds hold no whole number."""
        empty = np.flatnonzero(self.lower > self.upper)
        return Conflict((int(empty[0]),)) if len(empty) else None

    def structure(self, master: Sequence[str] | None, nested: bool) -> Structure:
        """Choose the stages."""
        topology, count = self._columns.topology, self._columns.topology.node_count
        if not len(self.free):
            raise ModelError("Every variable is fixed.\nUse the method central.")
        graph = Hypergraph(
            topology,
            spanning(self.arrays.matrix, self.nodes, count),
            np.bincount(self.nodes, minlength=count),
            np.bincount(self.nodes[self.arrays.integer], minlength=count),
        )
        named = named_nodes(topology, master)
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


def rounded_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """Return the bounds, with those of integers moved in to whole numbers."""
    return (
        np.where(problem.integer, np.ceil(problem.lower - 1e-9), problem.lower),
        np.where(problem.integer, np.floor(problem.upper + 1e-9), problem.upper),
    )


def refusal(reason: str) -> ModelError:
    """Return the error for a model that is not convex and quadratic."""
    return ModelError(
        f"{reason}, so that Benders's cuts would prove nothing.\nIt takes linear rows with a "
        "linear or convex quadratic cost. Use the method central, schur or schwarz."
    )
