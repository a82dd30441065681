"""Load profiles: one case and a table over time give a case for each period."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError

from ..text.csv_data import column_name, read_csv
from ..text.dates import TIME_HEADERS, parse_times
from ..text.table import Column, Table, positions_of, repeats
from .case import LARGEST, Case, warn
from .settings import MAX_PERIODS

if TYPE_CHECKING:
    import pandas as pd

_CLOCKS = ("time", "period", "hour", "date")
_ALIASES = {
    **dict.fromkeys(TIME_HEADERS, "time"),
    **dict.fromkeys(("load_scale", "factor", "load_factor", "multiplier"), "scale"),
    **dict.fromkeys(("pd_mw", "p_mw", "load_mw"), "pd"),
    **dict.fromkeys(("qd_mvar", "q_mvar", "load_mvar"), "qd"),
    **dict.fromkeys(("bus_id", "bus_i"), "bus"),
}
_PARAMETERS = {"bus": ("pd", "qd", "scale"), "load": ("pd", "qd", "scale"), "gen": ("pmin", "pmax")}
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_BUS_COLUMN = re.compile(r"(?:bus_?)?(\d{1,15})")


@dataclass(frozen=True)
class Horizon:
    """The periods of a model. Their lengths and times are None where the input has none."""

    cases: list[Case]
    hours: Floats | None = None
    times: list[str] | None = None
    starts: Floats | None = None


@dataclass(frozen=True)
class _Change:
    """New values of one parameter, with the profile's row for each."""

    rows: Table
    periods: Ints
    ids: Ints
    values: Floats


_Changes = dict[tuple[str, str], _Change]


def apply_profile(case: Case, series: str | Path | pd.DataFrame) -> Horizon:
    """Return the periods that a CSV file or DataFrame makes of a case."""
    table = _profile_table(series)
    periods, hours, times = _clock(table)
    count = int(periods.max()) + 1
    changes = _changes(table, periods, case)
    if unused := _unused_columns(table):
        warn(f"{table.source}: these columns of the profile are not used: {', '.join(unused)}.")
    bus, load, gen = case["bus"], case["load"], case["gen"]

    active, reactive = _loads(changes, "load", load, load["pd"], load["qd"], count)
    on = load["status"] > 0
    at = positions_of(load["bus"][on], bus["id"])
    totals = [
        np.stack([np.bincount(at, period[on], len(bus)) for period in values]).astype(np.float64)
        for values in (active, reactive)
    ]
    active, reactive = _loads(changes, "bus", bus, totals[0], totals[1], count)
    one_a_bus = {"id": bus["id"], "bus": bus["id"], "status": np.ones(len(bus), dtype=np.int64)}
    load = replace(bus, name="load", columns=one_a_bus)

    low, high = (
        _applied(changes.get(("gen", name)), gen, gen[name], count) for name in ("pmin", "pmax")
    )
    for period, row in np.argwhere((low > high) & (gen["status"] > 0))[:1]:
        raise table.error(
            int(np.argmax(periods == period)),
            f"at this time gen {gen['id'][row]} has pmin = {low[period, row]:g} above "
            f"pmax = {high[period, row]:g}",
            "Change both limits in the profile.",
        )
    cases = [
        case.with_tables(
            load=load.assign(pd=active[period], qd=reactive[period]),
            gen=gen.assign(pmin=low[period], pmax=high[period]),
        )
        for period in range(count)
    ]
    return Horizon(cases, hours, times)


def profile_times(series: str | Path, settings: Mapping[str, object]) -> list[str] | None:
    """Return the ISO time at which each period of a profile starts, if it is dated."""
    return _clock(_profile_table(series))[2]


