"""The models of what lies between two junctions and holds no gas, in bar, kg/s and MW.

A station that may run backwards has no binary variable. Its flow times its departure from a
limit of its ratio keeps one sign, up to a small leeway that gives the solver an interior.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.model.arrays import Bools
from workbench.model.expression import Expression
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph

from .elements import Elements, Network, Port, ever
from .notes import Notes, named
from .pipes import signed_square
from .settings import GasSettings
from .units import BAR, MEGAWATT

UNLIMITED_FLOW = 1e9
# Of a flow times a ratio, as a share of epsilon.
_LEEWAY = 1e-3
# The width, in the ratio, over which the work of a two-way compressor changes its formula.
_BLEND = 1e-3


def is_reversible(stations: Elements) -> Bools:
    """Tell by compressor or regulator and time whether the file lets gas flow back."""
    if stations.kind == "compressor":
        is_two_way = stations.values("directionality") != 1
    else:
        is_two_way = stations.values("is_bidirectional") == 1
    flows_back = is_two_way & (stations.values("flow_min") < 0)
    return np.asarray(flows_back | (stations.values("has_bypass") == 1))


def with_backflow(stations: Elements, is_half: Bools, notes: Notes) -> Elements:
    """Let the halves of two-way stations run backwards, also where their flow_min is 0."""
    least = stations.values("flow_min")
    changed = is_half[:, None] & (least == 0)
    if changed.any():
        notes.defaults.append(
            f"{named(stations.take(ever(changed)))}: taken as the halves of two-way stations, "
            "which let gas flow back although flow_min is 0."
        )
    least = np.where(changed, -stations.values("flow_max"), least)
    return replace(stations, varying={**stations.varying, "flow_min": least})


def with_flow_limits(stations: Elements, settings: GasSettings, notes: Notes) -> Elements:
    """Give compressors or regulators the `least` flow of the model, below zero if reversible."""
    stated, most = stations.values("flow_min"), stations.values("flow_max")
    reversible, least = is_reversible(stations), np.zeros_like(stated)
    if settings.is_operational:
        forward = np.clip(stated, 0, most) if settings.minimum_flows else least
        least = np.where(reversible, np.where(stated < 0, stated, -most), forward)
        least[least <= -UNLIMITED_FLOW] = -np.inf
        if (waived := ever(reversible & (stated > 0))).any():
            notes.defaults.append(
                f"{named(stations.take(waived))}: flow_min does not apply, as there is a bypass."
            )
    if reversible.any():
        notes.defaults.append(
            f"{named(stations.take(ever(reversible)))}: "
            + (
                "the solver chooses the direction of flow, which is best only locally."
                if settings.is_operational
                else "gas flows forward only, though the file allows backflow or a bypass. "
                "model=operations allows it too."
            )
        )
    return replace(stations, varying={**stations.varying, "least": least})


def compressors(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """Isentropic compression: p_out = η p_in and P = (c²/ω) q (η^ω − 1), with ω = (γ − 1)/γ.

    Backflow is compressed by 1/η where the directionality is 0, and else passes at η = 1.
    """
    law, settings = network.equation_of_state, network.settings
    family, inlet, outlet, flow = _station(graph, elements, network)
    least, most = np.maximum(1, elements.values("c_ratio_min")), elements.values("c_ratio_max")
    reverses = elements.values("least") < 0
    turns = reverses & (elements.values("directionality") == 0) & (elements.values("flow_min") < 0)
    lowest = np.where(turns, 1 / most, np.where(reverses, 1, least))
    start = np.where(elements.values("flow_start") < 0, np.where(turns, 1 / least, 1), least)
    ratio = family.add_variable("ratio", lowest, most, start)
    power = family.add_variable("power", upper=elements.values("power_max") / MEGAWATT)
    exponent = 1 - 1 / network.gas.specific_heat_capacity_ratio
    work = law.sound_speed**2 / exponent / MEGAWATT
    family.add_constraint("compression", outlet == ratio * inlet)
    head, suction = ratio**exponent - 1, inlet
    if turns.any():
        backward = turns * (1 - (ratio - 1) / ((ratio - 1) ** 2 + _BLEND**2) ** 0.5) / 2
        head = head + backward * (2 - ratio**exponent - ratio**-exponent)
        suction = inlet + backward * (outlet - inlet)
    if law.slope:
        head = head / (1 + law.slope * suction)
    family.add_constraint("work", power == work * flow * head)
    if reverses.any():
        leeway, bypassed = _LEEWAY * settings.epsilon, elements.values("has_bypass") == 1
        _require(family, "direction", reverses, flow * (ratio - 1), leeway)
        stepped = reverses & (least > 1)
        _require(family, "least_ratio", stepped & ~bypassed, flow * (ratio - least), leeway)
        _require(
            family, "least_reverse", stepped & turns & ~bypassed, flow * (ratio - 1 / least), leeway
        )
        _require(family, "bypass", stepped & bypassed, (ratio - 1) * (ratio - least), _LEEWAY**2)
    price = family.add_parameter("energy_price", settings.energy_price)
    kilowatt_hours = 1000 * settings.step / 3600
    family.minimize(network.money * kilowatt_hours * price * power, name="energy")
    return _through(inlet, outlet, flow)


def regulators(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A control valve: p_out = r p_in, with r within its reduction factors, or 1 for backflow."""
    family, inlet, outlet, flow = _station(graph, elements, network)
    least, most = (elements.values(f"reduction_factor_{limit}") for limit in ("min", "max"))
    reverses = elements.values("least") < 0
    start = np.clip(family["outlet_pressure"].start / family["inlet_pressure"].start, least, most)
    start = np.where(elements.values("flow_start") < 0, 1, start)
    ratio = family.add_variable("ratio", least, np.where(reverses, 1, most), start)
    family.add_constraint("reduction", outlet == ratio * inlet)
    stated, high = (elements.values(f"p_drop_{limit}") / BAR for limit in ("min", "max"))
    # A least drop of zero repeats r ≤ 1, and twin constraints make the duals ambiguous.
    low = np.where((stated > 0) & ~reverses, stated, -np.inf)
    limited = np.isfinite(low) | np.isfinite(high)
    if limited.any():
        drop = inlet[limited] - outlet[limited]
        family.add_constraint("drop", drop.between(low[limited], high[limited]))
    if reverses.any():
        leeway, bypassed = _LEEWAY * network.settings.epsilon, elements.values("has_bypass") == 1
        _require(family, "direction", reverses, flow * (1 - ratio), leeway)
        for name, stepped, margin in (
            ("least_reduction", reverses & (most < 1), most - ratio),
            ("least_drop", reverses & (stated > 0), 1 - ratio - stated / inlet),
        ):
            _require(family, name, stepped & ~bypassed, flow * margin, leeway)
            _require(family, f"{name}_bypass", stepped & bypassed, (1 - ratio) * margin, _LEEWAY**2)
    return _through(inlet, outlet, flow)


