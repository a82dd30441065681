"""Reading a pipeline file."""

from __future__ import annotations

import os
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from workbench.api.workbench import DEFAULT_STORE
from workbench.ingest.text.files import read_text
from workbench.model.errors import InputError
from workbench.pipelines.sections import Definition, Section
from workbench.solve.method import check_options
from workbench.solve.registry import methods
from workbench.store import open_store
from workbench.store.address import check_scheme
from workbench.store.catalogue import check_model_name


@dataclass(frozen=True, repr=False)
class Pipeline:
    """A checked pipeline file. Its relative paths count from the file's own folder.

    Attributes
    ----------
    path : pathlib.Path
        The file, as an absolute path.
    definition : Definition
        Its tables and keys, with the defaults filled in.
    """

    path: Path
    definition: Definition

    @property
    def name(self) -> str:
        """The name of the pipeline, and of its model in the store."""
        return self.definition.name or self.path.stem

    @property
    def store(self) -> str:
        """The store's folder or address."""
        address = self.definition.store
        if address is None:
            return os.environ.get("WORKBENCH_STORE") or str(self.locate(DEFAULT_STORE))
        check_scheme(address, self.path.parent)
        return address if "://" in address else str(self.locate(address))

    @property
    def folder(self) -> Path:
        """Where the outputs and the pipeline's own records go."""
        return self.locate(self.definition.outputs.folder or f"{self.path.stem}-results")

    def locate(self, path: str) -> Path:
        """A path of the file, as an absolute one.

        Parameters
        ----------
        path : str
            As the file has it; it may begin with ``~``.

        Returns
        -------
        pathlib.Path
        """
        return self.path.parent / os.path.expanduser(path)

    def __repr__(self) -> str:
        return f"<Pipeline {self.name!r} of {self.path}>"


PipelineSource = Pipeline | str | os.PathLike[str]


def load_pipeline(path: PipelineSource) -> Pipeline:
    """Read and check a pipeline file.

    Parameters
    ----------
    path : path or Pipeline
        The TOML file. A `Pipeline` is returned as it is.

    Returns
    -------
    Pipeline

    Raises
    ------
    InputError
        With the line and the key of every fault.
    """
    if isinstance(path, Pipeline):
        return path
    file = Path(path).expanduser().absolute()
    text = read_text(file)
    try:
        definition = Definition.model_validate(tomllib.loads(text))
    except ValidationError as error:
        faults = {tuple(_key_of(f["loc"])): f for f in reversed(error.errors())}
        lines = [_explain(file, text, key, fault) for key, fault in reversed(faults.items())]
        raise InputError("\n".join(lines)) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file} is not valid TOML: {error}.\nPut text in straight quotes, write numbers "
            "with a decimal point, and write paths with / or in single quotes."
        ) from None
    pipeline = Pipeline(file, definition)
    if lines := list(_method_faults(file, text, definition)):
        raise InputError("\n".join(lines))
    for key, check in (("name", check_model_name), ("store", open_store)):
        try:
            check(getattr(pipeline, key))
        except InputError as error:
            raise InputError(f"{_place(file, text, [key])}: {error}") from None
    return pipeline


def _method_faults(file: Path, text: str, definition: Definition) -> Iterator[str]:
    """What the file gives that its method does not take."""
    solve = definition.solve
    method, types = methods()[solve.method], solve.own_types()
    if definition.partition is not None and not method.parts:
        others = " or ".join(name for name, other in methods().items() if other.parts)
        yield (
            f"{_place(file, text, ['partition'])}: the method {solve.method} uses no partition.\n"
            f"Set solve.method to {others}, or remove the table."
        )
    for key, value in {"workers": solve.workers, "scheduler": solve.scheduler}.items():
        try:
            check_options(method, {key: value})
        except InputError:
            place = _place(file, text, ["solve", key])
            yield f"{place}: the method {solve.method} takes no {key}. Remove one of them."
    for key, given in (solve.model_extra or {}).items():
        place = _place(file, text, ["solve", key])
        if key not in types:
            known = [*type(solve).model_fields, *types]
            yield f"{place}: the method {solve.method} takes no {key}. {_choices(key, known)}"
            continue
        try:
            types[key].validate_python(given)
        except ValidationError as error:
            yield _explain(file, text, ["solve", key], error.errors()[0])


def _choices(key: str, known: Sequence[str]) -> str:
    guess = "".join(f"Did you mean {k}? " for k in get_close_matches(key.lower(), known, 1))
    return f"{guess}The keys here are {', '.join(known)}."


def _walk(location: Sequence[str | int]) -> tuple[list[str], type[Section]]:
    """The keys in a pydantic location, and the table that the last one stands in."""
    keys: list[str] = []
    table: type[Section] = Definition
    for position, key in enumerate(location):
        keys.append(str(key))
        field = table.model_fields.get(str(key))
        types = [] if field is None else [field.annotation, *typing.get_args(field.annotation)]
        inner = [t for t in types if isinstance(t, type) and issubclass(t, Section)]
        if not inner or position == len(location) - 1:
            break
        table = inner[0]
    return keys, table


def _key_of(location: Sequence[str | int]) -> list[str]:
    return _walk(location)[0]


def _explain(file: Path, text: str, key: Sequence[str], fault: Mapping[str, Any]) -> str:
    place = _place(file, text, key)
    if fault["type"] == "extra_forbidden":
        known = list(_walk(fault["loc"])[1].model_fields)
        return f"{place}: there is no such key. {_choices(key[-1], known)}"
    if fault["type"] == "missing":
        return f"{place}: this is missing. Add it."
    value = "" if isinstance(fault["input"], dict) else f" is {fault['input']!r:.60}"
    if fault["type"] == "model_type":
        return f"{place}{value}: this should be a table. Begin it with a line [{key[-1]}]."
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{place}{value}: {reason}."


def _place(file: Path, text: str, key: Sequence[str]) -> str:
    """The file, the line of the key or else of its table, and the dotted key."""
    start = None
    for word in key:
        pattern = re.compile(
            rf"""(?m)(?:^[ \t\[]*|[.{{,][ \t]*)["']?{re.escape(word)}["']?[ \t]*[=.\]]"""
        )
        if match := pattern.search(text, start or 0):
            start = match.end() - 1
    line = "" if start is None else f", line {text.count(chr(10), 0, start) + 1}"
    return f"{file}{line}: {'.'.join(key)}"
