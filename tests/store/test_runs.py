import numpy as np
import pytest

from tests.store.models import assert_same_result, census, chain, made_up_result
from workbench.model.errors import InputError

VALUES = """
MATCH (:OptiRun {number: $run})-[v:HAS_VALUE]->(e)
RETURN v.name AS name, e.name AS element, v.value AS value ORDER BY name, element
"""


def test_a_run_comes_back_bit_for_bit(store):
    graph = chain(3000)
    version = store.save(graph)
    result = made_up_result(graph, message="it's done")
    settings = {"parts": np.int64(4), "options": {"tol": 1e-8}}
    number = store.save_run(version, result, settings=settings, provenance={"input": "ab12"})
    loaded = store.load_run(number)
    assert_same_result(loaded, result)
    assert loaded.graph.equals(graph)
    assert store.load_run(number, graph).graph is graph
    record = store.run_record(number)
    assert (record.version, record.settings) == (version, settings)
    assert record.provenance == {"input": "ab12"}


def test_runs_without_a_solution_are_kept_and_numbered_across_the_store(store):
    graph = chain()
    nothing = {name: np.full(6, np.nan) for name in ("primal", "bound_duals")}
    failed = made_up_result(
        graph, status="failed", objective=np.nan, max_violation=np.inf, history={}, **nothing
    )
    store.save(graph, "a")
    store.save(graph, "b")
    assert store.save_run("a", made_up_result(graph)) == 1
    assert store.save_run("b", failed) == 2
    assert_same_result(store.load_run(2), failed)
    assert store.runs()[["run", "model", "status", "seconds"]].values.tolist() == [
        [1, "a", "optimal", 0.75],
        [2, "b", "failed", 0.75],
    ]
    assert store.runs("b@1")["run"].tolist() == store.runs("b")["run"].tolist() == [2]
    assert store.models()["runs"].tolist() == [1, 1]


def test_a_run_must_fit_its_version(store):
    version = store.save(chain())
    with pytest.raises(InputError, match="has 6 variables"):
        store.save_run(version, made_up_result(chain(7)))
    with pytest.raises(InputError, match="no run 1"):
        store.load_run(1)
    store.delete(version)
    with pytest.raises(InputError, match="deleted"):
        store.save_run(version, made_up_result(chain()))
    assert census(store) == {}


def test_published_values_are_visible_to_cypher_and_replace_their_namesakes(store):
    graph = chain(3)
    run = store.save_run(store.save(graph), made_up_result(graph))
    assert store.publish(run, {"price": [1, np.nan, 3]}, {"flow": [np.nan, -4]}) == 3
    store.publish(run, {"price": [np.nan, 5, 6]})
    assert store.cypher(VALUES, {"run": run}).values.tolist() == [
        ["flow", "step[1]", -4.0],
        ["price", "bus[1]", 5.0],
        ["price", "bus[2]", 6.0],
    ]
    with pytest.raises(InputError, match="each of the 2 edges"):
        store.publish(run, edges={"flow": [1, 2, 3]})


def test_the_time_of_a_run_does_not_count_its_phases_twice(store):
    graph = chain()
    result = made_up_result(graph, seconds={"presolve": 0.125, "solver": 0.25, "solve": 0.5})
    store.save_run(store.save(graph), result)
    assert store.runs()["seconds"].tolist() == [0.5]
