"""Changing a model between solves."""

import numpy as np
import pytest

from workbench import InputError, ModelError, OptiGraph, Workbench, optimize


def tanks():
    graph = OptiGraph("tanks")
    x = graph.add_nodes("tank", 4).add_variable("x", 0, 6)
    graph.link("need", x.sum() >= 8)
    return graph, x


def test_a_link_is_replaced_and_removed():
    graph, x = tanks()
    graph.minimize(x.sum())
    old, first = graph.constraint("need"), optimize(graph)
    graph.link("need", x.sum() >= 11, replace=True)
    assert optimize(graph).objective == pytest.approx(11)
    with pytest.raises(ModelError, match="removed or replaced"):
        old.set_bounds(lower=1)
    graph.remove("need")
    assert (optimize(graph).objective, len(graph.edges())) == (0, 0)
    assert first.dual(old) == pytest.approx(1)
    with pytest.raises(InputError, match="no link, constraint or objective"):
        graph.remove("need")


def test_a_refused_replacement_keeps_the_old_one():
    graph, x = tanks()
    x.family.add_constraint("cap", x <= 5)
    before = graph.copy()
    with pytest.raises(ModelError):
        x.family.add_constraint("cap", x[0] <= x[1], replace=True)
    with pytest.raises(ModelError, match="replace=True"):
        graph.link("need", x[0] <= 1)
    assert graph.equals(before)


def test_indexed_elements_are_edited():
    graph, x = tanks()
    graph.minimize(x @ [1, 2, 3, 4])
    x[3].fix(1.5)
    x[:2][0].set_bounds(upper=2.5)
    x[0].set_integer()
    x[1:3].set_start([4, 5])
    assert x.start.tolist() == [0, 4, 5, 0]
    assert optimize(graph).value(x) == pytest.approx([2, 4.5, 0, 1.5])
    x[3].unfix()
    x.set_integer(False, at=0)
    assert optimize(graph).value(x) == pytest.approx([2.5, 5.5, 0, 0])


def test_objective_terms_span_nodes_and_leave_no_trace():
    graph, x = tanks()
    x[0].fix(0), x[3].fix(6)
    before = graph.copy()
    graph.minimize((np.diff(x) ** 2).sum())
    for result in (optimize(graph), optimize(graph, "schur", parts=2)):
        assert result.status == "optimal"
        assert result.value(x) == pytest.approx([0, 2, 4, 6], abs=1e-6)
    with pytest.raises(ModelError, match="belongs to an objective"):
        graph.remove(graph.links()["name"].iloc[-1].partition("[")[0])
    copy = graph.copy()
    copy.remove("objective")
    assert copy.equals(before)


def test_a_term_spans_subgraphs():
    top = OptiGraph("top")
    a, b = (top.add_subgraph(OptiGraph(n)).add_node("n").add_variable("x", 0) for n in "ab")
    top.minimize(a + 4 * b - np.log(a * b))
    assert optimize(top).objective == pytest.approx(2 + np.log(4))
    with pytest.raises(ModelError, match="no whole model"):
        top.subgraph("a").copy()


class Plan:
    """A model as plain data, and the same edits made to a graph."""

    def __init__(self, rng):
        self.rng, self.rows, self.costs = rng, {}, {}
        self.upper, self.fixed = np.full(4, 6.0), np.full(4, np.nan)
        self.integer, self.price = np.zeros(4, bool), np.ones(4)

    def build(self):
        graph = OptiGraph("plan")
        nodes = graph.add_nodes("n", 4)
        is_free = np.isnan(self.fixed)
        bounds = np.where(is_free, 0, self.fixed), np.where(is_free, self.upper, self.fixed)
        x = nodes.add_variable("x", *bounds, integer=self.integer)
        nodes.maximize(nodes.add_parameter("price", self.price) * x, name="sales")
        for name in self.rows:
            self.add_row(graph, name)
        for name in self.costs:
            self.add_cost(graph, name)
        return graph

    def add_row(self, graph, name, **how):
        x, (weights, limit) = graph.variable("x"), self.rows[name]
        if name.startswith("link"):
            graph.link(name, x @ weights <= limit, **how)
        else:
            x.family.add_constraint(name, x * weights <= limit / 3, **how)

    def add_cost(self, graph, name, **how):
        x, weights = graph.variable("x"), self.costs[name]
        terms = abs(np.diff(x * weights)) if name == "span" else x * weights
        graph.minimize(terms.sum() / 3, name=name, **how)

    def edit(self, graph):
        rng, x = self.rng, graph.variable("x")
        kind, i, weights = rng.integers(9), rng.integers(4), rng.uniform(0.5, 2, 4)
        if kind < 2:
            name = str(rng.choice(["link_a", "link_b", "own_a", "own_b"]))
            self.rows[name] = weights, rng.uniform(8, 14)
            self.add_row(graph, name, replace=True)
        elif kind == 2:
            name = str(rng.choice(["span", "plain"]))
            self.costs[name] = weights
            self.add_cost(graph, name, replace=True)
        elif kind == 3 and (names := [*self.rows, *self.costs]):
            name = str(rng.choice(names))
            (self.rows if name in self.rows else self.costs).pop(name)
            graph.remove(name)
        elif kind == 4:
            self.integer[i] ^= True
            x[i].set_integer(self.integer[i])
        elif kind == 5:
            self.fixed[i] = rng.integers(2) if np.isnan(self.fixed[i]) else np.nan
            x[i].unfix() if np.isnan(self.fixed[i]) else x[i].fix(self.fixed[i])
        elif kind == 6:
            self.upper[i] = rng.uniform(2, 7)
            x[i].set_bounds(upper=self.upper[i])
        elif kind == 7:
            self.price[i] = weights[0]
            graph.parameter("price")[i].set(weights[0])
        elif "link_a" in self.rows:
            self.rows["link_a"] = self.rows["link_a"][0], 8 + weights[0]
            graph.constraint("link_a").set_bounds(upper=8 + weights[0])


@pytest.mark.parametrize("seed", range(3))
def test_any_edits_give_the_optimum_of_the_model_built_afresh(seed, tmp_path):
    plan = Plan(np.random.default_rng(seed))
    graph, result = plan.build(), None
    with Workbench(tmp_path) as wb:
        for step in range(1, 31):
            plan.edit(graph)
            if step % 15 == 0:
                wb.save(graph)
                graph = wb.load("plan")
            graph.columns()
            if step % 3 == 0:
                result, fresh = optimize(graph, start=result), optimize(plan.build())
                assert (result.status, fresh.status) == ("optimal", "optimal")
                assert result.objective == pytest.approx(fresh.objective, rel=1e-4, abs=1e-6)
        assert wb.solve("plan").objective == pytest.approx(fresh.objective, rel=1e-4, abs=1e-6)
