"""What Pyomo's solvers call their limits and their outcomes."""

from __future__ import annotations

import math
from typing import Any

from ..solution import Settings, Termination
from ..solvers.highs import DEFAULT_GAP

LIMITS = ("tolerance", "time_limit", "max_iterations")

# For each solver, the options that stand for LIMITS, in that order.
_OPTIONS: dict[str, tuple[tuple[str, ...], ...]] = {
    "workbench": (("tolerance",), ("time_limit",), ("max_iterations",)),
    "ipopt": (("tol",), ("max_cpu_time",), ("max_iter",)),
    "cyipopt": (("tol",), ("max_cpu_time",), ("max_iter",)),
    "highs": (
        ("mip_rel_gap",),
        ("time_limit",),
        ("simplex_iteration_limit", "ipm_iteration_limit", "qp_iteration_limit"),
    ),
    "cbc": (("ratioGap",), ("seconds",), ("maxIterations",)),
    "glpk": (("mipgap",), ("tmlim",), ()),
    "gurobi": (("MIPGap",), ("TimeLimit",), ("IterationLimit", "BarIterLimit")),
    "cplex": ((), ("timelimit",), ()),
    "scip": (("limits/gap",), ("limits/time",), ()),
}
# With an iteration limit, CBC can end an integer search early and still call its point optimal.
_INTEGER_OPTIONS = _OPTIONS | {"cbc": (("ratioGap",), ("seconds",), ())}
# These would call a point optimal that is 1e-4 from the bound.
_DEFAULT_GAPS = {"highs": {"mip_rel_gap": DEFAULT_GAP}, "gurobi": {"MIPGap": DEFAULT_GAP}}

_TERMINATIONS = {
    "optimal": Termination.CONVERGED,
    "locallyOptimal": Termination.CONVERGED,
    "globallyOptimal": Termination.CONVERGED,
    "infeasible": Termination.INFEASIBLE,
    "unbounded": Termination.UNBOUNDED,
    "maxIterations": Termination.ITERATION_LIMIT,
    "maxEvaluations": Termination.ITERATION_LIMIT,
    "maxTimeLimit": Termination.TIME_LIMIT,
}


def solver_options(name: str, settings: Settings, *, is_integer: bool) -> dict[str, Any]:
    """The settings as options of the solver `name`. The user's own options have the last word."""
    options: dict[str, Any] = dict(_DEFAULT_GAPS.get(_dialect(name), {})) if is_integer else {}
    for limit, keys in zip(LIMITS, _known_options(name, is_integer), strict=True):
        value = getattr(settings, limit)
        if value is not None and math.isfinite(value):
            # Some interfaces choose an option's type by the type of its value.
            options |= dict.fromkeys(
                keys, int(value) if limit == "max_iterations" else float(value)
            )
    if "tmlim" in options:
        options["tmlim"] = math.ceil(options["tmlim"])
    if "max_cpu_time" in options:
        options["max_cpu_time"] = max(options["max_cpu_time"], 1e-9)
    return options | dict(settings.options)


def untranslated(name: str, settings: Settings, *, is_integer: bool) -> list[str]:
    """The limits that were set, but for which we know no sound option of this solver."""
    return [
        limit
        for limit, keys in zip(LIMITS, _known_options(name, is_integer), strict=True)
        if getattr(settings, limit) is not None and not keys
    ]


def termination_of(condition: str) -> Termination:
    """Our termination for one of Pyomo's termination conditions."""
    return _TERMINATIONS.get(condition, Termination.FAILED)


def _known_options(name: str, is_integer: bool) -> tuple[tuple[str, ...], ...]:
    return (_INTEGER_OPTIONS if is_integer else _OPTIONS).get(_dialect(name), ((), (), ()))


def _dialect(name: str) -> str:
    """Interfaces are named after their solver: "appsi_highs", "gurobi_direct", "ipopt_v2"."""
    return next((word for word in name.split("_") if word in _OPTIONS), "")
