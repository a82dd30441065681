"""How a pipeline is doing. All of it comes from files, so it needs no database."""

from __future__ import annotations

import logging
import math
import time
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from filelock import FileLock, Timeout

from workbench.pipelines.definition import Pipeline, PipelineSource, load_pipeline
from workbench.pipelines.journal import Journal, Outcome, iso_time, log, seconds_since
from workbench.pipelines.publication import published_run
from workbench.pipelines.sections import OVERDUE_SECONDS

if TYPE_CHECKING:
    import pandas as pd

# A server that has been silent for this long hangs. It outlasts an alarm's default timeout.
_SILENCE_SECONDS = 120.0


def pipeline_status(path: PipelineSource) -> pd.DataFrame:
    """List the latest runs.

    Parameters
    ----------
    path : path or Pipeline

    Returns
    -------
    pandas.DataFrame
        A row for each run, oldest first, with its age, its file and its error.
    """
    import pandas as pd

    pipeline = load_pipeline(path)
    outcomes = Journal(pipeline.folder).as_it_stands()
    table = pd.DataFrame(map(asdict, outcomes), columns=list(Outcome.__dataclass_fields__))
    table["started"] = pd.to_datetime(table["started"], utc=True)
    table["age_seconds"] = (datetime.now(UTC) - table["started"]).dt.total_seconds().round()
    table["published"] = table["run"] == (published_run(pipeline) or math.nan)
    shown = ["started", "age_seconds", "status", "exit_code", "seconds", "attempts", "version"]
    shown += ["run", "objective", "published", "message", "input", "data_time"]
    return table[shown].astype({"version": "Int64", "run": "Int64", "objective": float})


def pipeline_problems(path: PipelineSource) -> list[str]:
    """Check a pipeline's health, as ``workbench pipeline status --check`` does.

    Parameters
    ----------
    path : path or Pipeline

    Returns
    -------
    list of str
        A sentence for each problem: a failed or hung run, results that are missing or stale, a
        server that has stopped. The pipeline is healthy if there is none.
    """
    pipeline = load_pipeline(path)
    outcomes = Journal(pipeline.folder).as_it_stands()
    problems = [
        _failed_run(outcomes),
        _hung_run(pipeline, outcomes),
        _stale_results(pipeline, outcomes),
        _missed_run(pipeline, outcomes),
        Heartbeat(pipeline).problem() if pipeline.definition.schedule else None,
    ]
    return [problem for problem in problems if problem]


def is_stale(pipeline: Pipeline, arrived: str) -> bool:
    """Whether an input that arrived at this time is too old to act on."""
    limit = pipeline.definition.source.stale_seconds
    return limit is not None and seconds_since(arrived) > limit


def last_timely(outcomes: list[Outcome]) -> Outcome | None:
    """The last run that found an input, and one that was not late."""
    return next((o for o in reversed(outcomes) if o.arrived and not o.late), None)


def last_success(outcomes: list[Outcome]) -> Outcome | None:
    """The last run that published its results, or found them up to date."""
    return next((o for o in reversed(outcomes) if o.exit_code == 0 and not o.late), None)


class Heartbeat:
    """The server's sign of life: a lock that its death releases, and a file that it touches."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._name = pipeline.name
        self._file = Journal(pipeline.folder).folder / "heartbeat"
        self._lock = FileLock(self._file.with_suffix(".lock"), timeout=0.5)

    def beat(self) -> None:
        """Show that a server is alive. A second one takes over when the first has gone."""
        try:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            if not self._lock.is_locked:
                with suppress(Timeout):
                    self._lock.acquire()
            self._file.touch()
        except OSError as error:
            log("heartbeat_failed", logging.WARNING, pipeline=self._name, message=str(error))

    def stop(self) -> None:
        """Show that it has ended."""
        self._lock.release()

    def problem(self) -> str | None:
        """What is wrong with the server, if this pipeline has ever had one."""
        try:
            last = self._file.stat().st_mtime
        except OSError:
            return None
        # Who may only read the folder cannot try the lock, and goes by the file's age.
        with suppress(OSError), self._lock.acquire(timeout=0):
            return f"serve has stopped; it was last seen at {iso_time(last)}. Start it again."
        if time.time() - last > _SILENCE_SECONDS:
            return f"serve has not been heard of since {iso_time(last)}. Restart it."
        return None


def _patience(pipeline: Pipeline) -> float:
    alarm = pipeline.definition.on_failure
    return alarm.overdue_seconds if alarm else OVERDUE_SECONDS


def _failed_run(outcomes: list[Outcome]) -> str | None:
    """The failure of the last run. A late file that went well does not make up for one."""
    ended = [o for o in outcomes if o.status != "running" and (o.exit_code or not o.late)]
    if not ended or not ended[-1].exit_code:
        return None
    last = ended[-1]
    cause = next((o for o in reversed(ended) if o.status != "unchanged"), last)
    return f"The run of {cause.started} ended as {cause.status}. {last.message}".strip()


def _hung_run(pipeline: Pipeline, outcomes: list[Outcome]) -> str | None:
    run = outcomes[-1] if outcomes else None
    if run and run.status == "running" and seconds_since(run.started) > _patience(pipeline):
        return f"The run of {run.started} is overdue. End its process if it hangs."
    return None


def _stale_results(pipeline: Pipeline, outcomes: list[Outcome]) -> str | None:
    if published_run(pipeline) is None:
        return f"{pipeline.folder / 'latest'} holds no whole set of results. Run the pipeline."
    good = last_success(outcomes)
    if good and is_stale(pipeline, arrived := good.arrived or good.started):
        return (
            f"The results are stale: their input dates from {arrived}, which is more than "
            "source.stale_seconds ago. Check the sender and the schedule."
        )
    return None if outcomes else "The journal holds no run. Run the pipeline."


def _missed_run(pipeline: Pipeline, outcomes: list[Outcome]) -> str | None:
    from cronsim import CronSim

    schedule = pipeline.definition.schedule
    if not outcomes or schedule is None or schedule.cron is None:
        return None
    last = datetime.fromisoformat(outcomes[-1].started).astimezone(ZoneInfo(schedule.timezone))
    due = next(CronSim(schedule.cron, last)).isoformat()
    if seconds_since(due) > _patience(pipeline):
        return f"The run that was due at {due} has not begun. Start serve."
    return None
