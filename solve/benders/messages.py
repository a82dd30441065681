"""What a master and its subproblems know of each other.

A master needs of a subproblem only a `Child`: the columns that it reads, and a recipe that builds
it wherever it is to live. All values are of the minimised objective.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints
from workbench.model.problem import Problem
from workbench.model.rows import Rows

from ..solution import Termination

# The way down from a stage to another: the position of a child at each level.
Path = tuple[int, ...]
# Rows that cannot all hold, by stage.
Reason = tuple[tuple[Path, Ints], ...]


@dataclass(frozen=True, eq=False)
class Stage:
    """A master or a subproblem, with linear rows and a convex objective.

    Its first `inputs` variables are copies of its parent's, with their bounds and integrality.
    A stage with `children` has a linear objective.
    """

    problem: Problem
    inputs: int = 0
    children: tuple[Child, ...] = ()


@dataclass(frozen=True, eq=False)
class Child:
    """The parent's `columns` are its inputs. `recipe` can be pickled, and `size` tells its work."""

    columns: Ints
    recipe: Callable[[], Stage]
    size: float = 1.0


def without_costs(recipe: Callable[[], Stage]) -> Stage:
    """Build a stage for which any feasible point is optimal."""
    stage = recipe()
    nothing = Rows(np.zeros(1), sparse.csr_array((1, stage.problem.variable_count)))
    children = (replace(c, recipe=partial(without_costs, c.recipe)) for c in stage.children)
    return Stage(replace(stage.problem, objective=nothing), stage.inputs, tuple(children))


class Mode(Enum):
    """How a subproblem reads its inputs."""

    RAY = auto()  # a direction: every finite bound counts as zero
    RELAXED = auto()  # a point, with integrality relaxed
    INTEGRAL = auto()  # a point


@dataclass(frozen=True, eq=False, slots=True)
class Cut:
    """For all inputs x, intercept + slope @ x is at most the cost, or 0 if there is a `reason`."""

    intercept: float
    slope: Floats
    reason: Reason | None = None

    def at(self, x: Floats) -> float:
        return self.intercept + float(self.slope @ x)


@dataclass(frozen=True, eq=False, slots=True)
class Values:
    """A number for each of a stage's own variables, or for each row, and so for its children."""

    own: Floats
    children: tuple[Values, ...] = ()


@dataclass(eq=False, slots=True)
class Reply:
    """What a subproblem makes of its inputs.

    `cost` is that of `point`, and infinite if there is none. `cut` comes from the relaxation and
    `integer_cut` from the integers. `has_new_cuts` tells that a master further down gained one,
    so the same question may get a better answer. `inexact` tells that no cut can reach the cost.
    """

    cut: Cut | None = None
    cost: float = np.inf
    point: Values | None = None
    is_integral: bool = True
    integer_cut: Cut | None = None
    has_new_cuts: bool = False
    inexact: bool = False
    unproven: bool = False


class Stop(Exception):
    """The stage at `path` ends the solve. `UNBOUNDED` holds only if the model is feasible."""

    def __init__(self, termination: Termination, message: str = "", path: Path = ()) -> None:
        super().__init__(termination, message, path)
        self.termination, self.message, self.path = termination, message, path

    def below(self, child: int) -> Stop:
        """Return the same, as the parent sees it."""
        return Stop(self.termination, self.message, (child, *self.path))
