"""Solve the CUTE models that are named on the standard input, by Pyomo and Ipopt with its defaults.

Prints a line of JSON for each. `load` also serves benchmarks/cute.py.
"""

import json
import logging
import runpy
import sys
from pathlib import Path

import pyomo.environ as pyo


def load(path: Path):
    model = runpy.run_path(str(path))["model"]
    if model.is_constructed():
        return model
    data = path.with_suffix(".dat")
    return model.create_instance(str(data)) if data.exists() else model.create_instance()


def solve(path: Path, limit: float) -> dict:
    try:
        model = load(path)
        options = {"print_level": 0, "sb": "yes", "max_cpu_time": limit}
        ending = pyo.SolverFactory("cyipopt", options=options).solve(model).solver.message
    except Exception as error:
        return {"status": "failed", "message": repr(error)[:100]}
    objective = pyo.value(next(model.component_data_objects(pyo.Objective, active=True)), False)
    is_solved = "successfully" in str(ending) or "acceptable" in str(ending)
    return {"status": "optimal" if is_solved else "failed", "objective": objective}


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    for line in sys.stdin:
        print("result", json.dumps(solve(Path(line.strip()), float(sys.argv[1]))), flush=True)
