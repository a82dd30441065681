"""The folder of an embedded store: its lock, and the files that hold its payloads.

Payload bytes stay out of the database because the engine rewrites a column whenever a row is
added to it, so that each save would cost as much as all earlier ones together.
"""

import errno
import fcntl
import os
import re
import secrets
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from workbench.model.errors import StoreError
from workbench.store.backend import Row

LOCK_SECONDS = 600.0
SPARE_BYTES = 2**25
_BYTES_A_ROW = 200
_PAYLOAD_FILE = re.compile(r"[0-9a-f]{24}\.pack")


class _Held(threading.local):
    """The locks of this thread, so that waiting for itself can be told from waiting for others."""

    def __init__(self) -> None:
        self.folders: list[Path] = []


_held = _Held()


class Folder:
    """The paths of one store."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.database = path / "graph.lbug"
        self.new_database = path / "new.lbug"
        self._payloads = path / "payloads"

    @contextmanager
    def locked(self, *, exclusive: bool) -> Iterator[None]:
        """Hold the lock: many readers or one writer. The system frees it if the process dies."""
        if self.path in _held.folders:
            if exclusive:
                raise StoreError("A thread cannot write to a store while it reads from it.")
            yield
            return
        with ExitStack() as stack:
            mode = fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH
            # Whoever waits holds the gate, so that a stream of readers cannot starve a writer.
            with self._flock("gate", mode):
                stack.enter_context(self._flock("lock", mode))
            _held.folders.append(self.path)
            stack.callback(_held.folders.remove, self.path)
            yield

    @contextmanager
    def _flock(self, name: str, mode: int) -> Iterator[None]:
        access = os.O_RDWR if mode == fcntl.LOCK_EX else os.O_RDONLY
        descriptor = os.open(self.path / name, access | os.O_CREAT, 0o666)
        try:
            started = time.monotonic()
            while not _try_lock(descriptor, mode):
                waited = time.monotonic() - started
                if waited > LOCK_SECONDS:
                    raise StoreError(
                        f"Another process has held the store {self.path} for {waited:.0f} s. "
                        "Let it finish, or end it.",
                        transient=True,
                    )
                time.sleep(min(0.005 + waited / 20, 0.1))
            yield
        finally:
            # Closing is not enough if a forked child has the descriptor too.
            fcntl.flock(descriptor, fcntl.LOCK_UN)
            os.close(descriptor)

    def require_room(self, rows: int = 0) -> None:
        """Fail now if the disk is nearly full: the engine aborts the process if it cannot log."""
        if shutil.disk_usage(self.path).free < SPARE_BYTES + _BYTES_A_ROW * rows:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    @contextmanager
    def without_new_database(self) -> Iterator[None]:
        """Remove an unfinished new database, before and after."""
        self._remove_new_database()
        try:
            yield
        finally:
            self._remove_new_database()

    def _remove_new_database(self) -> None:
        for leftover in self.path.glob(f"{self.new_database.name}*"):
            leftover.unlink()

    def finish_writing(self, *, keep: set[str]) -> None:
        """Put a new database in its place, and remove all payload files but `keep`."""
        if self.new_database.exists():
            self.new_database.replace(self.database)
            _sync_folder(self.path)
        for name in set(os.listdir(self._payloads) if self._payloads.exists() else ()) - keep:
            if _PAYLOAD_FILE.fullmatch(name):
                (self._payloads / name).unlink()

    def write_payloads(self, payloads: Mapping[str, bytes]) -> str:
        """Write payloads durably, end to end in one new file, and return its name."""
        self._payloads.mkdir(exist_ok=True)
        path = self._payloads / f"{secrets.token_hex(12)}.pack"
        try:
            with path.open("xb") as file:
                file.writelines(payloads.values())
                file.flush()
                os.fsync(file.fileno())
        except BaseException:
            path.unlink(missing_ok=True)
            raise
        _sync_folder(self._payloads)
        return path.name

    def read_payloads(self, places: Iterable[Row]) -> dict[str, bytes]:
        """The bytes at each place (`hash`, `file`, `start`, `size`) whose file exists."""
        by_file = defaultdict(list)
        for place in places:
            by_file[place["file"]].append(place)
        payloads = {}
        for name, wanted in by_file.items():
            path = self._payloads / name
            if _PAYLOAD_FILE.fullmatch(name) and path.exists():
                with path.open("rb") as file:
                    for place in wanted:
                        file.seek(place["start"])
                        payloads[place["hash"]] = file.read(place["size"])
        return payloads


def has_log(database: Path) -> bool:
    """Whether the engine has changes in files beside the main one. Only a writer can move them."""
    return any(database.parent.glob(f"{database.name}.*"))


def _try_lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
