"""A case as a MATPOWER file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...text.table import Table, positions_of
from ..case import Case, in_service, some_ids, warn
from ..costs import PIECEWISE
from ..matpower import COLUMNS, with_opposite_flows
from ..period import labels
from ..schema import SOLUTION_COLUMNS
from .conventions import conventional

_ZERO_FOR_NO_LIMIT = ("rate_a", "rate_b", "rate_c", "thermal_rating")
_FLOWS = ("pf", "qf", "pt", "qt")
_OWN_TABLES = {("bus", "name"): "bus_name", ("gen", "type"): "gentype", ("gen", "fuel"): "genfuel"}


def matpower_text(case: Case, name: str) -> str:
    """Return the text of a case file whose function has this name."""
    case = conventional(case)
    function = re.sub(r"\W", "_", name, flags=re.ASCII)
    lines = [
        f"function mpc = {function if function[:1].isalpha() else f'case{function}'}",
        "mpc.version = '2';",
        f"mpc.baseMVA = {_cell(case.base_mva)};",
    ]
    if case.hours is not None:
        lines.append(f"mpc.time_elapsed = {_cell(case.hours)};")
    tables = {**case.tables, **_buses_and_branches(case), "dcline": _dclines(case["dcline"])}
    for kind in COLUMNS:
        if len(table := tables[kind]) or kind in ("gen", "branch"):
            lines += _matrix(table)
            if kind in ("gen", "dcline") and len(table):
                lines += _costs(table)
            lines += _labels(case[kind])
            if kind != "bus" and (table["id"] != np.arange(1, len(table) + 1)).any():
                warn(f"MATPOWER numbers each {kind} by its row, so the ids are in {kind}_data.")
    return "\n".join(lines) + "\n"


def _buses_and_branches(case: Case) -> dict[str, Table]:
    bus, branch = case["bus"], case["branch"]

    def totals(table: Table, end: str, values: np.ndarray) -> np.ndarray:
        at = positions_of(table[end], bus["id"])
        on = (table["status"] > 0) & (at >= 0)
        return np.bincount(at[on], values[on], len(bus)).astype(np.float64)

    sums = {
        name: totals(case[kind], "bus", case[kind][name])
        for kind, names in (("load", ("pd", "qd")), ("shunt", ("gs", "bs")))
        for name in names
    }
    half = np.maximum(np.minimum(branch["b_fr"], branch["b_to"]), 0)
    half = np.where(branch["b_fr"] == branch["b_to"], branch["b_fr"], half)
    ends = {
        "gs": (branch["g_fr"], branch["g_to"]),
        "bs": (branch["b_fr"] - half, branch["b_to"] - half),
    }
    live = in_service(case, "branch")
    if len(ids := branch["id"][live & np.any(list(ends.values()), axis=(0, 1))]):
        for name, (near, far) in ends.items():
            near = np.divide(near, branch["tap"] ** 2, out=np.zeros(len(branch)), where=live)
            moved = totals(branch, "f_bus", near) + totals(branch, "t_bus", far * live)
            sums[name] += case.base_mva * moved
        warn(
            f"MATPOWER has no shunts at the ends of a branch, so those of branch {some_ids(ids)} "
            "move to its buses. The format powermodels keeps them."
        )
    plain = (branch["tap"] == 1) & (branch["shift"] == 0)
    return {
        "bus": bus.assign(**sums),
        "branch": branch.assign(b=2 * half, tap=np.where(plain, 0, branch["tap"])),
    }


def _dclines(dcline: Table) -> Table:
    """Turn the limits of both ends into a range of flow, each limit where the flow enters."""
    kept, loss = np.maximum(1 - dcline["loss1"], 1e-6), dcline["loss0"]
    low = np.maximum(dcline["pminf"], (loss - dcline["pmaxt"]) / kept)
    high = np.minimum(dcline["pmaxf"], (loss - dcline["pmint"]) / kept)
    pmin, pmax = (np.where(limit >= 0, limit, kept * limit - loss) for limit in (low, high))
    return with_opposite_flows(dcline.assign(pmin=pmin, pmax=pmax))


def _matrix(table: Table) -> Iterator[str]:
    names = " ".join(COLUMNS[table.name]).split()
    required = len(COLUMNS[table.name][0].split())
    solved = [name for name in names[required:] if name in SOLUTION_COLUMNS or name in _FLOWS]
    if not any(name in table for name in solved):
        names = [name for name in names if name not in solved]
    elif table.name == "branch" and "mu_angmin" not in table:
        names = names[:-2]
    columns = []
    for name in names:
        values = table.numbers(name, 0.0, infinite=True)
        columns.append(
            np.where(np.isinf(values), 0, values) if name in _ZERO_FOR_NO_LIMIT else values
        )
    yield "\n%\t" + "\t".join(names)
    yield from _rows(table.name, np.column_stack(columns).tolist())


def _costs(table: Table) -> Iterator[str]:
    rows = []
    switching = [table.numbers(name, 0.0).tolist() for name in ("startup", "shutdown")]
    for column in ("cost", "reactive_cost"):
        if column in table:
            for model, own, *fixed in zip(
                table[f"{column}_model"], table[column], *switching, strict=True
            ):
                if model == PIECEWISE and len(own) > 2:
                    rows.append([1, *fixed, len(own) // 2, *own])
                else:
                    numbers = (0.0, 0.0, *(own[1:] if model == PIECEWISE else own))
                    numbers = numbers[min(len(numbers) - 2, 2) :]
                    rows.append([2, *fixed, len(numbers), *numbers])
    width = max(map(len, rows))
    yield "\n%\tmodel\tstartup\tshutdown\tn\tcoefficients, or MW and $/h in turn"
    yield from _rows(f"{table.name}cost", (row + [0] * (width - len(row)) for row in rows))


def _labels(table: Table) -> Iterator[str]:
    standard = {*" ".join(COLUMNS[table.name]).split(), "from_bus", "to_bus"}
    if table.name == "bus" or (table["id"] == np.arange(1, len(table) + 1)).all():
        standard.add("source_id")
    others = {}
    for name, values in labels(table).items() if len(table) else ():
        if (table.name, name) in _OWN_TABLES:
            yield ""
            yield from _rows(_OWN_TABLES[table.name, name], zip(values.tolist()), "{}")
        elif name not in standard:
            word = re.sub(r"\W", "_", name.lower()).replace("source_id", "original_id")
            others[word] = values.tolist()
    if others:
        yield f"\n%column_names% {' '.join(others)}"
        yield from _rows(f"{table.name}_data", zip(*others.values(), strict=True), "{}")


def _rows(name: str, rows: Iterable[Sequence[object]], brackets: str = "[]") -> Iterator[str]:
    yield f"mpc.{name} = {brackets[0]}"
    yield from ("\t" + "\t".join(map(_cell, row)) + ";" for row in rows)
    yield f"{brackets[1]};"


def _cell(value: object) -> str:
    if isinstance(value, str):
        return "'" + re.sub(r"[\x00-\x1f]", " ", value).replace("'", "''") + "'"
    text = repr(float(value) + 0.0)  # type: ignore[arg-type]
    return text.removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
