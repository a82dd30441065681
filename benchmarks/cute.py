"""Solve the CUTE models of Pyomo's model library, beside plain Ipopt.

Give the folder `cute` of a clone of github.com/Pyomo/pyomo-model-libraries. Plain Ipopt is the
same library with its own defaults, called by Pyomo. An "optimal" that is not its optimum too is
checked by Pyomo's own evaluation and derivatives. Exits 1 on a wrong "optimal", or on a model
that plain Ipopt solves and the method central does not.
"""

import argparse
import json
import logging
import math
import os
import runpy
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

from benchmarks.harness import print_table
from benchmarks.peers import PEERS, SETUP

load = runpy.run_path(str(PEERS / "cute.py"))["load"]

WAYS = {
    "central": {},
    "ipm": {"solver": "ipm"},
    "schur": {"method": "schur", "workers": 1},
    "schwarz": {"method": "schwarz"},
}


def plain_ipopt(paths: list[Path], limit: float) -> list[dict]:
    """Solve by Pyomo and the same Ipopt library, with its own defaults, in the peers' process."""
    if unavailable := SETUP["install"]():
        sys.exit(f"Pyomo has no Ipopt here: {unavailable}")
    command = [SETUP["PYTHON"], PEERS / "cute.py", str(limit)]
    names, env = "\n".join(map(str, paths)), os.environ | SETUP["ENVIRONMENT"]
    printed = subprocess.run(command, input=names, env=env, capture_output=True, text=True).stdout
    return [json.loads(line[7:]) for line in printed.splitlines() if line.startswith("result ")]


def flaw(model, result) -> str:
    """Check a point with Pyomo's own evaluation and differentiation."""
    import pyomo.environ as pyo
    from pyomo.core.expr.calculus.derivatives import differentiate

    from workbench import load_solution

    load_solution(model, result)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    value, lagrangian = pyo.value(objective), [objective.expr]
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if min(row.lslack(), row.uslack()) < -1e-6 * max(2, 1e-3 * abs(row())):
            return f"{row.name} is violated"
        lagrangian.append(-model.dual.get(row, 0.0) * row.body)
    free = [v for v in model.component_data_objects(pyo.Var) if not v.fixed and v.value is not None]
    slopes = differentiate(pyo.quicksum(lagrangian), wrt_list=free) if free else []
    gain = 0.0
    for variable, slope in zip(free, slopes, strict=True):
        end = variable.lb if objective.sense * slope > 0 else variable.ub
        room = max(1, abs(variable.value)) if end is None else abs(end - variable.value)
        gain = max(gain, abs(slope) * min(room, max(1, abs(variable.value))))
    return f"a slope is worth {gain:.1e}" if gain > 1e-2 * max(1, abs(value)) else ""


def solve(path: Path, ways: list[str], limit: float, largest: int) -> dict:
    from workbench import from_pyomo, optimize

    try:
        model = load(path)
        graph = from_pyomo(model)
    except Exception as error:
        return {"skipped": type(error).__name__}
    problem = graph.columns().problem
    if problem.variable_count > largest or problem.integer.any():
        return {"skipped": "too large, or with integers"}
    found, parts = {}, min(2, graph.columns().topology.node_count)
    for way in (way for way in ways if way != "plain"):
        split = {"parts": parts} if "method" in WAYS[way] else {}
        result = optimize(graph, time_limit=limit, **WAYS[way], **split)
        found[way] = {
            "status": result.status,
            "objective": result.objective,
            "solver": result.solver,
            "message": result.message,
            "flaw": flaw(model, result) if result.status == "optimal" else "",
        }
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ways", nargs="+", default=["plain", "central", "ipm", "schur"])
    parser.add_argument("--only", nargs="+", help="these models alone")
    parser.add_argument("--limit", type=float, default=20, help="seconds for each solve")
    parser.add_argument("--largest", type=int, default=5000, help="variables")
    parser.add_argument("--log", type=Path, help="a file of results, to go on with")
    options = parser.parse_args()
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    log = options.log and options.log.absolute()
    lines = log.read_text().splitlines() if log and log.exists() else []
    results = dict(map(json.loads, lines))
    paths = sorted(options.folder.absolute().glob("*_cute.py"))
    os.chdir(options.folder)
    for path in paths:
        name = path.name.removesuffix("_cute.py")
        if name not in results and name in (options.only or [name]):
            results[name] = solve(path, options.ways, options.limit, options.largest)
            with open(log or os.devnull, "a") as file:
                print(json.dumps([name, results[name]]), file=file)
    results = {name: found for name, found in results.items() if "skipped" not in found}
    if "plain" in options.ways:
        missing = [name for name, found in results.items() if "plain" not in found]
        runs = plain_ipopt([Path(f"{name}_cute.py") for name in missing], options.limit)
        with open(log or os.devnull, "a") as file:
            for name, run in zip(missing, runs, strict=True):
                results[name]["plain"] = run
                print(json.dumps([name, results[name]]), file=file)
    rows, doubts = [], []
    for way in options.ways:
        runs = {name: found[way] for name, found in results.items()}
        handed_over = sum(way == "ipm" and run["solver"] != "ipm" for run in runs.values())
        statuses = Counter(run["status"] for run in runs.values())
        rows.append({"Way": way, "Models": len(runs), **statuses, "Handed to Ipopt": handed_over})
        for name, run in runs.items():
            plain = results[name].get("plain", {})
            is_lost = way == "central" and plain.get("status") == "optimal" != run["status"]
            agrees = plain.get("status") == "optimal" and math.isclose(
                plain["objective"], run["objective"], rel_tol=1e-8
            )
            if is_lost or (run.get("flaw") and not agrees):
                note = run["flaw"] or run["message"]
                doubts.append(
                    {"Model": name, "Way": way, "Ours": run["status"], "Why": note, "Plain": plain}
                )
    print_table("CUTE", rows)
    print_table("To look at", doubts)
    return bool(doubts)


if __name__ == "__main__":
    sys.exit(main())
