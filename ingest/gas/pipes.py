"""The pipe: isothermal flow without the convective term, on a grid of times and points."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from workbench.model.arrays import Floats
from workbench.model.expression import Expression
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph

from .elements import Elements, Network, Port
from .settings import GasSettings
from .units import BAR

PIPE_VARIABLES = ("pressure", "flow", "friction")
PIPE_ROWS = ("pipe.friction_law", "mass", "momentum", "linepack")


def pipes(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A node for each time and point, with pressure, flow and the friction drop over a cell."""
    settings = network.settings
    family = network.add_nodes(graph, elements, settings.nx)
    add_dynamics(family, elements.table, network.gas.sound_speed, settings)
    pressure, flow = family["pressure"], family["flow"]
    # No real limit, which the junctions set: it keeps the friction law away from p = 0.
    pressure.set_bounds(lower=network.elements["junction"].values("p_min").min() / (2 * BAR))
    inlet, outlet = (network.start_pressure(end)[..., None] for end in elements.ends.values())
    pressure.set_start((inlet + (outlet - inlet) * np.linspace(0, 1, settings.nx)) / BAR)
    return [
        Port("fr_junction", -flow[..., 0], pressure[..., 0]),
        Port("to_junction", flow[..., -1], pressure[..., -1]),
    ]


def add_dynamics(
    family: NodeFamily, table: pd.DataFrame, sound_speed: float, settings: GasSettings
) -> None:
    """Discretise ∂p/∂t + (c²/A) ∂f/∂x = 0 and ∂f/∂t + A ∂p/∂x + λc² f|f| / (2DAp) = 0.

    Time steps are implicit, and the first time is a steady state. Friction has a variable of
    its own, so that every nonlinear row stays within one node and all links are linear.
    """
    graph, weight = family.graph, settings.weight
    pressure, flow, friction = (family.add_variable(name) for name in PIPE_VARIABLES)
    resistance = friction_coefficients(table, sound_speed, settings.nx)
    family.add_constraint(
        "friction_law", friction * pressure == resistance * signed_square(flow, settings.epsilon)
    )

    def cell_mean(values: Expression) -> Expression:
        return (1 - weight) * values[..., :-1] + weight * values[..., 1:]

    def plus_change(steady: Expression, rate: Floats, values: Expression) -> Expression:
        if settings.nt == 1:
            return steady
        change = rate * (cell_mean(values[:, 1:]) - cell_mean(values[:, :-1]))
        return cast(Expression, np.concatenate([steady[:, :1], steady[:, 1:] + change], axis=1))

    capacity = cell_capacities(table, sound_speed, settings.nx) / settings.step
    inertia = _cell_lengths(table, settings.nx) / (BAR * _areas(table) * settings.step)
    drop = pressure[..., 1:] - pressure[..., :-1] + cell_mean(friction)
    graph.link("mass", plus_change(flow[..., 1:] - flow[..., :-1], capacity, pressure) == 0)
    graph.link("momentum", plus_change(drop, inertia, flow) == 0)
    if settings.nt > 1:
        first, last = (cell_mean(pressure[:, time]).mean(axis=1) for time in (0, -1))
        graph.link("linepack", last >= first)


def signed_square(flow: Expression, epsilon: float) -> Expression:
    """Return f·sqrt(f² + ε²), which is f|f| made twice differentiable."""
    return flow * (flow**2 + epsilon**2) ** 0.5


def friction_coefficients(table: pd.DataFrame, sound_speed: float, points: int) -> Floats:
    """Return K of s·p = K·f|f|, with s and p in bar, in the shape (pipes, 1, 1)."""
    drag = _column(table, "friction_factor") / _column(table, "diameter")
    return drag * _cell_lengths(table, points) * (sound_speed / (BAR * _areas(table))) ** 2 / 2


def cell_capacities(table: pd.DataFrame, sound_speed: float, points: int) -> Floats:
    """Return the kg that one cell holds for each bar, in the shape (pipes, 1, 1)."""
    return BAR * _areas(table) * _cell_lengths(table, points) / sound_speed**2


def _column(table: pd.DataFrame, name: str) -> Floats:
    return table[name].to_numpy(np.float64)[:, None, None]


def _areas(table: pd.DataFrame) -> Floats:
    return np.pi / 4 * _column(table, "diameter") ** 2


def _cell_lengths(table: pd.DataFrame, points: int) -> Floats:
    return _column(table, "length") / (points - 1)
