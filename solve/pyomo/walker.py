"""Reading Pyomo's expression trees into linear entries and instances of templates."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as tree
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from workbench.model.arrays import Floats
from workbench.model.rows import Term
from workbench.model.template import IDENTITY, UNARY

from .inventory import Inventory, is_finite_number
from .tape import KEEP, NUMBER, SYMBOL, Tape

# A longer sum inside a nonlinear function gets a variable, as its Hessian would be dense.
WIDEST_SUM = 32
# A parameter is multiplied into the terms of a sum, but only this many times over.
_MOST_FACTORS = 3

_FUNCTIONS = {name.replace("arc", "a"): name for name in UNARY} | {"abs": "absolute"}
_SYMBOL, _PLAIN, _CONSTANT, _NAMED, _OTHER = range(1, 6)
_SUM, _PRODUCT, _DIVISION, _NEGATION, _POWER, _FUNCTION = range(6, 12)
_CLASSES = (
    (tree.SumExpression, _SUM),
    (tree.ProductExpression, _PRODUCT),
    (tree.DivisionExpression, _DIVISION),
    (tree.NegationExpression, _NEGATION),
    (tree.PowExpression, _POWER),
    (tree.UnaryFunctionExpression, _FUNCTION),
)

# Symbolic factors that a term is yet to be multiplied or divided by: (operator, expression).
_Factors = tuple[tuple[str, Any], ...]
# The terms of a named expression, each as [term, coefficient, factors].
_Expansion = dict[tuple[Any, ...], list[Any]]


class Unsupported(Exception):
    """An expression has no counterpart. The caller adds where it was found."""


class _Kinds(dict[type, int]):
    """What each of Pyomo's classes is to us, worked out when it is first met."""

    def __missing__(self, cls: Any) -> int:
        if cls in native_numeric_types:
            kind = _PLAIN
        elif not hasattr(cls, "is_expression_type"):
            kind = _CONSTANT
        elif cls.is_named_expression_type(None):
            kind = _NAMED
        elif issubclass(cls, tree.ExpressionBase):
            kind = next((kind for base, kind in _CLASSES if issubclass(cls, base)), _OTHER)
        else:
            is_symbol = cls.is_variable_type(None) or cls.is_parameter_type(None)
            kind = _SYMBOL if is_symbol else _CONSTANT
        self[cls] = kind
        return kind


