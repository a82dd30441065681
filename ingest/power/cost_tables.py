"""Generator costs from a table of their own, for files that have none or the wrong ones."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.errors import InputError

from ..text.csv_data import Header, NoHeaderError, Required, column_name, read_csv
from ..text.locations import locate
from ..text.table import Table, object_array, positions_of, repeats
from .case import Case, Note, announced, in_service, some_ids
from .costs import PIECEWISE, POLYNOMIAL, checked_costs, cost_curves

_ALIASES = {
    **dict.fromkeys(("gen_id", "generator"), "gen"),
    **dict.fromkeys(("bus_id", "bus_number", "bus_i"), "bus"),
    **dict.fromkeys(("id", "machine", "unit"), "machine_id"),
    "quadratic": "c2",
    **dict.fromkeys(("linear", "marginal_cost", "cost_per_mwh"), "c1"),
    "constant": "c0",
    "p_mw": "mw",
}
_COEFFICIENTS = ("c2", "c1", "c0")
_POINT = ("mw", "cost_per_hour")
_HEADER: Required = [("gen", "bus"), Header("c1 or cost_per_hour", re.compile("c1|cost_per_hour"))]


def is_cost_table(path: Path) -> bool:
    """Tell whether a file has the header of a table of costs."""
    try:
        read_csv(path, "costs", _HEADER, _ALIASES)
    except NoHeaderError:
        return False
    return True


def with_cost_table(cases: list[Case], costs: Any) -> list[Case]:
    """Return the cases with the costs of a CSV file, a workbook or a DataFrame."""
    if isinstance(costs, str | os.PathLike):
        table = read_csv(locate(os.fspath(costs)), "costs", _HEADER, _ALIASES)
    elif hasattr(costs, "rename"):
        named = costs.rename(columns=lambda label: _ALIASES.get(n := column_name(str(label)), n))
        table = Table.from_frame(named, "costs")
    else:
        raise InputError(f"The setting costs is {costs!r:.60}.\nGive a file or a DataFrame.")
    if not len(table):
        raise InputError(f"{table.source}: the table has no rows.\nGive one for each generator.")
    return [_priced(case, table) for case in cases]


def _priced(case: Case, table: Table) -> Case:
    gen = case["gen"]
    at = _generators(table, gen)
    is_point = ~np.isnan(table.numbers("cost_per_hour", np.nan))
    points, polynomials = table.take(is_point), table.take(~is_point)
    table.refuse(
        repeats(at) & np.isin(at, at[~is_point]),
        lambda row: f"gen {gen['id'][at[row]]} appears twice",
        "Give it one row of coefficients, or one row for each point of its curve.",
    )
    lists, models, places = gen["cost"].copy(), gen["cost_model"].copy(), np.zeros(len(gen), int)
    terms = [
        polynomials.numbers(name, None if name == "c1" or name in table else 0.0)
        for name in _COEFFICIENTS
    ]
    lists[at[~is_point]] = object_array(list(zip(*(term.tolist() for term in terms), strict=True)))
    order = np.argsort(at[is_point], kind="stable")
    owners, first = np.unique(at[is_point][order], return_index=True)
    if len(owners):
        pairs = np.column_stack([points.numbers(name) for name in _POINT])[order]
        lists[owners] = object_array([tuple(own.flat) for own in np.split(pairs, first[1:])])
    models[at] = np.where(is_point, PIECEWISE, POLYNOMIAL)
    places[at] = np.arange(len(table))
    named = np.isin(np.arange(len(gen)), at)
    columns = {"id": gen["id"], "cost": lists, "cost_model": models}
    own = Table(table.source, "gen", columns, table.places[places]).take(named)
    models[named], lists[named] = checked_costs(own, "cost", "cost_model")
    cost_curves(own)

    unpriced = in_service(case, "gen") & ~named & ~np.array([any(c) for c in lists], dtype=bool)
    if len(free := np.flatnonzero(unpriced & (gen["pmin"] < gen["pmax"]))):
        raise InputError(
            f"{table.source} has no cost for gen {some_ids(gen['id'][free])}, at bus "
            f"{some_ids(gen['bus'][free])}.\nAdd a row for each; if its power is free, give 0."
        )
    notes = []
    known = ("gen", "bus", "machine_id", "name", *_COEFFICIENTS, *_POINT)
    if unused := [name for name in table.columns if name not in known]:
        notes.append(Note(f"these columns of the costs are not used: {', '.join(unused)}."))
    case = replace(case, assumptions=case.assumptions + announced(table.source, notes))
    return case.with_tables(gen=gen.assign(cost=lists, cost_model=models))


def _generators(table: Table, gen: Table) -> Ints:
    """Return the position of each row's generator: by id, or by bus and machine id."""
    if "gen" in table:
        return table.lookup(table.integers("gen"), gen["id"], "gen", "Correct the id.")
    keys = [own.integers("bus").astype(str).astype(object) for own in (table, gen)]
    if "machine_id" in table and "machine_id" in gen:
        units = (np.char.strip(own.texts("machine_id").astype(str), "' ") for own in (table, gen))
        keys = [
            key + ", machine " + np.char.upper(unit).astype(object)
            for key, unit in zip(keys, units, strict=True)
        ]
    at = positions_of(*keys)
    table.refuse(
        at < 0, lambda row: f"there is no generator at bus {keys[0][row]}", "Correct the row."
    )
    table.refuse(
        np.isin(keys[0], keys[1][repeats(keys[1])]),
        lambda row: f"bus {keys[0][row]} has several generators",
        "Add the column machine_id of a .raw file, or name each by its id in a column gen.",
    )
    return at
