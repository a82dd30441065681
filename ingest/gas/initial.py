"""The state that an earlier run leaves for the next one to start from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError
from workbench.model.result import Result, is_optimum_of_part

from ..text.settings import require_setting
from .built import BuiltNetwork, built_networks
from .elements import Elements, GasState, Network
from .notes import Notes, named
from .schema import ARC
from .tables import GasTables
from .units import KILOTONNE


def initial_state(network: Network, tables: GasTables, notes: Notes) -> Network:
    """Return the network with the state of the setting initial, and that setting put in words.

    A period's pressures and inventories are those at its end, so hour h of the earlier run is
    the end of its period h / step. Elements are recognised by their ids.
    """
    settings = network.settings
    result, earlier = _earlier_run(settings.initial)
    hour = hour_of_earlier_run(settings.initial, settings.initial_hour, tables.start)
    if settings.initial_hour is None and _hours_since(earlier, tables.start) == 0:
        notes.warnings.append(
            "the series starts when the earlier run did, and is taken to follow that run's end. "
            "initial_hour=0 starts where that run started."
        )
    pressure, flow = _pipe_state(network, result, earlier, hour, tables.name, notes)
    inventory = _inventories(network.elements["storage"], result, earlier, hour, notes)
    number = getattr(result, "number", None)
    origin = "an earlier result" if number is None else f"run {number}"
    notes.defaults.append(f"the horizon starts from the state of {origin} at its hour {hour:g}.")
    return replace(
        network,
        settings=replace(settings, initial=origin, initial_hour=hour),
        initial=GasState(pressure, flow, inventory),
    )


def hour_of_earlier_run(initial: object, chosen: float | None, start: str | None) -> float:
    """Return the hour that was chosen, else that of a later `start`, else the earlier run's end."""
    earlier = _earlier_run(initial)[1]
    horizon = earlier.settings.hours
    if chosen is not None:
        wanted = f"an hour of the earlier run, from 0 to {horizon:g}"
        require_setting(0 <= chosen <= horizon * (1 + 1e-9), "initial_hour", chosen, wanted)
        return chosen
    hour = _hours_since(earlier, start) or horizon
    if not 0 <= hour <= horizon * (1 + 1e-9):
        raise InputError(
            f"The run given as initial covers {horizon:g} h from {earlier.graph.metadata['start']}"
            f", and the new series starts at {start}.\nGive a run that reaches that time, or "
            "choose one of its hours with the setting initial_hour."
        )
    return hour


def _hours_since(earlier: BuiltNetwork, start: str | None) -> float | None:
    began = earlier.graph.metadata.get("start")
    if began is None or start is None:
        return None
    return float((np.datetime64(start) - np.datetime64(began)) / np.timedelta64(1, "h"))


def _earlier_run(given: object) -> tuple[Result, BuiltNetwork]:
    if not isinstance(given, Result):
        raise InputError(
            f"The setting initial is {given!r:.60}.\nGive an earlier result or run. A run's number "
            "serves where there is a store: in `workbench run`, `Workbench.run` and `ingest`."
        )
    if given.status != "optimal" or is_optimum_of_part(given):
        ending = given.status if given.status != "optimal" else "the optimum of only a part"
        raise InputError(
            f"The run given as initial ended as {ending}, so it has no state to start from.\n"
            "Give an optimal run of the whole network."
        )
    networks = built_networks(given.graph)
    if len(networks) != 1:
        raise InputError(
            f"The run given as initial has {len(networks)} gas networks.\nGive a run of this one."
        )
    return given, networks[0]


def _at_hour(values: Floats, before: Floats | None, earlier: BuiltNetwork, hour: float) -> Floats:
    """Interpolate values by element and period; `before` are those at hour 0, if known."""
    settings = earlier.settings
    if before is None:
        before = values[:, -1 if settings.end == "periodic" else 0]
    values = np.concatenate([before[:, None], values], axis=1)
    steps = min(3600 * hour / settings.step, settings.nt)
    last = min(int(steps), settings.nt - 1)
    return np.asarray(values[:, last] + (steps - last) * (values[:, last + 1] - values[:, last]))


