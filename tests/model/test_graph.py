import pickle

import numpy as np
import pytest

from workbench import InputError, ModelError, OptiGraph, optimize


def chain(name="chain", count=3, target=3.0):
    """Minimise the sum of squares of numbers that add up to `target`."""
    graph = OptiGraph(name)
    nodes = graph.add_nodes("n", count)
    x = nodes.add_variable("x")
    nodes.minimize(x**2)
    graph.link("total", x.sum() == target)
    return graph, x


def nested():
    (a, xa), (b, xb) = chain("a"), chain("b", target=6.0)
    middle, top = OptiGraph("middle"), OptiGraph("top")
    middle.add_subgraph(a)
    top.add_subgraph(middle)
    top.add_subgraph(b)
    y = top.add_node("hub").add_variable("y")
    top.link("across", xa[0] + xb[0] == y)
    return top, xa, xb


def test_one_edge_for_each_distinct_set_of_nodes():
    graph = OptiGraph()
    nodes = graph.add_nodes("n", 4)
    x, y = nodes.add_variable("x"), nodes.add_variable("y")
    graph.link("first", x[1:] == x[:-1])
    graph.link("second", y[:2] * x[1:3] <= 1)
    graph.link("all", y.sum() >= 0)
    edges = graph.edges()
    assert dict(zip(edges.nodes, edges.links, strict=True)) == {
        ("n[0]", "n[1]"): 2,
        ("n[1]", "n[2]"): 2,
        ("n[2]", "n[3]"): 1,
        ("n[0]", "n[1]", "n[2]", "n[3]"): 1,
    }
    assert list(graph.links().edge[3:5]) == ["first[0]", "first[1]"]


def test_local_and_recursive_listings():
    top, *_ = nested()
    assert list(top.nodes().name) == ["hub"]
    assert list(top.nodes(recursive=True).name[:2]) == ["hub", "middle/a/n[0]"]
    assert list(top.edges().name) == ["across"]
    assert list(top.links(recursive=True).name) == ["across", "middle/a/total", "b/total"]
    assert [g.name for g in top.subgraphs()] == ["middle", "b"]
    assert [g.name for g in top.subgraphs(recursive=True)] == ["middle", "a", "b"]
    assert top.subgraph("middle").nodes().empty


def test_an_edge_belongs_to_the_lowest_graph_that_holds_it_and_is_solved_with_it():
    top, xa, _ = nested()
    top.link("inside", xa[0] == xa[1] + 3)
    inner = top.subgraph("a")
    assert "inside" in list(inner.links().name)
    np.testing.assert_allclose(optimize(inner).value(xa), [2.5, -0.5, 1], atol=1e-7)
    with pytest.raises(ModelError, match="no whole model"):
        inner.copy()


def test_a_subgraph_is_solved_alone():
    top, _, xb = nested()
    result = optimize(top.subgraph("b"))
    assert result.objective == pytest.approx(12)
    np.testing.assert_allclose(result.value(xb), 2)
    assert result.dual("total") == pytest.approx(4)


def test_groups_cut_across_families_and_nest():
    graph, x = chain(count=6)
    family = graph.family("n")
    graph.link("pairs", x[[0, 2]] == x[[1, 3]] + 1)
    left, _ = graph.group_nodes(["left", "right"], {family: [0, 0, 0, 1, 1, -1]})
    (corner,) = left.group_nodes(["corner"], {family: [0, 0, -1, -1, -1, -1]})
    assert list(graph.nodes().name) == ["n[5]"]
    assert list(corner.edges().name) == ["pairs[0]"]
    assert list(graph.edges().name) == ["total", "pairs[1]"]
    assert optimize(left).objective == pytest.approx(0.5)
    assert graph.copy().equals(graph)


def test_a_very_deep_hierarchy():
    graph, _ = chain()
    for level in range(1500):
        graph, inner = OptiGraph(f"g{level}"), graph
        graph.add_subgraph(inner)
    assert optimize(graph.copy()).objective == pytest.approx(3)


def test_variables_at_some_nodes_and_arrays_within_a_node():
    graph = OptiGraph()
    bus = graph.add_nodes("bus", 3)
    output = bus.add_variable("output", 0, [1, 5, 5], at=[0, 0, 2])
    spare = bus.add_variable("spare", lower=0, shape=2)
    bus.add_constraint("balance", output.group_sum([0, 0, 2], 3) + spare.sum(1) == [3, 1, 2])
    bus.minimize(np.array([1, 2, 3]) * output + 0.5)
    bus.minimize(10 * spare, name="shortage")
    assert list(graph.nodes().variables) == [4, 2, 3]
    result = optimize(graph)
    assert result.objective == pytest.approx(1 + 4 + 6 + 1.5 + 10)
    np.testing.assert_allclose(result.dual("balance"), [2, 10, 3])


def test_numbers_change_in_bulk_and_old_results_keep_theirs():
    graph = OptiGraph()
    nodes = graph.add_nodes("n", 3)
    x, wish = nodes.add_variable("x"), nodes.add_parameter("wish", [1, 2, 3])
    nodes.minimize((x - wish) ** 2)
    cap = nodes.add_constraint("cap", x <= 100)
    first = optimize(graph)
    wish.set([4, 5, 6])
    x.set_bounds(upper=3.5, at=0)
    x.fix(-1, at=[1])
    np.testing.assert_allclose(optimize(graph).value(x), [3.5, -1, 6], atol=1e-6)
    x.unfix()
    cap.set_bounds(upper=4.5)
    np.testing.assert_allclose(optimize(graph).value(x), [3.5, 4.5, 4.5], atol=1e-6)
    np.testing.assert_allclose(first.value(x - wish), 0, atol=1e-6)
    with pytest.raises(ValueError, match="read-only"):
        x.lower[0] = 1


