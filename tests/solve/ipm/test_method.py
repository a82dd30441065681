"""Our interior point as a solver of its own."""

from dataclasses import replace

import numpy as np
import pytest

from tests.solve.models import one_node
from tests.solve.schur.models import tangle
from workbench import OptiGraph, optimize, read
from workbench.solve.evaluation import evaluator
from workbench.solve.evaluation.compiled import CompiledEvaluator
from workbench.solve.linalg import ldl
from workbench.solve.parallel.machine import thread_count
from workbench.solve.solution import Settings, Symptom
from workbench.solve.solvers.base import Care, Warmth
from workbench.solve.solvers.ipm.options import Options
from workbench.solve.solvers.ipm.regularisation import InertiaCorrection, Trial
from workbench.solve.solvers.ipm.solver import Ipm


def cold(solver):
    return solver.run(Settings(), None, Warmth.COLD, Care.FAST)


def test_threads_change_no_digit_of_the_published_optimum():
    graph = read("pglib:case1354_pegase")
    one, three = (optimize(graph, solver="ipm", options={"threads": n}) for n in (1, 3))
    assert (one.status, one.solver) == ("optimal", "ipm")
    assert one.objective == pytest.approx(1.2588e6, abs=50)
    assert 0 < one.seconds["derivatives"] + one.seconds["solver"] < one.seconds["solve"]
    np.testing.assert_array_equal(one.primal, three.primal)


@pytest.mark.parametrize(
    "options",
    [{"mu_strategy": "monotone"}, {"eliminate": False}, {"mumps_pivtol": 0.1}, {"mu_init": 1e-3}],
)
def test_options_change_the_way_and_not_the_optimum(options):
    result = optimize(read("pglib:case118_ieee"), solver="ipm", options=options)
    assert (result.status, result.solver) == ("optimal", "ipm")
    assert result.objective == pytest.approx(97213.607, rel=1e-7)


def test_omp_num_threads_is_honoured(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert thread_count() == 3


def test_new_numbers_reuse_the_patterns_and_the_analysis(monkeypatch):
    problem = tangle(0).columns().problem
    scaled = problem.constraints.scaled(np.full(problem.row_count, 1.01))
    changed = replace(problem, upper=problem.upper - 1, constraints=scaled)
    expected, solver = cold(Ipm(changed, "ipm")), Ipm(problem, "ipm")
    assert abs(cold(solver).primal - expected.primal).max() > 1e-3
    monkeypatch.delattr(ldl, "analyse")
    monkeypatch.delattr(evaluator, "_Pattern")
    solver.update(changed)
    np.testing.assert_allclose(cold(solver).primal, expected.primal, atol=1e-7)


@pytest.mark.parametrize(("curvature", "doubted"), [(0, False), (-1, True)])
def test_the_inertia_at_the_end_tells_a_flat_minimum_from_a_saddle(curvature, doubted):
    graph = one_node(lambda x: (x[0] - 1) ** 2 + curvature * x[1] ** 2, count=2, start=0)
    solution = cold(Ipm(graph.columns().problem, "ipm"))
    assert solution.converged
    assert (Symptom.REGULARIZED in solution.symptoms) == doubted


def test_inertia_correction_takes_the_steps_of_algorithm_ic():
    correction, tried = InertiaCorrection(Options()), []

    def steps(needed, singular=False):
        def attempt(primal, dual):
            tried.append((primal, dual))
            if singular and not dual:
                return Trial.SINGULAR
            return Trial.CORRECT if primal >= needed else Trial.INDEFINITE

        tried.clear()
        return correction.find(attempt, barrier=1e-4), np.array(tried)

    np.testing.assert_allclose(steps(0, singular=True)[1], [[0, 0], [0, 1e-9]])
    np.testing.assert_allclose(steps(0.5)[1][:, 0], [0, 1e-4, 1e-2, 1])
    np.testing.assert_allclose(steps(2)[1][:, 0], [0, 1 / 3, 8 / 3])
    np.testing.assert_allclose(steps(0)[1][:, 0], [8 / 9])
    assert not steps(np.inf)[0]


@pytest.mark.parametrize("size", [1e-3, 3, 1e4, 1e9])
def test_compiled_functions_and_derivatives_are_numpys(size):
    rng, graph = np.random.default_rng(0), OptiGraph("functions")
    nodes = graph.add_nodes("node", 300)
    x, y = nodes.add_variable("x"), nodes.add_variable("y")
    weights = rng.normal(size=300) * (rng.random(300) < 0.9)
    bodies = [np.sin(x), np.cos(x) * y, x / y, np.sqrt(x), np.log(y) * x, np.exp(-(x**2) / size**2)]
    for number, body in enumerate([*bodies, x**1.5 * y, np.tanh(x), x * x[::-1] * x]):
        graph.link(f"row{number}", weights * body <= 1)
    problem = graph.columns().problem
    point, duals = size * rng.uniform(-1, 1, 600), rng.normal(size=problem.row_count)
    plain, compiled = (
        (e.constraints(point), e.jacobian(point), e.hessian(point, duals, 1.0))
        for e in (evaluator.Evaluator(problem), CompiledEvaluator(problem))
    )
    for expected, found in zip(plain, compiled, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-11)
