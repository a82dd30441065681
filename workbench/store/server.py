"""The Neo4j back end.

Large writes and deletes span many transactions. Each belongs to an `OptiDraft`, which its writer
touches with every batch. Any writer removes the drafts that have been idle for too long, and a
writer whose draft was removed cannot add to it or publish it.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import neo4j
import numpy as np
from neo4j import exceptions
from neo4j.graph import Entity, Path

from workbench.model.errors import InputError, StoreError
from workbench.store.attributes import BUILT_IN, Attribute, dump_register
from workbench.store.backend import ABANDONED_AFTER, Answer, Parameters, Row, T, Transaction
from workbench.store.bounds import Bounds
from workbench.store.guard import READ_ONLY
from workbench.store.migration import migrate
from workbench.store.schema import FORMAT, ElementTable, Table, check_format, key_of, uid_range
from workbench.store.statements import script, statement

BATCH_ROWS = 10_000
_BATCH_BYTES = 2**23
_QUERY_BATCH_ROWS = 5000
_RETRY_SECONDS = 8.0
_CONNECT_SECONDS = 10.0
_DRIVER_ERRORS = (exceptions.Neo4jError, exceptions.DriverError)
_JUST_DELETED = "Neo.ClientError.Statement.EntityNotFound"


class ServerTransaction:
    """One managed transaction."""

    def __init__(self, transaction: neo4j.ManagedTransaction) -> None:
        self._transaction = transaction

    def run(self, text: str, parameters: Parameters | None = None) -> list[Row]:
        result = self._transaction.run(text, dict(parameters or {}))
        return [dict(zip(record.keys(), record, strict=True)) for record in result]

    def read_payloads(self, hashes: Sequence[str]) -> dict[str, bytes]:
        rows = self.run(statement("neo4j.read_payloads"), {"hashes": list(hashes)})
        return {row["hash"]: row["data"] for row in rows if isinstance(row["data"], bytes)}

    def insert(self, table: Table) -> None:
        for text, parameters in _table_batches(table):
            self.run(text, parameters)

    def insert_payloads(self, payloads: Mapping[str, bytes]) -> None:
        for parameters in _payload_batches(payloads):
            self.run(statement("neo4j.insert_payloads"), parameters)

    def replace_payloads(self, payloads: Mapping[str, bytes]) -> None:
        for parameters in _payload_batches(payloads):
            self.run(statement("neo4j.replace_payloads"), parameters)

    def add_attribute(self, attribute: Attribute) -> None:
        """Nothing to do: any node can hold any property."""

    def keep(self, draft: int) -> None:
        self.batches_of(draft)
        self.run(statement("neo4j.close_draft"), {"draft": draft})

    def discard(self, owner: int) -> None:
        self.run(statement("neo4j.discard"), {"draft": owner})

    def batches_of(self, draft: int) -> int:
        """How many batches a draft has, if it is still this writer's."""
        rows = self.run(statement("neo4j.draft_batches"), {"draft": draft})
        if not rows:
            raise StoreError(
                "The save stood still for so long that it was taken for abandoned. Save again.",
                transient=True,
            )
        return int(rows[0]["batches"])


