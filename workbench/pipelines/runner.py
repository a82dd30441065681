"""Running a pipeline once: the lock, the retries, the record and the alarm."""

from __future__ import annotations

import logging
import os
import time
import traceback
import warnings
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

from workbench.api.run import Run, failed_result
from workbench.model.errors import (
    InputError,
    ModelError,
    StoreError,
    WorkbenchError,
    WorkbenchWarning,
)
from workbench.model.graph import OptiGraph
from workbench.outputs import result_table
from workbench.pipelines.alarm import alarm_if_overdue, raise_alarm
from workbench.pipelines.arrivals import Arrivals
from workbench.pipelines.definition import Pipeline, PipelineSource, load_pipeline
from workbench.pipelines.health import is_stale, last_timely
from workbench.pipelines.inputs import Inputs, NoMatchError, UnsettledError, fingerprint, relative
from workbench.pipelines.job import do_job, read_job
from workbench.pipelines.journal import Journal, Outcome, as_killed, iso_time, log, now
from workbench.pipelines.metrics import write_metrics
from workbench.pipelines.publication import published_run
from workbench.pipelines.rolling import earlier_state
from workbench.solve.registry import method_named

# The same input and settings would end in the same way again.
_FINAL = {"optimal", "late", "feasible", "infeasible", "unbounded", "iteration_limit", "unchanged"}
_LONGEST_WAIT = 600.0
_TRIAL_SECONDS = 10.0


def check_pipeline(path: PipelineSource) -> Pipeline:
    """Check the file, and that its newest input makes a model. Nothing is stored.

    Parameters
    ----------
    path : path or Pipeline

    Returns
    -------
    Pipeline

    Raises
    ------
    InputError
        With the place of the fault. That no input is there yet is only a warning.
    """
    pipeline = load_pipeline(path)
    arrivals = Arrivals(pipeline)
    try:
        arrivals.scan(wait=False)
        inputs = arrivals.newest()
    except InputError as error:
        warnings.warn(f"The settings were not tried. {error}", WorkbenchWarning, stacklevel=2)
        return pipeline
    try:
        graph = read_job(pipeline, inputs, None, force=False).graph
    except InputError as error:
        raise InputError(f"{pipeline.path}: source: {error}") from None
    try:
        for name in pipeline.definition.outputs.tables or ():
            result_table(failed_result(graph, pipeline.definition.solve.method, ""), name)
    except InputError as error:
        raise InputError(f"{pipeline.path}: outputs.tables: {error}") from None
    _try_options(pipeline, graph)
    return pipeline


def _try_options(pipeline: Pipeline, graph: OptiGraph) -> None:
    """Only a solver knows its options, and a method what their values mean, so both are begun."""
    from workbench.solve import optimize

    solve = pipeline.definition.solve
    if not solve.options and not solve.model_extra:
        return
    trial: dict[str, Any] = solve.keywords() | {"max_iterations": 1, "time_limit": _TRIAL_SECONDS}
    trial |= {"scheduler": None, "workers": 1 if method_named(solve.method).workers else None}
    try:
        optimize(graph, **trial)
    except (InputError, ModelError) as error:
        raise InputError(f"{pipeline.path}: solve: {error}") from None


def run_pipeline(path: PipelineSource, *, force: bool = False) -> Outcome:
    """Run a pipeline on its newest input or, with ``order = "each"``, on all that wait.

    Parameters
    ----------
    path : path or Pipeline
    force : bool, default False
        Solve and publish input that is unchanged, stale, older than the published one, or only
        suspected of being cut off.

    Returns
    -------
    Outcome
        Of several runs, the last that failed, or else the last. A fault is recorded and returned.

    Raises
    ------
    InputError
        Only for a faulty pipeline file.
    """
    pipeline = load_pipeline(path)
    journal = Journal(pipeline.folder)
    outcome = Outcome(status="busy", exit_code=3, started=now())
    with ExitStack() as stack:
        try:
            is_ours = stack.enter_context(journal.locked())
        except WorkbenchError as error:
            # Without its folder there is no journal, but the alarm still works.
            outcome = replace(outcome, status="error", message=str(error))
            log("finished", logging.ERROR, pipeline=pipeline.name, **asdict(outcome))
            write_metrics(pipeline)
            raise_alarm(pipeline, outcome)
            return outcome
        if not is_ours:
            log("busy", logging.WARNING, pipeline=pipeline.name)
            write_metrics(pipeline)
            alarm_if_overdue(pipeline)
            return replace(outcome, message="Another run is still under way.")
        _close_killed_run(pipeline, journal)
        arrivals, outcomes = Arrivals(pipeline), []
        while True:
            turn = _Turn(pipeline, journal, arrivals, force)
            outcomes.append(turn.take())
            if not (turn.is_closed and arrivals.waiting()):
                return next((o for o in reversed(outcomes) if o.exit_code), outcomes[-1])


