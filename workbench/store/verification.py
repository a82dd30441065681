"""Checking a whole store: every payload, and every rule of the schema."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from workbench.model.errors import StoreError
from workbench.store import partitions, versions
from workbench.store.additions import addition_faults
from workbench.store.attributes import parse_register
from workbench.store.backend import Backend, Row, Session
from workbench.store.bundles import bundle_faults, read_bundle
from workbench.store.catalogue import stored_format, values
from workbench.store.comparison import stored_pairs, table_faults
from workbench.store.payloads import DamageError
from workbench.store.records import Damage, partition_of, run_of, version_of
from workbench.store.schema import STRIDE, key_of
from workbench.store.statements import statement
from workbench.store.structure import structure_hash, structure_tables

_RESTORE = "Copy it from a backup into this store, or save the same content again."
_REPLACE = "Delete it, and copy it from a backup or make it again."
_REBUILD = "Copy the store to a new one, which builds the graph anew from the payloads."
_RECOVER = "Put the database back, or copy a backup to a new store."

_LABELS = (
    *("OptiStore", "OptiModel", "OptiVersion", "OptiFamily"),
    *("OptiStructure", "OptiPartition", "OptiRun"),
)
# An element, its property that names another one, that one, and the relationship that must agree.
_REFERENCES = (
    ("OptiVersion", "model", "OptiModel", "HAS_VERSION"),
    ("OptiVersion", "structure", "OptiStructure", "HAS_STRUCTURE"),
    ("OptiFamily", "version", "OptiVersion", "HAS_FAMILY"),
    ("OptiRun", "version", "OptiVersion", "HAS_RUN"),
    ("OptiPartition", "structure", "OptiStructure", "HAS_PARTITION"),
)
_UNIQUE = (
    ("OptiVersion", ("model", "number"), _REBUILD),
    ("OptiVersion", ("token",), _REBUILD),
    ("OptiRun", ("token",), _REBUILD),
    ("OptiStructure", ("hash",), _REBUILD),
    ("OptiPartition", ("structure", "name"), _REPLACE),
)
_UNREADABLE = (AttributeError, KeyError, TypeError, ValueError)


def verify(backend: Backend) -> list[Damage]:
    """All that is damaged in a store."""
    try:
        with backend.reading() as session:
            found = _Survey(session, backend.engine).damage()
            if found and backend.engine == "neo4j":
                # Writers do not wait, and a change in mid-survey can look like damage, once.
                again = set(_Survey(session, backend.engine).damage())
                found = [damage for damage in found if damage in again]
            return found
    except StoreError as error:
        if error.transient or backend.engine == "neo4j":
            raise
        return [Damage("the database", str(error), _RECOVER)]


class _Survey:
    """One look at a store. Elements whose properties cannot be read take no further part."""

    def __init__(self, session: Session, engine: str) -> None:
        self._session = session
        self._drafts = set(values(session, "verification.drafts") if engine == "neo4j" else ())
        self._rows: dict[str, dict[Any, Row]] = {}
        self._is_migrated = stored_format(session) > 1
        self._rows["OptiResult"] = {}
        for label in _LABELS + ("OptiResult",) * self._is_migrated:
            rows = (dict(row["x"]) for row in session.run(f"MATCH (x:{label}) RETURN x"))
            self._rows[label] = {row.get(key_of(label)): row for row in rows}

    def damage(self) -> list[Damage]:
        checks = (
            *(self._records, self._payloads, self._references, self._names, self._counters),
            *(self._leftovers, self._structures, self._partitions, self._values),
            self._additions,
        )
        return list(dict.fromkeys(damage for check in checks for damage in check()))

    def _records(self) -> Iterator[Damage]:
        readers: dict[str, Callable[[Row], object]] = {
            "OptiStore": lambda row: (
                row["last_uid"] + row["last_run"],
                parse_register(row["attributes"]),
            ),
            "OptiModel": lambda row: int(row["last"]),
            "OptiVersion": lambda row: (version_of(row), len(row["token"])),
            "OptiFamily": lambda row: (row["version"] + row["position"], row["contents"].split()),
            "OptiStructure": lambda row: (len(row["hash"]), json.loads(row["attributes"])),
            "OptiPartition": lambda row: (partition_of(row), row["contents"].split()),
            "OptiResult": lambda row: (row["token"] + row["member"], row["contents"].split()),
            "OptiRun": lambda row: (
                run_of(row, None),  # type: ignore[arg-type]
                (int(row["version"]), len(row["token"]), row["contents"].split()),
            ),
        }
        for label, read in readers.items():
            for key, row in list(self._rows[label].items()):
                try:
                    read(row)
                except _UNREADABLE as error:
                    del self._rows[label][key]
                    fault = f"its properties cannot be read ({error!r})"
                    yield Damage(f"{label} {key}", fault, "Copy a backup to a new store.")

    def _payloads(self) -> Iterator[Damage]:
        for label in ("OptiFamily", "OptiPartition", "OptiRun", "OptiResult"):
            contents = {key: row["contents"] for key, row in self._rows[label].items()}
            faults = defaultdict(list)
            for key, fault in sorted(bundle_faults(self._session, label, contents).items()):
                faults[self._name(label, key)].append(fault)
            for name, (first, *others) in faults.items():
                more = f", and {len(others)} more of its families are damaged" if others else ""
                yield Damage(name, first + more, _RESTORE)
        families = self._family_contents()
        for uid, row in self._rows["OptiVersion"].items():
            if versions.version_hash(families[uid]) != row["hash"]:
                name = self._name("OptiVersion", uid)
                yield Damage(name, "its families do not match its hash", _REPLACE)

    def _references(self) -> Iterator[Damage]:
        for label, reference, other, kind in _REFERENCES:
            if kind == "HAS_STRUCTURE":
                keys, others = stored_pairs(self._session, label, kind, other)
            else:
                others, keys = stored_pairs(self._session, other, kind, label)
            related = defaultdict(list)
            for key, end in zip(keys, others, strict=True):
                related[key].append(end)
            for key, row in self._rows[label].items():
                if related[key] != [row[reference]]:
                    fault = f"{kind} does not lead to its {reference}, and only there"
                    yield Damage(self._name(label, key), fault, _REPLACE)

    def _names(self) -> Iterator[Damage]:
        for label, names, remedy in _UNIQUE:
            rows = self._rows[label]
            identities = {key: tuple(row[name] for name in names) for key, row in rows.items()}
            counts = Counter(identities.values())
            for key, identity in identities.items():
                if counts[identity] > 1:
                    fault = f"{counts[identity]} elements have its {' and '.join(names)}"
                    yield Damage(self._name(label, key), fault, remedy)

    def _counters(self) -> Iterator[Damage]:
        rows = self._rows
        uids = [*rows["OptiVersion"], *rows["OptiStructure"], *rows["OptiPartition"]]
        store = rows["OptiStore"].get(0)
        if store is None and uids:
            yield Damage("the store", "its OptiStore element is missing", _REBUILD)
        for counter, taken in (("last_uid", uids), ("last_run", list(rows["OptiRun"]))):
            if store and store[counter] < max(taken, default=0):
                yield Damage("the store", f"{counter} is below a number in use", _REBUILD)
        for row in rows["OptiVersion"].values():
            if (model := rows["OptiModel"].get(row["model"])) and model["last"] < row["number"]:
                yield Damage(row["model"], "`last` is below a number in use", _REBUILD)

    def _leftovers(self) -> Iterator[Damage]:
        for label, reference in (("OptiModel", "model"), ("OptiStructure", "structure")):
            used = {row[reference] for row in self._rows["OptiVersion"].values()}
            for key in self._rows[label].keys() - used:
                yield Damage(self._name(label, key), "it has no version", _REBUILD)
        for label in ("OptiNode", "OptiEdge", "OptiGraph", "OptiPart"):
            owner = "OptiPartition" if label == "OptiPart" else "OptiStructure"
            known = self._rows[owner].keys() | self._drafts
            text = f"MATCH (x:{label}) RETURN x.uid / {STRIDE} AS owner, count(*) AS elements"
            for row in self._session.run(text):
                if row["owner"] not in known:
                    fault = f"it is missing, but has {row['elements']:,} of {label}"
                    yield Damage(self._name(owner, row["owner"]), fault, _REBUILD)
        for key in values(self._session, "verification.unused_payloads"):
            yield Damage(f"payload {key!s:.12}", "nothing uses it", _REBUILD)

    def _structures(self) -> Iterator[Damage]:
        users = defaultdict(list)
        for row in self._rows["OptiVersion"].values():
            users[row["structure"]].append(row)
        families = self._family_contents()
        for uid, structure in self._rows["OptiStructure"].items():
            for row in users[uid]:
                if any(row[size] != structure.get(size) for size in ("nodes", "edges")):
                    name = self._name("OptiVersion", row["uid"])
                    yield Damage(name, "its size is not that of its structure", _REBUILD)
            # One whole version tells what the structure must be.
            for row in users[uid]:
                try:
                    graph = versions.rebuild_graph(
                        families[row["uid"]], row["hash"], self._session.read_payloads
                    )
                except DamageError:
                    continue
                topology = graph.columns().topology
                faults: Iterable[str] = [f"it is not that of {version_of(row)}"]
                if structure_hash(topology) == structure["hash"]:
                    attributes = dict(parse_register(structure["attributes"]))
                    tables = structure_tables(topology, uid, attributes)
                    faults = table_faults(self._session, uid, tables)
                for fault in faults:
                    yield Damage(self._name("OptiStructure", uid), fault, _REBUILD)
                break

    def _partitions(self) -> Iterator[Damage]:
        for uid, row in self._rows["OptiPartition"].items():
            try:
                parts = read_bundle(self._session, row["contents"])[1]["assignment"]
            except DamageError:
                continue
            tables = partitions.part_tables(uid, row["structure"], parts)
            for fault in table_faults(self._session, uid, tables):
                yield Damage(self._name("OptiPartition", uid), fault, _REPLACE)

    def _values(self) -> Iterator[Damage]:
        remedy = "Publish them again."
        for kind in ("node", "edge"):
            for number in values(self._session, f"verification.runs_with_{kind}_values"):
                run = self._rows["OptiRun"].get(number, {})
                version = self._rows["OptiVersion"].get(run.get("version"))
                text = statement(f"verification.{kind}_values")
                for row in self._session.run(text, {"number": number}) if version else ():
                    ends = np.array(row["uids"], np.int64)
                    subject = f"the values {row['name']!r} of run {number}"
                    if not len(np.unique(ends)) == len(ends) == row["numbers"]:
                        yield Damage(subject, f"a {kind} has two, or an empty one", remedy)
                    if version and (ends // STRIDE != version["structure"]).any():
                        yield Damage(subject, f"some are on a {kind} of another model", remedy)

    def _additions(self) -> Iterator[Damage]:
        if self._is_migrated:
            for label, key, fault in addition_faults(self._session, self._rows):
                yield Damage(self._name(label, key), fault, _REBUILD)

    def _family_contents(self) -> dict[int, list[str]]:
        contents = defaultdict(list)
        for row in sorted(self._rows["OptiFamily"].values(), key=lambda row: row["position"]):
            contents[row["version"]].append(row["contents"])
        return contents

    def _name(self, label: str, key: Any) -> str:
        """An element as a user knows it."""
        row = self._rows[label].get(key)
        if label == "OptiRun":
            return f"run {key}"
        if row and label == "OptiVersion":
            return f"{row['model']}@{row['number']}"
        if row and label == "OptiFamily":
            return self._name("OptiVersion", row["version"])
        if row and label == "OptiResult":
            runs = (n for n, run in self._rows["OptiRun"].items() if run["token"] == row["token"])
            return f"the member {row['member']!r} of run {next(runs, 'to come')}"
        if row and label == "OptiPartition":
            return f"partition {row['name']!r} of {self._first_user(row['structure'])}"
        if row and label == "OptiStructure":
            return f"the structure of {self._first_user(key)}"
        return f"{label} {key}"

    def _first_user(self, structure: int) -> str:
        rows = self._rows["OptiVersion"]
        users = sorted(uid for uid, row in rows.items() if row["structure"] == structure)
        return self._name("OptiVersion", users[0]) if users else f"OptiStructure {structure}"