def _profile_table(series: str | Path | pd.DataFrame) -> Table:
    if isinstance(series, str | Path):
        table = read_csv(series, "profile", [_CLOCKS], _ALIASES)
    else:

        def canonical(label: object) -> str:
            return _ALIASES.get(name := column_name(str(label)), name)

        if series.index.name is not None and canonical(series.index.name) in _CLOCKS:
            series = series.reset_index()
        table = Table.from_frame(series.rename(columns=canonical), "profile")
    if not len(table):
        raise InputError(f"{table.source}: the profile has no rows.\nGive a row for each period.")
    return table


def _clock(table: Table) -> tuple[Ints, Floats | None, list[str] | None]:
    """Return the period of each row, and the length and time of each period where known."""
    table, column = _with_one_clock(table)
    times = None
    if column in ("time", "date"):
        stamps, periods = np.unique(_stamps(table, column), return_inverse=True)
        starts = (stamps - stamps[0]) / np.timedelta64(1, "h")
        times = np.datetime_as_string(stamps, unit="s").tolist()
    else:
        numbers = _values(table, column) if column == "hour" else table.integers(column)
        starts, first_rows, periods = np.unique(numbers, return_index=True, return_inverse=True)
        # Sorting 23, 0, 1 would put the next day's morning before this day's evening.
        table.refuse(
            np.append(np.diff(first_rows) < 0, False)[periods] & (column == "hour"),
            "this hour comes after a later one",
            "List the hours in rising order and count on past 24, or give dates.",
        )
    if len(starts) > MAX_PERIODS:
        raise InputError(
            f"{table.source}: {len(starts):,} periods are more than the limit of {MAX_PERIODS:,}.\n"
            "Split the horizon."
        )
    gaps = np.diff(starts)
    if column == "period":
        table.refuse(
            np.append(False, gaps != 1)[periods],
            "the period before this one is missing",
            "Number the periods without gaps.",
        )
    # The last period has no end, so it is as long as the one before.
    hours = np.append(gaps, gaps[-1]) if len(gaps) and column != "period" else None
    return periods, hours, times


def _clock_column(table: Table) -> str:
    return next((name for name in _CLOCKS if name in table), "time")


def _stamps(table: Table, column: str) -> Column:
    if table[column].dtype.kind == "M":
        table = table.assign(**{column: np.datetime_as_string(table[column], unit="us")})
    return parse_times(table, column)


def _with_one_clock(table: Table) -> tuple[Table, str]:
    """Return the column that orders the rows; times of day join a date or become hours."""
    column = _clock_column(table)
    if column == "hour" and "date" in table:
        hours = _values(table, "hour")
        table.refuse(
            (hours < 0) | (hours > 24),
            "this is no hour of a day",
            "Count from 0 or 1 on each date.",
        )
        stamps = _stamps(table, "date") + np.round(3600 * hours).astype("timedelta64[s]")
        return table.assign(time=stamps), "time"
    if column not in ("time", "date") or table[column].dtype.kind == "M":
        return table, column
    texts = table.texts(column)
    if all(text.isdecimal() and len(text) < 5 for text in texts):
        raise table.error(
            0,
            f"the column {column!r} holds numbers of unknown unit",
            "Name it hour or period, or write dates and times.",
        )
    clocks = [clock for text in texts if (clock := _TIME_OF_DAY.fullmatch(text))]
    if len(clocks) < len(texts):
        return table, column
    if "date" in table:
        return table.assign(time=table.texts("date") + " " + texts), "time"
    parts = np.array([clock.groups("0") for clock in clocks], dtype=np.float64)
    return table.assign(hour=parts @ [1, 1 / 60, 1 / 3600]), "hour"


