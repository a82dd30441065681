"""What each outage does to a solved dispatch."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from workbench.model.graph import OptiGraph
from workbench.model.result import Result

from ..formulations import formulation_named
from ..horizon import period_graphs
from .grid import BRANCH_TABLE, CONTINGENCY, Factors, Grid
from .screening import TOLERANCE

# A summary, a report and an export each ask, and the check of a large network takes seconds.
_TABLES: WeakKeyDictionary[Result, dict[str, dict[str, Any]]] = WeakKeyDictionary()


def contingency_table(result: Result, period: OptiGraph) -> dict[str, Any]:
    """Return the columns of a table with a row for each outage that a period was asked about."""
    if result not in _TABLES:
        values = {block.name: result.primal[block.span] for block in result.columns.variables}
        factors = Factors()
        _TABLES[result] = {
            graph.name: _columns(result, graph, values, factors)
            for graph in period_graphs(result.graph)
            if "security" in graph.metadata
        }
    return _TABLES[result][period.name]


def _columns(
    result: Result, period: OptiGraph, values: dict[str, Any], factors: Factors
) -> dict[str, Any]:
    import pandas as pd

    table, labels = period.table(BRANCH_TABLE), period.family("branch").attributes
    ids, security = labels["source_id"], period.metadata["security"]
    built = {g.metadata["outage"]: g for g in period.subgraphs() if g.kind == CONTINGENCY}
    worst, loading = np.full(len(ids), -1), np.full(len(ids), np.nan)
    more = {}
    if not security["screened"]:
        reactive = formulation_named(period.metadata["formulation"], period.name).reactive
        for outage in np.flatnonzero(np.isin(ids, list(built))).tolist():
            rating = np.delete(table["rating"].to_numpy(), outage)
            after = _apparent_power(result, built[ids[outage]], reactive) / rating
            after[np.isinf(rating)] = np.nan
            if not np.isnan(after).all():
                line = int(np.nanargmax(after))
                worst[outage], loading[outage] = line + (line >= outage), after[line]
    else:
        unrelieved = loading.copy()
        if not np.isnan(result.primal).any():
            grid = Grid(result.columns, period, factors)
            found = grid.loadings(values, TOLERANCE + min(result.max_violation, 1.0))
            worst[grid.outages], loading[grid.outages] = found.branch, found.loading
            unrelieved[grid.outages] = found.unrelieved
        if security["redispatch_fraction"]:
            more = {"loading_before_redispatch": unrelieved}
    columns: dict[str, Any] = {
        **{
            key: labels[key] for key in ("source_id", "name", "from_bus", "to_bus") if key in labels
        },
        "splits": table["splits"].to_numpy(),
        "built": np.isin(ids, list(built)),
        "worst_branch": pd.arrays.IntegerArray(ids[worst], worst < 0),
        "loading": loading,
    }
    return {key: cells[table["asked"].to_numpy()] for key, cells in (columns | more).items()}


def _apparent_power(result: Result, outage: OptiGraph, reactive: bool) -> Any:
    if not reactive:
        return np.abs(result.value(outage.variable("branch.p_from")))
    ends = [
        np.hypot(*(result.value(outage.variable(f"branch.{power}_{end}")) for power in "pq"))
        for end in ("from", "to")
    ]
    return np.maximum(*ends)
