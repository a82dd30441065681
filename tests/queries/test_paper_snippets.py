import re
import runpy
from pathlib import Path

import networkx as nx
import pytest

from tests.queries.models import CONTROL_OPTIMUM

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def printed_by(monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)

    def run(name):
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("partition_hypergraph", "Links between them: 7"),
        ("partition_clique_graph", "Subgraphs: 8"),
        ("aggregate_subgraphs", "Nodes: 8, links: 7"),
    ],
)
def test_reshaping_keeps_the_papers_optimum(printed_by, name, line):
    text = printed_by(name)
    assert line in text
    assert float(re.search(r"optimal: (\S+)", text)[1]) == pytest.approx(CONTROL_OPTIMUM, abs=1e-5)


def test_eight_subgraphs_overlap_by_two_hops(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    found = runpy.run_path(str(EXAMPLES / "overlapping_subgraphs.py"))
    chain = nx.Graph()
    for t in range(99):
        nx.add_cycle(chain, [f"state[{t}]", f"control[{t}]", f"state[{t + 1}]"])
    assert len(found["expanded"]) == 8
    for subgraph, part in zip(found["grouped"].subgraphs(), found["expanded"], strict=True):
        near = nx.multi_source_dijkstra_path_length(chain, set(subgraph.nodes()["name"]), cutoff=2)
        assert set(part.node_names()) == set(near)
