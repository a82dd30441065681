"""How long `from_pyomo` takes, beside Pyomo's own NL writer reading the same model."""

import argparse
import gc
import json
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.harness import measure, print_table


def flat(variables: int) -> Any:
    """A nonlinear control problem with a mutable parameter for each period."""
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, variables // 2 - 1)
    m.x = pyo.Var(m.T, bounds=(0, None), initialize=1)
    m.u = pyo.Var(m.T, bounds=(-10, 10))
    m.push = pyo.Param(m.T, initialize=lambda m, t: math.sin(t), mutable=True)
    m.dynamics = pyo.Constraint(
        range(1, len(m.T)),
        rule=lambda m, t: m.x[t] == m.x[t - 1] - 0.1 * pyo.sin(m.x[t - 1]) + m.u[t] + m.push[t],
    )
    m.power = pyo.Constraint(m.T, rule=lambda m, t: m.x[t] * m.u[t] <= 5)
    m.cost = pyo.Objective(expr=sum((m.x[t] - 1) ** 2 + m.u[t] ** 2 for t in m.T))
    return m


def blocks(variables: int) -> Any:
    """The same problem with a block for each period."""
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.period = pyo.Block(range(variables // 2))
    for t, b in m.period.items():
        b.x = pyo.Var(bounds=(0, None), initialize=1)
        b.u = pyo.Var(bounds=(-10, 10))
        b.push = pyo.Param(initialize=math.sin(t), mutable=True)
        b.power = pyo.Constraint(expr=b.x * b.u <= 5)
        if t:
            before = m.period[t - 1].x
            b.dynamics = pyo.Constraint(expr=b.x == before - 0.1 * pyo.sin(before) + b.u + b.push)
    m.cost = pyo.Objective(expr=sum((b.x - 1) ** 2 + b.u**2 for b in m.period.values()))
    return m


def run_one(style: str, variables: int) -> dict[str, object]:
    from workbench import from_pyomo, to_pyomo

    row: dict[str, object] = {"model": style, "variables": variables}

    def timed(label: str, action: Callable[[], Any]) -> Any:
        gc.collect()
        began = time.perf_counter()
        outcome = action()
        row[label] = time.perf_counter() - began
        return outcome

    model = timed("build in Pyomo, s", lambda: {"flat": flat, "blocks": blocks}[style](variables))
    graph = timed("from_pyomo, s", lambda: from_pyomo(model))
    with tempfile.TemporaryDirectory() as folder:
        timed("Pyomo's NL writer, s", lambda: model.write(str(Path(folder) / "model.nl")))
    timed("to_pyomo, s", lambda: to_pyomo(graph))
    return row | {"nodes": graph.columns().topology.node_count}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes only")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(run_one(arguments.one[0], int(arguments.one[1]))))
        return
    cases = [("flat", 25_000), ("flat", 100_000), ("flat", 400_000), ("blocks", 100_000)]
    command = [sys.executable, "-m", "benchmarks.pyomo_import", "--one"]
    shrink = 50 if arguments.quick else 1
    rows = [measure([*command, style, size // shrink]).json() for style, size in cases]
    print_table("Converting Pyomo models", rows)


if __name__ == "__main__":
    main()
