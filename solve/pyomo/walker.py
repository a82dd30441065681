"""Reading Pyomo's expression trees into linear entries and instances of templates."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as tree
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from workbench.model.rows import Term
from workbench.model.template import IDENTITY, UNARY, Step, shared_template
from workbench.solve.pyomo.inventory import Inventory, is_finite_number

# A longer sum inside a nonlinear function gets a variable, as its Hessian would be dense.
WIDEST_SUM = 32
# A parameter is multiplied into the terms of a sum, but only this many times over.
_MOST_FACTORS = 3

_FUNCTIONS = {name.replace("arc", "a"): name for name in UNARY} | {"abs": "absolute"}
_SUM, _PRODUCT, _DIVISION, _NEGATION, _POWER, _FUNCTION, _NAMED = range(1, 8)
_VARIABLE, _PARAMETER, _NUMBER, _OTHER = range(8, 12)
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
_Sink = Callable[[Any, float, _Factors], None]


class Unsupported(Exception):
    """An expression has no counterpart. The caller adds where it was found."""


@dataclass
class _Instances:
    rows: list[int] = field(default_factory=list)
    symbols: list[int] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)

    def term(self, steps: tuple[Step, ...]) -> Term:
        template, count = shared_template(steps), len(self.rows)
        return Term(
            template,
            np.array(self.rows, np.int64),
            np.array(self.symbols, np.int64).reshape(count, template.variable_slots),
            np.array(self.numbers, float).reshape(count, template.parameter_slots),
            np.array(self.coefficients, float),
        )


class Walker:
    """Adds expressions to numbered rows, over the symbols of an inventory.

    Long sums that it lifts out wait in `lifted`; the one at position k is the symbol -1 - k.
    With `fold`, fixed variables and mutable parameters are read as plain numbers.
    """

    def __init__(self, inventory: Inventory, *, fold: bool) -> None:
        self.constants: dict[int, float] = {}
        self.lifted: list[Any] = []
        self.frozen: list[str] = []
        self._inventory, self._fold = inventory, fold
        self._number_of = inventory.number_of
        self._kinds: dict[type, int] = {}
        self._linear = _Instances()
        self._instances: dict[tuple[Step, ...], _Instances] = {}
        self._expansions: dict[int, list[tuple[Any, float, _Factors]]] = {}
        self._lifted_numbers: dict[int, int] = {}
        self._row = 0
        # The template under construction.
        self._steps: list[Step] = []
        self._symbols: list[int] = []
        self._numbers: list[float] = []
        self._known: dict[int, int] = {}

    def add(self, row: int, expression: Any, coefficient: float = 1.0) -> None:
        """Add `coefficient * expression` to a row."""
        self._row = row
        self._expand(expression, coefficient, (), self._record)

    def add_lifted(self, row: int, position: int) -> None:
        """Make a row the definition `sum - variable` of a lifted sum."""
        self.add(row, self.lifted[position])
        self._add_linear(-1 - position, -1.0)

    def terms(self) -> list[Term]:
        """Everything that was added except the `constants`, the linear entries first."""
        nonlinear = (instances.term(steps) for steps, instances in self._instances.items())
        return [self._linear.term(IDENTITY.steps), *nonlinear]

    def number(self, leaf: Any) -> float | None:
        """The value of a leaf that can never change, or else None."""
        if leaf.__class__ in native_numeric_types:
            return float(leaf)
        kind = self._kinds.get(leaf.__class__) or self._classify(leaf)
        if kind == _NUMBER:
            return _value(leaf)
        if self._fold and (kind == _PARAMETER or (kind == _VARIABLE and leaf.fixed)):
            return _value(leaf)
        return None

    def _classify(self, node: Any) -> int:
        if node.__class__ in native_numeric_types or not hasattr(node, "is_expression_type"):
            kind = _NUMBER
        elif node.is_named_expression_type():
            kind = _NAMED
        elif node.is_expression_type():
            kind = next((kind for base, kind in _CLASSES if isinstance(node, base)), _OTHER)
        elif node.is_variable_type():
            kind = _VARIABLE if node.is_numeric_type() else _OTHER
        else:
            kind = _PARAMETER if node.is_parameter_type() else _NUMBER
        self._kinds[node.__class__] = kind
        return kind

    def _symbol(self, leaf: Any) -> int:
        number = self._number_of.get(id(leaf))
        if number is None:
            if leaf.is_parameter_type():
                _value(leaf)
            number = self._inventory.admit(leaf)
        return number

    def _expand(self, node: Any, coefficient: float, factors: _Factors, sink: _Sink) -> None:
        """Hand `sink` each term of a sum, with all that it is multiplied by."""
        kind = self._kinds.get(node.__class__) or self._classify(node)
        if kind == _SUM:
            for argument in node.args:
                self._expand(argument, coefficient, factors, sink)
        elif kind == _PRODUCT:
            left, right = node.args
            if (number := self.number(left)) is not None:
                self._scale(right, coefficient * number, factors, sink)
            elif (number := self.number(right)) is not None:
                self._scale(left, coefficient * number, factors, sink)
            elif len(factors) < _MOST_FACTORS and _is_data(left):
                self._expand(right, coefficient, (*factors, ("multiply", left)), sink)
            elif len(factors) < _MOST_FACTORS and _is_data(right):
                self._expand(left, coefficient, (*factors, ("multiply", right)), sink)
            else:
                sink(node, coefficient, factors)
        elif kind == _NEGATION:
            self._expand(node.args[0], -coefficient, factors, sink)
        elif kind == _DIVISION:
            left, right = node.args
            if (number := self.number(right)) is not None:
                if not number:
                    raise Unsupported("divides by zero.")
                self._expand(left, coefficient / number, factors, sink)
            elif len(factors) < _MOST_FACTORS and _is_data(right):
                self._expand(left, coefficient, (*factors, ("divide", right)), sink)
            else:
                sink(node, coefficient, factors)
        elif kind == _NAMED:
            expansion = self._expansion(node)
            if factors and any(len(own) + len(factors) > _MOST_FACTORS for *_, own in expansion):
                sink(node, coefficient, factors)
            else:
                for term, factor, own in expansion:
                    sink(term, coefficient * factor, own + factors)
        else:
            sink(node, coefficient, factors)

    def _scale(self, node: Any, coefficient: float, factors: _Factors, sink: _Sink) -> None:
        # As in Pyomo's writers, a factor of zero switches off even a term that is undefined.
        if coefficient:
            self._expand(node, coefficient, factors, sink)

    def _expansion(self, named: Any) -> list[tuple[Any, float, _Factors]]:
        """The terms of a named expression, merged and kept: recurrences would double each step."""
        if id(named) not in self._expansions:
            merged: dict[tuple[Any, ...], list[Any]] = {}

            def collect(term: Any, coefficient: float, factors: _Factors) -> None:
                key = (id(term), *((operator, id(factor)) for operator, factor in factors))
                merged.setdefault(key, [term, 0.0, factors])[1] += coefficient

            self._expand(_inside(named), 1.0, (), collect)
            self._expansions[id(named)] = [tuple(entry) for entry in merged.values()]
        return self._expansions[id(named)]

    def _record(self, term: Any, coefficient: float, factors: _Factors) -> None:
        if not factors:
            if (number := self.number(term)) is not None:
                self._add_constant(coefficient * number)
                return
            if self._kinds[term.__class__] in (_VARIABLE, _PARAMETER):
                self._add_linear(self._symbol(term), coefficient)
                return
        self._steps, self._symbols, self._numbers, self._known = [], [], [], {}
        value = self._write(term)
        for operator, factor in factors:
            value = self._step(operator, value, self._write(factor))
        key = tuple(self._steps)
        if not self._symbols:
            with np.errstate(all="ignore"):
                number = shared_template(key).evaluate((), self._numbers)
            self._add_constant(coefficient * float(number))
            return
        instances = self._instances.get(key) or self._instances.setdefault(key, _Instances())
        instances.rows.append(self._row)
        instances.symbols += self._symbols
        instances.numbers += self._numbers
        instances.coefficients.append(coefficient)

    def _add_constant(self, number: float) -> None:
        self.constants[self._row] = self.constants.get(self._row, 0.0) + number

    def _add_linear(self, symbol: int, coefficient: float) -> None:
        linear = self._linear
        linear.rows.append(self._row)
        linear.symbols.append(symbol)
        linear.coefficients.append(coefficient)

    def _step(self, *step: Any) -> int:
        self._steps.append(step)
        return len(self._steps) - 1

    def _write_number(self, number: float) -> int:
        self._numbers.append(number)
        return self._step("parameter", len(self._numbers) - 1)

    def _write_symbol(self, symbol: int) -> int:
        self._symbols.append(symbol)
        return self._step("variable", len(self._symbols) - 1)

    def _write(self, node: Any) -> int:
        """Add the steps of a subtree to the template, and give the position of its value."""
        if (number := self.number(node)) is not None:
            return self._write_number(number)
        position = self._known.get(id(node))
        if position is None:
            position = self._known[id(node)] = self._write_new(node, self._kinds[node.__class__])
        return position

    def _write_new(self, node: Any, kind: int) -> int:
        if kind in (_VARIABLE, _PARAMETER):
            return self._write_symbol(self._symbol(node))
        if kind == _SUM:
            return self._write_sum(node)
        if kind in (_PRODUCT, _DIVISION):
            left, right = node.args
            operator = "multiply" if kind == _PRODUCT else "divide"
            return self._step(operator, self._write(left), self._write(right))
        if kind == _POWER:
            return self._write_power(*node.args)
        if kind == _NEGATION:
            return self._step("negative", self._write(node.args[0]))
        if kind == _NAMED:
            return self._write(_inside(node))
        if kind == _FUNCTION and node.getname() in _FUNCTIONS:
            return self._step(_FUNCTIONS[node.getname()], self._write(node.args[0]))
        return self._write_other(node)

    def _write_sum(self, node: Any) -> int:
        arguments = node.args
        if len(arguments) > WIDEST_SUM and (
            id(node) in self._lifted_numbers or not node.is_fixed()
        ):
            position = self._lifted_numbers.setdefault(id(node), len(self.lifted))
            if position == len(self.lifted):
                self.lifted.append(node)
            return self._write_symbol(-1 - position)
        total = self._write(arguments[0] if arguments else 0.0)
        for argument in arguments[1:]:
            total = self._step("add", total, self._write(argument))
        return total

    def _write_power(self, base: Any, exponent: Any) -> int:
        power = self.number(exponent)
        if power == 0:
            return self._write_number(1.0)
        value = self._write(base)
        if power in (2, 0.5):
            return self._step("square" if power == 2 else "sqrt", value)
        if power is None or power % 1:
            return self._step("power", value, self._write(exponent))
        # A whole exponent in a parameter slot would give derivatives of 0 * inf at zero.
        return value if power == 1 else self._step("power", value, self._step("constant", power))

    def _write_other(self, node: Any) -> int:
        """What has no operator here is still fine where the present data decide it."""
        is_choice = isinstance(node, tree.Expr_ifExpression)
        deciding = node.args[0] if is_choice else node
        name = "Expr_if" if is_choice else node.getname()
        if not pyo.is_fixed(deciding):
            raise Unsupported(
                f"applies {name} to a free variable, which an OptiGraph cannot hold.\n"
                "Write it with smooth functions, or with binary variables."
            )
        if not self._fold:
            leaves = (*identify_mutable_parameters(deciding), *identify_variables(deciding))
            self.frozen += [f"{leaf.name} in {name}" for leaf in leaves]
        if is_choice:
            return self._write(node.args[1] if _value(deciding) else node.args[2])
        return self._write_number(_value(node))


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Allow for expressions nested thousands deep. Python's own frames cost no C stack."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 1_000_000))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


def _is_data(node: Any) -> bool:
    while node.__class__ not in native_numeric_types and node.is_named_expression_type():
        node = _inside(node)
    return node.__class__ in native_numeric_types or not node.is_potentially_variable()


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
