"""The processes of the fault tests: `python -m tests.store.writer TASK ADDRESS [NUMBER]`."""

import itertools
import os
import resource
import signal
import sys

from tests.store.models import chain, made_up_result
from workbench.model.errors import StoreError
from workbench.store import embedded, folder, open_store, saving, server


def stall(store):
    """Stop in mid-save, with the nodes and edges written, until a line comes in."""
    tables = saving.structure_tables

    def stalling(*arguments):
        yield from tables(*arguments)
        print("stalled", flush=True)
        input()

    saving.structure_tables = stalling
    store.save(chain(50))


def churn(store):
    """Save, run and delete until killed, and report each version that was saved."""
    for step in itertools.count():
        graph = chain(20 + step)
        version = store.save(graph, "churn")
        print(version, flush=True)
        store.save_run(version, made_up_result(graph))
        store.delete(store.save(chain(5, float(step)), "passing").model)


def compete(store, number):
    """Save at the same moment as others, and delete what shares their structure and payloads."""
    print("ready", flush=True)
    input()
    for step in range(2):
        store.save(chain(), f"own{number}")
        store.delete(f"own{number}")
        load = float(f"{number}.{step}")
        version = store.save(chain(load=load))
        print(load, version.number, store.save_run(version, made_up_result(chain())))


def overflow(store, limit):
    """Save while no file may grow beyond `limit` bytes."""
    sys.dont_write_bytecode = True  # Python would keep a cut-off file, and fail on it later.
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(limit), int(limit)))
    store.save(chain(500))


def migrate(store, step, count):
    """Migrate, and be killed as a step begins for the `count`th time."""
    is_embedded = store.engine == "embedded"
    holder, name = {
        "insert": (embedded.EmbeddedSession if is_embedded else server.ServerTransaction, "insert"),
        "commit": (embedded.EmbeddedSession if is_embedded else server.ServerSession, "commit"),
        "adopt": (folder.Folder, "adopt_new_database"),
    }[step]
    original, calls = getattr(holder, name), itertools.count(1)

    def killing(*arguments):
        if next(calls) == int(count):
            os.kill(os.getpid(), signal.SIGKILL)
        return original(*arguments)

    setattr(holder, name, killing)
    store.migrate()


if __name__ == "__main__":
    task = {function.__name__: function for function in (stall, churn, compete, overflow, migrate)}
    try:
        with open_store(sys.argv[2]) as opened:
            task[sys.argv[1]](opened, *sys.argv[3:])
    except StoreError as error:
        print(f"transient={error.transient} {error}")
        sys.exit(3)
