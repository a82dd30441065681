"""The command line, in real processes, from a file to a stored optimum."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.commands import WORKBENCH, command, command_json
from workbench import Workbench
from workbench.ingest.text.locations import locate

CASE = "pglib:case14_ieee"
KEYS = {"model", "version", "run", "status", "objective", "max_violation", "iterations"}
SIZES = {"nodes", "edges", "variables", "constraints"}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """The options that name a store with one solved case."""
    store = tmp_path_factory.mktemp("store") / "my modèls"
    with Workbench(store) as wb:
        wb.run(CASE)
    return ("--store", store)


def test_run_then_solve_from_the_store_without_the_file(store_address, tmp_path):
    source = tmp_path / "my grid.m"
    source.write_bytes(locate("pglib:case118_ieee").read_bytes())
    first = command_json("run", source, "--store", store_address, "--output", tmp_path / "out")
    assert first.keys() >= KEYS | SIZES
    assert (first["model"], first["version"], first["status"]) == ("my grid", 1, "optimal")
    assert first["objective"] == pytest.approx(97213.607, rel=1e-7)
    assert 0 < first["seconds"]["solve"] < first["seconds"]["total"]
    assert len(pd.read_csv(tmp_path / "out" / "bus.csv")) == 118
    source.unlink()
    second = command_json(
        "solve", "my grid@1", env={**os.environ, "WORKBENCH_STORE": store_address}
    )
    assert (second["objective"], second["run"]) == (first["objective"], first["run"] + 1)


def test_a_person_sees_the_cost_the_prices_and_the_times(solved):
    text = command("show", "case14_ieee", "--run", 1, *solved).stdout
    for expected in ("optimal", "2,178.08", "$/MWh", "solve "):
        assert expected in text


def test_listings(solved):
    (model,) = command_json("models", *solved)
    assert (model["model"], model["nodes"], model["runs"]) == ("case14_ieee", 14 + 20, 1)
    assert "optimal" in command(*solved, "runs", "case14_ieee").stdout
    assert "balance[0]:" in command("show", "case14_ieee", *solved).stdout
    assert "OptiNode bus[3]" in command("show", "case14_ieee", "--node", "bus[3]", *solved).stdout
    assert len(command_json("show", "case14_ieee", "--table", "generator", *solved)) == 5


def test_cypher_with_parameters(solved):
    query = "MATCH (n:OptiNode {structure: $structure, kind: $kind}) RETURN count(n) + $more AS n"
    options = ("--model", "case14_ieee", "--param", "kind=bus", "--param", "more=1")
    assert command_json("cypher", query, *options, *solved) == [{"n": 15}]


def test_copy_and_delete(solved, tmp_path):
    assert command_json("copy", solved[1], tmp_path / "other")["runs"] == 1
    assert command_json("delete", "case14_ieee", "--store", tmp_path / "other")["versions"] == 1
    assert command_json("models", "--store", tmp_path / "other") == []


def test_export(solved, tmp_path):
    command("export", "case14_ieee", tmp_path / "bus.parquet", "--table", "bus", *solved)
    assert pd.read_parquet(tmp_path / "bus.parquet").load_mw.sum() == pytest.approx(259)
    command("export", "case14_ieee", tmp_path / "model.nl", *solved)
    assert (tmp_path / "model.nl").read_text().startswith("g3")


def test_an_infeasible_model_exits_1_and_is_recorded(tmp_path):
    options = ("--formulation", "dc", "--set", "load_scale=10", "--output", tmp_path / "out")
    run = command_json("run", CASE, *options, "--store", tmp_path / "s", code=1)
    assert (run["status"], run["objective"]) == ("infeasible", None)
    assert list(Workbench(tmp_path / "s").runs().status) == ["infeasible"]
    assert not (tmp_path / "out").exists()


def test_a_solvers_own_log_stays_out_of_the_json(tmp_path):
    done = command("run", CASE, "--option", "print_level=5", "--store", tmp_path / "s", "--json")
    assert done.stdout.startswith("{")
    assert "EXIT: Optimal" in done.stderr


def test_a_bad_file_exits_2_and_stores_nothing(tmp_path):
    (tmp_path / "bad.m").write_text(locate(CASE).read_text().replace("\t13\t 14\t", "\t13\t 99\t"))
    error = command("run", "bad.m", cwd=tmp_path, code=2).stderr
    assert "bad.m, line" in error
    assert "99" in error
    assert not (tmp_path / ".workbench").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "nothing"], "no model 'nothing'"),
        (["solve", "case14_ieee", "--method", "magic"], "no method 'magic'"),
        (["solve", "case14_ieee", "--overlap", "2"], "does not take overlap"),
        (["ingest", CASE, "--set", "beta"], "KEY=VALUE"),
        (["export", "case14_ieee", "model.doc"], "format"),
    ],
)
def test_bad_usage_exits_2(solved, arguments, message):
    assert message in command(*arguments, *solved, code=2).stderr


def test_a_store_that_cannot_be_written_exits_3(tmp_path):
    (tmp_path / "file").write_text("not a folder")
    command("run", CASE, "--store", tmp_path / "file" / "store", code=3)


def test_ctrl_c_stops_a_solve_and_records_it(tmp_path):
    # This much log fills the pipe, so the solve cannot end before the signal has been sent.
    arguments = ["run", "pglib:case30_ieee", "--option", "print_level=12", "--store", tmp_path]
    with subprocess.Popen([*WORKBENCH, *arguments], stderr=subprocess.PIPE, text=True) as process:
        for line in process.stderr:
            if line.startswith("iter "):
                process.send_signal(signal.SIGINT)
                break
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert list(Workbench(tmp_path).runs().status) == ["failed"]


def test_help_loads_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "workbench", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "ingest" in done.stdout
    assert " numpy" not in done.stderr


def test_doctor(tmp_path):
    checks = {row["check"]: row["status"] for row in command_json("doctor", "--store", tmp_path)}
    assert set(checks.values()) == {"ok"}
    assert checks.keys() >= {"store", "ipopt", "highs", "mpi"}


def test_a_coupled_run_gives_the_tables_of_both_networks(tmp_path):
    data = Path(__file__).resolve().parents[2] / "examples" / "data"
    files = [data / name for name in ("valley", "valley-power.m", "valley-link.json")]
    options = ["--formulation", "dc", "--set", "nt=3", "--series", data / "valley-cold-day.csv"]
    text = command("run", *files, *options, "--output", "out", cwd=tmp_path).stdout
    assert "$/MWh" in text
    assert "kg/s delivered" in text
    names = {path.stem for path in (tmp_path / "out").iterdir()}
    assert names >= {"power_bus", "gas_pipe", "fuel"}
