"""The component models: each adds the nodes of one kind of element, and returns its ports.

Tables are in SI; the variables are in bar, kg/s, MW and kilotonnes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.graph import OptiGraph

from .elements import Elements, Network, Port
from .pipes import pipes
from .stations import compressors, loss_resistors, regulators, resistors
from .units import BAR, KILOTONNE

Component = Callable[[OptiGraph, Elements, Network], Sequence[Port]]


def junctions(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A pressure within limits. The other components rely on the variable junction.pressure."""
    lower, upper, start = (elements.values(name) / BAR for name in ("p_min", "p_max", "p_start"))
    family = network.add_nodes(graph, elements)
    family.add_variable("pressure", lower, upper, np.clip(start, lower, upper))
    return []


def supplies(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """An injection within its limits, held by its junction's nodes. It is free unless priced."""
    family = graph.family("junction")
    least, most = (elements.values(name) for name in ("least", "injection_max"))
    supply = family.add_variable(
        "supply", least, most, elements.values("flow_start"), at=_junction_nodes(elements)
    )
    if network.settings.is_operational:
        price = family.add_parameter("supply_price", elements.values("price"))
        family.minimize(network.money * network.settings.step * price * supply, name="purchase")
    return [Port("junction_id", supply)]


def demands(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A withdrawal up to its target, which earns its price unless it fuels a generator."""
    family, settings = graph.family("junction"), network.settings
    least, target, start = (elements.values(name) for name in ("least", "target", "flow_start"))
    demand = family.add_variable("demand", least, target, start, at=_junction_nodes(elements))
    price = family.add_parameter("gas_price", elements.values("price"))
    family.minimize(-network.money * settings.step * price * demand, name="revenue")
    return [Port("junction_id", -demand)]


def storage(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """An inventory, counted at the end of each step, that ends no lower than it starts.

    With end=free it may end anywhere within its limits.
    """
    family = network.add_nodes(graph, elements)
    withdrawal = family.add_variable(
        "withdrawal",
        -elements.values("flow_injection_rate_max"),
        elements.values("flow_withdrawal_rate_max"),
    )
    most = elements.values("total_field_capacity") / KILOTONNE
    initial = most * elements.values("initial_field_capacity_percent")
    least = elements.values("base_gas_capacity") / KILOTONNE
    if network.initial is not None:
        initial = np.broadcast_to(network.initial.inventory[:, None], most.shape)
    if network.settings.end != "free":
        least[:, -1] = initial[:, -1]
    inventory = family.add_variable("inventory", least, most, initial)
    before = inventory + withdrawal * network.settings.step / KILOTONNE
    family.add_constraint("initial", before[:, 0] == initial[:, 0])
    if network.settings.nt > 1:
        graph.link("inventory", before[:, 1:] == inventory[:, :-1])
    return [Port("junction_id", withdrawal)]


COMPONENTS: Mapping[str, Component] = MappingProxyType(
    {
        "junction": junctions,
        "supply": supplies,
        "demand": demands,
        "pipe": pipes,
        "compressor": compressors,
        "regulator": regulators,
        "resistor": resistors,
        "loss_resistor": loss_resistors,
        "storage": storage,
    }
)
"""The standard component of each kind: a function of graph, elements and network, giving ports."""


def _junction_nodes(elements: Elements) -> Ints:
    return elements.ends["junction_id"][:, None] * elements.times + np.arange(elements.times)
