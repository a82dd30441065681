"""Turn a program into a graph: a node for each column, or a subgraph for each node of its tree."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph

from ..text.locations import source_name
from ..text.settings import parse_settings, require_setting
from .core import Core, read_core
from .files import program_files
from .periods import Periods, read_periods
from .stages import ExtensiveForm
from .stoch import Stoch, read_stoch
from .tree import Scenarios, make_scenarios, scenario_count, worst_total

# Without a limit from the user, the scenarios together may have so many numbers.
_MOST_SCENARIOS, _MOST_NUMBERS = 20_000, 50_000_000


@dataclass(frozen=True)
class SmpsSettings:
    """`sample` draws so many scenarios with the `seed`. More than `max_scenarios` are refused."""

    sample: int | None = None
    seed: int = 0
    max_scenarios: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("sample", 1), ("seed", 0), ("max_scenarios", 1)):
            value = getattr(self, name)
            require_setting(value is None or value >= least, name, value, f"{least} or more")


def read_program(sources: Sequence[str | Path], settings: Mapping[str, Any]) -> OptiGraph:
    """Return the graph of an MPS or LP file, or of the files of an SMPS model."""
    files = program_files(sources)
    core = read_core(files.get("mps") or files["lp"], is_lp="mps" not in files)
    graph = OptiGraph(source_name(files.get("list") or files.get("stoch") or core.path))
    for note in core.notes:
        graph.assume(note)
    if "stoch" not in files:
        if settings:
            raise InputError(
                f"{core.path} is a plain program, which has no setting {min(settings)}.\n"
                "For an SMPS model, give its time and stoch files too."
            )
        _add_plain(graph, core)
        return graph
    chosen = parse_settings(SmpsSettings, settings, "an SMPS model")
    if core.hessian.nnz:
        raise InputError(f"{core.path} has a quadratic objective.\nGive a linear core file.")
    periods = read_periods(files["time"], core)
    stoch = read_stoch(files["stoch"], core, periods)
    made = _scenarios(graph, core, periods, stoch, chosen)
    ExtensiveForm(core, periods, stoch, made).add_to(graph)
    return graph


def _add_plain(graph: OptiGraph, core: Core) -> None:
    """Columns that share a quadratic term share a node, since a cost lies within one."""
    count, homes = csgraph.connected_components(core.hessian, directed=False)
    names = np.array(core.columns, object)[np.unique(homes, return_index=True)[1]]
    nodes = graph.add_nodes("column", count, attributes={"column": names})
    x = nodes.add_variable("x", core.lower, core.upper, integer=core.integer, at=homes)
    (nodes.maximize if core.maximize else nodes.minimize)(
        core.costs * x + np.append(core.offset, np.zeros(len(homes) - 1))
    )
    if (hessian := core.hessian).nnz:
        terms = hessian.data / 2 * (x[hessian.row] * x[hessian.col])
        (nodes.maximize if core.maximize else nodes.minimize)(terms, name="quadratic")
    if core.rows:
        entries, empty = core.matrix.tocoo(), np.flatnonzero(np.diff(core.matrix.indptr) == 0)
        products = x[np.append(entries.col, 0 * empty)] * np.append(entries.data, 0.0 * empty)
        body = products.group_sum(np.append(entries.row, empty), len(core.rows))
        graph.link("row", body.between(core.row_lower, core.row_upper))
    graph.set_table("columns", {"name": core.columns})
    graph.set_table("rows", {"name": np.array(core.rows, object)})


def _scenarios(
    graph: OptiGraph, core: Core, periods: Periods, stoch: Stoch, settings: SmpsSettings
) -> Scenarios:
    count, total = scenario_count(stoch), worst_total(stoch)
    each = np.diff(core.matrix.indptr)[periods.rows > 0].sum() + (periods.columns > 0).sum()
    most = settings.max_scenarios or min(_MOST_SCENARIOS, _MOST_NUMBERS // max(1, int(each)))
    text = f"{count:,}" if count < 10**15 else f"about 1e{round(math.log10(count))}"
    if (settings.sample or count) > most:
        asked = f"a sample of {settings.sample:,}" if settings.sample else text
        raise InputError(
            f"{stoch.path}: {asked} scenarios are more than the limit of {most:,}.\n"
            "Draw fewer with the settings sample and seed, or raise max_scenarios."
        )
    if settings.sample:
        graph.assume(
            f"{settings.sample:,} draws with the seed {settings.seed} stand for the {text} "
            "scenarios, so the optimum is an estimate."
        )
        if len(periods.names) > 2:
            graph.assume(
                "Whole paths are drawn. Where one is alone in its branch, its later decisions "
                "know their future, and the estimate is too good."
            )
    elif abs(total - 1) > 1e-7:
        graph.assume(f"Probabilities that add up to {total:.8g} are used as given.")
    return make_scenarios(stoch, len(periods.names), settings.sample, settings.seed)
