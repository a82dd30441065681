"""An evaluator whose programs run in one kernel, on a cache's worth of instances at a time."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from workbench.model.arrays import Floats, Ints

from ..native.kernels import Indices, kernel
from .derivatives import Program
from .evaluator import Evaluator, Instances

_BATCH = 128
_OPERATIONS = (
    *("input", "constant", "output", np.add, np.subtract, np.multiply, np.square, np.negative),
    *(np.divide, np.reciprocal, np.sqrt, np.sin, np.cos, np.power, np.exp, np.log),
)
_INPUT, _CONSTANT, _OUTPUT, _ADD, _SUBTRACT, _MULTIPLY, _SQUARE, _NEGATIVE = range(8)
_DIVIDE, _RECIPROCAL, _SQRT, _SIN, _COS, _POWER, _EXP, _LOG = range(8, 16)
# π/2 in three parts, of which the first two have so few digits that their multiples are exact.
_QUARTER_TURN = 1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21


class _Tape(NamedTuple):
    length: int
    code: Indices  # the operation, the target and two operands of each instruction
    constants: Floats


class _Batch(NamedTuple):
    size: int
    slots: int
    variables: Ints
    parameters: Floats


class _CompiledInstances(Instances):
    def add(self, program: Program, x: Floats, weights: Floats, places: Ints, sums: Floats) -> None:
        if (tape := _tape(program)) is None:
            return super().add(program, x, weights, places, sums)
        batch = _Batch(len(weights), len(self.variables), self.variables, self.parameters)
        registers = np.empty((program.register_count + 1) * _BATCH)
        _run(tape, batch, np.ascontiguousarray(x, float), weights, places, sums, registers)


class CompiledEvaluator(Evaluator):
    """The same values, several times as fast. Templates with a rare function stay with NumPy."""

    instances = _CompiledInstances


@lru_cache(maxsize=8192)
def _tape(program: Program) -> _Tape | None:
    code, constants = np.zeros((len(program.instructions), 4), np.int32), []
    for line, (what, target, operands) in zip(code, program.instructions, strict=True):
        if what not in _OPERATIONS:
            return None
        line[:2] = _OPERATIONS.index(what), target
        line[2:] = 0 if what == "constant" else operands
        constants.append(operands if what == "constant" else 0.0)
    return _Tape(len(code), code, np.array(constants, float))


@kernel
def _run(
    tape: _Tape,
    batch: _Batch,
    x: Floats,
    weights: Floats,
    places: Ints,
    sums: Floats,
    registers: Floats,
) -> None:
    for first in range(0, batch.size, _BATCH):
        count = min(_BATCH, batch.size - first)
        for step in range(tape.length):
            line = tape.code[4 * step :]
            what, target = line[0], registers[line[1] * _BATCH :]
            a, b = registers[line[2] * _BATCH :], registers[line[3] * _BATCH :]
            if what == _INPUT and line[2] < batch.slots:
                variables = batch.variables[line[2] * batch.size + first :]
                for i in range(count):
                    target[i] = x[variables[i]]
            elif what == _INPUT:
                parameters = batch.parameters[(line[2] - batch.slots) * batch.size + first :]
                for i in range(count):
                    target[i] = parameters[i]
            elif what == _CONSTANT:
                for i in range(count):
                    target[i] = tape.constants[step]
            elif what == _OUTPUT:
                own = places[line[1] * batch.size + first :]
                for i in range(count):
                    if weights[first + i] != 0:
                        sums[own[i]] += weights[first + i] * a[i]
            else:
                _apply(what, count, a, b, target)


def _apply(what: int, count: int, a: Floats, b: Floats, result: Floats) -> None:
    if what <= _SUBTRACT:
        sign = 1.0 if what == _ADD else -1.0
        for i in range(count):
            result[i] = a[i] + sign * b[i]
    elif what <= _SQUARE:
        for i in range(count):
            result[i] = a[i] * b[i]
    elif what == _NEGATIVE:
        for i in range(count):
            result[i] = -a[i]
    elif what <= _RECIPROCAL:
        for i in range(count):
            result[i] = (a[i] if what == _DIVIDE else 1.0) / b[i]
    elif what == _SQRT:
        for i in range(count):
            result[i] = math.sqrt(a[i])
    elif what <= _COS and _are_moderate(count, a):
        for i in range(count):
            result[i] = _sine(a[i], 1.0 if what == _COS else 0.0)
    else:
        for i in range(count):
            if what <= _COS:
                result[i] = math.sin(a[i]) if what == _SIN else math.cos(a[i])
            elif what == _POWER:
                result[i] = math.pow(a[i], b[i])
            else:
                result[i] = math.exp(a[i]) if what == _EXP else math.log(a[i])


def _are_moderate(count: int, angles: Floats) -> bool:
    found = 0
    for i in range(count):
        found += abs(angles[i]) < 1e5
    return found == count


def _sine(angle: float, quarters: float) -> float:
    """sin(angle + quarters π/2) by Taylor's series. Unlike the library's, this vectorises."""
    turns = np.rint(angle * (2 / math.pi))
    r = angle - turns * _QUARTER_TURN[0] - turns * _QUARTER_TURN[1] - turns * _QUARTER_TURN[2]
    quadrant = turns + quarters - 4 * np.floor((turns + quarters) / 4)
    s = r * r
    sine = 1 / 362880 - s * (1 / 39916800 - s * (1 / 6227020800 - s * (1 / 1307674368000)))
    sine = r - r * s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * sine)))
    cosine = 1 / 3628800 - s * (1 / 479001600 - s * (1 / 87178291200 - s * (1 / 20922789888000)))
    cosine = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * cosine))))
    value: float = cosine if (quadrant == 1) | (quadrant == 3) else sine
    return -value if quadrant >= 2 else value
