"""Archives: a store's contents in one zip file that depends on no database engine.

`catalogue.json` holds the properties of versions, partitions and runs, the members that each
version `uses` with their `shares` of each run, and the published values.
 `payloads/HASH` holds each payload in its stored form. Structures are not
kept, since they follow from the versions.
"""

import json
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from workbench.files import replacing
from workbench.model.errors import InputError, StoreError
from workbench.store.backend import Row
from workbench.store.payloads import (
    CHUNK_BYTES,
    DamageError,
    Fetch,
    dump_json,
    fetch_bundles,
    payload_fault,
)
from workbench.store.salvage import Salvage, first_sound, result_batches
from workbench.store.schema import check_format
from workbench.store.versions import check_families, version_hash

_CATALOGUE = "catalogue.json"
_LARGEST_CATALOGUE = 2**31
_FIELDS: dict[str, dict[str, type]] = {
    "versions": dict.fromkeys(("model", "created", "provenance", "hash", "token"), str)
    | {"uid": int, "number": int, "structure": int, "families": list, "uses": list},
    "partitions": dict.fromkeys(("name", "settings", "statistics", "created", "contents"), str)
    | {"structure": int},
    "runs": dict.fromkeys(("status", "method", "solver", "message", "contents", "token"), str)
    | dict.fromkeys(("seconds", "settings", "provenance", "created"), str)
    | {"number": int, "version": int, "iterations": int, "values": dict, "shares": list},
    "shares": {"member": str, "contents": str, "variables": int, "constraints": int},
}


def write_archive(path: Path, catalogue: Row, fetch: Fetch, salvage: Salvage) -> Row:
    """Write all of a catalogue that is whole, and return that. The file is replaced at once.

    What the source has lost is taken from the archive that is replaced, which may be its last copy.
    """
    if path.exists() and not _is_ours(path):
        raise InputError(f"{path} exists and is not an archive of a store. Choose another name.")
    written: set[str] = set()
    earlier_families: dict[str, list[str]] = {}
    sources = [fetch]

    def fetch_and_write(hashes: Sequence[str]) -> dict[str, bytes]:
        payloads = first_sound(sources, hashes, salvage.borrowed)
        for key in sorted(payloads.keys() - written):
            if not payload_fault(key, payloads):
                archive.writestr(f"payloads/{key}", payloads[key])
                written.add(key)
        return payloads

    def save_version(row: Row) -> None:
        if version_hash(row["families"]) != row["hash"] and row["hash"] in earlier_families:
            row["families"] = earlier_families[row["hash"]]
            salvage.borrowed.add(row["hash"])
        check_families(row["families"], row["hash"])
        fetch_bundles(row["families"], fetch_and_write)

    def save_bundle(row: Row) -> None:
        fetch_bundles([row["contents"]], fetch_and_write)
        for batch in result_batches(row.get("shares", ())):
            fetch_bundles([result["contents"] for result in batch], fetch_and_write)

    with ExitStack() as stack:
        with suppress(InputError, StoreError):
            earlier, fetch_earlier = stack.enter_context(open_archive(path))
            earlier_families |= {row["hash"]: row["families"] for row in earlier["versions"]}
            sources.append(fetch_earlier)
        draft = stack.enter_context(replacing(path))
        archive = stack.enter_context(zipfile.ZipFile(draft, "w"))
        whole = catalogue | salvage.copy_each(save_version, save_bundle, save_bundle)
        if not whole["versions"]:
            salvage.report()
        archive.writestr(_CATALOGUE, dump_json(whole), zipfile.ZIP_DEFLATED)
    return whole


@contextmanager
def open_archive(path: Path) -> Iterator[tuple[Row, Fetch]]:
    """The catalogue of an archive, and a function that reads its payloads."""

    def read(name: str, limit: int) -> bytes:
        try:
            with archive.open(name) as member:
                return member.read(limit)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
            raise DamageError(f"{path} cannot be read ({error})") from error

    def fetch(hashes: Sequence[str]) -> dict[str, bytes]:
        payloads = {}
        for key in hashes:
            # One that cannot be read counts as missing, so that the others can be had.
            with suppress(DamageError, KeyError):
                payloads[key] = read(f"payloads/{key}", 2 * CHUNK_BYTES)
        return payloads

    if not _is_ours(path):
        fault = "is not an archive of a store, or is cut short" if path.exists() else "is missing"
        raise InputError(f"{path} {fault}. Name an archive that `workbench copy` wrote.")
    with zipfile.ZipFile(path) as archive:
        try:
            catalogue = json.loads(read(_CATALOGUE, _LARGEST_CATALOGUE))
            check_format(catalogue["format"], str(path))
            _check_catalogue(catalogue)
        except (KeyError, RecursionError, TypeError, ValueError) as error:
            raise DamageError(f"the catalogue of {path} cannot be read") from error
        yield catalogue, fetch


def _check_catalogue(catalogue: Row) -> None:
    if catalogue["format"] == 1:
        for kind, added in (("versions", "uses"), ("runs", "shares")):
            for row in catalogue[kind]:
                row[added] = []
    rows = catalogue | {"shares": [own for run in catalogue["runs"] for own in run["shares"]]}
    for kind, fields in _FIELDS.items():
        for row in rows[kind]:
            for name, expected in fields.items():
                if not isinstance(row[name], expected):
                    raise TypeError(name)
    for kind, field, key in (("runs", "version", "uid"), ("partitions", "structure", "structure")):
        if {row[field] for row in catalogue[kind]} - {row[key] for row in catalogue["versions"]}:
            raise ValueError(kind)
    if not all(isinstance(uid, int) for row in catalogue["versions"] for uid in row["uses"]):
        raise TypeError("uses")


def _is_ours(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _CATALOGUE in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
        return False
