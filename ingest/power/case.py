"""One period of a power network as checked tables, whatever it was read from."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.model.arrays import Bools, Floats
from workbench.model.errors import InputError, WorkbenchWarning

from ..text.table import Column, Table, positions_of
from .costs import checked_costs, cost_curves
from .schema import COST_COLUMNS, FIELDS, ISOLATED_BUS, PowerField, bus_columns

# Beyond these sizes a value is a typing error, and its square or inverse would overflow a solver.
LARGEST = 1e15
SMALLEST = 1e-12

_RANGES = {
    "bus": [("vmin", "vmax")],
    "gen": [("pmin", "pmax"), ("qmin", "qmax")],
    "branch": [("angmin", "angmax")],
    "dcline": [("pminf", "pmaxf"), ("pmint", "pmaxt"), ("qminf", "qmaxf"), ("qmint", "qmaxt")],
    "storage": [("qmin", "qmax"), ("energy", "energy_rating")],
}
_NOT_NEGATIVE = {
    "bus": ["vmin"],
    "gen": ["ramp"],
    "branch": ["rate_a", "tap"],
    "storage": ["energy", "charge_rating", "discharge_rating", "thermal_rating"],
}
_ZERO_MEANS = {"rate_a": np.inf, "thermal_rating": np.inf, "tap": 1.0}


@dataclass(frozen=True)
class Note:
    """Something that was assumed or left out. It names no file, as it is stored with the model.

    One that is only the usual way to read such data is listed, but gives no warning.
    """

    text: str
    warns: bool = True

    @property
    def sentence(self) -> str:
        return self.text[0].upper() + self.text[1:]


@dataclass(frozen=True)
class Case:
    """The tables of `schema.FIELDS` by kind; `hours` is the length of a period, if known.

    `assumptions` are the sentences of its reader, which has warned of them.
    """

    source: str
    name: str
    base_mva: float
    tables: Mapping[str, Table]
    hours: float | None = None
    assumptions: tuple[str, ...] = ()

    def __getitem__(self, kind: str) -> Table:
        return self.tables[kind]

    def with_tables(self, **tables: Table) -> Case:
        """Return the case with some tables replaced."""
        return replace(self, tables={**self.tables, **tables})


def checked_case(case: Case) -> Case:
    """Return the case with every table and column present and typed, or refuse it."""
    for name, value in (("MVA base", case.base_mva), ("period length", case.hours)):
        if value is not None and not 1e-6 <= value <= 1e9:
            raise InputError(f"{case.source}: the {name} is {value:g}.\nGive a positive number.")
    tables = {
        kind: _typed(kind, case.tables.get(kind, Table.empty(case.source, kind))) for kind in FIELDS
    }
    case = replace(case, tables=tables)
    bus = case["bus"]
    bus.refuse(
        (bus["type"] < 0) | (bus["type"] > ISOLATED_BUS),
        lambda row: f"bus {bus['id'][row]} has the type {bus['type'][row]}",
        "Use 1 (load), 2 (generator), 3 (reference) or 4 (out of service).",
    )
    if not np.any(bus["type"] != ISOLATED_BUS):
        raise InputError(f"{case.source}: no bus is in service.\nGive the network its buses.")
    for kind in FIELDS:
        _check_buses(kind, case[kind], bus)
        _check_values(kind, case[kind].take(in_service(case, kind)))
    return case


def in_service(case: Case, kind: str) -> Bools:
    """Tell which rows are switched on and hang on no bus that is out of service."""
    bus, table = case["bus"], case[kind]
    live: Bools = bus["type"] != ISOLATED_BUS
    if kind == "bus":
        return live
    active: Bools = table["status"] > 0
    for column in bus_columns(kind):
        active &= np.isin(table[column], bus["id"][live])
    return active


def ties(branch: Table) -> Bools:
    """Tell which branches have no impedance."""
    return np.hypot(branch["r"], branch["x"]) < SMALLEST


def hourly_ramp(gen: Table) -> Floats:
    """Return the ramp limit for an hour from MATPOWER's columns, in which 0 means none."""
    ramp = np.full(len(gen), np.inf)
    for values in ramp_columns(gen).values():
        ramp = np.where(values > 0, values, ramp)
    return gen.numbers("ramp", ramp, infinite=True)


