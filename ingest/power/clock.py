"""The clock of a profile: which period each row belongs to, and when and how long that is."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError

from ..text.dates import TIME_HEADERS, ZONE_OFFSETS, read_times, skipped_hour, split_intervals
from ..text.settings import require_setting
from ..text.table import Column, Table, object_array
from ..text.zones import HOUR, to_utc
from .case import LARGEST, Note, some_ids
from .settings import MAX_PERIODS, PowerSettings

_ZONE = rf"(?:_(?:local|time|[ecmp]pt|{'|'.join(ZONE_OFFSETS)}))*"
_SPAN = r"(?:interval|period|time|timestamp|datetime|date_time|delivery|mtu)"
# What operators call the parts of a clock, as `column_name` spells them.
_ROLES = {
    role: re.compile(rf"(?:utc_|local_)?(?:{names}){_ZONE}")
    for role, names in {
        "time": rf"time|time_?stamp|date_?time|mtu|(?:time_)?interval|start(?:_?time|_date)?|from|"
        rf"{_SPAN}_?(?:start|begin)(?:ning|ing|_?time)?",
        "end": rf"end(?:_?time|_date)?|to|settlementdate|{_SPAN}_?end(?:ing|_?time)?",
        "period": r"(?:settlement_?|trading_?)?period",
        "hour": r"hour|hr|opr_hr",
        "hour_ending": r"he|(?:hour|hr)_?end(?:ing)?",
        "hour_beginning": r"hb|(?:hour|hr)_?(?:begin(?:ning)?|start(?:ing)?)",
        "date": r"(?:delivery_?|trad(?:e|ing)_?|operating_?|settlement_)?date|"
        r"(?:delivery|oper|operating)_?day|opr_dt",
        "year": "year",
        "month": "month",
        "day": "day",
        "zone": "time_?zone",
        "flag": "dst_?flag|repeated_hour_flag",
    }.items()
}
CLOCK_HEADER = re.compile("|".join(pattern.pattern for pattern in list(_ROLES.values())[:7]))
_HOURS = ("hour_ending", "hour_beginning", "hour")
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?(?: ?([ap])m)?", re.ASCII | re.I)
_REPEAT_MARK = re.compile(r"(?<=\d) ?(?:[x*]|dst)$", re.I)
_WRITTEN_TIME = re.compile(r"\d[-:/.]\w+[-/. ]|\d:\d|\d{8}|\d{4}-\d|[a-z]{3}.*\d{4}", re.I)
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Clock:
    """`periods` is by row. `starts` and `hours` are by period, in hours, where they are known."""

    periods: Ints
    starts: Floats | None
    hours: Floats | None
    times: list[str] | None
    columns: frozenset[str]
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class _Labels:
    """How rows are stamped, as written: hours from a midnight, on a date if there is one."""

    hours: Floats
    days: Column | None = None
    ending: bool | None = None
    lengths: Floats | None = None
    in_utc: bool = False
    numbered: bool = False
    counted: bool = False


def read_clock(table: Table, elements: Ints, settings: PowerSettings) -> Clock:
    """Read the clock. Rows with the same number in `elements` must be at different times."""
    roles = _Roles(table)
    notes: list[Note] = []
    labels = _labels(roles, settings)
    if labels is None:
        periods = _counted_periods(table, roles["period"])
        return Clock(periods, None, None, None, frozenset([roles["period"]]), ())
    ending = _is_ending(labels, settings, notes)
    times = None
    if labels.days is None:
        starts, first_rows, periods = np.unique(
            labels.hours, return_index=True, return_inverse=True
        )
        # Sorting 23, 0, 1 would put the next day's morning before this day's evening.
        table.refuse(
            np.append(np.diff(first_rows) < 0, False)[periods],
            "this hour comes after a later one",
            "List the hours in rising order and count on past 24, or give dates.",
        )
        names = [f"hour {start:g}" for start in starts[: MAX_PERIODS + 1]]
    else:
        instants = _instants(table, labels, elements, ending, settings, notes)
        stamps, first_rows, periods = np.unique(instants, return_index=True, return_inverse=True)
        starts = (stamps - stamps[0]) / HOUR
        names = times = np.datetime_as_string(stamps, unit="s").tolist()
        # Beside dates and times, the other parts of a clock only say the same again.
        zone = roles.found.get("zone")
        roles.used.update(name for name in table.columns if is_clock_column(name) and name != zone)
    _limit(table, len(starts))
    stated = None if labels.lengths is None else labels.lengths[first_rows]
    hours = _lengths(starts, stated, names, settings, notes)
    return Clock(periods, starts - starts[0], hours, times, frozenset(roles.used), tuple(notes))


def is_clock_column(name: str) -> bool:
    """Tell whether a column is any part of a clock."""
    return any(pattern.fullmatch(name) for pattern in _ROLES.values())


class _Roles:
    """The column that plays each part, and which of them were read. One in UTC comes first.

    Words such as start, interval and day have other meanings too, so their cells must fit.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.used = table, set[str]()
        self.found: dict[str, str] = {}
        named = {
            name: role
            for name in sorted(
                table.columns, key=lambda n: (not _says_utc(n), n not in TIME_HEADERS)
            )
            if (role := next((role for role, p in _ROLES.items() if p.fullmatch(name)), None))
        }
        fitting = {name: role for name, role in named.items() if self._fits(name, role)}
        # The only clock is read whatever it holds, so that the error says what is wrong with it.
        if any(CLOCK_HEADER.fullmatch(name) for name in fitting):
            named = fitting
        within_day = any(CLOCK_HEADER.fullmatch(n) and not n.endswith("date") for n in named)
        for name, role in named.items():
            is_date = name.endswith("date") and not any(":" in text for text in self._cells(name))
            if is_date and within_day:
                role = "last_date" if name.startswith("end") else "date"
            self.found.setdefault(role, name)

    def _cells(self, name: str) -> set[str]:
        cells = self.table[name]
        if cells.dtype.kind == "M":
            return set(np.datetime_as_string(cells, unit="auto").tolist())
        return set(self.table.texts(name, ""))

    def _fits(self, name: str, role: str) -> bool:
        if role == "day":
            return any(text.isdecimal() for text in self._cells(name))
        if role in ("time", "end") and name not in TIME_HEADERS:
            return any(_WRITTEN_TIME.search(text) for text in self._cells(name))
        return True

    def __contains__(self, role: str) -> bool:
        return role in self.found

    def __getitem__(self, role: str) -> str:
        if role not in self.found:
            raise self.table.error(
                0, "the profile has no clock", "Add a column time, date, hour or period."
            )
        self.used.add(self.found[role])
        return self.found[role]

    def texts(self, role: str) -> Column:
        name = self[role]
        cells = self.table[name]
        if cells.dtype.kind == "M":
            return np.datetime_as_string(cells, unit="us").astype(object)
        return _each(self.table.texts(name), lambda text: _REPEAT_MARK.sub("", text))


