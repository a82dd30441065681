"""Network files in, OptiGraphs out. `power` and `gas` hold the tables and formulations."""

from workbench.ingest.sources import read

__all__ = ["read"]
