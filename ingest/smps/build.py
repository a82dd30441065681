"""Turn a program into a graph: a node for each column, or a subgraph for each node of its tree."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from workbench.model.arrays import Floats, Ints, inverse
from workbench.model.errors import InputError
from workbench.model.expression import Expression
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph
from workbench.model.symbols import Variable

from ..text.locations import source_name
from ..text.settings import parse_settings, require_setting
from .core import Core, read_core
from .files import program_files
from .periods import Periods, read_periods
from .stoch import Stoch, read_stoch
from .tree import Scenarios, make_scenarios, scenario_count, worst_total

# Without a limit from the user, the scenarios together may have so many numbers.
_MOST_SCENARIOS, _MOST_NUMBERS = 100_000, 50_000_000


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
    _add_tree(graph, core, periods, stoch, _scenarios(graph, core, periods, stoch, chosen))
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
        terms = np.append(entries.data, 0.0 * empty) * x[np.append(entries.col, 0 * empty)]
        body = terms.group_sum(np.append(entries.row, empty), len(core.rows))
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


class _Stage:
    """The numbers of one stage, with a row for each of its nodes in the tree."""

    def __init__(self, number: int, core: Core, periods: Periods, stoch: Stoch, made: Scenarios):
        self.columns = np.flatnonzero(periods.columns == number)
        self.rows = np.flatnonzero(periods.rows == number)
        # One scenario through each node, and so the node's ancestors.
        self.scenarios = np.unique(made.nodes[:, number], return_index=True)[1]
        self.path, count = made.nodes[self.scenarios], len(self.scenarios)
        own = {e: n for e, n in stoch.elements.items() if stoch.stages[n] == number}

        def changed(kind: str, base: Floats, keys: Ints, size: int) -> Floats:
            chosen = {e: n for e, n in own.items() if e.kind == kind}
            places = inverse(keys, size)[[max(e.row, e.column) for e in chosen]]
            table = np.tile(base[keys], (count, 1))
            table[:, places] = made.values[np.ix_(self.scenarios, list(chosen.values()))]
            return table

        by_column = self.columns, len(core.columns)
        self.costs = changed("cost", core.costs, *by_column)
        self.lower = changed("lower", core.lower, *by_column)
        self.upper = changed("upper", core.upper, *by_column)
        self.lower[self.lower <= -1e20], self.upper[self.upper >= 1e20] = -np.inf, np.inf
        offsets = [-made.values[self.scenarios, n] for e, n in own.items() if e.kind == "offset"]
        self.offsets = offsets[0] if offsets else np.zeros(count)
        # A range keeps its width.
        sides = changed("rhs", core.sides, self.rows, len(core.rows))
        with np.errstate(invalid="ignore"):
            is_same, base = sides == core.sides[self.rows], core.sides[self.rows]
            self.row_lower, self.row_upper = (
                np.where(is_same | np.isinf(ends), ends, sides + (ends - base))
                for ends in (core.row_lower[self.rows], core.row_upper[self.rows])
            )
        random = {e: n for e, n in own.items() if e.kind == "matrix"}
        entries, place = core.matrix[self.rows].tocoo(), inverse(self.rows, len(core.rows))
        rows = place[[e.row for e in random]]
        columns, width = np.array([e.column for e in random], np.int64), len(core.columns)
        keys = entries.row.astype(np.int64) * width + entries.col
        kept = ~np.isin(keys, rows * width + columns)
        rows, columns = np.append(entries.row[kept], rows), np.append(entries.col[kept], columns)
        # A zero ties a row to its own node, if nothing else does.
        loose = np.setdiff1d(np.arange(len(self.rows)), rows[periods.columns[columns] == number])
        self.entry_rows = np.append(rows, loose)
        self.entry_columns = np.append(columns, np.full(len(loose), self.columns[0]))
        drawn = made.values[np.ix_(self.scenarios, list(random.values()))]
        fixed = np.tile(entries.data[kept], (count, 1))
        self.entries = np.hstack([fixed, drawn, np.zeros((count, len(loose)))])

    def body(self, rows: Ints, periods: Periods, places: Ints, xs: list[Variable]) -> Expression:
        """Return some of the stage's rows, over the variables of each node and its ancestors."""
        position, count = inverse(rows, len(self.rows))[self.entry_rows], len(self.path)
        parts = []
        for number, x in enumerate(xs):
            at = np.flatnonzero((position >= 0) & (periods.columns[self.entry_columns] == number))
            if len(at):
                held = x[self.path[:, number, None], places[self.entry_columns[at]]]
                targets = np.arange(count)[:, None] * len(rows) + position[at]
                parts.append((self.entries[:, at] * held).group_sum(targets, count * len(rows)))
        return sum(parts[1:], parts[0]).reshape(count, len(rows))


