"""The script of one local Dask worker: `cluster_worker.py FOLDER PYTHON_PATH_AS_JSON`.

Its parent writes the scheduler's address to standard input and keeps that pipe open, so the end
of the input means that the parent has gone, however it died.
"""

import asyncio
import json
import os
import shutil
import sys
import threading

_TIDY_SECONDS = 3.0


def main() -> None:
    folder, sys.path[:] = sys.argv[1], json.loads(sys.argv[2])
    from distributed import Worker

    address = sys.stdin.readline().strip()
    follower = threading.Thread(target=_follow_parent, args=(folder,), daemon=True)
    follower.start()

    async def serve() -> None:
        async with Worker(
            address,
            nthreads=1,
            host="127.0.0.1",
            dashboard=False,
            dashboard_address="127.0.0.1:0",
            # Nothing here can be spilled, so a limit could only pause the worker for good.
            memory_limit=0,
            local_directory=folder,
        ) as worker:
            await worker.finished()

    try:
        if address:
            asyncio.run(serve())
    finally:
        # The worker also ends when its scheduler dies with the parent, and must not be first.
        follower.join(_TIDY_SECONDS)


def _follow_parent(folder: str) -> None:
    while os.read(0, 1):
        pass
    for _ in range(3):  # a closing worker may write its lock file meanwhile
        shutil.rmtree(folder, ignore_errors=True)
    if sys.platform != "win32":
        os.killpg(os.getpid(), 9)
    os._exit(1)


if __name__ == "__main__":
    main()