def _says_utc(name: str) -> bool:
    return bool({"utc", "gmt"} & set(name.split("_")))


def _each(texts: Column, change: Callable[[str], object]) -> Column:
    distinct, inverse = np.unique(texts, return_inverse=True)
    return object_array([change(text) for text in distinct])[inverse]


def _labels(roles: _Roles, settings: PowerSettings) -> _Labels | None:
    """Return the labels of the rows, or None if they are only numbered periods."""
    table = roles.table

    def dated(texts: Column, role: str, ending: bool | None, ends: Column | None = None) -> _Labels:
        days, hours, aware = read_times(table, texts, settings.date_order)
        lengths = None
        if ends is not None:
            last_days, last_hours, _ = read_times(table, ends, settings.date_order)
            lengths = (last_days - days) / HOUR + last_hours - hours
        in_utc = aware or _says_utc(roles.found.get(role, ""))
        return _Labels(hours, days, ending, lengths, in_utc)

    def dates() -> Column | None:
        if "date" in roles:
            return roles.texts("date")
        if all(part in roles for part in ("year", "month", "day")):
            year, month, day = (roles.texts(part) for part in ("year", "month", "day"))
            return np.asarray(year + "-" + month + "-" + day)
        return None

    role = next((role for role in ("time", "end", *_HOURS) if role in roles), None)
    has_date = "date" in roles or "year" in roles
    if "period" in roles and (role is None or (role in _HOURS and not has_date)):
        if (days := dates()) is None:
            return None
        return _periods_of_days(table, roles["period"], dated(days, "date", None), settings)
    if role is None:
        return dated(roles.texts("date"), "date", None)

    texts, ends = roles.texts(role), None
    ending = {"end": True, "hour_ending": True, "hour_beginning": False}.get(role)
    if role == "time" and re.search("start|begin|from", roles.found[role]):
        ending = False
    if intervals := split_intervals(texts):
        (texts, ends), ending = intervals, False
    elif role == "time" and "end" in roles:
        ends, ending = roles.texts("end"), False
    hours, numbered = _hours_of_day(texts), False
    zone = roles.found.get("zone")
    zoned = zone and {text.lower() for text in table.texts(zone, "")} <= ZONE_OFFSETS.keys()
    if zoned and hours is not None and (days := dates()) is not None:
        hours, texts, ends = None, days + " " + texts, None if ends is None else days + " " + ends
    if hours is None and role in _HOURS and not any(":" in text for text in set(texts)):
        hours, numbered = table.assign(hour=texts).numbers("hour"), True
        table.refuse(np.abs(hours) >= LARGEST, "the hour is too large", "Correct the value.")
    if hours is None:
        if all(text.isdecimal() and len(text) < 5 for text in texts):
            raise table.error(
                0,
                f"the column {roles[role]!r} holds numbers of unknown unit",
                "Name it hour or period, or write dates and times.",
            )
        if zoned and not _says_utc(roles.found[role]):
            zones = " " + roles.texts("zone")
            texts, ends = texts + zones, None if ends is None else ends + zones
        return dated(texts, role, ending, ends)
    last = None if ends is None else _hours_of_day(ends)
    lengths = None if last is None else np.where(last > hours, last, last + 24) - hours
    if (days := dates()) is None:
        return _Labels(hours, None, ending, lengths, numbered=numbered)
    table.refuse(
        (hours < 0) | (hours > 25), "this is no hour of a day", "Count from 0 or 1 on each date."
    )
    own = dated(days, role, None)
    return _Labels(own.hours + hours, own.days, ending, lengths, own.in_utc, numbered)


