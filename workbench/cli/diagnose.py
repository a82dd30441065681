"""The command `diagnose`."""

from __future__ import annotations

from typing import Annotated

import typer

from workbench.cli.options import Json, Model, Store, open_workbench
from workbench.cli.terminal import print_json, working
from workbench.model.errors import InputError


def diagnose(
    model: Model,
    checks_only: Annotated[
        bool, typer.Option("--checks-only", help="Run only the checks that need no solve.")
    ] = False,
    parts: Annotated[
        int | None, typer.Option(metavar="K", help="Also look for degenerate parts among K.")
    ] = None,
    partition: Annotated[
        str | None, typer.Option(metavar="NAME", help="The same, for a stored partition.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For all the solves together.")
    ] = None,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Explain why a model does not solve, and what would have to give."""
    from workbench import diagnosis

    if parts is not None and partition is not None:
        raise InputError("--parts and --partition both choose the parts.\nGive one of them.")
    with working() as progress:
        # The store is let go before the solves, which may take long.
        with open_workbench(store) as wb:
            stored = wb.model(model)
            graph = stored.load()
            chosen = parts if partition is None else stored.load_partition(partition)
        found = diagnosis.diagnose(
            graph, solve=not checks_only, parts=chosen, time_limit=time_limit, progress=progress
        )
    if as_json:
        print_json({"model": stored.model, "version": stored.version, **found.to_dict()})
    else:
        print(found)
