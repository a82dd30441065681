"""The pool that keeps subproblems on Dask workers, and rebuilds those of a worker that dies."""

from __future__ import annotations

import concurrent.futures
import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dask
from distributed import Client, Future, KilledWorker
from distributed.client import FutureCancelledError

from workbench.model.errors import SetupError

from ..parallel.cluster import fetch, live_workers
from .messages import Failure, Piece, Reply, Request, Share
from .subproblem import Subproblem

# How often a wait looks for dead workers. Dask itself would wait for them to come back.
_POLL_SECONDS = 0.25
# A subproblem that loses this many workers in one iteration is probably what kills them.
_MAX_LOSSES = 4
# Workers can share a process, and neither MUMPS nor Pyomo is safe in threads.
_SOLVER_LOCK = threading.Lock()


class Shelf:
    """The subproblems of one worker. As a Dask result, it is freed when its client lets go.

    A solver's state cannot travel, so a shelf that Dask moves or spills arrives empty.
    """

    def __init__(self) -> None:
        self.subproblems: dict[int, Subproblem] = {}

    def __reduce__(self) -> tuple[type[Shelf], tuple[()]]:
        return Shelf, ()


class Orders:
    """One worker's requests, with the pieces that it lacks. Dask does not look inside."""

    def __init__(
        self, requests: Mapping[int, Request], pieces: Mapping[int, Piece], collect: bool
    ) -> None:
        self.requests, self.pieces, self.collect = requests, pieces, collect


def schwarz_step(shelf: Shelf, orders: Orders) -> dict[int, Any]:
    """Answer the orders on a worker, leaving out any subproblem that is not on the shelf."""
    answers: dict[int, Any] = {}
    with _SOLVER_LOCK:
        for number, request in orders.requests.items():
            if is_new := number in orders.pieces:
                shelf.subproblems[number] = Subproblem(orders.pieces[number])
            if (subproblem := shelf.subproblems.get(number)) is None:
                continue
            if is_new or not orders.collect:
                answers[number] = subproblem.solve(request)
            if orders.collect:
                answers[number] = subproblem.share()
    return answers


class DaskPool:
    """`limit` is the most workers to use. `notify` hears of each loss."""

    def __init__(self, client: Client, limit: int | None, notify: Callable[[str], None]) -> None:
        self._client, self._limit, self._notify = client, limit, notify
        self._shelves: dict[str, Future] = {}
        self._homes: dict[int, str] = {}
        self._running: dict[str, Future] = {}
        self._requests: Sequence[Request] = ()
        self._most_workers = self._rebuilt = 0

    def load(self, cut: Callable[[int], Piece], sizes: Sequence[int]) -> None:
        self.close()
        self._cut, self._sizes = cut, sizes

    def solve(self, requests: Sequence[Request]) -> list[Reply | Failure]:
        self._requests = requests
        return self._answers(collect=False)

    def shares(self) -> list[Share | None]:
        return self._answers(collect=True)

    def details(self) -> dict[str, Any]:
        return {"workers": self._most_workers, "rebuilt_subproblems": self._rebuilt}

    def close(self) -> None:
        """Free the workers' memory."""
        for future in (*self._running.values(), *self._shelves.values()):
            future.release()
        self._running, self._shelves, self._homes = {}, {}, {}

    def _answers(self, *, collect: bool) -> list[Any]:
        answers: dict[int, Any] = {}
        losses: Counter[int] = Counter()
        numbers = range(len(self._sizes))
        while waiting := [number for number in numbers if number not in answers]:
            self._submit(waiting, collect)
            answers |= self._gather()
            if lost := [number for number in waiting if number not in answers]:
                losses.update(lost)
                if max(losses.values()) >= _MAX_LOSSES:
                    raise SetupError(
                        f"A Schwarz subproblem lost its Dask worker {_MAX_LOSSES} times in a row."
                        "\nThe workers may lack memory: use more parts or a smaller overlap."
                    )
                self._forget(lost)
        return [answers[number] for number in numbers]

    def _submit(self, numbers: Sequence[int], collect: bool) -> None:
        new = [number for number in numbers if number not in self._homes]
        if new:
            self._place(new)
        for worker in dict.fromkeys(self._homes[number] for number in numbers):
            own = [number for number in numbers if self._homes[number] == worker]
            orders = Orders(
                {number: self._requests[number] for number in own},
                {number: self._cut(number) for number in own if number in new},
                collect,
            )
            if worker not in self._shelves:
                self._shelves[worker] = self._task(worker, Shelf)
            self._running[worker] = self._task(worker, schwarz_step, self._shelves[worker], orders)

    def _task(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Future:
        # Dask takes a large task for a mistake, but a piece is sent only once.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            return self._client.submit(function, *arguments, workers=[worker], pure=False)

    def _place(self, numbers: Sequence[int]) -> None:
        """Give each subproblem, the largest first, to the worker with the least to do."""
        loads = dict.fromkeys(live_workers(self._client), 0)
        for number, worker in self._homes.items():
            if worker in loads:
                loads[worker] += self._sizes[number]
        workers = sorted(loads, key=lambda worker: -loads[worker])[: self._limit]
        for number in sorted(numbers, key=lambda number: -self._sizes[number]):
            self._homes[number] = worker = min(workers, key=loads.__getitem__)
            loads[worker] += self._sizes[number]
        self._most_workers = max(self._most_workers, len(set(self._homes.values())))

    def _gather(self) -> dict[int, Any]:
        """Wait for every task that still has a worker."""
        answers: dict[int, Any] = {}
        fetches = {worker: fetch(future) for worker, future in self._running.items()}
        while self._running:
            worker = next(iter(self._running))
            try:
                if concurrent.futures.wait([fetches[worker]], _POLL_SECONDS).done:
                    answers |= fetches[worker].result()
                elif worker in live_workers(self._client):
                    continue
            except (KilledWorker, FutureCancelledError):
                live_workers(self._client)
            except (ImportError, RuntimeError) as error:
                if isinstance(error, RuntimeError) and "deserializ" not in str(error):
                    raise
                raise SetupError(
                    f"The Dask cluster cannot load a subproblem: {error}\nInstall the same "
                    "version of optigraph-workbench on the scheduler and on every worker."
                ) from error
            self._running.pop(worker).release()
        return answers

    def _forget(self, lost: Sequence[int]) -> None:
        self._rebuilt += len(lost)
        self._notify("rebuild subproblems")
        for worker in {self._homes.pop(number) for number in lost} - set(self._homes.values()):
            self._shelves.pop(worker).release()
