"""Linear programs that are solved again and again from their last basis."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats

from ..solution import Deadline, Termination
from ..solvers.highs import _configured as configured
from ..transforms.scaling import spread_factor
from .messages import Stop

_OPTIONS = {
    "solver": "simplex",
    "presolve": "off",
    # Devex pricing: steepest edge would first spend a solve on each row for its weights.
    "simplex_dual_edge_weight_strategy": 1,
    "small_matrix_value": 1e-12,
    "dual_feasibility_tolerance": 1e-9,
}
# What is tried, from no basis, when a run ends with no answer.
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "on", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
    {"simplex_strategy": 4, "dual_feasibility_tolerance": 1e-7},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
)
_STATUS = highspy.HighsModelStatus
_NO_OPTIMUM = (_STATUS.kInfeasible, _STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible)
# A first solve of this many rows repays presolve.
_PRESOLVE_ROWS = 2000
# HiGHS takes a bound of this size for none.
INFINITE = 1e20


class Bounds(NamedTuple):
    """The bounds of the variables and of the rows."""

    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats

    def recession(self) -> Bounds:
        """Return the bounds of the directions in which one can go on for ever."""
        return Bounds(*(np.where(np.abs(side) < INFINITE, 0.0, side) for side in self))


class Vertex(NamedTuple):
    """An optimal point with its duals."""

    primal: Floats
    duals: Floats
    bound_duals: Floats


@dataclass(eq=False)
class _Instance:
    """HiGHS, the program that it holds now, and the last basis, from which a new program starts."""

    highs: Any
    matrix: sparse.csr_array | None
    costs: Floats
    bounds: Bounds
    user: object = None
    basis: Any = None


@dataclass(eq=False)
class HighsCache:
    """Programs of one shape take turns in one HiGHS, which needs many times a program's memory."""

    options: Mapping[str, Any]
    deadline: Deadline
    instances: dict[tuple[int, int], _Instance] = field(default_factory=dict)
    matrices: dict[bytes, sparse.csr_array] = field(default_factory=dict)

    def interned(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Return the one copy that is kept of equal matrices."""
        arrays = (np.array(matrix.shape), matrix.indptr, matrix.indices, matrix.data)
        key = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
        return self.matrices.setdefault(key, matrix)


class Simplex:
    """Minimise costs @ x over a fixed matrix. One that is not `shared` has HiGHS to itself."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        costs: Floats,
        cache: HighsCache,
        tolerance: float,
        shared: bool,
    ) -> None:
        self._matrix = cache.interned(matrix) if shared else matrix
        self._cache, self._shape = cache, matrix.shape
        self._factor = spread_factor(costs)
        self._costs, self._tolerance = self._factor * costs, tolerance
        self._instances = cache.instances if shared else {}
        self._token = object()
        self.basis: Any = None

    def solve(self, bounds: Bounds, afresh: bool = False) -> Vertex | None:
        """Return the optimum, or None if the program is infeasible or unbounded."""
        if self._shape == (0, 0):
            return Vertex(np.zeros(0), np.zeros(0), np.zeros(0))
        highs = self._loaded(bounds)
        status = None if afresh else self._first_run(highs)
        for options in _RETRIES[afresh:]:
            if status == _STATUS.kOptimal or status in _NO_OPTIMUM:
                break
            highs.clearSolver()
            status = self._run(highs, options)
        if status in _NO_OPTIMUM:
            return None
        if status != _STATUS.kOptimal:
            text = highs.modelStatusToString(status)
            raise Stop(Termination.FAILED, f"HiGHS stopped with the status {text!r}")
        self.basis, found = highs.getBasis(), highs.getSolution()
        self._instances[self._shape].basis = self.basis
        rows, columns = self._shape
        return Vertex(
            np.fromiter(found.col_value, float, columns),
            np.fromiter(found.row_dual, float, rows) / self._factor,
            np.fromiter(found.col_dual, float, columns) / self._factor,
        )

    def _first_run(self, highs: Any) -> Any:
        if self.basis is not None or self._shape[0] <= _PRESOLVE_ROWS:
            return self._run(highs, {})
        # Presolve can round a chain of equations into a contradiction, so only its optimum counts.
        status = self._run(highs, {"presolve": "on"})
        return status if status == _STATUS.kOptimal else None

    def _run(self, highs: Any, options: Mapping[str, Any]) -> Any:
        if (left := self._cache.deadline.left) is not None:
            if not left:
                raise Stop(Termination.TIME_LIMIT)
            # HiGHS's clock runs on from one solve to the next.
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
        before = {name: highs.getOptionValue(name)[1] for name in options}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        if highs.run() == highspy.HighsStatus.kError and "threads" in self._cache.options:
            highspy.Highs.resetGlobalScheduler(True)
            highs.run()
        for name, value in before.items():
            highs.setOptionValue(name, value)
        if (status := highs.getModelStatus()) == _STATUS.kTimeLimit:
            raise Stop(Termination.TIME_LIMIT)
        return status

    def _loaded(self, bounds: Bounds) -> Any:
        if self._shape not in self._instances:
            ours = _OPTIONS | {"primal_feasibility_tolerance": self._tolerance}
            highs = configured({**ours, **self._cache.options})
            self._instances[self._shape] = _Instance(highs, None, self._costs, bounds)
        instance = self._instances[self._shape]
        if instance.matrix is self._matrix:
            self._change_numbers(instance, bounds)
        else:
            self._pass_model(instance, bounds)
        if instance.user is not self._token:
            self.basis = instance.basis if self.basis is None else self.basis
            if self.basis is not None and self.basis.valid:
                instance.highs.setBasis(self.basis)
        instance.costs, instance.bounds, instance.user = self._costs, bounds, self._token
        return instance.highs

    def _change_numbers(self, instance: _Instance, bounds: Bounds) -> None:
        highs, held = instance.highs, instance.bounds
        if len(at := _differences((instance.costs, self._costs))):
            highs.changeColsCost(len(at), at, self._costs[at])
        if len(at := _differences((held.lower, bounds.lower), (held.upper, bounds.upper))):
            highs.changeColsBounds(len(at), at, bounds.lower[at], bounds.upper[at])
        sides = (held.row_lower, bounds.row_lower), (held.row_upper, bounds.row_upper)
        if len(at := _differences(*sides)):
            highs.changeRowsBounds(len(at), at, bounds.row_lower[at], bounds.row_upper[at])

    def _pass_model(self, instance: _Instance, bounds: Bounds) -> None:
        matrix, (rows, columns), instance.matrix = self._matrix, self._shape, None
        loaded = instance.highs.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise)),
            *(int(highspy.ObjSense.kMinimize), 0.0, self._costs, *bounds),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, np.int32)),
        )
        if loaded == highspy.HighsStatus.kError:
            raise Stop(Termination.FAILED, "HiGHS refuses a coefficient or bound as too large")
        instance.matrix = matrix


def _differences(*pairs: tuple[Floats, Floats]) -> Any:
    differs = pairs[0][0] != pairs[0][1]
    for old, new in pairs[1:]:
        differs |= old != new
    return differs.nonzero()[0].astype(np.int32)


def priced_sides(prices: Floats, lower: Floats, upper: Floats, otherwise: Floats | float) -> float:
    """Sum each dual times the bound that its sign names: a share of the dual objective.

    A dual of the wrong sign so weakens a cut, and does not falsify it. Only where the bound is
    absent, and the dual is thus within the solver's tolerance of zero, does `otherwise` stand in.
    """
    sides = np.where(prices > 0, lower, upper)
    return float((prices * np.where(np.abs(sides) < INFINITE, sides, otherwise)).sum())
