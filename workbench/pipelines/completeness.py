"""Telling a file that was cut off from a whole one. Many such files parse, and solve."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from typing import Any

from workbench.ingest.power.horizon import period_graphs
from workbench.ingest.text.files import read_text
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.outputs import domains_of
from workbench.pipelines.definition import Pipeline
from workbench.pipelines.inputs import Inputs
from workbench.pipelines.timeline import gas_times

# A horizon may shrink by this share from run to run, or by one period: a day of 23 hours is whole.
_TOLERATED_LOSS = 0.25
_TABLES = (".csv", ".tsv", ".txt")


def require_whole(
    pipeline: Pipeline, graph: OptiGraph, inputs: Inputs, last_good: Mapping[str, Any] | None
) -> dict[str, Any]:
    """Refuse an input that may be cut off, and return what the next one is to be compared with.

    `last_good` is the published run.json. With None, mere suspicion refuses nothing.
    """
    _require_costs(graph, inputs)
    periods = _periods(graph, inputs)
    wanted = pipeline.definition.source.periods
    files = ", ".join(inputs.series or inputs.paths)
    count = next(iter(periods.values()))
    if wanted is not None and count < wanted:
        raise InputError(
            f"{files} has {count} periods where source.periods asks for {wanted}, so it may be "
            "cut off.\nSend the whole file, or lower source.periods."
        )
    before = (last_good or {}).get("periods") or {}
    for domain, found in periods.items():
        usual = before.get(domain, 0)
        if found != wanted and found < min(usual - 1, (1 - _TOLERATED_LOSS) * usual):
            raise InputError(
                f"{files} has {found} periods where the last good input had {usual}, so it may be "
                f"cut off.\nSend the whole file. If it is whole, set source.periods = {found}, or "
                "run once with --force."
            )
    unended = _unended_tables(inputs)
    for path, lines in unended.items():
        if last_good is not None:
            _refuse_cut_row(path, lines, last_good)
        graph.assume("A table has no line end after its last row, and is taken to be whole.")
    return {"periods": periods, "line_ends": not unended}


def _require_costs(graph: OptiGraph, inputs: Inputs) -> None:
    """Refuse a power network whose generators are all free: a file cut off before its costs."""
    if "power" not in domains_of(graph):
        return
    constant, pieces = period_graphs(graph)[0].family("bus")._objectives["gen_cost"].body
    if not constant.any() and not any(piece.coefficients.any() for piece in pieces):
        raise InputError(
            f"{', '.join(inputs.paths)}: no generator has a cost, so the file may be cut off.\n"
            "Send the whole file, or give the generators costs."
        )


def _periods(graph: OptiGraph, inputs: Inputs) -> dict[str, int]:
    """The length of each network's input. A gas model has its own grid, so its series counts."""
    from workbench.ingest.gas.built import built_networks

    periods = {"power": len(period_graphs(graph))} if "power" in domains_of(graph) else {}
    for network in built_networks(graph):
        with warnings.catch_warnings(action="ignore"):
            counts = (len(gas_times(path)) for path in (*inputs.series, *inputs.paths))
            periods["gas"] = next(filter(None, counts), network.settings.nt)
    return periods


def _unended_tables(inputs: Inputs) -> dict[str, list[str]]:
    """The lines of each text table whose last row has no line end."""
    unended = {}
    for path, *_ in inputs.stamps:
        # An archive or a workbook that is cut off does not open at all.
        if path.lower().endswith(_TABLES):
            with warnings.catch_warnings(action="ignore"):
                lines = read_text(path).split("\n")
            if lines[-1].strip():
                unended[path] = lines
    return unended


def _refuse_cut_row(path: str, lines: list[str], last_good: Mapping[str, Any]) -> None:
    """Many editors write no last line end, so it takes a second sign that the row is cut."""
    mark = "[.,]" if re.search("[;\t|]", lines[-1]) else r"\."
    numbers = [re.search(rf"\d(?:{mark}(\d*))?$", line[-40:].rstrip()) for line in lines[1:]]
    *others, last = [len(number[1] or "") if number else None for number in numbers] or [None]
    decimals = [count for count in others if count is not None]
    if last_good.get("line_ends"):
        sign = "unlike in the last good input"
    elif last is not None and len(decimals) > 1 and last < min(decimals) == max(decimals):
        sign = "and its last number has fewer decimals than all above it"
    else:
        return
    raise InputError(
        f"{path}, line {len(lines)}: the last row has no line end, {sign}, so the file may be cut "
        "off.\nSend the whole file. If it is whole, add the line end, or run once with --force."
    )
