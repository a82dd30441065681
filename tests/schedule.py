"""The order of the tests, and how `make test` deals them out to its processes.

One process takes all that need Neo4j: a second server would have to start, and plan each query,
again. The others go file by file, the slow ones first, so that the processes end together.
Three keep two cores busy, since tests also wait for servers and disks.
"""

from pathlib import Path

import pytest

TESTS = Path(__file__).parent
SLOW_FIRST = ("test_docs.py", "composed", "pipelines", "store", "cli", "solve", "reports")


def needs_neo4j(item):
    back_end = item.callspec.params.get("store_address") if hasattr(item, "callspec") else None
    return back_end == "neo4j" or bool({"neo4j_login", "session_server"} & {*item.fixturenames})


def place(item):
    if needs_neo4j(item):
        return 0, "server_to_kill" in item.fixturenames
    top = item.path.relative_to(TESTS).parts[0]
    return 1, SLOW_FIRST.index(top) if top in SLOW_FIRST else len(SLOW_FIRST)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=place)
    for item in items:
        group = "neo4j" if needs_neo4j(item) else item.path.relative_to(TESTS).as_posix()
        item.add_marker(pytest.mark.xdist_group(group))
