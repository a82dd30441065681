"""Every public name has a numpydoc docstring, and every example in the source runs."""

import doctest
import importlib
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest

import workbench
from tests.test_public_api import PACKAGES

SOURCE = Path(workbench.__file__).parent
SECTION = re.compile(r"(?ms)^(?:Other )?Parameters\n-+\n(.*?)(?=^[A-Z][\w ]+\n-{3,}$|\Z)")


def members(name, cls):
    for owner in (base for base in cls.__mro__ if base.__module__.startswith("workbench")):
        for key in (key for key in vars(owner) if not key.startswith("_")):
            member = inspect.getattr_static(cls, key)
            if isinstance(member, property | cached_property):
                yield f"{name}.{key}", member
            elif inspect.isroutine(getattr(cls, key)):
                yield f"{name}.{key}", getattr(cls, key)


def public_code():
    """The public functions, classes, methods and properties, by name."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for key in package.__all__:
            name, item = f"{package.__name__}.{key}", getattr(package, key)
            if inspect.isclass(item):
                found.update(members(name, item))
            if callable(item):
                found[name] = item
    return found


def documented_parameters(item):
    sections = "".join(SECTION.findall(inspect.getdoc(item) or ""))
    entries = re.findall(r"(?m)^\S[^:\n]*", sections)
    return {word for entry in entries for word in re.findall(r"\w+", entry)}


def has_docstring(item):
    if inspect.isclass(item):
        # A dataclass without one is given its signature.
        return bool(item.__doc__) and not item.__doc__.startswith(f"{item.__name__}(")
    return bool(inspect.getdoc(item))


def modules_with_examples():
    # Python before 3.13 does not follow the linked folders by itself.
    links = [folder for folder in SOURCE.iterdir() if folder.is_symlink()]
    files = {file for folder in (SOURCE, *links) for file in folder.rglob("*.py")}
    paths = [file.relative_to(SOURCE.parent) for file in files if ">>> " in file.read_text()]
    return sorted(".".join(p.with_suffix("").parts).removesuffix(".__init__") for p in paths)


def test_every_public_name_has_a_docstring():
    assert [name for name, item in public_code().items() if not has_docstring(item)] == []


def test_a_docstring_lists_exactly_the_parameters():
    wrong = {}
    for name, item in public_code().items():
        # Most classes are handed to users, who never call their constructors.
        is_made_by_users = item in (workbench.OptiGraph, workbench.Workbench)
        if callable(item) and (is_made_by_users or not inspect.isclass(item)):
            parameters = inspect.signature(item).parameters.values()
            actual, listed = {p.name for p in parameters} - {"self"}, documented_parameters(item)
            takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
            if difference := actual - listed if takes_any else actual ^ listed:
                wrong[name] = sorted(difference)
    assert wrong == {}


@pytest.mark.parametrize("name", modules_with_examples())
def test_the_examples_of_a_module_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.testmod(importlib.import_module(name), optionflags=flags)
    assert (failed, tried > 0) == (0, True)
