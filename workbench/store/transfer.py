"""Copying models, with their partitions and runs, between stores and archives."""

import json
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from workbench.model.errors import InputError, WorkbenchWarning
from workbench.store import partitions, results, runs, versions
from workbench.store.address import Address, is_archive
from workbench.store.archive import open_archive, write_archive
from workbench.store.backend import Backend, Row, Session, Transaction
from workbench.store.bundles import bundle_faults, mend_bundles
from workbench.store.catalogue import elements, find_version, find_versions
from workbench.store.members import members_of
from workbench.store.payloads import DamageError, Fetch, fetch_bundles, unpack
from workbench.store.records import Counts, Version
from workbench.store.salvage import Salvage, first_sound, read_ahead, result_batches
from workbench.store.saving import Origin, Save, SaveBatch, save_versions
from workbench.store.schema import FORMAT, uids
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
    """Copy models with their members, partitions, runs and published values.

    A store keeps what it has, so a second copy adds only what is new, and mends the payloads that
    are damaged there. An archive is replaced.

    Parameters
    ----------
    source, target : Store, str or path
        A store, its address, or an archive: a path that ends in ``.zip``.
    models : str or sequence, optional
        Only these, each ``name`` or ``name@version``. By default all.

    Returns
    -------
    Counts
        What the target lacked.

    Raises
    ------
    StoreError
        If some of the source is damaged. All that is whole has then been copied, and the message
        names the rest.
    """
    wanted = [models] if isinstance(models, str) else models
    with ExitStack() as stack:
        catalogue, fetch = stack.enter_context(_open_source(source, wanted))
        if not catalogue["versions"]:
            raise InputError("The source holds no model to copy. Check its address.")
        salvage = Salvage(catalogue)
        if not isinstance(target, Store) and is_archive(target):
            whole = write_archive(Path(target).expanduser(), catalogue, fetch, salvage)
            counts = Counts(*(len(whole[key]) for key in ("versions", "partitions", "runs")))
        else:
            store = target if isinstance(target, Store) else stack.enter_context(open_store(target))
            counts = _Restore(store.backend, catalogue, fetch).run(salvage)
    salvage.report()
    return counts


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

        with store.reading() as session:
            catalogue = _read_catalogue(session, wanted)
        roots = (text for row in catalogue["versions"] for text in row["families"])
        yield catalogue, read_ahead(_fetch_from(store.backend), roots)


def _fetch_from(backend: Backend) -> Fetch:
    # The source is not held while the target is written, or two opposite copies would deadlock.
    def fetch(hashes: Sequence[str]) -> dict[str, bytes]:
        with backend.reading() as session:
            return session.read_payloads(hashes)

    return fetch


def _read_catalogue(session: Session, wanted: Sequence[Version | str] | None) -> Row:
    names: Sequence[Version | str | None] = [None] if wanted is None else wanted
    chosen = {version for name in names for version in find_versions(session, name)}
    uses: dict[Version, list[Version]] = {}

    def include(version: Version) -> None:
        """Members go before their parent."""
        if version not in uses:
            own = list(members_of(session, version).values())
            for member in own:
                include(member)
            uses[version] = own

    for version in sorted(chosen, key=lambda version: (version.model, version.number)):
        include(version)
    keys = [version.uid for version in uses]
    rows = elements(session, "versions.by_uids", versions=keys) if keys else []
    properties = {row["uid"]: _properties(row) for row in rows}
    families = {
        uid: contents
        for batch in versions.in_batches(list(uses))
        for uid, contents in versions.contents_by_version(session, [v.uid for v in batch]).items()
    }
    by_structure = {version.structure: version for version in uses}
    return {
        "format": FORMAT,
        "versions": [
            properties[version.uid]
            | {"families": families.get(version.uid, []), "uses": [m.uid for m in own]}
            for version, own in uses.items()
            if version.uid in properties
        ],
        "partitions": [
            _properties(row)
            for version in by_structure.values()
            for row in partitions.partition_rows(session, version).values()
        ],
        "runs": [
            _properties(row)
            | {"values": runs.published_values(session, row["number"])}
            | {"shares": list(map(_properties, _results_of(session, row, version)))}
            for row, version in runs.find_runs(session, None)
            if version in uses
        ],
    }


