"""Serving a pipeline: starting its runs on time, or when its files change."""

from __future__ import annotations

import logging
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime
from importlib.metadata import entry_points
from zoneinfo import ZoneInfo

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from cronsim import CronSim

from workbench.model.errors import InputError, WorkbenchError
from workbench.pipelines.alarm import alarm_if_overdue, raise_alarm
from workbench.pipelines.definition import Pipeline, PipelineSource, load_pipeline
from workbench.pipelines.health import Heartbeat, is_stale, last_timely
from workbench.pipelines.inputs import matches, stamps_of
from workbench.pipelines.journal import Journal, Outcome, log, now
from workbench.pipelines.metrics import write_metrics
from workbench.pipelines.runner import record_killed_run
from workbench.solve.registry import method_named

# How long a run may take to stop after SIGTERM.
_GRACE_SECONDS = 60.0
# While watching, how long to leave the environment alone after it has failed a whole run.
_REST_SECONDS = 60.0
# How often to look again at a run that has outlasted `on_failure.overdue_seconds`.
_OVERDUE_POLL_SECONDS = 60.0
# How often the server shows that it is alive, and renews the metrics.
_BEAT_SECONDS = 10.0


class Cron(BaseTrigger):  # type: ignore[misc]
    """Cron's own rules. APScheduler's parser counts weekdays from Monday, unlike cron."""

    def __init__(self, expression: str, zone: str) -> None:
        self._expression, self._zone = expression, ZoneInfo(zone)

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        """The first time after the previous one, or after now."""
        after = (previous_fire_time or now).astimezone(self._zone)
        return next(CronSim(self._expression, after)).astimezone(UTC)


def serve_pipeline(path: PipelineSource, *, stop: threading.Event | None = None) -> None:
    """Run a pipeline now and then on its schedule, until Ctrl-C or until `stop` is set.

    Each run is a process of its own, so neither its memory nor its crash reaches the server.

    Parameters
    ----------
    path : path or Pipeline
    stop : threading.Event, optional
        Set it from another thread to end the server, and its run.

    Raises
    ------
    InputError
        If the file is faulty or has no ``[schedule]``, or its method is not installed.
    """
    pipeline = load_pipeline(path)
    schedule = pipeline.definition.schedule
    if schedule is None:
        raise InputError(f"{pipeline.path} has no [schedule].\nAdd one, or use `pipeline run`.")
    _require_installed_method(pipeline)
    server = _Server(pipeline, stop or threading.Event())
    scheduler = BackgroundScheduler(
        timezone=UTC,
        executors={"default": ThreadPoolExecutor(1)},
        job_defaults={"coalesce": True, "misfire_grace_time": None},
    )
    if schedule.cron is not None:
        scheduler.add_job(server.due.set, Cron(schedule.cron, schedule.timezone))
    if schedule.watch:
        scheduler.add_job(server.look, "interval", seconds=schedule.poll_seconds)
    scheduler.start()
    try:
        server.beat()
        log("serving", pipeline=pipeline.name, **schedule.model_dump())
        server.serve()
    finally:
        scheduler.shutdown()
        server.close()
        log("stopped", pipeline=pipeline.name)


def _require_installed_method(pipeline: Pipeline) -> None:
    method = method_named(pipeline.definition.solve.method)
    is_ours = method.__module__.startswith("workbench.")
    points = entry_points(group="workbench.methods")
    if not is_ours and not any(method.__module__.startswith(point.module) for point in points):
        raise InputError(
            f"{pipeline.path}: the method {method.name} is known to this process alone, and each "
            "run is a new one.\nInstall it with an entry point in the group workbench.methods."
        )


class _Server:
    """Starts one run at a time. All that comes due during a run makes one more."""

    def __init__(self, pipeline: Pipeline, stop: threading.Event) -> None:
        self._pipeline, self._stop = pipeline, stop
        self.due = threading.Event()
        self._heartbeat, self._beat_at = Heartbeat(pipeline), 0.0
        self._seen = self._state()
        self._retry_at = float("inf")
        self._arrived = self._last_arrival()
        self._stale: str | None = None
        schedule = pipeline.definition.schedule
        if self._seen is not None or not (schedule and schedule.watch):
            self.due.set()

    def look(self) -> None:
        """Ask for a run if the files have changed, or if a failed one is worth repeating."""
        state = self._state()
        if state is not None and (state != self._seen or time.monotonic() >= self._retry_at):
            self._seen, self._retry_at = state, float("inf")
            self.due.set()

    def beat(self) -> None:
        """Show that the server is alive, if it is time to."""
        if time.monotonic() >= self._beat_at:
            self._beat_at = time.monotonic() + _BEAT_SECONDS
            self._heartbeat.beat()
            write_metrics(self._pipeline)

    def close(self) -> None:
        """Show that it has stopped."""
        self._heartbeat.stop()
        write_metrics(self._pipeline)

    def serve(self) -> None:
        """Wait for runs to come due, and start them."""
        while not self._stop.is_set():
            self.beat()
            if self.due.wait(0.2) or self._has_gone_stale():
                self.due.clear()
                try:
                    self._run()
                except (WorkbenchError, OSError) as error:
                    log(
                        "run_failed",
                        logging.ERROR,
                        pipeline=self._pipeline.name,
                        message=str(error),
                    )

    def _has_gone_stale(self) -> bool:
        """True once for each input that goes stale, since only a run raises the alarm."""
        if self._arrived in (None, self._stale) or not is_stale(self._pipeline, str(self._arrived)):
            return False
        self._stale = self._arrived
        return True

    def _last_arrival(self) -> str | None:
        last = last_timely(Journal(self._pipeline.folder).read())
        return last.arrived if last else None

    def _state(self) -> object:
        source = self._pipeline.definition.source
        try:
            found = [matches(self._pipeline, path) for path in (*source.paths, *source.series)]
            newest = [max(stamps, key=lambda stamp: stamp.changed_ns).path for stamps in found]
            seen = {stamp for stamps in (*found, stamps_of(newest)) for stamp in stamps}
            return seen, self._pipeline.path.stat().st_mtime_ns
        except (WorkbenchError, OSError):
            return None

    def _run(self) -> None:
        try:
            self._pipeline = load_pipeline(self._pipeline.path)
        except InputError as error:
            broken = Outcome(status="bad_input", exit_code=2, started=now(), message=str(error))
            raise_alarm(self._pipeline, broken)
            raise
        command = [sys.executable, "-P", "-m", "workbench", "pipeline", "run"]
        command.append(str(self._pipeline.path))
        # In its own session the run hears of Ctrl-C once, from us, and can finish its records.
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True) as run:
            try:
                self._wait_for(run)
            finally:
                _end(run)
        if run.returncode not in (0, 1, 2):
            self._retry_at = time.monotonic() + _REST_SECONDS
            record_killed_run(self._pipeline)
        self._arrived = self._last_arrival()

    def _wait_for(self, run: subprocess.Popen[bytes]) -> None:
        """Wait for a run or for the stop. No later run would find this one hung, so we look."""
        alarm = self._pipeline.definition.on_failure
        patience = alarm.overdue_seconds if alarm else float("inf")
        look_at = time.monotonic() + patience
        while run.poll() is None and not self._stop.wait(0.1):
            self.beat()
            if time.monotonic() >= look_at:
                alarm_if_overdue(self._pipeline)
                look_at = time.monotonic() + min(patience, _OVERDUE_POLL_SECONDS)


def _end(run: subprocess.Popen[bytes]) -> None:
    run.terminate()
    try:
        run.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        run.kill()
