"""A solved gas model in engineering units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import ModelError
from workbench.model.result import Result

from .built import BuiltNetwork, built_networks
from .network import ABSENT, OPEN
from .pipes import cell_capacities
from .routes import least_flows
from .schema import ARC, KINDS
from .units import KILOTONNE

Figures = dict[str, Floats]

_POINT_FLOWS = {
    "receipt": ("injection_kg_s", 1),
    "delivery": ("delivered_kg_s", -1),
    "transfer": ("delivered_kg_s", -1),
    "storage": ("withdrawal_kg_s", 1),
}
_TABLE_NAMES = {"receipt": "supply", "delivery": "demand", "transfer": "demand"}
_LABEL_NAMES = {"id": "source_id", "fr_junction": "from_junction", "junction_id": "junction"}
_TOTALS = {
    "supply": ("injection_kg_s",),
    "demand": ("delivered_kg_s", "unmet_kg_s"),
    "storage": ("withdrawal_kg_s",),
    "pipe": ("linepack_kg",),
    "compressor": ("power_mw",),
}


def gas_results(result: Result) -> dict[str, pd.DataFrame]:
    """Return a table for each kind of element in service, by element and period.

    ``pipe_profile`` has every point of every pipe, and ``total`` sums the network by period.
    A figure that a user's own component has no variable for is NaN.

    Parameters
    ----------
    result : Result
        Of a graph that holds one gas network, at any depth. Only an optimal one means anything.

    Returns
    -------
    dict of str to DataFrame
        In bar, kg/s, kg, MW and $/kg, as the names of the columns say.

    Raises
    ------
    ModelError
        If the graph holds no gas network, or several.

    Examples
    --------
    >>> from workbench import optimize
    >>> from workbench.ingest.gas import build_gas, generate_gas
    >>> tables = gas_results(optimize(build_gas(generate_gas(5), nt=2)))
    >>> tables["total"]["hour"].tolist()
    [0.0, 12.0]
    """
    networks = built_networks(result.graph)
    if len(networks) != 1:
        raise ModelError(
            f"The graph {result.graph.name!r} holds {len(networks)} gas networks where one is "
            "expected.\nGive the result of a graph that read or build_gas made."
        )
    (network,) = networks
    stored = {kind: network.table(kind) for kind in KINDS}
    in_service = {k: t[t["position"] != ABSENT] for k, t in stored.items() if t is not None}
    solved = _Solved(result, network, {k: t for k, t in in_service.items() if len(t)})
    figures = {kind: _figures(solved, kind) for kind in solved.tables}
    _fill_open_flows(solved, figures)
    parts: dict[str, list[pd.DataFrame]] = {}
    for kind, table in solved.tables.items():
        labels = table[["id", *KINDS[kind].ends]].rename(columns=_LABEL_NAMES)
        if _TABLE_NAMES.get(kind) == "demand":
            labels = labels.assign(kind=kind)
        frame = _by_period(labels, figures[kind], network.settings.times)
        parts.setdefault(_TABLE_NAMES.get(kind, kind), []).append(frame)
    frames = {name: pd.concat(own, ignore_index=True) for name, own in parts.items()}
    if "pipe" in frames:
        frames["pipe_profile"] = _profile(solved)
    return {**frames, "total": _totals(frames, network.settings.times)}


@dataclass(frozen=True, eq=False)
class _Solved:
    result: Result
    network: BuiltNetwork
    tables: Mapping[str, pd.DataFrame]

    def value(
        self, kind: str, variable: str, idle: float = np.nan, flat: Floats | None = None
    ) -> Floats:
        """Return a variable for the rows of a table; `idle` is for those outside the model.

        `flat` replaces the solution, as the upper bounds do for targets.
        """
        settings = self.network.settings
        shape = (settings.nt, settings.nx) if kind == "pipe" else (settings.nt,)
        position = self.tables[kind]["position"].to_numpy()
        values = np.full((len(position), *shape), idle)
        modelled = position >= 0
        values[modelled] = np.nan
        found = self.network.variable(*variable.split("."))
        if found is not None and found in self.result.columns.blocks and found.shape[1:] == shape:
            span = self.result.columns.block_of(found).span
            own = (self.result.primal if flat is None else flat)[span].reshape(found.shape)
            values[modelled] = own[position[modelled]]
        return values

    def junctions(self, kind: str, end: str) -> Ints:
        """Return the row of the junction table that each element's end is at."""
        ids = pd.Index(self.tables["junction"]["id"])
        return np.asarray(ids.get_indexer(pd.Index(self.tables[kind][end])), dtype=np.int64)


