"""The cutting-plane loop. It sees the master, and of each subproblem only a `Child`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.model.arrays import Floats, join
from workbench.model.stopwatch import Stopwatch

from ..parallel.pool import Pool
from ..solution import Termination
from ..solvers.highs import DEFAULT_GAP
from .batches import Children
from .master import Master, TrialPoint
from .messages import Mode, Path, Reason, Reply, Stage, Stop, Values, without_costs
from .program import Context, ProgramResult


@dataclass(frozen=True)
class Tuning:
    """How the loop runs. `unit` is the size below which an objective counts as zero."""

    groups: int | None = None
    stabilization: float | None = None
    idle_rounds: int = 0
    max_rounds: int = 10_000
    unit: float = 1.0
    absolute_gap: float = 0.0
    # By default there is an estimate for each subproblem, up to this many.
    most_groups: int = 1000
    # By default the best point has this weight until the gap is this small. The master's own
    # points then end the search sooner.
    weight: float = 0.5
    stabilized_gap: float = 1e-3
    # Integers are relaxed until the relaxation's gap is this small.
    relaxed_gap: float = 1e-4
    # Where cuts cannot close the gap, the loop ends once so many rounds take under 1% off it.
    tail_rounds: int = 5
    # From ten times so many scenarios, the first point is the optimum for so many of them.
    sample: int = 40


@dataclass(eq=False)
class LoopResult:
    """What the loop found. `CONVERGED` says that there is a point, and no more to gain.

    `path` leads to the stage that `message` is about. `stuck` lists the children that have no
    point at the last trial point, and no cut to say so.
    """

    termination: Termination = Termination.ITERATION_LIMIT
    cost: float = np.inf
    bound: float = -np.inf
    point: Values | None = None
    duals: Values | None = None
    message: str = ""
    path: Path = ()
    reason: Reason = ()
    stuck: Sequence[int] = ()
    is_closed: bool = False
    inexact: bool = False
    unproven: bool = False
    history: list[tuple[float, float]] = field(default_factory=list)
    cuts: dict[str, int] = field(default_factory=dict)


# Hears the best cost and the bound after each round.
Listener = Callable[[float, float], None]


class Loop:
    """One run of Benders's method on a master without inputs."""

    def __init__(
        self, stage: Stage, pool: Pool, context: Context, tuning: Tuning, watch: Stopwatch
    ) -> None:
        self._stage, self._pool, self._context = stage, pool, context
        self._tuning, self._watch = tuning, watch
        self._children = Children(stage.children, pool, context)
        groups = min(len(stage.children), tuning.groups or tuning.most_groups)
        self._master = Master(stage, context, self._ask, groups)
        self._result = LoopResult(cuts=self._master.cuts.counts)
        self._best: tuple[Floats, list[float]] | None = None
        # The best point of the relaxation, and its cost.
        self._centre: tuple[Floats | None, float] = None, np.inf
        self._removed_at = -np.inf

    def run(
        self, listener: Listener, start: Floats | None = None, duals: bool = False
    ) -> LoopResult:
        """Iterate, then collect the best point and, if asked, the duals."""
        result = self._result
        try:
            result.termination = self._iterate(listener, start)
        except Stop as stop:
            result.termination = stop.termination
            result.message, result.path = stop.message, stop.path
        if result.termination == Termination.UNBOUNDED:
            return self._if_feasible()
        result.is_closed = self._is_within(result.cost, max(self._context.gap, DEFAULT_GAP))
        if self._best is not None:
            with self._watch.phase("collect"):
                self._collect(*self._best, duals and result.termination == Termination.CONVERGED)
        return result

    def _iterate(self, listener: Listener, start: Floats | None) -> Termination:
        result, master, tuning = self._result, self._master, self._tuning
        has_integers = bool(self._stage.problem.integer.any())
        is_relaxed, is_stabilized, last = True, True, None
        if start is not None and tuning.max_rounds:
            self._try(start)
        while len(result.history) < tuning.max_rounds:
            found = self._solve_master(integral=has_integers and not is_relaxed)
            if found.primal is None:
                if self._best is not None:
                    raise Stop(Termination.FAILED, "rounding has cut off a feasible point")
                result.reason = (found.cut.reason or ()) if found.cut else self._all_reasons()
                return Termination.INFEASIBLE
            result.bound = max(result.bound, found.bound)
            trial = master.trial(np.zeros(0), found.primal)
            has_new_cuts, x, centre = True, trial.x, self._centre[0]
            if not self._is_within(result.cost, self._context.gap):
                if is_relaxed:
                    self._remove_idle(found.bound)
                    if is_stabilized and centre is not None:
                        x = x + self._weight() * (centre - x)
                has_new_cuts, last = self._round(x, trial, is_relaxed)
            result.history.append((result.cost, min(result.bound, result.cost)))
            listener(*result.history[-1])
            if self._is_within(result.cost, self._context.gap):
                return Termination.CONVERGED
            # A point short of the master's own may give no cut, though the master's would.
            is_stabilized, was_own = has_new_cuts, np.array_equal(x, trial.x)
            is_stalled = not has_new_cuts and was_own
            if is_relaxed:
                is_mixed = has_integers or self._centre[1] < result.cost
                is_near = is_mixed and self._is_within(self._centre[1], tuning.relaxed_gap)
                is_relaxed = not (is_stalled or is_near)
            elif is_stalled or self._tails_off():
                if self._best is not None:
                    return Termination.CONVERGED
                result.stuck = [n for n, reply in enumerate(last or ()) if reply.cost == np.inf]
                raise Stop(Termination.FAILED, "no cut leads on to a feasible point")
        return Termination.ITERATION_LIMIT

    def _weight(self) -> float:
        """Return the best point's share in the next one: the in-out method."""
        tuning = self._tuning
        if tuning.stabilization is not None:
            return tuning.stabilization
        return 0.0 if self._is_within(self._centre[1], tuning.stabilized_gap) else tuning.weight

    def _solve_master(self, integral: bool) -> ProgramResult:
        with self._watch.phase("master"):
            found = self._master.relaxed(np.zeros(0))
            if not integral or found.primal is None:
                return found
            if self._master.program.is_integral(found.primal):
                return found
            return self._master.integral(np.zeros(0))

    def _round(
        self, x: Floats, trial: TrialPoint, is_relaxed: bool
    ) -> tuple[bool, Sequence[Reply]]:
        """Ask the relaxations. Their integers are solved only where that may end the search."""
        replies = self._visit(x, Mode.RELAXED)
        cost = self._master.cost(x, replies)
        if cost < self._centre[1]:
            self._centre = x, cost
        with self._watch.phase("master"):
            has_new_cuts = self._master.add_cuts(replies, trial)
        if is_relaxed or all(reply.is_integral for reply in replies):
            return has_new_cuts, replies
        is_promising = self._is_within(cost, self._tuning.relaxed_gap)
        if not has_new_cuts or is_promising or (self._best is None and cost < np.inf):
            replies = self._visit(x, Mode.INTEGRAL)
            has_new_cuts |= self._master.add_cuts(replies, trial)
        return has_new_cuts, replies

    def _try(self, start: Floats) -> None:
        """Take cuts at the user's start, which is also the first point if it is feasible."""
        problem = self._stage.problem
        x = np.clip(np.where(problem.integer, np.round(start), start), problem.lower, problem.upper)
        is_feasible = problem.max_violation(x) <= 1e-8
        replies = self._visit(x, Mode.INTEGRAL) if is_feasible else self._ask(x, Mode.RELAXED)
        if is_feasible and self._best is not None:
            self._centre = x, self._result.cost
        self._master.add_cuts(
            replies, TrialPoint(x, np.full(len(self._master.cuts.units), -np.inf))
        )

    def _ask(self, x: Floats, mode: Mode) -> Sequence[Reply]:
        with self._watch.phase("subproblems"):
            return self._children.ask(x, mode)

    def _visit(self, x: Floats, mode: Mode) -> Sequence[Reply]:
        """Ask the children at a point that meets the master's rows, and keep it if it is best."""
        replies, result = self._ask(x, mode), self._result
        result.inexact |= any(reply.inexact for reply in replies)
        result.unproven |= any(reply.unproven for reply in replies)
        cost, integers = self._master.cost(x, replies), x[self._stage.problem.integer]
        is_integral = all(r.is_integral for r in replies) and (integers == integers.round()).all()
        if is_integral and cost < result.cost:
            result.cost, self._best = cost, (x, [reply.cost for reply in replies])
            self._children.best = self._children.asked
        return replies

    def _is_within(self, cost: float, gap: float) -> bool:
        allowed = max(gap * max(abs(cost), 1e-3 * self._tuning.unit), self._tuning.absolute_gap)
        return bool(np.isfinite(cost) and cost - self._result.bound <= allowed)

    def _tails_off(self) -> bool:
        gaps = [cost - bound for cost, bound in self._result.history]
        rounds = self._tuning.tail_rounds
        if not self._result.inexact or len(gaps) <= rounds:
            return False
        return bool(np.isfinite(gaps[-1]) and gaps[-1] > 0.99 * gaps[-1 - rounds])

    def _remove_idle(self, bound: float) -> None:
        """Cuts go only after the bound has risen, so that the loop cannot cycle."""
        if self._tuning.idle_rounds:
            with self._watch.phase("master"):
                self._master.age()
                if np.isfinite(bound) and bound - 1e-9 * abs(bound) > self._removed_at:
                    self._removed_at = bound
                    self._master.remove_idle(self._tuning.idle_rounds)

    def _all_reasons(self) -> Reason:
        """With integers there are no duals to tell which feasibility cuts matter."""
        count = self._stage.problem.row_count + len(self._master.cuts.rows)
        return self._master.cuts.reason(np.arange(count))

    def _collect(self, x: Floats, costs: list[float], duals: bool) -> None:
        result, master = self._result, self._master
        try:
            points = self._children.points(x, costs)
            if None in points:
                raise Stop(Termination.FAILED, "its point was lost", (points.index(None),))
            result.point = Values(x, tuple(filter(None, points)))
            if duals and (found := master.relaxed(np.zeros(0))).duals is not None:
                below = self._children.duals(x, master.cuts.weighted(found.duals))
                result.duals = Values(found.duals[: self._stage.problem.row_count], tuple(below))
        except Stop as stop:
            if result.point is None:
                result.termination = stop.termination
                result.message, result.path = stop.message, stop.path

    def _if_feasible(self) -> LoopResult:
        """A ray makes the model unbounded if it has a point, and proves nothing otherwise."""
        result = LoopResult(Termination.CONVERGED)
        if self._best is None:
            stage = without_costs(lambda: self._stage)
            loop = Loop(stage, self._pool, self._context, self._tuning, self._watch)
            result = loop.run(lambda *_: None)
        if result.termination == Termination.CONVERGED:
            result.termination = Termination.UNBOUNDED
        history = [(cost, -np.inf) for cost, _ in self._result.history]
        result.cost, result.bound, result.point, result.history = np.inf, -np.inf, None, history
        return result


def sampled_start(
    stage: Stage, pool: Pool, context: Context, tuning: Tuning, watch: Stopwatch
) -> Floats | None:
    """Return a rough optimum for a sample of the children, if they are many and read alike.

    This spares the first rounds, whose points are far off. No bound rests on it.
    """
    children, problem = stage.children, stage.problem
    count = len(children)
    if count < 10 * tuning.sample or not tuning.max_rounds:
        return None
    reads = join([child.columns for child in children])
    if 2 * len(reads) < count * len(np.unique(reads)):
        return None
    chosen = np.sort(np.random.default_rng(0).choice(count, tuning.sample, replace=False))
    objective = problem.objective.scaled(np.full(len(problem.objective), len(chosen) / count))
    small = Stage(replace(problem, objective=objective), 0, tuple(children[n] for n in chosen))
    loop = Loop(small, pool, replace(context, gap=1e-3), replace(tuning, max_rounds=40), watch)
    point = loop.run(lambda *_: None).point
    return None if point is None else point.own
