"""The front door to a store."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from workbench.api.provenance import software_versions, source_provenance
from workbench.api.run import Run, failed_result, run_of
from workbench.api.stopwatch import Stopwatch
from workbench.api.witness import witnessed
from workbench.ingest.sources import Source, read
from workbench.model.errors import InputError, WorkbenchError
from workbench.model.graph import OptiGraph
from workbench.model.progress import Progress, Reporter
from workbench.model.result import Result
from workbench.optimization import optimize
from workbench.queries import StoredModel
from workbench.store import Counts, Version, copy, open_store

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_STORE = ".workbench"
_PARTITION_OPTIONS = ("imbalance", "engine")

Model = str | StoredModel


class Workbench:
    """Models, their partitions and their runs, in a folder or on a Neo4j server.

    `store` is a folder or a `neo4j://` address; by default WORKBENCH_STORE, or `.workbench`.
    A model is named `"name"` for its latest version or `"name@3"`, or given as a `StoredModel`.
    """

    def __init__(
        self,
        store: str | os.PathLike[str] | None = None,
        *,
        database: str | None = None,
        auth: tuple[str, str] | None = None,
    ) -> None:
        if store is None:
            store = os.environ.get("WORKBENCH_STORE") or DEFAULT_STORE
        self.store = open_store(store, database=database, auth=auth)
        self._connection = {"address": self.store.address, "database": database, "auth": auth}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Workbench({self.store.address!r})"

    def close(self) -> None:
        """Let go of the store's connections."""
        self.store.close()

    # Models

    def save(self, graph: OptiGraph, name: str | None = None) -> StoredModel:
        """Store the next version of a model. An unchanged graph gives the latest version back."""
        if not isinstance(graph, OptiGraph):
            raise InputError(f"Only an OptiGraph can be saved, not a {type(graph).__name__}.")
        return StoredModel(self.store, self.store.save(graph, name))

    def ingest(
        self,
        source: Source,
        formulation: str | None = None,
        *,
        name: str | None = None,
        series: str | Path | None = None,
        settings: Mapping[str, Any] | None = None,
        progress: Reporter | None = None,
    ) -> StoredModel:
        """Read a network as `workbench.read` does, and save it with the hashes of its files."""
        watch = Stopwatch(progress)
        graph, origin = _read(watch, source, formulation, series, settings)
        with watch.phase("store"):
            return StoredModel(self.store, self.store.save(graph, name, provenance=origin))

    def model(self, model: Model) -> StoredModel:
        """A stored version, to query and partition without loading it."""
        return StoredModel(self.store, self.store.version(_reference(model)))

    def load(self, model: Model) -> OptiGraph:
        """The graph of a stored version."""
        return self.store.load(_reference(model))

    def models(self) -> pd.DataFrame:
        """A row for each model, with its latest version."""
        return self.store.models()

    def versions(self, model: str | None = None) -> pd.DataFrame:
        """A row for each version of a model, or of all."""
        return self.store.versions(model)

    def delete(self, model: Model) -> Counts:
        """Delete `"name@3"`, or every version of `"name"`, with the runs."""
        return self.store.delete(_reference(model))

    def copy_to(
        self, target: Workbench | str | os.PathLike[str], models: Sequence[str] | None = None
    ) -> Counts:
        """Copy some models, or all, with their partitions and runs to another store."""
        other = target.store if isinstance(target, Workbench) else target
        return copy(self.store, other, models)

    def cypher(
        self,
        query: str,
        parameters: Mapping[str, Any] | None = None,
        *,
        model: Model | None = None,
    ) -> pd.DataFrame:
        """Run a read-only query. With `model`, `$structure` and `$version` are bound to it."""
        if model is None:
            return self.store.cypher(query, parameters)
        return self.model(model).cypher(query, parameters)

    # Runs

    def solve(
        self,
        model: Model,
        method: str = "central",
        *,
        progress: Reporter | None = None,
        **options: Any,
    ) -> Run:
        """Solve a stored version and store the run, whatever its status.

        It takes the options of `optimize`. `start` may also be a run's number, and `parts` the
        name of a stored partition. A count of `parts` is partitioned with `imbalance` and `engine`
        once, and then found in the store.
        """
        watch = Stopwatch(progress)
        with watch.phase("load"):
            version = self.store.version(_reference(model))
            graph = self.store.load(version)
            graph.columns()
        return self._solve(watch, graph, lambda: version, version.provenance, method, options)

    def run(
        self,
        source: Source,
        formulation: str | None = None,
        *,
        name: str | None = None,
        series: str | Path | None = None,
        settings: Mapping[str, Any] | None = None,
        method: str = "central",
        progress: Reporter | None = None,
        **options: Any,
    ) -> Run:
        """`ingest` and `solve` in one. A central solve runs while the model is being stored."""
        watch = Stopwatch(progress)
        graph, origin = _read(watch, source, formulation, series, settings)
        with ThreadPoolExecutor(1, "save") as thread:
            saving = thread.submit(self.store.save, graph, name, provenance=origin)

            def report(step: Progress) -> None:
                if saving.done():
                    saving.result()  # A store that fails should end a long solve at once.
                if progress is not None:
                    progress(step)

            watch.progress = report
            return self._solve(watch, graph, saving.result, origin, method, options)

    def runs(self, model: Model | None = None) -> pd.DataFrame:
        """A row for each run of a version, of a model or of the store, oldest first."""
        return self.store.runs(None if model is None else _reference(model))

    def load_run(self, run: int | Model) -> Run:
        """A run by its number, or the newest run of a version."""
        if isinstance(run, str | StoredModel):
            version = self.store.version(_reference(run))
            if not (records := self.store.run_records(version)):
                raise InputError(f"{version} has no run yet.\nSolve it with `workbench solve`.")
            record = records[-1]
        else:
            record = self.store.run_record(run)
        result = self.store.load_run(record.number)
        return run_of(result, record.number, record.version, record.settings, record.provenance)

    def _solve(
        self,
        watch: Stopwatch,
        graph: OptiGraph,
        saved: Callable[[], Version],
        origin: Mapping[str, Any],
        method: str,
        given: Mapping[str, Any],
    ) -> Run:
        options = {key: value for key, value in given.items() if value is not None}
        settings = {"method": method} | {key: _describe(value) for key, value in options.items()}
        if isinstance(options.get("start"), int):
            with watch.phase("load"):
                options["start"] = self.store.load_run(options["start"])
        witness: AbstractContextManager[None] = nullcontext()
        if method in ("schwarz", "schur"):
            with watch.phase("store"):
                stored = StoredModel(self.store, saved())
            with watch.phase("partition"):
                settings |= _use_stored_partition(stored, method, options)
            witness = witnessed(self._connection, stored.record, settings)
        try:
            with witness:
                result = optimize(graph, method, progress=watch.progress, **options)
        except KeyboardInterrupt:
            with suppress(WorkbenchError):
                stopped = failed_result(graph, method, "The solve was interrupted.")
                self.store.save_run(saved(), stopped, settings=settings, provenance=origin)
            raise
        watch.seconds = result.seconds | watch.seconds
        with watch.phase("store"):
            version = saved()
        provenance = {**origin, "software": software_versions(result.solver)}
        with watch.phase("save_run"):
            result = replace(result, seconds=watch.with_total())
            number = self.store.save_run(version, result, settings=settings, provenance=provenance)
        result = replace(result, seconds=watch.with_total())
        return run_of(result, number, version, settings, provenance)


