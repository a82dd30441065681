"""Start a Dask cluster on this machine, or join the user's."""

from __future__ import annotations

import asyncio
import concurrent.futures
import json
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workbench.model.errors import InputError, SetupError

from .machine import core_count

if TYPE_CHECKING:
    from distributed import Client, Future

LOOPBACK = "127.0.0.1"
# How long a worker may take to appear, on a busy machine or from a batch queue.
WORKER_WAIT_SECONDS = 120.0
_CONNECT_SECONDS = 15.0
_RESTARTS_PER_WORKER = 10
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def dask_client(
    *, workers: int | None = None, scheduler: str | Client | None = None
) -> Iterator[Client]:
    """Give a client of the user's `scheduler`, or else of a new local cluster of `workers`.

    A local cluster has single-threaded worker processes, by default one a core, listens on
    loopback only and replaces a worker that dies. It ends with the block, or with this process.
    A `Client` that was passed in stays open. With a scheduler, `workers` is not used.
    """
    if workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1
    ):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")
    if scheduler is None:
        with _local_cluster(int(workers or core_count())) as client:
            yield client
    elif isinstance(scheduler, str):
        with _connect(scheduler) as client:
            yield client
    else:
        yield _checked_client(scheduler)


def live_workers(client: Client, wait: float = WORKER_WAIT_SECONDS) -> list[str]:
    """Return the addresses of the cluster's workers, waiting for the first if there is none."""
    deadline = time.monotonic() + wait
    while True:
        try:
            addresses = sorted(client.nthreads()) if client.status == "running" else None
        except (OSError, RuntimeError):
            addresses = None
        if addresses is None:
            raise SetupError(
                "The Dask scheduler has gone away.\nStart it again, and repeat the run."
            )
        if addresses:
            return addresses
        if time.monotonic() >= deadline:
            raise SetupError(
                f"The Dask cluster has had no worker for {wait:g} seconds.\n"
                f"Start some with: dask worker {client.scheduler.address} --nthreads 1"
            )
        time.sleep(0.1)


def fetch(future: Future) -> concurrent.futures.Future[Any]:
    """Start to bring a task's result here. Releasing the task ends the attempt.

    `future.result(timeout)` cannot serve for polling: each timeout cancels the transfer, so a slow
    one never ends, and one cancelled at the wrong moment breaks the client for good.
    """

    async def result() -> Any:
        return await future

    return asyncio.run_coroutine_threadsafe(result(), future.client.loop.asyncio_loop)


def _connect(address: str) -> Client:
    from distributed import Client

    remedy = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
    if not address.strip():
        raise InputError(f"The scheduler's address is empty.\n{remedy}")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is no Dask address: {error}.\n{remedy}") from error
    except OSError as error:
        raise SetupError(f"No Dask scheduler answers at {address}.\n{remedy}") from error


def _checked_client(client: object) -> Client:
    from distributed import Client

    if not isinstance(client, Client):
        raise InputError(
            f"scheduler must be an address or a distributed.Client, not a {type(client).__name__}."
            "\nFor a cluster object, pass cluster.get_client()."
        )
    if client.asynchronous:
        raise InputError("The Dask client is asynchronous.\nPass its scheduler's address instead.")
    if client.status != "running":
        raise SetupError(f"The Dask client is {client.status}.\nConnect a new one.")
    return client


@contextmanager
def _local_cluster(count: int) -> Iterator[Client]:
    with ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="workbench-dask-", ignore_cleanup_errors=True)
        )
        # Started first, the workers load their libraries while we load ours.
        processes = _WorkerProcesses(folder)
        stack.callback(processes.stop)
        processes.start(count)

        from distributed import Client, LocalCluster
        from distributed.utils import silence_logging_cmgr

        # The cluster's own silence ends before its loop, which may yet miss the ended workers.
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            silence_logs=logging.CRITICAL,
            # Without a dashboard the scheduler still serves HTTP, by default on every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
        )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        # Workers go first: a scheduler that closes would wait for their running tasks.
        stack.callback(processes.stop)
        processes.join(cluster.scheduler_address)
        deadline = time.monotonic() + WORKER_WAIT_SECONDS
        while len(client.nthreads()) < count:
            if processes.restarts > count or time.monotonic() > deadline:
                raise SetupError(
                    f"The Dask workers did not start. {processes.last_words()}\n"
                    "Use fewer workers, or leave them out to work in this process."
                )
            time.sleep(0.02)
        yield client


class _WorkerProcesses:
    """Workers as plain child processes.

    Dask's own launcher uses `multiprocessing`, which runs the user's script again in each child
    unless it has a `__main__` guard.
    """

    def __init__(self, folder: str) -> None:
        self.restarts = 0
        self._folder = folder
        self._log = Path(folder, "workers.log")
        self._processes: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        self._stopped = threading.Event()

    def start(self, count: int) -> None:
        for _ in range(count):
            self._processes.append(self._launch())

    def join(self, address: str) -> None:
        """Send the workers to their scheduler, and from now on replace any that dies."""
        for process in self._processes:
            _tell(process, address)
        threading.Thread(target=self._supervise, args=(address,), daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        with self._lock:
            for process in self._processes:
                _kill(process)
            for process in self._processes:
                _reap(process)

    def last_words(self) -> str:
        lines = self._log.read_text(errors="replace").strip().splitlines()
        return lines[-1] if lines else ""

    def _launch(self) -> subprocess.Popen[bytes]:
        script = Path(__file__).with_name("cluster_worker.py")
        with self._log.open("ab") as log:
            # -P keeps the script's folder off the path. In a session of its own a worker does not
            # see the terminal's Ctrl-C, which is ours to handle.
            return subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    str(script),
                    self._folder,
                    json.dumps(sys.path, default=str),
                ],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env={**dict.fromkeys(_THREAD_LIMITS, "1"), **os.environ},
                start_new_session=True,
            )

    def _supervise(self, address: str) -> None:
        allowed = _RESTARTS_PER_WORKER * len(self._processes)
        while not self._stopped.wait(0.2):
            with self._lock:
                for number, process in enumerate(self._processes):
                    if self._stopped.is_set() or self.restarts >= allowed:
                        return
                    if process.poll() is not None:
                        _kill_group(process)
                        _reap(process)
                        self.restarts += 1
                        self._processes[number] = self._launch()
                        _tell(self._processes[number], address)


def _tell(process: subprocess.Popen[bytes], address: str) -> None:
    if process.stdin is not None:
        with suppress(OSError):
            process.stdin.write(f"{address}\n".encode())


def _kill(process: subprocess.Popen[bytes]) -> None:
    """End a worker together with any solver executable that it has started."""
    if process.returncode is None:
        _kill_group(process)
    process.kill()


def _kill_group(process: subprocess.Popen[bytes]) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, 9)


def _reap(process: subprocess.Popen[bytes]) -> None:
    process.wait()
    if process.stdin is not None:
        process.stdin.close()
