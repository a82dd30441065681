"""Maps of solved networks at one hour, and the pressure along gas pipes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.result import Result
from workbench.reports.colours import CATEGORIES
from workbench.reports.drawing import Drawing, amount, draw, write_labels
from workbench.reports.figures import canvas
from workbench.reports.subject import Subject

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STATIONS = {
    "compressor": "compressor",
    "regulator": "regulator",
    "valve": "valve",
    "resistor": "resistor",
    "loss_resistor": "resistor",
}
_ARC_COLUMNS = ["tail", "head", "flow", "label", "symbol", "is_full"]
# In kg/s or MW: less is the solver's noise.
_NOTHING = 1e-3
# With more junctions, an arc's label is its flow alone.
_MOST_DETAILED = 25
_PROFILED = 6


def plot_map(
    result: Result, hour: float | None = None, *, network: str | None = None, ax: Axes | None = None
) -> Figure:
    """Draw a solved network with its labels, its stations and arrows for its flows.

    Gas junctions are coloured by pressure, and buses by price. A coupled model gets two maps.

    Parameters
    ----------
    result : Result
        An optimum of a gas, a power or a coupled model.
    hour : float, optional
        From the start of the horizon. By default, that of the most unmet gas, else of the peak.
    network : {"gas", "power"}, optional
        Only this one of a coupled model.
    ax : matplotlib Axes, optional
        To draw one network into.

    Returns
    -------
    matplotlib Figure

    Raises
    ------
    InputError
        If the result is not such an optimum, or the hour is outside its horizon.

    Examples
    --------
    >>> from workbench import optimize
    >>> from workbench.ingest.gas import build_gas, generate_gas
    >>> result = optimize(build_gas(generate_gas(5), nt=2))
    >>> plot_map(result, hour=13).axes[0].get_title().partition(": ")[2]
    'gas, hour 12 to 24'
    """
    return map_of(_solved(result, network), hour, network, ax)


def map_of(subject: Subject, hour: float | None, network: str | None, ax: Axes | None) -> Figure:
    """Draw the map of a subject that has networks."""
    domains = [d for d in ("gas", "power") if d in subject.domains and network in (None, d)]
    if ax is not None and len(domains) > 1:
        raise InputError("One set of axes holds one network.\nChoose network='gas' or 'power'.")
    period, when = period_at(subject, hour)
    drawings = [(_gas if d == "gas" else _power)(subject, period, when) for d in domains]
    most = max(len(drawing.places) for drawing in drawings)
    width = 11 if most <= 60 else 15
    is_own = ax is None
    with canvas(ax, (width, (0.6 if most <= 15 else 0.72) * width * len(drawings))) as (figure, ax):
        panes = [ax]
        if len(drawings) > 1:
            ax.remove()
            panes = list(figure.subplots(len(drawings)))
        labels = [draw(one, figure, pane) for one, pane in zip(drawings, panes, strict=True)]
        figure.draw_without_rendering()
        if is_own:
            figure.set_layout_engine("none")
        for pane, own in zip(panes, labels, strict=True):
            write_labels(pane, own)
    return figure


def plot_pipe_profile(
    result: Result,
    pipes: object = None,
    hour: float | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw the pressure along gas pipes at one hour, within its range over the horizon.

    Parameters
    ----------
    result : Result
        An optimum of a gas or a coupled model.
    pipes : id or list of ids, optional
        Drawn one after the other, as a route. By default, the six with the largest drops, each
        from its first junction.
    hour : float, optional
        As for `plot_map`.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Figure

    Raises
    ------
    InputError
        If the result is not such an optimum, or has no such pipe or hour.
    """
    return profile_of(_solved(result, "gas"), pipes, hour, ax)


def profile_of(subject: Subject, pipes: object, hour: float | None, ax: Axes | None) -> Figure:
    """Draw the pressures along pipes of a subject that has a gas network."""
    tables = subject.tables["gas"]
    if "pipe" not in tables:
        raise InputError("This network has no pipe in service.\nDraw its map instead.")
    period, when = period_at(subject, hour)
    now = _at(tables["pipe"], period)
    now = now.set_index(now["source_id"].astype(str))
    if pipes is None:
        drops = (now["inlet_pressure_bar"] - now["outlet_pressure_bar"]).abs()
        chosen = list(drops.nlargest(_PROFILED).index)
    else:
        chosen = [str(key) for key in np.atleast_1d(np.array(pipes, object))]
    if unknown := [key for key in chosen if key not in now.index] or ([""] * (not chosen)):
        raise InputError(
            f"There is no pipe {unknown[0]!r} in service.\n"
            f"Use ids such as {', '.join(now.index[:8])}."
        )
    ends = [tuple(now.loc[key, ["from_junction", "to_junction"]]) for key in chosen]
    turned = [False] * len(chosen) if pipes is None else _turned(ends)
    profile, start = tables["pipe_profile"], 0.0
    keys = profile["source_id"].astype(str)
    with canvas(ax, (9, 4.8)) as (figure, ax):
        for number, key in enumerate(chosen):
            own, way = profile[keys == key], -1 if turned[number] else 1
            grid = own.pivot(index="period", columns="distance_km", values="pressure_bar")
            pressures, distance = grid.to_numpy()[:, ::way], start + grid.columns.to_numpy(float)
            colour = CATEGORIES[number % len(CATEGORIES)]
            name = "{}: {} to {}".format(key, *ends[number][::way])
            ax.plot(distance, pressures[period - 1], ".-", color=colour, label=name)
            ax.fill_between(
                distance, pressures.min(0), pressures.max(0), color=colour, alpha=0.13, lw=0
            )
            start = 0.0 if pipes is None else distance[-1]
        shaded = "\nshaded: the range over the horizon" * (len(tables["total"]) > 1)
        ax.set(
            xlabel="distance (km)",
            ylabel="pressure (bar)",
            title=f"{subject.name}: pressure along pipes{when}{shaded}",
        )
        ax.grid(alpha=0.3)
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9)
    return figure


