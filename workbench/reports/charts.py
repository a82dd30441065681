"""Charts of a run's convergence and of a partition's balance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.result import Result
from workbench.queries import Partition
from workbench.reports.colours import CATEGORIES, INK
from workbench.reports.figures import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RESIDUALS = ("infeasibility", "error", "barrier", "gap")


def residuals(result: Result) -> dict[str, Floats]:
    """The series of a run's history that should fall towards zero, ready for a log scale."""
    history = dict(result.history)
    if "bound" in history:
        history["gap"] = np.abs(history["objective"] - history["bound"])
    return {
        name.replace("_", " "): np.where(np.isfinite(values) & (values > 0), values, np.nan)
        for name, values in history.items()
        if any(word in name for word in _RESIDUALS) and (np.isfinite(values) & (values > 0)).any()
    }


def bounds(result: Result) -> dict[str, Floats]:
    """The objective and the bound of each iteration, where a method closes the gap between them."""
    if not {"objective", "bound"} <= result.history.keys():
        return {}
    history = {name: result.history[name] for name in ("objective", "bound")}
    series = {name: np.where(np.isfinite(v), v, np.nan) for name, v in history.items()}
    return series if np.isfinite(series["bound"]).any() else {}


def plot_convergence(result: Result, *, ax: Axes | None = None) -> Figure:
    """Draw the residuals of each iteration, and the objective and the bound if there is one.

    Parameters
    ----------
    result : Result
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Figure

    Raises
    ------
    InputError
        If the method recorded no history.
    """
    series, closing = residuals(result), bounds(result)
    if not series and not closing:
        raise InputError(
            f"This run by {result.solver or result.method} has no residuals by iteration.\n"
            "Ipopt, Schwarz and Schur record them."
        )
    with canvas(ax, (7, 4.2)) as (figure, ax):
        for number, (name, values) in enumerate(series.items()):
            ax.semilogy(values, ".-", label=name, color=CATEGORIES[number % len(CATEGORIES)])
        ax.set(xlabel="iteration", title=f"{result.graph.name}: {result.method}, {result.status}")
        ax.locator_params("x", integer=True)
        # Matplotlib writes powers of ten as formulas, which `canvas` switches off.
        ax.yaxis.set_major_formatter("{x:.0e}")
        ax.yaxis.set_minor_formatter("")
        ax.grid(alpha=0.3)
        curves = list(ax.lines)
        if closing:
            right = ax.twinx()
            for number, (name, values) in enumerate(closing.items(), start=len(series)):
                colour = CATEGORIES[number % len(CATEGORIES)]
                curves += right.plot(values, ".--", label=f"{name} (right)", color=colour)
            right.set_ylabel("objective and bound")
        ax.legend(handles=curves, frameon=False)
    return figure


def plot_part_sizes(partition: Partition, *, ax: Axes | None = None) -> Figure:
    """Draw the size of each part, against an even share.

    Parameters
    ----------
    partition : Partition
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Figure
    """
    with canvas(ax, (7, 4.2)) as (figure, ax):
        colours = [CATEGORIES[part % len(CATEGORIES)] for part in range(partition.parts)]
        ax.bar(range(partition.parts), partition.sizes, color=colours)
        ax.axhline(float(np.mean(partition.sizes)), color=INK, ls="--", label="an even share")
        title = f"imbalance {partition.imbalance:.1%}, {partition.cut_links:,} cut links"
        ax.set(xlabel="part", ylabel="size (by default, variables)", title=title)
        ax.locator_params("x", integer=True)
        ax.margins(y=0.15)
        ax.legend(frameon=False)
    return figure
