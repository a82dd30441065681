"""Recognise a gas network's format by its content, and find the files that belong to it."""

from __future__ import annotations

import codecs
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import TypeVar

from workbench.model.errors import InputError

from ..text.files import is_archive, read_bytes, text_of, unpack_archive
from ..text.json_data import is_json
from ..text.locations import locate, source_name
from .folder import read_folder, table_files
from .gaslib import parse_gaslib
from .gasmodels import parse_gasmodels
from .matgas import parse_matgas
from .series import read_series
from .tables import GasTables
from .xml_data import parse_xml

AnyPath = TypeVar("AnyPath", bound=PurePath)

_MARKS = codecs.BOM_UTF8 + codecs.BOM_UTF16


def read_gas(path: str | Path, *, series: str | Path | None = None) -> GasTables:
    """Read a network: matgas, GasModels JSON, GasLib (.net, .scn or zip) or a folder of CSVs.

    Parameters
    ----------
    path : str or Path
    series : str or Path, optional
        A CSV file of values over time.

    Returns
    -------
    GasTables
        The same checked tables for every format, in SI units.

    Raises
    ------
    InputError
        If a file is faulty. The message names the place and the remedy.
    """
    tables = _read_network(locate(path))
    return tables if series is None else read_series(series, tables)


def gas_files(path: str | Path) -> list[Path]:
    """Return every file that `read_gas` reads for this path.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    list of Path
    """
    file = locate(path)
    if file.is_dir():
        return list(table_files(file).values())
    return list(_gaslib_pair(file)) if _is_xml(read_bytes(file)) else [file]


def _read_network(path: Path) -> GasTables:
    if path.is_dir():
        return read_folder(path, path.resolve().name)
    data = read_bytes(path)
    name = source_name(path)
    if _is_xml(data):
        network, scenario = (parse_xml(read_bytes(f), str(f)) for f in _gaslib_pair(path))
        return parse_gaslib(network, scenario, name)
    if is_archive(data):
        members = {PurePath(key): item for key, item in unpack_archive(data, str(path)).items()}
        if len(members) > 1 or any(map(_is_xml, members.values())):
            first = _partner(PurePath(name), ".net", members, str(path))
            pair = first, _partner(first, ".scn", members, str(path))
            network, scenario = (parse_xml(members[key], f"{path}, {key}") for key in pair)
            return parse_gaslib(network, scenario, name)
    text = text_of(data, str(path))
    parse = parse_gasmodels if is_json(text) else parse_matgas
    return parse(text, str(path), name)


def _is_xml(data: bytes) -> bool:
    return data[:4096].lstrip(_MARKS + b"\0 \t\r\n").startswith(b"<")


def _gaslib_pair(path: Path) -> tuple[Path, Path]:
    """Return the network and the scenario, given either."""
    try:
        beside = [file for file in path.parent.iterdir() if file != path]
    except OSError as error:
        raise InputError(f"{path.parent} cannot be listed: {error}.\nCheck it.") from None
    if parse_xml(read_bytes(path), str(path)).tag == "boundaryvalue":
        return _partner(path, ".net", beside, str(path)), path
    return path, _partner(path, ".scn", beside, str(path))


def _partner(path: PurePath, suffix: str, files: Iterable[AnyPath], source: str) -> AnyPath:
    """Return the file with a suffix that shares the path's stem, or else the only one."""
    found = [file for file in files if file.suffix.lower() == suffix]
    chosen = [file for file in found if file.stem.lower() == path.stem.lower()] or found
    if len(chosen) != 1:
        what = "network" if suffix == ".net" else "scenario"
        raise InputError(
            f"{source}: a GasLib {what} ({suffix}) must come with it, and there are "
            f"{len(chosen)} to choose from.\nKeep one .net and one .scn file side by side under "
            "the same name, or name a .scn file that has one .net beside it."
        )
    return chosen[0]
