"""`optimize` for a composed model, whose members stay in their store."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.part import GraphPart
from workbench.model.progress import Reporter
from workbench.model.result import Result
from workbench.model.stopwatch import Stopwatch

from ..driver import checked_method
from ..messages import explained
from ..solution import Deadline, Settings
from ..task import Task, part_assignment
from ..verification import Tolerances
from .members import MemberSource
from .parent import Parent

if TYPE_CHECKING:
    from workbench.store import Store

    from .shares import Verified


def optimize_composed(
    graph: OptiGraph,
    store: Store,
    token: str,
    method: str,
    *,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    start: object = None,
    progress: Reporter | None = None,
    parts: Any = None,
    workers: int | None = None,
    **given: Any,
) -> tuple[Result, bool]:
    """Return the parent's result, and whether its members' are in the store under `token`."""
    watch, limits = Stopwatch(), (tolerance, time_limit, max_iterations)
    kind = checked_method(method, solver, limits, {"parts": parts, "workers": workers, **given})
    if start is not None:
        raise InputError(
            f"On a composed model, the method {method} takes no start.\n"
            "Leave it out, or give the members' variables start values."
        )
    deadline = Deadline(time_limit)
    settings = Settings(solver, dict(options or {}), tolerance, deadline, max_iterations, progress)
    Tolerances.of(settings)
    with watch.phase("assemble"):
        parent = Parent(graph, MemberSource(store), kind)
        part = GraphPart(graph, np.arange(parent.columns.topology.node_count), graph.name)
    assignment = None
    if parts is not None or kind.parts == "required":
        assignment = part_assignment(part, parts, workers)
    own = {option.name: given.get(option.name, option.default) for option in kind.options}
    task = Task(
        *(part, own, None, assignment, tolerance, max_iterations, workers),
        *(given.get("scheduler"), part.subproblem(), settings, watch),
    )
    solve = getattr(import_module(f"{__package__}.{method}"), f"solve_{method}")
    verified: Verified = solve(task, parent, token)
    watch.absorb(verified.solution.seconds)
    result = _result(verified, parent, task, method)
    return replace(result, seconds=watch.seconds | {"solve": watch.elapsed}), verified.is_saved


def _result(verified: Verified, parent: Parent, task: Task, method: str) -> Result:
    solution, verification = verified.solution, verified.verification
    columns, whole, place = parent.columns, parent.informed(task)._whole, ""
    if (member := verified.violated_member) is not None:
        (columns,) = parent.source.columns([member])
        whole = columns.subproblem(np.arange(columns.topology.node_count))
        place = f" That is in the member {member.path}."
    sign = parent.sign if verified.is_saved else math.nan
    return Result(
        columns=parent.columns,
        status=verification.status,
        objective=verified.objective if verified.is_saved else math.nan,
        max_violation=verified.max_violation,
        primal=solution.primal + 0.0,
        duals=sign * solution.duals + 0.0,
        bound_duals=sign * solution.bound_duals + 0.0,
        iterations=int(solution.iterations),
        method=method,
        solver=solution.solver or method,
        message=explained(solution, verification, columns, whole) + place,
        history={name: np.asarray(values, float) for name, values in solution.history.items()},
        details=solution.details | verification.details | {"assumptions": parent.assumptions},
    )
