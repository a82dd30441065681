"""The keys of a pipeline file. docs/pipelines.md explains each."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    field_validator,
    model_validator,
)

from workbench.model.errors import InputError
from workbench.solve.method import SOLVERS
from workbench.solve.registry import methods

OVERDUE_SECONDS = 1800.0

Scalar = bool | int | float | str
Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
Texts = Annotated[
    list[Text], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(ge=0, le=1e8)]

_STRICT = ConfigDict(strict=True, allow_inf_nan=False)
# The kinds of a method's `Option`, as a file has them.
_KINDS: dict[type, Any] = {int: int, float: float, bool: bool, str: Text}
_KINDS |= {list: Texts, dict: dict[str, Text]}


class Section(BaseModel):
    """A table of the file: no unknown keys, and no text where a number belongs."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class SourceSection(Section):
    paths: Texts = Field(min_length=1, max_length=4)
    series: Texts = Field([], max_length=2)
    formulation: Annotated[str, AnyCase] | None = None
    settings: dict[str, Scalar | list[Scalar]] = {}
    settle_seconds: Seconds = 2.0
    order: Annotated[Literal["newest", "each"], AnyCase] = "newest"
    periods: Count | None = None
    stale_seconds: Annotated[Seconds, Field(gt=0)] | None = None

    @field_validator("formulation")
    @classmethod
    def _is_formulation(cls, name: str) -> str:
        from workbench.ingest.sources import formulation_names

        if name not in formulation_names():
            raise ValueError(f"it should be one of {', '.join(map(repr, formulation_names()))}")
        return name

    @model_validator(mode="after")
    def _can_be_fresh(self) -> Self:
        if self.stale_seconds is not None and self.stale_seconds <= self.settle_seconds:
            raise ValueError(
                "every file would be stale once it has settled; "
                "raise stale_seconds above settle_seconds"
            )
        return self


class PartitionSection(Section):
    parts: Count | Text | None = None
    imbalance: Annotated[float, Field(ge=0)] | None = None
    engine: Annotated[Literal["mtkahypar", "kahypar", "metis"], AnyCase] | None = None


class SolveSection(Section):
    """Any further key is an option of the method, which `load_pipeline` checks."""

    model_config = ConfigDict(extra="allow")

    method: Text = "central"
    solver: Text | None = None
    options: dict[str, Scalar] | None = None
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    time_limit: Seconds | None = None
    max_iterations: Annotated[int, Field(ge=0)] | None = None
    workers: Count | None = None
    scheduler: Text | None = None
    warm_start: bool = True
    carry_state: bool = False
    advance_hours: Annotated[float, Field(gt=0, le=1e6)] | None = None

    @field_validator("method")
    @classmethod
    def _is_method(cls, name: str) -> str:
        for spelling in (name, name.strip().lower()):
            if spelling in methods():
                return spelling
        raise ValueError(f"it should be one of {', '.join(map(repr, methods()))}")

    @field_validator("solver")
    @classmethod
    def _is_solver(cls, name: str) -> str:
        from workbench.solve.solvers.base import solver_named

        try:
            solver_named(name)
        except InputError:
            raise ValueError(f"it should be one of {', '.join(SOLVERS)}") from None
        return name

    def own_types(self) -> dict[str, TypeAdapter[Any]]:
        """How to read each option of the method that a file can give."""
        options = methods()[self.method].options
        return {
            option.name: TypeAdapter(_KINDS[option.kind], config=_STRICT)
            for option in options
            if option.kind in _KINDS
        }

    def keywords(self) -> dict[str, Any]:
        """What goes to `optimize`."""
        types, own = self.own_types(), self.model_extra or {}
        given = self.model_dump(exclude={"warm_start", "carry_state", "advance_hours", *own})
        return given | {key: types[key].validate_python(value) for key, value in own.items()}


class SweepSection(Section):
    load_scales: list[Annotated[float, Field(ge=0)]] = []
    outages: Literal["all"] | list[int] = []
    workers: Count | None = None
    scheduler: Text | None = None


class OutputsSection(Section):
    folder: Text | None = None
    formats: list[Annotated[Literal["csv", "parquet", "json", "html"], AnyCase]] = ["csv"]
    tables: Texts | None = None
    keep: Count | None = None
    metrics: Text | None = None


class RetentionSection(Section):
    runs: Count | None = None
    days: Annotated[float, Field(gt=0, le=1e5)] | None = None


class ScheduleSection(Section):
    cron: Text | None = None
    timezone: Text = "UTC"
    watch: bool = False
    poll_seconds: Annotated[Seconds, Field(ge=0.1)] = 5.0

    @field_validator("cron")
    @classmethod
    def _is_cron(cls, text: str) -> str:
        from cronsim import CronSim, CronSimError

        try:
            next(CronSim(text, datetime.now()))
        except (CronSimError, StopIteration) as error:
            raise ValueError(
                f"this is no cron expression that comes due ({error or 'never'}); "
                'give minute, hour, day, month and weekday, as in "5 * * * *"'
            ) from None
        return text

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError('this is no time zone; give one such as "Europe/Berlin"') from None
        return name

    @model_validator(mode="after")
    def _has_a_trigger(self) -> Self:
        if self.cron is None and not self.watch:
            raise ValueError("nothing would start a run; give cron, or watch = true")
        return self


class RetrySection(Section):
    attempts: Annotated[int, Field(ge=1, le=20)] = 4
    first_wait_seconds: Seconds = 5.0


class OnFailureSection(Section):
    command: list[Text] = Field(min_length=1)
    timeout_seconds: Annotated[Seconds, Field(gt=0)] = 60.0
    overdue_seconds: Annotated[Seconds, Field(gt=0)] = OVERDUE_SECONDS


class Definition(Section):
    name: Text | None = None
    store: Text | None = None
    source: SourceSection
    partition: PartitionSection | None = None
    solve: SolveSection = SolveSection()
    sweep: SweepSection | None = None
    outputs: OutputsSection = OutputsSection()
    retention: RetentionSection = RetentionSection()
    schedule: ScheduleSection | None = None
    retry: RetrySection = RetrySection()
    on_failure: OnFailureSection | None = None
