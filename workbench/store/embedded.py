"""The embedded back end: a ladybug database in a folder.

Only one process can have the database open for writing, so each operation takes the folder's
lock, opens the database, and closes it again.
"""

import errno
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from workbench.model.arrays import starts_of
from workbench.model.errors import InputError, StoreError
from workbench.store.attributes import BUILT_IN, dump_register
from workbench.store.backend import Parameters, T, Transaction
from workbench.store.bulk import copy_command
from workbench.store.connection import Connection, EngineError, plain_value
from workbench.store.folder import Folder, has_log
from workbench.store.guard import READ_ONLY, inline_integers
from workbench.store.rebuild import copy_without, is_worth_rebuilding
from workbench.store.schema import FORMAT, Column, Elements, Table, check_format, uid_range
from workbench.store.statements import script, statement

# Opening takes time in proportion to the buffer pool, which by default is most of the memory.
_SMALLEST_POOL = 2**30
_POOL_BYTES_A_ROW = 1000
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# The engine reports a write that ran out of room halfway with the cause of some earlier call.
_SHORT_WRITE = re.compile(r"numBytesWritten: \d{1,12}\.")


class EmbeddedSession(Connection):
    """An open store. It is a session, a transaction and a writer, as it is used."""

    def __init__(
        self, folder: Folder, path: Path | None, pool: int, *, read_only: bool = False
    ) -> None:
        super().__init__(path, pool, read_only=read_only)
        self._folder = folder
        self._in_transaction = False
        self._discarded: list[int] = []

    def create_store(self) -> None:
        """Make an empty database a store."""
        self.create_tables()
        first = {"format": FORMAT, "attributes": dump_register(BUILT_IN)}
        self.run(statement("embedded.create_store"), first)

    def read_payloads(self, hashes: Sequence[str]) -> dict[str, bytes]:
        places = self.run(statement("embedded.locate_payloads"), {"hashes": list(hashes)})
        return self._folder.read_payloads(places)

    def insert(self, table: Table) -> None:
        if len(table):
            with copy_command(table) as (command, parameters):
                self.run(command, parameters)

    def insert_payloads(self, payloads: Mapping[str, bytes]) -> None:
        if payloads:
            name = self._folder.write_payloads(payloads)
            sizes = [len(data) for data in payloads.values()]
            columns: dict[str, Column] = {
                "hash": list(payloads),
                "file": [name] * len(sizes),
                "start": starts_of(sizes)[:-1],
                "size": sizes,
            }
            self.insert(Elements("OptiPayload", columns))

    def keep(self, draft: int) -> None:
        """Nothing to do: no other writer can have made the staged elements needless."""

    def discard(self, owner: int) -> None:
        self._discarded.append(owner)

    def prepare(self, work: Callable[[Transaction], T]) -> T:
        if not self._in_transaction:
            self.run("BEGIN TRANSACTION")
            self._in_transaction = True
        return work(self)

    def stage(self, draft: int, tables: Iterable[Table], payloads: Mapping[str, bytes]) -> None:
        for table in tables:
            self.insert(table)
        self.insert_payloads(payloads)

    def commit(self, work: Callable[[Transaction], T]) -> T:
        """A commit that discards something must be the session's last."""
        outcome = self.prepare(work)
        if self._discarded and is_worth_rebuilding(self, self._discarded):
            # This database is left as it was. The change takes effect when the copy replaces it.
            with closing(Connection(self._folder.new_database, self.pool)) as copy:
                copy_without(self, copy, self._discarded)
            return outcome
        for owner in self._discarded:
            for command in script("embedded.discard"):
                self.run(*inline_integers(command, uid_range(owner), ("low", "high")))
        self._folder.require_room()
        self.run("COMMIT")
        self._in_transaction = False
        self.empty_log()
        return outcome


