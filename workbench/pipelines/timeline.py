"""The data's own time: when an input begins, as ISO text that sorts."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from workbench.model.errors import InputError

# 2026-01-31, 20260131T05, 2026_01_31_0530, 2026-01-31 05.30.00 and the like.
_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:[-_T ]?(\d\d)(?:[-_.:h]?(\d\d)(?:[-_.:]?(\d\d))?)?)?(?!\d)",
    re.ASCII,
)


def time_in_name(path: str) -> str | None:
    """The date and time in a file's name, if it has one that begins with the year."""
    for found in _IN_NAME.finditer(Path(path).name):
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups())
        with suppress(ValueError):
            return datetime(year, month, day, hour, minute, second).isoformat()
    return None


def time_in_series(path: str, settings: Mapping[str, object]) -> str | None:
    """The first time of a load profile or a gas series; none without dates, or if unreadable."""
    # The run that reads this file will give its warnings and errors.
    with warnings.catch_warnings(action="ignore"), suppress(InputError):
        times = gas_times(path) or _profile_times(path, settings)
        if times:
            first = datetime.fromisoformat(times[0])
            first = first.astimezone(UTC) if first.tzinfo else first
            return first.replace(tzinfo=None).isoformat(timespec="seconds")
    return None


def gas_times(path: str) -> list[str]:
    """The times of a gas series, or of the one in a network's folder; none for any other file."""
    from workbench.ingest.gas.folder import table_files
    from workbench.ingest.gas.series import is_gas_series, series_times

    series = table_files(Path(path)).get("series") if os.path.isdir(path) else path
    if series is None or not is_gas_series(series):
        return []
    return [str(time) for time in series_times(series).astype("datetime64[s]")]


def _profile_times(path: str, settings: Mapping[str, object]) -> list[str] | None:
    from workbench.ingest.power.profile import profile_times

    return profile_times(path, settings)
