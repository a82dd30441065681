"""Running a user's query on the embedded engine, in a process of its own.

The engine heeds neither an interrupt nor its buffer's size while it evaluates an expression such
as `range(1, 1000000000)`. Only a process can be bounded and stopped whatever the query does.
"""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from workbench.model.errors import InputError, StoreError
from workbench.store.backend import Answer, Row
from workbench.store.bounds import Bounds
from workbench.store.connection import EngineError, plain_value
from workbench.store.guard import READ_ONLY

_WORKER = Path(__file__).with_name("query_worker.py")
_POLL_SECONDS = 0.02
# What Python and the engine take before any query.
_IDLE_BYTES = 2**27
_OUT_OF_MEMORY = ("buffer pool is full", "bad_alloc", "MemoryError")


@dataclass
class QueryProcess:
    """A process that waits for one query."""

    process: subprocess.Popen[bytes]
    pipe: Connection
    bounds: Bounds
    most_resident: int = sys.maxsize

    def answer(self, database: Row, statements: Sequence[tuple[str, Row]]) -> Answer:
        """The answer to the last of some statements. `database` has the engine's arguments."""
        self._receive()
        self.most_resident = database["buffer_pool_size"] + _IDLE_BYTES
        request = {"database": database, "statements": statements, "rows": self.bounds.wanted_rows}
        self.pipe.send(request)
        names, count = self._receive()
        self.bounds.check_shape(count, len(names))
        rows = (plain_value(row) for batch in iter(self._receive, []) for row in batch)
        return names, self.bounds.collect(rows)

    def _receive(self) -> Any:
        while not self.pipe.poll(_POLL_SECONDS):
            self.bounds.check_time()
            if self._resident() > self.most_resident:
                raise self.bounds.out_of_memory()
        try:
            message = self.pipe.recv()
        except (EOFError, ConnectionError):
            raise StoreError(
                f"The engine ended with code {self.process.wait()} during the Cypher query. "
                "The store is unchanged. Write the query in another way."
            ) from None
        if isinstance(message, str):
            raise self._explain(message)
        return message

    def _resident(self) -> int:
        import psutil

        with suppress(psutil.Error):
            return int(psutil.Process(self.process.pid).memory_info().rss)
        return 0

    def _explain(self, message: str) -> Exception:
        if any(sign in message for sign in _OUT_OF_MEMORY):
            return self.bounds.out_of_memory()
        if "read-only" in message.lower().replace("read only", "read-only"):
            return InputError(READ_ONLY)
        if message.startswith(("IO exception", "Buffer manager exception")):
            return EngineError(message)
        return InputError(f"The Cypher query failed: {message}")


@contextmanager
def query_process(bounds: Bounds) -> Iterator[QueryProcess]:
    """A process that is ended with the `with` block."""
    ours, theirs = Pipe()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", _WORKER, str(theirs.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
        )
    with ours, process:
        try:
            yield QueryProcess(process, ours, bounds)
        finally:
            process.kill()
