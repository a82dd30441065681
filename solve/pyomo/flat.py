"""A Pyomo model as arrays, before it is laid out as a graph."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import EqualityExpression, InequalityExpression

from workbench.model.arrays import Bools, Floats, Ints
from workbench.model.errors import ModelError, WorkbenchWarning
from workbench.model.rows import Term

from .inventory import Group, Inventory
from .walker import Unsupported, Walker, deep_recursion

OBJECTIVE_ROW = -1


@dataclass(frozen=True, eq=False)
class RowGroup:
    """Rows that get one name. Row i stands for element `members[i]` of `source`, if it has one."""

    name: str
    rows: Ints
    source: Group | None = None
    members: Ints | None = None


@dataclass(frozen=True, eq=False)
class Symbols:
    """Data for each symbol of the inventory. A parameter has only a `value`."""

    lower: Floats
    upper: Floats
    value: Floats
    integer: Bools
    fixed: Bools
    is_variable: Bools


@dataclass(frozen=True, eq=False)
class FlatModel:
    """Rows of terms over symbols: the inventory's, then one for each row of `definitions`.

    The terms of the objective have the row `OBJECTIVE_ROW`.
    """

    symbols: Symbols
    terms: list[Term]
    constant: Floats
    row_lower: Floats
    row_upper: Floats
    groups: list[RowGroup]
    definitions: Ints
    objective_constant: float


def flatten(inventory: Inventory, *, fold: bool) -> FlatModel:
    """Read every active constraint and objective."""
    reader = _Reader(inventory, fold)
    with deep_recursion():
        for group in inventory.constraints.values():
            reader.read_constraints(group)
        for objective in inventory.objectives:
            reader.read_objective(objective)
        definitions = reader.read_lifted()
        symbols = reader.read_symbols()
    walker = reader.walker
    if walker.frozen:
        warnings.warn(
            f"The present value of {', '.join(list(dict.fromkeys(walker.frozen))[:3])} was built "
            "into the graph. Changing it there has no effect on that expression.",
            WorkbenchWarning,
            stacklevel=3,
        )
    constants, terms = walker.collect(len(reader.lower) + 1)
    last = len(inventory.symbols) - 1
    terms = [
        replace(term, variables=np.where(term.variables < 0, last - term.variables, term.variables))
        for term in terms
    ]
    bounds = (np.array(reader.lower), np.array(reader.upper))
    flat = FlatModel(
        symbols, terms, constants[:-1], *bounds, reader.groups, definitions, constants[-1]
    )
    _check_finite(flat)
    return flat


class _Reader:
    def __init__(self, inventory: Inventory, fold: bool) -> None:
        self.inventory, self.fold = inventory, fold
        self.walker = Walker(inventory, fold=fold)
        self.lower = [-math.inf] * inventory.row_count
        self.upper = [math.inf] * inventory.row_count
        self.groups: list[RowGroup] = []

    def read_constraints(self, group: Group) -> None:
        """A bound that can change moves into the row; a range with one then takes two rows."""
        walker, seconds = self.walker, {}
        for member, (row, constraint) in enumerate(zip(group.numbers, group.members, strict=True)):
            try:
                if not hasattr(constraint, "expr"):  # A row of a MatrixConstraint.
                    lower, body, upper = constraint.lower, constraint.body, constraint.upper
                elif self._read_plain(row, constraint.expr):
                    continue
                else:
                    lower, body, upper = constraint.to_bounded_expression()
                if body is None:
                    raise Unsupported("has no expression.")
                walker.add(row, body)
                low = self._bound(lower, -math.inf)
                high = self._bound(upper, math.inf)
                if low is not None and high is not None:
                    self.lower[row], self.upper[row] = low, high
                elif lower is upper:
                    self._limit(row, lower, 0.0, 0.0)
                elif low == -math.inf:
                    self._limit(row, upper, low, 0.0)
                else:
                    self._limit(row, lower, 0.0, math.inf)
                    if high != math.inf:
                        seconds[member] = self._new_row(body)
                        self._limit(seconds[member], upper, -math.inf, 0.0)
            except Unsupported as error:
                raise ModelError(f"The constraint {constraint.name} {error}") from None
            except ModelError:
                raise
            except ValueError as error:
                raise ModelError(f"The constraint {constraint.name} is invalid: {error}") from None
        self._add_group(group, "", dict(enumerate(group.numbers)))
        self._add_group(group, "_upper", seconds)

    def _read_plain(self, row: int, relation: Any) -> bool:
        """Read `left == right` or `left <= right` if both may vary, sparing Pyomo's subtraction."""
        kind = relation.__class__
        if kind is not EqualityExpression and kind is not InequalityExpression:
            return False
        left, right = relation.args
        if right.__class__ in native_numeric_types or left.__class__ in native_numeric_types:
            return False
        if not (left.is_potentially_variable() and right.is_potentially_variable()):
            return False
        self.walker.add(row, left)
        self.walker.add(row, right, -1.0)
        self.lower[row], self.upper[row] = 0.0 if kind is EqualityExpression else -math.inf, 0.0
        return True

    def read_objective(self, objective: Any) -> None:
        try:
            if objective.expr is None:
                raise Unsupported("has no expression.")
            self.walker.add(OBJECTIVE_ROW, objective.expr)
        except Unsupported as error:
            raise ModelError(f"The objective {objective.name} {error}") from None

    def read_lifted(self) -> Ints:
        """Define each lifted sum. Doing so may lift more."""
        rows: list[int] = []
        while len(rows) < len(self.walker.lifted):
            row = self._new_row(0.0)
            self.lower[row] = self.upper[row] = 0.0
            try:
                self.walker.add_lifted(row, len(rows))
            except Unsupported as error:
                text = str(self.walker.lifted[len(rows)])[:80]
                raise ModelError(f"The sum {text}... {error}") from None
            rows.append(row)
        return np.array(rows, np.int64)

    def read_symbols(self) -> Symbols:
        groups = list(self.inventory.variables.values())
        tables = {group: self._read_variables(group) for group in groups}
        table = np.zeros((len(self.inventory.symbols), 6))
        for group, records in tables.items():
            table[group.numbers] = np.array(records, float).reshape(-1, 6)
        for group in self.inventory.parameters.values():
            table[group.numbers, 2] = [parameter.value for parameter in group.members]
        lower, upper, value = table[:, :3].T
        return Symbols(lower, upper, value, *table[:, 3:].T.astype(bool))

    def _read_variables(self, group: Group) -> list[float]:
        records: list[float] = []
        moving: tuple[dict[int, int], dict[int, int]] = ({}, {})
        domain, floor, ceiling, is_integer = None, -math.inf, math.inf, False
        for member, variable in enumerate(group.members):
            try:
                if variable.domain is not domain:
                    domain = variable.domain
                    floor, ceiling, is_integer = _interval(domain)
                # Pyomo's public accessors mix the domain in, and are several times slower.
                if (low := self._bound(variable._lb, -math.inf)) is None:
                    low = self._follow(variable, variable._lb, -math.inf, moving[0], member)
                if (high := self._bound(variable._ub, math.inf)) is None:
                    high = self._follow(variable, variable._ub, math.inf, moving[1], member)
                value, is_fixed = variable.value, variable.fixed
                if value is None or not math.isfinite(value):
                    if is_fixed:
                        raise Unsupported(f"is fixed at {value}. Fix it at a finite number.")
                    value = 0.0
            except Unsupported as error:
                raise ModelError(f"The variable {variable.name} {error}") from None
            # Pyomo reads a fixed variable as its value, whatever its domain.
            is_whole = is_integer and not (is_fixed and value % 1)
            low, high = low if low > floor else floor, high if high < ceiling else ceiling
            records += (low, high, value, is_whole, is_fixed, True)
        self._add_group(group, "_lower", moving[0])
        self._add_group(group, "_upper", moving[1])
        return records

    def _follow(
        self, variable: Any, bound: Any, absent: float, moving: dict[int, int], member: int
    ) -> float:
        """A bound that follows a mutable parameter becomes a row, so that it keeps following."""
        if variable.fixed:
            return float(pyo.value(bound))
        moving[member] = self._new_row(variable)
        sides = (0.0, math.inf) if absent < 0 else (-math.inf, 0.0)
        self._limit(moving[member], bound, *sides)
        return absent

    def _bound(self, bound: Any, absent: float) -> float | None:
        """The bound as a number, or None if it may change later."""
        if bound is None:
            return absent
        is_number = bound.__class__ in native_numeric_types
        if is_number and -math.inf < bound < math.inf:
            return float(bound)
        try:
            value = bound if is_number else bound(exception=False)
        except ArithmeticError:
            value = None
        if value is None or value != value or value == -absent:
            raise Unsupported(f"has the bound {bound}, whose value is {value}. Give it a number.")
        if is_number or self.fold or value == absent or bound.is_constant():
            return float(value)
        return None

    def _limit(self, row: int, bound: Any, lower: float, upper: float) -> None:
        """Hold `row - bound` between `lower` and `upper`."""
        self.walker.add(row, bound, -1.0)
        self.lower[row], self.upper[row] = lower, upper

    def _new_row(self, body: Any) -> int:
        self.lower.append(-math.inf)
        self.upper.append(math.inf)
        self.walker.add(len(self.lower) - 1, body)
        return len(self.lower) - 1

    def _add_group(self, source: Group, suffix: str, rows: dict[int, int]) -> None:
        if rows:
            numbers, members = np.array(list(rows.values())), np.array(list(rows))
            self.groups.append(RowGroup(source.name + suffix, numbers, source, members))


