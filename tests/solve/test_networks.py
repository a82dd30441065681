"""The paths that only models of some size take."""

from dataclasses import replace

import numpy as np
import pytest

from workbench import OptiGraph, read
from workbench.solve import optimize
from workbench.solve.solution import Start
from workbench.solve.solvers.base import solver_named
from workbench.solve.verification import Tolerances, optimality_error

pytestmark = pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")


def test_the_basis_of_states_agrees_with_the_interior_point_method():
    graph = read("pglib:case1354_pegase", "dc")
    quick, plain = optimize(graph), optimize(graph, options={"solver": "ipm"})
    assert (quick.details.get("basis"), plain.details.get("basis")) == ("crash", None)
    assert quick.max_violation < 1e-10
    assert quick.objective == pytest.approx(plain.objective, rel=1e-9)
    np.testing.assert_allclose(quick.dual("balance"), plain.dual("balance"), rtol=1e-6)


def test_duals_are_exact_beside_huge_susceptances():
    result = optimize(read("pglib:case2736sp_k", "dc"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.2760e6, abs=50))
    assert result.details["optimality_error"] < 1e-9


@pytest.mark.parametrize("case", ["case2853_sdet__sad", "case500_goc__sad"])
def test_cases_that_pglib_lists_as_infeasible(case):
    assert optimize(read(f"pglib:{case}", "dc")).status == "infeasible"


def test_a_warm_start_on_new_loads_gives_the_cold_answer():
    earlier = optimize(read("pglib:case300_ieee", "ac"))
    graph = read("pglib:case300_ieee", "ac", load_scale=0.98)
    warm, cold = optimize(graph, start=earlier), optimize(graph)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-7)
    np.testing.assert_allclose(warm.dual("balance"), cold.dual("balance"), rtol=1e-3, atol=0.1)
    whole = Start(warm.primal, warm.duals, warm.bound_duals)
    assert optimality_error(graph.columns().problem, whole, Tolerances()) < 1e-6


def test_a_far_limit_that_comes_to_bind_is_put_back():
    graph = OptiGraph("squares")
    nodes = graph.add_nodes("n", 1500)
    x, spare = nodes.add_variable("x", start=1), nodes.add_variable("spare")
    square = nodes.add_variable("square", lower=-4, upper=4)
    target = nodes.add_parameter("target", np.full(1500, 0.5))
    nodes.add_constraint("definition", square == x**2)
    nodes.add_constraint("use", square + spare == 9)
    nodes.add_constraint("cap", (x**3).between(-27, 27))
    nodes.minimize((x - target) ** 2 + 1e-3 * spare)
    earlier = optimize(graph)
    target.set(5, at=7)
    warm = optimize(graph, start=earlier)
    assert [attempt["status"] for attempt in warm.details["attempts"]] == ["optimal"] * 2
    assert warm.value(x)[7] == pytest.approx(2)
    # With x = √limit, the objective changes by (x - 5) / x - 1e-3 for each unit of the limit.
    assert warm.bound_dual(square)[7] == pytest.approx(-1.501, rel=1e-5)


@pytest.mark.parametrize(
    ("asked", "crawler", "other"), [(None, "ipopt", "ipm"), ("ipm", "ipm", "ipopt")]
)
def test_each_interior_point_takes_over_where_the_other_crawls(asked, crawler, other, monkeypatch):
    kind = solver_named(crawler)
    run = kind.run

    def crawl(self, settings, *rest):
        return run(self, replace(settings, max_iterations=2), *rest)

    monkeypatch.setattr(kind, "run", crawl)
    result = optimize(read("pglib:case300_ieee"), solver=asked)
    assert (result.status, result.solver) == ("optimal", other)
    assert result.objective == pytest.approx(5.6522e5, rel=1e-4)
    first = result.details["attempts"][0]
    assert (first["solver"], first["status"]) == (crawler, "iteration_limit")
