"""The arguments and options that several commands share."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from workbench.model.errors import InputError

if TYPE_CHECKING:
    from workbench.api.run import Run
    from workbench.api.workbench import Workbench

Store = Annotated[
    str | None,
    typer.Option(
        "--store",
        metavar="STORE",
        help="A folder or a neo4j:// address. Default: WORKBENCH_STORE, or .workbench.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Model = Annotated[str, typer.Argument(metavar="MODEL", help="name, or name@version.")]
PartitionName = Annotated[
    str | None,
    typer.Option("--partition", metavar="NAME", help="A stored partition. Default: the newest."),
]
RunNumber = Annotated[
    int | None, typer.Option("--run", metavar="RUN", help="A run's number. Default: the newest.")
]


def open_workbench(store: str | None) -> "Workbench":
    """The workbench of `--store`."""
    from workbench.api.workbench import Workbench

    return Workbench(store)


def load_run(wb: "Workbench", model: str, number: int | None) -> "Run":
    """The run of `--run`, which must be one of MODEL, or else the newest run of MODEL."""
    if number is None:
        return wb.load_run(model)
    run = wb.load_run(number)
    if model not in (run.model, f"{run.model}@{run.version}"):
        raise InputError(
            f"Run {number} is a run of {run.model}@{run.version}, not of {model}.\n"
            f"`workbench runs {model}` lists its runs."
        )
    return run


def key_values(pairs: list[str] | None, option: str) -> dict[str, str]:
    """The texts of a repeated KEY=VALUE option."""
    values = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} {pair!r} is not of the form KEY=VALUE.")
        values[key.strip()] = value
    return values


def typed_values(pairs: list[str] | None, option: str) -> dict[str, Any]:
    """`key_values`, where a value that reads as JSON (5, 1e-6, true, [1, 2]) is taken as such."""
    return {key: _typed(text) for key, text in key_values(pairs, option).items()}


def _typed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text
