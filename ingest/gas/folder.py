"""A folder of CSV tables, one for each kind of element, as a spreadsheet exports them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd

from workbench.model.errors import InputError

from ..text.csv_data import column_name, read_csv
from ..text.table import Table
from .properties import Gas, Globals, read_properties, volume_flow_unit
from .schema import COLUMN_ALIASES, KINDS, LABELS, OPERATIONAL, UNMODELLED, kind_named
from .series import check_series, read_series
from .tables import GasTables, assemble
from .units import find_unit, unit_remedy

_PROPERTIES = {
    "sound_speed": "speed",
    "specific_heat_capacity_ratio": "number",
    "temperature": "temperature",
    "compressibility_factor": "number",
    "gas_molar_mass": "molar mass",
    "gas_specific_gravity": "number",
    "standard_density": "density",
    "atmospheric_density": "density",
    "energy_factor": "number",
    "compressibility_pressure": "pressure",
}
_FALLBACKS = {"injection_nominal": "flow", "lat": "number", "lon": "number"}
_DIFFERENCES = ("p_loss", "p_drop_min", "p_drop_max")


def table_files(folder: Path) -> dict[str, Path]:
    """Return the CSV files of a folder by the table that each holds."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error}.\nCheck its permissions.") from None
    files: dict[str, Path] = {}
    for path in paths:
        if path.suffix.lower() in (".csv", ".tsv") and not path.name.startswith((".", "~")):
            kind = kind_named(column_name(path.stem))
            if kind in files:
                raise InputError(
                    f"{files[kind]} and {path} both hold the {kind} table.\nKeep one of them."
                )
            files[kind] = path
    return files


def read_folder(folder: Path, name: str) -> GasTables:
    """Return the tables of a folder, with its ``series.csv`` if it has one."""
    files = table_files(folder)
    for needed in ("junction", "gas"):
        if needed not in files:
            raise InputError(
                f"{folder} has no {needed}.csv.\nA gas network's folder holds gas.csv and a table "
                "for each kind of element: junction.csv, pipe.csv, supply.csv, demand.csv..."
            )
    given = _globals(files.pop("gas"))
    gas = replace(read_properties(given)[0], **_stated_density(given))
    series = files.pop("series", None)
    raw, notes = {}, []
    for kind, path in files.items():
        if kind in KINDS:
            raw[kind], unused = _in_si(
                read_csv(path, kind, ("id",), COLUMN_ALIASES), gas, given.notes
            )
            notes += [f"the column {column!r} of {path.name}" for column in unused]
        elif (table := _other_table(path, kind)) is not None:
            raw[kind] = table
        else:
            notes.append(f"the file {path.name}")
    tables = assemble(name, str(folder), gas, raw, None, notes, given.notes)
    return read_series(series, tables) if series else tables


def write_gas(tables: GasTables, folder: str | Path) -> None:
    """Write a network as the CSV files that `read_gas` reads.

    Parameters
    ----------
    tables : GasTables
    folder : str or Path
        A new folder, or one without CSV files.

    Raises
    ------
    InputError
        If the folder holds CSV files or cannot be written.
    """
    frames = {kind: frame for kind, frame in tables.elements.items() if len(frame)}
    stated = {key: value for key, value in asdict(tables.gas).items() if value is not None}
    frames["gas"] = pd.DataFrame({"property": list(stated), "value": list(stated.values())})
    if len(tables.series):
        series = _from_hour_zero(check_series(tables).series)
        times = pd.Timestamp(tables.start or "2000-01-01") + pd.to_timedelta(
            series["hour"], unit="h"
        )
        frames["series"] = series.drop(columns="hour").assign(timestamp=times.dt.round("ms"))
    target = Path(folder)
    try:
        target.mkdir(parents=True, exist_ok=True)
        if table_files(target):
            raise InputError(f"{target} already holds CSV files.\nName a new or empty folder.")
        for kind, frame in frames.items():
            _as_text(frame).to_csv(target / f"{kind}.csv", index=False)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error}.\nName another folder.") from None


