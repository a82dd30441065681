"""What the variables and constraints of the power and gas formulations mean to their users."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fnmatch import fnmatchcase


@dataclass(frozen=True)
class Meaning:
    """A variable's bounds or a constraint, in engineering terms.

    `kind` is "balance", "limit", or "law" for physics and bookkeeping that a user cannot change.
    The unit is `scale` of the model's; those in `PER_UNIT` are multiplied by the MVA base.
    `relax_first` marks what the least relaxation may give up. `family` holds a link's element,
    and `table` the ids of variables that are no nodes of their own. A row that only some of those
    have finds its element through its `variable`. A rating holds in both directions, and a squared
    row limits the square of the quantity. `kinds` are the gas tables whose rows have the variable.
    """

    kind: str
    quantity: str = ""
    unit: str = ""
    scale: float = 1.0
    relax_first: bool = False
    family: str | None = None
    table: str | None = None
    variable: str | None = None
    is_rating: bool = False
    is_squared: bool = False
    kinds: tuple[str, ...] = ()


PER_UNIT = ("MW", "MVAr", "MVA", "MWh")
_LAW = Meaning("law")

# The first match counts, and findings come in this order.
_MEANINGS: dict[str, dict[str, Meaning]] = {
    "power": {
        "bus.balance": Meaning("balance", "power", "MW", relax_first=True),
        "bus.reactive_balance": Meaning("balance", "reactive power", "MVAr", relax_first=True),
        "branch.thermal_*": Meaning("limit", "flow", "MVA", is_squared=True),
        "branch.p_*": Meaning("limit", "flow", "MW"),
        "branch.q_*": Meaning("limit", "flow", "MVAr"),
        "branch.angle_limit": Meaning("limit", "angle", "degrees", 180 / math.pi),
        "dcline.p_*": Meaning("limit", "flow", "MW"),
        "dcline.q_*": Meaning("limit", "reactive", "MVAr"),
        "bus.pg": Meaning("limit", "output", "MW", table="generator"),
        "ramp_*": Meaning("limit", "ramp", "MW", variable="bus.pg"),
        "bus.qg": Meaning("limit", "reactive output", "MVAr", table="generator"),
        "bus.vm": Meaning("limit", "voltage", "p.u."),
        "bus.charge": Meaning("limit", "charge", "MW", table="storage"),
        "bus.discharge": Meaning("limit", "discharge", "MW", table="storage"),
        "bus.ps": Meaning("limit", "converter power", "MW", table="storage", is_rating=True),
        "bus.storage_thermal": Meaning(
            "limit", "converter power", "MVA", variable="bus.ps", is_rating=True, is_squared=True
        ),
        "bus.qs": Meaning("limit", "reactive intake", "MVAr", table="storage"),
        "bus.storage_converter": Meaning("limit", "reactive intake", "MVAr", variable="bus.qs"),
        "bus.energy": Meaning("limit", "energy", "MWh", table="storage"),
        "bus.final_energy": Meaning("limit", "final energy", "MWh", table="storage"),
        **dict.fromkeys(("*_link", "branch.ohm*", "bus.va", "*.losses", "*_segment"), _LAW),
        **dict.fromkeys(("bus.storage_losses", "bus.initial_energy", "energy_*"), _LAW),
    },
    "gas": {
        "balance": Meaning("balance", "gas", "kg/s", relax_first=True, family="junction"),
        "junction.pressure": Meaning("limit", "pressure", "bar", relax_first=True),
        "compressor.power": Meaning("limit", "power", "MW"),
        "*.ratio": Meaning("limit", "pressure ratio"),
        "pipe.flow": _LAW,
        "*.flow": Meaning("limit", "flow", "kg/s"),
        "regulator.drop": Meaning("limit", "pressure drop", "bar"),
        "junction.supply": Meaning("limit", "supply", "kg/s", kinds=("receipt",)),
        "junction.demand": Meaning("limit", "withdrawal", "kg/s", kinds=("delivery", "transfer")),
        "storage.withdrawal": Meaning("limit", "withdrawal", "kg/s"),
        "storage.inventory": Meaning("limit", "inventory", "kt", relax_first=True),
        "linepack": Meaning("limit", "final line-pack", "bar"),
        **dict.fromkeys(("mass", "momentum", "pipe.*", "*_inlet", "*_outlet", "*_pressure"), _LAW),
        **dict.fromkeys(("*.compression", "*.work", "*.reduction", "*.loss"), _LAW),
        **dict.fromkeys(("storage.initial", "inventory"), _LAW),
        **dict.fromkeys(("*.direction", "*.least_*", "*.bypass"), _LAW),
    },
    "coupled": {"fuel": _LAW},
}


def meaning_of(domain: str, name: str) -> tuple[int, Meaning] | None:
    """Return the rank and the meaning of a block, named without its path, if it has one."""
    for rank, (pattern, meaning) in enumerate(_MEANINGS.get(domain, {}).items()):
        if fnmatchcase(name, pattern):
            return rank, meaning
    return None
