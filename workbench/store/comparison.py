"""Comparing the graph in a store with the tables that it was written from."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from workbench.store.backend import Session
from workbench.store.schema import ElementTable, RelationshipTable, Table, key_of, uid_range

# The first and the last.
Owners = tuple[int, int]


def table_faults(
    session: Session, owner: int, tables: Iterable[Table], last_owner: int | None = None
) -> Iterator[str]:
    """How the elements of an owner, or of all up to `last_owner`, differ from the tables."""
    owners = owner, last_owner or owner
    for table in tables:
        if isinstance(table, ElementTable):
            yield from _element_faults(session, owners, table)
        else:
            yield from _relationship_faults(session, owners, table)


def stored_pairs(
    session: Session, source: str, kind: str, target: str, where: str = ""
) -> tuple[list[Any], list[Any]]:
    """The keys of both ends, `a` and `b`, of relationships."""
    (row,) = session.run(
        f"MATCH (a:{source})-[:{kind}]->(b:{target}) {where} "
        f"WITH a.{key_of(source)} AS a, b.{key_of(target)} AS b "
        "WHERE a IS NOT NULL AND b IS NOT NULL RETURN collect(a) AS sources, collect(b) AS targets"
    )
    return row["sources"] or [], row["targets"] or []


def _element_faults(session: Session, owners: Owners, table: ElementTable) -> Iterator[str]:
    # `collect` skips missing values, so each column comes with the uids of those that it has.
    returns = ", ".join(
        f"collect(CASE WHEN x.`{name}` IS NOT NULL THEN x.uid END) AS k{place}, "
        f"collect(x.`{name}`) AS v{place}"
        for place, name in enumerate(table.columns)
    )
    text = f"MATCH (x:{table.label}) {_owned('x', owners)} RETURN count(*) AS elements, {returns}"
    (row,) = session.run(text)
    if row["elements"] != len(table):
        yield f"it has {row['elements']:,} of {table.label}, not {len(table):,}"
        return
    uids = np.asarray(table.columns["uid"])
    for place, (name, column) in enumerate(table.columns.items()):
        expected = np.array(column, object)
        is_given = np.not_equal(expected, np.array(None))
        keys = np.array(row[f"k{place}"] or [], np.int64)
        order = np.argsort(keys)
        stored = np.fromiter(row[f"v{place}"] or [], object)[order]
        if not np.array_equal(keys[order], uids[is_given]) or (stored != expected[is_given]).any():
            yield f"the property {name} of an {table.label} has changed"


def _relationship_faults(
    session: Session, owners: Owners, table: RelationshipTable
) -> Iterator[str]:
    where = _owned(
        "b" if table.target == "OptiPart" or table.source == "OptiVersion" else "a", owners
    )
    stored = stored_pairs(session, table.source, table.type, table.target, where)
    if not np.array_equal(_in_order(*stored), _in_order(table.sources, table.targets)):
        yield (
            f"its {table.type} from {table.source} are not as they were saved "
            f"({len(stored[0]):,} found, {len(table):,} saved)"
        )


def _in_order(sources: Any, targets: Any) -> Any:
    pairs = np.array([sources, targets], np.int64)
    return pairs[:, np.lexsort(pairs)]


def _owned(variable: str, owners: Owners) -> str:
    low, high = uid_range(owners[0])["low"], uid_range(owners[1])["high"]
    return f"WHERE {variable}.uid >= {low} AND {variable}.uid < {high}"
