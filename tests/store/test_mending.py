"""Damage is found, does not spread, and is mended."""

import zipfile

import numpy as np
import pytest

from tests.store.models import assert_same_result, chain, made_up_result
from workbench.model.errors import StoreError, WorkbenchWarning
from workbench.store import Counts, copy, open_store

HALVES = [0, 0, 0, 1, 1, 1]


def change(store, *texts):
    with store.backend.writing() as writer:
        writer.commit(lambda transaction: [transaction.run(text) for text in texts])


def spoil(store, pattern):
    """Put other bytes in the place of the payloads of the elements `o` that match."""
    with store.reading() as session:
        rows = session.run(f"MATCH {pattern}-[:HAS_PAYLOAD]->(p:OptiPayload) RETURN p.hash AS key")
    with store.backend.writing() as writer:
        writer.commit(lambda change: change.replace_payloads({row["key"]: b"p?" for row in rows}))


def fill(store):
    version = store.save(chain())
    store.save_partition(version, HALVES, name="p")
    store.publish(store.save_run(version, made_up_result(chain())), {"price": np.ones(6)})


def subjects(store):
    return [damage.subject for damage in store.verify()]


def test_saving_the_same_content_again_mends_it(store):
    fill(store)
    spoil(store, "(o)")
    assert subjects(store) == ["chain@1", "partition 'p' of chain@1", "run 1"]
    assert store.load(store.save(chain(load=2.0), "other")).equals(chain(load=2.0))
    assert store.save(chain()).number == 1
    store.save_partition("chain", HALVES, name="p")
    store.save_run("chain", made_up_result(chain()))
    assert store.verify() == []
    assert_same_result(store.load_run(1), made_up_result(chain()))


def test_a_backup_saves_what_is_whole_and_an_earlier_one_mends_the_rest(store, tmp_path):
    fill(store)
    copy(store, tmp_path / "good.zip")
    store.save(chain(3, name="small"))
    change(store, "MATCH (:OptiRun)-[:HAS_PAYLOAD]->(p:OptiPayload) DETACH DELETE p")
    with pytest.raises(StoreError, match=r"All else was copied, but not:\n  run 1: .* missing\nM"):
        copy(store, tmp_path / "part.zip")
    with zipfile.ZipFile(tmp_path / "part.zip") as part:
        assert b'"runs":[]' in part.read("catalogue.json")
    spoil(store, "(:OptiVersion {model: 'chain'})-[:HAS_FAMILY]->(o:OptiFamily {position: 0})")
    with pytest.raises(StoreError, match=r"chain@1: .*\n  partition 'p' .*\n  run 1: its version"):
        copy(store, tmp_path / "elsewhere")
    assert list(map(str, open_store(tmp_path / "elsewhere").version_records())) == ["small@1"]
    with pytest.warns(WorkbenchWarning, match="The new archive is whole"):
        assert copy(store, tmp_path / "good.zip") == Counts(2, 1, 1)
    assert copy(tmp_path / "good.zip", store) == Counts()
    assert store.verify() == []


def test_every_broken_rule_of_the_schema_is_found(store):
    fill(store)
    store.save(chain(3, name="small"))
    store.save_partition("chain", HALVES[::-1], name="q")
    store.save_run("chain", made_up_result(chain(), 1))
    change(
        store,
        "MATCH (n:OptiNode {name: 'bus[4]'}) SET n.source_id = '99'",
        "MATCH (:OptiEdge {name: 'step[4]'})-[c:CONNECTS]->(:OptiNode {position: 5}) DELETE c",
        "MATCH (:OptiNode {position: 5})-[i:IN_PART]->(:OptiPart {number: 1}) DELETE i",
        "MATCH (p:OptiPartition {name: 'q'}) SET p.name = 'p'",
        "MATCH (:OptiVersion)-[h:HAS_RUN]->(:OptiRun {number: 1}) DELETE h",
        "MATCH (r:OptiRun {number: 2}) SET r.seconds = 'soon'",
        "MATCH (s:OptiStore) SET s.last_run = 0",
        "MATCH (m:OptiModel {name: 'small'}) SET m.last = 0",
        "MATCH (:OptiVersion {model: 'small'})-[:HAS_FAMILY]->(f {position: 0}) DETACH DELETE f",
        "MATCH (r:OptiRun {number: 1}), (n:OptiNode {name: 'bus[5]'}) "
        "CREATE (r)-[:HAS_VALUE {name: 'price', value: 2.0}]->(n)",
        "CREATE (:OptiPart {uid: 4294967296000})",
    )
    found = "\n".join(map(str, store.verify()))
    for expected in (
        "structure of chain@1: the property source_id of an OptiNode has changed",
        "its CONNECTS from OptiEdge are not as they were saved (9 found, 10 saved)",
        "partition 'p' of chain@1: its IN_PART from OptiNode are not",
        "partition 'p' of chain@1: 2 elements have its structure and name",
        "run 1: HAS_RUN does not lead to its version",
        "OptiRun 2: its properties cannot be read",
        "last_run is below a number in use",
        "small: `last` is below",
        "small@1: its families do not match its hash",
        "nothing uses it",
        "the values 'price' of run 1: a node has two",
        "OptiPartition 1000: it is missing, but has 1 of OptiPart",
    ):
        assert expected in found


def test_an_older_database_costs_no_payload_of_a_newer_one(tmp_path):
    store, database = open_store(tmp_path), tmp_path / "graph.lbug"
    store.save(chain(3))
    older = database.read_bytes()
    store.save(chain(4))
    newer = database.read_bytes()
    database.write_bytes(older)
    store.save(chain(5))
    database.write_bytes(newer)
    assert store.load("chain").equals(chain(4))


def test_a_server_without_its_store_element_refuses_to_write(neo4j_address):
    with open_store(neo4j_address) as store:
        store.save(chain())
        change(store, "MATCH (s:OptiStore) DELETE s")
        with pytest.raises(StoreError, match="nothing was written"):
            store.save(chain(3))
        assert subjects(store) == ["the store"]
        assert store.load("chain").equals(chain())
