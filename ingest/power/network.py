"""The part of a case that is in service, numbered and ready for a formulation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError

from ..text.table import Table, positions_of
from .angles import AngleLimits, angle_limits, branch_ends, reference_buses
from .case import Case, Note, in_service, some_ids, ties
from .costs import bends_down
from .schema import FIELDS
from .settings import PowerSettings

if TYPE_CHECKING:
    from .formulations import Formulation


@dataclass(frozen=True)
class PowerNetwork:
    """Tables of the elements in service, and what was assumed in choosing them."""

    base_mva: float
    tables: Mapping[str, Table]
    references: Ints
    angles: AngleLimits
    load_scale: float
    notes: tuple[Note, ...]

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


def require_branches(case: Case, ids: Sequence[int], setting: str) -> None:
    """Refuse a setting that names a branch which the case lacks."""
    if unknown := sorted(set(ids) - set(case["branch"]["id"].tolist())):
        raise InputError(
            f"The setting {setting} names branch {unknown[0]}, which {case.source} does not have.\n"
            "Give branch ids; in a MATPOWER file they are the rows, counted from 1."
        )


def without_branches(case: Case, ids: Sequence[int]) -> Case:
    """Return the case with the branches of the setting outage at status 0."""
    if not ids:
        return case
    require_branches(case, ids, "outage")
    branch = case["branch"]
    status = np.where(np.isin(branch["id"], ids), 0, branch["status"])
    return case.with_tables(branch=branch.assign(status=status))


def active_network(case: Case, formulation: Formulation, settings: PowerSettings) -> PowerNetwork:
    """Drop what is out of service, and settle reference angles and angle limits."""
    notes: list[Note] = []
    active = {kind: in_service(case, kind) for kind in FIELDS}
    status = active["branch"].astype(np.int64)
    branch = formulation.prepared(case["branch"].assign(status=status), notes)
    tables = {kind: case[kind].take(active[kind]) for kind in FIELDS}
    tables["branch"] = branch = branch.take(active["branch"])
    switch = tables["switch"]
    switch.refuse(
        switch["status"] > 0,
        lambda row: f"switch {switch['id'][row]} is in service, and switches are not modelled",
        "Set its status to 0; for a closed one, add a branch without impedance.",
    )
    for kind in ("load", "gen"):
        stranded = (case[kind]["status"] > 0) & ~active[kind]
        if kind == "load":
            stranded &= case[kind]["pd"] != 0
        if len(buses := np.unique(case[kind]["bus"][stranded])):
            text = f"the {kind} at bus {some_ids(buses)} is left out, as the bus has type 4."
            notes.append(Note(text, warns=False))
    if len(tied := branch["id"][ties(branch)]):
        text = f"branch {some_ids(tied)} has no impedance, so the buses at its ends are tied."
        notes.append(Note(text, warns=False))
    notes += _unused_data(tables, formulation.reactive, settings)
    references = reference_buses(tables, notes)
    widest = settings.angle_limit if formulation.limits_every_angle else None
    angles = angle_limits(branch, formulation.shift(branch), widest, notes)
    return PowerNetwork(
        case.base_mva, tables, references, angles, settings.load_scale, tuple(notes)
    )


def overcharged(network: PowerNetwork) -> list[str]:
    """Name the first branches whose own charging provably breaks their rating under AC.

    The two ends together take in x·|I|² less the charging, and each at most its rating.
    """
    branch, bus, base = network["branch"], network["bus"], network.base_mva
    start, end = branch_ends(network.tables)
    rate, lowest = branch["rate_a"] / base, bus["vmin"]
    charging = (
        branch["b_fr"] * (lowest[start] / branch["tap"]) ** 2 + branch["b_to"] * lowest[end] ** 2
    )
    with np.errstate(all="ignore"):  # an absent limit gives NaN or infinity, and so no finding
        current = rate / lowest[end] + np.hypot(branch["g_to"], branch["b_to"]) * bus["vmax"][end]
        least = (charging - np.maximum(branch["x"], 0) * current**2) / 2
    capacitive = (branch["b_fr"] >= 0) & (branch["b_to"] >= 0)
    return [
        f"{branch.place(row)}: the AC model is infeasible, as the charging of branch "
        f"{branch['id'][row]} alone sends at least {least[row] * base:.3g} MVAr through an end "
        f"rated {branch['rate_a'][row]:g} MVA. Raise the rating, or use the formulation dc."
        for row in np.flatnonzero(capacitive & (least > rate))[:3].tolist()
    ]


def _unused_data(
    tables: Mapping[str, Table], reactive: bool, settings: PowerSettings
) -> Iterator[Note]:
    gen, branch = tables["gen"], tables["branch"]
    ids = gen["id"]
    if not any(map(any, gen["cost"])):
        yield Note(
            "no generator has a cost, so any feasible dispatch is optimal; give a table of costs."
        )
    if len(
        started := ids[(gen.numbers("startup", 0.0) != 0) | (gen.numbers("shutdown", 0.0) != 0)]
    ):
        text = f"start-up and shut-down costs of gen {some_ids(started)} do not count"
        yield Note(f"{text}, as no unit is switched on or off.", warns=False)
    if len(limited := branch["id"][branch.numbers("c_rating_a", 0.0, infinite=True) > 0]):
        yield Note(f"current ratings are not enforced, on branch {some_ids(limited)}; use rate_a.")
    if not reactive:
        if len(concave := ids[bends_down(gen)]):
            text = f"the cost of gen {some_ids(concave)} is not convex"
            yield Note(f"{text}, so an optimum is only local.")
        return
    priced = "reactive_cost" in gen and any(map(any, gen["reactive_cost"]))
    if priced and not settings.reactive_costs:
        yield Note("costs of reactive power are left out; set reactive_costs=true to count them.")
    if len(curved := ids[gen.numbers("pc1", 0.0) != gen.numbers("pc2", 0.0)]):
        yield Note(f"capability curves (pc1, pc2) are not enforced, on gen {some_ids(curved)}.")
    if len(loads := ids[(gen["pmin"] < 0) & (gen["pmax"] == 0) & (gen["qmin"] < gen["qmax"])]):
        text = f"gen {some_ids(loads)} is a dispatchable load, and its power factor is left free."
        yield Note(text, warns=False)
