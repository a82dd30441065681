"""The layouts of a profile, brought to one: new values of a parameter, by element and period."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from workbench.model.arrays import Floats, Ints

from ..text.csv_data import column_name
from ..text.settings import require_setting
from ..text.table import Table, repeats
from .case import LARGEST, Case, Note
from .clock import Clock, is_clock_column
from .settings import PowerSettings

ALIASES = {
    **dict.fromkeys(("load_scale", "factor", "load_factor", "multiplier"), "scale"),
    **dict.fromkeys(("pd_mw", "p_mw", "load_mw"), "pd"),
    **dict.fromkeys(("qd_mvar", "q_mvar", "load_mvar"), "qd"),
    **dict.fromkeys(("bus_id", "bus_i"), "bus"),
    **dict.fromkeys(("gen_id", "generator"), "gen"),
    "pmax_mw": "pmax",
    "pmin_mw": "pmin",
}
GROUPS = ("system", "area", "zone")
_PARAMETERS = {
    "bus": ("pd", "qd", "scale"),
    "gen": ("pmax", "pmin", "status"),
    "area": ("pd", "scale"),
    "zone": ("pd", "scale"),
    "load": ("pd", "qd", "scale"),
}
_COMPONENT_COLUMNS = ("component_type", "component_id", "parameter", "value")
_ELEMENT_COLUMN = re.compile(
    r"(?:(bus|area|zone|gen)(?:erator)?_?)?(\d{1,15})(?:_(\w+?))??(?:_mw)?"
)
_TOTAL_COLUMN = re.compile(
    r"pd|mw|(?:actual_)?(?:total|system|(?:total|system)_?(?:load|demand)|demand)(?:_mw)?"
    r"|actual_total_load_mw_(?:bzn|cta)_\w+"
)
_UNIT = re.compile(r"(?:^|_)([kmg])w(h)?(?:_|$)")
_MEGA = {"k": 1e-3, "m": 1.0, "g": 1e3}


@dataclass(frozen=True)
class Change:
    """New values of one parameter, with the profile's row for each."""

    rows: Table
    periods: Ints
    ids: Ints
    values: Floats


# By the kind of element and the parameter.
Changes = dict[tuple[str, str], Change]


def element_numbers(table: Table) -> Ints:
    """Number the rows by what they set, so that only rows for different times are alike."""
    if "component_type" in table:
        keys = list(_COMPONENT_COLUMNS[:3])
    else:
        keys = [kind] if (kind := _row_kind(table)) else []
    numbers = np.zeros(len(table), dtype=np.int64)
    for key in keys:
        distinct, own = np.unique(table.texts(key), return_inverse=True)
        numbers = numbers * len(distinct) + own
    return numbers


def read_changes(
    table: Table, clock: Clock, case: Case, settings: PowerSettings, notes: list[Note]
) -> Changes:
    """Return what a profile sets, and note the columns that it does not use."""
    if "component_type" in table:
        changes, used = _component_changes(table, clock.periods), list(_COMPONENT_COLUMNS)
    elif kind := _row_kind(table):
        names = [name for name in _PARAMETERS[kind] if name in table] or [_PARAMETERS[kind][0]]
        ids, used = table.integers(kind), [kind, *names]
        changes = {(kind, n): Change(table, clock.periods, ids, _values(table, n)) for n in names}
    else:
        meanings = _column_meanings(table, case, settings)
        changes, used = _column_changes(table, clock.periods, meanings), list(meanings)
        for name in (name for name, own in meanings.items() if own[:2] == ("system", "pd")):
            total = changes["system", "pd"]
            factor = _megawatts(name, clock, settings, notes)
            changes["system", "pd"] = replace(total, values=total.values * factor)
    if unused := [name for name in table.columns if name not in (*used, *clock.columns)]:
        notes.append(Note(f"these columns of the profile are not used: {', '.join(unused)}."))
    if groups := [kind for kind in GROUPS if (kind, "pd") in changes]:
        text = f"the load of each {groups[0]}" if groups[0] != "system" else "the total load"
        notes.append(Note(f"{text} is shared among the buses as in the case.", warns=False))
    return changes