def _changes(table: Table, periods: Ints, case: Case) -> _Changes:
    """Bring the four layouts of a profile to one."""
    if "component_type" in table:
        return _component_changes(table, periods)
    if "bus" in table:
        names = [name for name in _PARAMETERS["bus"] if name in table] or ["pd"]
        ids = table.integers("bus")
        return {("bus", n): _Change(table, periods, ids, _values(table, n)) for n in names}
    wide = {name: int(bus[1]) for name in table.columns if (bus := _BUS_COLUMN.fullmatch(name))}
    if bool(wide) == ("scale" in table) or "pd" in table:
        raise table.error(
            0,
            f"the columns {', '.join(table.columns)} fit none of the layouts of a profile",
            "Beside the time give either scale; or bus and pd; or a column of MW for each bus id.",
        )
    if wide:
        ids, values = np.array([*wide.values()]), [_values(table, name) for name in wide]
    else:
        table.refuse(repeats(periods), "this time appears twice", "Keep one row for each time.")
        ids = case["bus"]["id"]
        values = [_values(table, "scale")] * len(ids)
    rows = np.tile(np.arange(len(table)), len(ids))
    places = replace(table, columns={}).take(rows)
    change = _Change(places, periods[rows], np.repeat(ids, len(table)), np.concatenate(values))
    return {("bus", "pd" if wide else "scale"): change}


def _unused_columns(table: Table) -> list[str]:
    """Return the columns that are neither the clock nor part of the layout."""
    clock = _clock_column(table)
    # Beside times, a period or an hour only numbers the rows; beside periods, a time says more.
    used = [clock] if clock == "period" else [*_CLOCKS]
    if "component_type" in table:
        used += ["component_type", "component_id", "parameter", "value"]
    elif "bus" in table:
        used += ["bus", *_PARAMETERS["bus"]]
    else:
        used += ["scale", *filter(_BUS_COLUMN.fullmatch, table.columns)]
    return [name for name in table.columns if name not in used]


def _component_changes(table: Table, periods: Ints) -> _Changes:
    kinds, names = (
        np.char.lower(table.texts(column).astype(str)) for column in ("component_type", "parameter")
    )
    ids, values = table.integers("component_id"), _values(table, "value")
    changes, known = {}, np.zeros(len(table), dtype=bool)
    for kind, parameters in _PARAMETERS.items():
        for name in parameters:
            rows = (kinds == kind) & (names == name)
            known |= rows
            if rows.any():
                changes[kind, name] = _Change(
                    table.take(rows), periods[rows], ids[rows], values[rows]
                )
    table.refuse(
        ~known,
        lambda row: f"a profile cannot set {names[row]} of a {kinds[row]}",
        "It sets pd, qd or scale of a bus or load, and pmin or pmax of a gen.",
    )
    return changes


def _values(table: Table, column: str) -> Floats:
    values = table.numbers(column)
    table.refuse(np.abs(values) >= LARGEST, f"the {column} is too large", "Correct the value.")
    return values


def _loads(
    changes: _Changes, kind: str, elements: Table, active: Floats, reactive: Floats, count: int
) -> tuple[Floats, Floats]:
    """Return P and Q by period and element; where only P changes, the power factor stays."""
    new_active = _applied(changes.get((kind, "pd")), elements, active, count)
    ratio = np.divide(new_active, active, out=np.ones_like(new_active), where=abs(active) > 1e-9)
    new_reactive = _applied(changes.get((kind, "qd")), elements, reactive * ratio, count)
    scale = _applied(changes.get((kind, "scale")), elements, np.ones(len(elements)), count)
    return new_active * scale, new_reactive * scale


def _applied(change: _Change | None, elements: Table, before: Floats, count: int) -> Floats:
    values = np.broadcast_to(before, (count, len(elements))).copy()
    if change is None:
        return values
    rows, kind = change.rows, elements.name
    at = rows.lookup(change.ids, elements["id"], kind, f"Correct the id, or add the {kind}.")
    rows.refuse(
        repeats(change.periods * len(elements) + at),
        lambda row: f"{kind} {change.ids[row]} appears twice at this time",
        "Keep one value. Where clocks go back in autumn, write the times with their offset.",
    )
    given = np.bincount(at, minlength=len(elements))[at]
    rows.refuse(
        given < count,
        lambda row: f"{kind} {change.ids[row]} has values for {given[row]} of the {count} periods",
        "Give it a value in every period, or in none to keep the case's own.",
    )
    values[change.periods, at] = change.values
    return values
