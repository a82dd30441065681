"""Running the command of `on_failure`."""

from __future__ import annotations

import logging
import os
import subprocess
from dataclasses import replace

from workbench.pipelines.definition import Pipeline
from workbench.pipelines.journal import Journal, Outcome, log, seconds_since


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


def alarm_if_overdue(pipeline: Pipeline) -> None:
    """Raise the alarm, once, for a run that has been under way for too long.

    A hung run cannot do this itself, so it falls to the runs that it blocks, and to `serve`.
    """
    alarm, journal = pipeline.definition.on_failure, Journal(pipeline.folder)
    run = journal.unfinished()
    if alarm is None or run is None or journal.is_reported_overdue(run):
        return
    seconds = seconds_since(run.started)
    if seconds < alarm.overdue_seconds:
        return
    message = (
        f"The run that began at {run.started} is still under way after {seconds:,.0f} s, and no "
        "other can start.\nEnd its process if it hangs, or raise on_failure.overdue_seconds."
    )
    log("overdue", logging.ERROR, pipeline=pipeline.name, message=message)
    if raise_alarm(pipeline, replace(run, status="busy", message=message)):
        journal.mark_reported_overdue(run)
