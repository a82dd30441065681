"""The lines that sum up a run."""

import re

from typer.testing import CliRunner

from workbench import OptiGraph, Workbench
from workbench.cli.app import app


def test_a_feasible_run_shows_its_bound_its_gap_and_why(tmp_path):
    graph = OptiGraph("gap")
    top, low = graph.add_node("top"), graph.add_node("low")
    x, y = top.add_variable("x", 0, 2.2), low.add_variable("y", 0, 9, integer=True)
    graph.link("need", x + y >= 2.5)
    top.minimize(0.9 * x)
    low.minimize(y)
    with Workbench(tmp_path) as wb:
        wb.save(graph)
    arguments = ["solve", "gap", "--method", "benders", "--master", "top", "--store", str(tmp_path)]
    done = CliRunner().invoke(app, arguments)
    facts = dict(re.findall(r"(?m)^(\w+)  +(.+)$", done.stdout))
    assert (done.exit_code, facts["status"]) == (1, "feasible")
    assert float(facts["bound"]) < 2.35 <= float(facts["objective"]) + 1e-9
    assert 0 < float(facts["gap"].removesuffix("%")) < 100
    assert facts["why"]
