import numpy as np
import pandas as pd
import pytest

from tests.ingest.gas.networks import (
    EXAMPLES,
    MATGAS,
    SERIES,
    SOUND_SPEED,
    arc,
    demand,
    junction,
    network,
    pipe,
    quiet,
    solved,
    supply,
    write,
)
from workbench.ingest import read
from workbench.ingest.gas import (
    Port,
    build_gas,
    gas_results,
    generate_gas,
    partition_by_network,
    read_gas,
)
from workbench.model.errors import InputError, ModelError, WorkbenchWarning
from workbench.queries import partition_by_attribute, partition_graph
from workbench.solve import optimize

pytestmark = quiet


@pytest.mark.parametrize(
    ("name", "series", "weight", "variables", "objective", "energy", "delivered"),
    [
        ("case-6", None, 0.5, 1392, -1671.17641, 113.1239, 0.748971),
        ("case-6", "time-series-case-6a.csv", 0.5, 1392, -1627.66921, 104.7918, 0.729550),
        ("case-6", None, 0, 1392, -1721.21369, 113.2127, 0.771250),
        ("24-pipe-benchmark", None, 0.5, 6888, -3016.04237, 390.6655, 0.259751),
        ("gaslib-40-E", None, 0.5, 10872, -10272.22973, 21.2648, 0.984135),
    ],
)
def test_reference_values(
    name, series, weight, variables, objective, energy, delivered, shared_data
):
    folder = shared_data / "gas"
    series = series and folder / "series" / series
    result = optimize(read(folder / "matgas" / f"{name}.m", series=series, weight=weight))
    assert (result.status, len(result.primal)) == ("optimal", variables)
    assert result.objective == pytest.approx(objective, rel=1e-6)
    tables = gas_results(result)
    assert tables["compressor"]["power_mw"].sum() == pytest.approx(energy, rel=1e-3)
    sums = tables["demand"][["delivered_kg_s", "target_kg_s"]].sum()
    assert sums["delivered_kg_s"] / sums["target_kg_s"] == pytest.approx(delivered, abs=2e-6)


# The larger ones get few times here; benchmarks/gas.py solves all over the whole day.
@pytest.mark.parametrize(
    ("name", "nt", "delivered"),
    [
        ("matgas/case-6-elevation.m", 24, 0.74),
        ("matgas/case-6-no-slack.m", 24, 0.9),
        ("matgas/case-6-storage.m", 24, 0.74),
        ("matgas/direction.m", 24, 0.999),
        ("matgas/distribution_54.m", 2, 0.1),
        ("matgas/gaslib-135-F.m", 1, 0.99),
        ("matgas/gaslib-582-G.m", 1, 0.99),
        ("gaslib/GasLib-11.zip", 24, 0.99),
        ("gaslib/GasLib-24.net", 4, 0.9),
        ("gaslib/GasLib-40.net", 4, 0.9),
        ("json/gaslib-40.json", 4, 0.8),
    ],
)
def test_public_networks_solve_and_balance(name, nt, delivered, shared_data):
    tables = solved(read_gas(shared_data / "gas" / name), nt=nt)
    total = tables["total"].sum()
    assert total["delivered_kg_s"] / (total["delivered_kg_s"] + total["unmet_kg_s"]) > delivered
    assert_every_junction_balances(tables)


def assert_every_junction_balances(tables):
    flows = [
        ("supply", "junction", "injection_kg_s", 1),
        ("demand", "junction", "delivered_kg_s", -1),
    ]
    flows += [("storage", "junction", "withdrawal_kg_s", 1)]
    flows += [
        ("pipe", "from_junction", "inflow_kg_s", -1),
        ("pipe", "to_junction", "outflow_kg_s", 1),
    ]
    for kind, table in tables.items():
        if "flow_kg_s" in table and kind != "pipe_profile":
            flows += [
                (kind, "from_junction", "flow_kg_s", -1),
                (kind, "to_junction", "flow_kg_s", 1),
            ]
    signed = [
        sign * tables[kind].set_index([end, "period"])[column]
        for kind, end, column, sign in flows
        if kind in tables
    ]
    assert pd.concat(signed).groupby(level=[0, 1]).sum(skipna=False).abs().max(skipna=False) < 1e-6


