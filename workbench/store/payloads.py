"""Bundles: a JSON header with named arrays, cut into payloads that are keyed by their hash.

A bundle's root is one line of JSON, with the header and a directory of the arrays, and then the
bytes of the small arrays. A large array has payloads of its own, which the directory lists, so
that versions share the arrays that did not change. An element's `contents` lists the root's
payloads, and so vouches for every byte below it.
"""

import hashlib
import json
import math
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workbench.model.errors import InputError, StoreError

CHUNK_BYTES = 2**20
_INLINE_BYTES = 2**14
_SAMPLE_BYTES = 2**14
_PLAIN, _ZLIB = b"p", b"z"
_ARRAY_KINDS = "biufUSMm"

Chunk = bytes | memoryview
Arrays = Mapping[str, NDArray[Any]]
Fetch = Callable[[Sequence[str]], Mapping[str, bytes]]


@dataclass(frozen=True)
class Bundle:
    """The hashes of a root's payloads, with spaces between them, and all payloads by hash."""

    contents: str
    chunks: dict[str, Chunk]


class DamageError(StoreError):
    """A payload is missing or is not what its hash says."""

    def __init__(self, fault: str) -> None:
        super().__init__(
            f"The stored data is damaged: {fault}. `workbench verify` lists all damage. "
            "Copy from a backup, or save the same content again."
        )
        self.fault = fault

    def __reduce__(self) -> tuple[Any, ...]:
        return DamageError, (self.fault,)


def digest(data: Chunk) -> str:
    """The hash of everything in the store."""
    return hashlib.sha256(data).hexdigest()


def pack(header: Any, arrays: Arrays) -> Bundle:
    """Cut a header and arrays into payloads. Large ones share the arrays' memory."""
    chunks: dict[str, Chunk] = {}
    directory = []
    inline = []
    for name, array in arrays.items():
        if array.dtype.kind not in _ARRAY_KINDS:
            raise InputError(
                f"The array {name!r} holds {array.dtype} values, which cannot be stored. "
                "Give numbers, booleans or text."
            )
        flat = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
        data = flat.view(np.uint8).data
        entry: dict[str, Any] = {"name": name, "type": flat.dtype.str, "shape": array.shape}
        if len(data) > _INLINE_BYTES:
            entry["payloads"] = _cut(data, chunks)
        else:
            inline.append(data)
        directory.append(entry)
    line = dump_json({"header": header, "arrays": directory}).encode()
    root = b"".join([line, b"\n", *inline])
    return Bundle(" ".join(_cut(memoryview(root), chunks)), chunks)


def unpack(contents: Sequence[str], fetch: Fetch) -> list[tuple[Any, dict[str, NDArray[Any]]]]:
    """The header and arrays of each of some bundles, checked, in two rounds of fetching."""
    lists = [text.split() for text in contents]
    chunks = _fetch_checked((key for keys in lists for key in keys), fetch)
    try:
        roots = [b"".join(chunks[key] for key in keys).partition(b"\n") for keys in lists]
        lines = [json.loads(line) for line, _, _ in roots]
        entries = (entry for line in lines for entry in line["arrays"])
        chunks = _fetch_checked((key for e in entries for key in e.get("payloads", ())), fetch)
        return [
            (line["header"], _arrays(line["arrays"], inline, chunks))
            for line, (_, _, inline) in zip(lines, roots, strict=True)
        ]
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise DamageError(f"a payload cannot be read ({error})") from error


def read_headers(contents: Sequence[str], fetch: Fetch) -> list[Any]:
    """The header of each of some bundles, checked, without their large arrays."""
    chunks = _fetch_checked((key for text in contents for key in text.split()), fetch)
    roots = (b"".join(chunks[key] for key in text.split()) for text in contents)
    try:
        return [json.loads(root.partition(b"\n")[0])["header"] for root in roots]
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        raise DamageError(f"a payload cannot be read ({error})") from error


