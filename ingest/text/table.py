"""A table whose rows remember where they came from, with the checks that readers share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from workbench.model.arrays import Bools, Floats, Ints
from workbench.model.errors import InputError

from .numbers import parse_number

if TYPE_CHECKING:
    import pandas as pd

Column = NDArray[Any]
_LARGEST_EXACT_INTEGER = 2**53


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of NumPy arrays, so that reading a file does not have to load pandas.

    `places` holds, for each row, its line number or words such as ``key bus/7``. A missing
    cell is NaN, None or a blank string. `remarks`, by line, join the remedy of any error there.
    """

    source: str
    name: str
    columns: Mapping[str, Column]
    places: Column
    decimal_mark: str | None = "."
    preamble: tuple[str, ...] = ()
    remarks: Mapping[int, str] = field(default_factory=dict)

    @classmethod
    def empty(cls, source: str, name: str) -> Table:
        """Return a table with no rows, of which any column can be asked."""
        return cls(source, name, {}, np.zeros(0, dtype=np.int64))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str, source: str = "") -> Table:
        """Wrap a user's DataFrame; errors then name the table and the row's label."""
        source = source or f"table {name!r}"
        if not frame.columns.is_unique:
            raise InputError(f"{source}: two columns share a name.\nRename or drop one.")
        columns, missing = {}, np.array(None)
        for label, series in frame.items():
            plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufM"
            columns[str(label)] = (
                series.to_numpy()
                if plain
                else np.where(series.isna(), missing, series.to_numpy(object))
            )
        return cls(source, name, columns, np.char.add("row ", np.array(frame.index.map(str), str)))

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the columns as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(dict(self.columns), index=pd.RangeIndex(len(self)), copy=True)

    def __len__(self) -> int:
        return len(self.places)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __getitem__(self, column: str) -> Column:
        if column in self.columns:
            return self.columns[column]
        if not len(self):
            return np.zeros(0)
        raise self.error(
            0,
            f"the {self.name} table has no {column!r} (it has {', '.join(self.columns)})",
            f"Add {column!r}.",
        )

    def take(self, rows: Ints | Bools) -> Table:
        """Return the table of some rows."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, places=self.places[rows])

    def assign(self, **columns: Column) -> Table:
        """Return the table with columns added or replaced."""
        return replace(self, columns={**self.columns, **columns})

    def place(self, row: int) -> str:
        """Return words such as ``grid.m, line 212``."""
        line = "line " if self.places.dtype.kind == "i" else ""
        return f"{self.source}, {line}{self.places[row]}"

    def error(self, row: int, problem: str, remedy: str) -> InputError:
        """Return, for the caller to raise, an error that names a row's place."""
        remark = self.remarks.get(self.places[row], "")
        return InputError(f"{self.place(row)}: {problem}.\n{remedy} {remark}".rstrip())

    def refuse(self, bad: Bools, problem: str | Callable[[int], str], remedy: str) -> None:
        """Raise for the first bad row; `problem` may be a function of that row."""
        rows = np.flatnonzero(bad)
        if rows.size:
            row = int(rows[0])
            text = problem if isinstance(problem, str) else problem(row)
            others = f" (and {rows.size - 1} more like it)" if rows.size > 1 else ""
            raise self.error(row, text + others, remedy)

    def numbers(
        self, column: str, default: float | Floats | None = None, *, infinite: bool = False
    ) -> Floats:
        """Return a column as floats; `default` fills missing cells or a missing column."""
        if default is not None and column not in self:
            return np.full(len(self), default, dtype=np.float64)
        values = self._floats(column)
        missing = np.isnan(values)
        if default is None:
            self.refuse(missing, f"{self.name} has no number for {column!r}", "Give it a value.")
        if not infinite:
            self.refuse(
                np.isinf(values), f"{self.name} has an infinite {column!r}", "Give a finite value."
            )
        return values if default is None else np.where(missing, default, values)

    def integers(self, column: str, default: int | None = None) -> Ints:
        """Return a column of whole numbers, which may be spelt ``12.0``."""
        values = self.numbers(column, default)
        self.refuse(
            (values != np.round(values)) | (np.abs(values) >= _LARGEST_EXACT_INTEGER),
            lambda row: f"{self.name} has {column} = {values[row]:g}",
            "Give a whole number of at most 15 digits.",
        )
        return values.astype(np.int64)

    def texts(self, column: str, default: str | None = None) -> Column:
        """Return a column as trimmed strings (objects); the number 12.0 becomes ``12``."""
        if default is not None and column not in self:
            return np.full(len(self), default, dtype=object)
        values = object_array([cell_text(cell) for cell in self[column].tolist()])
        missing = values == ""
        if default is None:
            self.refuse(missing, f"{self.name} has no value for {column!r}", "Give it a value.")
        return np.where(missing, default or "", values)

    def require_unique(self, ids: Column) -> None:
        """Refuse a row whose id an earlier row has."""
        self.refuse(
            repeats(ids),
            lambda row: f"{self.name} {ids[row]} appears twice",
            "Remove one of the two, or give it another id.",
        )

    def lookup(self, references: Column, ids: Column, target: str, remedy: str = "") -> Ints:
        """Return where in `ids`, those of the table `target`, each row's reference is."""
        found = positions_of(references, ids)

        def problem(row: int) -> str:
            subject = f"{self.name} {cell_text(self['id'][row])}" if "id" in self else self.name
            return (
                f"{subject} refers to {target} {references[row]}, "
                f"which is not in the {target} table"
            )

        self.refuse(found < 0, problem, remedy or f"Add the {target}, or correct the reference.")
        return found

    def _floats(self, column: str) -> Floats:
        cells = self[column]
        if cells.dtype.kind in "biuf":
            return cells.astype(np.float64)
        values: list[float] = []
        try:
            for cell in cells.tolist():
                values.append(cell_number(cell, self.decimal_mark))
        except ValueError as error:
            raise self.error(
                len(values),
                f"in {column!r} of {self.name}, {error}",
                "Write a plain number such as 1234.5, with no unit or thousands separator.",
            ) from None
        return np.array(values, dtype=np.float64)


def cell_number(cell: object, decimal_mark: str | None = ".") -> float:
    """Return the number in a cell of any type, NaN if missing; else raise `ValueError`."""
    if cell is None:
        return math.nan
    if isinstance(cell, str):
        return parse_number(cell, decimal_mark)
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, OverflowError):
        raise ValueError(f"{str(cell)[:40]} is not a number") from None


def cell_text(cell: object) -> str:
    """Return a cell as trimmed text: blank if missing, and ``12`` for 12.0."""
    if isinstance(cell, float):
        if math.isnan(cell):
            return ""
        return str(int(cell)) if cell.is_integer() else str(cell)
    return "" if cell is None else str(cell).strip()


def object_array(cells: Sequence[object]) -> Column:
    """Return a one-dimensional array of the cells, even where they are lists."""
    return np.fromiter(cells, dtype=object, count=len(cells))


def positions_of(references: Column, ids: Column) -> Ints:
    """Return the position in `ids` of each reference, or -1."""
    if not len(ids):
        return np.full(len(references), -1, dtype=np.int64)
    order = np.argsort(ids, kind="stable")
    found = order[np.minimum(np.searchsorted(ids[order], references), len(ids) - 1)]
    return np.where(ids[found] == references, found, -1)


def repeats(keys: Column) -> Bools:
    """Tell which keys equal an earlier one."""
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return repeated
