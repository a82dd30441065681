"""Numbers as people and spreadsheets spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(?:(?:\d++(?:\.\d*+)?|\.\d++)(?:[ed][+-]?\d++)?|inf|infinity|nan)", re.A)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*+,\d++(?:e[+-]?\d++)?", re.A)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*+)(?:(?!\2)([.,])(\d*+))?", re.A)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.A)
_OTHER_MARK = {".": ",", ",": "."}


def plain_number(text: str) -> float | None:
    """Return the value of a programming language's literal (``1.5``, ``1d-3``, ``Inf``)."""
    text = text.lower()
    return float(text.replace("d", "e")) if _PLAIN.fullmatch(text) else None


def parse_number(text: str, decimal_mark: str | None = ".") -> float:
    """Return the value of a typed number, NaN for a blank; raise `ValueError` with the cause.

    ``1,234`` and ``1.234`` can each mean two things. They are read only if their mark is the
    file's `decimal_mark` (None where the file does not tell), and never as thousands.
    """
    cleaned = _clean(text)
    if not cleaned:
        return math.nan
    either = _EITHER.fullmatch(cleaned)
    if either and either[1] != decimal_mark:
        raise ValueError(
            f"{text!r} is ambiguous: its {either[1]!r} may be a decimal mark "
            "or a thousands separator"
        )
    if (value := plain_number(cleaned)) is not None and not math.isnan(value):
        return value
    if _DECIMAL_COMMA.fullmatch(cleaned):
        return float(cleaned.replace(",", "."))
    if grouped := _GROUPED.fullmatch(cleaned):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}")
    raise ValueError(f"{text[:40]!r} is not a number")


def find_decimal_mark(cells: Iterable[str], default: str | None) -> str | None:
    """Return the decimal mark that the unambiguous numbers use: None if they use both."""
    marks = set()
    for cell in map(_clean, cells):
        if _EITHER.fullmatch(cell):
            continue
        if "." in cell and _PLAIN.fullmatch(cell):
            marks.add(".")
        elif _DECIMAL_COMMA.fullmatch(cell):
            marks.add(",")
        elif (grouped := _GROUPED.fullmatch(cell)) and (
            mark := grouped[3] or _OTHER_MARK.get(grouped[2])
        ):
            marks.add(mark)
    if not marks:
        return default
    return marks.pop() if len(marks) == 1 else None


def may_be_grouped(cells: Iterable[str]) -> bool:
    """Tell whether a column holds both whole hundreds, as ``950``, and numbers like ``1.020``."""
    texts = {cell.lstrip("+-") for cell in cells}
    hundreds = any(len(text) == 3 and text.isdecimal() for text in texts)
    return hundreds and any(map(_EITHER.fullmatch, texts))


def _clean(text: str) -> str:
    if not text.isascii():
        # Compatibility folding would turn the superscript of 10² into the digit of 102.
        text = "".join(
            letter
            if unicodedata.category(letter) == "No"
            else unicodedata.normalize("NFKC", letter)
            for letter in text
        )
        text = text.replace("\u2212", "-").replace("\u2019", "'").replace("\u221e", "inf")
    return text.strip().lower()
