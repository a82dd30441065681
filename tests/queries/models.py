"""Small models for the query tests, and the same hypergraphs as plain sets to check against."""

import itertools
from dataclasses import dataclass

import networkx as nx
import numpy as np

from workbench.model.graph import OptiGraph

CONTROL_OPTIMUM = 35.574999


def control(periods=100):
    """The paper's problem (2.7)."""
    graph = OptiGraph("control")
    state = graph.add_nodes("state", periods, attributes={"time": np.arange(periods)})
    inputs = graph.add_nodes("control", periods - 1, attributes={"time": np.arange(periods - 1)})
    x, u = state.add_variable("x", lower=0), inputs.add_variable("u", lower=-1000)
    state.minimize(x**2)
    inputs.minimize(u**2)
    state.add_constraint("initial", x[0] == 0)
    graph.link("dynamics", x[1:] == x[:-1] + u + np.sin(np.arange(1, periods)))
    return graph


@dataclass
class Sample:
    """A graph, with its edges as {set of node positions: count of links} in the graph's order."""

    graph: OptiGraph
    variables: np.ndarray
    edges: dict

    @property
    def count(self):
        return len(self.variables)

    def cliques(self):
        plain = nx.empty_graph(self.count)
        for members in self.edges:
            plain.add_edges_from(itertools.combinations(members, 2))
        return plain


def random_sample(seed, count=30, links=25, name="random", empty_nodes=2):
    """A hypergraph with wide, repeated and one-node links, lone nodes and empty ones."""
    random = np.random.default_rng(seed)
    variables = np.append(random.integers(1, 4, count - empty_nodes), np.zeros(empty_nodes, int))
    graph = OptiGraph(name)
    nodes = graph.add_nodes("n", count, attributes={"area": random.integers(0, 3, count)})
    x = nodes.add_variable("x", at=np.repeat(np.arange(count), variables))
    first = np.cumsum(variables) - variables
    edges = {}
    for number in range(links):
        size = min(random.choice([1, 2, 2, 2, 3, 5]), count - empty_nodes)
        members = random.choice(count - empty_nodes, size, replace=False)
        rows = int(random.integers(1, 4))
        graph.link(f"l{number}", x[first[members]].sum() <= np.arange(rows))
        key = frozenset(members.tolist())
        edges[key] = edges.get(key, 0) + rows
    return Sample(graph, variables, edges)
