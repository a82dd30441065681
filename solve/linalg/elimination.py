"""Pivots that are cheaper to take as array operations than inside a sparse factorisation.

MUMPS spends more on each small front than on its arithmetic. Short inequality rows, and variables
that a short equality defines, are most of a network model's unknowns. Both are eliminated here,
all at once, from a symmetric matrix given as entries of one triangle. Unknowns keep their numbers.
"""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Bools, Floats, Ints, inverse, ranges, starts_of

_LONGEST_ROW = 6
_MOST_USES = 4
_SMALLEST_PIVOT = 1e-7
_ROUNDS = 3


class RowElimination:
    """Eliminates the multipliers of rows with a nonzero diagonal: W becomes W + Jᵀ D⁻¹ J.

    The entries of such a row have its multiplier as their row index, and one is its diagonal.
    """

    def __init__(self, size: int, rows: Ints, columns: Ints, multipliers: Ints) -> None:
        self.eliminated = multipliers
        self.negative = len(multipliers)
        self._size = size
        number = inverse(multipliers, size)[rows]
        self._kept = np.flatnonzero(number < 0)
        diagonal = np.flatnonzero((number >= 0) & (rows == columns))
        self._diagonal = diagonal[np.argsort(number[diagonal])]
        self._entries = _sorted_by(number, (number >= 0) & (rows != columns))
        self._row, self._column = number[self._entries], columns[self._entries]
        begin = np.searchsorted(self._row, self._row)
        counts = np.arange(len(begin)) - begin + 1
        self._first, self._second = np.repeat(np.arange(len(begin)), counts), ranges(begin, counts)
        self.rows = np.concatenate([rows[self._kept], self._column[self._first]])
        self.columns = np.concatenate([columns[self._kept], self._column[self._second]])

    def transform(self, values: Floats) -> Floats:
        """The entries of the smaller matrix."""
        self._pivots = values[self._diagonal]
        jacobian = values[self._entries]
        self._ratios = -jacobian / self._pivots[self._row]
        return np.concatenate(
            [values[self._kept], self._ratios[self._first] * jacobian[self._second]]
        )

    def forward(self, right_side: Floats) -> Floats:
        """The right-hand side of the smaller system."""
        self._right_side = right_side[self.eliminated]
        moved = self._ratios * self._right_side[self._row]
        return right_side + np.bincount(self._column, moved, self._size)

    def backward(self, solution: Floats) -> Floats:
        """Fill in the eliminated unknowns."""
        moved = np.bincount(self._row, self._ratios * solution[self._column], len(self._pivots))
        solution[self.eliminated] = self._right_side / self._pivots + moved
        return solution


class Substitution:
    """Eliminates variables together with the equalities that define them: M becomes Zᵀ M Z.

    No defining row holds another of the variables. The entries of such a row have its multiplier
    as their row index, and its diagonal is taken to be zero: the row is independent of all others.
    """

    def __init__(
        self, size: int, rows: Ints, columns: Ints, multipliers: Ints, variables: Ints
    ) -> None:
        self.eliminated = np.concatenate([multipliers, variables])
        self.negative = len(multipliers)
        self._size, self._multipliers, self._variables = size, multipliers, variables
        row_number, number = inverse(multipliers, size)[rows], inverse(variables, size)
        defining = (row_number >= 0) & (rows != columns)
        self._pivot_entries = _sorted_by(row_number, defining & (number[columns] >= 0))
        self._entries = _sorted_by(row_number, defining & (number[columns] < 0))
        self._row, self._column = row_number[self._entries], columns[self._entries]

        touches = (number[rows] >= 0) | (number[columns] >= 0)
        self._kept = np.flatnonzero((row_number < 0) & ~touches)
        touched = np.flatnonzero((row_number < 0) & touches)
        first, second = rows[touched], columns[touched]
        # The eliminated variables' rows of M, for the right-hand side and the multipliers.
        forwards, backwards = number[first] >= 0, (number[second] >= 0) & (first != second)
        self._coupling = np.concatenate([touched[forwards], touched[backwards]])
        self._coupling_row = np.concatenate([number[first[forwards]], number[second[backwards]]])
        self._coupling_column = np.concatenate([second[forwards], first[backwards]])

        # Z has the ratios of a defining row, or a single 1, which is stored after all ratios.
        starts = starts_of(np.bincount(self._row, minlength=len(variables)))
        begin, length = np.append(starts[:-1], starts[-1]), np.append(np.diff(starts), 1)
        left = ranges(begin[number[first]], length[number[first]])
        entry = np.repeat(np.arange(len(touched)), length[number[first]])
        other = number[second[entry]]
        right = ranges(begin[other], length[other])
        left, entry = np.repeat(left, length[other]), np.repeat(entry, length[other])
        diagonal = first[entry] == second[entry]
        wanted = ~diagonal | (left >= right)
        left, right, entry, diagonal = left[wanted], right[wanted], entry[wanted], diagonal[wanted]
        target = np.append(self._column, -1)
        new_rows = np.where(target[left] < 0, first[entry], target[left])
        new_columns = np.where(target[right] < 0, second[entry], target[right])
        self._left, self._right, self._source = left, right, touched[entry]
        # An entry and its mirror image can land on the same diagonal position.
        self._doubled = np.flatnonzero((new_rows == new_columns) & ~diagonal)
        self.rows = np.concatenate([rows[self._kept], new_rows])
        self.columns = np.concatenate([columns[self._kept], new_columns])

    def transform(self, values: Floats) -> Floats:
        """The entries of the smaller matrix."""
        self._pivots = values[self._pivot_entries]
        self._ratios = -values[self._entries] / self._pivots[self._row]
        self._coupling_values = values[self._coupling]
        ratios = np.append(self._ratios, 1.0)
        products = values[self._source] * ratios[self._left] * ratios[self._right]
        products[self._doubled] *= 2
        return np.concatenate([values[self._kept], products])

    def forward(self, right_side: Floats) -> Floats:
        """The right-hand side of the smaller system."""
        self._right_side = right_side[self._variables]
        self._offsets = right_side[self._multipliers] / self._pivots
        moved = self._coupling_values * self._offsets[self._coupling_row]
        right_side = right_side - np.bincount(self._coupling_column, moved, self._size)
        moved = self._ratios * right_side[self._variables][self._row]
        return right_side + np.bincount(self._column, moved, self._size)

    def backward(self, solution: Floats) -> Floats:
        """Fill in the eliminated unknowns."""
        count = len(self._variables)
        moved = np.bincount(self._row, self._ratios * solution[self._column], count)
        solution[self._variables] = self._offsets + moved
        forces = self._coupling_values * solution[self._coupling_column]
        balance = self._right_side - np.bincount(self._coupling_row, forces, count)
        solution[self._multipliers] = balance / self._pivots
        return solution


