"""PowerModels JSON: one network, or one for each period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..text.json_data import JsonObject
from ..text.table import Table, object_array
from .case import Case, Note, announced, checked_case, hourly_ramp
from .costs import PIECEWISE, checked_costs
from .schema import COST_COLUMNS, FIELDS

_RENAMED = {
    **dict.fromkeys(("load_bus", "shunt_bus", "gen_bus", "storage_bus"), "bus"),
    "bus_type": "type",
    "br_r": "r",
    "br_x": "x",
    "model": "cost_model",
}
STATUS_KEYS = {"gen": "gen_status", "branch": "br_status", "dcline": "br_status"}
_BOOKKEEPING = ("key", "index", "bus_i", "source_id", "ncost")
# PowerModels always writes these, so a default would hide a damaged record.
_REQUIRED = {"bus": ("vmin", "vmax"), "gen": ("pmin",)}
_OTHER_POWERS = (
    *("pg", "qg", "pf", "qf", "pt", "qt", "ps", "qs", "rate_b", "rate_c"),
    *("ramp_agc", "ramp_10", "ramp_30", "ramp_q"),
)
_DC_GRID = ("busdc", "convdc", "branchdc")


def parse_powermodels(document: JsonObject, name: str) -> list[Case]:
    """Return the checked case of each period."""
    if not (document.flag("multinetwork") or "nw" in document):
        return [_case(document, document, name)]
    periods = document.child("nw")
    if not periods.data:
        raise document.error("nw", "there is no network", "Give one network for each period.")
    for key in periods.data:
        if not (key.isdecimal() and len(key) < 16):
            raise periods.error(key, "this is not a period's number", "Number the periods from 1.")
    return [_case(periods.child(key), document, name) for key in sorted(periods.data, key=int)]


def _case(network: JsonObject, document: JsonObject, name: str) -> Case:
    def holder(key: str) -> JsonObject:
        return network if key in network else document

    if isinstance(network.data.get("bus"), list):
        raise network.error(
            "bus",
            "a list of buses is the old layout of PowerModels",
            "Key the records of each table by their index, and move each bus's pd, qd, gs and bs "
            "to the tables load and shunt; or give the MATPOWER file that it was made from.",
        )
    for key in _DC_GRID:
        if network.data.get(key):
            raise network.error(
                key, "the formulations do not model DC grids", "Use dcline records."
            )
    if "per_unit" not in holder("per_unit"):
        raise document.error(
            "per_unit",
            "this key is missing, so the units are unknown",
            "Set it to true (per unit and radians) or false (MW and degrees).",
        )
    base = holder("baseMVA").number("baseMVA")
    if not 1e-6 <= base <= 1e9:
        raise holder("baseMVA").error("baseMVA", f"the base is {base:g}", "Give a positive number.")
    tables = {kind: _table(network, kind) for kind in FIELDS}
    if holder("per_unit").flag("per_unit"):
        with np.errstate(over="ignore", invalid="ignore"):  # the checks refuse what overflows
            tables = {kind: rescaled(table, base, 180 / np.pi) for kind, table in tables.items()}
    tables["gen"] = tables["gen"].assign(ramp=hourly_ramp(tables["gen"]))
    timed = holder("time_elapsed")
    hours = timed.number("time_elapsed") if "time_elapsed" in timed else None
    case = checked_case(Case(document.source, name, base, tables, hours))
    unused = [key for key, value in network.data.items() if key not in FIELDS and _is_table(value)]
    notes = [Note(f"these are not part of the model: {', '.join(unused)}.", warns=False)]
    return replace(case, assumptions=announced(case.source, notes if unused else []))


def _is_table(value: object) -> bool:
    return isinstance(value, dict) and any(isinstance(item, dict) for item in value.values())


def _table(network: JsonObject, kind: str) -> Table:
    signs = {"lower": -np.inf, "upper": np.inf}
    limits = {name: signs[f.limit] for name, f in FIELDS[kind].items() if f.limit in signs}
    table = network.table(kind, nulls=limits)
    for column in _REQUIRED.get(kind, ()):
        table.numbers(column, infinite=True)
    ids = table.integers("key")
    for column in ("index", "bus_i"):
        table.refuse(
            table.numbers(column, ids.astype(np.float64)) != ids,
            f"the record's {column} differs from its key",
            "Make the two equal.",
        )
    renamed = _RENAMED | {STATUS_KEYS.get(kind, "status"): "status"}
    own = {name: values for name, values in table.columns.items() if name not in renamed}
    own |= {new: table[old] for old, new in renamed.items() if old in table}
    columns = {name: values for name, values in own.items() if name not in _BOOKKEEPING}
    return replace(table, columns=columns | {"id": ids})


def rescaled(table: Table, base: float, degrees: float) -> Table:
    """Multiply powers by `base` and angles by `degrees`; costs stay the same in $/h."""
    factors = {"power": base, "angle": degrees}
    scales = {name: factors[f.unit] for name, f in FIELDS[table.name].items() if f.unit in factors}
    scales |= dict.fromkeys(_OTHER_POWERS, base) | {"va": degrees}
    table = table.assign(
        **{
            name: scale * table.numbers(name, np.nan, infinite=True)
            for name, scale in scales.items()
            if name in table
        }
    )
    if table.name not in COST_COLUMNS:
        return table
    models, lists = checked_costs(table, "cost", "cost_model")
    costs = [
        np.multiply(numbers, np.resize([base, 1.0], len(numbers)))
        if model == PIECEWISE
        else np.multiply(numbers, base ** np.arange(1.0 - len(numbers), 1.0))
        for model, numbers in zip(models, lists, strict=True)
    ]
    return table.assign(cost=object_array(costs))
