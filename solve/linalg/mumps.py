"""Symmetric indefinite factorisation with inertia and a Schur complement, by casadi's MUMPS.

The layout of MUMPS's C structure changes between releases and is no promise of casadi's, so the
version is checked and a small system is solved before the library is trusted.
"""

from __future__ import annotations

import ctypes
import functools
import math
import weakref
from collections.abc import Callable
from ctypes import c_char, c_double, c_int, c_int64, c_void_p
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import SetupError

from ..solvers.ipopt.library import MUMPS_LOCK, load_library

_SUPPORTED_VERSION = "5.8."
_REMEDY = 'Install the casadi that this release was built for: pip install "casadi==3.8.*".'
_START, _END, _ANALYSE, _FACTORISE, _SOLVE = -1, -2, 1, 2, 3
_WORKSPACE_TOO_SMALL = (-8, -9, -11, -14, -17, -20)
_OUT_OF_MEMORY = (-5, -7, -13, -19)
_SINGULAR = (-6, -10)
_GIVEN_ORDER, _MINIMUM_DEGREE = 1, 0


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Instance(ctypes.Structure):
    """DMUMPS_STRUC_C of MUMPS 5.8, with 32-bit integers."""

    _fields_ = (
        *_fields(c_int, "sym par job comm_fortran"),
        ("icntl", c_int * 60),
        ("keep", c_int * 500),
        ("cntl", c_double * 15),
        ("dkeep", c_double * 230),
        ("keep8", c_int64 * 150),
        *_fields(c_int, "n nblk nz_alloc nz"),
        ("nnz", c_int64),
        *_fields(c_void_p, "irn jcn a"),
        ("nz_loc", c_int),
        ("nnz_loc", c_int64),
        *_fields(c_void_p, "irn_loc jcn_loc a_loc"),
        ("nelt", c_int),
        *_fields(c_void_p, "eltptr eltvar a_elt blkptr blkvar perm_in sym_perm uns_perm"),
        *_fields(c_void_p, "colsca rowsca"),
        *_fields(c_int, "colsca_from_mumps rowsca_from_mumps"),
        *_fields(c_void_p, "colsca_loc rowsca_loc rowind colind pivots"),
        *_fields(c_void_p, "rhs redrhs rhs_sparse sol_loc rhs_loc rhsintr"),
        *_fields(c_void_p, "irhs_sparse irhs_ptr isol_loc irhs_loc glob2loc_rhs glob2loc_sol"),
        *_fields(c_int, "nrhs lrhs lredrhs nz_rhs lsol_loc nloc_rhs lrhs_loc nsol_loc"),
        *_fields(c_int, "schur_mloc schur_nloc schur_lld mblock nblock nprow npcol ld_rhsintr"),
        *_fields(c_int * 80, "info infog"),
        *_fields(c_double * 40, "rinfo rinfog"),
        ("deficiency", c_int),
        *_fields(c_void_p, "pivnul_list mapping singular_values"),
        ("size_schur", c_int),
        *_fields(c_void_p, "listvar_schur schur wk_user"),
        ("version_number", c_char * 32),
        ("file_names", c_char * (1024 + 256 + 1024)),
        ("lwk_user", c_int),
        # Options that are not used here, and room for a longer structure to be
        # initialised harmlessly before its version is refused.
        ("unused", c_char * 32768),
    )


@dataclass(frozen=True)
class Inertia:
    """How many eigenvalues of a symmetric matrix are negative, and how many are zero."""

    negative: int
    zero: int


