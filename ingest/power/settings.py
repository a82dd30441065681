"""The settings of the power formulations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ..text.settings import require_setting

FORMULATIONS = ("ac", "dc", "dc-matpower")
MAX_PERIODS = 10_000


@dataclass(frozen=True)
class PowerSettings:
    """What `build_power` takes as keywords; docs/power.md explains each."""

    beta: float = 0.0
    load_scale: float = 1.0
    outage: tuple[int, ...] = ()
    reactive_costs: bool = False
    periods: int | None = None
    period_hours: float | None = None
    ramp_fraction: float | None = None
    final_energy: Literal["free", "initial"] = "free"

    def __post_init__(self) -> None:
        for name in ("beta", "load_scale", "ramp_fraction"):
            value = getattr(self, name)
            require_setting(value is None or 0 <= value < 1e15, name, value, "a number from 0 up")
        require_setting(
            self.periods is None or 1 <= self.periods <= MAX_PERIODS,
            "periods",
            self.periods,
            f"a number from 1 to {MAX_PERIODS}",
        )
        require_setting(
            self.period_hours is None or 1e-6 <= self.period_hours <= 1e9,
            "period_hours",
            self.period_hours,
            "a positive number",
        )
