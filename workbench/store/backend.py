"""What the store asks of a graph database.

A change has up to three steps. `prepare` looks at the store and takes uids, `stage` writes the
bulk under a draft that nothing refers to yet, and `commit` makes it visible at once. Neo4j runs
each step in transactions of its own, so other writers can get in between and `commit` must look
again. The embedded engine runs all three in one.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeVar

from workbench.store.attributes import Attribute
from workbench.store.bounds import Bounds
from workbench.store.schema import Table

Row = dict[str, Any]
Parameters = Mapping[str, Any]
# The names of the columns, and the rows.
Answer = tuple[list[str], list[list[Any]]]
T = TypeVar("T")

# A change that has written nothing for so many seconds is taken to have lost its writer.
ABANDONED_AFTER = 600.0


class Session(Protocol):
    """Runs trusted queries on one connection."""

    def run(self, text: str, parameters: Parameters | None = None) -> list[Row]:
        """The rows of a query."""

    def read_payloads(self, hashes: Sequence[str]) -> dict[str, bytes]:
        """The stored bytes of those payloads that exist."""


class Transaction(Session, Protocol):
    """A session that writes, while no other writer does.

    New elements and relationships come from `insert` only, and no `run` may change one that the
    same change inserted: the embedded engine loads them in bulk, past its log.
    """

    def insert(self, table: Table) -> None:
        """Create elements or relationships."""

    def insert_payloads(self, payloads: Mapping[str, bytes]) -> None:
        """Create payloads, none of which exists."""

    def replace_payloads(self, payloads: Mapping[str, bytes]) -> None:
        """Give payloads that exist their bytes anew."""

    def add_attribute(self, attribute: Attribute) -> None:
        """Let nodes hold a new property."""

    def keep(self, draft: int) -> None:
        """Keep the elements that were staged under `draft`. Otherwise they are removed."""

    def discard(self, owner: int) -> None:
        """Remove the nodes, edges, graphs or parts of a deleted structure or partition."""


class Writer(Protocol):
    """Makes changes. A `work` function may be run again after a passing fault."""

    def prepare(self, work: Callable[[Transaction], T]) -> T:
        """Begin a change."""

    def stage(self, draft: int, tables: Iterable[Table], payloads: Mapping[str, bytes]) -> None:
        """Write elements whose uids belong to `draft`, and payloads that were missing."""

    def commit(self, work: Callable[[Transaction], T]) -> T:
        """Finish a change."""


class Backend(Protocol):
    """A place that holds a store. Its methods may be called from any thread."""

    engine: str
    address: str

    def reading(self) -> AbstractContextManager[Session]:
        """A session for trusted read queries."""

    def writing(self, rows: int = 0, *, deleting: bool = False) -> AbstractContextManager[Writer]:
        """A writer for about so many rows. The store is created if there is none.

        One that is only `deleting` may use the room that is held back for a full disk.
        """

    def query(self, text: str, parameters: Parameters, bounds: Bounds) -> Answer:
        """The answer to a user's query, which can change nothing."""

    def clean(self, abandoned_after: float) -> None:
        """Remove what interrupted changes left behind."""

    def close(self) -> None:
        """Let go of all connections."""
