"""The optimality conditions of the whole, from boundary values alone.

Each part's answer meets the conditions of its own variables and rows, except where a cut link
takes a value or a dual from another part. So only the cut links and their variables are left.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Floats

from ..evaluation.evaluator import Evaluator
from ..transforms.scaling import outside
from .decomposition import Boundary, Decomposition
from .messages import Reply, link_sums
from .tuning import TUNING

# Gradients and objectives below this share of the objective's unit are measured absolutely.
_NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class Residuals:
    """How far a point is from optimal.

    `primal` is the largest violation of a link. `dual` is the largest relative error in
    stationarity or complementarity. `gap` is the objective's relative error to first order.
    """

    objective: float
    primal: float
    dual: float
    gap: float

    @property
    def error(self) -> float:
        """One figure for all three; infinite at an undefined point."""
        figures = [self.primal, self.dual, self.gap / TUNING.objective_share]
        return max(figures) if np.isfinite(figures).all() else np.inf


class ResidualMeter:
    """Measures the residuals at one split."""

    def __init__(self, split: Decomposition) -> None:
        self._split = split
        rows, variables = split.cut_rows, split.cut_variables
        self._cut = split.scope.problem.restricted(variables, rows, np.zeros(0, np.int64))
        self._evaluator = Evaluator(self._cut)
        self._rows = np.searchsorted(split.rows, rows)
        self._variables = np.searchsorted(split.variables, variables)
        self._scales = split.scope.row_scale[rows]
        pattern = self._cut.constraints.pattern()
        self._averaging = (pattern / pattern.sum(axis=0)).T.tocsr()
        families = split.scope.row_family[split.scope.row_edge >= 0]
        self._family_sizes = np.maximum(1, np.bincount(families, minlength=1))

    def measure(self, boundary: Boundary, replies: Mapping[int, Reply]) -> Residuals:
        """Judge the point that the parts' replies make up."""
        cut, scales, unit = self._cut, self._scales, self._split.scope.unit
        x, duals = boundary.values[self._variables], boundary.duals[self._rows]
        objective = sum(reply.objective for reply in replies.values())
        rows = self._evaluator.constraints(x)
        # A row of tiny coefficients must not pass for being tiny.
        violations = outside(rows, cut.row_lower, cut.row_upper) / np.minimum(1.0, 100 * scales)

        gradients, sizes = self._split.gradients(replies)
        of_links, link_sizes = self._evaluator.reduced_costs(x, duals)
        sizes += link_sizes
        # Where all terms vanish, as on an idle link, their ratio is noise.
        typical = self._typical_duals(replies)
        floors = self._averaging @ typical + _NEGLIGIBLE * unit / np.maximum(1.0, np.abs(x))
        stationarity = (np.abs(gradients + of_links) / (sizes + floors))[cut.lower < cut.upper]

        prices = np.abs(duals) * scales
        with np.errstate(invalid="ignore"):
            slack = rows - np.where(duals > 0, cut.row_lower, cut.row_upper)
            complementarity = np.minimum(
                prices / (prices + typical + _NEGLIGIBLE * unit), np.abs(slack) / scales
            )[cut.row_lower < cut.row_upper]
        gap = abs(float((duals * np.where(np.isfinite(slack), slack, 0.0)).sum()))
        # An objective whose terms cancel is measured against what crosses the cuts.
        size = max(abs(objective), 1e-3 * float((sizes * np.abs(x)).sum()), _NEGLIGIBLE * unit)
        # A slope that is slight beside the gradients can still be worth much of the objective.
        slopes = float(np.abs((gradients + of_links) * x)[cut.lower < cut.upper].sum()) / size
        return Residuals(
            objective,
            float(violations.max(initial=0.0)),
            float(np.append(stationarity, complementarity).max(initial=slopes)),
            gap / size,
        )

    def _typical_duals(self, replies: Mapping[int, Reply]) -> Floats:
        """Return, for each cut link, the mean size of the duals in its family."""
        scope = self._split.scope
        sums, _ = link_sums(replies.values(), scope.family_count)
        means: Floats = (sums / self._family_sizes)[scope.row_family[self._split.cut_rows]]
        return means
