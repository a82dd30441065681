"""The symbolic factorisation: from an order to a tree of fronts, divided into tasks for threads."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from workbench.model.arrays import Floats, Ints, starts_of

from ..native.kernels import Indices, kernel
from .fronts import LOOK_AHEAD, Tree

# Tasks depend on the matrix alone, so that the number of threads changes no digit of a result.
_TASKS = 24
_WAVES = 4
_SMALLEST_TASK = 4e5  # in the nanoseconds of `_cost`


class Schedule(NamedTuple):
    """Task t has the fronts from `fronts[t]`, and wave w the independent tasks from `waves[w]`."""

    fronts: Ints
    waves: Ints
    seconds: float  # roughly, for one factorisation


class _Pattern(NamedTuple):
    """One triangle by rows, in the order of elimination, with each entry's number in the matrix."""

    starts: Ints
    columns: Indices
    entries: Indices


def analyse(step: Indices, border: int, rows: Indices, columns: Indices) -> tuple[Tree, Schedule]:
    """Plan a factorisation that eliminates each unknown at its `step`.

    Unknowns of one step stay in one front. `border` more unknowns form a last front with no pivots.
    """
    used = np.cumsum(np.bincount(step) > 0, dtype=np.int32)
    count = int(used[-1]) + 1 if len(step) else 1
    node = np.append(used[step] - 1, np.full(border, count - 1, np.int32))
    firsts, order = counting_sort(node, count)
    pattern = _by_rows(order, rows, columns)
    parent, updated = np.full(count, count - 1, np.int32), np.zeros(count, np.int32)
    _count_rows(pattern, len(node), node[order], parent, updated, np.full(count, -1, np.int32))

    pivots, leader = np.diff(firsts).astype(np.int32), np.arange(count, dtype=np.int32)
    costs = np.zeros(count)
    _amalgamate(count, parent, pivots, updated, leader, costs)
    kept = np.flatnonzero(leader == np.arange(count))
    number = np.empty(count, np.int32)
    number[kept] = np.arange(len(kept))
    sequence, schedule = _schedule(number[leader[parent[kept]]], costs[kept])
    kept = kept[sequence]
    number[kept] = np.arange(count := len(kept))
    parent, pivots, updated = number[leader[parent[kept]]], pivots[kept], updated[kept]

    front = number[leader[node[order]]]
    firsts, moved = counting_sort(front, count)
    order, front = order[moved], front[moved]
    pattern = _by_rows(order, rows, columns)
    row_starts = starts_of(pivots + updated)
    tree = Tree(
        order,
        pivots,
        row_starts,
        np.empty(row_starts[-1], np.int32),
        np.empty(row_starts[-1], np.int32),
        *counting_sort(parent[:-1], count),
        starts_of(np.bincount(front[pattern.columns], minlength=count)),
        np.zeros(3 * (len(rows) + LOOK_AHEAD), np.int32),
    )
    filled, placed = row_starts[:-1] + pivots, tree.entry_starts.copy()
    _list_rows(tree, pattern, len(node), front, firsts, parent, filled, placed)
    pivots[-1] = 0
    return tree, schedule


def counting_sort(keys: NDArray[Any], count: int) -> tuple[Ints, Indices]:
    """A stable counting sort: where each key begins, and the positions in order."""
    starts, order = np.zeros(count + 2, np.int64), np.empty(len(keys), np.int32)
    _bucket(len(keys), np.ascontiguousarray(keys, np.int32), count, starts, order)
    return starts[:-1], order


@kernel
def _bucket(size: int, keys: Indices, count: int, starts: Ints, order: Indices) -> None:
    for i in range(size):
        starts[keys[i] + 2] += 1
    for key in range(count):
        starts[key + 2] += starts[key + 1]
    for i in range(size):
        order[starts[keys[i] + 1]] = i
        starts[keys[i] + 1] += 1


def _by_rows(order: Indices, rows: Indices, columns: Indices) -> _Pattern:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    pattern = _Pattern(np.zeros(len(order) + 2, np.int64), *np.empty((2, len(rows)), np.int32))
    _permute(len(order), position, len(rows), rows, columns, pattern)
    return pattern


@kernel
def _permute(
    size: int, position: Indices, count: int, rows: Indices, columns: Indices, pattern: _Pattern
) -> None:
    starts = pattern.starts
    for entry in range(count):
        starts[max(position[rows[entry]], position[columns[entry]]) + 2] += 1
    for row in range(size):
        starts[row + 2] += starts[row + 1]
    for entry in range(count):
        a, b = position[rows[entry]], position[columns[entry]]
        place = starts[max(a, b) + 1]
        starts[max(a, b) + 1] += 1
        pattern.columns[place], pattern.entries[place] = min(a, b), entry


@kernel
def _count_rows(
    pattern: _Pattern,
    size: int,
    node: Indices,
    parent: Indices,
    updated: Indices,
    seen: Indices,
) -> None:
    """Find the elimination tree, and how many later rows each node updates.

    A row is in every node on the way from one of its entries up to its own node.
    """
    for row in range(size):
        own = node[row]
        seen[own] = row
        for entry in range(pattern.starts[row], pattern.starts[row + 1]):
            at = node[pattern.columns[entry]]
            while seen[at] != row:
                if not updated[at]:
                    parent[at] = own
                seen[at] = row
                updated[at] += 1
                at = parent[at]


