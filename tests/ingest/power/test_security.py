"""Secure dispatch, against reference values and against building every outage in full."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.ingest.power.networks import SIX_BUS, pair, solved
from workbench import optimize, read
from workbench.ingest.power import build_power, power_results, read_power
from workbench.ingest.power.security import secured
from workbench.model.errors import InputError, WorkbenchWarning

pytestmark = pytest.mark.filterwarnings("ignore::workbench.model.errors.WorkbenchWarning")


def twin_lines(**branch):
    return pair(branch={"f_bus": [1, 1], "t_bus": [2, 2], "x": [0.1, 0.1], "rate_a": 60} | branch)


@pytest.mark.parametrize(
    ("case", "rating", "outages", "cost"),
    [
        ("case5_pjm", 1, 6, 22869.596),
        ("case57_ieee", 1, 79, 37563.399),
        ("case118_ieee", 1.5, 177, 95999.399),
    ],
)
def test_reference_values(case, rating, outages, cost):
    graph = read(f"pglib:{case}", "dc", contingencies="all", emergency_rating=rating)
    result = optimize(graph)
    table = power_results(result)["contingency"]
    assert result.objective == approx(cost, abs=1e-3)
    assert table.loading.count() == (~table.splits).sum() == outages
    assert table.loading.max() == approx(1)
    assert 0 < len(graph.subgraphs()) == table.built.sum() < 5
    assert table.loading[table.built].min() == approx(1)


def test_the_published_case5(shared_data):
    case = shared_data / "power" / "matpower" / "case5.m"
    graph = read(case, "dc", contingencies="all", emergency_rating=1)
    assert optimize(graph).objective == approx(22310)


def test_a_network_that_admits_no_secure_dispatch():
    graph = read("pglib:case39_epri", "dc", contingencies="all", emergency_rating=1.3)
    assert optimize(graph).status == "infeasible"


@pytest.mark.parametrize("contingencies", ["all", "1,2"])
@pytest.mark.parametrize(
    ("branch", "settings", "imported"),
    [
        ({}, {}, 60),
        ({"rate_c": [70, 80]}, {}, 70),
        ({"rate_c": [70, 80]}, {"emergency_rating": 1.25}, 75),
        ({}, {"redispatch_fraction": 0.1}, 60 + 15),
    ],
)
def test_one_of_two_lines_must_carry_all(contingencies, branch, settings, imported):
    cost, tables = solved(twin_lines(**branch), contingencies=contingencies, **settings)
    assert cost == approx(10 * imported + 50 * (100 - imported))
    assert tables["bus"].price_per_mwh.tolist() == approx([10, 50])
    assert tables["contingency"].worst_branch.tolist() == [2, 1]
    assert tables["contingency"].loading.max() == approx(1)


def random_grid(seed):
    """A ring with chords, a spur, a tie, a phase shifter, and costs that are linear or not."""
    rng, count = np.random.default_rng(seed), 8
    start = np.r_[np.arange(count), 0, 1, 2, 3]
    end = np.r_[(np.arange(count) + 1) % count, 4, 5, 7, count]
    branch = pd.DataFrame({"f_bus": start, "t_bus": end, "x": rng.uniform(0.05, 0.3, len(start))})
    branch["rate_a"], branch["shift"] = rng.uniform(40, 90, len(start)), 0.0
    branch.loc[2, "x"], branch.loc[8, "shift"] = 0, 2
    costs = [[0.02 * (seed % 2), price, 0] for price in rng.uniform(10, 60, count)]
    return replace(
        pair(),
        bus=pd.DataFrame({"id": np.arange(count + 1)}),
        load=pd.DataFrame({"bus": np.arange(count + 1), "pd": rng.uniform(10, 39, count + 1)}),
        gen=pd.DataFrame({"bus": np.arange(count), "pmax": 160, "cost": costs, "ramp": 40}),
        branch=branch,
    )


@pytest.mark.parametrize("seed", range(8))
def test_screening_finds_the_optimum_of_all_outages_in_full(seed):
    grid, formulation = random_grid(seed), "dc-matpower" if seed % 3 else "dc"
    settings = {"redispatch_fraction": 0.03 * (seed >= 4)}
    if seed in (0, 6):
        settings["series"] = pd.DataFrame({"hour": [0, 1], "scale": [0.7, 1]})
    cost, screened = solved(grid, formulation, contingencies="all", **settings)
    expected, full = solved(grid, formulation, contingencies=range(1, 13), **settings)
    assert cost == approx(expected, rel=1e-6)
    assert cost > solved(grid, formulation, series=settings.get("series"))[0] + 1
    table = screened["contingency"]
    assert set(table.source_id[table.splits]) == {12}
    if seed < 4:
        assert table.loading.tolist() == approx(
            full["contingency"].loading.tolist(), abs=1e-4, nan_ok=True
        )


@pytest.mark.parametrize("fraction", [0, 0.05])
def test_an_outage_that_comes_to_bind_is_added_when_loads_change(fraction):
    settings = {"contingencies": "all", "redispatch_fraction": fraction}
    graph = build_power(twin_lines(), "dc", load_scale=0.5, **settings).copy()
    assert not graph.subgraphs()
    graph.parameter("pd").set([0, 1.0])
    result = optimize(graph)
    assert result.objective == approx(solved(twin_lines(), **settings)[0])
    assert result.details["outages_added"] == [1, 2]
    assert result.graph is graph and not graph.subgraphs()
    tables = power_results(result)
    assert tables["contingency"].loading.tolist() == approx([1, 1])
    assert tables["bus"].price_per_mwh.tolist() == approx([10, 50])
    graph.variable("pg").set_bounds(upper=10 / 100, at=1)
    assert optimize(graph).status == "infeasible"


def test_an_outage_that_splits_the_network_is_named():
    for contingencies in ("all", [1]):
        with pytest.warns(WorkbenchWarning, match="outage of branch 1 splits the network"):
            _, tables = solved(pair(branch={"rate_a": [60]}), contingencies=contingencies)
        assert tables["contingency"][["splits", "built"]].to_numpy().tolist() == [[True, False]]


@pytest.mark.parametrize("fraction", [0, 0.01])
def test_an_ac_outage_is_a_power_flow_of_the_network_without_the_branch(fraction):
    grid = read_power(SIX_BUS)
    grid.shunt.loc[0, "gs"] = 3
    settings = {"emergency_rating": 1.3, "redispatch_fraction": fraction}
    graph = build_power(grid, "ac", contingencies=[3], **settings)
    result, after = optimize(graph), graph.subgraph("outage_3")
    moved = np.abs(result.value(after.variable("bus.pg") - graph.variable("bus.pg")))
    if fraction:
        assert (moved <= fraction * graph.variable("bus.pg").upper + 1e-7).all()
    else:
        assert (moved > 1e-7).sum() == 1
        assert result.objective > solved(grid, "ac")[0] + 1

    grid.branch["rate_a"] *= 1.3
    alone = build_power(grid, "ac", outage=3).columns()
    point = np.concatenate([result.value(after.variable(b.name)) for b in alone.variables])
    assert alone.problem.max_violation(point) < 1e-6


@pytest.mark.parametrize(
    ("formulation", "settings", "message"),
    [
        ("ac", {"contingencies": "all"}, "needs a DC formulation"),
        ("dc", {"contingencies": "1,9"}, "contingencies names branch 9"),
        ("dc", {"contingencies": "some"}, "Give all, or a whole number"),
        ("dc", {"emergency_rating": 1.2}, "the setting contingencies too"),
        ("dc", {"contingencies": "all", "redispatch_fraction": -1}, "from 0 up"),
    ],
)
def test_bad_settings_are_refused(formulation, settings, message):
    with pytest.raises(InputError, match=message):
        build_power(twin_lines(), formulation, **settings)


def test_the_solve_completes_a_screening_that_ran_out_of_time():
    settings = {"contingencies": "all", "emergency_rating": 1}
    graph = read("pglib:case5_pjm", "dc", screening_time_limit=0, **settings)
    assert not graph.subgraphs()
    assert "reached its time limit" in " ".join(graph.assumptions())
    assert optimize(graph).objective == approx(22869.596, abs=1e-3)
    assert read("pglib:case5_pjm", "dc", screening_time_limit=600, **settings).subgraphs()


def test_a_point_that_is_only_feasible_is_secured_too():
    graph = build_power(twin_lines(), "dc", contingencies="all", screening_time_limit=0)
    insecure = optimize(build_power(twin_lines(), "dc"))
    point = replace(insecure, columns=graph.columns(), status="feasible")
    assert secured(point, optimize).objective == approx(optimize(graph).objective)
    assert optimize(graph).objective > insecure.objective
