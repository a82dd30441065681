"""A start is matched to an edited model by name."""

import numpy as np
import pytest

from workbench import OptiGraph, optimize
from workbench.solve.matching import fitted_start


def sites(labels):
    graph = OptiGraph()
    x = graph.add_nodes("site", labels).add_variable("x", start=9)
    graph.minimize((x**2).sum())
    return graph, x


def start_of(result, graph):
    return fitted_start(result, graph.columns(), graph.part(range(len(graph.nodes()))).subproblem())


def test_a_start_survives_added_and_removed_rows():
    graph, x = sites(2)
    graph.link("a", x[0] >= 1), graph.link("b", x[1] >= 3)
    first = optimize(graph)
    graph.remove("a")
    graph.link("cut", x.sum() >= 8)
    start = start_of(first, graph)
    assert np.r_[start.primal, start.duals] == pytest.approx([1, 3, 6, 0], abs=1e-6)
    assert optimize(graph, start=first).objective == pytest.approx(32)


def test_labelled_elements_are_matched_by_label():
    graph, x = sites(["a", "b"])
    x.fix([1, 2])
    assert start_of(optimize(graph), sites(["c", "b", "a"])[0]).primal.tolist() == [9, 2, 1]
