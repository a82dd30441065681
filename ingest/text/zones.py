"""Local times as UTC, across the days on which clocks change."""

from __future__ import annotations

import contextlib
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.errors import InputError

from .table import Column, Table

HOUR = np.timedelta64(3600_000_000, "us")
_TIME = "datetime64[us]"
_NEVER = np.datetime64("NaT", "us")


def zone_named(name: str) -> tzinfo:
    """Return the zone of an IANA name, or of a fixed offset such as ``+10:00``."""
    with contextlib.suppress(ValueError):
        return timezone(
            datetime.strptime(name.upper().removeprefix("UTC") or "Z", "%z").utcoffset()
            or timedelta()
        )
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"The setting timezone is {name!r}.\nGive a name such as Europe/Berlin or "
            "America/Chicago, or a fixed offset such as +10:00."
        ) from None


def to_utc(
    table: Table,
    days: Column,
    starts: Column,
    back: Column,
    elements: Ints,
    name: str,
    *,
    counted: bool | None,
) -> Column:
    """Return in UTC the local `starts`, each written as the time `back` later, under a day.

    Of two rows of one element with the same time, the later row is the repeated hour. `counted`
    says whether labels count on from midnight or follow the clock; None leaves it to the rows.
    """
    zone = zone_named(name)
    table.refuse(
        (days < np.datetime64("1900")) | (days > np.datetime64("9000")),
        "this date is out of range",
        "Correct the year.",
    )
    distinct, day = np.unique(days, return_inverse=True)
    midnights = distinct.astype(_TIME)
    first, last = (
        _localised(midnights + hours * HOUR, False, zone, strict=False) for hours in (0, 24)
    )
    instants = starts + (first - midnights)[day]
    for index in np.flatnonzero(last - first != 24 * HOUR).tolist():
        rows = np.flatnonzero(day == index)[:: -1 if starts[0] > starts[-1] else 1]
        pairs = np.stack([starts[rows].astype(np.int64), elements[rows]])
        again = np.ones(len(rows), dtype=bool)
        again[np.unique(pairs, axis=1, return_index=True)[1]] = False
        slots, first_rows, slot = np.unique(
            np.stack([pairs[0], again]), axis=1, return_index=True, return_inverse=True
        )
        local, fold = slots[0].astype(_TIME), slots[1] > 0
        # An hour 25 that is listed among the night's hours is the repeated one.
        late = local >= midnights[index] + 24 * HOUR
        if late.any() and (first_rows[late].min() < first_rows[~late]).sum() > 1:
            before = (first_rows < first_rows[late].min()) & ~late
            if before.any():
                local = np.where(late, local + (local[before].max() - local[late].max()), local)
                fold = fold | late
        # Operators label such a day by the start's clock, by the end's, or by counting its hours.
        # A file may also begin within the first or the second of the repeated hours.
        order = np.argsort(first_rows)
        went_back = local < np.maximum.accumulate(local[order])[np.argsort(order)]
        clocks = [
            _localised(local + shift, folds, zone) - shift
            for folds in (fold, fold | went_back, True)
            for shift in (0 * back, back)
        ]
        by_clock, by_count = (
            [r for r in readings if (r < last[index]).all() and len(np.unique(r)) == len(r)]
            for readings in (clocks, [np.where(fold, _NEVER, local + (first - midnights)[index])])
        )
        valid = by_clock + by_count
        if counted is not None:
            valid = (by_count if counted else by_clock) or valid
        if not valid:
            odd = np.flatnonzero(~(clocks[0] < last[index])[slot] | again)
            raise table.error(
                int(rows[odd[0] if len(odd) else 0]),
                f"this time does not fit {distinct[index]}, on which clocks change in {name}",
                "Check the setting timezone; for times that never change, give a fixed offset.",
            )
        instants[rows] = min(valid, key=np.ptp)[slot]
    table.refuse(
        instants >= last[day],
        lambda row: f"the day {days[row]} is not so long in {name}",
        "Check the settings timezone and hour_ending.",
    )
    return np.asarray(instants)


def _localised(times: Column, folds: Column | bool, zone: tzinfo, strict: bool = True) -> Column:
    """Return times in UTC; if `strict`, one that the clocks skip is not a time."""
    instants = []
    for time, fold in zip(times.tolist(), np.broadcast_to(folds, len(times)).tolist(), strict=True):
        offsets = [zone.utcoffset(time.replace(fold=f)) or timedelta() for f in (0, 1)]
        instants.append(_NEVER if strict and offsets[0] < offsets[1] else time - offsets[fold])
    return np.array(instants, dtype=_TIME)
