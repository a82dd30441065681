"""Run kernels side by side. They release the GIL, so Python's own threads serve."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np


class Threads:
    """Up to `count` threads, the caller's among them. Kernels give up once `stop[0]` is set."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self.stop = np.zeros(1, dtype=np.int64)

    def run(self, work: Callable[[int, int], object], tasks: range, *, long: bool = False) -> None:
        """Call `work(task, thread)` for each task.

        If tasks are `long`, the caller only waits, since Ctrl-C cannot reach it inside a kernel.
        """
        waiting = iter(tasks)

        def serve(thread: int) -> None:
            for task in waiting:
                work(task, thread)

        self.stop[0] = 0
        others = range(0 if long else 1, min(self.count, len(tasks)))
        futures = [_pool(os.getpid()).submit(serve, thread) for thread in others]
        try:
            if not long:
                serve(0)
            for future in futures:
                # One that has not begun, on a busy machine, is not worth waiting for.
                if long or not future.cancel():
                    future.result()
        except BaseException:
            self.stop[0] = 1
            list(waiting)
            wait(futures)
            raise


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, as a fork does not inherit threads. They start when needed."""
    return ThreadPoolExecutor(1024, "workbench kernels")
