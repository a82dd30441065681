"""A penalty μ for each shared link, in units where the link's largest coefficient is 1."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from workbench.model.arrays import Bools, Floats

from .decomposition import Boundary, Decomposition
from .messages import Reply, link_sums
from .scope import link_sizes
from .tuning import TUNING


class Penalties:
    """Chooses the penalties, unless the user has `fixed` them. `typical` is their usual size."""

    def __init__(
        self, split: Decomposition, typical: float, softness: float, *, fixed: bool
    ) -> None:
        self.values = np.full(len(split.rows), typical)
        self.typical, self._softness = typical, softness
        self._scope, self._is_fixed = split.scope, fixed
        self._links = split.scope.problem.restricted(
            split.variables, split.rows, np.zeros(0, np.int64)
        ).constraints
        self._scales = split.scope.row_scale[split.rows]
        self._boosts = np.ones(len(split.rows))
        self._estimates = 0

    def follow(self, boundary: Boundary, replies: Iterable[Reply]) -> bool:
        """Adopt the estimate if it is far from the penalties, and tell whether it was.

        A penalty turns values into duals, so its natural size is |y| / (½ Σ|a·x|). Some of the
        mean over all links is added to both, since either may be zero on one link.
        """
        self._estimates += 1
        if self._is_fixed or self._estimates > TUNING.penalty_iterations or not len(self.values):
            return False
        count = np.count_nonzero(self._scope.row_edge >= 0)
        dual, size = (sums.sum() / count for sums in link_sums(replies, self._scope.family_count))
        # Duals that are only the solver's noise would leave no penalty at all.
        if dual <= 1e-6 * self._scope.unit or size <= 1e-9:
            return False
        duals = np.abs(boundary.duals) * self._scales + TUNING.pooling * dual
        sizes = link_sizes(self._links, boundary.values) / self._scales + TUNING.pooling * size
        estimate = self._softness * self._boosts * duals / sizes
        if np.abs(np.log(estimate / self.values)).mean() <= np.log(TUNING.penalty_factor):
            return False
        self.values, self.typical = estimate, self._softness * dual / size
        return True

    def raise_on(self, links: Bools) -> bool:
        """Multiply the chosen links' penalties, up to a limit, and tell whether any rose."""
        chosen = links & (self._boosts < TUNING.largest_boost)
        if self._is_fixed or not chosen.any():
            return False
        factors = np.where(chosen, TUNING.boost, 1.0)
        self._boosts, self.values = self._boosts * factors, self.values * factors
        return True

    def of_rows(self) -> Floats:
        """Return the penalties in the links' own units."""
        penalties: Floats = self.values / self._scales**2
        return penalties
