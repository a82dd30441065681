"""What produced a version or a run: its input files, and the software."""

import hashlib
import os
import platform
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from workbench.ingest.sources import Source, paths_of, source_files
from workbench.model.errors import InputError
from workbench.solve.solvers.base import solver_named
from workbench.version import VERSION

SOURCE_FACTS = ("inputs", "formulation", "settings")


def input_hashes(source: Source, series: Source | None = None) -> dict[str, str]:
    """The SHA-256 of each file that a source consists of. Its reader reports an unreadable one."""
    hashes = {}
    for path in [*source_files(source), *paths_of(series)]:
        if os.path.isfile(path) and os.access(path, os.R_OK):
            with path.open("rb") as file:
                hashes[str(path.absolute())] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def source_provenance(
    source: Source,
    formulation: str | None,
    series: Source | None,
    settings: Mapping[str, Any],
    hashes: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The inputs and the settings that a model is built from."""
    facts = (
        input_hashes(source, series) if hashes is None else dict(hashes),
        formulation,
        dict(settings),
    )
    return dict(zip(SOURCE_FACTS, facts, strict=True))


def software_versions(solver: str) -> dict[str, str]:
    """The versions of the product, of Python, and of what a solver of this name runs on."""
    versions = {"workbench": VERSION, "python": platform.python_version()}
    with suppress(InputError):  # A method may name a solver of its own.
        versions |= solver_named(solver).software()
    return versions
