"""Recognise a source by its content, and hand it to the reader and formulation of its kind."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from workbench.model.errors import InputError, WorkbenchWarning

from .smps.files import program_files, role_of
from .text.files import is_archive, is_workbook, read_bytes, unpack_archive
from .text.formats import is_raw, network_text, refuse_foreign_files
from .text.json_data import is_json, parse_json
from .text.locations import locate
from .text.mat_files import is_mat_file

if TYPE_CHECKING:
    from workbench.model.graph import OptiGraph

Source = str | Path | Sequence[str | Path]
Kind = Literal["power", "gas", "link", "costs", "program"]

_MATLAB_FIELD = re.compile(
    r"(?m)^[ \t]*+(?:(?P<gas>mgc\.|\w++\.junction\b)|mpc\.|\w++\.(?:bus|baseMVA)\b)"
)
_JSON_KEYS: dict[str, Kind] = {"bus": "power", "junction": "gas", "it": "link", "nw": "power"}
_MODELS = (
    *(["program"] * count for count in (1, 2, 3)),
    ["gas"],
    ["power"],
    ["costs", "power"],
    ["gas", "link", "power"],
    ["costs", "gas", "link", "power"],
)


def read(
    source: Source,
    formulation: str | None = None,
    *,
    series: Source | None = None,
    **settings: Any,
) -> OptiGraph:
    """Return the OptiGraph of a network.

    Parameters
    ----------
    source : path or sequence of paths
        A file, a folder or ``pglib:NAME``; or, in any order, a gas, a power and a linking file.
        A power file may have a table of generator costs beside it. Or an MPS or LP file, or the
        files of an SMPS model.
    formulation : {"ac", "dc", "dc-matpower", "gas"}, optional
        By default ``ac`` for power.
    series : path or sequence of paths, optional
        A CSV file or workbook of values over time. A coupled model takes one for each network.
    **settings
        Those of docs/power.md, gas.md and stochastic.md. Their values may be given as text.

    Returns
    -------
    OptiGraph
        Its ``assumptions()`` list what was assumed or left out.

    Raises
    ------
    InputError
        With the file, the place and a remedy.

    Examples
    --------
    >>> read("pglib:case5_pjm", "dc", load_scale=1.1).family("branch").size
    6
    """
    found = _by_kind(source)
    if "program" in found:
        from .smps.build import read_program

        given = {"formulation": formulation, "series": series or None}
        return read_program(_items(source), {k: v for k, v in given.items() if v} | settings)
    if "costs" in found:
        if "costs" in settings:
            raise InputError(f"{found['costs']} and the setting costs both give costs.\nKeep one.")
        settings["costs"] = found["costs"]
    if "link" in found:
        from .coupling import read_coupled

        gas, power, link = found["gas"], found["power"], found["link"]
        return read_coupled(gas, power, link, formulation=formulation, series=series, **settings)
    profile = _single_series(series)
    if "gas" in found:
        from .gas import build_gas, read_gas

        if formulation not in (None, "gas"):
            raise InputError(
                f"{found['gas']} is a gas network, and {formulation!r} is not a formulation for "
                "gas.\nLeave the formulation out, or give 'gas'."
            )
        return build_gas(read_gas(found["gas"], series=profile), **settings)
    from .power.build import build_cases
    from .power.tables import read_cases

    return build_cases(
        read_cases(found["power"]), "ac" if formulation is None else formulation, profile, settings
    )


def formulation_names() -> list[str]:
    """Return every name that `read` takes as a formulation."""
    from .power.formulations import FORMULATIONS

    return [*FORMULATIONS, "gas"]


def is_coupled(source: Source) -> bool:
    """Tell whether a source joins a gas and a power network."""
    items = _items(source)
    return len(items) > 2 and "link" in map(recognise, items)


def paths_of(source: Source | None) -> list[Path]:
    """Return the files or folders that a source, or a series, names."""
    return [] if source is None else [locate(item) for item in _items(source)]


def source_files(source: Source) -> list[Path]:
    """Return every file that reading a source opens, such as the tables in a folder."""
    files = []
    for path in paths_of(source):
        try:
            kind = recognise(path)
            own = list(program_files([path]).values()) if kind == "program" else [path]
        except InputError:  # the file still has a hash, and reading it will say what is wrong
            kind, own = None, [path]
        if kind == "gas":
            from .gas import gas_files

            files += gas_files(path)
        else:
            files += [file for file in own if file not in files]
    return files


def recognise(source: str | Path) -> Kind:
    """Tell from its content what a file or folder holds."""
    path = locate(source)
    if os.path.isdir(path):
        refuse_foreign_files([file.name for file in path.glob("*")], path)
        return "gas"
    data = read_bytes(path)
    if is_mat_file(data):
        return "power"
    if is_workbook(data) and _is_cost_table(path):
        return "costs"
    with warnings.catch_warnings():  # the reader will warn of the encoding
        warnings.simplefilter("ignore", WorkbenchWarning)
        if is_archive(data) and len(members := unpack_archive(data, str(path))) > 1:
            refuse_foreign_files(members, path)
            return "gas"
        text = network_text(data, path)
    if text[:1000].lstrip().startswith("<"):
        return "gas"
    if is_json(text):
        for key, kind in _JSON_KEYS.items():
            if re.search(rf'"{key}"\s*+:\s*+\{{', text):
                return kind
        if re.search(r'"bus"\s*+:\s*+\[', text) and '"baseMVA"' in text:
            return "power"  # an old layout, which the reader explains
        parse_json(text, str(path))  # broken JSON is better explained by its line
    elif role_of(text):
        return "program"
    elif is_raw(text):
        return "power"
    elif field := _MATLAB_FIELD.search(text):
        return "gas" if field["gas"] else "power"
    elif _is_cost_table(path):
        return "costs"
    if path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(
            f"{path} is not a network file of a known format, nor a table of costs.\nCosts have "
            "the columns gen or bus, and c1 or cost_per_hour. Give a profile as the series "
            "(--series), and the tables of a gas network as their folder."
        )
    raise InputError(
        f"{path} is not a network file of a known format.\nGive a MATPOWER .m or .mat file, a "
        "PSS/E .raw file, PowerModels or GasModels JSON, a matgas .m file, GasLib XML, or a folder "
        "of CSV tables of a gas network; or an MPS, LP or SMPS file."
    )


def _is_cost_table(path: Path) -> bool:
    from .power.cost_tables import is_cost_table

    with warnings.catch_warnings(action="ignore", category=WorkbenchWarning):
        return is_cost_table(path)


def _items(source: Source) -> list[str | Path]:
    return [source] if isinstance(source, str | os.PathLike) else list(source)


def _single_series(series: Any) -> Any:
    if not isinstance(series, list | tuple):
        return series
    if len(series) > 1:
        raise InputError("A single network takes one series.\nMerge the files into one.")
    return series[0] if series else None


def _by_kind(source: Source) -> dict[Kind, str | Path]:
    items = _items(source)
    kinds = [recognise(item) for item in items]
    if sorted(kinds) not in _MODELS:
        given = ", ".join(f"{item} ({kind})" for item, kind in zip(items, kinds, strict=True))
        raise InputError(
            f"These files do not make a model: {given or 'none'}.\n"
            "Give one network, or a gas file, a power file and a linking file together. A table "
            "of costs goes with a power file."
        )
    return dict(zip(kinds, items, strict=True))
