"""A user's query ends at its bounds."""

import subprocess
import time

import pytest

from tests.cli.commands import WORKBENCH
from tests.store.models import chain
from workbench.model.errors import InputError, WorkbenchWarning
from workbench.store import open_store

ENDLESS = (
    "UNWIND range(1, 9999) AS a UNWIND range(1, 9999) AS b UNWIND range(1, 9999) AS c "
    "RETURN sum(sin(a + b * c)) AS total"
)
MANY = "MATCH (a:OptiNode), (b:OptiNode), (c:OptiNode) RETURN a.name, b.name, c.name"


def test_rows_time_and_memory_are_bounded(store):
    store.save(chain(300))
    with pytest.warns(WorkbenchWarning, match="first 3"):
        assert store.cypher(MANY, max_rows=3).shape == (3, 3)
    with pytest.raises(InputError, match="bound of 1 MB"):
        store.cypher(MANY, max_megabytes=1)
    with pytest.raises(InputError, match=r"timeout of 0\.5 s"):
        store.cypher(ENDLESS, timeout=0.5)
    assert len(store.cypher("UNWIND [1, 2] AS x RETURN x", max_rows=2, timeout=300)) == 2
    for bound in ({"timeout": 0}, {"max_rows": 1.5}, {"max_megabytes": float("nan")}):
        with pytest.raises(InputError, match="above 0"):
            store.cypher("RETURN 1", **bound)


def test_memory_outside_the_engines_buffer_counts(tmp_path):
    with pytest.raises(InputError, match="bound of 10 MB"):
        open_store(tmp_path).cypher("RETURN size(range(1, 500000000))", max_megabytes=10)


def test_a_stopped_query_does_not_go_on_in_the_server(neo4j_address, neo4j_driver):
    def is_running():
        listing = "SHOW TRANSACTIONS YIELD currentQuery AS text WHERE text STARTS WITH 'UNWIND'"
        return bool(neo4j_driver.execute_query(listing).records)

    with subprocess.Popen([*WORKBENCH, "cypher", ENDLESS, "--store", neo4j_address]) as process:
        try:
            while not is_running():
                assert process.poll() is None
                time.sleep(0.1)
            process.terminate()
            assert process.wait(60) == 130
        finally:
            process.kill()
    while is_running():
        time.sleep(0.1)
