"""The plain arrays that every solver and exporter consumes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from workbench.model.arrays import Bools, Floats, Ints, inverse
from workbench.model.rows import Rows, Term
from workbench.model.template import Template

_DISTANCE = Template((("variable", 0), ("parameter", 0), ("subtract", 0, 1), ("square", 2)))


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the sum of the objective's rows within the bounds on variables and rows.

    `sign` is -1 if the user maximises: their objective is `sign` times that sum.
    A fixed variable has equal bounds.
    """

    lower: Floats
    upper: Floats
    start: Floats
    integer: Bools
    constraints: Rows
    row_lower: Floats
    row_upper: Floats
    objective: Rows
    sign: int = 1

    @property
    def variable_count(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def row_count(self) -> int:
        """The number of rows."""
        return len(self.row_lower)

    @property
    def is_linear(self) -> bool:
        """Whether neither the rows nor the objective have a nonlinear term."""
        return not (self.constraints.terms or self.objective.terms)

    @property
    def linear_costs(self) -> Floats:
        """Each variable's coefficient in the linear part of the objective."""
        linear = self.objective.linear
        return np.asarray(np.bincount(linear.indices, linear.data, self.variable_count), float)

    def penalized(self, variables: Ints, centres: ArrayLike, weights: ArrayLike) -> Problem:
        """Return this problem with Σ weight / 2 · (x[variable] − centre)² in its objective.

        Parameters
        ----------
        variables : ndarray of int
        centres, weights : array_like
            One for each of the variables, or one for all.
        """
        count = len(variables)
        centres, weights = (
            np.broadcast_to(np.asarray(a, float), count) for a in (centres, weights)
        )
        term = Term(
            _DISTANCE, np.zeros(count, np.int64), variables[:, None], centres[:, None], weights / 2
        )
        penalty = Rows(np.zeros(1), sparse.csr_array((1, self.variable_count)), (term,))
        return replace(self, objective=Rows.stack([self.objective, penalty]))

    def objective_value(self, x: Floats) -> float:
        """The objective at `x`, in the user's sense.

        Parameters
        ----------
        x : ndarray
            A value for each variable.
        """
        return self.sign * float(self.objective.values(x).sum()) + 0.0

    def max_violation(self, x: Floats) -> float:
        """The most by which `x` misses a bound, a row or integrality; infinite if undefined.

        Parameters
        ----------
        x : ndarray
            A value for each variable.
        """
        rows = self.constraints.values(x)
        if not (np.isfinite(x).all() and np.isfinite(rows).all()):
            return float("inf")
        misses = (
            self.lower - x,
            x - self.upper,
            self.row_lower - rows,
            rows - self.row_upper,
            np.abs(x - np.round(x))[self.integer],
        )
        return max(float(miss.max(initial=0.0)) for miss in misses)

    def restricted(self, variables: Ints, rows: Ints, objective_rows: Ints) -> Problem:
        """The given rows over the given variables, which must be all that those rows hold.

        Parameters
        ----------
        variables, rows, objective_rows : ndarray of int
            The positions to keep, in their new order.
        """
        position = inverse(variables, self.variable_count)
        return Problem(
            self.lower[variables],
            self.upper[variables],
            self.start[variables],
            self.integer[variables],
            self.constraints.take(rows).substitute(position, self.start, len(variables)),
            self.row_lower[rows],
            self.row_upper[rows],
            self.objective.take(objective_rows).substitute(position, self.start, len(variables)),
            self.sign,
        )


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The problem of a set of nodes, with the positions of its variables and rows in the whole.

    Where the boundary was asked for, the links that leave the set follow the `own_rows`, and
    the outside variables that they hold follow the `own_variables`.
    """

    problem: Problem
    variables: Ints
    rows: Ints
    own_variables: int
    own_rows: int