def _megawatts(
    column: str, clock: Clock, settings: PowerSettings, notes: list[Note]
) -> Floats | float:
    """Return by row the MW of a unit that a header names: kW, GW, or an energy for each period."""
    unit = _UNIT.search(column)
    if unit is None or unit.groups() == ("m", None):
        return 1.0
    if not unit[2]:
        notes.append(Note(f"the column {column} is converted to MW.", warns=False))
        return _MEGA[unit[1]]
    hours = (settings.period_hours or 1.0) if clock.hours is None else clock.hours[clock.periods]
    text = f"the column {column} is the energy of each period, and becomes its mean load in MW."
    notes.append(Note(text, warns=False))
    return _MEGA[unit[1]] / hours


def _row_kind(table: Table) -> str | None:
    """Return the kind of element that each row is about, if a column names it."""
    if "bus" in table:
        return "bus"
    for kind in ("gen", "area", "zone"):
        if kind in table and any(name in table for name in _PARAMETERS[kind]):
            ids = set(table.texts(kind, ""))
            # Operators repeat the name of their one area on each row, and tariffs have zones.
            if any(map(str.isdecimal, ids)) or (len(ids) > 1 and "scale" not in table):
                return kind
    return None


def _column_meanings(
    table: Table, case: Case, settings: PowerSettings
) -> dict[str, tuple[str, str, int]]:
    """Return the kind, the parameter and the id that each column sets."""
    names = [column_name(name) for name in case["gen"].texts("name", "")]
    ids, once = (
        case["gen"]["id"].tolist(),
        ~np.isin(names, np.array(names)[repeats(np.array(names))]),
    )
    generators = {name: i for name, i, own in zip(names, ids, once, strict=True) if own}
    meanings = {}
    for name in (name for name in table.columns if not is_clock_column(name)):
        if element := _ELEMENT_COLUMN.fullmatch(name):
            kind = element[1] or "bus"
            if (parameter := element[3] or _PARAMETERS[kind][0]) in _PARAMETERS[kind]:
                meanings[name] = kind, parameter, int(element[2])
        if name not in meanings and (unit := name.removesuffix("_mw")) in generators:
            meanings[name] = "gen", "pmax", generators[unit]
    totals = [name for name in table.columns if name == "scale" or _TOTAL_COLUMN.fullmatch(name)]
    parts = any(kind != "gen" for kind, _, _ in meanings.values())
    if settings.load_column is not None:
        chosen = ALIASES.get(own := column_name(settings.load_column), own)
        wanted = f"one of the profile's columns: {', '.join(table.columns)}"
        require_setting(chosen in table, "load_column", settings.load_column, wanted)
        meanings = {name: meaning for name, meaning in meanings.items() if meaning[0] == "gen"}
        return meanings | {chosen: ("system", "pd", 0)}
    if "scale" in totals:
        totals = ["scale"]
    if (parts and "scale" in totals) or (not parts and len(totals) > 1) or not (meanings or totals):
        raise table.error(
            0,
            f"the columns {', '.join(table.columns)} fit none of the layouts of a profile",
            "Beside the time give scale, load_mw, bus and pd, or columns such as 'bus 7', 'area 1' "
            "and 'gen 3'; or name the column of total MW with the setting load_column.",
        )
    if totals and not parts:
        meanings[totals[0]] = "system", "scale" if totals[0] == "scale" else "pd", 0
    return meanings


def _column_changes(
    table: Table, periods: Ints, meanings: dict[str, tuple[str, str, int]]
) -> Changes:
    grouped: dict[tuple[str, str], list[str]] = {}
    for name, (kind, parameter, _) in meanings.items():
        grouped.setdefault((kind, parameter), []).append(name)
    changes = {}
    for key, names in grouped.items():
        rows = np.tile(np.arange(len(table)), len(names))
        ids = np.repeat([meanings[name][2] for name in names], len(table))
        values = np.concatenate([_values(table, name) for name in names])
        changes[key] = Change(replace(table, columns={}).take(rows), periods[rows], ids, values)
    return changes


def _component_changes(table: Table, periods: Ints) -> Changes:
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
                changes[kind, name] = Change(
                    table.take(rows), periods[rows], ids[rows], values[rows]
                )
    table.refuse(
        ~known,
        lambda row: f"a profile cannot set {names[row]} of a {kinds[row]}",
        "It sets pd, qd or scale of a bus or load, pd or scale of an area or zone, and pmin, pmax "
        "or status of a gen.",
    )
    return changes


def _values(table: Table, column: str) -> Floats:
    values = table.numbers(column)
    table.refuse(np.abs(values) >= LARGEST, f"the {column} is too large", "Correct the value.")
    return values
