"""Results on standard output; progress and warnings on standard error."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from workbench.model.progress import Progress, Reporter
from workbench.outputs import to_json

if TYPE_CHECKING:
    import pandas as pd

# In a log, work is reported once it has taken this long, and then this often.
_LOG_INTERVAL = 2.0


def say(message: str) -> None:
    """Tell the user something that is no result."""
    print(message, file=sys.stderr, flush=True)


def print_json(document: object) -> None:
    """Print the one document of `--json`."""
    print(to_json(document, indent=2))


def print_table(table: pd.DataFrame, as_json: bool = False, empty: str = "No rows.") -> None:
    """Print a whole table, as text or as a list of records."""
    if as_json:
        print_json(table)
    elif table.empty:
        say(empty)
    else:
        shown = table.copy()
        for name in table.select_dtypes(["datetimetz"]):
            shown[name] = table[name].dt.floor("s")
        print(shown.to_string(index=False, float_format="{:.8g}".format, na_rep="-"))


def print_facts(facts: Mapping[str, object], as_json: bool = False) -> None:
    """Print names and values, a line each, or as a JSON object."""
    if as_json:
        print_json(facts)
        return
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        print(f"{name:<{width}}  {f'{value:,}' if type(value) is int else value}")


@contextmanager
def working() -> Iterator[Reporter]:
    """Show progress during long work, and keep what solvers print off standard output."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        if sys.stderr.isatty():
            with _status_line() as reporter:
                yield reporter
        else:
            yield _Log()
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)


def _describe(step: Progress) -> str:
    figures = [f"{name} {value:.6g}" for name, value in step.figures.items()]
    count = [] if step.iteration is None else [f"iteration {step.iteration}"]
    return "  ".join([step.phase.replace("_", " "), *count, *figures])


@contextmanager
def _status_line() -> Iterator[Reporter]:
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("starting", refresh_per_second=4) as status:
        yield lambda step: status.update(Text(_describe(step), no_wrap=True))


class _Log:
    """Progress as lines, for a pipe or a file."""

    def __init__(self) -> None:
        self._began = self._last = time.monotonic()

    def __call__(self, step: Progress) -> None:
        now = time.monotonic()
        # Schwarz iterations are few, and their residuals are what a user judges the overlap by.
        if now - self._last >= _LOG_INTERVAL or step.phase == "schwarz":
            self._last = now
            say(f"[{now - self._began:6.1f} s] {_describe(step)}")
