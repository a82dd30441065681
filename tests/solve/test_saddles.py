"""Stationary points that are no minimum, on every method."""

import numpy as np
import pytest

from tests.solve.models import one_node
from workbench import OptiGraph, optimize, read
from workbench.solve import Start

WHOLE = [{}, {"method": "schur", "parts": 1}]
HALVES = np.arange(12) // 6
IN_PARTS = [{}, {"method": "schur", "parts": HALVES}, {"method": "schwarz", "parts": HALVES}]
FLAT = {
    "an inflection": (lambda x: x[0] ** 3, -1),
    "inflections that fall apart": (lambda x: x[0] ** 3 - x[1] ** 3, -2),
    "a flat maximum": (lambda x: -(x[0] ** 4), -1),
    "a product of three": (lambda x: x[0] * x[1] * x[2], -1),
    "an inflection beside a minimum": (lambda x: x[0] ** 3 + (x[1] - 0.5) ** 2, -1),
    "a flat minimum": (lambda x: x[0] ** 4 + 1, 1),
}


def method_of(how):
    return how.get("method", "central")


def bowls(linked):
    """Σ p x² + (y - target)², with all y equal, and the least value of the second sum."""
    graph = OptiGraph("bowls")
    nodes = graph.add_nodes("n", 12)
    x, y = nodes.add_variable("x", lower=-1, upper=1), nodes.add_variable("y")
    curvature, targets = graph.add_parameter("p", 1.0), np.arange(12) / 3
    nodes.minimize(curvature * x**2 + (y - targets) ** 2)
    graph.link("same y", y[:-1] == y[1:])
    if linked:
        graph.link("same x", x[:-1] == x[1:])
    return graph, curvature, 12 * targets.var()


@pytest.mark.parametrize("how", WHOLE, ids=method_of)
@pytest.mark.parametrize("name", FLAT)
def test_a_flat_start_is_left_if_it_is_no_minimum(name, how):
    objective, optimum = FLAT[name]
    result = optimize(one_node(objective, count=3, lower=-1, upper=1), **how)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("how", WHOLE, ids=method_of)
def test_an_inflection_in_a_row_is_left(how):
    graph = one_node(lambda x: x[1], lambda x: [x[1] >= x[0] ** 3], count=2, lower=-1, upper=1)
    assert optimize(graph, **how).objective == pytest.approx(-1)


def test_a_saddle_is_left_without_second_derivatives():
    graph = one_node(lambda x: (x[1] - 0.5) ** 2 - x[0] ** 2, count=2, lower=-1, upper=1)
    result = optimize(graph, options={"hessian_approximation": "limited-memory"})
    assert result.objective == pytest.approx(-1)


@pytest.mark.parametrize("how", IN_PARTS, ids=method_of)
@pytest.mark.parametrize("linked", [False, True])
def test_new_data_that_turn_the_minimum_into_a_maximum(how, linked):
    graph, curvature, rest = bowls(linked)
    before = optimize(graph, **how)
    assert before.objective == pytest.approx(rest, rel=1e-5)
    curvature.set(-0.01)
    for start in (before, Start(np.zeros(24)), None):
        result = optimize(graph, start=start, **how)
        assert (result.status, result.objective) == ("optimal", pytest.approx(rest - 0.12, 1e-5))


def test_a_minimum_that_the_neighbours_turn_into_a_maximum():
    graph = OptiGraph("turning")
    nodes = graph.add_nodes("n", 12)
    x, y = nodes.add_variable("x", lower=-1, upper=1), nodes.add_variable("y", start=1)
    own, held = np.arange(12) == 0, np.arange(12) == 11
    nodes.minimize(np.where(own, 0.1, 0) * y * x**2 + np.where(held, 10, 0) * (y + 1) ** 2)
    graph.link("same y", y[:-1] == y[1:])
    result = optimize(graph, "schwarz", parts=HALVES)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.10025, abs=1e-5))


@pytest.mark.parametrize("how", WHOLE, ids=method_of)
def test_a_limit_that_cuts_the_test_short_is_no_optimum(how):
    graph = one_node(lambda x: (x[1] - 0.5) ** 2 - x[0] ** 2, count=2, lower=-1, upper=1)
    spent = optimize(graph, **how).details["attempts"][0]["iterations"]
    result = optimize(graph, max_iterations=spent + 1, **how)
    assert result.status == "iteration_limit"
    assert "saddle" in result.message


@pytest.mark.parametrize("how", WHOLE, ids=method_of)
def test_a_start_on_the_optimum_stays_cheap(how):
    graph = read("pglib:case118_ieee")
    cold = optimize(graph, **how)
    again = optimize(graph, start=cold, **how)
    assert len(cold.details["attempts"]) == 1
    assert again.objective == pytest.approx(cold.objective, rel=1e-7)
    assert again.iterations < cold.iterations / 2


@pytest.mark.parametrize("how", WHOLE, ids=method_of)
def test_a_gain_from_relaxed_bounds_is_no_sign_of_a_saddle(how, pytestconfig):
    graph = read(pytestconfig.rootpath / "examples/data/six-bus.m", "dc")
    result = optimize(graph.part(["bus[0]", "bus[1]"]), **how)
    assert result.status == "optimal", result.message
