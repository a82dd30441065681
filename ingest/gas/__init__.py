"""Gas networks: readers that give checked tables, and transient optimal control built on them."""

from .binding import binding_rules
from .build import build_gas
from .coarse import coarse_start
from .components import COMPONENTS
from .elements import Elements, Network, Port
from .folder import write_gas
from .generate import generate_gas
from .properties import Gas
from .reader import gas_files, read_gas
from .regions import partition_by_network
from .results import gas_results
from .tables import GasTables

__all__ = [
    "COMPONENTS",
    "Elements",
    "Gas",
    "GasTables",
    "Network",
    "Port",
    "binding_rules",
    "build_gas",
    "coarse_start",
    "gas_files",
    "gas_results",
    "generate_gas",
    "partition_by_network",
    "read_gas",
    "write_gas",
]