def resistors(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A local loss: p_in − p_out = ζ f|f| / (2A²ρ), with the mean density ρ."""
    family, inlet, outlet, flow = _station(graph, elements, network)
    law, area = network.equation_of_state, np.pi / 4 * elements.values("diameter") ** 2
    resistance = elements.values("drag") * (law.sound_speed / (BAR * area)) ** 2 / 2
    loss = resistance * signed_square(flow, network.settings.epsilon)
    family.add_constraint("loss", law.pseudo_pressure(inlet) - law.pseudo_pressure(outlet) == loss)
    return _through(inlet, outlet, flow)


def loss_resistors(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A fixed loss of pressure in the direction of flow, smoothed around zero flow."""
    family, inlet, outlet, flow = _station(graph, elements, network)
    direction = flow / (flow**2 + network.settings.epsilon**2) ** 0.5
    family.add_constraint("loss", inlet - outlet == elements.values("p_loss") / BAR * direction)
    return _through(inlet, outlet, flow)


def _station(
    graph: OptiGraph, elements: Elements, network: Network
) -> tuple[NodeFamily, Expression, Expression, Expression]:
    """Add nodes with two pressures and a flow, within its limits if it has any."""
    family = network.add_nodes(graph, elements)
    inlet, outlet = (
        family.add_variable(f"{side}_pressure", start=network.start_pressure(end) / BAR)
        for side, end in zip(("inlet", "outlet"), elements.ends.values(), strict=True)
    )
    flow = family.add_variable("flow", start=elements.values("flow_start"))
    if "flow_max" in elements.table:
        flow.set_bounds(elements.values("least"), elements.values("flow_max"))
    return family, inlet, outlet, flow


def _require(
    family: NodeFamily, name: str, where: Bools, product: Expression, leeway: float
) -> None:
    if where.any():
        family.add_constraint(name, product[where] >= -leeway)


def _through(inlet: Expression, outlet: Expression, flow: Expression) -> list[Port]:
    return [Port("fr_junction", -flow, inlet), Port("to_junction", flow, outlet)]
