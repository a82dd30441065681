"""Faults planted in power and gas networks, whose sizes follow by hand."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.commands import command, command_json
from workbench import OptiGraph, Workbench, diagnose, optimize, read
from workbench.ingest.power import PowerTables, build_power

# Bus 14 draws 132 MW through branches 2 and 3, which carry 50 MW each.
GRID = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 1  3   0 0 0 0 1 1 0 230 1 1.1 0.9;
 5  2   0 0 0 0 1 1 0 230 1 1.1 0.9;
 14 1 132 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
 1 0 0 100 -100 1 100 1 200 0;
 5 0 0 100 -100 1 100 1 200 0;
];
mpc.branch = [
 1  5 0 0.01 0 500 0 0 0 0 1 -30 30;
 1 14 0 0.01 0  50 0 0 0 0 1 -30 30;
 5 14 0 0.01 0  50 0 0 0 0 1 -30 30;
];
mpc.gencost = [
 2 0 0 2 10 0;
 2 0 0 2 20 0;
];
"""


@pytest.fixture
def grid(tmp_path):
    path = tmp_path / "grid.m"
    path.write_text(GRID)
    return path


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_a_bus_behind_full_lines_is_short(grid, formulation):
    found = diagnose(read(grid, formulation))
    assert found.status == "infeasible"
    assert found.summary.startswith("Infeasible: bus 14 is 32 MW short")
    assert "branches 2 and 3 are at their limits" in found.summary
    shortage = found.of_kind("relaxation")[0]
    assert (shortage.nodes, shortage.unit) == (("bus[2]",), "MW")
    assert shortage.amount == pytest.approx(32, abs=0.01)


def test_too_little_generation_names_the_generators_and_the_periods(grid):
    graph = read(grid, "dc", periods=3, load_scale=0.5, ramp_fraction=1)
    graph.variable("period_2/bus.pg").set_bounds(upper=0.3)
    assert diagnose(graph).summary == (
        "Infeasible: bus 14 is 6 MW short in period 2; "
        "generators 1 and 2 are at their upper output limits in period 2."
    )


def test_minimum_output_above_the_load_is_a_surplus(grid):
    graph = read(grid, "dc", load_scale=0.5)
    graph.variable("pg").set_bounds(lower=0.4)
    found = diagnose(graph)
    assert sum(one.amount for one in found.of_kind("relaxation")) == pytest.approx(14)
    assert "MW too much" in found.summary
    assert "generators 1 and 2 are at their lower output limits" in found.summary


def pair(formulation, load=100, gen=None, branch=None, storage=None, **settings):
    """Generator 8 at bus 1 feeds a load at bus 2, over a line of 60 MVA."""
    tables = {
        "bus": [{"id": 1, "type": 3}, {"id": 2, "type": 1}],
        "load": [{"bus": 2, "pd": load}],
        "gen": gen or [{"id": 8, "bus": 1, "pmax": 150, "cost": [10, 0]}],
        "branch": [{"f_bus": 1, "t_bus": 2, "x": 0.1, "rate_a": 60} | (branch or {})],
    } | ({"storage": storage} if storage else {})
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    return build_power(PowerTables(**frames), formulation, **settings)


def test_a_ramp_limit_is_that_of_its_generator():
    units = [{"id": 7, "pmax": 5, "ramp": np.inf}, {"id": 8, "pmax": 150, "ramp": 10}]
    gen = [unit | {"bus": 1, "cost": [10, 0]} for unit in units]
    graph = pair("dc", gen=gen, series=pd.DataFrame({"period": [1, 2], "scale": [0.1, 0.5]}))
    messages = [finding.message for finding in diagnose(graph).of_kind("binding")]
    assert "generator 8 is at its upper ramp limit in period 2" in messages


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_a_converter_limit_is_that_of_its_storage(formulation):
    unit = {"bus": 2, "energy": 90, "energy_rating": 90, "charge_rating": 0}
    storage = [
        unit | {"id": 3, "discharge_rating": 1, "thermal_rating": np.inf},
        unit | {"id": 4, "discharge_rating": 30, "thermal_rating": 5},
    ]
    found = diagnose(pair(formulation, storage=storage, periods=2))
    messages = [finding.message for finding in found.of_kind("binding")]
    assert "storage 4 is at its converter power limit in periods 1 to 2" in messages
    assert "period_1/" not in repr(found)


@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
def test_an_overloaded_branch_is_measured_in_mva():
    # The line carries only its own charging, so it is over by as many MVA as MVAr.
    graph = pair("ac", load=0, branch={"b_fr": 0.2, "b_to": 0.2, "rate_a": 10})
    gaps = diagnose(graph).of_kind("relaxation")
    overload = {gap.unit: gap.amount for gap in gaps if gap.message.startswith("branch 1 needs")}
    assert overload["MVA"] == pytest.approx(overload["MVAr"], abs=0.01)