class Factorisation:
    """LDLᵀ of a symmetric matrix of fixed pattern, analysed once and factorised many times.

    `rows` and `columns` list one triangle; repeated entries add up. The last `border` unknowns
    are not eliminated: `factorise` leaves their Schur complement in the lower triangle of
    `schur`, and a solve is `reduce`, a solve with the complement, then `expand`. The others
    are eliminated `in_order`, or else by approximate minimum degree.
    """

    def __init__(
        self, size: int, rows: Ints, columns: Ints, *, border: int = 0, in_order: bool = False
    ) -> None:
        self._call = _entry_point()
        self._instance = instance = _start(self._call)
        weakref.finalize(self, _end, self._call, instance)
        self._interior = size - border
        self._rows = (rows + 1).astype(np.int32)
        self._columns = (columns + 1).astype(np.int32)
        self._values = np.zeros(len(rows))
        self._vector = np.zeros(size)
        self._border = np.arange(size - border + 1, size + 1, dtype=np.int32)
        self._reduced = np.zeros(border)
        self.schur = np.zeros((border, border))
        instance.n, instance.nnz, instance.nrhs, instance.lrhs = size, len(rows), 1, size
        instance.irn, instance.jcn = self._rows.ctypes.data, self._columns.ctypes.data
        instance.a, instance.rhs = self._values.ctypes.data, self._vector.ctypes.data
        self._set(6, 0)  # no permutation by values: they change at every factorisation
        self._set(8, 0)  # no scaling
        self._set(12, 1)
        self._set(13, 1)  # keep the inertia exact
        self._set(14, 50)  # per cent of extra workspace for delayed pivots
        self._set(24, 1)  # report null pivots
        # Never the automatic choice: it would call the METIS 4 in the wheel, which is not free.
        self._set(7, _GIVEN_ORDER if in_order else _MINIMUM_DEGREE)
        if in_order:
            self._positions = np.arange(1, size + 1, dtype=np.int32)
            instance.perm_in = self._positions.ctypes.data
        if border:
            self._set(19, 1)
            instance.size_schur = instance.lredrhs = border
            instance.listvar_schur = self._border.ctypes.data
            instance.schur, instance.redrhs = self.schur.ctypes.data, self._reduced.ctypes.data
        self._check(self._run(_ANALYSE))
        self._workspace = np.empty(0)

    @property
    def operations(self) -> float:
        """The floating-point operations that the analysis expects of one factorisation."""
        return float(self._instance.rinfog[0])

    @property
    def memory(self) -> float:
        """The bytes that the analysis expects a factorisation to need."""
        return 1e6 * float(self._instance.infog[16])

    def positions(self) -> Ints:
        """Each unknown's place in the order of elimination."""
        found = (c_int * self._instance.n).from_address(self._instance.sym_perm)
        return np.array(found, dtype=np.int64) - 1

    def factorise(self, values: Floats, *, pivot_tolerance: float, null_pivot: float) -> Inertia:
        """Factorise, and return the inertia of the eliminated part."""
        instance = self._instance
        self._values[:] = values
        instance.cntl[0] = pivot_tolerance
        instance.cntl[2] = -null_pivot  # a negative threshold is absolute
        if not len(self._workspace):
            estimate = instance.info[7]
            self._reserve(1.5 * max(estimate, -1e6 * estimate) + 1000)
        while (code := self._run(_FACTORISE)) in _WORKSPACE_TOO_SMALL and instance.icntl[13] < 1e6:
            instance.icntl[13] *= 2
            self._reserve(2 * len(self._workspace))
        if code in _SINGULAR:
            return Inertia(0, 1)
        self._check(code)
        return Inertia(instance.infog[11], instance.infog[27])

    def null_pivots(self) -> Ints:
        """The unknowns whose pivots the last factorisation found to be zero."""
        count = self._instance.infog[27]
        if count <= 0:
            return np.zeros(0, dtype=np.int64)
        found = (c_int * count).from_address(self._instance.pivnul_list)
        return np.array(found, dtype=np.int64) - 1

    def reduce(self, right_side: Floats) -> Floats:
        """Eliminate forwards, and return the right-hand side for the Schur complement."""
        self._vector[:] = right_side
        self._set(26, 1 if len(self._border) else 0)
        self._check(self._run(_SOLVE))
        return self._reduced.copy()

    def expand(self, border_solution: Floats) -> Floats:
        """Substitute backwards after `reduce`, and return the eliminated unknowns."""
        if len(self._border):
            self._reduced[:] = border_solution
            self._set(26, 2)
            self._check(self._run(_SOLVE))
        return self._vector[: self._interior].copy()

    def solve(self, right_side: Floats) -> Floats:
        """Solve with a matrix that has no border."""
        return self.expand(self.reduce(right_side))

    def _reserve(self, entries: float) -> None:
        """Lend MUMPS its workspace. Its own would be mapped afresh by every factorisation."""
        # MUMPS counts large sizes in millions, and marks them with a minus sign.
        length = int(entries) if entries < 1e9 else -math.ceil(entries / 1e6)
        self._workspace = np.empty(max(length, -length * 10**6))
        self._instance.wk_user, self._instance.lwk_user = self._workspace.ctypes.data, length

    def _set(self, control: int, value: int) -> None:
        self._instance.icntl[control - 1] = value

    def _run(self, job: int) -> int:
        self._instance.job = job
        self._call(ctypes.byref(self._instance))
        return int(self._instance.infog[0])

    def _check(self, code: int) -> None:
        if code in _OUT_OF_MEMORY:
            raise MemoryError(
                f"MUMPS ran out of memory on a matrix of dimension {self._instance.n:,}. "
                "Use more parts, on more machines."
            )
        if code < 0:
            raise ArithmeticError(f"MUMPS failed with error {code} ({self._instance.infog[1]}).")


def _start(call: Callable[..., None]) -> _Instance:
    instance = _Instance(sym=2, par=1, job=_START, comm_fortran=-987654)
    call(ctypes.byref(instance))
    instance.icntl[:4] = [0, 0, 0, 0]  # print nothing
    return instance


def _end(call: Callable[..., None], instance: _Instance) -> None:
    instance.job = _END
    call(ctypes.byref(instance))


@functools.cache
def _entry_point() -> Callable[..., None]:
    library = load_library("coinmumps")
    library.dmumps_c.restype = None

    def call(instance: object) -> None:
        with MUMPS_LOCK:
            library.dmumps_c(instance)

    return call


@functools.cache
def checked_version() -> str:
    """The version of MUMPS, once it has passed its self-test; a SetupError otherwise."""
    instance = _start(_entry_point())
    version = str(instance.version_number.decode("ascii", "replace").strip())
    _end(_entry_point(), instance)
    if not version.startswith(_SUPPORTED_VERSION):
        raise SetupError(
            f"The Schur method needs MUMPS {_SUPPORTED_VERSION}x, but casadi's library reports "
            f"{version!r}.\n{_REMEDY}"
        )
    if not _passes_self_test():
        raise SetupError(f"casadi's MUMPS {version} gave a wrong answer in a self-test.\n{_REMEDY}")
    return version


def _passes_self_test() -> bool:
    matrix = np.array([[2.0, 1, 0, 1], [1, 0, 3, 0], [0, 3, 1, 2], [1, 0, 2, -1]])
    expected = np.array([1.0, -2, 3, 4])
    rows, columns = np.nonzero(np.tril(matrix))
    try:
        factors = Factorisation(4, rows, columns, border=2)
        inertia = factors.factorise(matrix[rows, columns], pivot_tolerance=0.01, null_pivot=1e-20)
        schur = np.tril(factors.schur) + np.tril(factors.schur, -1).T
        border = np.linalg.solve(schur, factors.reduce(matrix @ expected)).astype(float)
        solution = np.concatenate([factors.expand(border), border])
    except (ArithmeticError, MemoryError, np.linalg.LinAlgError):
        return False
    return inertia == Inertia(1, 0) and bool(np.allclose(solution, expected))
