"""The kernels of the multifrontal LDLᵀ: assemble each front, factorise it, and substitute.

A front is the lower triangle of a dense matrix, stored by columns that are padded to whole vectors.
Its unknowns are the pivots that its children delayed, its own pivots, and the rows they update.
What is not eliminated goes to the parent as a packed triangle, the contribution block.

See Duff and Reid, "The multifrontal solution of indefinite sparse symmetric linear equations", ACM
Transactions on Mathematical Software 9 (1983).
"""

from typing import NamedTuple

from workbench.model.arrays import Floats, Ints

from ..native.kernels import Indices, kernel
from ..native.vectors import LANES, lane_max, lane_sum, larger, load, prefetch, splat, store, window

PANEL = 32  # pivots between two updates of the rest of a front
TILE = 6  # columns that one pass of that update holds in registers
LOOK_AHEAD = 48  # entries of the matrix that are on their way into the cache
_AHEAD = 1024  # and entries of L, in a solve
_NULL_PIVOT = 1e-40
# A pivot with no more growth than this is taken without a look at the alternative.
_GOOD_GROWTH = 100.0


class Tree(NamedTuple):
    """The symbolic factorisation. Unknowns and fronts are numbered in the order of elimination."""

    order: Indices  # each unknown's number in the matrix
    pivots: Indices  # how many of each front's rows are its own pivots
    row_starts: Ints
    rows: Indices
    in_parent: Indices  # where each of those rows is among the parent's
    child_starts: Ints
    children: Indices
    entry_starts: Ints
    entries: Indices  # for each entry: its number in the matrix, its row and column in the front


class Factors(NamedTuple):
    """The numeric factorisation, with the place of each front in three shared arrays."""

    values: Floats  # D⁻¹ and L
    unknowns: Indices
    blocks: Floats
    value_start: Ints
    unknown_start: Ints
    block_start: Ints
    size: Indices
    eliminated: Indices
    delayed: Indices


class Workspace(NamedTuple):
    """What one thread needs for a front of up to `limit` unknowns."""

    front: Floats
    panel: Floats  # L D for the pivots since the last update
    inverse: Floats  # D⁻¹: a diagonal entry and the one below it, in turns
    places: Ints
    limit: int


