"""Making subgraphs and aggregating change neither the optimum nor any value or dual."""

from pathlib import Path

import numpy as np
import pytest

from tests.queries.models import CONTROL_OPTIMUM, control, random_sample
from workbench import InputError, OptiGraph, optimize, read, result_tables
from workbench.queries import aggregate, make_subgraphs, partition_from_vector, partition_graph

DATA = Path(__file__).parents[2] / "examples" / "data"


def plant():
    """Nested subgraphs, a group across families, ragged and fixed variables, gains and costs."""
    top = OptiGraph("plant")
    supply = top.add_node("hub").add_variable("supply", lower=0, upper=9)
    top.family("hub").minimize(0.3 * supply**2 + 4)
    top.add_node("idle")
    drawn = 0
    for number, name in enumerate(("east", "west")):
        site = top.add_subgraph(OptiGraph(name))
        tank = site.add_nodes("tank", (2, 2), attributes={"floor": [[0], [1]]})
        level = tank.add_variable("level", lower=0.1, upper=3, start=1)
        level.fix(0.5, at=(0, 0))
        price = site.add_parameter("price", 2.0 + number)
        tank.maximize(price * np.log(level))
        unit = site.add_subgraph(OptiGraph("unit")).add_nodes("pump", 2)
        flow = unit.add_variable("flow", lower=0, start=0.5, at=[0, 1, 1])
        unit.minimize(np.exp(flow * [1, 2, 3]))
        unit.add_constraint("share", flow[1] * flow[2] >= 0.1)
        site.link("fill", level.sum(axis=1) <= flow.group_sum([0, 1, 1], 2) + 1)
        site.link("even", level[1, 0] ** 2 + level[1, 1] <= 1)
        site.group_nodes(["top_floor"], {tank: [[-1], [0]]})
        drawn = drawn + flow.sum()
    top.link("balance", drawn == supply)
    return top


def assert_same_solution(restored, expected):
    assert restored.status == expected.status == "optimal"
    assert restored.objective == pytest.approx(expected.objective, rel=1e-7)
    for field in ("primal", "duals", "bound_duals"):
        np.testing.assert_allclose(getattr(restored, field), getattr(expected, field), atol=1e-5)


def assert_same_functions(original, back):
    """At a random point, every row and the objective have equal values and bounds."""
    old, new = original.columns().problem, back.reshaped.problem
    point = np.random.default_rng(0).uniform(0.5, 1.5, new.variable_count)
    assert sorted(back.variables) == list(range(new.variable_count))
    assert sorted(back.rows) == list(range(new.row_count))
    values = old.constraints.values(point[back.variables])
    np.testing.assert_allclose(new.constraints.values(point)[back.rows], values, atol=1e-9)
    assert new.objective_value(point) == pytest.approx(old.objective_value(point[back.variables]))
    for field in ("lower", "upper", "start", "integer"):
        assert np.array_equal(getattr(new, field)[back.variables], getattr(old, field))
    for field in ("row_lower", "row_upper"):
        assert np.array_equal(getattr(new, field)[back.rows], getattr(old, field))
    nodes = back.reshaped.variable_node[back.variables]
    assert np.array_equal(nodes, back.nodes[original.columns().variable_node])


def test_the_papers_chain_becomes_eight_subgraphs_and_then_eight_nodes():
    graph = control()
    partition = partition_graph(graph, 8, imbalance=0.1)
    grouped, _ = make_subgraphs(graph, partition)
    assert graph.subgraphs() == []
    assert [len(part.nodes()) for part in grouped.subgraphs()] == list(partition.sizes)
    assert (len(grouped.nodes()), len(grouped.links())) == (0, partition.cut_links)
    merged, back = aggregate(grouped, 0)
    assert merged.nodes()["variables"].tolist() == list(partition.sizes)
    assert (merged.subgraphs(), len(merged.links())) == ([], partition.cut_links)
    restored = back.restore(optimize(merged))
    assert restored.objective == pytest.approx(CONTROL_OPTIMUM, abs=1e-5)
    assert_same_solution(restored, optimize(graph))
    assert restored.dual("dynamics").shape == restored.value(graph.variable("u")).shape == (99,)


