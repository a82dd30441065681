"""The ways to partition a hypergraph: by an engine, by a vector, or by a node attribute."""

from __future__ import annotations

import hashlib
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from workbench.model.errors import InputError, WorkbenchWarning

from ..hypergraph import Hypergraph, bipartite_matrix, whole_number
from .balance import Splitter
from .engines import ENGINES, require_engine
from .partition import Partition, even_share, measure

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from workbench.model.arrays import Floats, Ints

DEFAULT_IMBALANCE = 0.03
OBJECTIVES = ("cut", "connectivity")


@dataclass(frozen=True, eq=False)
class EngineChoices:
    """A user's choices for an engine. `settings` checks them."""

    parts: int | Sequence[int]
    imbalance: float | None
    engine: str
    objective: str
    seed: int
    node_weights: ArrayLike | None
    edge_weights: ArrayLike | None
    within: Partition | None

    def settings(self) -> dict[str, Any]:
        """Return the choices as JSON data that is equal just when they are."""
        counts = list(self.parts) if isinstance(self.parts, list | tuple) else [self.parts]
        levels = [whole_number(count, "The number of parts", 1) for count in counts or [None]]
        imbalance = DEFAULT_IMBALANCE if self.imbalance is None else self.imbalance
        if not isinstance(imbalance, Real) or not 0 <= float(imbalance) < math.inf:
            raise InputError(
                f"The imbalance must be a number of at least 0, not {imbalance!r}. "
                "With 0.1, a part may be 10% larger than an even share."
            )
        for what, value, known in (
            ("engine", self.engine, tuple(ENGINES)),
            ("objective", self.objective, OBJECTIVES),
        ):
            if value not in known:
                raise InputError(f"There is no {what} {value!r}. Choose from {', '.join(known)}.")
        if whole_number(self.seed, "The seed", 0) >= 2**31:
            raise InputError(f"The seed must be below 2**31, not {self.seed}.")
        arrays = {
            "node_weights": self.node_weights,
            "edge_weights": self.edge_weights,
            "within": None if self.within is None else self.within.assignment,
        }
        return {
            "engine": self.engine,
            "parts": levels,
            "imbalance": float(imbalance),
            "objective": self.objective,
            "seed": int(self.seed),
        } | {key: _digest(value, key) for key, value in arrays.items() if value is not None}


def partition_with_engine(
    hypergraph: Hypergraph, choices: EngineChoices, nodes: Ints | None = None
) -> Partition:
    """Partition `nodes` (all, by default) level by level."""
    settings = choices.settings()
    require_engine(choices.engine)
    weights = _weights(choices.node_weights, hypergraph.node_variables, "node")
    splitter = Splitter(
        sparse.csr_array(hypergraph.incidence, dtype=np.int64),
        weights,
        _weights(choices.edge_weights, hypergraph.edge_links, "edge"),
        choices.engine,
        choices.objective,
        settings["seed"],
    )
    pieces: dict[str, Ints] = {}
    for name, members in _starting_sets(hypergraph, choices.within, nodes).items():
        split = _split_levels(splitter, name, members, settings["parts"], settings["imbalance"])
        if choices.imbalance is not None:
            _warn_of_imbalance(weights, list(split.values()), choices.imbalance)
        pieces |= split
    assignment = np.full(hypergraph.node_count, -1, dtype=np.int64)
    for part, members in enumerate(pieces.values()):
        assignment[members] = part
    return measure(hypergraph, assignment, list(pieces), weights, settings)


def _starting_sets(
    hypergraph: Hypergraph, within: Partition | None, nodes: Ints | None
) -> dict[str, Ints]:
    nodes = np.arange(hypergraph.node_count) if nodes is None else nodes
    if within is None:
        return {"": nodes}
    check_fits(within, hypergraph.node_count)
    sets = {
        name: nodes[within.assignment[nodes] == part] for part, name in enumerate(within.part_names)
    }
    return {name: members for name, members in sets.items() if members.size} or {"": nodes[:0]}


