import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from tests.store.models import census, chain, random_graph
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.store import Attribute, open_store

AWKWARD = [
    "it's",
    'say "hi"',
    "back`tick",
    "{brace} $x",
    "电网 Ω😀",
    "a\\u0060b",
    "'}) DETACH DELETE n",
]


def column(store, text, version):
    return store.cypher(text, {"structure": version.structure}).iloc[:, 0].tolist()


def test_random_graphs_load_equal_and_their_elements_mirror_the_topology(store):
    graphs = [random_graph(seed) for seed in range(6)]
    for graph, version in [(graph, store.save(graph)) for graph in graphs]:
        assert store.load(version).equals(graph)
        topology = graph.columns().topology
        nodes, edges = topology.node_names(), topology.edge_names()
        paths = ["", *topology.graph_names[1:]]
        expected = {
            "(a:OptiEdge {structure: $s})-[:CONNECTS]->(b:OptiNode)": [
                (edges[edge], nodes[node])
                for node, edge in zip(*topology.incidence().nonzero(), strict=True)
            ],
            "(a:OptiNode {structure: $s})-[:MEMBER_OF]->(b:OptiGraph)": [
                (name, paths[home]) for name, home in zip(nodes, topology.node_graph, strict=True)
            ],
            "(a:OptiEdge {structure: $s})-[:MEMBER_OF]->(b:OptiGraph)": [
                (name, paths[home]) for name, home in zip(edges, topology.edge_graph, strict=True)
            ],
            "(a:OptiGraph {structure: $s})-[:SUBGRAPH_OF]->(b:OptiGraph)": [
                (name, paths[up])
                for name, up in zip(paths[1:], topology.graph_parent[1:], strict=True)
            ],
        }
        with store.reading() as session:
            for pattern, pairs in expected.items():
                text = f"MATCH {pattern} RETURN a.name AS a, b.name AS b"
                rows = session.run(text, {"s": version.structure})
                assert sorted((row["a"], row["b"]) for row in rows) == sorted(pairs)
            text = "MATCH (n:OptiNode {structure: $s}) RETURN n.uid AS uid, n.name AS name"
            rows = session.run(text, {"s": version.structure})
        assert {row["uid"] - version.structure * 2**32: row["name"] for row in rows} == dict(
            enumerate(nodes)
        )


def test_another_process_loads_an_equal_graph_without_pandas(store):
    store.save(chain(3000))
    code = """if True:
        import sys
        from tests.store.models import chain
        from workbench.store import open_store
        with open_store(sys.argv[1]) as store:
            assert store.load("chain").equals(chain(3000))
            assert store.engine == "neo4j" or "pandas" not in sys.modules
    """
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", code, store.address], cwd=root, check=True, timeout=300)


def test_new_numbers_share_the_structure_and_the_unchanged_payloads(store):
    first = store.save(chain(3000), provenance={"file": "a.m"})
    before = census(store)
    second = store.save(chain(3000, load=2.0, name="other-file"), "chain")
    after = census(store)
    assert (first.number, second.number, second.structure) == (1, 2, first.structure)
    assert (after["OptiNode"], after["OptiEdge"]) == (3000, 2999)
    # The hierarchy with the new name, the demands, and the directory of the family that has them.
    assert after["OptiPayload"] == before["OptiPayload"] + 3
    assert store.load("chain@1").equals(chain(3000))
    assert store.load("chain").equals(chain(3000, load=2.0, name="other-file"))
    assert store.version("chain@1").provenance == {"file": "a.m"}


def test_an_unchanged_graph_is_the_latest_version_again(store):
    first = store.save(chain())
    assert store.save(chain(), provenance={"again": True}) == first
    assert store.save(chain(load=2.0)).number == 2
    assert store.save(chain()).number == 3
    assert store.save(chain(), "twin").number == 1
    assert store.models()[["model", "version", "versions", "nodes"]].values.tolist() == [
        ["chain", 3, 3, 6],
        ["twin", 1, 1, 6],
    ]
    assert store.versions("chain")["version"].tolist() == [1, 2, 3]


def test_other_attributes_or_links_make_another_structure(store):
    relinked = chain()
    x = relinked.variable("x")
    relinked.link("ring", x[0] == x[5])
    graphs = [chain(), chain(attributes={"source_id": np.arange(6)}), relinked]
    assert len({store.save(graph).structure for graph in graphs}) == 3


