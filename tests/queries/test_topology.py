import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from tests.queries.models import control, random_sample
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.queries import StoredModel, reader
from workbench.store import open_store


def check_edges(stored, sample, seeds):
    edges = list(sample.edges)
    touching = [i for i, edge in enumerate(edges) if edge & seeds]
    names = [f"n[{node}]" for node in seeds]
    incident = stored.incident_edges(names)
    assert incident["position"].tolist() == touching
    assert incident["links"].tolist() == [sample.edges[edges[i]] for i in touching]
    assert incident["outside"].tolist() == [len(edges[i] - seeds) for i in touching]
    inner = [i for i in touching if edges[i] <= seeds]
    assert stored.induced_edges(names)["position"].tolist() == inner
    assert stored.boundary_edges(names)["position"].tolist() == sorted({*touching} - {*inner})


def check_path(stored, sample, source, target):
    path = stored.shortest_path(f"n[{source}]", f"n[{target}]")
    if not nx.has_path(sample.cliques(), source, target):
        assert path.empty
        return
    nodes = path["position"].tolist()
    assert len(nodes) == nx.shortest_path_length(sample.cliques(), source, target) + 1
    assert (nodes[0], nodes[-1]) == (source, target)
    members = dict(zip(sample.graph.columns().topology.edge_names(), sample.edges, strict=True))
    for pair, edge in zip(itertools.pairwise(nodes), path["edge"][1:], strict=True):
        assert set(pair) <= members[edge]


@pytest.mark.parametrize("short_list", [reader.SHORT_LIST, 2], ids=["walking", "in bulk"])
def test_random_hypergraphs_answer_as_networkx_does(save, monkeypatch, short_list):
    monkeypatch.setattr(reader, "SHORT_LIST", short_list)
    shapes = [(30, 25), (12, 0)] if short_list == 2 else [(30, 25), (40, 18)]
    samples = [
        random_sample(short_list + i, *shape, name=f"m{i}") for i, shape in enumerate(shapes)
    ]
    random = np.random.default_rng(short_list)
    for sample, stored in [(sample, save(sample.graph)) for sample in samples]:
        for size, distance in ((1, 2), (1, 15), (3, 1), (9, 10**6)):
            seeds = set(random.choice(sample.count, size, replace=False).tolist())
            near = stored.neighborhood([f"n[{node}]" for node in seeds], distance)
            hops = nx.multi_source_dijkstra_path_length(sample.cliques(), seeds, cutoff=distance)
            assert dict(zip(near["name"], near["distance"], strict=True)) == {
                f"n[{node}]": count for node, count in hops.items()
            }
            assert near["variables"].tolist() == sample.variables[near["position"]].tolist()
            check_edges(stored, sample, seeds)
            check_path(stored, sample, *random.choice(sample.count, 2).tolist())
        columns = stored.incidence().toarray().T
        assert [frozenset(np.flatnonzero(column)) for column in columns] == list(sample.edges)
        degrees = Counter(sum(n in edge for edge in sample.edges) for n in range(sample.count))
        assert stored.degree_distribution().to_numpy().tolist() == sorted(
            map(list, degrees.items())
        )


def test_parts_expand_and_couple_as_in_networkx(save):
    sample = random_sample(3, count=40, links=35)
    stored = save(sample.graph)
    partition = stored.partition(4)
    for part, expanded in enumerate(stored.expand_parts(partition.name, 2)):
        seeds = set(partition.nodes(part).tolist())
        near = nx.multi_source_dijkstra_path_length(sample.cliques(), seeds, cutoff=2)
        assert expanded.tolist() == sorted(near)
    expected = {}
    for edge, links in sample.edges.items():
        parts = sorted({f"part_{partition.assignment[node]}" for node in edge})
        for pair in itertools.combinations(parts, 2):
            expected[pair] = expected.get(pair, np.zeros(2, int)) + np.array([1, links])
    found = {(a, b): counts for a, b, *counts in stored.coupling(partition).to_numpy().tolist()}
    assert found == {pair: counts.tolist() for pair, counts in expected.items()}
    assert stored.coupling(stored.partition(1)).empty


def test_a_long_path_is_finished_in_bulk(save):
    path = save(control()).shortest_path("state[0]", "state[99]")
    assert path["name"].tolist() == [f"state[{time}]" for time in range(100)]
    assert path["edge"][1:].tolist() == [f"dynamics[{time}]" for time in range(99)]


def nested():
    """Two sites of two units each, and a hub above them."""
    top = OptiGraph("top")
    hub = top.add_node("hub").add_variable("x")
    for name in ("east", "west"):
        site = top.add_subgraph(OptiGraph(name, kind="site"))
        a, b = (
            site.add_subgraph(OptiGraph(unit)).add_nodes(f"{name}_{unit}", 2).add_variable("x")
            for unit in "ab"
        )
        site.link("pair", a == b)
        top.link(f"{name}_feed", a[0] + np.arange(3) <= hub)
    return top


def test_the_hierarchy_and_its_coupling(save):
    stored = save(nested())
    table = stored.subgraphs().set_index("name")
    assert table.index.tolist() == ["east", "east/a", "east/b", "west", "west/a", "west/b"]
    assert table.loc["west"].to_dict() == {
        "parent": "",
        "kind": "site",
        "depth": 1,
        "nodes": 0,
        "all_nodes": 4,
        "edges": 2,
        "all_edges": 2,
    }
    assert table.loc["west/b", ["parent", "depth", "nodes"]].tolist() == ["west", 2, 2]
    assert stored.coupling().to_numpy().tolist() == [["", "east", 1, 3], ["", "west", 1, 3]]
    assert ["west/a", "west/b", 2, 2] in stored.coupling(depth=2).to_numpy().tolist()
    assert len(stored.nodes(subgraph="east")) == 4
    with pytest.raises(InputError, match="'east/a' or 'west/a'"):
        stored.nodes(subgraph="a")


