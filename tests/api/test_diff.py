import pytest

from tests.cli.commands import command, command_json
from tests.pipelines.sites import CASE
from workbench import InputError, OptiGraph, Workbench, read
from workbench.ingest.power import build_power, read_power

PGLIB = "pglib:case14_ieee"


def changes(wb, before, after):
    table = wb.diff(wb.save(before, "m"), wb.save(after, "m"))
    return {(r.element, r.name, r.field): (r.before, r.after) for r in table.itertuples()}


def small(weight=2):
    graph = OptiGraph()
    nodes = graph.add_nodes("n", 3, attributes={"area": ["a", "b", None]})
    x = nodes.add_variable("x", lower=0)
    nodes.minimize([1, 1, weight] * x**2)
    graph.link("rise", x[1:] >= [weight, 1] * x[:-1] + graph.add_parameter("step", [1, 1]))
    return graph


def test_bounds_parameters_and_formulas(tmp_path):
    after = small(weight=3)
    after.variable("x").set_bounds(upper=9, at=1)
    after.parameter("step").set(5, at=1)
    after.add_node("extra").add_variable("y")
    assert changes(Workbench(tmp_path), small(), after) == {
        ("node", "extra", "added"): (None, None),
        ("node", "n[2]", "objective"): ("minimize 2*n.x[2]**2", "minimize 3*n.x[2]**2"),
        ("variable", "n.x[1]", "upper"): (float("inf"), 9),
        ("parameter", "step[1]", "value"): (1, 5),
        ("constraint", "rise[0]", "algebra"): (
            "-2*n.x[0] + n.x[1] >= 1",
            "-3*n.x[0] + n.x[1] >= 1",
        ),
    }
    assert changes(Workbench(tmp_path), small(), small()) == {}


def test_a_removed_branch_does_not_shift_the_others(tmp_path):
    wb = Workbench(tmp_path)
    wb.save(read(PGLIB, "dc"), "m")
    wb.save(build_power(read_power(PGLIB), "dc", outage=[3]), "m")
    table = wb.diff("m@1", "m@2")
    nodes = table[table.element == "node"]
    assert (list(nodes.source_id), list(nodes.field)) == ([3], ["removed"])
    assert set(table.query("element == 'edge'").field) == {"removed"}
    assert len(table) < 15


def test_two_runs_differ_in_cost_and_dispatch(tmp_path):
    wb = Workbench(tmp_path / "s")
    for load in (50, 100):
        (tmp_path / "grid.m").write_text(CASE.format(load=load))
        wb.run(tmp_path / "grid.m", "dc")
    rows = command_json("diff", 1, 2, "--store", tmp_path / "s")
    change = {(row["table"], row["element"], row["field"]): row["change"] for row in rows}
    assert change["run", "", "objective"] == pytest.approx(1800 - 500)
    assert change["generator", "2", "p_mw"] == pytest.approx(40)
    assert change["bus", "2", "price_per_mwh"] == pytest.approx(20)
    assert ("bus", "1", "price_per_mwh") not in change
    assert "bus.pd[1]" in command("diff", "grid@1", "grid@2", "--store", tmp_path / "s").stdout
    with pytest.raises(InputError, match="two versions"):
        wb.diff(1, "grid")
