"""Make a composed model of what a reader builds, and solve one."""

from __future__ import annotations

import gc
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from workbench.model.errors import InputError, ModelError, WorkbenchError
from workbench.model.graph import OptiGraph
from workbench.model.members import handing_over, is_member, members_of, withdraw
from workbench.model.part import require_self_contained
from workbench.model.progress import Reporter
from workbench.model.result import STATUSES_WITH_A_POINT, Result
from workbench.model.stopwatch import Stopwatch
from workbench.queries.twins import SOLVE_BYTES, Twin
from workbench.solve import optimize
from workbench.store import Store, Version

# The methods that never see the whole. Any other gets the plain twin.
BY_MEMBERS = ("benders", "schur", "schwarz")
# Finished subgraphs wait for their commit until they are so many, or hold so many variables.
_BATCH, _BATCH_VARIABLES = 500, 300_000


class _Outbox:
    """Subgraphs that have left their parent, on their way into the store."""

    def __init__(self, store: Store, name: str | None) -> None:
        self._store, self._name = store, name
        self._waiting: list[tuple[OptiGraph, OptiGraph]] = []
        self._variables = 0

    def take(self, subgraph: OptiGraph) -> OptiGraph:
        """Send off a subgraph that no link uses yet, and return its stand-in."""
        self.take_all([subgraph], is_linked=False)
        stand_in = self._waiting[-1][1]
        self._variables += sum(s.size for _, s in subgraph._named_symbols() if s.is_variable)
        if len(self._waiting) >= _BATCH or self._variables >= _BATCH_VARIABLES:
            self.flush()
            # Graphs are cycles, whose collection does not go by the size of their arrays.
            gc.collect()
        return stand_in

    def take_all(self, subgraphs: list[OptiGraph], is_linked: bool) -> None:
        self._waiting += zip(subgraphs, withdraw(subgraphs, is_linked=is_linked), strict=True)

    def flush(self) -> None:
        items = (
            (f"{self._name or stand_in.root.name}/{graph.name}", graph, None)
            for graph, stand_in in self._waiting
        )
        for (_, stand_in), version in zip(self._waiting, self._store.save_many(items), strict=True):
            stand_in.metadata["member"] = version.reference()
        self._waiting, self._variables = [], 0


def composed(
    store: Store, name: str | None, build: Callable[[], OptiGraph], streams: bool
) -> OptiGraph:
    """Build a graph, save its top subgraphs as members, and return the parent.

    If it `streams`, those that the builder declares finished leave at once.
    """
    outbox = _Outbox(store, name)
    with handing_over(outbox.take) if streams else nullcontext():
        graph = build()
    lent = {
        source._owner._graph()
        for link in graph._links.values()
        for piece in link._body.pieces
        for source in piece.sources
        if not source.is_variable
    }
    outbox.take_all([own for own in graph.subgraphs() if _stands_alone(own, lent)], is_linked=True)
    if not members_of(graph):
        raise InputError(
            f"{graph.name} has no periods or scenarios that could be stored as members.\n"
            "Ingest it as a plain model."
        )
    outbox.flush()
    return graph


def _stands_alone(subgraph: OptiGraph, lent: set[OptiGraph]) -> bool:
    if is_member(subgraph) or any(graph in lent for _, graph in subgraph._walk()):
        return False
    try:
        require_self_contained(subgraph)
    except ModelError:
        return False
    return bool(subgraph.families(recursive=True))


def solve_composed(
    store: Store,
    version: Version,
    parent: OptiGraph,
    token: str,
    progress: Reporter | None,
    options: Mapping[str, Any],
) -> tuple[Result, str | None]:
    """Return the parent's result and, if its members' results are stored under it, the token."""
    is_saved = False
    try:
        if options["method"] in BY_MEMBERS:
            from workbench.solve.composed.driver import optimize_composed

            result, is_saved = optimize_composed(parent, store, token, progress=progress, **options)
        else:
            result, is_saved = _solve_twin(store, version, parent, token, progress, options)
    finally:
        if not is_saved:
            with suppress(WorkbenchError):
                store.discard_member_results(token)
    return result, token if is_saved else None


def _solve_twin(
    store: Store,
    version: Version,
    parent: OptiGraph,
    token: str,
    progress: Reporter | None,
    options: Mapping[str, Any],
) -> tuple[Result, bool]:
    watch = Stopwatch(progress)
    with watch.phase("load_members"):
        twin = Twin(store, version, SOLVE_BYTES)
    whole = optimize(twin.graph, progress=progress, **options)
    has_point = whole.status in STATUSES_WITH_A_POINT and not np.isnan(whole.primal).any()
    with watch.phase("save_members"):
        results = twin.member_results(whole)
        while has_point and (batch := dict(islice(results, _BATCH))):
            store.save_member_results(token, batch)
    details = whole.details | {"assumptions": twin.graph.assumptions()}
    result = twin.parent_result(whole, parent)
    return replace(result, details=details, seconds=whole.seconds | watch.seconds), has_point
