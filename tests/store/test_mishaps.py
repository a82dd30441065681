"""What befalls a store in daily use, with real processes."""

import contextlib
import gzip
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from tests.cli.commands import WORKBENCH, command, command_json
from tests.store.models import chain
from tests.store.test_bounds import ENDLESS, MANY
from workbench import Workbench
from workbench.cli import catalogue, doctor
from workbench.files import replacing
from workbench.store import copy, open_store

ROOT = Path(__file__).parents[2]
CASE = ROOT / "examples" / "data" / "six-bus.m"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    with Workbench(folder) as bench:
        bench.ingest(CASE, "dc", name="grid")
        bench.save(chain(500))
    return folder


@pytest.fixture
def folder(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WORKBENCH_STORE", "store")
    return shutil.copytree(original, tmp_path / "store")


def limited(size):
    return lambda: resource.setrlimit(resource.RLIMIT_AS, (size, size))


def test_a_restore_mends_cut_payloads(folder):
    copy(folder, "backup.zip")
    for pack in (folder / "payloads").iterdir():
        os.truncate(pack, 100)
    assert {row["subject"] for row in command_json("verify", code=3)} == {"grid@1", "chain@1"}
    assert doctor._outcome("store", lambda: doctor._store(None), "failed", "")["status"] == "failed"
    with Workbench() as bench:
        bench.load(bench.ingest(CASE, "dc", name="new", settings={"load_scale": 0.9}))
    assert "chain@1: payload" in command("copy", "other.zip", code=3).stderr
    command("copy", "backup.zip", "store")
    assert "Nothing is damaged" in command("verify").stdout


def test_payloads_outlast_a_write_while_their_database_is_away(folder):
    (folder / "graph.lbug").rename("aside")
    assert "Put that file back" in command("ingest", CASE, code=3).stderr
    assert [damage.subject for damage in open_store(folder).verify()] == ["the database"]
    Path("aside").rename(folder / "graph.lbug")
    assert open_store(folder).verify() == []


def test_a_store_works_under_a_limit_on_address_space(folder):
    command("ingest", CASE, preexec_fn=limited(3 * 10**9))
    count = "MATCH (m:OptiModel) RETURN count(m) AS n"
    assert command_json("cypher", count, preexec_fn=limited(3 * 10**9)) == [{"n": 3}]


def test_a_small_file_that_unpacks_to_a_huge_table_is_refused_before_it_is_parsed(folder):
    with gzip.open("huge.m.gz", "wb", 1) as file:
        file.write(b"function mpc = huge\nmpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = [\n")
        file.writelines([b"7 1 0 0 0 0 1 1 0 9 1 2 0;\n" * 10**5] * 22 + [b"];\n"])
    done = command("ingest", "huge.m.gz", code=2, preexec_fn=limited(3 * 10**9))
    assert "limit" in done.stderr


def test_an_address_without_its_scheme_makes_no_folder(folder):
    done = command("ingest", CASE, "--store", "neo4j:hunter2@127.0.0.1:7687", code=2)
    assert "no scheme" in done.stderr
    assert "hunter2" not in done.stdout + done.stderr
    assert os.listdir() == ["store"]


def test_a_cross_product_ends_at_the_default_bound(folder):
    assert "bound of 1,000 MB" in command("cypher", MANY, code=2).stderr


@on_linux
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_a_query_and_frees_the_store(folder, sign):
    def has_database(process):
        return any(file.path.endswith(".lbug") for file in process.open_files())

    with psutil.Popen([*WORKBENCH, "cypher", ENDLESS]) as caller:
        try:
            while not (engines := list(filter(has_database, caller.children()))):
                assert caller.poll() is None
                time.sleep(0.05)
            caller.send_signal(sign)
            assert caller.wait(60) == (-sign if sign == signal.SIGKILL else 130)
        finally:
            if caller.poll() is None:
                caller.kill()
    with contextlib.suppress(psutil.NoSuchProcess):
        while engines[0].status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.05)
    open_store(folder).clean()


def test_a_backup_removes_the_draft_of_a_killed_one_but_not_of_a_living_one(folder):
    dying = (
        "import os, zipfile, workbench.store as s;"
        "zipfile.ZipFile.writestr = lambda *_: os.kill(os.getpid(), 9);"
        "s.copy('store', 'backup.zip')"
    )
    with replacing("notes.txt") as living:
        assert subprocess.run([sys.executable, "-c", dying]).returncode == -signal.SIGKILL
        assert len(list(Path().glob(".*.draft.zip"))) == 1
        copy(folder, "backup.zip")
        assert sorted(os.listdir()) == [living.name, "backup.zip", "store"]


ON_A_FULL_DISK = """
import contextlib, json, shutil
from tests.store.models import chain
from workbench.model.errors import StoreError
from workbench.store import copy, open_store, rebuild

def fill():
    with contextlib.suppress(OSError), open("disk/filler", "ab", buffering=0) as file:
        while True:
            file.write(bytes(2**20))
    assert shutil.disk_usage("disk").free == 0

store = open_store(shutil.copytree("store", "disk/store"))
fill()
assert store.load("chain").equals(chain(500)) and store.verify() == []
assert copy(store, "backup.zip").versions == 2
try:
    store.save(chain(3))
except StoreError as error:
    refusal = str(error)
store.delete("grid")
fill()
rebuild.FEWEST_ELEMENTS = 1
store.delete("chain")
print(json.dumps([refusal, len(store.version_records()), len(store.verify())]))
"""


def test_a_full_disk_still_lets_one_read_back_up_and_delete(folder):
    alone = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*alone, "true"]).returncode:
        pytest.skip("a small disk needs a mount namespace, which cannot be made here")
    script = 'mkdir disk && mount -t tmpfs -o size=96m small disk && "$0" -c "$1"'
    done = subprocess.run(
        [*alone, "sh", "-c", script, sys.executable, ON_A_FULL_DISK],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    refusal, versions, damage = json.loads(done.stdout)
    assert ("is full" in refusal, versions, damage) == (True, 0, 0)


def test_show_lists_the_assumptions(folder, capsys):
    graph = chain()
    graph.assume("Loads are flat.")
    graph.add_subgraph(chain(2, name="inner")).assume("Lines have no losses.")
    open_store(folder).save(graph)
    catalogue.show("chain", as_json=True)
    assert json.loads(capsys.readouterr().out)["assumptions"] == graph.assumptions()
    catalogue.show("chain")
    assert "assumptions\n  - Loads are flat.\n  - Lines have no" in capsys.readouterr().out
