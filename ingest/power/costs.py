"""Cost curves in $/h of a power in MW: polynomials, and convex piecewise-linear curves."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Bools, Floats, Ints

from ..text.table import Column, Table, cell_number, object_array

POLYNOMIAL = "polynomial"
PIECEWISE = "piecewise"
MAX_COEFFICIENTS = 20

_MODELS = {"1": PIECEWISE, "2": POLYNOMIAL, PIECEWISE: PIECEWISE, POLYNOMIAL: POLYNOMIAL}
# Breakpoints are printed with few digits, so the slopes of a straight stretch may dip a little.
_CONVEXITY_TOLERANCE = 1e-4


@dataclass(frozen=True)
class CostCurves:
    """The cost of row i is Σₖ polynomial[i, k]·pᵏ, plus the largest slope·p + intercept among
    the segments whose `owner` is i."""

    polynomial: Floats
    owner: Ints
    slope: Floats
    intercept: Floats

    def at_zero(self) -> Floats:
        """Return the cost of each row at no power."""
        highest = np.full(len(self.polynomial), -np.inf)
        np.maximum.at(highest, self.owner, self.intercept)
        return np.asarray(self.polynomial[:, 0] + np.where(np.isinf(highest), 0, highest))


def checked_costs(table: Table, cost: str, model: str) -> tuple[Column, Column]:
    """Return the columns of a cost's model, as a word, and of its numbers, as tuples."""
    words = table.texts(model, POLYNOMIAL)
    models = object_array([_MODELS.get(word.lower()) for word in words])
    table.refuse(
        ~np.isin(models, [POLYNOMIAL, PIECEWISE]),
        lambda row: f"{table.name} has the cost model {words[row]!r}",
        "Use 1 or 'piecewise', or 2 or 'polynomial'.",
    )
    lists: list[tuple[float, ...]] = []
    try:
        for cell in table[cost] if cost in table else [None] * len(table):
            lists.append(_numbers(cell))
    except ValueError as error:
        raise table.error(
            len(lists),
            f"in {cost!r} of {table.name}, {error}",
            "Give a list: coefficients with the highest power first, or MW and $/h in turn.",
        ) from None
    return models, object_array(lists)


def cost_curves(table: Table, cost: str = "cost", model: str = "cost_model") -> CostCurves:
    """Return the curves of a table that passed `checked_costs`; refuse any that is not convex."""
    counts = np.fromiter(map(len, table[cost]), dtype=np.int64, count=len(table))
    numbers = np.fromiter(itertools.chain.from_iterable(table[cost]), dtype=np.float64)
    rows = np.repeat(np.arange(len(table)), counts)
    piecewise = table[model] == PIECEWISE
    table.refuse(
        np.where(piecewise, counts % 2 == 1, counts > MAX_COEFFICIENTS),
        lambda row: f"the {cost} of {table.name} {table['id'][row]} has {counts[row]} numbers",
        f"Give pairs of MW and $/h, or a polynomial of at most {MAX_COEFFICIENTS} coefficients.",
    )
    is_point = piecewise[rows]
    powers = (np.cumsum(counts)[rows] - 1 - np.arange(len(rows)))[~is_point]
    polynomial = np.zeros((len(table), max(2, powers.max(initial=0) + 1)))
    polynomial[rows[~is_point], powers] = numbers[~is_point]

    power, dollars = numbers[is_point].reshape(-1, 2).T
    point_rows = rows[is_point][::2]
    owner, slope, intercept = _segments(table, point_rows, power, dollars)
    single = ~np.isin(point_rows, owner)
    polynomial[point_rows[single], 0] = dollars[single]
    return CostCurves(polynomial, owner, slope, intercept)


def bends_down(table: Table) -> Bools:
    """Tell which polynomial costs are concave somewhere between pmin and pmax."""
    second = np.polynomial.polynomial.polyder(cost_curves(table).polynomial.T, 2)
    low, high = np.clip([table["pmin"], table["pmax"]], -1e6, 1e6)
    curvature = np.polynomial.polynomial.polyval(np.linspace(low, high, 33), second, tensor=False)
    return np.asarray((curvature < 0).any(axis=0) & (low < high))


def with_linear_costs(table: Table, points: int = 41) -> Table:
    """Return generators or DC lines with each curved cost as a convex chain of chords.

    The result only guides a search, so an infinite limit is cut off and a concave stretch levelled.
    """
    polynomial = cost_curves(table).polynomial
    if not len(curved := np.flatnonzero(polynomial[:, 2:].any(axis=1))):
        return table
    limits = [table[name][curved] for name in ("pmin", "pmax", "pminf", "pmaxf") if name in table]
    low = np.clip(limits[0], -1e4, 1e9)
    power = np.linspace(low, np.clip(limits[1], low + 1, low + 2e4), points)
    dollars = np.polynomial.polynomial.polyval(power, polynomial[curved].T, tensor=False)
    dollars[1:] = dollars[0] + np.maximum.accumulate(np.diff(dollars, axis=0)).cumsum(axis=0)
    costs, models = table["cost"].copy(), table["cost_model"].copy()
    pairs = np.stack([power.T, dollars.T], axis=2).reshape(len(curved), -1)
    costs[curved], models[curved] = object_array(list(map(tuple, pairs.tolist()))), PIECEWISE
    return table.assign(cost=costs, cost_model=models)


def _segments(
    table: Table, rows: Ints, power: Floats, dollars: Floats
) -> tuple[Ints, Floats, Floats]:
    def refuse(owners: Ints, problem: str, remedy: str) -> None:
        table.refuse(
            np.isin(np.arange(len(table)), owners),
            lambda row: f"the piecewise cost of {table.name} {table['id'][row]} {problem}",
            remedy,
        )

    run, rise = np.diff(power), np.diff(dollars)
    real = (rows[1:] == rows[:-1]) & ((run != 0) | (rise != 0))
    owner = rows[1:][real]
    refuse(owner[run[real] < 1e-12], "jumps or turns back", "List its points by rising power.")
    slope = rise[real] / run[real]
    intercept = dollars[1:][real] - slope * power[1:][real]
    same = owner[1:] == owner[:-1]
    dips = np.diff(slope) < -_CONVEXITY_TOLERANCE * np.abs(slope[1:]) - 1e-9
    refuse(owner[1:][same & dips], "is not convex", "Its slopes must not fall as the power rises.")
    # A repeated slope would give two identical rows, which solvers take badly.
    keep = np.ones(len(owner), dtype=bool)
    keep[1:] = ~same | ~np.isclose(slope[1:], slope[:-1], rtol=1e-12, atol=0)
    return owner[keep], slope[keep], intercept[keep]


def _numbers(cell: object) -> tuple[float, ...]:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ()
    if not isinstance(cell, list | tuple | np.ndarray):
        raise ValueError(f"{str(cell)[:40]} is not a list")
    numbers = tuple(map(cell_number, cell))
    if not all(abs(number) < 1e15 for number in numbers):
        raise ValueError("a number is missing, infinite or huge")
    return numbers
