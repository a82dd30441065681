"""The last word on a solution: the check against the original model, in the model's names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.model.columns import Columns
from workbench.model.problem import Problem, Subproblem

from .solution import Settings, Solution
from .solvers.ipopt.options import tolerance_of
from .verification import Tolerances, Violation, worst_violation

_DIAGNOSE = "To see why, run `workbench diagnose MODEL` or call `workbench.diagnose(graph)`."


def judge(solution: Solution, columns: Columns, sub: Subproblem, settings: Settings) -> Solution:
    """Withdraw "optimal" from a point that the model does not admit, and say what went wrong."""
    if solution.status == "optimal":
        return _verified(solution, columns, sub, settings)
    details = dict(solution.details)
    sentences = [solution.message]
    if conflict := details.pop("conflict", None):
        sentences = [_describe_conflict(conflict["variables"], conflict["rows"], columns, sub)]
    if solution.status == "infeasible":
        sentences.append(_DIAGNOSE)
    if solution.status == "failed":
        if details.get("undefined"):
            sentences.append(_describe_undefined(columns, sub))
        if _has_kinks(sub.problem):
            sentences.append(
                "abs() has no derivative at 0: replace |e| with a variable t, t >= e and t >= -e."
            )
    return replace(solution, message=" ".join(filter(None, sentences)), details=details)


def _verified(
    solution: Solution, columns: Columns, sub: Subproblem, settings: Settings
) -> Solution:
    tolerances = Tolerances.loosened(tolerance_of(settings))
    if (promised := solution.details.get("feasibility_tolerance")) is not None:
        tolerances = replace(tolerances, feasibility=promised)
    if miss := worst_violation(sub.problem, solution.primal, tolerances):
        fault = _describe_miss(miss, columns, sub)
    elif not np.isfinite(sub.problem.objective_value(solution.primal)):
        fault = "the objective is not a finite number"
    else:
        details = {key: value for key, value in solution.details.items() if key != "undefined"}
        return replace(solution, details=details)
    message = f"The solver's answer fails the check against the model: {fault}."
    return replace(solution, status="failed", message=message)


def _describe_miss(miss: Violation, columns: Columns, sub: Subproblem) -> str:
    if miss.kind == "row":
        subject = _row_name(miss.position, columns, sub)
    else:
        subject = _variable_name(miss.position, columns, sub)
    if np.isinf(miss.amount):
        return f"{subject} is not a finite number"
    verb = {"row": "is violated", "bound": "is out of bounds", "integrality": "is fractional"}
    return f"{subject} {verb[miss.kind]} by {miss.amount:.3g}"


def _describe_conflict(
    variables: list[int], rows: list[int], columns: Columns, sub: Subproblem
) -> str:
    lower, upper = sub.problem.lower, sub.problem.upper
    culprits = [_row_name(row, columns, sub) for row in rows] + [
        f"the bounds [{lower[j]:g}, {upper[j]:g}] of {_variable_name(j, columns, sub)}"
        for j in variables
    ]
    return f"No point meets {' and '.join(culprits)}, given the rest of the model."


def _describe_undefined(columns: Columns, sub: Subproblem) -> str:
    problem = sub.problem
    start = np.clip(problem.start, problem.lower, problem.upper)
    rows = np.flatnonzero(~np.isfinite(problem.constraints.values(start)))
    remedy = "Give start values and bounds that keep each function inside its domain."
    if len(rows):
        return f"{_row_name(rows[0], columns, sub)} is undefined at the start. {remedy}"
    if not np.isfinite(problem.objective_value(start)):
        return f"The objective is undefined at the start. {remedy}"
    return remedy


def _has_kinks(problem: Problem) -> bool:
    terms = problem.constraints.terms + problem.objective.terms
    return any(step[0] == "absolute" for term in terms for step in term.template.steps)


def _row_name(row: int, columns: Columns, sub: Subproblem) -> str:
    return columns.row_names(sub.rows[[row]])[0]


def _variable_name(variable: int, columns: Columns, sub: Subproblem) -> str:
    return columns.variable_names(sub.variables[[variable]])[0]
