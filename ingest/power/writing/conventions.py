"""What both case formats expect, where our tables say it otherwise or leave it out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...text.table import Table
from ..angles import reference_buses
from ..case import Case, hourly_ramp, in_service
from ..schema import REFERENCE_BUS

_DEFAULTS = {
    "bus": {"area": 1.0, "vm": 1.0, "va": 0.0, "base_kv": 0.0, "zone": 1.0},
    "gen": {"pg": 0.0, "qg": 0.0, "vg": 1.0, "startup": 0.0, "shutdown": 0.0},
    "dcline": {"pf": 0.0, "pt": 0.0, "qf": 0.0, "qt": 0.0, "vf": 1.0, "vt": 1.0},
    "storage": {"ps": 0.0, "qs": 0.0},
    "switch": {"psw": 0.0, "qsw": 0.0, "state": 1.0},
}
_RAMP_COLUMNS = ("ramp_agc", "ramp_10", "ramp_30")


def conventional(case: Case) -> Case:
    """Return the case with set points, a reference bus in each island, and MATPOWER's ramps."""
    tables = dict(case.tables)
    for kind, defaults in _DEFAULTS.items():
        defaults = defaults | ({"mbase": case.base_mva} if kind == "gen" else {})
        filled = {name: _filled(case[kind], name, value) for name, value in defaults.items()}
        tables[kind] = case[kind].assign(**filled)
    live = {kind: case[kind].take(in_service(case, kind)) for kind in ("bus", "gen", "branch")}
    bus, branch = tables["bus"], tables["branch"]
    references = np.isin(bus["id"], live["bus"]["id"][reference_buses(live, [])])
    tables["bus"] = bus.assign(type=np.where(references, REFERENCE_BUS, bus["type"]))
    limits = {name: np.clip(branch[name], -360, 360) for name in ("angmin", "angmax")}
    return replace(
        case, tables=tables | {"branch": branch.assign(**limits), "gen": _ramps(tables["gen"])}
    )


def _filled(table: Table, name: str, default: float) -> np.ndarray:
    """Return a column of numbers. Text, such as the name of an area, is numbered."""
    if name in table and any(isinstance(cell, str) for cell in table[name].tolist()):
        return np.unique(table.texts(name, ""), return_inverse=True)[1] + 1.0
    return table.numbers(name, default)


def _ramps(gen: Table) -> Table:
    others = replace(gen, columns={n: values for n, values in gen.columns.items() if n != "ramp"})
    stale = ~np.isclose(hourly_ramp(others), gen["ramp"], rtol=1e-12, atol=0)
    if not stale.any():
        return others
    columns = {n: np.where(stale, 0, gen.numbers(n, 0.0, infinite=True)) for n in _RAMP_COLUMNS}
    # There, 0 means no limit.
    limited = stale & np.isfinite(gen["ramp"])
    columns["ramp_30"][limited] = np.maximum(gen["ramp"][limited] / 2, 1e-9)
    return others.assign(**columns)
