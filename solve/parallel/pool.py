"""Where a method's subproblems live through a solve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any


class Pool:
    """Numbered objects that keep their state between calls. Get one from `Task.pool`.

    This pool holds them in the calling process. On Dask each goes to a worker once, by pickle. If
    that worker dies, the object is made anew on another, so its answer to a call should depend on
    earlier calls for speed only.
    """

    def __init__(self) -> None:
        self._objects: list[Any] = []

    def load(self, make: Callable[[int], Any], sizes: Sequence[float]) -> None:
        """Replace the objects by ``make(0)``, ``make(1)`` and so on. `sizes` tell their work.

        Parameters
        ----------
        make : callable
            Called in this process, and again for an object whose worker has died.
        sizes : sequence of float
        """
        self._objects.clear()
        self._objects += [make(number) for number in range(len(sizes))]

    def call(self, method: str, arguments: Sequence[Any]) -> list[Any]:
        """Call a method of each object with its own argument, and return the answers.

        Parameters
        ----------
        method : str
        arguments : sequence
            One for each object.
        """
        return [getattr(o, method)(a) for o, a in zip(self._objects, arguments, strict=True)]

    def read(self, attribute: str) -> list[Any]:
        """Return an attribute of each object. One made anew first repeats the last call.

        Parameters
        ----------
        attribute : str
        """
        return [getattr(item, attribute) for item in self._objects]

    def details(self) -> dict[str, Any]:
        """Say where the work was done, for a result's `details`."""
        return {"workers": 0}
