"""The folder of an embedded store: its lock, its database and its room on the disk."""

import errno
import fcntl
import os
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from workbench.files import sync_folder
from workbench.model.errors import StoreError
from workbench.store.packs import Packs

LOCK_SECONDS = 600.0
SPARE_BYTES = 2**25
_BYTES_A_ROW = 200
_LEAST_RESERVE = 2**24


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
        self.packs = Packs(path)
        self._reserve = path / "reserve"
        self._reserve_users = 0

    def database_bytes(self) -> int:
        """The size of the database. 0 if there is none, or only the beginning of a copy of one."""
        try:
            return self.database.stat().st_size
        except FileNotFoundError:
            return 0

    def require_database(self) -> None:
        """Refuse a folder whose payloads have lost their database. The caller holds the lock."""
        if self.database_bytes():
            return
        first_save = self.packs.loose() if self.new_database.exists() else set()
        if self.packs.names() - first_save:
            raise StoreError(
                f"The store {self.path} has payloads, but its database {self.database.name} is "
                "missing or empty, so nothing was read or written. Put that file back. If it is "
                "lost, move the folder away and restore a backup with `workbench copy`."
            )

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

    def free_bytes(self) -> int:
        """The room on the disk."""
        return shutil.disk_usage(self.path).free

    def require_room(self, size: int) -> None:
        """Fail now if the disk is nearly full: the engine aborts the process if it cannot log."""
        if self.free_bytes() < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    @contextmanager
    def using_reserve(self) -> Iterator[None]:
        """Free the reserve for a while."""
        self._reserve.unlink(missing_ok=True)
        self._reserve_users += 1
        try:
            yield
        finally:
            self._reserve_users -= 1
            if not self._reserve_users:
                self.fill_reserve()

    def fill_reserve(self) -> None:
        """Hold back room, as far as there is any, for a recovery or a delete on a full disk.

        It is enough to copy the database without what is deleted.
        """
        with suppress(OSError), self._reserve.open("ab") as file:
            held = file.tell()
            size = min(_LEAST_RESERVE + self.database_bytes(), held + self.free_bytes())
            if size <= held:
                file.truncate(size)
            elif hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), held, size - held)
            else:
                file.write(bytes(size - held))

    @contextmanager
    def without_new_database(self) -> Iterator[None]:
        """Remove an unfinished new database, before and after."""
        self._remove_new_database()
        try:
            yield
        finally:
            self._remove_new_database()

    def _remove_new_database(self) -> None:
        if not self.database_bytes():
            self.packs.sweep(keep=set())
        for leftover in self.path.glob(f"{self.new_database.name}*"):
            leftover.unlink()

    def adopt_new_database(self) -> None:
        """Put the new database, if there is one, in place of the database."""
        if self.new_database.exists():
            self.new_database.replace(self.database)
            sync_folder(self.path)

    def finish_writing(self, *, keep: set[str]) -> None:
        """Put a new database in its place, and remove the loose payload files but `keep`."""
        self.adopt_new_database()
        self.packs.sweep(keep=keep)
        self.fill_reserve()


def room_to_write(rows: int) -> int:
    """The bytes that must be free before so many rows are written."""
    return SPARE_BYTES + _BYTES_A_ROW * rows


def _try_lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
