"""The flat snapshot of a model, and its slices."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.algebra import row_texts
from workbench.model.arrays import Bools, Floats, Ints, inverse, join
from workbench.model.problem import Problem, Subproblem
from workbench.model.rows import Rows
from workbench.model.topology import Block, BlockIndex, Topology

if TYPE_CHECKING:
    from workbench.model.graph import OptiGraph


@dataclass(frozen=True, eq=False, repr=False)
class Columns:
    """A model by position. Node constraints come before links in the rows.

    `row_node` is -1 for a link and `row_edge` is -1 for a node constraint.
    """

    graph: OptiGraph
    topology: Topology
    problem: Problem
    variables: tuple[Block, ...]
    constraints: tuple[Block, ...]
    parameters: tuple[Block, ...]
    parameter_values: Floats
    variable_node: Ints
    row_node: Ints
    row_edge: Ints
    objective_node: Ints
    objective_maximised: Bools
    blocks: Mapping[object, Block]
    graph_numbers: Mapping[OptiGraph, int]

    def block_of(self, item: object) -> Block:
        """Where a family, variable, parameter or constraint of the graph lies."""
        return self.blocks[item]

    @cached_property
    def variable_index(self) -> BlockIndex:
        """Translates between the names and the positions of variables."""
        return BlockIndex(self.variables)

    @cached_property
    def parameter_index(self) -> BlockIndex:
        """Translates between the names and the positions of parameters."""
        return BlockIndex(self.parameters)

    @cached_property
    def row_index(self) -> BlockIndex:
        """Translates between the names and the positions of rows."""
        return BlockIndex(self.constraints)

    def variable_names(self, variables: Ints | None = None) -> list[str]:
        """The names of the given variables, or of all."""
        return self.variable_index.names(variables)

    def row_names(self, rows: Ints | None = None) -> list[str]:
        """The names of the given rows, or of all."""
        return self.row_index.names(rows)

    def row_algebra(self, rows: Ints) -> list[str]:
        """The given rows as text, with the numbers in place of named parameters."""
        bounds = (self.problem.row_lower[rows], self.problem.row_upper[rows])
        return self._texts(self.problem.constraints.take(rows), bounds)

    def objective_algebra(self, rows: Ints) -> list[str]:
        """The given rows of the objective as text, each in its own sense."""
        maximised = self.objective_maximised[rows]
        terms = self.problem.objective.take(rows).scaled(np.where(maximised, -1.0, 1.0))
        senses = np.where(maximised, "maximize", "minimize")
        return [f"{s} {text}" for s, text in zip(senses, self._texts(terms, None), strict=True)]

    def _texts(self, rows: Rows, bounds: tuple[Floats, Floats] | None) -> list[str]:
        used = np.unique(rows.pattern().indices).astype(np.int64)
        names = dict(zip(used.tolist(), self.variable_names(used), strict=True))
        return row_texts(rows, names.__getitem__, bounds)

    def subproblem(
        self, nodes: Ints, boundary: bool = False, within: Ints | None = None
    ) -> Subproblem:
        """The problem of some nodes and the links among them.

        Parameters
        ----------
        nodes : ndarray of int
        boundary : bool, default False
            Whether to add the links that leave them, and those links' other variables.
        within : ndarray of int, optional
            Only the links that stay among these nodes count.

        Returns
        -------
        Subproblem
        """
        whole, topology = self.problem, self.topology
        is_inside = np.zeros(topology.node_count, bool)
        is_inside[nodes] = True
        if is_inside.all():
            counts = (whole.variable_count, whole.row_count)
            return Subproblem(whole, np.arange(counts[0]), np.arange(counts[1]), *counts)
        held = topology.nodes_inside(is_inside)
        is_inner = held == np.diff(topology.edge_start)
        # The appended False answers for the rows whose node or edge is -1.
        rows = np.flatnonzero(
            np.append(is_inside, False)[self.row_node] | np.append(is_inner, False)[self.row_edge]
        )
        is_own = is_inside[self.variable_node]
        variables = np.flatnonzero(is_own)
        own_counts = (len(variables), len(rows))
        if boundary:
            is_cut = (held > 0) & ~is_inner
            if within is not None:
                is_within = inverse(within, topology.node_count) >= 0
                is_cut &= topology.nodes_inside(is_within) == np.diff(topology.edge_start)
            cut = np.flatnonzero(np.append(is_cut, False)[self.row_edge])
            reached = np.unique(whole.constraints.take(cut).pattern().indices)
            variables, rows = join([variables, reached[~is_own[reached]]]), join([rows, cut])
        terms = np.flatnonzero(is_inside[self.objective_node])
        problem = replace(
            whole.restricted(variables, rows, terms),
            sign=objective_sign(self.objective_maximised[terms]) if len(terms) else whole.sign,
        )
        return Subproblem(problem, variables, rows, *own_counts)

    def __repr__(self) -> str:
        problem = self.problem
        return f"<Columns of {problem.variable_count:,} variables and {problem.row_count:,} rows>"


def objective_sign(is_maximised: Bools) -> int:
    """-1 if every term is maximised. A mixed objective is reported as a cost."""
    return -1 if len(is_maximised) and is_maximised.all() else 1
