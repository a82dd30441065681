"""Declare kernels, find their machine code in a cache, and call it without the GIL.

A kernel is a plain function of annotated numbers, contiguous arrays and named tuples of those. It
sees an array as a bare pointer: it can index it and slice its start off, but it has no length, no
negative indices and no bounds check. It allocates nothing, raises nothing, and may call functions
of its own module. Numba runs in a process of its own and leaves an object file for each module, so
a solve loads only that file: importing Numba would take longer than many solves.
"""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import platform
import struct
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Generic, ParamSpec, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from workbench.model.errors import SetupError

Indices = NDArray[np.int32]

_Arguments = ParamSpec("_Arguments")
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_char_p)
# Code is made for a level of the instruction set, so that one cache serves similar machines.
_X86_LEVELS: dict[str, tuple[str, ...]] = {
    "x86-64-v4": ("avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"),
    "x86-64-v3": ("avx2", "fma", "bmi", "bmi2", "f16c", "lzcnt", "movbe"),
    "x86-64": (),
}
_modules: set[str] = set()
_engines: dict[str, Any] = {}
_loading = threading.RLock()


class kernel(Generic[_Arguments]):
    """Marks a function that Python calls in its compiled form. Its result comes back as a float."""

    def __init__(self, function: Callable[_Arguments, float | None]) -> None:
        self.function = function
        _modules.add(function.__module__)

    def __call__(self, *arguments: _Arguments.args, **_: _Arguments.kwargs) -> float:
        return self.bind()(*arguments)

    def bind(self, *leading: Any) -> Callable[..., float]:
        """Fix the first arguments, which then cost nothing to pass."""
        (entry, layout, kinds), fixed = self._compiled, _leaves(leading)
        words, rest = list(map(_word, fixed, kinds)), kinds[len(fixed) :]

        def call(*others: Any, _alive: object = fixed) -> float:
            more = (_word(*pair) for pair in zip(_leaves(others), rest, strict=True))
            return float(entry(layout.pack(*words, *more)))

        return call

    @functools.cached_property
    def _compiled(self) -> tuple[Any, struct.Struct, list[Any]]:
        prepare()
        kinds = list(_kinds(self.function))
        layout = struct.Struct("".join("d" if kind is float else "q" for kind in kinds))
        engine = _engines[self.function.__module__]
        return _ENTRY(engine.get_function_address(symbol(self.function))), layout, kinds


def symbol(function: Callable[..., Any]) -> str:
    """The name of a kernel in its object file."""
    return f"workbench_{function.__name__}"


def parameters(owner: Any) -> list[Any]:
    """The annotations of a function's parameters, or of a named tuple's fields."""
    return [hint for name, hint in get_type_hints(owner).items() if name != "return"]


def element_type(hint: Any) -> np.dtype[Any]:
    """The type of the elements of an annotated array."""
    # `NDArray[T]` holds `dtype[T]` last before NumPy 2.5, and from then on `T` itself.
    last = get_args(hint)[-1]
    found: np.dtype[Any] = np.dtype(get_args(last)[0] if get_args(last) else last)
    return found


def prepare(announce: Callable[[], None] | None = None, processor: str | None = None) -> None:
    """Load the kernels of all modules imported so far, and first compile those in no cache.

    Parameters
    ----------
    announce
        Called before compiling begins.
    processor
        Only fill the cache, for this level of the instruction set.
    """
    with _loading:
        modules = sorted(_modules if processor else _modules - set(_engines))
        names = {module: _file_name(module, processor or _processor()) for module in modules}
        if not all(map(_cached, names.values())):
            _compile(names, processor or _processor(), announce)
        for module in () if processor else modules:
            _engines[module] = _load(_cached(names[module]))


def _kinds(owner: Any) -> Iterator[Any]:
    for hint in parameters(owner):
        if hasattr(hint, "_fields"):
            yield from _kinds(hint)
        else:
            yield hint if hint in (int, float, bool) else element_type(hint)


def _leaves(values: Sequence[Any]) -> list[Any]:
    return [leaf for value in values for leaf in (value if isinstance(value, tuple) else (value,))]


def _word(value: Any, kind: Any) -> Any:
    if isinstance(kind, type):
        return kind(value)
    if value.dtype != kind or not value.flags.c_contiguous:
        raise TypeError(f"A kernel needs a contiguous array of {kind}, not this of {value.dtype}.")
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(value))
    except (TypeError, ValueError):  # read-only or empty; this way is slower
        return value.ctypes.data


def processors() -> dict[str, tuple[str, ...]]:
    """The levels of this architecture's instruction set, best first, and the features of each."""
    return _X86_LEVELS if platform.machine() == "x86_64" else {"generic": ()}


@functools.cache
def _processor() -> str:
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    return next(name for name, needs in processors().items() if all(map(features.get, needs)))


def _file_name(module: str, processor: str) -> str:
    import llvmlite

    digest = hashlib.sha256(f"{llvmlite.__version__} {sys.platform} {platform.machine()}".encode())
    own = (Path(__file__).with_name(f"{name}.py") for name in ("compiler", "kernels", "vectors"))
    for path in (Path(str(sys.modules[module].__file__)), *own):
        digest.update(path.read_bytes())
    return f"{module.rpartition('.')[2]}-{processor}-{digest.hexdigest()[:16]}.o"


def _folders() -> Iterator[Path]:
    """Where machine code is looked for. New code goes to the first that can be written."""
    if chosen := os.environ.get("WORKBENCH_CACHE"):
        yield Path(chosen)
        return
    yield Path(__file__).with_name("__pycache__")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home, "optigraph-workbench")
    # Code from a folder that others can write to must never be run.
    last = Path(tempfile.gettempdir(), f"optigraph-workbench-{os.getuid()}")
    if not os.path.lexists(last) or (
        last.lstat().st_uid == os.getuid() and not last.lstat().st_mode & 0o022
    ):
        yield last


def _cached(name: str) -> bytes:
    """The machine code in a file of this name, if there is one that is whole."""
    for folder in _folders():
        try:
            content = (folder / name).read_bytes()
        except OSError:
            continue
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return b""


def _writable_folder() -> Path:
    for folder in _folders():
        try:
            folder.mkdir(0o755, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    raise SetupError(
        "There is no folder to keep the solver's compiled code in.\n"
        "Set WORKBENCH_CACHE to a folder that can be written."
    )


def _compile(names: dict[str, str], processor: str, announce: Callable[[], None] | None) -> None:
    from filelock import FileLock

    folder = _writable_folder()
    if announce:
        announce()
    with FileLock(folder / "compiling.lock"):
        # Another process may have done it meanwhile.
        missing = [(module, name) for module, name in names.items() if not _cached(name)]
        if not missing:
            return
        print(f"Compiling the interior-point solver, once, into {folder}", file=sys.stderr)
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        done = subprocess.run(
            [sys.executable, "-P", "-m", f"{__package__}.compiler", processor]
            + [f"{module}={folder / name}" for module, name in missing],
            env={**inherited, "NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise SetupError(
            f"The interior-point solver did not compile:\n{done.stderr[-3000:]}\n"
            'Install Numba again, or use solver="ipopt".'
        )


def _load(code: bytes) -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
