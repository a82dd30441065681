"""The processes of the fault tests: `python -m tests.store.writer TASK ADDRESS [NUMBER]`."""

import itertools
import resource
import sys

from tests.store.models import chain, made_up_result
from workbench.model.errors import StoreError
from workbench.store import open_store, saving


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


if __name__ == "__main__":
    task = {function.__name__: function for function in (stall, churn, compete, overflow)}
    try:
        with open_store(sys.argv[2]) as opened:
            task[sys.argv[1]](opened, *sys.argv[3:])
    except StoreError as error:
        print(f"transient={error.transient} {error}")
        sys.exit(3)
