"""From checked tables to the elements that are modelled."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.model.arrays import Floats
from workbench.model.errors import InputError

from .checks import SMALLEST_PRESSURE_LIMIT
from .elements import Elements, Network
from .junctions import merge_labels, merged_junctions, open_connections
from .schema import ARC, KINDS
from .settings import GasSettings
from .tables import GasTables

# What the column `position` holds for an element that has no place in a family.
ABSENT, OPEN, IDLE = -1, -2, -3

UNLIMITED_POWER = 1e12
IMPLAUSIBLE_POWER = 1e4
UNLIMITED_FLOW = 1e9
SMALLEST_DROP = 100

_STATIONS = ("compressor", "regulator", "resistor", "loss_resistor")


@dataclass(frozen=True, eq=False)
class Prepared:
    """The network, each table with the `position` of its rows in a family, and what to warn of."""

    network: Network
    tables: Mapping[str, pd.DataFrame]
    notes: list[str]


def prepare(tables: GasTables, settings: GasSettings, fuel: Collection[str] = ()) -> Prepared:
    """Drop what is off, merge what is joined, and lay the series on the grid of times.

    `fuel` holds the ids of the deliveries that feed generators.
    """
    notes = _series_notes(tables, settings, fuel)
    if tables.unmodelled:
        notes.append(f"read but not modelled: {', '.join(tables.unmodelled)}.")
    active = _active_elements(tables, settings, notes)
    notes += _unit_notes(active)
    opened = open_connections(active)
    labels = merge_labels(active, opened)
    elements = {"junction": merged_junctions(active, labels, settings.floor, tables.name)}
    positions = {kind: np.full(len(frame), ABSENT) for kind, frame in tables.elements.items()}
    positions["junction"][active["junction"].table.index] = labels
    for kind in list(KINDS)[1:]:
        found = replace(active[kind], ends={k: labels[v] for k, v in active[kind].ends.items()})
        is_open = opened.get(kind, np.zeros(len(found), dtype=bool))
        idle = np.zeros_like(is_open)
        if kind in _STATIONS:
            idle = (found.ends[ARC[0]] == found.ends[ARC[1]]) & ~is_open
            notes += _station_notes(found.take(is_open), found.take(idle))
        positions[kind][found.table.index[is_open]] = OPEN
        positions[kind][found.table.index[idle]] = IDLE
        elements[kind] = found.take(~(is_open | idle))
    elements["compressor"] = _with_power_limits(elements["compressor"], notes)
    elements["supply"] = replace(elements.pop("receipt"), kind="supply")
    demands = _demands(elements.pop("delivery"), elements.pop("transfer"), tables, settings, fuel)
    elements["demand"] = demands = _wanted(demands, notes)
    notes += _loose_notes(active)
    notes += _pinned_notes(elements["junction"], elements["pipe"])
    notes += _flow_notes(elements["supply"], demands, settings)
    for kind in ("pipe", *_STATIONS, "storage", "receipt"):
        found = elements["supply" if kind == "receipt" else kind]
        positions[kind][found.table.index] = np.arange(len(found))
    for kind in ("delivery", "transfer"):
        rows = np.flatnonzero(demands.table["kind"] == kind)
        positions[kind][demands.table.index[rows]] = rows
    placed = {kind: tables[kind].assign(position=positions[kind]) for kind in KINDS}
    for kind, ids in (("delivery", fuel), ("transfer", ())):
        placed[kind]["is_fuel"] = placed[kind]["id"].astype(str).isin(ids)
    return Prepared(Network(tables.gas, settings, elements), placed, notes)


def _listed(ids: Iterable[object]) -> str:
    names = [str(item) for item in ids]
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def _active_elements(
    tables: GasTables, settings: GasSettings, notes: list[str]
) -> dict[str, Elements]:
    junctions = pd.Index(tables["junction"]["id"][tables["junction"]["status"] == 1])
    if junctions.empty:
        raise InputError(f"{tables.name}: every junction has status 0.\nSet some to 1.")
    active = {}
    for kind, layout in KINDS.items():
        frame = tables[kind][tables[kind]["status"] == 1]
        ends = {end: junctions.get_indexer(pd.Index(frame[end])) for end in layout.ends}
        found = Elements(kind, frame, settings.nt, ends=ends)
        found = replace(found, varying=_series_on_grid(found, tables.series, settings))
        loose = np.any([np.zeros(len(frame)), *(at < 0 for at in ends.values())], axis=0)
        if loose.any():
            notes.append(
                f"{kind} {_listed(frame['id'][loose])}: left out, at a junction that is off."
            )
        active[kind] = found.take(~loose)
    return active


def _series_on_grid(
    elements: Elements, series: pd.DataFrame, settings: GasSettings
) -> dict[str, Floats]:
    if series.empty or not len(elements):
        return {}
    rows = series[series["component_type"] == elements.kind]
    position = {key: row for row, key in enumerate(elements.table["id"].astype(str))}
    hours, values = rows["hour"].to_numpy(), rows["value"].to_numpy()
    varying = {str(name): elements.values(name) for name in rows["parameter"].unique()}
    names, keys = rows["parameter"].to_numpy(), rows["component_id"].to_numpy()
    for points in rows.groupby(["parameter", "component_id"]).indices.values():
        name, key = names[points[0]], keys[points[0]]
        if key in position:
            varying[name][position[key]] = np.interp(settings.times, hours[points], values[points])
    return varying


def _series_notes(tables: GasTables, settings: GasSettings, fuel: Collection[str]) -> list[str]:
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
        capped = _follows_series(frame.assign(is_dispatchable=1), kind, series)
        if (unused := given & is_fuel & ~capped).any():
            notes.append(
                f"delivery {_listed(ids[unused])}: the time series is not used, as the fuel of a "
                "generator is limited by withdrawal_max alone."
            )
        if (unused := given & ~is_fuel & ~_follows_series(frame, kind, series)).any():
            notes.append(
                f"{kind} {_listed(ids[unused])}: the time series does not set the target, which "
                "is withdrawal_max where is_dispatchable is 1 and withdrawal_nominal elsewhere."
            )
    return notes


def _follows_series(frame: pd.DataFrame, kind: str, series: pd.DataFrame) -> pd.Series[bool]:
    """Tell for each demand whether a series gives the column that is its target."""
    rows, ids = series[series["component_type"] == kind], frame["id"].astype(str)
    most, nominal = (
        ids.isin(rows["component_id"][rows["parameter"] == name])
        for name in ("withdrawal_max", "withdrawal_nominal")
    )
    return most.where(frame["is_dispatchable"] == 1, nominal)


def _unit_notes(active: Mapping[str, Elements]) -> list[str]:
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
                    f"{kind} {_listed(ids[tiny])}: {name} is below {least:g} Pa. "
                    "If it is in bar, multiply it by 1e5."
                )
    return notes


def _station_notes(returns: Elements, idle: Elements) -> list[str]:
    notes = []
    if len(returns):
        notes.append(
            f"{returns.kind} {_listed(returns.table['id'])}: taken as the open return path of a "
            "two-way station, which then works in the direction of its other half only."
        )
    if len(idle):
        notes.append(
            f"{idle.kind} {_listed(idle.table['id'])}: idle, as open valves or short pipes join "
            "its two ends. Give the bypass status 0 to put it to work."
        )
    return notes


def _with_power_limits(compressors: Elements, notes: list[str]) -> Elements:
    power, flow = compressors.values("power_max"), compressors.values("flow_max")
    # The column decides: a series may well derate a station to nothing.
    stated = compressors.table["power_max"].to_numpy()[:, None]
    implausible = (power == stated) & (stated > 0) & (stated < IMPLAUSIBLE_POWER)
    if implausible.any():
        notes.append(
            f"compressor {_listed(compressors.table['id'][implausible.any(axis=1)])}: power_max "
            "is below 10 kW, so it is taken to be in a wrong unit and no limit applies."
        )
    if (tiny := ((power > 0) & (power < IMPLAUSIBLE_POWER) & ~implausible).any(axis=1)).any():
        notes.append(
            f"compressor {_listed(compressors.table['id'][tiny])}: the time series takes power_max "
            "below 10 kW, and that limit holds. If it is in MW, multiply it by 1e6."
        )
    limits = {
        "power_max": np.where(implausible | (power >= UNLIMITED_POWER), np.inf, power),
        "flow_max": np.where(flow >= UNLIMITED_FLOW, np.inf, flow),
    }
    return replace(compressors, varying={**compressors.varying, **limits})


def _demands(
    deliveries: Elements,
    transfers: Elements,
    tables: GasTables,
    settings: GasSettings,
    fuel: Collection[str],
) -> Elements:
    """Join deliveries and transfers, with a `target` by time; that of fuel is its capacity."""
    wave = 1 + settings.swing * np.sin(2 * np.pi * settings.times / 24)
    frames, targets = [], []
    for found in (deliveries, transfers):
        frame, most = found.table, found.values("withdrawal_max")
        base = np.where(found.values("is_dispatchable"), most, found.values("withdrawal_nominal"))
        given = _follows_series(frame, found.kind, tables.series).to_numpy(bool)
        is_fuel = frame["id"].astype(str).isin(fuel if found is deliveries else ()).to_numpy()
        targets.append(
            np.where(is_fuel[:, None], most, np.where(given[:, None], base, base * wave))
        )
        frames.append(frame.assign(kind=found.kind, is_fuel=is_fuel))
    table, target = pd.concat(frames), np.concatenate(targets)
    at = np.concatenate([found.ends["junction_id"] for found in (deliveries, transfers)])
    return Elements("demand", table, settings.nt, {"target": target}, {"junction_id": at})


def _wanted(demands: Elements, notes: list[str]) -> Elements:
    """Keep the demands that ever want gas, and those that a generator's link needs."""
    ids, target = demands.table["id"].to_numpy(), demands.values("target")
    wanted, is_fuel = (target > 0).any(axis=1), demands.table["is_fuel"].to_numpy(bool)
    if (injects := (target < 0).any(axis=1)).any():
        notes.append(
            f"transfer {_listed(ids[injects])}: a withdrawal below zero is taken as zero. "
            "Describe an injection as a receipt."
        )
    if (starved := is_fuel & ~wanted).any():
        notes.append(f"delivery {_listed(ids[starved])}: withdrawal_max is 0, so it gives no fuel.")
    return replace(demands, varying={"target": np.maximum(target, 0)}).take(wanted | is_fuel)


