"""Copying models, with their partitions and runs, between stores and archives."""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from workbench.model.errors import InputError, WorkbenchWarning
from workbench.store import partitions, runs, versions
from workbench.store.address import Address, is_archive
from workbench.store.archive import open_archive, write_archive
from workbench.store.backend import Backend, Row, Session
from workbench.store.catalogue import elements, find_versions
from workbench.store.payloads import Fetch, pack, unpack
from workbench.store.records import Counts, Version
from workbench.store.schema import FORMAT
from workbench.store.store import Store, open_store

_RUN_PROPERTIES = (
    *("status", "objective", "max_violation", "iterations", "method", "solver", "message"),
    *("seconds", "settings", "provenance", "created", "token"),
)


def copy(
    source: Store | Address,
    target: Store | Address,
    models: Sequence[Version | str] | str | None = None,
) -> Counts:
    """Copy all models, or some (`name` or `name@version`), and count what the target lacked.

    Each side is a store, its address, or an archive: a path that ends in `.zip`. A store keeps what
    it has, so a second copy adds only what is new. An archive is replaced.
    """
    wanted = [models] if isinstance(models, str) else models
    with ExitStack() as stack:
        catalogue, fetch = stack.enter_context(_open_source(source, wanted))
        if not catalogue["versions"]:
            raise InputError("The source holds no model to copy. Check its address.")
        if not isinstance(target, Store):
            if is_archive(target):
                write_archive(Path(target).expanduser(), catalogue, fetch)
                return Counts(*(len(catalogue[key]) for key in ("versions", "partitions", "runs")))
            target = stack.enter_context(open_store(target))
        return _restore(target.backend, catalogue, fetch)


@contextmanager
def _open_source(
    source: Store | Address, wanted: Sequence[Version | str] | None
) -> Iterator[tuple[Row, Fetch]]:
    if not isinstance(source, Store) and is_archive(source):
        with open_archive(Path(source).expanduser()) as (catalogue, read):
            yield (catalogue if wanted is None else _select(catalogue, wanted)), read
        return
    with ExitStack() as stack:
        store = source if isinstance(source, Store) else stack.enter_context(open_store(source))

        # The source is not held while the target is written, or two opposite copies would deadlock.
        def fetch(hashes: Sequence[str]) -> dict[str, bytes]:
            with store.reading() as session:
                return session.read_payloads(hashes)

        with store.reading() as session:
            catalogue = _read_catalogue(session, wanted)
        yield catalogue, fetch


def _read_catalogue(session: Session, wanted: Sequence[Version | str] | None) -> Row:
    names: Sequence[Version | str | None] = [None] if wanted is None else wanted
    chosen = {version for name in names for version in find_versions(session, name)}
    ordered = sorted(chosen, key=lambda version: (version.model, version.number))
    by_structure = {version.structure: version for version in ordered}
    return {
        "format": FORMAT,
        "versions": [
            _properties(row) | {"families": versions.family_contents(session, version)}
            for version in ordered
            for row in elements(session, "versions.by_uid", version=version.uid)
        ],
        "partitions": [
            _properties(row)
            for version in by_structure.values()
            for row in partitions.partition_rows(session, version).values()
        ],
        "runs": [
            _properties(row) | {"values": runs.published_values(session, row["number"])}
            for row, version in runs.find_runs(session, None)
            if version in chosen
        ],
    }


def _properties(row: Row) -> Row:
    return {name: value for name, value in row.items() if not name.startswith("_")}


def _select(catalogue: Row, wanted: Sequence[Version | str]) -> Row:
    def names_of(row: Row) -> set[str]:
        return {row["model"], f"{row['model']}@{row['number']}"}

    names = set(map(str, wanted))
    chosen = [row for row in catalogue["versions"] if names & names_of(row)]
    if absent := names.difference(*map(names_of, chosen)):
        held = ", ".join(sorted({repr(row["model"]) for row in catalogue["versions"]}))
        raise InputError(f"The archive has no model {min(absent)!r}. It holds {held}.")
    structures, uids = ({row[key] for row in chosen} for key in ("structure", "uid"))
    return catalogue | {
        "versions": chosen,
        "partitions": [row for row in catalogue["partitions"] if row["structure"] in structures],
        "runs": [row for row in catalogue["runs"] if row["version"] in uids],
    }


def _restore(backend: Backend, catalogue: Row, fetch: Fetch) -> Counts:
    copies, new_versions = _restore_versions(backend, catalogue["versions"], fetch)
    by_structure = {row["structure"]: copies[row["uid"]] for row in catalogue["versions"]}
    new_partitions = 0
    for row in catalogue["partitions"]:
        assignment = unpack([row["contents"]], fetch)[0][1]["assignment"]
        described = row["name"], json.loads(row["settings"]), json.loads(row["statistics"])
        new_partitions += partitions.save_partition(
            backend, by_structure[row["structure"]], assignment, *described, row["created"]
        )[1]
    return Counts(new_versions, new_partitions, _restore_runs(backend, catalogue, copies, fetch))


def _restore_versions(
    backend: Backend, rows: list[Row], fetch: Fetch
) -> tuple[dict[int, Version], int]:
    with backend.reading() as session:
        held = versions.versions_by_token(session)
    copies = {}
    added = 0
    renumbered = set()
    for row in rows:
        version = held.get(row["token"])
        if version is None:
            # Once a number has had to change, the later ones follow it, to keep their order.
            number = None if row["model"] in renumbered else row["number"]
            origin = versions.Origin(row["token"], row["created"], number)
            graph = versions.rebuild_graph(row["families"], row["hash"], fetch)
            provenance = json.loads(row["provenance"])
            version, is_new = versions.save_version(
                backend, graph, row["model"], provenance, origin
            )
            added += is_new
            if version.number != row["number"]:
                _warn(f"{row['model']}@{row['number']} is {version} in the target")
        if version.number != row["number"]:
            renumbered.add(row["model"])
        copies[row["uid"]] = version
    return copies, added


def _restore_runs(
    backend: Backend, catalogue: Row, copies: dict[int, Version], fetch: Fetch
) -> int:
    with backend.reading() as session:
        held = {row["token"]: row["number"] for row, _ in runs.find_runs(session, None)}
    added = 0
    keeps_numbers = True
    for row in catalogue["runs"]:
        version = copies[row["version"]]
        number = held.get(row["token"])
        if number is None:
            properties = {name: row.get(name) for name in _RUN_PROPERTIES}
            bundle = pack(*unpack([row["contents"]], fetch)[0])
            preferred = row["number"] if keeps_numbers else None
            number, is_new = runs.save_run(backend, version, properties, bundle, preferred)
            added += is_new
            if keeps_numbers and number != row["number"]:
                _warn(f"Run {row['number']} is run {number} in the target, and later ones follow")
        keeps_numbers &= number == row["number"]
        nodes = _spread(row["values"]["nodes"], version.nodes)
        edges = _spread(row["values"]["edges"], version.edges)
        if nodes or edges:
            runs.publish_values(backend, number, nodes, edges)
    return added


def _spread(published: list[Row], count: int) -> Row:
    arrays = {row["name"]: np.full(count, np.nan) for row in published}
    for row in published:
        arrays[row["name"]][row["positions"]] = row["numbers"]
    return arrays


def _warn(change: str) -> None:
    warnings.warn(f"{change}: its number was taken.", WorkbenchWarning, stacklevel=5)
