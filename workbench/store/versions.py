"""Saving and loading versions."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from workbench.model.errors import ModelError, StoreError
from workbench.model.graph import OptiGraph
from workbench.model.records import FamilyRecord, from_records, to_records
from workbench.store.attributes import Attribute, dump_register, parse_register, place_attributes
from workbench.store.backend import Backend, Session, Transaction
from workbench.store.bundles import (
    attach_bundles,
    chunks_of,
    encoded,
    mend_bundles,
    missing_chunks,
    read_bundle,
)
from workbench.store.catalogue import (
    check_model_name,
    elements,
    find_version,
    relate,
    take_uids,
    values,
)
from workbench.store.payloads import Chunk, DamageError, Fetch, digest, dump_json, pack, unpack
from workbench.store.records import Version, now, version_of
from workbench.store.schema import Column, Elements, element, uids
from workbench.store.statements import statement
from workbench.store.structure import attribute_types, structure_hash, structure_tables

# Less than this goes into the transaction that publishes the version.
_STAGED_BYTES = 2**23
_ATTEMPTS = 5


@dataclass(frozen=True)
class Origin:
    """What a copied version brings along: its identity, its date and the number it would keep."""

    token: str
    created: str
    number: int | None


@dataclass(frozen=True)
class _Plan:
    """`draft` is also the uid of the new structure, which is needed if there are `attributes`."""

    draft: int
    version: int
    attributes: dict[str, Attribute] | None
    staged: dict[str, Chunk]


def save_version(
    backend: Backend,
    graph: OptiGraph,
    model: str,
    provenance: Mapping[str, Any],
    origin: Origin | None = None,
) -> tuple[Version, bool]:
    """Store a graph as a version of `model`, and say whether that is a new one."""
    save = _Save(graph, check_model_name(model), provenance, origin)
    topology = save.topology
    rows = topology.node_count + topology.edge_count + len(topology.edge_nodes)
    with backend.writing(rows) as writer:
        for _ in range(_ATTEMPTS):
            plan = writer.prepare(save.plan)
            if isinstance(plan, Version):
                if writer.commit(save.mend_same):
                    return plan, False
                continue
            if plan.attributes is not None:
                tables = structure_tables(topology, plan.draft, plan.attributes)
                writer.stage(plan.draft, tables, encoded(plan.staged))
            elif plan.staged:
                writer.stage(plan.draft, [], encoded(plan.staged))
            if version := writer.commit(partial(save.publish, plan)):
                return version, version.uid == plan.version
    raise StoreError(f"The structure of {model!r} was deleted again and again.", transient=True)


class _Save:
    """One graph on its way into a store. Its slow parts are ready before the store is locked."""

    def __init__(
        self, graph: OptiGraph, model: str, provenance: Mapping[str, Any], origin: Origin | None
    ) -> None:
        columns = graph.columns()
        self.topology = columns.topology
        self._model = model
        self._origin = origin
        self._records = to_records(graph)
        self._bundles = [
            pack({"name": record.name, "kind": record.kind, "record": record.header}, record.arrays)
            for record in self._records
        ]
        self._structure_hash = structure_hash(self.topology)
        self._row = {
            "model": model,
            "nodes": self.topology.node_count,
            "edges": self.topology.edge_count,
            "variables": columns.problem.variable_count,
            "constraints": columns.problem.row_count,
            "provenance": dump_json(provenance),
            "hash": version_hash([bundle.contents for bundle in self._bundles]),
            "token": origin.token if origin else secrets.token_hex(16),
        }

    def plan(self, transaction: Transaction) -> Version | _Plan:
        """The version if the store has it, and otherwise what must be written first."""
        if same := self._find_same(transaction):
            return same
        draft, version = take_uids(transaction, 2)
        is_new = self._find_structure(transaction) is None
        attributes = self._register_attributes(transaction) if is_new else None
        missing = missing_chunks(transaction, chunks_of(self._bundles))
        is_large = sum(map(len, missing.values())) > _STAGED_BYTES
        return _Plan(draft, version, attributes, missing if is_large else {})

    def mend_same(self, transaction: Transaction) -> Version | None:
        """The version if the store has it, with its payloads made sound."""
        if same := self._find_same(transaction):
            keys = uids(same.uid, len(self._bundles)).tolist()
            mend_bundles(transaction, "OptiFamily", dict(zip(keys, self._bundles, strict=True)))
        return same

    def publish(self, plan: _Plan, transaction: Transaction) -> Version | None:
        """Make the version visible. None if the structure that it meant to share has gone."""
        if same := self.mend_same(transaction):
            return same
        structure = self._find_structure(transaction)
        if structure is None:
            if plan.attributes is None:
                return None
            structure = plan.draft
            self._add_structure(transaction, structure, plan.attributes)
        row = self._row | {
            "uid": plan.version,
            "structure": structure,
            "number": self._take_number(transaction),
            "created": self._origin.created if self._origin else now(),
        }
        transaction.insert(element("OptiVersion", row))
        relate(
            transaction, ("OptiModel", self._model), "HAS_VERSION", "OptiVersion", [plan.version]
        )
        relate(
            transaction,
            ("OptiVersion", plan.version),
            "HAS_STRUCTURE",
            "OptiStructure",
            [structure],
        )
        self._add_families(transaction, plan)
        return version_of(row)

    def _find_same(self, session: Session) -> Version | None:
        token = self._row["token"]
        rows = elements(session, "versions.with_token", model=self._model, token=token)
        if not rows:
            if self._origin is None:
                rows = elements(session, "versions.latest", model=self._model)
            elif number := self._origin.number:
                rows = elements(session, "versions.numbered", model=self._model, number=number)
            rows = [row for row in rows if self._is_same(session, version_of(row))]
        return version_of(rows[0]) if rows else None

    def _is_same(self, session: Session, version: Version) -> bool:
        # A version that has lost a family cannot be mended, so the graph becomes a new one.
        return version.hash == self._row["hash"] == version_hash(family_contents(session, version))

    def _find_structure(self, session: Session) -> int | None:
        found = values(session, "versions.structure_with_hash", hash=self._structure_hash)
        return found[0] if found else None

    def _register_attributes(self, transaction: Transaction) -> dict[str, Attribute]:
        register = parse_register(transaction.run(statement("catalogue.counters"))[0]["attributes"])
        known = len(register)
        attributes = place_attributes(attribute_types(self.topology), register)
        for _, attribute in register[known:]:
            transaction.add_attribute(attribute)
        if len(register) > known:
            values(transaction, "catalogue.set_attributes", attributes=dump_register(register))
        return attributes

    def _add_structure(
        self, transaction: Transaction, uid: int, attributes: Mapping[str, Attribute]
    ) -> None:
        transaction.keep(uid)
        row = {
            "uid": uid,
            "hash": self._structure_hash,
            "nodes": self.topology.node_count,
            "edges": self.topology.edge_count,
            "graphs": len(self.topology.graph_names),
            "attributes": dump_register(list(attributes.items())),
        }
        transaction.insert(element("OptiStructure", row))

    def _take_number(self, transaction: Transaction) -> int:
        model = self._model
        lasts: list[int] = values(transaction, "versions.last_number", model=model)
        number = self._origin.number if self._origin else None
        if not number or elements(transaction, "versions.numbered", model=model, number=number):
            number = max(lasts, default=0) + 1
        if lasts:
            values(transaction, "versions.set_last_number", model=model, number=max(number, *lasts))
        else:
            transaction.insert(element("OptiModel", {"name": model, "last": number}))
        return number

    def _add_families(self, transaction: Transaction, plan: _Plan) -> None:
        version, count = plan.version, len(self._records)
        keys = uids(version, count).tolist()
        columns: dict[str, Column] = {
            "uid": keys,
            "version": np.full(count, version),
            "position": np.arange(count),
            "name": [record.name for record in self._records],
            "kind": [record.kind for record in self._records],
            "algebra": [record.algebra for record in self._records],
            "contents": [bundle.contents for bundle in self._bundles],
        }
        transaction.insert(Elements("OptiFamily", columns))
        relate(transaction, ("OptiVersion", version), "HAS_FAMILY", "OptiFamily", keys)
        bundles = dict(zip(keys, self._bundles, strict=True))
        attach_bundles(transaction, "OptiFamily", bundles, plan.staged)


def load_version(session: Session, wanted: Version | str) -> OptiGraph:
    """A version's graph, from its payloads alone."""
    version = find_version(session, wanted)
    return rebuild_graph(family_contents(session, version), version.hash, session.read_payloads)


