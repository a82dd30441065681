"""The list of commands, and how a failure becomes an exit code."""

import atexit
import gc
import logging
import os
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from workbench.cli import (
    catalogue,
    diagnose,
    diff,
    doctor,
    export,
    partition,
    pictures,
    pipeline,
    query,
    solve,
)
from workbench.cli.options import Store
from workbench.cli.stopping import run_until_stopped
from workbench.cli.terminal import say
from workbench.model.errors import InputError, ModelError, WorkbenchError, WorkbenchWarning
from workbench.version import VERSION

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 done or optimal, 1 solved but not optimal, 2 bad input or usage, "
    "3 trouble with the store or the environment.",
)

for _command in (
    solve.run,
    solve.ingest,
    solve.solve,
    catalogue.models,
    catalogue.runs,
    catalogue.show,
    partition.partition,
    partition.aggregate,
    query.query,
    query.publish,
    catalogue.cypher,
    diff.diff,
    pipeline.sweep,
    catalogue.copy,
    catalogue.delete,
    catalogue.verify,
    catalogue.migrate,
    export.export,
    pictures.plot,
    pictures.report,
    diagnose.diagnose,
    doctor.doctor,
):
    app.command()(_command)
app.add_typer(pipeline.app, name="pipeline")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"workbench {VERSION}")
        raise typer.Exit


@app.callback()
def _workbench(
    store: Store = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Store, query, partition and solve graph-structured optimization models."""
    if store is not None:
        os.environ["WORKBENCH_STORE"] = store


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def _fail(message: object, code: int) -> NoReturn:
    say(f"error: {message}")
    sys.exit(code)


def main() -> None:
    """Run the command line."""
    # Imports make many objects that live to the end. Scanning them, again and again and once more
    # at exit, would be a tenth of a small job.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # A solve lets go of the GIL for each array operation, and a save beside it would then keep it
    # for 5 ms.
    sys.setswitchinterval(2e-4)
    warnings.showwarning = _show_warning
    warnings.simplefilter("default", WorkbenchWarning)
    # The driver logs each failed connection, which our own error then reports.
    logging.getLogger("neo4j").addHandler(logging.NullHandler())
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        run_until_stopped(lambda: app(prog_name="workbench"))
    except (InputError, ModelError) as error:
        _fail(error, 2)
    except (WorkbenchError, OSError) as error:
        _fail(error, 3)
    except MemoryError:
        _fail("The machine ran out of memory.\nUse a smaller model, or solve it by parts.", 3)
