"""Formulation settings, which arrive as Python values or as the text of ``--set KEY=VALUE``."""

from __future__ import annotations

import dataclasses
import difflib
import math
import re
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

from workbench.model.errors import InputError

from .table import cell_number, cell_text

Settings = TypeVar("Settings")

_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


def parse_settings(kind: type[Settings], given: Mapping[str, object], owner: str) -> Settings:
    """Build the dataclass `kind`, converting each value to the type of its field.

    Fields may be `bool`, `int`, `float`, `str`, a `Literal`, a tuple of one of these (text
    is split at commas) or a union of them. Values of other types pass as they are.
    `owner` ends the sentence "... is not a setting of".
    """
    hints = typing.get_type_hints(kind)
    names = setting_names(kind)
    values = {}
    for key, value in given.items():
        name = key.replace("-", "_")
        if name not in names:
            close = difflib.get_close_matches(name, names, n=1)
            guess = f"Did you mean {close[0]!r}? " if close else ""
            raise InputError(
                f"{key!r} is not a setting of {owner}.\n{guess}The settings are {', '.join(names)}."
            )
        try:
            values[name] = _convert(value, hints[name])
        except ValueError as error:
            raise InputError(f"The setting {name} is {value!r}.\nGive {error}.") from None
    return kind(**values)


def setting_names(kind: type[Any]) -> list[str]:
    """Return the settings that a dataclass declares."""
    return [field.name for field in dataclasses.fields(kind)]


def require_setting(holds: bool, name: str, value: object, wanted: str) -> None:
    """Refuse a value out of range; `wanted` reads like "a positive number"."""
    if not holds:
        raise InputError(f"The setting {name} is {value!r}.\nGive {wanted}.")


def _convert(value: object, hint: Any) -> object:
    """Return the value as the type, or raise `ValueError` with what is wanted."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union) and arguments[1:] == (type(None),):
        absent = value is None or (isinstance(value, str) and value.lower() in ("", "none"))
        return None if absent else _convert(value, arguments[0])
    if origin in (types.UnionType, typing.Union):
        wanted = []
        for choice in arguments:
            try:
                return _convert(value, choice)
            except ValueError as error:
                wanted.append(str(error).removeprefix("one of "))
        raise ValueError(", or ".join(wanted))
    if origin is tuple:
        return tuple(_convert(item, arguments[0]) for item in _items(value))
    if origin is Literal or hint is bool:
        choices = _TRUTH if hint is bool else {str(choice).lower(): choice for choice in arguments}
        word = cell_text(value).lower()
        if word not in choices:
            raise ValueError("true or false" if hint is bool else f"one of {', '.join(choices)}")
        return choices[word]
    if hint in (int, float):
        try:
            number = math.nan if isinstance(value, bool) else cell_number(value)
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or (hint is int and not number.is_integer()):
            raise ValueError("a whole number" if hint is int else "a finite number such as 1.5")
        return hint(number)
    return cell_text(value) if hint is str else value


def _items(value: object) -> Iterable[object]:
    if isinstance(value, str):
        return re.findall(r"[^\s,;\[\]()]+", value)
    if isinstance(value, Iterable):
        return value
    return () if value is None else (value,)
