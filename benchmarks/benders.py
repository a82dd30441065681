"""Benders decomposition beside HiGHS on the whole model.

    python -m benchmarks.benders TABLE [--scenarios N ...] [--whole ALGORITHM ...] [--smps FILE ...]

| whole    | capacity expansion on case118 DC, beside HiGHS's algorithms (1,000 scenarios) |
| workers  | the same on one and on two workers (5,000)                                    |
| growth   | its time and memory (1,000 to 10,000)                                         |
| tuning   | cuts, stabilisation and idle cuts on it (200)                                 |
| smps     | the given SMPS files, such as SIPLIB's sslp_5_25_100                          |
| year     | a year of hourly dispatch with storage, in weeks                              |

Each run is a process of its own. Its seconds are those of the whole call of `optimize`, with the
assembly, the start of any workers and the verification.
"""

import argparse
import json
import sys
import time

import numpy as np

from benchmarks.harness import measure, print_table
from workbench import OptiGraph, optimize, read
from workbench.ingest.power import read_power

SITES, SHEDDING = 20, 1e5


def add_network(nodes, case, factors, supply):
    """Give each node a DC dispatch of the case. `supply` is more power at the largest loads."""
    number = {bus: position for position, bus in enumerate(case.bus.id)}
    units, lines, buses = case.gen[case.gen.pmax > 0], case.branch, len(number)
    start, end = (lines[side].map(number).to_numpy() for side in ("f_bus", "t_bus"))
    demand = np.bincount(case.load.bus.map(number), case.load.pd / 100, buses)
    sites, rating = np.argsort(-demand, kind="stable")[:SITES], lines.rate_a.to_numpy() / 100
    swing = np.append(0, np.full(buses - 1, np.inf))
    power = nodes.add_variable("power", 0, units.pmax.to_numpy() / 100, shape=len(units))
    shed = nodes.add_variable("shed", lower=0, shape=buses)
    flow = nodes.add_variable("flow", -rating, rating, shape=len(lines))
    angle = nodes.add_variable("angle", -swing, swing, shape=buses)
    susceptance = (lines.x / (lines.r**2 + lines.x**2)).to_numpy()
    nodes.add_constraint("ohm", flow == susceptance * (angle[:, start] - angle[:, end]))

    def at_buses(values, places):
        labels = np.arange(nodes.size)[:, None] * buses + places
        return values.group_sum(labels, nodes.size * buses).reshape((nodes.size, buses))

    made = at_buses(power, units.bus.map(number).to_numpy()) + shed
    made = made + at_buses(supply, np.resize(sites, supply.shape[1]))
    carried = at_buses(flow, start) - at_buses(flow, end)
    nodes.add_constraint("balance", made - carried == demand * factors)
    prices = np.array([cost[-2] for cost in units.cost]) * 100
    return (prices * power).sum(axis=1) + SHEDDING * shed.sum(axis=1)


def expansion(count):
    """Size a wind farm and a peaker at each of 20 buses, against scenarios of load and wind."""
    case, rng = read_power("pglib:case118_ieee"), np.random.default_rng(0)
    load = rng.uniform(0.7, 1.6, (count, 1)) * rng.uniform(0.9, 1.1, (count, len(case.bus)))
    wind = np.clip(rng.beta(2, 3, (count, 1)) + rng.normal(0, 0.15, (count, SITES)), 0, 1)
    graph = OptiGraph("expansion")
    plan, scenarios = graph.add_node("plan"), graph.add_nodes("scenario", count)
    size = plan.add_variable("size", 0, 20, shape=2 * SITES)
    plan.minimize(np.repeat([900.0, 700.0], SITES) * size)
    output = scenarios.add_variable("output", lower=0, shape=2 * SITES)
    graph.link("capacity", output <= np.hstack([wind, np.ones_like(wind)]) * size)
    cost = add_network(scenarios, case, load, output)
    scenarios.minimize((cost + 5000 * output[:, SITES:].sum(axis=1)) / count)
    return graph


