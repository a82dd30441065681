"""From checked tables to the elements that are modelled."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.model.arrays import Ints
from workbench.model.errors import InputError

from . import notes as say
from .boundary import demands_of, supplies_of, with_prices
from .compressibility import real_gas
from .elements import Elements, Network
from .junctions import merge_labels, merged_junctions, open_connections, station_halves
from .notes import Notes, listed
from .properties import DEFAULT_HEAT_RATIO
from .routes import cut_off_notes, with_start_flows
from .sampling import on_grid, repeats, sampling_notes
from .schema import ARC, KINDS, OPERATIONAL, UNMODELLED
from .settings import GasSettings
from .stations import UNLIMITED_FLOW, with_backflow, with_flow_limits
from .tables import GasTables
from .terrain import with_rises

# What the column `position` holds for an element that has no place in a family.
ABSENT, OPEN, IDLE = -1, -2, -3

UNLIMITED_POWER = 1e12
IMPLAUSIBLE_POWER = 1e4

_STATIONS = ("compressor", "regulator", "resistor", "loss_resistor")
# The share of all demand below which model=operations smooths friction.
_SMOOTHED = 1e-3


@dataclass(frozen=True, eq=False)
class Prepared:
    """The network, each table with the `position` of its rows in a family, and the notes."""

    network: Network
    tables: Mapping[str, pd.DataFrame]
    notes: Notes


def prepare(
    tables: GasTables, settings: GasSettings, given: Collection[str], fuel: Collection[str] = ()
) -> Prepared:
    """Drop what is off, merge what is joined, and lay the series on the grid of times.

    `given` names the settings that the user chose; the data settles some of the others.
    `fuel` holds the ids of the deliveries that feed generators.
    """
    tables = _for_model(tables, settings)
    notes = Notes(say.series_notes(tables, settings, fuel), list(tables.assumptions))
    warnings = notes.warnings
    if tables.unmodelled:
        warnings.append(f"read but not modelled: {', '.join(tables.unmodelled)}.")
    sampling_notes(tables.series, settings, notes)
    active = _active_elements(tables, settings, warnings)
    warnings += say.unit_notes(active)
    if settings.is_operational:
        active["pipe"] = with_rises(active, tables.name, notes)
        for kind, is_half in station_halves(active).items():
            active[kind] = with_backflow(active[kind], is_half, notes)
    opened = open_connections(active, settings.is_operational)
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
            warnings += say.station_notes(found.take(is_open), found.take(idle))
        positions[kind][found.table.index[is_open]] = OPEN
        positions[kind][found.table.index[idle]] = IDLE
        elements[kind] = found.take(~(is_open | idle))
    elements["compressor"] = _with_power_limits(elements["compressor"], warnings)
    for kind in ("compressor", "regulator"):
        elements[kind] = with_flow_limits(elements[kind], settings, notes)
    deliveries, transfers = elements.pop("delivery"), elements.pop("transfer")
    demands = demands_of(deliveries, transfers, tables.series, settings, fuel, notes)
    supplies = supplies_of(elements.pop("receipt"), transfers, settings, notes)
    elements["supply"], elements["demand"] = with_prices(supplies, demands, settings, notes)
    if settings.is_operational:
        settings = _settled(settings, given, tables.series, demands)
        elements["pipe"] = _with_typical_pressures(elements["pipe"], elements["junction"])
    elements = with_start_flows(elements, settings)

    warnings += say.loose_notes(active)
    warnings += say.pinned_notes(elements["junction"], elements["pipe"])
    warnings += say.flow_notes(supplies, demands, settings)
    warnings += cut_off_notes(elements)
    notes.defaults.extend(say.floor_notes(elements["junction"]))
    notes.defaults.extend(say.minimum_notes(elements))
    notes.defaults.extend(say.end_note(settings, len(elements["storage"]) > 0))
    law = real_gas(tables.gas, settings.is_operational, settings.compressibility, notes.defaults)
    if len(elements["compressor"]):
        notes.defaults.append(
            f"compression is isentropic, without losses or fuel, at {settings.energy_price:g} "
            "$/kWh (energy_price)."
        )
    elif DEFAULT_HEAT_RATIO in notes.defaults:
        notes.defaults.remove(DEFAULT_HEAT_RATIO)
    network = Network(tables.gas, settings, elements, real_gas=law)
    return Prepared(network, _placed(tables, elements, positions, fuel), notes)


def _for_model(tables: GasTables, settings: GasSettings) -> GasTables:
    """Keep the series that the model uses, and the names of what it leaves out."""
    if settings.is_operational:
        used = {*OPERATIONAL} - (set() if settings.minimum_flows else {"minimum flows"})
        return replace(tables, unmodelled=tuple(w for w in tables.unmodelled if w not in used))
    unused = [column for words in OPERATIONAL for column in UNMODELLED[words]]
    return replace(tables, series=tables.series[~tables.series["parameter"].isin(unused)])


def _settled(
    settings: GasSettings, given: Collection[str], series: pd.DataFrame, demands: Elements
) -> GasSettings:
    """Fill in the defaults of model=operations that depend on the data."""
    if "end" not in given and not repeats(series, settings.hours):
        settings = replace(settings, end="free")
    total = float(demands.values("target").sum(axis=0).mean())
    if "epsilon" not in given and total > 0:
        settings = replace(settings, epsilon=min(1.0, float(f"{_SMOOTHED * total:.1g}")))
    return settings


def _with_typical_pressures(pipes: Elements, junctions: Elements) -> Elements:
    start = junctions.values("p_start").mean(axis=1)
    typical = sum(start[at] for at in pipes.ends.values()) / 2
    return replace(pipes, table=pipes.table.assign(p_typical=typical))


def _placed(
    tables: GasTables,
    elements: Mapping[str, Elements],
    positions: Mapping[str, Ints],
    fuel: Collection[str],
) -> dict[str, pd.DataFrame]:
    """Return the file's tables, with each row's position in its family."""
    for kind in ("pipe", *_STATIONS, "storage"):
        positions[kind][elements[kind].table.index] = np.arange(len(elements[kind]))
    for kind, family in (("receipt", "supply"), ("delivery", "demand"), ("transfer", "demand")):
        table = elements[family].table
        rows = np.flatnonzero(table["kind"] == kind)
        positions[kind][table.index[rows]] = rows
    placed = {kind: tables[kind].assign(position=positions[kind]) for kind in KINDS}
    for kind, ids in (("delivery", fuel), ("transfer", ())):
        placed[kind]["is_fuel"] = placed[kind]["id"].astype(str).isin(ids)
    derived = elements["pipe"].table.filter(["rise", "p_typical"])
    placed["pipe"] = placed["pipe"].join(derived)
    supplies = elements["supply"].table.assign(position=np.arange(len(elements["supply"])))
    if len(offers := supplies[supplies["kind"] == "transfer"]):
        offers = offers.assign(id="transfer " + offers["id"].astype(str))
        receipts = placed["receipt"].astype({"id": str})
        placed["receipt"] = pd.concat([receipts, offers], ignore_index=True)
    return placed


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
        found = replace(found, varying=on_grid(found, tables.series, settings))
        loose = np.any([np.zeros(len(frame)), *(at < 0 for at in ends.values())], axis=0)
        if loose.any():
            notes.append(
                f"{kind} {listed(frame['id'][loose])}: left out, at a junction that is off."
            )
        active[kind] = found.take(~loose)
    return active


def _with_power_limits(compressors: Elements, notes: list[str]) -> Elements:
    power, flow = compressors.values("power_max"), compressors.values("flow_max")
    # The column decides: a series may well derate a station to nothing.
    stated = compressors.table["power_max"].to_numpy()[:, None]
    implausible = (power == stated) & (stated > 0) & (stated < IMPLAUSIBLE_POWER)
    if implausible.any():
        notes.append(
            f"compressor {listed(compressors.table['id'][implausible.any(axis=1)])}: power_max "
            "is below 10 kW, so it is taken to be in a wrong unit and no limit applies."
        )
    if (tiny := ((power > 0) & (power < IMPLAUSIBLE_POWER) & ~implausible).any(axis=1)).any():
        notes.append(
            f"compressor {listed(compressors.table['id'][tiny])}: the time series takes power_max "
            "below 10 kW, and that limit holds. If it is in MW, multiply it by 1e6."
        )
    limits = {
        "power_max": np.where(implausible | (power >= UNLIMITED_POWER), np.inf, power),
        "flow_max": np.where(flow >= UNLIMITED_FLOW, np.inf, flow),
    }
    return replace(compressors, varying={**compressors.varying, **limits})
