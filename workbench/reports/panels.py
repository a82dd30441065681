"""The report's sections on a run: Bokeh charts, and tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.api.composed_run import ComposedRun
from workbench.model.result import Result
from workbench.reports.charts import bounds, residuals
from workbench.reports.colours import CATEGORIES
from workbench.reports.figures import as_svg
from workbench.reports.maps import map_of, profile_of
from workbench.reports.subject import Subject

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 25
_MOST_CONGESTED = 200


@dataclass(frozen=True)
class ReportSection:
    """A heading with charts, tables by their captions, and pictures as SVG."""

    title: str
    charts: list[Any] = field(default_factory=list)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    pictures: list[str] = field(default_factory=list)


def sections_of(subject: Subject, hour: float | None = None) -> list[ReportSection]:
    """The sections that there is something to show in, with their maps at an `hour`."""
    result, partition = subject.result, subject.partition
    sections = []
    if result is not None:
        sections += [_gas(subject, hour)] if "gas" in subject.domains else []
        sections += [_power(subject, hour)] if "power" in subject.domains else []
        sections += [_fuel(subject.fuel)] if subject.fuel is not None else []
        sections += [_members(result)] if isinstance(result, ComposedRun) else []
        sections.append(_solve(result))
    if partition is not None:
        caption = (
            f"{partition.name or 'Partition'}: {partition.cut_links:,} cut links, "
            f"imbalance {partition.imbalance:.1%}"
        )
        sections.append(ReportSection("Partition", tables={caption: partition.table()}))
    return sections


def _chart(title: str, x_label: str, **options: Any) -> Any:
    from bokeh.plotting import figure

    chart = figure(
        title=title,
        x_axis_label=x_label,
        height=320,
        sizing_mode="stretch_width",
        tools="pan,box_zoom,reset,save",
        **options,
    )
    chart.toolbar.logo = None
    return chart


def _curves(title: str, x_label: str, x: Any, curves: Mapping[str, Any], **options: Any) -> Any:
    chart = _chart(title, x_label, **options)
    for number, (name, values) in enumerate(curves.items()):
        style = {"color": CATEGORIES[number % len(CATEGORIES)], "legend_label": name}
        # An axis fits itself to the data, and would blow a solver's noise up into a trend.
        y = np.asarray(values) if "y_axis_type" in options else np.round(np.asarray(values), 4)
        chart.line(np.asarray(x), y, line_width=2, **style)
        if len(x) <= 60:
            chart.scatter(np.asarray(x), y, size=5, **style)
    chart.legend.update(
        visible=len(curves) > 1, orientation="horizontal", border_line_alpha=0, padding=0
    )
    chart.add_layout(chart.legend[0], "below")
    return chart


def _ranked(title: str, x_label: str, values: pd.Series[Any]) -> Any:
    ordered = np.sort(values.dropna().to_numpy())[::-1]
    return _curves(title, x_label, np.arange(1, len(ordered) + 1), {title: ordered})


def _range_over(title: str, table: pd.DataFrame, time: str, column: str) -> Any:
    spread = table.groupby(time)[column].agg(highest="max", median="median", lowest="min")
    return _curves(title, time, spread.index, dict(spread.items()))  # type: ignore[arg-type]


def _top(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return _narrow(table.nlargest(_MOST_ROWS, column))


def _narrow(table: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that would push the main ones off the page."""
    return table.filter(regex="^(?!node$|p_to_mw$|.*_mvarh?$)")


def _members(run: ComposedRun) -> ReportSection:
    members = run.members()
    if members.empty:
        return ReportSection("Members", tables={"The run has no point, and so no results": members})
    chart = _ranked(
        "Each member's term of the objective", "members, largest first", members.objective
    )
    largest = members.sort_values("objective", ascending=False).head(_MOST_ROWS)
    return ReportSection("Members", [chart], {f"The largest terms of {len(members):,}": largest})


def _solve(result: Result) -> ReportSection:
    seconds = {name.replace("_", " "): time for name, time in reversed(result.seconds.items())}
    times = _chart(
        "Time by phase", "seconds; solve and total include other phases", y_range=list(seconds)
    )
    times.hbar(y=list(seconds), right=list(seconds.values()), height=0.7, color=CATEGORIES[0])
    times.x_range.start = 0
    charts = [times] if seconds else []
    if series := residuals(result):
        steps = np.arange(len(next(iter(series.values()))))
        charts.append(_curves("Convergence", "iteration", steps, series, y_axis_type="log"))
    if series := bounds(result):
        steps = np.arange(len(series["bound"]))
        charts.append(_curves("Objective and bound", "iteration", steps, series))
    return ReportSection("The solve", charts)


