"""Take copies, fixed variables and one-variable rows out of a problem, and put them back.

A graph model copies a variable into every node that needs it. A solver should not pay for that,
and the user should still get the value of each copy and the dual of each link.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.rows import Rows

from ..evaluation.evaluator import Evaluator, same_pattern
from ..solution import Conflict, Solution, Start

if TYPE_CHECKING:
    from scipy import sparse

    from workbench.model.arrays import Bools, Floats, Ints
    from workbench.model.problem import Problem

# One round can expose work for the next. What is left after these is the solver's.
_MAX_ROUNDS = 8
# Bounds that cross by less than this are taken to meet: the rest is rounding.
_ABSOLUTE_SLACK = 1e-9
_RELATIVE_SLACK = 1e-11


@dataclass(frozen=True, eq=False)
class Presolved:
    """A smaller problem, whose `variables` and `rows` are positions in the original.

    If `conflict` is set the original is infeasible, and so is `problem`.
    """

    problem: Problem
    variables: Ints
    rows: Ints
    conflict: Conflict | None
    _rounds: tuple[_Flip | _Round, ...]
    _analyses: tuple[_Flip | _Round, ...]

    def reduce(self, start: Start) -> Start:
        """Turn a start for the original problem into one for the smaller problem."""
        for step in self._rounds:
            start = step.reduce(start)
        return start

    def restore(self, solution: Solution) -> Solution:
        """Give a solution of the smaller problem all the original's values and duals."""
        for step in reversed(self._rounds):
            solution = step.restore(solution)
        return solution


def presolve(
    problem: Problem, earlier: Presolved | None = None, keep: Bools | None = None
) -> Presolved:
    """Reduce a problem without changing its solutions.

    Each step takes over what the same step of an `earlier` presolve found, if that still holds.
    Variables to `keep` stay as they are, with their rows: other problems hold them too.
    """
    variables, rows = np.arange(problem.variable_count), np.arange(problem.row_count)
    before = iter(earlier._analyses if earlier and keep is None else ())
    flip = _Flip(problem, next(before, None), keep)
    analyses: list[_Flip | _Round] = [flip]
    steps = analyses[: int((flip.signs < 0).any())]
    problem, conflict = flip.reduced() if steps else problem, None
    for _ in range(_MAX_ROUNDS):
        step = _Round(problem, next(before, None), None if keep is None else keep[variables])
        analyses.append(step)
        if found := step.conflict():
            conflict = Conflict(
                tuple(variables[list(found.variables)].tolist()),
                tuple(rows[list(found.rows)].tolist()),
            )
            break
        if len(step.variables) == len(variables) and len(step.rows) == len(rows):
            break
        steps.append(step)
        problem, variables, rows = step.reduced(), variables[step.variables], rows[step.rows]
    return Presolved(problem, variables, rows, conflict, tuple(steps), tuple(analyses))


def _alike(first: Problem, second: Problem) -> bool:
    """Tell whether two problems have the same copy rows, bound rows and free rows."""

    def marks(problem: Problem) -> list[Any]:
        rows, lower, upper = problem.constraints, problem.row_lower, problem.row_upper
        is_zero = (lower == rows.constant) & (upper == rows.constant)
        is_free = np.isinf(lower) & np.isinf(upper)
        return [rows.linear.data, is_zero, is_free, np.isfinite(rows.constant), problem.start == 0]

    return (
        same_pattern(first.constraints, second.constraints)
        and same_pattern(first.objective, second.objective)
        and all(map(np.array_equal, marks(first), marks(second)))
    )


class _Flip:
    """Negate one variable of each row x == -y, where that makes the row a plain copy."""

    signs: Floats

    def __init__(self, problem: Problem, earlier: object, keep: Bools | None) -> None:
        self.problem = problem
        if isinstance(earlier, _Flip) and _alike(problem, earlier.problem):
            self.signs = earlier.signs
            return
        linear, length = _linear_rows(problem, keep)
        first = linear.indptr[_pair_rows(problem, length)]
        pairs = np.stack([linear.indices[first], linear.indices[first + 1]])
        is_free = np.bincount(pairs.ravel(), minlength=problem.variable_count) == 1
        for term in problem.constraints.terms + problem.objective.terms:
            is_free[term.variables] = False
        earlier, later = pairs[:, linear.data[first] == linear.data[first + 1]]
        chosen = np.where(is_free[later], later, earlier)
        self.signs = np.ones(problem.variable_count)
        self.signs[chosen[is_free[chosen]]] = -1.0

    def reduced(self) -> Problem:
        problem, signs = self.problem, self.signs

        def flipped(rows: Rows) -> Rows:
            linear = rows.linear.copy()
            linear.data *= signs[linear.indices]
            return replace(rows, linear=linear)

        return replace(
            problem,
            lower=np.where(signs > 0, problem.lower, -problem.upper),
            upper=np.where(signs > 0, problem.upper, -problem.lower),
            start=signs * problem.start,
            constraints=flipped(problem.constraints),
            objective=flipped(problem.objective),
        )

    def reduce(self, start: Start) -> Start:
        of_bounds = None if start.bound_duals is None else self.signs * start.bound_duals
        return Start(self.signs * start.primal, start.duals, of_bounds)

    def restore(self, solution: Solution) -> Solution:
        primal, of_bounds = self.signs * solution.primal, self.signs * solution.bound_duals
        return replace(solution, primal=primal, bound_duals=of_bounds)


