import os
import signal

import numpy as np
import pytest

from tests.solve.benders.models import newsvendor, random_model, reservoir, three_in_a_row
from workbench import InputError, ModelError, OptiGraph, optimize
from workbench.solve.parallel.cluster import dask_client

# Stock 31, the eighth of the twelve demands.
PROFIT = -2 * 31 + 5 * np.minimum(10 + 3 * np.arange(12), 31).mean()


def two_nodes(integer=False, upper=4):
    graph = OptiGraph("pair")
    top, low = graph.add_node("top"), graph.add_node("low")
    x, y = top.add_variable("x", 0, upper), low.add_variable("y", 0, 5, integer=integer)
    return graph, top, low, x, y


@pytest.mark.parametrize(("binary", "optimum"), [(False, 5.5), (True, 5.8)])
@pytest.mark.parametrize("master", [None, ["g0"], ["g1"], ["g2/n"]])
def test_a_chain_of_three_has_its_published_optimum_from_any_master(binary, optimum, master):
    result = optimize(three_in_a_row(binary), "benders", master=master)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert result.details["stages"] == (2 if master in (None, ["g1"]) else 3)


def test_the_master_of_a_family_is_found_and_a_maximum_is_bounded_from_above():
    steps = []
    graph = newsvendor()
    result = optimize(graph, "benders", progress=steps.append)
    assert (result.status, result.objective) == ("optimal", pytest.approx(PROFIT))
    assert (result.details["subproblems"], result.details["master_variables"]) == (12, 1)
    assert np.nanmin(result.history["bound"]) >= PROFIT - 1e-9
    assert np.nanmax(result.history["objective"]) <= PROFIT + 1e-9
    assert len(result.history["bound"]) == result.iterations
    assert steps[-1].figures == pytest.approx({"objective": PROFIT, "bound": PROFIT})
    np.testing.assert_allclose(result.duals, optimize(graph).duals, atol=1e-9)


@pytest.mark.parametrize("parts", [np.arange(24) // 6, np.arange(24) // 12, 3])
def test_a_partition_that_is_no_star_is_made_one(parts):
    graph = reservoir()
    whole, result = optimize(graph), optimize(graph, "benders", parts=parts)
    assert (result.status, result.objective) == ("optimal", pytest.approx(whole.objective))
    cap = graph.constraint("cap")
    assert result.dual(cap) == pytest.approx(whole.dual(cap))


def test_a_model_without_structure_is_refused():
    with pytest.raises(ModelError, match="finds no master"):
        optimize(reservoir(), "benders")
    with pytest.raises(ModelError, match="leaves no subproblem"):
        optimize(reservoir(), "benders", master=["hour"])


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"master": ["shed"]}, "'shed', which is no node"),
        ({"cuts": 0}, "cuts must be"),
        ({"stabilization": 1}, "stabilization must be"),
        ({"options": {"nonsense": 1}}, "no option 'nonsense'"),
    ],
)
def test_bad_options_are_refused(options, text):
    with pytest.raises(InputError, match=text):
        optimize(newsvendor(), "benders", **options)


@pytest.mark.parametrize(
    ("cost", "text"),
    [
        (lambda y, z: np.exp(y), "neither linear nor quadratic in low.y"),
        (lambda y, z: -(y**2), "not convex in low.y"),
        (lambda y, z: y**2 + z**2 + 2.1 * y * z, "not convex"),
    ],
)
def test_costs_whose_cuts_prove_nothing_are_refused(cost, text):
    graph, _, low, x, y = two_nodes()
    graph.link("need", x + y >= 1)
    low.minimize(cost(y, low.add_variable("z", -1, 1)))
    with pytest.raises(ModelError, match=text):
        optimize(graph, "benders", master=["top"])


def test_a_nonlinear_row_is_refused_by_name():
    graph, _, _, x, y = two_nodes()
    graph.link("curve", x * y >= 1)
    with pytest.raises(ModelError, match="curve is nonlinear"):
        optimize(graph, "benders", master=["top"])


