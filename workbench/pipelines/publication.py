"""Replacing a pipeline's outputs as one set.

Each set has a hidden folder of its own, and `latest` is a link to the newest whole one.
The links in `history` hold on to older ones.
"""

from __future__ import annotations

import json
import os
import re
import secrets
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workbench.api.run import Run
from workbench.files import replacing, writing_errors
from workbench.outputs import TABLE_FORMATS, to_json, write_table
from workbench.pipelines.definition import Pipeline
from workbench.pipelines.inputs import Inputs
from workbench.pipelines.journal import iso_time

if TYPE_CHECKING:
    import pandas as pd

    from workbench.api.workbench import Workbench

_LATEST = "latest"
_SUMMARY = "run.json"
_ENTRY = re.compile(r"(\d{8}T\d{6})-run-(\d+)")


def published_summary(pipeline: Pipeline) -> dict[str, Any]:
    """The run.json of the last good outputs, or nothing."""
    try:
        return dict(json.loads((pipeline.folder / _LATEST / _SUMMARY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def published_run(pipeline: Pipeline, *, whole: bool = True) -> int | None:
    """The run behind the last good outputs. With `whole`, none if some of them are missing."""
    latest, summary = pipeline.folder / _LATEST, published_summary(pipeline)
    try:
        is_whole = all((latest / name).is_file() for name in summary["files"])
        return int(summary["run"]) if is_whole or not whole else None
    except (OSError, ValueError, TypeError, KeyError):
        return None


def publish(pipeline: Pipeline, inputs: Inputs, run: Run, write: Callable[[Path], None]) -> Path:
    """Have a set written, link it into the history and, unless it is late, as `latest`.

    Returns the link that shows it.
    """
    sets, latest = pipeline.folder / ".sets", pipeline.folder / _LATEST
    history, keep = pipeline.folder / "history", pipeline.definition.outputs.keep
    with writing_errors(latest):
        # A set that has just lost its link stays until the next run, for readers who are in it.
        linked = {link.resolve() for link in (latest, *history.glob("*"))}
        for stale in [
            old for old in sets.glob("*") if old.is_symlink() or old.resolve() not in linked
        ]:
            stale.unlink() if stale.is_symlink() else shutil.rmtree(stale)
        folder = sets / f"run-{run.number}-{secrets.token_hex(3)}"
        folder.mkdir(parents=True)
        write(folder)
        when = re.sub("[-:]", "", (inputs.data_time or iso_time(inputs.arrived))[:19])
        entry = history / f"{when}-run-{run.number}"
        if keep is not None:
            history.mkdir(exist_ok=True)
            _link(entry, folder)
            _prune(history, keep)
        if inputs.late:
            return entry
        _link(latest, folder)
    return latest


def _link(link: Path, folder: Path) -> None:
    draft = folder.with_suffix(".link")
    draft.symlink_to(os.path.relpath(folder, link.parent), target_is_directory=True)
    os.replace(draft, link)


def _prune(history: Path, keep: int) -> None:
    """Leave the links to the latest data. Whatever else is in the folder is not ours."""
    links = sorted(
        (found[1], int(found[2]), link)
        for link in history.iterdir()
        if link.is_symlink() and (found := _ENTRY.fullmatch(link.name))
    )
    for _, _, link in links[:-keep]:
        link.unlink()


def write_outputs(
    pipeline: Pipeline,
    wb: Workbench,
    run: Run,
    scenarios: pd.DataFrame | None,
    about_input: Mapping[str, Any],
    folder: Path,
) -> None:
    """Write the tables, the report and run.json of an optimal run."""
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

        write_report(run, folder / "report.html", partition=wb.partition_of(run))
    facts = {
        **about_input,
        "settings": run.settings,
        "provenance": run.provenance,
        "files": sorted(path.name for path in folder.iterdir()),
    }
    with replacing(folder / _SUMMARY) as draft:
        draft.write_text(to_json(run.summary() | facts, indent=2))
