import socket
import sys
import traceback

import pytest

from tests.store.models import chain
from workbench.model.errors import InputError, SetupError, StoreError
from workbench.store import open_store


@pytest.mark.parametrize(
    "address",
    [
        "neo4j://neo4j:hunter2@127.0.0.1:1",
        "neo4j://127.0.0.1:1?password=hunter2",
        "neo4j://127.0.0.1:hunter2",
        "neo4j:/neo4j:hunter2@127.0.0.1:1",
        "http://127.0.0.1:1/hunter2",
        "neo4j:hunter2@127.0.0.1:7687",
        "me:a/hunter2@localhost",
        "localhost:7687/hunter2",
        "hunter2@[::1]:7687",
        "127.0.0.1",
    ],
)
def test_a_bad_address_is_refused_without_being_repeated(address):
    with pytest.raises(InputError, match="address") as caught:
        open_store(address)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_a_folder_may_have_an_odd_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old:7687").mkdir()
    (tmp_path / "old:7687" / "graph.lbug").touch()
    for name in ("./grid:2030", "old:7687", "run-12:30", "models@2030", "neo4j"):
        assert open_store(name).address == str(tmp_path / name)


def test_a_file_is_not_a_store(tmp_path):
    (tmp_path / "file").touch()
    store = open_store(tmp_path / "file")
    for action in (store.models, lambda: store.save(chain())):
        with pytest.raises(StoreError, match="not a folder"):
            action()
    with pytest.raises(InputError, match="archive"):
        open_store(tmp_path / "backup.zip")


@pytest.fixture
def closed_port():
    """The port of a connection's client end, which refuses callers and no other test can take."""
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket() as client:
        client.bind(("127.0.0.1", 0))
        client.connect(listener.getsockname())
        yield client.getsockname()[1]


@pytest.mark.parametrize("scheme", ["neo4j", "bolt"])
def test_a_server_that_is_down_is_a_passing_fault(scheme, closed_port):
    with pytest.raises(StoreError, match=r"cannot be reached.*refused") as caught:
        open_store(f"{scheme}://127.0.0.1:{closed_port}").models()
    assert caught.value.transient


def test_a_wrong_password_or_database_is_a_lasting_fault(neo4j_address, neo4j_login):
    wrong = "not-" + neo4j_login[2]
    store = open_store(neo4j_address, auth=(neo4j_login[1], wrong))
    with pytest.raises(StoreError, match="refused the user name or password") as caught:
        store.save(chain())
    assert not caught.value.transient
    assert neo4j_login[2] not in "".join(traceback.format_exception(caught.value)) + repr(store)
    with pytest.raises(StoreError, match="no such database") as caught:
        open_store(neo4j_address, database="absent").models()
    assert not caught.value.transient
    with open_store(f"{neo4j_address}/neo4j") as named, open_store(neo4j_address) as default:
        assert named.save(chain()) == default.version("chain")


def test_an_engine_that_cannot_be_loaded_is_explained(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ladybug", None)
    for module in ("embedded", "connection"):
        monkeypatch.delitem(sys.modules, f"workbench.store.{module}", raising=False)
    with pytest.raises(SetupError, match=r"(?s)ladybug.*OpenSSL 3.*Neo4j"):
        open_store(tmp_path)
