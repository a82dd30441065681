import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.commands import command
from workbench import InputError, OptiGraph, Workbench
from workbench.files import replacing
from workbench.outputs import write_table

DIE = """
import os, sys
from workbench import Workbench
from workbench.api.watchdog import watched
version = Workbench(sys.argv[1]).model("graph").record
with watched(sys.argv[1], None, version, {"method": "schur"}, {"pipeline": "grid"}):
    os._exit(1)
"""


def test_an_unsaved_graph_is_no_stored_model(tmp_path):
    with pytest.raises(InputError, match="Save a graph first"):
        Workbench(tmp_path).solve(OptiGraph())


def test_a_folder_is_no_file():
    with pytest.raises(InputError, match="is a folder"), replacing(Path()):
        pass


def test_ids_with_a_gap_stay_whole_in_csv(tmp_path):
    table = pd.DataFrame({"id": pd.Series([2**60 + 1, None], dtype=object), "x": [1, 2]})
    write_table(table, tmp_path / "ids.csv")
    assert (tmp_path / "ids.csv").read_text().split() == ["id,x", f"{2**60 + 1},1", ",2"]


@pytest.mark.parametrize("words", [("m.csv", "--part", 0), ("m.lp", "--partition", "halves")])
def test_export_does_not_write_the_whole_for_a_piece(tmp_path, words):
    assert "--part" in command("export", "m", *words, "--store", tmp_path, code=2).stderr


def test_a_killed_run_keeps_its_provenance_for_retention_to_find(tmp_path):
    graph, wb = OptiGraph(), Workbench(tmp_path)
    graph.add_node("n").add_variable("x")
    wb.save(graph)
    subprocess.run([sys.executable, "-c", DIE, tmp_path], check=False)
    deadline = time.monotonic() + 200
    while wb.runs().empty and time.monotonic() < deadline:
        time.sleep(0.5)
    assert wb.load_run(1).provenance["pipeline"] == "grid"


def test_a_diff_of_coupled_runs_names_the_generator_of_each_fuel_row(tmp_path):
    data, wb = Path(__file__).parents[2] / "examples" / "data", Workbench(tmp_path)
    sources = [data / "valley", data / "valley-power.m", data / "valley-link.json"]
    runs = [
        wb.run(sources, "dc", settings={"nt": 3, "nx": 2, "load_scale": scale})
        for scale in (1, 0.4)
    ]
    elements = wb.diff(*runs).query("table == 'fuel'").element
    assert len(elements)
    assert elements.str.fullmatch(r"gen \w+, delivery power-station, period \d").all()
