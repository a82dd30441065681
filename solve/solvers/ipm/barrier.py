"""The optimality errors, and the choice of the barrier parameter μ from them.

In the monotone mode, μ falls once its barrier problem is solved. In the free mode, Mehrotra's rule
sets it at every iteration. That is far quicker but guarantees nothing, so it gives way to the
monotone mode whenever the errors stop falling, until one barrier problem has been solved. See
Nocedal, Wächter and Waltz, "Adaptive barrier update strategies for nonlinear interior methods",
SIAM Journal on Optimization 19 (2009).
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from . import passes
from .kkt import largest, norms
from .newton import Step
from .program import Iterate, Program


@dataclass(frozen=True)
class Errors:
    """The optimality conditions' residuals, over all ranks, for any barrier parameter."""

    dual: float
    unscaled_primal: float
    primal: float
    largest_product: float
    smallest_product: float
    size: float
    elapsed: float
    dual_scale: float
    product_scale: float
    mean_dual: float
    mean_primal: float
    mean_product: float

    @classmethod
    def at(cls, program: Program, iterate: Iterate) -> Errors:
        """Measure an iterate."""
        point, residual, found = iterate.point, iterate.lagrangian_gradient.copy(), np.empty(4)
        z = iterate.bound_multipliers
        passes.complementarity(program.bounds, point.distances, z, residual, found)
        dual_sum, _, dual = norms(program.counted, residual)
        table = program.comm.allgather(
            [
                *(dual_sum, norms(program.row_counted, iterate.multipliers)[0], *found[:2]),
                *(dual, *program.largest_residual(point), *found[2:]),
                *(largest(point.x[: program.count]), program.comm.clock.elapsed),
            ]
        )
        dual_sum, of_rows, of_bounds, products = table[:, :4].sum(axis=0).tolist()
        dual, unscaled, primal, most, least, size, elapsed = table[:, 4:].max(axis=0).tolist()
        rows, bounds = program.row_total, program.bound_total
        return cls(
            *(dual, unscaled, primal, most, -least, size, elapsed),
            dual_scale=max(1.0, (of_rows + of_bounds) / max(1.0, rows + bounds) / 100),
            product_scale=max(1.0, of_bounds / max(1.0, bounds) / 100),
            mean_dual=dual_sum / max(1.0, program.variable_total),
            mean_primal=point.violation / max(1.0, rows),
            mean_product=products / max(1.0, bounds),
        )

    def total(self, barrier: float) -> float:
        """The error E_μ of Wächter and Biegler."""
        products = max(self.largest_product - barrier, barrier - self.smallest_product, 0.0)
        return max(self.dual / self.dual_scale, self.primal, products / self.product_scale)


class BarrierRule:
    """Holds μ, and the mode in which it is chosen."""

    def __init__(self, program: Program, barrier: float) -> None:
        self._options = options = program.options
        self.barrier = barrier
        self.objective_scale = 1.0 if program.elastic else program.objective_scale
        goal = min(options.tolerance, options.complementarity_tolerance * self.objective_scale)
        self.smallest = goal / (options.barrier_accuracy + 1)
        self._adapts = options.adaptive and program.bound_total > 0 and not program.elastic
        self.is_free = self._adapts
        self._references: deque[float] = deque(maxlen=options.adaptive_memory)

    def update(self, errors: Errors, *, forced: bool) -> None:
        """Choose the mode for the next step and, in the monotone one, μ."""
        options, references = self._options, self._references
        error = errors.mean_dual + errors.mean_primal + errors.mean_product
        progresses = len(references) < options.adaptive_memory or error < 0.9999 * max(references)
        if self._adapts and not self.is_free:
            self.is_free = progresses and self._is_solved(errors) and self.barrier > self.smallest
        elif self.is_free and (forced or not progresses):
            self.fix(errors)
        if self.is_free:
            references.append(error)
            return
        while self.barrier > self.smallest and (forced or self._is_solved(errors)):
            lower = min(options.barrier_factor * self.barrier, self.barrier**options.barrier_power)
            self.barrier, forced = max(self.smallest, lower), False

    def fix(self, errors: Errors) -> None:
        """Leave the free mode."""
        self.is_free = False
        self.barrier = max(self.smallest, min(0.8 * errors.mean_product, self._options.barrier))

    def target(self, errors: Errors, affine: Step, regularisation: float) -> passes.Target:
        """Mehrotra's μ and correction. The shorter the affine step, the less its error tells."""
        mean = errors.mean_product
        barrier = mean * min(1.0, max(0.0, 1 - affine.gain / mean)) ** 3
        if mean > self._options.endgame:
            # Near the central path, a run tends to the local optimum that the monotone rule finds.
            barrier = max(barrier, self._options.least_centring * mean)
        if regularisation:
            # Such a step does little for the dual residual, which μ must not leave behind. A larger
            # μ also brings back the curvature that makes regularisation needless.
            barrier = max(barrier, min(self._options.barrier_rise * mean, 10 * errors.mean_dual))
        weight = (affine.longest * affine.dual_length) ** 0.5
        return passes.Target(max(barrier, self.smallest), weight, affine.errors)

    def _is_solved(self, errors: Errors) -> bool:
        return errors.total(self.barrier) <= self._options.barrier_accuracy * self.barrier
