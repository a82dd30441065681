"""Makes `SolverFactory("workbench")` work after `import workbench`, without importing Pyomo.

Pyomo has no entry point for solvers, so the name is registered when `pyomo.environ` is imported,
or at once if that has happened. The solver itself loads when it is first asked for.
"""

import sys
from importlib import import_module
from typing import Any

_TRIGGER = "pyomo.environ"


def install() -> None:
    if _TRIGGER in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _Watcher())


class _Watcher:
    """An import finder that finds nothing: it only learns what is being imported."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == _TRIGGER:
            _register()


def _register() -> None:
    factory = import_module("pyomo.opt").SolverFactory
    if "workbench" not in factory:
        factory.register("workbench", doc="OptiGraph Workbench")(_create)


def _create(**settings: Any) -> Any:
    return import_module("workbench.solve.pyomo").WorkbenchSolver(**settings)