def _add_tree(graph: OptiGraph, core: Core, periods: Periods, stoch: Stoch, made: Scenarios) -> None:
    families, stages, xs = [], [], []
    places, row_places = np.zeros(len(core.columns), np.int64), np.zeros(len(core.rows), np.int64)
    row_arrays = np.empty(len(core.rows), object)
    has_offsets = any(element.kind == "offset" for element in stoch.elements)
    for number, name in enumerate(periods.names):
        stage, weights = _Stage(number, core, periods, stoch, made), made.probabilities[number]
        if len(crossed := np.nonzero(stage.lower > stage.upper)[1]):
            raise InputError(
                f"{stoch.path}: in a scenario, {core.columns[stage.columns[crossed[0]]]} has a "
                "lower bound above its upper bound.\nCorrect the bounds."
            )
        family = graph.add_nodes(name, len(weights), attributes={"probability": weights})
        integer = core.integer[stage.columns]
        x = family.add_variable("x", stage.lower, stage.upper, integer=integer, shape=len(integer))
        places[stage.columns] = np.arange(len(integer))
        families.append(family)
        stages.append(stage)
        xs.append(x)
        offsets = stage.offsets + (0.0 if number or has_offsets else core.offset)
        costs = (weights[:, None] * stage.costs * x).sum(axis=1) + weights * offsets
        (family.maximize if core.maximize else family.minimize)(costs)
        linked = np.unique(stage.entry_rows[periods.columns[stage.entry_columns] < number])
        own = np.setdiff1d(np.arange(len(stage.rows)), linked)
        for rows, array in ((own, f"{name}.row"), (linked, f"{name}_link")):
            if len(rows):
                body = stage.body(rows, periods, places, xs)
                relation = body.between(stage.row_lower[:, rows], stage.row_upper[:, rows])
                if rows is own:
                    family.add_constraint("row", relation)
                else:
                    graph.link(array, relation)
                row_arrays[stage.rows[rows]] = array
                row_places[stage.rows[rows]] = np.arange(len(rows))
    (root,) = graph.group_nodes(["root"], dict.fromkeys(families, 0), kind="stage")
    _nest(root, 0, 0, families, stages, made.names)
    arrays = [f"{periods.names[number]}.x" for number in periods.columns]
    graph.set_table("columns", {"name": core.columns, "variable": arrays, "position": places})
    graph.set_table("rows", {"name": core.rows, "constraint": row_arrays, "position": row_places})


def _nest(
    graph: OptiGraph,
    number: int,
    node: int,
    families: list[NodeFamily],
    stages: list[_Stage],
    names: list[str] | None,
) -> None:
    """Give each child of a node a subgraph, with all that follows from it."""
    if number + 1 == len(stages):
        return
    stage = stages[number + 1]
    children = np.flatnonzero(stage.path[:, number] == node)
    position = inverse(children, len(stage.path))
    later = zip(families[number + 1 :], stages[number + 1 :], strict=True)
    labels = {family: position[own.path[:, number + 1]] for family, own in later}
    titles = [names[stage.scenarios[n]] if names else f"outcome{n}" for n in children]
    for child, own in zip(children, graph.group_nodes(titles, labels, kind="stage"), strict=True):
        _nest(own, number + 1, child, families, stages, names)
