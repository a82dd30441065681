"""The pipeline's own record of its runs. It is a file, so that it also holds database outages."""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from workbench.files import remove_drafts, replacing, writing_errors
from workbench.outputs import to_json

LOG = logging.getLogger("workbench.pipelines")
LOG.addHandler(logging.NullHandler())

_KEPT = 100


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How one run of a pipeline ended.

    Attributes
    ----------
    status : str
    exit_code : int
        docs/pipelines.md lists both.
    started : str
        The ISO time, in UTC.
    seconds : float
    message : str
        What went wrong, and the remedy.
    attempts : int
    version, run : int or None
        The numbers in the store.
    objective : float or None
        Only of an optimal run.
    fingerprint : str or None
        A hash of the input and the settings.
    input : str or None
        The file that the run was for.
    data_time : str or None
        The ISO time at which its data begins, if it has dates.
    arrived : str or None
        The ISO time at which it was last changed, in UTC.
    late : bool
        Whether newer data had been published before.
    """

    status: str
    exit_code: int
    started: str
    seconds: float = 0.0
    message: str = ""
    attempts: int = 1
    version: int | None = None
    run: int | None = None
    objective: float | None = None
    fingerprint: str | None = None
    input: str | None = None
    data_time: str | None = None
    arrived: str | None = None
    late: bool = False


def now() -> str:
    """The present, as the journal and the logs write it."""
    return iso_time(time.time())


def iso_time(seconds: float) -> str:
    """Seconds since 1970 as text."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def seconds_since(moment: str) -> float:
    """The age of such a time."""
    return time.time() - datetime.fromisoformat(moment).timestamp()


def log(event: str, level: int = logging.INFO, **facts: Any) -> None:
    """Log an event as one JSON object, which a record also carries as `facts`."""
    record = {"time": now(), "level": logging.getLevelName(level).lower(), "event": event} | facts
    LOG.log(level, "%s", to_json(record), extra={"facts": record})


def as_killed(outcome: Outcome) -> Outcome:
    """The end of a run that could not record its own."""
    message = "The process was killed. The next run completes its work."
    return replace(outcome, status="killed", message=message)


class Journal:
    """The latest outcomes, oldest first. Only the holder of the lock records them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / ".pipeline"
        self._file = self.folder / "journal.json"
        self._overdue = self.folder / "overdue"
        self._totals = self.folder / "totals.json"

    @contextmanager
    def locked(self, wait: float = 0.5) -> Iterator[bool]:
        """Yield whether this process now has the pipeline to itself. Death releases the lock.

        The short wait outlasts a `status` that is only looking.
        """
        lock = FileLock(self.folder / "lock", timeout=wait)
        with writing_errors(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            with suppress(Timeout):
                lock.acquire()
        try:
            yield lock.is_locked
        finally:
            lock.release()

    def read(self) -> list[Outcome]:
        """All outcomes that are kept. A damaged journal only costs the history."""
        known = {field.name for field in fields(Outcome)}
        try:
            entries = json.loads(self._file.read_bytes())
            return [Outcome(**{k: v for k, v in entry.items() if k in known}) for entry in entries]
        except (FileNotFoundError, NotADirectoryError):
            return []
        except (ValueError, TypeError, AttributeError):
            log("journal_damaged", logging.WARNING, file=str(self._file))
            return []

    def as_it_stands(self) -> list[Outcome]:
        """`read`, for those who only look: a run whose process is gone counts as killed."""
        if self.unfinished():
            with self.locked(wait=0) as is_idle:
                if is_idle:
                    return [as_killed(o) if o.status == "running" else o for o in self.read()]
        return self.read()

    def totals(self) -> dict[str, int]:
        """How many runs have ended in each status, ever."""
        try:
            return {str(k): int(n) for k, n in json.loads(self._totals.read_bytes()).items()}
        except (OSError, ValueError, TypeError, AttributeError):
            return {}

    def unfinished(self) -> Outcome | None:
        """The run that has begun and not ended: it is under way, or was killed."""
        last = next(reversed(self.read()), None)
        return last if last is not None and last.status == "running" else None

    def is_reported_overdue(self, run: Outcome) -> bool:
        """Whether the alarm has been raised because this run takes too long."""
        try:
            return self._overdue.read_bytes() == run.started.encode()
        except OSError:
            return False

    def mark_reported_overdue(self, run: Outcome) -> None:
        """Remember that alarm. If that fails, it is only raised again."""
        with suppress(OSError):
            self._overdue.write_bytes(run.started.encode())

    def record(self, outcome: Outcome) -> None:
        """Add an outcome, in the place of the entry that said it was running."""
        entries = self.read()
        if entries and entries[-1].status == "running":
            entries.pop()
        # A quiet night of unchanged runs must not push out the last one that did something.
        repeated = ("unchanged", outcome.late)
        if (
            entries
            and (entries[-1].status, entries[-1].late) == repeated
            and outcome.status == "unchanged"
        ):
            entries.pop()
        remove_drafts(self.folder)
        with replacing(self._file) as draft:
            draft.write_text(to_json([asdict(e) for e in [*entries, outcome][-_KEPT:]], indent=1))
        if outcome.status != "running":
            totals = self.totals()
            with replacing(self._totals) as draft:
                draft.write_text(
                    to_json(totals | {outcome.status: totals.get(outcome.status, 0) + 1})
                )
