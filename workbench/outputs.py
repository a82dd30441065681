"""Results as tables, and tables as files."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, time, timedelta
from decimal import Decimal
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workbench.files import replacing
from workbench.model.errors import InputError, ModelError

if TYPE_CHECKING:
    import pandas as pd

    from workbench.model.graph import OptiGraph
    from workbench.model.result import Result

TABLE_FORMATS = ("csv", "parquet", "json")

# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def domains_of(graph: OptiGraph) -> list[str]:
    """Which of "power" and "gas" a graph or its subgraphs were built from."""
    from workbench.model.members import is_member

    graphs = (graph, *graph.subgraphs(recursive=True))
    # The network of a composed model lies in its members.
    found = [] if any(map(is_member, graphs)) else [g.metadata.get("domain") for g in graphs]
    return [domain for domain in ("power", "gas") if domain in found]


def binding_rules(result: Result) -> list[str]:
    """Say which of the formulations' own rules bind at the optimum, and what lifts each.

    Such a rule is not in the user's files: the pressure floor or the line-pack rule of a gas
    network, or an angle limit given to a branch that has none.

    Parameters
    ----------
    result : Result

    Returns
    -------
    list of str
        A sentence for each rule; none unless the result is an optimum of a network.
    """
    if result.status != "optimal":
        return []
    rules = []
    for domain in domains_of(result.graph):
        # Power has no answer for a graph that holds several power networks.
        with suppress(ModelError):
            rules += import_module(f"workbench.ingest.{domain}").binding_rules(result)
    return rules


def result_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The tables of a network in engineering units, or for any other model its values and duals.

    In a coupled model the names begin with `power_` or `gas_`, and `fuel` joins the two.

    Parameters
    ----------
    result : Result
        A result or a stored run.

    Returns
    -------
    dict of str to pandas.DataFrame
        The tables, by name.
    """
    result = result.whole()
    domains = domains_of(result.graph)
    if not domains:
        return {name: table(result) for name, table in _general_tables().items()}
    tables = {
        f"{domain}_{name}" if len(domains) > 1 else name: table
        for domain in domains
        for name, table in _network_tables(result, domain).items()
    }
    if result.graph.metadata.get("domain") == "coupled":
        from workbench.ingest.coupling import fuel_results

        tables["fuel"] = fuel_results(result)
    return tables


def _network_tables(result: Result, domain: str) -> dict[str, pd.DataFrame]:
    if domain == "power":
        from workbench.ingest.power import power_results

        return power_results(result)
    from workbench.ingest.gas import gas_results

    return gas_results(result)


def result_table(result: Result, name: str) -> pd.DataFrame:
    """One of `result_tables`, or `values`, `node_duals`, `edge_duals` or `history` of any model."""
    import pandas as pd

    general = _general_tables() | {"history": lambda result: pd.DataFrame(result.history)}
    if name in general:
        return general[name](result if name == "history" else result.whole())
    tables = result_tables(result)
    if name not in tables:
        raise InputError(
            f"This result has no table {name!r}.\nUse one of {', '.join(tables | general)}."
        )
    return tables[name]


def _general_tables() -> dict[str, Callable[[Result], pd.DataFrame]]:
    from workbench.model.result import Result

    return {
        "values": Result.node_values,
        "node_duals": Result.node_duals,
        "edge_duals": Result.edge_duals,
    }


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as CSV, Parquet or JSON records, as the path's suffix says, atomically.

    In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe.

    Parameters
    ----------
    table : pandas.DataFrame
        Its index is not written.
    path : str or path
        Ends in ``.csv``, ``.parquet`` or ``.json``. A file that is there is replaced.

    Raises
    ------
    InputError
        If the suffix is another.
    """
    import pandas as pd

    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in TABLE_FORMATS:
        raise InputError(f"Cannot write a table as {path}.\nEnd it in .csv, .parquet or .json.")
    text_columns = [name for name in table if table[name].dtype.kind == "O"]
    with replacing(path) as draft:
        if suffix == "json":
            draft.write_text(to_json(table), encoding="utf-8")
        elif suffix == "parquet":
            # A Parquet column has one type, but ids may be numbers here and text there.
            mixed = [n for n in text_columns if table[n].dropna().map(type).nunique() > 1]
            table.astype(dict.fromkeys(mixed, "str")).to_parquet(draft, index=False)
        else:
            guarded = table.copy()
            for name in text_columns:
                # `map` would turn whole numbers with a gap among them into floats.
                guarded[name] = pd.Series(map(_as_text, table[name]), table.index, dtype=object)
            guarded.rename(columns=_as_text).to_csv(draft, index=False)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def to_json(value: object, indent: int | None = None) -> str:
    """Strict JSON: tables become lists of records, and NaN and infinity become null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set):
        return [_plain(item) for item in value]
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, Decimal):
        return _plain(float(value))
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        return _plain(value.to_dict("records"))
    return _plain(value.tolist()) if hasattr(value, "tolist") else str(value)
