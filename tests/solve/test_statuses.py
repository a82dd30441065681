"""Models that tempt a solver into the wrong status."""

from dataclasses import replace

import numpy as np
import pytest

from tests.solve.models import one_node
from tests.solve.problems import solve_problem
from workbench.model.errors import InputError
from workbench.solve import Start, optimize

SOLVABLE = {
    "as many equalities as variables, one redundant": (
        one_node(
            lambda x: (x[0] - 3) ** 2 + x[1] ** 2,
            lambda x: [x[0] + x[1] == 1, 2 * x[0] + 2 * x[1] == 2],
            count=2,
        ),
        2,
    ),
    "more equalities than variables": (
        one_node(
            lambda x: x[0] + x[1],
            lambda x: [k * (x**2).sum() == 2 * k for k in (1, 2, 3)],
            count=2,
            start=[-2, -0.5],
        ),
        -2,
    ),
    "a square system": (
        one_node(lambda x: x[0], lambda x: [np.exp(x[0]) == 2]),
        np.log(2),
    ),
    "no objective": (one_node(None, lambda x: [x[0] ** 3 + x[1] == 2], count=2), 0),
    "every variable fixed": (one_node(lambda x: np.exp(x[0]), lower=1, upper=1), np.e),
    "an unused variable": (one_node(lambda x: (x[0] - 1) ** 2 + 4, count=2), 4),
    "undefined at the start": (one_node(lambda x: x[0] - np.log(x[0])), 1),
    "no derivative at the start": (
        one_node(lambda x: -x.sum(), lambda x: [np.sqrt((x**2).sum()) <= 1], count=2),
        -np.sqrt(2),
    ),
    "no slope at the start": (
        one_node(lambda x: x[0] ** 2 + 2 * x[1] ** 2, lambda x: [(x**2).sum() == 1], count=2),
        1,
    ),
    "a start on a maximum": (one_node(lambda x: -(x[0] ** 2), lower=-1, upper=1), -1),
    "a start on a free maximum": (one_node(lambda x: np.cos(x[0])), -1),
    "a symmetric start": (
        one_node(lambda x: x[0] * x[1], lambda x: [(x**2).sum() == 1], count=2, start=1),
        -0.5,
    ),
    "a steep start": (
        one_node(lambda x: np.exp(x[0]) - 2 * x[0], start=50),
        2 - 2 * np.log(2),
    ),
    "a gain from a relaxed bound": (
        one_node(lambda x: (x[0] - 1) ** 2 + 1e9 * x[1] + 5, count=2, lower=0),
        5,
    ),
    "an optimum on the edge of the domain": (
        one_node(lambda x: x[0] ** 1.5 + x[0] + 1, lower=0, start=1),
        1,
    ),
    "a distant optimum": (one_node(lambda x: 1e3 * (x[0] - 1e9 / 3) ** 2 + 1), 1),
    "a tiny linear row": (
        one_node(lambda x: x.sum(), lambda x: [1e-10 * x.sum() >= 5e-10], count=2, lower=0),
        5,
    ),
    "a tiny row in a quadratic model": (
        one_node(lambda x: (x**2).sum(), lambda x: [1e-10 * x.sum() >= 2e-10], count=2),
        2,
    ),
    "a binary that opens a huge row": (
        one_node(
            lambda x: 10 * x[0] + x[1] + 5 * x[2],
            lambda x: [x[1] <= 1e8 * x[0], x[1] + x[2] >= 4],
            count=3,
            lower=0,
            upper=[1, np.inf, np.inf],
            integer=[True, False, False],
        ),
        14,
    ),
}

INFEASIBLE = {
    "linear": one_node(lambda x: x[0], lambda x: [x.sum() >= 3], count=2, lower=0, upper=1),
    "quadratic": one_node(lambda x: x[0] ** 2, lambda x: [x.sum() >= 3], count=2, upper=1),
    "nonlinear": one_node(lambda x: x[0], lambda x: [(x**2).sum() <= 1, x.sum() >= 2], count=2),
    "a row against a bound": one_node(lambda x: x[0] ** 2, lambda x: [x[0] >= 2], upper=1),
    "fixed values against a row": one_node(None, lambda x: [np.exp(x[0]) <= 2], lower=1, upper=1),
    "no integer between the bounds": one_node(lambda x: x[0], lower=0.2, upper=0.8, integer=True),
    "no integer on the row": one_node(
        lambda x: x[0], lambda x: [2 * x.sum() == 3], count=2, lower=0, upper=5, integer=True
    ),
    "too many equalities": one_node(
        lambda x: x[0] ** 2, lambda x: [x.sum() == k for k in (1, 2, 3)], count=2
    ),
    "linear, with a ray": one_node(
        lambda x: -x.sum(), lambda x: [x[0] - x[1] >= 2, x[0] - x[1] <= 1], count=2
    ),
    "nonlinear, with a ray": one_node(lambda x: -x[0], lambda x: [x[1] ** 2 <= -1], count=2),
}

