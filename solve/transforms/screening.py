"""Shrink a problem to the limits that were near at an earlier solution.

Most limits of a network are far from binding, and stay so when its loads change a little.
Without them, a variable that one equation defines, such as a line's flow, can be replaced by its
definition. What is left is several times cheaper to factorise. If its solution also meets the
limits that were left out, it solves the whole problem.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Floats, inverse
from workbench.model.problem import Problem
from workbench.model.rows import Rows, merge_terms

from ..evaluation.evaluator import Evaluator
from ..solution import Solution, Start
from .scaling import magnitudes, outside

# A limit is near within this share of its size, which for two limits is half their distance.
_MARGIN = 0.5
# Each further use of a replaced variable is a further copy of its definition.
_MAX_USES = 3


def near_limits(problem: Problem, x: Floats) -> Bools:
    """Mark the rows, and after them the variables, that are at, near or beyond a limit at `x`."""
    values, lower, upper = _limits(problem, x)
    sizes = np.append(magnitudes(problem.constraints, x), np.abs(x))
    with np.errstate(invalid="ignore"):
        slack = np.minimum(values - lower, upper - values)
        one_sided = np.maximum(sizes, np.abs(np.where(np.isfinite(lower), lower, upper)))
        sizes = np.where(np.isfinite(upper - lower), (upper - lower) / 2, one_sided)
    is_far: Bools = np.isposinf(slack) | (slack > _MARGIN * sizes)
    return ~is_far


def _limits(problem: Problem, x: Floats) -> tuple[Floats, Floats, Floats]:
    return (
        np.append(problem.constraints.values(x), x),
        np.append(problem.row_lower, problem.lower),
        np.append(problem.row_upper, problem.upper),
    )


class Screened:
    """A `problem` with only the `near` rows, and without the defined variables that are not."""

    def __init__(self, whole: Problem, near: Bools) -> None:
        self._whole = whole
        rows = np.flatnonzero(near[: whole.row_count])
        taken = whole.constraints.take(rows)
        linear = taken.linear
        linear.eliminate_zeros()
        uses = np.bincount(linear.indices, minlength=whole.variable_count)
        # A variable of one row alone takes up that row's changes, and may cross its whole range.
        is_replaceable = ~near[whole.row_count :] & (uses > 1) & (uses <= _MAX_USES)
        for term in taken.terms + whole.objective.terms:
            is_replaceable[term.variables] = False
        # What has a cost is what moves most when the data change.
        is_replaceable[whole.objective.linear.indices[whole.objective.linear.data != 0]] = False

        # A definition is an equation that is linear in one variable and nonlinear in all others.
        is_equation = whole.row_lower[rows] == whole.row_upper[rows]
        singles = np.flatnonzero(is_equation & (np.diff(linear.indptr) == 1))
        singles = singles[is_replaceable[linear.indices[linear.indptr[singles]]]]
        self._defined, first = np.unique(linear.indices[linear.indptr[singles]], return_index=True)
        singles = singles[first]
        self._definition_rows, self._slopes = rows[singles], linear.data[linear.indptr[singles]]
        body = taken.take(singles)
        self._definitions = Rows(
            body.constant - whole.row_lower[self._definition_rows],
            sparse.csr_array(body.linear.shape),
            body.terms,
        ).scaled(-1 / self._slopes)

        self._rows = np.delete(rows, singles)
        self._variables = np.delete(np.arange(whole.variable_count), self._defined)
        self._is_left_out = np.append(~near[: whole.row_count], np.zeros(len(uses), dtype=bool))
        self._is_left_out[whole.row_count + self._defined] = True
        self.problem = replace(
            whole,
            lower=whole.lower[self._variables],
            upper=whole.upper[self._variables],
            start=whole.start[self._variables],
            integer=whole.integer[self._variables],
            constraints=self._replaced(whole.constraints.take(self._rows)),
            row_lower=whole.row_lower[self._rows],
            row_upper=whole.row_upper[self._rows],
            objective=self._replaced(whole.objective),
        )

    def reduce(self, start: Start) -> Start:
        """Turn a start for the whole problem into one for the smaller."""
        return start._take(self._variables, self._rows)

    def restore(self, solution: Solution) -> Solution:
        """Give a solution all the whole problem's values and duals. A far limit's dual is zero."""
        whole = self._whole
        primal, bound_duals = np.zeros((2, whole.variable_count))
        primal[self._variables] = solution.primal
        primal[self._defined] = self._definitions.values(primal)
        bound_duals[self._variables] = solution.bound_duals
        duals = np.zeros(whole.row_count)
        duals[self._rows] = solution.duals
        costs, _ = Evaluator(whole).reduced_costs(primal, duals)
        duals[self._definition_rows] = costs[self._defined] / self._slopes
        return replace(solution, primal=primal, duals=duals, bound_duals=bound_duals)

    def breaks_a_limit(self, x: Floats) -> bool:
        """Tell whether a point of the whole problem is beyond a limit that was left out."""
        return bool(outside(*_limits(self._whole, x))[self._is_left_out].any())

    def _replaced(self, rows: Rows) -> Rows:
        uses = rows.linear[:, self._defined].tocoo()
        copies = self._definitions.take(uses.col).scaled(uses.data)
        terms = (replace(term, rows=uses.row[term.rows].astype(np.int64)) for term in copies.terms)
        position = inverse(self._variables, self._whole.variable_count)
        return Rows(
            rows.constant + np.bincount(uses.row, copies.constant, len(rows)),
            rows.linear,
            merge_terms((*rows.terms, *terms)),
        ).substitute(position, np.zeros(len(position)), len(self._variables))
