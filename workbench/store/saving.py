"""Saving versions, one or many in a commit."""

import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from workbench.model.errors import StoreError
from workbench.model.graph import OptiGraph
from workbench.model.records import to_records
from workbench.store.arrays import NamedArrays
from workbench.store.attributes import Attribute, dump_register
from workbench.store.backend import Backend, Row, Session, Transaction, Writer
from workbench.store.bundles import attach_bundles, chunks_of, encoded, mend_bundles, missing_chunks
from workbench.store.catalogue import (
    check_model_name,
    elements,
    register_attributes,
    take_uids,
    values,
)
from workbench.store.members import find_members, references_of
from workbench.store.payloads import Bundle, Chunk, dump_json, pack
from workbench.store.records import Version, now, version_of
from workbench.store.schema import (
    STRIDE,
    Column,
    ElementTable,
    RelationshipTable,
    Table,
    element,
    merged,
    uids,
)
from workbench.store.statements import statement
from workbench.store.structure import attribute_types, structure_hash, structure_tables
from workbench.store.versions import contents_by_version, latest_rows, version_hash

# Less than this goes into the transaction that publishes the versions.
_STAGED_BYTES = 2**23
_ATTEMPTS = 5
_BATCH_BYTES = 2**26
_BATCH_ARRAY_ROWS = 100_000
_BATCH_VERSIONS = 500


@dataclass(frozen=True)
class Origin:
    """What a copied version brings along: its identity, its date and the number it would keep."""

    token: str
    created: str
    number: int | None


class Save:
    """One graph on its way into a store. Its slow parts are ready before the store is locked."""

    def __init__(
        self,
        graph: OptiGraph,
        model: str,
        provenance: Mapping[str, Any],
        origin: Origin | None = None,
    ) -> None:
        self.model = check_model_name(model)
        self.origin = origin
        columns = graph.columns()
        self.topology = columns.topology
        self._records = to_records(graph)
        self.bundles = [
            pack({"name": record.name, "kind": record.kind, "record": record.header}, record.arrays)
            for record in self._records
        ]
        self.arrays = NamedArrays(self._records)
        self.references = references_of(self._records[0])
        self.structure_hash = structure_hash(self.topology)
        self.row: Row = {
            "model": model,
            "nodes": self.topology.node_count,
            "edges": self.topology.edge_count,
            "variables": columns.problem.variable_count,
            "constraints": columns.problem.row_count,
            "provenance": dump_json(provenance),
            "hash": version_hash([bundle.contents for bundle in self.bundles]),
            "token": origin.token if origin else secrets.token_hex(16),
            "layout": self.arrays.layout,
            "members": len(self.references),
        }

    def families(self, version: int) -> dict[int, Bundle]:
        """The payloads of each family, by its uid."""
        return dict(zip(uids(version, len(self.bundles)).tolist(), self.bundles, strict=True))

    def totals(self, members: Sequence[Version]) -> Row:
        """The sizes of the whole model, in which a member's variables replace their stand-ins."""
        topology = self.topology
        stand_ins = topology.node_variables[np.isin(topology.node_graph, list(self.references))]
        variables = self.row["variables"] - int(stand_ins.sum())
        return {
            "total_variables": variables + sum(m.total_variables for m in members),
            "total_constraints": self.row["constraints"]
            + sum(m.total_constraints for m in members),
        }

    def tables(self, row: Row, members: Sequence[Version]) -> Iterator[Table]:
        """The version with these properties, and all that is its own."""
        version, count = row["uid"], len(self._records)
        yield element("OptiVersion", row)
        yield RelationshipTable("OptiModel", "HAS_VERSION", "OptiVersion", [self.model], [version])
        yield RelationshipTable(
            "OptiVersion", "HAS_STRUCTURE", "OptiStructure", [version], [row["structure"]]
        )
        families: dict[str, Column] = {
            "uid": uids(version, count),
            "version": np.full(count, version),
            "position": np.arange(count),
            "name": [record.name for record in self._records],
            "kind": [record.kind for record in self._records],
            "algebra": [record.algebra for record in self._records],
            "contents": [bundle.contents for bundle in self.bundles],
        }
        yield ElementTable("OptiFamily", families)
        yield RelationshipTable(
            "OptiVersion", "HAS_FAMILY", "OptiFamily", families["version"], families["uid"]
        )
        yield from self.arrays.tables(version)
        places: dict[str, Column] = {
            "name": [self.topology.graph_names[number] for number in self.references],
            "position": list(self.references),
        }
        ends = [version] * len(members), [member.uid for member in members]
        yield RelationshipTable("OptiVersion", "HAS_MEMBER", "OptiVersion", *ends, places)


