"""Steps that versions, runs and partitions share: looking up, taking uids and relating."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from workbench.model.errors import InputError
from workbench.store.attributes import Attribute, dump_register, parse_register, place_attributes
from workbench.store.backend import Row, Session, Transaction
from workbench.store.records import Version, version_of
from workbench.store.schema import FORMAT, RelationshipTable, is_text
from workbench.store.statements import statement

_REFERENCE = re.compile(r"(.*)@([0-9]{1,18})", re.DOTALL)
_LONGEST_NAME = 500
_NAMES_SHOWN = 10


def elements(session: Session, name: str, **parameters: Any) -> list[Row]:
    """The properties of the one element that each row of a statement holds."""
    return [dict(*row.values()) for row in session.run(statement(name), parameters)]


def values(session: Session, name: str, **parameters: Any) -> list[Any]:
    """The one column of a statement."""
    return [value for row in session.run(statement(name), parameters) for value in row.values()]


def check_name(name: object, what: str) -> str:
    """A name under which something can be stored and found again."""
    if not isinstance(name, str) or not 0 < len(name) <= _LONGEST_NAME or not is_text(name):
        raise InputError(
            f"{name!r:.60} cannot name a {what}. Give 1 to {_LONGEST_NAME} characters of text."
        )
    return name


def check_model_name(name: object) -> str:
    """A name that cannot be taken for `name@version`."""
    if _REFERENCE.fullmatch(model := check_name(name, "model")):
        raise InputError(f"The model name {model!r} reads as name@version. Choose another name.")
    return model


def find_version(session: Session, wanted: Version | str) -> Version:
    """The version `name@number`, the latest of `name`, or the given one if it still exists."""
    if isinstance(wanted, Version):
        rows = elements(session, "versions.by_uid", version=wanted.uid)
        if not rows or rows[0]["hash"] != wanted.hash:
            raise InputError(f"The store does not hold {wanted}. It may have been deleted.")
    elif match := _REFERENCE.fullmatch(check_name(wanted, "model")):
        rows = elements(session, "versions.numbered", model=match[1], number=int(match[2]))
        if not rows:
            numbers = [str(version.number) for version in find_versions(session, match[1])]
            raise InputError(
                f"The model {match[1]!r} has no version {match[2]}. "
                f"Its latest versions are {', '.join(numbers[-_NAMES_SHOWN:])}."
            )
    elif not (rows := elements(session, "versions.latest", model=wanted)):
        raise _no_model(session, wanted)
    return version_of(rows[0])


def find_versions(session: Session, wanted: Version | str | None) -> list[Version]:
    """One version, or all of a model, or all in the store, by model and number."""
    if wanted is None:
        rows = elements(session, "versions.all")
    elif names_one_version(wanted):
        return [find_version(session, wanted)]
    elif not (rows := elements(session, "versions.of_model", model=wanted)):
        raise _no_model(session, str(wanted))
    return sorted(map(version_of, rows), key=lambda version: (version.model, version.number))


def names_one_version(wanted: Version | str) -> bool:
    """Whether this is a version rather than a whole model."""
    return isinstance(wanted, Version) or bool(_REFERENCE.fullmatch(check_name(wanted, "model")))


def _no_model(session: Session, name: str) -> InputError:
    names = sorted({row["model"] for row in elements(session, "versions.all")})
    shown = ", ".join(map(repr, names[:_NAMES_SHOWN])) + (", …" * (len(names) > _NAMES_SHOWN))
    remedy = f"It holds {shown}." if names else "It is empty: save a model, or name another store."
    return InputError(f"The store has no model {name!r}. {remedy}")


def stored_format(session: Session) -> int:
    """The format of a store, which is ours if nothing has been written yet."""
    return int(min(values(session, "catalogue.format"), default=FORMAT))


def register_attributes(
    transaction: Transaction, types: Mapping[str, Sequence[str]]
) -> dict[str, Attribute]:
    """A property of the nodes for each attribute, added to the store's register if need be."""
    register = parse_register(transaction.run(statement("catalogue.counters"))[0]["attributes"])
    known = len(register)
    attributes = place_attributes(types, register)
    for _, attribute in register[known:]:
        transaction.add_attribute(attribute)
    if len(register) > known:
        values(transaction, "catalogue.set_attributes", attributes=dump_register(register))
    return attributes


def take_uids(transaction: Transaction, count: int) -> range:
    """Uids that no structure, version or partition has had."""
    (last,) = values(transaction, "catalogue.take_uids", count=count)
    return range(last - count + 1, last + 1)


def relate(
    transaction: Transaction, source: tuple[str, Any], type: str, label: str, keys: Sequence[Any]
) -> None:
    """Relate one element, given as its label and key, to some of another label."""
    transaction.insert(
        RelationshipTable(source[0], type, label, [source[1]] * len(keys), list(keys))
    )