def period_at(subject: Subject, hour: float | None) -> tuple[int, str]:
    """Return the number of the period that holds an hour, and words for a title."""
    if "gas" in subject.domains:
        total = subject.tables["gas"]["total"]
        lengths = np.full(len(total), subject.gas_network.settings.step / 3600)
        is_short = total["unmet_kg_s"].max() > _NOTHING
        stress = total["unmet_kg_s" if is_short else "delivered_kg_s"].to_numpy()
    else:
        from workbench.ingest.power import period_hours

        lengths, bus = period_hours(subject.columns.graph), subject.tables["power"]["bus"]
        stress = bus.groupby("period")["load_mw"].sum().to_numpy() if "period" in bus else lengths
    edges: Floats = np.append(0, np.cumsum(lengths))
    if hour is None:
        index = int(stress.round(3).argmax())
    elif isinstance(hour, Real) and 0 <= hour <= edges[-1] * (1 + 1e-9):
        index = min(int(np.searchsorted(edges, hour + 1e-9)), len(lengths)) - 1
    else:
        raise InputError(f"The hour is {hour!r}.\nGive a number from 0 to {edges[-1]:g}.")
    return index + 1, f", hour {edges[index]:.4g} to {edges[index + 1]:.4g}" * (len(lengths) > 1)


def _solved(result: Result, network: str | None) -> Subject:
    subject = Subject.of(result, None)
    if not subject.domains or network not in (None, *subject.domains):
        raise InputError(
            f"This picture needs an optimal run of a whole {network or 'gas or power'} network.\n"
            "Solve one first, or draw the model's graph."
        )
    return subject


def _turned(ends: Sequence[tuple[Any, ...]]) -> list[bool]:
    """Tell which pipes of a route are drawn against it."""
    turned = [len(ends) > 1 and ends[0][0] in ends[1] and ends[0][1] not in ends[1]]
    for before, own in pairwise(ends):
        turned.append(own[1] == before[0 if turned[-1] else 1])
    return turned


def _at(table: pd.DataFrame, period: int) -> pd.DataFrame:
    return table[table["period"] == period] if "period" in table else table


def _sums(table: pd.DataFrame | None, period: int, by: str, column: str, ids: pd.Index) -> Floats:
    if table is None:
        return np.zeros(len(ids))
    return _at(table, period).groupby(by)[column].sum().reindex(ids, fill_value=0).to_numpy(float)


def _annotated(
    headings: Sequence[str], figures: Mapping[str, Floats], symbols: Mapping[str, Any]
) -> dict[str, Any]:
    """The labels of places, with a line for each figure that is not nothing, and their symbols."""
    labels = list(headings)
    for form, values in figures.items():
        for row in np.flatnonzero(values > _NOTHING):
            labels[row] += "\n" + form.format(amount(values[row]))
    return {"label": labels, "symbol": np.select(list(symbols.values()), list(symbols), "")}


