"""The picture of a model's constraint matrix, ordered into blocks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import Ints, inverse, starts_of
from workbench.model.columns import Columns
from workbench.queries import Partition
from workbench.reports.colours import INK, colouring
from workbench.reports.figures import MOST_VECTOR_MARKS, add_key, canvas
from workbench.reports.subject import Shown, Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Entries are merged on a grid of this many cells a side.
_CELLS = 350
_MOST_OUTLINES = 50


def plot_matrix(
    model: Shown,
    color: str | None = None,
    *,
    partition: Partition | None = None,
    overlap: int = 0,
    ax: Axes | None = None,
) -> Figure:
    """Draw which variables each constraint holds, with the options of `plot_graph`.

    Each colour is a block on the diagonal, and the links between blocks are the border below.
    Under a result's colours the blocks are the parts, subgraphs or kinds.

    Parameters
    ----------
    model, color, partition, overlap, ax
        As for `plot_graph`.

    Returns
    -------
    matplotlib Figure
    """
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Rectangle

    subject = Subject.of(model, partition)
    columns, shared = subject.columns, subject.shared(overlap)
    colours = colouring(subject, color)
    blocks = colours if colours.limits is None else colouring(subject, None)
    count = len(blocks.labels) + 1
    node_block = blocks.codes % count
    variable_place, row_place, row_block = _order(columns, node_block, count, shared)
    entries = columns.problem.constraints.pattern().tocoo()
    height, width = max(entries.shape[0], 1), max(entries.shape[1], 1)
    x, y = variable_place[entries.col], row_place[entries.row]
    is_border = row_block[entries.row] == count
    cell = (x * _CELLS // width) * _CELLS + y * _CELLS // height
    shown = np.unique(cell + is_border * _CELLS**2, return_index=True)[1]
    nodes = columns.variable_node[entries.col[shown]]
    rgba = np.where(is_border[shown, None], to_rgba(INK), colours.rgba()[nodes])
    column_starts = starts_of(np.bincount(node_block[columns.variable_node], minlength=count)) - 0.5
    row_starts = starts_of(np.bincount(row_block, minlength=count + 1)) - 0.5

    border = int((row_block == count).sum())
    label = f"links between blocks: {border:,}"
    key: list[tuple[str, dict[str, Any]]] = [(label, {"color": INK, "marker": "s", "ls": ""})]
    with canvas(ax, (8, 8)) as (figure, ax):
        side = float(np.clip(420 / max(height, width), 1.5, 22))
        rasterized = len(shown) > MOST_VECTOR_MARKS
        ax.scatter(
            x[shown], y[shown], side**2, rgba, marker="s", lw=0, rasterized=rasterized, zorder=3
        )
        for block, colour in enumerate(blocks.palette if count <= _MOST_OUTLINES else ()):
            corner = (column_starts[block], row_starts[block])
            size = (column_starts[block + 1] - corner[0], row_starts[block + 1] - corner[1])
            ax.add_patch(
                Rectangle(corner, *size, facecolor=to_rgba(colour, 0.12), edgecolor=colour)
            )
        if overlap:
            widths = np.bincount(
                node_block[columns.variable_node], shared[columns.variable_node], count
            )
            for stop, own in zip(column_starts[1:], widths, strict=True):
                ax.axvspan(stop - own, stop, color="#ffe680", alpha=0.6, lw=0, zorder=0)
            key.append((f"overlap of {overlap}", {"color": "#ffe680", "linewidth": 8}))
        ax.set(xlim=(-0.5, width - 0.5), ylim=(height * 1.01 - 0.5, -0.5))
        ax.set(xlabel="variables", ylabel="constraints")
        ax.locator_params(integer=True)
        ax.set_title(f"{columns.graph.name}: {entries.nnz:,} entries, in blocks by {blocks.title}")
        add_key(figure, ax, colours, key)
    return figure


def _order(columns: Columns, node_block: Ints, count: int, shared: Any) -> tuple[Ints, Ints, Ints]:
    """Where each variable and row goes, and each row's block, which is `count` for the border."""
    topology = columns.topology
    node_place = inverse(np.lexsort((shared, node_block)), topology.node_count)
    own = node_place[columns.row_node[columns.row_node >= 0]]
    edges = columns.row_edge[columns.row_edge >= 0]
    first, last = (np.append(own, ends[edges]) for ends in topology.edge_range(node_place))
    block_at = np.sort(node_block)
    row_block = np.where(block_at[first] == block_at[last], block_at[first], count)
    variable_order = np.argsort(node_place[columns.variable_node], kind="stable")
    row_order = np.lexsort((last, first, row_block))
    return inverse(variable_order, len(variable_order)), inverse(row_order, len(first)), row_block
