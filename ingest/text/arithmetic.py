"""The plain arithmetic of MATLAB data files, parsed and evaluated here. Nothing is ever run.

A value is a two-dimensional array, as in MATLAB. Whatever lies outside this small language
raises `NotArithmeticError`.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints

from .numbers import plain_number

_TOKEN = re.compile(
    r"(\s*+)((?:\d++(?:\.(?![*/^])\d*+)?|\.\d++)(?:[eEdD][+-]?\d++)?"
    r"|[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+|\.[*/^]|[-+*/^()\[\],;:=])",
    re.ASCII,
)
_NAMES = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log", "abs")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATORS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
MAX_LENGTH = 2000
MAX_DEPTH = 32
MAX_WORK = 2**27


class NotArithmeticError(ValueError):
    """Its text says what was found."""


class Evaluator:
    """Evaluates statements within one budget of work. `lookup` gives a name's value, or None."""

    def __init__(self, lookup: Callable[[str], Floats | None]) -> None:
        self._lookup, self._work = lookup, 0
        self._tokens: list[tuple[bool, str]] = []
        self._at = self._depth = 0
        self._ends: list[int] = []
        self._in_brackets = False

    def value(self, text: str) -> Floats:
        """Return the value of an expression."""
        self._begin(text)
        return self._rest()

    def assignment(self, text: str) -> tuple[str, Floats, bool]:
        """Return the name that a statement sets, its new value, and whether only part changed."""
        self._begin(text)
        name = self._take()
        if self._accept("="):
            return name, self._rest(), False
        if (whole := self._lookup(name)) is None or not self._accept("("):
            raise NotArithmeticError(f"{name} is no table of numbers")
        where = self._subscripts(whole)
        self._expect("=")
        value, changed = self._rest(), self._spend(whole).copy()
        if value.size != 1 and value.shape != changed[where].shape:
            raise NotArithmeticError("the two sides differ in size")
        changed[where] = value
        return name, changed, True

    def _begin(self, text: str) -> None:
        if len(text := text.strip()) > MAX_LENGTH:
            raise NotArithmeticError("the statement is too long")
        self._tokens, self._at, self._depth, self._ends, position = [], 0, 0, [], 0
        self._in_brackets = False
        while position < len(text):
            if not (token := _TOKEN.match(text, position)):
                raise NotArithmeticError(f"it holds {text[position:].lstrip()[0]!r}")
            self._tokens.append((bool(token[1]), token[2]))
            position = token.end()

    def _rest(self) -> Floats:
        value = self._range()
        self._expect("")
        return value

    def _peek(self, ahead: int = 0) -> tuple[bool, str]:
        """Return a token, and whether a space comes before it."""
        at = self._at + ahead
        return self._tokens[at] if at < len(self._tokens) else (False, "")

    def _take(self) -> str:
        self._at += 1
        return self._peek(-1)[1]

    def _accept(self, *tokens: str) -> str:
        return self._take() if self._peek()[1] in tokens else ""

    def _expect(self, token: str) -> None:
        if (found := self._take()) != token:
            raise NotArithmeticError(f"{found!r} is out of place" if found else "it ends too soon")

    def _range(self) -> Floats:
        first = self._sum()
        if not self._accept(":"):
            return first
        last = self._sum()
        if first.size != 1 or last.size != 1 or not abs(last.item() - first.item()) < 2**22:
            raise NotArithmeticError("a range is too long")
        count = int(np.floor(last.item() - first.item())) + 1
        return self._spend(first.item() + np.arange(count, dtype=np.float64)[None])

    def _sum(self) -> Floats:
        value = self._product()
        # In brackets, "1 -2" is two numbers and "1 - 2" is one.
        while not (self._in_brackets and self._peek()[0] and not self._peek(1)[0]) and (
            operator := self._accept("+", "-")
        ):
            value = self._apply(operator, value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self._accept("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        sign = 1.0
        while operator := self._accept("+", "-"):
            sign *= -1 if operator == "-" else 1
        return operand() if sign > 0 else self._spend(-operand())

    def _power(self) -> Floats:
        value = self._primary()
        while operator := self._accept("^", ".^"):
            value = self._apply(operator, value, self._signed(self._primary))
        return value

    def _primary(self) -> Floats:
        token = self._take()
        if token == "(":
            return self._enclosed(False, self._range, ")")
        if token == "[":
            return self._enclosed(True, self._row, "]")
        if token == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if not token[:1].isalpha():
            if (number := plain_number(token)) is None:
                raise NotArithmeticError(
                    f"{token!r} is out of place" if token else "it ends too soon"
                )
            return np.array([[number]])
        called = not (self._in_brackets and self._peek()[0]) and self._accept("(")
        if (value := self._lookup(token)) is not None:
            return self._spend(value[self._subscripts(value)]) if called else value
        if called and token in _FUNCTIONS:
            argument = self._enclosed(False, self._range, ")")
            return self._checked(_FUNCTIONS[token], argument)
        if token in _NAMES and not called:
            return np.array([[_NAMES[token]]])
        raise NotArithmeticError(f"{token} is neither a known number nor a simple function")

    def _enclosed(self, brackets: bool, inside: Callable[[], Floats], close: str) -> Floats:
        if self._depth == MAX_DEPTH:
            raise NotArithmeticError("it is nested too deeply")
        outer, self._in_brackets, self._depth = self._in_brackets, brackets, self._depth + 1
        value = inside()
        self._expect(close)
        self._in_brackets, self._depth = outer, self._depth - 1
        return value

    def _row(self) -> Floats:
        items = [self._spend(self._range())]
        while self._peek()[1] != "]":
            self._accept(",")
            items.append(self._spend(self._range()))
        if len({len(item) for item in items}) > 1:
            raise NotArithmeticError("the parts in brackets differ in height")
        return np.hstack(items)

    def _subscripts(self, value: Floats) -> tuple[Ints, ...]:
        def subscript(size: int, close: str) -> Ints:
            if self._peek()[1] == ":" and self._peek(1)[1] == close:
                self._at += 2
                return np.arange(size)
            self._ends.append(size)
            numbers = self._enclosed(False, self._range, close).ravel()
            self._ends.pop()
            if not ((numbers >= 1) & (numbers <= size) & (numbers == np.round(numbers))).all():
                raise NotArithmeticError(f"a subscript is not a whole number from 1 to {size}")
            return numbers.astype(np.int64) - 1

        rows, columns = subscript(value.shape[0], ","), subscript(value.shape[1], ")")
        self._spend(np.broadcast_to(0.0, (len(rows), len(columns))))
        return np.ix_(rows, columns)

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        single = left.size == 1, right.size == 1
        by_element = {"*": any(single), "/": single[1], "^": all(single)}.get(operator, True)
        if not by_element:
            raise NotArithmeticError(f"{operator} is matrix algebra here")
        if not any(single) and left.shape != right.shape:
            raise NotArithmeticError(f"the two sides of {operator} differ in size")
        return self._checked(_OPERATORS[operator[-1]], left, right)

    def _checked(self, function: Any, *operands: Floats) -> Floats:
        with np.errstate(all="ignore"):
            value: Floats = function(*operands)
        if np.isnan(value).any() and not any(np.isnan(operand).any() for operand in operands):
            raise NotArithmeticError("its value is not a real number")
        return self._spend(value)

    def _spend(self, value: Floats) -> Floats:
        self._work += value.size + 500
        if self._work > MAX_WORK:
            raise NotArithmeticError("the file computes too much")
        return value
