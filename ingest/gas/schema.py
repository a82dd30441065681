"""The kinds of gas element and their columns, named as in matgas files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, nan
from typing import Literal

Quantity = Literal[
    "number", "flag", "pressure", "length", "diameter", "flow", "power", "mass", "price"
]


@dataclass(frozen=True)
class Field:
    """A numeric column. Without a `default` it is required, unless its `fallback` is given."""

    quantity: Quantity = "number"
    default: float | None = None
    fallback: str | None = None


@dataclass(frozen=True)
class Kind:
    """A table: the columns that refer to junctions, and the numeric ones."""

    ends: tuple[str, ...]
    fields: Mapping[str, Field]


ARC = ("fr_junction", "to_junction")
POINT = ("junction_id",)

_STATUS = {"status": Field("flag", 1)}
_PRESSURE_LIMITS = {
    "inlet_p_min": Field("pressure", 0),
    "inlet_p_max": Field("pressure", inf),
    "outlet_p_min": Field("pressure", 0),
    "outlet_p_max": Field("pressure", inf),
}
_FLOW_LIMITS = {"flow_min": Field("flow", 0), "flow_max": Field("flow", inf)}
_WITHDRAWAL = Kind(
    POINT,
    {
        "withdrawal_min": Field("flow", 0),
        "withdrawal_max": Field("flow", fallback="withdrawal_nominal"),
        "withdrawal_nominal": Field("flow", fallback="withdrawal_max"),
        "is_dispatchable": Field("flag", 0),
        "bid_price": Field("price", nan),
        "priority": Field("number", nan),
        **_STATUS,
    },
)

KINDS: Mapping[str, Kind] = {
    "junction": Kind(
        (),
        {
            "p_min": Field("pressure", 0),
            "p_max": Field("pressure"),
            "p_nominal": Field("pressure", nan),
            "junction_type": Field("flag", 0),
            "x": Field("number", nan, fallback="lon"),
            "y": Field("number", nan, fallback="lat"),
            "elevation": Field("length", nan),
            **_STATUS,
        },
    ),
    "pipe": Kind(
        ARC,
        {
            "diameter": Field("diameter"),
            "length": Field("length"),
            "friction_factor": Field(),
            "p_min": Field("pressure", 0),
            "p_max": Field("pressure", inf),
            **_STATUS,
        },
    ),
    "compressor": Kind(
        ARC,
        {
            "c_ratio_min": Field("number", 1),
            "c_ratio_max": Field("number", inf),
            "power_max": Field("power", inf),
            **_FLOW_LIMITS,
            **_PRESSURE_LIMITS,
            "directionality": Field("number", 0),
            "has_bypass": Field("flag", 0),
            **_STATUS,
        },
    ),
    "short_pipe": Kind(ARC, _STATUS),
    "valve": Kind(ARC, _STATUS),
    "regulator": Kind(
        ARC,
        {
            "reduction_factor_min": Field("number", 0),
            "reduction_factor_max": Field("number", 1),
            "p_drop_min": Field("pressure", 0),
            "p_drop_max": Field("pressure", inf),
            **_FLOW_LIMITS,
            **_PRESSURE_LIMITS,
            "is_bidirectional": Field("flag", 1),
            "has_bypass": Field("flag", 0),
            **_STATUS,
        },
    ),
    "resistor": Kind(ARC, {"drag": Field(), "diameter": Field("diameter"), **_STATUS}),
    "loss_resistor": Kind(ARC, {"p_loss": Field("pressure"), **_STATUS}),
    "receipt": Kind(
        POINT,
        {
            "injection_min": Field("flow", 0),
            "injection_max": Field("flow", fallback="injection_nominal"),
            "offer_price": Field("price", nan),
            "priority": Field("number", nan),
            **_STATUS,
        },
    ),
    "delivery": _WITHDRAWAL,
    "transfer": Kind(POINT, {**_WITHDRAWAL.fields, "offer_price": Field("price", nan)}),
    "storage": Kind(
        POINT,
        {
            "base_gas_capacity": Field("mass", 0),
            "total_field_capacity": Field("mass"),
            "initial_field_capacity_percent": Field(),
            "flow_injection_rate_max": Field("flow"),
            "flow_withdrawal_rate_max": Field("flow"),
            **_STATUS,
        },
    ),
}

_DEMAND_COLUMNS = ("withdrawal_max", "withdrawal_nominal", "withdrawal_min", "bid_price")
TIME_VARYING: Mapping[str, tuple[str, ...]] = {
    "junction": ("p_min", "p_max", "p_nominal"),
    "compressor": ("c_ratio_min", "c_ratio_max", "power_max", "flow_max", "flow_min"),
    "regulator": ("reduction_factor_min", "reduction_factor_max", "flow_max", "flow_min"),
    "receipt": ("injection_max", "injection_min", "offer_price"),
    "delivery": _DEMAND_COLUMNS,
    "transfer": (*_DEMAND_COLUMNS, "offer_price"),
    "storage": ("flow_injection_rate_max", "flow_withdrawal_rate_max"),
}

# Columns that files hold and the paper's model leaves out, by the words that the warning uses.
UNMODELLED: Mapping[str, tuple[str, ...]] = {
    "elevations": ("elevation",),
    "prices": ("bid_price", "offer_price", "operating_cost"),
    "priorities": ("priority",),
    "minimum flows": (
        "injection_min",
        "withdrawal_min",
        "flow_min",
        "flow_injection_rate_min",
        "flow_withdrawal_rate_min",
    ),
    "storage wells": ("well_depth",),
}

# Those of them that model=operations takes in.
OPERATIONAL = ("elevations", "prices", "priorities", "minimum flows")

# Columns that only describe an element, and so are left out without a word.
LABELS = ("name", "comment", "note", "notes", "description")

COLUMN_ALIASES: Mapping[str, str] = {
    **dict.fromkeys(("from", "from_junction", "f_junction"), "fr_junction"),
    **dict.fromkeys(("to", "t_junction"), "to_junction"),
    "junction": "junction_id",
    "latitude": "lat",
    "longitude": "lon",
}
_KIND_ALIASES = {
    **{f"{kind}s": kind for kind in KINDS},
    **dict.fromkeys(("supply", "supplies"), "receipt"),
    **dict.fromkeys(("demand", "demands", "deliveries"), "delivery"),
    **dict.fromkeys(("control_valve", "control_valves"), "regulator"),
}


def kind_named(word: str) -> str:
    """Return the kind that a word such as ``pipes`` or ``demand`` means, else the word."""
    return _KIND_ALIASES.get(word, word)
