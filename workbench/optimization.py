"""`optimize` as users call it: the solvers, with the start that a network's formulation offers."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from workbench import solve
from workbench.model.graph import OptiGraph
from workbench.model.part import GraphPart
from workbench.model.progress import Progress, Reporter
from workbench.model.result import Result
from workbench.outputs import domains_of
from workbench.solve import Start


def optimize(
    graph: OptiGraph | GraphPart,
    method: str = "central",
    *,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    start: Result | Start | None = None,
    progress: Reporter | None = None,
    parts: Any = None,
    workers: int | None = None,
    **method_options: Any,
) -> Result:
    """Solve a graph, a subgraph or a part, and check the answer against the model.

    `method` is "central", "schwarz" or "schur". `solver` is "ipopt", "highs", "cyipopt" or
    "pyomo:NAME", by default the one that suits the model, and `options` go to it. `start` is an
    earlier result or a `Start`; without one, a gas network on a fine grid starts from the solution
    on a coarse one. `parts` (a count, a partition, or the part of each node), `workers` and
    `method_options` are for the decomposition methods.
    """
    coarse_seconds = 0.0
    if start is None and isinstance(graph, OptiGraph) and "gas" in domains_of(graph):
        began = time.perf_counter()
        start = _coarse_start(graph, time_limit, progress)
        coarse_seconds = time.perf_counter() - began
        if isinstance(time_limit, int | float) and time_limit > 0:
            time_limit = max(time_limit - coarse_seconds, 0.0)
    result = solve.optimize(
        graph,
        method,
        solver=solver,
        options=options,
        tolerance=tolerance,
        time_limit=time_limit,
        max_iterations=max_iterations,
        start=start,
        progress=progress,
        parts=parts,
        workers=workers,
        **method_options,
    )
    if not coarse_seconds or start is None:
        return result
    seconds = {"coarse_start": coarse_seconds, **result.seconds}
    return replace(result, seconds=seconds | {"solve": seconds["solve"] + coarse_seconds})


def _coarse_start(
    graph: OptiGraph, time_limit: float | None, progress: Reporter | None
) -> Start | None:
    from workbench.ingest.gas import coarse_start

    def report(step: Progress) -> None:
        if progress is not None:
            progress(replace(step, phase="coarse start"))

    primal = coarse_start(
        graph, lambda coarse: solve.optimize(coarse, time_limit=time_limit, progress=report)
    )
    return None if primal is None else Start(primal)
