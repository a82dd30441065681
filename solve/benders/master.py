"""A stage with children: its own problem, and what their cuts say of their cost."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from workbench.model.arrays import Floats

from ..solution import Termination
from .cuts import CutPool
from .messages import Mode, Reply, Stage, Stop
from .program import Context, Program, ProgramResult, Unbounded

# Sends all of a stage's variables to its children.
Ask = Callable[[Floats, Mode], Sequence[Reply]]
_BASIC = highspy.HighsBasisStatus.kBasic


@dataclass(frozen=True, eq=False)
class TrialPoint:
    """A master's inputs and own variables, and its estimates of the children's cost."""

    x: Floats
    estimates: Floats


class Master:
    """`ask` reaches the children, whose cuts are summed in so many `groups`."""

    def __init__(self, stage: Stage, context: Context, ask: Ask, groups: int) -> None:
        self.stage, self._context, self._ask = stage, context, ask
        self.cuts = CutPool(stage.problem, stage.children, groups)
        self._costs = stage.problem.linear_costs
        self._program: Program | None = None
        self._statuses: tuple[list[Any], list[Any]] | None = None

    @property
    def program(self) -> Program:
        """The problem with the cuts so far, ready to start from the last basis."""
        if self._program is None:
            problem = self.cuts.problem()
            self._program = Program(problem, self.stage.inputs, self._context, is_master=True)
            if self._statuses is not None:
                basis, (columns, rows) = highspy.HighsBasis(), self._statuses
                basis.col_status = columns
                basis.row_status = rows + [_BASIC] * (problem.row_count - len(rows))
                basis.valid, basis.alien = True, False
                self._program.simplex.basis = basis
        return self._program

    def relaxed(self, inputs: Floats, ray: bool = False) -> ProgramResult:
        """Solve the relaxation. While that is unbounded, the children cut off its rays."""
        while True:
            try:
                found = self.program.relaxed(inputs, ray)
            except Unbounded:
                self.cut_ray(self.program.steepest_ray())
                continue
            if found.cut is not None and found.cut.reason is not None:
                reason = self.cuts.reason(found.cut.reason[0][1])
                return replace(found, cut=replace(found.cut, reason=reason))
            return self._with_valid_bound(found)

    def integral(self, inputs: Floats) -> ProgramResult:
        """Solve with integrality, after `relaxed`."""
        return self._with_valid_bound(self.program.integral(inputs))

    def _with_valid_bound(self, found: ProgramResult) -> ProgramResult:
        """A master bounds nothing until each of its estimates has a cut."""
        if found.primal is None or self.cuts.is_bounded.all():
            return found
        return replace(found, bound=-np.inf, cut=None)

    def cut_ray(self, direction: Floats | None) -> None:
        """Learn the children's cost along a ray of the master, or find that it is a true ray."""
        if direction is not None:
            trial = self.trial(np.zeros(self.stage.inputs), direction, ray=True)
            replies = self._ask(trial.x, Mode.RAY)
            costs = np.append(self._costs * trial.x, [reply.cost for reply in replies])
            if costs.sum() < -1e-9 * np.abs(costs).sum():
                raise Stop(Termination.UNBOUNDED)
            if self.add_cuts(replies, trial, ray=True):
                return
        raise Stop(Termination.FAILED, "rounding hides whether the objective has a limit")

    def trial(self, inputs: Floats, primal: Floats, ray: bool = False) -> TrialPoint:
        """Split a solution. A point is clipped, since rounding can make a child infeasible."""
        problem = self.stage.problem
        x, estimates = np.split(np.append(inputs, primal), [problem.variable_count])
        if not ray:
            is_whole = problem.integer & (np.abs(x - np.round(x)) <= 1e-9)
            x = np.clip(np.where(is_whole, np.round(x), x), problem.lower, problem.upper)
        return TrialPoint(x + 0.0, estimates * self.cuts.units)

    def cost(self, x: Floats, replies: Sequence[Reply], ray: bool = False) -> float:
        """Return the true cost of a trial point with the children's points."""
        constant = 0.0 if ray else self.stage.problem.objective.constant.sum()
        return float(constant + (self._costs * x).sum() + sum(reply.cost for reply in replies))

    def add_cuts(self, replies: Sequence[Reply], trial: TrialPoint, ray: bool = False) -> bool:
        """Take the cuts that a trial point misses, and tell whether any master gained one."""
        if added := self.cuts.add(replies, trial.x, trial.estimates, ray):
            self._discard_program()
        return bool(added) or any(reply.has_new_cuts for reply in replies)

    def age(self) -> None:
        """Count one more idle solve for each cut that does not bind the relaxation."""
        if (basis := self.program.simplex.basis) is not None and basis.valid:
            statuses = basis.row_status[self.stage.problem.row_count :]
            for row, status in zip(self.cuts.rows, statuses, strict=True):
                row.idle = row.idle + 1 if status == _BASIC else 0

    def remove_idle(self, patience: int) -> None:
        """Drop the cuts that were idle for so many solves, after `age`."""
        if any(row.idle >= patience for row in self.cuts.rows):
            self._discard_program()
            stays = [True] * self.stage.problem.row_count + self.cuts.remove(patience)
            if self._statuses is not None:
                columns, rows = self._statuses
                self._statuses = columns, [s for s, kept in zip(rows, stays, strict=False) if kept]

    def _discard_program(self) -> None:
        if self._program is not None:
            basis = self._program.simplex.basis
            is_valid = basis is not None and basis.valid
            self._statuses = (basis.col_status, basis.row_status) if is_valid else None
        self._program = None
