"""Power networks: readers that give checked tables, and optimal power flow built from them."""

from .build import build_power
from .horizon import generator_output, period_hours
from .results import power_results
from .rules import binding_rules
from .tables import PowerTables, read_power, read_power_periods
from .writing import write_power

__all__ = [
    "PowerTables",
    "binding_rules",
    "build_power",
    "generator_output",
    "period_hours",
    "power_results",
    "read_power",
    "read_power_periods",
    "write_power",
]
