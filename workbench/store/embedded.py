"""The embedded back end: a ladybug database in a folder.

Only one process can have the database open for writing, so each operation takes the folder's
lock, opens the database, and closes it again.
"""

import errno
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from workbench.model.arrays import starts_of
from workbench.model.errors import StoreError
from workbench.store.attributes import BUILT_IN, dump_register
from workbench.store.backend import Answer, Parameters, Row, T, Transaction
from workbench.store.bounds import Bounds
from workbench.store.bulk import copy_command, copy_commands
from workbench.store.connection import Connection, EngineError, engine_arguments
from workbench.store.dialect import for_embedded
from workbench.store.folder import Folder, room_to_write
from workbench.store.guard import inline_integers
from workbench.store.log import drop_unfinished_commit, has_log
from workbench.store.migration import migrate
from workbench.store.rebuild import copy_without, count_elements, is_worth_rebuilding
from workbench.store.schema import FORMAT, Column, ElementTable, Table, check_format, uid_range
from workbench.store.statements import script, statement

# Opening takes time in proportion to the buffer pool, which by default is most of the memory.
_POOL_TO_READ = 2**28
_POOL_TO_WRITE = 2**30
_IDLE_POOL = 2**26
_POOL_BYTES_A_ROW = 1000
# The room on the disk that a delete takes: at least, for each node or edge, and for a new database.
_ROOM_TO_DELETE = 2**22
_ROOM_A_DELETED_ELEMENT = 400
_ROOM_TO_REBUILD = 2**24
_FIRST_STORE = {"format": FORMAT, "attributes": dump_register(BUILT_IN)}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# The engine reports a write that ran out of room halfway with the cause of some earlier call.
_SHORT_WRITE = re.compile(r"numBytesWritten: \d{1,12}\.")


class EmbeddedSession(Connection):
    """An open store. It is a session, a transaction and a writer, as it is used."""

    def __init__(
        self, folder: Folder, path: Path | None, rows: int = 0, *, read_only: bool = False
    ) -> None:
        growth = _POOL_BYTES_A_ROW * rows
        least = _POOL_TO_READ if read_only else _POOL_TO_WRITE
        pool = _pool(least + 8 * folder.database_bytes() + growth)
        super().__init__(path, pool, growth, read_only=read_only)
        self.room_to_commit = room_to_write(0)
        self._folder = folder
        self._in_transaction = False
        self._discarded: list[int] = []
        self._files_before: set[str] = set()
        self.format = FORMAT

    def create_store(self) -> None:
        """Make an empty database a store."""
        self.create_tables()
        self.run(statement("embedded.create_store"), _FIRST_STORE)

    def payload_files(self) -> set[str]:
        """The files that hold the payloads of this database."""
        return {row["file"] for row in self.run(statement("embedded.payload_files"))}

    def read_payloads(self, hashes: Sequence[str]) -> dict[str, bytes]:
        places = self.run(statement("embedded.locate_payloads"), {"hashes": list(hashes)})
        return self._folder.packs.read(places)

    def insert(self, table: Table) -> None:
        if len(table):
            with copy_command(table) as (command, parameters):
                self.run(command, parameters)

    def insert_payloads(self, payloads: Mapping[str, bytes]) -> None:
        if payloads:
            self.insert(ElementTable("OptiPayload", self._write_pack(payloads)))

    def replace_payloads(self, payloads: Mapping[str, bytes]) -> None:
        if payloads:
            columns = self._write_pack(payloads)
            for place in zip(*columns.values(), strict=True):
                self.run(statement("embedded.move_payload"), dict(zip(columns, place, strict=True)))

    def _write_pack(self, payloads: Mapping[str, bytes]) -> dict[str, Column]:
        sizes = [len(data) for data in payloads.values()]
        return {
            "hash": list(payloads),
            "file": [self._folder.packs.write(payloads)] * len(sizes),
            "start": starts_of(sizes)[:-1].tolist(),
            "size": sizes,
        }

    def keep(self, draft: int) -> None:
        """Nothing to do: no other writer can have made the staged elements needless."""

    def discard(self, owner: int) -> None:
        self._discarded.append(owner)

    def prepare(self, work: Callable[[Transaction], T]) -> T:
        if not self._in_transaction:
            self.run("BEGIN TRANSACTION")
            self._in_transaction = True
            self._files_before = self.payload_files()
        return work(self)

    def stage(self, draft: int, tables: Iterable[Table], payloads: Mapping[str, bytes]) -> None:
        with closing(copy_commands(tables)) as commands:
            for command, parameters in commands:
                self.run(command, parameters)
        self.insert_payloads(payloads)

    def commit(self, work: Callable[[Transaction], T]) -> T:
        """A commit that discards something must be the session's last."""
        outcome = self.prepare(work)
        folder = self._folder
        folder.require_room(self.room_to_commit)
        folder.packs.loosen(self._files_before - self.payload_files())
        if self._discarded and self._chooses_rebuild():
            # This database is left as it was. The change takes effect when the copy replaces it.
            with closing(
                Connection(folder.new_database, self.pool, folder.database_bytes())
            ) as copy:
                copy_without(self, copy, self._discarded)
            return outcome
        for owner in self._discarded:
            for command in script("embedded.discard"):
                self.run(*inline_integers(command, uid_range(owner), ("low", "high")))
        self.run("COMMIT")
        self._in_transaction = False
        self.empty_log()
        return outcome

    def _chooses_rebuild(self) -> bool:
        """Whether to discard by a rebuild: the quicker way, of those that the disk has room for."""
        folder = self._folder
        doomed, rest = count_elements(self, self._discarded)
        in_place = _ROOM_TO_DELETE + _ROOM_A_DELETED_ELEMENT * doomed
        rebuilt = _ROOM_TO_REBUILD + folder.database_bytes() * rest // max(doomed + rest, 1)
        free = folder.free_bytes()
        if free >= rebuilt and (free < in_place or is_worth_rebuilding(doomed, rest)):
            return True
        folder.require_room(in_place)
        return False


