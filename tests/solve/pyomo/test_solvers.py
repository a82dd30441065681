import shutil
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.solve.problems import solve_problem
from tests.solve.pyomo import models
from workbench import InputError, OptiGraph, SetupError, WorkbenchWarning, optimize, read
from workbench.solve import PersistentSolver
from workbench.solve.pyomo import WorkbenchSolver, from_pyomo
from workbench.solve.solution import Settings


def installed(name, program):
    reason = f"{program} is not on the PATH"
    return pytest.param(name, marks=pytest.mark.skipif(not shutil.which(program), reason=reason))


LINEAR_SOLVERS = [
    *("highs", "appsi_highs", "workbench"),
    *(installed("glpk", "glpsol"), installed("cbc", "cbc"), installed("ipopt", "ipopt")),
]
INTEGER_SOLVERS = LINEAR_SOLVERS[:-1]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("name", LINEAR_SOLVERS)
def test_duals_have_one_sign_on_every_solver(name, sense):
    graph = from_pyomo(models.plants(sense))
    ours, theirs = optimize(graph), optimize(graph, solver=f"pyomo:{name}")
    assert (theirs.status, theirs.solver) == ("optimal", f"pyomo:{name}")
    assert theirs.objective == pytest.approx(ours.objective)
    assert theirs.duals == pytest.approx(ours.duals, abs=1e-5)
    assert theirs.bound_duals == pytest.approx(ours.bound_duals, abs=1e-5)
    graph.constraint("gap").set_bounds(lower=-0.199)
    slope = (optimize(graph).objective - ours.objective) / 0.001
    assert abs(slope) > 0.1
    assert theirs.dual("gap") == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize("name", INTEGER_SOLVERS)
def test_integers(name):
    graph = from_pyomo(models.knapsack())
    result = optimize(graph, solver=f"pyomo:{name}", time_limit=100)
    assert result.objective == pytest.approx(optimize(graph).objective)


def test_a_nonlinear_model_goes_only_to_a_solver_that_takes_it():
    graph = from_pyomo(models.hock_schittkowski_71())
    result = optimize(graph, solver="pyomo:workbench")
    assert result.dual("product") == pytest.approx(0.5522937)
    with pytest.raises(InputError, match="pyomo:highs cannot take this model"):
        optimize(graph, solver="pyomo:highs")


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
@pytest.mark.parametrize("name", INTEGER_SOLVERS)
def test_models_without_an_optimum(name, status, integer):
    graph = OptiGraph()
    node = graph.add_node("n")
    x = node.add_variable("x", lower=0, shape=3, integer=integer)
    node.add_constraint("more", x[0] + 2 * x[1] >= 4)
    node.add_constraint("less", 3 * x[0] + 4 * x[1] <= (1 if status == "infeasible" else 40))
    node.add_constraint("far", x[2] - 2 * x[0] >= 1)
    node.maximize(x.sum())
    result = optimize(graph, solver=f"pyomo:{name}")
    # GLPK gives no reason where the relaxation of an integer model is unbounded.
    is_silent = (name, status, integer) == ("glpk", "unbounded", True)
    assert result.status == ("failed" if is_silent else status)
    assert np.isnan(result.objective)


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "workbench"])
@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_iterations": 1}, "iteration_limit"), ({"time_limit": 0}, "time_limit")],
)
def test_limits_reach_the_solver(name, limit, status):
    assert (
        optimize(read("pglib:case118_ieee", "dc"), solver=f"pyomo:{name}", **limit).status == status
    )


@pytest.mark.parametrize("name", ["highs", "workbench"])
def test_one_model_is_solved_again_with_other_bounds(name):
    graph = OptiGraph()
    node = graph.add_node("n")
    x = node.add_variable("x", lower=-9, upper=9, shape=3)
    weight, target = node.add_variable("weight"), node.add_variable("target")
    node.add_constraint("sum", x.sum() == target)
    node.add_constraint("pair", x[0] + target <= 6)
    node.minimize(weight * (x[0] - 2 * target) ** 2 + (x**2).sum())
    problem = graph.columns().problem
    solver = PersistentSolver(Settings(f"pyomo:{name}"))
    for held, first in [([1, 2], 9), ([5, 4], 9), ([0, -1], -9), ([3, 1], 0.25), ([3, 20], -9)]:
        lower, upper = np.array([-9.0, -9, -9, *held]), np.array([first, 9.0, 9, *held])
        expected = solve_problem(replace(problem, lower=lower, upper=upper))
        found = solver.solve(replace(problem, lower=lower, upper=upper))
        assert found.termination == expected.termination
        if expected.converged:
            assert found.primal == pytest.approx(expected.primal, abs=1e-4)
            assert found.duals == pytest.approx(expected.duals, abs=1e-4)


