"""The problem that an expanded part solves, with its boundary values as fixed variables.

A link l ≤ g(x) ≤ u that leaves the part gets a residual r, its dual y and a penalty μ:

    minimise  f(x) − y·r + (μ/2)·r²   subject to   l ≤ g(x) − r ≤ u.

For an equality this is the augmented Lagrangian. For an inequality it is Rockafellar's, without
its kink. The primal treatment fixes r = 0; the dual treatment has r = g(x) and no penalty.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints, join
from workbench.model.problem import Problem
from workbench.model.rows import Rows, Term
from workbench.model.template import Template

from .messages import Piece, Request
from .scope import AUGMENTED, DUAL, PRIMAL

_R, _OTHER = ("variable", 0), ("variable", 1)
_PRICE = Template((_R, _OTHER, ("multiply", 0, 1)))
_PENALTY = Template((_R, _OTHER, ("square", 0), ("multiply", 1, 2)))
# Presolve would turn a link with one or two variables into a bound or a copy, and so lose a value
# that must change later. Two more variables in each such link, both zero in a solve, prevent it.
_GUARDS = 2


def relaxed(piece: Piece) -> tuple[Problem, Ints]:
    """Return the problem, and the variables that `given_values` gives values to.

    After the piece's own variables come the residuals, the duals, the penalties and the guards.
    """
    problem, treatments = piece.problem, piece.treatments
    first, links = problem.variable_count, len(treatments)
    residuals, duals, penalties = first + np.arange(3 * links).reshape(3, links)
    count = first + 3 * links + _GUARDS
    guards = np.arange(count - _GUARDS, count)
    outside = np.arange(piece.inner_variables, first)
    given = join([outside, duals, penalties, guards])

    lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
    inner = slice(piece.inner_variables)
    lower[inner], upper[inner] = problem.lower[inner], problem.upper[inner]
    lower[residuals[treatments == PRIMAL]] = upper[residuals[treatments == PRIMAL]] = 0.0
    rows = piece.inner_rows + np.arange(links)
    row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
    row_lower[rows[treatments == DUAL]] = row_upper[rows[treatments == DUAL]] = 0.0

    columns = join([residuals, np.repeat(guards, links)])
    added = sparse.csr_array(
        (np.full(len(columns), -1.0), (np.tile(rows, 1 + _GUARDS), columns)),
        shape=(problem.row_count, count),
    )
    constraints = _widened(problem.constraints, count)
    terms = (
        _term(_PRICE, -1.0, np.column_stack([residuals, duals])[treatments != PRIMAL]),
        _term(_PENALTY, 0.5, np.column_stack([residuals, penalties])[treatments == AUGMENTED]),
    )
    coupling = Rows(np.zeros(1), sparse.csr_array((1, count)), terms)
    return Problem(
        lower,
        upper,
        np.append(problem.start, np.zeros(count - first)),
        np.zeros(count, bool),
        replace(constraints, linear=constraints.linear + added),
        row_lower,
        row_upper,
        Rows.stack([_widened(problem.objective, count), coupling]),
        problem.sign,
    ), given


def given_values(request: Request) -> Floats:
    """Return the values of the given variables."""
    return np.concatenate([request.values, request.duals, request.penalties, np.zeros(_GUARDS)])


def _widened(rows: Rows, count: int) -> Rows:
    linear = rows.linear
    wide = sparse.csr_array((linear.data, linear.indices, linear.indptr), shape=(len(rows), count))
    return replace(rows, linear=wide)


def _term(template: Template, factor: float, variables: Ints) -> Term:
    count = len(variables)
    return Term(
        template, np.zeros(count, np.int64), variables, np.zeros((count, 0)), np.full(count, factor)
    )