class ServerSession:
    """A connection, as a session or a writer."""

    def __init__(self, session: neo4j.Session, address: str) -> None:
        self._session = session
        self._address = address
        self._drafts: list[int] = []

    def run(self, text: str, parameters: Parameters | None = None) -> list[Row]:
        return self._read(lambda transaction: transaction.run(text, parameters))

    def read_payloads(self, hashes: Sequence[str]) -> dict[str, bytes]:
        return self._read(lambda transaction: transaction.read_payloads(hashes))

    def _read(self, work: Callable[[ServerTransaction], T]) -> T:
        # A reader takes no lock, so it can meet an element that another writer is deleting.
        for _ in range(5):
            try:
                return self._session.execute_read(lambda raw: work(ServerTransaction(raw)))
            except exceptions.ClientError as error:
                if error.code != _JUST_DELETED:
                    raise
        raise StoreError(f"The store {self._address} kept changing while read.", transient=True)

    def commit(self, work: Callable[[ServerTransaction], T]) -> T:
        # The time-out frees the lock of a client that hangs while it holds it.
        @neo4j.unit_of_work(timeout=ABANDONED_AFTER)
        def locked(raw: neo4j.ManagedTransaction) -> T:
            transaction = ServerTransaction(raw)
            rows = transaction.run(statement("neo4j.lock"))
            if not rows:
                raise StoreError(f"The store {self._address} was emptied.", transient=True)
            check_format(rows[0]["format"], self._address)
            return work(transaction)

        return self._session.execute_write(locked)

    def prepare(self, work: Callable[[Transaction], T]) -> T:
        return self.commit(work)

    def stage(self, draft: int, tables: Iterable[Table], payloads: Mapping[str, bytes]) -> None:
        self._drafts.append(draft)
        self._write(statement("neo4j.open_draft"), {"draft": draft})
        for number, (text, parameters) in enumerate(_draft_batches(draft, tables, payloads)):
            self.commit(partial(_write_batch, draft, number, text, parameters))

    def create_schema(self) -> None:
        """Make the constraints and indexes, and then the element that says they exist."""
        if self.run(statement("neo4j.has_lost_store")):
            raise StoreError(
                f"The store {self._address} has payloads, but its OptiStore element is missing, so "
                "nothing was written. Copy it to a new store with `workbench copy`."
            )

        def define(raw: neo4j.ManagedTransaction) -> None:
            for command in script("neo4j.schema"):
                raw.run(command).consume()

        try:
            self._session.execute_write(define)
        except exceptions.ClientError as error:
            # IF NOT EXISTS does not cover a writer who makes the same ones at the same moment.
            if "AlreadyExists" not in str(error.code):
                raise
            self._session.execute_write(define)
        self.run(statement("neo4j.await_indexes"))
        first = {"format": FORMAT, "attributes": dump_register(BUILT_IN)}
        self._session.execute_write(
            lambda raw: raw.run(statement("neo4j.create_store"), first).consume()
        )

    def abandon_drafts(self) -> None:
        """Give up the drafts of this writer that were not kept."""
        if self._drafts:
            self._write(statement("neo4j.abandon_drafts"), {"drafts": self._drafts})

    def remove_drafts(self, idle_seconds: float) -> None:
        """Remove all drafts that were given up or have been idle so long, with their elements."""
        idle = {"milliseconds": round(1000 * idle_seconds)}
        for row in self._session.execute_write(
            lambda raw: ServerTransaction(raw).run(statement("neo4j.idle_drafts"), idle)
        ):
            if self._write(statement("neo4j.claim_draft"), idle | row):
                batch = uid_range(row["draft"]) | {"rows": BATCH_ROWS}
                for command in script("neo4j.remove_batch"):
                    while self._write(command, batch)[0]["removed"] == BATCH_ROWS:
                        pass
                self._write(statement("neo4j.remove_draft"), row)

    def _write(self, text: str, parameters: Parameters) -> list[Row]:
        return self.commit(lambda transaction: transaction.run(text, parameters))


