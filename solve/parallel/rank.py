"""The program of a rank that `LocalRanks` starts. Its argument is the caller's socket."""

from __future__ import annotations

import faulthandler
import os
import queue
import signal
import socket
import sys
import threading
from multiprocessing.connection import Connection

from workbench.model.errors import WorkbenchError

from .communicator import Job, MpiCommunicator, RankError


def _watch(caller: Connection, jobs: queue.SimpleQueue[Job]) -> None:
    """Pass on the caller's jobs, and end the process as soon as the caller is gone."""
    try:
        while True:
            jobs.put(caller.recv())
    except (EOFError, OSError):
        os._exit(0)
    except BaseException as error:
        print(f"A job could not be read: {error!r}", file=sys.stderr, flush=True)
        os._exit(1)


def _serve(address: str) -> None:
    faulthandler.enable()
    # mpiexec sends these to the survivors of a failure, which would hide who died first.
    for number in (signal.SIGINT, signal.SIGQUIT):
        signal.signal(number, signal.SIG_IGN)
    link = socket.socket(socket.AF_UNIX)
    link.connect(address)
    caller = Connection(link.detach())
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_watch, args=(caller, jobs), daemon=True).start()

    from mpi4py import MPI

    comm = MpiCommunicator(MPI.COMM_WORLD)
    caller.send((comm.rank, comm.size))

    def report(*progress: object) -> None:
        caller.send(("progress", progress))

    while True:
        job = jobs.get()
        try:
            caller.send(("answer", job.run(comm, None if comm.rank else report)))
        except WorkbenchError as error:
            caller.send(("error", error))
        except Exception as error:
            caller.send(("error", RankError.raised(comm.rank, error)))


if __name__ == "__main__":
    _serve(sys.argv[1])
