"""What feeds and draws on the buses: generators, DC lines and storage.

Each function takes the bus voltages `vm`, which are None under a DC formulation.
"""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.expression import Expression
from workbench.model.family import NodeFamily

from .period import Period, Power, labels


def add_generators(period: Period, vm: Expression | None, *, reactive_costs: bool) -> None:
    """Add the output of each generator to its bus, with its cost."""
    table, at = period.network["gen"], period.network.at("gen")
    period.graph.set_table("generator", labels(table))
    pg = _bounded(period, period.bus, "pg", "gen", "pmin", "pmax", at)
    period.inject("p", pg, at)
    period.add_cost(period.bus, "gen", "cost", pg, at)
    if vm is not None:
        qg = _bounded(period, period.bus, "qg", "gen", "qmin", "qmax", at)
        period.inject("q", qg, at)
        if reactive_costs and "reactive_cost" in table:
            period.add_cost(period.bus, "gen", "reactive_cost", qg, at)


def add_dclines(period: Period, vm: Expression | None, *, both_ways: bool) -> None:
    """Add a node for each DC line, which loses p_from + p_to = loss0 + loss1·p_from.

    With `both_ways` it loses at least loss0 + loss1·p at whichever end p enters.
    """
    table, family = period.network["dcline"], period.add_family("dcline")
    nodes = np.arange(len(table))
    powers: tuple[Power, ...] = ("p",) if vm is None else ("p", "q")
    flows = {}
    for power in powers:
        for end in ("from", "to"):
            name, limits = f"{power}_{end}", (f"{power}min{end[0]}", f"{power}max{end[0]}")
            flows[name] = _bounded(period, family, name, "dcline", *limits, None)
            period.connect("dcline", name, power, flows[name], f"{end[0]}_bus")
    loss = period.network.per_unit("dcline", "loss0")
    kept = 1 - table["loss1"]
    lossy = both_ways & (kept < 1)
    forward = kept * flows["p_from"] + flows["p_to"]
    family.add_constraint("losses", forward.between(loss, np.where(lossy, np.inf, loss)))
    if lossy.any():
        period.graph.set_table("dcline_loss", {"loss1": table["loss1"]})
        backward = kept * flows["p_to"] + flows["p_from"]
        family.add_constraint("reverse_losses", backward[lossy] >= loss[lossy])
    period.add_cost(family, "dcline", "cost", flows["p_from"], nodes)


def add_storage(period: Period, vm: Expression | None) -> None:
    """Add storage to its buses; `links.link_periods` carries its energy through time.

    It draws ps = charge − discharge + p_loss, and under AC also r·(ps² + qs²)/v².
    """
    network, bus = period.network, period.bus
    table, at = network["storage"], network.at("storage")
    period.graph.set_table("storage", labels(table))
    charge, discharge, _ = (
        bus.add_variable(name, lower=0, upper=network.per_unit("storage", f"{name}_rating"), at=at)
        for name in ("charge", "discharge", "energy")
    )
    rating = network.per_unit("storage", "thermal_rating")
    ps = bus.add_variable("ps", lower=-rating, upper=rating, at=at)
    period.inject("p", -ps, at)
    drawn = charge - discharge + network.per_unit("storage", "p_loss")
    if vm is not None:
        qs = _bounded(period, bus, "qs", "storage", "qmin", "qmax", at)
        period.inject("q", -qs, at)
        apparent = ps**2 + qs**2
        current = apparent / vm[at] ** 2
        drawn = drawn + table["r"] * current
        if len(rated := np.flatnonzero(np.isfinite(rating))):
            bus.add_constraint("storage_thermal", apparent[rated] <= rating[rated] ** 2)
        # Behind its reactive losses, the converter has the same limits as the terminal.
        if len(lossy := np.flatnonzero((table["x"] != 0) | (table["q_loss"] != 0))):
            inner = qs - network.per_unit("storage", "q_loss") - table["x"] * current
            low, high = (network.per_unit("storage", name)[lossy] for name in ("qmin", "qmax"))
            bus.add_constraint("storage_converter", inner[lossy].between(low, high))
    bus.add_constraint("storage_losses", ps == drawn)


def _bounded(
    period: Period, family: NodeFamily, name: str, kind: str, low: str, high: str, at: Ints | None
) -> Expression:
    lower, upper = period.network.per_unit(kind, low), period.network.per_unit(kind, high)
    return family.add_variable(
        name, lower=lower, upper=upper, start=np.clip(0, lower, upper), at=at
    )