def _positions(earlier: BuiltNetwork, kind: str, keys: pd.DataFrame) -> Ints:
    """The earlier position of the element that agrees in the columns of `keys`, or -1."""
    table = earlier.table(kind)
    if table is None:
        return np.full(len(keys), -1)
    known = pd.MultiIndex.from_frame(table[list(keys)].astype(str))
    rows = known.get_indexer(pd.MultiIndex.from_frame(keys.astype(str)))
    return np.asarray(np.append(table["position"].to_numpy(), -1)[rows].clip(-1))


def _pipe_state(
    network: Network, result: Result, earlier: BuiltNetwork, hour: float, source: str, notes: Notes
) -> tuple[Floats, Floats]:
    pipes, along = network.elements["pipe"], np.linspace(0, 1, network.settings.nx)
    state = np.zeros((2, len(pipes), len(along)))
    at = _positions(earlier, "pipe", pipes.table[["id", *ARC]])
    if (is_known := at >= 0).any():
        points = earlier.settings.nx
        weights = np.stack([np.interp(along, np.linspace(0, 1, points), u) for u in np.eye(points)])
        for values, name in zip(state, ("pressure", "flow"), strict=True):
            variable = earlier.variable("pipe", name)
            if variable is None or variable.shape[2:] != (points,):
                raise InputError(
                    f"The pipes of the run given as initial have no {name} at each point.\n"
                    "Give a run with the standard pipe component."
                )
            before = getattr(earlier.initial, name, None)
            own = _at_hour(result.value(variable), before, earlier, hour)
            values[is_known] = own[at[is_known]] @ weights
    if len(new := pipes.take(~is_known)):
        ends = [
            _positions(earlier, "junction", new.table[[e]].set_axis(["id"], axis=1)) for e in ARC
        ]
        if not is_known.any() or (np.maximum(*ends) < 0).any():
            lost = new.take(np.maximum(*ends) < 0) if is_known.any() else new
            raise InputError(
                f"{source}: the run given as initial has no state for {named(lost)}.\n"
                "Give a run of this network, or leave initial out."
            )
        pressures = result.value(earlier.graph.variable("junction.pressure"))
        inlet, outlet = (
            _at_hour(pressures, None, earlier, hour)[np.where(end < 0, other, end), None]
            for end, other in (ends, ends[::-1])
        )
        state[0, ~is_known] = inlet + (outlet - inlet) * along
        notes.warnings.append(
            f"{named(new)}: not in the earlier run, so it starts at rest, at the pressures that "
            "its junctions had."
        )
    return state[0], state[1]


def _inventories(
    storage: Elements, result: Result, earlier: BuiltNetwork, hour: float, notes: Notes
) -> Floats:
    table = storage.table
    most = table["total_field_capacity"].to_numpy() / KILOTONNE
    inventory = most * table["initial_field_capacity_percent"].to_numpy()
    held, drawn = (earlier.variable("storage", name) for name in ("inventory", "withdrawal"))
    is_known = np.zeros(len(storage), bool)
    if held is not None and drawn is not None:
        at, values = _positions(earlier, "storage", table[["id"]]), result.value(held)
        before = values[:, 0] + result.value(drawn)[:, 0] * earlier.settings.step / KILOTONNE
        is_known = at >= 0
        inventory[is_known] = _at_hour(values, before, earlier, hour)[at[is_known]]
    if not is_known.all():
        notes.warnings.append(
            f"{named(storage.take(~is_known))}: not in the earlier run, so the file's state holds."
        )
    kept = np.clip(inventory, table["base_gas_capacity"].to_numpy() / KILOTONNE, most)
    if (moved := ~np.isclose(kept, inventory, rtol=1e-6)).any():
        notes.warnings.append(
            f"{named(storage.take(moved))}: the earlier inventory is beyond today's limits, and "
            "is moved onto them."
        )
    return np.asarray(kept)
