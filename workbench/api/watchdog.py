"""Recording a failed run for a process that is killed in mid-solve, and so cannot do it itself.

A small second process waits on a pipe. If the pipe closes without a word of dismissal, the
solving process has died.
"""

import json
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from workbench.api.run import failed_result
from workbench.outputs import to_json
from workbench.store import Version, open_store

_WAIT = """
import sys
order = sys.stdin.read()
if order:
    from workbench.api.watchdog import record_death
    record_death(order)
"""


@contextmanager
def watched(
    address: str,
    auth: tuple[str, str] | None,
    version: Version,
    settings: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> Iterator[None]:
    """Have a failed run stored if this process dies inside the block.

    The order goes through the pipe, as a password must not show in the list of processes.
    """
    order = {
        "address": address,
        "auth": auth,
        "version": str(version),
        "settings": settings,
        "provenance": provenance,
    }
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _WAIT],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as watchdog:
        try:
            assert watchdog.stdin is not None
            watchdog.stdin.write(to_json(order).encode())
            watchdog.stdin.flush()
            yield
        finally:
            watchdog.kill()


def record_death(text: str) -> None:
    """Store the failed run that `watched` ordered."""
    order = json.loads(text)
    settings, auth = order["settings"], order["auth"] and tuple(order["auth"])
    with open_store(order["address"], auth=auth) as store:
        message = "The process that ran this solve was killed."
        result = failed_result(store.load(order["version"]), settings["method"], message)
        store.save_run(order["version"], result, settings=settings, provenance=order["provenance"])
