from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.image import imread
from scipy.spatial.distance import pdist
from typer.testing import CliRunner

from tests.api.test_workbench import control
from tests.cli.commands import command
from workbench import InputError, OptiGraph, Workbench, optimize, partition_graph, read
from workbench.cli.app import app
from workbench.queries import partition_from_vector
from workbench.reports import (
    plot_convergence,
    plot_graph,
    plot_matrix,
    plot_part_sizes,
    write_graph,
)
from workbench.reports.colours import CATEGORIES
from workbench.reports.layout import layout_of


def lattice(side, **attributes):
    graph = OptiGraph("lattice")
    x = graph.add_nodes("n", (side, side), attributes=attributes).add_variable("x")
    graph.link("down", x[1:] == x[:-1])
    graph.link("across", x[:, 1:] == x[:, :-1])
    return graph


def test_the_layout_of_a_lattice_is_a_lattice():
    points = layout_of(lattice(12).columns().topology).points
    true = np.indices((12, 12)).reshape(2, -1).T
    assert np.corrcoef(pdist(points), pdist(true))[0, 1] > 0.99


def test_own_coordinates_are_used_and_a_gap_is_filled_from_the_neighbours():
    x, y = np.indices((3, 3)) * 10.0
    x[1, 1] = np.nan
    points = layout_of(lattice(3, x=x, y=y).columns().topology).points
    np.testing.assert_allclose(points, 10 * np.indices((3, 3)).reshape(2, -1).T)


def test_separate_pieces_do_not_fall_on_each_other():
    graph = lattice(3)
    graph.add_nodes("alone", 20)
    points = layout_of(graph.columns().topology).points
    assert pdist(points).min() > 0.3


@pytest.mark.parametrize("count", [0, 1, 2])
def test_tiny_models_and_names_that_look_like_formulas(count, tmp_path):
    graph = OptiGraph("$\\nonsense{$")
    graph.add_nodes("_$\\x$", count).add_variable("x")
    for plot in (plot_graph, plot_matrix):
        plot(graph).savefig(tmp_path / "picture.png")
        assert imread(tmp_path / "picture.png").min() < 0.5


def test_parts_have_their_colours_and_the_overlap_its_halo():
    graph = lattice(6)
    halves = partition_from_vector(graph, np.repeat([0, 1], 18))
    halo, nodes = plot_graph(graph, partition=halves, overlap=1).axes[0].collections
    colours = [to_hex(colour) for colour in nodes.get_facecolors()]
    assert [len(set(colours[:18])), len(set(colours))] == [1, 2]
    np.testing.assert_array_equal(halo.get_offsets(), nodes.get_offsets()[12:24])


def test_the_matrix_is_block_diagonal_with_the_cut_links_below():
    graph = lattice(6)
    halves = partition_from_vector(graph, np.tile(np.repeat([0, 1], 3), 6))
    x, y = plot_matrix(graph, partition=halves).axes[0].collections[0].get_offsets().T
    assert len(x) == 2 * 60
    assert x[y < 27].max() == 17
    assert x[(y >= 27) & (y < 54)].min() == 18
    assert sorted(x[y >= 54] < 18) == [False] * 6 + [True] * 6


def test_charts_show_the_runs_and_the_partitions_numbers():
    graph, _ = control()
    result, parts = optimize(graph), partition_graph(graph, 3)
    curves = {line.get_label(): line.get_ydata() for line in plot_convergence(result).axes[0].lines}
    np.testing.assert_array_equal(curves["barrier"], result.history["barrier"])
    assert sum(bar.get_height() for bar in plot_part_sizes(parts).axes[0].patches) == 199


def test_a_colour_that_cannot_be_had():
    graph, _ = control()
    with pytest.raises(InputError, match="needs a partition"):
        plot_graph(graph, "part")
    with pytest.raises(InputError, match="no optimal result"):
        plot_graph(graph, "x")
    with pytest.raises(InputError, match=r"state\.x"):
        plot_graph(optimize(graph), "nothing")


@pytest.mark.parametrize("suffix", ["gexf", "graphml"])
def test_gephi_files_carry_parts_and_results(suffix, tmp_path):
    graph = read("pglib:case5_pjm", "dc")
    everything = graph.add_node('<&"\x01').add_variable("x")
    graph.link("wide", graph.variable("bus.va").sum() == everything)
    result, parts = optimize(graph), partition_graph(graph, 2)
    write_graph(result, tmp_path / f"g.{suffix}", partition=parts)
    loaded = getattr(nx, f"read_{suffix}")(tmp_path / f"g.{suffix}")
    nodes = {data["label"]: data for _, data in loaded.nodes(data=True)}
    assert (len(nodes), loaded.number_of_edges()) == (5 + 6 + 1 + 1, 12 + 6)
    assert nodes["bus[4]"]["price_per_mwh"] == pytest.approx(10)
    assert (nodes["bus[4]"]["source_id"], nodes["bus[4]"]["part"]) == (5, parts.assignment[4])
    assert nodes["wide"]["element"] == "edge"
    assert '<&"\ufffd' in nodes


def test_the_commands(tmp_path):
    Workbench(tmp_path / ".workbench").run("pglib:case14_ieee", name="m", method="schur", parts=2)
    command("plot", "m", "g.png", "--color", "price_per_mwh", cwd=tmp_path)
    assert imread(tmp_path / "g.png").shape[:2] == (1200, 1200)
    command("plot", "m", "m.svg", "--kind", "matrix", "--overlap", 1, cwd=tmp_path)
    assert ElementTree.parse(tmp_path / "m.svg").getroot().tag.endswith("svg")
    command("export", "m", "g.gexf", cwd=tmp_path)
    assert set(dict(nx.read_gexf(tmp_path / "g.gexf").nodes(data="part")).values()) == {0, 1}
    command("report", "m", cwd=tmp_path)
    assert "cut links" in (tmp_path / "report.html").read_text()


def test_the_part_sizes_are_those_of_the_runs_partition(tmp_path):
    with Workbench(tmp_path / "store") as wb:
        wb.run("pglib:case5_pjm", name="m", method="schur", parts=2)
        wb.model("m").partition(3)
    words = ["plot", "m", tmp_path / "p.svg", "--kind", "parts", "--store", tmp_path / "store"]
    assert CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).exit_code == 0
    picture = (tmp_path / "p.svg").read_text()
    assert [colour in picture for colour in CATEGORIES[:3]] == [True, True, False]
