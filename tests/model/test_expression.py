"""Expressions must give what NumPy gives on plain numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from workbench import ModelError, OptiGraph


def evaluate(graph, expression):
    """The expression at the start point, by way of a link and the flat rows."""
    link = graph.link(f"probe{len(graph.links())}", expression <= 0)
    columns = graph.columns()
    values = columns.problem.constraints.values(columns.problem.start)
    return values[columns.block_of(link).span].reshape(expression.shape)


def model(rng):
    graph = OptiGraph()
    nodes = graph.add_nodes("n", (3, 4))
    numbers = [rng.uniform(0.5, 1.5, (3, 4)) for _ in range(3)]
    x = nodes.add_variable("x", start=numbers[0])
    y = nodes.add_variable("y", start=numbers[1])
    return graph, (x, y, nodes.add_parameter("p", numbers[2])), numbers


def group_sum(a, groups, count):
    if isinstance(a, np.ndarray):
        total = np.zeros((count, *a.shape[1:]))
        np.add.at(total, groups, a)
        return total
    return a.group_sum(groups, count)


def random_step(rng):
    """A function of two (3, 4) arrays that gives another."""
    data, rows = rng.normal(size=(3, 4)), rng.integers(0, 3, 3)
    powers = rng.integers(0, 4, 4)
    steps = [
        lambda a, b: a + b,
        lambda a, b: data - a - 2 * b,
        lambda a, b: a * b,
        lambda a, b: a * a[rows],
        lambda a, b: a / (1 + b**2),
        lambda a, b: np.sin(a) * data + np.cos(b),
        lambda a, b: np.sqrt(1 + a**2) - abs(b),
        lambda a, b: np.exp(np.tanh(a)) + np.log(2 + np.sin(b)),
        lambda a, b: np.tanh(a) ** powers,
        lambda a, b: (2 + np.sin(a)) ** np.cos(b),
        lambda a, b: np.arctan2(a, 2 + np.cos(b)),
        lambda a, b: a.sum(0) * b / 3,
        lambda a, b: np.sin(a.sum(1))[:, None] + b.mean(),
        lambda a, b: np.sin(group_sum(a, rows, 3)) * b,
        lambda a, b: group_sum(a, rows, 3) * group_sum(b, rows[::-1], 3),
        lambda a, b: np.concatenate([a[:1], b[1:]]) ** 2 / 2,
        lambda a, b: np.where(data > 0, a, b * 2),
        lambda a, b: data[:, :3] @ a + b @ np.eye(4)[::-1],
        lambda a, b: np.roll(a, 1, axis=1) - b.T.reshape(3, 4),
    ]
    return steps[rng.integers(len(steps))]


@pytest.mark.parametrize("seed", range(150))
def test_a_random_expression_equals_numpy(seed):
    rng = np.random.default_rng(seed)
    graph, expressions, numbers = model(rng)
    pool = list(zip(expressions, numbers, strict=True))
    for _ in range(4):
        step = random_step(rng)
        first, second = pool[-1], pool[rng.integers(len(pool))]
        pool.append((step(first[0], second[0]), step(first[1], second[1])))
    expression, expected = pool[-1]
    np.testing.assert_allclose(evaluate(graph, expression), expected, rtol=1e-9, atol=1e-10)
    assert graph.copy().equals(graph)


@pytest.mark.parametrize(
    "function",
    [
        lambda a: a[1, 2],
        lambda a: a[::-1, [0, 0, 3]],
        lambda a: a[np.arange(12).reshape(3, 4) % 5 == 0],
        lambda a: a.ravel()[-1] + a.ravel()[np.int64(2)] + a.ravel()[9:2:-3],
        lambda a: sum(a[i, j] ** 2 for i in range(3) for j in range(4)) * a[0, 0],
        lambda a: np.stack([a[0], a[1] * 2, np.ones(4)], axis=1),
        lambda a: sparse.csr_array(np.tril(np.ones((2, 3)))) @ a,
        lambda a: a[0] @ a[1] + np.dot(np.arange(4), a[2]),
        lambda a: np.diff(a, axis=0),
        lambda a: np.hypot(a, 2) + np.log2(a) + 2**a + a**-1.5 + 1 / a,
        lambda a: np.float64(3) * a[0] + np.sum(a, axis=0),
        lambda a: a[:0].sum(),
    ],
)
def test_numpy_idioms(function):
    graph, (x, *_), (numbers, *_) = model(np.random.default_rng(0))
    np.testing.assert_allclose(evaluate(graph, function(x)), function(numbers))


def test_a_pandas_column_is_data():
    graph, (x, *_), (numbers, *_) = model(np.random.default_rng(0))
    series = pd.Series([1.0, 2, 3, 4], index=[7, 5, 3, 1])
    np.testing.assert_allclose(evaluate(graph, series * x[0]), numbers[0] * [1, 2, 3, 4])


def test_sums_that_share_a_beginning_stay_apart():
    graph, (x, y, _), (a, b, _) = model(np.random.default_rng(0))
    base = x + 1
    first, second = base + y, base - y
    for expression, expected in ((first, a + 1 + b), (second, a + 1 - b), (base, a + 1)):
        np.testing.assert_allclose(evaluate(graph, expression), expected)


def test_a_product_with_a_parameter_stays_linear_and_follows_it():
    graph, (x, y, p), (a, b, _) = model(np.random.default_rng(0))
    graph.link("row", np.exp(p) * (x + y + 1) / p <= 0)
    p.set(2.0)
    problem = graph.columns().problem
    assert not problem.constraints.terms
    expected = np.exp(2) * (a + b + 1) / 2
    np.testing.assert_allclose(problem.constraints.values(problem.start), expected.ravel())


def test_nodes_built_one_by_one_share_a_template():
    graph = OptiGraph()
    for i in range(1, 20):
        node = graph.add_node(f"n{i}")
        node.minimize((node.add_variable("x") - i) ** 2)
    assert len(graph.columns().problem.objective.terms) == 1


def test_the_right_hand_side_is_as_written():
    _, (x, y, _), _ = model(np.random.default_rng(0))
    assert repr(2 * y[0, 0] == x[0, 0]) == "2*n.y[0,0] - n.x[0,0] == 0"
    assert repr(2 * y == x).startswith("[0,0]: 2*n.y[0,0] - n.x[0,0] == 0")
    assert repr(np.ones((3, 4)) <= x).startswith("[0,0]: n.x[0,0] >= 1")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x + np.ones(5), r"shapes \(3, 4\) and \(5,\) do not match"),
        (lambda x: x * np.array([1, np.nan, 1, 1]), r"NaN at position \[1\]"),
        (lambda x: x + np.inf, "infinite"),
        (lambda x: x <= np.nan, "NaN"),
        (lambda x: x == np.inf, "lower bound of"),
        (lambda x: x / np.zeros(4), "divided by zero"),
        (lambda x: 0 <= x[0, 0] <= 1, "between"),
        (lambda x: x < 1, "Use <="),
        (lambda x: x[7], "does not fit shape"),
        (lambda x: x + "text", "real number"),
        (lambda x: np.floor(x), "np.floor does not work"),
        (lambda x: x.group_sum([0, 1, 9], 3), "from 0 to 2"),
        (lambda x: x.sum(2), "Cannot sum"),
    ],
)
def test_a_bad_expression_says_what_is_wrong(function, message):
    _, (x, *_), _ = model(np.random.default_rng(0))
    with pytest.raises(ModelError, match=message):
        function(x)
