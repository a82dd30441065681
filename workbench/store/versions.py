"""Loading versions."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from workbench.model.errors import ModelError
from workbench.model.graph import OptiGraph
from workbench.model.records import FamilyRecord, from_records
from workbench.store.arrays import Shapes, variable_shapes
from workbench.store.attributes import Attribute, parse_register
from workbench.store.backend import Backend, Row, Session
from workbench.store.bundles import read_bundle
from workbench.store.catalogue import elements, find_version, values
from workbench.store.payloads import DamageError, Fetch, digest, read_headers, unpack
from workbench.store.records import Version, version_of
from workbench.store.statements import statement

# So much is read at once. A variable or a row takes about a hundred bytes.
_BATCH_SIZE = 300_000
_BATCH_VERSIONS = 200


def latest_rows(session: Session, models: Sequence[str]) -> list[Row]:
    """The properties of the latest version of those of some models that exist."""
    return elements(session, "versions.latest_of_models", models=list(models)) if models else []


def in_batches(versions: Sequence[Version]) -> Iterator[list[Version]]:
    """Versions in order, in groups whose payloads fit in little memory."""
    batch: list[Version] = []
    size = 0
    for version in versions:
        batch.append(version)
        size += version.variables + version.constraints
        if size >= _BATCH_SIZE or len(batch) == _BATCH_VERSIONS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def load_versions(backend: Backend, versions: Sequence[Version]) -> Iterator[OptiGraph]:
    """The graph of each version. The store is not held while the caller has one."""
    for batch in in_batches(versions):
        with backend.reading() as session:
            contents = contents_by_version(session, [version.uid for version in batch])
            for version in batch:
                if not contents[version.uid]:
                    find_version(session, version)
                check_families(contents[version.uid], version.hash)
            texts = [text for version in batch for text in contents[version.uid]]
            records = iter(records_of(texts, session.read_payloads))
        for version in batch:
            yield _graph_of([next(records) for _ in contents[version.uid]])


def contents_by_version(session: Session, keys: Sequence[int]) -> dict[int, list[str]]:
    """The `contents` of the families of some versions, in order, by each version's uid."""
    contents = defaultdict(list)
    wanted = {"versions": list(set(keys))}
    rows = session.run(statement("versions.families_of_versions"), wanted) if keys else []
    for row in sorted(rows, key=lambda row: row["uid"]):
        if row["contents"] is not None:
            contents[row["version"]].append(row["contents"])
    return contents


def load_records(session: Session, version: Version) -> list[FamilyRecord]:
    """The records of a version, with their algebra."""
    rows = session.run(statement("versions.families"), {"version": version.uid})
    contents = [row["contents"] for row in rows]
    check_families(contents, version.hash)
    return records_of(contents, session.read_payloads, [row["algebra"] for row in rows])


def records_of(
    contents: Sequence[str], fetch: Fetch, algebra: Sequence[str | None] | None = None
) -> list[FamilyRecord]:
    """The records of the families with these `contents`."""
    texts = algebra or [""] * len(contents)
    try:
        return [
            FamilyRecord(header["name"], header["kind"], text or "", header["record"], arrays)
            for (header, arrays), text in zip(unpack(contents, fetch), texts, strict=True)
        ]
    except (KeyError, TypeError) as error:
        raise DamageError(f"its records make no model ({error})") from error


def shapes_of(session: Session, version: Version) -> Shapes:
    """The shape of each variable of a version, for which no large array is read."""
    contents = family_contents(session, find_version(session, version))
    check_families(contents, version.hash)
    headers = read_headers(contents, session.read_payloads)
    return variable_shapes(
        [FamilyRecord(h["name"], h["kind"], "", h["record"], {}) for h in headers]
    )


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
    return _graph_of(records_of(contents, fetch))


def _graph_of(records: Sequence[FamilyRecord]) -> OptiGraph:
    try:
        return from_records(records)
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