def payload_keys(contents: str, roots: Mapping[str, bytes]) -> list[str]:
    """The hashes of all payloads of a bundle, given the stored form of those of its root."""
    keys = contents.split()
    line = b"".join(_checked(key, roots) for key in keys).partition(b"\n")[0]
    try:
        return keys + [key for e in json.loads(line)["arrays"] for key in e.get("payloads", ())]
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise DamageError(f"a payload cannot be read ({error})") from error


def fetch_bundles(contents: Sequence[str], fetch: Fetch) -> list[Bundle]:
    """Some bundles as they were packed, checked."""
    roots = fetch(list({key for text in contents for key in text.split()}))
    lists = [payload_keys(text, roots) for text in contents]
    chunks = {key: _checked(key, roots) for key in roots}
    chunks |= _fetch_checked((key for keys in lists for key in keys if key not in roots), fetch)
    return [
        Bundle(text, {key: chunks[key] for key in keys})
        for text, keys in zip(contents, lists, strict=True)
    ]


def payload_fault(key: str, stored: Mapping[str, bytes]) -> str | None:
    """What is wrong with one of some fetched payloads, if anything."""
    try:
        _checked(key, stored)
    except DamageError as error:
        return error.fault
    return None


def encode(chunk: Chunk) -> bytes:
    """A payload's stored form: a letter that names the encoding, then the bytes."""
    sample = chunk[:_SAMPLE_BYTES]
    packed = zlib.compress(sample, 1)
    if len(packed) > 0.7 * len(sample):
        return _PLAIN + chunk
    return _ZLIB + (packed if len(sample) == len(chunk) else zlib.compress(chunk, 1))


def dump_json(value: Any) -> str:
    """JSON text, which also takes NumPy values, paths and mappings."""
    try:
        return json.dumps(value, separators=(",", ":"), default=_plain)
    except (TypeError, ValueError) as error:
        raise InputError(f"Settings, provenance and metadata must be JSON data: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "__fspath__"):
        return str(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    raise TypeError(f"a {type(value).__name__} is not.")


def _cut(data: memoryview, chunks: dict[str, Chunk]) -> list[str]:
    pieces = [data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES)]
    keys = [digest(piece) for piece in pieces]
    chunks.update(zip(keys, pieces, strict=True))
    return keys


def _fetch_checked(keys: Iterable[str], fetch: Fetch) -> dict[str, Chunk]:
    wanted = list(dict.fromkeys(keys))
    stored = fetch(wanted) if wanted else {}
    return {key: _checked(key, stored) for key in wanted}


def _checked(key: str, stored: Mapping[str, bytes]) -> Chunk:
    if key not in stored:
        raise DamageError(f"payload {key[:12]} is missing")
    chunk = _decode(stored[key])
    if chunk is None or digest(chunk) != key:
        raise DamageError(f"payload {key[:12]} does not match its hash")
    return chunk


def _decode(stored: bytes) -> Chunk | None:
    body = memoryview(stored)[1:]
    if stored[:1] != _ZLIB:
        return body if stored[:1] == _PLAIN else None
    stream = zlib.decompressobj()
    try:
        chunk = stream.decompress(body, CHUNK_BYTES + 1)
    except zlib.error:
        return None
    return chunk if stream.eof and not stream.unused_data else None


def _arrays(
    directory: list[dict[str, Any]], inline: bytes, chunks: Mapping[str, Chunk]
) -> dict[str, NDArray[Any]]:
    arrays = {}
    used = 0
    for entry in directory:
        dtype = np.dtype(entry["type"])
        if dtype.kind not in _ARRAY_KINDS:
            raise ValueError(f"an array has the type {dtype}")
        if "payloads" in entry:
            data = bytearray().join(chunks[key] for key in entry["payloads"])
        else:
            size = dtype.itemsize * math.prod(entry["shape"])
            data = bytearray(inline[used : used + size])
            used += size
        array = np.frombuffer(data, dtype).reshape(entry["shape"])
        arrays[entry["name"]] = array.astype(dtype.newbyteorder("="), copy=False)
    return arrays
