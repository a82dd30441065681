"""Deleting versions, runs and partitions, with all that nothing else uses."""

from collections.abc import Collection, Sequence

from workbench.store.backend import Transaction
from workbench.store.catalogue import elements, find_versions, values
from workbench.store.members import members_of, parents_of, require_unused
from workbench.store.records import Counts, Version
from workbench.store.statements import script


def delete_versions(
    transaction: Transaction, wanted: Version | str, *, members: bool = False
) -> Counts:
    """Delete one version or all of a model, with their runs, and any `members` of theirs alone."""
    versions = find_versions(transaction, wanted)
    require_unused(transaction, versions)
    if members:
        versions = _with_own_members(transaction, versions)
    keys = [version.uid for version in versions]
    models, doomed = {version.model for version in versions}, set(keys)
    namesakes = elements(transaction, "versions.of_models", models=list(models))
    models -= {row["model"] for row in namesakes if row["uid"] not in doomed}
    unused = [
        structure
        for structure in sorted({version.structure for version in versions})
        if set(values(transaction, "deletion.structure_users", structure=structure)) <= doomed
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
    for command in script("deletion.arrays"):
        transaction.run(command, {"keys": keys})
    for structure in unused:
        values(transaction, "deletion.structure", structure=structure)
        transaction.discard(structure)
    if models:
        values(transaction, "deletion.models", models=list(models))
    return Counts(len(versions), len(partitions), runs)


def _with_own_members(transaction: Transaction, versions: list[Version]) -> list[Version]:
    doomed = {version.uid: version for version in versions}
    while versions:
        members = {m.uid: m for own in versions for m in members_of(transaction, own).values()}
        parents = parents_of(transaction, list(members.keys() - doomed.keys()))
        versions = [members[uid] for uid, users in parents.items() if users <= doomed.keys()]
        doomed |= {version.uid: version for version in versions}
    return list(doomed.values())


def delete_runs(transaction: Transaction, numbers: Sequence[int]) -> int:
    """Delete those of some runs that exist, and count them."""
    present = values(transaction, "deletion.present_runs", keys=list(numbers)) if numbers else []
    results = values(transaction, "deletion.results_of_runs", keys=present) if present else []
    _delete_owners(transaction, "deletion.run_payloads", "deletion.runs", present)
    delete_results(transaction, results)
    return len(present)


def delete_results(
    transaction: Transaction, uids: list[int], sparing: Collection[str] = ()
) -> None:
    """Delete members' results, `sparing` payloads that are needed again."""
    _delete_owners(transaction, "deletion.result_payloads", "deletion.results", uids, sparing)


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
