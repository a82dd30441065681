"""What only a server can meet: other writers between two transactions, neighbours, and crashes."""

import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from tests.store.models import census, chain, made_up_result
from workbench.model.errors import InputError, StoreError
from workbench.model.graph import OptiGraph
from workbench.store import open_store, server
from workbench.store.statements import statement

ROOT = Path(__file__).parents[2]
MANUAL = ROOT / "docs" / "store.md"


@pytest.fixture
def store(neo4j_address):
    with open_store(neo4j_address) as opened:
        yield opened


@pytest.fixture
def after(monkeypatch):
    """`after(step, action)` runs the action once, when the next writer has taken that step."""

    def after(step, action):
        original = getattr(server.ServerSession, step)

        def interrupted(*arguments):
            monkeypatch.setattr(server.ServerSession, step, original)
            outcome = original(*arguments)
            action()
            return outcome

        monkeypatch.setattr(server.ServerSession, step, interrupted)

    return after


@pytest.fixture
def holder(store, neo4j_driver):
    """An open transaction of another writer, which has the lock of a store with one version."""
    store.save(chain())
    with neo4j_driver.session() as session:
        transaction = session.begin_transaction()
        transaction.run(statement("neo4j.lock")).consume()
        yield transaction


def wait_until_blocked(driver, has_ended):
    """Return once a transaction waits for a lock. `has_ended` tells that none ever will."""
    blocked = "SHOW TRANSACTIONS YIELD status WHERE status STARTS WITH 'Blocked'"
    while not driver.execute_query(blocked).records:
        assert not has_ended()
        time.sleep(0.05)


def test_cleaning_waits_for_a_commit_that_is_under_way(store, holder, neo4j_driver):
    holder.run(statement("neo4j.open_draft"), draft=99).consume()
    with ThreadPoolExecutor(1) as thread, holder:
        cleaning = thread.submit(store.clean, abandoned_after=0)
        wait_until_blocked(neo4j_driver, cleaning.done)
    cleaning.result()
    assert "OptiDraft" not in census(store)


def test_ctrl_c_does_not_wait_for_the_server(store, holder, neo4j_driver):
    command = [sys.executable, "-m", "tests.store.writer", "churn", store.address]
    with subprocess.Popen(command, cwd=ROOT) as writer:
        try:
            wait_until_blocked(neo4j_driver, lambda: writer.poll() is not None)
            writer.send_signal(signal.SIGINT)
            assert writer.wait(300) == -signal.SIGINT
        finally:
            writer.kill()
    holder.rollback()
    assert store.save(chain(3)).number == 2
    assert store.models()["model"].tolist() == ["chain"]


def test_a_writer_that_hangs_loses_the_lock_and_its_change(store, monkeypatch):
    store.save(chain())

    def hang(transaction):
        transaction.run(statement("versions.set_last_number"), {"models": ["chain"], "number": 9})
        monkeypatch.setattr(server, "ABANDONED_AFTER", patience)
        store.save(chain(3))

    patience = server.ABANDONED_AFTER
    with pytest.raises(StoreError) as caught, store.backend.writing() as writer:
        monkeypatch.setattr(server, "ABANDONED_AFTER", 1.0)
        writer.commit(hang)
    assert caught.value.transient
    # On a slow machine the time is up before `hang` has saved.
    monkeypatch.setattr(server, "ABANDONED_AFTER", patience)
    assert store.save(chain(3)).number == 2


def test_a_query_cannot_end_another_writers_transaction(store, holder):
    with pytest.raises(InputError, match="read-only"):
        store.cypher(
            "SHOW TRANSACTIONS YIELD transactionId AS id, status WHERE status = 'Running' "
            "TERMINATE TRANSACTIONS id YIELD message RETURN message"
        )
    holder.commit()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("RETURN substring('a', -1)", "query failed.*negative"),
        ("UNWIND [1] AS x CALL (x) { RETURN 1 AS y } IN TRANSACTIONS RETURN y", "query failed"),
        ("RETURN date({year: 20000})", "Python cannot hold"),
        ("CYPHER runtime=slotted CREATE INDEX FOR (n:OptiNode) ON (n.kind)", "read-only"),
        ("CALL db.createLabel('Other')", "read-only"),
    ],
)
def test_a_mistake_in_a_query_is_not_a_fault_of_the_server(store, text, message):
    with pytest.raises(InputError, match=message):
        store.cypher(text)


