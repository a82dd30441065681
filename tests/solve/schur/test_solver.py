"""The Schur method on one rank, against Ipopt, published values and closed forms."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.solve.models import hock_schittkowski_71, knapsack, one_node
from tests.solve.schur.models import control, stripes, tangle
from tests.solve.test_statuses import INFEASIBLE, SOLVABLE, UNBOUNDED
from workbench import OptiGraph, optimize, read
from workbench.model.errors import InputError, ModelError
from workbench.solve import Start

ROOT = Path(__file__).parents[3]


def schur(graph, parts=1, **settings):
    return optimize(graph, "schur", parts=parts, workers=1, **settings)


def continuous(models):
    return [
        name
        for name, model in models.items()
        if not (model[0] if isinstance(model, tuple) else model).columns().problem.integer.any()
    ]


def test_the_papers_control_problem_has_its_optimum_and_ipopts_duals():
    graph = control()
    result, central = schur(graph, 8), optimize(graph)
    assert (result.status, result.solver) == ("optimal", "schur")
    assert result.objective == pytest.approx(35.574999, abs=1e-6)
    np.testing.assert_allclose(result.duals, central.duals, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "optimum"), [("three_nodes", 6), ("global_edge", 30), ("global_node", 30)]
)
def test_the_papers_linear_examples(name, optimum):
    graph = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["build"]()
    assert schur(graph, stripes(graph, 3)).objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_nonlinear_and_inequality_links_give_ipopts_answer(seed):
    graph = tangle(seed)
    result, central = schur(graph, stripes(graph, 2 + seed)), optimize(graph)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(central.objective, rel=1e-6)
    np.testing.assert_allclose(result.duals, central.duals, atol=1e-4)
    np.testing.assert_allclose(result.bound_duals, central.bound_duals, atol=1e-4)


@pytest.mark.parametrize("formulation", ["dc", "ac"])
@pytest.mark.parametrize("case", ["case14_ieee", "case118_ieee", "case300_ieee"])
def test_power_grids_match_ipopt_at_the_first_attempt(case, formulation):
    graph = read(f"pglib:{case}", formulation)
    result, central = schur(graph, 4), optimize(graph, solver="ipopt")
    assert result.details["attempts"][0]["status"] == result.status == "optimal"
    assert result.objective == pytest.approx(central.objective, rel=1e-6)
    balance = next(b.name for b in graph.columns().constraints if "balance" in b.name)
    np.testing.assert_allclose(result.dual(balance), central.dual(balance), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("case-6", -1671.17641), ("24-pipe-benchmark", -3016.04237), ("gaslib-40-E", -10272.22973)],
)
@pytest.mark.filterwarnings("ignore::workbench.model.errors.WorkbenchWarning")
def test_gas_networks_reach_their_reference_values(shared_data, name, optimum):
    result = schur(read(shared_data / "gas" / "matgas" / f"{name}.m"), 4)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_a_published_nonconvex_problem():
    assert schur(hock_schittkowski_71()).objective == pytest.approx(17.0140173, abs=1e-6)


def test_restoration_takes_over_where_the_line_search_stalls():
    # Wächter and Biegler, Mathematical Programming 88 (2000); the optimum is at x = (1, 0, 1/2).
    graph = one_node(
        lambda x: x[0],
        lambda x: [x[0] ** 2 - x[1] == 1, x[0] - x[2] == 0.5],
        count=3,
        lower=[-np.inf, 0, 0],
        start=[-0.2, 0.1, 0.1],
    )
    result = schur(graph)
    assert result.objective == pytest.approx(1, abs=1e-6)
    assert result.details["attempts"][0]["status"] == "optimal"
    assert result.details["restorations"] >= 1


def test_second_order_corrections_keep_full_steps_on_a_curved_constraint():
    # The Maratos effect: from near the solution, every plain Newton step is refused.
    graph = one_node(
        lambda x: 2 * ((x**2).sum() - 1) - x[0],
        lambda x: [(x**2).sum() == 1],
        count=2,
        start=[np.cos(0.3), np.sin(0.3)],
    )
    result = schur(graph)
    assert result.objective == pytest.approx(-1)
    assert result.details["back_solves"] > result.details["factorisations"]


def test_redundant_links_and_fixed_variables():
    graph = control(30)
    x, u = graph.variable("x"), graph.variable("u")
    graph.link("again", 2 * x[1:] == 2 * (x[:-1] + u + np.sin(np.arange(1, 30))))
    u.fix(0.25, at=7)
    result = schur(graph, stripes(graph, 3))
    assert result.objective == pytest.approx(optimize(graph).objective, rel=1e-6)
    assert result.value(u)[7] == 0.25


@pytest.mark.parametrize("name", continuous(SOLVABLE))
def test_awkward_models_reach_their_optimum(name):
    graph, optimum = SOLVABLE[name]
    result = schur(graph)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", continuous(INFEASIBLE))
def test_infeasible_models_say_so(name):
    assert schur(INFEASIBLE[name]).status == "infeasible"


@pytest.mark.parametrize("name", continuous(UNBOUNDED))
def test_unbounded_models_say_so(name):
    assert schur(UNBOUNDED[name]).status == "unbounded"


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_an_overloaded_grid_is_infeasible(formulation):
    assert schur(read("pglib:case14_ieee", formulation, load_scale=3), 3).status == "infeasible"


def test_a_row_that_is_nowhere_defined_is_named():
    result = schur(one_node(lambda x: x[0], lambda x: [np.log(x[0]) >= 0], upper=-1))
    assert result.status == "failed"
    assert "n.c0 is undefined at the start" in result.message


def test_a_maximum_is_reported_in_the_users_sense():
    graph = one_node(lambda x: np.log(x).sum(), lambda x: [x.sum() <= 4], count=2, maximize=True)
    graph.variable("x").set_start(1)
    steps = []
    result = schur(graph, progress=steps.append)
    assert result.dual("c0") == pytest.approx(0.5)
    assert result.history["objective"][-1] == pytest.approx(2 * np.log(2))
    assert steps[-1].figures["objective"] == pytest.approx(2 * np.log(2))


def test_a_warm_start_saves_iterations():
    cold = schur(read("pglib:case118_ieee"), 4)
    graph = read("pglib:case118_ieee", load_scale=1.001)
    warm = schur(graph, 4, start=cold)
    assert warm.objective == pytest.approx(optimize(graph).objective, rel=1e-6)
    assert warm.iterations < cold.iterations


def test_a_start_that_is_given_on_a_maximum_is_left():
    graph = one_node(lambda x: -(x[0] ** 2), lower=-1, upper=1)
    assert schur(graph, start=Start(np.zeros(1))).objective == pytest.approx(-1, abs=1e-6)


def test_limits_stop_the_run():
    stopped = schur(control(), 4, max_iterations=2)
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 2)
    assert schur(control(), 4, time_limit=0).status == "time_limit"


def test_the_phases_of_table_3_are_timed_and_add_up():
    seconds = dict(schur(control(), 4).seconds)
    total = seconds.pop("solve")
    assert min(seconds[name] for name in ("schur_build", "schur_factorise", "evaluation")) > 0
    assert seconds["communication"] == 0
    assert sum(seconds.values()) <= total


def test_a_border_beyond_memory_is_refused_with_advice():
    graph = OptiGraph("halves")
    halves = graph.add_nodes("half", 2)
    x = halves.add_variable("x", shape=(300_000,))
    graph.link("sum", x[0] + 2 * x[1] >= 1)
    with pytest.raises(InputError, match=r"(?s)border of 300,000 unknowns.* GB.*fewer parts"):
        schur(graph, np.arange(2))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"options": {"linear_solver": "ma57"}}, "no option 'linear_solver'"),
        ({"options": {"mu_init": -1}}, "mu_init cannot be -1"),
        ({"solver": "ipopt"}, "solver of its own"),
        ({"overlap": 2}, "does not take overlap"),
        ({"workers": 0}, "1 or more"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        optimize(control(5), "schur", parts=2, **settings)


def test_integer_variables_are_refused():
    with pytest.raises(ModelError, match="integer"):
        schur(knapsack()[0], 2)


def test_one_rank_needs_no_mpi():
    script = (
        "import sys; sys.modules['mpi4py'] = None\n"
        "from tests.solve.schur.models import control\n"
        "from workbench import optimize\n"
        "print(optimize(control(), 'schur', parts=3).status)\n"
        "optimize(control(), 'schur', parts=3, workers=2)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert run.stdout == "optimal\n"
    assert "SetupError: 2 workers need mpi4py" in run.stderr
