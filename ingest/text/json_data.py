"""JSON documents, with lines and key paths in errors."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.model.errors import InputError

from .table import Column, Table, cell_number, object_array

MAX_NESTING = 64
MAX_FIELDS = 1000

_STRING = r'"(?:[^"\\]++|\\.?)*+"?'
_EXTRAS = re.compile(rf"({_STRING})|//[^\n]*+|,(?=\s*+[\]}}])")


@dataclass(frozen=True)
class JsonObject:
    """An object of a document; `path` holds the keys that lead to it."""

    source: str
    data: Mapping[str, Any]
    path: tuple[str, ...] = ()

    def __contains__(self, key: str) -> bool:
        return self.data.get(key) is not None

    def error(self, key: str, problem: str, remedy: str) -> InputError:
        """Return, for the caller to raise, an error that names a key's path."""
        return InputError(f"{self.source}, key {'/'.join((*self.path, key))}: {problem}.\n{remedy}")

    def child(self, key: str) -> JsonObject:
        """Return the object under a key, empty if the key is absent."""
        value = self.data.get(key)
        if value is None or value == []:
            value = {}
        if not isinstance(value, dict):
            raise self.error(key, f"{str(value)[:40]} is not an object", 'Write {"id": {...}}.')
        return JsonObject(self.source, value, (*self.path, key))

    def number(self, key: str, default: float | None = None) -> float:
        """Return the finite number under a key."""
        if key not in self and default is not None:
            return default
        try:
            value = cell_number(self.data.get(key))
        except ValueError as error:
            raise self.error(key, str(error), "Write a plain number.") from None
        if not math.isfinite(value):
            raise self.error(key, "a finite number is missing", "Give it a value.")
        return value

    def flag(self, key: str, default: bool = False) -> bool:
        """Return the truth value under a key, which may be spelt 1 or "true"."""
        if key not in self:
            return default
        word = str(self.data[key]).strip().lower().removesuffix(".0")
        if word not in ("true", "false", "1", "0"):
            raise self.error(key, f"{word[:40]!r} is not a truth value", "Write true or false.")
        return word in ("true", "1")

    def table(self, key: str, nulls: Mapping[str, float] | None = None) -> Table:
        """Return a map from id to record as a table; the column ``key`` holds the ids as text.

        Rows are sorted by id, since the order of an object's keys means nothing. `nulls`
        gives the meaning of ``null`` in some fields; elsewhere it is a missing cell.
        """
        group = self.child(key)
        keys = sorted(group.data, key=lambda text: (len(text), text))
        records = [group.child(name).data for name in keys]
        for field, value in (nulls or {}).items():
            records = [{**r, field: value} if r.get(field, 0) is None else r for r in records]
        fields = sorted({field for record in records for field in record})
        if len(fields) > MAX_FIELDS:
            raise self.error(
                key, f"the records use more than {MAX_FIELDS} fields", "Remove the unused ones."
            )
        columns = {field: _column([record.get(field) for record in records]) for field in fields}
        prefix = f"key {'/'.join(group.path)}/"
        places = object_array([prefix + name for name in keys])
        return Table(self.source, key, {**columns, "key": object_array(keys)}, places)


def is_json(text: str) -> bool:
    """Tell whether text starts as a JSON object does."""
    return re.match(r"(?:\s++|//[^\n]*+)*+\{", text) is not None


def parse_json(text: str, source: str) -> JsonObject:
    """Parse a document whose top level is an object; ``//`` comments and last commas pass."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(
                f"{source}: the key {key!r} appears twice in one object.\nRemove or rename one."
            )
        return found

    _check_nesting(text, source)
    try:
        try:
            data = json.loads(text, object_pairs_hook=unique, parse_constant=_constant)
        except json.JSONDecodeError:
            relaxed = _EXTRAS.sub(lambda match: match[1] or " ", text)
            data = json.loads(relaxed, object_pairs_hook=unique, parse_constant=_constant)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: this is not valid JSON "
            f"({error.msg}).\nCorrect it there; if the file was cut short, copy it again."
        ) from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: this is not valid JSON ({error}).\nExport it again.") from None
    if not isinstance(data, dict):
        raise InputError(
            f"{source}: the top level is not a JSON object.\nCheck that it is the right file."
        )
    return JsonObject(source, data)


def _constant(word: str) -> float | str:
    # NaN stays text, to be refused where a number is needed: as a float it would pass for a
    # blank and be given the default.
    return word if word == "NaN" else float(word)


def _check_nesting(text: str, source: str) -> None:
    outside = np.frombuffer(re.sub(_STRING, "", text).encode(), dtype=np.uint8)
    opens = (outside == ord("[")) | (outside == ord("{"))
    brackets = opens | (outside == ord("]")) | (outside == ord("}"))
    steps = opens[brackets].astype(np.int8) * 2 - 1
    if np.cumsum(steps, dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise InputError(
            f"{source}: objects and lists are nested deeper than the limit of {MAX_NESTING}.\n"
            "Check that it is the right file."
        )


def _column(cells: list[Any]) -> Column:
    if set(map(type, cells)) <= {int, float, bool}:
        return np.array(cells)
    return object_array(cells)