def test_a_pipe_converges_to_weymouth_at_the_order_of_its_scheme():
    flow = 60.67885
    tables = network(
        junction=[junction(fixed=40), junction()],
        pipe=[pipe(1, 2)],
        receipt=[supply(1)],
        delivery=[demand(2, flow)],
    )
    area = np.pi * 0.6**2 / 4
    loss = 0.01 * 50e3 * SOUND_SPEED**2 * flow * np.hypot(flow, 1) / (0.6 * area**2)
    exact = np.sqrt(40e5**2 - loss) / 1e5
    assert exact == pytest.approx(32.707245, abs=1e-6)
    for weight, first, gain in ((0.5, -2.09e-2, 4), (0, 0.365, 2)):
        outlets = [
            solved(tables, nt=1, nx=nx, weight=weight, floor=0)["pipe"]["outlet_pressure_bar"][0]
            for nx in (3, 9, 17)
        ]
        errors = np.array(outlets) - exact
        assert errors[0] == pytest.approx(first, rel=3e-3)
        assert errors[1] / errors[2] == pytest.approx(gain, rel=0.02)


@pytest.mark.parametrize("weight", [0, 0.5])
def test_mass_is_conserved(weight):
    valley = read_gas(EXAMPLES / "valley", series=EXAMPLES / "valley-cold-day.csv")
    tables = solved(valley, nt=12, weight=weight)
    total = tables["total"]
    net = total["injection_kg_s"] + total["from_storage_kg_s"] - total["delivered_kg_s"]
    assert np.ptp(total["linepack_kg"]) > 1e4
    np.testing.assert_allclose(np.diff(total["linepack_kg"]), 7200 * net[1:], atol=0.01)
    linepack = tables["pipe"].pivot(index="period", columns="source_id", values="linepack_kg")
    assert (linepack.iloc[-1] >= linepack.iloc[0] - 0.01).all()
    assert_every_junction_balances(tables)


def test_the_direction_in_which_pipes_are_drawn_matters_only_to_the_first_order_scheme():
    forward, backward = (generate_gas(8, compressors=1, junctions=8, seed=2) for _ in range(2))
    ends = ["fr_junction", "to_junction"]
    backward["pipe"][ends] = forward["pipe"][ends[::-1]].to_numpy()

    def change(weight):
        first, second = (optimize(build_gas(t, nt=6, weight=weight)) for t in (forward, backward))
        return abs(first.objective / second.objective - 1)

    assert change(0.5) < 1e-8
    assert change(0) > 1e-5


def through(kind, outlet=None, flow=50, settings=None, **columns):
    """Solve one element between a supply at 50 bar and a demand."""
    tables = network(
        junction=[junction(fixed=50), outlet or junction()],
        receipt=[supply(1)],
        delivery=[demand(2, flow)],
        **{kind: [{**arc(1, 2), **columns}]},
    )
    return solved(tables, nt=1, floor=0, **(settings or {}))[kind].iloc[0]


def test_compressor_power_and_its_limits():
    work = SOUND_SPEED**2 * 3.5 * (1.2 ** (1 / 3.5) - 1) / 1e6
    row = through("compressor", junction(fixed=60))
    assert [row["ratio"], row["power_mw"]] == pytest.approx([1.2, 50 * work], rel=1e-6)
    limited = through("compressor", junction(fixed=60), power_max=5e5)
    assert limited["flow_kg_s"] == pytest.approx(0.5 / work, rel=1e-6)
    assert through("compressor", flow_max=20)["flow_kg_s"] == pytest.approx(20)