def ramp_columns(gen: Table) -> dict[str, Floats]:
    """Return what each of MATPOWER's ramp columns allows in an hour; the last counts most."""
    return {
        column: per_hour * np.minimum(gen.numbers(column, 0.0, infinite=True), LARGEST)
        for column, per_hour in (("ramp_agc", 60), ("ramp_10", 6), ("ramp_30", 2))
    }


def announced(source: str, notes: Iterable[Note]) -> tuple[str, ...]:
    """Warn of the notes that deserve it, and return the sentences of all."""
    distinct = dict.fromkeys(notes)
    for note in distinct:
        if note.warns:
            warn(f"{source}: {note.text}")
    return tuple(note.sentence for note in distinct)


def warn(message: str) -> None:
    """Tell the user of something that was assumed or left out."""
    warnings.warn(message, WorkbenchWarning, stacklevel=3)


def some_ids(ids: Column) -> str:
    """Return the first few ids as words."""
    more = f" and {len(ids) - 5} more" if len(ids) > 5 else ""
    return ", ".join(map(str, ids[:5])) + more


def _typed(kind: str, table: Table) -> Table:
    ids = table.integers("id") if "id" in table or kind == "bus" else np.arange(1, len(table) + 1)
    table.require_unique(ids)
    columns: dict[str, Column] = {"id": ids}
    for name, field in FIELDS[kind].items():
        columns[name] = _column(table, name, field)
    for cost, model in COST_COLUMNS.get(kind, {}).items():
        if cost == "cost" or cost in table:
            columns[model], columns[cost] = checked_costs(table, cost, model)
    others = {name: values for name, values in table.columns.items() if name not in columns}
    return replace(table, columns=columns | others)


def _column(table: Table, name: str, field: PowerField) -> Column:
    if field.unit == "integer":
        return table.integers(name, None if field.default is None else int(field.default))
    values = table.numbers(name, field.default, infinite=field.limit != "none")
    unlimited = {"lower": values <= -LARGEST, "upper": values >= LARGEST}.get(field.limit, False)
    table.refuse(
        (np.abs(values) >= LARGEST) & np.logical_not(unlimited),
        lambda row: f"{table.name} has {name} = {values[row]:g}",
        "Correct the value.",
    )
    values = np.where(unlimited, np.copysign(np.inf, values), values)
    return np.where(values == 0, _ZERO_MEANS.get(name, 0.0), values)


def _check_buses(kind: str, table: Table, bus: Table) -> None:
    verbs = {"bus": "is at", "f_bus": "starts at", "t_bus": "ends at"}
    for column in bus_columns(kind):
        unknown = (table["status"] > 0) & (positions_of(table[column], bus["id"]) < 0)
        _refuse(
            table,
            unknown,
            f"{verbs[column]} bus {{{column}}}, which is not in the bus table",
            f"Add the bus, or set the {kind}'s status to 0.",
        )


def _check_values(kind: str, table: Table) -> None:
    for low, high in _RANGES.get(kind, []):
        problem = f"has {low} = {{{low}:g}} above {high} = {{{high}:g}}"
        _refuse(table, table[low] > table[high], problem, "Correct one of the two.")
    for name in _NOT_NEGATIVE.get(kind, []):
        _refuse(table, table[name] < 0, f"has {name} = {{{name}:g}}", "It cannot be negative.")
    for cost, model in COST_COLUMNS.get(kind, {}).items():
        if cost in table:
            cost_curves(table, cost, model)
    if "f_bus" in FIELDS[kind]:
        loops = table["f_bus"] == table["t_bus"]
        _refuse(table, loops, "starts and ends at bus {f_bus}", "Correct one end, or remove it.")
    if kind == "branch":
        _refuse(table, table["tap"] < 1e-6, "has tap = {tap:g}", "Give a ratio near 1.")
    if kind == "storage":
        for name in ("charge_efficiency", "discharge_efficiency"):
            outside = (table[name] < SMALLEST) | (table[name] > 1)
            _refuse(table, outside, f"has {name} = {{{name}:g}}", "Give a fraction in (0, 1].")


def _refuse(table: Table, bad: Bools, problem: str, remedy: str) -> None:
    """Refuse an element by id; `problem` is a format string over its row."""

    def words(row: int) -> str:
        cells = {name: values[row] for name, values in table.columns.items()}
        return f"{table.name} {cells['id']} {problem.format_map(cells)}"

    table.refuse(bad, words, remedy)
