"""Differentiate a template once, and run the result on all of its instances with NumPy."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.template import NUMPY_OPERATORS

if TYPE_CHECKING:
    from workbench.model.arrays import Floats, Ints
    from workbench.model.template import Template

_UFUNCS: dict[str, Callable[..., Any]] = {
    "ASSIGN": np.positive,
    "ADD": np.add,
    "SUB": np.subtract,
    "MUL": np.multiply,
    "DIV": np.divide,
    "NEG": np.negative,
    "INV": np.reciprocal,
    "TWICE": np.add,
    "SQ": np.square,
    "SQRT": np.sqrt,
    "POW": np.power,
    "CONSTPOW": np.power,
    "EXP": np.exp,
    "LOG": np.log,
    "SIN": np.sin,
    "COS": np.cos,
    "TAN": np.tan,
    "ASIN": np.arcsin,
    "ACOS": np.arccos,
    "ATAN": np.arctan,
    "ATAN2": np.arctan2,
    "SINH": np.sinh,
    "COSH": np.cosh,
    "TANH": np.tanh,
    "ASINH": np.arcsinh,
    "ACOSH": np.arccosh,
    "ATANH": np.arctanh,
    "ERF": NUMPY_OPERATORS["erf"],
    "FABS": np.abs,
    "SIGN": np.sign,
    "HYPOT": np.hypot,
    "EXPM1": np.expm1,
    "LOG1P": np.log1p,
    "EQ": lambda left, right: np.equal(left, right).astype(float),
}


@dataclass(frozen=True, eq=False)
class Program:
    """Straight-line code for the structurally nonzero entries of a derivative.

    Entry e is the derivative by the variable slots `first[e]` and, for a Hessian, `second[e]`.
    An instruction is (what, target, arguments), where `what` is a function of registers or one
    of "input", "output" and "constant".
    """

    first: Ints
    second: Ints
    instructions: tuple[tuple[Any, int, Any], ...]
    register_count: int

    def run(self, inputs: Sequence[Floats], count: int) -> Floats:
        """Return (entries, count) values, given an array a slot: variables, then parameters."""
        outputs = np.empty((len(self.first), count))
        registers: list[Any] = [None] * self.register_count
        with np.errstate(all="ignore"):
            for what, target, arguments in self.instructions:
                if not isinstance(what, str):
                    registers[target] = what(*[registers[index] for index in arguments])
                elif what == "input":
                    registers[target] = inputs[arguments]
                elif what == "constant":
                    registers[target] = arguments
                else:
                    outputs[target] = registers[arguments]
        return outputs


@lru_cache(maxsize=4096)
def value_program(template: Template) -> Program:
    """The steps of a template as they are written: simplifying them could change the domain."""
    instructions: list[tuple[Any, int, Any]] = []
    for target, (what, *operands) in enumerate(template.steps):
        if what in ("variable", "parameter"):
            offset = template.variable_slots if what == "parameter" else 0
            instructions.append(("input", target, offset + operands[0]))
        elif what == "constant":
            instructions.append((what, target, operands[0]))
        else:
            instructions.append((NUMPY_OPERATORS[what], target, tuple(operands)))
    only, count = np.zeros(1, dtype=np.int64), len(instructions)
    return Program(only, only, (*instructions, ("output", 0, count - 1)), count)


@lru_cache(maxsize=4096)
def gradient_program(template: Template) -> Program:
    """Compile the first derivatives of a template."""
    casadi = _casadi()
    inputs, variables, value = _symbolic(template)
    return _compile(inputs, casadi.jacobian(value, variables).T)


@lru_cache(maxsize=4096)
def hessian_program(template: Template) -> Program:
    """Compile the lower triangle of the second derivatives of a template."""
    casadi = _casadi()
    inputs, variables, value = _symbolic(template)
    return _compile(inputs, casadi.tril(casadi.hessian(value, variables)[0]))


def _casadi() -> Any:
    import casadi

    return casadi


def _symbolic(template: Template) -> tuple[Any, Any, Any]:
    casadi = _casadi()
    slots = template.variable_slots
    inputs = casadi.SX.sym("slot", slots + template.parameter_slots)
    symbols = casadi.vertsplit(inputs)
    variables = casadi.vertcat(casadi.SX(0, 1), *symbols[:slots])

    def power(base: Any, exponent: Any) -> Any:
        base, exponent = casadi.SX(base), casadi.SX(exponent)
        if exponent.is_constant() or casadi.depends_on(exponent, variables):
            return base**exponent
        # The power rule gives 0 * inf at base 0 for those instances whose exponent is 0 or 1.
        zero, one = casadi.eq(exponent, 0), casadi.eq(exponent, 1)
        return (1 - zero - one) * base ** (exponent + 2 * (zero + one)) + one * base + zero

    value = template.evaluate(symbols[:slots], symbols[slots:], {**_operators(), "power": power})
    return inputs, variables, casadi.SX(value)


@cache
def _operators() -> dict[str, Callable[..., Any]]:
    casadi = _casadi()
    trigonometric = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    return {
        "add": operator.add,
        "subtract": operator.sub,
        "multiply": operator.mul,
        "divide": casadi.rdivide,
        "negative": operator.neg,
        "square": lambda value: value * value,
        "absolute": casadi.fabs,
        "maximum": lambda left, right: (left + right + casadi.fabs(left - right)) / 2,
        "minimum": lambda left, right: (left + right - casadi.fabs(left - right)) / 2,
        "erf": casadi.erf,
        "arctan2": casadi.atan2,
        **{name: getattr(casadi, name) for name in ("sqrt", "exp", "log", "log10", *trigonometric)},
        **{f"arc{name}": getattr(casadi, f"a{name}") for name in trigonometric},
    }


@cache
def _ufunc_by_code() -> dict[int, Callable[..., Any]]:
    return {getattr(_casadi(), f"OP_{name}"): ufunc for name, ufunc in _UFUNCS.items()}


def _compile(inputs: Any, matrix: Any) -> Program:
    casadi = _casadi()
    matrix = casadi.sparsify(matrix)
    function = casadi.Function("template", [inputs], [matrix], {"cse": True})
    instructions: list[tuple[Any, int, Any]] = []
    for step in range(function.n_instructions()):
        code = function.instruction_id(step)
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if code == casadi.OP_INPUT:
            instructions.append(("input", targets[0], sources[1]))
        elif code == casadi.OP_OUTPUT:
            instructions.append(("output", targets[1], sources[0]))
        elif code == casadi.OP_CONST:
            instructions.append(("constant", targets[0], function.instruction_constant(step)))
        else:
            operands = tuple(sources) * (2 if code == casadi.OP_TWICE else 1)
            instructions.append((_ufunc_by_code()[code], targets[0], operands))
    first, second = (np.array(index, dtype=np.int64) for index in matrix.sparsity().get_triplet())
    return Program(first, second, tuple(instructions), function.sz_w())
