"""The rules that the tables of a gas network must keep, whichever file they came from."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from workbench.model.arrays import Bools

from ..text.table import Table
from .schema import KINDS

# Beyond these, the number was typed in another unit or is damaged.
SMALLEST_PRESSURE_LIMIT = 1e3
LARGEST_PRESSURE = 1e9
DIAMETERS = (1e-3, 10.0)
LENGTHS = (1e-3, 1e8)
_LARGEST_VALUE = 1e30

_POSITIVE = {"length", "diameter", "friction_factor", "reduction_factor_max", "priority"}
_SIGNED = {"x", "y", "elevation", "bid_price", "offer_price"}
_SIGNED |= {"flow_min", "withdrawal_min", "injection_min"}
_UNLIMITED = {
    "flow_min",
    "withdrawal_min",
    "injection_min",
    "injection_max",
    "flow_injection_rate_max",
    "flow_withdrawal_rate_max",
}
_ORDERED = (
    ("p_min", "p_max"),
    ("inlet_p_min", "inlet_p_max"),
    ("outlet_p_min", "outlet_p_max"),
    ("p_drop_min", "p_drop_max"),
    ("c_ratio_min", "c_ratio_max"),
    ("reduction_factor_min", "reduction_factor_max"),
    ("base_gas_capacity", "total_field_capacity"),
)


def check_elements(tables: Mapping[str, Table]) -> None:
    """Raise an error that names the first faulty row. Values matter only where status is 1."""
    for kind, table in tables.items():
        table.require_unique(table["id"])
        for end in KINDS[kind].ends:
            table.lookup(table[end], tables["junction"]["id"], "junction")
    active = {kind: table.take(table["status"] == 1) for kind, table in tables.items()}
    for table in active.values():
        _check_signs(table)
        _check_order(table)
    _check_junctions(active["junction"])
    _check_sizes(active["pipe"], active["resistor"])
    _check_storage(active["storage"])
    compressors = active["compressor"]
    _refuse(compressors, "c_ratio_max", compressors["c_ratio_max"] < 1, "Give at least 1.")
    unknown = ~np.isin(compressors["directionality"], (0, 1, 2))
    remedy = "Write 0 (both ways), 1 (forward only) or 2 (backflow without compression)."
    _refuse(compressors, "directionality", unknown, remedy)
    regulators = active["regulator"]
    too_high = regulators["reduction_factor_max"] > 1
    _refuse(regulators, "reduction_factor_max", too_high, "Give at most 1, or use a compressor.")


def _refuse(table: Table, column: str, bad: Bools, remedy: str) -> None:
    table.refuse(
        bad,
        lambda row: f"{table.name} {table['id'][row]} has {column} = {table[column][row]:g}",
        remedy,
    )


def _check_signs(table: Table) -> None:
    for name, column in KINDS[table.name].fields.items():
        values = table[name]
        if name in _POSITIVE:
            short = " Junctions at one place are joined by a short_pipe." * (name == "length")
            _refuse(table, name, values <= 0, f"Give a positive {name}.{short}")
        # A transfer below zero is an injection.
        if name not in _SIGNED and table.name != "transfer":
            _refuse(table, name, values < 0, "Give a value of zero or more.")
        if column.default != np.inf and name not in _UNLIMITED:
            _refuse(table, name, np.abs(values) > _LARGEST_VALUE, "Give a finite value.")


def _check_order(table: Table) -> None:
    for lower, upper in _ORDERED:
        if lower in table:
            _refuse(table, lower, table[lower] > table[upper], f"Give no more than its {upper}.")


def _check_junctions(table: Table) -> None:
    def implausible(column: str) -> Bools:
        return ~((table[column] >= SMALLEST_PRESSURE_LIMIT) & (table[column] <= LARGEST_PRESSURE))

    remedy = "Give an absolute pressure, in Pa unless the file declares another unit."
    _refuse(table, "p_max", implausible("p_max"), remedy)
    _refuse(table, "p_nominal", (table["junction_type"] == 1) & implausible("p_nominal"), remedy)


def _check_sizes(pipes: Table, resistors: Table) -> None:
    for table, column, (least, most) in (
        (pipes, "length", LENGTHS),
        (pipes, "diameter", DIAMETERS),
        (resistors, "diameter", DIAMETERS),
    ):
        _refuse(
            table,
            column,
            (table[column] < least) | (table[column] > most),
            f"Give the {column} in metres, unless the file declares another unit.",
        )


def _check_storage(table: Table) -> None:
    share = table["initial_field_capacity_percent"]
    _refuse(
        table,
        "initial_field_capacity_percent",
        (share > 1) | (share * table["total_field_capacity"] < table["base_gas_capacity"]),
        "Give a fraction of at most 1 that covers the base gas: 0.8 for 80%.",
    )
