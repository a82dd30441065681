"""Transient optimal control of a gas network as an OptiGraph."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from dataclasses import asdict, replace

from workbench.model.errors import InputError, ModelError, WorkbenchWarning
from workbench.model.expression import Expression
from workbench.model.graph import OptiGraph

from ..text.settings import parse_settings
from .components import COMPONENTS, Component
from .elements import Network, Port
from .network import prepare
from .schema import KINDS
from .series import check_series
from .settings import GasSettings
from .tables import GasTables, check_again

MAX_PIPE_NODES = 50_000_000

# With MUMPS's own scaling and pivot tolerance, meshed networks stall on regularised steps.
_SOLVER_HINTS = {"mumps_scaling": 0, "mumps_pivtol": 1e-3}
_MONEY = {"k$": 1e-3, "$": 1.0}
_END_NAMES = {"fr_junction": "inlet", "to_junction": "outlet", "junction_id": "pressure"}
_KEPT_COLUMNS = {
    "pipe": ("length", "diameter", "friction_factor"),
    "delivery": ("is_fuel",),
    "transfer": ("is_fuel",),
}


def build_gas(
    tables: GasTables, *, components: Mapping[str, Component] | None = None, **settings: object
) -> OptiGraph:
    """Check the tables and return the network's model, whose objective is in k$.

    `components` replaces the models of some kinds of element; see `COMPONENTS`. The settings
    are nt, nx, hours, weight, epsilon, swing, floor, gas_price, energy_price and coarse_start.
    """
    if not isinstance(tables, GasTables):
        raise InputError("build_gas needs GasTables.\nGet them from read_gas or generate_gas.")
    parsed = parse_settings(GasSettings, settings, "the gas formulation")
    return build_network(tables, parsed, components or {})


def build_network(
    tables: GasTables,
    settings: GasSettings,
    components: Mapping[str, Component],
    fuel: Collection[str] = (),
    currency: str = "k$",
) -> OptiGraph:
    """Return the model. The deliveries whose ids are in `fuel` feed generators."""
    if unknown := sorted(components.keys() - COMPONENTS.keys()):
        raise InputError(
            f"There is no component {unknown[0]!r}.\nUse one of {', '.join(COMPONENTS)}."
        )
    tables = check_series(check_again(tables))
    size = max(len(tables["pipe"]) * settings.nx, len(tables["junction"])) * settings.nt
    if size > MAX_PIPE_NODES:
        raise InputError(
            f"{tables.name}: the grid would have {size:,} nodes, above the limit of "
            f"{MAX_PIPE_NODES:,}.\nLower nt or nx."
        )
    prepared = prepare(tables, settings, fuel)
    network = replace(prepared.network, money=_MONEY[currency])
    graph = OptiGraph(tables.name)
    graph.metadata.update(
        domain="gas",
        formulation="gas",
        settings=asdict(settings),
        gas=asdict(tables.gas),
        currency=currency,
        money=network.money,
        replaced=sorted(kind for kind, own in components.items() if own is not COMPONENTS[kind]),
        solver_hints=dict(_SOLVER_HINTS),
    )
    ports = {
        kind: list(component(graph, network.elements[kind], network))
        for kind, component in {**COMPONENTS, **components}.items()
        if len(network.elements[kind])
    }
    _join(graph, network, ports)
    for kind, frame in prepared.tables.items():
        # Limits and demands stay out of these, so that the model is their only record.
        if len(frame):
            kept = ["id", *KINDS[kind].ends, "position", *_KEPT_COLUMNS.get(kind, ())]
            graph.set_table(kind, frame[kept])
    for note in prepared.notes:
        warnings.warn(f"{tables.name}: {note}", WorkbenchWarning, stacklevel=3)
    return graph


def _join(graph: OptiGraph, network: Network, ports: Mapping[str, list[Port]]) -> None:
    """Tie each port's pressure to its junction's, and balance the flows at each junction."""
    pressure = graph.variable("junction.pressure")
    inflows: list[Expression] = []
    for kind, own in ports.items():
        elements = network.elements[kind]
        for port in own:
            shape = (len(elements), network.settings.nt)
            if port.end not in elements.ends or port.inflow.shape != shape:
                raise ModelError(
                    f"The {kind} component returned a port at {port.end!r} with an inflow of "
                    f"shape {port.inflow.shape}. Use one of {list(elements.ends)} and {shape}."
                )
            at = elements.ends[port.end]
            inflows.append(port.inflow.group_sum(at, len(pressure)))
            if port.pressure is not None:
                graph.link(f"{kind}_{_END_NAMES[port.end]}", port.pressure == pressure[at])
    if not inflows:
        raise InputError(
            f"{graph.name}: the network has junctions and nothing else in service.\n"
            "Add pipes, supplies and demands; if the file was cut short, copy it again."
        )
    graph.link("balance", sum(inflows[1:], inflows[0]) == 0)
