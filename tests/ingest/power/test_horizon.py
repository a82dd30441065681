"""Several periods, against schedules that can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.ingest.power.networks import SIX_BUS, SIX_BUS_DAY, pair, solved
from workbench.ingest import read
from workbench.ingest.power import build_power, generator_output, period_hours, read_power
from workbench.model.errors import InputError, WorkbenchWarning
from workbench.solve import optimize

BATTERY = {
    "bus": [2],
    "energy": [10],
    "energy_rating": [100],
    "charge_rating": [20],
    "discharge_rating": [90],
    "charge_efficiency": [0.9],
    "discharge_efficiency": [0.8],
}


def scales(*values, step=1):
    return pd.DataFrame({"hour": step * np.arange(len(values)), "scale": values})


@pytest.mark.parametrize("formulation", ["dc", "ac"])
@pytest.mark.parametrize(
    ("gen", "settings"),
    [({"ramp": [30, np.inf]}, {}), ({"pmax": [60, 900]}, {"ramp_fraction": 0.5})],
)
def test_a_ramp_limit_scales_with_the_length_of_a_period(formulation, gen, settings):
    cost, tables = solved(pair(gen), formulation, series=scales(0.2, 1, 0.3, step=0.5), **settings)
    assert tables["generator"].p_mw.tolist() == approx([20, 0, 35, 65, 30, 0], abs=1e-3)
    assert cost == approx(0.5 * (85 * 10 + 65 * 50))
    # One more MW in the first period lets the cheap unit displace the dear one in the second.
    assert tables["bus"].price_per_mwh[::2].tolist() == approx([10 - 40, 50, 10], abs=1e-3)


def test_matpower_ramp_columns_give_mw_an_hour():
    assert read_power(SIX_BUS).gen.ramp.tolist() == [np.inf, 20, 80, np.inf]


@pytest.mark.parametrize("formulation", ["dc", "ac"])
@pytest.mark.parametrize(("final", "left"), [("free", 0), ("initial", 10)])
def test_storage_moves_cheap_energy_to_the_peak(formulation, final, left):
    cost, tables = solved(
        pair(storage=pd.DataFrame(BATTERY)),
        formulation,
        series=scales(1, 2, step=2),
        final_energy=final,
    )
    full = 10 + 2 * 20 * 0.9
    given = (full - left) * 0.8 / 2
    assert tables["storage"].energy_mwh.tolist() == approx([full, left], abs=1e-3)
    assert tables["storage"].p_mw.tolist() == approx([-20, given], abs=1e-3)
    assert cost == approx(2 * (120 * 10 + 150 * 10 + (50 - given) * 50))


def test_storage_has_resistive_losses_under_ac():
    battery = pd.DataFrame(BATTERY | {"r": [0.1], "p_loss": [0.5], "thermal_rating": [15]})
    _, tables = solved(pair(storage=battery), "ac", series=scales(1, 2))
    unit, volts = tables["storage"], tables["bus"].voltage_pu[1::2].to_numpy()
    losses = 0.5 + 0.1 * unit.p_mw**2 / 100 / volts**2
    assert (unit.discharge_mw - unit.charge_mw - losses).tolist() == approx(unit.p_mw.tolist())
    assert unit.p_mw[1] == approx(15)


def test_a_day_has_a_subgraph_a_period_that_solves_alone():
    graph = read(SIX_BUS, "dc", series=SIX_BUS_DAY)
    assert [subgraph.name for subgraph in graph.subgraphs()] == [
        f"period_{n}" for n in range(1, 25)
    ]
    assert period_hours(graph).tolist() == [1] * 24
    alone = optimize(graph.subgraph("period_19")).objective
    assert alone == approx(optimize(read(SIX_BUS, "dc", load_scale=1.08)).objective)


def test_generator_output_is_by_id_and_zero_while_a_unit_is_out():
    graph = build_power([pair({"id": [8, 3]}), pair({"id": [8, 3], "status": [0, 1]})], "dc").copy()
    ids, megawatts = generator_output(graph)
    assert ids.tolist() == [3, 8]
    np.testing.assert_allclose(optimize(graph).value(megawatts), [[0, 100], [100, 0]], atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "time,scale\n2025-01-15T00:30,1.5\n2025-01-15T00:00,0.5",
        "Loads\n\nHour;Bus;Pd (MW)\n0;2;50\n0,5;2;150",
        "timestamp,bus 2\n15/01/2025 00:00,50\n15/01/2025 00:30,150",
        "time,scale\n23:00,0.5\n23:30:00,1.5",
        "date,time,scale\n14.01.2025,23:30,0.5\n15.01.2025,0:00,1.5",
        "hour,bus,pd,qd\n0,2,50,10\n0.5,2,150,30",
        "hour,component_type,component_id,parameter,value\n0,load,1,pd,50\n0.5,Load,1,pd,150",
    ],
)
def test_every_layout_of_a_profile_gives_the_same_loads(tmp_path, text):
    (tmp_path / "day.csv").write_text(text)
    tables = pair(
        load=pd.DataFrame({"bus": [2, 1], "pd": [100, 9], "qd": [20, 0], "status": [1, 0]})
    )
    graph = build_power(tables, series=tmp_path / "day.csv")
    assert period_hours(graph).tolist() == [0.5, 0.5]
    loads = [
        [period.parameter(name).value for name in ("pd", "qd")] for period in graph.subgraphs()
    ]
    np.testing.assert_allclose(loads, [[[0, 0.5], [0, 0.1]], [[0, 1.5], [0, 0.3]]])


def test_a_dataframe_of_times_sets_what_a_generator_can_give():
    times = pd.date_range("2025-03-30", periods=2, freq="2h", tz="Europe/Berlin", name="time")
    wind = {"component_type": "gen", "component_id": 1, "parameter": "pmax", "value": [30, 80]}
    cost, tables = solved(pair(), series=pd.DataFrame(wind, index=times))
    assert cost == approx(2 * (110 * 10 + 90 * 50))
    assert tables["bus"].time[0] == pd.Timestamp("2025-03-29 23:00")


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("period,bus,pd\n1,2,5\n1,9,5", {}, "line 3: profile refers to bus 9"),
        ("period,bus,pd\n1,2,5\n1,2,6", {}, "line 3: bus 2 appears twice"),
        ("period,bus,pd\n1,1,5\n1,2,5\n2,1,5", {}, "line 3: bus 2 has values for 1 of the 2"),
        ("period,scale\n1,1\n3,1", {}, "line 3: the period before this one is missing"),
        ("period,scale\n1,1\n1,2", {}, "line 3: this time appears twice"),
        ("period,load\n1,1", {}, "line 2: .* none of the layouts"),
        ("hour,scale\n23,1\n0,1", {}, "line 3: this hour comes after a later one"),
        ("time,scale\n0,1\n15,1", {}, "line 2: .* unknown unit"),
        ("period,scale\n", {}, "no rows"),
        ("time,scale\n01/02/2025,1\n02/02/2025,1", {}, "line 2: .* ambiguous"),
        ("period,component_type,component_id,parameter,value\n1,gen,1,pmin,999", {}, "above pmax"),
        ("period,component_type,component_id,parameter,value\n1,gen,1,cost,9", {}, "cannot set"),
        ("hour,scale\n0,1\n1,1", {"periods": 3}, "setting periods is 3"),
        ("hour,scale\n0,1\n1,1", {"period_hours": 2}, "setting period_hours is 2"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, text, settings, message):
    (tmp_path / "day.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        build_power(pair(), series=tmp_path / "day.csv", **settings)


def test_periods_must_share_their_storage_and_base():
    with pytest.raises(InputError, match="periods 1 and 2 differ in the storage"):
        build_power([pair(storage=pd.DataFrame(BATTERY)), pair()])
    with pytest.raises(InputError, match="MVA base"):
        build_power([pair(), replace(pair(), base_mva=10)])


@pytest.mark.parametrize(
    ("text", "unused"),
    [
        ("hour,Bus 1,Bus 2 (kW)\n0,5,7000\n1,6,8000", "bus_2_kw"),
        ("hour,bus,pd,Q\n0,2,5,1\n1,2,6,1", "q"),
        ("period,hour,scale\n1,0,1\n2,0.25,1", "hour"),
    ],
)
def test_a_profile_names_the_columns_that_it_leaves_out(tmp_path, text, unused):
    (tmp_path / "day.csv").write_text(text)
    with pytest.warns(WorkbenchWarning, match=f"day.csv: .* not used: {unused}\\.$"):
        build_power(pair(), series=tmp_path / "day.csv")


def test_hours_count_from_the_date_beside_them(tmp_path):
    rows = "2025-01-01,6,1\n2025-01-02,7,1\n2025-01-02,9,1"
    (tmp_path / "days.csv").write_text(f"date,hour,scale\n{rows}")
    assert period_hours(build_power(pair(), series=tmp_path / "days.csv")).tolist() == [25, 2, 2]
