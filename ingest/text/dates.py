"""Dates and times as people and spreadsheets spell them."""

from __future__ import annotations

import re
import warnings
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from workbench.model.errors import WorkbenchWarning

from .numbers import plain_number
from .table import Table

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
    if _are_intervals(spellings):
        problem = f"{texts[inverse[0]][:40]!r} is an interval, whose end would pass for an offset"
        raise table.error(0, problem, "Give only the time at which each interval starts.")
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
    stamps = np.array(naive, dtype="datetime64[us]")
    if not any(time.tzinfo for time in times.values()):
        _warn_of_clock_change(table, stamps)
    return stamps[inverse]


def _warn_of_clock_change(table: Table, stamps: NDArray[np.datetime64]) -> None:
    """Warn where local times step an hour further than usual in the night before a Sunday."""
    stamps = np.unique(stamps)
    if len(gaps := np.diff(stamps)) < 2:
        return
    hour, days = np.timedelta64(1, "h"), stamps[:-1].astype("datetime64[D]")
    night = np.is_busday(days, weekmask="Sun") & (stamps[:-1] - days < 3 * hour)
    for time in stamps[:-1][night & (gaps == gaps.min() + hour) & (gaps <= 2 * hour)][:1]:
        warnings.warn(
            f"{table.source}: the times skip an hour after {time.astype('datetime64[m]')}, and "
            "the model counts that hour. If the clocks went forward, give each time its offset "
            "from UTC.",
            WorkbenchWarning,
            stacklevel=3,
        )


def _are_intervals(spellings: list[str]) -> bool:
    """Tell 01:00-02:00, 02:00-03:00 from times west of Greenwich, whose offset seldom changes."""
    ends: dict[str, str] = {}
    for clock in map(_CLOCK.search, spellings):
        if clock is None or not (clock["zone"] or "").startswith("-"):
            return False
        ends[f"{int(clock['hour']):02}:{clock['minute']}"] = clock["zone"][1:]
    distinct = set(ends.values())
    return len(distinct) == len(ends) > 1 and len(distinct - ends.keys()) <= 1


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