def _from_hour_zero(series: pd.DataFrame) -> pd.DataFrame:
    """Return the same curves from hour 0 on, which in a file is the first timestamp."""
    if series["hour"].min() == 0:
        return series
    curves = series.groupby(["component_type", "component_id", "parameter"])
    starts = [
        rows.iloc[:1].assign(hour=0.0, value=np.interp(0, rows["hour"], rows["value"]))
        for _, rows in curves
    ]
    return pd.concat([*starts, series[series["hour"] > 0]])


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    texts = frame.select_dtypes(include=["str", "object"]).astype(str)
    return frame.assign(**texts.replace(r"^([-=+@])", r"'\1", regex=True))


def _stated_density(given: Globals) -> dict[str, float]:
    density = given.optional("atmospheric_density")
    return {} if density is None else {"atmospheric_density": density}


def _other_table(path: Path, kind: str) -> Table | None:
    """Return a table of elements under an unknown name, or None for any other file."""
    try:
        return read_csv(path, kind, ("id",), COLUMN_ALIASES)
    except InputError:
        return None


def _split_unit(label: str, quantities: Mapping[str, str]) -> tuple[str, str] | None:
    """Split ``p_max_bar`` into the longest known name that it starts with and the rest."""
    names = [name for name in quantities if f"{label}_".startswith(f"{name}_")]
    if not names:
        return None
    name = max(names, key=len)
    return name, label[len(name) + 1 :]


def _in_si(table: Table, gas: Gas, notes: list[str]) -> tuple[Table, list[str]]:
    """Convert the columns whose headers end in a unit; also return the unknown headers."""
    layout = KINDS[table.name]
    left_out = (names for words, names in UNMODELLED.items() if words not in OPERATIONAL)
    quantities = {name: "number" for names in left_out for name in names}
    quantities |= _FALLBACKS | ({"roughness": "diameter"} if table.name == "pipe" else {})
    quantities |= {name: column.quantity for name, column in layout.fields.items()}
    columns = {name: table[name] for name in ("id", *layout.ends) if name in table}
    header = f"{table.source}, line {len(table.preamble) + 1}"
    unused = []
    for label in table.columns:
        split = _split_unit(label, quantities)
        if split is None or (split[1] and quantities[split[0]] in ("number", "flag")):
            unused += [label] if label not in (*columns, *LABELS) else []
            continue
        name, spelling = split
        unit = find_unit(quantities[name], spelling)
        if unit is None and quantities[name] == "flow":
            unit = volume_flow_unit(gas, spelling, header, notes)
        if spelling and unit is None:
            raise InputError(
                f"{header}: the column {name} has the unknown unit {spelling!r}.\n"
                + unit_remedy(quantities[name])
            )
        if name in columns:
            raise InputError(f"{header}: two columns give {name}.\nRemove one.")
        columns[name] = table[label]
        if unit is not None:
            offset = 0 if name in _DIFFERENCES else unit.offset
            columns[name] = table.numbers(label, np.nan, infinite=True) * unit.factor + offset
    return replace(table, columns=columns), unused


def _globals(path: Path) -> Globals:
    table = read_csv(path, "gas", ("property", "value"), {"units": "unit"})
    numbers, units = table.numbers("value"), table.texts("unit", "")
    values, places = {}, {}
    for row, label in enumerate(table.texts("property")):
        name, spelling = _split_unit(column_name(label), _PROPERTIES) or (None, "")
        if name is None or name in values:
            problem = "is unknown" if name is None else "is given twice"
            remedy = f"Give each of these at most once: {', '.join(_PROPERTIES)}."
            raise table.error(row, f"the property {label[:40]!r} {problem}", remedy)
        values[name], places[name] = float(numbers[row]), f"line {table.places[row]}"
        if spelling := spelling or column_name(units[row]):
            unit = find_unit(_PROPERTIES[name], spelling)
            if unit is None:
                problem = f"{name} has the unknown unit {spelling!r}"
                raise table.error(row, problem, unit_remedy(_PROPERTIES[name]))
            values[name] = values[name] * unit.factor + unit.offset
    return Globals(str(path), values, places)
