"""The component models: each adds the nodes of one kind of element, and returns its ports.

Tables are in SI; the variables are in bar, kg/s, MW and kilotonnes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.expression import Expression
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph

from .elements import Elements, Network, Port
from .pipes import pipes, signed_square
from .units import BAR, KILOTONNE, MEGAWATT

Component = Callable[[OptiGraph, Elements, Network], Sequence[Port]]


def junctions(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A pressure within limits. The other components rely on the variable junction.pressure."""
    lower, upper, start = (elements.values(name) / BAR for name in ("p_min", "p_max", "p_start"))
    family = network.add_nodes(graph, elements)
    family.add_variable("pressure", lower, upper, np.clip(start, lower, upper))
    return []


def supplies(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A free injection up to its maximum, held by its junction's nodes."""
    supply = graph.family("junction").add_variable(
        "supply", 0, elements.values("injection_max"), at=_junction_nodes(elements)
    )
    return [Port("junction_id", supply)]


def demands(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A withdrawal up to its target, which earns the gas price unless it fuels a generator."""
    family, settings = graph.family("junction"), network.settings
    demand = family.add_variable(
        "demand", 0, elements.values("target"), at=_junction_nodes(elements)
    )
    price = family.add_parameter(
        "gas_price", np.where(elements.values("is_fuel"), 0, settings.gas_price)
    )
    family.minimize(-network.money * settings.step * price * demand, name="revenue")
    return [Port("junction_id", -demand)]


def compressors(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """Isentropic compression: p_out = η p_in and P = (c²/ω) q (η^ω − 1), with ω = (γ − 1)/γ."""
    gas, settings = network.gas, network.settings
    family, inlet, outlet, flow = _station(graph, elements, network, elements.values("flow_max"))
    least = np.maximum(1, elements.values("c_ratio_min"))
    ratio = family.add_variable("ratio", least, elements.values("c_ratio_max"), least)
    power = family.add_variable("power", upper=elements.values("power_max") / MEGAWATT)
    exponent = 1 - 1 / gas.specific_heat_capacity_ratio
    work = gas.sound_speed**2 / exponent / MEGAWATT
    family.add_constraint("compression", outlet == ratio * inlet)
    family.add_constraint("work", power == work * flow * (ratio**exponent - 1))
    price = family.add_parameter("energy_price", settings.energy_price)
    kilowatt_hours = 1000 * settings.step / 3600
    family.minimize(network.money * kilowatt_hours * price * power, name="energy")
    return _through(inlet, outlet, flow)


def regulators(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A control valve: p_out = r p_in, with r within its reduction factors, and forward flow."""
    family, inlet, outlet, flow = _station(graph, elements, network, elements.values("flow_max"))
    least, most = (elements.values(f"reduction_factor_{limit}") for limit in ("min", "max"))
    start = np.clip(family["outlet_pressure"].start / family["inlet_pressure"].start, least, most)
    ratio = family.add_variable("ratio", least, most, start)
    family.add_constraint("reduction", outlet == ratio * inlet)
    low, high = (elements.values(f"p_drop_{limit}") / BAR for limit in ("min", "max"))
    # A least drop of zero repeats r ≤ 1, and twin constraints make the duals ambiguous.
    low = np.where(low > 0, low, -np.inf)
    limited = np.isfinite(low) | np.isfinite(high)
    if limited.any():
        drop = inlet[limited] - outlet[limited]
        family.add_constraint("drop", drop.between(low[limited], high[limited]))
    return _through(inlet, outlet, flow)


def resistors(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A local loss: p_in − p_out = ζc² f|f| / (2A²p), with the mean pressure p."""
    family, inlet, outlet, flow = _station(graph, elements, network)
    area = np.pi / 4 * elements.values("diameter") ** 2
    resistance = elements.values("drag") * (network.gas.sound_speed / (BAR * area)) ** 2 / 2
    loss = resistance * signed_square(flow, network.settings.epsilon)
    family.add_constraint("loss", (inlet**2 - outlet**2) / 2 == loss)
    return _through(inlet, outlet, flow)


def loss_resistors(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A fixed loss of pressure in the direction of flow, smoothed around zero flow."""
    family, inlet, outlet, flow = _station(graph, elements, network)
    direction = flow / (flow**2 + network.settings.epsilon**2) ** 0.5
    family.add_constraint("loss", inlet - outlet == elements.values("p_loss") / BAR * direction)
    return _through(inlet, outlet, flow)


def storage(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """An inventory, counted at the end of each step, that ends no lower than it starts."""
    family = network.add_nodes(graph, elements)
    withdrawal = family.add_variable(
        "withdrawal",
        -elements.values("flow_injection_rate_max"),
        elements.values("flow_withdrawal_rate_max"),
    )
    most = elements.values("total_field_capacity") / KILOTONNE
    initial = most * elements.values("initial_field_capacity_percent")
    least = elements.values("base_gas_capacity") / KILOTONNE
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


def _junction_nodes(elements: Elements) -> Ints:
    return elements.ends["junction_id"][:, None] * elements.times + np.arange(elements.times)


def _station(
    graph: OptiGraph, elements: Elements, network: Network, most_flow: Floats | None = None
) -> tuple[NodeFamily, Expression, Expression, Expression]:
    """Add nodes with two pressures and a flow, which is one-way if it has a maximum."""
    family = network.add_nodes(graph, elements)
    inlet, outlet = (
        family.add_variable(f"{side}_pressure", start=network.start_pressure(end) / BAR)
        for side, end in zip(("inlet", "outlet"), elements.ends.values(), strict=True)
    )
    flow = family.add_variable("flow", None if most_flow is None else 0, most_flow)
    return family, inlet, outlet, flow


def _through(inlet: Expression, outlet: Expression, flow: Expression) -> list[Port]:
    return [Port("fr_junction", -flow, inlet), Port("to_junction", flow, outlet)]