@pytest.mark.parametrize("factor", [-1.0, 3.0])
def test_duals_of_the_other_sign_are_turned_and_wrong_ones_left_out(factor):
    class Skewed(WorkbenchSolver):
        def solve(self, model, **settings):
            results = super().solve(model, **settings)
            for entry in results.solution(0).constraint.values():
                entry["Dual"] *= factor
            return results

    graph = from_pyomo(models.hock_schittkowski_71())
    pyo.SolverFactory.register("skewed")(Skewed)
    try:
        with pytest.warns(WorkbenchWarning, match="time_limit cannot be passed"):
            result = optimize(graph, solver="pyomo:skewed", time_limit=100)
    finally:
        pyo.SolverFactory.unregister("skewed")
    if factor == -1:
        assert result.dual("product") == pytest.approx(0.5522937)
    else:
        assert np.isnan(result.duals).all() and "left out" in result.message


def test_a_solver_that_cannot_give_duals_still_gives_its_point():
    class WithoutDuals(WorkbenchSolver):
        def solve(self, model, **settings):
            if hasattr(model, "dual"):
                raise NotImplementedError("get_duals")
            return super().solve(model, **settings)

    pyo.SolverFactory.register("plain")(WithoutDuals)
    try:
        result = optimize(from_pyomo(models.hock_schittkowski_71()), solver="pyomo:plain")
    finally:
        pyo.SolverFactory.unregister("plain")
    assert result.objective == pytest.approx(17.0140173)
    assert np.isnan(result.duals).all()
    assert (result.status, result.details["optimality"]) == ("optimal", "solver")
    assert "pyomo:plain's word" in result.message


def test_solvers_that_are_not_there(capfd):
    graph = from_pyomo(models.knapsack())
    with pytest.raises(InputError, match="no solver 'no_such_solver'"):
        optimize(graph, solver="pyomo:no_such_solver")
    if not shutil.which("baron"):
        with pytest.raises(SetupError, match="not installed"):
            optimize(graph, solver="pyomo:baron")
    assert capfd.readouterr() == ("", "")


def packing(items, rows, offset=0.0):
    """A knapsack with several rows, and its optimum by trying every choice."""
    rng = np.random.default_rng(0)
    weights = rng.integers(10, 99, (rows, items))
    room, gains = weights.sum(axis=1) // 2, weights.mean(axis=0) + rng.integers(0, 9, items)
    graph = OptiGraph()
    node = graph.add_node("n")
    x = node.add_variable("x", 0, 1, shape=items, integer=True)
    node.add_constraint("room", weights @ x <= room)
    node.maximize(gains @ x + offset)
    choices = np.arange(2**items)[:, None] >> np.arange(items) & 1
    return graph, offset + (choices[(choices @ weights.T <= room).all(axis=1)] @ gains).max()


@pytest.mark.parametrize("name", INTEGER_SOLVERS)
def test_an_integer_optimum_is_as_close_as_with_our_own_solver(name):
    graph, best = packing(16, 4, offset=5e5)
    assert optimize(graph, solver=f"pyomo:{name}").objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", [installed("cbc", "cbc")])
def test_an_iteration_limit_does_not_cut_branches_off(name):
    graph, best = packing(16, 4)
    with pytest.warns(WorkbenchWarning, match="max_iterations cannot be passed"):
        result = optimize(graph, solver=f"pyomo:{name}", max_iterations=6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_an_optimum_that_the_solver_doubts_is_none():
    class Doubting(WorkbenchSolver):
        def solve(self, model, **settings):
            results = super().solve(model, **settings)
            results.solver.status = pyo.SolverStatus.warning
            return results

    pyo.SolverFactory.register("doubting")(Doubting)
    try:
        result = optimize(from_pyomo(models.knapsack()), solver="pyomo:doubting")
    finally:
        pyo.SolverFactory.unregister("doubting")
    assert result.status == "failed"
    assert "the status warning" in result.message