def _cost(pivots: float, updated: float) -> float:
    """About the nanoseconds that a front takes in one factorisation and its solves."""
    size = pivots + updated
    entries = pivots * (size - pivots / 2)
    operations = (size**3 - updated**3) / 3
    return 60 + 8 * size + 3.5 * entries + 0.5 * updated * updated + 0.025 * operations


@kernel
def _amalgamate(
    count: int, parent: Indices, pivots: Indices, updated: Indices, leader: Indices, costs: Floats
) -> None:
    """Merge a node into its parent wherever one front with some zeros is cheaper than two."""
    for node in range(count - 1):
        above = parent[node]
        costs[node] = _cost(float(pivots[node]), float(updated[node]))
        apart = costs[node] + _cost(float(pivots[above]), float(updated[above]))
        together = _cost(float(pivots[node] + pivots[above]), float(updated[above]))
        if above < count - 1 and together <= apart:
            pivots[above] += pivots[node]
            leader[node] = above
    for node in range(count - 1, -1, -1):
        leader[node] = leader[leader[node]]


def _schedule(parent: Indices, costs: Floats) -> tuple[Ints, Schedule]:
    """Order the fronts by wave, task and postorder. Each wave takes the light subtrees left."""
    count, total = len(parent), float(costs.sum())
    place = np.empty(count, np.int32)
    _postorder(count, parent, np.ones(count, np.int32), place)
    sequence = np.empty(count, np.int64)
    sequence[place] = np.arange(count)
    parent, costs = place[parent[sequence]], costs[sequence]
    task, waves = np.full(count, -1, np.int32), [0]
    while len(waves) <= _WAVES and (left := costs[task < 0].sum()) > 4 * _SMALLEST_TASK:
        grain = max(left / _TASKS, _SMALLEST_TASK)
        heaviest = left / (8 if len(waves) == 1 else 3)
        below = np.where(task < 0, costs, 0.0)
        waves.append(int(_divide(count, parent, below, heaviest, grain, waves[-1], task)))
        if left < 0.02 * total:
            break
    task[task < 0] = waves[-1]
    # The longest tasks of a wave go first, so that its threads end together.
    lengths = np.bincount(task, costs)
    ranking = np.lexsort((-lengths, np.searchsorted(waves, np.arange(len(lengths)), "right")))
    fronts, order = counting_sort(np.argsort(ranking)[task], len(lengths))
    return sequence[order], Schedule(fronts, np.unique([*waves, len(lengths)]), total / 1e9)


@kernel
def _postorder(count: int, parent: Indices, size: Indices, place: Indices) -> None:
    for node in range(count - 1):
        size[parent[node]] += size[node]
    # From here on, `size` of a placed node is where its next child goes.
    place[count - 1], size[count - 1] = count - 1, count - 2
    for node in range(count - 2, -1, -1):
        place[node] = size[parent[node]]
        size[parent[node]] -= size[node]
        size[node] = place[node] - 1


@kernel
def _divide(
    count: int,
    parent: Indices,
    below: Floats,
    heaviest: float,
    grain: float,
    first: int,
    task: Indices,
) -> int:
    """Bundle the subtrees of up to `heaviest` into tasks of about `grain`; return the next task."""
    for node in range(count - 1):
        below[parent[node]] += below[node]
    load = 0.0
    for node in range(count - 2, -1, -1):
        if task[node] >= 0 or below[node] > heaviest:
            continue
        task[node] = task[parent[node]]
        if task[node] < 0:
            if load > 0 and load + below[node] > grain:
                first, load = first + 1, 0.0
            task[node] = first
            load += below[node]
    return first + (load > 0)


@kernel
def _list_rows(
    tree: Tree,
    pattern: _Pattern,
    size: int,
    front: Indices,
    firsts: Ints,
    parent: Indices,
    filled: Ints,
    placed: Ints,
) -> None:
    """Fill in the fronts' rows, which come out sorted, and the place of every entry."""
    for row in range(size):
        own = front[row]
        tree.rows[tree.row_starts[own] + row - firsts[own]] = row
        for entry in range(pattern.starts[row], pattern.starts[row + 1]):
            column = pattern.columns[entry]
            at = home = front[column]
            slot = tree.entries[3 * placed[home] :]
            placed[home] += 1
            slot[0], slot[2] = pattern.entries[entry], column - firsts[home]
            # Each front on the way up tells the one before where it has the row.
            asking = slot[1:]
            while at != own and tree.rows[filled[at] - 1] != row:
                tree.rows[filled[at]] = row
                asking[0] = filled[at] - tree.row_starts[at]
                asking = tree.in_parent[filled[at] :]
                filled[at] += 1
                at = parent[at]
            asking[0] = row - firsts[own] if at == own else filled[at] - 1 - tree.row_starts[at]


@kernel
def stack_peaks(tree: Tree, tasks: int, fronts: Ints, peaks: Ints) -> None:
    """The most that each task's contribution blocks hold at once, if no pivot is delayed."""
    for task in range(tasks):
        top = 0
        for node in range(fronts[task], fronts[task + 1]):
            for link in range(tree.child_starts[node], tree.child_starts[node + 1]):
                if tree.children[link] >= fronts[task]:
                    top -= _block_length(tree, tree.children[link])
            top += _block_length(tree, node)
            peaks[task] = max(peaks[task], top)


def _block_length(tree: Tree, node: int) -> int:
    rest: int = tree.row_starts[node + 1] - tree.row_starts[node] - tree.pivots[node]
    return rest * (rest + 1) // 2
