"""The three partitioners, behind one signature.

Each is handed an `EngineTask` that `balance.Splitter` has made safe: at least two parts, more nodes
than parts, positive weights that fit 32 bits, and only edges with two nodes or more.
"""

from __future__ import annotations

import importlib.util
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from workbench.model.errors import SetupError

if TYPE_CHECKING:
    from collections.abc import Callable

    from workbench.model.arrays import Ints

# Native code adds weights up in 32-bit integers, some of them once for each pin.
WEIGHT_BUDGET = 2**28
_LARGEST_CLIQUE = 32
_MOST_THREADS = 8


@dataclass(frozen=True, eq=False)
class EngineTask:
    """One call of a partitioner. `pins` has a row for each edge and a column for each node."""

    pins: sparse.csr_array
    node_weights: Ints
    edge_weights: Ints
    parts: int
    imbalance: float
    objective: str
    seed: int


def require_engine(engine: str) -> None:
    """Fail with the remedy if the engine's package is absent."""
    package = {"metis": "pymetis"}.get(engine, engine)
    if importlib.util.find_spec(package) is None:
        raise SetupError(
            f"The engine {engine!r} needs the package {package}, which is not installed. "
            f"Run `pip install {package}`, or choose another engine."
        )


@cache
def _mtkahypar_library() -> Any:
    import mtkahypar

    # The library may be initialised only once in a process.
    return mtkahypar.initialize(min(os.cpu_count() or 1, _MOST_THREADS), False)


def _mtkahypar(task: EngineTask) -> Ints:
    import mtkahypar

    library = _mtkahypar_library()
    context = library.context_from_preset(mtkahypar.PresetType.DETERMINISTIC_QUALITY)
    objective = mtkahypar.Objective.CUT if task.objective == "cut" else mtkahypar.Objective.KM1
    context.set_partitioning_parameters(task.parts, task.imbalance, objective)
    context.logging = False

    # The deterministic presets ignore the library's seed, so a seed shuffles the nodes instead.
    count = len(task.node_weights)
    position = (
        np.random.default_rng(task.seed).permutation(count) if task.seed else np.arange(count)
    )
    pins, starts = position[task.pins.indices].tolist(), task.pins.indptr.tolist()
    hypergraph = library.create_hypergraph(
        context,
        count,
        len(task.edge_weights),
        [pins[start:stop] for start, stop in pairwise(starts)],
        task.node_weights[np.argsort(position)].tolist(),
        task.edge_weights.tolist(),
    )
    return np.array(hypergraph.partition(context).get_partition(), dtype=np.int64)[position]


def _kahypar(task: EngineTask) -> Ints:
    # KaHyPar answers input it dislikes by ending the process, so it gets one of its own.
    request = {
        "starts": task.pins.indptr.tolist(),
        "pins": task.pins.indices.tolist(),
        "node_weights": task.node_weights.tolist(),
        "edge_weights": task.edge_weights.tolist(),
        "parts": task.parts,
        "imbalance": task.imbalance,
        "objective": task.objective,
        "seed": task.seed,
    }
    finished = subprocess.run(
        [sys.executable, "-P", str(Path(__file__).with_name("kahypar_process.py"))],
        input=json.dumps(request),
        capture_output=True,
        text=True,
        check=False,
    )
    answer = finished.stdout.rstrip().rpartition("\n")[2]
    if finished.returncode or not answer.startswith("["):
        said = (finished.stderr or finished.stdout).strip()[-300:] or "no message"
        raise SetupError(
            f"KaHyPar stopped with exit code {finished.returncode} ({said}). "
            "Allow more imbalance, or choose the engine mtkahypar."
        )
    return np.array(json.loads(answer), dtype=np.int64)


def _plain_graph(task: EngineTask) -> sparse.csr_array:
    """Project edges to cliques, weighted so that cutting one node off costs the edge's weight.

    A wide edge becomes a star about its first node, as its clique would be quadratic in size.
    """
    width = np.diff(task.pins.indptr)
    share = task.edge_weights / (width - 1)
    narrow = width <= _LARGEST_CLIQUE
    cliques, wide = task.pins[np.flatnonzero(narrow)], task.pins[np.flatnonzero(~narrow)]
    hubs = sparse.csr_array(
        (share[~narrow], (wide.indices[wide.indptr[:-1]], np.arange(wide.shape[0]))),
        shape=wide.shape[::-1],
    )
    stars = hubs @ wide
    pairs = cliques.T @ sparse.csr_array(cliques.multiply(share[narrow, None])) + stars + stars.T
    upper = sparse.csr_array(sparse.triu(pairs, k=1))
    upper.data = np.maximum(np.rint(upper.data * min(60, WEIGHT_BUDGET / upper.data.sum())), 1)
    return sparse.csr_array((upper + upper.T).astype(np.int64))


def _metis(task: EngineTask) -> Ints:
    graph, weights = _plain_graph(task), task.node_weights
    if weights.sum() >= 20 * task.parts * weights.max():
        return _call_metis(task, graph, weights, task.parts)
    # With only a few nodes to a part, METIS runs out of nodes in its own recursion and says so on
    # standard output. Halving one step at a time cannot.
    assignment = np.zeros(len(weights), dtype=np.int64)
    pending = [(np.arange(len(weights)), 0, task.parts)]
    while pending:
        nodes, first, parts = pending.pop()
        assignment[nodes] = first
        if parts > 1 and len(nodes) > 1:
            half = parts // 2
            side = _call_metis(task, graph[nodes][:, nodes], weights[nodes], 2, half / parts)
            pending.append((nodes[side == 0], first, half))
            pending.append((nodes[side == 1], first + half, parts - half))
    return assignment


def _call_metis(
    task: EngineTask,
    graph: sparse.csr_array,
    weights: Ints,
    parts: int,
    fraction: float | None = None,
) -> Ints:
    """Partition k ways, or with a `fraction` bisect so that the first side gets that much."""
    import pymetis

    options = pymetis.Options(seed=task.seed, ufactor=max(int(task.imbalance * 1000), 1), ncuts=4)
    if task.objective == "connectivity" and fraction is None:
        options.objtype = pymetis.ObjType.VOL
    found = pymetis.part_graph(
        parts,
        pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64)),
        vweights=weights,
        eweights=graph.data,
        tpwgts=None if fraction is None else [fraction, 1 - fraction],
        recursive=fraction is not None,
        options=options,
    )
    return np.array(found.vertex_part, dtype=np.int64)


ENGINES: dict[str, Callable[[EngineTask], Ints]] = {
    "mtkahypar": _mtkahypar,
    "kahypar": _kahypar,
    "metis": _metis,
}
