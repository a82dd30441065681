"""Solving again after a change of numbers, against solving afresh."""

import gc

import numpy as np
import pytest

from tests.solve.models import knapsack
from workbench import OptiGraph, Start, optimize, read
from workbench.solve import central
from workbench.solve.evaluation import evaluator
from workbench.solve.transforms import presolve


def control():
    graph = OptiGraph("control")
    states, copies = graph.add_nodes("state", 20), graph.add_nodes("copy", 19)
    x, seen = states.add_variable("x", lower=-5), copies.add_variable("seen")
    u = copies.add_variable("u", lower=-2, upper=2)
    names = ("first", "offset", "gain", "weight")
    numbers = {name: graph.add_parameter(name, 1.0) for name in names}
    states.minimize(numbers["weight"] * x**2)
    copies.minimize(u**2 + 0.1 * (seen - u) ** 2)
    states.add_constraint("initial", x[0] == numbers["first"])
    graph.link("copy", seen == x[:-1] + numbers["offset"] - 1)
    graph.link("dynamics", x[1:] == numbers["gain"] * seen + u + np.sin(np.arange(19)))
    return graph, numbers, u


@pytest.mark.parametrize("solver", ["ipopt", "ipm"])
@pytest.mark.parametrize("seed", range(3))
def test_any_change_of_numbers_gives_the_fresh_answer(seed, solver):
    """Among them are changes that make or break a copy, drop an entry or fix a variable."""
    rng = np.random.default_rng(seed)
    graph, numbers, u = control()
    changes = [(rng.choice([*numbers, "bound"]), rng.choice([0, 0.5, 1])) for _ in range(10)]

    def apply(name, value):
        if name == "bound":
            u.set_bounds(-2 * value, 2 * value, at=3)
        else:
            numbers[name].set(value)

    results = [optimize(graph, solver=solver)]
    for change in changes:
        apply(*change)
        results.append(optimize(graph, solver=solver, start=results[-1]))
    graph, numbers, u = control()
    for change, again in zip(changes, results[1:], strict=True):
        apply(*change)
        fresh = optimize(graph)
        assert again.status == fresh.status == "optimal"
        np.testing.assert_allclose(again.primal, fresh.primal, atol=1e-4)
        np.testing.assert_allclose(again.duals, fresh.duals, atol=1e-4)


def test_the_presolve_and_the_derivatives_patterns_are_made_once(monkeypatch):
    graph, numbers, _ = control()
    numbers["first"].set(1.5)
    result = optimize(graph)
    monkeypatch.delattr(presolve._Round, "_find_trees")
    monkeypatch.delattr(evaluator._Pattern, "__init__")
    numbers["first"].set(1.7)
    assert optimize(graph, start=result).status == "optimal"


def test_the_kept_solver_goes_with_its_model():
    result = optimize(control()[0])
    assert len(central._latest) == 1
    del result
    gc.collect()
    assert not central._latest


@pytest.mark.parametrize("is_kept", [True, False])
def test_a_linear_program_starts_from_the_last_basis(is_kept):
    graph = read("pglib:case300_ieee", "dc")
    cold = optimize(graph)
    if not is_kept:
        optimize(knapsack(5, 1)[0])
    warm = optimize(graph, start=Start(cold.primal, cold.duals, cold.bound_duals))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-9)
    assert warm.iterations < 10 < cold.iterations
    graph.parameter("pd").set(0.97 * np.asarray(graph.parameter("pd").value))
    moved = optimize(graph, start=warm)
    assert moved.objective == pytest.approx(optimize(graph).objective, rel=1e-9)


def test_an_objective_target_gives_the_incumbent():
    graph, values, weights, capacities = knapsack(60, 5)
    result = optimize(graph, options={"objective_target": -0.3 * values.sum()})
    assert result.status == "feasible"
    assert (weights @ result.primal <= capacities).all()
    assert result.objective == pytest.approx(values @ result.primal)
