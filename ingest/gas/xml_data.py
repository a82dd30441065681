"""XML as a tree whose elements know their lines. Entities are never expanded."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass, field
from xml.parsers import expat

from workbench.model.errors import InputError

from ..text.files import decode

MAX_DEPTH = 32
MAX_ELEMENTS = 5_000_000

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]{0,80}encoding=["']([\w-]{1,30})["']""")


@dataclass(frozen=True, slots=True)
class XmlElement:
    """An element, with its tag in lower case and without a namespace prefix."""

    source: str
    line: int
    tag: str
    attributes: dict[str, str]
    children: list[XmlElement] = field(default_factory=list)

    def find_all(self, tag: str) -> list[XmlElement]:
        return [child for child in self.children if child.tag == tag.lower()]

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}: {problem}.\n{remedy}")


def parse_xml(data: bytes, source: str) -> XmlElement:
    """Return the root. Without a document type there can be no entity, so one is refused."""
    text = decode(_as_utf8(data), source)
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate()
    stack = [XmlElement(source, 0, "", {})]
    count = 0

    def here(tag: str, attributes: dict[str, str]) -> XmlElement:
        return XmlElement(source, parser.CurrentLineNumber + skipped, tag, attributes)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        cleaned = {key.lower(): value.strip() for key, value in attributes.items()}
        element = here(tag.rpartition(":")[2].lower(), cleaned)
        if len(stack) > MAX_DEPTH or count > MAX_ELEMENTS:
            raise element.error(
                f"the file exceeds the limits of {MAX_DEPTH} levels and {MAX_ELEMENTS:,} elements",
                "Check that it is the right file.",
            )
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_document_type(*_: object) -> None:
        raise here("", {}).error(
            "the file has a DOCTYPE, whose entities are never expanded",
            "Remove the DOCTYPE, and write out the text of any entity.",
        )

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.StartDoctypeDeclHandler = refuse_document_type
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{source}, line {error.lineno + skipped}: this is not valid XML "
            f"({expat.ErrorString(error.code)}).\n"
            "Correct it there; if the file was cut short, copy it again."
        ) from None
    return stack[0].children[0]


def _as_utf8(data: bytes) -> bytes:
    """Follow a declared encoding only for bytes that are not UTF-8: editors leave it stale."""
    declared = _DECLARED_ENCODING.match(data)
    for encoding in ("utf-8", declared[1].decode()) if declared else ():
        with contextlib.suppress(LookupError, UnicodeError):
            return data.decode(encoding).encode()
    return data
