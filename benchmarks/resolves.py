"""Solve again after a change of numbers: a small control problem beside casadi, and a network LP.

Each of the fifty solves starts from the last one's values and duals. Times are medians of seven
trials, taken in turns.
"""

import statistics
import time

import casadi
import numpy as np

from benchmarks.harness import print_table
from workbench import OptiGraph, optimize, read

STEPS = 100
DISTURBANCE = np.sin(np.arange(1, STEPS))
STATES = 1 + 0.5 * np.sin(np.arange(51))


def ours():
    graph = OptiGraph("control")
    state, control = graph.add_nodes("state", STEPS), graph.add_nodes("control", STEPS - 1)
    x, u = state.add_variable("x", lower=0), control.add_variable("u", lower=-1000)
    first = graph.add_parameter("first", 1.0)
    state.minimize(x**2)
    control.minimize(u**2)
    state.add_constraint("initial", x[0] == first)
    graph.link("dynamics", x[1:] == x[:-1] + u + DISTURBANCE)
    result = None
    for value in STATES:
        first.set(value)
        result = optimize(graph, start=result)
        yield result.objective, result.iterations


def with_casadi(**options):
    x, u, first = casadi.SX.sym("x", STEPS), casadi.SX.sym("u", STEPS - 1), casadi.SX.sym("first")
    rows = casadi.vertcat(x[0] - first, x[1:] - x[:-1] - u - DISTURBANCE)
    model = {
        "x": casadi.vertcat(x, u),
        "p": first,
        "f": casadi.sumsqr(x) + casadi.sumsqr(u),
        "g": rows,
    }
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", **options}}
    solver, start = casadi.nlpsol("control", "ipopt", model, quiet), {}
    for value in STATES:
        found = solver(p=value, lbx=[0] * STEPS + [-1000] * (STEPS - 1), lbg=0, ubg=0, **start)
        start = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        yield float(found["f"]), solver.stats()["iter_count"]


def control():
    entries = {
        "workbench": ours,
        "casadi, Ipopt's defaults": with_casadi,
        "casadi, Ipopt told to start warm": lambda: with_casadi(
            warm_start_init_point="yes", mu_init=1e-6
        ),
    }
    times, found = {name: [] for name in entries}, {}
    for name in list(entries) * 7:
        solves = entries[name]()
        next(solves)
        began = time.perf_counter()
        found[name] = np.array(list(solves))
        times[name].append(time.perf_counter() - began)
        np.testing.assert_allclose(found[name][:, 0], found["workbench"][:, 0], rtol=1e-6)
    rows = [
        {
            "Tool": name,
            "Seconds": statistics.median(times[name]),
            "Iterations": int(found[name][:, 1].sum()),
        }
        for name in entries
    ]
    print_table("Fifty re-solves", rows)


def linear():
    graph = read("pglib:case9241_pegase", "dc")
    results = {"cold": optimize(graph)}
    results["from its own optimum"] = optimize(graph, start=results["cold"])
    graph.parameter("pd").set(0.99 * np.asarray(graph.parameter("pd").value))
    results["loads 1% lower"] = optimize(graph, start=results["from its own optimum"])
    rows = [
        {
            "Start": name,
            "Status": r.status,
            "Simplex steps": r.iterations,
            "Seconds": r.seconds["solve"],
        }
        for name, r in results.items()
    ]
    print_table("case9241_pegase DC", rows)


if __name__ == "__main__":
    control()
    linear()
