"""Power over time: the links between periods, and the periods of a built graph."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError, ModelError
from workbench.model.expression import Expression, concatenate_flat
from workbench.model.graph import OptiGraph

from ..text.table import positions_of
from .period import Period
from .settings import PowerSettings


def link_periods(graph: OptiGraph, periods: Sequence[Period], settings: PowerSettings) -> None:
    """Add the ramp limits of generators and the energy balances of storage."""
    for number, ramp in enumerate(_hourly_ramps(periods, settings.ramp_fraction)[1:], start=1):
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
        _link_energy(graph, periods, settings)


def period_graphs(graph: OptiGraph) -> list[OptiGraph]:
    """Return the graph of each period, from a power graph or any graph that holds one."""
    found, waiting = [], [graph]
    while waiting:
        candidate = waiting.pop()
        if candidate.metadata.get("domain") == "power":
            found.append(candidate)
        else:
            waiting += candidate.subgraphs()
    if len(found) != 1:
        raise ModelError(
            f"The graph {graph.name!r} holds {len(found)} power networks where one is expected.\n"
            "Give a graph that read or build_power made."
        )
    names = found[0].metadata.get("periods")
    if names is None:
        return found
    by_name = {subgraph.name: subgraph for subgraph in found[0].subgraphs()}
    return [by_name[name] for name in names]


def period_hours(graph: OptiGraph) -> Floats:
    """Return the length of each period in hours."""
    return np.array([period.metadata["hours"] for period in period_graphs(graph)], dtype=np.float64)


def period_times(graph: OptiGraph) -> list[str] | None:
    """Return the ISO time at which each period starts, if the profile gave times."""
    times = [period.metadata.get("time") for period in period_graphs(graph)]
    return None if None in times else [str(time) for time in times]


def generator_output(graph: OptiGraph) -> tuple[Ints, Expression]:
    """Return the generators' ids in rising order, and their MW by period and generator.

    A generator that is out of service in some periods gives 0 in them.
    """
    periods = period_graphs(graph)
    own_ids = [period.table("generator")["source_id"].to_numpy() for period in periods]
    ids = np.unique(np.concatenate(own_ids))
    rows = [
        (period.metadata["base_mva"] * period.variable("bus.pg")).group_sum(
            positions_of(own, ids), len(ids)
        )
        for period, own in zip(periods, own_ids, strict=True)
    ]
    return ids, concatenate_flat(rows).reshape(len(periods), len(ids))


def _hourly_ramps(periods: Sequence[Period], fraction: float | None) -> list[Floats]:
    """Return each period's limits in MW/h: a unit's own, else a fraction of its largest pmax."""
    tables = [period.network["gen"] for period in periods]
    if fraction is None:
        return [table["ramp"] for table in tables]
    ids, unit = np.unique(np.concatenate([table["id"] for table in tables]), return_inverse=True)
    capacity = np.zeros(len(ids))
    np.maximum.at(capacity, unit, np.concatenate([table["pmax"] for table in tables]))
    sized = np.isfinite(capacity) & (capacity > 0)
    default = np.multiply(fraction, capacity, out=np.full(len(ids), np.inf), where=sized)
    return [
        np.where(np.isfinite(table["ramp"]), table["ramp"], default[positions_of(table["id"], ids)])
        for table in tables
    ]


def _link_ramps(graph: OptiGraph, name: str, before: Period, after: Period, ramp: Floats) -> None:
    gen = after.network["gen"]
    earlier = positions_of(gen["id"], before.network["gen"]["id"])
    if len(limited := np.flatnonzero(np.isfinite(ramp) & (earlier >= 0))):
        # An output stands for its whole period, so the change has from one middle to the next.
        step = ramp[limited] * (before.hours + after.hours) / 2 / after.network.base_mva
        change = (
            after.graph.variable("bus.pg")[limited]
            - before.graph.variable("bus.pg")[earlier[limited]]
        )
        graph.link(name, change.between(-step, step))


def _link_energy(graph: OptiGraph, periods: Sequence[Period], settings: PowerSettings) -> None:
    initial = periods[0].network.per_unit("storage", "energy")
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
