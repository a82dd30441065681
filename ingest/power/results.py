"""A solved power model in engineering units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.graph import OptiGraph
from workbench.model.result import Result

from ..text.table import positions_of
from .formulations import formulation_named
from .horizon import period_graphs
from .kept import case_holder, kept_table

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, Any]


def power_results(result: Result) -> dict[str, pd.DataFrame]:
    """Return a solved power model as tables in MW, MVAr, MWh, degrees and $/MWh.

    Parameters
    ----------
    result : Result
        Of a power model, or of a larger graph that holds one. Check its status first: only an
        optimal one means anything.

    Returns
    -------
    dict of DataFrame
        ``bus``, ``generator`` and, where the model has them, ``branch``, ``dcline``, ``storage``
        and ``contingency``, with a row for each element and period.

    Examples
    --------
    >>> from workbench import optimize, read
    >>> tables = power_results(optimize(read("pglib:case5_pjm", "dc")))
    >>> round(float(tables["generator"].p_mw.sum()))
    1000
    """
    import pandas as pd

    periods = period_graphs(result.graph)
    frames: dict[str, list[pd.DataFrame]] = {}
    for number, graph in enumerate(periods, start=1):
        when: Columns = {"period": number} if len(periods) > 1 else {}
        if "time" in graph.metadata:
            when["time"] = pd.Timestamp(graph.metadata["time"])
        for name, columns in _period_tables(result, graph).items():
            frames.setdefault(name, []).append(pd.DataFrame(when | columns))
    return {name: pd.concat(parts, ignore_index=True) for name, parts in frames.items()}


def congested(branches: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a ``branch`` table that are at their rating, to a solver's accuracy."""
    return branches[branches["loading"] > 0.9999]


def _period_tables(result: Result, graph: OptiGraph) -> dict[str, Columns]:
    base = graph.metadata["base_mva"]
    ac = formulation_named(graph.metadata["formulation"], graph.root.name).reactive

    def power(name: str) -> Floats:
        return np.asarray(base * result.value(graph.variable(name)))

    def load(name: str) -> Floats:
        return np.asarray(base * result.value(graph.parameter(f"bus.{name}")))

    def price(name: str) -> Floats:
        duals = result.dual(graph.constraint(f"bus.{name}"))
        return np.asarray(duals / (base * graph.metadata["hours"]))

    def flows(kind: str) -> Columns:
        # A DC branch is lossless and has one flow; its bus holds the other end's.
        columns = {"p_from_mw": power(f"{kind}.p_from"), "p_to_mw": power(f"bus.{kind}_p_to")}
        if ac:
            columns |= {f"q_{end}_mvar": power(f"{kind}.q_{end}") for end in ("from", "to")}
        return _identity(result, graph, kind) | columns

    bus = _identity(result, graph, "bus")
    bus |= {"angle_deg": np.degrees(result.value(graph.variable("bus.va")))}
    if ac:
        bus |= {"voltage_pu": result.value(graph.variable("bus.vm"))}
    bus |= {"load_mw": load("pd"), "price_per_mwh": price("balance")}
    generator = _labels(graph, "generator") | {"p_mw": power("bus.pg")}
    if ac:
        bus |= {"load_mvar": load("qd"), "price_per_mvarh": price("reactive_balance")}
        generator |= {"q_mvar": power("bus.qg")}
    if holder := case_holder(graph):
        shunt = kept_table(holder, "shunt")
        at = positions_of(shunt.integers("bus"), bus["source_id"])
        on = (shunt.integers("status", 1) > 0) & (at >= 0)
        square = bus["voltage_pu"] ** 2 if ac else np.ones(len(bus["node"]))
        gs, bs = (np.bincount(at[on], shunt.numbers(n, 0.0)[on], len(square)) for n in ("gs", "bs"))
        bus |= {"shunt_mw": gs * square} | ({"shunt_mvar": 0.0 - bs * square} if ac else {})
    tables = {"bus": bus, "generator": generator}
    families = {family.name for family in graph.families()}
    tables |= {kind: flows(kind) for kind in ("branch", "dcline") if kind in families}
    if branch := tables.get("branch"):
        apparent = [
            np.hypot(branch[f"p_{end}_mw"], branch.get(f"q_{end}_mvar", 0.0))
            for end in ("from", "to")
        ]
        limit = result.columns.block_of(graph.variable("branch.p_from")).span
        rating = base * result.columns.problem.upper[limit]
        rated = np.isfinite(rating) & (rating > 0)
        branch["rating_mva"] = rating
        branch["loading"] = np.maximum(*apparent) / np.where(rated, rating, np.nan)
        worth = _worth_of_ratings(result, graph, rating / base, ac)
        branch["congestion_price_per_mwh"] = worth / (base * graph.metadata["hours"])
    if "security" in graph.metadata:
        from .security import contingency_table

        tables["contingency"] = contingency_table(result, graph)
    if "storage" in graph.table_names():
        tables["storage"] = _labels(graph, "storage") | {
            "p_mw": -power("bus.ps"),
            **({"q_mvar": -power("bus.qs")} if ac else {}),
            "charge_mw": power("bus.charge"),
            "discharge_mw": power("bus.discharge"),
            "energy_mwh": power("bus.energy"),
        }
    return tables


def _worth_of_ratings(result: Result, graph: OptiGraph, rating: Floats, ac: bool) -> Floats:
    """Return by how much the cost falls for a unit more of each rating."""
    flows = ("p_from", "q_from", "p_to", "q_to") if ac else ("p_from",)
    worth = np.sum([np.abs(result.bound_dual(graph.variable(f"branch.{f}"))) for f in flows], 0)
    if ac and np.isfinite(rating).any():
        for end in ("from", "to"):
            rows = graph.constraint(f"branch.thermal_{end}")
            worth[rows._nodes] += 2 * np.sqrt(rows.upper) * np.abs(result.dual(rows))
    return np.asarray(worth)


def _identity(result: Result, graph: OptiGraph, kind: str) -> Columns:
    family = graph.family(kind)
    nodes = result.columns.block_of(family).start + np.arange(family.size)
    known = [key for key in ("source_id", "name", "from_bus", "to_bus") if key in family.attributes]
    names = result.columns.topology.node_names(nodes)
    return {key: family.attributes[key] for key in known} | {"node": names}


def _labels(graph: OptiGraph, name: str) -> Columns:
    table = graph.table(name)
    return {key: table[key] for key in ("source_id", "name", "bus", "fuel") if key in table}
