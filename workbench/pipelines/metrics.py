"""A pipeline's figures in Prometheus's text format, for node_exporter's textfile collector."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from time import time
from typing import TYPE_CHECKING

from workbench.pipelines.definition import Pipeline
from workbench.pipelines.health import last_success, pipeline_problems
from workbench.pipelines.journal import Journal, log
from workbench.pipelines.publication import published_summary

if TYPE_CHECKING:
    from prometheus_client import Metric

_PREFIX = "workbench_pipeline_"
_GAUGES = {
    "healthy": "1 if status --check passed when this file was written.",
    "checked_timestamp_seconds": "When this file was written.",
    "last_run_timestamp_seconds": "When the last run that has ended began.",
    "last_run_duration_seconds": "How long it took.",
    "last_run_exit_code": "Its exit code.",
    "last_success_timestamp_seconds": "When the results were last published or found current.",
    "input_timestamp_seconds": "When their input arrived.",
    "data_timestamp_seconds": "When their data begins; a time without a zone counts as UTC.",
    "objective": "Their objective, in the model's unit.",
}


def write_metrics(pipeline: Pipeline) -> None:
    """Replace the file of `outputs.metrics`. Failing to is no reason to fail a run."""
    if pipeline.definition.outputs.metrics is None:
        return
    from prometheus_client import CollectorRegistry, write_to_textfile

    file, registry = pipeline.locate(pipeline.definition.outputs.metrics), CollectorRegistry()
    registry.register(_Collector(pipeline))
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_to_textfile(str(file), registry)
    except OSError as error:
        log("metrics_failed", logging.WARNING, pipeline=pipeline.name, message=str(error))


@dataclass(frozen=True, eq=False)
class _Collector:
    pipeline: Pipeline

    def collect(self) -> Iterator[Metric]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        journal, name = Journal(self.pipeline.folder), self.pipeline.name
        for key, value in self._figures(journal).items():
            if value is not None:
                gauge = GaugeMetricFamily(_PREFIX + key, _GAUGES[key], labels=["pipeline"])
                gauge.add_metric([name], value)
                yield gauge
        runs = CounterMetricFamily(
            _PREFIX + "runs", "Runs by how they ended.", labels=["pipeline", "status"]
        )
        for status, count in sorted(journal.totals().items()):
            runs.add_metric([name, status], count)
        yield runs

    def _figures(self, journal: Journal) -> dict[str, float | None]:
        ended = [outcome for outcome in journal.as_it_stands() if outcome.status != "running"]
        summary = published_summary(self.pipeline)
        figures = {
            "healthy": float(not pipeline_problems(self.pipeline)),
            "checked_timestamp_seconds": time(),
            "data_timestamp_seconds": _timestamp(summary.get("data_time")),
            "objective": summary.get("objective"),
        }
        if ended:
            figures["last_run_timestamp_seconds"] = _timestamp(ended[-1].started)
            figures["last_run_duration_seconds"] = ended[-1].seconds
            figures["last_run_exit_code"] = ended[-1].exit_code
        if good := last_success(ended):
            figures["last_success_timestamp_seconds"] = _timestamp(good.started)
            figures["input_timestamp_seconds"] = _timestamp(good.arrived)
        return figures


def _timestamp(text: str | None) -> float | None:
    if text is None:
        return None
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
