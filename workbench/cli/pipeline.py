"""The commands `pipeline check|run|serve|status` and `sweep`."""

import logging
import warnings
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from workbench.cli.options import Json, key_values
from workbench.cli.solve import Formulation, Series, Settings, Sources
from workbench.cli.terminal import print_facts, print_table, say, working
from workbench.outputs import write_table

app = typer.Typer(
    no_args_is_help=True, help="Run an ingest-and-solve job that a TOML file defines."
)

File = Annotated[Path, typer.Argument(metavar="FILE", help="The pipeline's TOML file.")]


def _log_to_standard_error() -> None:
    from workbench.pipelines.journal import LOG, log

    class AsEvents(logging.Handler):
        """Turns what other libraries log into lines like ours."""

        def emit(self, record: logging.LogRecord) -> None:
            log("library", record.levelno, logger=record.name, message=record.getMessage())

    LOG.addHandler(logging.StreamHandler())
    LOG.setLevel(logging.INFO)
    LOG.propagate = False
    logging.getLogger().addHandler(AsEvents(logging.WARNING))
    warnings.showwarning = lambda text, *_, **__: log("warning", logging.WARNING, message=str(text))


@app.command()
def check(file: File, as_json: Json = False) -> None:
    """Check the file and its present inputs, without storing anything."""
    from workbench.pipelines import check_pipeline

    with working():
        pipeline = check_pipeline(file)
    facts = {"pipeline": pipeline.name, "store": pipeline.store, "outputs": str(pipeline.folder)}
    print_facts(facts | {"status": "valid"}, as_json)


@app.command()
def run(
    file: File,
    force: Annotated[
        bool, typer.Option("--force", help="Solve even unchanged, stale or suspect input.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Run once, with a JSON log line on standard error for each step."""
    from workbench.pipelines import run_pipeline

    _log_to_standard_error()
    with working():
        outcome = run_pipeline(file, force=force)
    facts = asdict(outcome)
    print_facts(
        {k: v for k, v in facts.items() if as_json or not (v in (None, "") or v is False)}, as_json
    )
    raise typer.Exit(outcome.exit_code)


@app.command()
def serve(file: File) -> None:
    """Run now and then on the schedule, until SIGTERM or Ctrl-C."""
    from workbench.pipelines import serve_pipeline

    _log_to_standard_error()
    with suppress(KeyboardInterrupt):
        serve_pipeline(file)


@app.command()
def status(
    file: File,
    last: Annotated[int, typer.Option(metavar="N", min=1, help="How many runs to list.")] = 10,
    as_json: Json = False,
    check_health: Annotated[
        bool, typer.Option("--check", help="Exit with 1 unless the pipeline is healthy.")
    ] = False,
) -> None:
    """List the last runs with their ages and errors."""
    from workbench.pipelines import pipeline_problems, pipeline_status

    table = pipeline_status(file).tail(last)
    shown = table.drop(columns="message").fillna({"input": "-", "data_time": "-"})
    print_table(table if as_json else shown, as_json, "No run yet.")
    for row in [] if as_json else table.query("message != ''").to_dict("records"):
        print(f"\n{row['started']:%Y-%m-%d %H:%M:%S} {row['status']}: {row['message']}")
    if check_health:
        problems = pipeline_problems(file)
        say("\n".join(f"unhealthy: {problem}" for problem in problems) or "healthy")
        raise typer.Exit(1 if problems else 0)


def sweep(
    sources: Sources,
    formulation: Formulation = None,
    series: Series = None,
    settings: Settings = None,
    load_scale: Annotated[
        list[float] | None, typer.Option(metavar="FACTOR", help="A scenario with scaled loads.")
    ] = None,
    outage: Annotated[
        list[int] | None, typer.Option(metavar="BRANCH", help="A scenario without this branch.")
    ] = None,
    each_outage: Annotated[
        bool, typer.Option("--each-outage", help="Take each branch out in turn.")
    ] = False,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local Dask workers.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Your Dask scheduler.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write .csv, .parquet or .json.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Solve load scalings and outages of a network on Dask, and print one table."""
    from workbench import pipelines

    with working() as progress:
        table = pipelines.sweep(
            sources,
            formulation,
            series=series,
            settings=key_values(settings, "--set"),
            load_scales=load_scale or (),
            outages="all" if each_outage else outage or (),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    brief = table.assign(message=table["message"].str.split("\n").str[0].str[:60])
    print_table(table if as_json else brief, as_json)
    if output is not None:
        write_table(table, output)
