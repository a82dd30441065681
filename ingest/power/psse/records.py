"""The records of a PSS/E RAW file, versions 33 to 35, as tables of text by section."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workbench.model.errors import InputError

from ...text.numbers import plain_number
from ...text.table import Table, object_array

VERSIONS = (33, 34, 35)

_UNQUOTED = r""""([^"]*+)"|([^\s,'"/]*+)"""
_FIELD = re.compile(rf"[ \t]*+(?:'([^']*+)'|{_UNQUOTED})[ \t]*+(,?)")
# Between commas, a name may hold apostrophes, as in 'O'HARE'.
_FIELD_OF_LIST = re.compile(
    rf"[ \t]*+(?:'([^']*+|[^,]{{0,80}}?)'(?=[ \t]*+(?:[,/]|$))|{_UNQUOTED})[ \t]*+(,?)"
)
_END = re.compile(r"[ \t]*+0[ \t]*+(?:/|$)")
_QUIT = re.compile(r"[ \t]*+[Qq][ \t]*+(?:/|$)")
_SYSTEM_WIDE = re.compile(r"[ \t]*+(?:[A-Za-z]{2}|0[ \t]*+(?:/|$))")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class RawFile:
    """`tables` has one for each section, and for each further line of a record, as `winding_2`.

    `rated_by_current` names those of "transformers" and "lines" whose ratings stand for currents.
    """

    source: str
    base_mva: float
    rated_by_current: list[str]
    tables: dict[str, Table]


def _layout(version: int) -> dict[str, str]:
    """Return the sections in order, with their fields as far as we use them."""
    new, newest = version >= 34, version >= 35
    rates = "rate_a rate_b rate_c" + " _" * 9 * new
    layout = {
        "bus": "id name base_kv type area zone owner vm va vmax vmin",
        "load": "bus load_id status _ _ pl ql ip iq yp yq" + " _ _ _ dgenp dgenq dgenf" * new,
        "fixed shunt": "bus _ status gs bs",
        "generator": f"bus machine_id pg qg qmax qmin vg _ {'_' * newest} mbase _ _ rt xt _ "
        "status _ pmax pmin",
        "branch": f"f_bus t_bus circuit r x b {'name' * new} {rates} gi bi gj bj status",
        "switching device": f"f_bus t_bus circuit x {rates} status _ _ _ name",
        "transformer": "i j k circuit cw cz cm mag1 mag2 _ name status",
        "area": "",
        "two-terminal DC": "name mode resistance setpoint kv",
        "VSC DC": "name mode resistance",
        "impedance correction": "",
        "multi-terminal DC": "name converters buses links mode",
        **dict.fromkeys(("multi-section line", "zone", "inter-area transfer", "owner"), ""),
        "FACTS device": "name i j mode",
        "switched shunt": f"bus {'_' * newest} mode _ status _ _ _ {'_' * newest} _ _ binit",
        "impedances": "r12 x12 s12 r23 x23 s23 r31 x31 s31 vm va",
        "winding": f"windv nomv ang {rates} cod _ {'_' * newest} _ _ _ _ _ tab",
        "converter": "bus _ anmx anmn",
        "VSC converter": "bus type _ dcset _ aloss bloss _ smax _ _ maxq minq",
    }
    return {name: fields for name, fields in layout.items() if new or name != "switching device"}


def read_records(text: str, source: str) -> RawFile:
    """Split a file into its records. Whatever follows the switched shunts is only counted."""
    numbered = enumerate(text.replace("\u00a0", " ").split("\n"), start=1)
    lines = ((n, line) for n, line in numbered if not line.lstrip().startswith("@!"))
    first, header = next(((n, line) for n, line in lines if line.strip()), (1, ""))
    identification = _fields(header, source, first)
    version, base = _header(identification, source, first)
    units = zip(("transformers", "lines"), identification[3:], strict=False)  # XFRRAT, NXFRAT
    by_current = [kind for kind, code in units if (plain_number(code) or 0) > 0]
    body = [item for item in itertools.islice(lines, 2, None) if item[1].strip()]
    if version >= 34 and body and _SYSTEM_WIDE.match(body[0][1]):
        del body[: next((i for i, (_, line) in enumerate(body) if _END.match(line)), 0) + 1]
    layout = _layout(version)
    rows: dict[str, list[Row]] = {}
    stream, last = iter(body), body[-1][0] if body else first
    ended = False
    for section in list(layout)[: list(layout).index("impedances")]:
        for number, line in stream:
            if (ended := bool(_QUIT.match(line))) or _END.match(line):
                _require_section(line, section, source, number, version)
                break
            record = number, _fields(line, source, number)
            rows.setdefault(section, []).append(record)
            for name in _further_lines(section, record, source):
                number, line = next(stream, (last, "Q"))
                if _QUIT.match(line):
                    raise _cut_short(source, number, section)
                rows.setdefault(name, []).append((number, _fields(line, source, number)))
        else:
            raise _cut_short(source, last, section)
        if ended:
            break
    if not ended:
        rest = itertools.takewhile(lambda item: not _QUIT.match(item[1]), stream)
        # GNE devices and induction machines; substations, which follow, only detail the buses.
        for _ in range(2):
            for number, _line in itertools.takewhile(lambda item: not _END.match(item[1]), rest):
                rows.setdefault("other", []).append((number, []))
    names = [*layout, "other", "switching device", "winding_1", "winding_2", "winding_3"]
    names += [f"{kind}_{end}" for kind in ("converter", "VSC converter") for end in (1, 2)]
    tables = {
        name: _table(source, name, layout.get(name.partition("_")[0], ""), rows.get(name, []))
        for name in names
    }
    return RawFile(source, base, by_current, tables)


def _header(fields: list[str], source: str, line: int) -> tuple[int, float]:
    change, base, version = (plain_number(field) for field in [*fields, "", "", ""][:3])
    if version not in VERSIONS:
        found = f"of version {version:g}" if version else "that states no version"
        raise InputError(
            f"{source}, line {line}: this is a PSS/E file {found}, and versions 33 to 35 are read."
            "\nSave it as one of those, which is the third field of this line, or convert it with "
            "MATPOWER's psse2mpc."
        )
    if change:
        raise InputError(
            f"{source}, line {line}: this file holds changes to a case.\nSave the whole case."
        )
    if fields[1] and not 0 < (base or 0) < np.inf:
        raise InputError(
            f"{source}, line {line}: the MVA base is {fields[1]!r}.\nGive a positive number."
        )
    return int(version or 0), 100.0 if base is None else base


def _require_section(line: str, section: str, source: str, number: int, version: int) -> None:
    """Refuse a file whose comments show that its sections are not those of its version."""
    named = re.search(r"end of (bus|load|generator|transformer|switched shunt) data", line.lower())
    if named and named[1] != section:
        raise InputError(
            f"{source}, line {number}: the {named[1]} data ends where version {version} has the "
            f"{section} data.\nCorrect the version in the first line, or add the missing section."
        )


def _further_lines(section: str, record: Row, source: str) -> Iterator[str]:
    """Yield the table of each line that belongs to a record's first."""
    number, fields = record
    counts = [plain_number(field) or 0 for field in [*fields, "", "", ""][1:4]]
    if section == "transformer":
        yield from ("impedances", "winding_1", "winding_2", "winding_3")[: 4 if counts[1] else 3]
    elif section in ("two-terminal DC", "VSC DC"):
        kind = "VSC converter" if section == "VSC DC" else "converter"
        yield from (f"{kind}_1", f"{kind}_2")
    elif section == "multi-terminal DC":
        if not 0 <= sum(counts) < 1000:
            raise InputError(f"{source}, line {number}: these counts are not valid.\nCorrect them.")
        yield from ["multi-terminal parts"] * int(sum(counts))


def _fields(line: str, source: str, number: int) -> list[str]:
    """Split a line at commas or blanks. A blank field takes its default."""
    fields = []
    for match in (_FIELD_OF_LIST if line.count(",") > 2 and "," in line[:30] else _FIELD).finditer(
        line
    ):
        single, double, plain, comma = match.groups()
        if plain == "" and not comma:
            if line.startswith(("'", '"'), match.end()):
                raise InputError(f"{source}, line {number}: a quote is not closed.\nClose it.")
            break
        fields.append((single or double or plain or "").strip().replace("''", "'"))
    return fields


def _table(source: str, name: str, fields: str, rows: list[Row]) -> Table:
    columns = {
        field: object_array([cells[at] if at < len(cells) else "" for _, cells in rows])
        for at, field in enumerate(fields.split())
        if field != "_"
    }
    places = np.array([number for number, _ in rows], dtype=np.int64)
    return Table(source, name.replace("_", " "), columns, places)


def _cut_short(source: str, line: int, section: str) -> InputError:
    return InputError(
        f"{source}, line {line}: the file ends in the {section} data.\n"
        "If it was cut short, copy it again; if it is whole, end it with a line that holds Q."
    )