class _Round:
    """One pass: copy rows join variables into trees, and each tree becomes one variable.

    A tree's bounds are the tightest of its *sources*: the one-variable rows, then the variables'
    own bounds. The dual of a bound goes back to the source that set it.
    """

    def __init__(self, problem: Problem, earlier: object, keep: Bools | None) -> None:
        self._images: dict[str, _Image] = {}
        self._sources: tuple[Any, ...] = ()
        if isinstance(earlier, _Round) and _alike(problem, earlier.problem):
            vars(self).update(vars(earlier))
        else:
            self._find_trees(problem, keep)
        self.problem: Problem = problem
        rows = self._bound_rows
        with np.errstate(invalid="ignore"):
            ends = np.stack([problem.row_lower[rows], problem.row_upper[rows]])
            ends = (ends - problem.constraints.constant[rows]) / self._bound_slopes
        ends = np.where(self._bound_slopes > 0, ends, ends[::-1])
        sources = (
            np.append(ends[0], problem.lower),
            np.append(ends[1], problem.upper),
            problem.integer,
        )
        if not (self._sources and all(map(np.array_equal, sources, self._sources))):
            self._sources = sources
            self._tighten(*sources[:2])
        self._kept = (self._lower < self._upper) & self._is_used
        self._values = np.clip(problem.start[self._members], self._lower, self._upper)
        self._values = np.where(self._integer & ~self._kept, np.round(self._values), self._values)
        self.variables = self._members[self._kept]

    def _find_trees(self, problem: Problem, keep: Bools | None) -> None:
        """Work out all that does not depend on the values of bounds and constants."""
        count = problem.variable_count
        linear, length = _linear_rows(problem, keep)
        free = np.isneginf(problem.row_lower) & np.isposinf(problem.row_upper)
        self._empty = (length == 0) & ~free

        pairs = _pair_rows(problem, length)
        first = linear.indptr[pairs]
        is_copy = linear.data[first] == -linear.data[first + 1]
        pairs, first = pairs[is_copy], first[is_copy]
        # Columns are sorted, so each variable hangs on an earlier one and no cycle can form.
        earlier, later = linear.indices[first], linear.indices[first + 1]
        chosen = _smallest_of_each(later, earlier.astype(float))
        self._copy_rows, self._children = pairs[chosen], later[chosen]
        self._copy_slopes = linear.data[first + 1][chosen]
        self._parent = np.arange(count)
        self._parent[self._children] = earlier[chosen]
        self._tree = (np.cumsum(self._parent == np.arange(count)) - 1)[_roots(self._parent)]
        # A copy usually keeps the default start of 0, and its original has the meaningful one.
        self._members = _smallest_of_each(self._tree, (problem.start == 0).astype(float))

        self._bound_rows = np.flatnonzero((length == 1) & ~free)
        entry = linear.indptr[self._bound_rows]
        self._bound_slopes = linear.data[entry]
        self._source_variable = np.concatenate([linear.indices[entry], np.arange(count)])
        stays = ~free & (length != 0) & (length != 1)
        stays[self._copy_rows] = False
        self.rows = np.flatnonzero(stays)
        self._is_used = self._used(problem, stays)
        if keep is not None:
            self._is_used[self._tree[keep]] = True

    def _tighten(self, lower: Floats, upper: Floats) -> None:
        trees = self._tree[self._source_variable]
        self._lower_source = _smallest_of_each(trees, -lower)
        self._upper_source = _smallest_of_each(trees, upper)
        lower, upper = lower[self._lower_source], upper[self._upper_source]
        self._integer = np.bincount(self._tree, self.problem.integer, len(lower)) > 0
        lower = np.where(self._integer, np.ceil(lower - _slack(lower)), lower)
        upper = np.where(self._integer, np.floor(upper + _slack(upper)), upper)
        self._crossed = _exceeds(lower, upper) | np.isposinf(lower) | np.isneginf(upper)
        # Where they cross by rounding, a variable's own bound wins over one divided out of a row.
        own = self._lower_source >= len(self._bound_rows)
        self._lower = np.where(own, lower, np.minimum(lower, upper))
        self._upper = np.maximum(self._lower, upper)

    def _used(self, problem: Problem, rows: Bools) -> Bools:
        """Tell which trees occur in the objective or in one of these rows."""
        constraints, objective = problem.constraints, problem.objective
        used = np.zeros(len(self._members), dtype=bool)
        in_rows = np.repeat(rows, np.diff(constraints.linear.indptr))
        used[self._tree[constraints.linear.indices[in_rows]]] = True
        used[self._tree[objective.linear.indices]] = True
        for term in constraints.terms:
            used[self._tree[term.variables[rows[term.rows]]]] = True
        for term in objective.terms:
            used[self._tree[term.variables]] = True
        return used

    def conflict(self) -> Conflict | None:
        problem = self.problem
        if self._crossed.any():
            tree = np.argmax(self._crossed)
            sources = sorted({int(self._lower_source[tree]), int(self._upper_source[tree])})
            offset = len(self._bound_rows)
            return Conflict(
                tuple(source - offset for source in sources if source >= offset),
                tuple(int(self._bound_rows[source]) for source in sources if source < offset),
            )
        # A row that earlier rounds emptied holds their rounding errors, so it gets more room.
        constant = problem.constraints.constant
        missed = _exceeds(problem.row_lower, constant, 100) | _exceeds(
            constant, problem.row_upper, 100
        )
        broken = (self._empty & missed) | _exceeds(problem.row_lower, problem.row_upper)
        return Conflict(rows=(int(np.argmax(broken)),)) if broken.any() else None

    def reduced(self) -> Problem:
        problem, kept = self.problem, self._kept
        position = np.where(kept, np.cumsum(kept) - 1, -1)[self._tree]
        values = np.where(kept, 0.0, self._values)[self._tree]

        def image(name: str, source: Rows, rows: Ints | None) -> Rows:
            if name not in self._images or not self._images[name].fits(source, position, values):
                self._images[name] = _Image(source, rows, position, values)
            return self._images[name].of(source, values)

        return replace(
            problem,
            lower=self._lower[kept],
            upper=self._upper[kept],
            start=self._values[kept],
            integer=self._integer[kept],
            constraints=image("rows", problem.constraints, self.rows),
            row_lower=problem.row_lower[self.rows],
            row_upper=problem.row_upper[self.rows],
            objective=image("objective", problem.objective, None),
        )

    def reduce(self, start: Start) -> Start:
        primal = start.primal[self.variables]
        if start.duals is None:
            return Start(primal)
        if start.bound_duals is None:
            return Start(primal, start.duals[self.rows])
        sources = np.append(start.duals[self._bound_rows] * self._bound_slopes, start.bound_duals)
        of_trees = np.bincount(self._tree[self._source_variable], sources, len(self._kept))
        return Start(primal, start.duals[self.rows], of_trees[self._kept].astype(float))

    def restore(self, solution: Solution) -> Solution:
        """Recover the removed duals from gradient = jacobianᵀ @ duals + bound_duals."""
        problem, count = self.problem, self.problem.variable_count
        values = self._values.copy()
        values[self._kept] = solution.primal
        primal = values[self._tree]
        if np.isnan(solution.duals).any() or np.isnan(solution.bound_duals).any():
            duals, bound_duals = np.full(problem.row_count, np.nan), np.full(count, np.nan)
            return replace(solution, primal=primal, duals=duals, bound_duals=bound_duals)

        duals = np.zeros(problem.row_count)
        duals[self.rows] = solution.duals
        costs, _ = Evaluator(problem).reduced_costs(primal, duals)
        of_trees = np.bincount(self._tree, costs, len(values)).astype(float)
        of_trees[self._kept] = solution.bound_duals
        of_sources = np.zeros(len(self._source_variable))
        of_sources[np.where(of_trees > 0, self._lower_source, self._upper_source)] = of_trees
        offset = len(self._bound_rows)
        duals[self._bound_rows] = of_sources[:offset] / self._bound_slopes
        with np.errstate(invalid="ignore"):
            unbalanced = costs - np.bincount(self._source_variable, of_sources, count)
        carried = _subtree_sums(self._parent, unbalanced)
        duals[self._copy_rows] = carried[self._children] / self._copy_slopes
        return replace(solution, primal=primal, duals=duals, bound_duals=of_sources[offset:])


