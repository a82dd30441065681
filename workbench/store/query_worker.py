"""The process that runs one query of a user on the embedded engine: see `query_process`.

It is run as a script and imports nothing of the workbench, so that it starts quickly.
"""

import fcntl
import os
import sys
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any

import ladybug

_BATCH_ROWS = 1000


def _answer(caller: Connection, request: dict[str, Any]) -> None:
    """Send the names and the count of rows, the rows in batches, and an empty batch."""
    connection = ladybug.Connection(ladybug.Database(**request["database"]))
    for text, parameters in request["statements"]:
        result = connection.execute(text, parameters)
    assert not isinstance(result, list)
    count = min(result.get_num_tuples(), request["rows"] or sys.maxsize)
    caller.send((result.get_column_names(), count))
    rows = islice(result, count)
    while batch := list(islice(rows, _BATCH_ROWS)):
        caller.send(batch)
    caller.send([])


def _main() -> None:
    # When the caller dies, standard input closes, and SIGIO ends this process wherever it is.
    fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(0, fcntl.F_SETFL, os.O_ASYNC)
    caller = Connection(int(sys.argv[1]))
    caller.send(None)
    try:
        _answer(caller, caller.recv())
    except Exception as error:  # The engine's errors have no type to tell them by.
        caller.send(str(error) or type(error).__name__)


if __name__ == "__main__":
    _main()
