"""Running sums, products, norms, erf, and the functions with kinks."""

import itertools

import numpy as np
import pytest
from scipy import special

from workbench import ModelError, OptiGraph, optimize, piecewise

NUMBERS = np.array([[0.5, -1.5, 2.0], [3.0, 0.25, -1.0]])


def nodes(count, lower=None, upper=None):
    graph = OptiGraph()
    return graph, graph.add_nodes("n", count).add_variable("x", lower, upper)


@pytest.mark.parametrize(
    "function",
    [
        np.cumsum,
        lambda a: a.cumsum(axis=1),
        lambda a: np.prod(a, axis=1) + a.prod() + a[:0].prod(),
        lambda a: np.linalg.norm(a) + np.linalg.norm(a, 1, axis=0),
        lambda a: np.linalg.norm(a[0], np.inf) + np.linalg.norm(a[1], 3),
        special.erf,
        special.ndtr,
        lambda a: np.max(a, axis=0) - a.min() + np.minimum(1, a) + np.clip(a, 0, 1),
    ],
)
def test_values_agree_with_numpy(function):
    graph, x = nodes((2, 3), NUMBERS, NUMBERS)
    assert optimize(graph).value(function(x)) == pytest.approx(function(NUMBERS))


def test_erf_is_differentiated():
    graph, x = nodes((), 0.1, 3)
    graph.maximize(special.erf(x) - 2 / np.sqrt(np.pi) / np.e * x)
    assert optimize(graph).value(x) == pytest.approx(1, abs=1e-6)


def test_convex_kinks_keep_a_model_linear_and_its_shapes():
    graph, x = nodes(3)
    graph.minimize(abs(x - [1, 5, 2]).sum() + x.max() / 2)
    near = graph.link("near", abs(x[1] - x[0]) <= 1)
    result = optimize(graph)
    assert (result.status, result.solver) == ("optimal", "highs")
    assert (result.objective, result.dual(near)) == pytest.approx((4, -0.5))
    assert result.columns is graph.columns()
    assert (len(result.primal), len(result.duals)) == (5, 3)  # x.max() spans nodes: two copies
    assert optimize(graph, start=result, options={"tol": 1e-9}).objective == pytest.approx(4, 1e-6)


@pytest.mark.parametrize("method", ["schur", "schwarz"])
def test_a_decomposition_takes_convex_kinks(method):
    graph, x = nodes(6)
    graph.minimize(((x - np.arange(6)) ** 2 + abs(x - 2) + np.maximum(x - 4, 0) ** 2).sum())
    graph.link("ramp", abs(np.diff(x)) <= 0.5)
    result = optimize(graph, method, parts=2, time_limit=30)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimize(graph).objective, rel=1e-5)


def test_a_parameter_decides_what_is_convex():
    graph, x = nodes(())
    weight = graph.add_parameter("weight", 1)
    graph.minimize(weight * np.maximum(x, -2 * x))
    assert optimize(graph).objective == 0
    weight.set(-1)
    with pytest.raises(ModelError, match="not convex"):
        optimize(graph)
    x.set_bounds(-3, 5)
    assert optimize(graph).objective == pytest.approx(-6)


def test_an_abs_that_is_not_convex_is_not_relaxed():
    graph, x = nodes(())
    x.set_start(1)
    graph.link("away", abs(x) >= 2)
    graph.minimize(x**2)
    assert optimize(graph).value(x) == pytest.approx(2)


def test_piecewise_curves_of_any_shape():
    graph, x = nodes(2, 0, 3)
    points, values = [0, 1, 2, 3], np.array([[0, 4, 5, 9], [0, 3, 7, 7.5]])
    graph.minimize(piecewise(x, points, values).sum())
    graph.link("need", x.sum() == 3.5)
    grid = np.linspace(0.5, 3, 11)
    best = (np.interp(grid, points, values[0]) + np.interp(3.5 - grid, points, values[1])).min()
    assert optimize(graph).objective == pytest.approx(best)
    with pytest.raises(ModelError, match="must rise"):
        piecewise(x, [0, 1, 1], [0, 1, 2])


@pytest.mark.parametrize("seed", range(12))
def test_nested_kinks_give_the_optimum_of_enumeration(seed):
    def function(x, salt):
        rng = np.random.default_rng([seed, salt])

        def draw(depth):
            if not depth:
                return x[rng.integers(2)] * rng.uniform(-2, 2) + rng.uniform(-2, 2)
            combine = [np.maximum, np.minimum, np.subtract][rng.integers(3)]
            return combine(draw(depth - 1), draw(depth - 1)) * rng.uniform(-2, 2)

        return draw(3)

    graph, x = nodes(2, -3, 3)
    x.set_integer()
    points = np.array(list(itertools.product(range(-3, 4), repeat=2))).T
    limit = np.median(function(points, 1)) + 1e-3
    graph.link("limit", function(x, 1) <= limit)
    graph.maximize(function(x, 0))
    best = function(points, 0)[function(points, 1) <= limit].max()
    result = optimize(graph)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4, abs=1e-6))
