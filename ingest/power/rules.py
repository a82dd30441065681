"""Where an optimum rests on a rule of ours, and not on the user's data."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.graph import OptiGraph
from workbench.model.result import Result

from ..text.table import positions_of
from .case import some_ids
from .horizon import period_graphs
from .kept import case_holder, kept_table

# A table of each period: the angle limits, in radians, that the data did not give.
ANGLE_TABLE = "assumed_angle"
_NOTICEABLE = 1e-5

_SENTENCES = {
    "angle": (
        "The angle difference across branch {} is at a limit that the data does not give; the "
        "setting angle_limit=none lifts it."
    ),
    "gain": (
        "DC line {} gains energy, as its losses are reckoned for the forward direction and it runs "
        "backwards; the setting dcline_losses=both counts losses either way."
    ),
    "burn": (
        "DC line {} loses more than its data says, as wasting energy pays; the setting "
        "dcline_losses=forward holds it to its losses."
    ),
    "storage": (
        "Storage {} charges and discharges at once, which the continuous model allows; to stop it, "
        "fix bus.charge or bus.discharge at 0 in those periods."
    ),
}


def binding_rules(result: Result) -> list[str]:
    """Tell where the optimum of a power model rests on a rule of ours.

    Parameters
    ----------
    result : Result
        A solved power model, or a larger graph that holds one.

    Returns
    -------
    list of str
        A sentence for each rule that binds, with the elements and the setting that lifts it.
        Empty if none does, or if the result is not optimal.
    """
    found: dict[str, list[Ints]] = {}
    for period in period_graphs(result.graph) if result.status == "optimal" else ():
        for rule, ids in _findings(result, period):
            if len(ids):
                found.setdefault(rule, []).append(ids)
    return [
        _SENTENCES[rule].format(some_ids(np.unique(np.concatenate(ids))))
        for rule, ids in found.items()
    ]


def _findings(result: Result, period: OptiGraph) -> Iterator[tuple[str, Ints]]:
    def value(name: str) -> Floats:
        return np.asarray(result.value(period.variable(name)))

    if ANGLE_TABLE in period.table_names():
        table, ids = period.table(ANGLE_TABLE), period.family("branch").attributes["source_id"]
        at = positions_of(table["source_id"].to_numpy(), ids)
        angle = (value("branch.va_from") - value("branch.va_to"))[at]
        room = np.minimum(angle - table["low"].to_numpy(), table["high"].to_numpy() - angle)
        yield "angle", ids[at][room < _NOTICEABLE]
    if any(family.name == "dcline" for family in period.families()):
        ids = period.family("dcline").attributes["source_id"]
        sent, returned = value("dcline.p_from"), value("dcline.p_to")
        fixed = period.constraint("dcline.losses").lower
        yield "gain", ids[(sent < 0) & (sent + returned < np.maximum(fixed, 0) - _NOTICEABLE)]
        if "dcline_loss" in period.table_names():
            share = period.table("dcline_loss")["loss1"].to_numpy()
            due = fixed + share * np.maximum(sent, returned)
            yield "burn", ids[(share > 0) & (sent + returned > due + _NOTICEABLE)]
    if "storage" in period.table_names():
        both = np.minimum(value("bus.charge"), value("bus.discharge")) > 10 * _NOTICEABLE
        ids = period.table("storage")["source_id"].to_numpy()
        if both.any() and (holder := case_holder(period)):  # without losses, only the net counts
            units = kept_table(holder, "storage")
            kept = units.numbers("charge_efficiency", 1) * units.numbers("discharge_efficiency", 1)
            both &= np.isin(ids, units["id"][kept < 1])
        yield "storage", ids[both]