def year(weeks):
    """Dispatch case14 by the hour, with a store at each of its three largest loads."""
    case, rng = read_power("pglib:case14_ieee"), np.random.default_rng(0)
    hour = np.arange(168 * weeks)
    load = 1.05 + 0.3 * np.sin(2 * np.pi * hour / 24) + 0.15 * np.cos(2 * np.pi * hour / 8736)
    load += np.repeat(rng.normal(0, 0.08, 7 * weeks), 24)
    graph = OptiGraph("year")
    hours = graph.add_nodes("hour", len(hour))
    charge, release = (hours.add_variable(name, 0, 0.2, shape=3) for name in ("charge", "release"))
    level = hours.add_variable("level", 0, np.array([1.0, 4.0, 40.0]), shape=3)
    gain = 0.92 * charge - release / 0.92
    graph.link("storage", level[1:] == level[:-1] + gain[1:])
    hours.add_constraint("first", level[0] == gain[0])
    hours.minimize(add_network(hours, case, load[:, None], release - charge))
    graph.group_nodes([f"week{week}" for week in range(weeks)], {hours: hour // 168})
    return graph


def run_here(model, argument, method, options):
    graph = {"expansion": expansion, "year": year, "smps": read}[model](argument)
    began = time.perf_counter()
    result = optimize(graph, method, **options)
    figures = {"variables": len(result.primal), "status": result.status}
    figures |= {"objective": f"{result.objective:.9g}", "seconds": time.perf_counter() - began}
    if method == "benders":
        figures |= {"rounds": result.iterations, "in the master": result.seconds.get("master", 0)}
        figures["in subproblems"] = result.seconds.get("subproblems", 0)
    print(json.dumps(figures))


def run(model, argument, method="benders", **options):
    order = json.dumps([model, argument, method, options])
    done = measure([sys.executable, "-m", "benchmarks.benders", "--run", order])
    return done.json() | {"MB": done.megabytes}


def against_the_whole(model, argument, algorithms, limit, variants):
    rows = [{"method": name} | run(model, argument, **own) for name, own in variants.items()]
    for name in algorithms:
        options = {} if name == "default" else {"solver": name}
        found = run(model, argument, "central", options=options, time_limit=limit)
        rows.append({"method": f"HiGHS on the whole, {name}"} | found)
    return [row | {"times the first": row["seconds"] / rows[0]["seconds"]} for row in rows]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    tables = ("whole", "workers", "growth", "tuning", "smps", "year")
    parser.add_argument("table", choices=tables, nargs="?", default="whole")
    parser.add_argument("--scenarios", type=int, nargs="+")
    parser.add_argument("--weeks", type=int, default=52)
    parser.add_argument("--whole", nargs="*", default=["simplex", "ipm"], metavar="ALGORITHM")
    parser.add_argument("--limit", type=float, default=900, help="seconds for each whole solve")
    parser.add_argument("--smps", nargs="+", default=[], metavar="FILE")
    parser.add_argument("--run", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.run:
        return run_here(*json.loads(given.run))
    usual = {"workers": [5000], "growth": [1000, 3000, 10_000], "tuning": [200]}
    counts, plain = given.scenarios or usual.get(given.table, [1000]), {"Benders": {}}
    title = f"Capacity expansion, {counts[0]:,} scenarios"
    if given.table == "whole":
        print_table(
            title, against_the_whole("expansion", counts[0], given.whole, given.limit, plain)
        )
    elif given.table == "workers":
        rows = [{"workers": n} | run("expansion", counts[0], workers=n) for n in (1, 2)]
        print_table(title, [row | {"speed": rows[0]["seconds"] / row["seconds"]} for row in rows])
    elif given.table == "growth":
        print_table("Capacity expansion", [{"scenarios": n} | run("expansion", n) for n in counts])
    elif given.table == "tuning":
        choices = [{}, {"idle_rounds": 0}, {"stabilization": 0}, {"stabilization": 0.5}]
        choices += [{"cuts": n, "stabilization": s} for n in (20, 1) for s in (0, None)]
        print_table(title, [{"options": c} | run("expansion", counts[0], **c) for c in choices])
    elif given.table == "smps":
        for path in given.smps:
            print_table(path, against_the_whole("smps", path, ["default"], given.limit, plain))
    else:
        star = {"nested": False}
        variants = {"Benders, nested": {}, "Benders, star": star}
        variants["Benders, star, 2 workers"] = star | {"workers": 2}
        rows = against_the_whole("year", given.weeks, given.whole, given.limit, variants)
        print_table(f"{given.weeks} weeks of case14 with storage", rows)


if __name__ == "__main__":
    main()
