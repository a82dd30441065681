"""Carry exceptions, Ctrl-C among them, across a solver that is written in C."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM")


class Trap:
    """Holds the first exception raised while foreign code is on the stack."""

    def __init__(self) -> None:
        self.error: BaseException | None = None

    def call(self, function: Callable[..., object], *arguments: Any) -> bool:
        """Call a function, unless an error waits already, and tell whether all is well."""
        if self.error is None:
            try:
                function(*arguments)
            except BaseException as error:
                self.error = error
        return self.error is None


@contextmanager
def trapped() -> Iterator[Trap]:
    """Raise at the end of the block what callbacks or signal handlers raised inside it.

    Python runs a signal's handler on entry to the next callback, before any `try`, where ctypes
    would print the exception and drop it. So the handlers themselves are wrapped.
    """
    trap = Trap()
    handlers: dict[int, Callable[[int, FrameType | None], Any]] = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
            handler = signal.getsignal(number)
            if callable(handler):
                handlers[number] = handler

    def deferred(number: int, frame: FrameType | None) -> None:
        trap.call(handlers[number], number, frame)

    try:
        for number in handlers:
            signal.signal(number, deferred)
        yield trap
    finally:
        for number, handler in handlers.items():
            # A handler may have installed its own successor.
            if signal.getsignal(number) is deferred:
                signal.signal(number, handler)
    if trap.error is not None:
        raise trap.error
