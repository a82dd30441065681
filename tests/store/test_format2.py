"""The promise that every release reads format 2. Never make these two files again.

Both hold the same store. The model "labelled", with run 1, has the sites north and Zürich:

    minimise    |x[north] - 1| + 2 |x[Zürich] - 2| + f(y)    subject to    sum x == 7,  3 <= y <= 4

where f is piecewise linear through (0, 0), (2, 1) and (4, 5). The composed model "plan", with
run 2, pays 4 for each unit of a size that its members "dry" and "wet" share. Each meets a load of
10 with water, up to that size and up to 6 or 12, and with fuel at 3. So the best size is 6.
"""

import tarfile
from pathlib import Path

import pytest

from workbench import Workbench, optimize
from workbench.store import copy

FILES = Path(__file__).with_name("format2")
USERS_OF_THE_SIZE = """
MATCH (:OptiVersion {model: 'plan'})-[h:HAS_MEMBER]->(:OptiVersion)-[:HAS_CONSTRAINT]->(c)
      -[:USES]->(:OptiVariable {name: 'plant.size'})
RETURN h.name AS member, c.name AS name ORDER BY member
"""


def check_promise(wb):
    store = wb.store
    assert (store.format, store.verify()) == (2, [])
    graph = wb.load("labelled")
    for result in (optimize(graph), wb.load_run(1)):
        assert (result.status, result.objective) == ("optimal", pytest.approx(7))
        x = result.series(result.graph.variable("site.x")).to_dict()
        assert x == pytest.approx({"north": 5, "Zürich": 2})
    assert store.load_partition("labelled", "halves")[0].tolist() == [0, 1, 1]
    assert store.save(graph).number == 1

    assert store.cypher(USERS_OF_THE_SIZE).to_numpy().tolist() == [
        ["dry", "plant.capacity"],
        ["wet", "plant.capacity"],
    ]
    assert store.run_record(2).objective == pytest.approx(48)
    wet = store.load_member_result(2, "wet")
    assert (wet.objective, wet.value("hydro"), wet.dual("load")) == pytest.approx((12, 6, 3))


def test_the_archive_opens_on_both_back_ends(store_address):
    copy(FILES / "archive.zip", store_address)
    with Workbench(store_address) as wb:
        check_promise(wb)


def test_the_folder_opens(tmp_path):
    with tarfile.open(FILES / "folder.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    check_promise(Workbench(tmp_path))
