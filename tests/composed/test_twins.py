"""A composed model and its plain twin give the same optimum, values and duals."""

from functools import partial

import numpy as np
import pytest

from tests.composed.models import (
    LOADS,
    WEATHER,
    assert_same,
    horizon,
    period,
    plan,
    scenario,
    twins,
)
from workbench import InputError, ModelError, OptiGraph, Workbench, optimize

BY_MEMBERS = ("benders", "schur", "schwarz")
TIGHT = {"schwarz": {"tolerance": 1e-8}, "benders": {"tolerance": 1e-11}}


@pytest.fixture
def wb(tmp_path):
    with Workbench(tmp_path / "store") as opened:
        yield opened


def test_every_method_on_both_back_ends(store_address):
    with Workbench(store_address) as wb:
        stored, plain = twins(wb, partial(scenario, curved=True), WEATHER, plan)
        assert wb.load(stored).columns().variable_names() == plain.columns().variable_names()
        wanted = optimize(plain, tolerance=1e-10)
        for method in ("central", *BY_MEMBERS):
            run = wb.solve(stored, method, **TIGHT.get(method, {}))
            assert_same(wb.load_run(run.number), wanted, 2e-3 if method == "benders" else 1e-4)
            own = 17.3 * run.value("owner.size")
            assert run.members().objective.sum() + own == pytest.approx(run.objective)
            assert run.dual("wet/hour.load") == pytest.approx(wanted.dual("wet/hour.load"), 1e-3)


@pytest.mark.parametrize("gain", [False, True])
def test_a_linear_model_whose_members_share_a_row(wb, gain):
    parent = partial(plan, gain=gain, quota=36.0)
    stored, plain = twins(wb, partial(scenario, gain=gain), WEATHER, parent)
    wanted = optimize(plain)
    assert wanted.dual("quota") != 0
    for method in ("benders", "schur"):
        assert_same(wb.solve(stored, method), wanted)
    assert_same(wb.solve(stored, "benders", master=["owner", "dry"]), wanted)


@pytest.mark.parametrize(
    ("method", "how"),
    [
        ("central", {}),
        ("schur", {"parts": 3}),
        ("schur", {"workers": 2}),
        ("schwarz", {"parts": 3, "tolerance": 1e-8}),
        ("schwarz", {"workers": 2, "overlap": 1, "tolerance": 1e-8}),
    ],
)
def test_a_nonlinear_chain(wb, method, how):
    stored, plain = twins(wb, period, LOADS, horizon)
    run = wb.solve(stored, method, **how)
    assert_same(run, optimize(plain, tolerance=1e-10), 1e-4)
    assert "one piece" not in run.message


def test_integers_in_the_parent_and_in_members(wb):
    def parent(members):
        graph = plan(members)
        graph.variable("owner.size").set_integer()
        return graph

    stored, plain = twins(wb, scenario, WEATHER, parent)
    run = wb.solve(stored, "benders")
    assert (run.status, run.objective) == ("optimal", pytest.approx(optimize(plain).objective))
    stored, plain = twins(wb, partial(scenario, integer=True), WEATHER, plan)
    run, best = wb.solve(stored, "benders"), optimize(plain).objective
    assert run.details["bound"] - 1e-6 <= best <= run.objective + 1e-6
    assert run.status == "feasible" or run.objective == pytest.approx(best)
    with pytest.raises(ModelError, match=r"dry/hour.fuel\[0\] is an integer"):
        wb.solve(stored, "schur")


@pytest.mark.parametrize("method", ["central", *BY_MEMBERS])
def test_an_infeasible_model_has_no_members_results(wb, method):
    stored, _ = twins(wb, scenario, WEATHER, partial(plan, quota=1.0))
    run = wb.solve(stored, method)
    assert run.status == "infeasible"
    assert run.members().empty
    assert np.isnan(run.objective)
    with pytest.raises(InputError):
        run.member("dry")


def test_benders_refuses_a_nonlinear_member(wb):
    stored, _ = twins(wb, period, LOADS, horizon)
    with pytest.raises(ModelError, match="'t0' is neither linear nor quadratic"):
        wb.solve(stored, "benders")


@pytest.mark.parametrize("method", ["schur", "schwarz"])
def test_a_saddle_across_members_is_left(wb, method):
    def hill(height):
        graph = OptiGraph()
        node = graph.add_node("n")
        node.minimize(-height * node.add_variable("x", -1, 1) ** 2)
        return graph

    def chain(members):
        graph = OptiGraph("hills")
        xs = [graph.add_subgraph(member, name).variable("x") for name, member in members.items()]
        for number in range(1, len(xs)):
            graph.link(f"same{number}", xs[number] == xs[number - 1])
        return graph

    stored, _ = twins(wb, hill, dict.fromkeys("abcdef", 0.1), chain)
    run = wb.solve(stored, method, parts=2)
    assert (run.status, run.objective) == ("optimal", pytest.approx(-0.6, abs=1e-5))