def _figures(solved: _Solved, kind: str) -> Figures:
    pressure = solved.value("junction", "junction.pressure")
    if kind == "junction":
        prices = solved.network.prices(solved.result)[solved.tables[kind]["position"].to_numpy()]
        return {"pressure_bar": pressure, "price_per_kg": prices}
    if kind == "receipt":
        return {"injection_kg_s": solved.value(kind, "junction.supply")}
    if kind in ("delivery", "transfer"):
        return _demand_figures(solved, kind)
    if kind == "storage":
        return {
            "withdrawal_kg_s": solved.value(kind, "storage.withdrawal"),
            "inventory_kg": KILOTONNE * solved.value(kind, "storage.inventory"),
        }
    inlet, outlet = (pressure[solved.junctions(kind, end)] for end in ARC)
    figures = {"inlet_pressure_bar": inlet, "outlet_pressure_bar": outlet}
    if kind == "pipe":
        return figures | _pipe_figures(solved)
    figures["flow_kg_s"] = solved.value(kind, f"{kind}.flow", idle=0.0)
    if kind in ("compressor", "regulator"):
        figures["ratio"] = outlet / np.where(inlet > 0, inlet, np.nan)
    if kind == "compressor":
        figures["power_mw"] = solved.value(kind, "compressor.power", idle=0.0)
        if solved.network.settings.is_operational:  # the leeway of a reversible station
            figures["power_mw"] = np.maximum(figures["power_mw"], 0)
    return figures


def _demand_figures(solved: _Solved, kind: str) -> Figures:
    delivered = solved.value(kind, "junction.demand")
    target = solved.value(kind, "junction.demand", flat=solved.result.columns.problem.upper)
    is_fuel = solved.tables[kind]["is_fuel"].to_numpy()[:, None]
    return {
        "target_kg_s": np.where(is_fuel, np.nan, target),
        "delivered_kg_s": delivered,
        "unmet_kg_s": np.where(is_fuel, 0, np.maximum(target - delivered, 0)),
    }


def _pipe_figures(solved: _Solved) -> Figures:
    settings = solved.network.settings
    pressure, flow = (solved.value("pipe", f"pipe.{name}") for name in ("pressure", "flow"))
    law = solved.network.equation_of_state
    density = law.density(pressure)
    cells = (1 - settings.weight) * density[..., :-1] + settings.weight * density[..., 1:]
    capacity = cell_capacities(solved.tables["pipe"], law.sound_speed, settings.nx)
    return {
        "inflow_kg_s": flow[..., 0],
        "outflow_kg_s": flow[..., -1],
        "linepack_kg": (capacity * cells).sum(axis=2),
    }


def _fill_open_flows(solved: _Solved, figures: Mapping[str, Figures]) -> None:
    """Route what each merged junction has left over through the connections that merge it.

    In a loop of them the flows are not unique, so these are the ones of least squares.
    """
    count = len(solved.tables["junction"])
    surplus = np.zeros((count, solved.network.settings.nt))
    opened, tails, heads = [], [], []
    for kind, table in solved.tables.items():
        own = figures[kind]
        if kind in _POINT_FLOWS:
            column, sign = _POINT_FLOWS[kind]
            np.add.at(surplus, solved.junctions(kind, "junction_id"), sign * own[column])
        elif kind != "junction":
            tail, head = (solved.junctions(kind, end) for end in ARC)
            np.subtract.at(surplus, tail, own["inflow_kg_s" if kind == "pipe" else "flow_kg_s"])
            np.add.at(surplus, head, own["outflow_kg_s" if kind == "pipe" else "flow_kg_s"])
            if len(rows := np.flatnonzero(table["position"] == OPEN)):
                opened.append((own["flow_kg_s"], rows))
                tails.append(tail[rows])
                heads.append(head[rows])
    if opened:
        flows = least_flows(np.concatenate(tails), np.concatenate(heads), surplus)
        starts = np.cumsum([len(rows) for _, rows in opened])[:-1]
        for (target, rows), own_flows in zip(opened, np.split(flows, starts), strict=True):
            target[rows] = own_flows


def _by_period(labels: pd.DataFrame, figures: Figures, hours: Floats) -> pd.DataFrame:
    """Return a row for each entry of figures whose shape is (element, period, ...)."""
    element, period, *_ = (a.ravel() for a in np.indices(next(iter(figures.values())).shape))
    when = {"period": period + 1, "hour": hours[period]}
    columns = when | {name: values.ravel() for name, values in figures.items()}
    return labels.iloc[element].reset_index(drop=True).assign(**columns)


def _profile(solved: _Solved) -> pd.DataFrame:
    table, settings = solved.tables["pipe"], solved.network.settings
    pressure = solved.value("pipe", "pipe.pressure")
    distance = table["length"].to_numpy()[:, None, None] * np.linspace(0, 1e-3, settings.nx)
    figures = {
        "distance_km": np.broadcast_to(distance, pressure.shape),
        "pressure_bar": pressure,
        "flow_kg_s": solved.value("pipe", "pipe.flow"),
    }
    return _by_period(table[["id"]].rename(columns=_LABEL_NAMES), figures, settings.times)


def _totals(frames: Mapping[str, pd.DataFrame], hours: Floats) -> pd.DataFrame:
    totals = pd.DataFrame({"period": np.arange(1, len(hours) + 1), "hour": hours})
    for name, columns in _TOTALS.items():
        for column in columns:
            values = frames[name][column].to_numpy() if name in frames else np.zeros(0)
            totals[column] = values.reshape(-1, len(hours)).sum(axis=0)
    return totals.rename(columns={"withdrawal_kg_s": "from_storage_kg_s"})
