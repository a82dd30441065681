"""The payloads of families, runs and partitions in a store: adding, checking and mending them.

Payloads are shared by their hash, so a save reads those that it finds in the store, and writes
anew any that is not sound. That mends it for every other owner too.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

from numpy.typing import NDArray

from workbench.store.backend import Session, Transaction
from workbench.store.catalogue import values
from workbench.store.payloads import (
    Bundle,
    Chunk,
    DamageError,
    encode,
    payload_fault,
    payload_keys,
    unpack,
)
from workbench.store.schema import RelationshipTable, key_of

# So many payloads are in memory at once while they are checked.
_BATCH = 128


def read_bundle(session: Session, contents: str) -> tuple[Any, dict[str, NDArray[Any]]]:
    """The header and arrays that an element's `contents` stands for."""
    return unpack([contents], session.read_payloads)[0]


def chunks_of(bundles: Iterable[Bundle]) -> dict[str, Chunk]:
    """All payloads of some bundles."""
    return {key: chunk for bundle in bundles for key, chunk in bundle.chunks.items()}


def encoded(chunks: Mapping[str, Chunk]) -> dict[str, bytes]:
    """Payloads in their stored form."""
    return {key: encode(chunk) for key, chunk in chunks.items()}


def missing_chunks(session: Session, chunks: Mapping[str, Chunk]) -> dict[str, Chunk]:
    """Those of some payloads that the store lacks."""
    present = set(values(session, "catalogue.present_payloads", hashes=list(chunks)))
    return {key: chunk for key, chunk in chunks.items() if key not in present}


def attach_bundles(
    transaction: Transaction,
    label: str,
    bundles: Mapping[int, Bundle],
    staged: Collection[str] = (),
) -> None:
    """Give each new element, by its key, its payloads. Those just `staged` need no check."""
    _store_chunks(transaction, chunks_of(bundles.values()), staged)
    _link(transaction, label, _pairs(bundles))


def mend_bundles(transaction: Transaction, label: str, bundles: Mapping[int, Bundle]) -> None:
    """Make sure that stored elements have their payloads, and that these are sound."""
    _store_chunks(transaction, chunks_of(bundles.values()), ())
    linked = _links(transaction, label, bundles)
    _link(transaction, label, [pair for pair in _pairs(bundles) if pair not in linked])


def bundle_faults(session: Session, label: str, contents: Mapping[int, str]) -> dict[int, str]:
    """What is wrong with the payloads of some elements, given by key with their `contents`."""
    roots = list(set(contents.values()))
    needed = {text: text.split() for text in roots}
    for start in range(0, len(roots), _BATCH):
        batch = roots[start : start + _BATCH]
        stored = session.read_payloads([key for text in batch for key in needed[text]])
        for text in batch:
            # A root that cannot be read is reported below, with the other payloads.
            with suppress(DamageError):
                needed[text] = payload_keys(text, stored)
    faults = _payload_faults(session, list({key for keys in needed.values() for key in keys}))
    linked = _links(session, label, contents)
    found: dict[int, str] = {}
    for owner, text in contents.items():
        for key in needed[text]:
            if key in faults or (owner, key) not in linked:
                found.setdefault(owner, faults.get(key, f"payload {key[:12]} is not attached"))
    return found


def _store_chunks(
    transaction: Transaction, chunks: Mapping[str, Chunk], staged: Collection[str]
) -> None:
    missing = missing_chunks(transaction, chunks)
    found = [key for key in chunks if key not in missing and key not in staged]
    damaged = {key: chunks[key] for key in _payload_faults(transaction, found)}
    transaction.replace_payloads(encoded(damaged))
    transaction.insert_payloads(encoded(missing))


def _payload_faults(session: Session, hashes: list[str]) -> dict[str, str]:
    faults: dict[str, str] = {}
    for start in range(0, len(hashes), _BATCH):
        batch = hashes[start : start + _BATCH]
        stored = session.read_payloads(batch)
        faults |= {key: fault for key in batch if (fault := payload_fault(key, stored))}
    return faults


def _pairs(bundles: Mapping[int, Bundle]) -> list[tuple[int, str]]:
    return [(owner, key) for owner, bundle in bundles.items() for key in bundle.chunks]


def _link(transaction: Transaction, label: str, pairs: list[tuple[int, str]]) -> None:
    ends = [owner for owner, _ in pairs], [key for _, key in pairs]
    transaction.insert(RelationshipTable(label, "HAS_PAYLOAD", "OptiPayload", *ends))


def _links(session: Session, label: str, owners: Collection[int]) -> set[tuple[int, str]]:
    if not owners:
        return set()
    key = f"o.{key_of(label)}"
    (row,) = session.run(
        f"MATCH (o:{label})-[:HAS_PAYLOAD]->(p:OptiPayload) WHERE {key} >= $low AND {key} <= $high "
        f"RETURN collect({key}) AS owners, collect(p.hash) AS hashes",
        {"low": min(owners), "high": max(owners)},
    )
    return set(zip(row["owners"] or (), row["hashes"] or (), strict=True))