def _interval(domain: Any) -> tuple[float, float, bool]:
    """The ends of a domain, and whether it holds only whole numbers."""
    lower, upper, step = domain.get_interval()
    if lower is not None and lower == upper:
        return lower, upper, False
    if step not in (0, 1) or (step and (lower or upper or 0) % 1):
        raise Unsupported(
            f"has the domain {domain.name}, which has gaps.\n"
            "Use an interval of real or whole numbers, and scale it or choose with binaries."
        )
    return -math.inf if lower is None else lower, math.inf if upper is None else upper, step == 1


def _check_finite(flat: FlatModel) -> None:
    bad = [np.flatnonzero(~np.isfinite(flat.constant))]
    for term in flat.terms:
        is_finite = np.isfinite(term.coefficients) & np.isfinite(term.parameters).all(axis=1)
        bad.append(term.rows[~is_finite])
    rows = np.concatenate(bad)
    if not len(rows) and math.isfinite(flat.objective_constant):
        return
    place = "A long sum" if len(rows) and rows[0] != OBJECTIVE_ROW else "The objective"
    for group in flat.groups if len(rows) else ():
        if group.source and group.members is not None and rows[0] in group.rows:
            place = group.source.members[group.members[group.rows == rows[0]][0]].name
    raise ModelError(f"{place} holds NaN or an infinite number. Replace it with a finite one.")
