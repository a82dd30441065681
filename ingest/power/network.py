"""The part of a case that is in service, numbered and ready for a formulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError

from ..text.table import Table, positions_of
from .case import SMALLEST, Case, in_service, some_ids
from .costs import bends_down
from .schema import FIELDS, REFERENCE_BUS, bus_columns
from .settings import PowerSettings

# PowerModels' rounding of 60°, kept so that its published results hold to the last digit.
_WIDEST_ANGLE = 1.0472


@dataclass(frozen=True)
class Network:
    """Tables of the elements in service. `notes` are warnings for the user."""

    base_mva: float
    tables: Mapping[str, Table]
    references: Ints
    angle_limits: tuple[Floats, Floats]
    load_scale: float
    notes: tuple[str, ...]

    def __getitem__(self, kind: str) -> Table:
        return self.tables[kind]

    def at(self, kind: str, column: str = "bus") -> Ints:
        """Return the position of each element's bus."""
        return positions_of(self[kind][column], self["bus"]["id"])

    def per_unit(self, kind: str, column: str) -> Floats:
        """Return a column of powers in per unit."""
        return np.asarray(self[kind][column] / self.base_mva, dtype=np.float64)

    def by_bus(self, kind: str, column: str) -> Floats:
        """Return the total of a column at each bus, in per unit."""
        total = np.bincount(self.at(kind), self.per_unit(kind, column), len(self["bus"]))
        return total.astype(np.float64) * (self.load_scale if kind == "load" else 1.0)


def active_network(case: Case, formulation: str, settings: PowerSettings) -> Network:
    """Drop what is out of service, and settle reference angles and angle limits."""
    notes: list[str] = []
    if formulation == "dc":
        case = case.with_tables(branch=_aligned(case["branch"], notes))
    tables = {kind: case[kind].take(in_service(case, kind)) for kind in FIELDS}
    if unknown := sorted(set(settings.outage) - set(case["branch"]["id"].tolist())):
        raise InputError(
            f"The setting outage names branch {unknown[0]}, which {case.source} does not have.\n"
            "Give branch ids; in a MATPOWER file they are the rows, counted from 1."
        )
    branch = tables["branch"].take(~np.isin(tables["branch"]["id"], settings.outage))
    tables["branch"] = branch
    switch = tables["switch"]
    switch.refuse(
        switch["status"] > 0,
        lambda row: f"switch {switch['id'][row]} is in service, and switches are not modelled",
        "Set its status to 0; for a closed one, add a branch of small reactance.",
    )
    if formulation == "dc-matpower":
        branch.refuse(
            np.abs(branch["x"]) < SMALLEST,
            lambda row: (
                f"branch {branch['id'][row]} has no reactance, which dc-matpower divides by"
            ),
            "Give it a reactance, or use another formulation.",
        )
    notes += _unused_data(tables, formulation, settings)
    if formulation != "ac" and len(concave := tables["gen"]["id"][bends_down(tables["gen"])]):
        notes.append(
            f"the cost of gen {some_ids(concave)} is not convex, so an optimum is only local."
        )
    references = _references(tables, notes)
    limits = _angle_limits(branch, formulation, notes)
    warnings = tuple(f"{case.source}: {note}" for note in notes)
    if formulation == "ac":
        warnings += _overcharged(branch, tables["bus"], case.base_mva)
    return Network(case.base_mva, tables, references, limits, settings.load_scale, warnings)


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


def _aligned(branch: Table, notes: list[str]) -> Table:
    """Refer the impedance of a transformer to its other side if it runs against an earlier,
    parallel branch.

    PowerModels turns such a branch round. That changes nothing under AC, but `dc` ignores taps,
    so the side matters, and its published results depend on it.
    """
    ends = np.unique([branch["f_bus"], branch["t_bus"]], return_inverse=True)[1].reshape(2, -1)
    pair = ends.min(axis=0, initial=ends.size) * ends.size + ends.max(axis=0, initial=0)
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    factor = np.where(ends[0] != ends[0][first][group], branch["tap"] ** 2, 1.0)
    if len(turned := branch["id"][(factor != 1) & (branch["status"] > 0)]):
        notes.append(
            f"branch {some_ids(turned)} runs against a parallel one, so its impedance is referred "
            "across its tap, as in PowerModels; dc-matpower models taps instead."
        )
    return branch.assign(r=branch["r"] * factor, x=branch["x"] * factor)


