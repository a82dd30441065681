"""What changed between two versions of a model, or between two runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from workbench.api.identity import Identity, Keys
from workbench.api.run import Run
from workbench.model.arrays import Bools, Ints
from workbench.model.columns import Columns
from workbench.model.graph import OptiGraph
from workbench.model.result import Result
from workbench.outputs import result_table, result_tables
from workbench.store import Store, Version

_VERSION_COLUMNS = ["element", "name", "source_id", "field", "before", "after"]
_RUN_COLUMNS = ["table", "element", "field", "before", "after", "change"]
# The columns of a result's table that say which element a row is about.
_LABELS = ("kind", "source_id", "gen", "delivery", "period", "distance_km")
_NAMED = ("gen", "delivery", "period")
# Solvers stop at about this relative accuracy, so a smaller difference is no news.
_RUN_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _Kind:
    """One kind of element in one version. `nodes` is -1 for an element outside any node."""

    keys: Keys
    nodes: Ints
    names: Callable[[Ints], list[str]]
    fields: dict[str, Any]
    texts: dict[str, Callable[[Ints], list[str]]]


def diff_versions(store: Store, before: Version | str, after: Version | str) -> pd.DataFrame:
    """`diff_graphs` of stored versions, and a row for each member that differs. None is loaded."""
    old, new = store.members(before), store.members(after)
    rows: list[list[Any]] = []
    for name in old | new:
        was, now = old.get(name), new.get(name)
        if not was or not now or was.hash != now.hash:
            field = "version" if was and now else "removed" if was else "added"
            rows.append(["member", name, None, field, was and str(was), now and str(now)])
    own = diff_graphs(store.load(before), store.load(after))
    if not rows:
        return own
    # The node that stands for a member comes and goes with it.
    paths = own["name"].str.rpartition("/")[0] if len(own) else own["name"]
    is_stand_in = (own["element"] == "node") & paths.isin(old.keys() ^ new.keys())
    members = pd.DataFrame(rows, columns=_VERSION_COLUMNS, dtype=object)
    return pd.concat([members, own[~is_stand_in]], ignore_index=True)


def diff_runs(store: Store, before: Run, after: Run) -> pd.DataFrame:
    """`diff_results` of stored runs. Of a composed model's members, it compares the objectives."""
    runs = [store.run_record(run.number) for run in (before, after)]
    if not any(run.version.members for run in runs):
        return diff_results(before, after)

    def tables(result: Result) -> dict[str, pd.DataFrame]:
        assert isinstance(result, Run)
        own = store.load_run(result.number)
        members = store.member_results(result.number).rename(columns={"member": "name"})
        return {name: result_table(own, name) for name in ("values", "edge_duals")} | {
            "members": members[["name", "objective"]].astype({"objective": float})
        }

    return diff_results(before, after, tables)


def diff_graphs(before: OptiGraph, after: OptiGraph) -> pd.DataFrame:
    """A row for each element that came or went, and for each changed bound, number or formula."""
    old, new = Identity(before.columns()), Identity(after.columns())
    frames = [
        frame
        for (element, a), b in zip(_kinds(old).items(), _kinds(new).values(), strict=True)
        for frame in _compare(element, (old, a), (new, b))
        if len(frame)
    ]
    return (
        pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_VERSION_COLUMNS)
    )


def _kinds(model: Identity) -> dict[str, _Kind]:
    columns = model.columns
    topology, problem = columns.topology, columns.problem
    graphs = np.array(("", *topology.graph_names[1:]), object)[topology.node_graph]
    bounds = {name: getattr(problem, name) for name in ("lower", "upper", "start", "integer")}
    return {
        "node": _Kind(
            model.nodes,
            np.arange(topology.node_count),
            topology.node_names,
            topology.attributes() | {"subgraph": graphs, "objective": model.node_objective},
            {"objective": lambda nodes: _objectives(columns, nodes)},
        ),
        "edge": _Kind(model.edges, np.full(topology.edge_count, -1), topology.edge_names, {}, {}),
        "variable": _Kind(
            model.variables, columns.variable_node, columns.variable_names, bounds, {}
        ),
        "parameter": _Kind(
            model.parameters,
            model.parameter_node,
            columns.parameter_index.names,
            {"value": columns.parameter_values},
            {},
        ),
        "constraint": _Kind(
            model.rows,
            columns.row_node,
            columns.row_names,
            {"lower": problem.row_lower, "upper": problem.row_upper, "algebra": model.row_algebra},
            {"algebra": columns.row_algebra},
        ),
    }


