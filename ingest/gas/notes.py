"""Sentences on what a model assumes, and on data that looks mistaken."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .checks import SMALLEST_PRESSURE_LIMIT
from .elements import Elements, ever
from .pipes import is_pinned
from .schema import KINDS
from .settings import GasSettings
from .tables import GasTables
from .units import BAR

SMALLEST_DROP = 100


@dataclass(frozen=True)
class Notes:
    """All become the model's assumptions. `warnings` are those that a user may not expect."""

    warnings: list[str] = field(default_factory=list)
    defaults: list[str] = field(default_factory=list)


def listed(ids: Iterable[object]) -> str:
    """Write the first few ids, and count the others."""
    names = [str(item) for item in ids]
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def named(elements: Elements) -> str:
    """Write "delivery 1, 2 and transfer 4" for elements that may come from several tables."""
    table = elements.table
    if "kind" not in table:
        return f"{elements.kind} {listed(table['id'])}"
    groups = table.groupby("kind", sort=False)["id"]
    return " and ".join(f"{kind} {listed(ids)}" for kind, ids in groups)


def floor_notes(junctions: Elements) -> list[str]:
    """Name the junctions whose lower limit the floor has raised."""
    lower = junctions.values("p_min")
    raised = lower > junctions.values("p_min_stated")
    if not raised.any():
        return []
    least, most = lower[raised].min() / BAR, lower[raised].max() / BAR
    level = f"{most:.3g}" if least == most else f"between {least:.3g} and {most:.3g}"
    return [
        f"{named(junctions.take(ever(raised)))}: p_min is raised to the pressure floor, "
        f"{level} bar. floor=0 keeps the file's limits."
    ]


def minimum_notes(elements: Mapping[str, Elements]) -> list[str]:
    """Say so where minimum flows hold, as they can leave a network without a solution."""
    if not any((e.values("least") > 0).any() for e in elements.values() if "least" in e.varying):
        return []
    return [
        "minimum flows are hard limits, which can make the model infeasible. "
        "minimum_flows=false lifts them."
    ]


def end_note(settings: GasSettings, has_storage: bool) -> list[str]:
    """Say how the horizon begins and ends."""
    storage = "storage must end no lower than it starts (end=free lifts that)."
    notes = [storage] if has_storage and settings.end != "free" else []
    if settings.nt == 1 and settings.initial is None:
        return notes
    if settings.end == "periodic":
        return [
            "the horizon repeats (end=periodic): it starts from the state in which it ends. The "
            "settings initial and end change that.",
            *notes,
        ]
    ending = {
        "pipes": "each pipe must end with at least the line-pack that it starts with (end=pipes). "
        "end=total, periodic or free eases that.",
        "total": "the network must end with at least the line-pack that it starts with "
        "(end=total). end=periodic or free eases that.",
        "free": "line-pack and storage may be used up by the end of the horizon, at no cost "
        "(end=free). end=total or pipes keeps them.",
    }[settings.end]
    steady = "the first period is a steady state that the solver chooses. initial gives a state."
    return [*([steady] if settings.initial is None else []), ending, *notes]


def series_notes(tables: GasTables, settings: GasSettings, fuel: Collection[str]) -> list[str]:
    series, notes = tables.series, []
    if series.empty:
        return []
    spans = series.groupby(["component_type", "component_id", "parameter"])["hour"]
    if spans.max().min() < settings.times[-1] - 1e-6 or spans.min().max() > 0:
        notes.append(
            f"a time series does not cover hours 0 to {settings.times[-1]:g}, so its first and "
            "last values are held."
        )
    if series["hour"].max() > settings.hours + 1e-6:
        notes.append(
            f"the time series runs for {series['hour'].max():g} hours, of which the first "
            f"{settings.hours:g} are used. The setting hours changes that."
        )
    for kind in ("delivery", "transfer"):
        frame = tables[kind]
        ids = frame["id"].astype(str)
        given = ids.isin(series["component_id"][series["component_type"] == kind])
        is_fuel = ids.isin(fuel if kind == "delivery" else ())
        capped = follows_series(frame.assign(is_dispatchable=1), kind, series)
        if (unused := given & is_fuel & ~capped).any():
            notes.append(
                f"delivery {listed(ids[unused])}: the time series is not used, as the fuel of a "
                "generator is limited by withdrawal_max alone."
            )
        if (unused := given & ~is_fuel & ~follows_series(frame, kind, series)).any():
            notes.append(
                f"{kind} {listed(ids[unused])}: the time series does not set the target, which "
                "is withdrawal_max where is_dispatchable is 1 and withdrawal_nominal elsewhere."
            )
    return notes


def follows_series(frame: pd.DataFrame, kind: str, series: pd.DataFrame) -> pd.Series[bool]:
    """Tell for each demand whether a series gives the column that is its target."""
    rows, ids = series[series["component_type"] == kind], frame["id"].astype(str)
    most, nominal = (
        ids.isin(rows["component_id"][rows["parameter"] == name])
        for name in ("withdrawal_max", "withdrawal_nominal")
    )
    return most.where(frame["is_dispatchable"] == 1, nominal)


def unit_notes(active: Mapping[str, Elements]) -> list[str]:
    """Results are in bar and tables in Pa, so a value may well have been typed in bar."""
    notes = []
    for kind, found in active.items():
        for name, column in KINDS[kind].fields.items():
            if column.quantity != "pressure" or name == "p_nominal":
                continue
            ids, values = found.table["id"].to_numpy(), found.values(name)
            # A drop of a few mbar is real, where a limit of that size is not.
            least = (
                SMALLEST_DROP if name.startswith(("p_loss", "p_drop")) else SMALLEST_PRESSURE_LIMIT
            )
            if (tiny := ((values > 0) & (values < least)).any(axis=1)).any():
                notes.append(
                    f"{kind} {listed(ids[tiny])}: {name} is below {least:g} Pa. "
                    "If it is in bar, multiply it by 1e5."
                )
    return notes


def station_notes(returns: Elements, idle: Elements) -> list[str]:
    notes = []
    if len(returns):
        notes.append(
            f"{returns.kind} {listed(returns.table['id'])}: taken as the open return path of a "
            "two-way station, which then works in the direction of its other half only."
        )
    if len(idle):
        notes.append(
            f"{idle.kind} {listed(idle.table['id'])}: idle, as open valves or short pipes join "
            "its two ends. Give the bypass status 0 to put it to work."
        )
    return notes


def loose_notes(active: Mapping[str, Elements]) -> list[str]:
    ends = np.concatenate([at for found in active.values() for at in found.ends.values()])
    loose = np.delete(active["junction"].table["id"].to_numpy(), ends)
    return [f"junction {listed(loose)}: connected to nothing."] if len(loose) else []


def pinned_notes(junctions: Elements, pipes: Elements) -> list[str]:
    still = is_pinned(junctions, pipes)
    if not still.any():
        return []
    return [
        f"pipe {listed(pipes.table['id'][still])}: can carry no gas, as the limits of pipes and "
        "junctions hold both ends at one pressure. Check p_min and p_max there."
    ]


def flow_notes(supplies: Elements, demands: Elements, settings: GasSettings) -> list[str]:
    notes = []
    if not len(supplies):
        notes.append("the network has no supply.")
    total = demands.values("target").sum(axis=0).mean()
    if not len(demands):
        notes.append("the network has no demand.")
    elif 0 < total < 10 * settings.epsilon:
        notes.append(
            f"all demand comes to {total:.3g} kg/s, and friction is overstated at flows below "
            f"epsilon = {settings.epsilon:g} kg/s. Set epsilon to about {total / 100:.1g}."
        )
    return notes