class _Image:
    """Some rows with their variables renumbered or frozen, kept for when only constants change."""

    def __init__(self, source: Rows, rows: Ints | None, position: Ints, values: Floats) -> None:
        self._rows = slice(None) if rows is None else rows
        self._frozen, self._partly = [], []
        terms = []
        for term in source.terms:
            frozen = (position[term.variables] < 0).sum(axis=1)
            is_constant = frozen == term.variables.shape[1]
            self._frozen.append(np.flatnonzero(is_constant))
            self._partly.append(term.variables[(frozen > 0) & ~is_constant].ravel())
            terms.append(term.select(np.flatnonzero(~is_constant)) if is_constant.any() else term)
        self._numbers = list(self._numbers_of(source, position, values))
        linear = source.linear.copy()
        linear.data[position[linear.indices] < 0] = 0.0
        varying = Rows(np.zeros(len(source)), linear, tuple(terms))
        varying = varying if rows is None else varying.take(rows)
        self._image = varying.substitute(position, values, int(position.max(initial=-1)) + 1)

    def _numbers_of(self, source: Rows, position: Ints, values: Floats) -> Iterator[Any]:
        yield from (position, source.linear.data)
        for term, partly in zip(source.terms, self._partly, strict=True):
            yield from (term.coefficients, term.parameters, values[partly])

    def fits(self, source: Rows, position: Ints, values: Floats) -> bool:
        """Tell whether rows of the same pattern differ in nothing but what adds to a constant."""
        return all(map(np.array_equal, self._numbers_of(source, position, values), self._numbers))

    def of(self, source: Rows, values: Floats) -> Rows:
        """Return the image, given `values` that are zero for the variables that stay."""
        terms = (t.select(f) for t, f in zip(source.terms, self._frozen, strict=True) if len(f))
        constant = replace(source, terms=tuple(terms)).values(values)[self._rows]
        return replace(self._image, constant=self._image.constant + constant)


