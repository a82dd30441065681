"""Transient optimal control of a gas network as an OptiGraph."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from workbench.model.errors import InputError, ModelError, WorkbenchWarning
from workbench.model.expression import Expression
from workbench.model.graph import OptiGraph

from .components import COMPONENTS, Component
from .elements import Network, Port
from .initial import initial_state
from .network import prepare
from .schema import KINDS
from .series import check_series
from .settings import GasSettings, gas_settings
from .tables import GasTables, check_again
from .units import BAR

MAX_PIPE_NODES = 50_000_000

# With MUMPS's own scaling and pivot tolerance, meshed networks stall on regularised steps.
_SOLVER_HINTS = {"mumps_scaling": 0, "mumps_pivtol": 1e-3}
_MONEY = {"k$": 1e-3, "$": 1.0}
_END_NAMES = {"fr_junction": "inlet", "to_junction": "outlet", "junction_id": "pressure"}
_KEPT_COLUMNS = {
    "junction": ("x", "y"),
    "pipe": ("length", "diameter", "friction_factor", "rise", "p_typical"),
    "delivery": ("is_fuel",),
    "transfer": ("is_fuel",),
}


def build_gas(
    tables: GasTables, *, components: Mapping[str, Component] | None = None, **settings: object
) -> OptiGraph:
    """Check the tables and return the network's model, whose objective is in k$.

    Parameters
    ----------
    tables : GasTables
        From `read_gas` or `generate_gas`, or made by hand.
    components : mapping of str to function, optional
        Replaces the models of some kinds of element; see `COMPONENTS`.
    **settings
        model ("paper" or "operations"), nt, nx, hours, end, initial, initial_hour, weight,
        epsilon, swing, floor, compressibility, minimum_flows, gas_price, energy_price and
        coarse_start. docs/gas.md explains each.

    Returns
    -------
    OptiGraph
        Its ``assumptions()`` list each default that changed the data.

    Raises
    ------
    InputError
        If a table or a setting is faulty.

    Examples
    --------
    >>> from workbench.ingest.gas import generate_gas
    >>> graph = build_gas(generate_gas(5), model="operations", nt=4)
    >>> graph.variable("pipe.pressure").shape
    (5, 4, 3)
    """
    if not isinstance(tables, GasTables):
        raise InputError("build_gas needs GasTables.\nGet them from read_gas or generate_gas.")
    return build_network(tables, *gas_settings(settings), components or {})


def build_network(
    tables: GasTables,
    settings: GasSettings,
    given: Collection[str],
    components: Mapping[str, Component],
    fuel: Collection[str] = (),
    currency: str = "k$",
) -> OptiGraph:
    """Return the model. The user chose the settings `given`; `fuel` deliveries feed generators."""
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
    prepared = prepare(tables, settings, given, fuel)
    network = replace(prepared.network, money=_MONEY[currency])
    if settings.initial is not None:
        network = initial_state(network, tables, prepared.notes)
    settings = network.settings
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
    _keep_tables(graph, network, prepared.tables)
    if tables.start:
        graph.metadata["start"] = tables.start
    if network.real_gas:
        graph.metadata["real_gas"] = asdict(network.real_gas)
    for note in (*prepared.notes.warnings, *prepared.notes.defaults):
        graph.assume(note[0].upper() + note[1:])
    for note in prepared.notes.warnings:
        warnings.warn(f"{tables.name}: {note}", WorkbenchWarning, stacklevel=3)
    return graph


def _keep_tables(graph: OptiGraph, network: Network, tables: Mapping[str, pd.DataFrame]) -> None:
    """Store what results, later runs and the check for binding rules need to know."""
    for kind, frame in tables.items():
        # Limits and demands stay out of these, so that the model is their only record.
        if len(frame):
            kept = ["id", *KINDS[kind].ends, "position", *_KEPT_COLUMNS.get(kind, ())]
            graph.set_table(kind, frame.filter(kept))
    junctions = network.elements["junction"]
    lower = junctions.values("p_min")
    floors = np.where(lower > junctions.values("p_min_stated"), lower / BAR, 0).max(axis=1)
    if floors.any():
        graph.set_table("floor", {"pressure": floors})
    if state := network.initial:
        pipes = {"pressure": state.pressure.ravel(), "flow": state.flow.ravel()}
        graph.set_table("initial_pipe", pipes)
        graph.set_table("initial_storage", {"inventory": state.inventory})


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
