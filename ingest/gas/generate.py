"""Synthetic transmission networks of any size."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, eye_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError

from .properties import Gas
from .tables import GasTables, check_again
from .units import BAR

_GAS = Gas(
    sound_speed=350.0, specific_heat_capacity_ratio=1.3, energy_factor=2.6e-8, standard_density=0.8
)
_SPACING = 35e3
_FRICTION = 0.01
_LOWEST, _SUPPLIED, _HIGHEST = 40 * BAR, 60 * BAR, 75 * BAR
_JUNCTIONS_FOR_A_SUPPLY = 43


def generate_gas(
    pipes: int = 215, *, compressors: int | None = None, junctions: int | None = None, seed: int = 0
) -> GasTables:
    """Return a connected, meshed, planar network; the same arguments give the same one.

    The counts default to the proportions of the network in the OptiGraph paper: 215 pipes,
    16 compressors and 172 junctions. Pipes are sized so that far demands need compression.

    Parameters
    ----------
    pipes : int, default 215
    compressors, junctions : int, optional
    seed : int, default 0

    Returns
    -------
    GasTables

    Raises
    ------
    InputError
        If no connected network has these counts.

    Examples
    --------
    >>> len(generate_gas(30, seed=1)["pipe"])
    30
    """
    compressors = round(pipes * 16 / 215) if compressors is None else compressors
    if junctions is None:
        junctions = compressors + max(round(pipes * 156 / 215), min(pipes + 1, 4))
    # Each compressor brings a junction of its own, for its outlet.
    towns = junctions - compressors
    if not (0 <= compressors < towns <= pipes + 1 and pipes >= 1 and towns >= 2 and seed >= 0):
        raise InputError(
            f"No connected network has {pipes} pipes, {compressors} compressors and {junctions} "
            f"junctions with seed {seed}.\nKeep 2 × compressors < junctions ≤ pipes + compressors "
            "+ 1, and the seed at 0 or more."
        )
    random = np.random.default_rng(seed)
    places = _places(towns, random)
    tails, heads, lengths = _routes(places, pipes)
    marks = np.linspace(0, towns, 2 * max(round(junctions / _JUNCTIONS_FOR_A_SUPPLY), 1) + 1)
    supplies = marks[1::2].astype(np.int64)
    routes = coo_array((lengths, (tails, heads)), shape=(towns, towns)).tocsr()
    distance, parent, origin = dijkstra(
        routes, directed=False, indices=supplies, return_predecessors=True, min_only=True
    )
    outward = distance[tails] <= distance[heads]
    tails, heads = np.where(outward, tails, heads), np.where(outward, heads, tails)
    demand = random.uniform(2, 8, towns).round(2)
    demand[supplies] = 0
    carried = np.where(parent[heads] == tails, _downstream(demand, parent)[heads], 0)
    boosted = np.argsort(-carried * lengths, kind="stable")[:compressors]
    inlets, outlets = tails[boosted], towns + np.arange(compressors)
    tails[boosted] = outlets
    places = np.concatenate([places, 0.9 * places[inlets] + 0.1 * places[heads[boosted]]])
    at_supply = np.isin(np.arange(junctions), supplies)
    frames: dict[str, dict[str, object]] = {
        "junction": {
            "p_min": _LOWEST,
            "p_max": np.where(at_supply, _SUPPLIED, _HIGHEST),
            "x": (places[:, 0] / 1e3).round(1),
            "y": (places[:, 1] / 1e3).round(1),
        },
        "pipe": {
            "fr_junction": tails + 1,
            "to_junction": heads + 1,
            "length": lengths,
            "diameter": _diameters(carried, distance.max()),
            "friction_factor": _FRICTION,
        },
        "compressor": {"fr_junction": inlets + 1, "to_junction": outlets + 1, "c_ratio_max": 1.5},
        "receipt": {
            "junction_id": supplies + 1,
            "injection_max": (1.15 * np.bincount(origin, demand)[supplies]).round(1),
        },
        "delivery": {
            "junction_id": np.flatnonzero(demand) + 1,
            "withdrawal_nominal": demand[demand > 0],
        },
    }
    elements = {
        kind: pd.DataFrame(columns).assign(id=lambda frame: frame.index + 1)
        for kind, columns in frames.items()
    }
    return check_again(GasTables(f"synthetic-{pipes}-{seed}", _GAS, elements))


def _places(count: int, random: np.random.Generator) -> Floats:
    """Jitter a grid that is walked band by band, so that even steps spread over the map."""
    width = int(np.ceil(np.sqrt(count)))
    band = min(width, 6)
    strip, within = np.divmod(np.arange(count), band * width)
    column, row = np.divmod(within, band)
    grid = np.column_stack([column, strip * band + row])
    return np.asarray(_SPACING * (grid + random.uniform(-0.35, 0.35, (count, 2))))


def _routes(places: Floats, pipes: int) -> tuple[Ints, Ints, Floats]:
    """Choose a spanning tree and then the shortest other neighbours; double them if need be."""
    count = len(places)
    corners = Delaunay(places).simplices if count > 2 else np.array([[0, 1]])
    sides = np.column_stack([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])
    tails, heads = np.unique(np.sort(sides, axis=1), axis=0).T.astype(np.int64)
    lengths = np.linalg.norm(places[tails] - places[heads], axis=1).round(-1)
    tree = minimum_spanning_tree(coo_array((lengths, (tails, heads)), shape=(count, count)))
    in_tree = np.asarray((tree + tree.T).tocsr()[tails, heads]).ravel() > 0
    chosen = np.sort(np.resize(np.lexsort((lengths, ~in_tree)), pipes))
    return tails[chosen], heads[chosen], lengths[chosen]


def _downstream(demand: Floats, parent: Ints) -> Floats:
    """Return the demand at and beyond each junction of a forest."""
    count, children = len(demand), np.flatnonzero(parent >= 0)
    feeds = coo_array((np.ones(len(children)), (parent[children], children)), (count, count))
    return np.asarray(spsolve((eye_array(count) - feeds).tocsc(), demand)).round(2)


def _diameters(flow: Floats, reach: float) -> Floats:
    """Solve Weymouth's relation for the diameter that spends the supply's pressure early."""
    gradient = (_SUPPLIED**2 - _LOWEST**2) / (0.35 * reach)
    needed = (16 * _FRICTION * (_GAS.sound_speed * flow) ** 2 / (np.pi**2 * gradient)) ** 0.2
    return np.maximum(np.ceil(needed * 20) / 20, 0.25)