def _linear_rows(problem: Problem, keep: Bools | None) -> tuple[sparse.csr_array, Ints]:
    """Return the linear part, tidied, and each row's count of variables: -1 if it is not linear."""
    linear = problem.constraints.linear.copy()
    linear.sum_duplicates()
    linear.eliminate_zeros()
    length = np.diff(linear.indptr)
    for term in problem.constraints.terms:
        length[term.rows] = -1
    length[~np.isfinite(problem.constraints.constant)] = -1
    if keep is not None:
        length[abs(linear) @ keep > 0] = -1
    return linear, length


def _pair_rows(problem: Problem, length: Ints) -> Ints:
    """Find the rows a x + b y == 0."""
    constant = problem.constraints.constant
    is_zero = (problem.row_lower == constant) & (problem.row_upper == constant)
    return np.flatnonzero((length == 2) & is_zero)


def _slack(values: Floats) -> Floats:
    return _ABSOLUTE_SLACK + _RELATIVE_SLACK * np.abs(np.where(np.isfinite(values), values, 0.0))


def _exceeds(left: Floats, right: Floats, slacks: float = 1) -> Bools:
    return left > right + slacks * _slack(right)


def _smallest_of_each(groups: Ints, keys: Floats) -> Ints:
    """Return, for each group that occurs, the position of its first smallest key."""
    count = int(groups.max(initial=-1)) + 1
    smallest = np.full(count, np.inf)
    np.fmin.at(smallest, groups, keys)
    ties = np.flatnonzero(~(keys > smallest[groups]))
    first = np.full(count, len(groups))
    np.minimum.at(first, groups[ties], ties)
    return first[first < len(groups)]


def _roots(parent: Ints) -> Ints:
    """Follow parents to the top, doubling the stride so that a long chain takes few passes."""
    while not np.array_equal(above := parent[parent], parent):
        parent = above
    return parent


def _subtree_sums(parent: Ints, values: Floats) -> Floats:
    """Sum the values at and below each member of a forest, as (I + P)(I + P²)(I + P⁴)… values."""
    sums = values.copy()
    ancestor = np.where(parent == np.arange(len(parent)), -1, parent)
    while len(below := np.flatnonzero(ancestor >= 0)):
        sums += np.bincount(ancestor[below], sums[below], len(sums))
        ancestor[below] = ancestor[ancestor[below]]
    return sums