class EmbeddedBackend:
    """A store in a folder, which the first write creates."""

    engine = "embedded"

    def __init__(self, path: Path) -> None:
        self._folder = Folder(path)
        self.address = str(path)

    @contextmanager
    def reading(self, pool: int | None = None) -> Iterator[EmbeddedSession]:
        folder = self._folder
        with self._translated():
            pool = self._pool(0) if pool is None else pool
            if folder.path.is_file():
                raise NotADirectoryError
            if not folder.database.exists():
                with closing(EmbeddedSession(folder, None, pool)) as empty:
                    empty.create_store()
                    empty.run("BEGIN TRANSACTION READ ONLY")
                    yield empty
                return
            with folder.locked(exclusive=False):
                if not has_log(folder.database):
                    with self._opened(pool, read_only=True) as session:
                        yield session
                    return
            # A writer was killed, and only a writer can replay its log.
            with folder.locked(exclusive=True):
                folder.require_room()
                with self._opened(pool) as session:
                    session.run("CHECKPOINT")
                with self._opened(pool, read_only=True) as session:
                    yield session

    @contextmanager
    def writing(self, rows: int = 0) -> Iterator[EmbeddedSession]:
        folder = self._folder
        with self._translated():
            folder.path.mkdir(parents=True, exist_ok=True)
            with folder.locked(exclusive=True), folder.without_new_database():
                folder.require_room(rows)
                with self._opened_for_writing(self._pool(rows)) as session:
                    yield session
                    files = session.run(statement("embedded.payload_files"))
                folder.finish_writing(keep={row["file"] for row in files})

    def query(self, text: str, parameters: Parameters) -> tuple[list[str], list[list[Any]]]:
        text, parameters = inline_integers(text, parameters, ("structure", "version"))
        # The engine does not return to Python while it works, so Ctrl-C needs another thread.
        with self.reading(pool=0) as session, ThreadPoolExecutor(1) as worker:
            try:
                names, rows = worker.submit(session.execute, text, parameters).result()
            except KeyboardInterrupt:
                session.interrupt()
                raise
            except EngineError as error:
                if "read-only" in str(error).lower().replace("read only", "read-only"):
                    raise InputError(READ_ONLY) from None
                if str(error).startswith(("IO exception", "Buffer manager exception")):
                    raise
                raise InputError(f"The Cypher query failed: {error}") from None
        return names, [[plain_value(value) for value in row] for row in rows]

    def clean(self, abandoned_after: float) -> None:
        if self._folder.database.exists():
            with self.writing():
                pass

    def close(self) -> None:
        """Nothing is held between operations."""

    @contextmanager
    def _opened(self, pool: int, *, read_only: bool = False) -> Iterator[EmbeddedSession]:
        folder = self._folder
        with closing(
            EmbeddedSession(folder, folder.database, pool, read_only=read_only)
        ) as session:
            check_format(session.run(statement("catalogue.format"))[0]["format"], self.address)
            yield session

    @contextmanager
    def _opened_for_writing(self, pool: int) -> Iterator[EmbeddedSession]:
        folder = self._folder
        if folder.database.exists():
            with self._opened(pool) as session:
                # The engine reuses free pages only after a checkpoint of the same session.
                session.run("CHECKPOINT")
                yield session
        else:
            with closing(EmbeddedSession(folder, folder.new_database, pool)) as session:
                session.create_store()
                yield session
                session.empty_log()

    def _pool(self, rows: int) -> int:
        database = self._folder.database
        stored = database.stat().st_size if database.exists() else 0
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        return min(_SMALLEST_POOL + 8 * stored + _POOL_BYTES_A_ROW * rows, memory * 4 // 5)

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EngineError) as error:
            raise self._explain(error) from error

    def _explain(self, error: OSError | EngineError) -> StoreError:
        text = str(error)
        failed = f"The store {self.address} cannot be used"
        if _SHORT_WRITE.search(text) or any(os.strerror(code) in text for code in _NO_ROOM):
            return StoreError(
                f"{failed}: its disk, or the one for temporary files, is full. Free some space.",
                transient=True,
            )
        if isinstance(error, NotADirectoryError | FileExistsError):
            return StoreError(f"{failed}: it is not a folder. Name a folder or a Neo4j address.")
        if isinstance(error, OSError):
            return StoreError(f"{failed}: {text}. Check the path and its permissions.")
        if "Could not set lock" in text:
            return StoreError(
                f"{failed}: another program has its database open. Close that one.", transient=True
            )
        if "different version" in text:
            return StoreError(
                f"{failed}: another release of the engine wrote it. Upgrade optigraph-workbench, "
                f"or copy the store to an archive with the release that wrote it. ({text})"
            )
        return StoreError(f"{failed}: {text}")
