"""The JSON form of a GasModels.jl network."""

from __future__ import annotations

from dataclasses import replace

from ..text.json_data import JsonObject, parse_json
from ..text.table import Table
from .properties import Globals, is_flagged, read_properties
from .schema import KINDS, kind_named
from .tables import GasTables, assemble

_WIDEST_PIPE = 2.0  # m


def parse_gasmodels(text: str, source: str, name: str) -> GasTables:
    """Return the tables of a document that maps each kind to its records by id."""
    document = parse_json(text, source)
    if document.flag("multinetwork"):
        raise document.error(
            "multinetwork",
            "the file holds one gas network for each time",
            "Give one network, and what varies as a time-series CSV.",
        )
    raw = {
        kind_named(key): _table(document, key)
        for key, value in document.data.items()
        if kind_named(key) in KINDS or _holds_records(value)
    }
    places = {key: f"key {key}" for key in document.data}
    given = Globals(source, document.data, places)
    gas, factors = read_properties(given)
    if "diameter" in factors and is_flagged(given, "english") and _has_metric_diameters(raw):
        given.notes.append("the file has English units, but its diameters are taken as metres.")
        del factors["diameter"]
    return assemble(name, source, gas, raw, factors, assumptions=given.notes)


def _has_metric_diameters(raw: dict[str, Table]) -> bool:
    """GasModels converts no diameter, so they are in the unit of the file that it had read."""
    pipes = raw.get("pipe")
    return pipes is not None and bool((pipes.numbers("diameter", 0.0) < _WIDEST_PIPE).all())


def _holds_records(value: object) -> bool:
    return isinstance(value, dict) and all(isinstance(item, dict) for item in value.values())


def _table(document: JsonObject, key: str) -> Table:
    table = replace(document.table(key), name=kind_named(key))
    return table if "id" in table else table.assign(id=table["key"])