def short_rows(rows: Ints, allowed: Bools) -> Ints:
    """The allowed rows of a Jacobian, given by its entries' rows, that cause little fill."""
    return np.flatnonzero(allowed & (np.bincount(rows, minlength=len(allowed)) <= _LONGEST_ROW))


def defining_entries(
    rows: Ints, columns: Ints, values: Floats, equalities: Bools, variables: Bools, curved: Bools
) -> Ints:
    """Entries of a Jacobian whose row can define their variable, with none in another's row.

    Each short equality proposes its least used variable. Where proposals clash, the `curved`
    (nonlinear) rows win, since those are the definitions of flows and the rest are balances.
    """
    lengths = np.bincount(rows, minlength=len(equalities))
    uses = np.bincount(columns, minlength=len(variables))
    open_rows = equalities & (lengths <= _LONGEST_ROW)
    open_variables = variables & (uses <= _MOST_USES)
    safe = ~weak_entries(rows, values, len(equalities))
    # A scrambled order among equals lets a round settle most of a long chain.
    scrambled = np.random.default_rng(0).permutation(len(equalities))
    priority = (~curved * (_LONGEST_ROW + 1) + lengths) * len(equalities) + scrambled
    chosen = np.zeros(len(rows), dtype=bool)
    last = np.iinfo(np.int64).max
    for _ in range(_ROUNDS):
        entries = np.flatnonzero(safe & open_rows[rows] & open_variables[columns])
        entries = entries[np.lexsort((uses[columns[entries]], rows[entries]))]
        entries = entries[np.diff(rows[entries], prepend=-1) > 0]
        proposal = np.full(len(equalities), last)
        proposal[rows[entries]] = priority[rows[entries]]
        best_using, best_defining = np.full((2, len(variables)), last)
        np.minimum.at(best_using, columns, proposal[rows])
        np.minimum.at(best_defining, columns[entries], proposal[rows[entries]])
        best_rival = np.full(len(equalities), last)
        np.minimum.at(best_rival, rows, best_defining[columns])
        mine = proposal[rows[entries]]
        won = entries[(best_using[columns[entries]] == mine) & (best_rival[rows[entries]] == mine)]
        chosen[won] = True
        open_variables[columns[inverse(rows[won], len(equalities))[rows] >= 0]] = False
        open_rows[rows[inverse(columns[won], len(variables))[columns] >= 0]] = False
    return np.flatnonzero(chosen)


def weak_entries(rows: Ints, values: Floats, row_count: int) -> Bools:
    """Which entries of a Jacobian are too small, beside the rest of their row, to divide by."""
    magnitudes = np.abs(values)
    return magnitudes <= _SMALLEST_PIVOT * np.bincount(rows, magnitudes, row_count)[rows]


def _sorted_by(keys: Ints, wanted: Bools) -> Ints:
    positions = np.flatnonzero(wanted)
    return positions[np.argsort(keys[positions], kind="stable")]
