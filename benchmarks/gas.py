"""Gas networks at the paper's scale: building, partitioning and solving.

The public networks are read from --data, a folder that holds gas/ and coupled/.
"""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.harness import measure, print_table

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
LARGE, SMALL = "gas/matgas/gaslib-135-F.m", "gas/matgas/gaslib-40-E.m"
# Local optima in k$ of an independent implementation, by network and points in a pipe.
REFERENCES = {
    (SMALL, 3): -10272.22973,
    (LARGE, 3): -18985.32124,
    (LARGE, 10): -18986.55779,
    (LARGE, 42): -18986.61779,
}
COUPLED = (
    ("ac", "GasLib-11-SI.m", "case5-GPF.m", "GasLib-11-case5.json"),
    ("dc", "belgian_ne.m", "case14-ne.m", "belgian-case14-ne.json"),
)


def work(job):
    """Do one job in this process, so that its peak memory is the job's own."""
    from workbench import optimize, read
    from workbench.ingest.gas import build_gas, gas_results, generate_gas

    began = time.perf_counter()
    if "pipes" in job:
        graph = build_gas(generate_gas(job["pipes"]), **job["settings"])
    else:
        graph = read(job["source"], job.get("formulation"), **job["settings"])
    columns = graph.columns()
    figures = {
        "nodes": columns.topology.node_count,
        "variables": columns.problem.variable_count,
        "build s": time.perf_counter() - began,
    }
    if not job.get("solve"):
        return figures
    result = optimize(graph)
    seconds, demand = result.seconds, gas_results(result)["demand"].dropna()
    fine = seconds["solve"] - seconds.get("coarse_start", 0)
    return figures | {
        "status": result.status,
        "objective": result.objective,
        "delivered": f"{demand['delivered_kg_s'].sum() / demand['target_kg_s'].sum():.2%}",
        "iterations": result.iterations,
        "solve s": seconds["solve"],
        "of it coarse s": seconds.get("coarse_start", 0.0),
        "derivatives": f"{seconds['derivatives'] / fine:.1%}",
    }


def run(label, **job):
    done = measure([sys.executable, "-m", "benchmarks.gas", "--job", json.dumps(job)])
    return {"network": label, **done.json(), "peak MB": done.megabytes}


def building(data, network, points, pipes):
    rows = [
        run(f"{network.stem}, nx={nx}", source=str(data / network), settings={"nx": nx})
        for nx in (2, points, 10 * points)
    ]
    rows += [
        run(f"{count} generated pipes", pipes=count, settings={"nx": points * 2 // 3})
        for count in (pipes, 10 * pipes)
    ]
    for row in rows:
        row["µs a variable"] = 1e6 * row["build s"] / row["variables"]
    print_table("Building, from the file to the solver's arrays", rows)


def partitioning(data, network, points, pipes, parts=8):
    from workbench import partition_graph, read
    from workbench.ingest.gas import build_gas, generate_gas, partition_by_network
    from workbench.queries import partition_by_attribute

    rows = []
    for graph in (
        read(data / network, nx=points),
        build_gas(generate_gas(pipes), nx=points * 2 // 3),
    ):
        topology = graph.columns().topology
        # An edge that an element owns is too dear to cut, so elements stay whole.
        whole = np.where(topology.edge_graph > 0, 1000, 1) * topology.edge_links
        as_loose = {"imbalance": partition_by_network(graph, parts).imbalance}
        for label, split, keywords in (
            ("time", lambda g, k: partition_by_attribute(g, "time", k), {}),
            ("network", partition_by_network, {}),
            ("space-time", partition_graph, {"imbalance": 0.01}),
            ("space-time, imbalance of network", partition_graph, as_loose),
            ("space-time, imbalance up to 0.5", partition_graph, {"imbalance": 0.5}),
            (
                "network, weighed by size and links",
                partition_graph,
                as_loose | {"edge_weights": whole},
            ),
        ):
            began = time.perf_counter()
            partition = split(graph, parts, **keywords)
            rows.append(
                {
                    "network": graph.name,
                    "partition": label,
                    "cut links": partition.cut_links,
                    "imbalance": partition.imbalance,
                    "largest part": partition.largest_part,
                    "max incident links": partition.max_incident_links,
                    "seconds": time.perf_counter() - began,
                }
            )
    print_table(f"Partitions into {parts} parts", rows)


def solving(data, grids):
    rows = []
    for network, nx, coarse in grids:
        label = f"{Path(network).stem}, nx={nx}{'' if coarse else ', no coarse start'}"
        settings = {"nx": nx, "coarse_start": coarse}
        row = run(label, source=str(data / network), settings=settings, solve=True)
        if (network, nx) in REFERENCES:
            row["error"] = abs(row["objective"] / REFERENCES[network, nx] - 1)
        rows.append(row | {"objective": f"{row['objective']:.5f}"})
    print_table("Solving, against the reference objectives", rows)


def public_networks(data, patterns, model):
    settings = {"model": model}
    paths = [path for pattern in patterns for path in sorted((data / "gas").glob(pattern))]
    rows = [run(path.name, source=str(path), settings=settings, solve=True) for path in paths]
    for formulation, *names in COUPLED:
        source = [str(data / "coupled" / name) for name in names]
        job = {"source": source, "formulation": formulation, "settings": settings, "solve": True}
        rows.append(run(f"{names[2]}, {formulation}", **job))
    print_table(
        f"Public networks over 24 hours, model={model}",
        [r | {"objective": f"{r['objective']:.4f}"} for r in rows],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small models")
    parser.add_argument("--cold", action="store_true", help="also nx=42 with no coarse start")
    parser.add_argument("--only", choices=("build", "partition", "solve", "public", "operations"))
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--job", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.job:
        print(json.dumps(work(json.loads(options.job))))
        return
    if not (options.data / LARGE).exists():
        parser.error(f"{options.data / LARGE} is missing; name the data's folder with --data")
    sizes = (Path(SMALL), 6, 20) if options.quick else (Path(LARGE), 42, 215)
    grids = [(SMALL, 3, True)]
    patterns = ["gaslib/*.zip"]
    if not options.quick:
        grids += [(LARGE, 3, True), (LARGE, 10, True), (LARGE, 10, False), (LARGE, 42, True)]
        grids += [(LARGE, 42, False)] * options.cold
        patterns += ["gaslib/*.net", "json/*", "matgas/*"]
    sections = {
        "build": lambda: building(options.data, *sizes),
        "partition": lambda: partitioning(options.data, *sizes),
        "solve": lambda: solving(options.data, grids),
        "public": lambda: public_networks(options.data, patterns, "paper"),
        "operations": lambda: public_networks(options.data, patterns, "operations"),
    }
    for name, section in sections.items():
        if options.only in (None, name):
            section()


if __name__ == "__main__":
    main()
