"""Exact rewrites of maximum, minimum and abs, which take the kinks out of a problem.

Where a larger value of t = max(a, b) can only hurt, t ≥ a and t ≥ b do as well: the epigraph.
Elsewhere a binary z also holds t down, by t ≤ a + (1 − z) max(b − a) and t ≤ b + z max(a − b),
if the bounds of the variables limit those differences. An abs that is not convex stays as it is.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from workbench.model.arrays import Bools, Floats, Ints, join, number_rows
from workbench.model.problem import Problem
from workbench.model.rows import Rows, Term
from workbench.model.template import IDENTITY, LEAVES, NUMPY_OPERATORS, Step, Template

_KINKS = ("maximum", "minimum", "absolute")
# Flags for what a change of a value may do harm by.
_RISE, _FALL, _BOTH = 1, 2, 3
# What becomes of a kink.
_KEEP, _EPIGRAPH, _BINARY = 0, 1, 2
# A solver's integrality tolerance times a wider range than this would loosen the rows visibly.
_WIDEST_RANGE = 1e7

_Flags = NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class Rewrite:
    """A problem without the kinks, whose new variables and rows follow the original ones.

    Attributes
    ----------
    problem : Problem
    variable_origin, row_origin : ndarray of int
        The row that each new variable and row serves. The objective's follow the constraints.
    variable_anchor : ndarray of int
        An original variable that each new one depends on.
    stuck : ndarray of int
        The rows that keep a maximum or minimum, for which there is no exact rewrite.
    """

    problem: Problem
    variable_origin: Ints
    variable_anchor: Ints
    row_origin: Ints
    stuck: Ints


def has_kinks(problem: Problem) -> bool:
    """Tell whether a problem holds a maximum, a minimum or an abs."""
    terms = problem.constraints.terms + problem.objective.terms
    return any(_is_kinked(term.template) for term in terms)


def _is_kinked(template: Template) -> bool:
    return any(step[0] in _KINKS for step in template.steps)


def without_kinks(
    problem: Problem, point: Floats, ranges: tuple[Floats, Floats], binaries: bool
) -> Rewrite:
    """Rewrite what can be rewritten exactly.

    Parameters
    ----------
    problem : Problem
    point : ndarray
        The new variables start at the values that they stand for at this point.
    ranges : tuple of ndarray
        The least and the greatest value that each variable has at any feasible point.
    binaries : bool
        Whether to rewrite what is not convex, too.

    Returns
    -------
    Rewrite
    """
    writer = _Writer(replace(problem, lower=ranges[0], upper=ranges[1]), point, binaries)
    harm = _RISE * np.isfinite(problem.row_upper) + _FALL * np.isfinite(problem.row_lower)
    constraints = list(writer.rewritten(problem.constraints, harm, 0))
    costs = np.full(len(problem.objective), _RISE)
    objective = list(writer.rewritten(problem.objective, costs, problem.row_count))
    count, added = writer.variable_count, len(join(writer.row_origin))
    is_binary = join(writer.is_binary, bool)

    def widened(rows: Rows, terms: list[Term], extra: int) -> Rows:
        new = Rows.from_terms(np.append(rows.constant, np.zeros(extra)), terms, count)
        old = rows.linear.tocoo()
        linear = sparse.csr_array((old.data, (old.row, old.col)), shape=new.linear.shape)
        return replace(new, linear=new.linear + linear)

    rewritten = Problem(
        np.append(problem.lower, np.where(is_binary, 0.0, -np.inf)),
        np.append(problem.upper, np.where(is_binary, 1.0, np.inf)),
        np.append(
            problem.start, np.nan_to_num(join(writer.starts, np.float64), posinf=0, neginf=0)
        ),
        np.append(problem.integer, is_binary),
        widened(problem.constraints, constraints + writer.terms, added),
        np.append(problem.row_lower, join(writer.row_lower, np.float64)),
        np.append(problem.row_upper, np.full(added, np.inf)),
        widened(problem.objective, objective, 0),
        problem.sign,
    )
    origins = writer.variable_origin, writer.variable_anchor, writer.row_origin, writer.stuck
    return Rewrite(rewritten, *map(join, origins))


class _Writer:
    """Collects the new variables, and the new rows, each of which has only a lower bound."""

    def __init__(self, problem: Problem, point: Floats, binaries: bool) -> None:
        self._problem, self._point, self._binaries = problem, point, binaries
        self.variable_count, self._row_count = problem.variable_count, problem.row_count
        self.terms: list[Term] = []
        self.starts: list[Floats] = []
        self.is_binary: list[Bools] = []
        self.row_lower: list[Floats] = []
        self.variable_origin: list[Ints] = []
        self.variable_anchor: list[Ints] = []
        self.row_origin: list[Ints] = []
        self.stuck: list[Ints] = []

    def rewritten(self, rows: Rows, harm: Ints, first_origin: int) -> Iterator[Term]:
        for term in rows.terms:
            if not _is_kinked(term.template):
                yield term
                continue
            steps = _Steps(term, self._problem, self._point)
            kinks = [
                n
                for n, s in enumerate(term.template.steps)
                if s[0] in _KINKS and steps.slot[n] >= 0
            ]
            if not kinks:
                yield term
                continue
            harms = steps.harms(_signed(harm[term.rows].astype(np.int8), term.coefficients))
            fates = np.column_stack([steps.fate(n, harms[n], self._binaries) for n in kinks])
            is_abs = np.array([term.template.steps[n][0] == "absolute" for n in kinks])
            is_stuck = ((fates == _KEEP) & ~is_abs).any(axis=1)
            self.stuck.append(first_origin + term.rows[is_stuck])
            forms, examples = number_rows(fates)
            for form, example in enumerate(examples):
                own = {
                    n: fate for n, fate in zip(kinks, fates[example].tolist(), strict=True) if fate
                }
                yield self._lift(steps, np.flatnonzero(forms == form), own, first_origin)

    def _lift(self, steps: _Steps, chosen: Ints, fates: Mapping[int, int], first: int) -> Term:
        """Give the chosen instances a variable for each of some kinks, and return what is left."""
        term = steps.term.select(chosen)
        origin, ones = first + term.rows, np.ones(len(chosen))
        lifted: dict[int, Ints] = {}
        for number, fate in fates.items():
            operator, *operands = term.template.steps[number]
            anchor = term.variables[:, steps.slot[number]]
            own = self._variables(steps.value[number][chosen], False, origin, anchor)
            sense = -1.0 if operator == "minimum" else 1.0
            sides = [(operands[0], 1.0), (operands[-1], -1.0 if operator == "absolute" else 1.0)]
            parts = [replace(_subterm(term, n, lifted), coefficients=ones * s) for n, s in sides]
            alone = _linear(own, ones)
            for part in parts:
                self._rows(0 * ones, origin, [(alone, sense), (part, -sense)])
            if fate == _BINARY:
                left, right = (sense * steps.value[n][chosen] for n in operands)
                is_left = self._variables((left >= right).astype(float), True, origin, anchor)
                over_left, over_right = (excess[chosen] for excess in steps.excesses(number))
                switches = _linear(is_left, -over_left), _linear(is_left, over_right)
                for part, switch, low in zip(parts, switches, (-over_left, 0 * ones), strict=True):
                    self._rows(low, origin, [(alone, -sense), (part, sense), (switch, 1.0)])
            lifted[number] = own
        return _subterm(term, len(term.template.steps) - 1, lifted) if lifted else term

    def _variables(self, start: Floats, is_binary: bool, origin: Ints, anchor: Ints) -> Ints:
        self.starts.append(start)
        self.is_binary.append(np.full(len(start), is_binary))
        self.variable_origin.append(origin)
        self.variable_anchor.append(anchor)
        self.variable_count += len(start)
        return np.arange(self.variable_count - len(start), self.variable_count)

    def _rows(self, lower: Floats, origin: Ints, terms: list[tuple[Term, float]]) -> None:
        rows = self._row_count + np.arange(len(lower))
        self._row_count += len(lower)
        self.row_lower.append(lower)
        self.row_origin.append(origin)
        self.terms += [replace(t, rows=rows, coefficients=t.coefficients * f) for t, f in terms]


class _Steps:
    """For each step of a term and each instance: its value at a point, and its range.

    `slot` has a variable slot that each step depends on, or -1 for one of numbers alone.
    """

    def __init__(self, term: Term, problem: Problem, point: Floats) -> None:
        self.term = term
        self.slot: list[int] = []
        self.value: list[Floats] = []
        self._range: list[tuple[Floats, Floats]] = []
        with np.errstate(all="ignore"):
            for operator, *operands in term.template.steps:
                if operator == "variable":
                    own = term.variables[:, operands[0]]
                    slot, value = operands[0], point[own]
                elif operator == "parameter":
                    slot, value = -1, term.parameters[:, operands[0]]
                elif operator == "constant":
                    slot, value = -1, np.full(len(term.rows), operands[0])
                else:
                    slot = max(self.slot[n] for n in operands)
                    value = NUMPY_OPERATORS[operator](*(self.value[n] for n in operands))
                if operator == "variable":
                    self._range.append((problem.lower[own], problem.upper[own]))
                else:
                    self._range.append(
                        (value, value) if slot < 0 else self._bounds(operator, operands)
                    )
                self.slot.append(slot)
                self.value.append(value)

    def _bounds(self, operator: str, operands: list[int]) -> tuple[Floats, Floats]:
        """Interval arithmetic: a function that is monotone in each operand peaks at the corners."""
        ranges = [self._range[n] for n in operands]
        (low, high), function = ranges[0], NUMPY_OPERATORS[operator]
        if operator in ("absolute", "square"):
            corners = [function(low), function(high), function(np.clip(0.0, low, high))]
        elif operator in ("negative", "exp"):
            corners = [function(low), function(high)]
        elif operator in ("add", "subtract", "multiply", "maximum", "minimum") or (
            operator == "divide" and self.slot[operands[1]] < 0
        ):
            corners = [function(a, b) for a in ranges[0] for b in ranges[1]]
        else:
            corners = [np.full(len(low), np.nan)]
        # A corner of NaN is inf - inf or 0 * inf, and the other corners then span the range.
        least, most = np.fmin.reduce(corners), np.fmax.reduce(corners)
        return np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)

    def harms(self, last: _Flags) -> list[_Flags]:
        """Carry the harm of a change down from the term's value to each of its steps."""
        steps = self.term.template.steps
        harms = [np.zeros_like(last) for _ in steps[1:]] + [last]
        for number in reversed(range(len(steps))):
            operator, *operands = steps[number]
            for side, operand in enumerate(operands if operator not in LEAVES else ()):
                harms[operand] |= self._passed(steps[number], side, harms[number])
        return harms

    def _passed(self, step: Step, side: int, harm: _Flags) -> _Flags:
        operator, *operands = step
        own, other = operands[side], operands[-1 - side]
        if operator in ("add", "maximum", "minimum", "exp") or (operator, side) == ("subtract", 0):
            return harm
        if operator in ("negative", "subtract"):
            return _signed(harm, np.full(len(harm), -1.0))
        if (operator == "multiply" or (operator, side) == ("divide", 0)) and self.slot[other] < 0:
            return _signed(harm, self.value[other])
        if operator == "square" and self.term.template.steps[own][0] == "maximum":
            # The square of max(x, 0) rises with it, but only above the floor of the maximum.
            return np.where((self._range[own][0] >= 0) & (harm == _RISE), harm, np.int8(_BOTH))
        return np.full(len(harm), _BOTH, np.int8)

    def excesses(self, number: int) -> tuple[Floats, Floats]:
        """The most by which a maximum can exceed each operand, or a minimum fall short of it."""
        operator, left, right = self.term.template.steps[number]
        (low, high), (other_low, other_high) = self._range[left], self._range[right]
        with np.errstate(invalid="ignore"):
            both = np.maximum(other_high - low, 0.0), np.maximum(high - other_low, 0.0)
        return both if operator == "maximum" else both[::-1]

    def fate(self, number: int, harm: _Flags, binaries: bool) -> Ints:
        operator = self.term.template.steps[number][0]
        is_convex = (harm & (_RISE if operator == "minimum" else _FALL)) == 0
        if operator == "absolute" or not binaries:
            return np.where(is_convex, _EPIGRAPH, _KEEP)
        is_bounded = np.maximum(*self.excesses(number)) <= _WIDEST_RANGE
        return np.where(is_convex, _EPIGRAPH, np.where(is_bounded, _BINARY, _KEEP))