def test_an_infeasible_model_names_the_subproblem_and_the_rows():
    graph = newsvendor()
    sold, stock = graph.variable("sold"), graph.variable("stock")
    graph.family("day").add_constraint("promise", sold[7] >= 30)
    graph.family("shop").add_constraint("shelf", stock <= 20)
    result = optimize(graph, "benders")
    assert result.status == "infeasible"
    assert result.details["conflict"] == {
        "the subproblem day[7]": ["day.promise", "in_stock[7]"],
        "the master": ["shop.shelf"],
    }
    assert "in the subproblem day[7], day.promise, in_stock[7]" in result.message


def test_a_gap_that_cuts_cannot_close_is_not_called_optimal():
    # The hull of the cost ⌈2.5 − x⌉ + 0.9 x passes below its least value on x ≤ 2.2.
    graph, top, low, x, y = two_nodes(integer=True)
    top.add_constraint("most", x <= 2.2)
    graph.link("need", x + y >= 2.5)
    top.minimize(0.9 * x)
    low.minimize(y)
    result = optimize(graph, "benders", master=["top"])
    assert result.status == "feasible"
    assert result.details["bound"] < 2.35 <= result.objective + 1e-9
    assert result.value(y) == round(result.value(y))
    assert "binary" in result.message


def test_a_strengthened_cut_raises_the_bound():
    # The relaxation's cut 0.5 + 0.05 x rises until it touches y = 1 at x = 1.
    graph, top, low, x, y = two_nodes(integer=True, upper=1)
    graph.link("need", 2 * y >= 1 + 0.1 * x)
    top.minimize(x)
    low.minimize(y)
    result = optimize(graph, "benders", master=["top"])
    assert (result.status, result.details["bound"]) == ("feasible", pytest.approx(0.95))


def test_an_optimum_far_beyond_any_guess_is_found():
    graph, top, low, x, _ = two_nodes(upper=None)
    excess = low.add_variable("excess", lower=0)
    graph.link("over", excess >= x - 3e11)
    top.minimize(-x)
    low.minimize(1.001 * excess)
    result = optimize(graph, "benders", master=["top"])
    assert (result.status, result.objective) == ("optimal", pytest.approx(-3e11))


def test_limits_return_the_best_point_and_a_start_is_the_first():
    graph = newsvendor()
    early = optimize(graph, "benders", max_iterations=2, cuts=1)
    assert (early.status, early.iterations) == ("iteration_limit", 2)
    assert early.max_violation <= 1e-9
    assert early.objective == pytest.approx(early.history["objective"][-1])
    assert optimize(graph, "benders", time_limit=0).status == "time_limit"
    warm = optimize(graph, "benders", start=optimize(graph))
    assert warm.history["objective"][0] == pytest.approx(PROFIT)


def test_idle_cuts_are_dropped_without_harm():
    result = optimize(newsvendor(), "benders", cuts=1, idle_rounds=1)
    assert result.objective == pytest.approx(PROFIT)
    assert result.details["cuts"]["removed"] > 0


def test_subproblems_go_to_a_pyomo_solver():
    result = optimize(newsvendor(3), "benders", solver="pyomo:highs")
    assert (result.status, result.solver) == ("optimal", "pyomo:highs")
    assert result.objective == pytest.approx(-2 * 13 + 5 * 12)


def test_a_worker_that_is_killed_with_the_best_points_and_its_cuts_changes_nothing():
    graph = random_model(2, "tree")
    alone = optimize(graph, "benders", master=["s0"])
    with dask_client(workers=2) as client:
        victim = min(client.run(os.getpid).values())

        def kill(step):
            if step.iteration == alone.iterations:
                os.kill(victim, signal.SIGKILL)

        result = optimize(graph, "benders", master=["s0"], scheduler=client, progress=kill)
    assert (result.status, result.objective) == ("optimal", pytest.approx(alone.objective))
    assert result.details["rebuilt_subproblems"] >= 1
    assert np.isfinite(result.duals).all()
