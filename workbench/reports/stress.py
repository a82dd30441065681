"""Placing the vertices of a large graph so that distances on the page follow distances in it.

This is pivot MDS (Brandes and Pich, 2006) refined by sparse stress majorisation (Ortmann,
Klimenta and Brandes, 2016). NetworkX's layouts take quadratic time, which is too slow here.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from workbench.model.arrays import Floats, Ints

# How many vertex-pivot pairs the refinement may visit in all.
_BUDGET = 1.2e8


def stress_layout(count: int, tails: Ints, heads: Ints, lengths: Floats) -> Floats:
    """The x and y of each vertex of an undirected graph, which need not be connected."""
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    graph = _connected(count, tails, heads, lengths)
    pivots, distances = _pivots(
        graph, min(count, 200 if count < 2000 else 60 if count < 50_000 else 30)
    )
    points = _classical_scaling(distances)
    points += np.random.default_rng(0).normal(scale=1e-2, size=points.shape)
    return _refine(points, graph.tocoo(), pivots, distances)


def _connected(count: int, tails: Ints, heads: Ints, lengths: Floats) -> sparse.csr_array:
    """The graph, with its separate pieces tied together in a grid."""
    plain = sparse.coo_array((np.ones(len(tails)), (tails, heads)), shape=(count, count))
    pieces, piece = connected_components(plain, directed=False)
    sizes = np.bincount(piece)
    order = np.argsort(-sizes, kind="stable")
    anchors, radii = np.unique(piece, return_index=True)[1][order], np.sqrt(sizes[order])
    width = math.ceil(math.sqrt(pieces))
    beside = np.flatnonzero(np.arange(1, pieces) % width)
    first = np.concatenate([beside, np.arange(pieces - width)])
    second = np.concatenate([beside + 1, np.arange(width, pieces)])
    tails, heads = np.concatenate([tails, anchors[first]]), np.concatenate([heads, anchors[second]])
    lengths = np.concatenate([lengths, (radii[first] + radii[second]) / 2 + 1])
    pairs = np.minimum(tails, heads) * count + np.maximum(tails, heads)
    kept = np.unique(pairs, return_index=True)[1]
    kept = kept[tails[kept] != heads[kept]]
    half = sparse.csr_array((lengths[kept], (tails[kept], heads[kept])), shape=(count, count))
    return half + half.T


def _pivots(graph: sparse.csr_array, count: int) -> tuple[Ints, Floats]:
    """Vertices that are each as far as can be from those before, and the distances from them."""
    pivots = [0]
    rows: list[Floats] = []
    nearest = np.full(graph.shape[0], np.inf)
    while len(rows) < count:
        rows.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
        pivots.append(int(nearest.argmax()))
    return np.array(pivots[:-1]), np.array(rows).T


def _classical_scaling(distances: Floats) -> Floats:
    squares = distances**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    _, vectors = np.linalg.eigh(centred.T @ centred)
    points = centred @ vectors[:, :-3:-1]
    points /= np.sqrt(np.linalg.norm(points, axis=0) + 1e-12)
    scaled: Floats = points * distances.max() / np.ptp(points[:, 0])
    return scaled


def _refine(points: Floats, edges: sparse.coo_array, pivots: Ints, distances: Floats) -> Floats:
    """Move each vertex to the weighted mean of where its neighbours and the pivots want it."""
    count = len(points)
    # A pivot stands for its region, but only for the nearer half of it, hence the 0.5.
    region = np.maximum(0.5 * np.bincount(distances.argmin(1), minlength=len(pivots)), 1)
    with np.errstate(divide="ignore"):
        weights = np.where(distances > 0, np.minimum(region / distances**2, 1), 0)
    reach = (weights * distances).astype(np.float32)
    pull = 1 / edges.data**2
    total = weights.sum(1) + np.bincount(edges.row, pull, count)
    place = points[:, 0] + 1j * points[:, 1]
    for _ in range(int(np.clip(_BUDGET / distances.size, 10, 200))):
        single = place.astype(np.complex64)
        ratio = reach / (np.abs(single[:, None] - single[pivots]) + np.float32(1e-6))
        wanted = weights @ place.real[pivots] + 1j * (weights @ place.imag[pivots])
        wanted += ratio.sum(1) * place - ratio @ single[pivots]
        gap = place[edges.row] - place[edges.col]
        near = pull * (place[edges.col] + edges.data * gap / (np.abs(gap) + 1e-9))
        wanted += np.bincount(edges.row, near.real, count)
        wanted += 1j * np.bincount(edges.row, near.imag, count)
        place += 0.8 * (wanted / total - place)
    return np.column_stack([place.real, place.imag])
