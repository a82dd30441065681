"""All outages as lazy constraints: solve, check every outage, add those that overload, repeat."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from workbench.model.arrays import Floats, join
from workbench.model.columns import Columns
from workbench.model.graph import OptiGraph
from workbench.model.result import Result
from workbench.model.topology import Block

from ..case import some_ids
from .grid import Factors, Grid
from .linear_programs import linear_optimum

TOLERANCE = 1e-6
_CHECKED = ("optimal", "feasible")
# The loadings from which a flow counts as binding: where costs are linear, and where the optimum
# that was screened is only near the true one.
_AT_LIMIT, _NEAR_LIMIT = 1 - 1e-5, 0.98

# The branches to hold to their ratings, by the number of a period's graph and the outage.
Wanted = dict[tuple[int, int], set[int]]


@dataclass(frozen=True)
class _Point:
    columns: Columns
    primal: Floats
    violation: float = 0.0

    def values(self) -> dict[str, Floats]:
        return {block.name: self.primal[block.span] for block in self.columns.variables}


def add_binding_outages(
    graph: OptiGraph, twin: OptiGraph, approximate: bool, time_limit: float | None
) -> bool:
    """Screen a linear twin of a graph, and add to the graph the outages that bind there.

    Return whether that ended in time. If not, `secured` finds the rest.
    """
    deadline = time.perf_counter() + (np.inf if time_limit is None else time_limit)
    grids, wanted = _grids(twin.columns()), Wanted()
    while in_time := time.perf_counter() < deadline:
        extended = twin.copy()
        built = _add(extended, grids, wanted)
        columns = extended.columns()
        if (primal := linear_optimum(columns.problem, deadline)) is None:
            in_time = time.perf_counter() < deadline
            break  # All that was found is built, so that the real solve finds the same conflict.
        if not _want_more(wanted, _overloads(grids, _Point(columns, primal))):
            for key, subgraph in built.items():
                flow = subgraph.variable("flow.p")
                loading = np.abs(primal[columns.block_of(flow).span]) / flow.upper
                if loading.max() < (_NEAR_LIMIT if approximate else _AT_LIMIT):
                    del wanted[key]
            break
    _add(graph, grids, wanted)
    return in_time


def secured(result: Result, solve: Callable[[OptiGraph], Result]) -> Result:
    """Hold a result's point to the outages that screening did not build.

    They can come to bind when loads or limits change, or at another optimum of equal cost. They
    are then added to a copy of the model, and its solution is returned for the model as it is.
    """
    if (
        result.status not in _CHECKED
        or not _screened(result.graph)
        or np.isnan(result.primal).any()
    ):
        return result
    began = time.perf_counter()
    grids, wanted, last = _grids(result.columns), Wanted(), result
    while last.status in _CHECKED:
        found = _overloads(grids, _Point(last.columns, last.primal, last.max_violation))
        if not found:
            break
        if not _want_more(wanted, found):
            message = f"The point overloads a branch after the outage of {_names(grids, found)}."
            last = replace(last, status="failed", message=f"{message} Try a tighter tolerance.")
            break
        extended = result.graph.copy()
        _add(extended, grids, wanted)
        for period in _screened(extended).values():
            period.metadata["security"]["screened"] = False  # `solve` need not check it again
        last = solve(extended)
    elapsed = time.perf_counter() - began
    seconds = result.seconds | {"security": elapsed}
    if "solve" in seconds:
        seconds["solve"] += elapsed
    if last is result:
        return replace(result, seconds=seconds)
    own, other = result.columns, last.columns
    added = f"The outage of {_names(grids, wanted)} came to bind, and was added for this solve."
    return replace(
        last,
        columns=own,
        primal=_shared(last.primal, other.variables, own.variables),
        bound_duals=_shared(last.bound_duals, other.variables, own.variables),
        duals=_shared(last.duals, other.constraints, own.constraints),
        iterations=result.iterations + last.iterations,
        message=f"{last.message} {added}".strip(),
        seconds=seconds,
        details=last.details | {"outages_added": _ids(grids, wanted)},
    )


def _screened(graph: OptiGraph) -> dict[int, OptiGraph]:
    """Return the periods whose outages are screened, by their number in the hierarchy."""
    graphs = enumerate([graph, *graph.subgraphs(recursive=True)])
    return {n: g for n, g in graphs if g.metadata.get("security", {}).get("screened")}


def _grids(columns: Columns) -> dict[int, Grid]:
    factors = Factors()
    return {n: Grid(columns, period, factors) for n, period in _screened(columns.graph).items()}


def _overloads(grids: dict[int, Grid], point: _Point) -> Wanted:
    values, tolerance = point.values(), TOLERANCE + point.violation
    return {
        (number, outage): lines
        for number, grid in grids.items()
        for outage, lines in grid.loadings(values, tolerance).needed.items()
    }


def _want_more(wanted: Wanted, found: Wanted) -> bool:
    new = {key: lines for key, lines in found.items() if not lines <= wanted.get(key, set())}
    for key, lines in new.items():
        wanted.setdefault(key, set()).update(lines)
    return bool(new)


def _add(
    graph: OptiGraph, grids: dict[int, Grid], wanted: Wanted
) -> dict[tuple[int, int], OptiGraph]:
    periods = _screened(graph)
    return {
        (number, outage): grids[number].add_outage(periods[number], outage, np.array(sorted(lines)))
        for (number, outage), lines in sorted(wanted.items())
    }


def _ids(grids: dict[int, Grid], wanted: Wanted) -> list[int]:
    return sorted({int(grids[number].ids[outage]) for number, outage in wanted})


def _names(grids: dict[int, Grid], wanted: Wanted) -> str:
    return f"branch {some_ids(np.array(_ids(grids, wanted)))}"


def _shared(values: Floats, blocks: tuple[Block, ...], wanted: tuple[Block, ...]) -> Floats:
    spans = {block.name: block.span for block in blocks}
    return join([values[spans[block.name]] for block in wanted], np.float64)
