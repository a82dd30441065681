"""A problem's arrays as Pyomo variables, relations and an objective."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression
from scipy import sparse

from workbench.model.arrays import Floats
from workbench.model.errors import ModelError
from workbench.model.problem import Problem
from workbench.model.rows import Rows


def _arctan2(y: Any, x: Any) -> Any:
    """Pyomo has no atan2. The half-angle form fails only on the cut, where atan2 jumps."""
    return 2 * pyo.atan(y / (pyo.sqrt(x**2 + y**2) + x))


def _erf(value: Any) -> Any:
    raise ModelError(
        "The model uses erf, which Pyomo and its file formats lack.\n"
        "Solve it with ipopt or ipm, or write it with tanh."
    )


_BINARY: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "arctan2": _arctan2,
    "maximum": lambda left, right: (left + right + abs(left - right)) / 2,
    "minimum": lambda left, right: (left + right - abs(left - right)) / 2,
}
_UNARY: dict[str, Callable[..., Any]] = {
    "negative": operator.neg,
    "absolute": abs,
    "erf": _erf,
    "square": lambda value: value**2,
    **{name: getattr(pyo, name) for name in ("sqrt", "exp", "log", "log10")},
    **{name: getattr(pyo, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{n}": getattr(pyo, f"a{n}") for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_OPERATORS = {
    **{name: np.frompyfunc(function, 2, 1) for name, function in _BINARY.items()},
    **{name: np.frompyfunc(function, 1, 1) for name, function in _UNARY.items()},
}


def expressions(rows: Rows, symbols: Sequence[Any]) -> list[Any]:
    """Each row over `symbols`: a Pyomo variable or mutable parameter for each column."""
    is_variable = [symbol.is_variable_type() for symbol in symbols]
    linear = [
        MonomialTermExpression((entry, symbols[j])) if is_variable[j] else entry * symbols[j]
        for entry, j in zip(rows.linear.data.tolist(), rows.linear.indices.tolist(), strict=True)
    ]
    nonlinear: dict[int, list[Any]] = {}
    table = np.fromiter(symbols, object, len(symbols))
    for term in rows.terms:
        with np.errstate(all="ignore"):
            values = term.template.evaluate(
                table[term.variables.T], term.parameters.T.astype(object), _OPERATORS
            )
        for row, factor, value in zip(
            term.rows.tolist(), term.coefficients.tolist(), values, strict=True
        ):
            nonlinear.setdefault(row, []).append(factor * value)
    starts = rows.linear.indptr.tolist()
    bodies = []
    for row, constant in enumerate(rows.constant.tolist()):
        parts = linear[starts[row] : starts[row + 1]]
        if constant:
            parts.append(constant)
        if row in nonlinear:
            bodies.append(SumExpression(nonlinear[row] + parts))
        else:
            bodies.append(LinearExpression(parts or [0.0]))
    return bodies


def relations(problem: Problem, symbols: Sequence[Any]) -> list[Any]:
    """Each row as the tuple that a Pyomo constraint takes, or None for a row without bounds."""
    made: list[Any] = []
    for body, lower, upper in zip(
        expressions(problem.constraints, symbols),
        _bounds(problem.row_lower),
        _bounds(problem.row_upper),
        strict=True,
    ):
        if lower == upper:
            made.append(None if lower is None else (body, lower))
        else:
            made.append((lower, body, upper))
    return made


def total(rows: Rows, symbols: Sequence[Any], factor: float = 1.0) -> Any:
    """The sum of all rows, times `factor`, as one expression."""
    rows = rows.scaled(np.full(len(rows), factor))
    summed = Rows(
        rows.constant.sum(keepdims=True),
        sparse.csr_array(rows.linear.sum(axis=0).reshape(1, -1)),
        tuple(replace(term, rows=np.zeros_like(term.rows)) for term in rows.terms),
    )
    return expressions(summed, symbols)[0]


def set_variables(variables: Sequence[Any], lower: Floats, upper: Floats, start: Floats) -> None:
    """Give variables bounds and values. Those whose bounds meet are fixed, and so constants."""
    values = np.clip(start, lower, upper).tolist()
    for variable, low, high, value in zip(
        variables, _bounds(lower), _bounds(upper), values, strict=True
    ):
        variable.bounds = (low, high)
        variable.set_value(value, skip_validation=True)
        variable.fixed = low is not None and low == high


def set_domains(variables: Sequence[Any], problem: Problem) -> None:
    """Mark the integer variables."""
    for j in np.flatnonzero(problem.integer[: len(variables)]).tolist():
        is_binary = problem.lower[j] == 0 and problem.upper[j] == 1
        variables[j].domain = pyo.Binary if is_binary else pyo.Integers


def _bounds(values: Floats) -> list[float | None]:
    bounds: list[float | None] = np.where(np.isinf(values), None, values).tolist()  # type: ignore[call-overload]
    return bounds