def _results_of(session: Session, run: Row, version: Version) -> list[Row]:
    return list(results.find_results(session, run["token"]).values()) if version.members else []


def _properties(row: Row) -> Row:
    return {name: value for name, value in row.items() if name[0] != "_" and name != "created_at"}


def _select(catalogue: Row, wanted: Sequence[Version | str]) -> Row:
    def names_of(row: Row) -> set[str]:
        return {row["model"], f"{row['model']}@{row['number']}"}

    names = set(map(str, wanted))
    chosen = [row for row in catalogue["versions"] if names & names_of(row)]
    if absent := names.difference(*map(names_of, chosen)):
        held = ", ".join(sorted({repr(row["model"]) for row in catalogue["versions"]}))
        raise InputError(f"The archive has no model {min(absent)!r}. It holds {held}.")
    needed = {row["uid"] for row in chosen}
    for row in reversed(catalogue["versions"]):
        needed.update(row["uses"] if row["uid"] in needed else ())
    chosen = [row for row in catalogue["versions"] if row["uid"] in needed]
    structures, keys = ({row[key] for row in chosen} for key in ("structure", "uid"))
    return catalogue | {
        "versions": chosen,
        "partitions": [row for row in catalogue["partitions"] if row["structure"] in structures],
        "runs": [row for row in catalogue["runs"] if row["version"] in keys],
    }


