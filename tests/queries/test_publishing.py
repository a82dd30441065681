from pathlib import Path

import numpy as np
import pytest

from workbench import InputError, OptiGraph, Workbench, WorkbenchWarning

VALUES = """
MATCH (:OptiRun {number: $run})-[v:HAS_VALUE {name: $name}]->(x)
RETURN x.name AS name, v.value AS value
"""


def market(demand=9):
    """Plants of cost 1, 2 and 3 and size 4 meet the demand; the first two share a site."""
    graph = OptiGraph("market")
    site = graph.add_nodes("site", 3)
    output = site.add_variable("output", 0, 4, at=[0, 0, 1])
    total = site.add_variable("total")
    site.add_constraint("adds", total == output.group_sum([0, 0, 1], 3))
    site.minimize(output * np.array([1, 2, 3]))
    graph.link("demand", total.sum() == demand)
    return graph


def test_values_and_duals_reach_their_nodes_and_edges(store_address):
    with Workbench(store_address) as wb:
        stored = wb.save(market())
        run = wb.solve(stored)

        def published(name):
            table = stored.cypher(VALUES, {"run": run.number, "name": name})
            return dict(zip(table["name"], table["value"].round(6), strict=True))

        assert stored.publish(run).to_numpy().tolist() == [
            ["site.total", 3, 0],
            ["site.adds.dual", 3, 0],
            ["demand.dual", 0, 1],
        ]
        assert published("site.total") == {"site[0]": 8, "site[1]": 1, "site[2]": 0}
        assert published("demand.dual") == {"demand": 3}
        with pytest.raises(InputError, match="up to 2 values in one node"):
            stored.publish(run, values="output")
        for combine, first in (("sum", 8), ("max", 4)):
            stored.publish(run.number, values="output", combine=combine)
            assert published("output") == {"site[0]": first, "site[1]": 1}
        stored.publish(run, bounds="output", combine="sum")
        assert published("output.upper") == {"site[0]": 8, "site[1]": 4}
        with pytest.raises(InputError, match="no constraint named 'demnad'"):
            stored.publish(run, duals=["demnad"])

        short = wb.save(market(demand=99))
        with pytest.raises(InputError, match="run of market@1, not of market@2"):
            short.publish(run)
        with pytest.warns(WorkbenchWarning, match="infeasible"):
            short.publish(wb.solve(short))


def test_gas_tables_reach_their_nodes_by_id_and_period(tmp_path):
    query = """
    MATCH (:OptiRun)-[v:HAS_VALUE {name: 'pressure_bar'}]->(n:OptiNode)
    RETURN n.name AS name, n.kind AS kind, v.value AS value ORDER BY n.position
    """
    with Workbench(tmp_path) as wb:
        run = wb.run(Path(__file__).parents[2] / "examples" / "data" / "valley")
        names = wb.model(run.model).publish(run, tables=run.tables())["name"].tolist()
        found = wb.cypher(query)
    assert {"price_per_kg", "power_mw"} <= set(names)
    assert "linepack_kg" not in names
    assert set(found["kind"]) == {"junction"}
    np.testing.assert_allclose(found["value"], run.value("junction.pressure").ravel())


def test_dispatch_and_loads_reach_the_buses_of_each_period(tmp_path):
    query = """
    MATCH (:OptiRun)-[v:HAS_VALUE]->(n:OptiNode)-[:MEMBER_OF]->(g:OptiGraph)
    WHERE v.name IN ['generation_mw', 'bus.pd']
    RETURN v.name AS name, g.name AS period, sum(v.value) AS total ORDER BY name, period
    """
    (tmp_path / "load.csv").write_text("period,load_scale\n1,0.5\n2,1\n")
    case = Path(__file__).parents[2] / "examples" / "data" / "six-bus.m"
    with Workbench(tmp_path / "store") as wb:
        run = wb.run(case, "dc", series=tmp_path / "load.csv")
        wb.model(run.model).publish(run, tables=run.tables(), parameters=True)
        found = wb.cypher(query)
    load = run.table("bus").groupby("period")["load_mw"].sum()
    np.testing.assert_allclose(found["total"], [*load / 100, *load], rtol=1e-6)
