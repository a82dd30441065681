"""Recognise a source by its content, and hand it to the reader and formulation of its kind."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from workbench.model.errors import InputError, WorkbenchWarning

from .text.files import is_archive, read_bytes, text_of, unpack_archive
from .text.json_data import is_json, parse_json
from .text.locations import locate

if TYPE_CHECKING:
    from workbench.model.graph import OptiGraph

Source = str | Path | Sequence[str | Path]
Kind = Literal["power", "gas", "link"]

_MATLAB_FIELD = re.compile(
    r"(?m)^[ \t]*+(?:(?P<gas>mgc\.|\w++\.junction\b)|mpc\.|\w++\.(?:bus|baseMVA)\b)"
)
_JSON_KEYS: dict[str, Kind] = {"bus": "power", "junction": "gas", "it": "link", "nw": "power"}


def read(
    source: Source,
    formulation: str | None = None,
    *,
    series: Source | None = None,
    **settings: Any,
) -> OptiGraph:
    """Return the OptiGraph of a network.

    `source` is a path, ``pglib:NAME``, or the paths of a gas, a power and a linking file in any
    order. `formulation` is ``ac`` (the default), ``dc`` or ``dc-matpower`` for power, and ``gas``
    for gas. `series` is a CSV file of values over time; a coupled model takes up to two, one for
    each network. Settings may be given as text.
    """
    found = _by_kind(source)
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


def paths_of(source: Source | None) -> list[Path]:
    """Return the files or folders that a source, or a series, names."""
    return [] if source is None else [locate(item) for item in _items(source)]


def source_files(source: Source) -> list[Path]:
    """Return every file that reading a source opens, such as the tables in a folder."""
    files = []
    for path in paths_of(source):
        try:
            is_gas = recognise(path) == "gas"
        except InputError:  # the file still has a hash, and reading it will say what is wrong
            is_gas = False
        if is_gas:
            from .gas import gas_files

            files += gas_files(path)
        else:
            files.append(path)
    return files


def recognise(source: str | Path) -> Kind:
    """Tell from its content what a file or folder holds."""
    path = locate(source)
    if os.path.isdir(path):
        return "gas"
    data = read_bytes(path)
    if is_archive(data) and len(unpack_archive(data, str(path))) > 1:
        return "gas"
    with warnings.catch_warnings():  # the reader will warn of the encoding
        warnings.simplefilter("ignore", WorkbenchWarning)
        text = text_of(data, str(path))
    if text[:1000].lstrip().startswith("<"):
        return "gas"
    if is_json(text):
        for key, kind in _JSON_KEYS.items():
            if re.search(rf'"{key}"\s*+:\s*+\{{', text):
                return kind
        parse_json(text, str(path))  # broken JSON is better explained by its line
    elif field := _MATLAB_FIELD.search(text):
        return "gas" if field["gas"] else "power"
    raise InputError(
        f"{path} is not a network file of a known format.\nGive a MATPOWER or matgas .m file, "
        "PowerModels or GasModels JSON, GasLib XML, or a folder of CSV tables of a gas network."
    )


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
    if sorted(kinds) not in (["power"], ["gas"], ["gas", "link", "power"]):
        given = ", ".join(f"{item} ({kind})" for item, kind in zip(items, kinds, strict=True))
        raise InputError(
            f"These files do not make a model: {given or 'none'}.\n"
            "Give one network, or a gas file, a power file and a linking file together."
        )
    return dict(zip(kinds, items, strict=True))
