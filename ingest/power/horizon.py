"""The periods of a built power graph."""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import ModelError
from workbench.model.expression import Expression, concatenate_flat
from workbench.model.graph import OptiGraph
from workbench.model.members import require_plain

from ..text.table import positions_of


def period_graphs(graph: OptiGraph) -> list[OptiGraph]:
    """Return the graph of each period, from a power graph or any graph that holds one."""
    require_plain(graph)
    found, waiting = [], [graph]
    while waiting:
        candidate = waiting.pop()
        if candidate.metadata.get("domain") == "power":
            found.append(candidate)
        else:
            waiting += candidate.subgraphs()
    if len(found) != 1:
        raise ModelError(
            f"The graph {graph.name!r} holds {len(found)} power networks where one is expected.\n"
            "Give a graph that read or build_power made."
        )
    names = found[0].metadata.get("periods")
    if names is None:
        return found
    by_name = {subgraph.name: subgraph for subgraph in found[0].subgraphs()}
    return [by_name[name] for name in names]


def period_hours(graph: OptiGraph) -> Floats:
    """Return the length of each period.

    Parameters
    ----------
    graph : OptiGraph
        A power model, or any graph that holds one.

    Returns
    -------
    numpy.ndarray
        Hours, by period.
    """
    return np.array([period.metadata["hours"] for period in period_graphs(graph)], dtype=np.float64)


def period_times(graph: OptiGraph) -> list[str] | None:
    """Return the ISO time at which each period starts, if the profile gave times."""
    times = [period.metadata.get("time") for period in period_graphs(graph)]
    return None if None in times else [str(time) for time in times]


def generator_output(graph: OptiGraph) -> tuple[Ints, Expression]:
    """Return the output of each generator, to use in links of your own.

    Parameters
    ----------
    graph : OptiGraph
        A power model, or any graph that holds one.

    Returns
    -------
    ids : numpy.ndarray
        The generators' ids, in rising order.
    megawatts : Expression
        Output by period and generator; 0 while a unit is out of service.
    """
    periods = period_graphs(graph)
    own_ids = [period.table("generator")["source_id"].to_numpy() for period in periods]
    ids = np.unique(np.concatenate(own_ids))
    rows = [
        (period.metadata["base_mva"] * period.variable("bus.pg")).group_sum(
            positions_of(own, ids), len(ids)
        )
        for period, own in zip(periods, own_ids, strict=True)
    ]
    return ids, concatenate_flat(rows).reshape(len(periods), len(ids))
