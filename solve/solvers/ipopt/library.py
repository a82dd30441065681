"""Find the Ipopt and MUMPS libraries that casadi's wheel bundles, without importing casadi."""

from __future__ import annotations

import ctypes
import importlib.util
import os
import threading
from functools import cache
from pathlib import Path

from workbench.model.errors import SetupError

_REMEDY = "Install casadi from its wheel: pip install --force-reinstall --only-binary casadi casadi"
# MUMPS has global state, and ends the process if two threads are in it.
MUMPS_LOCK = threading.RLock()


def wheel_folder() -> Path:
    """Return the folder of casadi's libraries; their headers are under `include`."""
    found = importlib.util.find_spec("casadi")
    if found is None or found.origin is None:
        raise SetupError(f"casadi, which supplies Ipopt and MUMPS, is not installed.\n{_REMEDY}")
    return Path(found.origin).parent


@cache
def load_library(name: str) -> ctypes.CDLL:
    """Load one of them, such as "ipopt"."""
    folder = wheel_folder()
    # The wheel holds copies in place of symbolic links. The name with the major version is the
    # one that other libraries ask for, so loading any other would map the code twice.
    patterns = (f"lib{name}.so.?", f"lib{name}.?.dylib", f"lib{name}-?.dll", f"lib{name}.*")
    path = next((path for pattern in patterns for path in sorted(folder.glob(pattern))), None)
    if path is None:
        raise SetupError(f"There is no library lib{name} in {folder}.\n{_REMEDY}")
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise SetupError(f"{path} does not load: {error}.\n{_REMEDY}") from error
    # The fronts of a network's matrix are small: more BLAS threads only spin.
    if "OPENBLAS_NUM_THREADS" not in os.environ and hasattr(library, "openblas_set_num_threads"):
        library.openblas_set_num_threads(1)
    return library
