"""Nothing is assumed in silence, and a rule of ours that binds says so."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.ingest.power.networks import SIX_BUS, TWO_BUS, pair, solved
from workbench import optimize, read
from workbench.ingest.power import binding_rules, build_power, power_results, read_power
from workbench.model.errors import InputError, WorkbenchWarning

pytestmark = pytest.mark.filterwarnings("ignore::workbench.model.errors.WorkbenchWarning")
LIMITS = {"angmin": -30, "angmax": 30}


def test_complete_data_needs_no_assumption():
    graph = build_power(pair(branch=LIMITS), "ac")
    assert graph.assumptions() == binding_rules(optimize(graph)) == []


def test_what_a_reader_leaves_out_stays_with_the_model(tmp_path):
    text = TWO_BUS.replace("2 0 0 3", "2 90 0 3") + "mpc.reserves.req = 5;\nmpc.areas = [1 1];"
    (tmp_path / "grid.m").write_text(text)
    said = read(tmp_path / "grid.m", "dc").copy().assumptions()
    assert said == build_power(read_power(tmp_path / "grid.m"), "dc").assumptions()
    assert said == [
        "These are not part of the model: mpc.reserves.req, mpc.areas.",
        "The formulation dc ignores the tap and shift of branch 1; dc-matpower models them.",
        "Start-up and shut-down costs of gen 1 do not count, as no unit is switched on or off.",
    ]


def test_ramp_columns_that_disagree_are_named():
    grid = pair({"ramp_agc": [2, 0], "ramp_10": [2, 0], "ramp_30": [2, 0], "ramp": [4, np.inf]})
    series = pd.DataFrame({"hour": [0, 1], "scale": [0.3, 1.4]})
    with pytest.warns(WorkbenchWarning, match="gen 1 disagree up to 30-fold.*ramp_column=ramp_agc"):
        assert solved(grid, series=series)[0] == approx(300 + 340 + 106 * 50)
    assert solved(grid, series=series, ramp_column="ramp_agc")[0] == approx(1700)


def test_a_branch_without_reactance_is_named_under_dc():
    grid = pair(branch={"r": [0.01], "x": [0]})
    with pytest.warns(WorkbenchWarning, match="branch 1 has no reactance, so it carries nothing"):
        assert solved(grid)[0] == approx(5000)
    assert solved(grid, "ac")[0] < 1020


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_our_angle_limit_says_when_it_binds(formulation):
    weak = pair(branch={"x": [1.1]})
    graph = build_power(weak, formulation, periods=2)
    (rule,) = binding_rules(optimize(graph.copy()))
    assert "branch 1" in rule and "angle_limit=none" in rule
    assert "become ±60°" in graph.assumptions()[0]
    lifted = optimize(build_power(weak, formulation, angle_limit="none"))
    assert (lifted.objective, binding_rules(lifted)) == (approx(1000), [])
    assert (
        binding_rules(optimize(build_power(pair(branch={"x": [1.1]} | LIMITS), formulation))) == []
    )


@pytest.mark.parametrize("shift", [150, -90, 330])
def test_our_angle_limit_follows_the_shift_of_a_transformer(shift):
    line = {"r": [0.01], "angmin": -360, "angmax": 360}
    cost, tables = solved(pair(branch=line | {"shift": [shift]}), "ac")
    plain, unshifted = solved(pair(branch=line), "ac")
    assert cost == approx(plain)
    assert tables["bus"].angle_deg[1] == approx(unshifted["bus"].angle_deg[1] - shift, abs=0.01)


def test_a_single_zero_is_an_angle_limit_under_dc_matpower():
    assert solved(pair(branch={"angmin": -360, "angmax": 0}), "dc-matpower")[0] == approx(5000)


@pytest.mark.parametrize("formulation", ["ac", "dc", "dc-matpower"])
def test_a_branch_without_impedance_ties_its_buses(formulation):
    grid = read_power(SIX_BUS)
    merged = solved(grid, formulation)[0]
    bus = pd.concat([grid.bus, grid.bus[3:4].assign(id=9)], ignore_index=True)
    tie = pd.DataFrame({"id": [9], "f_bus": 4, "t_bus": 9, "x": 0})
    split = replace(
        grid,
        bus=bus,
        load=grid.load.replace({"bus": {4: 9}}),
        branch=pd.concat([grid.branch, tie], ignore_index=True),
    )
    cost, tables = solved(split, formulation)
    assert cost == approx(merged)
    assert tables["branch"].p_from_mw[8] == approx(tables["bus"].load_mw[6])
    assert tables["bus"].load_mw[6] > 0
    assert solved(pair(branch={"x": [0], "rate_a": [60]}), formulation)[0] == approx(2600)


def test_a_dc_line_that_gains_energy_says_so():
    line = pd.DataFrame({"f_bus": [2], "t_bus": [1], "loss1": [0.2], "pminf": -150, "pmint": -150})
    grid = pair(dcline=line)
    result = optimize(build_power(grid, "dc", outage=1))
    (rule,) = binding_rules(result)
    assert result.objective == approx(800)
    assert "DC line 1 gains energy" in rule and "dcline_losses=both" in rule
    for ends in ([2, 1], [1, 2]):
        line[["f_bus", "t_bus"]] = ends
        result = optimize(build_power(grid, "dc", outage=1, dcline_losses="both"))
        assert (result.objective, binding_rules(result)) == (approx(1250), [])


def test_wasting_energy_is_named():
    paid = {"cost": [[-10, 0], [50, 0]]}
    line = pd.DataFrame({"f_bus": [1], "t_bus": [2], "loss1": [0.1]})
    result = optimize(build_power(pair(paid, dcline=line), "dc", outage=1, dcline_losses="both"))
    assert "DC line 1 loses more" in binding_rules(result)[0]
    ratings = {"energy_rating": 1, "charge_rating": 20, "discharge_rating": 20}
    battery = pd.DataFrame({"bus": [2], "charge_efficiency": 0.8, **ratings})
    result = optimize(build_power(pair(paid, storage=battery), "dc", periods=2))
    assert "Storage 1 charges and discharges at once" in binding_rules(result)[0]
    lossless = pair(paid, storage=battery.assign(charge_efficiency=1))
    result = optimize(build_power(lossless, "ac", periods=2))
    assert min(result.value(f"period_1/bus.{way}")[0] for way in ("charge", "discharge")) > 0.01
    assert binding_rules(result) == []


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_a_congestion_price_is_what_a_higher_rating_saves(formulation):
    grid = read_power("pglib:case5_pjm")
    prices = solved(grid, formulation, period_hours=2)[1]["branch"].congestion_price_per_mwh
    line, costs = prices.idxmax(), []
    for change in (-0.1, 0.2):
        grid.branch.loc[line, "rate_a"] += change
        costs.append(solved(grid, formulation)[0])
    assert prices[line] == approx((costs[0] - costs[1]) / 0.2, rel=1e-3)
    assert prices.drop(line).abs().max() < 1e-4 < prices[line]


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_with_its_shunts_a_bus_balances(formulation):
    shunt = pd.DataFrame({"bus": [2, 2, 1], "gs": [4, 1, 9], "bs": [10, 0, 9], "status": [1, 1, 0]})
    _, tables = solved(pair(shunt=shunt), formulation)
    bus, gen, branch = (tables[name] for name in ("bus", "generator", "branch"))
    assert bus.shunt_mw.tolist() == approx([0, gen.p_mw[1] - branch.p_to_mw[0] - 100], abs=1e-5)
    if formulation == "ac":
        assert bus.shunt_mvar[1] == approx(gen.q_mvar[1] - branch.q_to_mvar[0], abs=1e-5)


def test_an_unknown_formulation_is_never_taken_for_dc():
    result = optimize(build_power(pair(), "dc"))
    result.graph.metadata["formulation"] = "socp"
    for call in (lambda: power_results(result), lambda: read(SIX_BUS, "")):
        with pytest.raises(InputError, match="is not a formulation"):
            call()
