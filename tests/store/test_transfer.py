import zipfile

import numpy as np
import pytest

from tests.store.models import assert_same_result, census, chain, made_up_result
from workbench.model.errors import InputError, StoreError, WorkbenchWarning
from workbench.store import Counts, copy, open_store

VALUES = (
    "MATCH (r:OptiRun)-[v:HAS_VALUE]->(e) RETURN r.number, v.name, e.name, v.value ORDER BY v.value"
)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Versions 1 and 3 of one model and another model, with a partition and runs 2 and 3."""
    store = open_store(tmp_path_factory.mktemp("source"))
    for load in (1.0, 2.0, 3.0):
        store.save(chain(load=load), provenance={"load": load})
    store.save(chain(3, name="small"))
    store.save_partition("chain", [0, 0, 0, 1, 1, 1], name="halves", settings={"seed": 2})
    for seed, version in enumerate(["chain@2", "chain@3", "chain@1"]):
        store.save_run(version, made_up_result(chain(), seed), settings={"seed": seed})
    store.publish(2, {"price": np.arange(6.0)}, {"flow": [np.nan, -1, np.nan, -3, np.nan]})
    store.delete("chain@2")
    return store


def assert_same_contents(target, source):
    assert census(target) == census(source)
    assert target.runs().equals(source.runs())
    assert target.models().equals(source.models())
    assert target.cypher(VALUES).equals(source.cypher(VALUES))
    assert target.load("chain@1").equals(chain())
    assert target.version("chain").provenance == {"load": 3.0}
    assert_same_result(target.load_run(3), made_up_result(chain(), 2))
    assignment, record = target.load_partition("chain", "halves")
    assert (assignment.tolist(), record.settings) == ([0, 0, 0, 1, 1, 1], {"seed": 2})


def test_everything_survives_a_store_and_an_archive(source, store, tmp_path):
    assert copy(source, store) == Counts(versions=3, partitions=1, runs=2)
    assert copy(source, store) == Counts()
    assert_same_contents(store, source)
    copy(store.address, tmp_path / "backup.zip")
    copy(tmp_path / "backup.zip", tmp_path / "restored")
    assert_same_contents(open_store(tmp_path / "restored"), source)
    assert store.save(chain(load=4.0)).number == 4
    assert store.save_run("chain", made_up_result(chain())) == 4


def test_taken_numbers_change_in_order_with_a_warning(source, tmp_path):
    target = open_store(tmp_path)
    own = target.save(chain(load=9.0))
    for _ in range(2):
        target.save_run(own, made_up_result(chain()))
    with pytest.warns(WorkbenchWarning) as caught:
        copy(source, target, "chain")
    # The garbage collector can add a warning about something that another test left open.
    messages = [str(each.message) for each in caught if each.category is WorkbenchWarning]
    assert "chain@1 is chain@2" in messages[0]
    assert "Run 2 is run 3" in messages[1]
    assert target.runs()[["run", "version"]].values.tolist() == [[1, 1], [2, 1], [3, 3], [4, 2]]
    assert target.load("chain@1").equals(chain(load=9.0))
    assert copy(source, target, "chain") == Counts()


def test_one_version_is_restored_from_an_archive(source, tmp_path):
    copy(source, tmp_path / "backup.zip")
    assert copy(tmp_path / "backup.zip", tmp_path / "one", ["chain@1"]) == Counts(1, 1, 1)
    with pytest.raises(InputError, match="no model 'chain@2'"):
        copy(tmp_path / "backup.zip", tmp_path / "one", ["chain@2"])


def test_a_backup_never_replaces_another_file_or_a_good_one_with_nothing(source, tmp_path):
    (tmp_path / "photos.zip").write_text("mine")
    with pytest.raises(InputError, match="not an archive of a store"):
        copy(source, tmp_path / "photos.zip")
    with pytest.raises(InputError, match="no model to copy"):
        copy(tmp_path / "typo", tmp_path / "backup.zip")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("member", "change", "message"),
    [
        ("payloads/", lambda data: data[:-9] + b"!" * 9, "damaged"),
        ("catalogue", lambda data: data[:-9], "damaged"),
        ("catalogue", lambda data: data.replace(b'"token"', b'"nekot"'), "damaged"),
        ("catalogue", lambda data: data.replace(b'"format":2', b'"format":3'), "has format 3"),
    ],
)
def test_a_bad_archive_is_refused(source, tmp_path, member, change, message):
    copy(source, tmp_path / "good.zip")
    with (
        zipfile.ZipFile(tmp_path / "good.zip") as good,
        zipfile.ZipFile(tmp_path / "bad.zip", "w") as bad,
    ):
        for name in good.namelist():
            data = good.read(name)
            bad.writestr(name, change(data) if name.startswith(member) else data)
    with pytest.raises(StoreError, match=message):
        copy(tmp_path / "bad.zip", tmp_path / "restored")
    assert not (tmp_path / "restored").exists()
