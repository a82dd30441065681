"""Two ways into Ipopt: the bundled library through its C interface, and a user's cyipopt."""

from __future__ import annotations

import ctypes
import os
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from ctypes import CFUNCTYPE, c_bool, c_char_p, c_double, c_int, c_void_p
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError, SetupError

from ..interrupts import Trap, trapped
from .callbacks import Callbacks, UndefinedError
from .library import MUMPS_LOCK, load_library

if TYPE_CHECKING:
    from numpy.typing import NDArray

OptionValue = str | int | float
_SMALL = 2000

_VALUES = CFUNCTYPE(c_bool, c_int, c_void_p, c_bool, c_void_p, c_void_p)
_ROWS = CFUNCTYPE(c_bool, c_int, c_void_p, c_bool, c_int, c_void_p, c_void_p)
_JACOBIAN = CFUNCTYPE(c_bool, c_int, c_void_p, c_bool, c_int, c_int, *[c_void_p] * 4)
_HESSIAN = CFUNCTYPE(
    c_bool, c_int, c_void_p, c_bool, c_double, c_int, c_void_p, c_bool, c_int, *[c_void_p] * 4
)
_ITERATION = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point with its multipliers, in Ipopt's signs."""

    x: Floats
    multipliers: Floats
    lower_multipliers: Floats
    upper_multipliers: Floats


class Bundled:
    """Runs the Ipopt in casadi's wheel, on problems of one structure.

    Setting Ipopt up takes as long as a few iterations on a small problem, so its handle is kept
    while the bounds and the options stay the same.
    """

    def __init__(self) -> None:
        self._run = _Run()
        self._functions = _c_callbacks(self._run)
        self._key: object = None
        self._handles = ExitStack()
        weakref.finalize(self, self._handles.close)

    def __call__(
        self, callbacks: Callbacks, options: Mapping[str, OptionValue], start: Iterate
    ) -> tuple[int, Iterate]:
        """Return Ipopt's exit code and its last iterate."""
        library = _library()
        arrays = (start.x, start.multipliers, start.lower_multipliers, start.upper_multipliers)
        x, *multipliers = (np.array(array, dtype=float) for array in arrays)
        key = dict(options), [bounds.tobytes() for bounds in callbacks.bounds]
        with trapped() as trap, MUMPS_LOCK:
            self._run.callbacks, self._run.trap = callbacks, trap
            if key != self._key:
                self._set_up(callbacks, options)
            addresses = (array.ctypes.data for array in multipliers)
            code = library.IpoptSolve(self._handle, x.ctypes.data, None, None, *addresses, None)
            # The handle also holds the factors.
            self._key = key if len(x) <= _SMALL and code == 0 else None
            if self._key is None:
                self._handles.close()
            del self._run.callbacks
        return code, Iterate(x, *multipliers)

    def _set_up(self, callbacks: Callbacks, options: Mapping[str, OptionValue]) -> None:
        self._key = None
        self._handles.close()
        *functions, iteration = self._functions
        sizes = len(callbacks.jacobianstructure()[0]), len(callbacks.hessianstructure()[0])
        self._handle = self._handles.enter_context(_c_problem(callbacks.bounds, sizes, functions))
        for name, value in options.items():
            if not _set_option(self._handle, name, value):
                raise InputError(f"Ipopt refuses the option {name}={value!r}.")
        _library().SetIntermediateCallback(self._handle, iteration)


class _Run:
    """What the C callbacks serve just now."""

    callbacks: Callbacks
    trap: Trap


