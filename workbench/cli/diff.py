"""The command `diff`."""

from typing import Annotated

import typer

from workbench.cli.options import Json, Store, open_workbench
from workbench.cli.terminal import print_table, say, working

_SIDE = "name@version, or a run's number."


def diff(
    before: Annotated[str, typer.Argument(metavar="A", help=_SIDE)],
    after: Annotated[str, typer.Argument(metavar="B", help=_SIDE)],
    most: Annotated[
        int, typer.Option(metavar="N", min=1, help="Rows shown of each field; --json has all.")
    ] = 10,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Show what changed between two versions, or between two runs."""
    first, second = (int(side) if side.isdecimal() else side for side in (before, after))
    with working(), open_workbench(store) as wb:
        table = wb.diff(first, second)
    if as_json or table.empty:
        print_table(table, as_json, "No difference.")
        return
    kind = [table.columns[0], "field"]
    ranked = table.sort_values("change", key=abs, ascending=False) if "change" in table else table
    print_table(ranked.groupby(kind).head(most).sort_index().fillna("-").map(_brief))
    for names, rows in table.groupby(kind, sort=False):
        if len(rows) > most:
            say(f"... and {len(rows) - most:,} more of {' '.join(map(str, names))}")


def _brief(cell: object) -> str:
    return f"{cell:.8g}" if isinstance(cell, float) else str(cell)
