"""What the benchmarks share: timing whole processes, and printing tables."""

import json
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Measurement:
    """One process: wall seconds, peak resident memory, exit code and output."""

    seconds: float
    megabytes: float
    code: int
    stdout: str
    stderr: str

    def json(self) -> Any:
        """The JSON document that the process printed."""
        try:
            return json.loads(self.stdout)
        except ValueError:
            raise RuntimeError(f"exit {self.code}, no JSON:\n{self.stderr[-2000:]}") from None


def measure(
    command: Sequence[object], *, limit: float = 3600, env: Mapping[str, str] | None = None
) -> Measurement:
    """Run a command, and kill it after `limit` seconds.

    Memory is that of its largest process, and never below the peak of the calling one.
    """
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        began = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command],
            stdout=stdout,
            stderr=stderr,
            env={**os.environ, **(env or {})},
        )
        timer = threading.Timer(limit, process.kill)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        timer.cancel()
        stdout.seek(0)
        stderr.seek(0)
        unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
        return Measurement(
            seconds, usage.ru_maxrss / unit, process.returncode, stdout.read(), stderr.read()
        )


def workbench(
    *arguments: object, limit: float = 3600, env: Mapping[str, str] | None = None
) -> Measurement:
    """Measure one `workbench` command."""
    return measure([sys.executable, "-m", "workbench", *arguments], limit=limit, env=env)


def run_in_new_store(*arguments: object, **options: Any) -> Measurement:
    """Measure `workbench run --json`, with the making of its store."""
    with tempfile.TemporaryDirectory() as store:
        return workbench("run", *arguments, "--store", store, "--json", **options)


def in_turns(
    entries: Mapping[str, Callable[[], Measurement]], repeats: int, *, under: float = math.inf
) -> dict[str, Measurement]:
    """Return each entry's median run. Those that take `under` so many seconds are repeated."""
    runs = {label: [entry()] for label, entry in entries.items()}
    brief = [label for label, (run,) in runs.items() if run.seconds < under]
    for label in brief * (repeats - 1):
        runs[label].append(entries[label]())
    return {
        label: sorted(found, key=lambda run: run.seconds)[len(found) // 2]
        for label, found in runs.items()
    }


def print_table(title: str, rows: Sequence[Mapping[str, object]]) -> None:
    """Print records as a Markdown table."""
    headers = list(dict.fromkeys(key for row in rows for key in row))
    print(f"\n### {title}\n\n| {' | '.join(headers)} |\n|{'---|' * len(headers)}")
    for row in rows:
        print(f"| {' | '.join(_cell(row.get(header, '')) for header in headers)} |")
    sys.stdout.flush()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else str(value)
