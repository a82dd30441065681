"""Timing the phases of a job while telling its caller which one is under way."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from workbench.model.progress import Progress, Reporter


class Stopwatch:
    """Wall seconds by phase. An inner phase stops the clock of the one around it."""

    def __init__(self, progress: Reporter | None = None) -> None:
        self.progress = progress
        self.seconds: dict[str, float] = {}
        self._phase: str | None = None
        self._began = self._since = time.perf_counter()

    @property
    def elapsed(self) -> float:
        """Seconds since the start."""
        return time.perf_counter() - self._began

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Add the time of the block to a phase."""
        if self.progress is not None:
            self.progress(Progress(name))
        outer = self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    def absorb(self, seconds: Mapping[str, float]) -> None:
        """Move time from the phase under way to phases that were timed elsewhere meanwhile."""
        for name, amount in seconds.items():
            self.seconds[name] = self.seconds.get(name, 0.0) + amount
            self._since += amount

    def with_total(self) -> dict[str, float]:
        """The phases so far, and the `total` since the start."""
        return self.seconds | {"total": self.elapsed}

    def _switch(self, name: str | None) -> str | None:
        now = time.perf_counter()
        if self._phase is not None:
            spent = max(0.0, now - self._since)
            self.seconds[self._phase] = self.seconds.get(self._phase, 0.0) + spent
        outer, self._phase, self._since = self._phase, name, now
        return outer
