"""Deleting versions, runs and partitions, with all that nothing else uses."""

from collections.abc import Collection, Sequence

from workbench.store.backend import Transaction
from workbench.store.catalogue import elements, find_versions, values
from workbench.store.records import Counts, Version


def delete_versions(transaction: Transaction, wanted: Version | str) -> Counts:
    """Delete one version or all of a model, with their runs."""
    versions = find_versions(transaction, wanted)
    keys = [version.uid for version in versions]
    model = versions[0].model
    is_whole_model = len(find_versions(transaction, model)) == len(versions)
    unused = [
        structure
        for structure in sorted({version.structure for version in versions})
        if set(values(transaction, "deletion.structure_users", structure=structure)) <= set(keys)
    ]
    partitions = [
        row["uid"]
        for structure in unused
        for row in elements(transaction, "partitions.of_structure", structure=structure)
    ]
    runs = delete_runs(transaction, values(transaction, "deletion.runs_of_versions", keys=keys))
    _delete_owners(transaction, "deletion.partition_payloads", "deletion.partitions", partitions)
    for partition in partitions:
        transaction.discard(partition)
    _delete_owners(transaction, "deletion.family_payloads", "deletion.families", keys)
    values(transaction, "deletion.versions", keys=keys)
    for structure in unused:
        values(transaction, "deletion.structure", structure=structure)
        transaction.discard(structure)
    if is_whole_model:
        values(transaction, "deletion.model", model=model)
    return Counts(len(versions), len(partitions), runs)


def delete_runs(transaction: Transaction, numbers: Sequence[int]) -> int:
    """Delete those of some runs that exist, and count them."""
    present = values(transaction, "deletion.present_runs", keys=list(numbers)) if numbers else []
    _delete_owners(transaction, "deletion.run_payloads", "deletion.runs", present)
    return len(present)


def delete_partitions(
    transaction: Transaction, uids: list[int], sparing: Collection[str] = ()
) -> None:
    """Delete partitions together with their parts, `sparing` payloads that are needed again."""
    if uids:
        values(transaction, "deletion.parts", keys=uids)
    _delete_owners(transaction, "deletion.partition_payloads", "deletion.partitions", uids, sparing)


def _delete_owners(
    transaction: Transaction,
    payloads: str,
    owners: str,
    keys: list[int],
    sparing: Collection[str] = (),
) -> None:
    if keys:
        hashes = [key for key in values(transaction, payloads, keys=keys) if key not in sparing]
        values(transaction, owners, keys=keys)
        if hashes:
            values(transaction, "deletion.unused_payloads", hashes=hashes)