def run_cyipopt(
    callbacks: Callbacks, options: Mapping[str, OptionValue], start: Iterate
) -> tuple[int, Iterate]:
    """Solve with whichever Ipopt the installed cyipopt was built on."""
    try:
        import cyipopt
    except ImportError as error:
        raise SetupError(
            f"The solver cyipopt does not load: {error}.\n"
            "Install it with pip install 'optigraph-workbench[cyipopt]', or use the solver ipopt."
        ) from error

    def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            values: list[Any] = []
            if not _evaluate(trap, lambda: values.append(function(*arguments))):
                raise cyipopt.CyIpoptEvaluationError
            return values[0]

        return call

    class Guarded:
        objective = staticmethod(guarded(callbacks.objective))
        gradient = staticmethod(guarded(callbacks.gradient))
        constraints = staticmethod(guarded(callbacks.constraints))
        jacobian = staticmethod(guarded(callbacks.jacobian))
        hessian = staticmethod(guarded(callbacks.hessian))
        jacobianstructure = staticmethod(callbacks.jacobianstructure)
        hessianstructure = staticmethod(callbacks.hessianstructure)

        def intermediate(self, *figures: float) -> bool:
            return trap.call(callbacks.intermediate, *figures) and not callbacks.must_stop

    lower, upper, row_lower, row_upper = callbacks.bounds
    problem = cyipopt.Problem(
        len(lower), len(row_lower), Guarded(), lower, upper, row_lower, row_upper
    )
    try:
        for name, value in options.items():
            try:
                problem.add_option(name, value)
            except TypeError:
                # Our own options for MUMPS mean nothing to a build without it.
                if name.startswith("mumps_"):
                    continue
                raise InputError(f"cyipopt's Ipopt refuses the option {name}={value!r}.") from None
        with trapped() as trap:
            x, found = problem.solve(
                start.x, start.multipliers, start.lower_multipliers, start.upper_multipliers
            )
    finally:
        problem.close()
    return found["status"], Iterate(x, found["mult_g"], found["mult_x_L"], found["mult_x_U"])


def bundled_version() -> str:
    """Return the version of the bundled Ipopt, such as "3.14.19"."""
    parts = [c_int() for _ in range(3)]
    _library().GetIpoptVersion(*map(ctypes.byref, parts))
    return ".".join(str(part.value) for part in parts)


@lru_cache(maxsize=1024)
def checked_option(name: str, text: str) -> OptionValue:
    """Return an option's value in the type that Ipopt wants for it, or refuse it."""
    candidates: list[OptionValue] = [{"true": "yes", "false": "no"}.get(text.lower(), text)]
    try:
        number = float(text)
    except ValueError:
        pass
    else:
        whole = [int(number)] if number.is_integer() and abs(number) < 2**31 else []
        candidates = [*whole, number, text]
    one = np.ones(1)
    kinds = (_VALUES, _ROWS, _VALUES, _JACOBIAN, _HESSIAN)
    functions = [kind(lambda *_: False) for kind in kinds]
    # The lock also keeps two threads from swapping the standard output at once.
    with (
        MUMPS_LOCK,
        _c_problem((one,) * 4, (1, 1), functions) as handle,
        _captured_output() as said,
    ):
        for value in candidates:
            if _set_option(handle, name, value):
                return value
    if "not a valid option" in said[0]:
        raise InputError(
            f"Ipopt has no option {name!r}.\n"
            "See https://coin-or.github.io/Ipopt/OPTIONS.html for its options."
        )
    _, _, manual = said[0].partition("###")
    manual = manual.split("Tried to set Option")[0].split("###", 1)[-1].strip()
    raise InputError(f"Ipopt's option {name} cannot be {text!r}.\n{manual}".strip())


@cache
def _library() -> ctypes.CDLL:
    library = load_library("ipopt")
    bounds = [c_int, c_void_p, c_void_p]
    functions = [_VALUES, _ROWS, _VALUES, _JACOBIAN, _HESSIAN]
    signatures: dict[str, tuple[Any, list[Any]]] = {
        "CreateIpoptProblem": (c_void_p, [*bounds, *bounds, c_int, c_int, c_int, *functions]),
        "FreeIpoptProblem": (None, [c_void_p]),
        "AddIpoptStrOption": (c_bool, [c_void_p, c_char_p, c_char_p]),
        "AddIpoptIntOption": (c_bool, [c_void_p, c_char_p, c_int]),
        "AddIpoptNumOption": (c_bool, [c_void_p, c_char_p, c_double]),
        "SetIntermediateCallback": (c_bool, [c_void_p, _ITERATION]),
        "IpoptSolve": (c_int, [c_void_p] * 8),
        "GetIpoptVersion": (None, [c_void_p] * 3),
    }
    for name, (result, arguments) in signatures.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


