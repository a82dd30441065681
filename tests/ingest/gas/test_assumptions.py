"""What the paper's model does to ordinary data is named, and model=operations does without it."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.ingest.gas.networks import (
    EXAMPLES,
    MATGAS,
    SOUND_SPEED,
    arc,
    as_json,
    assert_same,
    demand,
    junction,
    line,
    network,
    pipe,
    quiet,
    supply,
    with_series,
    write,
)
from workbench import InputError, WorkbenchWarning, optimize
from workbench.ingest.gas import build_gas, gas_results, read_gas, write_gas
from workbench.outputs import binding_rules

pytestmark = quiet
# Of `line`, in bar² for each (kg/s)².
RESISTANCE = 0.01 * 50e3 * SOUND_SPEED**2 / (0.6 * (np.pi * 0.09) ** 2) / 1e10


class Outcome:
    def __init__(self, tables, **settings):
        result = optimize(build_gas(tables, **settings))
        assert result.status == "optimal", result
        self.tables = gas_results(result)
        self.unmet = self.tables["total"]["unmet_kg_s"].max()
        self.assumed = "\n".join(result.graph.assumptions())
        self.rules = "\n".join(binding_rules(result))


def both(tables, **settings):
    return Outcome(tables, **settings), Outcome(tables, model="operations", **settings)


def test_a_station_that_may_flow_backwards():
    tables = network(
        junction=[junction(fixed=50), junction(), junction()],
        compressor=[arc(2, 1, c_ratio_max=1.4, flow_min=-80, flow_max=80)],
        pipe=[pipe(2, 3)],
        receipt=[supply(1)],
        delivery=[demand(3, 45)],
    )
    paper, operations = both(tables, nt=1)
    assert [paper.unmet, operations.unmet] == pytest.approx([45, 0], abs=1e-5)
    assert "Compressor 1: gas flows forward only, though the file allows backflow" in paper.assumed
    assert "Delivery 1: cut off from every supply, by stations" in paper.assumed
    assert "cut off" not in operations.assumed


def test_demand_that_ends_the_day_higher_than_it_began():
    tables = with_series(line(30), "delivery", 1, "withdrawal_nominal", {0: 30, 12: 30, 15: 70})
    paper, operations = both(tables, nt=8)
    assert paper.unmet > 5
    assert "The line-pack rule binds: pipe 1" in paper.rules
    assert "end=free" in paper.rules
    for lifted in (operations, Outcome(tables, nt=8, end="free")):
        assert (lifted.unmet < 1e-5, lifted.rules) == (True, "")
    assert "the network must end" in Outcome(tables, nt=8, end="total").rules


def test_a_lower_limit_below_the_floor():
    tables = line(75, low=12, source=38)
    paper, operations = both(tables, nt=1)
    assert paper.unmet == pytest.approx(75 - np.sqrt((38**2 - 30**2) / RESISTANCE), abs=0.2)
    assert "Junction 2: p_min is raised to the pressure floor, 30 bar" in paper.assumed
    assert "binds at junction 2. floor=0 lifts it" in paper.rules
    assert (operations.unmet < 1e-5, "floor" in operations.assumed) == (True, False)
    outlet = operations.tables["junction"]["pressure_bar"][1]
    assert outlet == pytest.approx(np.sqrt(38**2 - RESISTANCE * 75**2))
    assert Outcome(line(20, low=12, source=38), nt=3, swing=0).rules == ""


def test_a_limit_of_the_file_is_no_rule_of_ours():
    paper = Outcome(line(75, low=33, source=38), nt=1)
    assert (paper.unmet > 10, paper.rules) == (True, "")


def test_storage_that_may_not_be_drawn_down():
    cavern = {"junction_id": 2, "total_field_capacity": 9e6, "initial_field_capacity_percent": 0.9}
    cavern |= {"flow_injection_rate_max": 9, "flow_withdrawal_rate_max": 9}
    tables = network(
        junction=[junction(), junction()],
        valve=[arc(1, 2)],
        receipt=[supply(1, 20)],
        delivery=[demand(2, 25)],
        storage=[cavern],
    )
    assert "storage 1 must end" in Outcome(tables, nt=2).rules
    assert Outcome(tables, nt=2, end="free").unmet < 1e-5


def test_a_constant_demand_near_capacity():
    paper, operations = both(line(100, low=31), nt=4)
    assert (paper.unmet > 5, operations.unmet < 1e-5) == (True, True)
    assert "Delivery 1: the demand swings by ±20%" in paper.assumed
    assert set(operations.tables["demand"]["target_kg_s"]) == {100}


def test_elevations():
    tables = line(40)
    tables["junction"]["elevation"] = [0, 1200]
    paper, operations = both(tables, nt=1)
    assert "not modelled: elevations" in paper.assumed
    assert "elevation" not in operations.assumed
    low, high = (one.tables["junction"]["pressure_bar"][1] for one in (operations, paper))
    assert low / high == pytest.approx(np.exp(-9.81 * 1200 / SOUND_SPEED**2), rel=0.01)
    tables["junction"]["elevation"] = [300, np.nan]
    assert "Junction 2: no elevation" in Outcome(tables, model="operations", nt=1).assumed


def test_a_peak_between_two_grid_times():
    points = {0: 20, 9.5: 20, 10: 68, 11: 68, 11.5: 20, 24: 20}
    paper, operations = both(
        with_series(line(20), "delivery", 1, "withdrawal_nominal", points), nt=8
    )
    assert "Delivery 1: the time series has a peak or dip between two grid" in paper.assumed
    assert paper.tables["total"]["delivered_kg_s"].mean() == pytest.approx(20)
    assert operations.tables["total"]["delivered_kg_s"].mean() == pytest.approx(20 + 48 * 1.5 / 24)
    ramp = with_series(line(20), "delivery", 1, "withdrawal_nominal", {0: 20, 24: 60})
    assert "peak" not in " ".join(build_gas(ramp, nt=2).assumptions())


@pytest.mark.parametrize("model", ["paper", "operations"])
def test_a_pressure_held_beyond_its_limits_is_refused(model):
    with pytest.raises(InputError, match="junction 1 is held at 76 bar, above its limit of 70"):
        build_gas(line(10, source=76), model=model)
    sagging = with_series(line(10), "junction", 1, "p_nominal", {0: 50e5, 6: 15e5})
    with pytest.raises(InputError, match="below its limit of 20 bar"):
        build_gas(sagging, model=model)


def test_demand_that_no_pipe_reaches():
    tables = line(10)
    tables["pipe"]["status"] = 0
    with pytest.warns(WorkbenchWarning, match="delivery 1: cut off from every supply, as no pipe"):
        assert "cut off" in Outcome(tables, nt=1).assumed


@pytest.mark.parametrize("model", ["paper", "operations"])
def test_demand_that_is_cut_off_makes_no_rule_bind(model):
    tables = network(
        junction=[junction(fixed=50), junction(), junction()],
        pipe=[pipe(1, 2)],
        receipt=[supply(1)],
        delivery=[demand(2, 20), demand(3, 7)],
    )
    outcome = Outcome(tables, model=model, end="pipes", swing=0, nt=3)
    assert (outcome.unmet, outcome.rules) == (pytest.approx(7, abs=1e-4), "")


def rescaled(tables, pressure, length, flow):
    """The JSON of the tables in other units, which leave diameters in metres."""
    factors = {"length": length, "p_": pressure, "inlet_p": pressure, "outlet_p": pressure}
    factors |= dict.fromkeys(("flow_", "injection_", "withdrawal_"), flow)
    frames = {}
    for kind, frame in tables.elements.items():
        scaled = {c: frame[c] / f for c in frame for key, f in factors.items() if c.startswith(key)}
        frames[kind] = frame.assign(**scaled).drop(columns="power_max", errors="ignore")
    return as_json(replace(tables, elements=frames))


def test_the_unit_flags_of_gasmodels_outrank_the_name_of_the_units(tmp_path):
    trio = read_gas(write(tmp_path, "trio.m", MATGAS))
    trio["compressor"]["power_max"] = np.inf
    mmscfd = 1e6 * 0.3048**3 / 86400 * 101325 * 0.6 * 0.02896 / (8.314 * 280)
    english = rescaled(trio, 6894.757293, 1609.344, mmscfd)
    per_unit = rescaled(trio, 5e6, 4000, 5e6 / trio.gas.sound_speed)
    bases = {"per_unit": True, "base_pressure": 5e6, "base_length": 4000}
    for document, words in (
        (english | {"units": "si", "english_units": True}, "diameters are taken as metres"),
        (rescaled(trio, 1, 1, 1) | {"units": "usc", "si_units": True}, ""),
        (per_unit | bases | {"units": "usc"}, "its US units are not applied"),
        (per_unit | bases, "has no base_flow"),
    ):
        tables = read_gas(write(tmp_path, "trio.json", json.dumps(document)))
        assert_same(trio, tables, rtol=1e-7)
        assert words in " ".join(build_gas(tables, nt=1).assumptions())


def test_roughness_and_standard_cubic_metres(tmp_path):
    tables = read_gas(EXAMPLES / "highlands")
    # Nikuradse's law in its other usual form, and methane at 15 °C.
    friction = (2 * np.log10(600 / 0.05) + 1.138) ** -2
    assert tables["pipe"]["friction_factor"][0] == pytest.approx(friction, rel=1e-3)
    assert tables["delivery"]["withdrawal_max"][0] == pytest.approx(60 / 3.6 * 0.6785, rel=1e-4)
    assert "converted at 0.6785 kg/m³" in " ".join(tables.assumptions)
    write_gas(tables, tmp_path)
    assert_same(tables, read_gas(tmp_path))
    for unit, flow in (("Nm³/h", 0.7158 / 3600), ("MSm3/d", 678500 / 86400), ("kSm3/h", 0.18848)):
        write(tmp_path, "receipt.csv", f"id,junction,injection_max ({unit})\n1,harbour,1\n")
        assert read_gas(tmp_path)["receipt"]["injection_max"][0] == pytest.approx(flow, rel=1e-4)
    header = "timestamp,component_type,component_id,parameter,value,unit\n"
    write(tmp_path, "series.csv", f"{header}2024-01-01,supply,1,injection_max,2,Sm3/s\n")
    write(tmp_path, "gas.csv", "property,value\nsound_speed,350\nstandard_density,0.8\n")
    assert read_gas(tmp_path).series["value"].tolist() == [1.6]
    write(tmp_path, "gas.csv", "property,value\nsound_speed,350\n")
    with pytest.raises(InputError, match=r"receipt.csv, line 1: .* needs the gas's density"):
        read_gas(tmp_path)


def test_a_roughness_typed_in_millimetres_is_refused():
    tables = line(10)
    tables["pipe"][["friction_factor", "roughness"]] = [[np.nan, 0.05]]
    with pytest.raises(InputError, match=r"pipe 1 has a roughness of 0\.05 m"):
        build_gas(tables)


def test_flags_that_no_model_uses_are_named(tmp_path):
    text = MATGAS.replace("0.01 3e6 7e6 1", "0.01 3e6 7e6 1 0").replace("90 90 1 1", "90 90 0 1")
    graph = build_gas(read_gas(write(tmp_path, "trio.m", text)), model="operations", nt=1)
    assert "one-way flags of pipes, valves and resistors; fixed nominations" in " ".join(
        graph.assumptions()
    )
