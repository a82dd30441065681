"""Solve a model with kinks through its exact rewrite, unseen by the method and by the user."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from workbench.model.arrays import Floats, Ints, inverse, join
from workbench.model.columns import Columns
from workbench.model.errors import ModelError
from workbench.model.part import GraphPart
from workbench.model.problem import Subproblem
from workbench.model.result import Result
from workbench.model.topology import Block

from .solution import Start
from .transforms.kinks import Rewrite, has_kinks, without_kinks

# The rewrite and the model must agree on a point to this share of its objective and its rows.
_AGREEMENT = 1e-5


class _RewrittenPart(GraphPart):
    """The same nodes, over columns that have the rewrite's variables and rows at their ends."""

    def __init__(self, part: GraphPart, columns: Columns) -> None:
        vars(self).update(vars(part))
        self._columns = columns

    @property
    def columns(self) -> Columns:
        return self._columns


@dataclass(frozen=True, eq=False)
class Rewritten:
    """A part as a method solves it, and the way back to the part as it was written.

    Attributes
    ----------
    part : GraphPart
    whole : Subproblem
    start : Start or None
    """

    part: GraphPart
    whole: Subproblem
    start: Start | None
    _columns: Columns
    _original: Subproblem

    def restored(self, result: Result) -> Result:
        """Return a result of the rewritten part as one of the original."""
        if self.whole is self._original:
            return result
        problem, (variables, rows) = self._original.problem, _counts(self._columns)
        point = result.primal[self._original.variables]
        restored = replace(
            result,
            columns=self._columns,
            objective=result.objective
            if np.isnan(result.objective)
            else problem.objective_value(point),
            max_violation=problem.max_violation(point),
            primal=result.primal[:variables],
            duals=result.duals[:rows],
            bound_duals=result.bound_duals[:variables],
        )
        if result.status not in ("optimal", "feasible"):
            return restored
        size = max(1.0, float(np.abs(problem.constraints.values(point)).max(initial=0.0)))
        if not restored.max_violation <= 10 * result.max_violation + _AGREEMENT * size:
            return replace(restored, status="failed", message=_DISAGREES)
        loss = problem.sign * (restored.objective - result.objective)
        if not loss <= 10 * result.max_violation + _AGREEMENT * max(1.0, abs(result.objective)):
            return replace(restored, status="feasible", message=_DISAGREES)
        return restored


_DISAGREES = (
    "The solver's tolerances loosened a maximum, minimum or piecewise function. Tighten the "
    "bounds of its variables, or rescale the model."
)


def _counts(columns: Columns) -> tuple[int, int]:
    return columns.problem.variable_count, columns.problem.row_count


def rewritten(
    part: GraphPart, whole: Subproblem, start: Start | None, solver: str | None
) -> Rewritten:
    """Take the kinks out of a part, where that is exact.

    Parameters
    ----------
    part : GraphPart
    whole : Subproblem
        The part's problem.
    start : Start or None
        A start of that problem.
    solver : str or None
        SCIP takes as it is what is not convex.

    Returns
    -------
    Rewritten

    Raises
    ------
    ModelError
        If a maximum or minimum is neither convex nor bounded.
    """
    columns = part.columns
    if not has_kinks(whole.problem):
        return Rewritten(part, whole, start, columns, whole)
    point = columns.problem.start.copy()
    if start is not None:
        point[whole.variables] = start.primal
    rewrite = without_kinks(columns.problem, point, _ranges(columns, whole), solver != "scip")
    if solver != "scip":
        _refuse_stuck(rewrite.stuck, part, whole)
    if not len(rewrite.row_origin):
        return Rewritten(part, whole, start, columns, whole)
    # A link that leaves the part is not solved, so nothing would hold its new variables.
    origin, problem = rewrite.variable_origin, rewrite.problem
    is_idle = (origin < len(columns.row_node)) & ~np.isin(origin, whole.rows)
    idle = len(point) + np.flatnonzero(is_idle)
    problem.lower[idle] = problem.upper[idle] = problem.start[idle]
    new = _RewrittenPart(part, _extended(columns, rewrite))
    sub = new.subproblem()
    if start is not None:
        primal: Floats = np.append(point, rewrite.problem.start[len(point) :])
        start = Start(primal[sub.variables])
    return Rewritten(new, sub, start, columns, whole)


def _ranges(columns: Columns, whole: Subproblem) -> tuple[Floats, Floats]:
    """The bounds, where a copy that an objective holds has those of its original."""
    lower, upper = columns.problem.lower.copy(), columns.problem.upper.copy()
    is_solved = inverse(whole.rows, len(columns.row_node)) >= 0
    families = columns.graph.families(recursive=True)
    for tie in (
        t for f in families for objective in f._objectives.values() for t in objective.ties
    ):
        holds = is_solved[columns.block_of(tie).span]
        copy, own = (
            columns.block_of(p.sources[0]).start + p.indices[0][holds] for p in tie._body.pieces
        )
        lower[copy], upper[copy] = lower[own], upper[own]
    return lower, upper


def _refuse_stuck(stuck: Ints, part: GraphPart, whole: Subproblem) -> None:
    columns = part.columns
    rows = stuck[np.isin(stuck, whole.rows)]
    nodes = columns.objective_node[stuck[stuck >= len(columns.row_node)] - len(columns.row_node)]
    nodes = nodes[np.isin(nodes, part.nodes)]
    if len(rows) or len(nodes):
        names = columns.row_names(rows[:1]) or columns.topology.node_names(nodes[:1])
        raise ModelError(
            f"{'Constraint' if len(rows) else 'The objective of'} {names[0]} uses a maximum, "
            "minimum or piecewise function in a way that is not convex, and the bounds of the "
            "variables do not limit its arguments.\nBound them, so that binary variables can "
            "express it exactly, or use solver='scip'."
        )


def _extended(columns: Columns, rewrite: Rewrite) -> Columns:
    """Put each new row where the row that it serves is, and each new variable in a node of it."""
    topology, (variables, rows) = columns.topology, _counts(columns)
    homes = join([columns.row_node, columns.objective_node])
    edges = join([columns.row_edge, np.full(len(columns.objective_node), -1)])
    variable_node = join([columns.variable_node, columns.variable_node[rewrite.variable_anchor]])
    row_node = join([columns.row_node, homes[rewrite.row_origin]])
    row_edge = join([columns.row_edge, edges[rewrite.row_origin]])

    def block(start: int, stop: int) -> Block:
        return Block("(rewrite of maximum, minimum or abs)", (stop - start,), start, stop)

    return replace(
        columns,
        problem=rewrite.problem,
        topology=replace(
            topology,
            node_variables=np.bincount(variable_node, minlength=topology.node_count),
            node_constraints=np.bincount(row_node[row_node >= 0], minlength=topology.node_count),
        ),
        variables=(*columns.variables, block(variables, len(variable_node))),
        constraints=(*columns.constraints, block(rows, len(row_node))),
        variable_node=variable_node,
        row_node=row_node,
        row_edge=row_edge,
    )
