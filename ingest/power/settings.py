"""The settings of the power formulations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from workbench.model.result import Result

from ..text.settings import require_setting

MAX_PERIODS = 10_000


@dataclass(frozen=True)
class PowerSettings:
    """What `build_power` takes as keywords; docs/power.md explains each."""

    beta: float = 0.0
    load_scale: float = 1.0
    outage: tuple[int, ...] = ()
    reactive_costs: bool = False
    angle_limit: float | None = 60.0
    dcline_losses: Literal["forward", "both"] = "forward"
    costs: Any = None

    periods: int | None = None
    period_hours: float | None = None
    ramp_fraction: float | None = None
    ramp_column: Literal["ramp_30", "ramp_10", "ramp_agc"] | None = None
    final_energy: Literal["free", "initial"] = "free"
    initial: Result | None = None
    initial_hour: float | None = None

    contingencies: Literal["all"] | tuple[int, ...] = ()
    emergency_rating: float | None = None
    redispatch_fraction: float = 0.0
    screening_time_limit: float | None = None

    timezone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    hour_ending: bool | None = None
    load_column: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name in (
            *("beta", "load_scale", "ramp_fraction", "initial_hour"),
            *("redispatch_fraction", "screening_time_limit"),
        ):
            value = getattr(self, name)
            require_setting(value is None or 0 <= value < 1e15, name, value, "a number from 0 up")
        for name in ("period_hours", "angle_limit", "emergency_rating"):
            value = getattr(self, name)
            require_setting(value is None or 1e-6 <= value <= 1e9, name, value, "a positive number")
        require_setting(
            self.periods is None or 1 <= self.periods <= MAX_PERIODS,
            "periods",
            self.periods,
            f"a number from 1 to {MAX_PERIODS}",
        )
        require_setting(
            self.initial is None or isinstance(self.initial, Result),
            "initial",
            self.initial,
            "an earlier result or run",
        )
        for name, is_set, needed, is_there in (
            ("initial_hour", self.initial_hour is not None, "initial", self.initial is not None),
            ("emergency_rating", self.emergency_rating, "contingencies", self.contingencies),
            ("redispatch_fraction", self.redispatch_fraction, "contingencies", self.contingencies),
        ):
            wanted = f"the setting {needed} too, or leave it out"
            require_setting(not is_set or bool(is_there), name, getattr(self, name), wanted)
