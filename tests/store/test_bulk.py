import numpy as np
import pytest

from tests.store.models import chain
from workbench.store import bulk, open_store

TEXTS = ["", None, "null", " x ", '"', '""', "a\\", "a,b", "\r\n", "\0z", "[1,2]", "\ufeffé😀"]
NUMBERS = [0.1, np.nan, 1e-320, np.inf, -np.inf, 1.7976931348623157e308] * 2


@pytest.mark.parametrize("arrow_rows", [0, bulk.ARROW_ROWS], ids=["arrow", "csv"])
def test_both_ways_in_keep_every_value(tmp_path, monkeypatch, arrow_rows):
    monkeypatch.setattr(bulk, "ARROW_ROWS", arrow_rows)
    attributes = {"text": TEXTS, "number": NUMBERS, "big": np.arange(12) + 2**62}
    store = open_store(tmp_path / "it's [a] störe*")
    assert store.load(store.save(chain(12, attributes=attributes))).family("bus").size == 12
    with store.reading() as session:
        rows = session.run(
            "MATCH (n:OptiNode) RETURN n.text AS text, n.number AS number, n.big AS big "
            "ORDER BY n.uid"
        )
        assert session.run("MATCH ()-[c:CONNECTS]->() RETURN count(c) AS n") == [{"n": 22}]
    assert [row["text"] for row in rows] == TEXTS
    assert [row["number"] for row in rows] == [None if np.isnan(x) else x for x in NUMBERS]
    assert [row["big"] for row in rows] == attributes["big"].tolist()
