"""Benders against HiGHS on the whole, on seeded random stars, chains, trees and rings."""

import numpy as np
import pytest

from tests.solve.benders.models import SHAPES, random_model, reference
from workbench import optimize

OPTIONS = [{}, {"cuts": 1}, {"stabilization": 0.5, "idle_rounds": 1}, {"nested": False}]


def dual_objective(graph, result):
    """The Lagrangian bound that the duals prove, worked out from the model's arrays."""
    problem = graph.columns().problem
    duals, rows = problem.sign * result.duals, problem.constraints
    prices = np.append(duals, problem.linear_costs - rows.linear.T @ duals)
    lower = np.append(problem.row_lower - rows.constant, problem.lower)
    upper = np.append(problem.row_upper - rows.constant, problem.upper)
    counts = np.abs(prices) > 1e-9 * np.abs(problem.linear_costs).max()
    sides = np.where(prices > 0, lower, upper)[counts]
    return problem.sign * (problem.objective.constant.sum() + prices[counts] @ sides)


@pytest.mark.parametrize("shape", SHAPES)
def test_linear_models_get_the_status_optimum_and_duals_of_the_whole(shape):
    seen = set()
    for seed in range(16):
        graph = random_model(seed, shape)
        status, optimum = reference(graph)
        result = optimize(graph, "benders", master=["s0"], **OPTIONS[seed % 4])
        assert result.status == status, seed
        seen.add(status)
        if status == "optimal":
            assert result.objective == pytest.approx(optimum, rel=1e-7), seed
            assert dual_objective(graph, result) == pytest.approx(optimum, rel=1e-6), seed
    assert seen == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("shape", ["star", "chain", "tree"])
@pytest.mark.parametrize("integers", ["master", "binary", "any"])
def test_integers_are_exact_or_else_enclosed(shape, integers):
    for seed in range(6 if shape == "star" else 3):
        graph = random_model(seed, shape, integers)
        status, optimum = reference(graph)
        result = optimize(graph, "benders", master=["s0"], **OPTIONS[seed % 3])
        assert result.status == status or (integers, result.status) == ("any", "feasible"), seed
        if result.status == "optimal":
            assert result.objective == pytest.approx(optimum, rel=2e-6), seed
        elif result.status == "feasible":
            ends = sorted([result.objective, result.details["bound"]])
            assert ends[0] - 1e-7 * abs(optimum) <= optimum <= ends[1] + 1e-7 * abs(optimum), seed


@pytest.mark.parametrize("shape", SHAPES)
def test_the_units_of_rows_and_variables_change_nothing(shape):
    for seed in range(4):
        status, optimum = reference(random_model(seed, shape))
        result = optimize(random_model(seed, shape, decades=3), "benders", master=["s0"])
        assert result.status == status, seed
        assert result.objective == pytest.approx(optimum, rel=2e-6, nan_ok=True), seed


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_convex_quadratic_costs_agree_with_the_central_solve(seed):
    graph = random_model(seed, "star", quadratic=True)
    whole, result = optimize(graph), optimize(graph, "benders")
    assert result.status == whole.status
    assert result.objective == pytest.approx(whole.objective, rel=2e-6, nan_ok=True)
