"""One period, against closed forms and the circuit equations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse
from scipy.sparse import csgraph

from tests.ingest.power.networks import SIX_BUS, pair, solved
from workbench.ingest.power import build_power, power_results, read_power
from workbench.ingest.power.angles import islands
from workbench.model.errors import InputError, WorkbenchWarning
from workbench.model.graph import OptiGraph
from workbench.solve import optimize


def test_a_full_line_parts_the_prices():
    cost, tables = solved(pair(branch={"rate_a": [60]}))
    assert cost == approx(60 * 10 + 40 * 50)
    assert tables["generator"].p_mw.tolist() == approx([60, 40])
    assert tables["bus"].price_per_mwh.tolist() == approx([10, 50])
    assert tables["bus"].angle_deg.tolist() == approx([0, -np.degrees(0.06)])
    assert tables["branch"].loc[0, ["p_from_mw", "p_to_mw", "loading"]].tolist() == approx(
        [60, -60, 1]
    )


@pytest.mark.parametrize(
    ("formulation", "megawatts"),
    [("dc", 100 * np.radians(3) * 0.1 / 0.0125), ("dc-matpower", 100 * np.radians(3 - 1) / 0.11)],
)
def test_an_angle_limit_caps_the_flow(formulation, megawatts):
    line = {"r": [0.05], "tap": [1.1], "shift": [1], "angmax": [3]}
    assert solved(pair(branch=line), formulation)[1]["branch"].p_from_mw[0] == approx(megawatts)


def test_the_angle_limit_of_a_branch_without_reactance_still_holds():
    lines = {"f_bus": [1, 1], "t_bus": [2, 2], "r": [0, 1], "x": [0.1, 0], "angmax": [60, 2]}
    flows = solved(pair(branch=lines))[1]["branch"].p_from_mw
    assert flows.tolist() == approx([1000 * np.radians(2), 0])


@pytest.mark.parametrize("limits", [(0, 0), (-360, 360)])
def test_absent_angle_limits(limits):
    weak = pair(branch={"x": [2], "angmin": [limits[0]], "angmax": [limits[1]]})
    assert solved(weak, "dc-matpower")[1]["branch"].p_from_mw[0] == approx(100)
    with pytest.warns(WorkbenchWarning, match="±60°"):
        assert solved(weak, "dc")[1]["branch"].p_from_mw[0] == approx(100 * 1.0472 / 2)


@pytest.mark.parametrize(
    ("model", "numbers", "expected"),
    [
        ("polynomial", [], 0),
        ("polynomial", [7], 7),
        ("polynomial", [1e-4, 0, 0, 3], 103),
        ("piecewise", [0, 5, 20, 205, 20, 205, 50, 805], 805 + 50 * 20),
        ("piecewise", [120, 1000, 140, 1100], 900),
        ("piecewise", [30, 12], 12),
    ],
)
def test_cost_curves_at_100_mw(model, numbers, expected):
    gen = {"pmax": [150, 0], "cost_model": [model, 2], "cost": [numbers, [50, 0]]}
    assert solved(pair(gen))[0] == approx(expected, abs=1e-3)


def test_reactive_costs_count_on_request():
    gen = {"pmax": [0, 200], "qmin": [0, -99], "qmax": [0, 99], "reactive_cost": [[], [0.5, 0, 0]]}
    tables = pair(gen, load=pd.DataFrame({"bus": [2], "pd": [100], "qd": [10]}))
    assert solved(tables, "ac", reactive_costs="true")[0] == approx(5050)
    with pytest.warns(WorkbenchWarning, match="reactive_costs"):
        assert solved(tables, "ac")[0] == approx(5000)


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_a_dc_line_feeds_an_island_less_its_losses(formulation):
    line = {
        "f_bus": [1],
        "t_bus": [2],
        "pmaxf": [80],
        "loss0": [2],
        "loss1": [0.1],
        "cost": [[1, 0]],
    }
    with pytest.warns(WorkbenchWarning, match="no reference bus.* bus 2"):
        cost, tables = solved(pair(dcline=pd.DataFrame(line)), formulation, outage="1")
    assert tables["dcline"].loc[0, ["p_from_mw", "p_to_mw"]].tolist() == approx([80, -70])
    assert cost == approx(80 * 11 + 30 * 50)


@pytest.mark.parametrize("edges", [0, 200, 400, 2000])
def test_islands_are_the_connected_components(edges):
    start, end = np.random.default_rng(edges).integers(500, size=(2, edges))
    joined = sparse.coo_array((np.ones(edges), (start, end)), shape=(500, 500))
    expected = csgraph.connected_components(joined, directed=False)[1]
    assert np.unique(islands(500, start, end), return_inverse=True)[1].tolist() == expected.tolist()


def test_a_second_reference_bus_does_not_pin_the_flow():
    with pytest.warns(WorkbenchWarning, match="several reference buses"):
        assert solved(pair(bus=pd.DataFrame({"id": [1, 2], "type": [3, 3]})))[0] == approx(1000)


def test_what_is_out_of_service_or_hangs_on_it_is_dropped():
    tables = pair(
        {
            "bus": [1, 2, 3, 99],
            "pmax": [150] * 4,
            "status": [0, 1, 1, 0],
            "cost": [[1, 9], [50, 0], [1, 9], []],
        },
        {"f_bus": [1, 3], "t_bus": [2, 2], "x": [0.1, 0.1]},
        bus=pd.DataFrame({"id": [1, 2, 3], "type": [3, 1, 4]}),
        load=pd.DataFrame({"bus": [2, 2, 2, 3], "pd": [60, 40, 5, 5], "status": [1, 1, 0, 1]}),
        shunt=pd.DataFrame({"bus": [2], "gs": [4]}),
    )
    cost, found = solved(tables, load_scale="0.5")
    assert cost == approx((50 + 4) * 50)
    assert [found[kind].source_id.tolist() for kind in found] == [[1, 2], [2], [1]]


def test_a_network_without_generators_is_infeasible():
    assert optimize(build_power(pair({"status": [0, 0]}), "dc")).status == "infeasible"


def test_a_rating_below_the_charging_of_a_line_is_named():
    line = {"b_fr": [0.03], "b_to": [0.03], "rate_a": [1]}
    with pytest.warns(WorkbenchWarning, match="row 0: the AC model is infeasible.* 2.42 MVAr"):
        graph = build_power(pair(branch=line), "ac")
    assert optimize(graph).status == "infeasible"
    assert solved(pair(branch=line | {"rate_a": [2.5]}), "ac")[1]["branch"].loading[0] > 0.96


def test_the_ac_solution_obeys_the_circuit_laws():
    tables = read_power(SIX_BUS)
    branch = tables.branch
    branch.loc[2, ["tap", "shift", "g_fr", "g_to", "b_to"]] = 1.03, -2, 0.01, 0.02, 0.1
    tables.shunt.loc[0, "gs"] = 3
    _, found = solved(tables, "ac")
    volts = (found["bus"].voltage_pu * np.exp(1j * np.radians(found["bus"].angle_deg))).to_numpy()
    inner = volts[branch.f_bus - 1] / (branch.tap * np.exp(1j * np.radians(branch["shift"])))
    far = volts[branch.t_bus - 1]
    current = (inner - far) / (branch.r + 1j * branch.x)
    sent = 100 * inner * np.conj(current + inner * (branch.g_fr + 1j * branch.b_fr))
    received = 100 * far * np.conj(-current + far * (branch.g_to + 1j * branch.b_to))
    flows, gen = found["branch"], found["generator"]
    np.testing.assert_allclose(flows.p_from_mw + 1j * flows.q_from_mvar, sent, atol=1e-4)
    np.testing.assert_allclose(flows.p_to_mw + 1j * flows.q_to_mvar, received, atol=1e-4)
    assert flows.loading.max() == approx(1)
    surplus = -(found["bus"].load_mw + 1j * found["bus"].load_mvar).to_numpy()
    surplus[3] -= (3 - 20j) * abs(volts[3]) ** 2
    for buses, power in (
        (gen.bus, gen.p_mw + 1j * gen.q_mvar),
        (branch.f_bus, -sent),
        (branch.t_bus, -received),
    ):
        np.add.at(surplus, buses.to_numpy() - 1, power.to_numpy())
    np.testing.assert_allclose(surplus, 0, atol=1e-4)


@pytest.mark.parametrize(
    ("formulation", "parameter", "price"),
    [("dc", "pd", "price_per_mwh"), ("ac", "pd", "price_per_mwh"), ("ac", "qd", "price_per_mvarh")],
)
def test_a_price_is_the_cost_of_more_load(formulation, parameter, price):
    graph = build_power(read_power(SIX_BUS), formulation, period_hours=2)
    expected = power_results(optimize(graph))["bus"][price][3]
    load, costs = graph.parameter(parameter), []
    middle = load.value[3]
    for change in (-0.001, 0.001):
        load.set(middle + change, at=3)
        costs.append(optimize(graph).objective)
    assert (costs[1] - costs[0]) / (0.2 * 2) == approx(expected, rel=1e-3)


def test_each_edge_joins_a_branch_to_one_of_its_buses():
    graph = build_power(read_power(SIX_BUS))
    topology = graph.columns().topology
    assert (topology.node_count, topology.edge_count) == (6 + 8, 2 * 8)
    assert set(np.diff(topology.edge_start)) == {2}
    assert graph.nodes().source_id.tolist() == [*range(1, 7), *range(1, 9)]


def test_results_come_from_a_nested_copy():
    graph = build_power(read_power(SIX_BUS), "dc")
    alone = power_results(optimize(graph))["generator"]
    outer = OptiGraph("outer")
    outer.add_subgraph(graph, "grid")
    pd.testing.assert_frame_equal(power_results(optimize(outer.copy()))["generator"], alone)


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (pair({"bus": [1, 9]}), {}, "table 'gen', row 1: gen 2 is at bus 9"),
        (pair({"pmin": [0, 300]}), {}, "row 1: gen 2 has pmin = 300 above pmax = 200"),
        (pair({"cost": [3, 4]}), {}, "row 0: .* is not a list"),
        (replace(pair(), load=pd.DataFrame({"bus": [2]})), {}, "has no 'pd'"),
        (replace(pair(), base_mva=0), {}, "MVA base is 0"),
        (pair(switch=pd.DataFrame({"f_bus": [1], "t_bus": [2]})), {}, "switch 1 is in service"),
        (pair(branch={"r": [1], "x": [0]}), {"formulation": "dc-matpower"}, "no reactance"),
        (pair(), {"formulation": "gas"}, "Choose one of ac, dc, dc-matpower"),
        (pair(), {"outage": "1,5"}, "names branch 5"),
        (pair(), {"beta": -1}, "setting beta"),
    ],
)
def test_bad_tables_and_settings_are_refused(tables, options, message):
    with pytest.raises(InputError, match=message):
        build_power(tables, **options)
