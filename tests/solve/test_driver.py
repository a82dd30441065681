import itertools
import os
import signal

import numpy as np
import pytest

from tests.solve.models import hock_schittkowski_71, knapsack, one_node
from workbench.model.errors import InputError, ModelError
from workbench.model.graph import OptiGraph
from workbench.solve import Start, optimize


@pytest.mark.parametrize("solver", [None, "cyipopt"])
def test_a_published_optimum(solver, capfd):
    result = optimize(hock_schittkowski_71(), solver=solver)
    assert (result.status, result.solver) == ("optimal", solver or "ipopt")
    assert result.objective == pytest.approx(17.0140173, rel=1e-7)
    np.testing.assert_allclose(result.primal, [1, 4.7429994, 3.8211503, 1.3794082], atol=1e-6)
    assert len(result.history["objective"]) == result.iterations + 1
    assert result.history["objective"][-1] == pytest.approx(result.objective)
    assert {"presolve", "solver", "derivatives", "check", "solve"} <= set(result.seconds)
    assert capfd.readouterr() == ("", "")


def market(sign, *, demand=4.0, cap=1.5, floor=0.5, offset=0.0):
    """Three sellers, the cheapest capped by a bound and the dearest held up by a row."""
    graph = OptiGraph("market")
    sellers, meter = graph.add_nodes("seller", 3), graph.add_node("meter")
    sold = sellers.add_variable("sold", lower=0, upper=[cap, 9, 9])
    seen = meter.add_variable("seen")
    (sellers.minimize if sign > 0 else sellers.maximize)(sign * np.array([1, 2, 5]) * sold)
    sellers.add_constraint("floor", sold[2] >= floor)
    graph.link("copy", seen - sold[1] == offset)
    graph.link("demand", sold[0] + seen + sold[2] == demand)
    return graph


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("solver", ["highs", "ipopt", "cyipopt"])
def test_a_dual_is_the_change_of_the_objective_for_a_rise_of_the_right_side(solver, sign):
    result = optimize(market(sign), solver=solver)

    def change(**data):
        return (optimize(market(sign, **data)).objective - result.objective) / 0.25

    assert result.dual("demand") == pytest.approx(change(demand=4.25), abs=1e-5)
    assert result.dual("floor") == pytest.approx(change(floor=0.75), abs=1e-5)
    assert result.dual("copy") == pytest.approx(change(offset=0.25), abs=1e-5)
    assert result.bound_duals[0] == pytest.approx(change(cap=1.75), abs=1e-5)


def test_a_knapsack_agrees_with_trying_everything():
    graph, values, weights, capacities = knapsack(12, 2)
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    best = (choices @ values)[(choices @ weights.T <= capacities).all(axis=1)].max()
    result = optimize(graph)
    assert (result.status, result.solver) == ("optimal", "highs")
    assert result.objective == pytest.approx(best)
    assert set(result.primal) == {0, 1}
    assert result.details["bound"] == pytest.approx(best, rel=1e-5)


def test_a_part_is_solved_without_the_links_that_leave_it():
    graph = market(1)
    result = optimize(graph.part(["seller[0]", "seller[2]"]))
    assert result.objective == pytest.approx(2.5)
    np.testing.assert_array_equal(result.value("sold"), [0, np.nan, 0.5])


def test_integers_with_nonlinear_terms_are_refused_by_ipopt_unless_fixed():
    graph = one_node(lambda x: ((x - 0.4) ** 2).sum(), count=2, integer=[True, False])
    with pytest.raises(ModelError, match="integer variables and nonlinear"):
        optimize(graph, solver="ipopt")
    graph.variable("x").fix(1, at=0)
    assert optimize(graph).objective == pytest.approx(0.36)


