"""CSV tables as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from workbench.model.errors import InputError

from .files import is_workbook, read_bytes, text_of
from .numbers import find_decimal_mark, may_be_grouped
from .settings import require_setting
from .table import Table, object_array
from .workbooks import sheets_as_csv

MAX_TITLE_LINES = 50

_SEPARATORS = ",;\t|"
# A line such as "From,2025-01-31" is a title, though it begins like a header.
_DATE = re.compile(r"(?:^|[,;\t|]) *\"?\d{1,4}([-/.])\d\d?\1\d")


class Header(NamedTuple):
    """A column that goes by many names: what to call it, and a pattern for them."""

    label: str
    pattern: re.Pattern[str]


class NoHeaderError(InputError):
    """The text has no row with the required columns."""


# Each item is a column's name, or several names of which one will do.
Required = Sequence[str | Header | tuple[str, ...]]


def read_csv(
    path: str | Path,
    name: str,
    required: Required,
    aliases: Mapping[str, str] | None = None,
    *,
    sheet: str | None = None,
) -> Table:
    """Read a CSV file, or the sheet of a workbook that has the header; see `parse_csv`."""
    data = read_bytes(path)
    if not is_workbook(data):
        return parse_csv(text_of(data, str(path)), str(path), name, required, aliases)
    sheets = sheets_as_csv(data, str(path))
    if sheet is not None:
        require_setting(sheet in sheets, "sheet", sheet, f"one of {path}: {', '.join(sheets)}")
        sheets = {sheet: sheets[sheet]}
    tables, errors = {}, []
    for title, text in sheets.items():
        try:
            tables[title] = parse_csv(text, f"{path}, sheet {title!r}", name, required, aliases)
        except NoHeaderError as error:
            errors.append(error)
    if len(tables) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(tables)} could each be the {name}.\n"
            "Keep one, or for a power profile name it with the setting sheet."
        )
    if not tables:
        raise errors[0] if errors else InputError(f"{path} has no visible sheet.\nUnhide one.")
    return tables.popitem()[1]


def parse_csv(
    text: str,
    source: str,
    name: str,
    required: Required,
    aliases: Mapping[str, str] | None = None,
) -> Table:
    """Return a table of text cells, which may have no rows.

    The header is the first line with all the `required` names, compared after `column_name`
    and `aliases`; it also shows the separator. The lines above it become the `preamble`.
    Empty rows, and rows that hold only a ``#`` comment, are skipped.
    """
    lines = text.split("\n", MAX_TITLE_LINES)
    header, separator, names = _find_header(
        lines[:MAX_TITLE_LINES], source, required, aliases or {}
    )
    used = [label for label in names if label]
    if len(set(used)) < len(used):
        twice = next(label for label in used if used.count(label) > 1)
        raise InputError(
            f"{source}, line {header + 1}: two columns are called {twice!r}.\nRename or remove one."
        )
    width = max(position for position, label in enumerate(names) if label) + 1
    rows, places = [], []
    for line, row in _rows("\n".join(lines[header + 1 :]), separator, source, header + 1):
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{source}, line {line}: this row has {len(row)} fields, the header {width}.\n"
                f"Give each column a field, and put quotes round any that holds a {separator!r}."
            )
        rows.append(row)
        places.append(line)
    columns = {
        label: object_array([row[position] for row in rows])
        for position, label in enumerate(names)
        if label
    }
    # Semicolons are the mark of a spreadsheet whose language writes 1.234 for 1234. Tabs are
    # the same in every language, and there 950 beside 1.020 gives it away.
    doubtful = separator == ";" or (separator != "," and any(map(may_be_grouped, columns.values())))
    mark = find_decimal_mark(set().union(*columns.values()), None if doubtful else ".")
    preamble = tuple(line.strip(f' "{_SEPARATORS}') for line in lines[:header])
    remarks = {}
    if rows and not re.search(r"\d", "".join(rows[0])):
        remarks[places[0]] = (
            "If this is a row of units, check them against the manual and remove it."
        )
    if rows and any(cell.lower().startswith(("total", "sum")) for cell in rows[-1]):
        remarks[places[-1]] = "If this is a row of totals, remove it."
    return Table(source, name, columns, np.array(places, dtype=np.int64), mark, preamble, remarks)


def column_name(label: str) -> str:
    """Return a header as an identifier: ``Pd (MW)`` becomes ``pd_mw``.

    A ``%`` after the name is a unit like any other, and so is kept as ``percent``.
    """
    spelt = re.sub(r"(\w\W*?)%", r"\1 percent ", label.lower())
    return re.sub(r"[\W_]+", "_", spelt).strip("_")


def _find_header(
    lines: list[str], source: str, required: Required, aliases: Mapping[str, str]
) -> tuple[int, str, list[str]]:
    choices = [_header(item) for item in required]

    def lacking(names: list[str]) -> list[Header]:
        return [choice for choice in choices if not any(map(choice.pattern.fullmatch, names))]

    candidates = []
    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            labels = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
            names = [aliases.get(name, name) for name in map(column_name, labels)]
            if any(names) and not _DATE.search(line[:100_000]):
                candidates.append((number, separator, names))
        # Among separators, the right one gives the most columns.
        if complete := [found for found in candidates if not lacking(found[2])]:
            return max(complete, key=lambda found: len(found[2]))
    number, _, names = min(
        candidates, key=lambda found: len(lacking(found[2])), default=(0, "", [])
    )
    missing = ", ".join(choice.label for choice in lacking(names))
    raise NoHeaderError(
        f"{source}, line {number + 1}: the header lacks the column {missing}.\n"
        f"Start the table with a row that names {', '.join(choice.label for choice in choices)}."
    )


def _header(item: str | Header | tuple[str, ...]) -> Header:
    if isinstance(item, Header):
        return item
    names = (item,) if isinstance(item, str) else item
    return Header(" or ".join(names), re.compile("|".join(map(re.escape, names))))


def _rows(text: str, separator: str, source: str, above: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = above + 1
    try:
        for cells in reader:
            row = [cell.strip() for cell in cells]
            comment = bool(row) and row[0].startswith("#") and not any(row[1:])
            if any(row) and not comment:
                yield line, row
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line}: this is not valid CSV ({error}).\nCheck the quotes there."
        ) from None
