"""Subproblems that live through a solve and answer their master with cuts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.model.arrays import Floats

from ..solution import Termination
from .master import Master
from .messages import Cut, Mode, Reply, Stage, Stop, Values
from .program import Context, Program, ProgramResult, Unbounded


def subproblem(stage: Stage, context: Context) -> Leaf | Branch:
    """Make a stage ready to answer."""
    return Branch(stage, context) if stage.children else Leaf(stage, context)


class Leaf:
    """A subproblem with no children."""

    def __init__(self, stage: Stage, context: Context) -> None:
        self._program = Program(stage.problem, stage.inputs, context)
        self._context = context
        self._last: tuple[bytes, ProgramResult] | None = None
        self._integral: tuple[bytes, Reply] | None = None

    def answer(self, x: Floats, mode: Mode) -> Reply:
        """Solve for the given inputs."""
        program, key = self._program, x.tobytes()
        try:
            if mode == Mode.RAY:
                found = program.relaxed(x, ray=True)
                return Reply(found.cut, found.cost)
            if self._last is None or self._last[0] != key:
                self._last = key, program.relaxed(x)
        except Unbounded:
            raise Stop(Termination.UNBOUNDED) from None
        found = self._last[1]
        if found.primal is None:
            return Reply(found.cut)
        is_integral = program.is_integral(found.primal)
        if is_integral or mode == Mode.RELAXED:
            return Reply(found.cut, found.cost, Values(found.primal), is_integral)
        if self._integral is None or self._integral[0] != key:
            mixed = program.integral(x)
            point = None if mixed.primal is None else Values(mixed.primal)
            reply = Reply(found.cut, mixed.cost, point)
            self._integral = key, _with_integer_cut(reply, program, x, mixed, self._context.gap)
        return self._integral[1]

    def duals(self, cut: Cut, near: Floats) -> Values:
        """Return duals that give a cut of this slope, and at least this intercept."""
        found = self._last[1] if self._last else None
        if found is None or found.primal is None or not _is_same(found.cut, cut):
            found = self._program.at_prices(cut.slope, near)
        return Values(_duals_of(found))


class Branch:
    """A subproblem that is the master of others: a node of nested Benders.

    Each answer is one pass forward, for a point, and one back, for a cut.
    """

    def __init__(self, stage: Stage, context: Context) -> None:
        self._stage, self._context = stage, context
        self._children = [subproblem(child.recipe(), context) for child in stage.children]
        self._master = Master(stage, context, self._ask, len(stage.children))

    def _ask(self, x: Floats, mode: Mode) -> Sequence[Reply]:
        replies = []
        for number, child in enumerate(self._children):
            try:
                replies.append(child.answer(x[self._stage.children[number].columns], mode))
            except Stop as stop:
                raise stop.below(number) from None
        return replies

    def answer(self, x: Floats, mode: Mode) -> Reply:
        """Solve for the given inputs, as far as one pass gets."""
        master, ray, reply = self._master, mode == Mode.RAY, Reply()
        relaxed, found = self._solve(x, mode)
        if found.primal is not None:
            is_integral = master.program.is_integral(found.primal)
            trial = master.trial(x, found.primal, ray)
            replies = self._ask(trial.x, mode)
            reply = Reply(
                cost=master.cost(trial.x, replies, ray),
                is_integral=is_integral and all(r.is_integral for r in replies),
                has_new_cuts=master.add_cuts(replies, trial, ray),
                inexact=any(r.inexact for r in replies),
                unproven=any(r.unproven for r in replies),
            )
            if points := [r.point for r in replies if r.point and np.isfinite(reply.cost)]:
                reply.point = Values(trial.x[len(x) :], tuple(points))
            if reply.has_new_cuts:
                relaxed, found = self._solve(x, mode)
        reply.cut = relaxed.cut
        if found is relaxed:
            return reply
        return _with_integer_cut(reply, master.program, x, found, self._context.gap)

    def _solve(self, x: Floats, mode: Mode) -> tuple[ProgramResult, ProgramResult]:
        """Return the relaxation's outcome, and the one that the mode asks for."""
        master = self._master
        relaxed = master.relaxed(x, mode == Mode.RAY)
        primal = relaxed.primal
        if mode != Mode.INTEGRAL or primal is None or master.program.is_integral(primal):
            return relaxed, relaxed
        return relaxed, master.integral(x)

    def duals(self, cut: Cut, near: Floats) -> Values:
        """Return duals that give a cut of this slope, and at least this intercept.

        The cuts so far are enough for that, unless they were lost with a worker.
        """
        master, inputs = self._master, self._stage.inputs
        while True:
            if master.relaxed(near).cut is None and self.answer(near, Mode.RELAXED).has_new_cuts:
                continue
            found = master.program.at_prices(cut.slope, near)
            duals = _duals_of(found)
            assert found.primal is not None
            trial = master.trial(found.primal[:inputs], found.primal[inputs:])
            size = abs(cut.intercept) + float(np.abs(cut.slope * near).sum())
            is_enough = found.bound >= cut.intercept - 1e-9 * size
            if is_enough or not master.add_cuts(self._ask(trial.x, Mode.RELAXED), trial):
                break
        below = zip(self._children, self._stage.children, master.cuts.weighted(duals), strict=True)
        return Values(
            duals[: self._stage.problem.row_count],
            tuple(child.duals(own, trial.x[link.columns]) for child, link, own in below),
        )


