"""Small networks for the power tests."""

from pathlib import Path

import pandas as pd

from workbench.ingest.power import PowerTables, build_power, power_results
from workbench.solve import optimize

DATA = Path(__file__).resolve().parents[3] / "examples" / "data"
SIX_BUS = DATA / "six-bus.m"
SIX_BUS_DAY = DATA / "six-bus-day.csv"

# Line numbers matter to the tests: buses on 4-5, generators 8-9, costs 12-13, the branch on 16.
TWO_BUS = """function mpc = two_bus
mpc.baseMVA = 50;
mpc.bus = [
1 3 0 0 0 0 1 1 0 0 1 1.1 0.9;
7 1 100 20 2 5 1 1 0 0 1 1.1 0.9;
];
mpc.gen = [
1 0 0 Inf -Inf 1 100 1 Inf 0;
7 0 0 50 -50 1 100 1 200 0;
];
mpc.gencost = [
2 0 0 3 0.01 10 5 0 0 0;
1 0 0 3 0 0 20 600 40 1400;
];
mpc.branch = [
1 7 0.01 0.1 0.02 60 0 0 1.05 2 1 -30 30;
];
"""


def two_bus_json(per_unit):
    """TWO_BUS as PowerModels would write it."""
    base, angle = (50, 57.29577951308232) if per_unit else (1, 1)
    voltages = {"vmin": 0.9, "vmax": 1.1}
    return {
        "baseMVA": 50,
        "per_unit": per_unit,
        "bus": {"7": {"bus_type": 1, **voltages}, "1": {"bus_type": 3, "index": 1, **voltages}},
        "load": {"1": {"load_bus": 7, "pd": 100 / base, "qd": 20 / base, "status": 1}},
        "shunt": {"1": {"shunt_bus": 7, "gs": 2 / base, "bs": 5 / base, "status": 1}},
        "gen": {
            "1": {"gen_bus": 1, "pmin": 0, "pmax": None, "qmin": "-Inf", "qmax": float("inf")}
            | {"model": 2, "cost": [0.01 * base**2, 10 * base, 5]},
            "2": {"gen_bus": 7, "pmin": 0, "pmax": 200 / base, "qmin": -50 / base}
            | {"qmax": 50 / base, "model": 1, "cost": [0, 0, 20 / base, 600, 40 / base, 1400]},
            "3": {"gen_bus": 7, "pmin": 0, "pmax": 9, "cost": [], "gen_status": 0},
        },
        "branch": {
            "1": {"f_bus": 1, "t_bus": 7, "br_r": 0.01, "br_x": 0.1, "b_fr": 0.01, "b_to": 0.01}
            | {"rate_a": 60 / base, "tap": 1.05, "shift": 2 / angle, "br_status": 1}
            | {"angmin": -30 / angle, "angmax": 30 / angle}
        },
    }


def pair(gen=None, branch=None, **tables):
    """Power at 10 $/MWh at bus 1, and at 50 $/MWh beside a load of 100 MW at bus 2."""
    return PowerTables(
        **{
            "bus": pd.DataFrame({"id": [1, 2], "type": [3, 1]}),
            "load": pd.DataFrame({"bus": [2], "pd": [100]}),
            "gen": pd.DataFrame(
                {"bus": [1, 2], "pmax": [150, 200], "cost": [[10, 0], [50, 0]]} | (gen or {})
            ),
            "branch": pd.DataFrame({"f_bus": [1], "t_bus": [2], "x": [0.1]} | (branch or {})),
        }
        | tables
    )


def solved(tables, formulation="dc", **settings):
    """Return the optimal cost and the result tables."""
    result = optimize(build_power(tables, formulation, **settings))
    assert result.status == "optimal", result
    return result.objective, power_results(result)


SCRAPS = [
    *(bytes([byte]) for byte in b"[]{}'\";,%\n -.0\\\0\xff"),
    *b"NaN Inf -Inf null true [] {} ... 1e308 -1e308 1e-320 99999999999999999999 \\ud800".split(),
]


def mutated(data, generator):
    """Cut, splice, or replace a word: the last keeps the syntax and so reaches the checks."""
    start = generator.randrange(len(data))
    kind = generator.randrange(6)
    if kind == 0:
        return data[:start]
    if kind == 1:
        return data[:start] + data[generator.randrange(len(data)) :]
    if kind == 2:
        return data[:start] + generator.choice(SCRAPS) + data[start + generator.randrange(3) :]
    digits = [at for at, byte in enumerate(data) if byte in b"0123456789"] or [start]
    start = stop = generator.choice(digits)
    while start and data[start - 1] in b"0123456789.-":
        start -= 1
    while stop < len(data) and data[stop] in b"0123456789.":
        stop += 1
    return data[:start] + generator.choice([*SCRAPS[-13:], b"0", b"-1", b"4", b'"a"']) + data[stop:]