def test_payloads_too_large_for_one_transaction_are_staged(store):
    graph = OptiGraph("heavy")
    node = graph.add_node("only")
    weights = graph.add_parameter("weights", np.random.default_rng(0).random(1_200_000))
    assert store.load(store.save(graph)).equals(graph)
    weights.set(np.random.default_rng(1).random(1_200_000))
    assert store.load(store.save(graph)).equals(graph)
    assert node.size == census(store)["OptiNode"]
    store.delete("heavy")
    assert census(store) == {}


def test_an_empty_graph_is_stored(store):
    assert store.load(store.save(OptiGraph("empty"))).equals(OptiGraph("empty"))


def test_awkward_names_stay_text(store):
    graph = OptiGraph("awkward")
    attributes = {name: [name, ""] for name in AWKWARD}
    for name in AWKWARD:
        graph.add_subgraph(OptiGraph(name)).add_nodes(name, 2, kind=name, attributes=attributes)
    for name in AWKWARD[2::2]:
        version = store.save(graph, name)
        assert store.load(f"{name}@1").equals(graph)
    nodes = "MATCH (n:OptiNode {structure: $structure}) RETURN n.`%s` ORDER BY n.uid"
    assert column(store, nodes % "name", version) == graph.columns().topology.node_names()
    for name, attribute in store.attributes(version).items():
        assert column(store, nodes % attribute.property, version) == [name, ""] * len(AWKWARD)


def test_attributes_never_clash_with_our_properties_or_each_other(store):
    first = {"uid": [7, 8], "Area": [1, 2], "area": [3, 4], "zone": [1, 2], "on": [True, False]}
    second = {
        "zone": ["north", None],
        "area": [5.0, np.nan],
        "source_id": [14, 15],
        "_ID": [0.5, 1],
    }
    one = store.save(chain(2, attributes=first))
    two = store.save(chain(2, attributes=second))
    assert store.attributes(one) == {
        "uid": Attribute("attribute_uid", "integer"),
        "Area": Attribute("Area", "integer"),
        "area": Attribute("area_integer", "integer"),
        "zone": Attribute("zone", "integer"),
        "on": Attribute("on", "boolean"),
    }
    nodes = "MATCH (n:OptiNode {structure: $structure}) RETURN n ORDER BY n.uid"
    assert column(store, nodes, one)[1] == {
        "uid": one.structure * 2**32 + 1,
        "structure": one.structure,
        "position": 1,
        "name": "bus[1]",
        "kind": "bus",
        "family": "bus",
        "variables": 1,
        "constraints": 0,
        "attribute_uid": 8,
        "Area": 2,
        "area_integer": 4,
        "zone": 2,
        "on": False,
    }
    full, gaps = column(store, nodes, two)
    expected = {"zone_text": "north", "area_integer": 5, "source_id": "14", "attribute__ID": 0.5}
    assert expected.items() <= full.items()
    assert not {"zone_text", "zone", "area_integer"} & gaps.keys()


def test_families_show_their_algebra(store):
    version = store.save(chain())
    found = store.cypher(
        "MATCH (:OptiVersion {uid: $version})-[:HAS_FAMILY]->(f:OptiFamily {name: 'step'}) "
        "RETURN f.algebra AS algebra",
        {"version": version.uid},
    )
    assert "sin(" in found["algebra"].item()


def test_unknown_names_are_explained(store):
    with pytest.raises(InputError, match=r"no model 'chain'. It is empty"):
        store.load("chain")
    store.save(chain())
    with pytest.raises(InputError, match=r"no model 'chian'. It holds 'chain'"):
        store.load("chian")
    with pytest.raises(InputError, match="no version 4"):
        store.load("chain@4")
    for name in ("", "grid@2", "\udcff"):
        with pytest.raises(InputError, match="name"):
            store.save(chain(), name)
    with pytest.raises(InputError, match="not text"):
        store.save(chain(2, attributes={"town": ["Gen\udce8ve", "Bern"]}))
    with pytest.raises(InputError, match="JSON"):
        store.save(chain(load=2.0), provenance={"what": object()})
    assert census(store)["OptiVersion"] == 1


def test_threads_share_one_store(store):
    def save_and_load(load):
        version = store.save(chain(load=load))
        assert store.load(version).equals(chain(load=load))
        return version.number

    with ThreadPoolExecutor(4) as threads:
        assert sorted(threads.map(save_and_load, np.arange(8.0))) == list(range(1, 9))
    assert census(store)["OptiNode"] == 6


def test_reading_creates_no_folder(tmp_path):
    store = open_store(tmp_path / "absent")
    assert store.models().empty
    assert store.runs().empty
    assert store.cypher("MATCH (n:OptiNode) RETURN count(n) AS nodes")["nodes"].item() == 0
    assert not (tmp_path / "absent").exists()
