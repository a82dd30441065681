"""How Ctrl-C and SIGTERM stop a command: as a `KeyboardInterrupt`, and then exit code 130.

Python raises in a signal's handler wherever the program is. Inside an import, a library may drop
the exception or report a fault of its own in its place, and inside a finalizer Python drops it. In
those places the exception waits for the first call or return outside.
"""

import inspect
import signal
import sys
from collections.abc import Callable
from types import FrameType


class _Stop(KeyboardInterrupt):
    """If the base class itself passes through `exec`, `python -m` ends by SIGINT, caught or not."""


def run_until_stopped(command: Callable[[], object]) -> None:
    """Run a command. A second signal stops even an import that hangs."""
    signal.signal(signal.SIGTERM, _stop)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _stop)
    sys.unraisablehook = _stop_again_if_dropped
    try:
        command()
    except KeyboardInterrupt:
        sys.exit(130)


def _stop(_: int, frame: FrameType | None) -> None:
    outermost_import = None
    while frame is not None and frame.f_code is not run_until_stopped.__code__:
        if frame.f_globals.get("__name__") == "importlib._bootstrap":
            outermost_import = frame
        frame = frame.f_back
    if outermost_import is None or sys.getprofile() is not None:
        sys.setprofile(None)
        raise _Stop
    _stop_after(outermost_import)


def _stop_again_if_dropped(dropped: "sys.UnraisableHookArgs") -> None:
    if dropped.exc_type is _Stop:
        _stop_after(inspect.currentframe())
    else:
        sys.__unraisablehook__(dropped)


def _stop_after(awaited: FrameType | None) -> None:
    has_returned = False

    def watch(frame: FrameType, event: str, _: object) -> None:
        nonlocal has_returned
        if has_returned:
            raise _Stop  # Python removes a profile function that raises.
        has_returned = frame is awaited and event == "return"

    sys.setprofile(watch)