def _split_levels(
    splitter: Splitter, name: str, nodes: Ints, levels: Sequence[int], imbalance: float
) -> dict[str, Ints]:
    weights = splitter.node_weights[nodes]
    pieces = {name: nodes}
    for depth, count in enumerate(levels, start=1):
        # The levels share the imbalance, so that the last of them ends within it.
        slack = (1 + imbalance) ** (depth / len(levels))
        limit = slack * even_share(weights, math.prod(levels[:depth])) * (1 + 1e-12)
        needed = math.prod(levels[depth - 1 :])
        split: dict[str, Ints] = {}
        for parent, members in pieces.items():
            if len(members) < needed:
                raise InputError(
                    f"Cannot make {needed} parts of the {len(members)} nodes of "
                    f"{parent or 'the model'}: a node is never split. Ask for fewer parts."
                )
            assignment = splitter.split(members, count, limit)
            for part in range(count):
                split[f"{parent}/part_{part}".lstrip("/")] = members[assignment == part]
        pieces = split
    return pieces


def _warn_of_imbalance(weights: Floats, pieces: Sequence[Ints], asked: float) -> None:
    own = weights[np.concatenate(pieces)]
    share = even_share(own, len(pieces))
    largest = max(weights[members].sum() for members in pieces)
    if largest > (1 + asked) * share * (1 + 1e-9):
        warnings.warn(
            f"The imbalance is {largest / share - 1:.3g}, above the {asked:g} that was asked "
            f"for: an even share is {share:g}, and single nodes weigh up to {own.max():g}. "
            "Ask for fewer parts, or allow more imbalance.",
            WorkbenchWarning,
            stacklevel=4,
        )


def as_vector(
    labels: ArrayLike | Mapping[str, Any], node_names: Callable[[], Sequence[str]]
) -> ArrayLike:
    """Put labels that are keyed by node name, in a mapping or a Series, into node order."""
    given: Any = labels
    if hasattr(given, "to_dict") and all(isinstance(key, str) for key in given.index):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        return np.asarray(given)
    names = node_names()
    for problem, strays in (
        ("The model has no node {!r}. Remove its label.", given.keys() - set(names)),
        ("No label is given for node {!r}. Add one.", set(names) - given.keys()),
    ):
        if strays:
            raise InputError(problem.format(min(strays, key=str)))
    return np.array([given[name] for name in names])


def partition_with_vector(hypergraph: Hypergraph, vector: ArrayLike) -> Partition:
    """Make a part of each distinct label, in the labels' sorted order."""
    labels = np.asarray(vector)
    if labels.shape != (hypergraph.node_count,) or not labels.size:
        raise InputError(
            f"The vector has shape {labels.shape}, but the model has {hypergraph.node_count} "
            "nodes. Give one label for each node, in the order of the model's nodes."
        )
    missing = _missing(labels)
    if missing.any():
        raise InputError(f"The vector gives no part for node {np.argmax(missing)}. Add its label.")
    assignment, names = _distinct(labels, "part")
    digest = hashlib.sha256(assignment.astype("<i8").tobytes() + repr(names).encode())
    settings = {"engine": "vector", "vector": digest.hexdigest()[:16]}
    return measure(hypergraph, assignment, names, hypergraph.node_weights, settings)


def partition_with_attribute(
    hypergraph: Hypergraph, attribute: str, values: NDArray[Any], parts: int | None
) -> Partition:
    """Make a part of each value, or `parts` runs of consecutive values of about equal size."""
    known = ~_missing(values)
    if not known.any():
        raise InputError(f"No node has a value of {attribute!r}. Choose another attribute.")
    assignment = np.full(hypergraph.node_count, -1, dtype=np.int64)
    assignment[known], names = _distinct(values[known], attribute)
    assignment = _adopt_neighbours(hypergraph.incidence, assignment)
    weights = hypergraph.node_weights
    if parts is not None:
        parts = whole_number(parts, "The number of parts", 1)
        if parts > len(names):
            raise InputError(
                f"Cannot make {parts} parts by {attribute!r}, which has {len(names)} distinct "
                "values. Ask for fewer parts."
            )
        assignment = _runs(np.bincount(assignment, weights).astype(np.float64), parts)[assignment]
        names = [f"part_{part}" for part in range(parts)]
    settings = {"engine": "attribute", "attribute": attribute, "parts": [len(names)]}
    return measure(hypergraph, assignment, names, weights, settings)


