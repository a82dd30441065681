"""Deleting a pipeline's old runs and versions."""

from datetime import UTC, datetime, timedelta

from workbench.pipelines.definition import Pipeline
from workbench.pipelines.publication import published_run
from workbench.store import Counts, Store


def apply_retention(pipeline: Pipeline, store: Store) -> Counts:
    """Delete runs beyond the limits, and then the versions that have no run left.

    Only what this pipeline made is deleted, and never the newest run, the one behind the outputs,
    or one whose state is still needed. A version stays while a composed model has it as a member.
    """
    retention = pipeline.definition.retention
    if retention.runs is None and retention.days is None:
        return Counts()
    runs = store.run_records(pipeline.name)
    own = [run for run in runs if run.provenance.get("pipeline") == pipeline.name]
    expired = {run.number for run in own[: -(retention.runs or len(own))]}
    if retention.days is not None:
        oldest = datetime.now(UTC) - timedelta(days=retention.days)
        expired |= {run.number for run in own[:-1] if run.created < oldest}
    published = published_run(pipeline, whole=False)
    # A corrected input starts from the same earlier state as the run that it replaces.
    starts = [r.provenance["settings"].get("initial") for r in own if r.number == published]
    first: object = pipeline.definition.source.settings.get("initial")
    expired -= {published, *starts, first}
    in_use = {run.version.number for run in runs if run.number not in expired}
    unused = [
        version
        for version in store.version_records(pipeline.name)[:-1]
        if version.number not in in_use and version.provenance.get("pipeline") == pipeline.name
    ]
    unused = [version for version in unused if not store.parents(version)]
    deleted = store.delete_runs(expired)
    for version in unused:
        store.delete(version)
    return Counts(versions=len(unused), runs=deleted)
