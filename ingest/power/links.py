"""What joins each period to the one before: ramp limits, and the energy in storage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph

from ..text.table import Table, positions_of
from .case import Note, ramp_columns, some_ids
from .initial import OUTPUT_TABLE, PowerState
from .period import Period
from .settings import PowerSettings


def link_periods(
    graph: OptiGraph, periods: Sequence[Period], settings: PowerSettings, state: PowerState | None
) -> list[Note]:
    """Add the ramp limits of generators and the energy balances of storage."""
    ramps = _hourly_ramps(periods, settings)
    notes = [] if settings.ramp_column else list(_disagreeing_ramps(periods[0].network["gen"]))
    if state is not None:
        notes += _ramp_from_state(periods[0], ramps[0], state)
    for number, ramp in enumerate(ramps[1:], start=1):
        _link_ramps(graph, f"ramp_{number + 1}", periods[number - 1], periods[number], ramp)
    ids = periods[0].network["storage"]["id"]
    for number, period in enumerate(periods, start=1):
        if not np.array_equal(period.network["storage"]["id"], ids):
            raise InputError(
                f"{period.network['storage'].source}: periods 1 and {number} differ in the storage "
                "that is in service.\nKeep each unit in every period; to idle one, set its charge "
                "and discharge ratings to 0."
            )
    if len(ids):
        energy = _initial_energy(periods[0].network["storage"], state, notes)
        _link_energy(graph, periods, energy / periods[0].network.base_mva, settings)
    return notes


def _hourly_ramps(periods: Sequence[Period], settings: PowerSettings) -> list[Floats]:
    """Return each period's limits in MW/h: a unit's own, else a fraction of its largest pmax."""
    tables = [period.network["gen"] for period in periods]
    own: list[Floats] = [table["ramp"] for table in tables]
    if settings.ramp_column:
        chosen = [ramp_columns(table)[settings.ramp_column] for table in tables]
        own = [np.where(new > 0, new, old) for new, old in zip(chosen, own, strict=True)]
    if settings.ramp_fraction is None:
        return own
    ids, unit = np.unique(np.concatenate([table["id"] for table in tables]), return_inverse=True)
    capacity = np.zeros(len(ids))
    np.maximum.at(capacity, unit, np.concatenate([table["pmax"] for table in tables]))
    sized = np.isfinite(capacity) & (capacity > 0)
    default = np.full(len(ids), np.inf)
    default[sized] = settings.ramp_fraction * capacity[sized]
    return [
        np.where(np.isfinite(ramp), ramp, default[positions_of(table["id"], ids)])
        for table, ramp in zip(tables, own, strict=True)
    ]


def _disagreeing_ramps(gen: Table) -> Iterator[Note]:
    hourly = np.array(list(ramp_columns(gen).values()))
    spread = hourly.max(axis=0) / np.where(hourly > 0, hourly, np.inf).min(axis=0)
    if len(ids := gen["id"][spread > 1.05]):
        yield Note(
            f"the columns ramp_agc, ramp_10 and ramp_30 of gen {some_ids(ids)} disagree up to "
            f"{spread.max():.3g}-fold, and that of the longest time is used; if they are all in "
            "MW/min, set ramp_column=ramp_agc."
        )


def _ramp_from_state(first: Period, ramp: Floats, state: PowerState) -> Iterator[Note]:
    gen, base = first.network["gen"], first.network.base_mva
    held = np.full(len(state.output), state.hours)
    first.graph.set_table(
        OUTPUT_TABLE, {"source_id": state.generators, "p_mw": state.output, "hours": held}
    )
    earlier = positions_of(gen["id"], state.generators)
    if len(free := gen["id"][np.isfinite(ramp) & (earlier < 0)]):
        text = f"the initial result has no output of gen {some_ids(free)} before this horizon"
        yield Note(f"{text}, so no ramp limit holds in the first period.", warns=False)
    if len(limited := np.flatnonzero(np.isfinite(ramp) & (earlier >= 0))):
        step = ramp[limited] * (state.hours + first.hours) / 2
        before = state.output[earlier[limited]]
        output = first.graph.variable("bus.pg")[limited]
        first.bus.add_constraint(
            "initial_ramp", output.between((before - step) / base, (before + step) / base)
        )


def _link_ramps(graph: OptiGraph, name: str, before: Period, after: Period, ramp: Floats) -> None:
    gen = after.network["gen"]
    earlier = positions_of(gen["id"], before.network["gen"]["id"])
    if len(limited := np.flatnonzero(np.isfinite(ramp) & (earlier >= 0))):
        # An output stands for its whole period, so the change has from one middle to the next.
        between = after.attributes["time"] - before.attributes["time"]
        step = ramp[limited] * (between + (after.hours - before.hours) / 2) / after.network.base_mva
        change = (
            after.graph.variable("bus.pg")[limited]
            - before.graph.variable("bus.pg")[earlier[limited]]
        )
        graph.link(name, change.between(-step, step))


def _initial_energy(storage: Table, state: PowerState | None, notes: list[Note]) -> Floats:
    """Return MWh: the earlier result's for the units that it has, else the table's."""
    energy = storage.numbers("energy")
    if state is None:
        return energy
    earlier = positions_of(storage["id"], state.storage)
    energy[earlier >= 0] = state.energy[earlier[earlier >= 0]]
    if len(new := storage["id"][earlier < 0]):
        text = f"the initial result has no storage {some_ids(new)}"
        notes.append(Note(f"{text}, which starts with the energy that its table gives."))
    if len(over := storage["id"][energy > storage["energy_rating"] * (1 + 1e-6) + 1e-4]):
        text = f"the initial result has more energy in storage {some_ids(over)} than it now holds"
        notes.append(Note(f"{text}, so it starts full."))
    return np.asarray(np.clip(energy, 0, storage["energy_rating"]))


def _link_energy(
    graph: OptiGraph, periods: Sequence[Period], initial: Floats, settings: PowerSettings
) -> None:
    previous = None
    for number, period in enumerate(periods, start=1):
        table = period.network["storage"]
        energy, charge, discharge = (
            period.graph.variable(f"bus.{name}") for name in ("energy", "charge", "discharge")
        )
        gain = table["charge_efficiency"] * charge - discharge / table["discharge_efficiency"]
        if previous is None:
            period.bus.add_constraint("initial_energy", energy - period.hours * gain == initial)
        else:
            graph.link(f"energy_{number}", energy == previous + period.hours * gain)
        if number == len(periods) and settings.final_energy == "initial":
            period.bus.add_constraint("final_energy", energy >= initial)
        previous = energy
