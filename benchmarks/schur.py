"""The Schur method beside central Ipopt: python -m benchmarks.schur [SECTION ...] [--quick]

headline  gaslib-135-F with 42 points a pipe in 8 parts, on 2 ranks, 1 rank and Ipopt
table3    the paper's Table 3 on gaslib-40-E with 10 points a pipe, over parts and imbalance
power     case9241_pegase AC, with and without the eliminations, and Ipopt
model     the cost of a factorisation by parts, fitted and projected to 256 ranks

Times are wall seconds of `optimize`, with presolve and the start of the ranks. All runs of a gas
network begin at the same coarse-grid solution, and have the default tolerance of 1e-8.
"""

import argparse
import functools
import time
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
    return graph, Start(coarse_start(graph, optimize))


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


def compare(title, graph, start, runs):
    """Run the Schur settings in turn, three times, and show the median run of each.

    Ipopt runs once and last, or its memory would count as a rank's.
    """
    trials = {name: [] for name in runs}
    for _ in range(3):
        for name, how in runs.items():
            trials[name].append(optimize(graph, "schur", start=start, **how))
    results = {}
    for name, found in trials.items():
        print(f"{name}:", ", ".join(f"{run.seconds['solve']:.1f}" for run in found), "s")
        results[name] = sorted(found, key=lambda run: run.seconds["solve"])[1]
    central = results["Ipopt"] = optimize(graph, solver="ipopt", start=start)
    rows = []
    for name, result in results.items():
        memory = [size for size in result.details.get("rank_megabytes", []) if size]
        rows.append(
            {
                "Solver": name,
                "Status": result.status,
                "Objective": f"{result.objective:.10g}",
                "Iterations": result.iterations,
                "Border": result.details.get("border", ""),
                **phases(result),
                "Speed against Ipopt": central.seconds["solve"] / result.seconds["solve"],
                "Peak MB of a rank": max(memory) if memory else "",
            }
        )
    print_table(title, rows)
    one, two = (results[name].seconds["solve"] for name in ("Schur, 1 rank", "Schur, 2 ranks"))
    print(f"\n2 ranks are {one / two:.2f} times as fast as 1 rank.", flush=True)


def on_ranks(parts):
    return {
        "Schur, 2 ranks": {"parts": parts, "workers": 2},
        "Schur, 1 rank": {"parts": parts, "workers": 1},
    }


def headline(options):
    graph, start = large_gas(options)
    began = time.perf_counter()
    parts = partition(graph, 8)
    seconds = time.perf_counter() - began
    compare(
        f"{graph.name}, {len(start.primal):,} variables, 8 parts", graph, start, on_ranks(parts)
    )
    print(f"The partition, which a store keeps for later runs, took {seconds:.1f} s.")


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


def power(options):
    graph = read("pglib:case118_ieee" if options.quick else "pglib:case9241_pegase", "ac")
    runs = on_ranks(partition(graph, 4))
    plain = {**runs["Schur, 2 ranks"], "options": {"eliminate": False}}
    compare(
        f"{graph.name} AC, 4 parts", graph, None, {**runs, "Schur, 2 ranks, no elimination": plain}
    )


def model(options):
    """Fit T(k) = W(k) / k + F(k) for k parts on k ranks, with W and F powers of k."""
    graph, start = large_gas(options)
    counts = (2, 4, 8) if options.quick else (8, 32, 128)
    rows = []
    for count in counts:
        parts = partition(graph, count)
        result = optimize(graph, "schur", parts=parts, workers=1, start=start, max_iterations=2)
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


SECTIONS = {section.__name__: section for section in (headline, table3, power, model)}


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
