"""What produced a version or a run: its input files, and the software."""

import hashlib
import os
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

from workbench.ingest.sources import Source, paths_of, source_files
from workbench.version import VERSION

SOURCE_FACTS = ("inputs", "formulation", "settings")
_PACKAGES = {"highs": "highspy", "cyipopt": "cyipopt", "pyomo": "pyomo"}


def input_hashes(source: Source, series: Source | None = None) -> dict[str, str]:
    """The SHA-256 of each file that a source consists of. Its reader reports an unreadable one."""
    hashes = {}
    for path in [*source_files(source), *paths_of(series)]:
        if os.path.isfile(path) and os.access(path, os.R_OK):
            with path.open("rb") as file:
                hashes[str(path.absolute())] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def source_provenance(
    source: Source, formulation: str | None, series: Source | None, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The inputs and the settings that a model is built from."""
    facts = (input_hashes(source, series), formulation, dict(settings))
    return dict(zip(SOURCE_FACTS, facts, strict=True))


def software_versions(solver: str) -> dict[str, str]:
    """The versions of the product, of Python, and of what a solver of this name runs on."""
    versions = {"workbench": VERSION, "python": platform.python_version()}
    name = solver.partition(":")[0]
    if name == "ipopt":
        from workbench.solve.solvers.ipopt.binding import bundled_version

        versions["ipopt"] = bundled_version()
    elif name == "schur":
        from workbench.solve.linalg.mumps import checked_version

        versions["mumps"] = checked_version()
    elif name in _PACKAGES:
        try:
            versions[name] = metadata.version(_PACKAGES[name])
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions
