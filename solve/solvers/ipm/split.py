"""Choose the border of a partitioned problem, and cut the problem into one share for each rank.

A variable or a row is interior to one part or *shared*. Interior unknowns of different parts
never meet in the KKT matrix. Every rank has all shared variables and its own summands of all
shared rows, so the shares add up to the problem and nothing is copied or lifted.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Ints, inverse, join
from workbench.model.problem import Problem
from workbench.model.rows import Rows

from ...linalg.bordered import SHARED
from ...solution import Start


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The part of each variable and row, or SHARED, and each part's size and links."""

    variable_part: Ints
    row_part: Ints
    sizes: Ints
    widths: Ints

    @property
    def border(self) -> int:
        """The number of shared variables and rows."""
        return int(np.sum(self.variable_part == SHARED) + np.sum(self.row_part == SHARED))


@dataclass(frozen=True, eq=False)
class LocalProblem:
    """One rank's parts, followed by everything shared; `variables` and `rows` are in the whole."""

    problem: Problem
    start: Start | None
    variables: Ints
    rows: Ints
    variable_part: Ints
    row_part: Ints


def choose_border(problem: Problem, variable_part: Ints, parts: int) -> Decomposition:
    """Share as few variables and rows as will separate the parts.

    A row is at home where most of its variables are. A nonlinear term across parts couples its
    variables in the Hessian, so the foreign ones must be shared. Any other foreign entry is
    covered by sharing its row or its variable: a smallest vertex cover of a bipartite graph.
    """
    if parts == 1:
        size = problem.variable_count + problem.row_count
        row_part = np.zeros(problem.row_count, np.int64)
        return Decomposition(variable_part, row_part, np.array([size]), np.array([0]))
    pattern = problem.constraints.pattern().tocoo()
    rows, columns = pattern.row.astype(np.int64), pattern.col.astype(np.int64)
    costs = problem.objective.terms
    uses = np.bincount(join([columns, *(term.variables.ravel() for term in costs)]))
    # A variable that is used everywhere says little about where a row belongs.
    votes = 2**24 // np.maximum(uses[columns], 16) + 2**10 // uses[columns]
    home = _most_common(rows, variable_part[columns], votes, problem.row_count, parts)
    shared = np.zeros(problem.variable_count, dtype=bool)
    for term in problem.constraints.terms:
        _share_foreign(shared, term.variables, variable_part, home[term.rows])
    for term in costs:
        rarest = np.take_along_axis(term.variables, uses[term.variables].argmin(1)[:, None], 1)
        _share_foreign(shared, term.variables, variable_part, variable_part[rarest[:, 0]])
    foreign = (variable_part[columns] != home[rows]) & ~shared[columns]
    cut_rows, cut_variables = _smallest_cover(rows[foreign], columns[foreign])
    shared[cut_variables] = True
    variable_part = np.where(shared, SHARED, variable_part)
    home[cut_rows] = SHARED
    # A row of shared variables alone would be a zero row of its block.
    home[np.bincount(rows, ~shared[columns], problem.row_count) == 0] = SHARED

    entry_part = np.maximum(variable_part[columns], home[rows])
    crossing = (shared[columns] | (home[rows] == SHARED)) & (entry_part != SHARED)
    unknown = np.where(shared[columns], columns, problem.variable_count + rows)[crossing]
    widths = np.bincount(np.unique(unknown * parts + entry_part[crossing]) % parts, minlength=parts)
    sizes = np.bincount(variable_part + 1, minlength=parts + 1) + np.bincount(
        home + 1, minlength=parts + 1
    )
    return Decomposition(variable_part, home, sizes[1:], widths)


def assign_ranks(sizes: Ints, ranks: int) -> Ints:
    """The rank of each part: the largest part first, each to the rank that has least."""
    loads = np.zeros(ranks)
    part_rank = np.zeros(len(sizes), dtype=np.int64)
    for part in np.argsort(-sizes, kind="stable"):
        # Ties go to the last rank, as rank 0 also has the border to factorise.
        part_rank[part] = ranks - 1 - np.argmin(loads[::-1])
        loads[part_rank[part]] += sizes[part]
    return part_rank


def local_problem(
    problem: Problem, start: Start | None, decomposition: Decomposition, part_rank: Ints, rank: int
) -> LocalProblem:
    """The share of one rank. Rank 0 takes the summands that hold only shared variables."""
    if len(part_rank) == 1 and part_rank[0] == rank and not decomposition.border:
        everything = np.arange(problem.variable_count), np.arange(problem.row_count)
        parts = decomposition.variable_part, decomposition.row_part
        return LocalProblem(problem, start, *everything, *parts)
    rank_of = np.append(part_rank, SHARED)
    variable_rank, row_rank = rank_of[decomposition.variable_part], rank_of[decomposition.row_part]
    variables, rows = (
        np.concatenate([np.flatnonzero(owner == rank), np.flatnonzero(owner == SHARED)])
        for owner in (variable_rank, row_rank)
    )
    column = inverse(variables, problem.variable_count)
    row = inverse(rows, problem.row_count)
    costs = len(problem.objective)
    objective = _summands(
        problem.objective,
        rank,
        variable_rank,
        np.full(costs, SHARED),
        column,
        np.zeros(costs, dtype=np.int64),
        (1, len(variables)),
    )
    shape = (len(rows), len(variables))
    own = Problem(
        lower=problem.lower[variables],
        upper=problem.upper[variables],
        start=problem.start[variables],
        integer=problem.integer[variables],
        constraints=_summands(
            problem.constraints, rank, variable_rank, row_rank, column, row, shape
        ),
        row_lower=problem.row_lower[rows],
        row_upper=problem.row_upper[rows],
        objective=objective,
    )
    start = start and start._take(variables, rows)
    return LocalProblem(
        own,
        start,
        variables,
        rows,
        decomposition.variable_part[variables],
        decomposition.row_part[rows],
    )


def _summands(
    source: Rows,
    rank: int,
    variable_rank: Ints,
    row_rank: Ints,
    column: Ints,
    row: Ints,
    shape: tuple[int, int],
) -> Rows:
    """The constants, entries and term instances of one rank, renumbered by `row` and `column`."""
    row_rank = np.maximum(row_rank, 0)
    mine = row_rank == rank
    constant = np.bincount(row[mine], source.constant[mine], shape[0]).astype(float)
    linear = source.linear.tocoo()
    mine = np.maximum(variable_rank[linear.col], row_rank[linear.row]) == rank
    matrix = sparse.csr_array(
        (linear.data[mine], (row[linear.row[mine]], column[linear.col[mine]])), shape=shape
    )
    terms = []
    for term in source.terms:
        owner = np.maximum(variable_rank[term.variables].max(axis=1), row_rank[term.rows])
        chosen = term.select(np.flatnonzero(owner == rank))
        if len(chosen.rows):
            terms.append(replace(chosen, rows=row[chosen.rows], variables=column[chosen.variables]))
    return Rows(constant, matrix, tuple(terms))


def _share_foreign(shared: Bools, variables: Ints, variable_part: Ints, home: Ints) -> None:
    parts = variable_part[variables]
    mixed = (parts != parts[:, :1]).any(axis=1)
    parts, home = parts[mixed], home[mixed, None]
    home = np.where((parts == home).any(axis=1, keepdims=True), home, parts[:, :1])
    shared[variables[mixed][parts != home]] = True


def _most_common(rows: Ints, labels: Ints, weights: Ints, row_count: int, label_count: int) -> Ints:
    votes = sparse.csr_array((weights, (rows, labels)), shape=(row_count, label_count))
    votes.sum_duplicates()
    ranking = np.zeros(row_count, dtype=np.int64)
    voters = np.repeat(np.arange(row_count), np.diff(votes.indptr))
    np.maximum.at(ranking, voters, votes.data.astype(np.int64) * label_count + votes.indices)
    return ranking % label_count


def _smallest_cover(rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """Rows and columns that touch every entry, by Kőnig's theorem; rows where there is a choice."""
    if not len(rows):
        return rows, columns
    from scipy.sparse import csgraph

    row_names, rows = np.unique(rows, return_inverse=True)
    column_names, columns = np.unique(columns, return_inverse=True)
    height, width = len(row_names), len(column_names)
    # A maximum matching as a flow: scipy's own matching can run for minutes on a mesh.
    source, sink = height + width, height + width + 1
    tails = np.concatenate([np.full(height, source), rows, height + np.arange(width)])
    heads = np.concatenate([np.arange(height), height + columns, np.full(width, sink)])
    capacities = np.ones(len(tails), dtype=np.int32)
    capacities[height : height + len(rows)] = 2  # no cut passes through an entry
    network = sparse.csr_array(
        (capacities, (tails.astype(np.int32), heads.astype(np.int32))), shape=(sink + 1,) * 2
    )
    paths = (network - csgraph.maximum_flow(network, source, sink).flow) > 0
    reached = np.zeros(sink + 1, dtype=bool)
    reached[csgraph.breadth_first_order(paths, source, return_predecessors=False)] = True
    return row_names[~reached[:height]], column_names[reached[height:source]]
