"""Find the master and the subproblems among a model's nodes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from workbench.model.arrays import Bools, Ints
from workbench.model.errors import InputError, ModelError
from workbench.model.topology import Topology

# Each level of a tree is a few calls deep in Python, and more in a pickle.
_DEEPEST = 60
# A master that was not named may hold this share of the variables, and so may one subproblem.
_LARGEST_MASTER, _LARGEST_SUBPROBLEM = 0.5, 0.75
_MOST_FAMILIES = 8


@dataclass(frozen=True, eq=False)
class Hypergraph:
    """The nodes with their free variables and integers, and the rows that hold several nodes."""

    topology: Topology
    links: sparse.csr_array
    sizes: Ints
    integers: Ints

    def components(self, labels: Ints) -> Ints:
        """Split each label's nodes into connected sets, from 1. The label 0 is the master's."""
        links = self.links.tocoo()
        is_kept = labels[links.col] > 0
        rows, nodes = links.row[is_kept].astype(np.int64), links.col[is_kept]
        order = np.argsort(rows * (labels.max() + 1) + labels[nodes], kind="stable")
        rows, nodes = rows[order], nodes[order]
        joins = (rows[1:] == rows[:-1]) & (labels[nodes[1:]] == labels[nodes[:-1]])
        pairs = nodes[1:][joins], nodes[:-1][joins]
        graph = sparse.csr_array((np.ones(joins.sum(), bool), pairs), (len(labels),) * 2)
        found = csgraph.connected_components(graph, directed=False)[1] + 1
        return _renumbered(np.where((labels > 0) & (self.sizes > 0), found, 0))

    def quotient(self, labels: Ints) -> sparse.csr_array:
        """Return the labels that each link holds, for the links that hold several."""
        return spanning(self.links, labels, int(labels.max()) + 1)


@dataclass(frozen=True, eq=False)
class Structure:
    """The stage of each node, and the parent of each stage. Stage 0 is the master.

    Parents come first. Only where all stages hang on the master may a row join two siblings.
    """

    stages: Ints
    parents: Ints


def spanning(matrix: sparse.csr_array, labels: Ints, count: int) -> sparse.csr_array:
    """Return the pattern of the rows over the labels of their columns, where there are several."""
    entries = (np.ones(matrix.nnz, bool), labels[matrix.indices], matrix.indptr.copy())
    pattern = sparse.csr_array(entries, (matrix.shape[0], count))
    pattern.sum_duplicates()
    return pattern[np.flatnonzero(np.diff(pattern.indptr) > 1)]


def named_nodes(topology: Topology, names: Sequence[str] | str | None) -> Bools | None:
    """Mark the nodes that are named one by one, by their family or by their subgraph, if any."""
    if names is None or (isinstance(names, list | tuple) and not names):
        return None
    is_named = np.zeros(topology.node_count, bool)
    families = {family.name: family for family in topology.families}
    graphs = {name: number for number, name in enumerate(topology.graph_names) if number}
    for item in [names] if isinstance(names, str) or not np.iterable(names) else names:
        name = item if isinstance(item, str) else _name_of(item)
        if name in families:
            is_named[families[name].span] = True
        elif name in graphs:
            is_named |= topology.within_graph(topology.node_graph, graphs[name])
        elif (node := topology.node_index.position(name)) is not None:
            is_named[node] = True
        else:
            known = ", ".join([*list(graphs)[:3], *list(families)[:3]])
            raise InputError(
                f"master names {name!r}, which is no node, family or subgraph of the model.\n"
                f"Names look like {known}."
            )
    return is_named


def _name_of(item: object) -> str:
    prefix = getattr(item, "_prefix", None)
    return str(prefix()[:-1] if prefix else getattr(item, "name", item))


def find_structure(
    graph: Hypergraph, master: Bools | None, parts: Ints | None, nested: bool
) -> Structure:
    """Choose the stages from what the user gave, or else from subgraphs or families."""
    has_variables, topology = graph.sizes > 0, graph.topology
    if master is not None and not (has_variables & ~master).any():
        raise ModelError(
            "The master holds every variable, which leaves no subproblem.\n"
            "Name fewer nodes, or use the method central."
        )
    if parts is not None:
        labels = _renumbered(np.where(has_variables, parts + 1, 0))
        master = _centre(graph, labels) if master is None else master
        return _star(graph.components(np.where(master, 0, labels)))
    units = _renumbered(np.where(has_variables, topology.node_graph + 1, 0))
    if master is None:
        master = _master_of_subgraphs(graph, units) if units.max() > 1 else _hub(graph)
    if master is None:
        raise ModelError(
            "Benders finds no master: the model has no subgraphs, and no family or few nodes "
            "without which the rest falls apart.\nName the master, give parts, or use the method "
            "central."
        )
    units = _renumbered(np.where(master, 0, units))
    pieces = graph.components((units > 0).astype(np.int64))
    if len(np.unique(pieces * (units.max() + 1) + units)) == len(np.unique(pieces)):
        return _star(pieces)
    for parents in _trees(graph, units) if nested else ():
        if (structure := _nested(graph, units, parents)) is not None:
            return structure
    if _is_balanced(graph, pieces):
        return _star(pieces)
    return _star(graph.components(_renumbered(np.where(units > 0, _branches(graph, units), 0))))


def _renumbered(labels: Ints) -> Ints:
    """Number the labels from 1 in their order, with 0 staying 0."""
    numbers: Ints = np.unique(np.append(labels, 0), return_inverse=True)[1][:-1]
    return numbers


def _star(stages: Ints) -> Structure:
    return Structure(stages, np.append(-1, np.zeros(stages.max(), np.int64)))


def _is_balanced(graph: Hypergraph, pieces: Ints) -> bool:
    sizes = np.bincount(pieces, graph.sizes)[1:]
    return len(sizes) > 1 and bool(sizes.max() <= _LARGEST_SUBPROBLEM * sizes.sum())


def _centre(graph: Hypergraph, labels: Ints) -> Bools:
    """Mark the part that every cut link holds beside one other, if there is such a part."""
    cut = graph.quotient(labels)
    if labels.max() < 2:
        raise ModelError("One part leaves Benders no subproblem.\nGive more parts, or a master.")
    is_centre = np.bincount(cut.indices, minlength=cut.shape[1]) == cut.shape[0]
    if not cut.shape[0] or cut.nnz > 2 * cut.shape[0] or not is_centre.any():
        return np.zeros(len(labels), bool)
    has_integers = np.bincount(labels, graph.integers) > 0
    is_chosen: Bools = labels == np.argmax(is_centre * (1 + has_integers))
    return is_chosen


def _master_of_subgraphs(graph: Hypergraph, units: Ints) -> Bools:
    """The top graph's own nodes, the centre of a star, the first of a tree, or else nothing."""
    topology = graph.topology
    first: Bools = units == 1
    top = int(topology.node_graph[first][0])
    if topology.within_graph(topology.node_graph[units > 0], top).all():
        return first
    if (centre := _centre(graph, units)).any():
        return centre
    branches = _renumbered(np.where(units > 0, _branches(graph, units), 0))
    if (centre := _centre(graph, branches)).any():
        return centre
    rest = np.maximum(units - 1, 0)
    is_tree = any(_nested(graph, rest, parents) for parents in _trees(graph, rest))
    if not is_tree and (hub := _hub(graph)) is not None:
        return hub
    return first & is_tree


