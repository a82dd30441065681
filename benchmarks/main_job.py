"""The main job's overhead, the cost of building models, and the start-up of the command."""

import argparse
import sys
import tempfile

from benchmarks.harness import in_turns, measure, print_table, workbench

FAMILY = """
import sys, time
from workbench import OptiGraph
count, began = int(sys.argv[1]), time.perf_counter()
graph = OptiGraph()
nodes = graph.add_nodes("n", count)
x, u = nodes.add_variable("x", lower=0), nodes.add_variable("u")
nodes.minimize(x**2 + u**2)
graph.link("chain", x[1:] == x[:-1] + u[:-1] + 1)
built = time.perf_counter() - began
graph.columns()
print([built, time.perf_counter() - began])
"""
ONE_BY_ONE = """
import sys, time
from workbench import OptiGraph
count, began = int(sys.argv[1]), time.perf_counter()
graph, before = OptiGraph(), None
for i in range(count):
    node = graph.add_node(f"n{i}")
    x, u = node.add_variable("x", lower=0), node.add_variable("u")
    node.minimize(x**2 + u**2)
    if before is not None:
        graph.link(f"chain{i}", x == before + 1)
    before = x + u
built = time.perf_counter() - began
graph.columns()
print([built, time.perf_counter() - began])
"""
PYOMO_BLOCKS = """
import sys, time, pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
count, began = int(sys.argv[1]), time.perf_counter()
m = pyo.ConcreteModel()
def node(b):
    b.x, b.u = pyo.Var(bounds=(0, None)), pyo.Var()
m.n = pyo.Block(range(count), rule=node)
m.cost = pyo.Objective(expr=sum(b.x**2 + b.u**2 for b in m.n.values()))
m.chain = pyo.Constraint(range(1, count), rule=lambda m, i: m.n[i].x == m.n[i-1].x + m.n[i-1].u + 1)
built = time.perf_counter() - began
for row in m.chain.values():
    generate_standard_repn(row.body)
generate_standard_repn(m.cost.expr)
print([built, time.perf_counter() - began])
"""


def main_job(case: str) -> None:
    with tempfile.TemporaryDirectory() as store:
        jobs = {
            "run, into a new store": ("run", f"pglib:{case}"),
            "solve, from the store": ("solve", case),
        }
        rows = []
        for label, job in jobs.items():
            done = workbench(*job, "--store", store, "--json")
            run = done.json()
            own = run["seconds"]["solver"]
            rows.append(
                {
                    "command": label,
                    "objective": f"{run['objective']:.8g}",
                    "whole process (s)": done.seconds,
                    "the solver's own (s)": own,
                    "all else": f"{1 - own / done.seconds:.0%}",
                    "peak MB": done.megabytes,
                }
            )
    print_table(f"{case}, AC", rows)


def building(scale: int) -> None:
    rows = []
    for label, program, counts in (
        ("one family", FAMILY, [100_000, 1_000_000]),
        ("node by node", ONE_BY_ONE, [10_000, 100_000]),
        ("Pyomo, a block a node", PYOMO_BLOCKS, [100_000]),
    ):
        for count in (count // scale for count in counts):
            done = measure([sys.executable, "-c", program, count])
            built, seconds = done.json()
            rows.append(
                {
                    "built as": label,
                    "nodes": count,
                    "built (s)": built,
                    "and flattened (s)": seconds,
                    "µs a node": 1e6 * seconds / count,
                    "peak MB": done.megabytes,
                }
            )
    print_table("Building a chain", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use small sizes")
    quick = parser.parse_args().quick
    main_job("case118_ieee" if quick else "case9241_pegase")
    building(100 if quick else 1)
    seconds = in_turns({"help": lambda: workbench("--help")}, 5)["help"].seconds
    print_table("Start-up", [{"command": "workbench --help", "median of 5 (s)": seconds}])


if __name__ == "__main__":
    main()
