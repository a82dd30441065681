"""The steps of a job, which the `Workbench` and the pipelines put together."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from workbench.api.composing import BY_MEMBERS, solve_composed
from workbench.api.provenance import software_versions, source_provenance
from workbench.api.run import Run, failed_result, run_of, stored_run
from workbench.api.watchdog import watched
from workbench.ingest.sources import Source, read
from workbench.model.errors import InputError, WorkbenchError
from workbench.model.graph import OptiGraph
from workbench.model.members import members_of
from workbench.model.result import Result
from workbench.model.stopwatch import Stopwatch
from workbench.queries import StoredModel
from workbench.solve import optimize
from workbench.solve.registry import method_named
from workbench.solve.task import default_parts
from workbench.store import Store, Version

_PARTITION_OPTIONS = ("imbalance", "engine")


def read_source(
    watch: Stopwatch,
    source: Source,
    formulation: str | None,
    series: Source | None,
    settings: Mapping[str, Any] | None,
    store: Store | None = None,
    hashes: Mapping[str, str] | None = None,
) -> tuple[OptiGraph, dict[str, Any]]:
    """The graph of a source, and its provenance, with the files' `hashes` if they are known.

    With a `store`, the setting `initial` may be the number of a run.
    """
    settings = dict(settings or {})
    recorded = {k: _describe(v) if k == "initial" else v for k, v in settings.items()}
    if (
        store is not None
        and str(recorded.get("initial")).isdecimal()
        and not isinstance(settings["initial"], Result)
    ):
        settings["initial"] = stored_run(store, int(settings["initial"]))
    if isinstance(settings.get("initial"), Result):
        settings["initial"] = settings["initial"].whole()
    if clashes := settings.keys() & {"source", "formulation", "series"}:
        raise InputError(f"{clashes.pop()!r} is not a setting.\nIt has an option of its own.")
    with watch.phase("read"):
        origin = source_provenance(source, formulation, series, recorded, hashes)
        graph = read(source, formulation, series=series, **settings)
        graph.columns()
    return graph, origin


def solve_and_store(
    store: Store,
    watch: Stopwatch,
    graph: OptiGraph,
    saved: Callable[[], Version],
    origin: Mapping[str, Any],
    given: Mapping[str, Any],
    auth: tuple[str, str] | None = None,
) -> Run:
    """Solve the graph of a version and store the run, even an interrupted one.

    `saved` gives the version, waiting for it if it is still being written. `given` holds the
    options of `Workbench.solve`, the method among them.
    """
    options = {key: value for key, value in given.items() if value is not None}
    settings = {key: _describe(value) for key, value in options.items()}
    if isinstance(options.get("start"), Integral):
        with watch.phase("load"):
            options["start"] = stored_run(store, options["start"])
    watchdog: AbstractContextManager[None] = nullcontext()
    method = method_named(options["method"])
    token = secrets.token_hex(16) if members_of(graph) else None
    if token and method.name not in BY_MEMBERS:
        pass  # It gets the plain graph, which a stored partition of the parent does not fit.
    elif method.parts == "required" or (method.parts and "parts" in options):
        with watch.phase("store"):
            stored = StoredModel(store, saved())
        with watch.phase("partition"):
            settings |= _use_stored_partition(stored, options)
        watchdog = watched(store.address, auth, stored.record, settings, origin)
    try:
        with watchdog:
            if token is None:
                result = optimize(graph, progress=watch.progress, **options)
            else:
                result, token = solve_composed(
                    store, saved(), graph, token, watch.progress, options
                )
    except KeyboardInterrupt:
        with suppress(WorkbenchError):
            stopped = failed_result(graph, options["method"], "The solve was interrupted.")
            store.save_run(saved(), stopped, settings=settings, provenance=origin)
        raise
    with watch.phase("store"):
        version = saved()
    provenance = {**origin, "software": software_versions(result.solver)}
    with watch.phase("save_run"):
        timed = replace(result, seconds=result.seconds | watch.with_total())
        number = store.save_run(
            version, timed, settings=settings, provenance=provenance, members=token
        )
    timed = replace(result, seconds=result.seconds | watch.with_total())
    return run_of(timed, number, version, settings, provenance, store)


def _use_stored_partition(stored: StoredModel, options: dict[str, Any]) -> dict[str, Any]:
    """Put a stored partition in place of a count or a name. Returns what to record of it."""
    how = {key: options.pop(key) for key in _PARTITION_OPTIONS if key in options}
    parts: Any = options.get("parts")
    if parts is None:
        parts = default_parts(stored.record.nodes, options.get("workers"))
    if isinstance(parts, Integral):
        parts = stored.partition(int(parts), **how)
    elif how:
        raise InputError(f"{' and '.join(how)} cannot change a given partition.\nGive a count.")
    elif isinstance(parts, str):
        parts = stored.load_partition(parts)
    options["parts"] = parts
    name = getattr(parts, "name", None)
    if name is None:
        return {}
    can_expand = any(option.name == "expand" for option in method_named(options["method"]).options)
    if can_expand and "expanded" not in options:
        options["expand"] = partial(stored.expand_parts, parts)
    return {"partition": name}


def _describe(value: Any) -> Any:
    """An option as it is recorded: plain values as they are, and objects by what they are."""
    if isinstance(value, Run):
        return value.number
    if isinstance(value, Mapping):
        return {str(key): _describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return list(value)
    if isinstance(value, Result):
        return "result"
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    return value if isinstance(value, str | bool | float) else type(value).__name__
