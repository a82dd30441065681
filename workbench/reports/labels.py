"""Text beside the marks of a map, placed so that none covers another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Floats
from workbench.reports.colours import INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points: how far from its mark a label may lie. Beyond the second, it gets a leader line.
_REACHES = (10, 15, 28, 44, 64)
_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_MARK = 8.0


@dataclass(frozen=True)
class Label:
    """Lines of text for a place. A `minor` one is left out rather than put far away."""

    place: Floats
    text: str
    colour: str = INK
    is_minor: bool = False


def place_labels(
    ax: Axes, labels: Sequence[Label], marks: Floats, lines: Floats, size: float
) -> int:
    """Write labels in their order, clear of `marks` and if possible of `lines` (x, y, x, y).

    Returns how many found no room. The axes must have their final size and limits.
    """
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    figure = ax.get_figure(root=True)
    assert figure is not None

    def in_points(places: Floats) -> Floats:
        return np.asarray(ax.transData.transform(places.reshape(-1, 2)) * 72 / figure.dpi)

    font = FontProperties(size=size)
    frame = ax.get_window_extent().get_points() * 72 / figure.dpi
    along = np.linspace(0, 1, 30)[:, None, None]
    ink = in_points(lines[:, :2] + along * (lines[:, 2:] - lines[:, :2]))
    centres = in_points(marks)
    halves = np.full(centres.shape, _MARK * size / 8)
    reach = np.repeat(_REACHES, len(_DIRECTIONS)) * size / 8
    direction = np.tile(_DIRECTIONS, (len(_REACHES), 1))
    gaps = reach[:, None] * direction / np.hypot(*direction.T)[:, None] ** 0.3
    is_far = np.arange(len(reach)) >= 2 * len(_DIRECTIONS)
    dropped = 0
    for label in labels:
        rows = label.text.split("\n")
        width = max(text_to_path.get_text_width_height_descent(r, font, False)[0] for r in rows)
        half, origin = np.array([width + 3, 1.2 * size * len(rows) + 1]) / 2, in_points(label.place)
        offsets = gaps + direction * half
        spots = origin + offsets
        is_taken = (np.abs(spots[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
        is_taken |= ((spots - half < frame[0]) | (spots + half > frame[1])).any(axis=1)
        is_taken |= is_far & label.is_minor
        if is_taken.all():
            dropped += 1
            continue
        near = ink[(np.abs(ink - origin) < 2 * half + reach[-1]).all(axis=1)]
        covered = (np.abs(spots[:, None] - near) < half + 1).all(axis=2).sum(axis=1)
        best = int(np.argmin(np.where(is_taken, np.inf, reach + 12 * np.sqrt(covered))))
        centres, halves = np.vstack([centres, spots[best]]), np.vstack([halves, half])
        leader = {"arrowstyle": "-", "color": "#777777", "lw": 0.5, "shrinkA": 0, "shrinkB": 4}
        text = ax.annotate(
            label.text,
            (label.place[0], label.place[1]),
            (offsets[best, 0], offsets[best, 1]),
            textcoords="offset points",
            ha="center",
            va="center",
            size=size,
            color=label.colour,
            zorder=6,
            arrowprops=leader if is_far[best] else None,
            bbox={"boxstyle": "square,pad=0.05", "fc": "white", "alpha": 0.75, "lw": 0},
        )
        text.set_in_layout(False)
    return dropped
