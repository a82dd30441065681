"""Integers with nonlinear terms."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from workbench import InputError, ModelError, OptiGraph, optimize
from workbench.solve.solvers import scip


def mixed():
    graph = OptiGraph()
    node = graph.add_node("n")
    return graph, node.add_variable("x", 0.1, 5), node.add_variable("k", 0, 5, integer=True)


def test_a_convex_model_from_pyomo():
    m = pyo.ConcreteModel()
    m.flow, m.pumps = pyo.Var(bounds=(0, 9)), pyo.Var(within=pyo.NonNegativeIntegers)
    m.power = pyo.Constraint(expr=m.flow**2 + m.pumps**2 <= 14)
    m.gain = pyo.Objective(expr=m.flow + 3 * m.pumps, sense=pyo.maximize)
    solver = pyo.SolverFactory("workbench")
    results = solver.solve(m, timelimit=60)
    pyo.assert_optimal_termination(results)
    assert (m.pumps.value, m.flow.value) == pytest.approx((3, np.sqrt(5)))
    assert results.problem.upper_bound == pytest.approx(9 + np.sqrt(5), rel=1e-5)
    assert solver.result.solver == "scip"
    assert solver.result.dual("power") == pytest.approx(0.5 / np.sqrt(5), rel=1e-5)


def test_an_optimum_of_zero_is_proven():
    graph, x, k = mixed()
    graph.minimize((x - 1.5) ** 2 + (k - 2) ** 2 + np.cosh(x - k + 0.5) - 1)
    result = optimize(graph, time_limit=60)
    assert (result.status, result.value(k)) == ("optimal", 2)
    assert optimize(graph, start=result, time_limit=60).status == "optimal"


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: np.sin(a * b) + np.cos(a) / b + np.tan(a / 5),
        lambda a, b: np.log10(a) - np.sqrt(b) + 1.5**a - a ** (b / 4),
        lambda a, b: np.tanh(a - b) * np.sinh(a / 3) - np.arcsinh(a - 2) * np.arctanh(b / 6),
        lambda a, b: np.arccosh(a + b) - abs(a - 2 * b) * np.maximum(a, b) + np.minimum(a, b) ** 3,
    ],
)
def test_the_optimum_is_that_of_enumeration(function):
    graph = OptiGraph()
    k = graph.add_node("n").add_variable("k", 1, 4, integer=True, shape=2)
    graph.minimize(function(*k))
    best = min(function(a, b) for a, b in itertools.product(np.arange(1.0, 5), repeat=2))
    result = optimize(graph, solver="scip", time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_no_point_and_no_limit_are_told_apart():
    graph, x, k = mixed()
    graph.minimize(x**2 - k)
    graph.link("gap", ((k - 0.5) ** 2) <= 0.1)
    assert optimize(graph, time_limit=60).status == "infeasible"
    graph.remove("gap")
    k.upper = None
    assert optimize(graph, time_limit=60).status == "unbounded"


def test_what_scip_cannot_take_is_refused(monkeypatch):
    graph, x, k = mixed()
    graph.minimize(np.arctan(x * k))
    with pytest.raises(ModelError, match="arctan, which SCIP lacks"):
        optimize(graph)
    with pytest.raises(InputError, match="no option 'tol'"):
        optimize(graph, options={"tol": 1e-6})
    monkeypatch.setattr(scip, "find_spec", lambda name: None)
    with pytest.raises(ModelError, match=r"workbench\[scip\]"):
        optimize(graph)
