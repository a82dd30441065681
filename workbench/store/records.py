"""What the store says about the things it holds."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any


@dataclass(frozen=True)
class Version:
    """One immutable version of a model. `uid` and `structure` are keys in its store's graph."""

    model: str
    number: int
    uid: int
    structure: int
    nodes: int
    edges: int
    variables: int
    constraints: int
    created: datetime = field(repr=False)
    provenance: Mapping[str, Any] = field(repr=False, compare=False)
    hash: str = field(repr=False)

    def __str__(self) -> str:
        return f"{self.model}@{self.number}"


@dataclass(frozen=True)
class RunRecord:
    """A stored run without its arrays. A figure that the run did not reach is NaN."""

    number: int
    version: Version
    status: str
    objective: float
    max_violation: float
    iterations: int
    method: str
    solver: str
    message: str
    created: datetime = field(repr=False)
    seconds: Mapping[str, float] = field(repr=False, compare=False)
    settings: Mapping[str, Any] = field(repr=False, compare=False)
    provenance: Mapping[str, Any] = field(repr=False, compare=False)


@dataclass(frozen=True)
class PartitionRecord:
    """A stored partition without its assignment. All versions of its structure share it."""

    uid: int
    structure: int
    name: str
    parts: int
    created: datetime = field(repr=False)
    settings: Mapping[str, Any] = field(compare=False)
    statistics: Mapping[str, Any] = field(repr=False, compare=False)


@dataclass(frozen=True)
class Counts:
    """How much was copied or deleted."""

    versions: int = 0
    partitions: int = 0
    runs: int = 0


@dataclass(frozen=True)
class Damage:
    """One finding of `Store.verify`.

    Attributes
    ----------
    subject : str
        What is damaged, such as ``grid@3`` or ``run 12``.
    fault : str
        What is wrong with it.
    remedy : str
        How to mend it.
    """

    subject: str
    fault: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.fault}"


def now() -> str:
    """The present, as the store writes it."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def version_of(row: Mapping[str, Any]) -> Version:
    """From the properties of an `OptiVersion`."""
    plain = ("model", "number", "uid", "structure", "nodes", "edges", "variables", "constraints")
    return Version(
        **{name: row[name] for name in plain},
        created=datetime.fromisoformat(row["created"]),
        provenance=json.loads(row["provenance"]),
        hash=row["hash"],
    )


def run_of(row: Mapping[str, Any], version: Version) -> RunRecord:
    """From the properties of an `OptiRun`."""
    plain = ("number", "status", "iterations", "method", "solver", "message")
    return RunRecord(
        **{name: row[name] for name in plain},
        version=version,
        objective=_figure(row.get("objective")),
        max_violation=_figure(row.get("max_violation")),
        created=datetime.fromisoformat(row["created"]),
        seconds=json.loads(row["seconds"]),
        settings=json.loads(row["settings"]),
        provenance=json.loads(row["provenance"]),
    )


def partition_of(row: Mapping[str, Any]) -> PartitionRecord:
    """From the properties of an `OptiPartition`."""
    return PartitionRecord(
        **{name: row[name] for name in ("uid", "structure", "name", "parts")},
        created=datetime.fromisoformat(row["created"]),
        settings=json.loads(row["settings"]),
        statistics=json.loads(row["statistics"]),
    )


def _figure(value: float | None) -> float:
    return float("nan") if value is None else value
