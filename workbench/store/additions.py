"""Checking what format 2 adds to a store: named arrays, members, their results, and times."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from workbench.store.arrays import OWNERSHIPS, NamedArrays
from workbench.store.backend import Row, Session
from workbench.store.comparison import stored_pairs, table_faults
from workbench.store.members import references_of
from workbench.store.payloads import DamageError
from workbench.store.records import run_additions, version_of
from workbench.store.schema import STRIDE, Table, merged
from workbench.store.statements import statement
from workbench.store.versions import in_batches, records_of, version_hash

# The label and the key of an element, and what is wrong with it.
Fault = tuple[str, Any, str]
Rows = Mapping[str, Mapping[Any, Row]]


def addition_faults(session: Session, rows: Rows) -> Iterator[Fault]:
    """The faults of a store whose elements have these properties, by label and key."""
    yield from _times(rows)
    roots = defaultdict(list)
    for uid, root in zip(
        *stored_pairs(session, "OptiStructure", "HAS_ROOT", "OptiGraph"), strict=True
    ):
        roots[uid].append(root)
    for uid in rows["OptiStructure"]:
        if roots[uid] != [uid * STRIDE]:
            yield "OptiStructure", uid, "HAS_ROOT does not lead to its root graph, and only there"
    for label in OWNERSHIPS:
        for row in session.run(f"MATCH (x:{label}) RETURN DISTINCT x.uid / {STRIDE} AS owner"):
            if row["owner"] not in rows["OptiVersion"]:
                yield "OptiVersion", row["owner"], f"it is missing, but has some of {label}"
    members: dict[int, dict[int, Row]] = defaultdict(dict)
    for row in session.run(statement("verification.members")):
        members[row["parent"]][row["position"]] = row
    yield from _versions(session, rows, members)
    yield from _results(session, rows, members)


def _times(rows: Rows) -> Iterator[Fault]:
    def moment(value: Any) -> Any:
        value = value.to_native() if hasattr(value, "to_native") else value
        return value.replace(tzinfo=value.tzinfo or UTC) if isinstance(value, datetime) else value

    for label in ("OptiVersion", "OptiPartition", "OptiRun"):
        for key, row in rows[label].items():
            if moment(row.get("created_at")) != moment(datetime.fromisoformat(row["created"])):
                yield label, key, "its created_at is not the time that it was created"
    for key, row in rows["OptiRun"].items():
        with suppress(AttributeError, TypeError, ValueError):
            if row.get("total_seconds") != run_additions(row)["total_seconds"]:
                yield "OptiRun", key, "its total_seconds is not the total of its seconds"


def _versions(
    session: Session, rows: Rows, members: Mapping[int, Mapping[int, Row]]
) -> Iterator[Fault]:
    families = defaultdict(list)
    for row in sorted(rows["OptiFamily"].values(), key=lambda row: row["position"]):
        families[row["version"]].append(row)
    versions = rows["OptiVersion"]

    def faults(keys: Sequence[int]) -> Iterator[str]:
        """Those of some neighbouring versions, taken together."""
        own = [row for uid in keys for row in families[uid]]
        contents, algebra = [row["contents"] for row in own], [row.get("algebra") for row in own]
        records = iter(records_of(contents, session.read_payloads, algebra))
        tables: list[Table] = []
        for uid in keys:
            held = [next(records) for _ in families[uid]]
            if version_hash([row["contents"] for row in families[uid]]) != versions[uid]["hash"]:
                raise DamageError("it has lost a family")
            arrays = NamedArrays(held)
            tables += arrays.tables(uid)
            if versions[uid].get("layout") != arrays.layout:
                yield "its layout is not that of its variables"
            wanted = {n: (r["model"], r["content"]) for n, r in references_of(held[0]).items()}
            found = {n: (r["model"], r["hash"]) for n, r in members[uid].items()}
            if found != wanted or versions[uid].get("members") != len(wanted):
                yield "HAS_MEMBER does not lead to its members, and only there"
        yield from table_faults(session, keys[0], merged(tables), last_owner=keys[-1])

    for batch in in_batches([version_of(versions[uid]) for uid in sorted(versions)]):
        yield from _narrowed(faults, [version.uid for version in batch])


def _narrowed(faults: Callable[[Sequence[int]], Iterator[str]], keys: list[int]) -> Iterator[Fault]:
    """Halve some versions until each fault has its own. Damaged payloads are named elsewhere."""
    try:
        found: list[str] | None = list(faults(keys))
    except DamageError:
        found = None
    if len(keys) == 1:
        yield from (("OptiVersion", keys[0], fault) for fault in found or ())
    elif found != []:
        yield from _narrowed(faults, keys[: len(keys) // 2])
        yield from _narrowed(faults, keys[len(keys) // 2 :])


def _results(
    session: Session, rows: Rows, members: Mapping[int, Mapping[int, Row]]
) -> Iterator[Fault]:
    related, settled = defaultdict(list), defaultdict(list)
    for run, uid in zip(*stored_pairs(session, "OptiRun", "HAS_RESULT", "OptiResult"), strict=True):
        related[run].append(uid)
    for uid, row in rows["OptiResult"].items():
        if row.get("touched") is None:
            settled[row["token"]].append(uid)
    for number, run in rows["OptiRun"].items():
        own = settled.pop(run["token"], [])
        names = sorted(rows["OptiResult"][uid]["member"] for uid in own)
        wanted = sorted(row["name"] for row in members[run["version"]].values())
        is_complete = names == (wanted if run.get("results") else [])
        if sorted(own) != sorted(related[number]) or not is_complete:
            yield "OptiRun", number, "it has not one result for each member"
    for first, *_ in settled.values():
        yield "OptiResult", first, "it belongs to no run"
