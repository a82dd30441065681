"""Dates and times as people and spreadsheets spell them."""

from __future__ import annotations

import re
import warnings
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from workbench.model.arrays import Floats
from workbench.model.errors import WorkbenchWarning

from .numbers import plain_number
from .table import Column, Table, object_array

TIME_HEADERS = ("time", "timestamp", "time_stamp", "datetime", "date_time")

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
# Hours east of Greenwich. CST is North America's, and BST Britain's.
ZONE_OFFSETS = {
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "aest": 10,
    "aedt": 11,
}
_ZONE = rf"z|\(?(?:{'|'.join(ZONE_OFFSETS)})\)?|[+-]\d\d(?::?\d\d)?"
_TIME = r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?"
_DATE = r"(?:[^:]{6,24}[ t])?"
_INTERVAL = re.compile(
    rf"(?P<date>{_DATE})(?P<start>{_TIME})(?P<zone> ?(?:{_ZONE}))?(?P<dash> ?[-–/] ?| to )"
    rf"(?P<end_date>{_DATE})(?P<end>{_TIME})(?P<end_zone> ?(?:{_ZONE}))?"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)? ?"
    rf"(?P<zone>{_ZONE})?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_DAY_THEN_NAME = re.compile(r"(?P<day>\d\d?)\.?[- ](?P<name>[a-z]{3,9})\.?[- ](?P<year>\d{4})")
_NAME_THEN_DAY = re.compile(r"(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})")
_REMEDY = "Write times as 2024-01-31 13:00 or 2024-01-31T13:00:00+01:00."
_ORDER_HINT = "Or give the setting date_order: dmy or mdy."


def parse_times(table: Table, column: str, order: str | None = None) -> NDArray[np.datetime64]:
    """Return a column as times, in UTC if they carry offsets and else as written.

    Without an `order`, ``dmy`` or ``mdy``, that of ``01/02/2024`` must follow from another date.
    """
    texts = table.texts(column)
    if split_intervals(texts):
        problem = f"{texts[0][:40]!r} is an interval"
        raise table.error(0, problem, "Give only the time at which each interval starts.")
    days, hours, aware = read_times(table, texts, order, "")
    stamps: NDArray[np.datetime64] = days + np.round(hours * 3.6e9).astype("timedelta64[us]")
    if not aware and (skipped := skipped_hour(stamps)) is not None:
        warnings.warn(
            f"{table.source}: the times skip an hour after {skipped}, and the model counts that "
            "hour. If the clocks went forward, give each time its offset from UTC.",
            WorkbenchWarning,
            stacklevel=2,
        )
    return stamps


def read_times(
    table: Table, cells: Column, order: str | None, hint: str = _ORDER_HINT
) -> tuple[Column, Floats, bool]:
    """Return the date and the hours of each row's text, and whether offsets made them UTC.

    The hours of ``24:00`` are 24, on the date as written. `hint` is the remedy for a date that
    stays ambiguous.
    """
    texts, first_rows, inverse = np.unique(cells, return_index=True, return_inverse=True)
    spellings = [" ".join(text.lower().split()) for text in texts]
    day_first = _day_comes_first(spellings) if order is None else order == "dmy"
    midnights, hours = np.zeros(len(texts), dtype="datetime64[D]"), np.zeros(len(texts))
    aware = None
    for item in np.argsort(first_rows):
        try:
            time, is_24 = _parse(spellings[item], day_first)
            aware = time.tzinfo is not None if aware is None else aware
            if aware != (time.tzinfo is not None):
                raise ValueError("some times of the column have an offset from UTC and some do not")
            time = time.astimezone(UTC) if aware else time
        except (ValueError, OverflowError) as error:
            problem = f"{texts[item][:40]!r} cannot be read as a time: {error}"
            remedy = f"{_REMEDY} {hint}" if "ambiguous" in str(error) else _REMEDY
            raise table.error(int(first_rows[item]), problem, remedy) from None
        midnights[item] = time.date()
        seconds = time.second + time.microsecond / 1e6
        hours[item] = 24 * is_24 + time.hour + time.minute / 60 + seconds / 3600
    return midnights[inverse], hours[inverse], bool(aware)


def split_intervals(cells: Column) -> tuple[Column, Column] | None:
    """Return the starts and ends of texts such as ``2024-01-31 13:00-14:00``, if all are such."""
    texts, inverse = np.unique(cells, return_inverse=True)
    spellings = [" ".join(text.lower().split()) for text in texts]
    if not all(map(_INTERVAL.fullmatch, spellings)):
        return None
    starts: list[str] = []
    ends: list[str] = []
    for parts in filter(None, map(_INTERVAL.fullmatch, spellings)):
        could_be_offset = parts["date"] and parts["dash"] == "-" and not parts["end_date"]
        if could_be_offset and not starts and not _are_intervals(spellings):
            return None
        zone = parts["end_zone"] or ""
        starts.append(parts["date"] + parts["start"] + (parts["zone"] or zone))
        end = "24:00" if parts["end"] == "00:00" and not parts["end_date"] else parts["end"]
        ends.append((parts["end_date"] or parts["date"]) + end + (zone or parts["zone"] or ""))
    return object_array(starts)[inverse], object_array(ends)[inverse]


def skipped_hour(stamps: NDArray[np.datetime64]) -> np.datetime64 | None:
    """Return where local times step an hour further than usual in the night before a Sunday."""
    stamps = np.unique(stamps)
    if len(gaps := np.diff(stamps)) < 2:
        return None
    hour, days = np.timedelta64(1, "h"), stamps[:-1].astype("datetime64[D]")
    night = np.is_busday(days, weekmask="Sun") & (stamps[:-1] - days < 3 * hour)
    # A day of hours 1 to 23 leaves out the last one instead.
    night |= np.is_busday(days, weekmask="Sun") & (stamps[1:] == days + 24 * hour)
    skipped = stamps[:-1][night & (gaps == gaps.min() + hour) & (gaps <= 2 * hour)]
    return skipped[0].astype("datetime64[m]") if len(skipped) else None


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


def _parse(text: str, day_first: bool | None) -> tuple[datetime, bool]:
    """Return a time, and whether it is 24:00, which is given as 00:00 of the same date."""
    if len(text) > 64:
        raise ValueError("it is too long")
    if plain_number(text.replace(",", ".")) is not None:
        raise ValueError("it is a bare number, perhaps a spreadsheet's serial date")
    clock = _CLOCK.search(text)
    if clock is None:
        return _date(text, day_first), False
    date = _date(text[: clock.start()].removesuffix("t").rstrip(" ,"), day_first)
    hour = int(clock["hour"])
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(f"{hour} is not an hour of the 12-hour clock")
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    zone = (clock["zone"] or "").strip("()")
    zone = f"{ZONE_OFFSETS[zone]:+03}:00" if zone in ZONE_OFFSETS else zone.upper()
    rest = f"{clock['minute']}:{clock['second'] or '00'}"
    is_24 = hour == 24 and not rest.strip("0:.,")
    return datetime.fromisoformat(f"{date.date()}T{0 if is_24 else hour:02}:{rest}{zone}"), is_24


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