def test_the_callers_arrays_are_copied():
    graph, bounds = OptiGraph(), np.ones(2)
    x = graph.add_nodes("n", 2).add_variable("x", lower=bounds)
    bounds[:] = 7
    assert list(x.lower) == [1, 1]


def test_a_graphs_objective_goes_to_the_nodes():
    graph = OptiGraph()
    x = graph.add_nodes("a", 2).add_variable("x", upper=2)
    y = graph.add_node("b").add_variable("y")
    graph.maximize(x.sum() - (y - 1) ** 2 + 10)
    assert optimize(graph).objective == pytest.approx(14)
    assert "maximize" in repr(graph.node("b"))


def test_a_gain_beside_a_cost_is_subtracted():
    graph, _ = chain()
    seller = graph.add_node("seller")
    seller.maximize(seller.add_variable("sold", upper=5))
    assert optimize(graph).objective == pytest.approx(3 - 5)


def test_nodes_and_edges_print_as_algebra():
    graph, x = chain()
    graph.family("n").add_constraint("wave", (2 * np.sin(x - 1)).between(-1, 1))
    assert repr(graph.family("n")[1]).splitlines() == [
        "OptiNode n[1]",
        "  minimize n.x[1]**2",
        "  n.wave[1]: -1 <= 2*sin(n.x[1] - 1) <= 1",
        "  n.x[1] free",
    ]
    assert repr(graph.edge("total")).splitlines() == [
        "OptiEdge total on n[0], n[1], n[2]",
        "  total: n.x[0] + n.x[1] + n.x[2] == 3",
    ]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda g, n, x: n.add_constraint("c", x[1:] == x[:-1]), r"c\[0\] reaches from node b/n"),
        (lambda g, n, x: n.add_constraint("c", x == g.variable("y")), "not part of"),
        (lambda g, n, x: g.family("hub").add_constraint("c", x[0] <= 1), "into another node"),
        (lambda g, n, x: g.link("c", x == chain()[1]), "not part of 'top'"),
        (lambda g, n, x: g.family("hub").minimize(x[0] * x[1], name="c"), "graph.minimize"),
        (lambda g, n, x: g.minimize(g.variable("y") + x.sum()), "already has an objective"),
        (lambda g, n, x: n.add_variable("z", lower=[1, 2]), "does not fit shape"),
        (lambda g, n, x: n.add_variable("z", start=np.nan), "NaN"),
        (lambda g, n, x: n.add_variable("x"), "already in use"),
        (lambda g, n, x: x.set_bounds(0, np.nan), "NaN"),
        (lambda g, n, x: g.link("c", True), "needs a relation"),
        (lambda g, n, x: g.subgraph("a").add_subgraph(g), "cycle"),
        (lambda g, n, x: g.add_subgraph(g), "cycle"),
        (lambda g, n, x: g.add_subgraph(g.subgraph("a")), "already a subgraph"),
        (lambda g, n, x: g.add_subgraph(OptiGraph("b")), "already in use"),
        (lambda g, n, x: g.group_nodes(["c"], {n: 0}), "not direct members"),
        (lambda g, n, x: g.add_nodes("m", -1), "count"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(mistake, message):
    top, _, x = nested()
    before = top.copy()
    with pytest.raises(ModelError, match=message):
        mistake(top, x.family, x)
    assert top.equals(before)


def test_a_parameter_that_makes_a_row_undefined():
    graph, x = chain()
    graph.link("scaled", x / graph.add_parameter("p", [1, 0, 1]) <= 1)
    with pytest.raises(ModelError, match=r"scaled\[1\] is undefined"):
        optimize(graph)


def test_names_are_found_by_any_clear_tail():
    top, xa, _ = nested()
    assert top.variable("a/n.x") is xa
    with pytest.raises(InputError, match="fits 2"):
        top.variable("x")
    with pytest.raises(InputError, match="Did you mean 'across'"):
        top.constraint("acros")
    with pytest.raises(InputError, match="no node named"):
        top.node("b/n[3]")


@pytest.mark.parametrize(
    "change",
    [
        lambda g: g.variable("y").set_start(-0.0),
        lambda g: g.variable("y").fix(0),
        lambda g: g.constraint("across").set_bounds(upper=1),
        lambda g: g.subgraph("a").metadata.update(note=1),
        lambda g: g.set_table("names", {"name": ["a", None], "size": [1.5, np.nan]}),
    ],
)
def test_equality_sees_every_change(change):
    top, *_ = nested()
    other = top.copy()
    change(other)
    assert not top.equals(other)
    assert other.copy().equals(other)
    assert pickle.loads(pickle.dumps(other)).equals(other)  # noqa: S301


def test_a_slice_with_its_boundary():
    top, *_ = nested()
    columns = top.columns()
    piece = top.part(["b/n[0]", "b/n[1]", "b/n[2]"]).subproblem(boundary=True)
    assert columns.row_names(piece.rows) == ["b/total", "across"]
    assert columns.variable_names(piece.variables[piece.own_variables :]) == [
        "hub.y",
        "middle/a/n.x[0]",
    ]
    point = np.arange(7.0)
    np.testing.assert_array_equal(
        piece.problem.constraints.values(point[piece.variables]),
        columns.problem.constraints.values(point)[piece.rows],
    )


def test_result_tables():
    graph, _ = chain()
    result = optimize(graph)
    assert list(result.node_values().node) == ["n[0]", "n[1]", "n[2]"]
    np.testing.assert_allclose(result.node_values().value, 1)
    row = result.edge_duals().iloc[0]
    assert (row.edge, row.lower, row.dual) == ("total", 3, pytest.approx(2))
    with pytest.raises(InputError, match="not part of the model"):
        result.value(chain("other")[1])
