"""A master's cuts, as rows over its variables and one estimate θ for each group of children."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints, join, starts_of
from workbench.model.problem import Problem
from workbench.model.rows import Rows

from .messages import Child, Cut, Path, Reason, Reply
from .quadratic import objective_of

# A cut is kept if the master misses it by this share of the numbers in it.
_VIOLATION = 1e-11


@dataclass(eq=False, slots=True)
class Row:
    """The sum of some children's cuts: θ[group] ≥ intercept + slope @ x[columns].

    A feasibility cut has the group -1, and 0 in place of θ. It was `idle` in so many solves.
    """

    group: int
    columns: Ints
    intercept: float
    slope: Floats
    members: list[tuple[int, Cut]]
    idle: int = 0

    @property
    def key(self) -> int:
        """Equal for rows that differ by rounding only."""
        fractions, exponents = np.frexp(np.append(self.slope, self.intercept))
        rounded = np.ldexp(np.round(fractions * 2.0**40), exponents) + 0.0
        return hash((self.group, self.members[0][0], rounded.tobytes()))


class CutPool:
    """The cuts on the children of one master, which fall into `groups` of neighbours."""

    def __init__(self, problem: Problem, children: Sequence[Child], groups: int) -> None:
        self._problem, self._columns = problem, [child.columns for child in children]
        self._costs = problem.linear_costs
        self._groups = [
            members.tolist() for members in np.array_split(np.arange(len(children)), groups)
        ]
        self._unions = [np.unique(join([self._columns[n] for n in g])) for g in self._groups]
        self._places = [
            np.searchsorted(union, self._columns[number])
            for group, union in zip(self._groups, self._unions, strict=True)
            for number in group
        ]
        self.rows: list[Row] = []
        self._keys: set[int] = set()
        self.is_bounded = np.zeros(groups, bool)
        self.units = np.ones(groups)
        self.counts = {"optimality": 0, "feasibility": 0, "removed": 0}

    def add(self, replies: Sequence[Reply], x: Floats, estimates: Floats, ray: bool) -> int:
        """Keep the cuts that a point or direction misses, and return their number."""
        found = []
        for group, members in enumerate(self._groups):
            plain, strong = [], []
            for number in members:
                cut, integer_cut = replies[number].cut, replies[number].integer_cut
                for own in (cut, integer_cut):
                    if own is not None and own.reason is not None:
                        columns = self._columns[number]
                        found.append(Row(-1, columns, own.intercept, own.slope, [(number, own)]))
                if cut is not None and cut.reason is None:
                    plain.append((number, cut))
                    is_stronger = integer_cut is not None and integer_cut.reason is None
                    strong.append((number, integer_cut if integer_cut and is_stronger else cut))
            if len(plain) == len(members):
                found += [self._sum(group, cuts) for cuts in [plain] + [strong] * (strong != plain)]
        before = len(self.rows)
        for row in found:
            terms, constant = row.slope * x[row.columns], 0.0 if ray else row.intercept
            if row.group >= 0 and self.is_bounded[row.group]:
                miss = constant + terms.sum() - estimates[row.group]
                if miss <= _VIOLATION * (abs(constant) + np.abs(terms).sum()):
                    continue
            if (key := row.key) not in self._keys:
                self._keys.add(key)
                self.rows.append(row)
                self.counts["feasibility" if row.group < 0 else "optimality"] += 1
                if row.group >= 0:
                    self.is_bounded[row.group] = True
        return len(self.rows) - before

    def _sum(self, group: int, cuts: list[tuple[int, Cut]]) -> Row:
        slope = np.zeros(len(self._unions[group]))
        for number, cut in cuts:
            slope[self._places[number]] += cut.slope
        return Row(group, self._unions[group], sum(cut.intercept for _, cut in cuts), slope, cuts)

    def remove(self, patience: int) -> list[bool]:
        """Drop the optimality cuts that were idle for so many solves, and mark those that stay."""
        stays = [row.group < 0 or row.idle < patience for row in self.rows]
        self._keys -= {row.key for row, kept in zip(self.rows, stays, strict=True) if not kept}
        self.rows = [row for row, kept in zip(self.rows, stays, strict=True) if kept]
        self.counts["removed"] += len(stays) - len(self.rows)
        return stays

    def problem(self) -> Problem:
        """Return the master with its cuts. An estimate that has no cut yet is held at zero.

        Each estimate is in `units` that fit its cuts, since the solver's tolerances are absolute.
        """
        problem, rows, count = self._problem, self.rows, len(self._groups)
        groups = np.array([row.group for row in rows], np.int64)
        intercepts = np.array([row.intercept for row in rows])
        starts = starts_of([len(row.columns) for row in rows])
        entries = join([row.slope for row in rows], float), join([row.columns for row in rows])
        slopes = sparse.csr_array((*entries, starts), shape=(len(rows), problem.variable_count))
        slopes.eliminate_zeros()
        sizes = np.zeros(count + 1)
        np.maximum.at(sizes, np.repeat(groups, np.diff(slopes.indptr)), np.abs(slopes.data) / 1e3)
        np.maximum.at(sizes, groups, np.abs(intercepts) / 1e5)
        units = np.exp2(np.round(np.log2(np.where(sizes > 1e-100, sizes, 1.0))))
        units[-1] = 1.0
        self.units, self._row_units = units[:-1], units[groups]
        slopes.data /= -np.repeat(self._row_units, np.diff(slopes.indptr))
        at = np.flatnonzero(groups >= 0)
        estimates = sparse.csr_array((np.ones(len(at)), (at, groups[at])), (len(rows), count))
        matrix = sparse.bmat([[problem.constraints.linear, None], [slopes, estimates]], "csr")
        reach = np.where(self.is_bounded, np.inf, 0.0)
        costs = np.append(self._costs, self.units * self.is_bounded)
        return replace(
            problem,
            lower=np.append(problem.lower, -reach),
            upper=np.append(problem.upper, reach),
            start=np.append(problem.start, np.zeros(count)),
            integer=np.append(problem.integer, np.zeros(count, bool)),
            constraints=Rows(np.append(problem.constraints.constant, np.zeros(len(rows))), matrix),
            row_lower=np.append(problem.row_lower, intercepts / self._row_units),
            row_upper=np.append(problem.row_upper, np.full(len(rows), np.inf)),
            objective=objective_of(float(problem.objective.constant.sum()), costs),
        )

    def reason(self, rows: Ints) -> Reason:
        """Trace conflicting rows of `problem` to the rows of this stage and of those below."""
        count = self._problem.row_count
        paths: dict[Path, Ints] = {(): rows[rows < count]} if (rows < count).any() else {}
        for row in rows[rows >= count] - count:
            number, cut = self.rows[row].members[0]
            for path, own in cut.reason or ():
                paths[number, *path] = np.union1d(paths.get((number, *path), own), own)
        return tuple(paths.items())

    def weighted(self, duals: Floats) -> list[Cut]:
        """Return for each child the sum of its cuts, weighted by the duals of `problem`."""
        slopes = [np.zeros(len(columns)) for columns in self._columns]
        intercepts = [0.0] * len(slopes)
        weights = duals[self._problem.row_count :] / self._row_units
        for row in np.flatnonzero(weights):
            for number, cut in self.rows[row].members:
                slopes[number] += weights[row] * cut.slope
                intercepts[number] += weights[row] * cut.intercept
        return [Cut(*cut) for cut in zip(intercepts, slopes, strict=True)]
