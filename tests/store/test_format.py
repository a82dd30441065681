"""The promise that every release reads format 1. Never make these two files again.

Both hold the same store: `archive.zip` as `copy` writes it, and `folder.tar.xz` as ladybug 0.22
does. If a change fails here, it needs a new format number and a way to read this one.

The model "promise" has six nodes `bus` in the subgraphs west and east, and one node `plant/unit`:

    minimise    sum (x[i] - demand[i])^2 + y,    demand = 1, ..., 6
    subject to  sum x == total,    exp(y) >= spare (fixed at 2),    x[i+1] - x[i] + y <= 10

`total` is 27 in version 1 and 33 in version 2, so each x exceeds its demand by 1 or by 2.
"""

import tarfile
from pathlib import Path

import numpy as np
import pytest

from workbench import optimize
from workbench.store import copy, open_store

FILES = Path(__file__).with_name("format1")
PART_OF_EACH_NODE = """
MATCH (:OptiRun {number: 1})-[v:HAS_VALUE {name: 'x'}]->(n:OptiNode)-[:IN_PART]->(p:OptiPart)
RETURN n.name AS node, n.source_id AS source, n.town AS town, p.number AS part, v.value AS x
ORDER BY node
"""


def check_promise(store):
    assert store.verify() == []
    for version, excess in (("promise@1", 1), ("promise@2", 2)):
        graph = store.load(version)
        result = optimize(graph)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(6 * excess**2 + np.log(2))
        assert result.dual("total") == pytest.approx(2 * excess)
    assert graph.metadata == {"note": "format 1"}
    assert graph.table("hours")["hour"].tolist() == [hour % 24 for hour in range(3000)]
    assert [subgraph.name for subgraph in graph.subgraphs()] == ["plant", "west", "east"]

    run = store.load_run(1)
    assert (run.status, str(store.run_record(1).version)) == ("optimal", "promise@1")
    assert run.value("x") == pytest.approx(np.arange(2, 8))
    assert run.dual("total") == pytest.approx(2)
    assert store.load_partition("promise", "halves")[0].tolist() == [0, 0, 0, 1, 1, 1, 1]
    last = store.cypher(PART_OF_EACH_NODE).values.tolist()[-1]
    assert last == ["bus[5]", "106", "Zürich", 1, pytest.approx(7)]

    # What this release computes must still find the structure and the partition of that one.
    graph.parameter("total").set(39)
    third = store.save(graph)
    assert (third.number, third.structure) == (3, store.version("promise@1").structure)


def test_the_archive_opens_on_both_back_ends(store):
    copy(FILES / "archive.zip", store)
    check_promise(store)


def test_the_folder_opens(tmp_path):
    with tarfile.open(FILES / "folder.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    check_promise(open_store(tmp_path))
