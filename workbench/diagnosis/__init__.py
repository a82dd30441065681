"""Explain why a model does not solve, in the model's own terms."""

from workbench.diagnosis.examine import diagnose
from workbench.diagnosis.findings import Diagnosis, Finding

__all__ = ["Diagnosis", "Finding", "diagnose"]
