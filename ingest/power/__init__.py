"""Power networks: readers that give checked tables, and optimal power flow built from them."""

from workbench.ingest.power.build import build_power
from workbench.ingest.power.horizon import generator_output, period_hours
from workbench.ingest.power.results import power_results
from workbench.ingest.power.tables import PowerTables, read_power, read_power_periods

__all__ = [
    "PowerTables",
    "build_power",
    "generator_output",
    "period_hours",
    "power_results",
    "read_power",
    "read_power_periods",
]