def test_the_buses_of_two_networks_are_told_apart():
    graph = OptiGraph("both")
    graph.add_subgraph(pair("dc", 100), "north")
    graph.add_subgraph(pair("dc", 70), "south")
    assert [finding.message for finding in diagnose(graph).of_kind("relaxation")] == [
        "bus north/2 is 40 MW short",
        "bus south/2 is 10 MW short",
    ]


def test_the_barriers_traces_are_no_shortages():
    found = diagnose(read("pglib:case118_ieee", "ac", load_scale=1.6))
    assert 0.01 < min(one.amount for one in found.of_kind("relaxation")) < 1


def test_a_shortage_that_could_be_anywhere_says_so():
    found = diagnose(read("pglib:case14_ieee", "dc", load_scale=1.6))
    # The case has 259 MW of load and 399 MW of generation.
    assert sum(one.amount for one in found.of_kind("relaxation")) == pytest.approx(1.6 * 259 - 399)
    assert len(found.of_kind("alternative")[0].nodes) > 1


def test_limits_give_where_shedding_load_cannot_help(grid):
    graph = read(grid, "ac", load_scale=0.5)
    graph.variable("vm").fix([1.1, 1.1, 0.9])
    found = diagnose(graph)
    assert sum(one.amount for one in found.of_kind("relaxation") if one.unit == "p.u.") > 0.15
    assert "needs its voltage" in found.summary


@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
def test_an_island_without_a_generator_shows_before_a_solve(grid):
    grid.write_text(GRID.replace(" 50 0 0 0 0 1", " 50 0 0 0 0 0"))
    found = diagnose(read(grid, "dc"), solve=False)
    assert "no link joins bus 14 to the rest" in found.of_kind("disconnected")[0].message
    assert "bus 14 has 1 equation for 0 free" in found.of_kind("overdetermined")[0].message


def test_the_shortage_found_is_the_least_load_to_shed():
    graph = read("pglib:case118_ieee__sad", "dc")
    shortages = diagnose(optimize(graph)).of_kind("relaxation")
    load = graph.parameter("pd")
    original, relief = np.array(load.value), np.zeros(load.shape)
    for shortage in shortages:
        (bus,) = graph.columns().topology.find_nodes(shortage.nodes)
        relief[bus] = shortage.amount / 100 * (1 if "short" in shortage.message else -1)
    load.set(original - 0.99 * relief)
    assert optimize(graph).status == "infeasible"
    load.set(original - relief)
    assert optimize(graph).status == "optimal"


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_a_sound_power_model_raises_no_alarm(formulation):
    found = diagnose(read("pglib:case30_ieee", formulation))
    assert (found.status, found.findings) == ("optimal", ())


@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
def test_a_gas_pressure_out_of_reach(shared_data):
    graph = read(shared_data / "gas/matgas/case-6.m", nt=1)
    assert {one.kind for one in diagnose(graph).findings} == {"unmet", "bottleneck", "binding"}
    # The source is held at 40 bar, and the compressors are throttled to a ratio of 1.1.
    graph.variable("compressor.ratio").set_bounds(upper=1.1)
    graph.variable("junction.pressure").set_bounds(lower=50, at=4)
    found = diagnose(graph)
    assert found.status == "infeasible"
    (gap,) = found.of_kind("relaxation")
    assert gap.unit == "bar"
    assert "needs its pressure" in gap.message
    assert any("upper pressure ratio limit" in one.message for one in found.of_kind("binding"))
    # Raising the source by 50 / 1.1 - 40 bar is less than lowering the junction by 50 - 44.
    assert gap.amount == pytest.approx(50 / 1.1 - 40, abs=1e-3)
    assert gap.message.startswith("junction 1 ")


def test_an_infeasible_run_leads_to_the_command(grid, tmp_path):
    store = ("--store", tmp_path / "store")
    run = command("run", grid, "--formulation", "dc", *store, code=1)
    assert "workbench diagnose" in run.stdout + run.stderr
    assert "bus 14 is 32 MW short" in command("diagnose", "grid", *store).stdout
    with Workbench(tmp_path / "store") as wb:
        name = wb.model("grid").partition(2).name
    found = command_json("diagnose", "grid@1", "--checks-only", "--partition", name, *store)
    assert (found["model"], found["version"], found["status"]) == ("grid", 1, None)
    assert {finding["kind"] for finding in found["findings"]} == {"degenerate"}
