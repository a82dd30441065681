"""What became of a solve, in the model's names."""

from __future__ import annotations

import numpy as np

from workbench.model.columns import Columns
from workbench.model.problem import Problem, Subproblem

from .solution import Conflict, Solution, Symptom, Termination
from .verification import Verification, Violation

_DIAGNOSE = "To see why, run `workbench diagnose MODEL` or call `workbench.diagnose(graph)`."
_LOCAL = (
    "This finding is local: the model may be feasible elsewhere, so try other start values if you "
    "expect it to be."
)


def explained(solution: Solution, found: Verification, columns: Columns, sub: Subproblem) -> str:
    """Return the solution's message, with the reason and the remedy where it is not optimal."""
    sentences = [solution.message]
    if found.violation or (found.fault and found.status == "failed"):
        fault = (
            _describe_violation(found.violation, columns, sub) if found.violation else found.fault
        )
        return f"The answer fails the check against the model: {fault}."
    if found.details.get("optimality") == "solver":
        sentences.append(f"The point is feasible; that it is optimal is {solution.solver}'s word.")
    if found.fault:
        sentences.append(f"The point is feasible, but {found.fault}.")
    if solution.conflict:
        sentences = [describe_conflict(solution.conflict, columns, sub)]
    if solution.termination == Termination.LOCALLY_INFEASIBLE:
        sentences.append(_LOCAL)
    if found.status == "infeasible":
        sentences.append(_DIAGNOSE)
    if found.status == "failed":
        if Symptom.UNDEFINED in solution.symptoms:
            sentences.append(_describe_undefined(columns, sub))
        if _has_kinks(sub.problem):
            sentences.append(
                "abs() has no derivative at 0: replace |e| with a variable t, t >= e and t >= -e."
            )
    return " ".join(filter(None, sentences))


def _describe_violation(violation: Violation, columns: Columns, sub: Subproblem) -> str:
    if violation.kind == "row":
        subject = _row_name(violation.position, columns, sub)
    else:
        subject = _variable_name(violation.position, columns, sub)
    if np.isinf(violation.amount):
        return f"{subject} is not a finite number"
    verb = {"row": "is violated", "bound": "is out of bounds", "integrality": "is fractional"}
    return f"{subject} {verb[violation.kind]} by {violation.amount:.3g}"


def describe_conflict(conflict: Conflict, columns: Columns, sub: Subproblem) -> str:
    """Name the rows and bounds that cannot all hold."""
    lower, upper = sub.problem.lower, sub.problem.upper
    culprits = [_row_name(row, columns, sub) for row in conflict.rows] + [
        f"the bounds [{lower[j]:g}, {upper[j]:g}] of {_variable_name(j, columns, sub)}"
        for j in conflict.variables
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
