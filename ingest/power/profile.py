"""Profiles: one case and a table over time give a case for each period."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError

from ..text.csv_data import Header, column_name, read_csv
from ..text.settings import parse_settings
from ..text.table import Table, positions_of, repeats
from .case import Case, Note, announced, checked_case, in_service, some_ids
from .clock import CLOCK_HEADER, is_clock_column, read_clock
from .layouts import ALIASES, GROUPS, Change, Changes, element_numbers, read_changes
from .settings import PowerSettings

if TYPE_CHECKING:
    import pandas as pd

_CLOCK_SETTINGS = ("timezone", "date_order", "hour_ending", "period_hours", "sheet")


@dataclass(frozen=True)
class Horizon:
    """The periods of a model. Their lengths, times and first hours are None where not given."""

    cases: list[Case]
    hours: Floats | None = None
    times: list[str] | None = None
    starts: Floats | None = None


def apply_profile(
    case: Case, series: str | Path | pd.DataFrame, settings: PowerSettings
) -> Horizon:
    """Return the periods that a CSV file, a workbook or a DataFrame makes of a case."""
    table = _profile_table(series, settings)
    clock = read_clock(table, element_numbers(table), settings)
    count, notes = int(clock.periods.max()) + 1, list(clock.notes)
    changes = read_changes(table, clock, case, settings, notes)
    bus, gen = case["bus"], case["gen"]
    active, reactive = _bus_loads(case, changes, count)
    one_a_bus = {"id": bus["id"], "bus": bus["id"], "status": np.ones(len(bus), dtype=np.int64)}
    load = replace(bus, name="load", columns=one_a_bus)

    low, high, status = (
        _applied(changes.get(("gen", name)), gen, gen.numbers(name, infinite=True), count)
        for name in ("pmin", "pmax", "status")
    )
    status = (status > 0).astype(np.int64)
    for period, row in np.argwhere((low > high) & (status > 0))[:1]:
        raise table.error(
            int(np.argmax(clock.periods == period)),
            f"at this time gen {gen['id'][row]} has pmin = {low[period, row]:g} above "
            f"pmax = {high[period, row]:g}",
            "Change both limits in the profile.",
        )
    case_in_use = case.with_tables(gen=gen.assign(status=status.max(axis=0)))
    if ("gen", "status") in changes:
        checked_case(case_in_use)  # units that were off have not been checked
    notes += _idle_elements(case_in_use, changes)
    case = replace(case, assumptions=case.assumptions + announced(table.source, notes))
    cases = [
        case.with_tables(
            load=load.assign(pd=active[period], qd=reactive[period]),
            gen=gen.assign(pmin=low[period], pmax=high[period], status=status[period]),
        )
        for period in range(count)
    ]
    return Horizon(cases, clock.hours, clock.times, clock.starts)


def profile_times(series: str | Path, settings: Mapping[str, object]) -> list[str] | None:
    """Return the ISO time at which each period of a profile starts, if it is dated."""
    given = {k: value for k, value in settings.items() if k.replace("-", "_") in _CLOCK_SETTINGS}
    own = parse_settings(PowerSettings, given, "a profile")
    table = _profile_table(series, own)
    return read_clock(table, element_numbers(table), own).times


def _profile_table(series: str | Path | pd.DataFrame, settings: PowerSettings) -> Table:
    if isinstance(series, str | Path):
        clock = Header("time, date, hour or period", CLOCK_HEADER)
        table = read_csv(series, "profile", [clock], ALIASES, sheet=settings.sheet)
    else:

        def canonical(label: object) -> str:
            return ALIASES.get(name := column_name(str(label)), name)

        if series.index.name is not None and is_clock_column(canonical(series.index.name)):
            series = series.reset_index()
        table = Table.from_frame(series.rename(columns=canonical), "profile")
    if not len(table):
        raise InputError(f"{table.source}: the profile has no rows.\nGive a row for each period.")
    return table


def _bus_loads(case: Case, changes: Changes, count: int) -> tuple[Floats, Floats]:
    """Return P and Q by period and bus. Changes apply from the widest to the narrowest."""
    bus, load = case["bus"], case["load"]
    on = load["status"] > 0
    at = positions_of(load["bus"][on], bus["id"])
    active, reactive = (
        np.stack([np.bincount(at, period[on], len(bus)) for period in values]).astype(np.float64)
        for values in _loads(changes, load, load["pd"], load["qd"], count)
    )
    for kind in GROUPS:
        if any(key[0] == kind for key in changes):
            factor = _group_factors(case, kind, changes, active, count)
            active, reactive = active * factor, reactive * factor
    return _loads(changes, bus, active, reactive, count)


def _group_factors(case: Case, kind: str, changes: Changes, active: Floats, count: int) -> Floats:
    """Return by period and bus the factor that brings its area, zone or system to its total."""
    bus, live = case["bus"], in_service(case, "bus")
    ids, group = np.unique(
        np.zeros(len(bus), dtype=np.int64) if kind == "system" else bus.integers(kind, 1),
        return_inverse=True,
    )
    groups = Table(bus.source, kind, {"id": ids}, ids)
    before = np.stack(
        [np.bincount(group, period * live, len(ids)) for period in active], dtype=float
    )
    after = _applied(changes.get((kind, "pd")), groups, before, count)
    if total := changes.get((kind, "pd")):
        empty = ((before <= 0) & (after != before)).any(axis=0)
        total.rows.refuse(
            empty[positions_of(total.ids, ids)],
            f"the case has no load in this {kind} by which to share the total",
            "Give the case its loads, or give the profile a column for each bus.",
        )
    ratio = np.divide(after, before, out=np.ones_like(after), where=before > 0)
    scale = _applied(changes.get((kind, "scale")), groups, np.ones(len(ids)), count)
    return np.asarray((ratio * scale)[:, group])


def _loads(
    changes: Changes, elements: Table, active: Floats, reactive: Floats, count: int
) -> tuple[Floats, Floats]:
    """Return P and Q by period and element; where only P changes, the power factor stays."""
    kind = elements.name
    new_active = _applied(changes.get((kind, "pd")), elements, active, count)
    ratio = np.divide(new_active, active, out=np.ones_like(new_active), where=abs(active) > 1e-9)
    new_reactive = _applied(changes.get((kind, "qd")), elements, reactive * ratio, count)
    scale = _applied(changes.get((kind, "scale")), elements, np.ones(len(elements)), count)
    return new_active * scale, new_reactive * scale


def _applied(change: Change | None, elements: Table, before: Floats, count: int) -> Floats:
    values = np.broadcast_to(before, (count, len(elements))).astype(np.float64)
    if change is None:
        return values
    rows, kind = change.rows, elements.name
    at = rows.lookup(change.ids, elements["id"], kind, f"Correct the id, or add the {kind}.")
    rows.refuse(
        repeats(change.periods * len(elements) + at),
        lambda row: (
            "this time appears twice"
            if kind == "system"
            else f"{kind} {change.ids[row]} appears twice at this time"
        ),
        "Keep one value. Where clocks go back in autumn, give the setting timezone.",
    )
    given = np.bincount(at, minlength=len(elements))[at]
    rows.refuse(
        given < count,
        lambda row: f"{kind} {change.ids[row]} has values for {given[row]} of the {count} periods",
        "Give it a value in every period, or in none to keep the case's own.",
    )
    values[change.periods, at] = change.values
    return values


def _idle_elements(case: Case, changes: Changes) -> list[Note]:
    notes = []
    for kind in ("gen", "load", "bus"):
        named = [c.ids[c.values != 0] for key, c in changes.items() if key[0] == kind]
        idle = case[kind]["id"][~in_service(case, kind)]
        if named and len(ids := np.intersect1d(idle, np.concatenate(named))):
            text = f"the profile of {kind} {some_ids(ids)} is not used, as it is out of service"
            where = "the case or the profile" if kind == "gen" else "the case"
            notes.append(Note(f"{text}; put it in service in {where}."))
    return notes
