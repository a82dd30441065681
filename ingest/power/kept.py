"""The case that a graph was built from, kept in its tables so that it can be written again."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from workbench.model.graph import OptiGraph

from ..text.table import Table, object_array
from .case import Case, checked_case
from .period import plain_column
from .schema import COST_COLUMNS, FIELDS, SOLUTION_COLUMNS


def keep_case(graph: OptiGraph, case: Case) -> None:
    """Keep the tables of a case, less its stored solution and the columns that are all default."""
    graph.metadata["case"] = {"hours": case.hours}
    for kind, table in case.tables.items():
        if not len(table):
            continue
        columns = {}
        for name, values in table.columns.items():
            if name in COST_COLUMNS.get(kind, {}):
                numbers = np.fromiter(itertools.chain.from_iterable(values), dtype=np.float64)
                graph.set_table(f"case_{kind}_{name}", {"number": numbers})
                columns[name] = np.fromiter(map(len, values), dtype=np.int64)
            elif name in FIELDS[kind]:
                if (values != FIELDS[kind][name].default).any():
                    columns[name] = values
            elif name and name not in SOLUTION_COLUMNS:
                columns[name] = plain_column(values)
        graph.set_table(f"case_{kind}", columns)


def case_holder(period: OptiGraph) -> OptiGraph | None:
    """Return the graph that keeps a period's case; models of the first release have none."""
    return next((g for g in (period, period.parent) if g and "case" in g.metadata), None)


def kept_table(holder: OptiGraph, kind: str) -> Table:
    """Return one table of a kept case, with only the columns that were kept."""
    if f"case_{kind}" not in holder.table_names():
        return Table.empty(holder.name, kind)
    table = Table.from_frame(holder.table(f"case_{kind}"), kind)
    for name in COST_COLUMNS.get(kind, {}).keys() & table.columns.keys():
        numbers = holder.table(f"case_{kind}_{name}")["number"].to_numpy()
        lists = np.split(numbers, np.cumsum(table[name])[:-1])
        table = table.assign(**{name: object_array(lists)})
    return replace(table, source=holder.name)


def kept_case(holder: OptiGraph, base_mva: float) -> Case:
    """Return the case that a graph keeps."""
    tables = {kind: kept_table(holder, kind) for kind in FIELDS}
    hours = holder.metadata["case"]["hours"]
    return checked_case(Case(holder.name, holder.root.name, base_mva, tables, hours))
