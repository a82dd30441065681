"""The stoch file: which numbers of the core are random, and their scenarios or distributions."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from workbench.model.errors import InputError

from .core import Core
from .files import Line, data_lines
from .periods import Periods, number_of

Kind = Literal["matrix", "cost", "offset", "rhs", "lower", "upper"]
_BOUNDS: dict[str, tuple[Kind, ...]] = {
    "LO": ("lower",),
    "UP": ("upper",),
    "FX": ("lower", "upper"),
}
_MODES = ("REPLACE", "ADD", "MULTIPLY")


class Element(NamedTuple):
    """One number of the core. A row or column that does not apply is -1."""

    kind: Kind
    row: int
    column: int


@dataclass(eq=False)
class Outcome:
    """A scenario, or one realisation of a block: the values that it gives, by element number."""

    line: Line
    probability: float
    stage: int
    parent: int = -1
    values: dict[int, float] = field(default_factory=dict)


@dataclass(eq=False)
class Stoch:
    """Either `scenarios` by name, or independent `blocks` of outcomes.

    `base` and `stages` hold each element's value in the core, and the stage that uses it.
    """

    path: Path
    elements: dict[Element, int] = field(default_factory=dict)
    base: list[float] = field(default_factory=list)
    stages: list[int] = field(default_factory=list)
    scenarios: dict[str, Outcome] = field(default_factory=dict)
    blocks: dict[str, list[Outcome]] = field(default_factory=dict)


def read_stoch(path: Path, core: Core, periods: Periods) -> Stoch:
    """Read the sections SCENARIOS, INDEP and BLOCKS, with discrete distributions."""
    reader = _Reader(Stoch(path), core, periods)
    for line in data_lines(path, ("SCENARIOS", "INDEP", "BLOCKS")):
        reader.read(line)
    stoch = reader.stoch
    if bool(stoch.scenarios) == bool(stoch.blocks):
        fault = "mixes SCENARIOS with INDEP or BLOCKS" if stoch.blocks else "holds no random data"
        raise InputError(f"{path} {fault}.\nGive either scenarios or distributions.")
    return stoch


class _Reader:
    def __init__(self, stoch: Stoch, core: Core, periods: Periods) -> None:
        self.stoch, self._core, self._periods = stoch, core, periods
        self._outcome: Outcome | None = None
        self._header: list[str] = []
        self._numbers: dict[str, int] = {}

    def read(self, line: Line) -> None:
        section, word = line.header[0], line.fields[0].upper()
        if line.header is not self._header:
            self._header, self._outcome = line.header, None
            if other := set(line.header[1:]) - {"DISCRETE", *_MODES}:
                remedy = "Give discrete values with their probabilities"
                raise line.error(f"the distribution {min(other)} is not supported", remedy)
        if section == "INDEP":
            self._independent(line)
        elif section == "SCENARIOS" and word == "SC" and not self._is_entry(line):
            self._scenario(line)
        elif section == "BLOCKS" and word == "BL" and not self._is_entry(line):
            line.require((4,), "BL, the block, its period and the probability")
            self._outcome = Outcome(line, _probability(line, 3), self._periods.number(line, 2))
            self.stoch.blocks.setdefault(line.fields[1], []).append(self._outcome)
        elif self._outcome is None:
            raise line.error("a value comes before any SC or BL line", "Add that line above it")
        elif self._is_bound(line):
            line.require((4,), "the kind of bound, its name, the column and the value")
            self._outcome.values |= self._bound(line)
        else:
            line.require((3, 5), "a column, a row and a value")
            for position in range(1, len(line.fields), 2):
                self._outcome.values |= self._entry(line, position)

    def _is_entry(self, line: Line) -> bool:
        """Whether a line's first word is a column that happens to be spelled like a keyword."""
        fields = [*line.fields, ""]
        return fields[0] in self._core.column_numbers and fields[1] in self._core.kinds

    def _is_bound(self, line: Line) -> bool:
        is_word = line.fields[0].upper() in _BOUNDS
        return is_word and len(line.fields) > 3 and not self._is_entry(line)

    def _scenario(self, line: Line) -> None:
        line.require((5,), "SC, the scenario, its parent, its probability and its first period")
        name, parent = (field.strip("'") for field in line.fields[1:3])
        if name in self._numbers:
            raise line.error(f"the scenario {name} comes twice", "Rename one")
        if parent not in self._numbers and parent.upper() != "ROOT":
            raise line.error(f"no scenario {parent} comes before", "Name ROOT or an earlier one")
        stage, above = self._periods.number(line, 4), self._numbers.get(parent, -1)
        self._numbers[name] = len(self._numbers)
        self._outcome = Outcome(line, _probability(line, 3), stage, above)
        self.stoch.scenarios[name] = self._outcome

    def _independent(self, line: Line) -> None:
        is_bound = self._is_bound(line)
        form = "a column, a row, a value, the period and the probability"
        line.require((4 + is_bound, 5 + is_bound), form)
        values = self._bound(line) if is_bound else self._entry(line, 1)
        has_period = len(line.fields) == 5 + is_bound
        stage = self._periods.number(line, -2) if has_period else self.stoch.stages[min(values)]
        outcome = Outcome(line, _probability(line, -1), stage, values=values)
        self.stoch.blocks.setdefault(" ".join(line.fields[: 2 + is_bound]), []).append(outcome)

    def _bound(self, line: Line) -> dict[int, float]:
        column = number_of(line, 2, self._core.column_numbers, "column")
        kinds = _BOUNDS[line.fields[0].upper()]
        return dict(self._change(line, Element(kind, -1, column), 3) for kind in kinds)

    def _entry(self, line: Line, position: int) -> dict[int, float]:
        core, name = self._core, line.fields[0]
        is_side = name not in core.column_numbers and name.upper() in core.side_names
        column = -1 if is_side else number_of(line, 0, core.column_numbers, "column")
        if line.fields[position] == core.objective:
            element = Element("offset" if is_side else "cost", -1, column)
        else:
            row = number_of(line, position, core.row_numbers, "row")
            element = Element("rhs" if is_side else "matrix", row, column)
        return dict([self._change(line, element, position + 1)])

    def _change(self, line: Line, element: Element, position: int) -> tuple[int, float]:
        stoch, value = self.stoch, line.value(position)
        if (number := stoch.elements.setdefault(element, len(stoch.base))) == len(stoch.base):
            self._describe(line, element)
        if "ADD" in line.header:
            value += stoch.base[number]
        return number, value * stoch.base[number] if "MULTIPLY" in line.header else value

    def _describe(self, line: Line, element: Element) -> None:
        core, periods, (kind, row, column) = self._core, self._periods, element
        last = len(periods.names) - 1
        stage = periods.rows[row] if row >= 0 else periods.columns[column] if column >= 0 else last
        if kind == "matrix":
            if periods.columns[column] > stage:
                raise line.error("the column is of a later period than the row", "Check both")
            value = core.matrix[row, column]
        elif kind == "rhs":
            value = core.sides[row]
        elif kind == "offset":
            value = -core.offset
        else:
            value = {"cost": core.costs, "lower": core.lower, "upper": core.upper}[kind][column]
        self.stoch.base.append(float(value))
        self.stoch.stages.append(int(stage))


def _probability(line: Line, position: int) -> float:
    if not 0 <= (value := line.value(position)) <= 1:
        raise line.error(f"the probability is {value:g}", "Give one from 0 to 1")
    return value
