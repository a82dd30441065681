"""Formats of power networks by their looks: PSS/E, and those that we name but do not read."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from workbench.model.errors import InputError

from .files import text_of

_RAW = re.compile(
    r"(?:\s*+@!.*+\n)*+\s*+[01]?(?:[ \t]*+,|[ \t])[ \t]*+[\d.eE+-]*+(?:[ \t]*+[,/\n]|[ \t]++\d)"
)
_RAW_SECTION_END = re.compile(r"(?m)^[ \t]*+0[ \t]*+(?:/|$)")

_SAVE_RAW = "Open it there, and save the case as PSS/E RAW, version 33 to 35."
_POWSYBL = "Convert it with pypowsybl: network.load(file).save('case.mat', format='MATPOWER')."
_PANDAPOWER = "In pandapower, write it with converter.to_mpc(net, 'case.mat', init='flat')."
_PYPSA = "Fill PowerTables from its tables of buses, lines, generators and loads, in Python."
# The format, a way to convert it, and what its first lines hold.
_BY_CONTENT = (
    ("a pandapower network", _PANDAPOWER, r'"_class"\s*:\s*"pandapowerNet"'),
    ("a PSS/E RAWX case", _SAVE_RAW, r'"caseid"\s*:\s*\{'),
    ("a CIM (CGMES) model", _POWSYBL, r"<rdf:RDF[^>]*xmlns:cim"),
    ("a PowSyBl (XIIDM) network", _POWSYBL, r"<iidm:network"),
    ("a UCTE-DEF file", _POWSYBL, r"(?m)\A##C \d{4}\.|^##Z[A-Z]{2}\s*$"),
    (
        "an IEEE Common Data Format file",
        "Convert it with MATPOWER's cdf2mpc.",
        r"(?m)^BUS DATA FOLLOWS",
    ),
    ("a PowerWorld auxiliary file", _SAVE_RAW, r"(?mi)^(?:DATA\s*\(\s*Bus\s*,|Bus\s*\(Number)"),
    ("a GE PSLF case", _SAVE_RAW, r"(?mi)^bus data\s+\[\s*\d+\]"),
    ("a PowerFactory DGS export", _SAVE_RAW, r"(?m)^\$\$General;"),
    (
        "an OpenDSS circuit",
        "Its phases are unbalanced, which we do not model; fill PowerTables from its equivalent.",
        r"(?mi)^new\s+(?:object=)?\"?circuit\.",
    ),
    (
        "a PYPOWER case, which is a program",
        "Write it with pypower.api.savecase('case.mat', case()).",
        r"(?m)^\s+ppc\s*=\s*\{\s*[\"']version",
    ),
    (
        "a MATPOWER case of format 1",
        "Save it again with MATPOWER: savecase(name, loadcase(file)).",
        r"(?m)^function\s*\[\s*baseMVA\s*,\s*bus\b",
    ),
)
_BINARY = {
    ".sav": ("a saved case of PSS/E or PSLF", _SAVE_RAW),
    ".pwb": ("a PowerWorld case", _SAVE_RAW),
    ".pfd": ("a PowerFactory project", _SAVE_RAW),
    ".p": ("a pickle, perhaps of pandapower", _PANDAPOWER),
    **dict.fromkeys((".nc", ".h5"), ("a NetCDF or HDF5 file, perhaps of PyPSA", _PYPSA)),
}


def is_raw(text: str) -> bool:
    """Tell whether a text begins as a PSS/E RAW file does."""
    return bool(_RAW.match(text) and (_RAW_SECTION_END.search(text) or "'" in text[:2000]))


def network_text(data: bytes, path: Path) -> str:
    """Return the text of a network's file, unless it is of a format that must be converted."""
    if (
        path.suffix.lower() in _BINARY
        and b"\0" in data[:4096]
        and data[:2] not in (b"\xff\xfe", b"\xfe\xff")
    ):
        raise _foreign(path, *_BINARY[path.suffix.lower()])
    text = text_of(data, str(path))
    head = text[:20_000]
    for name, remedy, pattern in () if "mpc.bus" in head or "mgc." in head else _BY_CONTENT:
        if re.search(pattern, head):
            raise _foreign(path, name, remedy)
    return text


def refuse_foreign_files(files: Iterable[str], path: Path) -> None:
    """Refuse a folder or an archive whose files are those of another program's network."""
    names = {PurePosixPath(file).name.lower() for file in files}
    if {"buses.csv", "generators.csv"} <= names:
        raise _foreign(path, "a PyPSA network", _PYPSA)
    if any(re.search(r"_eq(?:_\w*)?\.(?:xml|zip)$", name) for name in names):
        raise _foreign(path, "a CIM (CGMES) model", _POWSYBL)


def _foreign(path: Path, name: str, remedy: str) -> InputError:
    return InputError(f"{path} is {name}, a format that is not read.\n{remedy}")
