"""Recognise the files of a program, find those that belong together, and split their lines."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from workbench.model.errors import InputError

from ..text.files import read_text
from ..text.locations import locate, source_name
from ..text.numbers import plain_number

Role = Literal["mps", "lp", "time", "stoch", "list"]

_FIRST_LINE = re.compile(r"(?m)^[ \t]*+(?![*\\])(\S.*)")
_BY_FIRST_WORD: dict[str, Role] = {
    "TIME": "time",
    "STOCH": "stoch",
    **dict.fromkeys(("NAME", "ROWS", "OBJSENSE", "OBJSENS", "OBJNAME"), "mps"),
}
_LP = re.compile(r"(?i)(?:min|max)(?:imi[sz]e|imum)?(?:\s|$)")
_SUFFIXES = ((".cor", ".core", ".mps"), (".tim", ".time"), (".sto", ".stoch", ".stoc"))
_LISTED = re.compile(rf"(?i).+(?:{'|'.join(map(re.escape, sum(_SUFFIXES, ())))})(?:\.gz)?\s*")


def role_of(text: str) -> Role | None:
    """Tell from its first line which file of a program a text is, if any."""
    if (first := _FIRST_LINE.search(text)) is None:
        return None
    role = _BY_FIRST_WORD.get(first[1].split()[0].upper())
    if role == "mps" and not re.search(r"(?mi)^[ \t]*ROWS\b", text):
        return None
    return role or (
        "lp" if _LP.match(first[1]) else "list" if _LISTED.fullmatch(first[1]) else None
    )


def program_files(sources: Sequence[str | Path]) -> dict[Role, Path]:
    """Return the given files by role, with those that a list names or that share a stem."""
    found: dict[Role, Path] = {}

    def add(path: Path) -> None:
        role = role_of(read_text(path))
        if role is None or role in found:
            raise InputError(
                f"{path} is {f'a second {role} file' if role else 'no SMPS file'}.\n"
                "Give one MPS or LP file, or a core, a time and a stoch file."
            )
        found[role] = path

    for source in sources:
        add(locate(source))
    first = next(iter(found.values()))
    if "list" in found:
        for line in _FIRST_LINE.findall(read_text(found["list"])):
            add(found["list"].parent / line.strip().replace("\\", "/"))
    is_plain = set(found) == {"lp"} or (set(found) == {"mps"} and ".cor" not in first.name.lower())
    if is_plain:
        return found
    roles: tuple[Role, ...] = ("mps", "time", "stoch")
    for role, suffixes in zip(roles, _SUFFIXES, strict=True):
        if role not in found:
            stems = {source_name(path) for path in found.values()}
            names = {f"{s}{x}{z}".lower() for s in stems for x in suffixes for z in ("", ".gz")}
            beside = sorted(path for path in first.parent.iterdir() if path.name.lower() in names)
            if beside:
                add(beside[0])
            if role not in found:
                raise InputError(
                    f"{first} is part of an SMPS model, but its {suffixes[0]} file is not beside "
                    "it.\nGive the core, the time and the stoch file together."
                )
    return found


@dataclass(frozen=True, slots=True)
class Line:
    """The fields of one line, and the fields of the header above it."""

    path: Path
    number: int
    fields: list[str]
    header: list[str]

    def error(self, fault: str, remedy: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {fault}.\n{remedy}.")

    def require(self, counts: Sequence[int], form: str) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"there are {len(self.fields)} fields", f"Write {form}")

    def value(self, position: int) -> float:
        value = plain_number(self.fields[position])
        if value is None or value != value:
            raise self.error(f"{self.fields[position]!r} is no number", "Write one such as 1.5")
        return value


def data_lines(path: Path, sections: Sequence[str]) -> Iterator[Line]:
    """Yield the lines of a time or stoch file that are neither comments nor headers."""
    header: list[str] = []
    for number, text in enumerate(read_text(path).split("\n"), 1):
        fields = text.split()
        if not fields or fields[0].startswith("*"):
            continue
        word = fields[0].upper()
        if word == "ENDATA":
            return
        if not header or (word in sections and not text[0].isspace()):
            header = [field.upper() for field in fields]
        elif header[0] in sections and (text[0].isspace() or len(fields) > 2):
            yield Line(path, number, fields, header)
        else:
            remedy = f"The sections that can be read are {', '.join(sections)}"
            raise Line(path, number, fields, header).error(f"{fields[0]} is no section", remedy)
    raise InputError(f"{path} ends without ENDATA, and may be cut short.\nCopy the file again.")
