"""MATLAB's binary files (levels 5 to 7), as the same fields and tables that a text file gives.

SciPy reads these too, but it trusts the sizes and type codes in the file, so that a damaged one
can end the process.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from workbench.model.errors import InputError

from . import files
from .matlab import MAX_CELLS, MatlabFile, MatlabTable
from .table import Column, object_array

_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TEXT = {16: "utf-8", 17: "utf-16", 18: "utf-32"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE = 1, 2, 4, 5
_COMPLEX = 0x800
_HEADER = 128
_MAX_DEPTH = 8

# A struct, a text, a two-dimensional array of numbers or of cells, or None for anything else.
Value = dict[str, "Value"] | str | Column | None


def is_mat_file(data: bytes) -> bool:
    """Tell whether the bytes are a MAT-file."""
    return data.startswith(b"MATLAB ") and data[126:_HEADER] in (b"IM", b"MI")


def parse_mat_file(data: bytes, source: str, required: str) -> MatlabFile:
    """Return the fields of the struct that has the `required` one, or else the variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(
            f"{source} is a MAT-file of version 7.3, which is HDF5.\n"
            "Save it again with save(name, 'mpc', '-v7'), or with MATPOWER's savecase."
        )
    try:
        variables = _Reader("<" if data[126:_HEADER] == b"IM" else ">").variables(data[_HEADER:])
    except (ValueError, KeyError, StopIteration, struct.error, zlib.error) as error:
        raise files.damaged(source, str(error) or "an array is incomplete") from error
    structs = {n: v for n, v in variables.items() if isinstance(v, dict) and required in v}
    if len(structs) > 1:
        raise InputError(f"{source} holds the cases {', '.join(structs)}.\nSave one to a file.")
    scalars: dict[str, float | str] = {}
    tables = {}
    for name, value in _fields(next(iter(structs.values()), variables)):
        if isinstance(value, str):
            scalars[name] = value
        elif value.shape == (1, 1) and value.dtype != object:
            scalars[name] = float(value[0, 0])
        else:
            rows = np.char.add(f"{name} row ", np.arange(1, len(value) + 1).astype(str))
            widths = np.full(len(value), value.shape[1])
            tables[name] = MatlabTable(source, name, 0, value, rows, widths, ())
    return MatlabFile(source, scalars, tables, dict.fromkeys([*scalars, *tables], 0))


def _fields(fields: dict[str, Value], prefix: str = "") -> Iterator[tuple[str, str | Column]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value


class _Reader:
    def __init__(self, order: str) -> None:
        self._order, self._room = order, files.MAX_BYTES

    def variables(self, data: bytes) -> dict[str, Value]:
        found = {}
        for kind, content in self._elements(memoryview(data)):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                plain = stream.decompress(content, self._room + 1)
                self._spend(len(plain))
                if not stream.eof:
                    raise ValueError("a compressed variable is incomplete")
                kind, content = next(self._elements(memoryview(plain)))
            if kind != _MATRIX:
                raise ValueError("a variable is not an array")
            name, value = self._array(content, 0)
            found[name] = value
        return found

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # up to four bytes share the word of their tag
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise ValueError("an array ends after the file")
            self._spend(64)
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, element: tuple[int, memoryview]) -> Column:
        return np.frombuffer(element[1], self._order + _NUMBERS[element[0]])

    def _whole(self, element: tuple[int, memoryview]) -> list[int]:
        numbers = self._numbers(element)
        if numbers.dtype.kind == "f" or not 0 < len(numbers) <= 32 or (numbers < 0).any():
            raise ValueError("an array has no valid size")
        return list(numbers.tolist())

    def _array(self, data: memoryview, depth: int) -> tuple[str, Value]:
        if not len(data):
            return "", np.zeros((0, 0))
        parts = self._elements(data)
        flags = self._whole(next(parts))[0]
        if (kind := flags & 0xFF) > 15 or depth > _MAX_DEPTH:  # a function or an object
            return "", None
        shape, name = self._whole(next(parts)), bytes(next(parts)[1]).decode("ascii")
        if kind == _SPARSE:  # only user constraints are sparse, and only their presence matters
            return name, np.zeros((min(shape[0], 1), 2))
        if max(math.prod(shape), *shape) > MAX_CELLS:
            raise ValueError(f"an array is larger than the limit of {MAX_CELLS:,} cells")
        if len(shape) != 2 or flags & _COMPLEX:
            return name, None
        if kind == _STRUCT and shape == [1, 1]:
            width, names = max(self._whole(next(parts))[0], 1), bytes(next(parts)[1])
            keys = (names[i : i + width].split(b"\0")[0] for i in range(0, len(names), width))
            return name, {
                k.decode("ascii"): self._array(next(parts)[1], depth + 1)[1] for k in keys
            }
        if kind == _CELL:
            cells = [_cell(self._array(part, depth + 1)[1]) for _, part in parts]
            return name, object_array(cells).reshape(shape, order="F")
        if kind == _CHAR:
            return name, self._text(next(parts), shape[0]) if math.prod(shape) else ""
        if kind < 6:
            return name, None
        self._spend(8 * math.prod(shape))
        numbers = self._numbers(next(parts)).astype(np.float64).reshape(shape, order="F")
        return name, numbers if numbers.size else np.zeros((0, 0))

    def _text(self, element: tuple[int, memoryview], rows: int) -> str | Column:
        kind, content = element
        encoding = _TEXT.get(kind, "utf-16" if kind == 4 else "latin-1")
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if self._order == "<" else "-be"
        text = bytes(content).decode(encoding, "replace")
        if rows > max(len(text), 1):
            raise ValueError("a text is shorter than its size")
        return text if rows == 1 else object_array([text[i::rows] for i in range(rows)])[:, None]

    def _spend(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise ValueError(f"it unpacks to more than the limit of {files.MAX_BYTES // 2**20} MiB")


def _cell(value: Value) -> float | str:
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype != object:
        return float(value.item())
    return value if isinstance(value, str) else ""
