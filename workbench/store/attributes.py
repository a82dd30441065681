"""The properties of `OptiNode` that hold users' node attributes.

The embedded engine gives a property one type and ignores the case of its name, so each store keeps
a register of attributes. Neo4j follows the same register, so one query serves both.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import Any

from workbench.model.errors import InputError

# Ours, and `id` and `label`, which graph clients use for themselves.
RESERVED = frozenset(
    {"uid", "structure", "position", "name", "kind", "family", "variables", "constraints"}
    | {"links", "depth", "id", "label"}
)
_LONGEST_PROPERTY = 100


@dataclass(frozen=True)
class Attribute:
    """Where an attribute is stored: a property, of type integer, float, text or boolean.

    The property holds letters, digits and underscores only, so it is safe between backticks.
    """

    property: str
    type: str

    def convert(self, value: Any) -> int | float | str | bool:
        """A value, perhaps typed on a command line, as the property would hold it.

        Parameters
        ----------
        value : object
            A number, a truth value or text.

        Returns
        -------
        int, float, str or bool
            The value in the attribute's type.

        Raises
        ------
        InputError
            If it cannot be read as that type.
        """
        try:
            if self.type == "text":
                whole = isinstance(value, float) and value.is_integer()
                return str(int(value) if whole else value)
            if self.type == "boolean":
                return {"true": True, "1": True, "false": False, "0": False}[str(value).lower()]
            if self.type == "integer" and re.fullmatch(r"[-+]?\d+", str(value)):
                return int(value)
            return float(value)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"The attribute {self.property} holds {self.type} values, and {value!r} is not one."
            ) from None


Register = list[tuple[str, Attribute]]

# These mean the same in every store, whichever model comes first.
BUILT_IN: Register = [
    ("source_id", Attribute("source_id", "text")),
    ("x", Attribute("x", "float")),
    ("y", Attribute("y", "float")),
    ("time", Attribute("time", "float")),
]


def place_attributes(
    types: Mapping[str, Sequence[str]], register: Register
) -> dict[str, Attribute]:
    """Find a property of one of each attribute's types, or add one of its first to `register`."""
    placed = {}
    for name, fitting in types.items():
        held = (known for other, known in register if other == name)
        attribute = next((a for a in held if a.type in fitting or name == "source_id"), None)
        if attribute is None:
            attribute = Attribute(_free_property(name, fitting[0], register), fitting[0])
            register.append((name, attribute))
        placed[name] = attribute
    return placed


def dump_register(register: Register) -> str:
    """A register as JSON text."""
    return json.dumps([[name, known.property, known.type] for name, known in register])


def parse_register(text: str) -> Register:
    """The inverse of `dump_register`."""
    return [(name, Attribute(stored, kind)) for name, stored, kind in json.loads(text)]


def _free_property(name: str, kind: str, register: Register) -> str:
    base = re.sub(r"\W", "_", name[:_LONGEST_PROPERTY])
    if not base[:1].isalpha() or base.casefold() in RESERVED:
        base = f"attribute_{base}"
    taken = {known.property.casefold() for _, known in register}
    candidates = chain([base, f"{base}_{kind}"], (f"{base}_{kind}_{n}" for n in count(2)))
    return next(candidate for candidate in candidates if candidate.casefold() not in taken)
