"""The pipeline's own record of its runs. It is a file, so that it also holds database outages."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, fields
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
    """How one run of a pipeline ended. docs/pipelines.md lists the statuses and exit codes."""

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


def now() -> str:
    """The present, as the journal and the logs write it."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def log(event: str, level: int = logging.INFO, **facts: Any) -> None:
    """Log an event as one JSON object, which a record also carries as `facts`."""
    record = {"time": now(), "level": logging.getLevelName(level).lower(), "event": event} | facts
    LOG.log(level, "%s", to_json(record), extra={"facts": record})


class Journal:
    """The latest outcomes, oldest first. Only the holder of the lock records them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / ".pipeline"
        self._file = self._folder / "journal.json"
        self._overdue = self._folder / "overdue"

    @contextmanager
    def locked(self, wait: float = 0.5) -> Iterator[bool]:
        """Yield whether this process now has the pipeline to itself. Death releases the lock.

        The short wait outlasts a `status` that is only looking.
        """
        lock = FileLock(self._folder / "lock", timeout=wait)
        with writing_errors(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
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
        if entries and entries[-1].status == outcome.status == "unchanged":
            entries.pop()
        remove_drafts(self._folder)
        with replacing(self._file) as draft:
            draft.write_text(to_json([asdict(e) for e in [*entries, outcome][-_KEPT:]], indent=1))
