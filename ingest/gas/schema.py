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
class GasField:
    """A numeric column. Without a `default` it is required, unless its `fallback` is given."""

    quantity: Quantity = "number"
    default: float | None = None
    fallback: str | None = None


@dataclass(frozen=True)
class Kind:
    """A table: the columns that refer to junctions, and the numeric ones."""

    ends: tuple[str, ...]
    fields: Mapping[str, GasField]


ARC = ("fr_junction", "to_junction")
POINT = ("junction_id",)

_STATUS = {"status": GasField("flag", 1)}
_PRESSURE_LIMITS = {
    "inlet_p_min": GasField("pressure", 0),
    "inlet_p_max": GasField("pressure", inf),
    "outlet_p_min": GasField("pressure", 0),
    "outlet_p_max": GasField("pressure", inf),
}
_FLOW_LIMITS = {"flow_min": GasField("flow", 0), "flow_max": GasField("flow", inf)}
_WITHDRAWAL = Kind(
    POINT,
    {
        "withdrawal_min": GasField("flow", 0),
        "withdrawal_max": GasField("flow", fallback="withdrawal_nominal"),
        "withdrawal_nominal": GasField("flow", fallback="withdrawal_max"),
        "is_dispatchable": GasField("flag", 0),
        "bid_price": GasField("price", nan),
        "priority": GasField("number", nan),
        **_STATUS,
    },
)

KINDS: Mapping[str, Kind] = {
    "junction": Kind(
        (),
        {
            "p_min": GasField("pressure", 0),
            "p_max": GasField("pressure"),
            "p_nominal": GasField("pressure", nan),
            "junction_type": GasField("flag", 0),
            "x": GasField("number", nan, fallback="lon"),
            "y": GasField("number", nan, fallback="lat"),
            "elevation": GasField("length", nan),
            **_STATUS,
        },
    ),
    "pipe": Kind(
        ARC,
        {
            "diameter": GasField("diameter"),
            "length": GasField("length"),
            "friction_factor": GasField(),
            "p_min": GasField("pressure", 0),
            "p_max": GasField("pressure", inf),
            **_STATUS,
        },
    ),
    "compressor": Kind(
        ARC,
        {
            "c_ratio_min": GasField("number", 1),
            "c_ratio_max": GasField("number", inf),
            "power_max": GasField("power", inf),
            **_FLOW_LIMITS,
            **_PRESSURE_LIMITS,
            "directionality": GasField("number", 0),
            "has_bypass": GasField("flag", 0),
            **_STATUS,
        },
    ),
    "short_pipe": Kind(ARC, _STATUS),
    "valve": Kind(ARC, _STATUS),
    "regulator": Kind(
        ARC,
        {
            "reduction_factor_min": GasField("number", 0),
            "reduction_factor_max": GasField("number", 1),
            "p_drop_min": GasField("pressure", 0),
            "p_drop_max": GasField("pressure", inf),
            **_FLOW_LIMITS,
            **_PRESSURE_LIMITS,
            "is_bidirectional": GasField("flag", 1),
            "has_bypass": GasField("flag", 0),
            **_STATUS,
        },
    ),
    "resistor": Kind(ARC, {"drag": GasField(), "diameter": GasField("diameter"), **_STATUS}),
    "loss_resistor": Kind(ARC, {"p_loss": GasField("pressure"), **_STATUS}),
    "receipt": Kind(
        POINT,
        {
            "injection_min": GasField("flow", 0),
            "injection_max": GasField("flow", fallback="injection_nominal"),
            "offer_price": GasField("price", nan),
            "priority": GasField("number", nan),
            **_STATUS,
        },
    ),
    "delivery": _WITHDRAWAL,
    "transfer": Kind(POINT, {**_WITHDRAWAL.fields, "offer_price": GasField("price", nan)}),
    "storage": Kind(
        POINT,
        {
            "base_gas_capacity": GasField("mass", 0),
            "total_field_capacity": GasField("mass"),
            "initial_field_capacity_percent": GasField(),
            "flow_injection_rate_max": GasField("flow"),
            "flow_withdrawal_rate_max": GasField("flow"),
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
