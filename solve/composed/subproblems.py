"""Members as subproblems of Benders: read and glued in by their batch, which keeps their points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from workbench.model.arrays import Ints, join

from ..benders.batches import Batch, Request
from ..benders.free_model import refusal, rounded_bounds
from ..benders.messages import Reply, Stage, Stop, Values
from ..benders.quadratic import hessian_of, nonconvex_variables, objective_of
from ..evaluation.evaluator import Evaluator
from ..parallel.pool import Pool
from ..solution import Start
from .glue import Glue
from .members import Loaded, Member, MemberSource
from .shares import MemberPoint, PointHolder


class MemberStage:
    """The recipe of a member's subproblem. Its batch has read the member before it is called."""

    loaded: Loaded
    glue: Glue

    def __init__(self, host: Stage, member: Member, places: Ints) -> None:
        self.host, self.member, self._places = host, member, places

    def __call__(self) -> Stage:
        host, problem = self.host.problem, self.loaded.problem
        if problem.constraints.terms or any(
            term.template.degree() is None for term in problem.objective.terms
        ):
            raise refusal(f"The member {self.member.path!r} is neither linear nor quadratic")
        self.glue = Glue(host, [self.loaded], [self._places])
        problem = self.glue.problem(host)
        problem.constraints.linear.eliminate_zeros()
        evaluator, origin = Evaluator(problem), np.zeros(problem.variable_count)
        hessian = hessian_of(problem)
        if len(nonconvex_variables(hessian)):
            raise refusal(f"The objective of the member {self.member.path!r} is not convex")
        objective = objective_of(
            evaluator.objective(origin), evaluator.gradient(origin), hessian.tocoo()
        )
        lower, upper = rounded_bounds(problem)
        problem = replace(problem, lower=lower, upper=upper, objective=objective)
        return Stage(problem, self.host.inputs)


class _MemberBatch(PointHolder):
    """A batch that reads its members, keeps their points, and answers for the parent's part."""

    def __init__(self, batch: Batch, source: MemberSource) -> None:
        self._batch, self.source, self._is_loaded = batch, source, False
        self._stages: dict[int, MemberStage] = {}
        for number, child in enumerate(batch.children):
            recipe: Any = child.recipe
            while isinstance(recipe, partial):
                recipe = recipe.args[0]
            if isinstance(recipe, MemberStage):
                self._stages[number] = recipe

    def _load(self) -> Batch:
        if not self._is_loaded:
            stages = list(self._stages.values())
            for stage, found in zip(
                stages, self.source.load([s.member for s in stages]), strict=True
            ):
                stage.loaded = found
            self._is_loaded = True
        return self._batch

    def answer(self, request: Request) -> list[Reply] | Stop:
        return self._load().answer(request)

    def points(self, request: Request) -> Sequence[Values | None] | Stop:
        found, self.held = self._load().points(request), None
        if isinstance(found, Stop) or None in found:
            return found
        children, points, self.held = self._batch.children, list(found), []
        columns = np.unique(join([child.columns for child in children]))
        for number, stage in self._stages.items():
            inputs = request.x[np.searchsorted(columns, children[number].columns)]
            point = found[number]
            assert point is not None
            primal = np.append(inputs, point.own)[stage.glue.variables[0]]
            self.held.append(MemberPoint(stage.member, stage.loaded, Start(primal)))
            points[number] = Values(point.own[: stage.host.problem.variable_count - len(inputs)])
        return points

    def duals(self, request: Request) -> list[Values] | Stop:
        found = self._load().duals(request)
        if isinstance(found, Stop):
            return found
        for place, (number, stage) in enumerate(self._stages.items()):
            duals = found[number].own
            found[number] = Values(duals[: stage.host.problem.row_count])
            if self.held is not None:
                held = self.held[place]
                held.point = Start(held.point.primal, duals[stage.glue.rows[0]])
        return found


class MemberPool(Pool):
    """Gives each batch its members, and can repeat a call for the sake of a batch that was lost."""

    def __init__(self, pool: Pool, source: MemberSource) -> None:
        self._pool, self._source, self.count = pool, source, 0
        self._last: dict[str, Sequence[Any]] = {}

    def load(self, make: Callable[[int], Any], sizes: Sequence[float]) -> None:
        self.count = len(sizes)
        self._pool.load(lambda number: _MemberBatch(make(number), self._source), sizes)

    def call(self, method: str, arguments: Sequence[Any]) -> list[Any]:
        self._last[method] = arguments
        return self._pool.call(method, arguments)

    def again(self, method: str, values: Values | None) -> Values | None:
        """Return `values` with its children's part asked for anew, or None if that fails."""
        if values is None:
            return None
        answers = self._pool.call(method, self._last[method])
        if any(isinstance(answer, Stop) or None in answer for answer in answers):
            return None
        return Values(values.own, tuple(child for answer in answers for child in answer))
