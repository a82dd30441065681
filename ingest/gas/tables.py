"""The checked tables that every gas reader gives."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from workbench.model.arrays import Floats
from workbench.model.errors import InputError

from ..text.table import Column, Table, cell_text, object_array
from .checks import check_elements
from .properties import Gas
from .schema import COLUMN_ALIASES, KINDS, LABELS, UNMODELLED, GasField, Kind

SERIES_COLUMNS = ("hour", "component_type", "component_id", "parameter", "value")

_WHOLE_NUMBER = re.compile(r"(-?(?:0|[1-9]\d{0,14}))(?:[.,]00?)?", re.A)
# The apostrophe that keeps a spreadsheet from running a name as a formula.
_FORMULA_GUARD = re.compile(r"^'(?=[-=+@])")
# The column, and its value, by which a station lets no gas flow back.
_FORWARD_ONLY = {"compressor": ("directionality", 1), "regulator": ("is_bidirectional", 0)}
_ROUGHEST = 0.05  # of the diameter: where the Moody chart ends
_FLAG_WORDS = dict.fromkeys(("true", "yes", "on", "open"), "1") | dict.fromkeys(
    ("false", "no", "off", "closed"), "0"
)


def no_series() -> pd.DataFrame:
    return pd.DataFrame({column: np.zeros(0) for column in SERIES_COLUMNS})


@dataclass(frozen=True, eq=False, repr=False)
class GasTables:
    """A gas network as one DataFrame for each kind of element, in SI units: ``tables["pipe"]``.

    The frames may be edited or made by hand; `build_gas` checks them again.

    Parameters
    ----------
    name : str
    gas : Gas
    elements : mapping of str to DataFrame
        The tables under their matgas names, such as ``junction``, ``pipe`` and ``receipt``.
    series : DataFrame, optional
        Values that vary in time: hour, component_type, component_id, parameter and value.
    unmodelled : tuple of str
        Names what the file held that the paper's model leaves out.
    assumptions : tuple of str
        What else the reader assumed or passed over. The model's own list begins with these.
    start : str, optional
        The ISO time of the series' hour 0.
    """

    name: str
    gas: Gas
    elements: Mapping[str, pd.DataFrame]
    series: pd.DataFrame = field(default_factory=no_series)
    unmodelled: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    start: str | None = None

    def __getitem__(self, kind: str) -> pd.DataFrame:
        if kind not in self.elements:
            raise InputError(f"There is no table {kind!r}.\nUse one of {', '.join(self.elements)}.")
        return self.elements[kind]

    def __repr__(self) -> str:
        counts = (f"{len(frame)} {kind}" for kind, frame in self.elements.items() if len(frame))
        return f"GasTables({self.name!r}: {', '.join(counts)})"


def assemble(
    name: str,
    source: str,
    gas: Gas,
    raw: Mapping[str, Table],
    factors: Mapping[str, float] | None = None,
    unmodelled: Iterable[str] = (),
    assumptions: Iterable[str] = (),
) -> GasTables:
    """Type, convert and check a file's tables. `factors` take each quantity to SI."""
    raw = {kind: with_standard_names(table) for kind, table in raw.items()}
    notes, assumed = [*unmodelled], [*assumptions, *_passed_over(raw)]
    if "roughness" in raw.get("pipe", ()):
        raw["pipe"] = _with_friction(raw["pipe"], (factors or {}).get("diameter", 1.0), assumed)
    for kind, table in raw.items():
        if kind in KINDS:
            notes += _unmodelled_columns(table)
        elif len(table):
            notes.append(_skip_or_refuse(kind, table))
    if not len(raw.get("junction", ())):
        raise InputError(
            f"{source} has no junctions.\nCheck that it is a gas network and is not cut short."
        )
    tables = {
        kind: _typed(raw.get(kind, Table.empty(source, kind)), layout, factors or {})
        for kind, layout in KINDS.items()
    }
    check_elements(tables)
    frames = {kind: _frame(table, tables["junction"]) for kind, table in tables.items()}
    left_out = tuple(sorted(set(notes)))
    return GasTables(name, gas, frames, no_series(), left_out, tuple(dict.fromkeys(assumed)))


