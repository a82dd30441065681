"""The pipe: isothermal flow without the convective term, on a grid of times and points."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from workbench.model.arrays import Bools, Floats
from workbench.model.expression import Expression
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph

from .compressibility import EquationOfState, Values
from .elements import Elements, GasState, Network, Port
from .settings import GasSettings
from .units import BAR

PIPE_VARIABLES = ("pressure", "flow", "friction")
# Every row that `add_dynamics` may add.
PIPE_ROWS = (
    *(f"pipe.{name}_law" for name in ("friction", "potential", "density")),
    *("mass", "momentum", "linepack", "total_linepack"),
)

GRAVITY = 9.80665


def pipes(graph: OptiGraph, elements: Elements, network: Network) -> list[Port]:
    """A node for each time and point, with pressure, flow and the friction drop over a cell."""
    settings = network.settings
    family = network.add_nodes(graph, elements, settings.nx)
    law = network.equation_of_state
    add_dynamics(family, elements.table, law.sound_speed, settings, law.slope, network.initial)
    pressure, flow = family["pressure"], family["flow"]
    # No real limit, which the junctions set: it keeps the friction law away from p = 0.
    pressure.set_bounds(lower=network.elements["junction"].values("p_min").min() / (2 * BAR))
    inlet, outlet = (network.start_pressure(end)[..., None] for end in elements.ends.values())
    start = (inlet + (outlet - inlet) * np.linspace(0, 1, settings.nx)) / BAR
    pressure.set_start(start)
    if settings.is_operational:
        # Held at one pressure, a pipe is at rest, and its equations would only repeat each other.
        still = is_pinned(network.elements["junction"], elements) & (network.initial is None)
        start[still] = (
            network.elements["junction"].values("p_min")[
                elements.ends["fr_junction"][still], :, None
            ]
            / BAR
        )
        moving = np.broadcast_to(elements.values("flow_start")[..., None], start.shape)
        moving = np.where(still[:, None, None], 0.0, moving)
        terms = dependent_terms(elements.table, law, settings, start, moving)
        for name, values in {"pressure": start, "flow": moving, **terms}.items():
            family[name].set_start(values)
            family[name].set_bounds(values[still], values[still], at=still)
    return [
        Port("fr_junction", -flow[..., 0], pressure[..., 0]),
        Port("to_junction", flow[..., -1], pressure[..., -1]),
    ]


def is_pinned(junctions: Elements, pipes: Elements) -> Bools:
    """Tell which level pipes have both ends held at one pressure for all times."""
    lower, upper = junctions.values("p_min"), junctions.values("p_max")
    held = np.where(lower.min(axis=1) == upper.max(axis=1), lower[:, 0], np.nan)
    tails, heads = pipes.ends.values()
    return np.asarray((held[tails] == held[heads]) & (pipes.table.get("rise", 0) == 0))


def add_dynamics(
    family: NodeFamily,
    table: pd.DataFrame,
    sound_speed: float,
    settings: GasSettings,
    slope: float = 0.0,
    initial: GasState | None = None,
) -> None:
    """Discretise A ∂ρ/∂t + ∂f/∂x = 0 and ∂f/∂t + A ∂p/∂x + λ f|f| / (2DAρ) + Aρg sin θ = 0.

    Time steps are implicit. What is nonlinear has a variable of its own, so that every nonlinear
    row stays within one node and all links are linear. The paper's pipes are level.
    """
    graph, weight = family.graph, settings.weight
    law = EquationOfState(sound_speed, slope)
    pressure, flow, friction = (family.add_variable(name) for name in PIPE_VARIABLES)
    density: Expression = pressure
    potential: Expression = pressure
    if settings.is_operational:
        terms = dependent_terms(table, law, settings, pressure, flow)
        family.add_constraint("friction_law", friction == terms.pop("friction"))
        for name, term in terms.items():
            family.add_constraint(f"{name}_law", family.add_variable(name) == term)
        density, potential = family["density"] if slope else pressure, family["potential"]
    else:
        resistance = friction_coefficients(table, sound_speed, settings.nx)
        loss = resistance * signed_square(flow, settings.epsilon)
        family.add_constraint("friction_law", friction * pressure == loss)

    def cell_mean(values: Values) -> Values:
        return (1 - weight) * values[..., :-1] + weight * values[..., 1:]

    def plus_change(
        steady: Expression, rate: Floats, values: Expression, before: Floats | None
    ) -> Expression:
        first = steady[:, :1]
        if before is not None:
            first = first + rate * (cell_mean(values[:, :1]) - cell_mean(before[:, None]))
        if settings.nt == 1:
            return first
        if settings.end == "periodic":
            first = first + rate * (cell_mean(values[:, :1]) - cell_mean(values[:, -1:]))
        change = rate * (cell_mean(values[:, 1:]) - cell_mean(values[:, :-1]))
        return cast(Expression, np.concatenate([first, steady[:, 1:] + change], axis=1))

    capacity = cell_capacities(table, sound_speed, settings.nx)
    inertia = _cell_lengths(table, settings.nx) / (BAR * _areas(table) * settings.step)
    outflow = flow[..., 1:] - flow[..., :-1]
    drop = potential[..., 1:] - potential[..., :-1] + cell_mean(friction)
    packed = None if initial is None else law.density(initial.pressure)
    moving = None if initial is None else initial.flow
    graph.link("mass", plus_change(outflow, capacity / settings.step, density, packed) == 0)
    graph.link("momentum", plus_change(drop, inertia, flow, moving) == 0)
    if settings.end in ("pipes", "total") and (settings.nt > 1 or packed is not None):
        first = (cell_mean(density[:, 0]) if packed is None else cell_mean(packed)).mean(axis=1)
        last = cell_mean(density[:, -1]).mean(axis=1)
        if settings.end == "pipes":
            graph.link("linepack", last >= first)
        else:
            share = capacity.ravel() / capacity.sum()
            graph.link("total_linepack", (share * (last - first)).sum() >= 0)


def dependent_terms(
    table: pd.DataFrame, law: EquationOfState, settings: GasSettings, pressure: Values, flow: Values
) -> dict[str, Values]:
    """Return what pressure and flow define under model=operations, by the name of its variable.

    The momentum balance is multiplied by ρ over the pipe's typical ρ, and so stays in bar.
    In the pseudo-pressure ∫ρ dp, friction does not depend on pressure. With the factor
    tanh(s)/s on the trapezoid rule, where s = g Δh / c², a cell's steady state is then exact at
    constant compressibility, whatever its length and slope.
    """
    typical = law.density(_column(table, "p_typical") / BAR)
    lift = GRAVITY * _column(table, "rise") / (settings.nx - 1) / law.sound_speed**2
    fitted = np.divide(np.tanh(lift), lift, out=np.ones_like(lift), where=lift != 0)
    resistance = friction_coefficients(table, law.sound_speed, settings.nx)
    loss = signed_square(flow, settings.epsilon) * (fitted * resistance / typical)
    if lift.any():
        loss = loss + law.density(pressure) ** 2 * (fitted * lift / typical)
    terms = {"friction": loss}
    terms["potential"] = law.pseudo_pressure(pressure) / typical
    if law.slope:
        terms["density"] = law.density(pressure)
    return terms


def signed_square(flow: Values, epsilon: float) -> Values:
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
