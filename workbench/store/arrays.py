"""The named arrays of a version as graph elements, so that Cypher can see its algebra.

They follow from the records alone, so a migration and `verify` need not build the graph.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workbench.model.arrays import join, starts_of
from workbench.model.records import FamilyRecord
from workbench.model.template import Template
from workbench.store.backend import Row
from workbench.store.payloads import digest, dump_json
from workbench.store.schema import Column, ElementTable, RelationshipTable, Table, uids

OWNERSHIPS = {
    "OptiVariable": "HAS_VARIABLE",
    "OptiParameter": "HAS_PARAMETER",
    "OptiConstraint": "HAS_CONSTRAINT",
}
_VARIABLE_ARRAYS = ("lower", "upper", "start", "integer", "fixed", "nodes")
_HASH_LETTERS = 16

Shapes = dict[str, tuple[int, ...]]
# A record, and the entry of one array in its header.
_Entry = tuple[FamilyRecord, Row]


class NamedArrays:
    """The variables, parameters and constraints of some records. `layout` hashes `shapes`."""

    def __init__(self, records: Sequence[FamilyRecord]) -> None:
        symbols = list(_symbols(records))
        self._names = [_prefix(record) + entry["name"] for record, entry in symbols]
        self._is_variable = ["values" not in entry for _, entry in symbols]
        self._uses: list[tuple[int, int]] = []
        costed = {
            source
            for record in records
            for objective in record.header.get("objectives", ())
            for piece in objective["body"]["pieces"]
            for source in piece["sources"]
        }
        in_objective = np.isin(np.arange(len(symbols)), list(costed))
        is_variable = np.array(self._is_variable, bool)
        variables = [symbols[number] for number in np.flatnonzero(is_variable)]
        parameters = [symbols[number] for number in np.flatnonzero(~is_variable)]
        self._columns = {
            "OptiVariable": _variables(variables) | {"in_objective": in_objective[is_variable]},
            "OptiParameter": _parameters(parameters) | {"in_objective": in_objective[~is_variable]},
            "OptiConstraint": self._constraints(records),
        }
        described = self._columns["OptiVariable"]
        self.layout = digest(dump_json([described["name"], described["shape"]]).encode())

    def __len__(self) -> int:
        """About how many rows the tables have."""
        return 2 * sum(len(own["name"]) for own in self._columns.values()) + len(self._uses)

    def tables(self, version: int) -> Iterator[Table]:
        """The elements of the version with this uid, and their relationships."""
        for label, columns in self._columns.items():
            keys = uids(version, len(columns["name"]))
            owners = np.full(len(keys), version)
            yield ElementTable(label, {"uid": keys, "version": owners, **columns})
            yield RelationshipTable("OptiVersion", OWNERSHIPS[label], label, owners, keys)
        constraints, symbols = np.array(self._uses, np.int64).reshape(-1, 2).T
        is_variable = np.array(self._is_variable, bool)
        for label, chosen in (("OptiVariable", is_variable), ("OptiParameter", ~is_variable)):
            positions, kept = np.cumsum(chosen) - 1, chosen[symbols]
            ends = uids(version, constraints[kept]), uids(version, positions[symbols[kept]])
            yield RelationshipTable("OptiConstraint", "USES", label, *ends)

    def _constraints(self, records: Sequence[FamilyRecord]) -> dict[str, Column]:
        entries: list[_Entry] = []
        algebra: list[str] = []
        for record in records:
            header = record.header
            own = [header["link"]] if record.kind == "links" else header.get("constraints", [])
            entries += [(record, entry) for entry in own]
            algebra += _first_rows(record, own)
        described = [self._rows(number, *entry) for number, entry in enumerate(entries)]
        return _common(entries, "lower") | {
            "nonlinear": [is_nonlinear for is_nonlinear, _ in described],
            "linking": [record.kind == "links" for record, _ in entries],
            "algebra": algebra,
            "hash": [key for _, key in described],
        }

    def _rows(self, number: int, record: FamilyRecord, entry: Row) -> tuple[bool, str]:
        """Whether a constraint is nonlinear, and its hash. What it uses is noted."""
        keys = [entry["lower"], entry["upper"], entry["nodes"], entry["body"]["constant"]]
        texts = [str(entry["shape"])]
        is_nonlinear = False
        used: set[int] = set()
        for piece in entry["body"]["pieces"]:
            sources = piece["sources"]
            is_curved, text = _template_facts(
                tuple(map(tuple, piece["template"])),
                tuple([not self._is_variable[source] for source in sources]),
            )
            is_nonlinear |= is_curved
            used.update(sources)
            texts += [text, *[self._names[source] for source in sources]]
            keys += [*piece["indices"], *piece["parameters"], piece["coefficients"], piece["rows"]]
        self._uses += [(number, source) for source in sorted(used)]
        return is_nonlinear, _hash("\0".join(texts), record.arrays, keys)


def variable_shapes(records: Sequence[FamilyRecord]) -> Shapes:
    """The shape of each variable by its full name. The records need no arrays."""
    return {
        _prefix(record) + entry["name"]: tuple(entry["shape"])
        for record, entry in _symbols(records)
        if "values" not in entry
    }


def _symbols(records: Sequence[FamilyRecord]) -> Iterator[_Entry]:
    return ((record, entry) for record in records for entry in record.header.get("symbols", ()))


def _prefix(record: FamilyRecord) -> str:
    if record.kind == "nodes":
        return f"{record.name}."
    own = record.header["link"]["name"] if record.kind == "links" else "parameters"
    return record.name.removesuffix(own)


def _common(entries: Sequence[_Entry], sized: str) -> dict[str, Column]:
    return {
        "name": [_prefix(record) + entry["name"] for record, entry in entries],
        "family": [None if record.kind == "parameters" else record.name for record, _ in entries],
        "count": np.array([len(record.arrays[e[sized]]) for record, e in entries], np.int64),
        "shape": [str(entry["shape"]) for _, entry in entries],
    }


def _variables(entries: Sequence[_Entry]) -> dict[str, Column]:
    columns = _common(entries, "lower")
    counts = np.asarray(columns["count"])

    def joined(key: str) -> NDArray[Any]:
        return join([record.arrays[entry[key]] for record, entry in entries], np.float64)

    def count(is_so: NDArray[Any]) -> NDArray[Any]:
        return np.diff(starts_of(is_so.astype(np.int64))[starts_of(counts)])

    integers = count(joined("integer"))
    return columns | {
        "integer": integers > 0,
        "integers": integers,
        "fixed": count(~np.isnan(joined("fixed"))),
        "lower": _extremes(np.minimum, joined("lower"), counts),
        "upper": _extremes(np.maximum, joined("upper"), counts),
        "hash": [
            _hash(str(entry["shape"]), record.arrays, [entry[key] for key in _VARIABLE_ARRAYS])
            for record, entry in entries
        ],
    }


def _parameters(entries: Sequence[_Entry]) -> dict[str, Column]:
    columns = _common(entries, "values")
    counts = np.asarray(columns["count"])
    values = join([record.arrays[entry["values"]] for record, entry in entries], np.float64)
    return columns | {
        "minimum": _extremes(np.minimum, values, counts),
        "maximum": _extremes(np.maximum, values, counts),
        "hash": [_hash(str(e["shape"]), record.arrays, [e["values"]]) for record, e in entries],
    }


def _extremes(choose: np.ufunc, values: NDArray[Any], counts: NDArray[Any]) -> Column:
    """The least or the greatest of each array's values, and None for an empty array."""
    extremes = np.full(len(counts), None)
    extremes[counts > 0] = choose.reduceat(values, starts_of(counts)[:-1][counts > 0])
    return list(extremes)


