"""Real processes that are killed, compete, or run out of room."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.store.models import census, chain
from workbench.model.errors import StoreError
from workbench.store import folder, open_store

ROOT = Path(__file__).parents[2]


@pytest.fixture
def start():
    """Starts a task of `writer.py`, and kills what is left of them after the test."""
    processes = []

    def start(task, store, *arguments):
        command = [sys.executable, "-m", "tests.store.writer", task, store.address, *arguments]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        processes.append(subprocess.Popen(command, cwd=ROOT, text=True, **pipes))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def kill(process):
    """Kill a process, and return what it printed that has not been read."""
    process.kill()
    process.wait()
    # `communicate` would skip the lines that an earlier `readline` has buffered.
    return process.stdout.read()


def test_a_client_killed_in_mid_save_leaves_no_trace(store, start):
    store.save(chain())
    before = census(store)
    writer = start("stall", store)
    assert writer.stdout.readline() == "stalled\n"
    kill(writer)
    assert store.load("chain").equals(chain())
    store.clean(abandoned_after=0)
    assert census(store) == before
    assert store.save(chain(50)).number == 2


def test_a_first_save_that_is_killed_leaves_an_empty_store(tmp_path, start):
    store = open_store(tmp_path)
    writer = start("stall", store)
    assert writer.stdout.readline() == "stalled\n"
    kill(writer)
    assert store.version_records() == []
    assert store.load(store.save(chain())).equals(chain())


def test_kills_at_random_moments_lose_nothing_that_was_reported(store, start):
    reported = []
    for delay in np.random.default_rng(0).random(3):
        writer = start("churn", store)
        reported.append(writer.stdout.readline().strip())
        time.sleep(delay)
        reported += kill(writer).split()
    store.clean(abandoned_after=0)
    versions = store.version_records()
    assert set(reported) <= set(map(str, versions))
    assert all(store.load(version).family("bus").size == version.nodes for version in versions)
    assert all(store.load_run(run.number).iterations == 7 for run in store.run_records())
    sizes = {version.nodes for version in versions}
    links = store.cypher("MATCH ()-[c:CONNECTS]->() RETURN count(c) AS n")["n"].item()
    assert (census(store)["OptiNode"], links) == (sum(sizes), 2 * (sum(sizes) - len(sizes)))


def test_competing_processes_each_get_their_own_versions(store, start):
    writers = [start("compete", store, str(number)) for number in (2, 3, 4)]
    assert [writer.stdout.readline() for writer in writers] == ["ready\n"] * 3
    for writer in writers:
        print(file=writer.stdin, flush=True)
    saved = [line.split() for writer in writers for line in writer.communicate()[0].splitlines()]
    assert [writer.returncode for writer in writers] == [0] * 3, saved
    assert sorted(int(number) for _, number, _ in saved) == list(range(1, 7))
    assert sorted(int(run) for _, _, run in saved) == list(range(1, 7))
    for load, number, _ in saved:
        assert store.load(f"chain@{number}").equals(chain(load=float(load)))
    counts = census(store)
    assert (counts["OptiStructure"], counts["OptiNode"], counts["OptiModel"]) == (1, 6, 1)


def test_a_full_disk_is_reported_and_harms_nothing(tmp_path, start):
    store = open_store(tmp_path)
    store.save(chain())
    before = census(store)
    for limit in (1000, (tmp_path / "graph.lbug").stat().st_size):
        writer = start("overflow", store, str(limit))
        output = writer.communicate()[0]
        assert (writer.returncode, output[:14]) == (3, "transient=True"), output
        assert "is full" in output
        assert census(store) == before
    assert store.load(store.save(chain(500))).equals(chain(500))
    assert len(list((tmp_path / "payloads").iterdir())) == 2


def test_no_write_begins_on_a_disk_that_is_nearly_full(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "SPARE_BYTES", 2**62)
    with pytest.raises(StoreError, match="is full"):
        open_store(tmp_path).save(chain())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["gate", "lock"]


def test_waiting_for_the_lock_ends(tmp_path, start, monkeypatch):
    store = open_store(tmp_path)
    store.save(chain())
    with store.reading(), pytest.raises(StoreError, match="while it reads"):
        store.save(chain(3))
    writer = start("stall", store)
    assert writer.stdout.readline() == "stalled\n"
    monkeypatch.setattr(folder, "LOCK_SECONDS", 0.1)
    with pytest.raises(StoreError, match="Another process has held") as caught:
        store.models()
    assert caught.value.transient
    writer.communicate("\n")
    assert store.load("chain").equals(chain(50))


def test_a_newer_format_is_refused(store):
    store.save(chain())
    with store.backend.writing() as writer:
        store_format = "MATCH (s:OptiStore) SET s.format = 3"
        writer.commit(lambda transaction: transaction.run(store_format))
    with open_store(store.address) as fresh:
        for action in (fresh.models, lambda: store.save(chain(3))):
            with pytest.raises(StoreError, match=r"has format 3.*Upgrade"):
                action()
