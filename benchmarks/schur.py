"""The Schur method over partitions: python -m benchmarks.schur [SECTION ...] [--quick]

table3    the paper's Table 3 on gaslib-40-E with 10 points a pipe, over parts and imbalance
model     the cost of a factorisation by parts, fitted and projected to 256 ranks

Times are wall seconds of `optimize`, with presolve and the start of the ranks, on one thread a
rank. All runs of a network begin at the same coarse-grid solution, and have the default
tolerance of 1e-8. `benchmarks.ipm gas` has one and two ranks beside threads and Ipopt.
"""

import argparse
import functools
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_table
from workbench import read
from workbench.ingest.gas import coarse_start
from workbench.queries import partition_graph
from workbench.solve import Start, optimize

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PHASES = {
    "Build S": ("schur_build",),
    "Factorise S": ("schur_factorise",),
    "Back-solves": ("back_solve",),
    "Evaluation": ("evaluation", "derivatives"),
    "Communication": ("communication",),
}
PARALLEL = ("schur_build", "back_solve", "evaluation", "iteration")


@functools.cache
def gas(data, name, points):
    graph = read(data / "gas" / "matgas" / f"{name}.m", nx=points)
    return graph, Start(coarse_start(graph, functools.partial(optimize, solver="ipm")))


def large_gas(options):
    return gas(options.data, *(("case-6", 12) if options.quick else ("gaslib-135-F", 42)))


@functools.cache
def partition(graph, parts, imbalance=None):
    return partition_graph(graph, parts, imbalance=imbalance)


def phases(result):
    seconds = result.seconds
    shown = {
        title: sum(seconds.get(name, 0.0) for name in names)
        for title, names in PHASES.items()
        if any(name in seconds for name in names)
    }
    return {**shown, "Other": seconds["solve"] - sum(shown.values()), "Total": seconds["solve"]}


def table3(options):
    graph, start = gas(options.data, *(("case-6", 12) if options.quick else ("gaslib-40-E", 10)))
    rows = []
    for count in (4,) if options.quick else (8, 24, 48):
        for imbalance in (0.01, 0.5) if options.quick else (0.01, 0.1, 1.0):
            parts = partition(graph, count, imbalance)
            result = optimize(graph, "schur", parts=parts, workers=2, start=start)
            rows.append(
                {
                    "Parts": count,
                    "ε max": imbalance,
                    "ε final": parts.imbalance,
                    "Cut links": parts.cut_links,
                    "Border": result.details["border"],
                    "Largest part": int(parts.largest_part),
                    "Links a part": f"{parts.mean_incident_links:.0f}, {parts.max_incident_links}",
                    "Status": result.status,
                    "Iterations": result.iterations,
                    **phases(result),
                }
            )
    print_table(f"Table 3: {graph.name}, {len(start.primal):,} variables, 2 ranks", rows)


def model(options):
    """Fit T(k) = W(k) / k + F(k) for k parts on k ranks, with W and F powers of k."""
    graph, start = large_gas(options)
    counts = (2, 4, 8) if options.quick else (8, 32, 128)
    rows = []
    for count in counts:
        parts = partition(graph, count)
        how = {"workers": 1, "options": {"threads": 1}, "max_iterations": 5}
        result = optimize(graph, "schur", parts=parts, start=start, **how)
        seconds, factorisations = result.seconds, result.details["factorisations"]
        rows.append(
            {
                "Parts": count,
                "Border": result.details["border"],
                "Sparse": "yes" if result.details["sparse_border"] else "no",
                "W": sum(seconds[name] for name in PARALLEL) / factorisations,
                "F": seconds["schur_factorise"] / factorisations,
            }
        )
    print_table(f"Seconds a factorisation on 1 rank, measured: {graph.name}", rows)
    fits = {
        name: np.polyfit(np.log(counts), np.log([row[name] for row in rows]), 1)
        for name in ("Border", "W", "F")
    }
    print("\n" + "; ".join(f"{n}(k) = {np.exp(c):.3g} k^{p:.2f}" for n, (p, c) in fits.items()))
    projected = []
    for ranks in (8, 16, 32, 64, 128, 256):
        border, work, serial = (float(np.exp(np.polyval(f, np.log(ranks)))) for f in fits.values())
        total = work / ranks + serial
        projected.append(
            {
                "Ranks and parts": ranks,
                "Border": round(border),
                "Blocks, W/k": work / ranks,
                "Border, F": serial,
                "Seconds a factorisation": total,
                "Speed against 1 rank": (rows[0]["W"] + rows[0]["F"]) / total,
            }
        )
    print_table("Projection, not measured: even parts, a free network, no set-up", projected)


SECTIONS = {section.__name__: section for section in (table3, model)}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="by default all")
    parser.add_argument("--data", type=Path, default=DATA, help="a folder that holds gas/matgas/")
    parser.add_argument("--quick", action="store_true", help="small networks")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name in options.sections or SECTIONS:
            SECTIONS[name](options)


if __name__ == "__main__":
    main()