def _gas(subject: Subject, period: int, when: str) -> Drawing:
    import pandas as pd

    tables, network = subject.tables["gas"], subject.gas_network
    junctions = _at(tables["junction"], period)
    ids, pressure = pd.Index(junctions["source_id"]), junctions["pressure_bar"].to_numpy()
    demand = tables.get("demand")
    fuel = None if demand is None else demand[demand["target_kg_s"].isna()]
    supplied, delivered, burnt, unmet, drawn = (
        _sums(table, period, "junction", f"{column}_kg_s", ids)
        for table, column in (
            (tables.get("supply"), "injection"),
            (demand, "delivered"),
            (fuel, "delivered"),
            (demand, "unmet"),
            (tables.get("storage"), "withdrawal"),
        )
    )

    def holds(table: pd.DataFrame | None) -> Any:
        return ids.isin([] if table is None else table["junction"])

    figures = {
        "in {} kg/s": supplied,
        "out {} kg/s": delivered - burnt,
        "fuel {} kg/s": burnt,
        "from storage {} kg/s": drawn,
        "to storage {} kg/s": -drawn,
        "unmet {} kg/s": unmet,
    }
    symbols = {
        "unmet demand": unmet > _NOTHING,
        "fuel for power": holds(fuel),
        "supply": holds(tables.get("supply")),
        "storage": holds(tables.get("storage")),
    }
    headings = [f"{key!s:.24}: {amount(bar)} bar" for key, bar in zip(ids, pressure, strict=True)]
    places = network.coordinates().reindex(ids).reset_index(drop=True)
    places = places.assign(value=pressure, **_annotated(headings, figures, symbols))
    rows = [
        (row.fr_junction, row.to_junction, *_gas_arc(kind, row, len(ids) <= _MOST_DETAILED))
        for kind in ("pipe", "short_pipe", *_STATIONS)
        if (table := network.table(kind)) is not None
        for row in _with_figures(table, tables.get(kind), period).itertuples()
    ]
    arcs = _arcs(rows, ids)
    return Drawing(f"{subject.name}: gas{when}", places, arcs, "pressure (bar)", "kg/s")


def _with_figures(table: pd.DataFrame, solved: pd.DataFrame | None, period: int) -> pd.DataFrame:
    """Every element of a kind, with NaN for the flow of those that are out of service."""
    if solved is None:
        return table.assign(flow_kg_s=np.nan)
    now = _at(solved, period).set_index("source_id").drop(columns=["to_junction"])
    if "inflow_kg_s" in now:
        now = now.assign(flow_kg_s=(now["inflow_kg_s"] + now["outflow_kg_s"]) / 2)
    return table.join(now, on="id")


def _gas_arc(kind: str, row: Any, is_detailed: bool) -> tuple[float, str, str, bool]:
    name, flow = f"{row.id!s:.24}", row.flow_kg_s
    if np.isnan(flow):
        label = f"{name}: {'closed' if kind == 'valve' else 'off'}" * is_detailed
    elif kind == "compressor":
        ratio = row.ratio if flow >= 0 else 1 / row.ratio
        label = f"{name}: ratio {ratio:.2f}\n{abs(row.power_mw):.2f} MW, {amount(abs(flow))} kg/s"
    else:
        label = f"{name}\n{amount(abs(flow))} kg/s" if is_detailed else amount(abs(flow))
    return flow, label, _STATIONS.get(kind, ""), False


def _arcs(rows: Sequence[tuple[Any, ...]], ids: pd.Index) -> pd.DataFrame:
    import pandas as pd

    arcs = pd.DataFrame(rows, columns=_ARC_COLUMNS)
    arcs = arcs.assign(**{end: ids.get_indexer(pd.Index(arcs[end])) for end in ("tail", "head")})
    return arcs[(arcs["tail"] >= 0) & (arcs["head"] >= 0)]


def _power(subject: Subject, period: int, when: str) -> Drawing:
    import pandas as pd

    from workbench.ingest.power.results import congested

    tables = subject.tables["power"]
    bus, generators = _at(tables["bus"], period), tables["generator"]
    ids, price = pd.Index(bus["source_id"]), bus["price_per_mwh"].to_numpy(float)
    linked: list[int] = subject.fuel["gen"].tolist() if subject.fuel is not None else []
    is_fired = generators["source_id"].isin(linked)
    fired, others = (
        _sums(generators[r], period, "bus", "p_mw", ids) for r in (is_fired, ~is_fired)
    )
    figures = {"from gas {} MW": fired, "in {} MW": others, "load {} MW": bus["load_mw"].to_numpy()}
    symbols = {
        "gas-fired generator": ids.isin(generators["bus"][is_fired]),
        "generator": ids.isin(generators["bus"]),
    }
    headings = [
        f"bus {key}" + f": {amount(cost)} $/MWh" * bool(np.isfinite(cost))
        for key, cost in zip(ids, price, strict=True)
    ]
    places = pd.DataFrame(
        {"x": np.nan, "y": np.nan, "value": price, **_annotated(headings, figures, symbols)}
    )
    rows: list[tuple[Any, ...]] = []
    for kind in (kind for kind in ("branch", "dcline") if kind in tables):
        now = _at(tables[kind], period)
        is_full = now.index.isin(congested(now).index if kind == "branch" else [])
        unit = " MW" * (len(ids) <= _MOST_DETAILED)
        rows += [
            (tail, head, flow, amount(abs(flow)) + unit, "", full)
            for tail, head, flow, full in zip(
                now["from_bus"], now["to_bus"], now["p_from_mw"], is_full, strict=True
            )
        ]
    return Drawing(f"{subject.name}: power{when}", places, _arcs(rows, ids), "price ($/MWh)", "MW")