class SaveBatch:
    """Saves of different models that go into one commit."""

    def __init__(self) -> None:
        self.saves: dict[str, Save] = {}
        self._bytes = self._rows = 0

    def add(self, save: Save) -> None:
        """Add a save, whose model the batch must not hold yet."""
        self.saves[save.model] = save
        self._bytes += sum(map(len, chunks_of(save.bundles).values()))
        self._rows += len(save.arrays)

    def is_full(self) -> bool:
        """Whether it takes as much memory as a batch should."""
        return (
            len(self.saves) >= _BATCH_VERSIONS
            or self._bytes >= _BATCH_BYTES
            or self._rows >= _BATCH_ARRAY_ROWS
        )


def save_in_batches(backend: Backend, saves: Iterable[Save]) -> Iterator[Version]:
    """Store any number of graphs, with few commits and little memory."""
    batch = SaveBatch()
    for save in saves:
        if batch.is_full() or save.model in batch.saves:
            yield from (version for version, _ in save_versions(backend, batch.saves.values()))
            batch = SaveBatch()
        batch.add(save)
    yield from (version for version, _ in save_versions(backend, batch.saves.values()))


def save_versions(backend: Backend, saves: Iterable[Save]) -> list[tuple[Version, bool]]:
    """Store graphs of different models in one commit: each one's version, and whether it is new."""
    commit = _Commit(list(saves))
    if not commit.saves:
        return []
    topologies = {save.structure_hash: save.topology for save in commit.saves}.values()
    rows = sum(own.node_count + own.edge_count + len(own.edge_nodes) for own in topologies)
    with backend.writing(rows + sum(len(save.arrays) for save in commit.saves)) as writer:
        for _ in range(_ATTEMPTS):
            plan = writer.prepare(commit.plan)
            plan.stage(writer)
            if versions := writer.commit(partial(commit.publish, plan)):
                return [(own, own.uid == plan.versions.get(own.model)) for own in versions]
    raise StoreError(
        f"The structure of {commit.saves[0].model!r} was deleted again and again.", transient=True
    )


@dataclass(frozen=True)
class _Structure:
    """A new structure. Its uid is also that of the draft that it is staged under."""

    uid: int
    save: Save
    attributes: dict[str, Attribute]

    def tables(self) -> Iterator[Table]:
        topology = self.save.topology
        row = {
            "uid": self.uid,
            "hash": self.save.structure_hash,
            "nodes": topology.node_count,
            "edges": topology.edge_count,
            "graphs": len(topology.graph_names),
            "attributes": dump_register(list(self.attributes.items())),
        }
        yield element("OptiStructure", row)
        yield RelationshipTable(
            "OptiStructure", "HAS_ROOT", "OptiGraph", [self.uid], [self.uid * STRIDE]
        )


@dataclass
class _Plan:
    """The uids of new versions by model, new structures by hash, and payloads staged as `draft`."""

    versions: dict[str, int] = field(default_factory=dict)
    structures: dict[str, _Structure] = field(default_factory=dict)
    draft: int = 0
    staged: dict[str, Chunk] = field(default_factory=dict)

    def stage(self, writer: Writer) -> None:
        tables: dict[int, Iterable[Table]] = {self.draft: ()} if self.staged else {}
        for new in self.structures.values():
            tables[new.uid] = structure_tables(new.save.topology, new.uid, new.attributes)
        for draft, own in tables.items():
            writer.stage(draft, own, encoded(self.staged) if draft == self.draft else {})


