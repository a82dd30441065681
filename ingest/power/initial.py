"""The state in which a horizon begins, taken from an earlier result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError, ModelError
from workbench.model.graph import OptiGraph
from workbench.model.result import Result

from .horizon import period_graphs, period_hours, period_times

# A table of the first period, by which a result remembers the outputs that it started from.
OUTPUT_TABLE = "initial_output"
_INSTANT = 1e-6


@dataclass(frozen=True)
class PowerState:
    """Outputs in MW, which have held for `hours`, and stored energy in MWh."""

    generators: Ints
    output: Floats
    hours: float
    storage: Ints
    energy: Floats


def state_of(result: Result, hour: float | None, time: str | None) -> PowerState:
    """Return the state `hour` hours into a result; else at `time`, if it is dated; else last."""
    if result.status != "optimal":
        raise InputError(
            f"The setting initial is a result that ended as {result.status}.\nGive an optimal one."
        )
    try:
        periods, hours = period_graphs(result.graph), period_hours(result.graph)
    except ModelError:
        raise InputError(
            f"The setting initial is a result of {result.graph.name!r}, which is no power model.\n"
            "Give a result of the same network."
        ) from None
    times, starts = period_times(result.graph), np.cumsum(hours) - hours
    if times:  # a profile may have gaps
        stamps = np.array([*times, time or times[0]], dtype="datetime64[s]")
        offsets = (stamps - stamps[0]) / np.timedelta64(1, "h")
        starts, hour = offsets[:-1], float(offsets[-1]) if hour is None and time else hour
    end = starts[-1] + hours[-1]
    hour = end if hour is None else hour
    if not -_INSTANT <= hour <= end + _INSTANT:
        since = f" from {times[0]}" if times else ""
        raise InputError(
            f"The result given as initial covers {end:g} h{since}, and the new horizon starts at "
            f"its hour {hour:g}.\nGive a result that reaches that time, or choose one of its "
            "hours with the setting initial_hour."
        )
    index = max(int(np.searchsorted(starts, hour - _INSTANT)) - 1, 0)
    period, elapsed = periods[index], float(np.clip(hour - starts[index], 0, hours[index]))
    storage, energy = np.zeros(0, dtype=np.int64), np.zeros(0)
    if "storage" in period.table_names():
        storage = period.table("storage")["source_id"].to_numpy()
        before = _energy(result, periods[index - 1]) if index else _first_energy(result, period)
        energy = before + (_energy(result, period) - before) * elapsed / hours[index]
    if elapsed > _INSTANT:
        generators = period.table("generator")["source_id"].to_numpy()
        output = period.metadata["base_mva"] * result.value(period.variable("bus.pg"))
        state = PowerState(generators, output, elapsed, storage, energy)
    elif OUTPUT_TABLE in period.table_names():
        table = period.table(OUTPUT_TABLE)
        held = float(table["hours"].to_numpy().max(initial=0))
        state = PowerState(
            table["source_id"].to_numpy(), table["p_mw"].to_numpy(), held, storage, energy
        )
    else:
        state = PowerState(np.zeros(0, dtype=np.int64), np.zeros(0), 0.0, storage, energy)
    if np.isnan(state.output).any() or np.isnan(state.energy).any():
        raise InputError(
            "The setting initial is the result of only a part of its model.\nSolve the whole."
        )
    return state


def _energy(result: Result, period: OptiGraph) -> Floats:
    return np.asarray(period.metadata["base_mva"] * result.value(period.variable("bus.energy")))


def _first_energy(result: Result, period: OptiGraph) -> Floats:
    rows = result.columns.block_of(period.constraint("bus.initial_energy")).span
    problem = result.columns.problem
    energy = problem.row_lower[rows] - problem.constraints.constant[rows]
    return np.asarray(period.metadata["base_mva"] * energy)
