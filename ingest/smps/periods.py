"""The time file: the stage of each column and row of the core."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.errors import InputError

from .core import Core
from .files import Line, data_lines


@dataclass(frozen=True, eq=False)
class Periods:
    """The names of the stages, and the stage of each column and row."""

    names: list[str]
    columns: Ints
    rows: Ints

    def number(self, line: Line, position: int) -> int:
        """Return the stage that a field names."""
        name = line.fields[position].strip("'")
        if name not in self.names:
            raise line.error(f"there is no period {name}", f"Use one of {', '.join(self.names)}")
        return self.names.index(name)


def number_of(line: Line, position: int, numbers: dict[str, int], what: str) -> int:
    """Return the position in the core of the column or row that a field names."""
    if (name := line.fields[position]) not in numbers:
        remedy = "Check the name, and that the files belong together"
        raise line.error(f"the core file has no {what} {name}", remedy)
    return numbers[name]


def read_periods(path: Path, core: Core) -> Periods:
    """Read the first column and row of each period, or else the period of each."""
    periods = Periods([], np.full(len(core.columns), -1), np.full(len(core.rows), -1))
    # A period may begin at a free row, which the core has dropped.
    kept = np.cumsum([0, *(name in core.row_numbers for name in core.kinds)]).tolist()
    starts = dict(zip(core.kinds, kept, strict=False))
    for line in data_lines(path, ("PERIODS", "ROWS", "COLUMNS")):
        if line.header[0] == "PERIODS":
            line.require((1, 3), "a column, a row and the period that begins with them")
            if line.fields[-1] in periods.names:
                raise line.error(f"the period {line.fields[-1]} comes twice", "Rename one")
            if len(line.fields) == 3:
                column = number_of(line, 0, core.column_numbers, "column")
                row = number_of(line, 1, starts, "row")
                if not periods.names:
                    column = row = 0
                periods.columns[column:] = periods.rows[row:] = len(periods.names)
            periods.names.append(line.fields[-1])
            continue
        line.require((2,), "a name and its period")
        if line.header[0] == "COLUMNS":
            periods.columns[number_of(line, 0, core.column_numbers, "column")] = periods.number(
                line, 1
            )
        elif core.kinds.get(line.fields[0]) != "N":
            periods.rows[number_of(line, 0, core.row_numbers, "row")] = periods.number(line, 1)
    for names, stages in ((core.columns, periods.columns), (core.rows, periods.rows)):
        if (stages < 0).any():
            raise InputError(f"{path} gives {names[np.argmin(stages)]} no period.\nAdd one.")
    if len(empty := np.setdiff1d(np.arange(len(periods.names)), periods.columns)):
        raise InputError(
            f"{path}: the period {periods.names[empty[0]]} has no column.\n"
            "List the periods in the order of the core file."
        )
    entries = core.matrix.tocoo()
    if len(early := np.flatnonzero(periods.columns[entries.col] > periods.rows[entries.row])):
        row, column = core.rows[entries.row[early[0]]], core.columns[entries.col[early[0]]]
        raise InputError(
            f"{path}: the row {row} holds {column}, a column of a later period.\n"
            "Check where the periods begin."
        )
    return periods
