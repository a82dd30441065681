"""Graph-structured optimization, with the models kept in a graph database.

Names load on first use, so that importing this package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from workbench import _pyomo_hook
from workbench.model.errors import (
    InputError,
    ModelError,
    SetupError,
    StoreError,
    WorkbenchError,
    WorkbenchWarning,
)
from workbench.version import VERSION

if TYPE_CHECKING:
    from workbench.api.run import Run
    from workbench.api.workbench import Workbench
    from workbench.diagnosis import Diagnosis, diagnose
    from workbench.ingest import read
    from workbench.model.constraints import Constraint
    from workbench.model.expression import Expression
    from workbench.model.family import NodeFamily
    from workbench.model.functions import piecewise
    from workbench.model.graph import OptiGraph
    from workbench.model.part import GraphPart
    from workbench.model.progress import Progress
    from workbench.model.result import Result
    from workbench.model.symbols import Parameter, Variable
    from workbench.outputs import result_tables, write_table
    from workbench.queries import Partition, StoredModel, partition_graph
    from workbench.solve import Start, optimize
    from workbench.solve.pyomo import from_pyomo, load_solution, to_pyomo, write_model

__version__ = VERSION

__all__ = [
    "Constraint",
    "Diagnosis",
    "Expression",
    "GraphPart",
    "InputError",
    "ModelError",
    "NodeFamily",
    "OptiGraph",
    "Parameter",
    "Partition",
    "Progress",
    "Result",
    "Run",
    "SetupError",
    "Start",
    "StoreError",
    "StoredModel",
    "Variable",
    "Workbench",
    "WorkbenchError",
    "WorkbenchWarning",
    "diagnose",
    "from_pyomo",
    "load_solution",
    "optimize",
    "partition_graph",
    "piecewise",
    "read",
    "result_tables",
    "to_pyomo",
    "write_model",
    "write_table",
]

_HOMES = {
    "api.run": ("Run",),
    "api.workbench": ("Workbench",),
    "diagnosis": ("Diagnosis", "diagnose"),
    "ingest": ("read",),
    "model.constraints": ("Constraint",),
    "model.expression": ("Expression",),
    "model.family": ("NodeFamily",),
    "model.functions": ("piecewise",),
    "model.graph": ("OptiGraph",),
    "model.part": ("GraphPart",),
    "model.progress": ("Progress",),
    "model.result": ("Result",),
    "model.symbols": ("Parameter", "Variable"),
    "outputs": ("result_tables", "write_table"),
    "queries": ("Partition", "StoredModel", "partition_graph"),
    "solve": ("Start", "optimize"),
    "solve.pyomo": ("from_pyomo", "load_solution", "to_pyomo", "write_model"),
}

_pyomo_hook.install()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"workbench.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'workbench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
