"""Where the subproblems live: the interface, and the pool that is this process."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from .messages import Failure, Piece, Reply, Request, Share
from .subproblem import Subproblem


class Pool(Protocol):
    def load(self, cut: Callable[[int], Piece], sizes: Sequence[int]) -> None:
        """Replace the subproblems. `cut(number)` makes one, and `sizes` tell their work."""

    def solve(self, requests: Sequence[Request]) -> list[Reply | Failure]:
        """Solve every subproblem for its request."""

    def shares(self) -> list[Share | None]:
        """Return what each part owns of its last optimum."""

    def details(self) -> dict[str, Any]:
        """Say where the work was done."""


class LocalPool:
    def __init__(self) -> None:
        self._subproblems: list[Subproblem] = []

    def load(self, cut: Callable[[int], Piece], sizes: Sequence[int]) -> None:
        self._subproblems.clear()
        self._subproblems += [Subproblem(cut(number)) for number in range(len(sizes))]

    def solve(self, requests: Sequence[Request]) -> list[Reply | Failure]:
        return [s.solve(request) for s, request in zip(self._subproblems, requests, strict=True)]

    def shares(self) -> list[Share | None]:
        return [subproblem.share() for subproblem in self._subproblems]

    def details(self) -> dict[str, Any]:
        return {"workers": 0}