def check_again(tables: GasTables) -> GasTables:
    """Return complete tables from ones that a user may have edited or made."""
    raw = {
        kind: Table.from_frame(frame, kind, f"{tables.name}, table {kind}")
        for kind, frame in tables.elements.items()
    }
    notes = [*tables.unmodelled]
    for kind in raw.keys() & KINDS.keys():
        notes += [f"the column {name!r} of {kind}" for name in _unknown_columns(raw[kind])]
    checked = assemble(tables.name, tables.name, tables.gas, raw, None, notes, tables.assumptions)
    return replace(checked, series=tables.series, start=tables.start)


def identifiers(table: Table, column: str) -> Column:
    """Return a column of ids as text, in which ``12.0`` and ``12`` are the same."""
    texts = [_FORMULA_GUARD.sub("", text) for text in table.texts(column).tolist()]
    matches = map(_WHOLE_NUMBER.fullmatch, texts)
    return object_array([m[1] if m else text for m, text in zip(matches, texts, strict=True)])


def with_standard_names(table: Table) -> Table:
    """Return the table with other names of its columns, such as ``from``, replaced."""
    columns = {
        name if COLUMN_ALIASES.get(name, name) in table else COLUMN_ALIASES[name]: cells
        for name, cells in table.columns.items()
    }
    return replace(table, columns=columns)


def _typed(table: Table, layout: Kind, factors: Mapping[str, float]) -> Table:
    columns = {column: identifiers(table, column) for column in ("id", *layout.ends)}
    for name, column in layout.fields.items():
        with np.errstate(over="ignore"):
            columns[name] = _values(table, name, column) * factors.get(column.quantity, 1.0)
    if (forward_only := _FORWARD_ONLY.get(table.name)) and forward_only[0] in table:
        # Where a table allows backflow and sets no limit on it, there is none.
        is_stated = table.texts(forward_only[0], "") != ""
        is_free = is_stated & np.isnan(table.numbers("flow_min", np.nan, infinite=True))
        columns["flow_min"][is_free & (columns[forward_only[0]] != forward_only[1])] = -np.inf
    return replace(table, columns=columns)


def _with_friction(pipes: Table, metres: float, notes: list[str]) -> Table:
    """Give each pipe without a friction factor that of fully rough flow (Nikuradse)."""
    roughness, diameter = (pipes.numbers(name, np.nan) for name in ("roughness", "diameter"))
    stated = pipes.numbers("friction_factor", np.nan)
    is_derived = np.isnan(stated) & ~np.isnan(roughness) & (diameter > 0)
    pipes.refuse(
        is_derived & ~((roughness > 0) & (roughness <= _ROUGHEST * diameter)),
        lambda row: (
            f"pipe {pipes.texts('id')[row]} has a roughness of {roughness[row] * metres:g} m "
            f"and a diameter of {diameter[row] * metres:g} m"
        ),
        "Give a positive roughness far below the diameter; steel has about 0.05 mm.",
    )
    if is_derived.any():
        notes.append("friction factors follow from roughness, for fully rough flow (Nikuradse).")
        stated[is_derived] = (
            2 * np.log10(3.7 * diameter[is_derived] / roughness[is_derived])
        ) ** -2
    if (~is_derived & ~np.isnan(roughness)).any():
        notes.append("where a pipe has a friction_factor, its roughness is not used.")
    return pipes.assign(friction_factor=stated)


