"""Start MPI ranks on this machine, hand them jobs, and end them whatever happens.

The caller is no rank itself: it sleeps on a private Unix socket to each. A rank that dies closes
its socket, which the caller sees at once; a caller that dies closes them all, and each rank's
watchdog then ends it. Nothing rests on the exit code of mpiexec, which can be 0 after a kill.
"""

from __future__ import annotations

import contextlib
import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from importlib import metadata
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from workbench.model.errors import SetupError

from .communicator import Job, RankError, Ranks

INSTALL_MPI = (
    'Install it with pip install "optigraph-workbench[mpich]", or with the extra [mpi] to use '
    "your own MPI. On macOS, only your own serves. One worker needs no MPI, and uses threads."
)
_START_SECONDS = 120
_LONGEST_SOCKET_FOLDER = 70
_ENVIRONMENT = {
    # Shared memory only: no rank opens a network port.
    "UCX_TLS": "self,sm",
    "FI_PROVIDER": "shm",
    "OMPI_MCA_btl": "self,vader",
    # Open MPI counts cores, not their threads, and would refuse more ranks than that.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
# A launcher that saw a batch job or a list of hosts would put ranks on other machines.
_NOT_INHERITED = ("PMI_", "PMIX_", "SLURM_", "PBS_", "LSB_", "HYDRA_HOST_FILE")


def find_mpiexec() -> str | None:
    """The launcher for local ranks, or None if there is none or no mpi4py.

    MPICH's gforker comes first because it opens no port, unlike the launchers for clusters.
    """
    if importlib.util.find_spec("mpi4py") is None:
        return None
    if sys.platform == "darwin" and any(metadata.distributions(name="mpich")):
        return None  # that wheel has no shared-memory transport there, and would open ports
    places = (str(Path(sys.executable).parent), None)
    names = ("mpiexec.gforker", "mpiexec")
    found = (shutil.which(name, path=place) for place in places for name in names)
    return next(filter(None, found), None)


class LocalRanks(Ranks):
    """Ranks that are started at once, so that they load while the caller prepares their jobs."""

    def __init__(self, size: int) -> None:
        mpiexec = find_mpiexec()
        if mpiexec is None:
            raise SetupError(f"{size} workers need mpi4py and mpiexec.\n{INSTALL_MPI}")
        self.size = size
        self._connections: list[Connection] = []
        self._is_idle = False
        short = len(tempfile.gettempdir()) <= _LONGEST_SOCKET_FOLDER
        self._folder = tempfile.mkdtemp(prefix="schur-", dir=None if short else "/tmp")
        address = str(Path(self._folder, "socket"))
        self._server = socket.socket(socket.AF_UNIX)
        self._server.bind(address)
        self._server.listen(size)
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the ranks)
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(_NOT_INHERITED)}
        rank = [sys.executable, "-P", "-m", "workbench.solve.parallel.rank", address]
        self._process = subprocess.Popen(
            [mpiexec, "-n", str(size), *rank],
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=self._output,
            env={**inherited, **_ENVIRONMENT, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is for the caller, which then ends the ranks
        )

    def run(self, job_of: Callable[[int], Job], listener: Callable[..., None]) -> list[Any]:
        """Run one job on each rank. A RankError gives the cause if one of them fails."""
        self._is_idle = False
        for rank in range(self.size):
            job = job_of(rank)
            if not self._connections:
                self._meet()
            try:
                self._connections[rank].send(job)
            except OSError:
                raise self._died(rank) from None
        answers: dict[int, Any] = {}
        while len(answers) < self.size:
            for connection in wait(self._connections):
                rank = self._connections.index(connection)  # type: ignore[arg-type]
                kind, content = self._receive(rank)
                if kind == "progress":
                    listener(*content)
                else:
                    answers[rank] = content
        self._is_idle = True
        return [answers[rank] for rank in range(self.size)]

    def close(self) -> None:
        """End the ranks.

        mpiexec takes a second to collect them. After a good run a thread waits for that, which
        the interpreter's exit waits for in turn.
        """
        import psutil

        processes = []
        with contextlib.suppress(psutil.Error):
            if self._process.poll() is None:
                processes = psutil.Process(self._process.pid).children(recursive=True)
        for connection in self._connections:
            connection.close()
        self._stop_listening()
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()

        def collect() -> None:
            psutil.wait_procs(processes, timeout=3)
            self._process.kill()  # it would linger for seconds more
            self._process.wait()
            self._output.close()

        if self._is_idle:
            threading.Thread(target=collect, name="collect MPI ranks").start()
        else:
            collect()

    def _meet(self) -> None:
        """Wait until every rank has called in, and put the connections in rank order."""
        deadline = time.monotonic() + _START_SECONDS
        ranks: dict[Connection, int] = {}
        while len(ranks) < self.size:
            waiting = [connection for connection in self._connections if connection not in ranks]
            ready: list[Any] = wait([self._server, *waiting], timeout=0.2)
            if not ready and (self._process.poll() is not None or time.monotonic() > deadline):
                raise self._not_started("The MPI ranks did not start.")
            for source in ready:
                if source is self._server:
                    self._connections.append(Connection(self._server.accept()[0].detach()))
                    continue
                try:
                    ranks[source], size = source.recv()
                except (EOFError, OSError):
                    raise self._not_started("An MPI rank ended as it started.") from None
                if size != self.size:
                    raise self._not_started("mpiexec and mpi4py belong to different MPIs.")
        self._connections.sort(key=ranks.__getitem__)
        self._stop_listening()

    def _stop_listening(self) -> None:
        self._server.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _receive(self, rank: int) -> tuple[str, Any]:
        try:
            kind, content = self._connections[rank].recv()
        except (EOFError, OSError):
            raise self._died(rank) from None
        if kind == "error":
            raise content
        return kind, content

    def _died(self, rank: int) -> RankError:
        return RankError(
            f"Rank {rank} of {self.size} ended without a result: it crashed or was killed, "
            f"perhaps for lack of memory.{self._last_words()}"
        )

    def _not_started(self, what: str) -> SetupError:
        return SetupError(f"{what}{self._last_words()}\n{INSTALL_MPI}")

    def _last_words(self) -> str:
        size = os.fstat(self._output.fileno()).st_size
        text = os.pread(self._output.fileno(), 1000, max(0, size - 1000)).decode(errors="replace")
        return f" The ranks' last output:\n{text.strip()}" if text.strip() else ""