class _Restore:
    """A catalogue on its way into a store, in order."""

    def __init__(self, backend: Backend, catalogue: Row, fetch: Fetch) -> None:
        self._backend = backend
        self._fetch = fetch
        self._copies: dict[int, Version] = {}
        self._by_structure: dict[int, Version] = {}
        self._added: Counter[str] = Counter()
        # Once a number has had to change, the later ones follow it, to keep their order.
        self._renumbered: set[str] = set()
        self._keeps_run_numbers = True
        tokens = {row["token"] for row in catalogue["versions"] + catalogue["runs"]}
        self._batch = SaveBatch()
        self._waiting: list[Row] = []
        with backend.reading() as session:
            self._versions = versions.versions_by_token(session)
            held_runs = runs.find_runs(session, None)
            self._runs = {row["token"]: row for row, _ in held_runs}
            shared = [version for token, version in self._versions.items() if token in tokens]
            self._families: dict[int, dict[int, str]] = {}
            for batch in versions.in_batches(shared):
                contents = versions.contents_by_version(session, [own.uid for own in batch])
                self._families |= {own.uid: _by_key(own, contents[own.uid]) for own in batch}
            families = {key: text for held in self._families.values() for key, text in held.items()}
            shared_runs = [(row, version) for row, version in held_runs if row["token"] in tokens]
            self._damaged_families = bundle_faults(session, "OptiFamily", families)
            self._damaged_runs = bundle_faults(
                session, "OptiRun", {row["number"]: row["contents"] for row, _ in shared_runs}
            )
            self._damaged_results: dict[int, dict[int, str]] = {}
            for row, version in shared_runs:
                own = {x["uid"]: x["contents"] for x in _results_of(session, row, version)}
                faults = bundle_faults(session, "OptiResult", own)
                self._damaged_results[row["number"]] = {key: own[key] for key in faults}

    def run(self, salvage: Salvage) -> Counts:
        salvage.copy_each(self._version, self._partition, self._run, self._save_waiting)
        return Counts(**self._added)

    def _version(self, row: Row) -> None:
        if row["model"] in self._batch.saves or row["uses"] or self._batch.is_full():
            self._save_waiting()
        version = self._versions.get(row["token"])
        # The layout of a version is its hash for as long as the store lacks its named arrays.
        is_damaged = version and self._damaged_families.keys() & self._families[version.uid]
        if version and is_damaged:
            families = self._families[version.uid]
            self._mend("OptiFamily", families, partial(find_version, wanted=version))
        if version is None or (is_damaged and version.layout == version.hash):
            number = None if row["model"] in self._renumbered else row["number"]
            origin = Origin(row["token"], row["created"], number)
            graph = versions.rebuild_graph(row["families"], row["hash"], self._fetch)
            self._batch.add(Save(graph, row["model"], json.loads(row["provenance"]), origin))
            self._waiting.append(row)
        else:
            self._note(row, version)

    def _save_waiting(self) -> None:
        saved = save_versions(self._backend, self._batch.saves.values())
        for row, (version, is_new) in zip(self._waiting, saved, strict=True):
            self._added["versions"] += is_new
            if version.number != row["number"]:
                _warn(f"{row['model']}@{row['number']} is {version} in the target")
            self._note(row, version)
        self._batch, self._waiting = SaveBatch(), []

    def _note(self, row: Row, version: Version) -> None:
        if version.number != row["number"]:
            self._renumbered.add(row["model"])
        self._copies[row["uid"]] = self._by_structure[row["structure"]] = version

    def _partition(self, row: Row) -> None:
        assignment = unpack([row["contents"]], self._fetch)[0][1]["assignment"]
        version = self._by_structure[row["structure"]]
        described = row["name"], json.loads(row["settings"]), json.loads(row["statistics"])
        self._added["partitions"] += partitions.save_partition(
            self._backend, version, assignment, *described, row["created"]
        )[1]

    def _run(self, row: Row) -> None:
        version = self._copies[row["version"]]
        nodes = _spread(row["values"]["nodes"], version.nodes)
        edges = _spread(row["values"]["edges"], version.edges)
        if held := self._runs.get(row["token"]):
            number = held["number"]
            if number in self._damaged_runs:
                self._mend(
                    "OptiRun", {number: held["contents"]}, partial(runs.find_run, number=number)
                )
            if damaged := self._damaged_results[number]:
                self._mend("OptiResult", damaged, partial(runs.find_run, number=number))
            if nodes or edges:
                runs.publish_values(self._backend, number, nodes, edges)
        else:
            properties = {name: row.get(name) for name in _RUN_PROPERTIES}
            (bundle,) = fetch_bundles([row["contents"]], self._fetch)
            preferred = row["number"] if self._keeps_run_numbers else None
            self._save_results(row)
            number, is_new = runs.save_run(
                *(self._backend, version, properties, bundle, preferred, (nodes, edges)),
                has_results=bool(row.get("results")),
            )
            self._added["runs"] += is_new
            if self._keeps_run_numbers and number != row["number"]:
                _warn(f"Run {row['number']} is run {number} in the target, and later ones follow")
        self._keeps_run_numbers &= number == row["number"]

    def _save_results(self, run: Row) -> None:
        if len(run["shares"]) < (run.get("results") or 0):
            raise DamageError("it has lost the results of some members")
        try:
            for batch in result_batches(run["shares"]):
                bundles = fetch_bundles([row["contents"] for row in batch], self._fetch)
                described = list(zip(batch, bundles, strict=True))
                results.save_results(self._backend, run["token"], described)
        except DamageError:
            with self._backend.writing(deleting=True) as writer:
                writer.commit(lambda change: results.discard_results(change, [run["token"]]))
            raise

    def _mend(
        self, label: str, contents: dict[int, str], find: Callable[[Session], object]
    ) -> None:
        """Mend some elements from what is sound on either side. `find` fails if they are gone."""
        fetch = partial(first_sound, [self._fetch, _fetch_from(self._backend)], borrowed=set())
        bundles = dict(zip(contents, fetch_bundles(list(contents.values()), fetch), strict=True))

        def mend(transaction: Transaction) -> None:
            find(transaction)
            mend_bundles(transaction, label, bundles)

        with self._backend.writing() as writer:
            writer.commit(mend)


def _by_key(version: Version, contents: list[str]) -> dict[int, str]:
    """The families of a version by uid; none if one is lost, since the uids are then unknown."""
    if versions.version_hash(contents) != version.hash:
        return {}
    return dict(zip(uids(version.uid, len(contents)).tolist(), contents, strict=True))


def _spread(published: list[Row], count: int) -> Row:
    arrays = {row["name"]: np.full(count, np.nan) for row in published}
    for row in published:
        arrays[row["name"]][row["positions"]] = row["numbers"]
    return arrays


def _warn(change: str) -> None:
    warnings.warn(f"{change}: its number was taken.", WorkbenchWarning, stacklevel=6)
