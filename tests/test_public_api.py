"""The public names, signatures and flags are a promise.

`python -m tests.test_public_api` adds new ones to public_api.txt. It never removes a line.
"""

import dataclasses
import importlib
import inspect
import re
from functools import cached_property
from pathlib import Path

import typer.main

from workbench.cli.app import app

PINNED = Path(__file__).with_name("public_api.txt")
PACKAGES = [
    "workbench",
    *(f"workbench.{name}" for name in ("diagnosis", "pipelines", "queries", "reports", "store")),
    *(f"workbench.ingest.{name}" for name in ("coupling", "gas", "power")),
    "workbench.solve",
    *(f"workbench.solve.{name}" for name in ("pyomo", "schur")),
]


def signature_lines(name, function):
    yield f"{name}()"
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, p in enumerate(parameters):
        kinds = {p.KEYWORD_ONLY: "keyword", p.VAR_KEYWORD: "**", p.VAR_POSITIONAL: "*"}
        is_plain = isinstance(p.default, str | int | float | tuple | None)
        default = "" if p.default is p.empty else f" = {p.default!r}" if is_plain else " = ..."
        yield f"{name}({p.name}): {kinds.get(p.kind, position)}{default}"


def class_lines(name, cls):
    yield name
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{f.name}" for f in dataclasses.fields(cls) if f.name[0] != "_")
    for owner in (base for base in cls.__mro__ if base.__module__.startswith("workbench")):
        for key in vars(owner):
            member = inspect.getattr_static(cls, key)
            if key == "__init__" and cls.__name__ in ("OptiGraph", "Start", "Workbench"):
                yield from signature_lines(name, member)
            elif key.startswith("_"):
                continue
            elif isinstance(member, property | cached_property):
                yield f"{name}.{key}"
            elif inspect.isroutine(getattr(cls, key)):
                yield from signature_lines(f"{name}.{key}", getattr(cls, key))


def command_lines(name, command):
    yield name
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    yield from (f"{name} argument {i}: {p.metavar}" for i, p in enumerate(arguments))
    for option in command.params:
        yield from (
            f"{name} {flag}" for flag in option.opts + option.secondary_opts if flag[0] == "-"
        )
    for word, inner in getattr(command, "commands", {}).items():
        yield from command_lines(f"{name} {word}", inner)


def surface():
    lines, seen = set(command_lines("$ workbench", typer.main.get_command(app))), {}
    for package in map(importlib.import_module, PACKAGES):
        for key in package.__all__:
            name, item = f"{package.__name__}.{key}", getattr(package, key)
            if seen.setdefault(id(item), name) != name:
                lines.add(f"{name} is {seen[id(item)]}")
            elif inspect.isclass(item):
                lines.update(class_lines(name, item))
            else:
                lines.update(signature_lines(name, item) if callable(item) else [name])
    return lines


def pinned():
    return set(PINNED.read_text().splitlines())


def test_nothing_that_was_promised_has_changed():
    assert sorted(pinned() - surface()) == []


def test_nothing_is_public_by_accident():
    assert sorted(surface() - pinned()) == []


def test_the_manual_lists_every_command():
    page = (PINNED.parent.parent / "docs" / "command-line.md").read_text()
    assert set(typer.main.get_command(app).commands) <= set(re.findall(r"(?m)^\| `(\w+)", page))


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(pinned() | surface())) + "\n")