def _reference(model: Model) -> str:
    return str(model.record) if isinstance(model, StoredModel) else model


def _read(
    watch: Stopwatch,
    source: Source,
    formulation: str | None,
    series: str | Path | None,
    settings: Mapping[str, Any] | None,
) -> tuple[OptiGraph, dict[str, Any]]:
    """The graph of a source, and its provenance."""
    settings = dict(settings or {})
    if clashes := settings.keys() & {"source", "formulation", "series"}:
        raise InputError(f"{clashes.pop()!r} is not a setting.\nIt has an option of its own.")
    with watch.phase("read"):
        origin = source_provenance(source, formulation, series, settings)
        graph = read(source, formulation, series=series, **settings)
        graph.columns()
    return graph, origin


def _use_stored_partition(
    stored: StoredModel, method: str, options: dict[str, Any]
) -> dict[str, Any]:
    """Put a stored partition in place of a count or a name. Returns what to record of it."""
    how = {key: options.pop(key) for key in _PARTITION_OPTIONS if key in options}
    parts = options.get("parts")
    if parts is None:
        parts = min(max(4, options.get("workers", 1)), stored.record.nodes)
    if isinstance(parts, int):
        parts = stored.partition(parts, **how)
    elif how:
        raise InputError(f"{' and '.join(how)} cannot change a given partition.\nGive a count.")
    elif isinstance(parts, str):
        parts = stored.load_partition(parts)
    options["parts"] = parts
    name = getattr(parts, "name", None)
    if name is None:
        return {}
    if method == "schwarz" and "expanded" not in options:
        options["expand"] = lambda distance: stored.expand_parts(parts, distance)
    return {"partition": name}


def _describe(value: Any) -> Any:
    """An option as it is recorded: plain values as they are, and objects by what they are."""
    if isinstance(value, Run):
        return value.number
    if isinstance(value, Mapping):
        return {str(key): _describe(item) for key, item in value.items()}
    if isinstance(value, Result):
        return "result"
    return value if isinstance(value, str | int | float) else type(value).__name__
