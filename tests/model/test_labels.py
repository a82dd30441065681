"""Families that are labelled by a pandas index."""

import datetime

import numpy as np
import pandas as pd
import pytest

from workbench import ModelError, OptiGraph, Workbench, WorkbenchWarning, optimize

NEED = pd.Series({"wood": 3.0, "peat": 2.0, "oil": 1.0})
PRICE = pd.Series({"oil": 50.0, "wood": 2.0, "peat": 7.0})
pytestmark = pytest.mark.filterwarnings("error::workbench.WorkbenchWarning")


def fuels():
    graph = OptiGraph("fuels")
    fuel = graph.add_nodes("fuel", NEED.index, attributes={"price": PRICE})
    return graph, fuel, fuel.add_variable("x", lower=NEED[::-1])


def at_start(expression, graph):
    graph.minimize(graph.variable("fuel.x").sum(), replace=True)
    return optimize(graph).series(expression).to_dict()


def test_series_that_disagree_give_a_warning_without_labels():
    fuel = OptiGraph().add_nodes("fuel", 3)
    x = fuel.add_variable("x", lower=NEED)
    NEED * x + PRICE.to_numpy()
    with pytest.warns(WorkbenchWarning, match="paired by position") as caught:
        PRICE * x
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: PRICE * x, PRICE * NEED),
        (lambda x: PRICE - np.sqrt(x) / PRICE, PRICE - np.sqrt(NEED) / PRICE),
        (lambda x: x[1:] * PRICE, (NEED[1:] * PRICE).dropna()),
        (lambda x: x.loc[["oil", "wood"]] + PRICE, (NEED + PRICE)[["oil", "wood"]]),
        (lambda x: x.loc[PRICE > 5], NEED[["peat", "oil"]]),
        (lambda x: x[1:] - x[:-1], NEED.diff().dropna()),
        (lambda x: np.maximum(PRICE, x), np.maximum(PRICE[NEED.index], NEED)),
        (lambda x: np.where(PRICE > 5, x, PRICE), NEED.where(PRICE > 5, PRICE)),
        (lambda x: x.cumsum() * PRICE, NEED.cumsum() * PRICE),
        (lambda x: x @ PRICE, pd.Series([NEED @ PRICE])),
        (lambda x: x @ PRICE.to_frame("cost"), NEED @ PRICE.to_frame("cost")),
        (lambda x: x.family.add_parameter("p", PRICE) * x, PRICE * NEED),
        (lambda x: x.loc[pd.Series({"ship": "oil"})], pd.Series({"ship": 1.0})),
        (
            lambda x: x.group_sum(pd.Series(["a", "b", "b"], PRICE.index), pd.Index(["b", "a"])),
            pd.Series({"a": 1.0, "b": 5.0}),
        ),
    ],
)
def test_data_is_aligned_as_pandas_aligns_it(function, expected):
    graph, _, x = fuels()
    assert at_start(function(x), graph) == pytest.approx(expected.to_dict())


def test_a_missing_label_is_an_error():
    graph, fuel, x = fuels()
    other = graph.add_nodes("other", ["wood", "peat", "gas"]).add_variable("y")
    for slip in (
        lambda: x * PRICE[:2],
        lambda: x <= pd.Series([1, 2, 3]),
        lambda: x.fix(PRICE[1:]),
        lambda: fuel.add_parameter("p", PRICE[1:]),
        lambda: x.loc["gas"],
        lambda: x + other,
    ):
        with pytest.raises(ModelError, match="label"):
            slip()


def test_families_in_different_orders_pair_by_label():
    graph, fuel, x = fuels()
    y = graph.add_nodes("store", PRICE.index).add_variable("y")
    graph.link("same", y == x)
    x.loc["oil"].fix(4)
    assert at_start(y, graph) == {"oil": 4, "wood": 3, "peat": 2}
    assert fuel.attributes["price"].tolist() == [2, 7, 50]


def test_two_axes_and_a_multiindex():
    graph, hours = OptiGraph(), pd.Index([7, 8, 9], name="hour")
    table = pd.DataFrame(np.arange(9.0).reshape(3, 3), PRICE.index, hours[::-1])
    grid = graph.add_nodes("grid", (NEED.index, hours)).add_variable("x", lower=table.T)
    pairs = pd.MultiIndex.from_product([NEED.index, hours], names=["fuel", "hour"])
    flat = graph.add_nodes("flat", pairs).add_variable("y", lower=table.stack())
    graph.minimize((grid * PRICE).sum() + (flat * PRICE.rename_axis("fuel")).sum())
    result = optimize(graph)
    assert result.objective == pytest.approx(2 * table.sum(axis=1) @ PRICE)
    assert result.series(grid).to_dict() == result.series("y").to_dict() == table.stack().to_dict()
    for x in (grid, flat):
        assert result.value(x.loc["peat", 8]) == table.loc["peat", 8]
        assert result.series(x.loc["oil"]).to_dict() == table.loc["oil"].to_dict()


def test_variables_are_placed_by_label():
    graph, fuel, _ = fuels()
    burner = fuel.add_variable("burner", at=pd.Series({"b1": "oil", "b2": "oil", "b3": "wood"}))
    burner.fix({"b3": 3, "b1": 1, "b2": 2})
    assert burner.nodes.tolist() == [2, 2, 0]
    assert at_start(graph.copy().variable("burner"), graph) == {"b1": 1, "b2": 2, "b3": 3}


INDEXES = [
    pd.Index(["Zürich", "a'b"], name="site"),
    pd.Index([2030, 2020]),
    pd.Index([0.5, 1.5]),
    pd.Index([1, "1"]),
    pd.date_range("2030-10-27 02:00+02:00", periods=2, freq="h").tz_convert("Europe/Oslo"),
    pd.period_range("2030-01", periods=2, freq="M"),
    pd.to_timedelta([1, 2], "h"),
    pd.Index([datetime.date(2030, 1, 1), datetime.date(2030, 1, 2)]),
    pd.MultiIndex.from_tuples([("a", pd.Timestamp(0)), ("a", pd.Timestamp(1))], names=["s", "t"]),
]


def test_labels_survive_the_store(tmp_path):
    graph = OptiGraph("all")
    for number, index in enumerate(INDEXES):
        x = graph.add_nodes(f"n{number}", index).add_variable("x")
        graph.link(f"floor{number}", x >= pd.Series([1.0, 2.0], index)[::-1])
        x.family.minimize(x * [3, 4])
    with Workbench(tmp_path) as wb:
        wb.save(graph)
        assert wb.load("all").equals(graph)
        result = wb.solve("all")
    for number, index in enumerate(INDEXES):
        for name, values in ((f"n{number}.x", [1.0, 2.0]), (f"floor{number}", [3.0, 4.0])):
            pd.testing.assert_series_equal(
                result.series(name), pd.Series(values, index), check_names=False, check_freq=False
            )


@pytest.mark.parametrize("labels", [["a", "a"], ["a", None], [object(), object()]])
def test_labels_that_cannot_be_kept_are_refused(labels):
    with pytest.raises(ModelError, match="label"):
        OptiGraph().add_nodes("n", pd.Index(labels))
