"""Excel workbooks, as the text that each sheet would be saved as."""

from __future__ import annotations

import csv
import io
import itertools
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from workbench.model.errors import InputError

from .files import damaged, unpack_archive

MAX_CELLS = 2**24


def sheets_as_csv(data: bytes, source: str) -> dict[str, str]:
    """Return the visible sheets by name. A line's number is that of its row."""
    import openpyxl

    for name, content in unpack_archive(data, source, workbook=True).items():
        if name.endswith((".xml", ".rels")) and b"<!DOCTYPE" in content.replace(b"\0", b""):
            raise InputError(f"{source}: {name} declares a document type.\nSave it again in Excel.")
    sheets, room = {}, MAX_CELLS
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and charts, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # many programs state them wrongly
                rows = []
                for row in sheet.iter_rows():
                    rows.append([_text(cell) for cell in row])
                    if (room := room - len(row) - 1) < 0:
                        raise _too_large(source)
                if len(rows) * max(map(len, rows), default=0) > MAX_CELLS:
                    raise _too_large(source)
                text = io.StringIO()
                csv.writer(text, lineterminator="\n").writerows(_padded(rows))
                sheets[sheet.title] = text.getvalue()
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise damaged(source, error) from error
    return sheets


def _padded(rows: list[list[str]]) -> Iterator[list[str]]:
    width = max(map(len, rows), default=0)
    return ([*row, *itertools.repeat("", width - len(row))] for row in rows)


def _text(cell: Any) -> str:
    """Spell a value so that it cannot be mistaken. Times are kept as fractions, and so rounded."""
    value = cell.value
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.17e}"
    if isinstance(value, float):
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())


def _too_large(source: str) -> InputError:
    return InputError(
        f"{source} has more than the limit of {MAX_CELLS:,} cells.\nSave the sheet as CSV."
    )
