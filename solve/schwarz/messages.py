"""What travels between the coordinator and a subproblem."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.problem import Problem

from ..solution import Deadline, Termination


@dataclass(frozen=True, eq=False)
class ExpandedPart:
    """One expanded part, sent once. All positions count in its own `problem`.

    The links that leave it follow the `inner_rows`, and their outside variables follow the
    `inner_variables`. Of what the part owns, it reports the `shared_` items in each iteration.
    `cut_rows` are the links between its own nodes and another part's, and `cut_variables` are its
    own variables in them. `links` are the links that it owns.
    """

    problem: Problem
    inner_variables: int
    inner_rows: int
    treatments: Ints
    own_variables: Ints
    own_rows: Ints
    own_objective: Ints
    shared_variables: Ints
    shared_rows: Ints
    cut_variables: Ints
    cut_rows: Ints
    links: Ints
    link_families: Ints
    link_scales: Floats


@dataclass(frozen=True, eq=False)
class Request:
    """The outside variables' values, and the dual and the penalty of each link that leaves."""

    values: Floats
    duals: Floats
    penalties: Floats
    deadline: Deadline


@dataclass(frozen=True, eq=False)
class Reply:
    """A subproblem's shared values and duals, and its share of the figures of the whole.

    `gradients` are the Lagrangian's at the cut variables, without the cut links' terms;
    `gradient_sizes` adds up its terms' absolute values. `dual_sums` and `size_sums` are, for each
    family of links, Σ|dual| and ½ Σ|coefficient · value|.
    """

    values: Floats
    duals: Floats
    gradients: Floats
    gradient_sizes: Floats
    dual_sums: Floats
    size_sums: Floats
    objective: float
    iterations: int


def link_sums(replies: Iterable[Reply], family_count: int) -> tuple[Floats, Floats]:
    """Add up the parts' `dual_sums` and `size_sums`."""
    duals, sizes = np.zeros((2, family_count))
    for reply in replies:
        duals[: len(reply.dual_sums)] += reply.dual_sums
        sizes[: len(reply.size_sums)] += reply.size_sums
    return duals, sizes


@dataclass(frozen=True)
class Failure:
    """A subproblem without an optimum."""

    termination: Termination
    message: str
