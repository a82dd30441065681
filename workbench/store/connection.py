"""An open database of the embedded engine."""

import os
import resource
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import ladybug

from workbench.store.attributes import Attribute
from workbench.store.backend import Answer, Parameters, Row
from workbench.store.log import has_log
from workbench.store.statements import script

_COLUMN_TYPES = {"integer": "INT64", "float": "DOUBLE", "text": "STRING", "boolean": "BOOLEAN"}
# The engine reserves this much address space, and by default more than some systems allow.
_LARGEST_DATABASE = 2**40
_SMALLEST_DATABASE = 2**27


class EngineError(RuntimeError):
    """The engine refused something. Its own errors have no type to tell them by."""


class Connection:
    """The database in a file, or in memory if `path` is None.

    `pool` is its buffer, and `growth` the most that the file may gain, both in bytes.
    """

    def __init__(
        self, path: Path | None, pool: int, growth: int = 0, *, read_only: bool = False
    ) -> None:
        self.path = path
        self.pool = pool
        with _engine_errors():
            arguments = engine_arguments(path, pool, growth, read_only=read_only)
            self._database = ladybug.Database(**arguments)
            self._connection = ladybug.Connection(self._database)
        # A checkpoint while closing could report no fault, and costs a dozen waits for the disk.
        self.run("CALL force_checkpoint_on_close=false")

    def close(self) -> None:
        """Close the database. An open transaction is rolled back."""
        self._connection.close()
        self._database.close()

    def execute(self, text: str, parameters: Parameters) -> Answer:
        """Column names and rows."""
        with self._result(text, parameters) as result:
            return result.get_column_names(), [list(row) for row in result]

    def run(self, text: str, parameters: Parameters | None = None) -> list[Row]:
        """The rows of a query."""
        names, rows = self.execute(text, parameters or {})
        return [dict(zip(names, map(_number, row), strict=True)) for row in rows]

    def arrow(self, text: str) -> Any:
        """The rows of a query as an Arrow table."""
        with self._result(text, {}) as result:
            return result.get_as_arrow(2**17)

    def create_tables(self) -> None:
        """Give an empty database the tables of a store."""
        self.run("BEGIN TRANSACTION")
        for command in script("embedded.schema"):
            self.run(command)
        self.run("COMMIT")

    def add_attribute(self, attribute: Attribute) -> None:
        """Add a column to the nodes."""
        kind = _COLUMN_TYPES[attribute.type]
        self.run(f"ALTER TABLE OptiNode ADD IF NOT EXISTS `{attribute.property}` {kind}")

    def empty_log(self) -> None:
        """Move what is logged into the main file. A commit with a `COPY` has done so itself."""
        if self.path is not None and has_log(self.path):
            self.run("CHECKPOINT")

    @contextmanager
    def _result(self, text: str, parameters: Parameters) -> Iterator[ladybug.QueryResult]:
        with _engine_errors():
            result = self._connection.execute(text, dict(parameters))
            assert not isinstance(result, list)
            with closing(result):
                yield result


def engine_arguments(path: Path | None, pool: int, growth: int, *, read_only: bool) -> Row:
    """What the engine opens a database with. It maps the pool and the largest database at once."""
    largest = _LARGEST_DATABASE
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY:
        stored = path.stat().st_size if path is not None and path.exists() else 0
        # A checkpoint writes what has changed beside the old. The engine wants a power of two.
        needed = (stored if read_only else 2 * stored) + growth + _SMALLEST_DATABASE
        largest = 1 << needed.bit_length()
        pool = min(pool, max((limit - _mapped_bytes() - largest) // 4, _SMALLEST_DATABASE))
    return {
        "database_path": path,
        "read_only": read_only,
        "buffer_pool_size": pool,
        "max_db_size": largest,
        # A killed writer leaves a torn log. What is lost with its tail was never reported as
        # saved, since every change is in the main file before it returns.
        "throw_on_wal_replay_failure": False,
    }


def _mapped_bytes() -> int:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    return 0


def plain_value(value: Any) -> Any:
    """A value as Neo4j would give it: an element is the map of the properties that it has."""
    if isinstance(value, list):
        return [plain_value(item) for item in value]
    if isinstance(value, datetime):
        return value.replace(tzinfo=value.tzinfo or UTC)
    if not isinstance(value, dict):
        return _number(value)
    if "_NODES" in value and "_RELS" in value:
        return {"nodes": plain_value(value["_NODES"]), "relationships": plain_value(value["_RELS"])}
    if "_LABEL" in value:
        value = {key: item for key, item in value.items() if item is not None and key[0] != "_"}
    return {key: plain_value(item) for key, item in value.items()}


def _number(value: Any) -> Any:
    """The engine sums integers to a Decimal."""
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    return value


@contextmanager
def _engine_errors() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, IndexError, OverflowError, TypeError, ValueError) as error:
        raise EngineError(str(error)) from error
