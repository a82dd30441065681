"""One HTML file on a model and its run, which works offline."""

from __future__ import annotations

import os
from importlib import resources
from typing import Any

import numpy as np

from workbench.api.composed_run import ComposedRun
from workbench.api.run import Run
from workbench.files import replacing
from workbench.model.graph import OptiGraph
from workbench.model.members import interface_of, members_of
from workbench.outputs import binding_rules, domains_of, to_json
from workbench.queries import Partition
from workbench.reports.colours import NOTHING, Colouring, colouring
from workbench.reports.explorer import explorer_data
from workbench.reports.layout import layout_of
from workbench.reports.panels import sections_of
from workbench.reports.subject import Shown, Subject
from workbench.version import VERSION

_MOST_LINES = 60_000
_MOST_CANVAS_NODES = 40_000


def write_report(
    model: Shown,
    path: str | os.PathLike[str],
    *,
    partition: Partition | None = None,
    hour: float | None = None,
) -> None:
    """Write one HTML file on a result, or on a model that has none.

    Parameters
    ----------
    model : Result, OptiGraph or StoredModel
    path : str or Path
    partition : Partition, optional
        Shown on the graph and in a table.
    hour : float, optional
        The hour of the maps, as for `plot_map`. A power network alone gets a map only with it.
    """
    from bokeh.embed import json_item
    from bokeh.resources import Resources
    from jinja2 import Environment

    subject = Subject.of(model, partition)
    sections = sections_of(subject, hour)
    charts = {"graph": _graph_chart(subject)} | {
        f"chart-{s}-{c}": chart
        for s, section in enumerate(sections)
        for c, chart in enumerate(section.charts)
    }
    uses_webgl = subject.columns.topology.node_count > _MOST_CANVAS_NODES
    parts: Any = ["bokeh", "bokeh-gl"] if uses_webgl else ["bokeh"]
    files = resources.files(__package__)
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = _cell
    page = environment.from_string((files / "report.html").read_text("utf-8")).render(
        name=subject.name,
        assumptions=subject.result.summary()["assumptions"]
        if isinstance(subject.result, ComposedRun)
        else subject.columns.graph.assumptions(),
        rules=[] if subject.result is None else binding_rules(subject.result),
        result=subject.result,
        is_partial=subject.is_partial,
        has_power="power" in domains_of(subject.columns.graph),
        facts=_facts(subject),
        sections=sections,
        library=Resources(mode="inline", components=parts, log_level="error").js_raw,
        script=(files / "report.js").read_text("utf-8"),
        # With its < escaped, JSON cannot close the script element that holds it.
        charts=to_json([json_item(c, target) for target, c in charts.items()]).replace(
            "<", "\\u003c"
        ),
        data=explorer_data(subject, _colourings(subject)),
        version=VERSION,
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{round(value, 3) + 0.0:,.10g}"
    return "" if value is None else str(value)


def _facts(subject: Subject) -> dict[str, str]:
    result, topology, problem = subject.result, subject.columns.topology, subject.columns.problem
    facts, members = {}, members_of(subject.columns.graph).values()
    if result is not None:
        if subject.is_solved:
            amount = f"{result.objective:,.10g} {_currency(result.graph)}".strip()
            facts["cost" if problem.sign > 0 and not members else "objective"] = amount
        if result.status == "feasible" and {"bound", "gap"} <= result.details.keys():
            facts["bound"] = (
                f"{result.details['bound']:,.10g}, a gap of {result.details['gap']:.3%}"
            )
        if np.isfinite(result.max_violation):
            checked = "part" if subject.is_partial else "original model"
            facts[f"largest violation of the {checked}"] = f"{result.max_violation:.1e}"
        facts["solved by"] = f"{result.method}, {result.solver}, {result.iterations} iterations"
    if isinstance(result, Run):
        facts["stored as"] = f"run {result.number} of version {result.version}"
    variables, rows = problem.variable_count, problem.row_count
    for member in members:
        variables -= sum(linked.size for linked in interface_of(member).values())
        variables += member.metadata["member"]["variables"]
        rows += member.metadata["member"]["constraints"]
    if members:
        facts["members"] = f"{len(members):,}, each shown as one node"
    return facts | {
        "graph": f"{topology.node_count:,} nodes, {topology.edge_count:,} edges",
        "problem": f"{variables:,} variables, {rows:,} constraints",
    }


def _currency(graph: OptiGraph) -> str:
    """The unit of a network's objective."""
    if graph.metadata.get("domain") == "power":
        periods = graph.metadata.get("periods") or ()
        return "$" if len(periods) > 1 or graph.metadata.get("hours", 1) != 1 else "$/h"
    return str(graph.metadata.get("currency", ""))


def _colourings(subject: Subject) -> list[Colouring]:
    names = [*subject.shown_figures(), *(["part"] if subject.partition else [])]
    has_subgraphs = len(subject.columns.topology.graph_names) > 1
    return [colouring(subject, name) for name in (*names, "kind", *["subgraph"] * has_subgraphs)]


def _graph_chart(subject: Subject) -> Any:
    from bokeh.models import ColumnDataSource, TapTool, WheelZoomTool
    from bokeh.plotting import figure

    count = subject.columns.topology.node_count
    layout = layout_of(subject.columns.topology)
    chart = figure(
        name="graph",
        height=640,
        sizing_mode="stretch_width",
        match_aspect=True,
        tools="pan,reset,save",
        x_axis_type=None,
        y_axis_type=None,
        output_backend="webgl" if count > _MOST_CANVAS_NODES else "canvas",
    )
    lines = layout.lines
    if len(lines) > _MOST_LINES:  # The shortest lines hide under their nodes anyway.
        lengths = np.hypot(*(lines[:, :2] - lines[:, 2:]).T)
        lines = lines[np.argsort(-lengths)[:_MOST_LINES]]
    chart.segment(
        *np.ascontiguousarray(lines.T, np.float32),
        color="#8a8a8a",
        line_width=1 if count < 3000 else 0.5,
    )
    x, y = np.ascontiguousarray(layout.points.T, np.float32)
    # report.js fills in the colours and sizes.
    looks = {"color": [NOTHING] * count, "size": np.zeros(count, np.float32)}
    source = ColumnDataSource({"x": x, "y": y, **looks}, name="nodes")
    nodes = chart.scatter(
        source=source,
        size="size",
        fill_color="color",
        line_color=None,
        selection_line_color="#d62728",
        selection_line_width=8,
        nonselection_fill_alpha=1.0,
        hit_dilation=1.5,
    )
    zoom = WheelZoomTool()
    chart.add_tools(zoom, TapTool(renderers=[nodes], mode="replace"))
    chart.toolbar.update(logo=None, active_scroll=zoom)
    return chart
