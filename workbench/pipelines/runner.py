"""Running a pipeline once: the lock, the retries, the record and the alarm."""

from __future__ import annotations

import logging
import math
import os
import subprocess
import time
import traceback
import warnings
from contextlib import ExitStack
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from workbench.api.run import failed_result
from workbench.api.steps import read_source
from workbench.model.errors import (
    InputError,
    ModelError,
    StoreError,
    WorkbenchError,
    WorkbenchWarning,
)
from workbench.model.stopwatch import Stopwatch
from workbench.outputs import result_table
from workbench.pipelines.definition import Pipeline, PipelineSource, load_pipeline
from workbench.pipelines.inputs import (
    UnsettledError,
    find_inputs,
    fingerprint,
    require_costs,
    settled_inputs,
)
from workbench.pipelines.job import do_job
from workbench.pipelines.journal import Journal, Outcome, log, now
from workbench.pipelines.publication import published_run

if TYPE_CHECKING:
    import pandas as pd

# The same input and settings would end in the same way again.
_FINAL = ("optimal", "infeasible", "unbounded", "iteration_limit", "bad_input", "unchanged")
_LONGEST_WAIT = 600.0


def check_pipeline(path: PipelineSource) -> Pipeline:
    """Check the file, and that its present inputs make a model. Nothing is stored or solved."""
    pipeline = load_pipeline(path)
    try:
        inputs = find_inputs(pipeline)
    except InputError as error:
        warnings.warn(f"The settings were not tried. {error}", WorkbenchWarning, stacklevel=2)
        return pipeline
    source = pipeline.definition.source
    try:
        graph, _ = read_source(
            Stopwatch(None), inputs.paths, source.formulation, inputs.series, source.settings
        )
        require_costs(graph, inputs)
    except InputError as error:
        raise InputError(f"{pipeline.path}: source: {error}") from None
    try:
        for name in pipeline.definition.outputs.tables or ():
            result_table(failed_result(graph, "central", ""), name)
    except InputError as error:
        raise InputError(f"{pipeline.path}: outputs.tables: {error}") from None
    return pipeline


def run_pipeline(path: PipelineSource, *, force: bool = False) -> Outcome:
    """Run a pipeline once. A fault is recorded and returned; only a bad pipeline file raises.

    Unless `force` is set, input and settings that were dealt with before are left alone.
    """
    pipeline = load_pipeline(path)
    journal, began = Journal(pipeline.folder), time.perf_counter()
    outcome = Outcome(status="running", exit_code=3, started=now())
    with ExitStack() as stack:
        try:
            is_ours = stack.enter_context(journal.locked())
        except WorkbenchError as error:
            # Without its folder there is no journal, but the alarm still works.
            outcome = replace(outcome, status="error", message=str(error))
            log("finished", logging.ERROR, pipeline=pipeline.name, **asdict(outcome))
            raise_alarm(pipeline, outcome)
            return outcome
        if not is_ours:
            log("busy", logging.WARNING, pipeline=pipeline.name)
            alarm_if_overdue(pipeline)
            return replace(outcome, status="busy", message="Another run is still under way.")
        _close_killed_run(pipeline, journal)
        previous = next(reversed(journal.read()), None)
        try:
            journal.record(outcome)
            log("started", pipeline=pipeline.name, pid=os.getpid())
            outcome = _with_retries(pipeline, outcome, None if force else previous, force)
        except KeyboardInterrupt:
            outcome = replace(outcome, status="interrupted", exit_code=130)
            raise
        except WorkbenchError as error:
            outcome = replace(outcome, status="error", message=str(error))
        finally:
            outcome = replace(outcome, seconds=round(time.perf_counter() - began, 3))
            _finish(pipeline, journal, outcome)
    return outcome


def record_killed_run(pipeline: Pipeline) -> None:
    """Record, and raise the alarm for, a run whose process has died."""
    journal = Journal(pipeline.folder)
    with journal.locked() as is_ours:
        if is_ours:
            _close_killed_run(pipeline, journal)


def alarm_if_overdue(pipeline: Pipeline) -> None:
    """Raise the alarm, once, for a run that has been under way for too long.

    A hung run cannot do this itself, so it falls to the runs that it blocks, and to `serve`.
    """
    alarm, journal = pipeline.definition.on_failure, Journal(pipeline.folder)
    run = journal.unfinished()
    if alarm is None or run is None or journal.is_reported_overdue(run):
        return
    seconds = (datetime.now(UTC) - datetime.fromisoformat(run.started)).total_seconds()
    if seconds < alarm.overdue_seconds:
        return
    message = (
        f"The run that began at {run.started} is still under way after {seconds:,.0f} s, and no "
        "other can start.\nEnd its process if it hangs, or raise on_failure.overdue_seconds."
    )
    log("overdue", logging.ERROR, pipeline=pipeline.name, message=message)
    if raise_alarm(pipeline, replace(run, status="busy", message=message)):
        journal.mark_reported_overdue(run)