@contextmanager
def _c_problem(
    bounds: tuple[Floats, ...], sizes: tuple[int, int], functions: list[Any]
) -> Iterator[int]:
    lower, upper, row_lower, row_upper = (np.ascontiguousarray(b, dtype=float) for b in bounds)
    variables = len(lower), lower.ctypes.data, upper.ctypes.data
    rows = len(row_lower), row_lower.ctypes.data, row_upper.ctypes.data
    handle = _library().CreateIpoptProblem(*variables, *rows, *sizes, 0, *functions)
    if not handle:
        raise SetupError(f"Ipopt does not take {len(lower)} variables and {len(row_lower)} rows.")
    try:
        yield handle
    finally:
        with MUMPS_LOCK:
            _library().FreeIpoptProblem(handle)


def _set_option(handle: int, name: str, value: OptionValue) -> bool:
    library = _library()
    if isinstance(value, str):
        return bool(library.AddIpoptStrOption(handle, name.encode(), value.encode()))
    add = library.AddIpoptIntOption if isinstance(value, int) else library.AddIpoptNumOption
    return bool(add(handle, name.encode(), value))


def _evaluate(trap: Trap, function: Callable[[], object]) -> bool:
    """Run an evaluation and tell whether it gave values. Only real errors stay in the trap."""
    defined = True

    def attempt() -> None:
        nonlocal defined
        try:
            function()
        except UndefinedError:
            defined = False

    return trap.call(attempt) and defined


def _c_callbacks(run: _Run) -> list[Any]:
    """Wrap the callbacks in the order of CreateIpoptProblem, with the one for iterations last."""

    def read(address: int, count: int) -> Floats:
        array = np.empty(count)
        ctypes.memmove(array.ctypes.data, address, array.nbytes)
        return array

    def write(address: int, values: NDArray[Any] | float, dtype: type = np.float64) -> None:
        array: NDArray[Any] = np.ascontiguousarray(values, dtype=dtype)
        ctypes.memmove(address, array.ctypes.data, array.nbytes)

    def structure(indices: tuple[NDArray[Any], ...], *addresses: int) -> bool:
        for address, index in zip(addresses, indices, strict=True):
            write(address, index, np.intc)
        return True

    def objective(n: int, x: int, _new: bool, out: int, _data: int) -> bool:
        return _evaluate(run.trap, lambda: write(out, run.callbacks.objective(read(x, n))))

    def gradient(n: int, x: int, _new: bool, out: int, _data: int) -> bool:
        return _evaluate(run.trap, lambda: write(out, run.callbacks.gradient(read(x, n))))

    def constraints(n: int, x: int, _new: bool, _m: int, out: int, _data: int) -> bool:
        return _evaluate(run.trap, lambda: write(out, run.callbacks.constraints(read(x, n))))

    def jacobian(n: int, x: int, *rest: int) -> bool:
        rows, columns, out = rest[-4:-1]
        if rows:
            return structure(run.callbacks.jacobianstructure(), rows, columns)
        return _evaluate(run.trap, lambda: write(out, run.callbacks.jacobian(read(x, n))))

    def hessian(n: int, x: int, _new: bool, factor: float, m: int, y: int, *rest: int) -> bool:
        rows, columns, out = rest[-4:-1]
        if rows:
            return structure(run.callbacks.hessianstructure(), rows, columns)
        return _evaluate(
            run.trap, lambda: write(out, run.callbacks.hessian(read(x, n), read(y, m), factor))
        )

    def iteration(*figures: float) -> bool:
        MUMPS_LOCK.release()  # other threads get a turn
        try:
            return (
                run.trap.call(run.callbacks.intermediate, *figures[:-1])
                and not run.callbacks.must_stop
            )
        finally:
            MUMPS_LOCK.acquire()

    return [
        _VALUES(objective),
        _ROWS(constraints),
        _VALUES(gradient),
        _JACOBIAN(jacobian),
        _HESSIAN(hessian),
        _ITERATION(iteration),
    ]


@contextmanager
def _captured_output() -> Iterator[list[str]]:
    """Catch what C code prints: even a silenced Ipopt explains a bad option on standard output."""
    said: list[str] = []
    flush = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush
    flush(None)
    with tempfile.TemporaryFile() as file:
        saved = os.dup(1)
        try:
            os.dup2(file.fileno(), 1)
            yield said
        finally:
            flush(None)
            os.dup2(saved, 1)
            os.close(saved)
        file.seek(0)
        said.append(file.read().decode(errors="replace"))