def _passed_over(raw: Mapping[str, Table]) -> list[str]:
    """Name the data in use that neither model takes in, beyond what `UNMODELLED` names."""

    def differs(kinds: Iterable[str], column: str, *usual: float) -> bool:
        tables = (raw[kind] for kind in kinds if kind in raw)
        return any(
            not np.isin(t.numbers(column, usual[0], infinite=True), usual).all() for t in tables
        )

    passive = ("pipe", "short_pipe", "valve", "resistor", "loss_resistor")
    found = {
        "one-way flags of pipes, valves and resistors": differs(passive, "is_bidirectional", 1),
        "flow_direction": differs((*passive, *_FORWARD_ONLY), "flow_direction", 0),
        "flow limits of pipes, valves and resistors": differs(passive, "flow_max", np.inf),
        "operating costs of compressors": differs(["compressor"], "operating_cost", 0),
        "price zones": len(raw.get("price_zone", ())) > 0,
        "minimum rates of storage": any(
            differs(["storage"], f"flow_{way}_rate_min", 0) for way in ("injection", "withdrawal")
        ),
        "fixed nominations of supplies, which may give anything within their limits": differs(
            ["receipt"], "is_dispatchable", 1
        ),
    }
    named = [words for words, is_used in found.items() if is_used]
    return [f"read but not used: {'; '.join(named)}."] if named else []


def _values(table: Table, name: str, column: GasField) -> Floats:
    if column.quantity == "flag":
        words = table.texts(name, "").tolist()
        table = table.assign(**{name: object_array([_FLAG_WORDS.get(w.lower(), w) for w in words])})
    default: float | Floats | None = column.default
    if column.fallback is not None and column.fallback in table:
        default = table.numbers(column.fallback, np.nan, infinite=True)
    values = table.numbers(name, default, infinite=True)
    if column.default is None:
        table.refuse(np.isnan(values), f"{table.name} has no {name!r}", "Give it a value.")
    if column.quantity == "flag":
        table.refuse(
            ~np.isin(values, (0, 1)),
            lambda row: f"{table.name} has {name} = {values[row]:g}",
            "Write 0 or 1, and check that the row has no column too few or too many.",
        )
    return values


def _frame(table: Table, junctions: Table) -> pd.DataFrame:
    """Ids become integers where all of a kind are, so that ``frame.id == 3`` finds its row."""
    layout = KINDS[table.name]
    columns = dict(table.columns)
    for names, owner in ((("id",), table), (layout.ends, junctions)):
        whole = all(map(_WHOLE_NUMBER.fullmatch, owner["id"]))
        for name in names:
            columns[name] = columns[name].astype(np.int64 if whole else str)
    for name, column in layout.fields.items():
        if column.quantity == "flag":
            columns[name] = columns[name].astype(np.int64)
    return pd.DataFrame(columns)


def _unknown_columns(table: Table) -> list[str]:
    layout, table = KINDS[table.name], with_standard_names(table)
    known = {"id", *layout.ends, *layout.fields, *LABELS, *UNMODELLED["storage wells"]}
    known |= {"roughness"} if table.name == "pipe" else set()
    known |= {f.fallback for name, f in layout.fields.items() if f.fallback and name not in table}
    return [name for name in table.columns if name not in known]


def _unmodelled_columns(table: Table) -> list[str]:
    def in_use(column: str) -> bool:
        if column not in table:
            return False
        values = table.numbers(column, 0.0, infinite=True)
        if column in ("elevation", "priority"):
            return len(np.unique(values)) > 1
        # Below zero, a transfer's minimum is an offer of gas; any other is no limit at all.
        return bool(np.any(values != 0 if table.name == "transfer" else values > 0))

    return [words for words, columns in UNMODELLED.items() if any(map(in_use, columns))]


def _skip_or_refuse(kind: str, table: Table) -> str:
    """Return words for a table that is not part of the network; refuse one that may be."""
    if kind.startswith("ne_"):
        return f"candidate {kind.removeprefix('ne_')}s"
    if kind == "price_zone":
        return "prices"
    if any(column in table for column in ("fr_junction", "junction_id", "column_1")):
        table.refuse(
            np.array([cell_text(cell) != "0" for cell in table.texts("status", "1")]),
            f"the network has an active {kind!r}, which is not modelled",
            f"Remove it, or describe it as one of: {', '.join(KINDS)}.",
        )
    return f"the table {kind}"
