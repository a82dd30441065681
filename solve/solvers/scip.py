"""SCIP behind the solver interface: global optima, also of integers with nonlinear terms."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from workbench.model.errors import InputError, ModelError, SetupError
from workbench.model.problem import Problem
from workbench.model.rows import Rows
from workbench.model.stopwatch import Stopwatch
from workbench.model.template import NUMPY_OPERATORS

from ..solution import LIMITS, Settings, Solution, Start, Termination, unsolved
from ..transforms.scaling import objective_unit
from ..verification import Tolerances, verify, worst_violation
from .base import Care, Solver, Warmth, solver_named

INSTALL = "Install SCIP with `pip install 'optigraph-workbench[scip]'`"
_GAP = 1e-6
_FEASIBILITY = {Care.FAST: 1e-7, Care.CAREFUL: 1e-9}
# SCIP may miss the objective by its feasibility tolerance, which hides an optimum near zero.
# A second run then has the objective magnified by this factor.
_MAGNIFICATION = 1e4

_CONVERGED = Termination.CONVERGED, "SCIP found the global optimum."
_EXITS: dict[str, tuple[Termination, str]] = {
    **dict.fromkeys(("optimal", "gaplimit"), _CONVERGED),
    **dict.fromkeys(("unbounded", "inforunbd"), (Termination.UNBOUNDED, "")),
    **dict.fromkeys(
        ("nodelimit", "totalnodelimit", "stallnodelimit", "sollimit", "bestsollimit"),
        (Termination.ITERATION_LIMIT, "The limit on nodes or solutions was reached."),
    ),
    "infeasible": (Termination.INFEASIBLE, "SCIP proved that no point meets all the constraints."),
    "timelimit": (Termination.TIME_LIMIT, LIMITS[Termination.TIME_LIMIT]),
    "primallimit": (Termination.FEASIBLE, "SCIP reached the objective target."),
}


def is_installed() -> bool:
    """Tell whether the extra `scip` is installed."""
    return find_spec("pyscipopt") is not None


class Scip(Solver):
    """Its duals are those of the continuous problem with the integers held, if Ipopt finds any."""

    integers, nonlinear, local = True, True, False
    packages = {"scip": "pyscipopt"}  # noqa: RUF012 (a class variable of Solver)

    @classmethod
    def check(cls, settings: Settings, problem: Problem) -> None:
        if not is_installed():
            raise SetupError(f"The solver scip is not installed.\n{INSTALL}.")
        if settings.options:
            _configured(settings.options)

    def run(self, settings: Settings, start: Start | None, warmth: Warmth, care: Care) -> Solution:
        problem, watch, tolerances = self.problem, Stopwatch(), Tolerances.of(settings)
        with watch.phase("solver"):
            factor = 1 / objective_unit(problem)
            solution = _polished(problem, _run(problem, settings, start, care, factor), settings)
            if solution.converged and verify(problem, solution, tolerances).status == "feasible":
                if any(name in settings.options for name in ("limits/gap", "limits/absgap")):
                    return replace(solution, seconds=watch.seconds)
                again = _run(problem, settings, solution.as_start(), care, factor * _MAGNIFICATION)
                again = _polished(problem, again, settings)
                if verify(problem, again, tolerances).passed:
                    solution = replace(again, iterations=solution.iterations + again.iterations)
            if solution.termination == Termination.UNBOUNDED:
                # SCIP can stop at a ray before it has a point.
                point = _run(problem, settings, None, care, 0.0)
                solution = solution if point.converged else replace(point, bound=None)
        return replace(solution, seconds=watch.seconds)


def _configured(options: Mapping[str, Any]) -> Any:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput("display/verblevel" not in options)
    known = model.getParams()
    for name, value in options.items():
        if name not in known:
            raise InputError(f"SCIP has no option {name!r}.\nIts options look like 'limits/gap'.")
        try:
            model.setParam(name, value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"SCIP's option {name} cannot be {value!r}.\nIts default is {known[name]!r}."
            ) from None
    return model


def _run(
    problem: Problem, settings: Settings, start: Start | None, care: Care, factor: float
) -> Solution:
    """Run SCIP once, with the objective times `factor`."""
    ours: dict[str, Any] = {
        "limits/gap": settings.tolerance or _GAP,
        "numerics/feastol": _FEASIBILITY.get(care, _FEASIBILITY[Care.CAREFUL]),
    }
    if settings.max_iterations is not None:
        ours["limits/totalnodes"] = settings.max_iterations
    model = _configured({**ours, **settings.options})
    variables = _load(model, problem, factor)
    if start is not None:
        guess = model.createPartialSol()
        for variable, value in zip(variables, start.primal.tolist(), strict=True):
            model.setSolVal(guess, variable, value)
        model.addSol(guess)
    if settings.time_limit is not None:
        model.setParam("limits/time", min(settings.time_limit, model.getParam("limits/time")))
    try:
        model.optimizeNogil()
    except Exception as error:  # PySCIPOpt raises no narrower class
        return unsolved(problem, Termination.FAILED, f"{error}.")
    status = model.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    termination, message = _EXITS.get(status, (Termination.FAILED, f"SCIP stopped with {status}."))
    solution = unsolved(problem, termination, message, iterations=model.getNTotalNodes())
    if termination in (Termination.INFEASIBLE, Termination.UNBOUNDED) or not model.getNSols():
        return solution
    best, bound = model.getBestSol(), model.getDualbound()
    primal = np.array([model.getSolVal(best, variable) for variable in variables])
    primal = np.where(problem.integer, np.round(primal) + 0.0, primal)
    is_bounded = factor and not model.isInfinity(abs(bound))
    return replace(
        solution,
        primal=np.clip(primal, problem.lower, problem.upper),
        bound=bound / factor if is_bounded else None,
    )


def _polished(problem: Problem, found: Solution, settings: Settings) -> Solution:
    """Hold the integers and let Ipopt settle the rest, which SCIP leaves rough and unpriced."""
    is_held = problem.integer | (problem.lower == problem.upper)
    if not found.converged or is_held.all():
        return found
    held = replace(
        problem,
        lower=np.where(is_held, found.primal, problem.lower),
        upper=np.where(is_held, found.primal, problem.upper),
        start=found.primal,
        integer=np.zeros_like(is_held),
    )
    brief = Settings("ipopt", deadline=settings.deadline, max_iterations=200)
    rest = solver_named("ipopt")(held, "ipopt").run(brief, None, Warmth.COLD, Care.EXACT)
    tolerances = Tolerances.of(settings)
    if not verify(held, rest, tolerances).passed:
        return found
    polished = replace(found, primal=rest.primal, duals=rest.duals, bound_duals=rest.bound_duals)
    is_needed = worst_violation(problem, found.primal, tolerances) is not None
    return polished if is_needed or verify(problem, polished, tolerances).passed else found


def _load(model: Any, problem: Problem, factor: float) -> list[Any]:
    """Give SCIP the problem, and return its variables."""
    from pyscipopt import ExprCons

    variables = [
        model.addVar(vtype="I" if is_integer else "C", lb=_side(lower), ub=_side(upper))
        for is_integer, lower, upper in zip(
            problem.integer, problem.lower, problem.upper, strict=True
        )
    ]
    bodies = _expressions(problem.constraints, variables)
    offsets = problem.constraints.constant
    sides = zip(problem.row_lower - offsets, problem.row_upper - offsets, strict=True)
    for body, (lower, upper) in zip(bodies, sides, strict=True):
        if math.isfinite(lower) or math.isfinite(upper):
            model.addCons(ExprCons(body, _side(lower), _side(upper)))
    if factor:
        terms = problem.objective.scaled(np.full(len(problem.objective), factor))
        total = _sum(_expressions(terms, variables))
        if terms.terms:  # SCIP's objective must be linear.
            epigraph = model.addVar(lb=None)
            model.addCons(total - epigraph <= 0)
            total = epigraph
        model.setObjective(total + float(terms.constant.sum()))
    return variables


def _side(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None


def _sum(parts: list[Any]) -> Any:
    """Polynomials add up in place, in linear time. The rest is added in pairs, to the same end."""
    import pyscipopt

    others = [part for part in parts if not isinstance(part, pyscipopt.Expr)]
    others.append(pyscipopt.quicksum(part for part in parts if isinstance(part, pyscipopt.Expr)))
    while len(others) > 1:
        others = [
            functools.reduce(operator.add, others[i : i + 2]) for i in range(0, len(others), 2)
        ]
    return others[0]


def _expressions(rows: Rows, variables: list[Any]) -> list[Any]:
    """Each row without its constant."""
    parts: list[list[Any]] = [[] for _ in range(len(rows))]
    linear = rows.linear.tocoo()
    for row, column, entry in zip(linear.row, linear.col, linear.data.tolist(), strict=True):
        parts[row].append(entry * variables[column])
    for term in rows.terms:
        operators = _operators()
        if (
            lacking := {step[0] for step in term.template.steps}
            & NUMPY_OPERATORS.keys() - operators.keys()
        ):
            raise ModelError(
                f"The model uses {min(lacking)}, which SCIP lacks.\n"
                "Write it with other functions or as piecewise, or fix the integers."
            )
        for row, slots, numbers, coefficient in zip(
            term.rows,
            term.variables,
            term.parameters.tolist(),
            term.coefficients.tolist(),
            strict=True,
        ):
            value = term.template.evaluate([variables[j] for j in slots], numbers, operators)
            parts[row].append(coefficient * value)
    return [_sum(own) for own in parts]


@functools.cache
def _operators() -> dict[str, Callable[..., Any]]:
    from pyscipopt import cos, exp, log, sin, sqrt
    from pyscipopt.scip import buildGenExprObj as unexpanded

    def power(base: Any, exponent: Any) -> Any:
        if isinstance(exponent, float):
            # Multiplied out, the square of a sum would no longer show that it is convex.
            return unexpanded(base) ** exponent
        return exp(exponent * (math.log(base) if isinstance(base, float) else log(base)))

    symbolic: dict[str, Callable[..., Any]] = {
        "add": operator.add,
        "subtract": operator.sub,
        "multiply": operator.mul,
        "divide": operator.truediv,
        "negative": operator.neg,
        "absolute": abs,
        "power": power,
        "square": lambda x: power(x, 2.0),
        "maximum": lambda x, y: (x + y + abs(x - y)) / 2,
        "minimum": lambda x, y: (x + y - abs(x - y)) / 2,
        "sqrt": sqrt,
        "exp": exp,
        "log": log,
        "sin": sin,
        "cos": cos,
        "log10": lambda x: log(x) / math.log(10),
        "tan": lambda x: sin(x) / cos(x),
        "sinh": lambda x: (exp(x) - exp(-x)) / 2,
        "cosh": lambda x: (exp(x) + exp(-x)) / 2,
        "tanh": lambda x: 1 - 2 / (exp(2 * x) + 1),
        "arcsinh": lambda x: log(x + sqrt(power(x, 2.0) + 1)),
        "arccosh": lambda x: log(x + sqrt(power(x, 2.0) - 1)),
        "arctanh": lambda x: (log(1 + x) - log(1 - x)) / 2,
    }

    def applied(name: str, *operands: Any) -> Any:
        if all(isinstance(operand, float) for operand in operands):
            return float(NUMPY_OPERATORS[name](*operands))
        return symbolic[name](*operands)

    return {name: functools.partial(applied, name) for name in symbolic}