def _signed(harm: _Flags, factors: Floats) -> _Flags:
    """The harm of a change of a value, given that of its product with `factors`."""
    turned = (harm & _RISE) << 1 | (harm & _FALL) >> 1
    return np.where(factors > 0, harm, np.where(factors < 0, turned, 0)).astype(np.int8)


def _linear(variables: Ints, coefficients: Floats) -> Term:
    return Term(
        IDENTITY, variables, variables[:, None], np.zeros((len(variables), 0)), coefficients
    )


def _subterm(term: Term, last: int, lifted: Mapping[int, Ints]) -> Term:
    """The term whose value is the step `last`, with variables in place of the lifted steps."""
    steps, needed, waiting = term.template.steps, set(), [last]
    while waiting:
        if (number := waiting.pop()) not in needed:
            needed.add(number)
            waiting += () if number in lifted or steps[number][0] in LEAVES else steps[number][1:]
    position = {number: new for new, number in enumerate(sorted(needed))}
    kept: list[Step] = []
    variables, parameters = [], []
    for number in position:
        operator, *operands = steps[number]
        if number in lifted or operator == "variable":
            variables.append(lifted[number] if number in lifted else term.variables[:, operands[0]])
            kept.append(("variable", len(variables) - 1))
        elif operator == "parameter":
            parameters.append(term.parameters[:, operands[0]])
            kept.append(("parameter", len(parameters) - 1))
        else:
            kept.append(
                steps[number]
                if operator == "constant"
                else (operator, *map(position.get, operands))
            )
    count = len(term.rows)
    return Term(
        Template(tuple(kept)),
        term.rows,
        np.array(variables, np.int64).reshape(-1, count).T,
        np.array(parameters, float).reshape(-1, count).T,
        term.coefficients,
    )