UNBOUNDED = {
    "linear": one_node(lambda x: -x.sum(), lambda x: [x[0] - x[1] <= 1], count=2, lower=0),
    "no rows": one_node(lambda x: x[0], maximize=True),
    "integer": one_node(lambda x: -x.sum(), lambda x: [x[0] - x[1] <= 1], count=2, integer=True),
    "quadratic": one_node(lambda x: x[0] ** 2 - x[1], lambda x: [x.sum() >= 1], count=2),
    "concave, from its top": one_node(lambda x: -(x[0] ** 2)),
    "nonlinear rows": one_node(lambda x: -x[0], lambda x: [x[1] ** 2 <= 1], count=2),
    "exponential": one_node(lambda x: np.exp(x[0]), maximize=True),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_awkward_models_reach_their_optimum(name, capfd):
    graph, optimum = SOLVABLE[name]
    result = optimize(graph)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    assert result.max_violation <= 1e-6
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible_models_say_so_and_point_to_the_diagnosis(name):
    result = optimize(INFEASIBLE[name])
    assert result.status == "infeasible", result.message
    assert "workbench diagnose" in result.message
    assert np.isnan(result.objective)
    assert np.isnan(result.duals).all()


def test_only_the_users_own_limit_hides_that_a_crawling_model_is_infeasible(monkeypatch):
    monkeypatch.setattr("workbench.solve.recovery.ladder._CRAWLING", 2)
    assert optimize(INFEASIBLE["nonlinear"]).status == "infeasible"
    assert optimize(INFEASIBLE["nonlinear"], max_iterations=2).status == "iteration_limit"


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded_models_say_so(name):
    result = optimize(UNBOUNDED[name])
    assert result.status == "unbounded", result.message


@pytest.mark.parametrize("name", ["linear", "linear, with a ray"])
def test_ipopt_finds_linear_models_infeasible_too(name):
    assert optimize(INFEASIBLE[name], solver="ipopt").status == "infeasible"


@pytest.mark.parametrize("solver", ["highs", "ipopt"])
def test_a_tiny_objective_is_still_minimised(solver):
    graph = one_node(
        lambda x: 1e-11 * (x[0] + 2 * x[1]), lambda x: [x.sum() >= 1], count=2, lower=0, upper=9
    )
    result = optimize(graph, solver=solver)
    np.testing.assert_allclose(result.primal, [1, 0], atol=1e-6)
    assert result.dual("c0") == pytest.approx(1e-11, rel=1e-5, abs=0)


def test_a_slope_that_only_fades_is_not_an_optimum():
    assert optimize(one_node(lambda x: np.log(x[0]), lower=1, maximize=True)).status != "optimal"


def test_an_acceptable_exit_far_from_the_optimum_is_not_optimal():
    loose = dict.fromkeys(("acceptable_tol", "acceptable_compl_inf_tol"), 1e3)
    graph = one_node(lambda x: (x[0] - 3) ** 4, start=10)
    result = optimize(graph, options={**loose, "acceptable_iter": 1})
    assert result.status == "failed"
    assert "optimality conditions" in result.message


def test_crossed_bounds_are_infeasible():
    problem = one_node(lambda x: x[0] ** 2, lower=1).columns().problem
    assert solve_problem(replace(problem, upper=np.zeros(1))).termination == "infeasible"


def test_a_conflict_is_told_by_name():
    message = optimize(INFEASIBLE["a row against a bound"]).message
    assert "n.c0" in message
    assert "[-inf, 1] of n.x[0]" in message


def test_a_row_that_is_nowhere_defined_is_named():
    result = optimize(one_node(lambda x: x[0], lambda x: [np.log(x[0]) >= 0], upper=-1))
    assert result.status == "failed"
    assert "n.c0 is undefined at the start" in result.message


def test_a_graph_with_no_variables_is_optimal():
    result = optimize(one_node(None, count=0))
    assert (result.status, result.objective) == ("optimal", 0)


def test_a_start_that_is_given_on_a_maximum_is_left():
    graph = one_node(lambda x: -(x[0] ** 2), lower=-1, upper=1)
    result = optimize(graph, start=Start(np.zeros(1)))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1))


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("small", [1e-7, 1e-8, 1e-11])
def test_small_costs_count_beside_large_ones(small, integer):
    graph = one_node(
        lambda x: x[0] - small * (x[1] + x[2] / 2),
        lambda x: [
            x[1] + x[2] - x[0] <= 10 / small,
            x[1] - 2 * x[2] + x[0] <= 5 / small,
            x.sum() >= 1,
        ],
        count=3,
        lower=0,
        integer=[integer, False, False],
    )
    result = optimize(graph)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-55 / 6))
    assert result.dual("c0") == pytest.approx(-small * 5 / 6, rel=1e-6, abs=0)


def test_a_ray_of_small_cost_is_unbounded():
    graph = one_node(
        lambda x: x[0] - 1e-8 * x[1],
        lambda x: [x[0] + x[1] - x[2] <= 1, x.sum() >= 1],
        count=3,
        lower=0,
    )
    assert optimize(graph).status == "unbounded"


@pytest.mark.parametrize("tol", [10, "inf", "nan"])
def test_ipopts_own_tolerance_cannot_switch_the_check_off(tol):
    with pytest.raises(InputError, match="tol"):
        optimize(INFEASIBLE["nonlinear"], options={"tol": tol})


def test_highs_takes_another_number_of_threads_than_before():
    graph = one_node(
        lambda x: -x[0] - 2 * x[1], lambda x: [x.sum() <= 4, x[0] + 3 * x[1] <= 6], count=2, lower=0
    )
    for threads in (2, 1):
        assert optimize(graph, options={"threads": threads}).objective == pytest.approx(-5)
