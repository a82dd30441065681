"""The ranks of one solve: the few collective operations they need, and where their time goes."""

from __future__ import annotations

import pickle
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.stopwatch import Stopwatch

_FAILURE_TAG = 1
_SPIN_SECONDS = 1e-3
_NAP_SECONDS = 1e-4


class RankError(Exception):
    """A rank raised an exception or died; the message gives the cause."""

    @classmethod
    def raised(cls, rank: int, error: BaseException) -> RankError:
        """The failure of a rank that raised `error`, with the place where it did."""
        frames = traceback.extract_tb(error.__traceback__)
        place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        return cls(f"Rank {rank} raised {type(error).__name__}: {error}{place}")


class Communicator:
    """A communicator of one rank, which needs no MPI.

    Every branch of the algorithm depends only on values that came out of these operations, which
    are the same on all ranks, so the ranks never part ways.
    """

    rank = 0
    size = 1

    def __init__(self) -> None:
        self.clock = Stopwatch()
        self.kept: Any = None  # what a job leaves for the next one on this rank

    def allgather(self, values: Sequence[float] | Floats) -> Floats:
        """Every rank's values, a row for each rank."""
        return np.array(values, dtype=float)[None, :]

    def allreduce(self, values: Floats) -> Floats:
        """The sum over the ranks of a vector."""
        return values

    def gather(self, values: Floats, counts: Sequence[int]) -> Floats:
        """All ranks' vectors, end to end, on rank 0; only that rank needs the `counts`."""
        return values

    def broadcast(self, values: Floats) -> Floats:
        """Rank 0's vector; the others pass one of the same length."""
        return values

    def sum(self, *values: float) -> list[float]:
        """The sum over the ranks of each scalar."""
        return [float(total) for total in self.allgather(values).sum(axis=0)]

    def max(self, *values: float) -> list[float]:
        """The maximum over the ranks of each scalar."""
        return [float(largest) for largest in self.allgather(values).max(axis=0)]

    def collect(self, item: Any) -> list[Any]:
        """Every rank's object, on rank 0."""
        return [item]


class Job(Protocol):
    """One rank's share of some work, which travels to it as a pickle."""

    def run(self, comm: Communicator, listener: Callable[..., None] | None) -> Any:
        """Do the work, in step with the other ranks. Rank 0's `listener` hears of progress."""


class Ranks:
    """Processes that run one job each, together. These are this process alone, with no MPI."""

    size = 1

    def __init__(self) -> None:
        self._comm = Communicator()

    def run(self, job_of: Callable[[int], Job], listener: Callable[..., None]) -> list[Any]:
        """Run the jobs, and return their answers in rank order."""
        return [job_of(0).run(self._comm, listener)]

    def close(self) -> None:
        """Let go of the processes."""


class MpiCommunicator(Communicator):
    """The ranks of an MPI communicator.

    The operations are non-blocking ones that are polled. A rank that waits long then sleeps
    instead of spinning, takes Ctrl-C, and hears of another rank's failure instead of hanging.
    """

    def __init__(self, communicator: Any) -> None:
        super().__init__()
        self._communicator = communicator
        self.rank, self.size = communicator.Get_rank(), communicator.Get_size()
        # An operation that was abandoned must keep its buffers: MPI may still write to them.
        self._pending: Any = None

    def allgather(self, values: Sequence[float] | Floats) -> Floats:
        """Every rank's values, a row for each rank."""
        mine = np.array(values, dtype=float)
        everyone = np.empty((self.size, len(mine)))
        self._wait(self._communicator.Iallgather(mine, everyone), mine, everyone)
        return everyone

    def allreduce(self, values: Floats) -> Floats:
        """The sum over the ranks of a vector."""
        # MPI does not promise that an all-reduce rounds alike on every rank.
        mine, total = np.ascontiguousarray(values), np.empty(len(values))
        self._wait(self._communicator.Ireduce(mine, total), mine, total)
        return self.broadcast(total)

    def gather(self, values: Floats, counts: Sequence[int]) -> Floats:
        """All ranks' vectors, end to end, on rank 0; only that rank needs the `counts`."""
        everyone = np.empty(sum(counts) if self.rank == 0 else 0, dtype=values.dtype)
        target = (everyone, list(counts)) if self.rank == 0 else None
        self._wait(self._communicator.Igatherv(values, target), values, everyone)
        return everyone

    def broadcast(self, values: Floats) -> Floats:
        """Rank 0's vector; the others pass one of the same length."""
        self._wait(self._communicator.Ibcast(values), values)
        return values

    def collect(self, item: Any) -> list[Any]:
        """Every rank's object, on rank 0."""
        data: Any = np.frombuffer(pickle.dumps(item, pickle.HIGHEST_PROTOCOL), dtype=np.uint8)
        counts = self.allgather([len(data)])[:, 0].astype(int)
        everyone = self.gather(data, counts.tolist())
        if self.rank:
            return []
        chunks = np.split(everyone, np.cumsum(counts)[:-1])
        return [pickle.loads(chunk.data) for chunk in chunks]  # noqa: S301 (from our own ranks)

    def report_failure(self, cause: str) -> None:
        """Tell rank 0, which raises a RankError from the operation that it is waiting in."""
        self._communicator.send(cause, dest=0, tag=_FAILURE_TAG)

    def _wait(self, request: Any, *buffers: Floats) -> None:
        self._pending = (request, buffers)
        with self.clock.phase("communication"):
            patient_until = time.perf_counter() + _SPIN_SECONDS
            while not request.Test():
                if time.perf_counter() < patient_until:
                    continue
                if self._communicator.Iprobe(tag=_FAILURE_TAG):
                    raise RankError(self._communicator.recv(tag=_FAILURE_TAG))
                time.sleep(_NAP_SECONDS)
