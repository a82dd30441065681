"""Cut a problem into stages, and put their answers together again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from workbench.model.arrays import Bools, Floats, Ints, join, starts_of
from workbench.model.problem import Problem
from workbench.model.rows import Rows

from .messages import Child, Path, Stage, Values
from .quadratic import objective_of


@dataclass(frozen=True, eq=False)
class Arrays:
    """Minimise constant + costs @ x + x @ hessian @ x / 2, with the matrix between its sides."""

    lower: Floats
    upper: Floats
    start: Floats
    integer: Bools
    costs: Floats
    constant: float
    hessian: sparse.csr_array
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats


class Split:
    """The stages of a problem, given the stage of each variable and the parent of each stage.

    A row goes to the deepest stage among its variables. `variables` and `rows` list each stage's
    own; those beyond the problem's were added to make a star.
    """

    def __init__(self, arrays: Arrays, stages: Ints, parents: Ints) -> None:
        self._counts = len(arrays.lower), len(arrays.row_lower)
        self.terms = sparse.csr_array((0, len(stages)))
        self.split_rows = np.zeros(0, np.int64)
        if not parents[1:].any():
            stages = _promoted(arrays.matrix, stages)
            arrays, stages = self._with_terms(arrays, stages)
        row_stages = _deepest(arrays.matrix, stages)
        curved, parents = _curved_stages(arrays.hessian, stages, parents)
        count = len(parents)
        self.variables, self.rows = _members(stages, count), _members(row_stages, count)
        self._arrays, self._stages, self._curved = arrays, stages, _members(curved, count)
        self._position = np.zeros(len(stages), np.int64)
        self.children: list[list[int]] = [[] for _ in parents]
        order = join(self.rows)
        self._matrix, self._starts = arrays.matrix[order], starts_of([len(r) for r in self.rows])
        built: dict[int, tuple[Ints, Stage]] = {}
        for number in reversed(range(count)):
            self.children[number].reverse()
            below = [built.pop(child) for child in self.children[number]]
            if not number or below or len(self.variables[number]) or len(self._curved[number]):
                built[number] = self._stage(number, below)
                if number:
                    self.children[parents[number]].append(number)
        self.master = built[0][1]
        del self._matrix, self._arrays

    def _stage(self, number: int, below: list[tuple[Ints, Stage]]) -> tuple[Ints, Stage]:
        """Return the variables that a stage reads from above, and the stage."""
        arrays, matrix, own = self._arrays, self._matrix, self.variables[number]
        pointers = matrix.indptr[self._starts[number] : self._starts[number + 1] + 1]
        span, curved = slice(pointers[0], pointers[-1]), self._curved[number]
        used = join([matrix.indices[span], curved, *(inputs for inputs, _ in below)])
        inputs = np.unique(used[self._stages[used] != number])
        columns, position, rows = np.append(inputs, own), self._position, self.rows[number]
        position[columns] = np.arange(len(columns))
        indices = position[matrix.indices[span]].astype(np.int32)
        entries = matrix.data[span], indices, (pointers - pointers[0]).astype(np.int32)
        hessian = None
        if len(curved):
            block = arrays.hessian[curved].tocoo()
            at = position[curved[block.row]], position[block.col]
            hessian = sparse.coo_array((block.data, at), (len(columns),) * 2)
        costs = np.append(np.zeros(len(inputs)), arrays.costs[own])
        problem = Problem(
            arrays.lower[columns],
            arrays.upper[columns],
            arrays.start[columns],
            arrays.integer[columns],
            Rows(np.zeros(len(rows)), sparse.csr_array(entries, (len(rows), len(columns)))),
            arrays.row_lower[rows],
            arrays.row_upper[rows],
            objective_of(0.0 if number else arrays.constant, costs, hessian),
        )
        children = (
            Child(position[read], partial(_ready, stage), _size(stage)) for read, stage in below
        )
        return inputs, Stage(problem, len(inputs), tuple(children))

    def _with_terms(self, arrays: Arrays, stages: Ints) -> tuple[Arrays, Ints]:
        """Give the master a variable t for each subproblem's term a @ y in a row that joins two.

        The row is then over the master alone, and the subproblem gets a @ y = t, or the half of
        that which an inequality needs.
        """
        matrix, (count, row_count) = arrays.matrix, self._counts
        entries, terms, rows = _terms(matrix, stages)
        if not len(rows):
            return arrays, stages
        data, columns, added = matrix.data[entries], matrix.indices[entries], len(rows)
        self.terms = sparse.csr_array((data, (terms, columns)), (added, count))
        self.split_rows = rows
        rest = matrix.copy()
        rest.data[entries] = 0.0
        sums = sparse.csr_array((np.ones(added), (rows, np.arange(added))), (row_count, added))
        whole = sparse.bmat([[rest, sums], [self.terms, -sparse.eye_array(added)]], "csr")
        whole.eliminate_zeros()
        ends = np.sort([data * arrays.lower[columns], data * arrays.upper[columns]], axis=0)
        zeros, sides = np.zeros(added), (arrays.row_lower, arrays.row_upper)
        row_lower, row_upper = (
            np.append(s, np.where(np.isinf(s[rows]), s[rows], 0)) for s in sides
        )
        hessian = arrays.hessian.copy()
        hessian.resize((count + added,) * 2)
        wider = replace(
            arrays,
            lower=np.append(arrays.lower, np.bincount(terms, ends[0])),
            upper=np.append(arrays.upper, np.bincount(terms, ends[1])),
            start=np.append(arrays.start, zeros),
            integer=np.append(arrays.integer, np.zeros(added, bool)),
            costs=np.append(arrays.costs, zeros),
            hessian=hessian,
            matrix=whole,
            row_lower=row_lower,
            row_upper=row_upper,
        )
        return wider, np.append(stages, np.zeros(added, np.int64))

    def stage_at(self, path: Path) -> int:
        """Return the number of the stage that a path from the master leads to."""
        number = 0
        for step in path:
            number = self.children[number][step]
        return number

    def original_rows(self, path: Path, rows: Ints) -> Ints:
        """Return the problem's rows for some rows of a stage."""
        origins = np.append(np.arange(self._counts[1]), self.split_rows)
        return np.unique(origins[self.rows[self.stage_at(path)][rows]])

    def master_values(self, primal: Floats) -> Floats:
        """Return the master's variables at a point of the problem."""
        values: Floats = np.append(primal, self.terms @ primal)[self.variables[0]]
        return values

    def joined(self, values: Values, of_rows: bool = False) -> Floats:
        """Put the stages' values, of variables or of rows, in the order of the problem."""
        places, count = self.rows if of_rows else self.variables, self._counts[of_rows]
        whole, waiting = np.zeros(count + len(self.split_rows)), [(0, values)]
        while waiting:
            number, found = waiting.pop()
            whole[places[number]] = found.own
            waiting += zip(self.children[number], found.children, strict=True)
        return whole[:count]


