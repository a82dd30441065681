"""The constants of the format, and the rows that a back end writes in bulk."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workbench.model.arrays import Ints
from workbench.model.errors import StoreError

FORMAT = 2

# An element's uid is its owner's uid * STRIDE + its position.
STRIDE = 2**32

_KEYS = {"OptiStore": "uid", "OptiModel": "name", "OptiRun": "number", "OptiPayload": "hash"}

# None stands for a missing value.
Column = NDArray[Any] | list[Any]


@dataclass(frozen=True)
class ElementTable:
    """New graph nodes of one label, as a column for each property."""

    label: str
    columns: Mapping[str, Column]

    def __len__(self) -> int:
        return len(self.columns[key_of(self.label)])


@dataclass(frozen=True)
class RelationshipTable:
    """New relationships of one type. `sources` and `targets` hold the keys of their ends."""

    source: str
    type: str
    target: str
    sources: Column
    targets: Column
    columns: Mapping[str, Column] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.sources)


Table = ElementTable | RelationshipTable


def key_of(label: str) -> str:
    """The property that identifies an element of this label."""
    return _KEYS.get(label, "uid")


def element(label: str, properties: Mapping[str, Any]) -> ElementTable:
    """A table of one element."""
    return ElementTable(label, {name: [value] for name, value in properties.items()})


def merged(tables: Iterable[Table]) -> list[Table]:
    """The same rows in as few tables as can be, with elements before relationships."""
    groups: dict[tuple[str, ...], list[Any]] = {}
    for table in tables:
        if isinstance(table, ElementTable):
            groups.setdefault(("", table.label), []).append(table)
        else:
            groups.setdefault((table.type, table.source, table.target), []).append(table)
    joined: list[Table] = []
    for _, own in sorted(groups.items(), key=lambda group: bool(group[0][0])):
        first = own[0]
        columns = {name: _joined([t.columns[name] for t in own]) for name in first.columns}
        if isinstance(first, ElementTable):
            joined.append(ElementTable(first.label, columns))
        else:
            ends = _joined([t.sources for t in own]), _joined([t.targets for t in own])
            joined.append(RelationshipTable(first.source, first.type, first.target, *ends, columns))
    return joined


def _joined(columns: list[Column]) -> Column:
    if isinstance(columns[0], np.ndarray):
        return np.concatenate(columns)
    return [value for column in columns for value in column]


def uids(owner: int, positions: Ints | int) -> Ints:
    """The uids of an owner's elements at `positions`, or of the first so many."""
    return owner * STRIDE + (np.arange(positions) if isinstance(positions, int) else positions)


def uid_range(owner: int) -> dict[str, int]:
    """The parameters `$low` and `$high` that enclose the uids of an owner's elements."""
    return {"low": owner * STRIDE, "high": (owner + 1) * STRIDE}


def is_text(text: str) -> bool:
    """False for a string with stray bytes, as an ill-encoded file name gives."""
    return not re.search("[\ud800-\udfff]", text)


def check_format(number: int, address: str) -> None:
    """Refuse a store that a later release wrote."""
    if number > FORMAT:
        raise StoreError(
            f"The store {address} has format {number}, and this release reads format {FORMAT}. "
            "Upgrade optigraph-workbench."
        )