@pytest.mark.parametrize(
    ("depth", "nodes", "subgraphs"),
    [
        (None, 1, []),
        (0, 4, []),
        (1, 10, ["east", "west"]),
        (9, 14, ["east", "east/unit", "east/top_floor", "west", "west/unit", "west/top_floor"]),
    ],
)
def test_aggregating_to_any_depth_keeps_values_and_duals(depth, nodes, subgraphs):
    graph = plant()
    merged, back = aggregate(graph, depth)
    topology = merged.columns().topology
    assert (topology.node_count, list(topology.graph_names[1:])) == (nodes, subgraphs)
    assert_same_functions(graph, back)
    assert_same_solution(back.restore(optimize(merged)), optimize(graph))
    assert merged.copy().equals(merged)


def test_subgraphs_of_a_nested_model_keep_names_and_parameters():
    graph = plant()
    grouped, back = make_subgraphs(graph, partition_graph(graph, (2, 2)))
    before, after = graph.columns(), grouped.columns()
    assert after.topology.node_names() == before.topology.node_names()
    assert after.variable_names() == before.variable_names()
    assert after.row_names() == before.row_names()
    assert [len(half.subgraphs()) for half in grouped.subgraphs()] == [2, 2]
    assert len(grouped.subgraph("part_1").nodes()) == 0
    assert_same_solution(back.restore(optimize(grouped)), optimize(graph))
    for changed in (graph, grouped):
        changed.parameter("west/price").set(7)
    assert optimize(grouped).objective == pytest.approx(optimize(graph).objective)


@pytest.mark.parametrize("seed", range(6))
def test_random_partitions_of_random_graphs_keep_every_function(seed):
    graph = plant() if seed % 2 else random_sample(seed).graph
    labels = np.random.default_rng(seed).integers(0, 4, graph.columns().topology.node_count)
    partition = partition_from_vector(graph, labels)
    merged, back = aggregate(graph, partition=partition)
    assert_same_functions(graph, back)
    assert np.array_equal(back.nodes, partition.assignment)
    assert len(merged.links()) == partition.cut_links


def test_a_maximum_over_integers_stays_one():
    graph = OptiGraph("knapsack")
    items = graph.add_nodes("item", 4)
    take = items.add_variable("take", 0, 1, integer=True)
    items.maximize(take * [10, 13, 7, 8])
    graph.link("weight", (take * [3, 4, 2, 3]).sum() <= 7.5)
    merged, back = aggregate(graph, None)
    restored = back.restore(optimize(merged))
    assert restored.objective == pytest.approx(23)
    assert restored.value(take).round().tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("reshape", [make_subgraphs, lambda g, p: aggregate(g, partition=p)])
def test_a_restored_result_gives_a_networks_own_tables(reshape):
    graph = read(DATA / "six-bus.m", "dc", series=DATA / "six-bus-day.csv")
    reshaped, back = reshape(graph, partition_graph(graph, 3))
    result = optimize(reshaped)
    assert "values" in result_tables(result)
    prices = result_tables(back.restore(result))["bus"]["price_per_mwh"]
    expected = result_tables(optimize(graph))["bus"]["price_per_mwh"]
    np.testing.assert_allclose(prices, expected, rtol=1e-4)


def test_solver_hints_of_dissolved_subgraphs_survive():
    graph = plant()
    graph.subgraph("east").metadata["solver_hints"] = {"mumps_pivtol": 1e-3}
    for reshaped, _ in (aggregate(graph), make_subgraphs(graph, partition_graph(graph, 2))):
        assert reshaped.metadata["solver_hints"] == {"mumps_pivtol": 1e-3}


def test_what_belongs_to_another_graph_is_refused():
    with pytest.raises(InputError, match="covers 9 nodes, but the model has 199"):
        make_subgraphs(control(), partition_graph(control(5), 2))
    with pytest.raises(InputError, match="not one of the graph"):
        aggregate(control(5), None)[1].restore(optimize(control(5)))
    with pytest.raises(InputError, match="depth must be"):
        aggregate(control(5), -1)
