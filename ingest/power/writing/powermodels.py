"""Cases as PowerModels JSON, in per unit."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...text.table import Table
from ..case import Case, some_ids, warn
from ..costs import PIECEWISE
from ..period import plain_column
from ..powermodels import STATUS_KEYS, rescaled
from ..schema import FIELDS, SOLUTION_COLUMNS
from .conventions import conventional

_KEYS = {"bus": {"type": "bus_type"}, "branch": {"r": "br_r", "x": "br_x"}}
# PowerModels takes a missing rating for no limit, and a rating of 0 for a real one.
_RATINGS = ("rate_a", "rate_b", "rate_c")


def powermodels_text(cases: Sequence[Case]) -> str:
    """Return one network, or a multinetwork of several periods."""
    networks = [_network(conventional(case)) for case in cases]
    document = {"name": cases[0].name, "per_unit": True, "baseMVA": cases[0].base_mva}
    if len(cases) == 1:
        document |= networks[0]
    else:
        document |= {"multinetwork": True, "nw": dict(enumerate(networks, start=1))}
    gens = (case["gen"] for case in cases)
    for gen in (gen for gen in gens if any(map(any, gen.columns.get("reactive_cost", ())))):
        priced = gen["id"][[any(numbers) for numbers in gen["reactive_cost"]]]
        warn(f"PowerModels has no costs of reactive power: gen {some_ids(priced)} loses them.")
        break
    return json.dumps(document, allow_nan=False) + "\n"


def _network(case: Case) -> dict[str, Any]:
    network: dict[str, Any] = {"per_unit": True, "baseMVA": case.base_mva}
    if case.hours is not None:
        network["time_elapsed"] = case.hours
    for kind in FIELDS:
        network[kind] = _records(rescaled(case[kind], 1 / case.base_mva, np.pi / 180))
    return network


def _records(table: Table) -> dict[str, dict[str, Any]]:
    kind = table.name
    keys = {"id": "index", "bus": f"{kind}_bus", "status": STATUS_KEYS.get(kind, "status")}
    keys |= _KEYS.get(kind, {})
    columns: dict[str, list[Any]] = {
        keys.get(name, name): plain_column(values).tolist()
        for name, values in table.columns.items()
        if name not in SOLUTION_COLUMNS and not name.endswith(("cost", "cost_model"))
    }
    if kind == "bus":
        columns["bus_i"] = columns["index"]
    if kind == "branch":
        columns["transformer"] = ((table["tap"] != 1) | (table["shift"] != 0)).tolist()
    if "cost" in table:
        piecewise = table["cost_model"] == PIECEWISE
        counts = np.fromiter(map(len, table["cost"]), dtype=np.int64)
        columns["model"] = np.where(piecewise, 1, 2).tolist()
        columns["ncost"] = (counts // np.where(piecewise, 2, 1)).tolist()
        columns["cost"] = [numbers.tolist() for numbers in table["cost"]]
    records = (
        _record(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    )
    return {str(record["index"]): record for record in records}


def _record(cells: Any) -> dict[str, Any]:
    """Leave out what is missing; as in PowerModels' own files, an infinite limit is null."""
    record = {}
    for key, value in cells:
        if isinstance(value, float) and (
            math.isnan(value) or (key in _RATINGS and value in (0, math.inf))
        ):
            continue
        record[key] = None if isinstance(value, float) and math.isinf(value) else value
    return record