class EmbeddedBackend:
    """A store in a folder, which the first write creates."""

    engine = "embedded"

    def __init__(self, path: Path) -> None:
        self._folder = Folder(path)
        self.address = str(path)

    @contextmanager
    def reading(self) -> Iterator[EmbeddedSession]:
        folder = self._folder
        with self._translated():
            if folder.path.is_file():
                raise NotADirectoryError
            if folder.database_bytes() or folder.packs.names():
                for exclusive in (False, True):
                    with folder.locked(exclusive=exclusive):
                        folder.require_database()
                        if not folder.database_bytes():
                            break
                        if exclusive:
                            self._recover()
                        # A log means that a writer was killed. Only a writer can deal with it.
                        if exclusive or not has_log(folder.database):
                            with self._opened(read_only=True) as session:
                                yield session
                            return
            with closing(EmbeddedSession(folder, None)) as empty:
                empty.create_store()
                empty.run("BEGIN TRANSACTION READ ONLY")
                yield empty

    @contextmanager
    def writing(self, rows: int = 0, *, deleting: bool = False) -> Iterator[EmbeddedSession]:
        folder = self._folder
        with self._translated(), ExitStack() as stack:
            folder.path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(folder.locked(exclusive=True))
            folder.require_database()
            stack.enter_context(folder.without_new_database())
            self._recover()
            if deleting:
                stack.enter_context(folder.using_reserve())
            folder.require_room(_ROOM_TO_DELETE if deleting else room_to_write(rows))
            with self._opened_for_writing(rows) as session:
                if deleting:
                    session.room_to_commit = _ROOM_TO_DELETE
                yield session
                files = session.payload_files()
            folder.finish_writing(keep=files)

    def query(self, text: str, parameters: Parameters, bounds: Bounds) -> Answer:
        from workbench.store.query_process import query_process

        statements = [inline_integers(for_embedded(text), parameters, ("structure", "version"))]
        with self._translated(), query_process(bounds) as process, self.reading() as session:
            if session.path is None:
                schema: list[tuple[str, Row]] = [(line, {}) for line in script("embedded.schema")]
                first = statement("embedded.create_store"), _FIRST_STORE
                statements[:0] = [*schema, first, ("BEGIN TRANSACTION READ ONLY", {})]
            # The pages of the database are not the query's doing.
            pool = _pool(bounds.max_bytes + _IDLE_POOL + 2 * self._folder.database_bytes())
            database = engine_arguments(session.path, pool, 0, read_only=session.path is not None)
            return process.answer(database, statements)

    def clean(self, abandoned_after: float) -> None:
        if self._folder.database_bytes():
            with self.writing(deleting=True):
                pass

    def close(self) -> None:
        """Nothing is held between operations."""

    def _recover(self) -> None:
        """Finish the checkpoint of a killed writer, or else undo its change."""
        folder = self._folder
        if folder.database_bytes() and has_log(folder.database):
            drop_unfinished_commit(folder.database)
            with folder.using_reserve():
                folder.require_room(_ROOM_TO_DELETE)
                with self._opened() as session:
                    session.run("CHECKPOINT")

    def _migrate(self) -> None:
        """Migrate a copy of the database, which then replaces it at once."""
        folder = self._folder
        with folder.using_reserve():
            folder.require_room(_ROOM_TO_REBUILD + folder.database_bytes())
            rows = folder.database_bytes() // _POOL_BYTES_A_ROW
            with closing(EmbeddedSession(folder, folder.new_database, rows)) as copy:
                with self._opened(read_only=True) as source:
                    copy_without(source, copy, [])
                copy.room_to_commit = _ROOM_TO_DELETE
                migrate(copy, self.engine)
            folder.adopt_new_database()

    @contextmanager
    def _opened(self, rows: int = 0, *, read_only: bool = False) -> Iterator[EmbeddedSession]:
        folder = self._folder
        with closing(
            EmbeddedSession(folder, folder.database, rows, read_only=read_only)
        ) as session:
            formats = session.run(statement("catalogue.format"))
            if not formats:
                raise EngineError("its OptiStore element is missing")
            check_format(formats[0]["format"], self.address)
            session.format = formats[0]["format"]
            yield session

    @contextmanager
    def _opened_for_writing(self, rows: int) -> Iterator[EmbeddedSession]:
        folder = self._folder
        if folder.database_bytes():
            with self._opened(rows) as session:
                if session.format == FORMAT:
                    # The engine reuses free pages only after a checkpoint of the same session.
                    session.run("CHECKPOINT")
                    yield session
                    return
            self._migrate()
            with self._opened_for_writing(rows) as session:
                yield session
        else:
            with closing(EmbeddedSession(folder, folder.new_database, rows)) as session:
                session.create_store()
                yield session
                session.empty_log()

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
        if "Mmap" in text:
            return StoreError(f"{failed}: it needs more address space. Raise `ulimit -v`. ({text})")
        if "different version" in text:
            return StoreError(
                f"{failed}: another release of the engine wrote it. Upgrade optigraph-workbench, "
                f"or copy the store to an archive with the release that wrote it. ({text})"
            )
        return StoreError(f"{failed}: {text}")


def _pool(wanted: int) -> int:
    return min(wanted, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") * 4 // 5)
