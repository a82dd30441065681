"""The pool that keeps subproblems on Dask workers, and rebuilds those of a worker that dies."""

from __future__ import annotations

import concurrent.futures
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

import dask
from distributed import Client, Future, KilledWorker
from distributed.client import FutureCancelledError
from distributed.protocol.pickle import dumps, loads

from workbench.model.errors import SetupError

from .cluster import dask_client, fetch, live_workers
from .pool import Pool

# How often a wait looks for dead workers. Dask itself would wait for them to come back.
_POLL_SECONDS = 0.25
# A subproblem that loses this many workers in one iteration is probably what kills them.
_MAX_LOSSES = 4
# Workers can share a process, and neither MUMPS nor Pyomo is safe in threads.
_SOLVER_LOCK = threading.Lock()


class WorkerCache:
    """The objects of one worker. As a Dask result, it is freed when its client lets go.

    A solver's state cannot travel, so a cache that Dask moves or spills arrives empty.
    """

    def __init__(self) -> None:
        self.objects: dict[int, Any] = {}

    def __reduce__(self) -> tuple[type[WorkerCache], tuple[()]]:
        return WorkerCache, ()


class Packed:
    """Content that travels as one string of bytes.

    Dask would send each of many small arrays as a frame of its own, and weigh each.
    """

    def __init__(self, content: Any) -> None:
        self.content = content

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return _unpacked, (dumps(self.content),)


def _unpacked(data: bytes) -> Packed:
    return Packed(loads(data))


class TaskBatch:
    """One worker's calls, with the objects that it lacks. Dask does not look inside."""

    def __init__(
        self,
        method: str | None,
        arguments: Mapping[int, Any],
        new: Mapping[int, Any],
        read: str | None,
    ) -> None:
        self.method, self.arguments, self.new, self.read = method, arguments, new, read


def run_batch(cache: WorkerCache, packed: Packed) -> Packed:
    """Answer a batch on a worker, leaving out any object that is not in the cache."""
    answers: dict[int, Any] = {}
    batch: TaskBatch = packed.content
    with _SOLVER_LOCK:
        cache.objects |= batch.new
        for number in filter(cache.objects.__contains__, batch.arguments):
            item = cache.objects[number]
            if batch.method and (number in batch.new or not batch.read):
                answers[number] = getattr(item, batch.method)(batch.arguments[number])
            if batch.read:
                answers[number] = getattr(item, batch.read)
    return Packed(answers)


@contextmanager
def dask_pool(workers: int | None, scheduler: Any, notify: Callable[[str], None]) -> Iterator[Pool]:
    """Open a pool on the user's `scheduler`, or on a new local cluster of `workers`."""
    with (
        dask_client(workers=workers, scheduler=scheduler) as client,
        closing(DaskPool(client, workers, notify)) as pool,
    ):
        yield pool


class DaskPool(Pool):
    """`limit` is the most workers to use. `notify` hears of each loss."""

    def __init__(self, client: Client, limit: int | None, notify: Callable[[str], None]) -> None:
        self._client, self._limit, self._notify = client, limit, notify
        self._caches: dict[str, Future] = {}
        self._homes: dict[int, str] = {}
        self._running: dict[str, Future] = {}
        self._most_workers = self._rebuilt = 0

    def load(self, make: Callable[[int], Any], sizes: Sequence[float]) -> None:
        self.close()
        self._make, self._sizes = make, sizes
        self._last_call: tuple[str | None, Sequence[Any]] = None, [None] * len(sizes)

    def call(self, method: str, arguments: Sequence[Any]) -> list[Any]:
        self._last_call = method, arguments
        return self._answers(None)

    def read(self, attribute: str) -> list[Any]:
        return self._answers(attribute)

    def details(self) -> dict[str, Any]:
        return {"workers": self._most_workers, "rebuilt_subproblems": self._rebuilt}

    def close(self) -> None:
        """Free the workers' memory."""
        for future in (*self._running.values(), *self._caches.values()):
            future.release()
        self._running, self._caches, self._homes = {}, {}, {}

    def _answers(self, read: str | None) -> list[Any]:
        answers: dict[int, Any] = {}
        losses: Counter[int] = Counter()
        numbers = range(len(self._sizes))
        while waiting := [number for number in numbers if number not in answers]:
            self._submit(waiting, read)
            answers |= self._gather()
            if lost := [number for number in waiting if number not in answers]:
                losses.update(lost)
                if max(losses.values()) >= _MAX_LOSSES:
                    raise SetupError(
                        f"A subproblem lost its Dask worker {_MAX_LOSSES} times in a row."
                        "\nThe workers may lack memory: use more of them, or smaller parts."
                    )
                self._forget(lost)
        return [answers[number] for number in numbers]

    def _submit(self, numbers: Sequence[int], read: str | None) -> None:
        new = {number for number in numbers if number not in self._homes}
        if new:
            self._place(sorted(new))
        for worker in dict.fromkeys(self._homes[number] for number in numbers):
            own = [number for number in numbers if self._homes[number] == worker]
            method, arguments = self._last_call
            made = {number: self._make(number) for number in own if number in new}
            batch = TaskBatch(method, {number: arguments[number] for number in own}, made, read)
            if worker not in self._caches:
                self._caches[worker] = self._task(worker, WorkerCache)
            cache = self._caches[worker]
            self._running[worker] = self._task(worker, run_batch, cache, Packed(batch))

    def _task(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Future:
        # Dask takes a large task for a mistake, but an object is sent only once.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            return self._client.submit(function, *arguments, workers=[worker], pure=False)

    def _place(self, numbers: Sequence[int]) -> None:
        """Give each subproblem, the largest first, to the worker with the least to do."""
        loads = dict.fromkeys(live_workers(self._client), 0.0)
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
                    answers |= fetches[worker].result().content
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
            self._caches.pop(worker).release()
