"""The top master's children, in batches that live in this process or on workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from workbench.model.arrays import Floats, Ints, join

from ..parallel.pool import Pool
from ..solution import Deadline, Settings
from .messages import Child, Cut, Mode, Reply, Stop, Values
from .program import Context
from .simplex import HighsCache
from .subproblems import Branch, Leaf, subproblem

# The batches do not depend on the number of workers, and so neither does the answer.
MOST_BATCHES = 48
_Answer = TypeVar("_Answer")


@dataclass(frozen=True, eq=False)
class Request:
    """A question for a batch. `x` has the columns that it reads, and `details` one item a child."""

    x: Floats
    mode: Mode = Mode.RELAXED
    number: int = 0
    best: int = 0
    details: Sequence[Any] = ()


class Batch:
    """Some subproblems, built on first use. Their points stay here until they are asked for."""

    def __init__(self, children: Sequence[Child], columns: Ints, context: Context) -> None:
        self.children, self._context = list(children), context
        self._places = [np.searchsorted(columns, child.columns) for child in children]
        self._built: dict[int, Leaf | Branch] = {}
        self._points: dict[int, list[Values | None]] = {}

    def answer(self, request: Request) -> list[Reply] | Stop:
        """Solve each subproblem, and keep the points of this request and of the best one."""
        self._points = {n: points for n, points in self._points.items() if n == request.best}
        replies = self._each(request, lambda sub, x, _: sub.answer(x, request.mode))
        if isinstance(replies, Stop):
            return replies
        self._points[request.number] = [reply.point for reply in replies]
        return [replace(reply, point=None) for reply in replies]

    def points(self, request: Request) -> Sequence[Values | None] | Stop:
        """Return the best points. If they were lost with a worker, find as good ones again."""
        if request.best in self._points:
            return self._points[request.best]
        endless = Deadline()
        settings = replace(self._context.settings, deadline=endless)
        cache = HighsCache(self._context.cache.options, endless)
        self._context, self._built = Context(settings, self._context.gap, cache), {}

        def again(sub: Leaf | Branch, x: Floats, cost: float) -> Values | None:
            best = reply = sub.answer(x, Mode.INTEGRAL)
            while reply.has_new_cuts and best.cost > cost + 1e-10 * abs(cost):
                reply = sub.answer(x, Mode.INTEGRAL)
                best = min(best, reply, key=lambda found: found.cost)
            return best.point

        return self._each(request, again)

    def duals(self, request: Request) -> list[Values] | Stop:
        """Return the duals behind a cut for each subproblem."""
        return self._each(request, lambda sub, x, cut: sub.duals(cut, x))

    def _each(
        self, request: Request, call: Callable[[Leaf | Branch, Floats, Any], _Answer]
    ) -> list[_Answer] | Stop:
        answers = []
        for number, places in enumerate(self._places):
            try:
                if number not in self._built:
                    stage = self.children[number].recipe()
                    self._built[number] = subproblem(stage, self._context)
                detail = request.details[number] if request.details else None
                answers.append(call(self._built[number], request.x[places], detail))
            except Stop as stop:
                return stop.below(number)
        return answers


class Children:
    """The master's view of its children. `asked` numbers the questions, and `best` names one."""

    def __init__(self, children: Sequence[Child], pool: Pool, context: Context) -> None:
        self._pool, self.asked, self.best = pool, 0, 0
        count = min(len(children), MOST_BATCHES)
        ends = np.arange(count + 1) * len(children) // count
        self._spans = [slice(*ends[n : n + 2].tolist()) for n in range(count)]
        self._columns = [np.unique(join([c.columns for c in children[s]])) for s in self._spans]
        pool.load(
            lambda n: Batch(children[self._spans[n]], self._columns[n], context),
            [sum(child.size for child in children[span]) for span in self._spans],
        )

    def ask(self, x: Floats, mode: Mode) -> list[Reply]:
        """Return each child's reply to the master's variables."""
        self.asked += 1
        return self._call("answer", x, mode)

    def points(self, x: Floats, costs: Sequence[float]) -> list[Values | None]:
        """Return the children's points for the best question, which was `x` and had these costs."""
        return self._call("points", x, details=costs)

    def duals(self, x: Floats, cuts: Sequence[Cut]) -> list[Values]:
        """Return the children's duals behind the given cuts."""
        return self._call("duals", x, details=cuts)

    def _call(
        self, method: str, x: Floats, mode: Mode = Mode.RELAXED, details: Sequence[Any] = ()
    ) -> list[Any]:
        requests = [
            Request(x[columns], mode, self.asked, self.best, details[span])
            for columns, span in zip(self._columns, self._spans, strict=True)
        ]
        answers = []
        for span, found in zip(self._spans, self._pool.call(method, requests), strict=True):
            if isinstance(found, Stop):
                path = (span.start + found.path[0], *found.path[1:])
                raise Stop(found.termination, found.message, path)
            answers += found
        return answers


def context_of(settings: Settings, gap: float, is_linear: bool) -> Context:
    """Return what every program needs. The user's options are HiGHS's only if it solves all."""
    own = replace(settings, max_iterations=None, progress=None)
    is_highs = is_linear and settings.solver in (None, "highs")
    return Context(own, gap, HighsCache(settings.options if is_highs else {}, settings.deadline))
