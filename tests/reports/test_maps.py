"""Maps and profiles say what the result tables say."""

import html
import re
from itertools import combinations

import pytest
from matplotlib.quiver import Quiver
from matplotlib.text import Text
from typer.testing import CliRunner

from tests.ingest.gas.networks import EXAMPLES, line, quiet
from tests.store.test_format import FILES
from workbench import InputError, Workbench, diagnose, optimize, read
from workbench.cli.app import app
from workbench.ingest.gas import build_gas, gas_results
from workbench.reports import plot_map, plot_pipe_profile, write_report
from workbench.store import copy

pytestmark = quiet
COUPLED = [EXAMPLES / name for name in ("valley", "valley-power.m", "valley-link.json")]


@pytest.fixture(scope="module")
def coupled():
    return optimize(read(COUPLED, "dc", nt=4))


def test_a_map_labels_every_junction_and_station_at_its_hour(coupled):
    figure = plot_map(coupled, 13, network="gas")
    ax, tables = figure.axes[0], gas_results(coupled)
    labels = "\n".join(text.get_text() for text in ax.texts)
    assert ax.get_title().endswith("gas, hour 12 to 18")
    for row in tables["junction"].query("period == 3").itertuples():
        assert f"{row.source_id}: {row.pressure_bar:.3g} bar" in labels
    station = tables["compressor"].iloc[2]
    assert f"ridge: ratio {station.ratio:.2f}\n{station.power_mw:.2f} MW" in labels
    assert "ridge-bypass: closed" in labels
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize("ends", [[1, 2], [2, 1]])
def test_an_arrow_follows_the_gas_however_its_pipe_is_drawn(ends):
    tables = line(30)
    tables["junction"][["x", "y"]] = [[9, 0], [1, 0]]
    tables["pipe"][["fr_junction", "to_junction"]] = [ends]
    ax = plot_map(optimize(build_gas(tables, nt=1))).axes[0]
    (arrows,) = (item for item in ax.collections if isinstance(item, Quiver))
    assert arrows.U.tolist() == pytest.approx([-1], abs=1e-3)


def test_a_route_runs_on_through_pipes_that_are_drawn_against_it(coupled):
    lines = plot_pipe_profile(coupled, ["north-loop", "upper", "lower"], 0).axes[0].lines
    bars = gas_results(coupled)["junction"].query("period == 1").set_index("source_id")
    assert [own.get_xdata()[-1] for own in lines] == [66, 124, 186]
    assert [own.get_ydata()[-1] for own in lines] == pytest.approx(
        bars["pressure_bar"][["north", "fork", "south"]].tolist()
    )


def test_what_cannot_be_drawn_is_refused(coupled):
    for draw, message in (
        (lambda: plot_map(coupled, 25), "from 0 to 24"),
        (lambda: plot_pipe_profile(coupled, "canal"), "no pipe 'canal'"),
        (lambda: plot_map(coupled.graph), "needs an optimal run"),
    ):
        with pytest.raises(InputError, match=message):
            draw()


def test_a_coupled_report_has_both_maps_the_stations_and_the_fuel(coupled, tmp_path):
    write_report(coupled, tmp_path / "r.html", hour=19)
    page = html.unescape((tmp_path / "r.html").read_text().partition("<script")[0])
    energy = 6 * gas_results(coupled)["compressor"]["power_mw"].sum()
    for words in (
        *("gas, hour 18 to 24", "power, hour 18 to 24", "pressure along pipes", "from gas 420 MW"),
        *("Gas-fired generators", f"<td>{energy:.2f}".rstrip("0"), *coupled.graph.assumptions()),
    ):
        assert words in page


def test_ids_stay_text_in_a_report(tmp_path):
    tables, name = line(30), "</svg><b>$x^$"
    tables["junction"]["id"] = ["1", name]
    tables["pipe"]["to_junction"] = tables["delivery"]["junction_id"] = name
    write_report(optimize(build_gas(tables, nt=1)), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text().partition("<script")[0]
    assert "<b>" not in page
    assert re.search(f"<text[^>]*>{re.escape(html.escape(name))}", page)


def test_the_commands_show_assumptions_and_maps(tmp_path):
    def command(*arguments):
        done = CliRunner().invoke(app, [*map(str, arguments), "--store", str(tmp_path / "store")])
        assert done.exit_code == 0, (done.output, done.exception)
        return done.stdout

    summary = command("run", EXAMPLES / "highlands", "--set", "nt=4")
    assert "Read but not modelled: elevations, prices, priorities." in summary
    command("plot", "highlands", tmp_path / "map.svg", "--hour", 7)
    assert "gas, hour 6 to 12" in (tmp_path / "map.svg").read_text()
    command("plot", "highlands", tmp_path / "p.svg", "--kind", "profile", "--pipe", "spur")
    assert "spur: plateau to resort" in (tmp_path / "p.svg").read_text()


def test_a_gas_run_of_the_first_release_keeps_its_results_report_and_diagnosis(tmp_path):
    """The release stored the valley's cold day at nt=3, and printed these figures."""
    with Workbench(tmp_path / "store") as wb:
        copy(FILES / "valley.zip", wb.store)
        run = wb.load_run("valley")
        total = gas_results(run)["total"][["delivered_kg_s", "unmet_kg_s"]].mean()
        assert total.tolist() == pytest.approx([101.8, 10.9], abs=0.05)
        write_report(run, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text()
        assert "-1,752.6" in page.replace("\u2212", "-")
        assert plot_map(run).axes[0].texts
        assert diagnose(run).of_kind("unmet")
        assert wb.solve("valley").objective == pytest.approx(-1752.614854, rel=1e-6)