def _hours_of_day(texts: Column) -> Floats | None:
    """Return times of day such as 13:30 as hours, or None if the texts are something else."""

    def hours(text: str) -> float:
        if not (clock := _TIME_OF_DAY.fullmatch(text)):
            return np.nan
        hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4].lower() == "p")
        return hour + minute / 60 + second / 3600

    values = _each(texts, hours).astype(np.float64)
    return None if np.isnan(values).any() else values


def _counted_periods(table: Table, column: str) -> Ints:
    numbers, periods = np.unique(table.integers(column), return_inverse=True)
    _limit(table, len(numbers))
    table.refuse(
        np.append(False, np.diff(numbers) != 1)[periods],
        "the period before this one is missing",
        "Number the periods without gaps.",
    )
    return periods


def _periods_of_days(
    table: Table, column: str, days: _Labels, settings: PowerSettings
) -> _Labels | None:
    """Return the labels of periods that are counted anew on each date, as markets count them."""
    assert days.days is not None
    counted = table.integers(column)
    pairs = np.unique([days.days.astype(np.int64), counted], axis=1)
    if days.hours.any():
        return days
    numbers = counted.astype(np.float64)
    by_day = np.unique(pairs[0], return_counts=True)[1]
    usual = float(np.median(by_day))
    length = settings.period_hours or next(
        (24 / count for count in (24, 48, 96, 288) if abs(usual - count) <= count / 24), None
    )
    if (np.diff(pairs[1]) > 0).all():
        # Numbers that never start again may as well count through the horizon.
        fits = length is not None and numbers.min() >= 1 and numbers.max() * length <= 25.001
        if len(by_day) > 1 or not fits:
            return None
    table.refuse(counted < 1, "this is no period of a day", "Count from 1 on each date.")
    if length is None:
        raise table.error(
            0, "the length of these periods of a day is unknown", "Give the setting period_hours."
        )
    table.refuse(
        numbers * length > 25.001, "this period ends after its day", "Correct period_hours."
    )
    lengths = np.full(len(table), length)
    return _Labels(numbers * length, days.days, True, lengths, days.in_utc, counted=True)


def _is_ending(labels: _Labels, settings: PowerSettings, notes: list[Note]) -> bool:
    """Tell whether a label is the end of its period: by the setting, the header, or the hours."""
    if labels.lengths is not None and labels.ending is not None:
        return labels.ending
    if settings.hour_ending is not None:
        return settings.hour_ending
    if labels.ending is not None or labels.days is None or (labels.hours == 0).any():
        return bool(labels.ending)
    if (labels.hours >= 24).any():
        text = (
            "the profile's days run up to hour 24, so each time is taken as the end of its period"
        )
        notes.append(
            Note(f"{text}; the setting hour_ending=false makes it the start.", warns=False)
        )
        return True
    if labels.numbered:
        text = (
            "the profile has neither an hour 0 nor an hour 24, and each hour is taken as the start"
        )
        notes.append(Note(f"{text} of its period; the setting hour_ending settles it."))
    return False


