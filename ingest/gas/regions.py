"""The partition that the map of a gas network suggests."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph

from .built import BuiltNetwork
from .schema import ARC, KINDS

if TYPE_CHECKING:
    from workbench.queries import Partition


def partition_by_network(graph: OptiGraph, parts: int, *, seed: int = 0) -> Partition:
    """Split the junctions into regions with few pipes and stations between them.

    Every element stays whole, for all times, in the region of its first junction. This knows
    nothing of the model's sizes and links, which `partition_graph` weighs.

    Parameters
    ----------
    graph : OptiGraph
        Of one gas network.
    parts : int
    seed : int, default 0

    Returns
    -------
    Partition

    Raises
    ------
    InputError
        If the graph is not a gas network, or has nodes that belong to none of its elements.
    """
    from workbench.queries import partition_from_vector, partition_graph

    network = BuiltNetwork(graph)
    junctions = network.table("junction") if graph.metadata.get("domain") == "gas" else None
    if junctions is None:
        raise InputError(f"{graph.name!r} is not a gas network.\nUse partition_graph instead.")
    index, position = pd.Index(junctions["id"]), junctions["position"].to_numpy()
    chart = OptiGraph("map")
    place = chart.add_nodes("junction", int(position.max()) + 1).add_variable("place")
    homes = {"junction": np.arange(place.size)}
    for kind, layout in KINDS.items():
        if layout.ends and (table := network.table(kind)) is not None:
            table = table[table["position"] >= 0]
            ends = [position[index.get_indexer(pd.Index(table[end]))] for end in layout.ends]
            homes[kind] = ends[0]
            if layout.ends == ARC and len(table):
                chart.link(kind, place[ends[0]] + place[ends[1]] == 0)
    region = partition_graph(chart, parts, seed=seed).assignment
    labels = []
    for family in graph.columns().topology.families:
        if family.name not in homes or family.shape[:1] != homes[family.name].shape:
            raise InputError(
                f"The nodes {family.name!r} belong to no element of the network.\n"
                "Use partition_graph instead."
            )
        labels.append(np.repeat(region[homes[family.name]], np.prod(family.shape[1:], dtype=int)))
    return partition_from_vector(graph, np.concatenate(labels))
