"""The methods by name: ours, those that a program registers, and those of installed packages."""

from __future__ import annotations

import warnings
from functools import cache
from typing import TYPE_CHECKING

from workbench.model.errors import InputError, WorkbenchWarning

from .method import Method, Option

if TYPE_CHECKING:
    from .solution import Solution
    from .task import Task

_METHODS: dict[str, type[Method]] = {}
# The keywords of `optimize` and `Workbench.run`, and the flags of the commands that solve.
_RESERVED = {
    *("graph", "model", "method", "solver", "option", "options", "tolerance", "time_limit"),
    *("max_iterations", "start", "progress", "parts", "imbalance", "engine", "workers"),
    *("scheduler", "source", "sources", "name", "formulation", "series", "set", "settings"),
    *("output", "store", "json", "help", "composed"),
}


def register_method(method: type[Method]) -> type[Method]:
    """Make a method known by its name. This also serves as a class decorator.

    A package registers its methods with entry points in the group ``workbench.methods``.

    Parameters
    ----------
    method : type
        A class that derives from `Method`.

    Raises
    ------
    InputError
        If the name is another method's, or an option has the name of a common one.
    """
    if not (isinstance(method, type) and issubclass(method, Method) and hasattr(method, "name")):
        raise InputError(f"{method!r:.60} is no method.\nDerive a class with a name from Method.")
    # A notebook may define the same class again.
    if repr(_METHODS.get(method.name, method)) != repr(method):
        raise InputError(f"There is a method {method.name!r} already.\nChoose another name.")
    if taken := sorted(_RESERVED & {option.name for option in method.options}):
        raise InputError(f"Every method has the option {taken[0]!r}.\nChoose another name.")
    _METHODS[method.name] = method
    return method


def methods() -> dict[str, type[Method]]:
    """Return all methods, by name."""
    _load_entry_points()
    return _METHODS


def method_named(name: str) -> type[Method]:
    """Return a method, or refuse the name."""
    if not isinstance(name, str) or (name not in _METHODS and name not in methods()):
        raise InputError(f"There is no method {name!r}.\nUse one of {', '.join(methods())}.")
    return _METHODS[name]


@cache
def _load_entry_points() -> None:
    from importlib.metadata import entry_points

    for entry in entry_points(group="workbench.methods"):
        try:
            register_method(entry.load())
        except Exception as error:  # One broken package must not take all commands with it.
            message = f"The method {entry.name} ({entry.value}) does not load: {error}"
            warnings.warn(message, WorkbenchWarning, stacklevel=1)


@register_method
class Central(Method):
    """The whole model in one solver."""

    name = "central"
    integers = True

    def solve(self, task: Task) -> Solution:
        from .central import solve_central

        return solve_central(task)


@register_method
class Schwarz(Method):
    """Overlapping parts that exchange values and duals."""

    name = "schwarz"
    parts = "required"
    workers = "dask"
    options = (
        Option("overlap", int, "how far each part grows; a given overlap never widens"),
        Option("treatment", dict, "LINK=HOW treats these links as primal or dual"),
        Option("penalty", float, "a fixed penalty for the links that leave a part"),
        Option("expanded", object, "the nodes of each grown part"),
        Option("expand", object, "a function from a distance to the nodes of each grown part"),
    )

    def solve(self, task: Task) -> Solution:
        from .schwarz.method import solve_schwarz

        return solve_schwarz(task, **task.options)


@register_method
class Schur(Method):
    """Our interior-point solver, with its linear algebra spread over MPI ranks."""

    name = "schur"
    parts = "required"
    workers = "mpi"

    def solve(self, task: Task) -> Solution:
        from .schur.method import solve_schur

        return solve_schur(task)


@register_method
class Benders(Method):
    """A master that learns the cost of its subproblems from cuts."""

    name = "benders"
    integers = True
    parts = "optional"
    workers = "dask"
    options = (
        Option("master", list, "a node, family or subgraph of the master; else it is found"),
        Option("nested", bool, "solve a tree of subgraphs as a tree, not as a star", True),
        Option("cuts", int, "the most optimality cuts of a round; 1 is the single cut"),
        Option("stabilization", float, "the best point's share in the next one, from 0 to under 1"),
        Option("idle_rounds", int, "drop a cut after so many idle rounds; 0 keeps all", 5),
    )

    def solve(self, task: Task) -> Solution:
        from .benders.method import solve_benders

        return solve_benders(task, **task.options)
