"""What the text of an MPS file says that HiGHS's reader would miss, or misread in silence."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from workbench.model.errors import InputError

from ..text.files import line_of

_NUMBER = r"[+-]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[ed][+-]?+\d++)?+|inf(?:inity)?+)(?!\S)"
_SECTION = re.compile(r"(?m)^([A-Za-z]++)(?:[ \t]++\S++){0,2}+[ \t]*+$")
_SECTIONS = {
    *("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"),
    *("SOS", "SETS", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "INDICATORS"),
    "ENDATA",
}
_PAIRS = rf"(?:\S++[ \t]++)?(?:\S++[ \t]++{_NUMBER}[ \t]*+){{1,2}}$"
# HiGHS reads 1,5 as 1, and a word as 0. These match the lines of a section that are not sound.
_UNSOUND = {
    name: re.compile(rf"(?mi)^[ \t]*+(?!\*|$|{sound})(.+)")
    for name, sound in {
        "COLUMNS": rf"{_PAIRS}|.*'MARKER'",
        "RHS": _PAIRS,
        "RANGES": _PAIRS,
        "BOUNDS": rf"(?:FR|MI|PL|BV)\s|(?:\S++[ \t]++){{2,3}}{_NUMBER}[ \t]*+$",
    }.items()
}
# HiGHS takes a header that names its vector for data.
_NAMED = re.compile(r"(?m)^(RHS|RANGES|BOUNDS)[ \t]+(\S+)[ \t]*$")
_SENSE = re.compile(r"(?i)(MIN|MAX)(?:IMI[SZ]E|IMUM)?")
# PuLP keeps the sense in this comment alone.
_SENSE_COMMENT = re.compile(r"(?i)\*SENSE:Maximize\b")


class MpsText:
    """An MPS file whose sections are sound. `kinds` has the letter of each row, also of free ones.

    `maximize` is None if the file leaves the sense open.
    """

    def __init__(self, text: str, path: Path) -> None:
        self._text, self._path = text, path
        self._sections = _checked_sections(text, path)
        letters = re.findall(r"(?mi)^[ \t]*([NLGE])[ \t]+(\S+)", self._sections.get("ROWS", ""))
        self.kinds = {row: kind.upper() for kind, row in letters}
        self.free_rows = [row for row, kind in self.kinds.items() if kind == "N"]
        self.maximize = self._stated_sense()
        self._check_objective()
        self._check_vectors()

    def for_highs(self) -> str:
        """Return the text with bare headers."""
        return _NAMED.sub(r"\1", self._text)

    def side_names(self) -> set[str]:
        """Return the names of the right-hand side, in capitals."""
        headers = {name for section, name in _NAMED.findall(self._text) if section == "RHS"}
        return {name.upper() for name in headers | self._vectors("RHS")}

    def negative_ranges(self) -> set[str]:
        """Return the rows whose range is negative."""
        return set(re.findall(r"(\S+)[ \t]+-[\d.]", self._sections.get("RANGES", "")))

    def notes(self, columns: list[str], integers: set[str]) -> Iterator[str]:
        """Say what was assumed or left out, given the columns that HiGHS has found."""
        if marked := integers - set(self._sections.get("BOUNDS", "").split()):
            yield f"{len(marked):,} integers without bounds are taken as binary."
        if unused := self.free_rows[1:]:
            yield f"the free rows {', '.join(unused[:5])} are not modelled."
        listed = set(re.findall(r"(?m)^[ \t]*(\S+)", self._sections.get("COLUMNS", "")))
        if strays := [name for name in columns if name not in listed]:
            yield f"the columns {', '.join(strays[:5])} have bounds, but are not under COLUMNS."
        if self.maximize and not self._words("OBJSENSE", "OBJSENS"):
            yield "the objective is maximised, as the comment on the first line says."

    def _lines(self, section: str) -> Iterator[list[str]]:
        lines = map(str.split, self._sections.get(section, "").split("\n"))
        return (fields for fields in lines if fields and not fields[0].startswith("*"))

    def _words(self, *sections: str) -> list[str]:
        return [word for name in sections for fields in self._lines(name) for word in fields]

    def _stated_sense(self) -> bool | None:
        """HiGHS minimises under OBJSENS, and if MAXIMIZE stands on the header's own line."""
        if not (words := self._words("OBJSENSE", "OBJSENS")):
            return True if _SENSE_COMMENT.match(self._text) else None
        if (sense := _SENSE.fullmatch(" ".join(words))) is None:
            raise InputError(
                f"{self._path}: {' '.join(words)!r:.80} is no sense of an objective.\n"
                "Write MIN or MAX under OBJSENSE."
            )
        return sense[1].upper() == "MAX"

    def _check_objective(self) -> None:
        """HiGHS skips OBJNAME."""
        if (named := self._words("OBJNAME")[:1]) and named != self.free_rows[:1]:
            raise InputError(
                f"{self._path}: OBJNAME names {named[0]}, which is not the first N row.\n"
                "Move it to the top of ROWS."
            )

    def _vectors(self, section: str) -> set[str]:
        """Return the names that the lines of a section give their vector."""
        if section == "BOUNDS":
            return {fields[1] for fields in self._lines(section) if len(fields) == 4}
        return {fields[0] for fields in self._lines(section) if len(fields) in (3, 5)}

    def _check_vectors(self) -> None:
        """Several vectors are alternatives, which HiGHS would mix. It applies a range at once."""
        for section in ("RHS", "RANGES", "BOUNDS"):
            if len(names := sorted(self._vectors(section))) > 1:
                raise InputError(
                    f"{self._path}: {section} holds several vectors, such as {names[0]} and "
                    f"{names[1]}.\nKeep one, or give all lines the same name."
                )
        order = [name for name in self._sections if name in ("RHS", "RANGES") and self._words(name)]
        if order == ["RANGES", "RHS"]:
            raise InputError(f"{self._path}: RANGES comes before RHS.\nMove it below.")


def _checked_sections(text: str, path: Path) -> dict[str, str]:
    """Check the numbers of an MPS file, and return the text of each section."""
    headers = [found for found in _SECTION.finditer(text) if found[1].upper() in _SECTIONS]
    if not any(found[1].upper() == "ENDATA" for found in headers):
        raise InputError(
            f"{path} has no line that begins with ENDATA, and may be cut short.\n"
            "Copy the file again."
        )
    sections = {}
    for header, following in pairwise(headers):
        name, span = header[1].upper(), (header.end(), following.start())
        # An objective's sense or name may stand on the header's own line.
        sections[name] = text[header.end(1) if name.startswith("OBJ") else span[0] : span[1]]
        if name in _UNSOUND and (bad := _UNSOUND[name].search(text, *span)):
            raise InputError(
                f"{path}, line {line_of(text, bad.start())}: {' '.join(bad[1].split())!r:.80} is "
                f"no line of {name}.\nWrite names without spaces, and numbers such as 1.5."
            )
    return sections