def _runs(sizes: Floats, parts: int) -> Ints:
    """Cut a sequence into `parts` non-empty runs, each cut as near to its even place as it can."""
    ends = np.cumsum(sizes if sizes.any() else np.ones(len(sizes)))
    cuts = [0]
    for part in range(1, parts):
        nearest = int(np.argmin(np.abs(ends - ends[-1] * part / parts))) + 1
        cuts.append(min(max(nearest, cuts[-1] + 1), len(sizes) - (parts - part)))
    return np.repeat(np.arange(parts), np.diff([*cuts, len(sizes)]))


def _adopt_neighbours(incidence: sparse.csr_array, assignment: Ints) -> Ints:
    """Put each node without a part in that of the nearest node with one, or else in the first."""
    from scipy.sparse.csgraph import dijkstra

    placed = np.flatnonzero(assignment >= 0)
    if len(placed) == len(assignment) or not incidence.nnz:
        return np.maximum(assignment, 0)
    bipartite = bipartite_matrix(incidence)
    nearest = dijkstra(
        bipartite, indices=placed, unweighted=True, min_only=True, return_predecessors=True
    )[2][: len(assignment)]
    return np.where(nearest >= 0, assignment[np.maximum(nearest, 0)], 0)


def _missing(values: NDArray[Any]) -> NDArray[np.bool_]:
    if values.dtype.kind in "fO":
        import pandas as pd

        return np.asarray(pd.isna(values))
    return np.zeros(len(values), dtype=bool)


def _distinct(labels: NDArray[Any], prefix: str) -> tuple[Ints, list[str]]:
    """Number the distinct labels, and give each a name that can serve for a subgraph."""
    try:
        distinct, assignment = np.unique(labels, return_inverse=True)
    except TypeError:
        distinct, assignment = np.unique(labels.astype(str), return_inverse=True)
    plain = [
        int(label) if isinstance(label, float) and label.is_integer() else label
        for label in distinct.tolist()
    ]
    names = [re.sub(r"[^\w-]", "_", f"{prefix}_{label}") for label in plain]
    if len(set(names)) < len(names):
        names = [f"{name}_{part}" for part, name in enumerate(names)]
    return assignment.astype(np.int64), names


def check_fits(partition: Partition, node_count: int) -> None:
    """Refuse a partition of another model."""
    if len(partition.assignment) != node_count:
        raise InputError(
            f"The partition covers {len(partition.assignment)} nodes, but the model has "
            f"{node_count}. Partition this model, after its last change."
        )


def _numbers(values: ArrayLike, what: str) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}.") from error


def _weights(given: ArrayLike | None, default: Ints, what: str) -> Floats:
    if given is None:
        return default.astype(np.float64)
    weights = _numbers(given, f"{what}_weights")
    if weights.shape not in ((), default.shape):
        raise InputError(
            f"{what}_weights has shape {weights.shape}, but the model has {len(default)} {what}s. "
            f"Give one weight for each {what}, or one number for all."
        )
    wrong = weights[~(np.isfinite(weights) & (weights >= 0))]
    if wrong.size:
        raise InputError(f"{what}_weights must be finite and at least 0, but one is {wrong[0]}.")
    return np.broadcast_to(weights, default.shape)


def _digest(values: ArrayLike, what: str) -> str:
    return hashlib.sha256(_numbers(values, what).astype("<f8").tobytes()).hexdigest()[:16]
