"""Convex quadratic objectives: the only nonlinear terms below which a tangent is sure to lie."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from workbench.model.arrays import Floats, Ints
from workbench.model.problem import Problem
from workbench.model.rows import Rows, Term
from workbench.model.template import Template

from ..evaluation.evaluator import Evaluator

_PRODUCT = Template((("variable", 0), ("variable", 1), ("multiply", 0, 1)))


def hessian_of(problem: Problem) -> sparse.csr_array:
    """Return the symmetric Hessian of a quadratic objective."""
    count = problem.variable_count
    if not problem.objective.terms:
        return sparse.csr_array((count, count))
    evaluator = Evaluator(problem)
    entries = evaluator.hessian(np.zeros(count), np.zeros(problem.row_count), 1.0)
    lower = sparse.csr_array((entries, evaluator.hessianstructure()), shape=(count, count))
    hessian = sparse.csr_array(lower + sparse.tril(lower, -1).T)
    hessian.eliminate_zeros()
    return hessian


def objective_of(constant: float, costs: Floats, hessian: sparse.coo_array | None = None) -> Rows:
    """Return constant + costs @ x + x @ hessian @ x / 2."""
    at = np.flatnonzero(costs)
    linear = sparse.csr_array((costs[at], at, [0, len(at)]), shape=(1, len(costs)))
    if hessian is None or not hessian.nnz:
        return Rows(np.array([constant]), linear)
    pairs, count = np.stack(hessian.coords, axis=1).astype(np.int64), hessian.nnz
    term = Term(_PRODUCT, np.zeros(count, np.int64), pairs, np.zeros((count, 0)), hessian.data / 2)
    return Rows(np.array([constant]), linear, (term,))


def nonconvex_variables(hessian: sparse.csr_array) -> Ints:
    """Return the variables of a block that is not positive semidefinite, or none."""
    diagonal = hessian.diagonal()
    is_doubtful = 2 * diagonal < abs(hessian).sum(axis=1)
    if not is_doubtful.any():
        return np.zeros(0, np.int64)
    if len(flat := np.flatnonzero(is_doubtful & (diagonal <= 0))):
        return flat[:1]
    labels = csgraph.connected_components(hessian, directed=False)[1]
    chosen = np.flatnonzero(np.isin(labels, labels[is_doubtful]))
    scale = sparse.diags_array(diagonal[chosen] ** -0.5)
    shifted = scale @ hessian[chosen][:, chosen] @ scale + 1e-11 * sparse.eye_array(len(chosen))
    try:
        # With pivots on the diagonal this is L D Lᵀ, and D has the signs of the eigenvalues.
        factors = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return chosen
    is_bad = (factors.U.diagonal()[factors.perm_c] <= 0) | (factors.perm_r != factors.perm_c)
    bad: Ints = chosen[is_bad]
    return bad
