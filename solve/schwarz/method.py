"""`solve_schwarz`: check the options, iterate, widen the overlap on a stall, and conclude."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.errors import InputError
from workbench.model.part import GraphPart

from ..solution import Settings, Solution, Start
from ..solvers.ipopt.options import DEFAULT_TOLERANCE, ipopt_options
from .iteration import Iteration, Outcome, Record
from .layout import Layout
from .overlap import Expand, Overlap
from .penalties import Penalties
from .pool import LocalPool, Pool
from .scope import AUGMENTED, scope_of
from .tuning import TUNING
from .update import Update

if TYPE_CHECKING:
    from distributed import Client

_OPTIONS = "overlap, expanded, treatment, penalty, workers and scheduler"
_LIMITS = {
    "iteration_limit": "The iteration limit was reached.",
    "time_limit": "The time limit was reached.",
}


def solve_schwarz(
    part: GraphPart,
    assignment: Ints,
    settings: Settings,
    start: Start | None = None,
    *,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    overlap: int | None = None,
    expanded: Sequence[Any] | None = None,
    expand: Expand | None = None,
    treatment: str | Mapping[str, str] | None = None,
    penalty: float | None = None,
    **unknown: object,
) -> Solution:
    """Solve by overlapping parts. `assignment` gives the part of each node of the graph.

    `overlap` fixes how many hops the parts grow by, and `expanded` gives the grown parts' nodes
    outright; with neither, the overlap widens when progress stalls. `expand(distance)` replaces
    the expansion in memory. `treatment` is "augmented", "primal" or "dual", for all links or by
    family. `penalty` fixes μ. `workers` starts a local Dask cluster and `scheduler` joins one;
    with neither, the work is done in this process.
    """
    if unknown:
        raise InputError(
            f"The method schwarz does not take {', '.join(unknown)}.\nIts options are {_OPTIONS}."
        )
    if penalty is not None and not (isinstance(penalty, Real) and 0 < penalty < math.inf):
        raise InputError(f"penalty must be a positive number, not {penalty!r}.")
    scope = scope_of(part, assignment, treatment)
    record = Record(settings, scope.problem.sign)
    inner = _subproblem_settings(settings, record.tolerance)
    settings.report("expand")
    reach = Overlap(part, scope, overlap, expanded, expand)
    record.lap("expand")
    typical = float(penalty or TUNING.first_penalty * scope.unit)

    with _pool(workers, scheduler, scope.part_count, settings) as pool:
        record.lap("cluster")
        while True:
            if reach.covers_all:
                layout = Layout(scope.undivided(), [scope.node_part >= 0])
            else:
                layout = Layout(scope, reach.masks)
            sizes = [region.size for region in layout.regions]
            pool.load(partial(layout.piece, settings=inner, start=start), sizes)
            penalties = Penalties(layout, typical, reach.softness, fixed=penalty is not None)
            update = Update(layout, penalties)
            boundary = layout.boundary_of(start or Start(scope.problem.start))
            record.lap("subproblems")
            outcome = Iteration(layout, pool, update, record).run(
                boundary, reach.distance, reach.patience
            )
            record.lap("coordination")
            if outcome.status != "stalled":
                break
            settings.report("widen the overlap")
            reach.widen()
            record.lap("expand")
            if np.isfinite(outcome.point.primal).all():
                point = outcome.point
                start = Start(point.primal, point.duals, point.bound_duals)
                typical = penalties.typical
        details = pool.details()
    record.lap("cluster")
    return _solution(outcome, layout, reach, record, {"solver": inner.solver, **details})


def _subproblem_settings(settings: Settings, tolerance: float) -> Settings:
    solver = settings.solver or "ipopt"
    if solver not in ("ipopt", "cyipopt") and not solver.startswith("pyomo:"):
        raise InputError(
            f"Schwarz cannot use the solver {solver!r}: its subproblems have a quadratic penalty."
            "\nUse ipopt, cyipopt or pyomo:NAME."
        )
    inner = Settings(solver, settings.options, hints=settings.hints)
    if tolerance < 100 * DEFAULT_TOLERANCE:
        inner = replace(inner, tolerance=tolerance / 100)
    if not solver.startswith("pyomo:"):
        # A bad option is refused before a cluster starts.
        ipopt_options(inner)
    return inner


@contextmanager
def _pool(
    workers: int | None, scheduler: str | Client | None, parts: int, settings: Settings
) -> Iterator[Pool]:
    if workers is None and scheduler is None:
        yield LocalPool()
        return
    from ..parallel.cluster import dask_client

    settings.report("start workers")
    if type(workers) is int:
        workers = min(workers, parts)
    with dask_client(workers=workers, scheduler=scheduler) as client:
        from .remote import DaskPool

        pool = DaskPool(client, workers, settings.report)
        try:
            yield pool
        finally:
            pool.close()


def _solution(
    outcome: Outcome, layout: Layout, reach: Overlap, record: Record, details: dict[str, Any]
) -> Solution:
    scope, point = layout.scope, outcome.point
    status = "failed" if outcome.status == "stalled" else outcome.status
    details |= {
        "parts": scope.part_count,
        "overlap": reach.distance,
        "cut_links": len(layout.cut_rows),
        "subproblem_variables": [len(region.inner_variables) for region in layout.regions],
        "subproblem_iterations": record.solver_iterations,
        "feasibility_tolerance": record.tolerance,
    }
    return Solution(
        status,
        point.primal,
        point.duals,
        point.bound_duals,
        record.iterations,
        _message(outcome, layout, reach, record),
        dict(record.seconds),
        record.history(),
        details,
    )


def _message(outcome: Outcome, layout: Layout, reach: Overlap, record: Record) -> str:
    scope, latest = layout.scope, record.latest
    if scope.part_count == 1:
        verdict = outcome.cause or ("" if outcome.status == "optimal" else _LIMITS[outcome.status])
        how = "An expanded part held"
        if record.iterations > 1:
            how = f"Progress stalled, and at overlap {reach.distance} a part held"
        return f"{verdict} {how} the whole model, so it was solved in one piece.".strip()
    if outcome.status == "optimal":
        return "Schwarz converged."
    if outcome.status == "infeasible":
        return outcome.cause
    sentences = [outcome.cause or _LIMITS[outcome.status]]
    if latest is not None and np.isfinite(latest.error):
        sentences.append(
            f"Schwarz has not converged: the primal residual is {latest.primal:.1e}, the dual "
            f"residual {latest.dual:.1e} and the objective's error {latest.gap:.1e}, for a "
            f"tolerance of {record.tolerance:g}."
        )
    remedies = []
    if outcome.status != "failed":
        remedies.append("a higher limit")
    if (scope.row_treatment[layout.rows] != AUGMENTED).any():
        remedies.append("the default treatment of links")
    if reach.is_fixed:
        remedies.append("a larger overlap (leave it out, and it widens by itself)")
    sentences.append(
        f"Try {', '.join([*remedies, 'fewer parts'])} or the method central, which also tells "
        "whether the model is infeasible or unbounded."
    )
    return " ".join(sentences)
