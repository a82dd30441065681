"""Small graphs that take Schwarz several iterations, and the comparison with a central solve."""

import numpy as np
import pytest

from workbench.model.graph import OptiGraph
from workbench.solve import optimize

CONTROL_OPTIMUM = 35.574999


def control():
    """Problem (2.7) of the OptiGraph paper, and eight parts whose cuts are not at its periods."""
    graph = OptiGraph("control")
    states, controls = graph.add_nodes("state", 100), graph.add_nodes("control", 99)
    x = states.add_variable("x", lower=0)
    u = controls.add_variable("u", lower=-1000)
    states.minimize(x**2)
    controls.minimize(u**2)
    states.add_constraint("initial", x[0] == 0)
    graph.link("dynamics", x[1:] == x[:-1] + u + np.sin(np.arange(1, 100)))
    blocks = np.minimum((np.arange(100) + 3) * 8 // 100, 7)
    return graph, np.append(blocks, blocks[:-1])


def chain(count=30, *, maximize=False, scale=1.0, **bounds):
    """Nodes whose x wants to follow a wave. The caller links them."""
    graph = OptiGraph("chain")
    nodes = graph.add_nodes("node", count)
    x = nodes.add_variable("x", start=1.0, **bounds)
    cost = scale * (x - 2 - np.sin(0.4 * np.arange(count))) ** 2
    if maximize:
        nodes.maximize(5 - cost)
    else:
        nodes.minimize(cost)
    return graph, nodes, x


def rod(count=30, **options):
    """A chain tied by stiff springs, so that a disturbance reaches far."""
    graph, nodes, x = chain(count, **options)
    stretch = nodes.add_variable("stretch")
    cost = options.get("scale", 1.0) * 10 * stretch**2
    if options.get("maximize"):
        nodes.maximize(-cost, name="spring")
    else:
        nodes.minimize(cost, name="spring")
    graph.link("tie", x[1:] - x[:-1] == stretch[1:])
    return graph, nodes, x


def blocks(count=30, parts=3):
    return np.arange(count) * parts // count


def assert_matches_central(result, graph, *, duals=True):
    """The same optimum as the whole model's, found by parts and not in one piece."""
    central = optimize(graph)
    assert result.status == central.status == "optimal", result.message
    assert result.details["parts"] > 1
    assert result.iterations > 1
    assert result.objective == pytest.approx(central.objective, rel=1e-5)
    assert result.max_violation <= 1e-6
    if duals:
        size = np.nanmax(np.abs(central.duals))
        np.testing.assert_allclose(result.primal, central.primal, atol=5e-3)
        np.testing.assert_allclose(result.duals, central.duals, atol=5e-3 * size)
