"""From format 1: reading changes nothing, a write migrates, and a kill loses nothing."""

import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.store.models import census, chain
from tests.store.test_format import FILES, check_promise
from workbench import InputError
from workbench.store import copy, open_store
from workbench.store.payloads import DamageError

# What a store on Neo4j loses to be as the release of format 1 wrote it.
TO_FORMAT_1 = """
MATCH (x:OptiVariable|OptiParameter|OptiConstraint) DETACH DELETE x;
MATCH ()-[r:HAS_ROOT]->() DELETE r;
MATCH (x:OptiVersion|OptiRun|OptiPartition) REMOVE x.created_at, x.total_seconds, x.layout,
  x.members, x.total_variables, x.total_constraints;
MATCH (s:OptiStore) SET s.format = 1
"""
ADDED = """
MATCH (r:OptiRun)<-[:HAS_RUN]-(v:OptiVersion)-[:HAS_CONSTRAINT]->(:OptiConstraint {nonlinear: true})
      -[:USES]->(x:OptiVariable), (v)-[:HAS_STRUCTURE]->(:OptiStructure)-[:HAS_ROOT]->(g:OptiGraph)
WHERE r.created_at = datetime(r.created) AND r.total_seconds >= 0
RETURN DISTINCT x.name AS name, g.depth AS depth ORDER BY name
"""


def unpack_folder(folder):
    shutil.rmtree(folder, ignore_errors=True)
    with tarfile.open(FILES / "folder.tar.xz") as packed:
        packed.extractall(folder, filter="data")


def change(store, script):
    """Run statements past the store's own way of writing, which would migrate."""
    with store.reading() as session:
        for command in script.split(";"):
            session.commit(lambda transaction, command=command: transaction.run(command))


@pytest.fixture
def old(store):
    if store.engine == "embedded":
        unpack_folder(store.address)
    else:
        copy(FILES / "archive.zip", store)
        change(store, TO_FORMAT_1)
    return store


def contents(store):
    if store.engine == "embedded":
        files = (path for path in Path(store.address).rglob("*") if path.is_file())
        return {path: path.read_bytes() for path in files if path.stat().st_size}
    return store.cypher("MATCH (x) RETURN x, COUNT { (x)--() } AS n").to_numpy().tolist()


def test_reading_leaves_it_and_the_first_write_migrates_it(old, tmp_path):
    before = contents(old)
    assert old.verify() == []
    assert old.load_run(1).status == "optimal"
    assert old.variable_shapes("promise")["bus.x"] == (6,)
    assert (old.members("promise"), old.parents("promise")) == ({}, [])
    assert copy(old, tmp_path / "backup.zip").versions == 2
    with pytest.raises(InputError, match=r"has format 1.*workbench migrate"):
        old.cypher(ADDED)
    assert (old.format, contents(old)) == (1, before)

    old.save(chain())
    assert old.format == 2
    assert ["plant/unit.y", 0] in old.cypher(ADDED).to_numpy().tolist()
    check_promise(old)


def test_a_kill_during_it_loses_nothing(old):
    """In mid-transaction, and just before the format is raised. Each takes over from the last."""
    steps = {"embedded": ("insert 2", "adopt 1"), "neo4j": ("insert 2", "commit 4")}
    for step in steps[old.engine]:
        command = [sys.executable, "-m", "tests.store.writer", "migrate", old.address]
        done = subprocess.run([*command, *step.split()], cwd=Path(__file__).parents[2])
        assert done.returncode == -9, step
        assert (old.format, old.verify(), old.load_run(1).status) == (1, [], "optimal")
    old.migrate()
    assert (old.format, census(old)["OptiParameter"]) == (2, 4)
    check_promise(old)


def test_a_damaged_store_migrates_and_is_then_mended(tmp_path):
    unpack_folder(tmp_path)
    for pack in (tmp_path / "payloads").iterdir():
        pack.write_bytes(b"")
    store = open_store(tmp_path)
    store.migrate()
    with pytest.raises(DamageError):
        store.load("promise")
    copy(FILES / "archive.zip", store)
    store.save_partition("promise", [0, 0, 0, 1, 1, 1, 1], name="halves")
    check_promise(store)