def _instants(
    table: Table,
    labels: _Labels,
    elements: Ints,
    ending: bool,
    settings: PowerSettings,
    notes: list[Note],
) -> Column:
    """Return the time at which each row's period starts."""
    assert labels.days is not None
    hours = labels.hours
    if ending and hours[0]:
        # After the evening of the same date, an end at 00:00 is 24:00.
        evening = np.append(False, (labels.days[1:] == labels.days[:-1]) & (hours[:-1] > 12))
        if (evening & (hours == 0)).any():
            hours = np.where(hours == 0, 24, hours)
    written = labels.days + _duration(hours)
    back = _duration(0.0)
    if ending:
        steps = np.diff(np.unique(written)) / HOUR
        known = steps if labels.lengths is None else labels.lengths
        step = known.min() if len(known) else settings.period_hours or 1.0
        back = _duration(min(step, settings.period_hours or step, 1.0 if labels.numbered else step))
    starts = written - back
    if labels.in_utc:
        return np.asarray(starts)
    # A row belongs to the day that it is written under, even as hour 25.
    days = np.where(hours > 0, labels.days, starts.astype("datetime64[D]"))
    if settings.timezone is not None:
        _limit(table, len(np.unique(starts)))
        notes.append(Note(f"the profile's times, of {settings.timezone}, are given in UTC.", False))
        counted = None if labels.numbered else labels.counted
        return to_utc(table, days, starts, back, elements, settings.timezone, counted=counted)
    long_days = np.unique(days[starts - days >= _DAY])
    if len(long_days) and (ending or (labels.numbered and labels.hours.min() == 0)):
        text = f"the day {some_ids(long_days)} has 25 hours, and later times are counted on"
        notes.append(
            Note(f"{text} as if clocks had not gone back; the setting timezone mends them.")
        )
        starts = starts + np.searchsorted(long_days, days) * HOUR
    if (skipped := skipped_hour(starts)) is not None:
        text = f"the times skip an hour after {skipped}; if clocks went forward, give the setting"
        notes.append(Note(f"{text} timezone."))
    return np.asarray(starts)


def _duration(hours: Floats | float) -> Column:
    return np.asarray(np.round(np.multiply(hours, 3.6e9)).astype("timedelta64[us]"))


def _lengths(
    starts: Floats,
    stated: Floats | None,
    names: list[str],
    settings: PowerSettings,
    notes: list[Note],
) -> Floats | None:
    """Return how long each period lasts, and name the gaps between them."""
    steps, asked = np.diff(starts), settings.period_hours
    if stated is not None:
        # Where clocks change, an interval's ends are an hour nearer or further than it is long.
        usual = np.median(stated)
        hours = np.minimum(np.where(stated <= 0, usual, stated), np.append(steps, np.inf))
        agrees = asked is None or np.allclose(hours, asked)
        require_setting(agrees, "period_hours", asked, "none, as the profile's intervals set it")
        if hours.min() <= 0:
            raise InputError("The profile's intervals end before they start.\nCorrect the times.")
    elif not len(steps):
        return None
    elif asked is not None:
        wanted = f"at most {steps.min():g}, the shortest step of the profile, or leave it out"
        require_setting(asked <= steps.min() * (1 + 1e-5), "period_hours", asked, wanted)
        hours = np.full(len(starts), min(asked, steps.min()))
    else:
        # The last period has no end, so it is as long as the one before.
        hours = np.append(steps, steps[-1])
        if len(long := np.flatnonzero(steps > steps.min() * 1.01)):
            where = some_ids(np.array([f"{names[i]} ({steps[i]:,g} h)" for i in long]))
            notes.append(
                Note(
                    f"the profile has a gap, or a longer step than {steps.min():g} h, after {where}"
                    ". Each period lasts until the next begins, the last as long as the one "
                    f"before, and its cost counts so; the setting period_hours={steps.min():g} "
                    "leaves the gaps out."
                )
            )
        return np.asarray(hours)
    if len(gaps := np.flatnonzero(steps > hours[:-1] * 1.01)):
        where = some_ids(np.array([f"{names[i]} ({steps[i] - hours[i]:,g} h)" for i in gaps]))
        text = f"the profile has a gap after the period from {where}"
        notes.append(Note(f"{text}, which costs nothing, and in which storage keeps its energy."))
    return np.asarray(hours)


def _limit(table: Table, count: int) -> None:
    if count > MAX_PERIODS:
        raise InputError(
            f"{table.source}: {count:,} periods are more than the limit of {MAX_PERIODS:,}.\n"
            "Split the horizon."
        )