def _ready(stage: Stage) -> Stage:
    return stage


def _size(stage: Stage) -> float:
    return float(1 + stage.problem.constraints.linear.nnz + sum(c.size for c in stage.children))


def _members(labels: Ints, count: int) -> list[Ints]:
    """List the positions of each label, leaving out those of -1."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(count)))[1:]


def _deepest(matrix: sparse.csr_array, stages: Ints) -> Ints:
    found, filled = np.zeros(matrix.shape[0], np.int64), np.flatnonzero(np.diff(matrix.indptr))
    found[filled] = np.maximum.reduceat(stages[matrix.indices], matrix.indptr[filled])
    return found


def _terms(matrix: sparse.csr_array, stages: Ints) -> tuple[Ints, Ints, Ints]:
    """Find the rows that join subproblems. Return their entries, each one's term, and its row."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    held, deepest = stages[matrix.indices], _deepest(matrix, stages)
    is_cut = np.zeros(matrix.shape[0], bool)
    is_cut[rows[(held > 0) & (held != deepest[rows])]] = True
    entries, count = np.flatnonzero(is_cut[rows] & (held > 0)), stages.max(initial=0) + 1
    keys, terms = np.unique(rows[entries] * count + held[entries], return_inverse=True)
    return entries, terms, keys // count


def _promoted(matrix: sparse.csr_array, stages: Ints) -> Ints:
    """Move to the master each variable that is a whole term of a row that joins subproblems.

    Of two such variables in a row of two terms one is enough: that which more such rows hold.
    """
    entries, terms, rows = _terms(matrix, stages)
    is_alone = np.bincount(terms)[terms] == 1
    variables, own_rows = matrix.indices[entries[is_alone]], rows[terms[is_alone]]
    is_pair = (own_rows[1:] == own_rows[:-1]) & (np.bincount(rows)[own_rows[1:]] == 2)
    first, uses = np.flatnonzero(is_pair), np.bincount(variables)
    stays = first + (uses[variables[first]] >= uses[variables[first + 1]])
    stages = stages.copy()
    stages[np.delete(variables, stays)] = 0
    return stages


def _curved_stages(hessian: sparse.csr_array, stages: Ints, parents: Ints) -> tuple[Ints, Ints]:
    """Return the stage of each variable's quadratic terms, or -1, and the parents of all stages.

    A master stays linear: each block of its Hessian becomes a subproblem with inputs only.
    """
    found, curved = np.full(len(stages), -1), np.flatnonzero(np.diff(hessian.indptr))
    if not len(curved):
        return found, parents
    count, blocks = csgraph.connected_components(hessian[curved][:, curved], directed=False)
    homes = np.zeros(count, np.int64)
    np.maximum.at(homes, blocks, stages[curved])
    moved = np.flatnonzero(np.isin(homes, np.append(parents, 0)))
    above, homes[moved] = homes[moved], len(parents) + np.arange(len(moved))
    found[curved] = homes[blocks]
    return found, np.append(parents, above)
