"""The interface of a solver, and the solvers by name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import Enum, auto
from importlib import import_module, metadata
from typing import ClassVar

from workbench.model.errors import InputError
from workbench.model.problem import Problem

from ..evaluation.evaluator import Evaluator
from ..method import SOLVERS
from ..solution import Settings, Solution, Start


class Warmth(Enum):
    """What a start is worth."""

    COLD = auto()  # a guess
    WARM = auto()  # near the solution
    MOVED = auto()  # a solution for other data, so that other bounds may bind now


class Care(Enum):
    """How much speed a run gives up."""

    FAST = auto()
    CAREFUL = auto()  # safer linear algebra
    EXACT = auto()  # that, with no relaxed bounds and no hiding behind the scaling
    DEFAULTS = auto()  # none of our tuning


class Solver(ABC):
    """A problem made ready for one solver, to be run any number of times.

    A `local` solver starts from a point and makes only local findings. `successor` names the
    solver that takes over when this one fails. One that `screens` gains from leaving far limits out
    of a warm start. One that `has_defaults` is at last run without our tuning.
    """

    integers: ClassVar[bool] = False
    nonlinear: ClassVar[bool] = True
    local: ClassVar[bool] = True
    screens: ClassVar[bool] = False
    has_defaults: ClassVar[bool] = False
    successor: ClassVar[str | None] = None
    packages: ClassVar[dict[str, str]] = {}

    def __init__(self, problem: Problem, name: str) -> None:
        self.problem, self.name = problem, name
        self.evaluator = Evaluator(problem)
        self.was_quick = False  # whether the last warm solve took only a few iterations

    @classmethod
    @abstractmethod
    def check(cls, settings: Settings, problem: Problem) -> None:
        """Refuse bad options, before any work is done."""

    @classmethod
    def software(cls) -> dict[str, str]:
        """Return the versions of what the solver runs on."""
        return {name: _version(package) for name, package in cls.packages.items()}

    def update(self, problem: Problem) -> None:
        """Take a problem that differs from the last in its numbers only."""
        self.problem, self.evaluator = problem, self.evaluator.updated(problem)

    def like(self, problem: Problem) -> Solver:
        """Return the same solver for a problem that was derived from this one."""
        return type(self)(problem, self.name)

    @abstractmethod
    def run(self, settings: Settings, start: Start | None, warmth: Warmth, care: Care) -> Solution:
        """Run once, from the problem's own start if none is given."""


def solver_named(name: str) -> type[Solver]:
    """Return a solver, or refuse the name."""
    key = (
        "pyomo:NAME" if str(name).startswith("pyomo:") else "ipm" if name == "schur" else str(name)
    )
    if key not in SOLVERS:
        raise InputError(f"There is no solver {name!r}.\nUse one of {', '.join(SOLVERS)}.")
    module, attribute = SOLVERS[key]
    solver: type[Solver] = getattr(import_module(f"workbench.solve.{module}"), attribute)
    return solver


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