def _branches(graph: Hypergraph, units: Ints) -> Ints:
    """Label each node by its subgraph on the highest level that tells any nodes apart."""
    topology = graph.topology
    homes, top = topology.node_graph[units > 0], 0
    while True:
        tops = np.append(top, np.flatnonzero(topology.graph_parent == top))
        found = np.unique(np.searchsorted(tops, homes, side="right"))
        if len(found) > 1 or found[0] == 1:
            return np.searchsorted(tops, topology.node_graph, side="right")
        top = int(tops[found[0] - 1])


def _trees(graph: Hypergraph, units: Ints) -> Iterator[Ints]:
    """Propose each unit's parent: by how the subgraphs nest, then by how they are linked."""
    topology, count = graph.topology, int(units.max()) + 1
    unit_of = np.zeros(len(topology.graph_parent), np.int64)
    unit_of[topology.node_graph[units > 0]] = units[units > 0]
    parents = np.zeros(count, np.int64)
    for number, above in enumerate(topology.graph_parent.tolist()[1:], 1):
        if unit_of[number]:
            parents[unit_of[number]] = unit_of[above]
        else:
            unit_of[number] = unit_of[above]
    yield parents
    cut = graph.quotient(units).astype(np.int32)
    if np.diff(cut.indptr).max(initial=0) <= 2:
        yield np.maximum(csgraph.breadth_first_order(cut.T @ cut, 0, directed=False)[1], 0)


def _nested(graph: Hypergraph, units: Ints, parents: Ints) -> Structure | None:
    """Return the tree if it is shallow, and each link lies along one path from its root."""
    depths, above = np.zeros(len(parents), np.int64), np.arange(len(parents))
    while above.any():
        depths, above = depths + (above > 0), parents[above]
        if depths.max() > _DEEPEST:
            return None
    cut = graph.quotient(units)
    held = cut.indices.astype(np.int64)
    keys = np.maximum.reduceat(depths[held] * len(parents) + held, cut.indptr[:-1])
    reached = np.repeat(keys % len(parents), np.diff(cut.indptr))
    while (is_below := depths[reached] > depths[held]).any():
        reached = np.where(is_below, parents[reached], reached)
    if (reached != held).any():
        return None
    order = np.argsort(depths, kind="stable")
    number = np.argsort(order)
    return Structure(number[units], np.append(-1, number[parents[order[1:]]]))


def _hub(graph: Hypergraph) -> Bools | None:
    """Find few nodes without which the rest falls apart, or else holds no integer."""
    best, least, total = None, np.inf, graph.sizes.sum()
    for master in _candidates(graph):
        if not 0 < (size := graph.sizes[master].sum()) <= _LARGEST_MASTER * total:
            continue
        pieces = graph.components((~master).astype(np.int64))
        # The work of a round grows with the master and with the largest subproblem.
        work = size + np.bincount(pieces, graph.sizes)[1:].max()
        if _is_balanced(graph, pieces) and work < least:
            best, least = master, work
    is_integer = graph.integers > 0
    if best is None and is_integer.any() and graph.sizes[~is_integer].any():
        return is_integer
    return best


def _candidates(graph: Hypergraph) -> Iterator[Bools]:
    """The families with the most neighbours for each node, and the nodes that stand out so."""
    links, family = graph.links, graph.topology.node_family
    degrees = np.bincount(links.indices, minlength=len(family))
    means = np.bincount(family, degrees) / np.maximum(np.bincount(family), 1)
    ranked = np.argsort(-means, kind="stable")[:_MOST_FAMILIES]
    for count, number in enumerate(ranked, 1):
        yield family == number
        if count > 1:
            yield np.isin(family, ranked[:count])
    levels = np.unique(degrees[degrees > 0])
    for level in levels[1:][levels[1:] >= 2 * levels[:-1]][-3:]:
        yield degrees >= level
