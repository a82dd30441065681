"""A start for a fine grid, from the same model with few points in each pipe."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.model.arrays import Bools, Floats, Ints
from workbench.model.columns import Columns
from workbench.model.errors import InputError
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph
from workbench.model.lowering import SymbolSpace
from workbench.model.result import Result

from .built import BuiltNetwork, built_networks
from .elements import GasState
from .pipes import (
    PIPE_ROWS,
    PIPE_VARIABLES,
    add_dynamics,
    dependent_terms,
    friction_coefficients,
)

COARSE_POINTS = 3
# Below this, the coarse solve costs about what it saves.
FINE_POINTS = 10


@dataclass(frozen=True, eq=False)
class _FineGrid:
    """The pipes of one network; `positions` has those of each variable in the whole model."""

    network: BuiltNetwork
    table: pd.DataFrame
    positions: dict[str, Ints]


def coarse_start(graph: OptiGraph, solve: Callable[[OptiGraph], Result]) -> Floats | None:
    """Return a value for each variable of the graph, from a solve with three points a pipe.

    Only the pipes are rebuilt. All else is taken from the graph as it now is: changed limits,
    a user's own components and rows, or a coupled power network.

    Parameters
    ----------
    graph : OptiGraph
        Holds gas networks at any depth.
    solve : callable
        Gives the `Result` of the coarse graph.

    Returns
    -------
    numpy.ndarray or None
        None where no grid is fine, the setting coarse_start is off, or the coarse model has no
        optimum.
    """
    columns = graph.columns()
    grids = [grid for network in built_networks(graph) if (grid := _fine_grid(network, columns))]
    if not grids:
        return None
    is_other = np.ones(columns.problem.variable_count, dtype=bool)
    for grid in grids:
        is_other[np.stack(list(grid.positions.values()))] = False
    coarse, families = _coarse_model(columns, grids, is_other)
    result = solve(coarse)
    if result.status != "optimal":
        return None
    start = np.empty(len(is_other))
    start[is_other] = result.value(coarse.family("rest")["value"])
    for grid, family in zip(grids, families, strict=True):
        refined = _refined(grid, result.value(family["pressure"]), result.value(family["flow"]))
        for name, values in refined.items():
            start[grid.positions[name]] = values
    return np.clip(start, columns.problem.lower, columns.problem.upper)


def _fine_grid(network: BuiltNetwork, columns: Columns) -> _FineGrid | None:
    settings, table = network.settings, network.table("pipe")
    standard = "pipe" not in network.graph.metadata["replaced"]
    if not (settings.coarse_start and settings.nx >= FINE_POINTS and standard):
        return None
    family = network.family("pipe")
    if family is None or table is None:
        return None
    names = [*PIPE_VARIABLES]
    if settings.is_operational:
        names += ["potential", "density"] if network.equation_of_state.slope else ["potential"]
    blocks = {name: columns.block_of(family[name]) for name in names}
    positions = {name: np.arange(b.start, b.stop).reshape(b.shape) for name, b in blocks.items()}
    return _FineGrid(network, table[table["position"] >= 0], positions)


def _coarse_model(
    columns: Columns, grids: list[_FineGrid], is_other: Bools
) -> tuple[OptiGraph, list[NodeFamily]]:
    """One node holds all but the pipes. Rows that reach into a pipe's inside are left out."""
    problem = columns.problem
    coarse = OptiGraph("coarse")
    for graph in (*columns.graph.subgraphs(recursive=True), columns.graph):
        coarse.metadata.setdefault("solver_hints", {}).update(
            graph.metadata.get("solver_hints", {})
        )
    count = int(is_other.sum())
    numbers = (values[is_other] for values in (problem.lower, problem.upper, problem.start))
    rest = coarse.add_node("rest")
    symbols = [rest.add_variable("value", *numbers, integer=problem.integer[is_other], shape=count)]
    position = np.where(is_other, np.cumsum(is_other) - 1, -1)
    is_kept = np.ones(problem.row_count, dtype=bool)
    families = []
    for number, grid in enumerate(grids):
        family = _coarse_pipes(coarse.add_subgraph(OptiGraph(f"pipes_{number}")), grid, columns)
        families.append(family)
        for name, fine in grid.positions.items():
            own = count + np.arange(family.size).reshape(family.shape)
            position[fine[..., [0, -1]]] = own[..., [0, -1]]
            symbols.append(family[name])
            count += family.size
        for name in PIPE_ROWS:
            with suppress(InputError):  # the settings decide which of them there are
                is_kept[columns.block_of(grid.network.graph.constraint(name)).span] = False
    rows = np.flatnonzero(is_kept)
    rows = rows[problem.constraints.take(rows).pattern() @ (position < 0).astype(float) == 0]
    space = SymbolSpace(symbols)
    body = space.expression(
        problem.constraints.take(rows).substitute(position, problem.start, count)
    )
    coarse.link("rest", body.between(problem.row_lower[rows], problem.row_upper[rows]))
    costs = space.expression(problem.objective.substitute(position, problem.start, count))
    # The zero term keeps a model without an objective valid.
    coarse.minimize(costs.sum() + 0 * symbols[0][0])
    return coarse, families


def _coarse_pipes(graph: OptiGraph, grid: _FineGrid, columns: Columns) -> NodeFamily:
    settings, problem = grid.network.settings, columns.problem
    family = graph.add_nodes("pipe", (len(grid.table), settings.nt, COARSE_POINTS))
    nearest = np.linspace(0, settings.nx - 1, COARSE_POINTS).round().astype(np.int64)
    law, state = grid.network.equation_of_state, grid.network.initial
    if state is not None:
        state = GasState(state.pressure[:, nearest], state.flow[:, nearest], state.inventory)
    settings = replace(settings, nx=COARSE_POINTS)
    add_dynamics(family, grid.table, law.sound_speed, settings, law.slope, state)
    # Friction is a drop over one cell, so its values do not carry over between grids.
    for name in ("pressure", "flow"):
        fine = grid.positions[name][..., nearest]
        family[name].set_bounds(problem.lower[fine], problem.upper[fine])
        family[name].set_start(problem.start[fine])
    if settings.is_operational:
        starts = family["pressure"].start, family["flow"].start
        for name, values in dependent_terms(grid.table, law, settings, *starts).items():
            fine = grid.positions[name][..., nearest]
            is_fixed = problem.lower[fine] == problem.upper[fine]
            family[name].set_start(values)
            family[name].set_bounds(values[is_fixed], values[is_fixed], at=is_fixed)
    return family


def _refined(grid: _FineGrid, pressure: Floats, flow: Floats) -> dict[str, Floats]:
    """Interpolate p², which is linear along a pipe in a steady state, and the flow."""
    settings = grid.network.settings
    fine, coarse = np.linspace(0, 1, settings.nx), np.linspace(0, 1, COARSE_POINTS)
    weights = np.stack([np.interp(fine, coarse, unit) for unit in np.eye(COARSE_POINTS)])
    pressure, flow = np.sqrt(pressure**2 @ weights), flow @ weights
    refined = {"pressure": pressure, "flow": flow}
    if settings.is_operational:
        law = grid.network.equation_of_state
        return refined | dependent_terms(grid.table, law, settings, pressure, flow)
    resistance = friction_coefficients(grid.table, grid.network.sound_speed, settings.nx)
    loss = resistance * flow * np.hypot(flow, settings.epsilon)
    friction = np.divide(loss, pressure, out=np.zeros_like(loss), where=pressure > 0)
    return refined | {"friction": friction}
