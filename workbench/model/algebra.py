"""Expressions and rows as readable text."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from workbench.model.arrays import Floats, Shape, element_name
from workbench.model.pieces import Operand
from workbench.model.rows import Rows
from workbench.model.template import BINARY, UNARY, Template

_MOST_TERMS = 40
_MOST_ROWS = 6
_LONGEST_TERM = 2000

# Text with how tightly it binds.
_Text = tuple[str, int]
_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def describe_expression(
    flat: Operand, shape: Shape, bounds: tuple[Floats, Floats] | None = None, name: str = ""
) -> str:
    """The first rows of an array expression or relation, a line each."""
    size = len(flat.constant)
    lines = []
    for row, text in enumerate(expression_texts(flat, min(size, _MOST_ROWS), bounds)):
        label = element_name(name, shape, row)
        lines.append(f"{label}: {text}" if label else text)
    if size > _MOST_ROWS or not size:
        lines.append(f"... {size:,} rows of shape {shape}")
    return "\n".join(lines)


def expression_texts(flat: Operand, count: int, bounds: tuple[Floats, Floats] | None) -> list[str]:
    """The first `count` rows of an expression, with its named parameters by name."""
    constant, pieces = flat if count == len(flat.constant) else flat.take(np.arange(count))
    terms: list[list[tuple[float, _Text]]] = [[] for _ in range(count)]
    for piece in pieces:
        for instance, row in enumerate(piece.row_numbers().tolist()):
            if len(terms[row]) <= _MOST_TERMS:
                names = [
                    element_name(source.full_name, source.shape, index[instance])
                    for source, index in zip(piece.sources, piece.indices, strict=True)
                ]
                text = _instance(piece.template, names, [p[instance] for p in piece.parameters])
                terms[row].append((piece.coefficients[instance], text))
    return _finish(terms, constant, bounds)


def row_texts(
    rows: Rows, name_of: Callable[[int], str], bounds: tuple[Floats, Floats] | None = None
) -> list[str]:
    """Every row of `rows`, where `name_of` names a variable by its position."""
    terms: list[list[tuple[float, _Text]]] = [[] for _ in range(len(rows))]
    for term in rows.terms:
        for instance, row in enumerate(term.rows.tolist()):
            if len(terms[row]) <= _MOST_TERMS:
                names = [name_of(j) for j in term.variables[instance].tolist()]
                text = _instance(term.template, names, term.parameters[instance].tolist())
                terms[row].append((term.coefficients[instance], text))
    linear = rows.linear.tocoo()
    for row, column, entry in zip(
        linear.row.tolist(), linear.col.tolist(), linear.data.tolist(), strict=True
    ):
        if len(terms[row]) <= _MOST_TERMS:
            terms[row].append((entry, (name_of(column), _ATOM)))
    return _finish(terms, rows.constant, bounds)


def bounded(body: str, lower: float, upper: float) -> str:
    """`body` with its bounds."""
    if lower == upper:
        return f"{body} == {_number(lower)}"
    if lower == -np.inf:
        return f"{body} free" if upper == np.inf else f"{body} <= {_number(upper)}"
    if upper == np.inf:
        return f"{body} >= {_number(lower)}"
    return f"{_number(lower)} <= {body} <= {_number(upper)}"


def _finish(
    terms: Sequence[list[tuple[float, _Text]]],
    constant: Floats,
    bounds: tuple[Floats, Floats] | None,
) -> list[str]:
    if bounds is None:
        return [_sum(own, offset) for own, offset in zip(terms, constant, strict=True)]
    return [
        bounded(_sum(own, 0.0), lower - offset, upper - offset)
        for own, offset, lower, upper in zip(terms, constant, *bounds, strict=False)
    ]


def _number(value: float) -> str:
    return f"{value + 0.0:.6g}"


def _sum(terms: Sequence[tuple[float, _Text]], constant: float) -> str:
    signed = []
    for coefficient, text in terms[:_MOST_TERMS]:
        factor = "" if abs(coefficient) == 1 else f"{_number(abs(coefficient))}*"
        signed.append((coefficient < 0, factor + _within(text, _PRODUCT)))
    if len(terms) > _MOST_TERMS:
        signed.append((False, "..."))
    if constant or not signed:
        signed.append((constant < 0, _number(abs(constant))))
    joined = "".join(f" {'-' if negative else '+'} {text}" for negative, text in signed)
    return ("-" if signed[0][0] else "") + joined[3:]


def _within(text: _Text, level: int) -> str:
    if len(text[0]) > _LONGEST_TERM:
        return f"({text[0][:_LONGEST_TERM]}...)"
    return text[0] if text[1] >= level else f"({text[0]})"


def _write(operator: str, *operands: _Text | float) -> _Text:
    first, *rest = [
        o if isinstance(o, tuple) else (_number(o), _ATOM if o >= 0 else _SUM) for o in operands
    ]
    if operator == "add":
        if not isinstance(operands[1], tuple) and operands[1] < 0:
            return _write("subtract", first, -operands[1])
        return f"{_within(first, _SUM)} + {_within(rest[0], _SUM)}", _SUM
    if operator == "subtract":
        return f"{_within(first, _SUM)} - {_within(rest[0], _PRODUCT)}", _SUM
    if operator == "multiply":
        return f"{_within(first, _PRODUCT)}*{_within(rest[0], _PRODUCT)}", _PRODUCT
    if operator == "divide":
        return f"{_within(first, _PRODUCT)}/{_within(rest[0], _POWER)}", _PRODUCT
    if operator in ("power", "square"):
        return f"{_within(first, _ATOM)}**{_within(rest[0], _ATOM) if rest else 2}", _POWER
    if operator == "negative":
        return f"-{_within(first, _PRODUCT)}", _SUM
    name = "abs" if operator == "absolute" else operator
    return f"{name}({', '.join(_within(text, _SUM) for text in (first, *rest))})", _ATOM


_WRITERS = {name: partial(_write, name) for name in BINARY + UNARY}


def _instance(template: Template, names: Iterable[str], parameters: Sequence[float]) -> _Text:
    text: _Text = template.evaluate([(name, _ATOM) for name in names], parameters, _WRITERS)
    return text
