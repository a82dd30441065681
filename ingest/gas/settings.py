"""The settings of the gas formulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from workbench.model.arrays import Floats

from ..text.settings import parse_settings, require_setting

MAX_GRID_POINTS = 100_000

_OPERATIONAL_DEFAULTS = {
    "swing": 0.0,
    "floor": 0.0,
    "end": "periodic",
    "compressibility": "variable",
    "minimum_flows": True,
}


@dataclass(frozen=True, kw_only=True)
class GasSettings:
    """The grid, the smoothing and the prices; docs/gas.md explains each."""

    nt: int = 24
    nx: int = 3
    hours: float = 24.0
    weight: float = 0.5
    epsilon: float = 1.0
    swing: float = 0.2
    floor: float = 30.0
    gas_price: float = 0.20
    energy_price: float = 0.10
    coarse_start: bool = True
    model: Literal["paper", "operations"] = "paper"
    end: Literal["pipes", "total", "periodic", "free"] = "pipes"
    initial: object = None
    initial_hour: float | None = None
    compressibility: Literal["constant", "variable"] = "constant"
    minimum_flows: bool = False

    def __post_init__(self) -> None:
        for name, holds, wanted in (
            ("nt", 1 <= self.nt <= MAX_GRID_POINTS, f"1 to {MAX_GRID_POINTS:,} times"),
            ("nx", 2 <= self.nx <= MAX_GRID_POINTS, f"2 to {MAX_GRID_POINTS:,} points a pipe"),
            ("hours", self.hours > 0, "a positive number of hours"),
            ("weight", 0 <= self.weight <= 1, "a number from 0 to 1"),
            ("epsilon", self.epsilon > 0, "a positive flow in kg/s"),
            ("swing", 0 <= self.swing <= 1, "a fraction from 0 to 1"),
            ("floor", self.floor >= 0, "a pressure of 0 bar or more"),
            ("gas_price", self.gas_price >= 0, "a price of 0 $/kg or more"),
            ("energy_price", self.energy_price >= 0, "a price of 0 $/kWh or more"),
        ):
            require_setting(holds, name, getattr(self, name), wanted)

    @property
    def is_operational(self) -> bool:
        """Whether the file is taken as it is given."""
        return self.model == "operations"

    @property
    def step(self) -> float:
        """The seconds from one time to the next."""
        return 3600 * self.hours / self.nt

    @property
    def times(self) -> Floats:
        """The hour at which each step begins."""
        return np.arange(self.nt) * self.hours / self.nt


def gas_settings(
    given: Mapping[str, object], owner: str = "the gas formulation"
) -> tuple[GasSettings, frozenset[str]]:
    """Return the settings with the defaults of their `model`, and the names of those given."""
    settings = parse_settings(GasSettings, given, owner)
    named = frozenset(key.replace("-", "_") for key in given)
    if settings.is_operational:
        defaults = {key: value for key, value in _OPERATIONAL_DEFAULTS.items() if key not in named}
        settings = replace(settings, **defaults)  # type: ignore[arg-type]
    else:
        for name, usual in (("compressibility", "constant"), ("minimum_flows", False)):
            value = getattr(settings, name)
            require_setting(value == usual, name, value, "model=operations with it")
    if settings.initial is None:
        hour = settings.initial_hour
        require_setting(hour is None, "initial_hour", hour, "the earlier run as initial with it")
    elif settings.end == "periodic":
        wanted = "pipes, total or free, since a periodic horizon cannot start from initial"
        require_setting("end" not in named, "end", settings.end, wanted)
        settings = replace(settings, end="free")
    return settings, named
