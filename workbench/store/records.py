"""What the store says about the things it holds."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from workbench.model.arrays import Floats


@dataclass(frozen=True)
class Version:
    """One immutable version of a model. `uid` and `structure` are keys in its store's graph.

    A composed model has `members`. Its other sizes are those of the parent alone, and the totals
    those of the whole. Versions whose variables have the same names and shapes share a `layout`.
    """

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
    members: int = field(default=0, repr=False, compare=False)
    total_variables: int = field(default=0, repr=False, compare=False)
    total_constraints: int = field(default=0, repr=False, compare=False)
    layout: str = field(default="", repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.model}@{self.number}"

    def reference(self) -> dict[str, Any]:
        """What a parent keeps of this version when it takes it as a member.

        Returns
        -------
        dict
            Its `model`, `version`, `content` (its hash), `variables` and `constraints`.
        """
        return {
            "model": self.model,
            "version": self.number,
            "content": self.hash,
            "variables": self.total_variables,
            "constraints": self.total_constraints,
        }


@dataclass(frozen=True, eq=False)
class MemberResult:
    """One member's share of a run.

    Attributes
    ----------
    objective, max_violation : float
        The member's own part of the objective, and its largest violation.
    primal, duals, bound_duals : numpy.ndarray
        Over the member's variables and rows, as in a `Result`.
    details : dict
        Further JSON data.
    """

    objective: float
    max_violation: float
    primal: Floats = field(repr=False)
    duals: Floats = field(repr=False)
    bound_duals: Floats = field(repr=False)
    details: dict[str, Any] = field(default_factory=dict)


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
        # Format 1 has none of these.
        members=row.get("members") or 0,
        total_variables=row.get("total_variables") or row["variables"],
        total_constraints=row.get("total_constraints") or row["constraints"],
        layout=row.get("layout") or row["hash"],
    )


def run_of(row: Mapping[str, Any], version: Version) -> RunRecord:
    """From the properties of an `OptiRun`."""
    plain = ("number", "status", "iterations", "method", "solver", "message")
    return RunRecord(
        **{name: row[name] for name in plain},
        version=version,
        objective=figure_of(row.get("objective")),
        max_violation=figure_of(row.get("max_violation")),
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


def duration(seconds: Mapping[str, float]) -> float:
    """The time of the whole job, or else of the solve. Each already includes its phases."""
    return float(seconds.get("total", seconds.get("solve", sum(seconds.values()))))


def run_additions(row: Mapping[str, Any]) -> dict[str, Any]:
    """The properties of an `OptiRun` that repeat others in a type that Cypher can compute with."""
    return {
        "created_at": datetime.fromisoformat(row["created"]),
        "total_seconds": duration(json.loads(row["seconds"])),
    }


def property_of(figure: float) -> float | None:
    """NaN is stored as a missing property, which Cypher's aggregates and sorting understand."""
    return None if math.isnan(figure) else float(figure)


def figure_of(value: float | None) -> float:
    """The inverse of `property_of`."""
    return float("nan") if value is None else value