class _Commit:
    """The steps that store some saves. Other writers may get in between the two."""

    def __init__(self, saves: list[Save]) -> None:
        self.saves = saves

    def plan(self, transaction: Transaction) -> _Plan:
        """What must be written before the versions can be."""
        same = self._find_same(transaction)
        if not (new := [save for save in self.saves if save.model not in same]):
            return _Plan()
        taken = take_uids(transaction, 2 * len(new))
        plan = _Plan(draft=taken[0])
        held = _find_structures(transaction, new)
        for save, draft, version in zip(new, taken[::2], taken[1::2], strict=True):
            plan.versions[save.model] = version
            if save.structure_hash not in held and save.structure_hash not in plan.structures:
                attributes = register_attributes(transaction, attribute_types(save.topology))
                plan.structures[save.structure_hash] = _Structure(draft, save, attributes)
        missing = missing_chunks(transaction, chunks_of(b for save in new for b in save.bundles))
        if sum(map(len, missing.values())) > _STAGED_BYTES:
            plan.staged = missing
        return plan

    def publish(self, plan: _Plan, transaction: Transaction) -> list[Version] | None:
        """Make the versions visible. None if something that the plan counted on has gone."""
        found = self._find_same(transaction)
        new = [save for save in self.saves if save.model not in found]
        structures = _find_structures(transaction, new)
        lacking = {save.structure_hash for save in new} - structures.keys()
        if lacking - plan.structures.keys() or any(s.model not in plan.versions for s in new):
            return None
        tables: list[Table] = []
        for key in sorted(lacking):
            structures[key] = plan.structures[key].uid
            transaction.keep(structures[key])
            tables += plan.structures[key].tables()
        held: dict[int, Bundle] = {}
        for save in self.saves:
            if row := found.get(save.model):
                held |= save.families(row["uid"])
                if row.get("layout") is None:  # It was damaged when the store was migrated.
                    layout = save.arrays.layout
                    values(transaction, "versions.set_layout", version=row["uid"], layout=layout)
                    tables += save.arrays.tables(row["uid"])
        added: dict[int, Bundle] = {}
        for save, number in zip(new, _take_numbers(transaction, new, tables), strict=True):
            members = find_members(transaction, list(save.references.values()))
            created = save.origin.created if save.origin else now()
            found[save.model] = row = {
                **save.row,
                **save.totals(members),
                "uid": plan.versions[save.model],
                "structure": structures[save.structure_hash],
                "number": number,
                "created": created,
                "created_at": datetime.fromisoformat(created),
            }
            tables += save.tables(row, members)
            added |= save.families(row["uid"])
        if held:
            mend_bundles(transaction, "OptiFamily", held)
        for table in merged(tables):
            transaction.insert(table)
        if added:
            attach_bundles(transaction, "OptiFamily", added, plan.staged)
        return [version_of(found[save.model]) for save in self.saves]

    def _find_same(self, session: Session) -> dict[str, Row]:
        """The properties of those versions that the store has already, by model."""
        saves = {save.model: save for save in self.saves}
        rows = _namesakes(session, self.saves)
        same = {r["model"]: r for r in rows if r["token"] == saves[r["model"]].row["token"]}
        candidates = [
            *latest_rows(session, [save.model for save in self.saves if not save.origin]),
            *(r for r in rows if (own := saves[r["model"]].origin) and own.number == r["number"]),
        ]
        candidates = [row for row in candidates if row["hash"] == saves[row["model"]].row["hash"]]
        contents = contents_by_version(session, [row["uid"] for row in candidates])
        # A version that has lost a family cannot be mended, so the graph becomes a new one.
        whole = (row for row in candidates if version_hash(contents[row["uid"]]) == row["hash"])
        return {row["model"]: row for row in whole} | same


def _namesakes(session: Session, saves: Sequence[Save]) -> list[Row]:
    """Versions of the saves' models: at least those with their tokens or their wanted numbers."""
    return elements(
        session,
        "versions.with_token_or_number",
        models=[save.model for save in saves],
        tokens=[save.row["token"] for save in saves],
        numbers=list({(save.origin and save.origin.number) or 0 for save in saves}),
    )


def _find_structures(session: Session, saves: Sequence[Save]) -> dict[str, int]:
    if not (hashes := list({save.structure_hash for save in saves})):
        return {}
    rows = session.run(statement("versions.structures_with_hashes"), {"hashes": hashes})
    return {row["hash"]: row["uid"] for row in rows}


def _take_numbers(
    transaction: Transaction, saves: Sequence[Save], tables: list[Table]
) -> list[int]:
    """The number of each new version. The models that are new too are added to `tables`."""
    if not saves:
        return []
    rows = transaction.run(statement("versions.last_numbers"), {"models": [s.model for s in saves]})
    lasts = {row["model"]: row["last"] for row in rows}
    copies = [save for save in saves if save.origin]
    taken = {(r["model"], r["number"]) for r in _namesakes(transaction, copies)} if copies else ()
    numbers = []
    raised = defaultdict(list)
    for save in saves:
        last = lasts.get(save.model, 0)
        number = save.origin.number if save.origin else None
        if not number or (save.model, number) in taken:
            number = last + 1
        if save.model in lasts:
            raised[max(number, last)].append(save.model)
        else:
            tables.append(element("OptiModel", {"name": save.model, "last": number}))
        numbers.append(number)
    for number, models in raised.items():
        values(transaction, "versions.set_last_number", models=models, number=number)
    return numbers
