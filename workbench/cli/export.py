"""The command `export`."""

from pathlib import Path
from typing import Annotated

import typer

from workbench.cli.options import (
    Json,
    Model,
    PartitionName,
    RunNumber,
    Store,
    load_run,
    open_workbench,
)
from workbench.cli.pictures import load_shown
from workbench.cli.terminal import print_facts, working
from workbench.model.errors import InputError
from workbench.outputs import TABLE_FORMATS, result_table, write_table

MODEL_FORMATS = ("lp", "mps", "nl")


def export(
    model: Model,
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Its suffix gives the format.")],
    partition: PartitionName = None,
    part: Annotated[int | None, typer.Option(metavar="P", help="Only this part.")] = None,
    node: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only these nodes.")
    ] = None,
    overlap: Annotated[int, typer.Option(metavar="W", min=0, help="Expand the part or nodes.")] = 0,
    run: RunNumber = None,
    table: Annotated[str, typer.Option(metavar="NAME", help="The run's table.")] = "values",
    member: Annotated[
        str | None, typer.Option(metavar="NAME", help="The table of this member alone.")
    ] = None,
    case_format: Annotated[
        str | None,
        typer.Option("--format", metavar="FORMAT", help="Write a case: matpower or powermodels."),
    ] = None,
    period: Annotated[int | None, typer.Option(metavar="N", help="One period of a case.")] = None,
    solved: Annotated[
        bool, typer.Option("--solved", help="A case with the newest run's solution.")
    ] = False,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Write a model (.lp .mps .nl), power case (.m), graph (.gexf .graphml) or table (.csv)."""
    from workbench.reports.gephi import GRAPH_FORMATS, write_graph

    suffix = path.suffix.lower().lstrip(".")
    is_case = suffix == "m" or case_format is not None
    if not is_case and (solved or period is not None):
        raise InputError("--solved and --period are for a power case.\nWrite .m, or add --format.")
    if member is not None and (is_case or suffix not in TABLE_FORMATS):
        raise InputError("--member is for a run's table.\nA member is a model: export it by name.")
    is_piece = bool(node) or part is not None
    if is_piece and (is_case or suffix not in MODEL_FORMATS):
        raise InputError("--part and --node cut a piece of a model.\nWrite .lp, .mps or .nl.")
    if suffix in MODEL_FORMATS and ((overlap and not is_piece) or (partition and part is None)):
        raise InputError("--overlap and --partition choose no nodes by themselves.\nAdd --part P.")
    with working(), open_workbench(store) as wb:
        if is_case:
            from workbench.ingest.power import write_power

            with_run = solved or run is not None
            case = load_run(wb, model, run) if with_run else wb.load(model)
            write_power(
                case.whole() if hasattr(case, "whole") else case,
                path,
                format=case_format,
                period=period,
            )
        elif suffix in TABLE_FORMATS:
            done = load_run(wb, model, run)
            done.warn_unless_optimal()
            write_table(
                done.table(table) if member is None else result_table(done.member(member), table),
                path,
            )
        elif suffix in MODEL_FORMATS:
            from workbench.solve.pyomo import write_model

            stored = wb.model(model)
            if node and part is not None:
                raise InputError("Give --part or --node, not both.")
            nodes = node if part is None else stored.load_partition(partition).nodes(part)
            write_model(stored.load() if nodes is None else stored.expand(nodes, overlap), path)
        elif suffix in GRAPH_FORMATS:
            shown, parts = load_shown(wb, model, run, partition)
            write_graph(shown, path, partition=parts)
        else:
            known = ", ".join(
                f".{name}" for name in (*MODEL_FORMATS, "m", *GRAPH_FORMATS, *TABLE_FORMATS)
            )
            raise InputError(f"Cannot tell the format of {path}.\nEnd it in one of {known}.")
    print_facts({"written": str(path)}, as_json)
