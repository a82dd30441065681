"""Power networks: readers that give checked tables, and optimal power flow built from them."""

from .build import build_power
from .horizon import generator_output, period_hours
from .results import power_results
from .tables import PowerTables, read_power, read_power_periods

__all__ = [
    "PowerTables",
    "build_power",
    "generator_output",
    "period_hours",
    "power_results",
    "read_power",
    "read_power_periods",
]
