"""Checking the names that users give, and finding what they name."""

from collections.abc import Container, Iterable
from difflib import get_close_matches
from typing import TypeVar

from workbench.model.errors import InputError, ModelError

_Item = TypeVar("_Item")


def new_name(name: object, what: str, *taken: Container[str]) -> str:
    """`name`, if it is text that is not yet in use."""
    if not isinstance(name, str) or not name:
        raise ModelError(f"The name of a {what} must be text that is not empty, not {name!r:.60}.")
    for names in taken:
        if name in names:
            other = ", or pass replace=True" if what in ("link", "constraint") else ""
            raise ModelError(
                f"The name {name!r} is already in use here. Give the {what} another{other}."
            )
    return str(name)


def resolve(name: str, named: Iterable[tuple[str, _Item]], what: str) -> _Item:
    """The item with this full name, or the only one whose name ends in it after `/` or `.`."""
    if not isinstance(name, str):
        raise InputError(f"Expected the name of a {what}, not {name!r:.60}.")
    tails, names = [], []
    for full_name, item in named:
        if full_name == name:
            return item
        names.append(full_name)
        if full_name.endswith((f"/{name}", f".{name}")):
            tails.append((full_name, item))
    if len(tails) == 1:
        return tails[0][1]
    if tails:
        choices = ", ".join(repr(full_name) for full_name, _ in tails[:5])
        raise InputError(f"{name!r} fits {len(tails)} {what} names. Use one of {choices}.")
    close = get_close_matches(name, names[:2000], n=3) or names[:5]
    hint = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
    raise InputError(f"There is no {what} named {name!r}.{hint}")
