"""The members of composed models: stored versions that a parent takes by reference.

A reference names its member by model and content, since a copy may give a version another number.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from workbench.model.errors import InputError
from workbench.model.records import FamilyRecord
from workbench.store.backend import Session
from workbench.store.catalogue import elements, stored_format
from workbench.store.records import Version, version_of
from workbench.store.statements import statement

Reference = Mapping[str, Any]
_NAMES_SHOWN = 3


def references_of(hierarchy: FamilyRecord) -> dict[int, Reference]:
    """The reference of each subgraph that stands for a member, by the subgraph's number."""
    found = (graph["metadata"].get("member") for graph in hierarchy.header["graphs"])
    return {
        number: reference
        for number, reference in enumerate(found)
        if number and isinstance(reference, dict) and {"model", "content"} <= reference.keys()
    }


def find_members(session: Session, wanted: Sequence[Reference | Version]) -> list[Version]:
    """The version that each reference stands for."""
    references = [own.reference() if isinstance(own, Version) else own for own in wanted]
    if not references:
        return []
    held = defaultdict(list)
    models = sorted({str(reference["model"]) for reference in references})
    for row in elements(session, "versions.of_models", models=models):
        held[row["model"], row["hash"]].append(row)
    members = []
    for reference in references:
        model, number = str(reference["model"]), reference.get("version")
        if not (rows := held[model, str(reference["content"])]):
            raise InputError(
                f"The store does not hold the member {model}@{number} with the content that was "
                "linked. It was deleted, or is in another store: save or copy it here first."
            )
        members.append(version_of(min(rows, key=lambda r: (r["number"] != number, r["number"]))))
    return members


def members_of(session: Session, version: Version) -> dict[str, Version]:
    """The members of a version by their paths, in its order."""
    if not version.members:
        return {}
    rows = session.run(statement("members.of_version"), {"version": version.uid})
    return {row["name"]: version_of(row["m"]) for row in sorted(rows, key=lambda r: r["position"])}


def member_named(session: Session, version: Version, name: str) -> Version:
    """The member with this path."""
    if not (rows := elements(session, "members.named", version=version.uid, path=name)):
        raise InputError(f"{version} has no member {name!r}. `members` lists them.")
    return version_of(rows[0])


def parent_versions(session: Session, version: Version) -> list[Version]:
    """The versions that have this one as a member, oldest first."""
    keys = list(parents_of(session, [version.uid]).get(version.uid, ()))
    rows = elements(session, "versions.by_uids", versions=keys) if keys else []
    return sorted(map(version_of, rows), key=lambda parent: parent.uid)


def parents_of(session: Session, keys: Sequence[int]) -> dict[int, set[int]]:
    """For those of some versions that are members, the uids of the versions that use them."""
    parents = defaultdict(set)
    if keys and stored_format(session) > 1:
        for row in session.run(statement("members.parents"), {"keys": list(keys)}):
            parents[row["member"]].add(row["parent"])
    return dict(parents)


def require_unused(session: Session, versions: Sequence[Version]) -> None:
    """Refuse to delete a member, unless all its parents go with it."""
    doomed = {version.uid: version for version in versions}
    for member, parents in parents_of(session, list(doomed)).items():
        if staying := parents - doomed.keys():
            users = [v for v in parent_versions(session, doomed[member]) if v.uid in staying]
            names = ", ".join(map(str, users[:_NAMES_SHOWN]))
            more = ", …" * (len(staying) > _NAMES_SHOWN)
            raise InputError(
                f"{doomed[member]} is a member of {names}{more}, so nothing was deleted. "
                "Delete what uses it first."
            )