def _power(subject: Subject, hour: float | None) -> ReportSection:
    from workbench.ingest.power.results import congested

    tables = subject.tables["power"]
    bus, generator = tables["bus"], tables["generator"]
    if "period" in bus:
        totals = {
            "generation": generator.groupby("period")["p_mw"].sum(),
            "load": bus.groupby("period")["load_mw"].sum(),
        }
        if "storage" in tables:
            totals["from storage"] = tables["storage"].groupby("period")["p_mw"].sum()
        charts = [
            _range_over("Prices ($/MWh)", bus, "period", "price_per_mwh"),
            _curves("Dispatch (MW)", "period", totals["load"].index, totals),
        ]
    else:
        charts = [
            _ranked("Prices ($/MWh)", "buses, dearest first", bus["price_per_mwh"]),
            _ranked("Dispatch (MW)", "generators, largest first", generator["p_mw"]),
        ]
    listed = {
        "The dearest buses": _top(bus, "price_per_mwh"),
        "The largest outputs": _top(generator, "p_mw"),
    }
    if "branch" in tables:
        full = congested(tables["branch"])
        caption = f"Congested branches: {full['source_id'].nunique()}"
        if len(full) > _MOST_CONGESTED:
            caption += f" (the first {_MOST_CONGESTED} of {len(full):,} rows)"
        listed[caption] = _narrow(full).head(_MOST_CONGESTED)
    if "contingency" in tables:
        outages = tables["contingency"].sort_values("loading", ascending=False, kind="stable")
        caption = f"Outages, by the worst loading after them: {outages['source_id'].nunique():,}"
        listed[caption] = outages.head(_MOST_CONGESTED)
    is_mapped = hour is not None or "gas" in subject.domains
    pictures = [as_svg(map_of(subject, hour, "power", None))] if is_mapped else []
    return ReportSection("Power", charts, listed, pictures)


def _gas(subject: Subject, hour: float | None) -> ReportSection:
    tables = subject.tables["gas"]
    total = tables["total"]
    flows = {name: total[f"{name}_kg_s"] for name in ("injection", "delivered", "unmet")}
    if "storage" in tables:
        flows["from storage"] = total["from_storage_kg_s"]
    charts = [
        _range_over("Pressures at the junctions (bar)", tables["junction"], "hour", "pressure_bar"),
        _curves("Line-pack (t)", "hour", total["hour"], {"line-pack": total["linepack_kg"] / 1000}),
        _curves("Supply, delivery and unmet demand (kg/s)", "hour", total["hour"], flows),
        _curves("Compression (MW)", "hour", total["hour"], {"power": total["power_mw"]}),
    ]
    listed = {}
    if "demand" in tables:
        figures = ["target_kg_s", "delivered_kg_s", "unmet_kg_s"]
        means = (
            tables["demand"]
            .groupby(["kind", "source_id", "junction"], as_index=False)[figures]
            .mean()
        )
        listed["Unmet demand, on average"] = _top(means[means["unmet_kg_s"] > 1e-3], "unmet_kg_s")
    if "compressor" in tables:
        listed["Compressors"] = _compressors(
            tables["compressor"], subject.gas_network.settings.step
        )
    pictures = [map_of(subject, hour, "gas", None)]
    pictures += [profile_of(subject, None, hour, None)] if "pipe" in tables else []
    return ReportSection("Gas", charts, listed, [as_svg(picture) for picture in pictures])


def _compressors(table: pd.DataFrame, step: float) -> pd.DataFrame:
    """A row for each station over the whole horizon, the hardest working first."""
    is_back, hours = table["flow_kg_s"] < -1e-3, step / 3600
    table = table.assign(
        ratio=table["ratio"].mask(is_back, 1 / table["ratio"]),
        energy=table["power_mw"] * hours,
        running=(table["power_mw"] > 1e-3) * hours,
        back=is_back * hours,
    )
    figures: dict[str, Any] = {
        "from": ("from_junction", "first"),
        "to": ("to_junction", "first"),
        "mean flow (kg/s)": ("flow_kg_s", "mean"),
        "lowest inlet (bar)": ("inlet_pressure_bar", "min"),
        "highest outlet (bar)": ("outlet_pressure_bar", "max"),
        "highest ratio": ("ratio", "max"),
        "peak power (MW)": ("power_mw", "max"),
        "energy (MWh)": ("energy", "sum"),
        "compressing (h)": ("running", "sum"),
        "backflow (h)": ("back", "sum"),
    }
    rows: pd.DataFrame = table.groupby("source_id", sort=False).agg(**figures)
    rows = rows.rename_axis("compressor")
    return rows.sort_values("energy (MWh)", ascending=False, kind="stable").round(2).reset_index()


def _fuel(fuel: pd.DataFrame) -> ReportSection:
    sums = fuel.groupby("hour")[["fuel_kg_s", "p_mw"]].sum()
    charts = [
        _curves("Fuel (kg/s)", "hour", sums.index, {"fuel": sums["fuel_kg_s"]}),
        _curves("Gas-fired generation (MW)", "hour", sums.index, {"output": sums["p_mw"]}),
    ]
    figures: dict[str, Any] = {
        "mean output (MW)": ("p_mw", "mean"),
        "peak output (MW)": ("p_mw", "max"),
        "mean fuel (kg/s)": ("fuel_kg_s", "mean"),
        "peak fuel (kg/s)": ("fuel_kg_s", "max"),
        "mean price ($/kg)": ("price_per_kg", "mean"),
    }
    links = fuel.rename(columns={"gen": "generator"}).groupby(["generator", "delivery"])
    return ReportSection(
        "Fuel", charts, {"Gas-fired generators": links.agg(**figures).reset_index()}
    )
