"""`diagnose`: the checks, then a solve, then the least relaxation."""

from __future__ import annotations

from typing import Any

from workbench.diagnosis import checks, explanation, freedom, shortage
from workbench.diagnosis.findings import Diagnosis, Finding
from workbench.diagnosis.relaxation import Relaxation, least_relaxation
from workbench.diagnosis.wording import Wording, counted
from workbench.model.errors import InputError, ModelError
from workbench.model.graph import OptiGraph
from workbench.model.members import require_plain
from workbench.model.part import as_part, require_self_contained
from workbench.model.progress import Reporter
from workbench.model.result import Result, is_optimum_of_part
from workbench.solve import optimize
from workbench.solve.driver import check_limits, solver_hints
from workbench.solve.solution import Deadline, Settings
from workbench.solve.task import part_assignment
from workbench.solve.verification import Tolerances

_CHECKS = (
    checks.crossed_bounds,
    checks.runaway_variables,
    checks.undefined_at_start,
    checks.disconnected_pieces,
    checks.unused_variables,
    checks.bad_scaling,
    freedom.overdetermined,
)
_SEVERITIES = ("error", "warning", "note")
_IN_SUMMARY = 3


def diagnose(
    model: OptiGraph | Result,
    *,
    solve: bool = True,
    parts: Any = None,
    time_limit: float | None = None,
    progress: Reporter | None = None,
) -> Diagnosis:
    """Check a model for faults, and explain why it is infeasible or leaves demand for gas unmet.

    Parameters
    ----------
    model : OptiGraph or Result
        Of a result, the status is taken instead of solving again.
    solve : bool, default True
        False runs only the checks that need no solver.
    parts : int or Partition, optional
        As for `optimize`. Also looks for degenerate parts among them.
    time_limit : float, optional
        Seconds for all the solves together.
    progress : callable, optional
        Called with each `Progress`.

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> graph = OptiGraph("small")
    >>> node = graph.add_node("tank")
    >>> _ = node.add_constraint("fill", node.add_variable("level", upper=1) >= 3)
    >>> diagnose(graph).status
    'infeasible'
    """
    if not isinstance(model, OptiGraph | Result):
        raise InputError(f"diagnose takes an OptiGraph or a Result, not a {type(model).__name__}.")
    check_limits(None, time_limit, None)
    model = model.whole() if isinstance(model, Result) else model
    graph = model.graph if isinstance(model, Result) else model
    require_plain(graph)
    require_self_contained(graph)
    if isinstance(model, Result) and is_optimum_of_part(model):
        model = graph  # The optimum of a part says nothing of the whole.
    wording = Wording(model.columns if isinstance(model, Result) else graph.columns())
    settings = Settings(deadline=Deadline(time_limit), progress=progress, hints=solver_hints(graph))
    settings.report("checks")
    findings = [finding for check in _CHECKS for finding in check(wording)]
    if parts is not None:
        findings += freedom.degenerate_parts(wording, part_assignment(as_part(graph), parts))

    if crossed := [finding for finding in findings if finding.kind == "crossed"]:
        return _diagnosis("infeasible", f"Infeasible: {_joined(crossed, _IN_SUMMARY)}.", findings)
    if not solve:
        summary = f"The checks found {counted(len(findings), 'point')} to look at."
        return _diagnosis(None, summary if findings else "The checks found nothing.", findings)
    try:
        if not isinstance(model, Result):
            model = optimize(graph, time_limit=settings.time_limit, progress=progress)
    except ModelError as refusal:
        reason = " ".join(str(refusal).split())
        findings.append(Finding("unsupported", "error", reason))
        return _diagnosis(None, "The model cannot be solved as it is.", findings)
    if model.status == "optimal":
        summary = f"The model solves, with objective {model.objective:.8g}."
        if more := shortage.unmet_demand(model, wording):
            summary = f"{summary[:-1]}, but {shortage.summary_of(more)}."
            findings += more
    elif model.status == "feasible":
        summary = f"The model is feasible, with objective {model.objective:.8g}. {model.message}"
    elif model.status == "unbounded":
        summary = "Unbounded: the objective improves without limit."
    else:
        summary, more = _explain(model, wording, settings)
        findings += more
        if any(finding.kind == "relaxation" for finding in more):
            findings += shortage.hints(model)
    return _diagnosis(model.status, summary, findings)


def _explain(result: Result, wording: Wording, settings: Settings) -> tuple[str, list[Finding]]:
    settings.report("relaxation")
    relaxation = least_relaxation(wording, settings)
    ending = f"The solve ended with the status {result.status}."
    if not isinstance(relaxation, Relaxation):
        return f"{ending} No least relaxation was found either. {relaxation.message}", []
    gives = explanation.relaxed(wording, relaxation)
    if not gives:
        reason = "" if result.status == "infeasible" else result.message
        advice = (
            f"But the model is feasible to within {Tolerances.feasibility:g}: "
            "try other start values, better scaling, or a little more room in its limits."
        )
        if result.status in ("iteration_limit", "time_limit"):
            advice = "But the model is feasible: raise the limit, or try other start values."
        return " ".join(filter(None, [ending, reason, advice])), []
    limits = explanation.binding(wording, relaxation)
    clauses = filter(None, [_joined(gives, _IN_SUMMARY), "; ".join(f.message for f in limits[:2])])
    opening = "Infeasible" if result.status == "infeasible" else f"{ending} It seems infeasible"
    findings = [*gives, *limits, *explanation.alternatives(wording, relaxation)]
    return f"{opening}: {'; '.join(clauses)}.", findings


def _joined(findings: list[Finding], most: int) -> str:
    rest = [f"and {len(findings) - most:,} more like these"] if len(findings) > most else []
    return "; ".join([*(finding.message for finding in findings[:most]), *rest])


def _diagnosis(status: str | None, summary: str, findings: list[Finding]) -> Diagnosis:
    ordered = sorted(findings, key=lambda finding: _SEVERITIES.index(finding.severity))
    return Diagnosis(status, summary, tuple(ordered))
