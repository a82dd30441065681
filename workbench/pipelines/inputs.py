"""Finding the files that a pipeline should read now."""

from __future__ import annotations

import glob
import hashlib
import os
import time
from dataclasses import dataclass
from pathlib import Path

from workbench.api.provenance import input_hashes
from workbench.ingest.power.horizon import period_graphs
from workbench.ingest.sources import source_files
from workbench.ingest.text.locations import PGLIB, locate
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.outputs import domains_of, to_json
from workbench.pipelines.definition import Pipeline
from workbench.version import VERSION

# What uploads and editors call a file that is not yet, or not really, there.
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")


class UnsettledError(InputError):
    """An input is still being written, so a later attempt may succeed."""


@dataclass(frozen=True)
class Inputs:
    """The files of one run, with the size and time that each had when it was found."""

    paths: tuple[str, ...]
    series: tuple[str, ...]
    stamps: tuple[tuple[str, int, int], ...]

    def age(self) -> float:
        """Seconds since the last change; a time in the future counts as long ago."""
        now = time.time()
        ages = [now - changed / 1e9 for _, _, changed in self.stamps]
        return min((max(age, 0.0) for age in ages if age > -1), default=float("inf"))


def find_inputs(pipeline: Pipeline) -> Inputs:
    """The newest match of each path or glob."""
    source = pipeline.definition.source
    paths = tuple(_newest(pipeline, pattern) for pattern in source.paths)
    series = tuple(_newest(pipeline, pattern) for pattern in source.series)
    try:
        files = [file for path in paths for file in _files_of(path)]
        files += map(Path, series)
        stamps = tuple((str(f), (s := f.stat()).st_size, s.st_mtime_ns) for f in files)
    except OSError as error:
        raise UnsettledError(f"{error.filename} cannot be read: {error.strerror}.") from None
    return Inputs(paths, series, stamps)


def settled_inputs(pipeline: Pipeline) -> Inputs:
    """`find_inputs`, once no file has changed for `settle_seconds`."""
    inputs = find_inputs(pipeline)
    wait = pipeline.definition.source.settle_seconds - inputs.age()
    if wait > 0:
        time.sleep(wait)
        require_unchanged(pipeline, inputs)
    return inputs


def require_unchanged(pipeline: Pipeline, inputs: Inputs) -> None:
    """Refuse inputs that have changed since they were found."""
    if changed := set(find_inputs(pipeline).stamps) ^ set(inputs.stamps):
        raise UnsettledError(
            f"{max(changed)[0]} is still being written.\n"
            "Write it under another name and rename it, or raise source.settle_seconds."
        )


def require_costs(graph: OptiGraph, inputs: Inputs) -> None:
    """Refuse a power network whose generators are all free: a file cut off before its costs."""
    if "power" not in domains_of(graph):
        return
    constant, pieces = period_graphs(graph)[0].family("bus")._objectives["gen_cost"].body
    if not constant.any() and not any(piece.coefficients.any() for piece in pieces):
        raise InputError(
            f"{', '.join(inputs.paths)}: no generator has a cost, so the file may be cut off.\n"
            "Send the whole file, or give the generators costs."
        )


def fingerprint(pipeline: Pipeline, inputs: Inputs) -> str:
    """A hash of everything that the outputs depend on. The names of the files do not count."""
    definition = pipeline.definition
    settings = definition.model_dump(include={"partition", "solve", "sweep", "outputs"})
    source = definition.source.model_dump(include={"formulation", "settings"})
    contents = list(input_hashes(inputs.paths, inputs.series).values())
    facts = [VERSION, pipeline.name, pipeline.store, source, settings, contents]
    return hashlib.sha256(to_json(facts).encode()).hexdigest()


def _files_of(path: str) -> list[Path]:
    # `source_files` reads a file to learn its kind, which is too much for every poll.
    is_several = os.path.isdir(path) or path.lower().endswith((".net", ".scn", ".xml"))
    return source_files(path) if is_several else [Path(path)]


def _newest(pipeline: Pipeline, pattern: str) -> str:
    if pattern.startswith(PGLIB):
        return str(locate(pattern))
    if os.path.exists(exact := pipeline.locate(pattern)):
        return str(exact)
    matches = glob.glob(os.path.expanduser(pattern), root_dir=pipeline.path.parent, recursive=True)
    dated = []
    for path in map(pipeline.locate, matches):
        if not path.name.lower().endswith(_UNFINISHED) and not path.name.startswith("~$"):
            try:
                dated.append((path.stat().st_mtime_ns, str(path)))
            except FileNotFoundError:
                continue
    if not dated:
        raise InputError(
            f"{pipeline.path}: no file matches {exact}.\nPut one there, or correct the source."
        )
    return max(dated)[1]
