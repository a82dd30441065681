"""A listed outage as a whole network, under any formulation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.expression import Expression

from ..angles import AngleLimits, branch_ends, islands
from ..formulations import Formulation
from ..network import PowerNetwork
from ..period import Period, Power, add_family
from ..settings import PowerSettings
from .grid import new_contingency, redispatch_reach


def add_outage_network(
    base: Period, formulation: Formulation, outage: int, rating: Floats, settings: PowerSettings
) -> None:
    """Add the network without one branch as a subgraph, linked to the base case.

    Loads, storage and DC lines stay as they are, so the subgraph takes over their total at each
    bus. The load then stands in one balance only, whose dual remains its price.
    """
    network, branch = base.network, base.network["branch"]
    left = branch.assign(rate_a=rating * network.base_mva).take(np.arange(len(branch)) != outage)
    network = replace(
        network, tables={**network.tables, "branch": left}, angles=AngleLimits.none(len(left))
    )
    source_id = int(branch["id"][outage])
    graph = new_contingency(base.graph, source_id)
    attributes = {**base.attributes, "outage": source_id}
    bus = add_family(graph, network["bus"], attributes)
    after = Period(graph, network, bus, base.hours, attributes)
    voltages = after.add_voltages(formulation)
    formulation.add_branches(after, voltages)
    at, everywhere = network.at("gen"), np.arange(bus.size)

    def copied(name: str, value: Expression, where: Ints, start: float = 0.0) -> Expression:
        copy = bus.add_variable(name, start=start, at=where)
        base.graph.link(f"{graph.name}_{name}", copy == value)
        return copy

    powers: tuple[Power, ...] = ("p", "q") if formulation.reactive else ("p",)
    for power in powers:
        before = base.bus[f"{power}g"]
        output = bus.add_variable(f"{power}g", before.lower, before.upper, before.start, at=at)
        after.inject(power, output, at)
        others = -before.group_sum(at, bus.size)
        for end in ("from", "to"):
            sent = base.bus[f"branch_{power}_{end}"]
            others = others + sent.group_sum(sent.nodes, bus.size)
        after.inject(power, copied(f"{power}_others", others, everywhere), everywhere)

    if (vm := voltages.magnitude) is not None:
        conductance, susceptance = network.by_bus("shunt", "gs"), network.by_bus("shunt", "bs")
        if len(shunts := np.flatnonzero((conductance != 0) | (susceptance != 0))):
            rise = vm[shunts] ** 2 - copied("vm_before", base.bus["vm"][shunts], shunts, 1.0) ** 2
            after.inject("p", -rise * conductance[shunts], shunts)
            after.inject("q", rise * susceptance[shunts], shunts)
        bus.add_constraint("reactive_balance", after.injected("q") == 0)
        held = np.unique(at[network["gen"]["qmin"] < network["gen"]["qmax"]])
        if len(held) and not settings.redispatch_fraction:
            base.graph.link(f"{graph.name}_voltage", vm[held] == base.bus["vm"][held])
    bus.add_constraint("balance", after.injected("p") == 0)

    pg = base.bus["pg"]
    reach, bound = redispatch_reach(settings.redispatch_fraction, pg.upper), pg.lower < pg.upper
    if not settings.redispatch_fraction:
        bound[_slack_generators(network)] = False
    if bound.any():
        change = (bus["pg"] - pg)[bound]
        base.graph.link(f"{graph.name}_redispatch", change.between(-reach[bound], reach[bound]))


def _slack_generators(network: PowerNetwork) -> Ints:
    """Return the generator of each island that balances it; under DC it then has no choice."""
    gen, at = network["gen"], network.at("gen")
    island = islands(len(network["bus"]), *branch_ends(network.tables))[at]
    room = gen["pmax"] - gen["pmin"]
    order = np.lexsort((-room, ~(np.isin(at, network.references) & (room > 0)), island))
    return order[np.unique(island[order], return_index=True)[1]]