@pytest.mark.parametrize("sign", [1, -1])
def test_resistors_lose_pressure_along_the_flow(sign):
    ends = arc(*(1, 2)[::sign])
    row = through("resistor", drag=30, diameter=0.4, **ends)
    inlet, outlet = 1e5 * row["inlet_pressure_bar"], 1e5 * row["outlet_pressure_bar"]
    area = np.pi * 0.04
    loss = 30 * SOUND_SPEED**2 * 50 * np.hypot(50, 1) / (area**2 * (inlet + outlet))
    assert [row["flow_kg_s"], inlet - outlet] == pytest.approx([sign * 50, sign * loss], rel=1e-6)
    row = through("loss_resistor", p_loss=3e5, settings={"epsilon": 0.01}, **ends)
    assert row["inlet_pressure_bar"] - row["outlet_pressure_bar"] == pytest.approx(sign * 3)


def test_a_regulator_only_lowers_the_pressure_and_only_forwards():
    row = through("regulator", junction(fixed=20), flow_max=35)
    assert [row["ratio"], row["flow_kg_s"]] == pytest.approx([0.4, 35])
    assert through("regulator", **arc(2, 1))["flow_kg_s"] == pytest.approx(0, abs=1e-6)
    row = through("regulator", p_drop_min=8e5, p_drop_max=8e5)
    assert row["outlet_pressure_bar"] == pytest.approx(42)
    tables = network(junction=[junction(fixed=50), junction(fixed=60)], regulator=[arc(1, 2)])
    assert optimize(build_gas(tables, nt=1)).status == "infeasible"


def test_loops_of_valves_are_merged_and_still_reported():
    tables = network(
        junction=[junction(fixed=50), junction(), junction(), junction()],
        valve=[arc(1, 2), arc(2, 3), arc(3, 4, status=0)],
        short_pipe=[arc(3, 1)],
        compressor=[arc(1, 3)],
        receipt=[supply(1)],
        delivery=[demand(3, 30), demand(4, 10)],
    )
    with pytest.warns(WorkbenchWarning, match="compressor 1: idle"):
        results = solved(tables, nt=1)
    assert results["junction"]["pressure_bar"][:3].tolist() == [50, 50, 50]
    assert results["valve"]["flow_kg_s"].tolist() == pytest.approx([10, 10])
    assert results["short_pipe"]["flow_kg_s"].tolist() == pytest.approx([-20])
    assert results["compressor"].loc[0, ["flow_kg_s", "power_mw"]].tolist() == [0, 0]
    assert results["demand"]["unmet_kg_s"].tolist() == pytest.approx([0, 10], abs=1e-6)


def test_limits_that_an_open_valve_makes_impossible_are_refused():
    tables = network(junction=[junction(50, 70), junction(10, 20)], valve=[arc(1, 2)])
    with pytest.raises(InputError, match="junction 1 needs at least 50 bar, and junction 2"):
        build_gas(tables)


def test_a_two_way_station_drawn_as_two_halves_passes_gas():
    tables = network(
        junction=[junction(fixed=50), junction(), junction(fixed=30)],
        regulator=[arc(1, 2), arc(3, 2)],
        receipt=[supply(1)],
        delivery=[demand(3, 25)],
    )
    with pytest.warns(WorkbenchWarning, match="regulator 2: taken as the open return path"):
        halves = solved(tables, nt=1)["regulator"]
    assert halves["flow_kg_s"].tolist() == pytest.approx([25, -25])
    assert halves["ratio"].tolist() == pytest.approx([0.6, 1])


def test_the_floor_yields_on_a_low_pressure_main():
    tables = network(
        junction=[junction(1, 4), junction(1, 80), junction(1, 80), junction(1, 50)],
        pipe=[pipe(1, 2)],
        regulator=[arc(2, 3)],
    )
    assert build_gas(tables, nt=1).variable("junction.pressure").lower.ravel().tolist() == [
        2,
        2,
        2,
        25,
    ]


