"""The commands `run`, `ingest` and `solve`."""

import time
from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from workbench.cli.options import Json, Model, Store, key_values, open_workbench, typed_values
from workbench.cli.summary import print_run, version_facts
from workbench.cli.terminal import print_facts, print_json, working
from workbench.outputs import write_table
from workbench.solve.method import SOLVERS
from workbench.solve.registry import method_named, methods

if TYPE_CHECKING:
    from workbench.api.run import Run

_BEGAN = time.perf_counter()


def _option(metavar: str, text: str, *names: str, **checks: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **checks)


Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE...",
        help="A network file, a folder of gas tables, pglib:NAME, "
        "or a gas, a power and a linking file.",
    ),
]
Name = Annotated[
    str | None, _option("NAME", "The model's name. Default: the file's stem.", "--name")
]
Formulation = Annotated[str | None, _option("KIND", "ac (default), dc, dc-matpower, or gas.")]
Series = Annotated[list[Path] | None, _option("CSV", "Loads or demands over time.")]
Settings = Annotated[list[str] | None, _option("KEY=VALUE", "A formulation setting.", "--set")]
Composed = Annotated[
    bool, typer.Option("--composed", help="Store each period or scenario as a member.")
]
Output = Annotated[Path | None, _option("FOLDER", "Write an optimal run's tables there as CSV.")]


def _solve_options(
    method: Annotated[str, _option("NAME", f"One of {', '.join(methods())}.")] = "central",
    solver: Annotated[str | None, _option("NAME", f"One of {', '.join(SOLVERS)}.")] = None,
    option: Annotated[list[str] | None, _option("KEY=VALUE", "An option of the solver.")] = None,
    tolerance: Annotated[float | None, _option("TOL", "When to stop iterating.")] = None,
    time_limit: Annotated[float | None, _option("SECONDS", "Stop after this long.")] = None,
    max_iterations: Annotated[int | None, _option("N", "Stop after this many.")] = None,
    start: Annotated[int | None, _option("RUN", "Start from this stored run.")] = None,
    parts: Annotated[str | None, _option("K", "A count, or a stored partition's name.")] = None,
    imbalance: Annotated[float | None, _option("E", "Allowed imbalance of the parts.")] = None,
    workers: Annotated[int | None, _option("N", "Local processes to solve the parts on.")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Your Dask scheduler.")] = None,
) -> dict[str, Any]:
    return {
        "method": method,
        "solver": solver,
        "options": typed_values(option, "--option") or None,
        "tolerance": tolerance,
        "time_limit": time_limit,
        "max_iterations": max_iterations,
        "start": start,
        "parts": int(parts) if parts and parts.removeprefix("-").isdecimal() else parts,
        "imbalance": imbalance,
        "workers": workers,
        "scheduler": scheduler,
    }


def _method_flags() -> dict[str, Parameter]:
    """A parameter for each option of each method, unless only Python can give it."""
    flags = {}
    for method in methods().values():
        for option in (option for option in method.options if option.kind is not object):
            kind: Any = list[str] if option.kind in (list, dict) else option.kind
            flag = typer.Option(help=f"For {method.name}: {option.help}.")
            flags[option.name] = Parameter(
                option.name,
                Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind | None, flag],
            )
    return flags


def _takes_solve_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the parameters of `_solve_options`, whose outcome it gets as `options`."""
    shared = signature(_solve_options).parameters
    flags = _method_flags()
    own = [p for name, p in signature(command).parameters.items() if name != "options"]

    @wraps(command)
    def combined(**values: Any) -> None:
        options = _solve_options(**{name: values.pop(name) for name in shared})
        for name in flags:
            value = values.pop(name)
            is_pairs = any(
                o.name == name and o.kind is dict for o in method_named(options["method"]).options
            )
            options[name] = (
                key_values(value, f"--{name}") or None
                if is_pairs
                else None
                if value == []
                else value
            )
        if method_named(options["method"]).workers == "mpi":
            from workbench.solve.schur import serve_ranks

            serve_ranks()
        command(**values, options=options)

    parameters = [
        p.replace(kind=Parameter.KEYWORD_ONLY) for p in (*own, *shared.values(), *flags.values())
    ]
    combined.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    combined.__annotations__ = {p.name: p.annotation for p in parameters}
    return combined


@_takes_solve_options
def run(
    sources: Sources,
    name: Name = None,
    formulation: Formulation = None,
    series: Series = None,
    settings: Settings = None,
    composed: Composed = False,
    output: Output = None,
    store: Store = None,
    as_json: Json = False,
    *,
    options: dict[str, Any],
) -> None:
    """Read a network, store it, solve it and store the run."""
    chosen = key_values(settings, "--set")
    with working() as progress, open_workbench(store) as wb:
        start_up = time.perf_counter() - _BEGAN
        done = wb.run(
            sources,
            formulation,
            name=name,
            series=series,
            settings=chosen,
            composed=composed,
            progress=progress,
            **options,
        )
    _finish(done, start_up, output, as_json)


def ingest(
    sources: Sources,
    name: Name = None,
    formulation: Formulation = None,
    series: Series = None,
    settings: Settings = None,
    composed: Composed = False,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Read a network and store it as a model."""
    chosen = key_values(settings, "--set")
    with working() as progress, open_workbench(store) as wb:
        version = wb.ingest(
            sources,
            formulation,
            name=name,
            series=series,
            settings=chosen,
            composed=composed,
            progress=progress,
        ).record
    print_facts(version_facts(version), as_json)


@_takes_solve_options
def solve(
    model: Model,
    output: Output = None,
    store: Store = None,
    as_json: Json = False,
    *,
    options: dict[str, Any],
) -> None:
    """Solve a stored model and store the run."""
    with working() as progress, open_workbench(store) as wb:
        start_up = time.perf_counter() - _BEGAN
        done = wb.solve(model, progress=progress, **options)
    _finish(done, start_up, output, as_json)


def _finish(done: "Run", start_up: float, output: Path | None, as_json: bool) -> None:
    seconds = {"start_up": start_up, **done.seconds, "total": time.perf_counter() - _BEGAN}
    if as_json:
        print_json(done.summary() | {"seconds": seconds})
    else:
        print_run(done, seconds)
    if done.status != "optimal":
        raise typer.Exit(1)
    if output is not None:
        for name, table in done.tables().items():
            write_table(table, output / f"{name}.csv")
