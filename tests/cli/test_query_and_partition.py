"""`query`, `partition`, `aggregate` and `publish`, run in this process to keep them quick."""

import json
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from tests.cli.commands import command, command_json
from tests.queries.models import CONTROL_OPTIMUM, control
from workbench import InputError, Workbench
from workbench.cli.app import app

SIX_BUS = Path(__file__).parents[2] / "examples" / "data" / "six-bus.m"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("store")
    with Workbench(path) as wb:
        wb.save(control()).partition_by_attribute("time", 2, name="halves")
    return path


@pytest.fixture
def ask(folder):
    def run(line, *more):
        words = [*line.split(), *map(str, more), "--store", str(folder), "--json"]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    return run


def names(records):
    return [record["name"] for record in records]


def test_partition_as_a_user_runs_it(folder):
    found = command_json(
        "partition", "control", "--parts", 8, "--imbalance", 0.1, "--store", folder
    )
    assert (found["cut_links"], len(found["sizes"]), sum(found["sizes"])) == (7, 8, 199)
    assert found["imbalance"] <= 0.1
    refused = command("partition", "control", "--parts", 200, "--store", folder, code=2)
    assert "200 parts of the 199 nodes" in refused.stderr


def test_questions_about_chosen_nodes(ask):
    around = ["state[10]", "state[9]", "state[11]", "control[9]", "control[10]"]
    assert names(ask("query control neighborhood --node state[10]")) == around
    assert names(ask("query control expand --where time=10 --kind state")) == around
    assert names(ask("query control incident --node state[0]")) == ["dynamics[0]"]
    assert names(ask("query control induced --where time=..2")) == ["dynamics[0]", "dynamics[1]"]
    assert names(ask("query control boundary --partition halves --part 0")) == ["dynamics[49]"]
    assert len(ask("query control nodes --where time=3 --where time=5")) == 4
    path = ask("query control path --node control[0] --node state[2]")
    assert [step["edge"] for step in path] == [None, "dynamics[0]", "dynamics[1]"]


def test_questions_about_the_whole(ask, tmp_path):
    assert ask("query control degrees") == [{"degree": 1, "nodes": 101}, {"degree": 2, "nodes": 98}]
    assert [pair["links"] for pair in ask("query control coupling --partition halves")] == [1]
    assert {node["component"] for node in ask("query control components")} == {0}
    ask("query control incidence --output", tmp_path / "pins.csv")
    pins = pd.read_csv(tmp_path / "pins.csv").groupby("edge")["node"].agg(set)
    assert (len(pins), pins["dynamics[4]"]) == (99, {"state[4]", "state[5]", "control[4]"})


def test_an_expansion_is_solved_and_written(ask, tmp_path):
    whole = "query control expand --node state[0] --distance 99 --solve --output"
    found = ask(whole, tmp_path / "all.lp")
    assert (found["nodes"], found["objective"]) == (199, pytest.approx(CONTROL_OPTIMUM, abs=1e-5))
    assert "dynamics" in (tmp_path / "all.lp").read_text()


def test_other_ways_to_partition(ask, tmp_path):
    finer = ask("partition control --parts 2 --within halves --engine metis --edge-weights equal")
    assert finer["part_names"][-1] == "part_1/part_1"
    late = ask("partition control --parts 2 --node-weights time")
    assert sum(late["sizes"]) == sum(range(100)) + sum(range(99))
    assert ask("partition control --by kind")["cut_links"] == 99
    lines = [f"{name},{10 if 'state' in name else 9}" for name in names(ask("query control nodes"))]
    (tmp_path / "parts.csv").write_text("\n".join(["name,part", *lines]))
    own = ask("partition control --name own --vector", tmp_path / "parts.csv")
    assert (own["part_names"], own["sizes"]) == (["part_9", "part_10"], [99, 100])
    ask("partition control --delete --name own")
    assert "own" not in names(ask("query control partitions"))


def test_aggregate_stores_a_new_model(ask):
    merged = ask("aggregate control --partition halves --name merged")
    assert (merged["nodes"], merged["edges"], merged["variables"]) == (2, 1, 199)
    ask("aggregate control --partition halves --depth all --name grouped")
    assert [row["nodes"] for row in ask("query grouped subgraphs")] == [100, 99]


def test_publish_defaults_to_a_networks_tables(ask, folder):
    with Workbench(folder) as wb:
        run = wb.run(SIX_BUS, "dc")
    assert {"price_per_mwh", "loading"} <= set(names(ask("publish", run.model)))
    query = "MATCH ()-[v:HAS_VALUE {name: 'price_per_mwh'}]->() RETURN max(v.value) AS price"
    assert ask("cypher", query) == [{"price": run.table("bus")["price_per_mwh"].max()}]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("query control neighborhood", "Choose nodes"),
        ("query control incident --kind bus", "No node meets"),
        ("query control degrees --distance 2", "takes no --distance"),
        ("query control path --node state[0]", "two ends"),
        ("query control nodes --partition halves --part 2", "from 0 to 1"),
        ("partition control", "Say how"),
        ("partition control --parts two", "no count"),
        ("partition control --by time --engine metis", "for an engine"),
        ("partition control --parts 2 --node-weights mass", "no number 'mass'"),
        ("aggregate control --name m --depth -1", "--depth is a count"),
    ],
)
def test_mistakes_are_explained(ask, line, message):
    with pytest.raises(InputError, match=message):
        ask(line)
