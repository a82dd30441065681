"""Seeded families that tempt every method into a wrong "optimal"."""

import time

import numpy as np
import pytest

from tests.solve.models import one_node
from workbench import OptiGraph, optimize

METHODS = {
    "ipopt": {},
    "ipm": {"solver": "ipm"},
    "schur": {"method": "schur", "workers": 1},
    "schwarz": {"method": "schwarz", "max_iterations": 40},
}


def chain(count, **variable):
    graph = OptiGraph("chain")
    nodes = graph.add_nodes("n", count)
    return graph, nodes, nodes.add_variable("x", **variable)


def unbounded(rng):
    """Lowering every x together leaves the waves alone."""
    count = int(rng.integers(20, 120))
    graph, nodes, x = chain(count, start=np.linspace(0, 1, count))
    step = nodes.add_variable("step")
    graph.link("step", step[1:] == x[1:] - x[:-1])
    wave = rng.uniform(0.3, 1) * np.cos(rng.integers(2, 4) * step)
    nodes.minimize(10 ** rng.uniform(-3, 0) * x + wave)
    return graph, x, None


def badly_scaled(rng):
    """All x must agree, so they meet at the weighted mean of their targets."""
    graph, nodes, x = chain(12)
    weights = 10 ** (rng.uniform(-8, 6) + rng.uniform(0, 3, 12))
    targets = rng.uniform(1, 2, 12)
    nodes.minimize(weights * (x - targets) ** 2)
    graph.link("same", 10 ** rng.uniform(-8, 6, 11) * (x[1:] - x[:-1]) == 0)
    return graph, x, np.full(12, np.average(targets, weights=weights))


def far_from_the_start(rng):
    graph, nodes, x = chain(12)
    centre = 10 ** rng.uniform(3, 7)
    nodes.minimize((x - centre) ** int(rng.choice([2, 4])))
    graph.link("near", (x[1:] - x[:-1]).between(-1, 1))
    return graph, x, np.full(12, centre)


