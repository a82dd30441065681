"""matgas files: the MATLAB-style format of GasModels.jl."""

from __future__ import annotations

from workbench.model.errors import InputError

from ..text.matlab import MatlabTable, parse_matlab
from ..text.table import Table
from .properties import Globals, read_properties
from .schema import kind_named
from .tables import GasTables, assemble

_ARC = "id fr_junction to_junction"
_WITHDRAWAL = "id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable"

# The columns of a table that has no %column_names% line: those required, then the others.
_STANDARD_COLUMNS = {
    "junction": ("id p_min p_max p_nominal junction_type status", "pipeline_name edi_id lat lon"),
    "pipe": (f"{_ARC} diameter length friction_factor p_min p_max status", "is_bidirectional"),
    "compressor": (
        f"{_ARC} c_ratio_min c_ratio_max power_max flow_min flow_max "
        "inlet_p_min inlet_p_max outlet_p_min outlet_p_max status",
        "operating_cost directionality",
    ),
    "short_pipe": (f"{_ARC} status", "is_bidirectional"),
    "valve": (f"{_ARC} status", ""),
    "regulator": (f"{_ARC} reduction_factor_min reduction_factor_max flow_min flow_max status", ""),
    "resistor": (f"{_ARC} drag diameter status", "is_bidirectional"),
    "loss_resistor": (f"{_ARC} p_loss status", "is_bidirectional"),
    "receipt": (
        "id junction_id injection_min injection_max injection_nominal is_dispatchable status",
        "offer_price",
    ),
    "delivery": (f"{_WITHDRAWAL} status", "bid_price"),
    "transfer": (f"{_WITHDRAWAL} status", "bid_price offer_price"),
    "storage": (
        "id junction_id well_diameter well_depth well_friction_factor reservoir_p_max "
        "base_gas_capacity total_field_capacity initial_field_capacity_percent "
        "reduction_factor_max c_ratio_max status flow_injection_rate_min "
        "flow_injection_rate_max flow_withdrawal_rate_min flow_withdrawal_rate_max",
        "",
    ),
}


def parse_matgas(text: str, source: str, name: str) -> GasTables:
    """Return the tables of a matgas file in SI, per-unit or US customary units."""
    file = parse_matlab(text, source, "mgc")
    places = {key: f"line {line}" for key, line in file.lines.items()}
    found = {kind_named(key): table for key, table in file.tables.items() if key != "sources"}
    raw = {kind: _named(kind, table) for kind, table in found.items() if not _extends(kind)}
    for kind, extension in found.items():
        if _extends(kind) and len(extension):
            base = kind_named(kind.removesuffix("_data"))
            raw[base] = _extended(raw.get(base, Table.empty(source, base)), extension)
    given = Globals(source, file.scalars, places)
    gas, factors = read_properties(given)
    return assemble(name, source, gas, raw, factors, assumptions=given.notes)


def _extends(kind: str) -> bool:
    return kind.endswith("_data")


def _named(kind: str, table: MatlabTable) -> Table:
    required, others = (names.split() for names in _STANDARD_COLUMNS.get(kind, ("", "")))
    named = table.named([*required, *others], len(required))
    return Table(named.source, kind, named.columns, named.places)


def _extended(table: Table, extension: MatlabTable) -> Table:
    place = f"{extension.source}, line {extension.line}"
    if not extension.column_names:
        raise InputError(
            f"{place}: the columns of {extension.name} have no names.\n"
            "Put a %column_names% line above it."
        )
    if len(extension) != len(table):
        raise InputError(
            f"{place}: {extension.name} has {len(extension)} rows, {table.name} has {len(table)}.\n"
            f"Give one row for each {table.name}, in the same order."
        )
    return table.assign(**extension.named().columns)
