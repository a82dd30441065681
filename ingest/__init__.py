"""Network files in, OptiGraphs out. `power` and `gas` hold the tables and formulations."""

from .sources import read

__all__ = ["read"]
