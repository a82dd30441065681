"""The rules of the formulation itself, as against the file's limits, that hold an optimum back."""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Bools, Floats
from workbench.model.errors import InputError
from workbench.model.result import Result, is_optimum_of_part

from .built import BuiltNetwork, built_networks
from .elements import ever
from .notes import listed

# A limit holds if it is met to within this many bar or kt, and easing it by one saves a cent.
_TIGHT = 1e-3
_CENT = 0.01


def binding_rules(result: Result) -> list[str]:
    """Say which of the gas formulation's own rules bind, and the setting that lifts each.

    These are the pressure floor, and the rules on line-pack and storage at the end.

    Parameters
    ----------
    result : Result
        Of a graph that holds gas networks at any depth.

    Returns
    -------
    list of str
        A sentence for each rule; none unless the result is an optimum of the whole graph.
    """
    if result.status != "optimal" or is_optimum_of_part(result):
        return []
    return [
        sentence
        for network in built_networks(result.graph)
        if _could_gain(result, network)
        for rule in (_floor, _linepack, _storage)
        for sentence in rule(result, network)
    ]


def _could_gain(result: Result, network: BuiltNetwork) -> bool:
    """Where all that gas can reach is served for nothing, a rule has an arbitrary dual."""
    demand, power = network.variable("junction", "demand"), network.variable("compressor", "power")
    offer = network.parameter("supply_price")
    if demand is None or network.graph is not result.graph:
        return True
    if offer is not None and offer.value.any():
        return True
    is_short = ((demand.upper - result.value(demand))[network.is_supplied()] > _TIGHT).any()
    return bool(is_short or (power is not None and result.value(power).max() > _TIGHT))


def _binds(network: BuiltNetwork, slack: Floats, duals: Floats) -> Bools:
    cent = _CENT * float(network.graph.metadata["money"])
    return (slack <= _TIGHT) & (np.abs(duals) > cent)


def _names(network: BuiltNetwork, kind: str, marked: Bools) -> str:
    table = network.graph.table(kind)
    return f"{kind} {listed(table['id'][table['position'].isin(np.flatnonzero(marked))])}"


def _floor(result: Result, network: BuiltNetwork) -> list[str]:
    floors, pressure = network.table("floor"), network.variable("junction", "pressure")
    if floors is None or pressure is None:
        return []
    floor = floors["pressure"].to_numpy()[:, None]
    holds = (floor > 0) & (pressure.lower <= floor)
    holds &= _binds(network, result.value(pressure) - pressure.lower, result.bound_dual(pressure))
    if not holds.any():
        return []
    return [
        f"The pressure floor of {pressure.lower[holds].max():.3g} bar, which the file does not "
        f"have, binds at {_names(network, 'junction', ever(holds))}. floor=0 lifts it."
    ]


def _linepack(result: Result, network: BuiltNetwork) -> list[str]:
    end = network.settings.end
    try:
        rule = network.graph.constraint("linepack" if end == "pipes" else "total_linepack")
    except InputError:
        return []
    problem, rows = result.columns.problem, result.columns.block_of(rule).span
    values = problem.constraints.take(np.arange(rows.start, rows.stop)).values(result.primal)
    holds = _binds(network, values - problem.row_lower[rows], result.duals[rows])
    if not holds.any():
        return []
    where = _names(network, "pipe", holds) if end == "pipes" else "the network"
    return [
        f"The line-pack rule binds: {where} must end with no less gas than at the start. "
        "end=free or end=periodic lifts it."
    ]


def _storage(result: Result, network: BuiltNetwork) -> list[str]:
    inventory = network.variable("storage", "inventory")
    if inventory is None or network.settings.end == "free":
        return []
    least, duals = inventory.lower[:, -1], result.bound_dual(inventory)[:, -1]
    holds = _binds(network, result.value(inventory)[:, -1] - least, duals)
    holds &= duals * result.columns.problem.sign > 0
    if network.settings.nt > 1:  # At its base gas, a storage is held by the file.
        holds &= least > inventory.lower[:, 0]
    if not holds.any():
        return []
    return [
        f"The storage rule binds: {_names(network, 'storage', holds)} must end with no less gas "
        "than at the start. end=free lifts it."
    ]
