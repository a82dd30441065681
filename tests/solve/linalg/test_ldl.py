"""The sparse LDLᵀ against dense LAPACK."""

import numpy as np
import pytest
from scipy import sparse

from workbench.solve.linalg.ldl import Factorisation, Inertia
from workbench.solve.linalg.ordering import pair_up
from workbench.solve.native.threads import Threads


def symmetric(rng, size, density, zero_diagonal=0.3):
    lower = np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < density), -1)
    lower[np.arange(1, size), np.arange(size - 1)] += 1
    diagonal = rng.normal(size=size) * (rng.random(size) >= zero_diagonal)
    diagonal[0] = 1
    return lower + lower.T + np.diag(diagonal)


def factorised(matrix, threshold=0.01, **how):
    rows, columns = np.nonzero(np.tril(matrix))
    factors = Factorisation(len(matrix), rows, columns, **how)
    return factors, factors.factorise(matrix[rows, columns], threshold)


def negatives(matrix):
    return int((np.linalg.eigvalsh(matrix) < 0).sum())


def backward_error(matrix, solution, right_side):
    scale = np.abs(matrix).sum(axis=1).max() * np.abs(solution).max()
    return np.abs(matrix @ solution - right_side).max() / scale


def mesh(side):
    """The KKT matrix of a control problem on a square grid."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    identity = sparse.eye_array(side**2)
    jacobian = sparse.hstack([sparse.kronsum(line, line), identity])
    return sparse.block_array([[sparse.eye_array(2 * side**2), jacobian.T], [jacobian, None]])


@pytest.mark.parametrize("seed", range(60))
def test_random_matrices_have_lapacks_inertia_and_solution(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([1, 2, 7, 9, 33, 70, 150, 260]))
    matrix = symmetric(rng, size, rng.choice([0.005, 0.03, 0.2, 1]), rng.choice([0, 0.5, 1]))
    factors, inertia = factorised(matrix, rng.choice([0.001, 0.1, 0.5]))
    right_side = rng.normal(size=size)
    assert inertia == Inertia(negatives(matrix), 0)
    assert backward_error(matrix, factors.solve(right_side), right_side) < 1e-11


@pytest.mark.parametrize("seed", range(10))
def test_bad_scaling_changes_neither_inertia_nor_backward_error(seed):
    rng = np.random.default_rng(seed)
    plain, scale = symmetric(rng, 120, 0.03), 10 ** rng.uniform(-6, 6, 120)
    matrix = plain * scale * scale[:, None]
    factors, inertia = factorised(matrix)
    right_side = scale * rng.normal(size=120)
    assert inertia == Inertia(negatives(plain), 0)
    assert backward_error(matrix, factors.solve(right_side), right_side) < 1e-13


@pytest.mark.parametrize("seed", range(10))
def test_singular_matrices_report_their_zero_pivots_and_solve_what_is_consistent(seed):
    # Rows without entries, and constraints of which there are more than variables to meet them.
    rng = np.random.default_rng(seed)
    matrix = np.zeros((50, 50))
    matrix[:40, :40] = symmetric(rng, 40, 0.1)
    matrix[43:47, 47] = matrix[47, 43:47] = 2.0 ** rng.integers(-3, 3, 4)
    order = rng.permutation(50)
    matrix = matrix[order][:, order]
    eigenvalues = np.linalg.eigvalsh(matrix)
    factors, inertia = factorised(matrix)
    assert inertia == Inertia((eigenvalues < -1e-10).sum(), (abs(eigenvalues) < 1e-10).sum())
    right_side = matrix @ rng.normal(size=50)
    assert backward_error(matrix, factors.solve(right_side), right_side) < 1e-12


@pytest.mark.parametrize("seed", range(20))
def test_the_schur_complement_completes_the_inertia_and_the_solve(seed):
    rng = np.random.default_rng(seed)
    matrix, border = symmetric(rng, 90, 0.03, 0.8), int(rng.choice([1, 6, 40, 90]))
    factors, inertia = factorised(matrix, 0.1, border=border)
    complement = np.zeros((factors.delayed + border,) * 2)
    complement[np.triu_indices(len(complement))] = factors.complement
    complement += np.triu(complement, 1).T
    assert inertia.negative + negatives(complement) == negatives(matrix)
    right_side = rng.normal(size=90)
    solution = factors.expand(np.linalg.solve(complement, factors.reduce(right_side)))
    assert backward_error(matrix, solution, right_side) < 1e-12


def test_memory_grows_when_every_pivot_is_delayed():
    size = 400
    matrix = np.diag(np.full(size + 1, 1e-6))
    matrix[size, :size] = matrix[:size, size] = 1
    factors, inertia = factorised(matrix)
    assert inertia == Inertia(1, 0)
    np.testing.assert_allclose(factors.solve(matrix.sum(axis=1)), 1, rtol=1e-6)


def test_entries_that_are_not_numbers_spoil_no_later_factorisation():
    matrix = symmetric(np.random.default_rng(0), 100, 0.05)
    factors, _ = factorised(matrix)
    values = matrix[np.nonzero(np.tril(matrix))]
    for bad in (np.nan, np.inf):
        factors.factorise(np.where(np.arange(len(values)) % 7, values, bad))
        factors.solve(np.ones(100))
        assert factors.factorise(values) == Inertia(negatives(matrix), 0)
        np.testing.assert_allclose(factors.solve(matrix.sum(axis=1)), 1, rtol=1e-7)


def test_threads_change_no_digit_and_the_ordering_keeps_a_mesh_sparse():
    side = 60
    matrix = mesh(side).tocsr()
    lower, count = sparse.tril(matrix).tocoo(), 2 * side**2
    groups = np.append(np.arange(count), pair_up(matrix[count:, :count]))
    right_side = np.random.default_rng(0).normal(size=matrix.shape[0])
    solutions = []
    for threads in (1, 3):
        factors = Factorisation(
            len(groups), lower.row, lower.col, groups=groups, threads=Threads(threads)
        )
        assert factors.factorise(lower.data) == Inertia(side**2, 0)
        solutions.append(factors.solve(right_side))
    np.testing.assert_array_equal(*solutions)
    np.testing.assert_allclose(matrix @ solutions[0], right_side, atol=1e-9)
    assert factors.entries < 2 * side**3 * 2, "a banded order has twice as many"
