"""The decomposition against dense linear algebra."""

import itertools

import numpy as np
import pytest

from tests.solve.schur.models import compare_with_dense, tangle
from workbench import OptiGraph, read
from workbench.model.errors import SetupError
from workbench.solve.linalg import mumps
from workbench.solve.linalg.border import Border
from workbench.solve.parallel.communicator import Communicator
from workbench.solve.solvers.ipm.split import SHARED, assign_ranks, choose_border, cut_piece
from workbench.solve.transforms.presolve import presolve


def test_mumps_gives_the_schur_complement_and_the_inertia():
    rng = np.random.default_rng(0)
    lower = np.tril(rng.normal(size=(30, 30)) * (rng.random((30, 30)) < 0.3), -1)
    matrix = lower + lower.T + np.diag(rng.normal(size=30))
    rows, columns = np.nonzero(np.tril(matrix))
    factors = mumps.Factorisation(30, rows, columns, border=6)
    inertia = factors.factorise(matrix[rows, columns], pivot_tolerance=0.01, null_pivot=1e-20)
    block, coupling = matrix[:24, :24], matrix[:24, 24:]
    expected = matrix[24:, 24:] - coupling.T @ np.linalg.solve(block, coupling)
    np.testing.assert_allclose(np.tril(factors.schur), np.tril(expected), atol=1e-9)
    assert inertia == mumps.Inertia((np.linalg.eigvalsh(block) < 0).sum(), 0)


def test_the_workspace_grows_when_delayed_pivots_fill_it():
    # The analysis expects no fill, but the tiny diagonal delays every pivot to the dense end.
    size = 400
    rows = np.concatenate([np.full(size, size), np.arange(size + 1)])
    columns = np.concatenate([np.arange(size), np.arange(size + 1)])
    values = np.concatenate([np.ones(size), np.full(size + 1, 1e-6)])
    factors = mumps.Factorisation(size + 1, rows, columns, in_order=True)
    assert factors.factorise(values, pivot_tolerance=0.01, null_pivot=1e-20) == mumps.Inertia(1, 0)
    right_side = np.append(np.full(size, 1 + 1e-6), size + 1e-6)
    np.testing.assert_allclose(factors.solve(right_side), 1, rtol=1e-6)


def test_another_version_of_mumps_is_refused(monkeypatch):
    assert mumps.checked_version().startswith("5.8.")
    monkeypatch.setattr(mumps, "_SUPPORTED_VERSION", "5.7.")
    with pytest.raises(SetupError, match=r"needs MUMPS 5\.7\.x.*5\.8"):
        mumps.checked_version.__wrapped__()


@pytest.mark.parametrize("eliminate", [True, False])
@pytest.mark.parametrize(("seed", "parts"), [(0, 1), (1, 2), (2, 3), (3, 7), (4, 24)])
def test_the_step_and_the_inertia_are_those_of_the_whole_matrix(seed, parts, eliminate):
    columns = tangle(seed).columns()
    difference, negative, expected, kkt = compare_with_dense(
        Communicator(), columns.problem, columns.variable_node % parts, seed, eliminate=eliminate
    )
    assert difference < 1e-8
    assert negative == expected
    assert kkt.solves == 1, "refinement must not be what makes the step right"


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_the_step_is_right_on_a_power_grid(formulation):
    columns = read("pglib:case30_ieee", formulation).columns()
    presolved = presolve(columns.problem)
    parts = columns.variable_node[presolved.variables] // 10 % 3
    difference, negative, expected, _ = compare_with_dense(
        Communicator(), presolved.problem, parts, 0
    )
    assert difference < 1e-8
    assert negative == expected


def test_a_singular_block_of_a_regular_matrix_is_solved():
    # Only differences count within a part, so the second part floats on its link to the first.
    graph = OptiGraph("floating")
    nodes = graph.add_nodes("node", 8)
    angle = nodes.add_variable("angle")
    flow = nodes.add_variable("flow", lower=-9, upper=9)
    graph.link("line", flow[1:] + angle[1:] - angle[:-1] == 0)
    nodes.add_constraint("anchor", angle[0] + flow[0] == 0)
    columns = graph.columns()
    parts = columns.variable_node // 4
    difference, negative, expected, kkt = compare_with_dense(
        Communicator(), columns.problem, parts, 0, eliminate=False, least=0.0
    )
    assert difference < 1e-8
    assert negative == expected
    assert kkt.system.border.size == choose_border(columns.problem, parts, 2).border + 1


def test_a_border_of_many_small_blocks_is_factorised_sparsely():
    rng = np.random.default_rng(0)
    size, (first, second) = 1220, np.tril_indices(40)
    offsets = np.arange(0, size - 39, 20)[:, None]
    rows, columns = (offsets + first).ravel(), (offsets + second).ravel()
    entries = rng.normal(size=len(rows))
    matrix = np.zeros((size, size))
    np.add.at(matrix, (rows, columns), entries)
    matrix += np.tril(matrix, -1).T
    border, solution = Border(size, rows, columns), rng.normal(size=size)
    assert border.is_sparse
    inertia = border.factorise(entries, null_pivot=1e-40)
    assert inertia.negative == (np.linalg.eigvalsh(matrix) < 0).sum()
    np.testing.assert_allclose(border.solve(matrix @ solution), solution, atol=1e-7)


@pytest.mark.parametrize("ranks", [1, 2, 3, 6])
def test_the_pieces_add_up_to_the_problem_and_hold_only_their_own_parts(ranks):
    columns = tangle(5).columns()
    problem = columns.problem
    layout = choose_border(problem, columns.variable_node % 5, 5)
    part_rank = assign_ranks(layout.sizes, ranks)
    x = np.random.default_rng(0).uniform(0.5, 1.5, problem.variable_count)
    rows, objective = np.zeros(problem.row_count), 0.0
    for rank in range(ranks):
        piece = cut_piece(problem, None, layout, part_rank, rank)
        rows[piece.rows] += piece.problem.constraints.values(x[piece.variables])
        objective += piece.problem.objective_value(x[piece.variables])
        assert set(piece.variable_part) - {SHARED} == set(np.flatnonzero(part_rank == rank))
    np.testing.assert_allclose(rows, problem.constraints.values(x))
    assert objective == pytest.approx(problem.objective_value(x))


def test_a_variable_in_many_cut_links_is_shared_in_their_place():
    graph = OptiGraph("scenarios")
    plan = graph.add_node("first").add_variable("plan")
    recourse = graph.add_nodes("scenario", 30).add_variable("recourse", shape=(2,))
    graph.link("demand", plan + recourse.sum(axis=1) >= np.arange(30))
    columns = graph.columns()
    assert choose_border(columns.problem, columns.variable_node, 31).border == 1


def test_parts_go_to_ranks_nearly_as_evenly_as_they_can():
    sizes = np.array([9, 1, 7, 3, 3, 8, 2])
    best = min(np.bincount(ranks, sizes).max() for ranks in itertools.product(range(3), repeat=7))
    assert np.bincount(assign_ranks(sizes, 3), sizes).max() <= best + 1