@kernel
def factorise_fronts(
    tree: Tree,
    factors: Factors,
    begin: Ints,
    end: Ints,
    inertia: Ints,
    stop: Ints,
    work: Workspace,
    matrix: Floats,
    threshold: float,
) -> int:
    """Factorise one task's fronts, count negative and zero pivots, and tell if there was room.

    `begin` and `end` delimit its fronts, and its shares of `values`, `unknowns` and `blocks`.
    """
    value_top, unknown_top, block_top = begin[1], begin[2], begin[3]
    for node in range(begin[0], end[0]):
        delayed = 0
        for link in range(tree.child_starts[node], tree.child_starts[node + 1]):
            child = tree.children[link]
            delayed += factors.delayed[child]
            if child >= begin[0]:
                block_top = min(block_top, factors.block_start[child])
        size = delayed + tree.row_starts[node + 1] - tree.row_starts[node]
        candidates = delayed + tree.pivots[node]
        if size > work.limit or unknown_top + size > end[2] or stop[0]:
            return 0
        # An odd number of vectors keeps the columns of a large front apart in the cache.
        stride = (size + LANES - 1) & -LANES | (LANES if size > 120 else 0)
        unknowns = factors.unknowns[unknown_top:]
        _assemble(tree, factors, work, matrix, node, delayed, size, stride, unknowns)
        done = _eliminate(work, unknowns, size, stride, candidates, threshold, inertia, stop)
        rest = size - done
        if value_top + done * (size - done // 2 + 2 * LANES) > end[1]:
            return 0
        if block_top + rest * (rest + 1) // 2 + LANES > end[3]:
            return 0
        factors.value_start[node], factors.unknown_start[node] = value_top, unknown_top
        factors.block_start[node], factors.size[node] = block_top, size
        factors.eliminated[node], factors.delayed[node] = done, candidates - done
        value_top += _keep(work, size, stride, done, factors.values[value_top:])
        unknown_top += size
        for column in range(done, size):
            source = work.front[column * stride + column :]
            for i in range(0, size - column, LANES):
                store(factors.blocks, block_top + i, load(source, i))
            block_top += size - column
    return 1


def _assemble(
    tree: Tree,
    factors: Factors,
    work: Workspace,
    matrix: Floats,
    node: int,
    delayed: int,
    size: int,
    stride: int,
    unknowns: Indices,
) -> None:
    """Add up a front from the matrix's entries and the children's contribution blocks."""
    front, places = work.front, work.places
    for column in range(0, size, 1 if size > 64 else 64):
        end = (column + 1 if size > 64 else size) * stride
        for i in range(column * stride + (column & -LANES), end, LANES):
            store(front, i, splat(0.0))
    for i in range(tree.row_starts[node], tree.row_starts[node + 1], 16):
        prefetch(tree.rows, i + 128)
        prefetch(tree.in_parent, i + 32)
    for i in range(size - delayed):
        unknowns[delayed + i] = tree.rows[tree.row_starts[node] + i]
    own = front[delayed * stride + delayed :]
    for entry in range(3 * tree.entry_starts[node], 3 * tree.entry_starts[node + 1], 3):
        prefetch(tree.entries, entry + 12 * LOOK_AHEAD)
        prefetch(matrix, tree.entries[entry + 3 * LOOK_AHEAD])
        place = tree.entries[entry + 2] * stride + tree.entries[entry + 1]
        own[place] += matrix[tree.entries[entry]]
    slot = 0
    for link in range(tree.child_starts[node], tree.child_starts[node + 1]):
        child = tree.children[link]
        late, done = factors.delayed[child], factors.eliminated[child]
        rest = factors.size[child] - done
        for i in range(late):
            unknowns[slot] = factors.unknowns[factors.unknown_start[child] + done + i]
            places[i] = slot
            slot += 1
        for i in range(late, rest):
            places[i] = delayed + tree.in_parent[tree.row_starts[child + 1] - rest + i]
        _extend_add(front, stride, factors.blocks[factors.block_start[child] :], places, rest)


def _extend_add(front: Floats, stride: int, block: Floats, places: Ints, size: int) -> None:
    """Add a packed triangle to the rows and columns `places`, which ascend."""
    for column in range(size):
        target, i = front[places[column] * stride :], column
        while i + LANES <= size:
            if places[i + LANES - 1] - places[i] == LANES - 1:
                store(target, places[i], load(target, places[i]) + load(block, i))
            else:
                for lane in range(LANES):
                    target[places[i + lane]] += block[i + lane]
            i += LANES
        for row in range(i, size):
            target[places[row]] += block[row]
        block = block[size - column - 1 :]


def _eliminate(
    work: Workspace,
    unknowns: Indices,
    size: int,
    stride: int,
    candidates: int,
    threshold: float,
    inertia: Ints,
    stop: Ints,
) -> int:
    """Take 1 × 1 and 2 × 2 pivots among the first `candidates`, and return how many there were.

    A pivot is stable if no entry of L exceeds 1 / threshold. Candidates that fail move to the end,
    and are tried again for as long as others succeed.
    """
    front, inverse = work.front, work.inverse
    j = first = swept = 0
    untried = candidates
    while j < candidates and not stop[0]:
        if j >= untried:
            if j == swept:
                if candidates < size:
                    break
                threshold = 0.0  # a root has nowhere to delay to
            swept, untried = j, candidates
        if j - first >= PANEL:
            _update(front, work.panel, size, stride, first, j)
            first = j
        one = work.panel[(j - first) * stride :]
        two = one[stride:]
        largest = _column(front, work.panel, stride, first, j, j, one)
        a = one[j]
        is_null = not (abs(a) > _NULL_PIVOT or largest > _NULL_PIVOT)
        growth = 0.0 if is_null else largest / abs(a)
        b = c = determinant = 0.0
        is_pair, partner = False, j + 1
        if growth > _GOOD_GROWTH and j + 1 < candidates:
            best = 4 * abs(one[partner])  # the neighbour needs no swap
            for i in range(j + 2, candidates):
                if abs(one[i]) > best:
                    best, partner = abs(one[i]), i
            if best > 0:
                _swap(work, unknowns, size, stride, j - first + 1, j + 1, partner)
                beside = _column(front, work.panel, stride, first, j, j + 1, two)
                b, c = one[j + 1], two[j + 1]
                if abs(b) == largest:
                    largest = _largest(one, j + 2, stride)
                determinant = a * c - b * b
                bound = max(abs(c) * largest + abs(b) * beside, abs(b) * largest + abs(a) * beside)
                if abs(determinant) > 0.01 * b * b and bound < growth * abs(determinant):
                    is_pair, growth = True, bound / abs(determinant)
        if growth * threshold > 1:
            if b != 0:
                _swap(work, unknowns, size, stride, j - first, j + 1, partner)
            untried -= 1
            _swap(work, unknowns, size, stride, j - first, j, untried)
        elif is_pair:
            inertia[0] += 1 if determinant < 0 else 2 * (a < 0)
            p, q, r = c / determinant, -b / determinant, a / determinant
            inverse[2 * j], inverse[2 * j + 1] = p, q
            inverse[2 * j + 2], inverse[2 * j + 3] = r, 0.0
            for i in range(j & -LANES, stride, LANES):
                u = window(load(one, i), j + 2 - i, LANES)
                v = window(load(two, i), j + 2 - i, LANES)
                store(front, j * stride + i, splat(p) * u + splat(q) * v)
                store(front, j * stride + stride + i, splat(q) * u + splat(r) * v)
            j += 2
        else:
            is_null = is_null or a == 0
            inertia[1 if is_null else 0] += is_null or a < 0
            p = 0.0 if is_null else 1 / a
            inverse[2 * j], inverse[2 * j + 1] = p, 0.0
            for i in range(j & -LANES, stride, LANES):
                store(front, j * stride + i, splat(p) * window(load(one, i), j + 1 - i, LANES))
            j += 1
    _update(front, work.panel, size, stride, first, j)
    return j


def _column(
    front: Floats, panel: Floats, stride: int, first: int, last: int, column: int, result: Floats
) -> float:
    """Apply the pivots `first` to `last` to a column; return the largest below its diagonal."""
    sizes = splat(0.0)
    lower, source, weights = front[first * stride :], front[column * stride :], panel[column:]
    i = column & -LANES
    while i + 3 * LANES < stride:
        v0, v1 = load(source, i), load(source, i + LANES)
        v2, v3 = load(source, i + 2 * LANES), load(source, i + 3 * LANES)
        for t in range(last - first):
            weight, part = splat(weights[t * stride]), lower[t * stride + i :]
            v0, v1 = v0 - weight * load(part, 0), v1 - weight * load(part, LANES)
            v2, v3 = v2 - weight * load(part, 2 * LANES), v3 - weight * load(part, 3 * LANES)
        store(result, i, v0)
        store(result, i + LANES, v1)
        store(result, i + 2 * LANES, v2)
        store(result, i + 3 * LANES, v3)
        sizes = larger(larger(larger(larger(sizes, window(v0, column + 1 - i, LANES)), v1), v2), v3)
        i += 4 * LANES
    while i < stride:
        v0 = load(source, i)
        for t in range(last - first):
            v0 = v0 - splat(weights[t * stride]) * load(lower, t * stride + i)
        store(result, i, v0)
        sizes = larger(sizes, window(v0, column + 1 - i, LANES))
        i += LANES
    return lane_max(sizes)


def _largest(column: Floats, begin: int, end: int) -> float:
    sizes = splat(0.0)
    for i in range(begin & -LANES, end, LANES):
        sizes = larger(sizes, window(load(column, i), begin - i, LANES))
    return lane_max(sizes)


def _swap(
    work: Workspace, unknowns: Indices, size: int, stride: int, panel: int, a: int, b: int
) -> None:
    """Exchange the unknowns a ≤ b in the front, and in the first columns of the panel."""
    if a == b:
        return
    unknowns[a], unknowns[b] = unknowns[b], unknowns[a]
    for t in range(panel):
        _exchange(work.panel, t * stride + a, t * stride + b)
    for t in range(a):
        _exchange(work.front, t * stride + a, t * stride + b)
    _exchange(work.front, a * stride + a, b * stride + b)
    for t in range(a + 1, b):
        _exchange(work.front, a * stride + t, t * stride + b)
    for t in range(b + 1, size):
        _exchange(work.front, a * stride + t, b * stride + t)


def _exchange(array: Floats, a: int, b: int) -> None:
    array[a], array[b] = array[b], array[a]


def _update(front: Floats, panel: Floats, size: int, stride: int, first: int, last: int) -> None:
    """Subtract L D Lᵀ of the pivots `first` to `last` from all later columns."""
    lower = front[first * stride :]
    for column in range(last, size, TILE):
        for i in range(column & -LANES, size, LANES):
            tile = front[column * stride + i :]
            v0, v1, v2 = load(tile, 0), load(tile, stride), load(tile, 2 * stride)
            v3, v4, v5 = load(tile, 3 * stride), load(tile, 4 * stride), load(tile, 5 * stride)
            for t in range(last - first):
                part, w = load(lower, t * stride + i), panel[t * stride + column :]
                v0, v1 = v0 - part * splat(w[0]), v1 - part * splat(w[1])
                v2, v3 = v2 - part * splat(w[2]), v3 - part * splat(w[3])
                v4, v5 = v4 - part * splat(w[4]), v5 - part * splat(w[5])
            store(tile, 0, v0)
            store(tile, stride, v1)
            store(tile, 2 * stride, v2)
            store(tile, 3 * stride, v3)
            store(tile, 4 * stride, v4)
            store(tile, 5 * stride, v5)


def _keep(work: Workspace, size: int, stride: int, done: int, values: Floats) -> int:
    """Store D⁻¹ and L in the order in which a solve reads them, and return their length.

    L goes in strips of up to LANES columns: the strict triangle by rows, then all rows below it, a
    vector of each column at a time.
    """
    for i in range(0, 2 * done, LANES):
        store(values, i, load(work.inverse, i))
    top = 2 * done
    for first in range(0, done, LANES):
        width, strip = min(LANES, done - first), work.front[first * stride :]
        for row in range(1, width):
            for t in range(row):
                values[top + t] = strip[t * stride + first + row]
            top += row
        for i in range(first + width, size, LANES):
            for t in range(width):
                prefetch(values, top + _AHEAD // 4)
                store(values, top, window(load(strip, t * stride + i), 0, size - i))
                top += LANES
    return top


@kernel
def substitute_forwards(
    factors: Factors, begin: int, end: int, x: Floats, shared: int, offset: int, local: Floats
) -> None:
    """Apply (L D)⁻¹ of some fronts. Updates of unknowns from `shared` on go `offset` further."""
    for node in range(begin, end):
        size, done = factors.size[node], factors.eliminated[node]
        unknowns = factors.unknowns[factors.unknown_start[node] :]
        inverse = factors.values[factors.value_start[node] :]
        values = inverse[2 * done :]
        for i in range(done):
            local[i] = x[unknowns[i]]
        for i in range(done, size + 1, LANES):
            store(local, i, splat(0.0))
        for first in range(0, done, LANES):
            width, solved = min(LANES, done - first), local[first:]
            for row in range(1, width):
                value = solved[row]
                for t in range(row):
                    value -= values[t] * solved[t]
                solved[row], values = value, values[row:]
            for i in range(first + width, size, LANES):
                update = splat(0.0)
                for t in range(width):
                    prefetch(values, t * LANES + _AHEAD)
                    update = update + load(values, t * LANES) * splat(solved[t])
                store(local, i, load(local, i) - update)
                values = values[width * LANES :]
        carried = 0.0
        for i in range(done):
            x[unknowns[i]] = carried + inverse[2 * i] * local[i] + inverse[2 * i + 1] * local[i + 1]
            carried = inverse[2 * i + 1] * local[i]
        for i in range(done, size):
            x[unknowns[i] + (offset if unknowns[i] >= shared else 0)] += local[i]


@kernel
def substitute_backwards(factors: Factors, begin: int, end: int, x: Floats, local: Floats) -> None:
    """Apply L⁻ᵀ of some fronts."""
    for node in range(end - 1, begin - 1, -1):
        size, done = factors.size[node], factors.eliminated[node]
        unknowns = factors.unknowns[factors.unknown_start[node] :]
        store(local, size, splat(0.0))
        for i in range(size):
            local[i] = x[unknowns[i]]
        prefetch(unknowns, -256)
        prefetch(factors.values, factors.value_start[node] + LANES - _AHEAD)
        prefetch(factors.values, factors.value_start[node] - _AHEAD)
        top = factors.value_start[node] + 2 * done
        for first in range(0, done, LANES):
            width = min(LANES, done - first)
            top += width * (width - 1) // 2 + width * ((size - first - width + LANES - 1) & -LANES)
        for first in range((done - 1) & -LANES, -1, -LANES):
            width, solved = min(LANES, done - first), local[first:]
            below = (size - first - width + LANES - 1) & -LANES
            top -= width * below
            for t in range(width):
                products, column = splat(0.0), factors.values[top + t * LANES :]
                for i in range(0, below, LANES):
                    prefetch(factors.values, top + (width - t) * below - i - _AHEAD)
                    products = products + load(column, i * width) * load(solved, width + i)
                solved[t] -= lane_sum(products)
            for row in range(width - 1, 0, -1):
                top -= row
                prefetch(factors.values, top - _AHEAD)
                value = solved[row]
                for t in range(row):
                    solved[t] -= factors.values[top + t] * value
        for i in range(done):
            x[unknowns[i]] = local[i]


@kernel
def gather(places: Indices, count: int, target: Floats, source: Floats) -> None:
    """Set `target[i] = source[places[i]]`."""
    for i in range(count):
        target[i] = source[places[i]]


@kernel
def scatter(places: Indices, count: int, source: Floats, target: Floats) -> None:
    """Set `target[places[i]] = source[i]`."""
    for i in range(count):
        target[places[i]] = source[i]
