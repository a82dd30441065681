import numpy as np
import pytest

from tests.ingest.gas.networks import EXAMPLES, quiet
from workbench.ingest import read
from workbench.ingest.gas import COMPONENTS, build_gas, coarse_start, read_gas
from workbench.model.graph import OptiGraph
from workbench.solve import Start, optimize

pytestmark = quiet

VALLEY = EXAMPLES / "valley"
COUPLED = [VALLEY, EXAMPLES / "valley-power.m", EXAMPLES / "valley-link.json"]


def coarse_results(graph):
    results = []
    start = coarse_start(graph, lambda coarse: results.append(optimize(coarse)) or results[-1])
    return start, results


@pytest.mark.parametrize(("source", "nt"), [(VALLEY, 1), (VALLEY, 6), (COUPLED, 3)])
def test_the_start_comes_from_the_three_point_model_and_saves_iterations(source, nt):
    graph = read(source, nt=nt, nx=16).copy()
    start, (coarse,) = coarse_results(graph)
    assert coarse.objective == pytest.approx(optimize(read(source, nt=nt)).objective, rel=1e-7)
    warm = optimize(graph, start=Start(start))
    cold = optimize(read(source, nt=nt, nx=16, coarse_start=False))
    assert warm.status == cold.status == "optimal"
    assert warm.objective == pytest.approx(cold.objective, rel=1e-7)
    assert warm.details["attempts"][0]["iterations"] < cold.details["attempts"][0]["iterations"]


def test_the_start_follows_edits_and_nesting():
    outer = OptiGraph("two")
    first, second = (outer.add_subgraph(read(VALLEY, nt=2, nx=nx), f"n{nx}") for nx in (10, 12))
    first.variable("demand").fix(3, at=0)
    outer.link("quota", first.variable("supply").sum() + second.variable("supply").sum() <= 200)
    second.link("inside", second.variable("pipe.pressure")[0, :, 4] <= 54)
    start, _ = coarse_results(outer)
    block = outer.columns().block_of
    assert start[block(first.variable("demand")).span][:2] == pytest.approx([3, 3])
    supplied = sum(start[block(graph.variable("supply")).span].sum() for graph in (first, second))
    assert supplied == pytest.approx(200)
    assert np.isfinite(start).all()
    warm = optimize(outer, start=Start(start))
    assert warm.objective == pytest.approx(optimize(outer).objective, rel=1e-6)


def test_no_start_where_it_does_not_apply():
    def own_pipes(*arguments):
        return COMPONENTS["pipe"](*arguments)

    tables = read_gas(VALLEY)
    for graph in (
        OptiGraph("empty"),
        build_gas(tables, nt=1),
        build_gas(tables, nt=1, nx=12, coarse_start="off"),
        build_gas(tables, nt=1, nx=12, components={"pipe": own_pipes}),
    ):
        assert coarse_results(graph) == (None, [])


def test_no_start_from_an_infeasible_coarse_model():
    graph = read(VALLEY, nt=1, nx=12)
    graph.link("too_much", graph.variable("supply").sum() >= 1000)
    start, (coarse,) = coarse_results(graph)
    assert (start, coarse.status) == (None, "infeasible")


@pytest.mark.parametrize("settings", [{"end": "periodic"}, {"end": "total"}, {"initial": True}])
def test_the_start_serves_operations_and_every_end(settings):
    options = {"model": "operations", "nt": 3, "swing": 0.2, **settings}
    if "initial" in settings:
        options["initial"] = optimize(read(EXAMPLES / "highlands", model="operations", nt=1))
    graph = read(EXAMPLES / "highlands", nx=11, **options)
    start, cold = (
        coarse_start(graph, optimize),
        read(EXAMPLES / "highlands", nx=11, coarse_start=False, **options),
    )
    exact, pressures = (
        optimize(cold),
        graph.columns().block_of(graph.variable("pipe.pressure")).span,
    )
    assert start[pressures] == pytest.approx(exact.primal[pressures], rel=5e-3)
    assert optimize(graph).objective == pytest.approx(exact.objective, rel=1e-6)
