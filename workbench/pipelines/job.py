"""One attempt at a pipeline's work. Each step can be done again after a crash at any point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from workbench.api.run import Run, run_of
from workbench.api.steps import read_source, solve_and_store
from workbench.api.workbench import Workbench
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.stopwatch import Stopwatch
from workbench.pipelines.completeness import require_whole
from workbench.pipelines.definition import Pipeline
from workbench.pipelines.inputs import Inputs, UnsettledError, fingerprint
from workbench.pipelines.journal import log
from workbench.pipelines.publication import publish, published_summary, write_outputs
from workbench.pipelines.retention import apply_retention
from workbench.pipelines.rolling import CarriedState, position, require_clock
from workbench.pipelines.sections import SolveSection
from workbench.pipelines.sweeps import sweep
from workbench.store import RunRecord, Store, Version

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class PipelineJob:
    """The model of an input that is taken to be whole, with what to record of it."""

    inputs: Inputs
    graph: OptiGraph
    settings: dict[str, Any]
    origin: dict[str, Any]
    about_input: dict[str, Any]
    watch: Stopwatch


def read_job(
    pipeline: Pipeline, inputs: Inputs, state: CarriedState | None, force: bool
) -> PipelineJob:
    """Build the model. What this refuses is the input's fault, and nothing has been stored."""
    try:
        return _read(pipeline, inputs, state, force)
    except UnsettledError:
        raise
    except InputError as error:
        if state is None:
            raise
        # If the input is at fault, this says so.
        job = _read(pipeline, inputs, None, force)
        if not force:
            raise InputError(
                f"{inputs.feed} cannot start from the state of run {state.run.number}: {error}\n"
                "To start from the state in the network's file, run once with --force."
            ) from None
        return job


def _read(
    pipeline: Pipeline, inputs: Inputs, state: CarriedState | None, force: bool
) -> PipelineJob:
    source, watch = pipeline.definition.source, Stopwatch(None)
    settings: dict[str, Any] = {k: v for k, v in source.settings.items() if k != "initial"}
    if state is not None:
        settings |= state.settings()
    elif "initial" in source.settings:
        settings.pop("initial_hour", None)
    try:
        graph, origin = read_source(
            watch, inputs.paths, source.formulation, inputs.series, settings, hashes=inputs.hashes
        )
        last_good = None if force else published_summary(pipeline)
        about = require_whole(pipeline, graph, inputs, last_good)
        require_clock(pipeline, inputs)
    finally:
        # Half a file may fail to parse, or, worse, parse.
        inputs.require_unchanged()
    origin |= {"pipeline": pipeline.name, "fingerprint": fingerprint(pipeline, inputs)}
    origin |= position(pipeline, inputs)
    if state is None and pipeline.definition.solve.carry_state:
        graph.assume("No earlier run's state is carried: this run starts from the network's file.")
    return PipelineJob(
        inputs, graph, settings, origin, {"data_time": inputs.data_time} | about, watch
    )


def do_job(pipeline: Pipeline, job: PipelineJob, force: bool) -> Run:
    """Store and solve; publish the outputs if the run is optimal; apply the retention."""
    inputs, graph, origin, watch = job.inputs, job.graph, job.origin, job.watch
    with Workbench(pipeline.store) as wb:
        store = wb.store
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
            origin["fingerprint"],
        )
        if last and is_solved and not force:
            run = _recall(store, last, graph)
        else:
            run = _solve(pipeline, store, watch, graph, version, origin, last)
        log("solved", pipeline=pipeline.name, **run.summary())
        if run.status == "optimal" and (pipeline.definition.outputs.keep or not inputs.late):
            scenarios = _sweep(pipeline, inputs, job.settings)
            write = partial(write_outputs, pipeline, wb, run, scenarios, job.about_input)
            link = publish(pipeline, inputs, run, write)
            log("published", pipeline=pipeline.name, folder=str(link))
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
    options = definition.solve.keywords()
    options |= definition.partition.model_dump() if definition.partition else {}
    if last is not None and definition.solve.warm_start:
        with watch.phase("load"):
            warm = options | {"start": _recall(store, last, graph)}
        run = solve_and_store(store, watch, graph, lambda: version, origin, warm)
        if run.status in ("optimal", "time_limit"):
            return run
        log("cold_start", pipeline=pipeline.name, run=run.number, status=run.status)
    return solve_and_store(store, watch, graph, lambda: version, origin, options)


def _sweep(pipeline: Pipeline, inputs: Inputs, settings: dict[str, Any]) -> pd.DataFrame | None:
    definition = pipeline.definition
    if definition.sweep is None:
        return None
    # A sweep solves by the default method, to which another's solver and limits do not apply.
    limits = {"solver", "options", "tolerance", "time_limit", "max_iterations"}
    table = sweep(
        inputs.paths,
        definition.source.formulation,
        series=inputs.series,
        settings=settings,
        **definition.sweep.model_dump(),
        **definition.solve.model_dump(
            include=limits if definition.solve.method == SolveSection().method else set()
        ),
    )
    inputs.require_unchanged()
    return table