def _duals_of(found: ProgramResult) -> Floats:
    if found.primal is None or found.duals is None:
        raise Stop(Termination.FAILED, "it has no duals")
    return found.duals


def _is_same(cut: Cut | None, wanted: Cut) -> bool:
    if cut is None or cut.intercept < wanted.intercept - 1e-10 * abs(wanted.intercept):
        return False
    return bool((np.abs(cut.slope - wanted.slope) <= 1e-10 * np.abs(wanted.slope) + 1e-14).all())


def _with_integer_cut(
    reply: Reply, program: Program, x: Floats, mixed: ProgramResult, gap: float
) -> Reply:
    """Add what integrality proves beyond the relaxation's cut.

    For binary inputs, with d for the number of them that differ from x, that is Laporte and
    Louveaux's cut, with the relaxation's cut in place of their constant lower bound:

        cost ≥ cut + (bound − cut(x)) (1 − d),   or   d ≥ 1 if there is no point.

    For other inputs, the cut is raised until it touches the hull of the integer points.
    """
    problem, cut, inputs = program.problem, reply.cut, slice(len(x))
    reply = replace(reply, unproven=reply.unproven or mixed.unproven)
    lower, upper = problem.lower[inputs], problem.upper[inputs]
    no_point = Cut(1.0, np.zeros(len(x)), (((), np.zeros(0, np.int64)),))
    if (problem.integer[inputs] & (upper - lower <= 1)).all():
        slope = np.where(x > lower, 1.0, -1.0)
        nearness = Cut(1 - float(slope @ x), slope, no_point.reason)
        if mixed.primal is None:
            reply.integer_cut = nearness
        elif cut is not None and (rise := mixed.bound - cut.at(x)) > 0:
            reply.integer_cut = Cut(
                cut.intercept + rise * nearness.intercept, cut.slope + rise * slope
            )
    elif cut is None:
        reply.inexact |= mixed.primal is None
    elif mixed.primal is None or mixed.bound - cut.at(x) > 1e-3 * gap * abs(mixed.bound):
        highest = program.lagrangian(cut.slope)
        reply.inexact, reply.unproven = True, reply.unproven or highest.unproven
        if highest.bound > cut.intercept:
            is_empty = highest.bound == np.inf
            reply.integer_cut = no_point if is_empty else Cut(highest.bound, cut.slope)
    return reply
