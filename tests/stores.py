"""Fixtures that run a test on both back ends of the store.

`store_address` is the address of an empty store, once embedded and once on a real Neo4j.
Select one with `-k embedded` or `-k neo4j`. The server is started once a session, unless
WORKBENCH_TEST_NEO4J names one (with NEO4J_USERNAME and NEO4J_PASSWORD), which must be empty.
"""

from __future__ import annotations

import os
import secrets
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from tools.neo4j_server import USERNAME, Neo4jServer, missing_programs

if TYPE_CHECKING:
    from neo4j import Driver

PASSWORD = secrets.token_hex(12)
# Tests are short: optimising, checking bytecode and growing the heap cost more than they gain.
QUICK_JAVA = (
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
    "-Xms512m",
)
# Each test empties the database, and so would have every query planned again.
KEEP_PLANS = "dbms.cypher.min_replan_interval=1h\n"
WIPE = """
MATCH (n) WHERE any(label IN labels(n) WHERE label STARTS WITH 'Opti')
CALL (n) { DETACH DELETE n } IN TRANSACTIONS OF 10000 ROWS
"""


def require_java() -> None:
    """Skip loudly where Neo4j cannot be started. Under CI that is a failure."""
    if missing := missing_programs():
        reason = f"THE NEO4J TESTS DID NOT RUN: {' and '.join(missing)} not found on the PATH"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            warnings.warn(reason, stacklevel=1)
        pytest.skip(reason)


def log_in(monkeypatch: pytest.MonkeyPatch, username: str, password: str) -> None:
    monkeypatch.setenv("NEO4J_USERNAME", username)
    monkeypatch.setenv("NEO4J_PASSWORD", password)
    monkeypatch.delenv("NEO4J_DATABASE", raising=False)


def wipe(driver: Driver) -> None:
    with driver.session() as session:
        session.run(WIPE).consume()


@pytest.fixture(scope="session")
def session_server(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Neo4jServer]:
    """The server that this session starts, when a test first needs it."""
    require_java()
    home = tmp_path_factory.mktemp("server")
    server = Neo4jServer(
        home, PASSWORD, heap="1g", page_cache="128m", java_options=QUICK_JAVA, settings=KEEP_PLANS
    )
    server.start()
    yield server
    server.kill()


@pytest.fixture
def server_to_kill(session_server: Neo4jServer, monkeypatch: pytest.MonkeyPatch) -> Neo4jServer:
    """The session's server, running and empty, and never the one in WORKBENCH_TEST_NEO4J.

    A test may leave it full or dead, since these tests run after the others.
    """
    from neo4j import GraphDatabase

    if not session_server.is_running:
        session_server.start()
    with GraphDatabase.driver(session_server.address, auth=(USERNAME, PASSWORD)) as driver:
        wipe(driver)
    log_in(monkeypatch, USERNAME, PASSWORD)
    return session_server


@pytest.fixture(scope="session")
def neo4j_login(request: pytest.FixtureRequest) -> tuple[str, str, str]:
    """Address, user name and password of the server that the tests use."""
    if address := os.environ.get("WORKBENCH_TEST_NEO4J"):
        username = os.environ.get("NEO4J_USERNAME", USERNAME)
        return address, username, os.environ.get("NEO4J_PASSWORD", "")
    return request.getfixturevalue("session_server").address, USERNAME, PASSWORD


@pytest.fixture(scope="session")
def neo4j_driver(neo4j_login: tuple[str, str, str]) -> Iterator[Driver]:
    """A bare driver on the session's server, to look behind the store's back."""
    from neo4j import GraphDatabase

    address, username, password = neo4j_login
    with GraphDatabase.driver(address, auth=(username, password)) as driver:
        driver.verify_connectivity()
        if driver.execute_query("MATCH (n) RETURN 1 LIMIT 1").records:
            pytest.fail(
                f"{address} holds data, and the tests delete what they find. "
                "Name an empty server in WORKBENCH_TEST_NEO4J, or unset it.",
                pytrace=False,
            )
        yield driver


@pytest.fixture
def neo4j_address(
    neo4j_login: tuple[str, str, str], neo4j_driver: Driver, monkeypatch: pytest.MonkeyPatch
) -> Iterator[str]:
    """An empty Neo4j store. Its credentials are in the environment, also for child processes."""
    address, username, password = neo4j_login
    log_in(monkeypatch, username, password)
    yield address
    wipe(neo4j_driver)


@pytest.fixture(params=["embedded", "neo4j"])
def store_address(request: pytest.FixtureRequest, tmp_path: Path) -> str:
    """The address of an empty store, on each back end in turn."""
    if request.param == "embedded":
        return str(tmp_path / "store")
    return str(request.getfixturevalue("neo4j_address"))