def test_storage_carries_gas_from_the_trough_to_the_peak():
    cavern = {
        "junction_id": 1,
        "total_field_capacity": 4e6,
        "initial_field_capacity_percent": 0.5,
        "flow_injection_rate_max": 15,
        "flow_withdrawal_rate_max": 30,
    }
    tables = network(
        junction=[junction()], receipt=[supply(1, 100)], delivery=[demand(1, 100)], storage=[cavern]
    )
    results = solved(tables, nt=4)
    # Targets are 100, 120, 100 and 80, and only 15 of the 20 spare can be put back.
    assert results["total"]["unmet_kg_s"].sum() == pytest.approx(5, abs=1e-5)
    store = results["storage"]
    drawn = 21600 * store["withdrawal_kg_s"].cumsum()
    np.testing.assert_allclose(store["inventory_kg"], 2e6 - drawn, atol=0.1)
    assert store["inventory_kg"].iloc[-1] >= 2e6 - 0.1


def test_the_price_is_that_of_unmet_demand_or_else_nothing():
    tables = network(junction=[junction()], receipt=[supply(1, 110)], delivery=[demand(1, 100)])
    prices = solved(tables, nt=4, gas_price=0.35)["junction"]["price_per_kg"]
    np.testing.assert_allclose(prices, [0, 0.35, 0, 0], atol=1e-8)


def test_a_series_replaces_the_daily_swing(tmp_path):
    path = write(tmp_path, "trio.m", MATGAS)
    assert read(path, nt=4).variable("demand").upper[0] == pytest.approx([60, 72, 60, 48])
    series = SERIES + "2024-03-01T00:00,receipt,1,injection_max,90\n"
    series += "2024-03-01T12:00,receipt,1,injection_max,50\n"
    with pytest.warns(WorkbenchWarning, match="does not cover hours 0 to 18"):
        graph = read(path, series=write(tmp_path, "s.csv", series), nt="4")
    assert graph.variable("demand").upper[0] == pytest.approx([40.5, 52.5, 64.5, 52.5])
    assert graph.variable("supply").upper[0] == pytest.approx([90, 70, 50, 50])
    with pytest.warns(WorkbenchWarning, match="delivery 3: the time series does not set"):
        read(path, series=write(tmp_path, "s.csv", SERIES.replace("nominal", "max")))


def test_per_unit_and_si_twins_have_one_optimum(shared_data):
    unit, si = (read_gas(shared_data / f"coupled/GasLib-11-{name}.m") for name in ("GPF", "SI"))
    si["junction"]["p_max"] = unit["junction"]["p_max"]
    first, second = (optimize(build_gas(tables, nt=6)).objective for tables in (unit, si))
    assert first == pytest.approx(second, rel=1e-8)


def test_each_element_is_a_subgraph_of_space_time_nodes():
    graph = read(EXAMPLES / "valley", nt=5, nx=4)
    nodes = graph.subgraph("pipe_trunk").nodes()
    assert len(nodes) == 20
    assert set(nodes["source_id"]) == {"trunk"}
    assert sorted(set(nodes["time"])) == pytest.approx([0, 4.8, 9.6, 14.4, 19.2])
    assert len(graph.subgraph("pipe_trunk").links()) == 2 * 5 * 3 + 1
    assert len(graph.subgraph("compressor_ridge").nodes()) == 5
    assert graph.nodes().empty
    columns = graph.columns()
    assert not columns.problem.constraints.take(np.flatnonzero(columns.row_edge >= 0)).terms


