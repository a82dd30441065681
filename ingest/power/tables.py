"""Power networks as pandas tables that users read, edit or build."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.errors import InputError

from ..text.files import read_bytes
from ..text.formats import is_raw, network_text
from ..text.json_data import is_json, parse_json
from ..text.locations import locate, source_name
from ..text.mat_files import is_mat_file, parse_mat_file
from ..text.table import Table
from .case import Case, Note, announced, checked_case, hourly_ramp, some_ids
from .cost_tables import with_cost_table
from .matpower import matpower_case, parse_matpower
from .powermodels import parse_powermodels
from .schema import COST_COLUMNS, FIELDS

if TYPE_CHECKING:
    import pandas as pd

_UNIT = re.compile(r"(?:mwh?|mvar?|kw|pu|deg)$")
# What MATPOWER, PowerModels and pandapower call our columns, without underscores.
_OTHER_NAMES = {
    "bus": {
        "bustype": "type",
        **dict.fromkeys(("status", "inservice"), "type = 4 for a bus out of service"),
        **dict.fromkeys(("pd", "qd"), "the load table"),
        **dict.fromkeys(("gs", "bs"), "the shunt table"),
    },
    "gen": {"genstatus": "status", "minp": "pmin", "minq": "qmin", "maxq": "qmax"},
    "branch": {
        **dict.fromkeys(("b", "brb"), "b_fr and b_to, with half in each"),
        "brr": "r",
        "ratio": "tap",
        "angle": "shift",
        "brstatus": "status",
    },
    "dcline": {"pmin": "pminf", "pmax": "pmaxf", "brstatus": "status"},
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PowerTables:
    """One period of a network, in MW, MVAr, MWh, degrees and $; impedances are per unit.

    Edit the tables in place, or swap one with `dataclasses.replace`: `build_power` checks them
    again. docs/power.md lists the columns and their defaults.

    Parameters
    ----------
    bus, gen, branch, load : DataFrame
    shunt, dcline, storage, switch : DataFrame, optional
    base_mva : float, default 100
    period_hours : float, optional
        The length of this period, where it is one of several.
    name : str, default "power"
        The name of the model.
    assumptions : tuple of str
        What the reader assumed or left out; the model's list begins with these.
    """

    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    load: pd.DataFrame
    shunt: pd.DataFrame | None = None
    dcline: pd.DataFrame | None = None
    storage: pd.DataFrame | None = None
    switch: pd.DataFrame | None = None
    base_mva: float = 100.0
    period_hours: float | None = None
    name: str = "power"
    assumptions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        frames = {kind: getattr(self, kind) for kind in FIELDS}
        sizes = [f"{len(f)} {kind}" for kind, f in frames.items() if f is not None and len(f)]
        return f"<PowerTables {self.name!r}: {', '.join(sizes)}>"


def read_power(
    source: str | Path, *, costs: str | Path | pd.DataFrame | None = None
) -> PowerTables:
    """Read a power network into checked tables.

    Parameters
    ----------
    source : path
        A MATPOWER case (``.m`` or ``.mat``), PowerModels JSON, a PSS/E ``.raw`` file of version
        33 to 35, or ``pglib:NAME``.
    costs : path or DataFrame, optional
        A table of generator costs, which replace the file's. A ``.raw`` file has none.

    Returns
    -------
    PowerTables

    Raises
    ------
    InputError
        With the file, the line and a remedy, if it is not valid or holds several periods.

    Examples
    --------
    >>> read_power("pglib:case5_pjm")
    <PowerTables 'case5_pjm': 5 bus, 3 load, 5 gen, 6 branch>
    """
    first, *others = read_cases(source)
    if others:
        raise InputError(
            f"{source} holds {len(others) + 1} periods.\nRead it with read_power_periods."
        )
    return _tables_of(first if costs is None else with_cost_table([first], costs)[0])


def read_power_periods(source: str | Path) -> list[PowerTables]:
    """Read each period of a PowerModels multinetwork file.

    Parameters
    ----------
    source : path
        As for `read_power`; a file of one network gives one period.

    Returns
    -------
    list of PowerTables
        In the order of the networks' numbers. `build_power` takes the list.
    """
    return [_tables_of(case) for case in read_cases(source)]


def read_cases(source: str | Path) -> list[Case]:
    """Return the checked case of each period of a file."""
    path, name = locate(source), source_name(source)
    data = read_bytes(path)
    if is_mat_file(data):
        return [matpower_case(parse_mat_file(data, str(path), "bus"), name)]
    text = network_text(data, path)
    if is_json(text):
        return parse_powermodels(parse_json(text, str(path)), name)
    if is_raw(text):
        from .psse import parse_raw

        return [parse_raw(text, str(path), name)]
    return [parse_matpower(text, str(path), name)]


def case_of(tables: PowerTables) -> Case:
    """Check a user's tables."""
    import pandas as pd

    columns = {}
    for kind in FIELDS:
        frame = getattr(tables, kind)
        if isinstance(frame, pd.DataFrame):
            indexed = frame.index.name == "id" and "id" not in frame
            columns[kind] = Table.from_frame(
                frame.assign(id=frame.index) if indexed else frame, kind
            )
        elif frame is not None:
            raise InputError(f"The table {kind!r} is a {type(frame).__name__}.\nGive a DataFrame.")
    case = checked_case(
        Case(tables.name, tables.name, tables.base_mva, columns, tables.period_hours)
    )
    assumptions = tuple(tables.assumptions)
    for kind in FIELDS:
        assumptions += announced(case[kind].source, _lookalikes(case[kind]))
    assumptions += announced(case["gen"].source, _other_ramps(case["gen"]))
    return replace(case, assumptions=assumptions)


def _lookalikes(table: Table) -> Iterator[Note]:
    """Any further column is a label, so one that was meant as data would go unnoticed."""
    costs = COST_COLUMNS.get(table.name, {})
    known = [*FIELDS[table.name], *costs, *costs.values()]
    meant = {"inservice": "status"} | {name.replace("_", ""): name for name in known}
    meant |= _OTHER_NAMES.get(table.name, {})
    for column in table.columns:
        letters = re.sub(r"[\W_]", "", column.lower())
        if column not in known and (right := meant.get(_UNIT.sub("", letters))):
            yield Note(f"the {table.name} column {column!r} is not part of the model. Use {right}.")


def _other_ramps(gen: Table) -> Iterator[Note]:
    others = {name: values for name, values in gen.columns.items() if name != "ramp"}
    implied = hourly_ramp(replace(gen, columns=others))
    if len(ids := gen["id"][np.isfinite(implied) & ~np.isclose(implied, gen["ramp"])]):
        yield Note(
            f"the ramp_30, ramp_10 or ramp_agc of gen {some_ids(ids)} disagrees with "
            "the column ramp, in MW/h, which alone is used."
        )


def _tables_of(case: Case) -> PowerTables:
    frames = {kind: table.to_frame() for kind, table in case.tables.items()}
    return PowerTables(
        **frames,
        base_mva=case.base_mva,
        period_hours=case.hours,
        name=case.name,
        assumptions=case.assumptions,
    )
