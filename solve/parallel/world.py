"""Ranks that the user's mpiexec or srun started. Rank 0 is the user's program; the rest serve."""

from __future__ import annotations

import atexit
import functools
import os
import signal
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn

from workbench.model.errors import SetupError

from .communicator import Job, MpiCommunicator, RankError, Ranks

# Where Open MPI, MPICH with its relatives, and srun put the number of ranks.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# With these, only MPI knows. A shell from `srun --pty` has its step's number without being a rank,
# and MPICH's `-pmi-port` gives no number.
_DOUBTFUL_VARIABLES = ("SLURM_PTY_PORT", "PMI_PORT")
_JOB_TAG = 2


def launched_ranks() -> int:
    """How many ranks mpiexec or srun started this program on; 1 if neither did."""
    if any(name in os.environ for name in _DOUBTFUL_VARIABLES):
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            return 1
        return int(MPI.COMM_WORLD.Get_size())
    sizes = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    return next((int(size) for size in sizes if size.isdecimal()), 1)


def serve_ranks() -> None:
    """Call this first in a program that may run under mpiexec or srun, on every rank.

    It returns on rank 0, and without a launcher. The other ranks never return: they work on rank
    0's Schur solves, and exit when it does. So only rank 0 reads files, opens stores and prints.
    """
    if launched_ranks() > 1:
        world()


@functools.cache
def world() -> World:
    """The launcher's ranks, on rank 0."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SetupError(
            f"This program was started on {launched_ranks()} ranks, but mpi4py does not load: "
            f'{error}.\nInstall it with pip install "optigraph-workbench[mpi]".'
        ) from error
    if MPI.COMM_WORLD.Get_size() != launched_ranks():
        raise SetupError(
            f"{launched_ranks()} ranks were started, but MPI sees {MPI.COMM_WORLD.Get_size()}.\n"
            "Use the mpiexec of the MPI that mpi4py loads, or give srun the right --mpi option. "
            "If this program is meant to run alone, unset SLURM_STEP_NUM_TASKS."
        )
    communicator = MPI.COMM_WORLD.Dup()
    if communicator.Get_rank():
        _serve(communicator)
    return World(communicator)


class World(Ranks):
    """Rank 0's handle on the other ranks, which it releases when the program ends."""

    def __init__(self, communicator: Any) -> None:
        self._communicator = communicator
        self._comm = MpiCommunicator(communicator)
        self.size = self._comm.size
        self._in_step = True
        atexit.register(self._release)

    def run(self, job_of: Callable[[int], Job], listener: Callable[..., None]) -> list[Any]:
        """Run one job on each rank. A RankError gives the cause if one of the others raises."""

        if not self._in_step:
            raise RankError("The ranks were lost to an earlier failure. Start the program again.")
        self._in_step = False
        for rank in range(1, self.size):
            self._communicator.send(job_of(rank), dest=rank, tag=_JOB_TAG)
        answers = self._comm.collect(job_of(0).run(self._comm, listener))
        self._in_step = True
        return answers

    def _release(self) -> None:
        if not self._in_step:
            # The others wait in an operation that will never complete.
            sys.stdout.flush()
            sys.stderr.flush()
            self._communicator.Abort(1)
        for rank in range(1, self.size):
            self._communicator.send(None, dest=rank, tag=_JOB_TAG)


def _serve(communicator: Any) -> NoReturn:

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # rank 0 takes Ctrl-C for all
    comm = MpiCommunicator(communicator)
    while True:
        while not communicator.Iprobe(source=0, tag=_JOB_TAG):
            time.sleep(0.005)  # a blocking receive would spin while rank 0 builds its model
        try:
            job = communicator.recv(source=0, tag=_JOB_TAG)
            if job is None:
                raise SystemExit(0)
            comm.collect(job.run(comm, None))
        except Exception as error:
            comm.report_failure(str(RankError.raised(comm.rank, error)))
