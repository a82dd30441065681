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
from workbench.store import partitions, runs, versions
from workbench.store.address import Address, is_archive
from workbench.store.archive import open_archive, write_archive
from workbench.store.backend import Backend, Row, Session, Transaction
from workbench.store.bundles import bundle_faults, mend_bundles
from workbench.store.catalogue import elements, find_version, find_versions
from workbench.store.payloads import Fetch, fetch_bundles, unpack
from workbench.store.records import Counts, Version
from workbench.store.salvage import Salvage, first_sound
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
    """Copy models with their partitions, runs and published values.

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
        yield catalogue, _fetch_from(store.backend)


def _fetch_from(backend: Backend) -> Fetch:
    # The source is not held while the target is written, or two opposite copies would deadlock.
    def fetch(hashes: Sequence[str]) -> dict[str, bytes]:
        with backend.reading() as session:
            return session.read_payloads(hashes)

    return fetch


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
        with backend.reading() as session:
            self._versions = versions.versions_by_token(session)
            self._runs = {row["token"]: row for row, _ in runs.find_runs(session, None)}
            self._families = {
                version.uid: _by_key(version, versions.family_contents(session, version))
                for token, version in self._versions.items()
                if token in tokens
            }
            families = {key: text for held in self._families.values() for key, text in held.items()}
            shared = (self._runs[token] for token in tokens & self._runs.keys())
            results = {row["number"]: row["contents"] for row in shared}
            self._damaged_families = bundle_faults(session, "OptiFamily", families)
            self._damaged_runs = bundle_faults(session, "OptiRun", results)

    def run(self, salvage: Salvage) -> Counts:
        salvage.copy_each(self._version, self._partition, self._run)
        return Counts(**self._added)

    def _version(self, row: Row) -> None:
        version = self._versions.get(row["token"])
        if version is None:
            number = None if row["model"] in self._renumbered else row["number"]
            origin = versions.Origin(row["token"], row["created"], number)
            graph = versions.rebuild_graph(row["families"], row["hash"], self._fetch)
            provenance = json.loads(row["provenance"])
            version, is_new = versions.save_version(
                self._backend, graph, row["model"], provenance, origin
            )
            self._added["versions"] += is_new
            if version.number != row["number"]:
                _warn(f"{row['model']}@{row['number']} is {version} in the target")
        elif self._damaged_families.keys() & self._families[version.uid]:
            families = self._families[version.uid]
            self._mend("OptiFamily", families, partial(find_version, wanted=version))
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
            if nodes or edges:
                runs.publish_values(self._backend, number, nodes, edges)
        else:
            properties = {name: row.get(name) for name in _RUN_PROPERTIES}
            (bundle,) = fetch_bundles([row["contents"]], self._fetch)
            preferred = row["number"] if self._keeps_run_numbers else None
            number, is_new = runs.save_run(
                self._backend, version, properties, bundle, preferred, (nodes, edges)
            )
            self._added["runs"] += is_new
            if self._keeps_run_numbers and number != row["number"]:
                _warn(f"Run {row['number']} is run {number} in the target, and later ones follow")
        self._keeps_run_numbers &= number == row["number"]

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
