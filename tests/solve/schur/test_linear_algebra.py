"""The decomposition against dense linear algebra."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests.solve.schur.models import compare_with_dense, control, tangle
from workbench import OptiGraph, read
from workbench.solve.parallel.communicator import Communicator
from workbench.solve.solvers.ipm.split import SHARED, assign_ranks, choose_border, local_problem
from workbench.solve.transforms.presolve import presolve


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
    assert kkt.solves == 1


def test_a_border_of_many_small_blocks_is_factorised_sparsely():
    columns = control(200).columns()
    parts = columns.variable_node % 200 // 4
    difference, negative, expected, kkt = compare_with_dense(
        Communicator(), columns.problem, parts, 0
    )
    assert difference < 1e-8
    assert negative == expected
    assert kkt.system.is_sparse


@pytest.mark.parametrize("ranks", [1, 2, 3, 6])
def test_the_pieces_add_up_to_the_problem_and_hold_only_their_own_parts(ranks):
    columns = tangle(5).columns()
    problem = columns.problem
    decomposition = choose_border(problem, columns.variable_node % 5, 5)
    part_rank = assign_ranks(decomposition.sizes, ranks)
    x = np.random.default_rng(0).uniform(0.5, 1.5, problem.variable_count)
    rows, objective = np.zeros(problem.row_count), 0.0
    for rank in range(ranks):
        local = local_problem(problem, None, decomposition, part_rank, rank)
        rows[local.rows] += local.problem.constraints.values(x[local.variables])
        objective += local.problem.objective_value(x[local.variables])
        assert set(local.variable_part) - {SHARED} == set(np.flatnonzero(part_rank == rank))
    np.testing.assert_allclose(rows, problem.constraints.values(x))
    assert objective == pytest.approx(problem.objective_value(x))


def test_a_variable_in_many_cut_links_is_shared_in_their_place():
    graph = OptiGraph("scenarios")
    plan = graph.add_node("first").add_variable("plan")
    recourse = graph.add_nodes("scenario", 30).add_variable("recourse", shape=(2,))
    graph.link("demand", plan + recourse.sum(axis=1) >= np.arange(30))
    columns = graph.columns()
    assert choose_border(columns.problem, columns.variable_node, 31).border == 1


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("hub", [0, 39])
@pytest.mark.parametrize("as_rows", [False, True])
def test_a_variable_in_every_nonlinear_term_is_the_whole_border(sign, hub, as_rows):
    graph = OptiGraph("hub")
    x = graph.add_nodes("node", 40).add_variable("x", start=2)
    others = x[np.delete(np.arange(40), hub)]
    gap = others**3 - x[hub] if sign > 0 else x[hub] - others**3
    graph.link("near", gap**2 <= 1)
    columns = graph.columns()
    problem = columns.problem
    if not as_rows:  # as a model from Pyomo can have it
        costs, nothing = problem.constraints, np.zeros(0, np.int64)
        problem = replace(problem.restricted(np.arange(40), nothing, nothing), objective=costs)
    assert choose_border(problem, columns.variable_node // 20, 2).border == 1


def test_parts_go_to_ranks_nearly_as_evenly_as_they_can():
    sizes = np.array([9, 1, 7, 3, 3, 8, 2])
    best = min(np.bincount(ranks, sizes).max() for ranks in itertools.product(range(3), repeat=7))
    assert np.bincount(assign_ranks(sizes, 3), sizes).max() <= best + 1
