import numpy as np

from workbench import OptiGraph, Workbench


def test_walks_of_thousands_of_hops(tmp_path):
    graph = OptiGraph()
    x = graph.add_nodes("n", 3000).add_variable("x")
    graph.link("step", x[1:-1] == x[:-2])
    stored = Workbench(tmp_path).save(graph)
    path = stored.shortest_path("n[2998]", "n[0]")
    assert list(path.position) == list(range(2998, -1, -1))
    assert list(path.edge[1:3]) == ["step[2997]", "step[2996]"]
    assert stored.shortest_path("n[0]", "n[2999]").empty
    near = stored.neighborhood(["n[0]", "n[1000]"], 200).sort_values("position")
    hops = np.minimum(np.arange(3000), np.abs(np.arange(3000) - 1000))
    assert list(near.distance) == list(hops[hops <= 200])
