"""Overlapping Schwarz beside a central solve.

    python -m benchmarks.schwarz [week] [study] [valley] [sweep] [--quick]

The first three time whole commands, storing and partitioning included: a week of case118 AC with
ramps, the OptiGraph paper's DC study, and our gas example. Each row is the median of three runs,
taken in turns. `sweep` counts iterations over overlap and imbalance, like the paper's Figure 22,
and draws docs/images/schwarz-convergence.png.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import in_turns, print_table, run_in_new_store
from workbench.ingest import read
from workbench.queries import partition_graph
from workbench.solve import optimize
from workbench.solve.parallel.cluster import dask_client

BETA, PARTS, OVERLAP, IMBALANCE = 5e4, 4, 10, 0.1
OVERLAPS, IMBALANCES, SWEEP_ITERATIONS = (1, 5, 10), (0.01, 0.1, 0.5), 60
REPEATS = 3
IPOPT = {"central, Ipopt": ["--solver", "ipopt"]}
SECTIONS = ("week", "study", "valley", "sweep")
ROOT = Path(__file__).resolve().parent.parent
PLOT = ROOT / "docs" / "images" / "schwarz-convergence.png"


def race(title, source, entries):
    """Time `workbench run` on a new store for each entry. The first is the one to compare with."""
    run_with = partial(run_in_new_store, *source, "--time-limit", 300)
    commands = {name: partial(run_with, *flags) for name, flags in entries.items()}
    rows = []
    for name, run in in_turns(commands, REPEATS).items():
        found = run.json()
        rows.append(
            {
                "Method": name,
                "Status": found["status"],
                "Iterations": found["iterations"],
                "Parts at the end": found["details"].get("parts", 1),
                "Objective": f"{found['objective']:.9g}",
                "Seconds": run.seconds,
                "Time ÷ Ipopt's": run.seconds / (rows[0]["Seconds"] if rows else run.seconds),
                "Of them solving": found["seconds"]["solve"],
            }
        )
    print_table(title, rows)


def schwarz(parts, *flags):
    return ["--method", "schwarz", "--parts", parts, *flags]


def week(hours):
    times = pd.date_range("2025-01-06", periods=hours, freq="h")
    loads = pd.DataFrame({"time": times, "scale": 0.88 + 0.1 * np.sin(np.pi * times.hour / 12)})
    with tempfile.TemporaryDirectory() as folder:
        loads.to_csv(series := Path(folder, "loads.csv"), index=False)
        source = ["pglib:case118_ieee", "--series", series, "--set", "ramp_fraction=0.2"]
        entries = IPOPT | {
            "central, default": [],
            "Schwarz, 2 workers": schwarz(PARTS, "--workers", 2),
        }
        race(f"{hours} hours of case118 AC with ramps", source, entries)


def study(case):
    flags = schwarz(PARTS, "--overlap", OVERLAP, "--imbalance", IMBALANCE)
    entries = {"Schwarz, this process": flags, "Schwarz, 2 workers": [*flags, "--workers", 2]}
    source = [f"pglib:{case}", "--formulation", "dc", "--set", f"beta={BETA}"]
    title = f"{case} DC, beta {BETA:g}, {PARTS} parts, imbalance {IMBALANCE}, overlap {OVERLAP}"
    race(title, source, IPOPT | {"central, default": []} | entries)


def valley():
    entries = {f"Schwarz, {parts} parts": schwarz(parts) for parts in (2, 3, 4)}
    race("The valley example", [ROOT / "examples" / "data" / "valley"], IPOPT | entries)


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
            axis.axhline(
                {"primal": 1e-6, "dual": 1e-4}[kind], color="grey", linewidth=0.8, label="tolerance"
            )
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
    parser.add_argument("sections", nargs="*", metavar="|".join(SECTIONS), help="all by default")
    parser.add_argument("--quick", action="store_true", help="use case118; keep the docs' plot")
    arguments = parser.parse_args()
    sections = arguments.sections or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}")
    case = "case118_ieee" if arguments.quick else "case9241_pegase"
    if "week" in sections:
        week(24 if arguments.quick else 168)
    if "study" in sections:
        study(case)
    if "valley" in sections:
        valley()
    if "sweep" in sections:
        graph = read(f"pglib:{case}", "dc", beta=BETA)
        sweep(case, graph, Path(tempfile.mkdtemp(), PLOT.name) if arguments.quick else PLOT)


if __name__ == "__main__":
    main()
