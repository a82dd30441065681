"""The embedded back end: a ladybug database in a folder.

Only one process can have the database open for writing, so each operation takes the folder's
lock, opens the database, and closes it again.
"""

import errno
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

import ladybug

from workbench.model.arrays import starts_of
from workbench.model.errors import InputError, StoreError
from workbench.store.attributes import BUILT_IN, Attribute, dump_register
from workbench.store.backend import Parameters, Row, T, Transaction
from workbench.store.bulk import copy_command
from workbench.store.folder import Folder, has_log
from workbench.store.guard import READ_ONLY, inline_integers
from workbench.store.schema import FORMAT, Column, Elements, Table, check_format, uid_range
from workbench.store.statements import script, statement

_COLUMN_TYPES = {"integer": "INT64", "float": "DOUBLE", "text": "STRING", "boolean": "BOOLEAN"}
# Opening takes time in proportion to the buffer pool, which by default is most of the memory.
_SMALLEST_POOL = 2**30
_POOL_BYTES_A_ROW = 1000
# The engine reserves this much address space, and by default more than some systems allow.
_LARGEST_DATABASE = 2**40
_NEARLY_FULL_BYTES = 2**20


class EngineError(RuntimeError):
    """The engine refused something. It raises only RuntimeError, like much else."""


class EmbeddedSession:
    """An open database. It is a session, a transaction and a writer, as it is used."""

    def __init__(self, folder: Folder, path: Path | None, *, read_only: bool, pool: int) -> None:
        self._folder = folder
        self._path = path
        self._in_transaction = False
        try:
            self._database = ladybug.Database(
                path,
                read_only=read_only,
                buffer_pool_size=pool,
                max_db_size=_LARGEST_DATABASE,
                # A killed writer leaves a torn log. What is lost with its tail was never reported
                # as saved, since every change is in the main file before it returns.
                throw_on_wal_replay_failure=False,
            )
            self._connection = ladybug.Connection(self._database)
        except RuntimeError as error:
            raise EngineError(str(error)) from error
        # A checkpoint while closing could report no fault, and costs a dozen waits for the disk.
        self.run("CALL force_checkpoint_on_close=false")

    def close(self) -> None:
        """Close the database. An open transaction is rolled back."""
        self._connection.close()
        self._database.close()

    def interrupt(self) -> None:
        """Stop the query that another thread runs."""
        self._connection.interrupt()

    def execute(self, text: str, parameters: Parameters) -> tuple[list[str], list[list[Any]]]:
        """Column names and rows."""
        try:
            result = self._connection.execute(text, dict(parameters))
            assert not isinstance(result, list)
            with closing(result):
                return result.get_column_names(), [list(row) for row in result]
        except (RuntimeError, IndexError) as error:
            raise EngineError(str(error)) from error

    def run(self, text: str, parameters: Parameters | None = None) -> list[Row]:
        names, rows = self.execute(text, parameters or {})
        return [dict(zip(names, map(_number, row), strict=True)) for row in rows]

    def read_payloads(self, hashes: Sequence[str]) -> dict[str, bytes]:
        places = self.run(statement("embedded.locate_payloads"), {"hashes": list(hashes)})
        return self._folder.read_payloads(places)

    def create_schema(self) -> None:
        """Make an empty database a store."""
        self.run("BEGIN TRANSACTION")
        for command in script("embedded.schema"):
            self.run(command)
        self.run(
            "CREATE (:OptiStore {uid: 0, format: $format, last_uid: 0, last_run: 0, "
            "attributes: $attributes})",
            {"format": FORMAT, "attributes": dump_register(BUILT_IN)},
        )
        self.run("COMMIT")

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

    def add_attribute(self, attribute: Attribute) -> None:
        kind = _COLUMN_TYPES[attribute.type]
        self.run(f"ALTER TABLE OptiNode ADD IF NOT EXISTS `{attribute.property}` {kind}")

    def keep(self, draft: int) -> None:
        """Nothing to do: no other writer can have made the staged elements needless."""

    def discard(self, owner: int) -> None:
        for command in script("embedded.discard"):
            self.run(*inline_integers(command, uid_range(owner), ("low", "high")))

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
        outcome = self.prepare(work)
        self.run("COMMIT")
        self._in_transaction = False
        self.empty_log()
        return outcome

    def empty_log(self) -> None:
        """Move what is logged into the main file. A commit with a `COPY` has done so itself."""
        if self._path is not None and has_log(self._path):
            self.run("CHECKPOINT")

    def finish(self) -> None:
        """Drop a change that was prepared and proved needless."""
        if self._in_transaction:
            self.run("ROLLBACK")
            self._in_transaction = False


