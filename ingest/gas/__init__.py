"""Gas networks: readers that give checked tables, and transient optimal control built on them."""

from workbench.ingest.gas.build import build_gas
from workbench.ingest.gas.coarse import coarse_start
from workbench.ingest.gas.components import COMPONENTS
from workbench.ingest.gas.elements import Elements, Network, Port
from workbench.ingest.gas.folder import write_gas
from workbench.ingest.gas.generate import generate_gas
from workbench.ingest.gas.properties import Gas
from workbench.ingest.gas.reader import gas_files, read_gas
from workbench.ingest.gas.regions import partition_by_network
from workbench.ingest.gas.results import gas_results
from workbench.ingest.gas.tables import GasTables

__all__ = [
    "COMPONENTS",
    "Elements",
    "Gas",
    "GasTables",
    "Network",
    "Port",
    "build_gas",
    "coarse_start",
    "gas_files",
    "gas_results",
    "generate_gas",
    "partition_by_network",
    "read_gas",
    "write_gas",
]
