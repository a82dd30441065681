"""Timing the phases of a job while telling its caller which one is under way."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from workbench.model.progress import Progress, Reporter


class Stopwatch:
    """Wall seconds by phase."""

    def __init__(self, progress: Reporter | None) -> None:
        self.progress = progress
        self.seconds: dict[str, float] = {}
        self._began = time.perf_counter()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Add the time of the block to a phase."""
        if self.progress is not None:
            self.progress(Progress(name))
        began = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - began

    def with_total(self) -> dict[str, float]:
        """The phases so far, and the `total` since the start."""
        return self.seconds | {"total": time.perf_counter() - self._began}
