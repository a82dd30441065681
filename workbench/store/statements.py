"""Named Cypher statements, read from `.cypher` files."""

import re
from functools import cache
from pathlib import Path

_HEADING = re.compile(r"^// name: (\w+)\n", re.MULTILINE)
_COMMENT = re.compile(r"^\s*//.*\n", re.MULTILINE)


@cache
def read_statements(path: Path) -> dict[str, str]:
    """The statements of a file by name. Each begins with a line `// name: NAME`."""
    _, *pieces = _HEADING.split(path.read_text(encoding="utf-8"))
    return {
        name: _COMMENT.sub("", text).strip()
        for name, text in zip(pieces[::2], pieces[1::2], strict=True)
    }


def statement(name: str) -> str:
    """One of the store's own statements, named as `file.statement`."""
    file, _, heading = name.partition(".")
    return read_statements(Path(__file__).with_name("cypher") / f"{file}.cypher")[heading]


def script(name: str) -> list[str]:
    """The commands of a statement that holds several, with semicolons between them."""
    return [command.strip() for command in statement(name).split(";") if command.strip()]