def finely_discretised(rng):
    """T'' = -8 peak with cold ends, whose differences are exact for the parabola."""
    count, peak = int(rng.integers(2000, 4000)), rng.uniform(0.2, 2)
    graph, _, x = chain(count + 1)
    x.fix(0, at=[0, -1])
    graph.link("heat", x[:-2] - 2 * x[1:-1] + x[2:] == -8 * peak / count**2)
    s = np.linspace(0, 1, count + 1)
    return graph, x, 4 * peak * s * (1 - s)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "family", [unbounded, badly_scaled, far_from_the_start, finely_discretised]
)
def test_no_wrong_answer_is_called_optimal(family, method):
    solved = 0
    for seed in range(3):
        graph, x, answer = family(np.random.default_rng(seed))
        count = x.shape[0]
        how = METHODS[method] | (
            {"parts": np.arange(count) * 2 // count} if "sch" in method else {}
        )
        result = optimize(
            graph, **{"max_iterations": 300} | how, time_limit=1 if answer is None else 60
        )
        if result.status == "optimal":
            assert answer is not None, result
            np.testing.assert_allclose(result.value(x), answer, atol=1e-3 * answer.max())
            solved += 1
    assert solved or family is unbounded


@pytest.mark.parametrize("how", [{}, {"method": "schur", "parts": 1}])
def test_a_slope_under_waves_is_unbounded(how):
    start = np.linspace(0, 1, 80)
    graph = one_node(lambda x: x.sum() + np.cos(2 * (x[1:] - x[0])).sum(), count=80, start=start)
    assert optimize(graph, **how).status == "unbounded"


@pytest.mark.parametrize("how", [{}, {"method": "schur", "parts": 1}])
def test_a_flat_bottom_far_away_is_found(how):
    result = optimize(one_node(lambda x: (x[0] - 20_000) ** 4), **how)
    assert result.status == "optimal", result.message
    assert result.primal == pytest.approx([20_000], abs=0.02)


@pytest.mark.parametrize("solver", ["ipopt", "ipm"])
def test_the_history_of_a_tiny_objective_is_in_its_own_units(solver):
    result = optimize(one_node(lambda x: 1e-7 * (x[0] ** 4 + 3), start=2), solver=solver)
    assert result.history["objective"][[0, -1]] == pytest.approx([19e-7, 3e-7], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_tiny_objective_of_tiny_variables_is_accurate_in_its_own_size(method):
    """Each x would like to be under its lower bound, so the optimum is the sum of the weights."""
    graph, nodes, x = chain(12, lower=1e-4, upper=3e-4)
    weights = np.geomspace(1e-7, 1e-5, 12)
    nodes.minimize(weights * (1e4 * x) ** 2)
    graph.link("near", x[1:] - x[:-1] <= 1e-4)
    parts = {"parts": np.arange(12) // 6} if "sch" in method else {}
    result = optimize(graph, options={"bound_relax_factor": 0}, **METHODS[method], **parts)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(weights.sum(), rel=1e-5)


def chain_of_equations(seed, integer):
    """Random equations in three neighbours, which hold at a point with many bounds that bind."""
    rng, count = np.random.default_rng(seed), 2500
    point = rng.normal(size=count)
    lower = np.where(rng.random(count) < 0.2, point, point - 1 - rng.random(count))
    graph, nodes, x = chain(count, lower=lower, upper=point + 2)
    at = np.flatnonzero(rng.random(count - 2) < 0.7)
    slopes, steps = rng.normal(size=(3, len(at))), x - point
    graph.link("chain", sum(slopes[j] * steps[at + j] for j in range(3)) == 0)
    nodes.minimize(steps)
    if integer:
        owner = graph.add_node("owner")
        graph.link("cap", x[:20] <= owner.add_variable("cap", 0, 50, integer=True))
    return graph


@pytest.mark.parametrize(("seed", "integer"), [(140, False), (4, True), (123, True)])
def test_the_rounding_in_highs_presolve_proves_no_infeasibility(seed, integer):
    result = optimize(chain_of_equations(seed, integer))
    assert result.status == "optimal" and result.objective < 0, result.message


def digits(code):
    """Each digit is -1, 0 or 1, and with the weights 1, 3 and 9 they can spell -13 to 13."""

    def rows(x):
        return [(x**3 - x) / 500 == 0, x @ np.array([1.0, 3, 9]) == code]

    return one_node(lambda x: (x**2).sum(), rows, count=3, lower=-4, upper=4, start=[1, 1, 0])


def test_a_local_finding_of_infeasibility_is_tried_again_and_says_that_it_is_local():
    assert optimize(digits(7)).primal == pytest.approx([1, -1, 1], abs=1e-3)
    result = optimize(digits(15))
    assert (result.status, result.details["infeasibility"]) == ("infeasible", "local")
    assert "local" in result.message and "other start values" in result.message
    proven = optimize(digits(60))
    assert (proven.status, proven.details["infeasibility"]) == ("infeasible", "proven")


def test_schwarz_ends_within_a_subproblems_iteration_of_its_time_limit(monkeypatch):
    """The clock is ours, and every evaluation of the Hessian takes it a second."""
    from workbench.solve.evaluation.evaluator import Evaluator

    now, hessian = [0.0], Evaluator.hessian

    def slow(*arguments):
        now[0] += 1
        return hessian(*arguments)

    monkeypatch.setattr(Evaluator, "hessian", slow)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    graph, _, _ = far_from_the_start(np.random.default_rng(0))
    result = optimize(graph, "schwarz", parts=np.arange(12) // 3, overlap=1, time_limit=3)
    assert (result.status, now[0]) == ("time_limit", pytest.approx(3, abs=1))
    assert np.isfinite(result.primal).all() and result.primal.any()
