"""Overlapping Schwarz on the OptiGraph paper's DC optimal power flow study.

    python -m benchmarks.schwarz [study] [sweep] [--quick]

`study` times one and two Dask workers beside the central solve. `sweep` counts iterations over
overlap and imbalance, like the paper's Figure 22, and draws docs/images/schwarz-convergence.png.
"""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.harness import print_table
from workbench.ingest import read
from workbench.queries import partition_graph
from workbench.solve import optimize
from workbench.solve.parallel.cluster import dask_client

BETA, PARTS, OVERLAP, IMBALANCE = 5e4, 4, 10, 0.1
OVERLAPS, IMBALANCES, SWEEP_ITERATIONS = (1, 5, 10), (0.01, 0.1, 0.5), 40
PLOT = Path(__file__).resolve().parent.parent / "docs" / "images" / "schwarz-convergence.png"


def timed(graph, *arguments, **options):
    began = time.perf_counter()
    result = optimize(graph, *arguments, **options)
    return result, time.perf_counter() - began


def study(case, graph):
    """Each time includes starting the cluster; the partition is made once, outside them."""
    partition = partition_graph(graph, PARTS, imbalance=IMBALANCE)
    # Loaded here, so that the first of the two clusters does not pay for it alone.
    import distributed  # noqa: F401

    runs = {"central (Ipopt)": timed(graph)}
    for workers, name in ((1, "Schwarz, 1 worker"), (2, "Schwarz, 2 workers")):
        runs[name] = timed(graph, "schwarz", parts=partition, overlap=OVERLAP, workers=workers)
    optimum, alone = runs["central (Ipopt)"][0].objective, runs["Schwarz, 1 worker"][1]
    rows = [
        {
            "method": name,
            "status": result.status,
            "iterations": result.iterations,
            "objective error": abs(result.objective / optimum - 1),
            "seconds": seconds,
            "of which cluster start": result.seconds.get("cluster", ""),
            "speed against 1 worker": alone / seconds,
        }
        for name, (result, seconds) in runs.items()
    ]
    title = f"{case} DC, beta {BETA:g}, {PARTS} parts, imbalance {IMBALANCE}, overlap {OVERLAP}"
    print_table(title, rows)


def sweep(case, graph, plot):
    optimum = optimize(graph).objective
    results = {}
    with dask_client(workers=2) as client:
        for imbalance in IMBALANCES:
            partition = partition_graph(graph, PARTS, imbalance=imbalance)
            for overlap in OVERLAPS:
                results[imbalance, overlap] = optimize(
                    graph,
                    "schwarz",
                    parts=partition,
                    overlap=overlap,
                    max_iterations=SWEEP_ITERATIONS,
                    scheduler=client,
                )
    report(case, results, optimum, plot)


def report(case, results, optimum, plot):
    rows = [
        {
            "imbalance": imbalance,
            "overlap": overlap,
            "cut links": result.details["cut_links"],
            "largest subproblem": max(result.details["subproblem_variables"]),
            "status": result.status,
            "iterations": result.iterations,
            "primal residual": result.history["primal_infeasibility"][-1],
            "dual residual": result.history["dual_infeasibility"][-1],
            "objective error": abs(result.objective / optimum - 1),
        }
        for (imbalance, overlap), result in results.items()
    ]
    print_table(f"{case} DC: overlap and imbalance, at most {SWEEP_ITERATIONS} iterations", rows)
    draw(case, results, plot)
    print(f"\nThe plot is in {plot}")


def draw(case, results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5.5), layout="constrained")
    axes = figure.subplots(2, len(IMBALANCES), sharex=True, sharey="row")
    for column, imbalance in zip(axes.T, IMBALANCES, strict=True):
        for axis, kind in zip(column, ("primal", "dual"), strict=True):
            for overlap, style in zip(OVERLAPS, (":", "--", "-"), strict=True):
                values = results[imbalance, overlap].history[f"{kind}_infeasibility"]
                axis.semilogy(range(1, len(values) + 1), values, style, label=f"overlap {overlap}")
            axis.axhline(1e-4, color="grey", linewidth=0.8, label="tolerance")
            axis.set_ylabel(f"{kind} residual")
            axis.set_xlabel("iteration")
            axis.grid(alpha=0.25)
            axis.label_outer()
        cut = results[imbalance, OVERLAPS[0]].details["cut_links"]
        column[0].set_title(f"imbalance {imbalance}, {cut} cut links", fontsize="medium")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"Overlapping Schwarz on {case}, DC, β = {BETA:g}, {PARTS} parts")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="study|sweep", help="both by default")
    parser.add_argument("--quick", action="store_true", help="use case118; keep the docs' plot")
    arguments = parser.parse_args()
    sections = arguments.sections or ["study", "sweep"]
    if unknown := set(sections) - {"study", "sweep"}:
        parser.error(f"there is no section {unknown.pop()!r}")
    case = "case118_ieee" if arguments.quick else "case9241_pegase"
    graph = read(f"pglib:{case}", "dc", beta=BETA)
    if "study" in sections:
        study(case, graph)
    if "sweep" in sections:
        sweep(case, graph, Path(tempfile.mkdtemp(), PLOT.name) if arguments.quick else PLOT)


if __name__ == "__main__":
    main()
