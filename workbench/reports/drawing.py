"""A map of a network at one time, whatever flows in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.reports.colours import INK
from workbench.reports.figures import MOST_VECTOR_MARKS
from workbench.reports.labels import Label, place_labels
from workbench.reports.stress import stress_layout

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ALARM = "#c62828"
_FLOW = "#3f6f9f"
_MOST_LABELS = 400
_MOST_SPREAD = 300
# Each symbol's marker and colour. Those of places are drawn around the place's own dot.
_SYMBOLS = {
    "supply": ("s", "#2e7d32"),
    "generator": ("s", "#2e7d32"),
    "storage": ("h", "#7b4fa0"),
    "fuel for power": ("p", "#e07b00"),
    "gas-fired generator": ("p", "#e07b00"),
    "unmet demand": ("o", ALARM),
    "compressor": ("^", "#f2b134"),
    "regulator": ("D", "#9fd3c7"),
    "valve": ("X", "white"),
    "resistor": ("s", "#cccccc"),
}


@dataclass(frozen=True, eq=False)
class Drawing:
    """What a map shows.

    `places` has x, y, the `value` that colours it, its `label` and a `symbol` or "". `arcs` has
    `tail` and `head` (rows of `places`), `flow` (NaN if out of service), `label`, `symbol` and
    `is_full`.
    """

    title: str
    places: pd.DataFrame
    arcs: pd.DataFrame
    scale: str
    flow_unit: str


def draw(drawing: Drawing, figure: Figure, ax: Axes) -> list[Label]:
    """Draw all but the labels, which are returned, as they must wait for the figure's layout."""
    from matplotlib.lines import Line2D

    places, arcs = drawing.places, drawing.arcs
    tails, heads = (arcs[end].to_numpy(np.int64) for end in ("tail", "head"))
    points = _positions(places[["x", "y"]].to_numpy(float), tails, heads)
    area = float(np.clip(1500 / len(places) ** 0.8, 4, 70))
    raster = len(places) > MOST_VECTOR_MARKS
    middles = _middles(points, tails, heads)
    key = _draw_arcs(
        ax, drawing, np.stack([points[tails], middles, points[heads]], 1), area, raster
    )
    values = places["value"].to_numpy(float)
    low, high = (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (0, 0)
    margin = 0.5 if high - low < 0.01 * max(abs(high), 1e-3) else 0  # noise is no gradient
    limits: dict[str, Any] = {"vmin": low - margin, "vmax": high + margin, "plotnonfinite": True}
    dots = ax.scatter(
        points[:, 0],
        points[:, 1],
        area,
        values,
        edgecolors=INK,
        lw=0.4,
        zorder=4,
        rasterized=raster,
        **limits,
    )
    figure.colorbar(dots, ax=ax, label=drawing.scale, shrink=0.6, fraction=0.04, pad=0.01)
    for name, (marker, colour) in _SYMBOLS.items():
        for table, at, scale, look in (
            (places, points, 3.2, {"mfc": "white", "mec": colour, "mew": 1.3}),
            (arcs, middles, 1.7, {"mfc": colour, "mec": INK, "mew": 0.7}),
        ):
            if (rows := (table["symbol"] == name).to_numpy()).any():
                style: dict[str, Any] = {"marker": marker, "ls": "", **look}
                ax.plot(*at[rows].T, ms=(scale * area) ** 0.5, zorder=3, rasterized=raster, **style)
                key[name] = style | {"ms": 8}
    ax.legend(
        [Line2D([], [], **style) for style in key.values()],
        list(key),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=5,
        frameon=False,
        fontsize=9,
    )
    ax.set_title(drawing.title)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.09)
    ax.set_axis_off()
    return _labels(drawing, points, middles)


def write_labels(ax: Axes, labels: list[Label]) -> None:
    """Label a map whose layout is final, and say how many labels found no room."""
    marks = np.array([label.place for label in labels[:_MOST_LABELS]]).reshape(-1, 2)
    paths = [
        path for item in ax.collections if item.get_gid() == "arcs" for path in item.get_paths()
    ]
    bends = np.array([path.vertices for path in paths[: 2 * _MOST_LABELS]]).reshape(-1, 3, 2)
    lines = np.vstack([bends[:, :2].reshape(-1, 4), bends[:, 1:].reshape(-1, 4)])
    size = 8 if len(labels) <= 50 else 6.5 if len(labels) <= 150 else 5.5
    written = [label for label in labels[:_MOST_LABELS] if label.text]
    dropped = place_labels(ax, written, marks, lines, size)
    if dropped := dropped + sum(bool(label.text) for label in labels[_MOST_LABELS:]):
        note = f"{dropped:,} labels are left out for lack of room"
        ax.text(
            1, 0, note, transform=ax.transAxes, ha="right", va="bottom", size=7, color="#666666"
        )


