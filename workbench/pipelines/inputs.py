"""The files that a pipeline's source names, and the files of one run."""

from __future__ import annotations

import glob
import hashlib
import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from workbench.api.provenance import input_hashes
from workbench.ingest.sources import source_files
from workbench.ingest.text.locations import PGLIB, locate
from workbench.model.errors import InputError
from workbench.outputs import to_json
from workbench.pipelines.definition import Pipeline
from workbench.version import VERSION

# What uploads and editors call a file that is not yet, or not really, there.
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")


class UnsettledError(InputError):
    """An input is still being written, so a later attempt may succeed."""


class NoMatchError(InputError):
    """A path or glob of the source names no file."""


class Stamp(NamedTuple):
    """What tells that a file has changed, without reading it."""

    path: str
    size: int
    changed_ns: int


@dataclass(frozen=True)
class Inputs:
    """The files of one run, with the stamp that each had when it was found.

    `feed` is the one that brings the news, and `arrived` is when it did, in seconds since 1970.
    It is `late` if newer data has been published.
    """

    paths: tuple[str, ...]
    series: tuple[str, ...]
    stamps: tuple[Stamp, ...]
    feed: str
    arrived: float
    data_time: str | None
    late: bool = False

    @cached_property
    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each file."""
        return input_hashes(self.paths, self.series)

    def require_unchanged(self) -> None:
        """Refuse files that have changed since they were found."""
        _require_same(self.stamps, stamps_of([*self.paths, *self.series]))


def is_glob(pipeline: Pipeline, pattern: str) -> bool:
    """Whether a path of the source may match several files."""
    return glob.escape(pattern) != pattern and not os.path.exists(pipeline.locate(pattern))


def relative(pipeline: Pipeline, path: str) -> str:
    """A path as the pipeline's records have it, so that they hold when its folder moves."""
    return path.removeprefix(os.path.join(pipeline.path.parent, ""))


def matches(pipeline: Pipeline, pattern: str) -> list[Stamp]:
    """What a path or glob names now. A folder has the size and the last change of its tables."""
    if pattern.startswith(PGLIB):
        paths = [locate(pattern)]
    elif is_glob(pipeline, pattern):
        root = pipeline.path.parent
        found = glob.glob(os.path.expanduser(pattern), root_dir=root, recursive=True)
        paths = [path for path in map(pipeline.locate, found) if not _is_unfinished(path.name)]
    else:
        paths = [pipeline.locate(pattern)]
    stamps = []
    for path in paths:
        try:
            parts = [_stamp(file) for file in (source_files(path) if path.is_dir() else [path])]
        except (FileNotFoundError, NotADirectoryError):
            continue
        except InputError:  # Reading this folder will say what is wrong with it.
            parts = []
        parts = parts or [_stamp(path)]
        size, changed = sum(p.size for p in parts), max(p.changed_ns for p in parts)
        stamps.append(Stamp(str(path), size, changed))
    if not stamps:
        raise NoMatchError(
            f"{pipeline.path}: no file matches {pipeline.locate(pattern)}.\n"
            "Put one there, or correct the source."
        )
    return stamps


def stamps_of(paths: Iterable[str]) -> tuple[Stamp, ...]:
    """The stamps of every file that reading these paths opens."""
    try:
        return tuple(_stamp(file) for path in paths for file in _files_of(path))
    except OSError as error:
        raise UnsettledError(f"{error.filename} cannot be read: {error.strerror}.") from None


def settle(
    pipeline: Pipeline, stamps: Sequence[Stamp], look: Callable[[], Iterable[Stamp]]
) -> None:
    """Wait until these files have rested for `settle_seconds`. New ones do not hold that up."""
    now = time.time()
    # A change that lies in the future comes from another clock, and counts as long ago.
    ages = [max(age, 0.0) for stamp in stamps if (age := now - stamp.changed_ns / 1e9) > -1]
    wait = pipeline.definition.source.settle_seconds - min(ages, default=float("inf"))
    if wait > 0:
        time.sleep(wait)
        known = {stamp.path for stamp in stamps}
        after = [stamp for stamp in look() if stamp.path in known]
        _require_same(stamps, after)


def fingerprint(pipeline: Pipeline, inputs: Inputs) -> str:
    """A hash of everything that the outputs depend on.

    The names of the files do not count, except that under `each` every file is a run of its own.
    """
    definition = pipeline.definition
    settings = definition.model_dump(include={"partition", "solve", "sweep"})
    outputs = definition.outputs.model_dump(exclude={"keep", "metrics"})
    source = definition.source.model_dump(include={"formulation", "settings", "periods"})
    facts = [VERSION, pipeline.name, pipeline.store, source, settings, outputs]
    return digest([facts, contents(pipeline, inputs)])


def contents(pipeline: Pipeline, inputs: Inputs) -> list[str | None]:
    """What tells one input from another."""
    name = relative(pipeline, inputs.feed) if pipeline.definition.source.order == "each" else None
    return [name, inputs.data_time, *inputs.hashes.values()]


def digest(facts: object) -> str:
    """The SHA-256 of plain data."""
    return hashlib.sha256(to_json(facts).encode()).hexdigest()


def _stamp(file: Path) -> Stamp:
    status = file.stat()
    return Stamp(str(file), status.st_size, status.st_mtime_ns)


def _require_same(before: Iterable[Stamp], after: Iterable[Stamp]) -> None:
    if changed := set(before) ^ set(after):
        raise UnsettledError(
            f"{max(changed).path} is still being written.\n"
            "Write it under another name and rename it, or raise source.settle_seconds."
        )


def _is_unfinished(name: str) -> bool:
    return name.lower().endswith(_UNFINISHED) or name.startswith("~$")


def _files_of(path: str) -> list[Path]:
    # `source_files` reads a file to learn its kind, which is too much for every poll.
    is_several = os.path.isdir(path) or path.lower().endswith((".net", ".scn", ".xml"))
    return source_files(path) if is_several else [Path(path)]
