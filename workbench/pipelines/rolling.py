"""A rolling horizon: the earlier run that a run takes its state from, and at which hour."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from workbench.api.run import Run
from workbench.api.workbench import Workbench
from workbench.model.errors import InputError
from workbench.pipelines.definition import Pipeline
from workbench.pipelines.inputs import Inputs, contents, digest
from workbench.store import RunRecord


@dataclass(frozen=True)
class CarriedState:
    """An earlier run, and the hours from its start; None leaves them to the settings."""

    run: Run
    hour: float | None

    def settings(self) -> dict[str, Any]:
        """The settings that start a model from it."""
        return {"initial": self.run} | ({} if self.hour is None else {"initial_hour": self.hour})


def position(pipeline: Pipeline, inputs: Inputs) -> dict[str, Any]:
    """What a run records of its place in time. Without dates, each new input is a new step."""
    step = inputs.data_time or digest(contents(pipeline, inputs))
    return {"data_time": inputs.data_time, "step": step, "late": inputs.late}


def earlier_state(pipeline: Pipeline, inputs: Inputs) -> CarriedState | None:
    """The state to start from: that of the plan in force, or else of the setting `initial`.

    It is never a run of the same step, so that a repeated or corrected run starts as the first did.
    """
    definition = pipeline.definition
    first = definition.source.settings.get("initial")
    if first is None and not definition.solve.carry_state:
        return None
    with Workbench(pipeline.store) as wb:
        if definition.solve.carry_state and (record := _plan_in_force(pipeline, wb, inputs)):
            return CarriedState(wb.load_run(record.number), _hours_since(pipeline, record, inputs))
        if first is not None and not isinstance(first, int):
            raise InputError(f"source.settings.initial is {first!r}.\nGive the number of a run.")
        return None if first is None else CarriedState(wb.load_run(first), None)


def require_clock(pipeline: Pipeline, inputs: Inputs) -> None:
    """Refuse to roll inputs that may as well overlap as follow one another."""
    solve = pipeline.definition.solve
    if solve.carry_state and inputs.data_time is None and solve.advance_hours is None:
        raise InputError(
            f"{inputs.feed} has no dates, so solve.carry_state cannot tell when it begins.\n"
            "Put dates in its rows or its name, or set solve.advance_hours to the hours from the "
            "start of one input to that of the next."
        )


def _plan_in_force(pipeline: Pipeline, wb: Workbench, inputs: Inputs) -> RunRecord | None:
    here = position(pipeline, inputs)
    # A model that has never been stored has no runs to list.
    is_stored = pipeline.name in set(wb.models()["model"])
    for record in reversed(wb.store.run_records(pipeline.name) if is_stored else []):
        facts = record.provenance
        is_ours = facts.get("pipeline") == pipeline.name and "step" in facts
        if is_ours and record.status == "optimal" and not facts["late"]:
            is_later = inputs.data_time and (facts["data_time"] or "") > inputs.data_time
            if facts["step"] != here["step"] and not is_later:
                return record
    return None


def _hours_since(pipeline: Pipeline, record: RunRecord, inputs: Inputs) -> float | None:
    before, after = record.provenance["data_time"], inputs.data_time
    if before and after:
        return (datetime.fromisoformat(after) - datetime.fromisoformat(before)) / timedelta(hours=1)
    return pipeline.definition.solve.advance_hours
