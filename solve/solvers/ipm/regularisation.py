"""Inertia correction: algorithm IC of Wächter and Biegler (2006, section 3.1).

The primal regularisation δ_w is added to the Hessian, and the dual one δ_c is subtracted from the
rows' diagonal, until the KKT matrix has one negative eigenvalue for each row and none that is zero.
Three departures save factorisations:

A. A singular matrix is first tried with δ_c alone.
B. After several singular matrices in a row, the rows are taken to be redundant, and IC-1 has δ_c.
C. While δ_w hovers about what the matrix needs, IC-1 is left out. It is back once δ_w has fallen
   in consecutive iterations.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto

from .options import Options

_REDUNDANT_AFTER = 3
_FALLS_BEFORE_NONE = 2


class Trial(Enum):
    """What came of factorising with one pair (δ_w, δ_c)."""

    CORRECT = auto()
    SINGULAR = auto()
    INDEFINITE = auto()  # too many negative eigenvalues


class InertiaCorrection:
    """Finds the regularisation of each iteration, from that of the ones before."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.primal = 0.0  # δ_w of the latest iteration
        self._last = 0.0  # δ_w^last: the latest that was not zero
        self._singular_run = self._falls = 0

    def find(self, attempt: Callable[[float, float], Trial], barrier: float) -> bool:
        """Call `attempt(δ_w, δ_c)` until the inertia is correct, and tell whether it came to be."""
        options = self._options
        when_singular = options.dual_regularisation * barrier**options.dual_regularisation_power
        dual = when_singular if self._singular_run >= _REDUNDANT_AFTER else 0.0  # B
        hovering = self.primal > 0 and self._falls < _FALLS_BEFORE_NONE  # C
        primal = self._first() if hovering else 0.0
        while (trial := attempt(primal, dual)) is not Trial.CORRECT:  # IC-1, IC-4
            if trial is Trial.SINGULAR and not dual:
                dual = when_singular  # IC-2, A
            elif not primal:
                primal = self._first()  # IC-3
            else:  # IC-5; a δ_w^last far below counts as none, as in Ipopt
                is_known = 1e5 * self._last >= primal
                primal *= options.regularisation_growth if is_known else options.first_growth
            if primal > options.largest_regularisation:  # IC-6
                return False
        if not self.primal:
            self._falls = _FALLS_BEFORE_NONE
        else:
            self._falls = self._falls + 1 if primal < self._last else 0
        self.primal, self._last = primal, primal or self._last
        self._singular_run = self._singular_run + 1 if dual else 0
        return True

    def _first(self) -> float:
        options = self._options
        if not self._last:
            return options.first_regularisation
        return max(options.smallest_regularisation, options.regularisation_decay * self._last)
