"""Voltage angles: a reference for each island, limits across branches, and a start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Floats, Ints

from ..text.table import Table, positions_of
from .case import Note, some_ids
from .schema import REFERENCE_BUS

# PowerModels' rounding of 60°, kept so that its published results hold to the last digit.
_RADIANS_A_DEGREE = 1.0472 / 60
# Phase shifters stay below this. Beyond it lie vector groups, across which a flat start fails.
_VECTOR_GROUP = np.radians(45)


@dataclass(frozen=True)
class AngleLimits:
    """The limits of each branch in radians, and which of them are ours and not the data's."""

    low: Floats
    high: Floats
    low_is_ours: Bools
    high_is_ours: Bools

    @classmethod
    def none(cls, count: int) -> AngleLimits:
        """Return no limit for so many branches."""
        free, never = np.full(count, np.inf), np.zeros(count, dtype=bool)
        return cls(-free, free, never, never)


def angle_limits(
    branch: Table, shift: Floats, widest: float | None, notes: list[Note]
) -> AngleLimits:
    """Return the limits; absent or wide ones become `widest` degrees to each side of `shift`."""
    low, high = np.radians(branch["angmin"]), np.radians(branch["angmax"])
    both_zero = (low == 0) & (high == 0)
    low = np.where(both_zero | (low <= -2 * np.pi), -np.inf, low)
    high = np.where(both_zero | (high >= 2 * np.pi), np.inf, high)
    reach = np.inf if widest is None else widest * _RADIANS_A_DEGREE
    low_is_ours = (low <= np.minimum(shift, 0) - np.pi / 2) & (low < shift - reach)
    high_is_ours = (high >= np.maximum(shift, 0) + np.pi / 2) & (high > shift + reach)
    if (changed := low_is_ours | high_is_ours).any():
        stated = np.isfinite(branch["angmin"]) | np.isfinite(branch["angmax"])
        about = ", about any phase shift," if shift[changed].any() else ""
        text = (
            f"angle limits that are absent or reach ±90° become ±{widest:g}°{about} on branch "
            f"{some_ids(branch['id'][changed])}; the setting angle_limit=none lifts them."
        )
        notes.append(Note(text, warns=bool(stated[changed].any())))
    low = np.where(low_is_ours, shift - reach, low)
    high = np.where(high_is_ours, shift + reach, high)
    branch.refuse(
        low > high,
        lambda row: f"the angle limits of branch {branch['id'][row]} lie outside ±{widest:g}°",
        "Give limits between -90° and 90°, or set angle_limit=none.",
    )
    return AngleLimits(low, high, low_is_ours, high_is_ours)


def islands(count: int, start: Ints, end: Ints) -> Ints:
    """Label each bus with the first bus of its island.

    SciPy's csgraph does this too, but takes longer to import than a small case takes to solve.
    """
    label = np.arange(count)
    while np.any(label[start] != label[end]):
        low, high = np.sort([label[start], label[end]], axis=0)
        np.minimum.at(label, high, low)
        while np.any(label[label] != label):
            label = label[label]
    return label


def branch_ends(tables: Mapping[str, Table]) -> tuple[Ints, Ints]:
    """Return the positions of the buses at which each branch starts and ends."""
    branch, ids = tables["branch"], tables["bus"]["id"]
    return positions_of(branch["f_bus"], ids), positions_of(branch["t_bus"], ids)


def reference_buses(tables: Mapping[str, Table], notes: list[Note]) -> Ints:
    """Return one bus of each island: its reference bus, or that of its largest generator."""
    bus, gen = tables["bus"], tables["gen"]
    island = islands(len(bus), *branch_ends(tables))
    largest = np.full(len(bus), -np.inf)
    np.maximum.at(largest, positions_of(gen["bus"], bus["id"]), gen["pmax"])
    marked = bus["type"] == REFERENCE_BUS
    order = np.lexsort((-largest, ~marked, island))
    references = order[np.unique(island[order], return_index=True)[1]]
    if len(chosen := references[~marked[references]]):
        text = "an island has no reference bus, so the angle is set to 0"
        notes.append(Note(f"{text} at bus {some_ids(bus['id'][chosen])}."))
    if len(extra := np.setdiff1d(np.flatnonzero(marked), references)):
        text = "an island has several reference buses and needs one, so the angle is left free"
        notes.append(Note(f"{text} at bus {some_ids(bus['id'][extra])}."))
    return references.astype(np.int64)


def start_angles(tables: Mapping[str, Table], references: Ints, shift: Floats) -> Floats:
    """Return a flat start, turned behind transformers that shift the phase a long way."""
    count, turns = len(tables["bus"]), np.where(np.abs(shift) > _VECTOR_GROUP, shift, 0.0)
    start = np.zeros(count)
    if turns.any():
        from scipy.sparse.linalg import spsolve

        free = np.setdiff1d(np.arange(count), references)
        across = incidence(count, *branch_ends(tables))[:, free]
        start[free] = spsolve((across.T @ across).tocsc(), across.T @ turns)
    return start


def incidence(count: int, start: Ints, end: Ints) -> sparse.csc_array:
    """Return a row for each branch, with 1 at the bus where it starts and −1 where it ends."""
    rows, signs = np.tile(np.arange(len(start)), 2), np.repeat([1.0, -1.0], len(start))
    return sparse.csc_array((signs, (rows, np.append(start, end))), shape=(len(start), count))