class EmbeddedBackend:
    """A store in a folder, which the first write creates."""

    engine = "embedded"

    def __init__(self, path: Path) -> None:
        self._folder = Folder(path)
        self.address = str(path)

    @contextmanager
    def reading(self, pool: int | None = None) -> Iterator[EmbeddedSession]:
        folder = self._folder
        pool = self._pool(0) if pool is None else pool
        with self._translated():
            if folder.path.is_file():
                raise NotADirectoryError
            if not folder.database.exists():
                with closing(EmbeddedSession(folder, None, read_only=False, pool=pool)) as empty:
                    empty.create_schema()
                    empty.run("BEGIN TRANSACTION READ ONLY")
                    yield empty
                return
            with folder.locked(exclusive=False):
                if not has_log(folder.database):
                    with self._opened(read_only=True, pool=pool) as session:
                        yield session
                    return
            with folder.locked(exclusive=True):
                with self._opened(read_only=False, pool=pool) as session:
                    session.run("CHECKPOINT")
                with self._opened(read_only=True, pool=pool) as session:
                    yield session

    @contextmanager
    def writing(self, rows: int = 0) -> Iterator[EmbeddedSession]:
        folder = self._folder
        with self._translated():
            folder.path.mkdir(parents=True, exist_ok=True)
            with folder.locked(exclusive=True):
                folder.begin_writing()
                with self._opened_for_writing(self._pool(rows)) as session:
                    yield session
                    session.finish()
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
        return names, [[_plain(value) for value in row] for row in rows]

    def clean(self, abandoned_after: float) -> None:
        if self._folder.database.exists():
            with self.writing():
                pass

    def close(self) -> None:
        """Nothing is held between operations."""

    @contextmanager
    def _opened(self, *, read_only: bool, pool: int) -> Iterator[EmbeddedSession]:
        path = self._folder.database
        with closing(
            EmbeddedSession(self._folder, path, read_only=read_only, pool=pool)
        ) as session:
            check_format(session.run(statement("catalogue.format"))[0]["format"], self.address)
            yield session

    @contextmanager
    def _opened_for_writing(self, pool: int) -> Iterator[EmbeddedSession]:
        folder = self._folder
        if folder.database.exists():
            with self._opened(read_only=False, pool=pool) as session:
                # The engine reuses free pages only after a checkpoint of the same session.
                session.run("CHECKPOINT")
                yield session
        else:
            new = EmbeddedSession(folder, folder.new_database, read_only=False, pool=pool)
            with closing(new):
                new.create_schema()
                yield new
                new.empty_log()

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
        if self._is_full(error):
            return StoreError(
                f"{failed}: its disk is full. Free some space. ({text})", transient=True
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

    def _is_full(self, error: OSError | EngineError) -> bool:
        codes = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if any(os.strerror(code) in str(error) for code in codes):
            return True
        # The engine reports a write that was cut short without its cause.
        short = "Cannot write to file" in str(error)
        return short and shutil.disk_usage(self._folder.path).free < _NEARLY_FULL_BYTES


def _number(value: Any) -> Any:
    """The engine sums integers to a Decimal."""
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    return value


def _plain(value: Any) -> Any:
    """A value as Neo4j would give it: an element is the map of the properties that it has."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return _number(value)
    if "_NODES" in value and "_RELS" in value:
        return {"nodes": _plain(value["_NODES"]), "relationships": _plain(value["_RELS"])}
    if "_LABEL" in value:
        value = {key: item for key, item in value.items() if item is not None and key[0] != "_"}
    return {key: _plain(item) for key, item in value.items()}
