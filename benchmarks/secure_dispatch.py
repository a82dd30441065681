"""Secure DC dispatch against all branch outages, as whole `workbench run` commands.

Each dispatch is then checked by PYPOWER, whose outage factors are made its own way: one dense
matrix of all pairs. Exits with 1 if that finds an overload, or another worst loading.
"""

import argparse
import sys
import tempfile
import warnings

import numpy as np

from benchmarks.harness import print_table, workbench

# The case, the emergency rating and the share of redispatch.
RUNS = [
    ("case118_ieee", 1.5, 0),
    ("case2869_pegase", 1.7, 0),
    ("case2869_pegase", 1.7, 0.05),
]


def worst_loading_by_pypower(case: str, rating: float, flows: np.ndarray) -> float:
    from pypower.makeLODF import makeLODF
    from pypower.makePTDF import makePTDF

    from workbench.ingest.power import read_power

    grid = read_power(f"pglib:{case}")
    lines, position = grid.branch, {bus: row for row, bus in enumerate(grid.bus.id)}
    bus, branch = np.zeros((len(position), 13)), np.zeros((len(lines), 13))
    bus[:, 0] = np.arange(len(bus))
    branch[:, 0], branch[:, 1] = lines.f_bus.map(position), lines.t_bus.map(position)
    branch[:, 3], branch[:, 10] = (lines.r**2 + lines.x**2) / lines.x, 1
    transfer = makePTDF(grid.base_mva, bus, branch, 0)
    rows, ends = np.arange(len(branch)), branch[:, :2].astype(int).T
    whole = 1 - (transfer[rows, ends[0]] - transfer[rows, ends[1]]) > 1e-7
    after = flows[:, None] + makeLODF(branch, transfer)[:, whole] * flows[whole]
    return float((np.abs(after) / (rating * lines.rate_a.to_numpy()[:, None])).max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the small case")
    runs = RUNS[:1] if parser.parse_args().quick else RUNS
    warnings.simplefilter("ignore")
    rows, sound = [], True
    with tempfile.TemporaryDirectory() as store:
        # All are timed first, as a command's peak memory is never below that of this process.
        measured = [
            workbench(
                *("run", f"pglib:{case}", "--formulation", "dc", "--store", store, "--json"),
                *("--set", "contingencies=all", "--set", f"emergency_rating={rating}"),
                *("--set", f"redispatch_fraction={share}"),
                limit=600,
            )
            for case, rating, share in runs
        ]
        from workbench import Workbench

        with Workbench(store) as models:
            for (case, rating, share), done in zip(runs, measured, strict=True):
                run = models.load_run(done.json()["run"])
                tables, theirs = run.tables(), ""
                outages = tables["contingency"]
                if not share:
                    flows = tables["branch"].p_from_mw.to_numpy()
                    loading = worst_loading_by_pypower(case, rating, flows)
                    sound &= loading < 1 + 1e-5 and abs(loading - outages.loading.max()) < 1e-5
                    theirs = f"{loading:.6f}"
                rows.append(
                    {
                        "Case": case,
                        "Rating": f"{rating:g}",
                        "Redispatch": f"{share:g}",
                        "Status": run.status,
                        "Cost": run.objective,
                        "Outages": int((~outages.splits).sum()),
                        "Built": int(outages.built.sum()),
                        "Worst loading": f"{outages.loading.max():.6f}",
                        "By PYPOWER": theirs,
                        "Seconds": done.seconds,
                        "MB": done.megabytes,
                    }
                )
    print_table("Secure DC dispatch against all outages", rows)
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())
