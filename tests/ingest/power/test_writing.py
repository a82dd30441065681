"""Cases that we write, read again by us and by PYPOWER."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from tests.ingest.power.networks import SIX_BUS, SIX_BUS_DAY, TWO_BUS, pair, solved
from workbench import optimize, read
from workbench.cli.app import app
from workbench.ingest.power import build_power, read_power, read_power_periods, write_power
from workbench.model.errors import InputError, WorkbenchWarning

EXTRAS = """mpc.dcline = [7 1 1 4 3.42 1 -2 1 1 -10 5 -3 3 -3 3 0.5 0.02];
mpc.dclinecost = [2 0 0 2 1 0];
mpc.storage = [7 0 0 5 10 5 5 0.9 0.9 0 -5 5 0.1 0.1 0 0 1];
mpc.bus_name = {'Nørre''s %1'; '];'};
%column_names% owner km
mpc.branch_data = {'Grid Co' 12};
"""


def matrices(path):
    """The numbers of a case file, without our reader."""
    found = re.findall(r"mpc\.(\w+) = \[\n(.*?)\];", path.read_text(), re.DOTALL)
    case = {name: np.loadtxt(body.replace(";", "").splitlines(), ndmin=2) for name, body in found}
    return case | {"version": "2", "baseMVA": 100.0}


@pytest.mark.parametrize("name", ["again.m", "again.json"])
def test_a_written_case_reads_as_it_was(tmp_path, name):
    (tmp_path / "grid.m").write_text(TWO_BUS + EXTRAS, encoding="utf-8")
    grid = read_power(tmp_path / "grid.m")
    grid.gen["ramp"] = [30, np.inf]
    write_power(grid, tmp_path / name)
    again = read_power(tmp_path / name)
    for kind in ("bus", "load", "shunt", "gen", "branch", "dcline", "storage"):
        before, after = getattr(grid, kind), getattr(again, kind)
        for column in before.columns.drop(["rate_b", "rate_c"], errors="ignore"):
            for old, new in zip(before[column], after[column], strict=True):
                assert new == (old if isinstance(old, str) else approx(old)), (kind, column)


def test_a_dc_line_has_the_signs_of_each_format(tmp_path):
    text = TWO_BUS + EXTRAS.replace("-3 3 -3 3", "0 3 -3 3")
    (tmp_path / "grid.m").write_text(text, encoding="utf-8")
    grid = read_power(tmp_path / "grid.m")
    write_power(grid, tmp_path / "again.m")
    write_power(grid, tmp_path / "again.json")
    assert matrices(tmp_path / "again.m")["dcline"][0, 3:7].tolist() == [4, 3.42, 1, -2]
    line = json.loads((tmp_path / "again.json").read_text())["dcline"]["1"]
    flows = [grid.base_mva * line[flow] for flow in ("pf", "pt", "qf", "qt")]
    assert flows == approx([4, -3.42, -1, 2])
    assert "limits of dcline 1 bound what it draws" in " ".join(grid.assumptions)


@pytest.mark.parametrize("name", ["1 again.m", "again.json"])
def test_tables_that_were_made_from_nothing(tmp_path, name):
    gen = {"id": [8, 3], "cost_model": [2, 1], "cost": [[], [30, 12]]}
    grid = pair(gen, {"rate_a": [60]}, bus=pd.DataFrame({"id": [1, 2], "area": ["N", "S"]}))
    write_power(grid, tmp_path / name)
    assert solved(read_power(tmp_path / name), "ac")[0] == approx(12)
    assert read_power(tmp_path / name).bus.type.tolist() == [1, 3]


def test_shunts_that_matpower_cannot_hold_move_to_the_buses(tmp_path):
    grid = pair(branch={"r": [0.02], "tap": [1.05], "g_fr": [0.01], "b_fr": [-0.1], "b_to": [0.2]})
    with pytest.warns(WorkbenchWarning, match="those of branch 1 move to its buses"):
        write_power(grid, tmp_path / "a.m")
    assert solved(read_power(tmp_path / "a.m"), "ac")[0] == approx(solved(grid, "ac")[0])


@pytest.mark.parametrize("formulation", ["ac", "dc-matpower"])
def test_pypower_finds_our_cost_and_prices_in_an_edited_model(tmp_path, formulation):
    pypower = pytest.importorskip("pypower.api")
    graph = read("pglib:case5_pjm", formulation, load_scale=1.05, outage=3)
    graph.variable("pg").set_bounds(upper=0.3, at=0)
    result = optimize(graph.copy())
    write_power(result, tmp_path / "solved.m")
    ours = matrices(tmp_path / "solved.m")
    options = pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_DC=formulation != "ac")
    case = matrices(tmp_path / "solved.m")
    theirs = pypower.opf(case | {"branch": case["branch"][:, :13]}, options)
    assert theirs["success"] and theirs["f"] == approx(result.objective, rel=1e-5)
    assert ours["branch"][:, 17:].max() > 1
    for name, columns in {"bus": [8, 13], "gen": [1, 21, 22], "branch": [13, 15, 17, 18]}.items():
        np.testing.assert_allclose(ours[name][:, columns], theirs[name][:, columns], atol=0.02)


def test_a_horizon_is_a_multinetwork_or_one_period(tmp_path):
    battery = {"bus": [4], "energy_rating": 99, "charge_rating": 30, "discharge_rating": 30}
    grid = replace(read_power(SIX_BUS), storage=pd.DataFrame(battery))
    result = optimize(build_power(grid, "dc", series=pd.read_csv(SIX_BUS_DAY)[4:9]))
    write_power(result, tmp_path / "day.json")
    again = build_power(read_power_periods(tmp_path / "day.json"), "dc")
    assert optimize(again).objective == approx(result.objective)
    write_power(again, tmp_path / "last.m", period=5)
    last = read_power(tmp_path / "last.m")
    assert last.load.pd.sum() == approx(0.93 * grid.load.pd.sum())
    assert last.storage.energy[0] == approx(100 * result.value("period_4/bus.energy")[0])


def test_what_cannot_be_written_is_refused(tmp_path):
    day = build_power(pair(), "dc", periods=2)
    old = build_power(pair(), "dc")
    del old.metadata["case"]
    for source, name, options, message in [
        (pair(), "a.raw", {}, "Cannot tell the format"),
        (pair(), "a.m", {"format": "psse"}, "'psse' is no case format"),
        (day, "a.m", {}, "holds one period, and there are 2"),
        (day, "a.m", {"period": 3}, "no period 3"),
        (optimize(build_power(pair(), "dc", load_scale=9)), "a.m", {}, "ended as infeasible"),
        (old, "a.m", {}, "Ingest its file again"),
        ("grid.m", "a.m", {}, "Give PowerTables"),
    ]:
        with pytest.raises(InputError, match=message):
            write_power(source, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_a_stored_model_and_its_solution(tmp_path):
    def workbench(*words):
        done = CliRunner().invoke(app, [*map(str, words), "--store", str(tmp_path / "store")])
        assert done.exit_code == 0, (done.output, done.exception)

    workbench("run", SIX_BUS, "--formulation", "dc", "--set", "load_scale=1.1", "--name", "grid")
    workbench("export", "grid", tmp_path / "case.m")
    workbench("export", "grid", tmp_path / "case.json", "--format", "powermodels", "--solved")
    cost, tables = solved(read_power(SIX_BUS), load_scale=1.1)
    assert solved(read_power(tmp_path / "case.m"))[0] == approx(cost)
    generators = json.loads((tmp_path / "case.json").read_text())["gen"].values()
    assert [100 * gen["pg"] for gen in generators] == approx(tables["generator"].p_mw.tolist())
