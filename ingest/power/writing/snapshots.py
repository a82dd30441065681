"""A period of a model as a case: what was kept, with the graph's numbers and a result's."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.columns import Columns
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.result import Result, is_optimum_of_part

from ...text.table import Table, positions_of
from ..case import Case, in_service
from ..formulations import formulation_named
from ..horizon import period_graphs
from ..kept import case_holder, kept_case
from ..results import power_results

if TYPE_CHECKING:
    import pandas as pd

_FLOWS = {"pf": "p_from_mw", "qf": "q_from_mvar", "pt": "p_to_mw", "qt": "q_to_mvar"}
# For each table of a case, the result's table and the columns that it fills.
_SOLUTION = {
    "bus": (
        "bus",
        {
            "va": "angle_deg",
            "vm": "voltage_pu",
            "lam_p": "price_per_mwh",
            "lam_q": "price_per_mvarh",
        },
    ),
    "gen": ("generator", {"pg": "p_mw", "qg": "q_mvar"}),
    "branch": ("branch", _FLOWS),
    "dcline": ("dcline", _FLOWS),
}
# The variables whose bounds are columns of a case.
_BOUNDED = (
    ("gen", "pg", "pmin", "pmax"),
    ("gen", "qg", "qmin", "qmax"),
    ("bus", "vm", "vmin", "vmax"),
)


def snapshots(source: OptiGraph | Result, indices: Iterable[int]) -> list[Case]:
    """Return the cases of some periods."""
    result = source if isinstance(source, Result) else None
    if result is not None and (result.status != "optimal" or is_optimum_of_part(result)):
        raise InputError(
            f"The result is no optimum of the whole model: it ended as {result.status}.\n"
            "Write the model itself, without a solution."
        )
    columns = source.columns if isinstance(source, Result) else source.columns()
    periods, found = period_graphs(columns.graph), power_results(result) if result else {}
    kept: dict[OptiGraph, Case] = {}
    cases = []
    for index in indices:
        period = periods[index]
        if (holder := case_holder(period)) is None:
            raise InputError(
                f"{columns.graph.name} was stored by a release that kept no case with a model.\n"
                "Ingest its file again."
            )
        if holder not in kept:
            kept[holder] = kept_case(holder, period.metadata["base_mva"])
        case = _as_modelled(kept[holder], columns, period)
        if len(periods) > 1:
            case = replace(case, hours=period.metadata["hours"])
        if result is not None:
            own = {n: t[t["period"] == index + 1] if "period" in t else t for n, t in found.items()}
            case = _solved(case, result, period, own)
        if "storage" in period.table_names() and (result is not None or not index):
            case = _charged(case, columns, period, found.get("storage"), index)
        cases.append(case)
    return cases


def _put(table: Table, ids: Ints, column: str, values: Floats, default: float = 0.0) -> Table:
    """Set a column for some elements; a number that only went through per unit stays as it was."""
    cells, at = table.numbers(column, default, infinite=True), positions_of(ids, table["id"])
    cells[at] = np.where(np.isclose(cells[at], values, rtol=1e-14, atol=0), cells[at], values)
    return table.assign(**{column: cells})


def _ids(period: OptiGraph, kind: str) -> Ints:
    if kind == "gen":
        return np.asarray(period.table("generator")["source_id"])
    return period.family(kind).attributes["source_id"]


def _is_reactive(period: OptiGraph) -> bool:
    return formulation_named(period.metadata["formulation"], period.name).reactive


def _as_modelled(case: Case, columns: Columns, period: OptiGraph) -> Case:
    tables, base, problem = dict(case.tables), case.base_mva, columns.problem
    modelled = np.isin(case["gen"]["id"], _ids(period, "gen"))
    status = np.where(modelled == in_service(case, "gen"), case["gen"]["status"], modelled)
    tables["gen"] = case["gen"].assign(status=status)
    for kind, name, low, high in _BOUNDED[: 3 if _is_reactive(period) else 1]:
        span, unit = (
            columns.block_of(period.variable(f"bus.{name}")).span,
            1 if kind == "bus" else base,
        )
        for column, bounds in ((low, problem.lower), (high, problem.upper)):
            tables[kind] = _put(tables[kind], _ids(period, kind), column, unit * bounds[span])
    if any(family.name == "branch" for family in period.families()):
        rating = base * problem.upper[columns.block_of(period.variable("branch.p_from")).span]
        tables["branch"] = _put(case["branch"], _ids(period, "branch"), "rate_a", rating)
    return replace(case, tables=tables | {"load": _loads(case, columns, period)})


def _loads(case: Case, columns: Columns, period: OptiGraph) -> Table:
    """Return the case's loads if they are still the model's, and else one for each loaded bus."""
    ids, load = _ids(period, "bus"), case["load"].take(in_service(case, "load"))
    at = positions_of(load["bus"], ids)
    before = {name: np.bincount(at, load[name], len(ids)).astype(float) for name in ("pd", "qd")}
    now = {
        name: case.base_mva
        * columns.parameter_values[columns.block_of(period.parameter(f"bus.{name}")).span]
        for name in ("pd", "qd")[: 1 + _is_reactive(period)]
    }
    if all(np.allclose(values, before[name], rtol=1e-13, atol=0) for name, values in now.items()):
        return case["load"]
    if "qd" not in now:  # as in a profile, the power factor stays
        ratio = np.divide(now["pd"], before["pd"], out=np.ones(len(ids)), where=before["pd"] != 0)
        now["qd"] = ratio * before["qd"]
    cells = {"id": ids, "bus": ids, "status": np.ones(len(ids), dtype=np.int64), **now}
    return Table(case.source, "load", cells, ids).take((now["pd"] != 0) | (now["qd"] != 0))


def _solved(case: Case, result: Result, period: OptiGraph, found: dict[str, pd.DataFrame]) -> Case:
    tables = dict(case.tables)
    for kind, (name, columns) in _SOLUTION.items():
        for column, source in columns.items() if name in found else ():
            frame, default = found[name], float(column == "vm")
            blank = np.full(len(tables[kind]), default)
            values = frame[source].to_numpy() if source in frame else np.full(len(frame), default)
            ids = frame["source_id"].to_numpy()
            tables[kind] = _put(tables[kind].assign(**{column: blank}), ids, column, values)
    for kind, name, low, high in _BOUNDED[: 3 if _is_reactive(period) else 1]:
        unit = period.metadata["hours"] * (1 if kind == "bus" else case.base_mva)
        dual = result.bound_dual(period.variable(f"bus.{name}")) / unit
        for column, sign in ((f"mu_{low}", 1), (f"mu_{high}", -1)):
            tables[kind] = _put(
                tables[kind], _ids(period, kind), column, np.maximum(sign * dual, 0)
            )
    if "branch" in found:
        ids, branch = _ids(period, "branch"), tables["branch"]
        at = positions_of(ids, branch["id"])
        sent, received = (np.hypot(branch[f"p{end}"], branch[f"q{end}"])[at] for end in "ft")
        at_from = sent >= received if _is_reactive(period) else branch["pf"][at] > 0
        price = found["branch"]["congestion_price_per_mwh"].to_numpy()
        branch = _put(branch, ids, "mu_sf", price * at_from)
        tables["branch"] = _put(branch, ids, "mu_st", price * ~at_from)
    if _is_reactive(period):
        ids, voltage = _ids(period, "gen"), result.value(period.variable("bus.vm"))
        tables["gen"] = _put(
            tables["gen"], ids, "vg", voltage[period.variable("bus.pg").nodes], 1.0
        )
    return replace(case, tables=tables)


def _charged(
    case: Case, columns: Columns, period: OptiGraph, solved: pd.DataFrame | None, index: int
) -> Case:
    """Give storage the energy with which the period begins."""
    if solved is not None and index:
        energy = solved["energy_mwh"][solved["period"] == index].to_numpy()
    else:
        rows = columns.block_of(period.constraint("bus.initial_energy")).span
        energy = case.base_mva * columns.problem.row_lower[rows]
    ids, storage = period.table("storage")["source_id"].to_numpy(), case["storage"]
    energy = np.clip(energy, 0, storage["energy_rating"][positions_of(ids, storage["id"])])
    return case.with_tables(storage=_put(storage, ids, "energy", energy))