def test_a_component_can_be_replaced():
    def gas_driven(graph, elements, network):
        flow = network.add_nodes(graph, elements).add_variable("throughput", lower=0)
        return [Port("fr_junction", -1.25 * flow), Port("to_junction", flow)]

    tables = network(
        junction=[junction(), junction()],
        compressor=[arc(1, 2)],
        receipt=[supply(1, 50)],
        delivery=[demand(2, 100)],
    )
    results = solved(tables, nt=1, components={"compressor": gas_driven})
    assert results["demand"]["delivered_kg_s"][0] == pytest.approx(40)
    assert results["compressor"]["power_mw"].isna().all()
    with pytest.raises(InputError, match="no component 'pump'"):
        build_gas(tables, components={"pump": gas_driven})
    with pytest.raises(ModelError, match="returned a port at 'junction_id'"):
        build_gas(
            tables,
            components={"compressor": lambda g, *_: [Port("junction_id", g.variable("supply"))]},
        )


def test_results_follow_edits_and_need_only_the_graph():
    graph = read(EXAMPLES / "valley", nt=2)
    graph.variable("junction.demand").set_bounds(upper=7, at=0)
    demands = gas_results(optimize(graph.copy()))["demand"].query("source_id == 'households'")
    assert demands["target_kg_s"].tolist() == [7, 7]
    assert demands["delivered_kg_s"].tolist() == pytest.approx([7, 7])


def test_edited_tables_and_settings_are_checked():
    tables = read_gas(EXAMPLES / "valley")
    for settings, message in (({"nx": 1}, "nx is 1"), ({"nxx": 3}, "Did you mean 'nx'")):
        with pytest.raises(InputError, match=message):
            build_gas(tables, **settings)
    with pytest.raises(InputError, match="above the limit"):
        build_gas(tables, nt=50_000, nx=50_000)
    tables["pipe"].loc[2, "length"] = 0
    with pytest.raises(InputError, match="table pipe, row 2: pipe upper has length = 0"):
        build_gas(tables)


def test_what_is_not_modelled_gets_one_warning(shared_data):
    with pytest.warns(WorkbenchWarning) as caught:
        read(shared_data / "coupled/belgian_ne.m", nt=1)
    assert [str(warning.message) for warning in caught] == [
        "belgian_ne: read but not modelled: candidate pipes, minimum flows, prices."
    ]


def test_the_generator_repeats_and_has_the_size_asked_for():
    tables = generate_gas()
    assert [len(tables[kind]) for kind in ("pipe", "compressor", "junction")] == [215, 16, 172]
    assert tables["pipe"].equals(generate_gas()["pipe"])
    assert not tables["pipe"].equals(generate_gas(seed=1)["pipe"])
    with pytest.raises(InputError, match="No connected network"):
        generate_gas(5, junctions=50)


@pytest.mark.parametrize("pipes", [1, 2, 7, 40, 215])
def test_generated_networks_can_serve_their_demand(pipes):
    total = solved(generate_gas(pipes, seed=pipes), nt=1)["total"].iloc[0]
    assert total["delivered_kg_s"] > 4 * total["unmet_kg_s"]
    assert pipes < 40 or total["power_mw"] > 0.01


def test_suspicious_data_is_pointed_out():
    tables = network(
        junction=[junction(40, 40), junction(40, 40), junction()],
        pipe=[pipe(1, 2)],
        delivery=[demand(2, 0.5)],
        transfer=[demand(2, -3)],
    )
    with pytest.warns(WorkbenchWarning) as caught:
        build_gas(tables, nt=1)
    text = "\n".join(str(warning.message) for warning in caught)
    assert "transfer 1: a withdrawal below zero" in text
    for words in ("3: connected to nothing", "1: can carry no gas", "no supply", "Set epsilon"):
        assert words in text


def test_partitions_by_time_by_network_and_in_space_time():
    graph = build_gas(generate_gas(60), nx=8, nt=8)
    by_time, by_network = partition_by_attribute(graph, "time", 4), partition_by_network(graph, 4)
    homes = graph.columns().topology.node_graph
    assert len(set(zip(homes, by_network.assignment, strict=True))) == len(set(homes))
    space_time = partition_graph(graph, 4, imbalance=by_network.imbalance)
    assert space_time.cut_links <= by_network.cut_links < by_time.cut_links / 10