class ServerBackend:
    """A store in one database of a Neo4j server, which it connects to on first use."""

    engine = "neo4j"

    def __init__(self, uri: str, database: str | None, auth: tuple[str, str] | None) -> None:
        self.address = f"{uri}/{database}" if database else uri
        self._uri = uri
        self._database = database
        self._auth = auth
        self._driver: neo4j.Driver | None = None
        self._connecting = threading.Lock()
        self._sessions: set[neo4j.Session] = set()

    @contextmanager
    def reading(self) -> Iterator[ServerSession]:
        with self._session() as session:
            yield ServerSession(session, self.address)

    @contextmanager
    def writing(self, rows: int = 0, *, deleting: bool = False) -> Iterator[ServerSession]:
        with self._session() as session:
            writer = ServerSession(session, self.address)
            formats = writer.run(statement("catalogue.format"))
            if not formats or formats[0]["format"] < FORMAT:
                writer.create_schema()
                if formats:
                    migrate(writer, self.engine)
            writer.remove_drafts(ABANDONED_AFTER)
            try:
                yield writer
            except (exceptions.DriverError, KeyboardInterrupt):
                raise
            except Exception:
                with suppress(*_DRIVER_ERRORS, StoreError):
                    writer.abandon_drafts()
                raise
            # The change is made, so a fault in tidying up must not be reported as its failure.
            with suppress(*_DRIVER_ERRORS):
                writer.abandon_drafts()
                writer.remove_drafts(ABANDONED_AFTER)

    def query(self, text: str, parameters: Parameters, bounds: Bounds) -> Answer:
        @neo4j.unit_of_work(timeout=bounds.timeout and float(bounds.timeout))
        def read(raw: neo4j.ManagedTransaction) -> Answer:
            try:
                result = raw.run(text, dict(parameters))
                rows = bounds.collect([_plain(value) for value in row] for row in result)
                bounds.check_time()
                return list(result.keys()), rows
            except exceptions.Neo4jError as error:
                # Told apart here, since the driver would run such a query again.
                if bounds.timeout and "TimedOut" in str(error.code):
                    raise bounds.out_of_time() from None
                if "Memory" in str(error.code):
                    raise InputError(
                        f"The Cypher query needs more memory than the server allows: "
                        f"{error.message}\nLook for patterns that nothing joins, or add a LIMIT."
                    ) from None
                raise

        # In batches, so that the server computes no more rows than are wanted.
        with self._session(
            min(bounds.wanted_rows or _QUERY_BATCH_ROWS, _QUERY_BATCH_ROWS)
        ) as session:
            try:
                return session.execute_read(read)
            except exceptions.BrokenRecordError as error:
                raise InputError(
                    f"The query gives a value that Python cannot hold: {_root_cause(error)}. "
                    "Return it with toString()."
                ) from None
            except exceptions.Neo4jError as error:
                code = str(error.code)
                if code.endswith(
                    ("AccessMode", "Security.Forbidden", "ForbiddenOnReadOnlyDatabase")
                ):
                    raise InputError(READ_ONLY) from None
                # The server reports some mistakes in a query as faults of the database.
                is_batched = "IN TRANSACTIONS" in str(error.message)
                if ".Statement." in code or ".Procedure." in code or is_batched:
                    raise InputError(f"The Cypher query failed: {error.message}") from None
                raise

    def clean(self, abandoned_after: float) -> None:
        with self.reading() as session:
            if session.run(statement("catalogue.format")):
                # The last commit of a killed writer may still be under way, and holds the lock.
                session.commit(lambda _: None)
                session.remove_drafts(abandoned_after)

    def close(self) -> None:
        with self._connecting:
            if self._driver is not None:
                self._driver.close()
                self._driver = None

    @contextmanager
    def _session(self, fetch_size: int = -1) -> Iterator[neo4j.Session]:
        try:
            driver = self._connect()
            with self._open_session(driver, fetch_size) as session:
                self._sessions.add(session)
                try:
                    yield session
                except KeyboardInterrupt:
                    # Closing a session waits for its query. Only hanging up stops that, and the
                    # driver can hang up only all its connections at once.
                    if self._sessions == {session}:
                        self.close()
                    raise
                finally:
                    self._sessions.remove(session)
        except _DRIVER_ERRORS as error:
            raise self._explain(error) from error

    def _open_session(self, driver: neo4j.Driver, fetch_size: int = -1) -> neo4j.Session:
        # The shared bookmarks let each read see this process's writes, also on a cluster.
        bookmarks = driver.execute_query_bookmark_manager
        return driver.session(
            database=self._database, bookmark_manager=bookmarks, fetch_size=fetch_size
        )

    def _connect(self) -> neo4j.Driver:
        with self._connecting:
            if self._driver is None:
                driver = neo4j.GraphDatabase.driver(
                    self._uri,
                    auth=self._auth,
                    connection_timeout=_CONNECT_SECONDS,
                    max_transaction_retry_time=_RETRY_SECONDS,
                    notifications_min_severity="OFF",
                    telemetry_disabled=True,
                )
                try:
                    # Unlike a managed transaction, this fails at once if no server is there.
                    with self._open_session(driver) as session:
                        for record in session.run(statement("catalogue.format")):
                            check_format(record["format"], self.address)
                except BaseException:
                    driver.close()
                    raise
                self._driver = driver
            return self._driver

    def _explain(self, error: exceptions.Neo4jError | exceptions.DriverError) -> StoreError:
        server = f"Neo4j at {self.address}"
        if isinstance(error, exceptions.ConfigurationError):
            return StoreError(f"{server} cannot be used: {error}")
        if isinstance(error, exceptions.IncompleteCommit):
            # The driver does not retry this one, since the commit may have gone through.
            return StoreError(
                f"{server} cannot be reached: the connection broke during a commit, so the change "
                "is there whole or not at all. Look before you repeat it.",
                transient=True,
            )
        if isinstance(error, exceptions.DriverError):
            return StoreError(
                f"{server} cannot be reached: {_root_cause(error)}. "
                "Check that the server is running, and the address.",
                transient=True,
            )
        code, message = str(error.code), str(error.message)
        if code.endswith(("Unauthorized", "AuthenticationRateLimit", "CredentialsExpired")):
            given = "the user name or password" if self._auth else "a login without a password"
            return StoreError(f"{server} refused {given}. Set NEO4J_USERNAME and NEO4J_PASSWORD.")
        if code.endswith("DatabaseNotFound"):
            return StoreError(f"{server} has no such database. Create it, or name another.")
        if "No space left" in message or "OutOfDiskSpace" in code:
            return StoreError(f"The disk of {server} is full. Free some space.", transient=True)
        if "too large to index" in message:
            return StoreError(
                f"{server} cannot index a name of over about 8,000 bytes. "
                "Shorten the names of the model's families, links and subgraphs."
            )
        if isinstance(error, exceptions.ClientError) and ".Transaction." not in code:
            return StoreError(f"{server} refused the request: {message} ({code})")
        return StoreError(
            f"{server} failed: {message} ({code}) Check the server's log, memory and disk space.",
            transient=True,
        )


