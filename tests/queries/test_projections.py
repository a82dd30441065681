import itertools

import networkx as nx
import pytest

from tests.queries.models import control, random_sample
from workbench import InputError, OptiGraph, queries


def by_position(graph):
    return nx.relabel_nodes(graph, dict(graph.nodes(data="position")))


def weights(graph):
    return {frozenset(pair): weight for *pair, weight in graph.edges(data="weight")}


@pytest.mark.parametrize("seed", range(4))
def test_projections_equal_those_made_from_the_sets(seed):
    sample = random_sample(seed)
    edges = list(sample.edges)
    shared_links = {}
    for edge, links in sample.edges.items():
        for pair in map(frozenset, itertools.combinations(edge, 2)):
            shared_links[pair] = shared_links.get(pair, 0) + links
    cliques = by_position(queries.clique_graph(sample.graph))
    assert (len(cliques), weights(cliques)) == (sample.count, shared_links)

    shared_nodes = {
        frozenset((i, j)): len(edges[i] & edges[j])
        for i, j in itertools.combinations(range(len(edges)), 2)
        if edges[i] & edges[j]
    }
    assert weights(by_position(queries.edge_graph(sample.graph))) == shared_nodes

    both = queries.bipartite_graph(sample.graph)
    names = sample.graph.columns().topology.edge_names()
    held = [{both.nodes[node]["position"] for node in both["edge", name]} for name in names]
    assert held == edges
    assert queries.edge_hypergraph(sample.graph) == {
        f"n[{node}]": [name for name, edge in zip(names, edges, strict=True) if node in edge]
        for node in range(sample.count)
    }

    pieces = queries.connected_components(sample.graph).groupby("component")["position"].agg(set)
    expected = list(nx.connected_components(sample.cliques()))
    assert set(map(frozenset, pieces)) == set(map(frozenset, expected))
    assert len(pieces[0]) == max(map(len, expected))
    tree = queries.spanning_tree(sample.graph)
    assert nx.is_forest(tree)
    assert tree.number_of_edges() == sample.count - len(expected)


def test_a_stored_model_projects_as_the_graph_does(save):
    graph = random_sample(0).graph
    stored = save(graph)
    for project in (queries.clique_graph, queries.bipartite_graph, queries.edge_graph):
        assert nx.utils.graphs_equal(project(stored), project(graph))


def test_a_part_projects_with_its_inner_edges_only():
    part = control(5).part(["state[1]", "state[2]", "state[3]", "control[1]"])
    cliques = queries.clique_graph(part)
    assert cliques.number_of_edges() == 3
    assert cliques.degree["state[3]"] == 0
    assert cliques.nodes["control[1]"]["position"] == 6


def test_two_triangles_are_two_communities():
    graph = OptiGraph("triangles")
    x = graph.add_nodes("n", 6).add_variable("x")
    graph.link("sides", x[[0, 1, 2, 3, 4, 5, 2]] == x[[1, 2, 0, 4, 5, 3, 3]])
    found = queries.communities(graph)
    assert found["community"].tolist() == [0, 0, 0, 1, 1, 1]
    partition = queries.partition_from_vector(graph, found["community"])
    # Each triangle holds 3 of the 7 edges, and half of all degrees.
    assert queries.modularity(graph, partition) == pytest.approx(2 * (3 / 7 - 0.5**2))


def test_a_clique_too_large_for_memory_is_refused():
    graph = OptiGraph("budget")
    graph.link("total", graph.add_nodes("n", 5000).add_variable("x").sum() <= 1)
    with pytest.raises(InputError, match="Use bipartite_graph"):
        queries.clique_graph(graph)
    assert set(queries.connected_components(graph)["component"]) == {0}