def _objectives(columns: Columns, nodes: Ints) -> list[str]:
    rows = np.flatnonzero(np.isin(columns.objective_node, nodes))
    texts = pd.Series(columns.objective_algebra(rows), columns.objective_node[rows], dtype=object)
    return list(texts.groupby(level=0).agg("; ".join).reindex(nodes, fill_value=""))


def _compare(
    element: str, old: tuple[Identity, _Kind], new: tuple[Identity, _Kind]
) -> Iterator[pd.DataFrame]:
    def frame(side: tuple[Identity, _Kind], at: Ints, *change: Any) -> pd.DataFrame:
        source_ids = np.append(side[0].source_ids.astype(object), np.array([None]))[
            side[1].nodes[at]
        ]
        values = [element, side[1].names(at), source_ids, *change]
        table = dict(zip(_VERSION_COLUMNS, values, strict=True))
        return pd.DataFrame(table, index=range(len(at)), dtype=object)

    for own, other, field in ((old, new, "removed"), (new, old, "added")):
        alone = ~np.isin(own[1].keys, other[1].keys)
        if element != "node":  # What a node holds goes with it, and is no news of its own.
            alone &= np.append(np.isin(own[0].nodes, other[0].nodes), True)[own[1].nodes]
        yield frame(own, np.flatnonzero(alone), field, None, None)
    (_, a), (_, b) = old, new
    _, in_old, in_new = np.intersect1d(a.keys, b.keys, return_indices=True)
    order = np.argsort(in_new)
    in_old, in_new = in_old[order], in_new[order]
    for field in a.fields | b.fields:
        was = a.fields.get(field, np.full(len(a.keys), None))[in_old]
        now = b.fields.get(field, np.full(len(b.keys), None))[in_new]
        changed = (was != now) & ~(pd.isna(was) & pd.isna(now))
        if field in a.texts:
            was, now = a.texts[field](in_old[changed]), b.texts[field](in_new[changed])
        else:
            was, now = was[changed], now[changed]
        yield frame(new, in_new[changed], field, was, now)


def diff_results(
    before: Result,
    after: Result,
    tables: Callable[[Result], dict[str, pd.DataFrame]] = result_tables,
) -> pd.DataFrame:
    """A row for the status, the objective and each figure of the result tables that changed."""
    rows: list[list[Any]] = []
    if before.status != after.status:
        rows.append(["run", "", "status", before.status, after.status, np.nan])
    objectives = before.objective, after.objective
    if _differ(*objectives):
        rows.append(["run", "", "objective", *objectives, objectives[1] - objectives[0]])
    frames = [pd.DataFrame(rows, columns=_RUN_COLUMNS, dtype=object)]
    if before.status == after.status == "optimal":
        old, new = tables(before), tables(after)
        for name in old | new:
            frames += _compare_tables(name, _labelled(old.get(name)), _labelled(new.get(name)))
    return pd.concat(frames, ignore_index=True).astype({"change": float})


def _differ(was: Any, now: Any) -> Bools:
    same = np.isclose(was, now, rtol=_RUN_TOLERANCE, atol=_RUN_TOLERANCE, equal_nan=True)
    return np.asarray(~same)


def _labelled(table: pd.DataFrame | None) -> pd.DataFrame:
    """The figures of a table, indexed by the element that each row is about."""
    if table is None:
        return pd.DataFrame()
    labels = [name for name in _LABELS if name in table] or ["name"]
    texts = [(f"{name} " if name in _NAMED else "") + table[name].astype(str) for name in labels]
    index = reduce(lambda first, second: first + ", " + second, texts)
    rank = index.groupby(index).cumcount()
    index = index.where(rank == 0, index + " #" + (rank + 1).astype(str))
    return table.drop(columns=labels).select_dtypes("float").set_axis(list(index))


def _compare_tables(name: str, old: pd.DataFrame, new: pd.DataFrame) -> Iterator[pd.DataFrame]:
    elements = new.index.append(old.index.difference(new.index, sort=False))
    for field in dict.fromkeys([*old, *new]):
        was, now = (
            t.reindex(index=elements, columns=[field])[field].to_numpy() for t in (old, new)
        )
        changed = _differ(was, now)
        with np.errstate(invalid="ignore"):
            values = [
                name,
                elements[changed],
                field,
                was[changed],
                now[changed],
                (now - was)[changed],
            ]
        yield pd.DataFrame(dict(zip(_RUN_COLUMNS, values, strict=True)), dtype=object)
