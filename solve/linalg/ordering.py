"""The order in which unknowns are eliminated.

An equality's multiplier has a zero diagonal, and can only be a pivot together with one of its
variables. So the pairs are chosen first, and ordered as single vertices by approximate minimum
fill: the quotient graph of Amestoy, Davis and Duff (SIAM J. Matrix Anal. Appl. 17, 1996), with the
score of Rothberg and Eisenstat (the same journal, 19, 1998).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints

from ..native.kernels import Indices, kernel

# An equality this short defines a variable with this few uses, as Ohm's law does a branch flow.
_LONGEST_DEFINITION = 6
_MOST_USES = 4
_SMALLEST_PIVOT = 1e-7
_SCORES = 1 << 16


def pair_up(jacobian: sparse.csr_array, *, definitions: bool = True) -> Indices:
    """Choose for each row of a Jacobian of equalities a variable of its own, or -1.

    Short rows first take the variable that they define, if `definitions` are wanted. The others
    take the largest entry that is free once those variables have been substituted.
    """
    count, width = jacobian.shape
    partner, owner = np.full(count, -1, np.int32), np.full(width, -1, np.int32)
    if definitions:
        uses = np.bincount(jacobian.indices, minlength=width)
        starts, columns = jacobian.indptr.astype(np.int64), jacobian.indices.astype(np.int32)
        _define(count, starts, columns, jacobian.data, uses, partner, owner)
    defining, rest = np.flatnonzero(partner >= 0), np.flatnonzero(partner < 0)
    definition, others = jacobian[defining], jacobian[rest]
    pivots = definition.data[
        definition.indices == partner[defining].repeat(np.diff(definition.indptr))
    ]
    reduced = others - others[:, partner[defining]] @ sparse.diags_array(1 / pivots) @ definition
    entries = reduced.tocoo()
    # Equal entries go to the later variable, so that the rows of a chain do not compete.
    sizes = np.abs(entries.data).astype(np.float32).view(np.int32).astype(np.int64)
    ranking = np.argsort(-((sizes >> 8 << 32) + entries.col))
    rows, columns = rest[entries.row].astype(np.int32), entries.col.astype(np.int32)
    _match(len(ranking), ranking, rows, columns, partner, owner)
    return partner


@kernel
def _define(
    count: int,
    starts: Ints,
    columns: Indices,
    values: Floats,
    uses: Ints,
    partner: Indices,
    owner: Indices,
) -> None:
    """Give short rows their least used variable, such that none is in another's row."""
    for most in range(1, _MOST_USES + 1):
        for row in range(count):
            if partner[row] >= 0 or starts[row + 1] - starts[row] > _LONGEST_DEFINITION:
                continue
            total, is_free = 0.0, True
            for entry in range(starts[row], starts[row + 1]):
                total += abs(values[entry])
                is_free = is_free and owner[columns[entry]] < 0
            for entry in range(starts[row], starts[row + 1] if is_free else 0):
                if uses[columns[entry]] == most and abs(values[entry]) > _SMALLEST_PIVOT * total:
                    partner[row] = columns[entry]
            if partner[row] >= 0:
                owner[partner[row]] = row
                for entry in range(starts[row], starts[row + 1]):
                    uses[columns[entry]] = 0


@kernel
def _match(
    count: int, ranking: Ints, rows: Indices, columns: Indices, partner: Indices, owner: Indices
) -> None:
    for place in range(count):
        row, column = rows[ranking[place]], columns[ranking[place]]
        if partner[row] < 0 and owner[column] < 0:
            partner[row], owner[column] = column, row


class _Quotient(NamedTuple):
    """A graph during elimination. An eliminated vertex is an *element*: a clique of the others.

    A vertex lists its elements, then its neighbours. An element lists its vertices.
    """

    lists: Indices
    start: Ints
    length: Indices
    elements: Indices
    weight: Indices  # 0 once merged or eliminated; negative while in the newest element
    degree: Indices  # of an element, the weight of its vertices
    outside: Ints  # of an element, a stamp plus its weight outside the newest; 0 once absorbed
    merged_into: Indices
    position: Indices


class _Buckets(NamedTuple):
    """Doubly linked lists of vertices by score, and singly linked ones by a hash of their lists."""

    head: Indices
    after: Indices
    before: Indices
    score: Indices
    hashed: Indices