def _references(tables: Mapping[str, Table], notes: list[str]) -> Ints:
    """Return one bus of each island: its reference bus, or that of its largest generator."""
    bus, gen, branch = tables["bus"], tables["gen"], tables["branch"]
    start, end = (positions_of(branch[column], bus["id"]) for column in bus_columns("branch"))
    island = islands(len(bus), start, end)
    largest = np.full(len(bus), -np.inf)
    np.maximum.at(largest, positions_of(gen["bus"], bus["id"]), gen["pmax"])
    marked = bus["type"] == REFERENCE_BUS
    order = np.lexsort((-largest, ~marked, island))
    references = order[np.unique(island[order], return_index=True)[1]]
    if len(chosen := references[~marked[references]]):
        notes.append(
            f"an island has no reference bus, so the angle is set to 0 at bus "
            f"{some_ids(bus['id'][chosen])}."
        )
    if len(extra := np.setdiff1d(np.flatnonzero(marked), references)):
        notes.append(
            f"an island has several reference buses and needs one, so the angle is left free at "
            f"bus {some_ids(bus['id'][extra])}."
        )
    return references.astype(np.int64)


def _angle_limits(branch: Table, formulation: str, notes: list[str]) -> tuple[Floats, Floats]:
    low, high = np.radians(branch["angmin"]), np.radians(branch["angmax"])
    if formulation == "dc-matpower":
        no_low, no_high = low <= -2 * np.pi, high >= 2 * np.pi
        neither = (no_low | (low == 0)) & (no_high | (high == 0))
        return np.where(no_low | neither, -np.inf, low), np.where(no_high | neither, np.inf, high)
    both_zero = (low == 0) & (high == 0)
    wide_low, wide_high = (low <= -np.pi / 2) | both_zero, (high >= np.pi / 2) | both_zero
    if len(changed := branch["id"][wide_low | wide_high]):
        notes.append(
            f"angle limits that are absent or reach ±90° become ±60° on branch {some_ids(changed)}."
        )
    low, high = np.where(wide_low, -_WIDEST_ANGLE, low), np.where(wide_high, _WIDEST_ANGLE, high)
    branch.refuse(
        low > high,
        lambda row: f"the angle limits of branch {branch['id'][row]} lie outside ±60°",
        "Give limits between -90° and 90°.",
    )
    return low, high


def _overcharged(branch: Table, bus: Table, base: float) -> tuple[str, ...]:
    """Name the first branches whose own charging provably breaks their rating.

    The two ends together take in x·|I|² less the charging, and each at most its rating.
    """
    start, end = (positions_of(branch[column], bus["id"]) for column in bus_columns("branch"))
    rate, lowest = branch["rate_a"] / base, bus["vmin"]
    charging = (
        branch["b_fr"] * (lowest[start] / branch["tap"]) ** 2 + branch["b_to"] * lowest[end] ** 2
    )
    with np.errstate(all="ignore"):  # an absent limit gives NaN or infinity, and so no finding
        current = rate / lowest[end] + np.hypot(branch["g_to"], branch["b_to"]) * bus["vmax"][end]
        least = (charging - np.maximum(branch["x"], 0) * current**2) / 2
    capacitive = (branch["b_fr"] >= 0) & (branch["b_to"] >= 0)
    return tuple(
        f"{branch.place(row)}: the AC model is infeasible, as the charging of branch "
        f"{branch['id'][row]} alone sends at least {least[row] * base:.3g} MVAr through an end "
        f"rated {branch['rate_a'][row]:g} MVA. Raise the rating, or use the formulation dc."
        for row in np.flatnonzero(capacitive & (least > rate))[:3].tolist()
    )


def _unused_data(
    tables: Mapping[str, Table], formulation: str, settings: PowerSettings
) -> list[str]:
    gen, branch = tables["gen"], tables["branch"]
    notes = []
    if not any(map(any, gen["cost"])):
        notes.append("no generator has a cost, so any feasible dispatch is optimal.")
    if len(limited := branch["id"][branch.numbers("c_rating_a", 0.0, infinite=True) > 0]):
        notes.append(
            f"current ratings are not enforced, on branch {some_ids(limited)}; use rate_a."
        )
    if formulation != "ac":
        return notes
    if (
        not settings.reactive_costs
        and "reactive_cost" in gen
        and any(map(any, gen["reactive_cost"]))
    ):
        notes.append("costs of reactive power are left out; set reactive_costs=true to count them.")
    if len(curved := gen["id"][gen.numbers("pc1", 0.0) != gen.numbers("pc2", 0.0)]):
        notes.append(f"capability curves (pc1, pc2) are not enforced, on gen {some_ids(curved)}.")
    return notes