def pipeline_status(path: PipelineSource) -> pd.DataFrame:
    """The latest runs, oldest first, with their ages and errors. It needs no database."""
    import pandas as pd

    pipeline = load_pipeline(path)
    journal = Journal(pipeline.folder)
    outcomes = journal.read()
    if outcomes and outcomes[-1].status == "running":
        with journal.locked(wait=0) as is_idle:
            if is_idle:
                outcomes = [_as_killed(o) if o.status == "running" else o for o in journal.read()]
    table = pd.DataFrame(map(asdict, outcomes), columns=list(Outcome.__dataclass_fields__))
    table["started"] = pd.to_datetime(table["started"], utc=True)
    table["age_seconds"] = (datetime.now(UTC) - table["started"]).dt.total_seconds().round()
    table["published"] = table["run"] == (published_run(pipeline) or math.nan)
    shown = ["started", "age_seconds", "status", "exit_code", "seconds", "attempts", "version"]
    shown += ["run", "objective", "published", "message"]
    return table[shown].astype({"version": "Int64", "run": "Int64", "objective": float})


def _with_retries(
    pipeline: Pipeline, outcome: Outcome, previous: Outcome | None, force: bool
) -> Outcome:
    retry = pipeline.definition.retry
    for attempt in range(1, retry.attempts + 1):
        ended, is_passing = _attempt(pipeline, replace(outcome, attempts=attempt), previous, force)
        if not is_passing or attempt == retry.attempts:
            break
        wait = min(retry.first_wait_seconds * 2 ** (attempt - 1), _LONGEST_WAIT)
        log("retrying", logging.WARNING, pipeline=pipeline.name, wait=wait, message=ended.message)
        time.sleep(wait)
    return ended


def _attempt(
    pipeline: Pipeline, outcome: Outcome, previous: Outcome | None, force: bool
) -> tuple[Outcome, bool]:
    """How one attempt ended, and whether its fault may pass."""
    repeated = None
    try:
        inputs = settled_inputs(pipeline)
        outcome = replace(outcome, fingerprint=fingerprint(pipeline, inputs))
        if previous and _is_dealt_with(pipeline, previous, outcome.fingerprint):
            repeated = replace(previous, status="unchanged", started=outcome.started, attempts=1)
            # A refusal may have had its cause elsewhere: a missing partition, a blocked output.
            if previous.exit_code != 2:
                return repeated, False
        run = do_job(pipeline, inputs, str(outcome.fingerprint), force)
    except UnsettledError as error:
        return replace(outcome, status="unsettled", exit_code=2, message=str(error)), True
    except (InputError, ModelError) as error:
        if repeated is not None:
            return replace(repeated, message=str(error)), False
        return replace(outcome, status="bad_input", exit_code=2, message=str(error)), False
    except (WorkbenchError, OSError, MemoryError) as error:
        is_passing = isinstance(error, StoreError) and error.transient
        return replace(outcome, status="error", message=str(error) or repr(error)), is_passing
    except Exception as error:  # A fault of our own must still reach the journal and the alarm.
        log(
            "crashed",
            logging.ERROR,
            pipeline=pipeline.name,
            trace=traceback.format_tb(error.__traceback__),
        )
        return replace(outcome, status="error", message=repr(error)), False
    facts: dict[str, Any] = {"status": run.status, "version": run.version, "run": run.number}
    if run.status == "optimal":
        return replace(outcome, exit_code=0, objective=run.objective, **facts), False
    return replace(outcome, exit_code=1, message=run.message, **facts), False


def _is_dealt_with(pipeline: Pipeline, previous: Outcome, fingerprint: str | None) -> bool:
    if previous.fingerprint != fingerprint or previous.status not in _FINAL:
        return False
    return previous.exit_code != 0 or published_run(pipeline) == previous.run


def _as_killed(outcome: Outcome) -> Outcome:
    message = "The process was killed. The next run completes its work."
    return replace(outcome, status="killed", message=message)


def _close_killed_run(pipeline: Pipeline, journal: Journal) -> None:
    if last := journal.unfinished():
        _finish(pipeline, journal, _as_killed(last))


def _finish(pipeline: Pipeline, journal: Journal, outcome: Outcome) -> None:
    level = logging.ERROR if outcome.exit_code else logging.INFO
    log("finished", level, pipeline=pipeline.name, **asdict(outcome))
    try:
        journal.record(outcome)
    finally:
        if outcome.exit_code and outcome.status not in ("unchanged", "interrupted"):
            raise_alarm(pipeline, outcome)


def raise_alarm(pipeline: Pipeline, outcome: Outcome) -> bool:
    """Run the command of `on_failure`, and say whether it succeeded.

    The facts go in its environment, never through a shell.
    """
    alarm = pipeline.definition.on_failure
    if alarm is None:
        return False
    facts = {
        "WORKBENCH_PIPELINE": pipeline.name,
        "WORKBENCH_STATUS": outcome.status,
        "WORKBENCH_EXIT_CODE": str(outcome.exit_code),
        "WORKBENCH_MESSAGE": outcome.message.replace("\0", "")[:4000],
    }
    try:
        subprocess.run(
            alarm.command,
            cwd=pipeline.path.parent,
            env=os.environ | facts,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            timeout=alarm.timeout_seconds,
            check=True,
        )
    except (OSError, subprocess.SubprocessError) as error:
        said = (getattr(error, "stderr", None) or b"").decode(errors="replace")[-500:]
        log(
            "alarm_failed", logging.ERROR, pipeline=pipeline.name, message=f"{error} {said}".strip()
        )
        return False
    log("alarm_raised", pipeline=pipeline.name)
    return True
