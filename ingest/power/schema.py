"""The columns of the power tables, in MW, MVAr, MWh and degrees; impedances are per unit."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Literal


@dataclass(frozen=True)
class PowerField:
    """A column that formulations use; one without a default is required.

    `unit` tells the reader of a per-unit file what to convert. Only limits may be infinite.
    """

    default: float | None = None
    unit: Literal["power", "angle", "integer", "none"] = "none"
    limit: Literal["lower", "upper", "none"] = "none"


_WHOLE = PowerField(unit="integer")
_STATUS = PowerField(1, "integer")
_POWER = PowerField(0, "power")
_LOWER = PowerField(-inf, "power", "lower")
_UPPER = PowerField(inf, "power", "upper")

FIELDS: dict[str, dict[str, PowerField]] = {
    "bus": {
        "type": PowerField(1, "integer"),
        "vmin": PowerField(0.9, limit="lower"),
        "vmax": PowerField(1.1, limit="upper"),
    },
    "load": {"bus": _WHOLE, "pd": PowerField(unit="power"), "qd": _POWER, "status": _STATUS},
    "shunt": {"bus": _WHOLE, "gs": _POWER, "bs": _POWER, "status": _STATUS},
    "gen": {
        "bus": _WHOLE,
        "pmin": PowerField(0, "power", "lower"),
        "pmax": PowerField(None, "power", "upper"),
        "qmin": _LOWER,
        "qmax": _UPPER,
        "ramp": _UPPER,
        "status": _STATUS,
    },
    "branch": {
        "f_bus": _WHOLE,
        "t_bus": _WHOLE,
        "r": PowerField(0),
        "x": PowerField(),
        "g_fr": PowerField(0),
        "b_fr": PowerField(0),
        "g_to": PowerField(0),
        "b_to": PowerField(0),
        "tap": PowerField(1),
        "shift": PowerField(0, "angle"),
        "rate_a": _UPPER,
        "angmin": PowerField(-inf, "angle", "lower"),
        "angmax": PowerField(inf, "angle", "upper"),
        "status": _STATUS,
    },
    "dcline": {
        "f_bus": _WHOLE,
        "t_bus": _WHOLE,
        **dict.fromkeys(("pminf", "pmint", "qminf", "qmint"), _LOWER),
        **dict.fromkeys(("pmaxf", "pmaxt", "qmaxf", "qmaxt"), _UPPER),
        "loss0": _POWER,
        "loss1": PowerField(0),
        "status": _STATUS,
    },
    "storage": {
        "bus": _WHOLE,
        "energy": _POWER,
        **dict.fromkeys(
            ("energy_rating", "charge_rating", "discharge_rating"),
            PowerField(None, "power", "upper"),
        ),
        "charge_efficiency": PowerField(1),
        "discharge_efficiency": PowerField(1),
        "thermal_rating": _UPPER,
        "qmin": PowerField(0, "power", "lower"),
        "qmax": PowerField(0, "power", "upper"),
        "r": PowerField(0),
        "x": PowerField(0),
        "p_loss": _POWER,
        "q_loss": _POWER,
        "status": _STATUS,
    },
    "switch": {"f_bus": _WHOLE, "t_bus": _WHOLE, "status": _STATUS},
}

# Pairs of a column of lists and the column that says how to read them.
COST_COLUMNS = {
    "gen": {"cost": "cost_model", "reactive_cost": "reactive_cost_model"},
    "dcline": {"cost": "cost_model"},
}

# What a solver wrote into a case file.
SOLUTION_COLUMNS = frozenset(
    """lam_p lam_q mu_vmax mu_vmin mu_pmax mu_pmin mu_qmax mu_qmin mu_sf mu_st mu_angmin mu_angmax
    mu_qminf mu_qmaxf mu_qmint mu_qmaxt""".split()  # noqa: SIM905
)
# Set points, stored solutions and unused ratings. They change from one snapshot of a network to
# the next, so they stay out of node attributes, which belong to the stored structure.
SNAPSHOT_COLUMNS = SOLUTION_COLUMNS | frozenset(
    """vm va pg qg vg mbase pc1 pc2 qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30 ramp_q apf
    startup shutdown rate_b rate_c pf qf pt qt vf vt ps qs c_rating_a c_rating_b
    c_rating_c""".split()  # noqa: SIM905
)

ISOLATED_BUS = 4
REFERENCE_BUS = 3


def bus_columns(kind: str) -> list[str]:
    """Return the columns of a table that refer to buses."""
    return [name for name in FIELDS[kind] if name.endswith("bus")]
