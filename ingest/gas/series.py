"""Time series: values of a network's columns that vary over the horizon."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from workbench.model.arrays import Floats
from workbench.model.errors import InputError

from ..text.csv_data import column_name, read_csv
from ..text.dates import TIME_HEADERS, parse_times
from ..text.table import Column, Table, object_array, positions_of
from .checks import LARGEST_PRESSURE, SMALLEST_PRESSURE_LIMIT
from .properties import Gas, volume_flow_unit
from .schema import KINDS, LABELS, TIME_VARYING, UNMODELLED, kind_named
from .tables import SERIES_COLUMNS, GasTables, identifiers, no_series
from .units import find_unit, unit_remedy

_HEADER = ("timestamp", *SERIES_COLUMNS[1:])
_ALIASES = dict.fromkeys(TIME_HEADERS, "timestamp") | {"units": "unit"}
_UNIT_LINE = re.compile(r"#\s*(\w+)")
_US_UNITS = re.compile(
    r"mmscf|units?\W+(?:english|usc?|imperial)\b|\b(?:english|usc?|imperial)\W+unit"
)
_RANGES = {
    **dict.fromkeys(("p_max", "p_nominal"), (SMALLEST_PRESSURE_LIMIT, LARGEST_PRESSURE)),
    **dict.fromkeys(("reduction_factor_min", "reduction_factor_max"), (0, 1)),
    "c_ratio_max": (1, 1e30),
    **dict.fromkeys(("bid_price", "offer_price"), (-1e30, 1e30)),
    **dict.fromkeys(("flow_min", "injection_min", "withdrawal_min"), (-1e30, 1e30)),
}
_LEFT_OUT = {
    "injection_nominal": "nominal injections",
    **{column: words for words, columns in UNMODELLED.items() for column in columns},
}


def read_series(path: str | Path, tables: GasTables) -> GasTables:
    """Return the tables with the series of a CSV file, in SI and in hours from its first time."""
    table = read_csv(path, "series", _HEADER, _ALIASES)
    if not len(table):
        raise InputError(f"{path} has a header and no rows.\nAdd the values, or leave it out.")
    times = parse_times(table, "timestamp")
    table = table.assign(hour=(times - times.min()) / np.timedelta64(1, "h"))
    factors = tables.gas.customary_factors() if _is_customary(table) else {}
    return replace(_with_series(tables, table, factors), start=str(times.min().astype("M8[s]")))


def is_gas_series(path: str | Path) -> bool:
    """Tell whether a CSV file names gas elements, as a power network's load profile does not."""
    try:
        table = read_csv(path, "series", ("component_type",))
    except InputError:
        return False
    return any(kind_named(word) in KINDS for word in set(_words(table, "component_type")))


def series_times(path: str | Path) -> NDArray[np.datetime64]:
    """Return the distinct times of a series, in rising order."""
    return np.unique(parse_times(read_csv(path, "series", _HEADER, _ALIASES), "timestamp"))


def check_series(tables: GasTables) -> GasTables:
    """Check a series that a user may have edited or made."""
    if tables.series.empty:
        return replace(tables, series=no_series())
    table = Table.from_frame(tables.series, "series", f"{tables.name}, table series")
    return _with_series(tables, table, {})


