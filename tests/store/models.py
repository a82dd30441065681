"""Small models, and results made up for them, that the store's tests share."""

import numpy as np

from workbench.model.graph import OptiGraph
from workbench.model.result import Result

LABELS = (
    *("OptiModel", "OptiVersion", "OptiFamily", "OptiPayload", "OptiStructure", "OptiGraph"),
    *("OptiNode", "OptiEdge", "OptiPartition", "OptiPart", "OptiRun"),
    *("OptiVariable", "OptiParameter", "OptiConstraint", "OptiResult"),
)


def chain(count=6, load=1.0, name="chain", attributes=None):
    """`count` nodes in a row, joined by `count - 1` edges. `load` changes numbers only."""
    graph = OptiGraph(name)
    attributes = {"source_id": 10 + np.arange(count)} if attributes is None else attributes
    nodes = graph.add_nodes("bus", count, kind="bus", attributes=attributes)
    x = nodes.add_variable("x", lower=-np.arange(count), upper=1e6)
    demand = nodes.add_parameter("demand", np.full(count, load))
    nodes.minimize((x - demand) ** 2)
    graph.link("step", x[1:] - np.sin(x[:-1]) <= 2)
    return graph


def random_graph(seed):
    """Nested graphs with random families, attributes and hyperedges."""
    rng = np.random.default_rng(seed)
    graphs, variables = [OptiGraph(f"random{seed}")], []
    for number in range(rng.integers(0, 4)):
        graphs.append(graphs[rng.integers(len(graphs))].add_subgraph(OptiGraph(f"g{number}")))
    for number in range(rng.integers(1, 5)):
        shape = tuple(rng.integers(1, 5, rng.integers(0, 3)))
        attributes = {"area": rng.integers(0, 3, shape), "height": rng.normal(size=shape)}
        attributes = {name: value for name, value in attributes.items() if rng.random() < 0.6}
        home = graphs[rng.integers(len(graphs))]
        family = home.add_nodes(f"f{number}", shape, attributes=attributes)
        x = family.add_variable("x", lower=-rng.random(shape), integer=bool(rng.random() < 0.2))
        family.add_constraint("own", np.exp(x) <= 2 + rng.random(shape))
        family.minimize(x**2)
        variables.append(x.reshape(-1))
    everything = np.concatenate(variables)
    for number in range(rng.integers(0, 4)):
        picks = rng.integers(everything.size, size=(rng.integers(1, 8), rng.integers(1, 5)))
        graphs[0].link(f"l{number}", (everything[picks] ** 2).sum(axis=1) >= -rng.random())
    return graphs[0]


def made_up_result(graph, seed=0, **fields):
    """A result with random arrays of the right sizes."""
    rng = np.random.default_rng(seed)
    problem = graph.columns().problem
    defaults = {
        "status": "optimal",
        "objective": rng.normal(),
        "max_violation": 1e-9,
        "primal": rng.normal(size=problem.variable_count),
        "duals": rng.normal(size=problem.row_count),
        "bound_duals": rng.normal(size=problem.variable_count),
        "iterations": 7,
        "solver": "ipopt",
        "seconds": {"solve": 0.5, "total": 0.75},
        "history": {"error": rng.random(7)},
        "details": {"parts": [1, 2]},
    }
    return Result(graph.columns(), **(defaults | fields))


def census(store):
    """How many elements of each label a store holds, without the labels that it has none of."""
    with store.reading() as session:
        counts = {
            label: session.run(f"MATCH (n:{label}) RETURN count(n) AS n")[0]["n"]
            for label in LABELS + (("OptiDraft",) if store.engine == "neo4j" else ())
        }
    return {label: count for label, count in counts.items() if count}


def assert_same_result(loaded, saved):
    """Every field is as it was saved, bit for bit."""
    for name in ("primal", "duals", "bound_duals", "objective", "max_violation"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(saved, name), strict=True)
    for name in ("status", "iterations", "method", "solver", "message", "seconds", "details"):
        assert getattr(loaded, name) == getattr(saved, name)
    np.testing.assert_equal(loaded.history, saved.history)


def plant(need):
    """Its optimum is `need`."""
    graph = OptiGraph("plant")
    unit = graph.add_node("unit")
    size = unit.add_variable("size", lower=0)
    output = unit.add_variable("output", shape=2, lower=0, upper=100)
    unit.add_constraint("demand", output.sum() + size >= graph.add_parameter("need", need))
    unit.minimize(size + 2 * output.sum())
    return graph


def plan_of(members):
    """A parent as the store sees one, with a reference and a stand-in for each member."""
    graph = OptiGraph("plan")
    size = graph.add_node("owner").add_variable("size", lower=0)
    for i, member in enumerate(members):
        stand_in = OptiGraph(f"m{i}")
        stand_in.metadata["member"] = member.reference()
        graph.add_subgraph(stand_in)
        graph.link(f"same{i}", stand_in.add_node("unit").add_variable("size") == size)
    return graph
