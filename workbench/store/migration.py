"""From format 1 to format 2, which only adds elements, relationships and properties.

Each commit completes some elements, and the last one raises the format. So an interrupted migration
leaves a whole store of format 1, and the next write goes on from there. What is too damaged to be
completed is left as it is, for `verify` to name.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

from workbench.model.errors import InputError
from workbench.store.arrays import NamedArrays
from workbench.store.attributes import dump_register, parse_register
from workbench.store.backend import Backend, Row, Transaction, Writer
from workbench.store.catalogue import elements, register_attributes, relate, stored_format, values
from workbench.store.guard import TOKEN
from workbench.store.payloads import DamageError
from workbench.store.records import run_additions, version_of
from workbench.store.schema import FORMAT, STRIDE, Table, key_of, merged, uid_range
from workbench.store.statements import script, statement
from workbench.store.structure import end_ids
from workbench.store.versions import load_records

_UNREADABLE = (AttributeError, DamageError, KeyError, TypeError, ValueError)
# The text of a whole number, on Neo4j and on the embedded engine.
_NUMBER_TEXT = {"neo4j": "toString(toInteger({}))", "embedded": "string(CAST({} AS INT64))"}

_ADDED = re.compile(
    r"[:|.] (Opti(Variable|Parameter|Constraint|Result)|USES"
    r"|HAS_(VARIABLE|PARAMETER|CONSTRAINT|MEMBER|RESULT|ROOT)"
    r"|created_at|total_(seconds|variables|constraints)|(from|to)_source_id)\b"
)

Step = Callable[[list[int], Transaction], None]


def check_query_format(backend: Backend, query: str) -> None:
    """Refuse a query for what a store of format 1 lacks, where Neo4j would find nothing."""
    words = " ".join(token.group() for token in TOKEN.finditer(query) if not token["quoted"])
    if not (names := {match[1] for match in _ADDED.finditer(words)}):
        return
    with backend.reading() as session:
        if stored_format(session) == FORMAT:
            return
        register = parse_register(session.run(statement("catalogue.counters"))[0]["attributes"])
    # A user's own attribute may have such a name.
    if lacking := names - {known.property for _, known in register}:
        raise InputError(
            f"The store {backend.address} has format 1, which has no {min(lacking)}. Any write "
            "adds it, and so does `workbench migrate`. Earlier releases then refuse the store."
        )


def migrate(writer: Writer, engine: str) -> None:
    """Give each element what format 2 adds to it, and then raise the store's format."""
    # Each kind of element, its step, and how many go into one commit.
    steps: dict[str, tuple[Step, int]] = {
        "structures": (partial(_complete_structures, engine), 1),
        "versions": (_complete_versions, 100),
        "runs": (partial(_complete, "OptiRun", run_additions), 1000),
        "partitions": (partial(_complete, "OptiPartition", _timestamp), 1000),
    }
    tried: dict[str, set[int]] = {kind: set() for kind in steps}

    def work_or_finish(transaction: Transaction) -> tuple[str, list[int]] | None:
        # Looked up under the lock, since other writers of either release may be at work.
        for kind, (step, count) in steps.items():
            waiting = set(values(transaction, f"migration.{kind}")) - tried[kind]
            if keys := sorted(waiting)[:count]:
                step(keys, transaction)
                return kind, keys
        for command in script("migration.orphaned_arrays"):
            transaction.run(command)
        values(transaction, "migration.set_format", format=FORMAT)
        return None

    while done := writer.commit(work_or_finish):
        tried[done[0]].update(done[1])


def _complete_structures(engine: str, keys: list[int], transaction: Transaction) -> None:
    for uid in keys:
        try:
            (text,) = values(transaction, "versions.attributes", structure=uid)
            attributes = dict(parse_register(text))
            ends = end_ids(attributes)
            added = register_attributes(transaction, dict.fromkeys(ends, ("text",)))
        except _UNREADABLE:
            continue
        for name, end in ends.items():
            value = f"n.`{attributes[end].property}`"
            kind = attributes[end].type
            is_id = f"{value} IS NOT NULL"
            if kind == "float":
                is_id = f"{value} = floor({value}) AND abs({value}) < 1e15"
            transaction.run(
                f"MATCH (n:OptiNode) WHERE n.uid >= $low AND n.uid < $high AND {is_id} SET "
                f"n.`{added[name].property}` = "
                + (value if kind == "text" else _NUMBER_TEXT[engine].format(value)),
                uid_range(uid),
            )
        register = dump_register(list((attributes | added).items()))
        values(transaction, "migration.set_attributes", structure=uid, attributes=register)
        roots = values(transaction, "migration.graph", graph=uid * STRIDE)
        relate(transaction, ("OptiStructure", uid), "HAS_ROOT", "OptiGraph", roots)


def _complete_versions(keys: list[int], transaction: Transaction) -> None:
    tables: list[Table] = []
    for row in elements(transaction, "versions.by_uids", versions=keys):
        added: Row = {}
        with suppress(*_UNREADABLE):
            added |= _timestamp(row) | {"members": 0}
            added |= {f"total_{size}": row[size] for size in ("variables", "constraints")}
            arrays = NamedArrays(load_records(transaction, version_of(row)))
            tables += arrays.tables(row["uid"])
            added["layout"] = arrays.layout
        _set(transaction, "OptiVersion", row["uid"], added)
    for table in merged(tables):
        transaction.insert(table)


def _complete(
    label: str, additions: Callable[[Row], Row], keys: list[int], transaction: Transaction
) -> None:
    key = key_of(label)
    text = f"UNWIND $keys AS wanted MATCH (x:{label} {{{key}: wanted}}) RETURN x"
    for row in (dict(found["x"]) for found in transaction.run(text, {"keys": keys})):
        with suppress(*_UNREADABLE):
            _set(transaction, label, row[key], additions(row))


def _timestamp(row: Row) -> Row:
    return {"created_at": datetime.fromisoformat(row["created"])}


def _set(transaction: Transaction, label: str, key: Any, properties: Row) -> None:
    if properties:
        changes = ", ".join(f"x.{name} = ${name}" for name in properties)
        text = f"MATCH (x:{label} {{{key_of(label)}: $key}}) SET {changes}"
        transaction.run(text, properties | {"key": key})
