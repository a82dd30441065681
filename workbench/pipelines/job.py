"""One attempt at a pipeline's work. Each step can be done again after a crash at any point."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from workbench.api.run import Run, run_of
from workbench.api.steps import read_source, solve_and_store
from workbench.api.workbench import Workbench
from workbench.model.graph import OptiGraph
from workbench.model.stopwatch import Stopwatch
from workbench.pipelines.definition import Pipeline
from workbench.pipelines.inputs import Inputs, require_costs, require_unchanged
from workbench.pipelines.journal import log
from workbench.pipelines.publication import publish
from workbench.pipelines.retention import apply_retention
from workbench.pipelines.sweeps import sweep
from workbench.store import RunRecord, Store, Version

if TYPE_CHECKING:
    import pandas as pd


def do_job(pipeline: Pipeline, inputs: Inputs, fingerprint: str, force: bool) -> Run:
    """Read, store and solve; publish the outputs if the run is optimal; apply the retention."""
    source, watch = pipeline.definition.source, Stopwatch(None)
    try:
        graph, origin = read_source(
            watch, inputs.paths, source.formulation, inputs.series, source.settings
        )
    finally:
        # Half a file may fail to parse, or, worse, parse.
        require_unchanged(pipeline, inputs)
    require_costs(graph, inputs)
    origin |= {"pipeline": pipeline.name, "fingerprint": fingerprint}
    with Workbench(pipeline.store) as workbench:
        store = workbench.store
        with watch.phase("store"):
            version = store.save(graph, pipeline.name, provenance=origin)
            optimal = [
                record
                for record in store.run_records(pipeline.name)
                if record.status == "optimal" and record.version.structure == version.structure
            ]
        log("stored", pipeline=pipeline.name, version=version.number, inputs=origin["inputs"])
        last = optimal[-1] if optimal else None
        is_solved = last and (last.version, last.provenance.get("fingerprint")) == (
            version,
            fingerprint,
        )
        if last and is_solved and not force:
            run = _recall(store, last, graph)
        else:
            run = _solve(pipeline, store, watch, graph, version, origin, last)
        log("solved", pipeline=pipeline.name, **run.summary())
        if run.status == "optimal":
            publish(pipeline, workbench, run, _sweep(pipeline, inputs))
            log("published", pipeline=pipeline.name, folder=str(pipeline.folder / "latest"))
        deleted = apply_retention(pipeline, store)
        if deleted.runs or deleted.versions:
            log("deleted", pipeline=pipeline.name, runs=deleted.runs, versions=deleted.versions)
    return run


def _recall(store: Store, record: RunRecord, graph: OptiGraph) -> Run:
    """A stored run on the same structure, without loading its own version."""
    result = store.load_run(record.number, graph)
    return run_of(result, record.number, record.version, record.settings, record.provenance)


def _solve(
    pipeline: Pipeline,
    store: Store,
    watch: Stopwatch,
    graph: OptiGraph,
    version: Version,
    origin: dict[str, Any],
    last: RunRecord | None,
) -> Run:
    definition = pipeline.definition
    options = definition.solve.model_dump(exclude={"warm_start"})
    options |= definition.partition.model_dump() if definition.partition else {}
    if last is not None and definition.solve.warm_start:
        with watch.phase("load"):
            warm = options | {"start": _recall(store, last, graph)}
        run = solve_and_store(store, watch, graph, lambda: version, origin, warm)
        if run.status in ("optimal", "time_limit"):
            return run
        log("cold_start", pipeline=pipeline.name, run=run.number, status=run.status)
    return solve_and_store(store, watch, graph, lambda: version, origin, options)


def _sweep(pipeline: Pipeline, inputs: Inputs) -> pd.DataFrame | None:
    definition = pipeline.definition
    if definition.sweep is None:
        return None
    limits = {"solver", "options", "tolerance", "time_limit", "max_iterations"}
    table = sweep(
        inputs.paths,
        definition.source.formulation,
        series=inputs.series,
        settings=definition.source.settings,
        **definition.sweep.model_dump(),
        **definition.solve.model_dump(
            include=limits if definition.solve.method == "central" else set()
        ),
    )
    require_unchanged(pipeline, inputs)
    return table