def record_killed_run(pipeline: Pipeline) -> None:
    """Record, and raise the alarm for, a run whose process has died."""
    journal = Journal(pipeline.folder)
    with journal.locked() as is_ours:
        if is_ours:
            _close_killed_run(pipeline, journal)


class _StaleError(InputError):
    """No input has come for too long."""


class _Turn:
    """The run of one input, with its attempts. It is closed once its file needs no other."""

    def __init__(
        self, pipeline: Pipeline, journal: Journal, arrivals: Arrivals, force: bool
    ) -> None:
        self._pipeline, self._journal, self._arrivals = pipeline, journal, arrivals
        self._force = force
        self._earlier = [] if force else journal.read()
        self._running = Outcome(status="running", exit_code=3, started=now())
        self._dealt_with: Inputs | None = None
        self.is_closed = False

    def take(self) -> Outcome:
        pipeline, began, outcome = self._pipeline, time.perf_counter(), self._running
        try:
            self._journal.record(self._running)
            log("started", pipeline=pipeline.name, pid=os.getpid())
            outcome = self._with_retries()
            if self._dealt_with is not None:
                self._arrivals.close(self._dealt_with, failed=outcome.exit_code != 0)
                self.is_closed = True
        except KeyboardInterrupt:
            outcome = replace(self._running, status="interrupted", exit_code=130)
            raise
        except WorkbenchError as error:
            outcome = replace(self._running, status="error", message=str(error))
        finally:
            outcome = replace(outcome, seconds=round(time.perf_counter() - began, 3))
            _finish(pipeline, self._journal, outcome)
        return outcome

    def _with_retries(self) -> Outcome:
        name, retry, first = self._pipeline.name, self._pipeline.definition.retry, self._running
        for attempt in range(1, retry.attempts + 1):
            self._running = replace(first, attempts=attempt)
            ended, is_passing = self._attempt()
            if not is_passing or attempt == retry.attempts:
                break
            wait = min(retry.first_wait_seconds * 2 ** (attempt - 1), _LONGEST_WAIT)
            log("retrying", logging.WARNING, pipeline=name, wait=wait, message=ended.message)
            time.sleep(wait)
        return ended

    def _attempt(self) -> tuple[Outcome, bool]:
        """How one attempt ended, and whether its fault may pass."""
        try:
            return self._work(), False
        except UnsettledError as error:
            return replace(self._running, status="unsettled", exit_code=2, message=str(error)), True
        except (InputError, ModelError) as error:
            return self._refusal(error), False
        except (WorkbenchError, OSError, MemoryError) as error:
            is_passing = isinstance(error, StoreError) and error.transient
            return replace(
                self._running, status="error", message=str(error) or repr(error)
            ), is_passing
        except Exception as error:  # A fault of our own must still reach the journal and the alarm.
            trace = traceback.format_tb(error.__traceback__)
            log("crashed", logging.ERROR, pipeline=self._pipeline.name, trace=trace)
            return replace(self._running, status="error", message=repr(error)), False

    def _work(self) -> Outcome:
        pipeline = self._pipeline
        try:
            inputs = self._choose()
        except NoMatchError:
            # Under `each`, files that have been run may be moved away.
            last = last_timely(self._earlier)
            if pipeline.definition.source.order != "each" or last is None:
                raise
            self._running = replace(self._running, input=last.input, arrived=last.arrived)
            self._require_fresh()
            return self._unchanged(last)
        if (previous := self._previous()) and self._is_final(previous):
            self._dealt_with = inputs
            return self._unchanged(previous)
        state = earlier_state(pipeline, inputs)
        try:
            job = read_job(pipeline, inputs, state, self._force)
        except (InputError, ModelError) as error:
            # Any later refusal is not this file's fault, and would befall all behind it as well.
            self._dealt_with = None if isinstance(error, UnsettledError) else inputs
            raise
        run = do_job(pipeline, job, self._force)
        self._dealt_with = inputs
        return self._outcome_of(run)

    def _choose(self) -> Inputs:
        self._arrivals.scan()
        self._describe(self._arrivals.newest())
        self._require_fresh()
        inputs = self._arrivals.next(force=self._force)
        self._describe(inputs)
        self._running = replace(self._running, fingerprint=fingerprint(self._pipeline, inputs))
        return inputs

    def _require_fresh(self) -> None:
        file, arrived = self._running.input, str(self._running.arrived)
        if not self._force and is_stale(self._pipeline, arrived):
            raise _StaleError(
                f"{file} is stale: the newest input arrived at {arrived}, which is more than "
                "source.stale_seconds ago.\nCheck the sender, or raise source.stale_seconds."
            )

    def _describe(self, inputs: Inputs) -> None:
        self._running = replace(
            self._running,
            input=relative(self._pipeline, inputs.feed),
            data_time=inputs.data_time,
            arrived=iso_time(inputs.arrived),
            late=inputs.late,
        )

    def _previous(self) -> Outcome | None:
        """The run before this one, if it had the same input and settings."""
        alike = (o for o in reversed(self._earlier) if o.late == self._running.late)
        last = next(alike, None)
        return last if last and last.fingerprint == self._running.fingerprint else None

    def _is_final(self, previous: Outcome) -> bool:
        # A refusal may have had its cause elsewhere: a missing partition, a blocked output.
        if previous.status not in _FINAL or previous.exit_code == 2:
            return False
        is_published = published_run(self._pipeline) == previous.run
        return previous.exit_code != 0 or previous.late or is_published

    def _unchanged(self, previous: Outcome) -> Outcome:
        same = ("exit_code", "message", "version", "run", "objective")
        return replace(self._running, status="unchanged", **{k: getattr(previous, k) for k in same})

    def _refusal(self, error: Exception) -> Outcome:
        """A refusal, which raises no second alarm for the same input."""
        status = "stale" if isinstance(error, _StaleError) else "bad_input"
        previous = self._previous()
        is_known = previous and previous.exit_code == 2 and previous.status != "unsettled"
        if previous and is_known and (previous.fingerprint or previous.message == str(error)):
            status = "unchanged"
        return replace(self._running, status=status, exit_code=2, message=str(error))

    def _outcome_of(self, run: Run) -> Outcome:
        facts: dict[str, Any] = {"status": run.status, "version": run.version, "run": run.number}
        if run.status != "optimal":
            return replace(self._running, exit_code=1, message=run.message, **facts)
        if self._running.late:
            facts["status"] = "late"
            facts["message"] = (
                f"{self._running.input} is solved and stored, but latest shows newer data and "
                "stays.\nIf that data has a wrong date, remove its file and run once with --force."
            )
        return replace(self._running, exit_code=0, objective=run.objective, **facts)


def _close_killed_run(pipeline: Pipeline, journal: Journal) -> None:
    if last := journal.unfinished():
        _finish(pipeline, journal, as_killed(last))


def _finish(pipeline: Pipeline, journal: Journal, outcome: Outcome) -> None:
    level = logging.WARNING if outcome.status == "late" else logging.INFO
    try:
        journal.record(outcome)
        write_metrics(pipeline)
    finally:
        log(
            "finished",
            logging.ERROR if outcome.exit_code else level,
            pipeline=pipeline.name,
            **asdict(outcome),
        )
        if outcome.exit_code and outcome.status not in ("unchanged", "interrupted"):
            raise_alarm(pipeline, outcome)