def _loose_notes(active: Mapping[str, Elements]) -> list[str]:
    ends = np.concatenate([at for found in active.values() for at in found.ends.values()])
    loose = np.delete(active["junction"].table["id"].to_numpy(), ends)
    return [f"junction {_listed(loose)}: connected to nothing."] if len(loose) else []


def _pinned_notes(junctions: Elements, pipes: Elements) -> list[str]:
    pressure = junctions.values("p_min")
    pinned = (pressure == junctions.values("p_max")).all(axis=1)
    tails, heads = pipes.ends.values()
    still = pinned[tails] & pinned[heads] & (pressure[tails] == pressure[heads]).all(axis=1)
    if not still.any():
        return []
    return [
        f"pipe {_listed(pipes.table['id'][still])}: can carry no gas, as the limits of pipes and "
        "junctions hold both ends at one pressure. Check p_min and p_max there."
    ]


def _flow_notes(supplies: Elements, demands: Elements, settings: GasSettings) -> list[str]:
    notes = []
    if not len(supplies):
        notes.append("the network has no supply.")
    total = demands.values("target").sum(axis=0).mean()
    if not len(demands):
        notes.append("the network has no demand.")
    elif total < 10 * settings.epsilon:
        notes.append(
            f"all demand comes to {total:.3g} kg/s, and friction is overstated at flows below "
            f"epsilon = {settings.epsilon:g} kg/s. Set epsilon to about {total / 100:.1g}."
        )
    return notes