def family_contents(session: Session, version: Version) -> list[str]:
    """The `contents` of a version's families, in order."""
    rows = session.run(statement("versions.families"), {"version": version.uid})
    return [row["contents"] for row in rows if row["contents"] is not None]


def rebuild_graph(contents: Sequence[str], expected: str, fetch: Fetch) -> OptiGraph:
    """The graph whose families have these `contents`, and whose hash is `expected`."""
    check_families(contents, expected)
    try:
        return from_records(
            [
                FamilyRecord(header["name"], header["kind"], "", header["record"], arrays)
                for header, arrays in unpack(contents, fetch)
            ]
        )
    except (KeyError, TypeError, ModelError) as error:
        raise DamageError(f"its records make no model ({error})") from error


def attributes_of(session: Session, wanted: Version | str) -> dict[str, Attribute]:
    """Where the node attributes of a version are stored."""
    structure = find_version(session, wanted).structure
    texts = values(session, "versions.attributes", structure=structure)
    return {name: attribute for text in texts for name, attribute in parse_register(text)}


def assumptions_of(session: Session, version: Version) -> list[str]:
    """The assumptions in the metadata of a version's graphs, which its first family holds."""
    contents = family_contents(session, find_version(session, version))
    check_families(contents, version.hash)
    graphs = read_bundle(session, contents[0])[0]["record"]["graphs"]
    noted = (line for graph in graphs for line in graph["metadata"].get("assumptions", ()))
    return list(dict.fromkeys(noted))


def versions_by_token(session: Session) -> dict[str, Version]:
    """All versions, by the token that stays with each through copies."""
    return {row["token"]: version_of(row) for row in elements(session, "versions.all")}


def check_families(contents: Sequence[str], expected: str) -> None:
    """Raise unless these are all the families of the version whose hash is `expected`."""
    if version_hash(contents) != expected:
        raise DamageError("the families of a version do not match its hash")


def version_hash(contents: Sequence[str]) -> str:
    """The hash of a version whose families have these `contents`."""
    return digest("\n".join(contents).encode())
