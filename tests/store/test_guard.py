import numpy as np
import pytest

from tests.store.models import census, chain
from workbench.model.errors import InputError
from workbench.store import open_store
from workbench.store.guard import check_query

WRITES = [
    "CREATE (:OptiModel {name: 'x'})",
    "MATCH (n:OptiNode) SET n.name = 'x'",
    "MATCH (n:OptiNode) DETACH DELETE n",
    "UNWIND ['x'] AS name MERGE (:OptiModel {name: name})",
    "PROFILE MATCH (n:OptiNode) DETACH DELETE n",
    "DROP TABLE CONNECTS",
]


def test_a_query_cannot_write(store):
    graph = chain()
    store.save(graph)
    before = census(store)
    for text in WRITES:
        with pytest.raises(InputError, match="read-only"):
            store.cypher(text)
    assert census(store) == before
    names = store.cypher("MATCH (n:OptiNode) RETURN n.name AS name ORDER BY n.uid")["name"]
    assert names.tolist() == graph.columns().topology.node_names()


def test_a_query_cannot_touch_files(tmp_path):
    store = open_store(tmp_path / "store")
    store.save(chain())
    out, given = tmp_path / "out.csv", tmp_path / "in.csv"
    given.write_text("1,2\n")
    for text in [
        f"COPY (MATCH (n:OptiNode) RETURN n.name) TO '{out}'",
        f"/* MATCH */ profile copy (RETURN 1) TO '{out}'",
        f"RETURN 1; COPY (RETURN 1) TO '{out}'",
        f"RETURN 1 // note\r; COPY (RETURN 1) TO '{out}'",
        f"EXPORT DATABASE '{out}'",
        f"LOAD FROM '{given}' RETURN *",
        f"UNWIND [1] AS x load/**/from '{given}' RETURN *",
        f"WITH 1 AS x LOAD WITH HEADERS (a INT64, b INT64) FROM '{given}' RETURN *",
        f"WITH 1 AS x CALL read_csv_serial('{given}') RETURN *",
        f"CALL `read_csv_serial`('{given}') RETURN *",
        f"ATTACH '{given}' AS other (dbtype lbug)",
        f"LOAD EXTENSION '{given}'",
        "CALL threads=1",
    ]:
        with pytest.raises(InputError, match=r"read-only|one Cypher statement"):
            store.cypher(text)
    assert not out.exists()
    assert "OptiNode" in store.cypher("CALL show_tables() RETURN name")["name"].tolist()


def test_ordinary_queries_pass_and_give_plain_values(store):
    version = store.save(chain())
    found = store.cypher(
        """// LOAD FROM here; CALL there
        MATCH (n:OptiNode {structure: $structure}) WHERE n.position IN $wanted
        RETURN sum(n.variables) AS load, 'COPY; $structure // it\\'s' AS `a;b`, $text AS text;""",
        {"structure": version.structure, "wanted": np.arange(4), "text": "'`", "unused": 1},
    )
    assert found.to_dict("records") == [
        {"load": 4, "a;b": "COPY; $structure // it's", "text": "'`"}
    ]
    assert found["load"].dtype == np.int64
    empty = store.cypher("MATCH (r:OptiRun) RETURN r.number AS run")
    assert (len(empty), list(empty)) == (0, ["run"])


def test_mistakes_in_a_query_are_input_errors(store):
    for text, message in [
        ("MATCH (n RETURN n", "query failed"),
        ("RETURN 1 / 0", "query failed"),
        ("RETURN 'open", "never closes"),
        (" // nothing", "empty"),
        ("RETURN $structure", r"\$structure, which is not set"),
    ]:
        with pytest.raises(InputError, match=message):
            store.cypher(text)


@pytest.mark.parametrize(
    "text",
    [
        "LET x = 1 RETURN x",
        "CYPHER 25 FOR x IN [1, 2] FILTER x > 1 RETURN x",
        "{ RETURN 1 AS x UNION RETURN 2 AS x } UNION ALL RETURN 3 AS x",
        "WHEN true THEN RETURN 1 AS x ELSE RETURN 2 AS x",
        "CYPHER 5 runtime=slotted EXPLAIN USE `my grids` MATCH (n) RETURN n",
        r"\u004DATCH (n) RETURN '\\u0027', '\u00e9'",
    ],
)
def test_read_only_forms_of_neo4j_pass_as_they_are(text):
    assert check_query(text, embedded=False) == (text, set())


@pytest.mark.parametrize(
    "text",
    [
        r"WITH 1 AS x \u004cOAD CSV FROM 'file:///a.csv' AS row RETURN row",
        r"WITH 'a\u0027 AS x LOAD\u0020CSV FROM \u0027file:///a.csv' AS row RETURN row",
        r"WITH 1 AS x // note\u000A LOAD CSV FROM 'file:///a.csv' AS row RETURN row",
        r"SHOW TRANSACTIONS YIELD transactionId AS id T\u0045RMINATE TRANSACTIONS id",
        r"RETURN 1\u003B RETURN 2",
        "CYPHER 25 USE system DROP USER someone",
        "{ CREATE (n) }",
    ],
)
def test_escapes_and_preambles_hide_nothing(text):
    with pytest.raises(InputError, match=r"read-only|one Cypher statement"):
        check_query(text, embedded=False)


def test_an_escape_means_what_the_engine_takes_it_for(store):
    found = store.cypher(r"RET\u0055RN '\u00e9' AS a, $b AS b", {"b": 1})
    assert found.values.tolist() == [["é", 1]]
