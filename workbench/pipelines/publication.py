"""Replacing a pipeline's outputs as one set.

Each set has a hidden folder of its own, and `latest` is a link to the newest whole one.
"""

from __future__ import annotations

import json
import os
import secrets
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from workbench.api.run import Run
from workbench.files import replacing, writing_errors
from workbench.outputs import TABLE_FORMATS, to_json, write_table
from workbench.pipelines.definition import Pipeline

if TYPE_CHECKING:
    import pandas as pd

    from workbench.api.workbench import Workbench

_LATEST = "latest"
_SUMMARY = "run.json"


def published_run(pipeline: Pipeline, *, whole: bool = True) -> int | None:
    """The run behind the last good outputs. With `whole`, none if some of them are missing."""
    latest = pipeline.folder / _LATEST
    try:
        summary = dict(json.loads((latest / _SUMMARY).read_bytes()))
        is_whole = all((latest / name).is_file() for name in summary["files"])
        return int(summary["run"]) if is_whole or not whole else None
    except (OSError, ValueError, TypeError, KeyError):
        return None


def publish(
    pipeline: Pipeline, workbench: Workbench, run: Run, scenarios: pd.DataFrame | None
) -> None:
    """Write the outputs of an optimal run, and then point `latest` at them."""
    sets, latest = pipeline.folder / ".sets", pipeline.folder / _LATEST
    with writing_errors(latest):
        previous = latest.resolve()
        # The set that `latest` shows stays until the next run, for readers who are in it.
        for stale in [old for old in sets.glob("*") if old.resolve() != previous]:
            stale.unlink() if stale.is_symlink() else shutil.rmtree(stale)
        folder = sets / f"run-{run.number}-{secrets.token_hex(3)}"
        folder.mkdir(parents=True)
        _write(pipeline, workbench, run, scenarios, folder)
        link = folder.with_suffix(".link")
        link.symlink_to(folder.relative_to(pipeline.folder), target_is_directory=True)
        os.replace(link, latest)


def _write(
    pipeline: Pipeline, workbench: Workbench, run: Run, scenarios: pd.DataFrame | None, folder: Path
) -> None:
    outputs = pipeline.definition.outputs
    formats = [suffix for suffix in outputs.formats if suffix in TABLE_FORMATS]
    if formats:
        tables = run.tables()
        if outputs.tables is not None:
            tables = {n: tables[n] if n in tables else run.table(n) for n in outputs.tables}
        for name, table in tables.items():
            for suffix in formats:
                write_table(table, folder / f"{name}.{suffix}")
    if scenarios is not None:
        # No store and no report holds a sweep, so it is written in any case.
        for suffix in formats or ["csv"]:
            write_table(scenarios, folder / f"sweep.{suffix}")
    if "html" in outputs.formats:
        from workbench.reports import write_report

        write_report(run, folder / "report.html", partition=workbench.partition_of(run))
    facts = {
        "settings": run.settings,
        "provenance": run.provenance,
        "files": sorted(path.name for path in folder.iterdir()),
    }
    with replacing(folder / _SUMMARY) as draft:
        draft.write_text(to_json(run.summary() | facts, indent=2))
