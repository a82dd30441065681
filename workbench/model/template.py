"""Templates: the small expression trees that many terms share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from workbench.model.errors import ModelError

BINARY = ("add", "subtract", "multiply", "divide", "power", "arctan2", "maximum", "minimum")
UNARY = (
    *("negative", "square", "sqrt", "exp", "log", "log10", "absolute"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "erf"),
)
LEAVES = ("variable", "parameter", "constant")


def _erf(values: Any) -> Any:
    from scipy import special

    return special.erf(values)


NUMPY_OPERATORS: Mapping[str, Callable[..., Any]] = {
    name: _erf if name == "erf" else getattr(np, name) for name in BINARY + UNARY
}

Step = tuple[Any, ...]


@dataclass(frozen=True)
class Template:
    """A function of variable slots and parameter slots, as steps in evaluation order.

    A step is `("variable", slot)`, `("parameter", slot)`, `("constant", number)`, or an
    operator with the positions of one or two earlier steps. The last step is the value.
    """

    steps: tuple[Step, ...]
    variable_slots: int = field(init=False, compare=False, repr=False)
    parameter_slots: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        for leaf in ("variable", "parameter"):
            slots = 1 + max((step[1] for step in self.steps if step[0] == leaf), default=-1)
            object.__setattr__(self, f"{leaf}_slots", slots)

    @classmethod
    def from_data(cls, data: object) -> Template:
        """Read steps from untrusted data, allowing only the closed set of operators."""
        if not isinstance(data, list | tuple) or not data:
            raise ModelError("A template needs a list of steps.")
        for position, step in enumerate(data):
            if not _is_step(step, position):
                raise ModelError(f"Step {position} of a template, {step!r:.60}, is not valid.")
        return cls(tuple(tuple(step) for step in data))

    def evaluate(
        self,
        variables: Any,
        parameters: Any,
        operators: Mapping[str, Callable[..., Any]] | None = None,
    ) -> Any:
        """Run the steps on one item a slot: arrays, or whatever `operators` work on."""
        operators = operators or NUMPY_OPERATORS
        values: list[Any] = []
        for operator, *operands in self.steps:
            if operator == "variable":
                values.append(variables[operands[0]])
            elif operator == "parameter":
                values.append(parameters[operands[0]])
            elif operator == "constant":
                values.append(operands[0])
            else:
                values.append(operators[operator](*(values[i] for i in operands)))
        return values[-1]

    def degree(self) -> int | None:
        """0, 1 or 2 for a polynomial of that degree in the variables, otherwise None."""
        degrees: list[float] = []
        for operator, *operands in self.steps:
            if operator in LEAVES:
                degrees.append(float(operator == "variable"))
                continue
            own = [degrees[i] for i in operands]
            if operator in ("add", "subtract", "negative") or not any(own):
                degrees.append(max(own))
            elif operator == "multiply" or (operator == "divide" and not own[1]):
                degrees.append(sum(own))
            elif operator == "square":
                degrees.append(2 * own[0])
            else:
                degrees.append(math.inf)
        return int(degrees[-1]) if degrees[-1] <= 2 else None

    def freeze(self, frozen_slots: Sequence[bool]) -> Template:
        """Turn the marked variable slots into parameter slots that follow the present ones."""
        leaves: list[Step] = []
        free, parameter = 0, self.parameter_slots
        for is_frozen in frozen_slots:
            leaves.append(("parameter", parameter) if is_frozen else ("variable", free))
            free, parameter = free + (not is_frozen), parameter + bool(is_frozen)
        return Template(tuple(leaves[s[1]] if s[0] == "variable" else s for s in self.steps))


def _is_step(step: object, position: int) -> bool:
    if not isinstance(step, list | tuple) or len(step) < 2:
        return False
    operator, *operands = step
    if operator == "constant":
        return len(operands) == 1 and type(operands[0]) is float and math.isfinite(operands[0])
    if not all(type(operand) is int and operand >= 0 for operand in operands):
        return False
    if operator in LEAVES:
        return len(operands) == 1
    arity = 2 if operator in BINARY else 1 if operator in UNARY else 0
    return len(operands) == arity and max(operands) < position


IDENTITY = Template((("variable", 0),))


@lru_cache(maxsize=4096)
def shared_template(steps: tuple[Step, ...]) -> Template:
    """One object for equal steps, which keeps a model built node by node small."""
    return Template(steps)


class TemplateWriter:
    """Collects steps, writing a repeated one only once."""

    def __init__(self) -> None:
        self._positions: dict[Step, int] = {}

    def step(self, *step: Any) -> int:
        """Add a step, and give its position."""
        return self._positions.setdefault(step, len(self._positions))

    def inline(
        self, template: Template, variables: Sequence[int], parameters: Sequence[int]
    ) -> int:
        """Add a whole template whose slots read the given steps."""
        positions: list[int] = []
        for step in template.steps:
            if step[0] == "variable":
                positions.append(variables[step[1]])
            elif step[0] == "parameter":
                positions.append(parameters[step[1]])
            elif step[0] == "constant":
                positions.append(self.step(*step))
            else:
                positions.append(self.step(step[0], *[positions[i] for i in step[1:]]))
        return positions[-1]

    def finish(self, value: int) -> Template:
        """The template whose value is the step at `value`."""
        return shared_template(tuple(self._positions)[: value + 1])