def _with_series(tables: GasTables, table: Table, factors: dict[str, float]) -> GasTables:
    """Check rows of a series against the network, and attach those that the model uses."""
    kinds = object_array([kind_named(word) for word in _words(table, "component_type")])
    parameters = _words(table, "parameter")
    ids = identifiers(table, "component_id")
    values = table.numbers("value")
    table.refuse(
        ~np.isin(kinds, list(KINDS)),
        lambda row: f"the component_type {kinds[row]!r} is unknown",
        f"Use one of {', '.join(KINDS)}.",
    )
    is_noted = np.isin(parameters, list(_LEFT_OUT))
    left_out, assumed = is_noted.copy(), list(tables.assumptions)
    for kind in dict.fromkeys(kinds):
        rows = kinds == kind
        _check_rows(table.take(rows), kind, tables, parameters[rows], ~is_noted[rows])
        for name in TIME_VARYING.get(kind, ()):
            own = rows & (parameters == name)
            quantity = KINDS[kind].fields[name].quantity
            factor = factors.get(quantity, 1)
            values[own] = _in_si(
                table.take(own), values[own], quantity, factor, tables.gas, assumed
            )
            left_out[own] = False
            _check_ranges(table.take(own), kind, name, values[own])
    columns = (table.numbers("hour"), kinds, ids, parameters, values)
    frame = pd.DataFrame(dict(zip(SERIES_COLUMNS, columns, strict=True)))
    table.refuse(
        (frame.duplicated(list(SERIES_COLUMNS[:4])) & ~frame.duplicated()).to_numpy(),
        lambda row: f"{kinds[row]} {ids[row]} has a second {parameters[row]} at this time",
        "Keep one of the two. Where clocks change, give each time its offset from UTC.",
    )
    kept = frame[~left_out].drop_duplicates().sort_values([*SERIES_COLUMNS[1:4], "hour"])
    notes = {*tables.unmodelled, *(_LEFT_OUT[name] for name in set(parameters[is_noted]))}
    known = {*_HEADER, *SERIES_COLUMNS, "unit", *LABELS}
    notes |= {f"the column {name!r} of the series" for name in table.columns if name not in known}
    if left_out.any():
        assumed.append(f"the series of {', '.join(sorted(set(parameters[left_out])))} is not used.")
    return replace(
        tables,
        series=kept.reset_index(drop=True),
        unmodelled=tuple(sorted(notes)),
        assumptions=tuple(dict.fromkeys(assumed)),
    )


def _in_si(
    table: Table, values: Floats, quantity: str, factor: float, gas: Gas, notes: list[str]
) -> Floats:
    """Convert each value by the unit in its row, or else by the file's `factor`."""
    spellings = table.texts("unit", "")
    factors, offsets = np.full(len(table), float(factor)), np.zeros(len(table))
    for spelling in [word for word in dict.fromkeys(spellings) if word.strip("-–—[]() ")]:
        rows, unit = spellings == spelling, find_unit(quantity, spelling)
        if unit is None and quantity == "flow":
            unit = volume_flow_unit(gas, spelling, table.place(int(rows.argmax())), notes)
        if unit is None:
            problem = f"the value has the unknown unit {spelling[:40]!r}"
            raise table.error(int(rows.argmax()), problem, unit_remedy(quantity))
        factors[rows], offsets[rows] = unit.factor, unit.offset
    with np.errstate(over="ignore"):
        converted: Floats = values * factors + offsets
    return converted


def _words(table: Table, column: str) -> Column:
    spellings, inverse = np.unique(table.texts(column), return_inverse=True)
    return object_array([column_name(spelling) for spelling in spellings])[inverse]


def _check_rows(
    table: Table, kind: str, tables: GasTables, parameters: Column, used: Column
) -> None:
    ids = identifiers(table, "component_id")
    table.refuse(
        positions_of(ids, tables[kind]["id"].astype(str).to_numpy(object)) < 0,
        lambda row: f"the network has no {kind} with the id {ids[row]}",
        "Correct the id, or remove the row.",
    )
    allowed = TIME_VARYING.get(kind, ())
    table.refuse(
        used & ~np.isin(parameters, allowed),
        lambda row: f"{parameters[row]!r} of a {kind} cannot vary in time",
        f"Use one of {', '.join(allowed)}." if allowed else "Remove the row.",
    )


def _check_ranges(table: Table, kind: str, name: str, values: Floats) -> None:
    least, most = _RANGES.get(name, (-1e30 if kind == "transfer" else 0, 1e30))
    table.refuse(
        (values < least) | (values > most),
        lambda row: f"{kind} {table['component_id'][row]} has {name} = {values[row]:g}",
        f"Give at least {least:g}{f' and at most {most:g}' if most < 1e30 else ''}, in SI units "
        "unless the first line is #english.",
    )


def _is_customary(table: Table) -> bool:
    for number, line in enumerate(table.preamble, start=1):
        if declared := _UNIT_LINE.fullmatch(line.lower()):
            if declared[1] not in ("si", "english", "usc"):
                raise InputError(
                    f"{table.source}, line {number}: the units {declared[1]!r} are unknown.\n"
                    "Write #si or #english. A title needs more than one word after its #."
                )
            return declared[1] != "si"
    for number, line in enumerate(table.preamble, start=1):
        if _US_UNITS.search(line.lower()):
            raise InputError(
                f"{table.source}, line {number}: the title speaks of US units, which no line "
                "declares.\nStart the file with the line #english, or with #si."
            )
    return False
