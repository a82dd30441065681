"""Storing partitions. A partition belongs to a structure, so new versions inherit it."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from workbench.model.arrays import Ints
from workbench.model.errors import InputError
from workbench.store.backend import Backend, Row, Session, Transaction
from workbench.store.bundles import attach_bundles, mend_bundles, read_bundle
from workbench.store.catalogue import check_name, elements, find_version, relate, take_uids
from workbench.store.deletion import delete_partitions
from workbench.store.payloads import dump_json, pack
from workbench.store.records import PartitionRecord, Version, now, partition_of
from workbench.store.schema import ElementTable, RelationshipTable, Table, element, uids


def save_partition(
    backend: Backend,
    version: Version,
    assignment: ArrayLike,
    name: str,
    settings: Mapping[str, Any],
    statistics: Mapping[str, Any],
    created: str | None = None,
) -> tuple[PartitionRecord, bool]:
    """Store a partition in place of any of the same name, and say whether it was new."""
    parts = _check_assignment(assignment, version)
    bundle = pack({}, {"assignment": parts})
    row: Row = {
        "structure": version.structure,
        "name": check_name(name, "partition"),
        "parts": int(parts.max(initial=-1)) + 1,
        "cut_links": _statistic(statistics, "cut_links", int),
        "imbalance": _statistic(statistics, "imbalance", float),
        "settings": dump_json(settings),
        "statistics": dump_json(statistics),
        "created": created or now(),
        "contents": bundle.contents,
    }
    row["created_at"] = datetime.fromisoformat(row["created"])

    # One transaction, not a draft: Cypher would see a draft's parts beside the old ones.
    def replace(transaction: Transaction) -> tuple[PartitionRecord, bool]:
        held = _namesakes(transaction, find_version(transaction, version), name)
        if held and all(held[-1][key] == row[key] for key in ("contents", "settings")):
            delete_partitions(transaction, [old["uid"] for old in held[:-1]], bundle.chunks)
            mend_bundles(transaction, "OptiPartition", {held[-1]["uid"]: bundle})
            return partition_of(held[-1]), False
        delete_partitions(transaction, [old["uid"] for old in held], bundle.chunks)
        (uid,) = take_uids(transaction, 1)
        transaction.insert(element("OptiPartition", row | {"uid": uid}))
        structure = "OptiStructure", version.structure
        relate(transaction, structure, "HAS_PARTITION", "OptiPartition", [uid])
        for table in part_tables(uid, version.structure, parts):
            transaction.insert(table)
        attach_bundles(transaction, "OptiPartition", {uid: bundle})
        return partition_of(row | {"uid": uid}), True

    with backend.writing(len(parts)) as writer:
        return writer.commit(replace)


def partition_rows(session: Session, version: Version) -> dict[str, Row]:
    """The properties of a version's partitions by name, oldest first."""
    rows = elements(session, "partitions.of_structure", structure=version.structure)
    return {row["name"]: row for row in sorted(rows, key=lambda row: row["uid"])}


def find_partition(session: Session, version: Version, name: str) -> Row:
    """The properties of one partition."""
    rows = partition_rows(session, version)
    if name not in rows:
        remedy = f"It has {', '.join(map(repr, rows))}." if rows else "Partition it first."
        raise InputError(f"{version} has no partition {name!r}. {remedy}")
    return rows[name]


def load_partition(session: Session, version: Version, name: str) -> tuple[Ints, PartitionRecord]:
    """The part of each node, and the record."""
    row = find_partition(session, version, name)
    return read_bundle(session, row["contents"])[1]["assignment"], partition_of(row)


def delete_partition(transaction: Transaction, version: Version, name: str) -> None:
    """Delete a partition by name."""
    find_partition(transaction, version, name)
    delete_partitions(transaction, [row["uid"] for row in _namesakes(transaction, version, name)])


def part_tables(uid: int, structure: int, parts: Ints) -> list[Table]:
    """The parts of a partition, and their relationships."""
    members = np.flatnonzero(parts >= 0)
    sizes = np.bincount(parts[members])
    count = len(sizes)
    columns = {
        "uid": uids(uid, count),
        "structure": np.full(count, structure),
        "partition": np.full(count, uid),
        "number": np.arange(count),
        "nodes": sizes,
    }
    ends = uids(structure, members), uids(uid, parts[members])
    return [
        ElementTable("OptiPart", columns),
        RelationshipTable(
            "OptiPartition", "HAS_PART", "OptiPart", columns["partition"], columns["uid"]
        ),
        RelationshipTable("OptiNode", "IN_PART", "OptiPart", *ends),
    ]


def _namesakes(session: Session, version: Version, name: str) -> list[Row]:
    """The partitions of one name, oldest first. A killed earlier release could leave two."""
    rows = elements(session, "partitions.of_structure", structure=version.structure)
    return sorted((row for row in rows if row["name"] == name), key=lambda row: row["uid"])


def _check_assignment(assignment: ArrayLike, version: Version) -> Ints:
    parts = np.asarray(assignment)
    if parts.shape != (version.nodes,) or (parts.size and parts.dtype.kind not in "iu"):
        raise InputError(
            f"A partition of {version} needs a whole number for each of its {version.nodes} nodes, "
            f"not {parts.dtype} values of shape {parts.shape}."
        )
    if (outside := (parts < -1) | (parts >= version.nodes)).any():
        raise InputError(
            f"A node is in part {parts[outside][0]}. Number the parts from 0 to at most "
            f"{version.nodes - 1}, with -1 for a node in no part."
        )
    return parts.astype(np.int64)


def _statistic(statistics: Mapping[str, Any], name: str, kind: type) -> Any:
    return None if statistics.get(name) is None else kind(statistics[name])
