"""Lets through only those queries of users that read the graph.

Both engines refuse writes on a read-only connection. But the embedded one would still write files
(`COPY … TO`, `EXPORT`), read them (`LOAD FROM`) and load extensions, and Neo4j would fetch URLs
and end other clients' transactions.
"""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from workbench.model.errors import InputError
from workbench.store.schema import is_text

TOKEN = re.compile(
    r"""
      (?P<comment> //[^\r\n]* | /\*.*?\*/ )
    | (?P<quoted> '(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*" | `[^`]*` )
    | (?P<unclosed> ['"`] | /\* )
    | \d+(?:\.\d+)?(?:[eE][-+]?\d+)?
    | \$?\w+ | \$`[^`]*`
    | [!-~]
    """,
    re.VERBOSE | re.DOTALL,
)
# Neo4j replaces these before it reads a query, wherever they stand.
_ESCAPE = re.compile(r"\\\\|\\u([0-9a-fA-F]{4})")
# What may stand before the first clause, as words with a space after each.
_PREAMBLE = re.compile(
    r"""(?:
      (?: EXPLAIN | PROFILE | \{ ) \s
    | CYPHER \s (?: [\d.]+ \s )? (?: \w+ \s = \s \w+ \s )*
    | USE \s (?: GRAPH \s (?!\.) )? \S+ \s (?: \. \s \S+ \s )* (?: \( [^)]* \) \s )?
    )*""",
    re.VERBOSE,
)
_OPENINGS = frozenset(
    {"MATCH", "OPTIONAL", "RETURN", "WITH", "UNWIND", "CALL", "SHOW", "FINISH"}
    | {"ORDER", "SKIP", "OFFSET", "LIMIT"}
    | {"LET", "FOR", "FILTER", "WHEN", "DEFINE"}  # Cypher 25
)
_LOADS = (["FROM"], ["CSV"], ["WITH", "HEADERS"])
_SCHEMA_FUNCTIONS = ("show_tables", "table_info", "show_connection", "db_version")

READ_ONLY = (
    "Cypher through the workbench is read-only and cannot touch files. "
    "Use MATCH … RETURN, and save, publish or delete to change the store."
)


def check_query(text: str, *, embedded: bool) -> tuple[str, set[str]]:
    """The query to run, and the names of its parameters.

    Comments are blanked, so that no engine can see a command where this check saw a comment.
    """
    if not is_text(text):
        raise InputError("The Cypher query holds bytes that are not text. Write it in UTF-8.")
    text, tokens = _tokenize(text, embedded=embedded)
    words = ["'" if token[0] in "'\"`" else token.upper() for token in tokens]
    if ";" in words:
        raise InputError("Give one Cypher statement at a time.")
    opening = _PREAMBLE.sub("", " ".join(words) + " ", count=1).partition(" ")[0]
    if not opening:
        raise InputError("The Cypher query is empty.")
    if opening not in _OPENINGS:
        raise InputError(f"A query cannot begin with {opening:.30}. {READ_ONLY}")
    for place, word in enumerate(words):
        following = words[place + 1 : place + 3]
        if word == "LOAD" and any(following[: len(load)] == load for load in _LOADS):
            raise InputError(READ_ONLY)
        if word == "TERMINATE" and following[:1] in (["TRANSACTION"], ["TRANSACTIONS"]):
            raise InputError(READ_ONLY)
        if (
            word == "CALL"
            and embedded
            and words[place - 1 : place] != ["."]
            and ":" not in following[:1]
        ):
            _check_call(following)
    return text, {token[1:].strip("`") for token in tokens if token[0] == "$" and token[1:]}


def bind_parameters(names: set[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """The values of a query's parameters, as types that both engines take."""
    if absent := names - given.keys():
        name = min(absent)
        remedy = "Name a model." if name in ("structure", "version") else "Give it a value."
        raise InputError(f"The Cypher query uses the parameter ${name}, which is not set. {remedy}")
    return {name: _plain(given[name], name) for name in names}


def inline_integers(
    text: str, parameters: Mapping[str, Any], names: Sequence[str]
) -> tuple[str, dict[str, Any]]:
    """Write those of the named parameters that are counts into the query.

    The embedded engine skips the blocks of other models for a literal, but not for a parameter.
    """
    counts = {name: parameters[name] for name in names if type(parameters.get(name)) is int}
    literals = {f"${name}": str(count) for name, count in counts.items() if count >= 0}
    text = TOKEN.sub(lambda token: literals.get(token.group(), token.group()), text)
    return text, {name: value for name, value in parameters.items() if f"${name}" not in literals}


def _plain(value: Any, name: str) -> Any:
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "to_numpy"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | set | range):
        return [_plain(item, name) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item, name) for key, item in value.items()}
    if isinstance(value, datetime):
        # The embedded engine would drop the zone. A time without one is taken for UTC.
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    is_integer = isinstance(value, int) and -(2**63) <= value < 2**63
    is_string = isinstance(value, str) and is_text(value)
    if is_integer or is_string or value is None or isinstance(value, float | bytes | date):
        return value
    raise InputError(
        f"The parameter ${name} holds {value!r:.60}. Give numbers, text, dates, lists or maps."
    )


def _tokenize(text: str, *, embedded: bool) -> tuple[str, list[str]]:
    """The query without its comments and its last semicolon, and its tokens as its engine sees."""
    if embedded:
        # This engine reads escapes only in strings, so letters elsewhere are spelled out for it.
        text = re.sub(rf"{_ESCAPE.pattern}|{TOKEN.pattern}", _spell_letter, text, flags=TOKEN.flags)
        seen, written = text, list(text)
    else:
        if re.search(r"\\u005[cC]\\", text):
            raise InputError("The Cypher query escapes an escape. Write a backslash as \\\\.")
        written = re.findall(r"\\u[0-9a-fA-F]{4}|\\\\|.", text, re.DOTALL)
        written = [part for piece in written for part in (piece if piece == "\\\\" else [piece])]
        seen = "".join(chr(int(piece[2:], 16)) if piece[1:] else piece for piece in written)
    matches = []
    for match in TOKEN.finditer(seen):
        if match["unclosed"]:
            raise InputError(
                f"The Cypher query opens {match.group()} at character {match.start() + 1} "
                "and never closes it."
            )
        if match["comment"]:
            written[match.start() : match.end()] = re.sub(r"[^\r\n]", " ", match.group())
        else:
            matches.append(match)
    while matches and matches[-1].group() == ";":
        matches.pop()
    end = matches[-1].end() if matches else 0
    return "".join(written[:end]), [match.group() for match in matches]


def _spell_letter(match: re.Match[str]) -> str:
    letter = chr(int(match[1], 16)) if match[1] else ""
    return letter if letter.isalnum() else match.group()


def _check_call(following: list[str]) -> None:
    name = following[0].lower() if following else ""
    if name != "{" and (name not in _SCHEMA_FUNCTIONS or following[1:] != ["("]):
        raise InputError(f"{READ_ONLY} CALL takes only {', '.join(_SCHEMA_FUNCTIONS)}.")
