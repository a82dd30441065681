"""Periods and scenarios as members, from Python and from the command line."""

import json
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from workbench import InputError, Workbench, optimize, read, result_tables
from workbench.api import composing
from workbench.cli.app import app
from workbench.store import Store

DATA = Path(__file__).resolve().parents[2] / "examples" / "data"
CORE = """NAME SHOP
ROWS
 N COST
 L STOCK
 L WANT
COLUMNS
 BUY  COST  2  STOCK -1
 SELL COST  -5 STOCK  1
 SELL WANT  1
RHS
 RHS  WANT 10
BOUNDS
 UP B BUY 100
ENDATA
"""
TIME = "TIME SHOP\nPERIODS\n BUY COST NOW\n SELL STOCK LATER\nENDATA\n"
STOCH = "STOCH SHOP\nINDEP DISCRETE\n RHS WANT 4 LATER 0.25\n RHS WANT 12 LATER 0.75\nENDATA\n"


def test_periods_become_members_whose_twin_is_the_plain_model(tmp_path, monkeypatch):
    monkeypatch.setattr(composing, "_BATCH", 2)
    (series := tmp_path / "load.csv").write_text("hour,scale\n0,.6\n1,.9\n2,1\n3,.7\n4,.8\n")
    settings = {"ramp_fraction": 0.3}
    plain = read(DATA / "six-bus.m", "ac", series=series, **settings)
    with Workbench(tmp_path / "store") as wb:
        how = {"series": series, "settings": settings, "composed": True}
        run = wb.run(DATA / "six-bus.m", "ac", method="schur", workers=2, **how)
        assert wb.load(run.model).equals(plain)
        assert run.members().model.tolist() == [f"six-bus/period_{n}" for n in range(1, 6)]
        wanted = result_tables(optimize(plain))["bus"]
        pd.testing.assert_frame_equal(run.table("bus"), wanted, atol=1e-3)
        assert run.summary()["variables"] == plain.columns().problem.variable_count
        with pytest.raises(InputError, match="no periods or scenarios"):
            wb.ingest(DATA / "six-bus.m", composed=True)


def test_smps_files_from_the_command_line(tmp_path, monkeypatch):
    def workbench(*words):
        done = CliRunner().invoke(
            app, [*words, "--store", "models", "--json"], catch_exceptions=False
        )
        return json.loads(done.stdout)

    monkeypatch.chdir(tmp_path)
    for suffix, text in {"cor": CORE, "tim": TIME, "sto": STOCH}.items():
        Path(f"shop.{suffix}").write_text(text)
    assert workbench("ingest", "shop.cor", "--composed")["members"] == 2
    run = workbench("solve", "shop", "--method", "benders")
    assert (run["status"], run["objective"], run["variables"]) == ("optimal", -26, 3)
    workbench("export", "shop", "sold.csv", "--member", "outcome0")
    assert pd.read_csv("sold.csv").value.tolist() == [4]
    monkeypatch.delattr(Store, "load_members")
    monkeypatch.delattr(Store, "load_member_result")
    workbench("report", "shop")
    page = Path("report.html").read_text()
    assert "shop/outcome1" in page
    assert "3 variables" in page