def _first_rows(record: FamilyRecord, entries: Sequence[Row]) -> list[str]:
    """Each constraint's line of its record's algebra, where the objectives come first."""
    has_rows = [len(record.arrays[entry["lower"]]) > 0 for entry in entries]
    if not any(has_rows):
        return [""] * len(entries)
    lines = record.algebra.split("\n")[len(record.header.get("objectives", ())) :]
    # A name with a line break in it leaves the lines' owners unknown.
    own = iter(lines if len(lines) == sum(has_rows) else [record.algebra] * len(entries))
    return [next(own) if is_filled else "" for is_filled in has_rows]


@lru_cache(maxsize=4096)
def _template_facts(steps: tuple[Any, ...], is_parameter: tuple[bool, ...]) -> tuple[bool, str]:
    """Whether a template is nonlinear once named parameters are numbers, and its text."""
    return Template(steps).freeze(is_parameter).degree() not in (0, 1), repr(steps)


def _hash(text: str, arrays: Mapping[str, NDArray[Any]], keys: Iterable[str | None]) -> str:
    hashed = hashlib.sha256(text.encode(errors="surrogatepass"))
    for key in keys:
        hashed.update(b"-" if key is None else np.ascontiguousarray(arrays[key]).data)
    return hashed.hexdigest()[:_HASH_LETTERS]
