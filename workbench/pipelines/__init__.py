"""Ingest-and-solve jobs that run unattended, and scenario sweeps."""

from workbench.pipelines.definition import Pipeline, load_pipeline
from workbench.pipelines.health import pipeline_problems, pipeline_status
from workbench.pipelines.journal import Outcome
from workbench.pipelines.runner import check_pipeline, run_pipeline
from workbench.pipelines.schedule import serve_pipeline
from workbench.pipelines.sweeps import sweep

__all__ = [
    "Outcome",
    "Pipeline",
    "check_pipeline",
    "load_pipeline",
    "pipeline_problems",
    "pipeline_status",
    "run_pipeline",
    "serve_pipeline",
    "sweep",
]
