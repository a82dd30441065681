"""The picture of a model's graph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.topology import Topology
from workbench.queries import Partition
from workbench.reports.colours import INK, colouring
from workbench.reports.figures import MOST_VECTOR_MARKS, add_key, canvas
from workbench.reports.layout import layout_of
from workbench.reports.subject import Shown, Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMES = 30
_MOST_PLAIN = 500


def plot_graph(
    model: Shown,
    color: str | None = None,
    *,
    partition: Partition | None = None,
    overlap: int = 0,
    coordinates: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """Draw the nodes and edges, coloured by "kind", "subgraph", "part", an attribute or a result.

    Parameters
    ----------
    model : OptiGraph, StoredModel or Result
    color : str, optional
    partition : Partition, optional
        Its cut edges are dark.
    overlap : int, default 0
        The nodes that parts share at this overlap have a halo.
    coordinates : bool, default True
        False ignores the network's own x and y.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Figure
    """
    subject = Subject.of(model, partition)
    topology = subject.columns.topology
    colours, shared = colouring(subject, color), subject.shared(overlap)
    layout = layout_of(topology, coordinates)
    count = max(topology.node_count, 1)
    area = float(np.clip(9000 / count**0.9, 0.8, 220))
    width = float(np.clip(12 / count**0.4, 0.15, 1.5))
    raster: dict[str, Any] = {"rasterized": count > MOST_VECTOR_MARKS}
    key: list[tuple[str, dict[str, Any]]] = []
    with canvas(ax, (8, 8)) as (figure, ax):
        # Among many nodes it is mostly the edges that one sees, so they take the nodes' colour.
        is_tinted = count > _MOST_PLAIN and colours.limits is None
        tints = _shared_code(topology, colours.codes)[layout.line_edges] if is_tinted else -1
        shades = np.array([*colours.palette, "#9a9a9a"])[np.broadcast_to(tints, len(layout.lines))]
        for shade in np.unique(shades):
            own = layout.lines[shades == shade]
            _draw_lines(ax, own, color=shade, linewidth=width, zorder=1, **raster)
        if partition is not None:
            cut = layout.lines[_shared_code(topology, partition.assignment)[layout.line_edges] < 0]
            # A few cut edges must stand out; many must not bury the nodes.
            is_few = len(cut) < len(layout.lines) / 10
            style = {"linewidth": max(1.6 * width, 0.9) if is_few else width / 2}
            _draw_lines(ax, cut, color=INK, zorder=4 if is_few else 2, **style, **raster)
            key.append(("cut edge", {"color": INK}))
        if overlap:
            halo: dict[str, Any] = {"color": "#ffe680", "marker": "o"}
            x, y = layout.points[shared].T
            ax.scatter(x, y, 4 * area + 25, lw=0, zorder=0, **halo, **raster)
            key.append((f"overlap of {overlap}", halo | {"linestyle": "", "markersize": 11}))
        # Nodes without a figure are small and lie beneath the others.
        order = np.argsort(colours.codes >= 0, kind="stable")
        areas = np.where((colours.codes >= 0) | (colours.limits is None), area, area / 4)
        if colours.limits is not None and (colours.codes < 0).mean() > 0.3:
            areas *= 2
        x, y = layout.points[order].T
        ax.scatter(x, y, areas[order], colours.rgba()[order], linewidths=0, zorder=3, **raster)
        if count <= _MOST_NAMES:
            for name, point in zip(topology.node_names(), layout.points, strict=True):
                ax.annotate(name, point, (0, 10), textcoords="offset points", ha="center", zorder=5)
        note = "\nthe periods are stacked towards the upper right" if layout.has_periods else ""
        sizes = f"{topology.node_count:,} nodes, {topology.edge_count:,} edges"
        ax.set_title(f"{subject.columns.graph.name}: {sizes}, by {colours.title}{note}")
        ax.set_aspect("equal", adjustable="datalim")
        ax.margins(0.08 if count <= _MOST_NAMES else 0.02)
        ax.set_axis_off()
        add_key(figure, ax, colours, key)
    return figure


def _shared_code(topology: Topology, codes: Ints) -> Ints:
    """For each edge, the code that all its nodes have, or -1."""
    least, most = topology.edge_range(codes)
    return np.where(least == most, least, -1)


def _draw_lines(ax: Axes, lines: Floats, **style: Any) -> None:
    # One broken line draws far faster than many; Agg takes only so many points in one.
    for first in range(0, len(lines), 10_000):
        own = lines[first : first + 10_000]
        broken = np.hstack([own, np.full((len(own), 2), np.nan)]).reshape(-1, 2)
        ax.plot(*broken.T, **style)
