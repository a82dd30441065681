import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.store.models import assert_same_result, census, chain, made_up_result
from workbench.model.errors import InputError
from workbench.store import Counts, open_store, rebuild


def test_a_delete_spares_what_another_version_uses(store):
    graph = chain()
    result = made_up_result(graph)
    for name in ("a", "b"):
        store.publish(store.save_run(store.save(graph, name), result), {"price": np.ones(6)})
    store.save_partition("a", [0, 0, 0, 1, 1, 1], name="halves")
    assert store.delete("a") == Counts(versions=1, partitions=0, runs=1)
    assert store.load("b").equals(graph)
    assert_same_result(store.load_run(2), result)
    assert store.load_partition("b", "halves")[0].tolist() == [0, 0, 0, 1, 1, 1]
    assert store.delete("b") == Counts(versions=1, partitions=1, runs=1)
    assert census(store) == {}
    with pytest.raises(InputError, match="no model 'b'"):
        store.delete("b")
    assert store.load(store.save(graph)).equals(graph)


def test_numbers_are_not_given_twice(store):
    for load in (1.0, 2.0):
        store.save_run(store.save(chain(load=load)), made_up_result(chain()))
    store.delete("chain@2")
    assert store.version("chain").number == 1
    assert store.save(chain(load=3.0)).number == 3
    assert store.save_run("chain", made_up_result(chain())) == 3
    assert store.delete_runs([1, 2, 99]) == 1
    assert store.runs()["run"].tolist() == [3]


def test_a_random_history_agrees_with_a_dictionary(store):
    rng = np.random.default_rng(5)
    held = {}
    for step in range(24):
        if held and rng.random() < 0.4:
            doomed = list(held)[rng.integers(len(held))]
            store.delete(doomed)
            del held[doomed]
        else:
            graph = chain(int(rng.integers(3, 6)), float(rng.integers(2)), f"m{rng.integers(2)}")
            version = store.save(graph)
            held[version] = graph
            store.save_run(version, made_up_result(graph, step % 2))
    assert set(store.version_records()) == set(held)
    assert all(store.load(version).equals(graph) for version, graph in held.items())
    assert all(
        store.load_run(run.number).graph.equals(held[run.version]) for run in store.run_records()
    )
    assert census(store)["OptiNode"] == sum({version.nodes for version in held})
    for model in {version.model for version in held}:
        store.delete(model)
    assert census(store) == {}


def dump(store):
    """Every element and relationship, with its properties."""
    texts = ["MATCH (a) RETURN a", "MATCH (a)-[r]->(b) RETURN a, label(r), r, b"]
    return [sorted(map(repr, store.cypher(text).values.tolist())) for text in texts]


def test_deleting_by_a_rebuild_leaves_what_deleting_in_place_does(tmp_path, monkeypatch):
    store = open_store(tmp_path / "in place")
    attributes = {"zone": ["é", None, ""], "on": [True, False, True]}
    for graph in (chain(name="old"), chain(3, attributes=attributes)):
        version = store.save(graph)
        store.save_partition(version, np.arange(version.nodes) % 2, name="odd")
        run = store.save_run(version, made_up_result(graph))
        store.publish(run, {"a": np.ones(version.nodes)}, {"b": np.ones(version.edges)})
    rebuilt = open_store(shutil.copytree(store.address, tmp_path / "rebuilt"))
    database = tmp_path / "rebuilt" / "graph.lbug"
    size = database.stat().st_size
    store.delete("old")
    monkeypatch.setattr(rebuild, "FEWEST_ELEMENTS", 1)
    rebuilt.delete("old")
    assert dump(rebuilt) == dump(store)
    assert database.stat().st_size < size
    assert rebuilt.load("chain").equals(graph)
    assert rebuilt.save(chain()).number == 2


def test_elements_and_files_level_off_under_retention(tmp_path):
    store = open_store(tmp_path)
    sizes = []
    for step in range(1, 19):
        graph = chain(load=float(step))
        store.save_run(store.save(graph), made_up_result(graph, step))
        if step > 2:
            store.delete(f"chain@{step - 2}")
        if step % 9 == 0:
            files = [path for path in Path(tmp_path).rglob("*") if path.is_file()]
            sizes.append((census(store), len(files), sum(path.stat().st_size for path in files)))
    assert sizes[1][:2] == sizes[0][:2]
    assert sizes[1][2] < 1.1 * sizes[0][2]