def amount(value: float) -> str:
    """Write a figure for a map, to about three digits."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 3) + 0.0:.3g}"


def _labels(drawing: Drawing, points: Floats, middles: Floats) -> list[Label]:
    """Places and stations with a symbol come first, then the other places, and last the flows."""
    places, arcs = drawing.places, drawing.arcs
    ranked = [
        (0 if symbol else 2, Label(point, text, ALARM if symbol == "unmet demand" else INK))
        for point, text, symbol in zip(points, places["label"], places["symbol"], strict=True)
    ]
    ranked += [
        (1 if symbol else 3, Label(point, text, "#6b4a00" if symbol else _FLOW, not symbol))
        for point, text, symbol in zip(middles, arcs["label"], arcs["symbol"], strict=True)
    ]
    return [label for _, label in sorted(ranked, key=lambda entry: entry[0])]


def _draw_arcs(
    ax: Axes, drawing: Drawing, paths: Floats, area: float, raster: bool
) -> dict[str, dict[str, Any]]:
    """Draw lines as wide as their flows, with arrows. Returns their entries in the legend."""
    from matplotlib.collections import LineCollection

    arcs, key = drawing.arcs, {}
    flow, is_full = arcs["flow"].to_numpy(float), arcs["is_full"].to_numpy(bool)
    is_off, size = np.isnan(flow), np.abs(np.nan_to_num(flow))
    share = size / max(size.max(initial=0), 1e-3)
    widths = (0.6 + 3.4 * share) * min(1, (area / 40) ** 0.5)
    for rows, name, style in (
        (~is_off & ~is_full, f"flow ({drawing.flow_unit}), wider for more", {"color": _FLOW}),
        (is_full, "at its limit", {"color": ALARM}),
        (is_off, "closed or out of service", {"color": "#999999", "linestyle": ":"}),
    ):
        if rows.any():
            own: dict[str, Any] = {"gid": "arcs", "rasterized": raster, "zorder": 1, **style}
            ax.add_collection(
                LineCollection(
                    list(paths[rows]), linewidths=np.maximum(widths, is_off)[rows], **own
                )
            )
            key[name] = dict(style)
    if (moves := share > 1e-4).any():
        forward = np.where((flow > 0)[:, None, None], paths, paths[:, ::-1])[moves]
        step = forward[:, 2] - forward[:, 1]
        step /= np.maximum(np.hypot(*step.T), 1e-12)[:, None]
        # A station's symbol sits in the middle, so its arrow comes after it.
        is_marked = (arcs["symbol"] != "").to_numpy()[moves, None]
        at = forward[:, 1] + 0.55 * is_marked * (forward[:, 2] - forward[:, 1])
        length = max(1.25 * area**0.5, 4) / 72
        shape: dict[str, Any] = {"headwidth": 9, "headlength": 10, "headaxislength": 8.5}
        ax.quiver(
            *at.T,
            *step.T,
            color=np.where(is_full[moves], ALARM, "#24476b").tolist(),
            units="inches",
            scale_units="inches",
            scale=1 / length,
            width=length / 10,
            pivot="mid",
            zorder=2,
            rasterized=raster,
            **shape,
        )
    return key


def _positions(stated: Floats, tails: Ints, heads: Ints) -> Floats:
    """The network's own coordinates if it has them, with crowded places moved a little apart."""
    count = len(stated)
    # Files fill unknown coordinates with zeros.
    if np.isfinite(stated).all() and len(np.unique(stated, axis=0)) > max(1, count // 2):
        points = stated - stated.min(axis=0)
    else:
        pairs = np.unique(np.sort(np.column_stack([tails, heads])[tails != heads], axis=1), axis=0)
        points = stress_layout(count, pairs[:, 0], pairs[:, 1], np.ones(len(pairs)))
    points = points / (np.ptp(points, axis=0).max() or 1.0)
    if count <= _MOST_SPREAD:
        room = min(0.085, 0.3 / count**0.5)
        points += np.random.default_rng(0).normal(scale=1e-5, size=points.shape)
        for _ in range(30):
            apart = points[:, None] - points
            distance = np.maximum(np.hypot(*apart.T), 1e-12)[..., None]
            points += 0.4 * (apart / distance * np.maximum(room - distance, 0)).sum(axis=1)
    return np.asarray(points)


def _middles(points: Floats, tails: Ints, heads: Ints) -> Floats:
    """The middle of each arc; those that join the same two places bow to either side."""
    import pandas as pd

    first, second = np.minimum(tails, heads), np.maximum(tails, heads)
    twins = pd.Series(first).groupby([first, second])
    side = (twins.cumcount() - (twins.transform("size") - 1) / 2).to_numpy()
    across = (points[second] - points[first]) @ np.array([[0.0, -1.0], [1.0, 0.0]])
    across *= np.minimum(0.6, 0.04 / np.maximum(np.hypot(*across.T), 1e-12))[:, None]
    return np.asarray((points[first] + points[second]) / 2 + side[:, None] * across)