class Walker:
    """Adds expressions to numbered rows, over the symbols of an inventory.

    Long sums that it lifts out wait in `lifted`; the one at position k is the symbol -1 - k.
    With `fold`, fixed variables and mutable parameters are read as plain numbers.
    """

    def __init__(self, inventory: Inventory, *, fold: bool) -> None:
        self.lifted: list[Any] = []
        self.frozen: list[str] = []
        self._inventory, self._fold = inventory, fold
        self._number_of = inventory.number_of
        if fold:
            symbols = enumerate(inventory.symbols)
            self._number_of = {id(symbol): k for k, symbol in symbols if not symbol.fixed}
        self._kinds = _Kinds()
        self._tape = Tape()
        # Flat runs of (row, symbol, coefficient) and of (row, number).
        self._linear: list[float] = []
        self._constants: list[float] = []
        self._expansions: dict[int, _Expansion] = {}
        self._lifted_numbers: dict[int, int] = {}
        self._kept: dict[int, int] = {}

    def add_lifted(self, row: int, position: int) -> None:
        """Make a row the definition `sum - variable` of a lifted sum."""
        self.add(row, self.lifted[position])
        self._linear += (row, -1 - position, -1.0)

    def collect(self, row_count: int) -> tuple[Floats, list[Term]]:
        """The constant of each row, where -1 is the last, and the terms, the linear ones first."""
        constant = np.zeros(row_count)
        rows, numbers = np.array(self._constants, float).reshape(-1, 2).T
        np.add.at(constant, rows.astype(np.int64), numbers)
        linear = np.array(self._linear, float).reshape(-1, 3)
        places = linear[:, :2].astype(np.int64)
        terms = [Term(IDENTITY, places[:, 0], places[:, 1:], linear[:, :0], linear[:, 2])]
        for term in self._tape.terms():
            if term.template.variable_slots:
                terms.append(term)
            else:
                np.add.at(constant, term.rows, term.values(constant))
        return constant, terms

    def add(
        self,
        row: int,
        node: Any,
        coefficient: float = 1.0,
        factors: _Factors = (),
        into: _Expansion | None = None,
    ) -> None:
        """Add `coefficient * node`, times the `factors`, term by term to a row or `into`."""
        kind = self._kinds[node.__class__]
        if kind == _SUM:
            for argument in node.args:
                self.add(row, argument, coefficient, factors, into)
        elif kind == _SYMBOL and into is None and not factors and id(node) in self._number_of:
            self._linear += (row, self._number_of[id(node)], coefficient)
        elif kind == _PRODUCT:
            left, right = node.args
            if (number := self._number(left)) is None:
                left, right = right, left
                number = self._number(left)
            if number is not None:
                # As in Pyomo's writers, a zero switches off even a term that is undefined.
                if number:
                    self.add(row, right, coefficient * number, factors, into)
            elif len(factors) < _MOST_FACTORS and self._is_data(right):
                self.add(row, left, coefficient, (*factors, ("multiply", right)), into)
            elif len(factors) < _MOST_FACTORS and self._is_data(left):
                self.add(row, right, coefficient, (*factors, ("multiply", left)), into)
            else:
                self._record(row, node, coefficient, factors, into)
        elif kind == _NEGATION:
            self.add(row, node.args[0], -coefficient, factors, into)
        elif kind == _DIVISION:
            left, right = node.args
            if (number := self._number(right)) is not None:
                if not number:
                    raise Unsupported("divides by zero.")
                self.add(row, left, coefficient / number, factors, into)
            elif len(factors) < _MOST_FACTORS and self._is_data(right):
                self.add(row, left, coefficient, (*factors, ("divide", right)), into)
            else:
                self._record(row, node, coefficient, factors, into)
        elif kind == _NAMED:
            self._add_named(row, node, coefficient, factors, into)
        else:
            self._record(row, node, coefficient, factors, into)

    def _add_named(
        self, row: int, named: Any, coefficient: float, factors: _Factors, into: _Expansion | None
    ) -> None:
        """Expand a named expression once and merge its terms: a recurrence doubles each step."""
        if id(named) not in self._expansions:
            self._expansions[id(named)] = {}
            self.add(row, _inside(named), into=self._expansions[id(named)])
        terms = self._expansions[id(named)].values()
        if factors and any(len(own) + len(factors) > _MOST_FACTORS for *_, own in terms):
            self._record(row, named, coefficient, factors, into)
        else:
            for term, factor, own in terms:
                self._record(row, term, coefficient * factor, own + factors, into)

    def _record(
        self, row: int, term: Any, coefficient: float, factors: _Factors, into: _Expansion | None
    ) -> None:
        if into is not None:
            key = (id(term), *[(operator, id(factor)) for operator, factor in factors])
            into.setdefault(key, [term, 0.0, factors])[1] += coefficient
        elif factors or self._kinds[term.__class__] > _CONSTANT:
            self._write(term)
            for operator, factor in factors:
                self._write(factor)
                self._tape.tokens.append(operator)
            self._tape.finish(row, coefficient)
            if self._kept:
                self._kept.clear()
        elif (number := self._number(term)) is not None:
            self._constants += (row, coefficient * number)
        else:
            self._linear += (row, self._number_of[id(term)], coefficient)

    def _number(self, node: Any) -> float | None:
        """The value of a leaf that can never change, or else None. A new symbol is admitted."""
        kind = self._kinds[node.__class__]
        if kind == _PLAIN:
            return float(node)
        if kind > _CONSTANT or id(node) in self._number_of:
            return None
        if kind == _CONSTANT or (self._fold and node.is_fixed()):
            return _value(node)
        if node.is_parameter_type():
            _value(node)
        self._number_of[id(node)] = self._inventory.admit(node)
        return None

    def _is_data(self, node: Any) -> bool:
        while (kind := self._kinds[node.__class__]) == _NAMED:
            node = _inside(node)
        return kind == _PLAIN or not node.is_potentially_variable()

    def _write(self, node: Any) -> None:
        """Note a subtree on the tape."""
        kind, tape = self._kinds[node.__class__], self._tape
        if kind <= _CONSTANT:
            if id(node) in self._number_of or (number := self._number(node)) is None:
                tape.symbols.append(self._number_of[id(node)])
                tape.tokens.append(SYMBOL)
            else:
                tape.numbers.append(number)
                tape.tokens.append(NUMBER)
        elif kind in (_PRODUCT, _DIVISION):
            left, right = node.args
            self._write(left)
            self._write(right)
            tape.tokens.append("multiply" if kind == _PRODUCT else "divide")
        elif kind == _SUM:
            self._write_sum(node)
        elif kind == _POWER:
            self._write_power(*node.args)
        elif kind == _NEGATION:
            self._write(node.args[0])
            tape.tokens.append("negative")
        elif kind == _FUNCTION and (name := _FUNCTIONS.get(node.getname())):
            self._write(node.args[0])
            tape.tokens.append(name)
        elif kind != _NAMED:
            self._write_other(node)
        elif id(node) in self._kept:
            tape.tokens.append((self._kept[id(node)],))
        else:
            self._write(_inside(node))
            tape.tokens.append(KEEP)
            self._kept[id(node)] = len(self._kept)

    def _write_sum(self, node: Any) -> None:
        arguments, tape = node.args, self._tape
        if len(arguments) > WIDEST_SUM and (id(node) in self._lifted_numbers or _is_free(node)):
            position = self._lifted_numbers.setdefault(id(node), len(self.lifted))
            if position == len(self.lifted):
                self.lifted.append(node)
            tape.symbols.append(-1 - position)
            tape.tokens.append(SYMBOL)
            return
        self._write(arguments[0] if arguments else 0.0)
        for argument in arguments[1:]:
            self._write(argument)
            tape.tokens.append("add")

    def _write_power(self, base: Any, exponent: Any) -> None:
        power, tokens = self._number(exponent), self._tape.tokens
        self._write(1.0 if power == 0 else base)
        if power in (2, 0.5):
            tokens.append("square" if power == 2 else "sqrt")
        elif power is None or power % 1:
            self._write(exponent)
            tokens.append("power")
        elif power not in (0, 1):
            # A whole exponent in a parameter slot would give derivatives of 0 * inf at zero.
            tokens += (power, "power")

    def _write_other(self, node: Any) -> None:
        """What has no operator here is still fine where the present data decide it."""
        is_choice = isinstance(node, tree.Expr_ifExpression)
        deciding = node.args[0] if is_choice else node
        name = "Expr_if" if is_choice else node.getname()
        if _is_free(deciding):
            raise Unsupported(
                f"applies {name} to a free variable, which an OptiGraph cannot hold.\n"
                "Write it with smooth functions, or with binary variables."
            )
        if not self._fold:
            leaves = (*identify_mutable_parameters(deciding), *identify_variables(deciding))
            self.frozen += [f"{leaf.name} in {name}" for leaf in leaves]
        self._write(node.args[1 if _value(deciding) else 2] if is_choice else _value(node))


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Allow for expressions nested thousands deep. Python's own frames cost no C stack."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 1_000_000))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


def _is_free(node: Any) -> bool:
    return not pyo.is_fixed(node)


def _inside(named: Any) -> Any:
    if named.expr is None:
        raise Unsupported(f"uses {named.name}, which has no expression.")
    return named.expr


def _value(node: Any) -> float:
    try:
        value = node(exception=False) if callable(node) else node
    except (ArithmeticError, ValueError):
        value = math.nan
    if not is_finite_number(value):
        raise Unsupported(f"uses {node}, whose value is {value}. Give it a finite number.")
    return float(value)