def test_a_name_too_long_for_the_index_is_a_lasting_fault(store):
    graph = OptiGraph("long")
    graph.add_node("n" * 9000)
    with pytest.raises(StoreError, match="Shorten the names") as caught:
        store.save(graph)
    assert not caught.value.transient
    store.clean()
    assert census(store) == {}


def test_a_save_in_progress_is_invisible_and_left_alone(store, after):
    def look_and_tidy():
        assert store.version_records() == []
        store.delete(store.save(chain(3), "other"))
        store.clean()
        assert census(store)["OptiNode"] == 6

    after("stage", look_and_tidy)
    assert store.save(chain()).number == 1
    assert census(store)["OptiNode"] == 6


def test_a_save_that_was_taken_for_abandoned_publishes_nothing(store, after):
    after("stage", lambda: store.clean(abandoned_after=0))
    with pytest.raises(StoreError, match="abandoned") as caught:
        store.save(chain())
    assert caught.value.transient
    assert census(store) == {}


def test_two_writers_of_one_new_structure_share_it(store, after):
    after("stage", lambda: store.save(chain(load=2.0)))
    assert store.save(chain()).structure == store.version("chain@1").structure
    assert census(store)["OptiNode"] == 6


def test_a_delete_may_take_what_a_save_meant_to_share(store, after):
    store.save(chain(), "old")
    after("prepare", lambda: store.delete("old"))
    assert store.load(store.save(chain())).equals(chain())
    assert census(store)["OptiNode"] == 6


def test_a_repeated_transaction_counts_once(store, monkeypatch):
    commit = server.ServerSession.commit
    monkeypatch.setattr(server, "BATCH_ROWS", 4)
    monkeypatch.setattr(
        server.ServerSession,
        "commit",
        lambda self, work: [commit(self, work), commit(self, work)][1],
    )
    version = store.save(chain())
    store.save_partition(version, [0, 0, 0, 1, 1, 1], name="halves")
    assert store.save_run(version, made_up_result(chain())) == 1
    store.publish(1, {"price": np.ones(6)})
    counts = store.cypher("MATCH ()-[r]->() RETURN type(r) AS type, count(r) AS n")
    expected = {"CONNECTS": 10, "IN_PART": 6, "HAS_VALUE": 6, "HAS_VERSION": 1, "HAS_RUN": 1}
    assert expected.items() <= dict(counts.values).items()
    monkeypatch.setattr(server.ServerSession, "commit", commit)
    store.delete("chain")
    assert census(store) == {}


def test_a_neighbours_data_is_never_touched(store, neo4j_driver):
    theirs = (
        "(:Neighbour {uid: 4294967296, structure: 1})-[:CONNECTS]->(:Neighbour {name: 'chain'})"
    )
    neo4j_driver.execute_query(f"CREATE {theirs}")
    try:
        store.save(chain())
        store.delete("chain")
        store.clean(abandoned_after=0)
        assert len(neo4j_driver.execute_query(f"MATCH p = {theirs} RETURN p").records) == 1
    finally:
        neo4j_driver.execute_query("MATCH (n:Neighbour) DETACH DELETE n")


@pytest.mark.parametrize("client", ["neo4j", "py2neo"])
def test_the_manuals_clients_see_the_same_graph(store, monkeypatch, capsys, client):
    store.save(chain(3), "control")
    store.save(chain(4), "control")
    monkeypatch.setenv("WORKBENCH_STORE", store.address)
    blocks = re.findall(r"```py\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    (code,) = [block for block in blocks if f"from {client} import" in block]
    exec(code, {})  # noqa: S102
    lines = capsys.readouterr().out.splitlines()
    assert lines == [f"step[{i}] ['bus[{i}]', 'bus[{i + 1}]']" for i in range(3)]


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_server_that_crashes_or_runs_out_of_room_keeps_earlier_versions(
    server_to_kill, after, monkeypatch, request
):
    from resource import RLIMIT_FSIZE, prlimit

    monkeypatch.setattr(server, "_RETRY_SECONDS", 0.1)
    with open_store(server_to_kill.address) as store:
        store.save(chain())
        before = census(store)
        after("stage", server_to_kill.kill)
        with pytest.raises(StoreError, match="cannot be reached") as caught:
            store.save(chain(50))
        assert caught.value.transient
        server_to_kill.start()
        assert store.load("chain").equals(chain())
        store.clean(abandoned_after=0)
        assert census(store) == before

        request.addfinalizer(server_to_kill.kill)
        prlimit(server_to_kill.pid, RLIMIT_FSIZE, (1000, 1000))
        with pytest.raises(StoreError, match="disk") as caught:
            store.save(chain(50))
        assert caught.value.transient