def minimum_fill(count: int, first: Indices, second: Indices, weights: Ints, kept: int) -> Indices:
    """Give each vertex of a graph the step at which it is eliminated. Some share a step.

    The edges may repeat. The last `kept` vertices count as neighbours but are never eliminated.
    """
    start, seen = np.zeros(count + 2, np.int64), np.full(count, -1, np.int32)
    room = 3 * len(first) + 4 * count
    length, elements, degree, position, after, before, score = np.zeros((7, count), np.int32)
    graph = _Quotient(
        np.empty(room, np.int32),
        start,
        length,
        elements,
        weights.astype(np.int32),
        degree,
        np.ones(count, np.int64),
        np.full(count, -1, np.int32),
        position,
    )
    _connect(graph, count, len(first), first, second, seen)
    # A vertex that meets most others would make every step slow. It goes last.
    is_dense = length > max(100, 10 * math.sqrt(count))
    graph.weight[is_dense], position[is_dense] = 0, count
    buckets = _Buckets(np.full(_SCORES, -1, np.int32), after, before, score, np.full_like(seen, -1))
    _order(graph, buckets, count, count - kept, start[count], room)
    return position[: count - kept]


@kernel
def _connect(
    graph: _Quotient, count: int, edges: int, first: Indices, second: Indices, seen: Indices
) -> None:
    """List each vertex's neighbours, once each."""
    lists, start = graph.lists, graph.start
    for edge in range(edges):
        if first[edge] != second[edge]:
            start[first[edge]] += 1
            start[second[edge]] += 1
    for vertex in range(count):
        start[vertex + 1] += start[vertex]
    for edge in range(edges):
        a, b = first[edge], second[edge]
        if a != b:
            start[a] -= 1
            start[b] -= 1
            lists[start[a]], lists[start[b]] = b, a
    for vertex in range(count):
        top = start[vertex]
        for place in range(start[vertex], start[vertex + 1]):
            if seen[lists[place]] != vertex:
                seen[lists[place]], lists[top] = vertex, lists[place]
                top += 1
        graph.length[vertex] = top - start[vertex]


@kernel
def _order(graph: _Quotient, buckets: _Buckets, count: int, free: int, top: int, room: int) -> None:
    lists, start, weight, degree = graph.lists, graph.start, graph.weight, graph.degree
    total = 0
    for vertex in range(count - 1, -1, -1):
        total += weight[vertex]
        for place in range(start[vertex], start[vertex] + graph.length[vertex]):
            degree[vertex] += weight[lists[place]]
        if vertex < free and weight[vertex]:
            _file(buckets, vertex, degree[vertex], 0, weight[vertex])
    lowest, stamp, step = 0, 2, 0
    while lowest < _SCORES:
        pivot = buckets.head[lowest]
        if pivot < 0:
            lowest += 1
            continue
        _unfile(buckets, pivot)
        graph.position[pivot], weight[pivot] = step, 0
        if top + count > room:
            top = _compact(graph, count, top)
        clique = lists[top:]
        size = _form_element(graph, buckets, pivot, free, clique)
        _update_degrees(graph, buckets, pivot, count, free, clique, size, stamp)
        stamp = _merge_twins(graph, buckets, free, clique, size, stamp + total + 1)
        kept = inside = 0
        for i in range(size):
            if weight[clique[i]]:
                weight[clique[i]] = -weight[clique[i]]
                inside += weight[clique[i]]
                clique[kept] = clique[i]
                kept += 1
        for i in range(kept):
            vertex = clique[i]
            others = inside - weight[vertex]
            degree[vertex] = min(degree[vertex] + others, total)
            if vertex < free:
                lowest = min(lowest, _file(buckets, vertex, degree[vertex], others, weight[vertex]))
        start[pivot], graph.length[pivot], degree[pivot] = top, kept, inside
        graph.outside[pivot] = 1
        top, step = top + kept, step + 1
    for vertex in range(free):
        leader = vertex
        while graph.merged_into[leader] >= 0:
            leader = graph.merged_into[leader]
        while graph.merged_into[vertex] >= 0:
            graph.position[vertex], follower = graph.position[leader], vertex
            vertex = graph.merged_into[vertex]
            graph.merged_into[follower] = leader


def _file(buckets: _Buckets, vertex: int, degree: int, clique: int, weight: int) -> int:
    """File a vertex under its fill for each unknown: its neighbours' pairs, less a known clique."""
    fill = max(0.0, float(degree) * (degree - 1) - float(clique) * (clique - 1)) / weight
    score = min(int(4 * math.sqrt(fill)), _SCORES - 1)
    following = buckets.head[score]
    buckets.after[vertex], buckets.before[vertex], buckets.score[vertex] = following, -1, score
    if following >= 0:
        buckets.before[following] = vertex
    buckets.head[score] = vertex
    return score


def _unfile(buckets: _Buckets, vertex: int) -> None:
    before, after = buckets.before[vertex], buckets.after[vertex]
    if after >= 0:
        buckets.before[after] = before
    if before >= 0:
        buckets.after[before] = after
    else:
        buckets.head[buckets.score[vertex]] = after


