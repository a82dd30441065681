"""What the matplotlib pictures share."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from workbench.reports.colours import Colouring

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Beyond this many marks, a vector file would be huge, so that layer becomes an image.
MOST_VECTOR_MARKS = 5000
_MOST_LABELS = 24
# In characters, of which an entry's mark and gap take 8.
_LEGEND_WIDTH = 100
# Names from files are text, even with $ in them.
_STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


@contextmanager
def canvas(ax: Axes | None, size: tuple[float, float]) -> Iterator[tuple[Figure, Axes]]:
    """The caller's axes, or new ones that need no screen and that a notebook shows."""
    from matplotlib import rc_context

    with rc_context(_STYLE):  # type: ignore[arg-type]
        if ax is None:
            ax = _new_figure(size).add_subplot()
        figure = ax.get_figure(root=True)
        assert figure is not None
        yield figure, ax


def as_svg(figure: Figure) -> str:
    """The figure as an element for a page, in which text can be searched. Matplotlib escapes it."""
    from matplotlib import rc_context

    with rc_context({**_STYLE, "svg.fonttype": "none", "svg.hashsalt": "workbench"}):  # type: ignore[dict-item]
        unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text := io.StringIO(), format="svg", metadata=unsigned)
    return "<svg" + text.getvalue().partition("<svg")[2]


def _new_figure(size: tuple[float, float]) -> Figure:
    from matplotlib.figure import Figure

    class Picture(Figure):
        def _repr_png_(self) -> bytes:
            self.savefig(data := io.BytesIO(), format="png", dpi=100)
            return data.getvalue()

    return Picture(figsize=size, dpi=150, layout="constrained")


def add_key(
    figure: Figure, ax: Axes, colours: Colouring, extra: Sequence[tuple[str, dict[str, Any]]]
) -> None:
    """A colour bar or a legend, with `extra` entries given as a label and a line's style."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize
    from matplotlib.lines import Line2D

    entries = list(extra)
    if colours.limits is not None:
        scale = ScalarMappable(Normalize(*colours.limits), ListedColormap(colours.palette))
        figure.colorbar(scale, ax=ax, label=colours.title, shrink=0.6, extend="both")
    elif len(colours.labels) <= _MOST_LABELS:
        styles = ({"color": colour, "marker": "o", "linestyle": ""} for colour in colours.palette)
        entries = [*zip((label[:30] for label in colours.labels), styles, strict=True), *entries]
    if entries:
        ax.legend(
            [Line2D([], [], **style) for _, style in entries],
            [label for label, _ in entries],
            loc="upper center",
            bbox_to_anchor=(0.5, -0.07 if ax.axison else 0),
            ncols=min(len(entries), _LEGEND_WIDTH // (8 + max(len(label) for label, _ in entries))),
            frameon=False,
        )
