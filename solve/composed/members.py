"""A member on its way to a worker, as it is loaded there, and what it tells the caller."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import Bools, Floats, Ints, Shape, ranges
from workbench.model.columns import Columns
from workbench.model.errors import ModelError
from workbench.model.problem import Problem
from workbench.queries.twins import LOAD_BYTES, require_room

from ..driver import solver_hints
from ..transforms.kinks import has_kinks
from ..transforms.scaling import objective_unit

if TYPE_CHECKING:
    from workbench.store import Store, StoreHandle


@dataclass(frozen=True, eq=False, slots=True)
class Member:
    """The member at `path`. Its linked `arrays` have their stand-ins at `span` in the parent."""

    number: int
    path: str
    reference: dict[str, Any]
    arrays: tuple[tuple[str, Shape], ...]
    span: slice

    @property
    def size(self) -> int:
        return int(self.reference["variables"] + self.reference["constraints"])

    @property
    def stand_ins(self) -> Ints:
        return np.arange(self.span.start, self.span.stop)


@dataclass(frozen=True, eq=False)
class Loaded:
    """A member's problem. `interface` lists the columns that have stand-ins, in their order."""

    problem: Problem
    interface: Ints


@dataclass(frozen=True, eq=False, slots=True)
class MemberFacts:
    """What the caller must know of a member before a solve.

    The arrays are those of its interface. `sense` and `unit` are 0 if it has no objective.
    `integer_name` names its first free integer.
    """

    lower: Floats
    upper: Floats
    start: Floats
    integer: Bools
    sense: int
    unit: float
    is_linear: bool
    integer_name: str | None
    hints: dict[str, Any]
    assumptions: list[str]


class MemberSource:
    """The store of the members. Another process gets its address, and opens it for itself."""

    def __init__(self, store: Store | StoreHandle) -> None:
        self._store: Any = store

    def __reduce__(self) -> tuple[type[MemberSource], tuple[StoreHandle]]:
        return MemberSource, (self._store if self._is_handle else self._store.handle(),)

    @property
    def _is_handle(self) -> bool:
        return not hasattr(self._store, "handle")

    @contextmanager
    def opened(self) -> Iterator[Store]:
        """Open the store, with this process's own credentials."""
        if self._is_handle:
            with self._store.open() as store:
                yield store
        else:
            yield self._store

    def columns(self, members: Sequence[Member]) -> Iterator[Columns]:
        """Read some members, one after the other."""
        if members:
            with self.opened() as store:
                for graph in store.load_members([member.reference for member in members]):
                    yield graph.columns()

    def load(self, members: Sequence[Member]) -> list[Loaded]:
        """Read some members, to keep them."""
        require_room(
            f"One process's share of {len(members):,} members",
            sum(member.size for member in members),
            len(members),
            LOAD_BYTES,
            "Use more machines, more parts or a smaller overlap.",
        )
        return [loaded(*pair) for pair in zip(members, self.columns(members), strict=True)]


def loaded(member: Member, columns: Columns) -> Loaded:
    """Find a member's interface among its columns."""
    blocks = {block.name: block for block in columns.variables}
    spans = []
    for name, shape in member.arrays:
        if name not in blocks or blocks[name].shape != shape:
            raise ModelError(
                f"The member {member.path!r} has no variable {name!r} of shape {shape}.\n"
                "Take a member's variables from its method variable."
            )
        spans.append((blocks[name].start, blocks[name].stop - blocks[name].start))
    return Loaded(columns.problem, ranges(*np.array(spans, np.int64).reshape(-1, 2).T))


def facts_of(member: Member, columns: Columns) -> MemberFacts:
    """Describe a member, or refuse one that cannot be verified where it is solved."""
    problem, at, graph = columns.problem, loaded(member, columns).interface, columns.graph
    for _, inner in graph._walk():
        if inner.metadata.get("security", {}).get("screened"):
            raise ModelError(
                f"The member {member.path!r} is a secure dispatch whose outages were screened, "
                "and which a solve may have to extend.\nUse the method central."
            )
    refuse_kinks(problem, f"The member {member.path!r}")
    integers = np.flatnonzero(problem.integer & (problem.lower != problem.upper))
    return MemberFacts(
        *(problem.lower[at], problem.upper[at], problem.start[at], problem.integer[at]),
        problem.sign if len(problem.objective) else 0,
        unit_of(problem),
        problem.is_linear,
        columns.variable_names(integers[:1])[0] if len(integers) else None,
        solver_hints(graph),
        graph.assumptions(),
    )


def refuse_kinks(problem: Problem, owner: str) -> None:
    """Refuse what is solved exactly only by a rewrite, which needs the bounds of the whole."""
    if has_kinks(problem):
        raise ModelError(
            f"{owner} uses abs, a maximum, a minimum or a piecewise function.\n"
            "Write it with variables and rows of its own, or use the method central."
        )


def unit_of(problem: Problem) -> float:
    """Return the objective's unit, or 0 for a constant. That of a sum is the largest of them."""
    objective = problem.objective
    return objective_unit(problem) if objective.linear.data.any() or objective.terms else 0.0


@dataclass(frozen=True, eq=False)
class Survey:
    """Some members to describe, on a worker."""

    source: MemberSource
    members: Sequence[Member]

    def facts(self, _: None) -> list[MemberFacts]:
        """Read each member, and keep nothing of it."""
        found = self.source.columns(self.members)
        return [facts_of(*pair) for pair in zip(self.members, found, strict=True)]
