"""The numbers that the report shows."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from workbench import OptiGraph, optimize, read
from workbench.ingest.power import build_power, read_power
from workbench.reports import plot_convergence, write_graph, write_report
from workbench.reports.colours import colouring
from workbench.reports.panels import sections_of
from workbench.reports.subject import Subject

DATA = Path(__file__).resolve().parents[2] / "examples" / "data"
SIX_BUS = DATA / "six-bus.m"


def page(result, folder):
    write_report(result, folder / "report.html")
    return (folder / "report.html").read_text().partition("<footer>")[0]


def curves(result, number):
    chart = sections_of(Subject.of(result, None))[0].charts[number]
    return {
        item.label.value: item.renderers[0].data_source.data["y"] for item in chart.legend[0].items
    }


@pytest.mark.parametrize(
    ("source", "settings", "unit"),
    [(SIX_BUS, {}, "$/h"), (SIX_BUS, {"periods": 2}, "$"), (DATA / "valley", {"nt": 1}, "k$")],
)
def test_the_cost_has_its_unit(source, settings, unit, tmp_path):
    result = optimize(read(source, **settings))
    assert f"{result.objective:,.10g} {unit}</dd>" in page(result, tmp_path)


def test_the_optimum_of_a_part_is_not_shown_as_the_models(tmp_path):
    graph = read(SIX_BUS, "dc", periods=2)
    assert "Only a part" not in page(optimize(graph), tmp_path)
    first = [name for name in graph.columns().topology.node_names() if "period_1" in name]
    text = page(optimize(graph.part(first)), tmp_path)
    assert "Only a part of this model was solved" in text
    assert "Congested branches" not in text


@pytest.mark.parametrize(("source", "settings"), [(SIX_BUS, {}), (DATA / "valley", {"nt": 1})])
def test_two_networks_of_a_kind_are_shown_as_a_plain_model(source, settings, tmp_path):
    graph = OptiGraph("both")
    for name in ("north", "south"):
        graph.add_subgraph(read(source, **settings), name)
    result = optimize(graph)
    assert ">optimal<" in page(result, tmp_path)
    write_graph(result, tmp_path / "both.gexf")


def test_noise_in_one_price_is_not_drawn_as_a_spread():
    result = optimize(read("pglib:case14_ieee", "dc"))
    noise = 1 + 1e-8 * np.random.default_rng(0).normal(size=len(result.duals))
    result = replace(result, duals=result.duals * noise)
    assert np.ptp(*curves(result, 0).values()) == 0
    codes = colouring(Subject.of(result, None), "price_per_mwh").codes
    assert np.ptp(codes[codes >= 0]) <= 1


def test_with_storage_the_curves_of_the_dispatch_add_up():
    ratings = {"energy_rating": 120, "charge_rating": 30, "discharge_rating": 30, "energy": 50}
    grid = replace(read_power(SIX_BUS), storage=pd.DataFrame([{"bus": 4} | ratings]))
    power = curves(optimize(build_power(grid, "dc", periods=2)), 1)
    assert power["from storage"].sum() == pytest.approx(50, abs=0.01)
    assert power["generation"] + power["from storage"] == pytest.approx(power["load"], abs=0.01)
    gas = curves(optimize(read(DATA / "valley", nt=1)), 2)
    assert gas["injection"] + gas["from storage"] == pytest.approx(gas["delivered"], abs=0.01)


def test_a_point_with_an_open_gap_shows_its_bound(tmp_path):
    history = {"objective": np.array([np.inf, 2300, 2200]), "bound": np.array([1900, 2000, 2090])}
    result = replace(
        optimize(read("pglib:case14_ieee", "dc", contingencies="all", emergency_rating=2)),
        status="feasible",
        history=history,
        details={"bound": 2090.0, "gap": 0.05},
    )
    objective, bound = plot_convergence(result).axes[1].lines
    assert [objective.get_ydata()[-1], bound.get_ydata()[-1]] == [2200, 2090]
    write_report(result, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    for words in ("2,090, a gap of 5.000%", "Objective and bound", "worst loading after them: 20"):
        assert words in page