def _root_cause(error: BaseException) -> str:
    if cause := error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__:
        return _root_cause(cause)
    return str(error).partition("\n")[0].rstrip(":.") or type(error).__name__


def _write_batch(
    draft: int, number: int, text: str, parameters: Parameters, transaction: ServerTransaction
) -> None:
    # The count is higher if this is the retry of a batch whose commit did go through.
    if transaction.batches_of(draft) == number:
        transaction.run(text, parameters)
        transaction.run(statement("neo4j.count_batch"), {"draft": draft})


def _draft_batches(
    draft: int, tables: Iterable[Table], payloads: Mapping[str, bytes]
) -> Iterator[tuple[str, Row]]:
    for table in tables:
        yield from _table_batches(table)
    for parameters in _payload_batches(payloads):
        yield statement("neo4j.stage_payloads"), parameters | {"draft": draft}


def _table_batches(table: Table) -> Iterator[tuple[str, Row]]:
    columns = list(table.columns.values())
    properties = ", ".join(f"`{name}`: $c{place}[i]" for place, name in enumerate(table.columns))
    if isinstance(table, ElementTable):
        action = f"CREATE (:{table.label} {{{properties}}})"
    else:
        action = (
            f"MATCH (a:{table.source} {{{key_of(table.source)}: $c{len(columns)}[i]}}) "
            f"MATCH (b:{table.target} {{{key_of(table.target)}: $c{len(columns) + 1}[i]}}) "
            f"CREATE (a)-[:{table.type} {{{properties}}}]->(b)"
        )
        columns += [table.sources, table.targets]
    text = f"UNWIND range(0, size($c0) - 1) AS i {action}"
    for start in range(0, len(table), BATCH_ROWS):
        pieces = (column[start : start + BATCH_ROWS] for column in columns)
        lists = (piece.tolist() if isinstance(piece, np.ndarray) else piece for piece in pieces)
        yield text, {f"c{place}": values for place, values in enumerate(lists)}


def _payload_batches(payloads: Mapping[str, bytes]) -> Iterator[Row]:
    hashes: list[str] = []
    size = 0
    for place, (key, data) in enumerate(payloads.items(), 1):
        hashes.append(key)
        size += len(data)
        if size >= _BATCH_BYTES or len(hashes) == BATCH_ROWS or place == len(payloads):
            yield {"hashes": hashes, "data": [payloads[key] for key in hashes]}
            hashes, size = [], 0


def _plain(value: Any) -> Any:
    """A value without the driver's types: an element is the map of its properties."""
    if isinstance(value, Path):
        return {"nodes": _plain(value.nodes), "relationships": _plain(value.relationships)}
    if isinstance(value, Entity | dict):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "to_native"):
        return value.to_native()
    if type(value) in (list, tuple):
        return [_plain(item) for item in value]
    return value
