"""Slips that must either do what was meant or be refused, never pass in silence."""

import numpy as np
import pytest
from scipy import sparse

from workbench import InputError, ModelError, OptiGraph, optimize
from workbench.model.expression import positions_at


@pytest.fixture
def graph():
    """The optimum is 3, at x = 1; without the lower bounds it is 0."""
    graph = OptiGraph()
    nodes = graph.add_nodes("n", 3)
    x = nodes.add_variable("x", lower=1)
    nodes.minimize(nodes.add_parameter("p", 1) * x**2)
    return graph


def test_assigning_none_removes_a_bound(graph):
    graph.variable("x").lower = None
    assert optimize(graph).objective == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("name", ["lb", "ub", "value"])
def test_an_attribute_of_another_tool_is_refused(graph, name):
    with pytest.raises(ModelError, match="set_bounds"):
        setattr(graph.variable("x"), name, 2)


def test_none_is_no_value(graph):
    for change in (graph.variable("x").fix, graph.parameter("p").set):
        with pytest.raises(ModelError):
            change(None)


def test_a_parameter_is_no_bound(graph):
    with pytest.raises(ModelError, match="constraint of its own"):
        graph.variable("x").between(0, graph.parameter("p"))


def test_a_parameter_has_no_bound_dual(graph):
    with pytest.raises(InputError, match="Expected a variable"):
        optimize(graph).bound_dual(graph.parameter("p"))


def test_mistakes_are_value_errors(graph):
    for slip in (lambda: graph.variable("y"), lambda: graph.add_node("n")):
        with pytest.raises(ValueError, match="name"):
            slip()


def test_names_are_text(graph):
    for find, key in ((graph.node, 0), (graph.variable, graph.variable("x"))):
        with pytest.raises(InputError):
            find(key)


def test_the_users_own_domain_does_not_disturb_a_solve(graph):
    graph.metadata["domain"] = [0, 1]
    assert optimize(graph).objective == pytest.approx(3)


def test_whole_and_fractional_exponents_mix_at_zero():
    graph = OptiGraph()
    nodes = graph.add_nodes("n", 4)
    x = nodes.add_variable("x", start=[0, 0, 2, 2], lower=[-np.inf, -np.inf, 0, 0])
    nodes.minimize(x ** np.array([1, 0, 2.5, 3.5]) + (x - 1) ** 2 - [0, 0, 2.5, 3.5] * x)
    result = optimize(graph)
    assert result.status == "optimal"
    assert result.value(x) == pytest.approx([0.5, 1, 1, 1], abs=1e-6)


@pytest.mark.parametrize(
    "key", [1, (-1, 2), (1, 2, 3), (1, ..., 0), (1, slice(None), [0, 3]), (0, None, [True] * 3)]
)
def test_a_leading_number_indexes_as_in_numpy(key):
    expected = np.arange(24).reshape(2, 3, 4)[key]
    np.testing.assert_array_equal(positions_at((2, 3, 4), key), expected, strict=True)


def test_one_element_costs_nothing_for_the_length_of_its_array():
    assert positions_at((10**15, 3), (5, 2)) == 17


@pytest.mark.parametrize(
    "slip",
    [
        lambda x: np.sum([x, x]),
        lambda x: np.mean([x, 2 * x]),
        lambda x: np.dot([x, x, x], [1, 2, 3]),
        lambda x: np.asarray(x).sum(),
        lambda x: np.ones(3).dot(x).sum(),
    ],
)
def test_numpy_cannot_take_an_array_expression_for_one_number(graph, slip):
    with pytest.raises(ModelError, match=r"np\.stack"):
        slip(graph.variable("x"))


def test_numpy_sums_a_list_of_scalar_expressions(graph):
    x = graph.variable("x")
    assert optimize(graph).value(np.sum([x[0], 2 * x[1], x.sum()])) == pytest.approx(6)


def test_a_star_with_a_numpy_matrix_is_refused(graph):
    x, matrix = graph.variable("x"), sparse.csr_matrix(np.ones((3, 3))).todense()
    for slip in (lambda: matrix * x[:, None], lambda: x * matrix):
        with pytest.raises(ModelError, match="matrix product"):
            slip()
    assert optimize(graph).value(matrix @ x) == pytest.approx([3, 3, 3])
