"""Case files again, from tables, a model or a result."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from workbench.files import replacing
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.result import Result

from ..case import Case
from ..tables import PowerTables, case_of

CASE_FORMATS = ("matpower", "powermodels")
_BY_SUFFIX = {".m": "matpower", ".json": "powermodels"}


def write_power(
    tables_or_result: PowerTables | Sequence[PowerTables] | OptiGraph | Result,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    period: int | None = None,
) -> None:
    """Write a network as a MATPOWER or PowerModels case.

    Parameters
    ----------
    tables_or_result : PowerTables, sequence of PowerTables, OptiGraph or Result
        A model is written with its loads and limits as they now are. A result adds the voltages,
        outputs, flows and prices of its optimum.
    path : path
        The file, which is replaced at once or not at all.
    format : {"matpower", "powermodels"}, optional
        By default as the suffix ``.m`` or ``.json`` says.
    period : int, optional
        One of several periods, counted from 1. Without it, PowerModels JSON holds them all.

    Raises
    ------
    InputError
        If the tables are not valid, the result is not optimal, or MATPOWER is given several
        periods.

    Examples
    --------
    >>> import tempfile
    >>> from workbench.ingest.power import read_power, write_power
    >>> grid = read_power("pglib:case5_pjm")
    >>> grid.load["pd"] *= 1.1
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_power(grid, f"{folder}/peak.m")
    ...     round(float(read_power(f"{folder}/peak.m").load.pd.sum()))
    1100
    """
    from .matpower import matpower_text
    from .powermodels import powermodels_text

    chosen = format or _BY_SUFFIX.get(Path(path).suffix.lower())
    if chosen not in CASE_FORMATS:
        problem = f"{format!r} is no case format" if format else f"Cannot tell the format of {path}"
        raise InputError(f"{problem}.\nChoose matpower (.m) or powermodels (.json).")
    cases = _cases(tables_or_result, period)
    if chosen == "powermodels":
        text = powermodels_text(cases)
    elif len(cases) == 1:
        text = matpower_text(cases[0], Path(path).stem)
    else:
        raise InputError(
            f"A MATPOWER case holds one period, and there are {len(cases)}.\n"
            "Choose a period, or the format powermodels."
        )
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _cases(given: object, period: int | None) -> list[Case]:
    from ..horizon import period_graphs
    from .snapshots import snapshots

    def chosen(count: int) -> range:
        if period is not None and not 1 <= period <= count:
            raise InputError(f"There is no period {period}.\nChoose one from 1 to {count}.")
        return range(count) if period is None else range(period - 1, period)

    if isinstance(given, OptiGraph | Result):
        graph = given.graph if isinstance(given, Result) else given
        return snapshots(given, chosen(len(period_graphs(graph))))
    tables: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not tables or not all(isinstance(item, PowerTables) for item in tables):
        raise InputError(
            f"Cannot write {given!r:.60} as a case.\nGive PowerTables, a power model or its result."
        )
    return [case_of(tables[index]) for index in chosen(len(tables))]