@pytest.mark.parametrize("few_names", [reader.FEW_NAMES, 0])
def test_a_node_is_found_by_an_unambiguous_tail(save, monkeypatch, few_names):
    monkeypatch.setattr(reader, "FEW_NAMES", few_names)
    top = OptiGraph("top")
    for name in ("one", "two"):
        site = top.add_subgraph(OptiGraph(name))
        site.add_node("pump")
        site.add_node(f"tank_{name}")
    stored = save(top)
    assert stored.neighborhood("tank_two", 0)["name"].tolist() == ["two/tank_two"]
    with pytest.raises(InputError, match="'one/pump' or 'two/pump'"):
        stored.neighborhood("pump")
    with pytest.raises(InputError, match="no node 'two'"):
        stored.neighborhood("two")


def test_nodes_are_selected_by_kind_and_attribute(save):
    graph = OptiGraph("grid")
    facts = {"area": [1, 2, 2, 3], "source_id": [7, 8, 9, 10], "name": list("abcd")}
    graph.add_nodes("bus", 4, attributes=facts | {"live": [True, False, True, True]})
    graph.add_nodes("line", 2, kind="branch", attributes={"length": [0.5, 2.5]})
    stored = save(graph)

    def names(**conditions):
        return stored.nodes(**conditions)["name"].tolist()

    assert names(kind="branch") == ["line[0]", "line[1]"]
    assert names(where={"area": 2, "live": True}) == ["bus[2]"]
    assert names(where={"source_id": [10, 7]}) == ["bus[0]", "bus[3]"]
    assert names(where={"area": slice(2, None)}, kind=["bus"]) == ["bus[1]", "bus[2]", "bus[3]"]
    assert names(where={"length": slice(None, 0.5)}) == ["line[0]"]
    assert names(where={"name": "b"}) == ["bus[1]"]
    assert names(where={"area": 2.5}) == names(where={"area": []}) == []
    assert stored.nodes()["area"].fillna(0).tolist() == [1, 2, 2, 3, 0, 0]
    with pytest.raises(InputError, match=r"no attribute 'zone'.*area"):
        stored.nodes(where={"zone": 1})


def test_awkward_names_stay_text(save):
    names = ["o'neil", 'say "hi"', "`) DETACH DELETE n //", "{property} $first", "Газ 管道\\"]
    top = OptiGraph(names[2])
    variables = [
        top.add_subgraph(OptiGraph(name))
        .add_node(name, kind=name, attributes={name: name})
        .add_variable("x")
        for name in names
    ]
    for name, (a, b) in zip(names, itertools.pairwise(variables), strict=False):
        top.link(name, a == b)
    stored = save(top)
    full = [f"{name}/{name}" for name in names]
    path = stored.shortest_path(names[0], full[-1])
    assert (path["name"].tolist(), path["edge"][1:].tolist()) == (full, names[:-1])
    for name, node in zip(names, full, strict=True):
        found = stored.nodes(kind=name, subgraph=name, where={name: name})
        assert found[["name", name]].to_numpy().tolist() == [[node, name]]
    partition = stored.partition_by_attribute("subgraph", name=names[2])
    assert stored.load_partition(names[2]).part_names == partition.part_names


def test_an_expansion_is_a_model_of_its_own(save):
    part = save(control()).expand("state[10]", 1)
    assert part.node_names() == ["state[9]", "state[10]", "state[11]", "control[9]", "control[10]"]
    problem = part.subproblem().problem
    assert (problem.variable_count, problem.row_count) == (5, 2)


def test_empty_selections_and_bad_requests(save, store):
    stored = save(control(5))
    assert stored.neighborhood([]).empty
    assert stored.boundary_edges(stored.nodes()).empty
    assert stored.subgraphs().empty
    assert stored.neighborhood([0, 1], 0)["name"].tolist() == ["state[0]", "state[1]"]
    for ask, message in (
        (lambda: stored.neighborhood("state[5]"), r"no node 'state\[5\]'"),
        (lambda: stored.neighborhood([9]), "from 0 to 8"),
        (lambda: stored.neighborhood("state[0]", -1), "at least 0"),
        (stored.coupling, "no subgraphs"),
        (stored.load_partition, "no partition yet"),
    ):
        with pytest.raises(InputError, match=message):
            ask()
    save(random_sample(0).graph)
    store.delete("control")
    with pytest.raises(InputError, match="control"):
        stored.edges()


def test_a_walk_through_a_dense_graph_does_not_list_its_paths(save):
    graph = OptiGraph("complete")
    x = graph.add_nodes("n", 20).add_variable("x")
    first, second = np.triu_indices(20, 1)
    graph.link("pair", x[first] == x[second])
    assert save(graph).neighborhood("n[0]", 15)["distance"].tolist() == [0] + [1] * 19


@pytest.mark.parametrize("ask", [StoredModel.incidence, StoredModel.nodes, StoredModel.subgraphs])
def test_a_delete_in_mid_query_is_an_error_and_no_partial_answer(neo4j_address, monkeypatch, ask):
    run = reader.Reader.run

    def delete_and_run(*arguments, **given):
        monkeypatch.setattr(reader.Reader, "run", run)
        store.delete("control")
        return run(*arguments, **given)

    with open_store(neo4j_address) as store:
        stored = StoredModel(store, store.save(control(5)))
        monkeypatch.setattr(reader.Reader, "run", delete_and_run)
        with pytest.raises(InputError, match="may have been deleted"):
            ask(stored)