def _form_element(
    graph: _Quotient, buckets: _Buckets, pivot: int, free: int, clique: Indices
) -> int:
    """Collect all that the pivot reaches, absorb its elements, and return the number found."""
    size, own, elements = 0, graph.lists[graph.start[pivot] :], graph.elements[pivot]
    for i in range(elements + 1):
        if i < elements:
            members, length = graph.lists[graph.start[own[i]] :], graph.length[own[i]]
            graph.outside[own[i]] = graph.length[own[i]] = 0
        else:
            members, length = own[elements:], graph.length[pivot] - elements
        for place in range(length):
            vertex = members[place]
            if graph.weight[vertex] > 0:
                graph.weight[vertex] = -graph.weight[vertex]
                clique[size] = vertex
                size += 1
                if vertex < free:
                    _unfile(buckets, vertex)
    return size


def _update_degrees(
    graph: _Quotient,
    buckets: _Buckets,
    pivot: int,
    count: int,
    free: int,
    clique: Indices,
    size: int,
    stamp: int,
) -> None:
    """Prune the lists of the new element's vertices, and bound their degrees outside it."""
    weight, outside = graph.weight, graph.outside
    for i in range(size):
        own = graph.lists[graph.start[clique[i]] :]
        for place in range(graph.elements[clique[i]]):
            element = own[place]
            if outside[element] >= stamp:
                outside[element] += weight[clique[i]]
            elif outside[element]:
                outside[element] = stamp + graph.degree[element] + weight[clique[i]]
    for i in range(size):
        vertex = clique[i]
        own = graph.lists[graph.start[vertex] :]
        kept = degree = key = 0
        for place in range(graph.elements[vertex]):
            element = own[place]
            if outside[element] > stamp:
                degree, key = degree + outside[element] - stamp, key + element
                own[kept] = element
                kept += 1
            else:
                outside[element] = graph.length[element] = 0
        elements = kept
        for place in range(graph.elements[vertex], graph.length[vertex]):
            if weight[own[place]] > 0:
                degree, key = degree + weight[own[place]], key + own[place]
                own[kept] = own[place]
                kept += 1
        if kept == 0 and vertex < free:
            graph.merged_into[vertex], weight[vertex], graph.length[vertex] = pivot, 0, 0
            continue
        # The pivot, or an element that it absorbed, has left a place in the list.
        own[kept] = own[elements]
        own[elements] = pivot
        graph.elements[vertex], graph.length[vertex] = elements + 1, kept + 1
        graph.degree[vertex] = min(graph.degree[vertex], degree)
        if vertex < free:
            key = buckets.score[vertex] = key % count
            buckets.after[vertex], buckets.hashed[key] = buckets.hashed[key], vertex


def _merge_twins(
    graph: _Quotient, buckets: _Buckets, free: int, clique: Indices, size: int, stamp: int
) -> int:
    """Merge the new element's vertices that have equal lists, and return an unused stamp."""
    for i in range(size):
        if clique[i] >= free or not graph.weight[clique[i]]:
            continue
        vertex = buckets.hashed[buckets.score[clique[i]]]
        buckets.hashed[buckets.score[clique[i]]] = -1
        while vertex >= 0 and buckets.after[vertex] >= 0:
            length, twin = graph.length[vertex], buckets.after[vertex]
            for place in range(graph.start[vertex], graph.start[vertex] + length):
                graph.outside[graph.lists[place]] = stamp
            while twin >= 0 and length:
                own, same = graph.lists[graph.start[twin] :], 0
                if graph.length[twin] == length:
                    while same < length and graph.outside[own[same]] == stamp:
                        same += 1
                if same == length:
                    graph.weight[vertex] += graph.weight[twin]
                    graph.merged_into[twin], graph.weight[twin], graph.length[twin] = vertex, 0, 0
                twin = buckets.after[twin]
            vertex, stamp = buckets.after[vertex], stamp + 1
    return stamp


def _compact(graph: _Quotient, count: int, top: int) -> int:
    """Close the gaps between the lists, and return where they end."""
    lists, start = graph.lists, graph.start
    for vertex in range(count):
        if graph.length[vertex]:
            head = start[vertex]
            start[vertex], lists[head] = lists[head], -1 - vertex
    source = target = 0
    while source < top:
        if lists[source] >= 0:
            source += 1
            continue
        vertex = -1 - lists[source]
        lists[source], start[vertex] = start[vertex], target
        for _ in range(graph.length[vertex]):
            lists[target] = lists[source]
            source, target = source + 1, target + 1
    return target
