"""What a method declares about itself, and the solvers that it may use."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from workbench.model.errors import InputError

if TYPE_CHECKING:
    from .solution import Solution
    from .task import Task

# The module and the class of each solver, which loads on first use.
SOLVERS = {
    "ipm": ("solvers.ipm.solver", "Ipm"),
    "ipopt": ("solvers.ipopt.solver", "Ipopt"),
    "highs": ("solvers.highs", "Highs"),
    "scip": ("solvers.scip", "Scip"),
    "cyipopt": ("solvers.ipopt.solver", "Cyipopt"),
    "pyomo:NAME": ("pyomo.solvers", "PyomoSolver"),
}


@dataclass(frozen=True)
class Option:
    """A keyword of `optimize` for one method, which is also a flag and a pipeline's key.

    Parameters
    ----------
    name : str
    kind : type
        `int`, `float`, `bool` or `str`; `list` of texts or `dict` of texts, for which the flag is
        repeated; or `object`, for what only Python can give.
    help : str
    default : optional
    """

    name: str
    kind: type
    help: str
    default: Any = None


class Method(ABC):
    """A way to solve a model. Derive from it, and pass the class to `register_method`.

    Attributes
    ----------
    name : str
    options : tuple of Option
    integers, nonlinear : bool
        Whether it takes integer variables, and nonlinear terms. Other models are refused.
    parts : {None, "optional", "required"}
        Whether it takes `parts`. A method that requires them gets a partition by default.
    workers : {None, "dask", "mpi"}
        What `workers` counts. With "dask" it also takes `scheduler`, and may call `Task.pool`.
    """

    name: ClassVar[str]
    options: ClassVar[tuple[Option, ...]] = ()
    integers: ClassVar[bool] = False
    nonlinear: ClassVar[bool] = True
    parts: ClassVar[Literal["optional", "required"] | None] = None
    workers: ClassVar[Literal["dask", "mpi"] | None] = None

    @abstractmethod
    def solve(self, task: Task) -> Solution:
        """Return a solution of ``task.problem``, which is then verified.

        Parameters
        ----------
        task : Task
        """


def check_options(method: type[Method], given: Mapping[str, Any]) -> None:
    """Refuse the keywords that a method does not take. A value of None is not given."""
    known = [option.name for option in method.options] + ["parts"] * bool(method.parts)
    known += {None: [], "mpi": ["workers"], "dask": ["workers", "scheduler"]}[method.workers]
    if unknown := [
        name for name, value in given.items() if name not in known and value is not None
    ]:
        takes = f"It takes {', '.join(known)}" if known else "Other methods solve by parts"
        raise InputError(
            f"The method {method.name} does not take {', '.join(unknown)}.\n"
            f"{takes}. A solver's own settings go in options."
        )
