"""Composed models at full size: time, and the memory of the caller and of each worker or rank.

    python -m benchmarks.composed benders [--members 200 2000]
    python -m benchmarks.composed schur [--members 8 80]

`benders` plans capacity at 20 buses of case1354 under DC load scenarios. `schur` dispatches the AC
model over periods with ramp limits. Each size is built, stored and solved by one fresh process, on
two workers. The smallest is also solved as one plain graph by the method central, as the peer.
"""

import argparse
import json
import sys
import tempfile
import threading
import time
import warnings
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import measure, print_table
from workbench import OptiGraph, Workbench, optimize, read
from workbench.ingest.power import PowerTables, build_power, read_power
from workbench.model.expression import Combination

# Wind farms of up to so many per unit, at this cost in $/h for each.
SITES, LARGEST, PRICE = 20, 10.0, 750.0
RAMP_FRACTION = 0.1


@cache
def tables(case: str) -> PowerTables:
    return read_power(f"pglib:{case}")


def scenario(case: str, seed: int) -> OptiGraph:
    """DC dispatch at a random load, with new wind farms at the largest loads in random weather."""
    random = np.random.default_rng(seed)
    graph = build_power(tables(case), "dc", load_scale=float(random.uniform(0.8, 1.0)))
    bus, balance = graph.family("bus"), graph.constraint("bus.balance")
    sites = np.argsort(-graph.parameter("bus.pd").value, kind="stable")[:SITES]
    size = bus.add_variable("size", 0, LARGEST, at=sites)
    wind = bus.add_variable("wind", 0, at=sites)
    bus.add_constraint("weather", wind <= random.uniform(0.05, 0.6, len(sites)) * size)
    supply = Combination(balance.shape, *balance._body) + wind.group_sum(sites, bus.size)
    bus.add_constraint("balance", supply.between(balance.lower, balance.upper), replace=True)
    return graph


def plan(members: list[Any]) -> OptiGraph:
    """The scenarios are not weighted, so the price of capacity counts once for each."""
    graph = OptiGraph("plan")
    owner = graph.add_node("owner")
    nested = [graph.add_subgraph(member, f"s{n}") for n, member in enumerate(members)]
    size = owner.add_variable("size", 0, LARGEST, shape=nested[0].variable("bus.size").shape)
    owner.minimize(PRICE * len(members) * size.sum())
    for number, member in enumerate(nested):
        graph.link(f"same{number}", member.variable("bus.size") == size)
    return graph


def profile(folder: Path, periods: int) -> Path:
    """A daily wave of load, hour by hour."""
    hours = np.arange(periods)
    factors = 0.88 + 0.08 * np.sin(2 * np.pi * hours / 24) + 0.02 * np.sin(hours / 7)
    path = folder / "load.csv"
    path.write_text("hour,scale\n" + "".join(f"{h},{f:.4f}\n" for h, f in enumerate(factors)))
    return path


def peak_megabytes(pid: int) -> float:
    """The most resident memory that a process has had, on Linux."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def watch_workers(peaks: dict[int, float]) -> None:
    while True:
        for child in psutil.Process().children(recursive=True):
            with suppress(OSError, IndexError, psutil.Error):
                if any("cluster_worker" in word for word in child.cmdline()):
                    peaks[child.pid] = peak_megabytes(child.pid)
        time.sleep(1)


def one(method: str, case: str, count: int, folder: Path, is_plain: bool) -> dict[str, Any]:
    """Build, store and solve one model in this process."""
    began, peaks = time.perf_counter(), dict[int, float]()
    threading.Thread(target=watch_workers, args=(peaks,), daemon=True).start()
    build = partial(scenario, case)
    power: dict[str, Any] = {"series": profile(folder, count)}
    settings = {"ramp_fraction": RAMP_FRACTION}
    with Workbench(folder / "store") as wb:
        if is_plain:
            if method == "benders":
                graph = plan([build(seed) for seed in range(count)])
            else:
                graph = read(f"pglib:{case}", "ac", **power, **settings)
            variables = graph.columns().problem.variable_count
            built, result = time.perf_counter(), optimize(graph)
        else:
            if method == "benders":
                seeds = {f"s{seed}": seed for seed in range(count)}
                stored = wb.save(plan(wb.save_many(build, seeds, workers=2)))
            else:
                stored = wb.ingest(f"pglib:{case}", "ac", **power, settings=settings, composed=True)
            variables = stored.record.total_variables
            peaks.clear()
            built, result = time.perf_counter(), wb.solve(stored, method, workers=2)
    others = result.details.get("rank_megabytes", sorted(peaks.values())[-2:])
    print(result.seconds, result.message, file=sys.stderr)
    return {
        "model": "plain, central" if is_plain else f"composed, {method}",
        "members": count,
        "variables": variables,
        "status": result.status,
        "objective": f"{result.objective:.9g}",
        "iterations": result.iterations,
        "build and store, s": built - began,
        "solve, s": time.perf_counter() - built,
        "caller, MB": peak_megabytes(psutil.Process().pid),
        "workers or ranks, MB": "" if is_plain else ", ".join(f"{mb:,.0f}" for mb in others),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=["benders", "schur"])
    parser.add_argument("--members", type=int, nargs="+")
    parser.add_argument("--case", default="case1354_pegase")
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("--one", choices=["composed", "plain"], help=argparse.SUPPRESS)
    given = parser.parse_args()
    counts = given.members or {"benders": [200, 2000], "schur": [8, 80]}[given.method]
    if given.one:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            row = one(given.method, given.case, counts[0], Path(folder), given.one == "plain")
        print(json.dumps(row))
        return
    rows = []
    runs = [("plain", counts[0])] * (not given.no_peer) + [("composed", n) for n in counts]
    for form, count in runs:
        flags = ["--case", given.case, "--members", count, "--one", form]
        done = measure(
            [sys.executable, "-m", "benchmarks.composed", given.method, *flags], limit=7200
        )
        rows.append(done.json())
        print(rows[-1], done.stderr[-1000:], file=sys.stderr)
    print_table(f"Composed models by {given.method}: {given.case}", rows)


if __name__ == "__main__":
    main()