@pytest.mark.parametrize(
    ("graph", "arguments", "complaint"),
    [
        (market(1), {"method": "guess"}, "no method 'guess'"),
        (market(1), {"solver": "gurobi"}, "no solver 'gurobi'"),
        (market(1), {"overlap": 2}, "central does not take overlap"),
        (market(1), {"tolerance": -1}, "tolerance must be"),
        (market(1), {"time_limit": float("nan")}, "time_limit must be"),
        (market(1), {"max_iterations": 2.5}, "max_iterations must be"),
        (market(1), {"start": Start(np.zeros(7))}, "has 7 variables, but the model has 4"),
        (market(1), {"options": {"mu_init": 1}}, "HiGHS.*no option 'mu_init'"),
        (market(1), {"options": {"presolve": "maybe"}}, "presolve cannot be 'maybe'"),
        (market(1), {"options": {"time_limit": "soon"}}, "time_limit cannot be 'soon'"),
        (knapsack()[0], {"solver": "ipopt"}, "would ignore the integer"),
        (hock_schittkowski_71(), {"solver": "highs"}, "linear models only"),
        (hock_schittkowski_71(), {"options": {"tolerence": 1}}, "no option 'tolerence'"),
        (hock_schittkowski_71(), {"options": {"mu_strategy": "fast"}}, "(?s)'fast'.*adaptive"),
        (hock_schittkowski_71(), {"options": {"max_iter": 1.5}}, "max_iter cannot be"),
        (hock_schittkowski_71(), {"options": {"linear_solver": "ma27"}}, "ma27"),
    ],
)
def test_bad_arguments_are_refused_without_noise(graph, arguments, complaint, capfd):
    with pytest.raises(InputError, match=complaint):
        optimize(graph, **arguments)
    assert capfd.readouterr().out == ""


def test_options_pass_through_even_as_text(capfd):
    options = {"max_iter": "2", "mu_init": 1, "print_level": 5}
    result = optimize(hock_schittkowski_71(), options=options)
    assert (result.status, result.iterations) == ("iteration_limit", 2)
    assert "Maximum Number of Iterations Exceeded" in capfd.readouterr().out


def test_an_options_file_and_unsafe_hints_are_ignored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\noutput_file from_file.txt\n")
    graph = hock_schittkowski_71()
    graph.metadata["solver_hints"] = {"output_file": "from_hint.txt", "mu_init": 7.0}
    result = optimize(graph)
    assert result.status == "optimal"
    assert result.history["barrier"][0] == 7
    assert [path.name for path in tmp_path.iterdir()] == ["ipopt.opt"]


@pytest.mark.parametrize("graph", [hock_schittkowski_71(), knapsack(100, 10)[0]])
def test_limits_stop_a_solve(graph):
    stopped = optimize(graph, max_iterations=3)
    assert stopped.status == "iteration_limit"
    assert 3 <= stopped.iterations < 10  # HiGHS finishes the dive that it is in
    assert np.isfinite(stopped.objective)
    assert optimize(graph, time_limit=0).status == "time_limit"


INTERRUPTED = [
    (hock_schittkowski_71(), "ipopt"),
    (hock_schittkowski_71(), "cyipopt"),
    (knapsack(100, 10)[0], "highs"),
]


@pytest.mark.parametrize(("graph", "solver"), INTERRUPTED)
def test_an_error_in_a_callback_reaches_the_caller(graph, solver, capfd):
    def progress(report):
        if report.phase == "solve":
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        optimize(graph, solver=solver, progress=progress)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("graph", "solver"), INTERRUPTED)
def test_ctrl_c_stops_a_solve(graph, solver, capfd):
    seen = []

    def progress(report):
        if report.phase == "solve":
            seen.append(report.iteration)
            os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            optimize(graph, solver=solver, progress=progress)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(seen) == 1
    assert capfd.readouterr() == ("", "")


def test_a_start_picks_the_local_optimum():
    graph = one_node(lambda x: (x[0] ** 2 - 1) ** 2, start=2)
    assert optimize(graph, start=Start(np.array([-2.0]))).primal == pytest.approx([-1])


def test_a_useless_start_falls_back_to_a_cold_one():
    graph = one_node(lambda x: x[0] - np.log(x[0]), start=3)
    result = optimize(graph, start=Start(np.array([-5.0])))
    assert result.objective == pytest.approx(1)
    assert [attempt["status"] for attempt in result.details["attempts"]] == ["failed", "optimal"]


def test_a_result_restarts_a_maximisation_at_its_optimum():
    graph = one_node(
        lambda x: np.log(x).sum(), lambda x: [x.sum() <= 3], count=3, lower=0, maximize=True
    )
    cold = optimize(graph)
    warm = optimize(graph, start=cold)
    assert warm.history["dual_infeasibility"][0] < 1e-6
    assert warm.iterations <= 2
    assert warm.dual("c0") == pytest.approx(1)
