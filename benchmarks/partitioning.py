"""The three partitioners side by side, on a power grid and on a gas network in space and time."""

import argparse
import time

from benchmarks.harness import print_table
from workbench import partition_graph, read
from workbench.ingest.gas import build_gas, generate_gas

ENGINES = ("mtkahypar", "kahypar", "metis")
IMBALANCE = 0.01


def compare(name, graph, counts):
    topology = graph.columns().topology
    for parts in counts:
        for engine in ENGINES:
            began = time.perf_counter()
            partition = partition_graph(topology, parts, imbalance=IMBALANCE, engine=engine)
            seconds = time.perf_counter() - began
            yield {
                "model": name,
                "nodes": topology.node_count,
                "parts": parts,
                "engine": engine,
                "cut links": partition.cut_links,
                "imbalance": partition.imbalance,
                "largest part": partition.largest_part,
                "mean incident links": partition.mean_incident_links,
                "max incident links": partition.max_incident_links,
                "seconds": seconds,
            }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small models")
    quick = parser.parse_args().quick
    case, pipes = ("case1354_pegase", 10) if quick else ("case9241_pegase", 215)
    rows = [
        *compare(f"{case} DC", read(f"pglib:{case}", "dc"), (4, 8)),
        *compare(f"gas, {pipes} pipes", build_gas(generate_gas(pipes), nx=24, nt=24), (8,)),
    ]
    print_table(f"Partitioning at imbalance {IMBALANCE}", rows)


if __name__ == "__main__":
    main()
