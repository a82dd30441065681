"""Cut the problem into expanded parts, and keep track of what each sends and receives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Bools, Floats, Ints, inverse, join

from ..solution import Deadline, Solution, Start, Termination
from .messages import ExpandedPart, Reply, Request
from .scope import Scope


@dataclass(frozen=True, eq=False)
class Boundary:
    """The values of the shared variables and the duals of the shared rows."""

    values: Floats
    duals: Floats


@dataclass(frozen=True, eq=False)
class Region:
    """The positions of one expanded part in the whole problem."""

    nodes: Ints
    inner_variables: Ints
    outer_variables: Ints
    inner_rows: Ints
    outer_rows: Ints
    objective: Ints

    @property
    def size(self) -> int:
        return len(self.inner_variables) + len(self.inner_rows) + len(self.outer_rows)


class Decomposition:
    """The expanded parts at one overlap.

    A link is *cut* if its nodes lie in several parts. The *shared* variables and rows are those
    of the cut links and those that some expanded part reads at its edge.
    """

    def __init__(self, scope: Scope, masks: Sequence[Bools]) -> None:
        self.scope = scope
        self._pattern = scope.problem.constraints.pattern()
        self._variable_part = scope.node_part[scope.variable_node]
        self.regions = [self._region(mask) for mask in masks]
        self._cuts = [
            np.flatnonzero(scope.rows_of(scope.node_part == number)[1])
            for number in range(scope.part_count)
        ]
        self.cut_rows = np.unique(join(self._cuts))
        self.cut_variables = self._variables_in(self.cut_rows)
        self.read_variables = np.unique(join([r.outer_variables for r in self.regions]))
        self.read_rows = np.unique(join([r.outer_rows for r in self.regions]))
        self.variables = np.union1d(self.cut_variables, self.read_variables)
        self.rows = np.union1d(self.cut_rows, self.read_rows)

    def _variables_in(self, rows: Ints) -> Ints:
        return np.unique(self._pattern[rows].indices).astype(np.int64)

    def _region(self, mask: Bools) -> Region:
        scope = self.scope
        inner, leaving = map(np.flatnonzero, scope.rows_of(mask))
        is_inside = mask[scope.variable_node]
        reached = self._variables_in(leaving)
        objective = np.flatnonzero(mask[scope.objective_node])
        return Region(
            np.flatnonzero(mask),
            np.flatnonzero(is_inside),
            reached[~is_inside[reached]],
            inner,
            leaving,
            objective,
        )

    def cut(self, number: int, start: Start | None) -> tuple[ExpandedPart, Start | None]:
        """Cut out all that the holder of one expanded part needs, and its start."""
        scope, region = self.scope, self.regions[number]
        variables = join([region.inner_variables, region.outer_variables])
        rows = join([region.inner_rows, region.outer_rows])
        local_variable = inverse(variables, scope.problem.variable_count)
        local_row = inverse(rows, scope.problem.row_count)

        def own_variables(among: Ints) -> Ints:
            own: Ints = local_variable[among[self._variable_part[among] == number]]
            return own

        own_rows = np.flatnonzero(scope.row_part == number)
        links = own_rows[scope.row_edge[own_rows] >= 0]
        return ExpandedPart(
            scope.problem.restricted(variables, rows, region.objective),
            len(region.inner_variables),
            len(region.inner_rows),
            scope.row_treatment[region.outer_rows],
            own_variables(np.arange(scope.problem.variable_count)),
            local_row[own_rows],
            np.flatnonzero(scope.node_part[scope.objective_node[region.objective]] == number),
            own_variables(self.variables),
            local_row[self.rows[scope.row_part[self.rows] == number]],
            own_variables(self.cut_variables),
            local_row[self._cuts[number]],
            local_row[links],
            scope.row_family[links],
            scope.row_scale[links],
        ), start and start._take(variables, rows)

    def boundary_of(self, start: Start) -> Boundary:
        """Read the shared items from a point of the whole."""
        problem = self.scope.problem
        values = np.clip(start.primal, problem.lower, problem.upper)[self.variables]
        duals = np.zeros(len(self.rows)) if start.duals is None else start.duals[self.rows]
        return Boundary(values, duals)

    def requests(self, boundary: Boundary, penalties: Floats, deadline: Deadline) -> list[Request]:
        """Give each part what lies at its edge. `penalties` are over the shared rows."""
        requests = []
        for region in self.regions:
            values = boundary.values[np.searchsorted(self.variables, region.outer_variables)]
            rows = np.searchsorted(self.rows, region.outer_rows)
            requests.append(Request(values, boundary.duals[rows], penalties[rows], deadline))
        return requests

    def merged(self, boundary: Boundary, replies: Mapping[int, Reply]) -> Boundary:
        """Take each item from its owner's reply. Those of a part without one stay."""
        values, duals = boundary.values.copy(), boundary.duals.copy()
        for number, reply in replies.items():
            values[self._variable_part[self.variables] == number] = reply.values
            duals[self.scope.row_part[self.rows] == number] = reply.duals
        return Boundary(values, duals)

    def gradients(self, replies: Mapping[int, Reply]) -> tuple[Floats, Floats]:
        """Put the parts' gradients and their sizes in the order of the cut variables."""
        gradients, sizes = np.zeros((2, len(self.cut_variables)))
        for number, reply in replies.items():
            is_own = self._variable_part[self.cut_variables] == number
            gradients[is_own], sizes[is_own] = reply.gradients, reply.gradient_sizes
        return gradients, sizes

    def assembled(self, shares: Sequence[Start]) -> Solution:
        """Join what the parts own into a point of the whole."""
        problem = self.scope.problem
        primal, bound_duals = np.full((2, problem.variable_count), np.nan)
        duals = np.full(problem.row_count, np.nan)
        for number, share in enumerate(shares):
            is_own = self._variable_part == number
            primal[is_own], bound_duals[is_own] = share.primal, share.bound_duals
            duals[self.scope.row_part == number] = share.duals
        return Solution(Termination.CONVERGED, primal, duals, bound_duals)
