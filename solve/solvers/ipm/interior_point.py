"""The primal-dual interior-point iteration, which every rank runs in step on its own share.

For a falling barrier parameter μ it solves  min f(x) - μ Σ log(distances)  with c(x) = 0.
Where the line search finds no step, the same iteration minimises the violation instead.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from workbench.model.arrays import Floats

from ...solution import LIMITS, Termination
from . import passes
from .barrier import BarrierRule, Errors
from .kkt import KktSystem, largest
from .line_search import LineSearch, Move
from .newton import Newton, Step
from .program import ElasticProgram, Iterate, Point, Program

Figures = dict[str, float]
Listener = Callable[[int, Figures], None]

_MAX_FRESH_STARTS = 3
_LENIENT_RESTORATIONS = 3
_PLATEAU_ITERATIONS = 50


@dataclass(frozen=True)
class Exit:
    """Why an iteration stopped."""

    termination: Termination
    message: str


CONVERGED = Exit(Termination.CONVERGED, "The interior-point method converged.")
STALLED = Exit(
    Termination.CONVERGED, "The interior-point method stalled just short of its tolerance."
)
INFEASIBLE = Exit(
    Termination.LOCALLY_INFEASIBLE, "The iterates converged to a locally infeasible point."
)
DIVERGED = Exit(Termination.UNBOUNDED, "The iterates grew without limit.")
UNDEFINED = Exit(Termination.FAILED, "A function or a derivative is not a finite number.")
STUCK = Exit(Termination.FAILED, "The interior-point method found no step that makes progress.")
OUT_OF_ITERATIONS = Exit(Termination.ITERATION_LIMIT, LIMITS[Termination.ITERATION_LIMIT])
OUT_OF_TIME = Exit(Termination.TIME_LIMIT, LIMITS[Termination.TIME_LIMIT])
_RESTORED = Exit(Termination.CONVERGED, "Feasibility was restored.")


@dataclass
class Log:
    """What the main iteration and its restoration phases record together."""

    listener: Listener | None = None
    iterations: int = 0
    restorations: int = 0
    history: list[Figures] = field(default_factory=list)


class InteriorPoint:
    """One run of the method; `iterate` is where it has got to."""

    def __init__(
        self, program: Program, kkt: KktSystem, log: Log, iterate: Iterate, barrier: float = 0.0
    ) -> None:
        self._program, self._kkt, self._log, self._options = program, kkt, log, program.options
        self.iterate, self._rule = iterate, BarrierRule(program, barrier or self._options.barrier)
        self.newton = Newton(program, kkt)
        self._search = LineSearch(program, self.newton, iterate.point)
        self._search.reset(self.barrier)
        self._acceptable_run = self._fresh_starts = 0
        self._tiny_steps = self._stalls = 0
        self._least_error = np.inf
        self._restored_to = 0.0
        self._plateau = 0.0, 0

    @property
    def barrier(self) -> float:
        """The barrier parameter μ."""
        return self._rule.barrier

    def run(self, is_restored: Callable[[Point], bool] | None = None) -> Exit:
        """Iterate until the method terminates, or until `is_restored` is content."""
        moved = False
        while True:
            errors = self._errors()
            if moved and is_restored and is_restored(self.iterate.point):
                return _RESTORED
            if termination := self._termination(errors, record=moved or not is_restored):
                return termination
            step = self._step(errors)
            tiny = step is not None and self._search.is_tiny(self.iterate, step)
            self._tiny_steps = self._tiny_steps + 1 if tiny else 0
            found = self._search.search(self.iterate, step)
            self._log.iterations += 1
            moved = True
            if isinstance(found, Move):
                self._take(found)
                if not self._is_stagnant():
                    continue
            else:
                self.iterate = found
            if self._is_within(self._errors(), self._options.acceptable_tolerance):
                return STALLED
            if self._rule.is_free:
                self._rule.fix(self._errors())
                self._search.reset(self.barrier)
            elif termination := self._recover():
                return termination

    def _is_stagnant(self) -> bool:
        """The filter accepts steps that gain only objective, for ever on an infeasible ray."""
        violation, (level, since) = self.iterate.point.violation, self._plateau
        stuck = violation > 1e-3 and abs(violation - level) < 0.01 * level
        expired = self._log.iterations - since >= _PLATEAU_ITERATIONS
        if expired or not stuck:
            self._plateau = violation, self._log.iterations
        return stuck and expired and not self._program.elastic

    def _errors(self) -> Errors:
        return Errors.at(self._program, self.iterate)

    def _termination(self, errors: Errors, *, record: bool) -> Exit | None:
        options, log = self._options, self._log
        if record:
            self._record(errors)
        if not np.isfinite(errors.dual + errors.primal + self.iterate.point.objective):
            return UNDEFINED
        if self._is_within(errors, options.tolerance):
            return CONVERGED
        acceptable = self._is_within(errors, options.acceptable_tolerance)
        self._acceptable_run = self._acceptable_run + 1 if acceptable else 0
        if self._acceptable_run >= options.acceptable_iterations:
            return STALLED
        if self.barrier <= self._rule.smallest:
            # With large multipliers, rounding alone can keep the dual residual above the tolerance.
            error = errors.total(0.0)
            self._stalls = self._stalls + 1 if acceptable and error > self._least_error / 2 else 0
            self._least_error = min(self._least_error, error)
            if self._tiny_steps > 2 or self._stalls >= options.stalled_iterations:
                return STALLED
        if errors.size > options.diverging:
            return DIVERGED
        if log.iterations >= options.max_iterations:
            return OUT_OF_ITERATIONS
        return OUT_OF_TIME if errors.elapsed >= options.time_limit else None

    def _is_within(self, errors: Errors, tolerance: float) -> bool:
        options, scale = self._options, self._rule.objective_scale
        slack = tolerance / options.tolerance
        return (
            errors.total(0.0) <= tolerance
            and errors.unscaled_primal <= min(slack, 5) * options.violation_tolerance
            and errors.dual <= slack * options.dual_tolerance * scale
            and errors.largest_product <= slack * options.complementarity_tolerance * scale
        )

    def _record(self, errors: Errors) -> None:
        program, log, point = self._program, self._log, self.iterate.point
        violation = errors.unscaled_primal
        if isinstance(program, ElasticProgram):
            point = program.project(point)
            violation, _ = program.comm.max(*program.largest_residual(point))
        log.history.append(
            {
                "objective": point.objective / program.objective_scale,
                "primal_infeasibility": violation,
                "dual_infeasibility": errors.dual,
                "barrier": self.barrier,
            }
        )
        if log.listener:
            log.listener(log.iterations, log.history[-1])

    def _step(self, errors: Errors) -> Step | None:
        """Update the barrier parameter, and find the direction."""
        rule, before, was_free = self._rule, self.barrier, self._rule.is_free
        rule.update(errors, forced=self._tiny_steps >= 2)
        if self.barrier != before and self._program.set_barrier(self.barrier):
            self._move_to(self.iterate.point.x, self.iterate.multipliers)
        adapt = partial(rule.target, errors) if rule.is_free else None
        step = self.newton.step(self.iterate, self.barrier, adapt)
        if step:
            rule.barrier = step.target.barrier
        if self.barrier != before or rule.is_free or was_free:
            self._search.reset(self.barrier, is_free=rule.is_free)
        if self.barrier != before:
            self._tiny_steps = 0
        return step

    def _take(self, move: Move) -> None:
        origin, step, spread = move.origin, move.step, self._options.multiplier_spread
        z, limits = origin.bound_multipliers.copy(), (self.barrier / spread, self.barrier * spread)
        passes.move_multipliers(
            len(z), z, step.dual_length, step.bound_multipliers, move.point.distances, *limits
        )
        length = step.dual_length if self._rule.is_free else move.length
        multipliers = origin.multipliers + length * step.multipliers
        self.iterate = self._program.linearise(move.point, multipliers, z)

    def _move_to(self, x: Floats, multipliers: Floats) -> None:
        point = self._program.evaluate(x)
        self.iterate = self._program.linearise(point, multipliers, self.iterate.bound_multipliers)

    def _recover(self) -> Exit | None:
        """Get past a point where the line search fails, or say why that cannot be done."""
        program, point = self._program, self.iterate.point
        self._search.leave(point)
        if isinstance(program, ElasticProgram):
            # The restoration problem's own feasibility has a closed form.
            self._move_to(
                program.lift(program.project(point), self.barrier), 0 * self.iterate.multipliers
            )
            return self._start_afresh()
        if self._errors().primal <= 1e-2 * self._options.tolerance:
            return self._start_afresh()
        return self._restore()

    def _start_afresh(self) -> Exit | None:
        """Forget the filter and the multipliers, which are all that can block a feasible point."""
        self._fresh_starts += 1
        if self._fresh_starts > _MAX_FRESH_STARTS:
            return STUCK
        self._kkt.tighten()
        self._search.reset(self.barrier)
        point = self.iterate.point
        self.iterate = self._program.linearise(
            point, self.iterate.multipliers, self.barrier / point.distances
        )
        return None

    def _restore(self) -> Exit | None:
        program, options, origin = self._program, self._options, self.iterate
        self._log.restorations += 1
        barrier = max(self.barrier, self._errors().primal)
        elastic = ElasticProgram(program, origin.point.x)
        elastic.set_barrier(barrier)
        first = elastic.evaluate(elastic.lift(origin.point, barrier))
        inherited = elastic.bounds.variable < len(origin.point.x)
        z = barrier / first.distances
        z[inherited] = np.minimum(origin.bound_multipliers, options.restoration_penalty)
        nothing = np.zeros(len(origin.multipliers))
        inner = InteriorPoint(
            elastic, self._kkt, self._log, elastic.linearise(first, nothing, z), barrier
        )

        # On an infeasible model the main iteration loses each gain again. Asking for more every
        # time ends that cycle at a point of least violation.
        to_beat = origin.point.violation
        if self._log.restorations > _LENIENT_RESTORATIONS and self._restored_to > 1e-4:
            to_beat = min(to_beat, self._restored_to)

        def is_restored(lifted: Point) -> bool:
            point = elastic.project(lifted)
            gained = point.violation <= options.restoration_gain * to_beat
            return gained and self._search.passes_filter(point)

        termination = inner.run(is_restored)
        point = elastic.project(inner.iterate.point)
        self.iterate = program.linearise(point, nothing, self._carried_over(origin, point))
        if termination is _RESTORED:
            self._restored_to = point.violation
            return None
        if termination.termination != Termination.CONVERGED:
            return STUCK if termination is DIVERGED else termination
        if self._errors().unscaled_primal > 100 * options.violation_tolerance:
            return INFEASIBLE
        return self._start_afresh()

    def _carried_over(self, origin: Iterate, point: Point) -> Floats:
        """The bounds' multipliers, had the whole restoration been a single Newton step."""
        z, comm = origin.bound_multipliers, self._program.comm
        change = (self.barrier - z * point.distances) / origin.point.distances
        fraction = max(self._options.boundary_fraction, 1 - self.barrier)
        (rate,) = comm.max(-(change / z).min(initial=0.0))
        z = z + fraction / max(fraction, rate) * change
        return z if comm.max(largest(z))[0] <= 1e3 else np.ones(len(z))
