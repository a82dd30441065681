"""Dates and times as people and spreadsheets spell them."""

from __future__ import annotations

import re
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from workbench.ingest.text.numbers import plain_number
from workbench.ingest.text.table import Table

TIME_HEADERS = ("time", "timestamp", "time_stamp", "datetime", "date_time")

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)? ?"
    r"(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_DAY_THEN_NAME = re.compile(r"(?P<day>\d\d?)\.?[- ](?P<name>[a-z]{3,9})\.?[- ](?P<year>\d{4})")
_NAME_THEN_DAY = re.compile(r"(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})")
_REMEDY = "Write times as 2024-01-31 13:00 or 2024-01-31T13:00:00+01:00."


def parse_times(table: Table, column: str) -> NDArray[np.datetime64]:
    """Return a column as times, in UTC if they carry offsets and else as written.

    The order of day and month in ``01/02/2024`` must follow from another date of the column.
    """
    texts, first_rows, inverse = np.unique(
        table.texts(column), return_index=True, return_inverse=True
    )
    spellings = [" ".join(text.lower().split()) for text in texts]
    day_first = _day_comes_first(spellings)
    times: dict[int, datetime] = {}
    order = np.argsort(first_rows)
    for item in order:
        try:
            time = _parse(spellings[item], day_first)
            if times and (time.tzinfo is None) != (times[order[0]].tzinfo is None):
                raise ValueError("some times of the column have an offset from UTC and some do not")
            times[item] = time.astimezone(UTC) if time.tzinfo else time
        except (ValueError, OverflowError) as error:
            problem = f"{texts[item][:40]!r} cannot be read as a time: {error}"
            raise table.error(int(first_rows[item]), problem, _REMEDY) from None
    naive = [times[item].replace(tzinfo=None) for item in range(len(texts))]
    return np.array(naive, dtype="datetime64[us]")[inverse]


def _day_comes_first(spellings: list[str]) -> bool | None:
    orders = set()
    for date in filter(None, map(_YEAR_LAST.match, spellings)):
        if date[2] == "." or int(date[1]) > 12:
            orders.add(True)
        elif int(date[3]) > 12:
            orders.add(False)
    return orders.pop() if len(orders) == 1 else None


def _parse(text: str, day_first: bool | None) -> datetime:
    if len(text) > 64:
        raise ValueError("it is too long")
    if plain_number(text.replace(",", ".")) is not None:
        raise ValueError("it is a bare number, perhaps a spreadsheet's serial date")
    clock = _CLOCK.search(text)
    if clock is None:
        return _date(text, day_first)
    date = _date(text[: clock.start()].removesuffix("t").rstrip(" ,"), day_first)
    hour = int(clock["hour"])
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(f"{hour} is not an hour of the 12-hour clock")
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    zone = "Z" if clock["zone"] in ("z", "utc", "gmt") else clock["zone"] or ""
    second = clock["second"] or "00"
    return datetime.fromisoformat(f"{date.date()}T{hour:02}:{clock['minute']}:{second}{zone}")


def _date(text: str, day_first: bool | None) -> datetime:
    if date := _YEAR_FIRST.fullmatch(text):
        return datetime(int(date[1]), int(date[3]), int(date[4]))
    if date := _YEAR_LAST.fullmatch(text):
        first, second = int(date[1]), int(date[3])
        if day_first is None and first != second:
            raise ValueError("the date is ambiguous, as either the day or the month may come first")
        day, month = (first, second) if day_first else (second, first)
        return datetime(int(date[4]), month, day)
    if date := _DAY_THEN_NAME.fullmatch(text) or _NAME_THEN_DAY.fullmatch(text):
        for month, name in enumerate(_MONTHS, start=1):
            if name.startswith(date["name"]):
                return datetime(int(date["year"]), month, int(date["day"]))
    raise ValueError("it has no date with a day, a month and a four-digit year")
