"""The commands `plot` and `report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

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
from workbench.cli.terminal import print_facts, working
from workbench.files import replacing
from workbench.model.errors import InputError
from workbench.model.progress import Progress

if TYPE_CHECKING:
    from workbench import OptiGraph, Partition, Run, Workbench

Hour = Annotated[
    float | None,
    typer.Option(metavar="H", help="The hour of a map or profile. Default: the most strained."),
]


def load_shown(
    wb: "Workbench", model: str, run: int | None, partition: str | None
) -> "tuple[OptiGraph | Run, Partition | None]":
    """The run to show, or else the model; and the named, the run's or the newest partition."""
    stored = wb.model(model)
    shown: OptiGraph | Run
    if run is None and not wb.store.run_records(stored.record):
        shown = wb.store.load(stored.record)
    else:
        shown = load_run(wb, model, run)
        stored = wb.model(f"{shown.model}@{shown.version}")
        if partition is None:
            return shown, wb.partition_of(shown)
    if partition is None and not wb.store.partitions(stored.record):
        return shown, None
    return shown, stored.load_partition(partition)


def plot(
    model: Model,
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .png, .svg or .pdf.")],
    kind: Annotated[
        Literal["graph", "matrix", "convergence", "parts", "map", "profile"],
        typer.Option(help="What to draw."),
    ] = "graph",
    color: Annotated[
        str | None,
        typer.Option(metavar="BY", help="kind, subgraph, part, an attribute, or a result."),
    ] = None,
    overlap: Annotated[int, typer.Option(metavar="W", min=0, help="Mark the parts' overlap.")] = 0,
    coordinates: Annotated[bool, typer.Option(help="Use the network's own x and y.")] = True,
    hour: Hour = None,
    pipe: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="profile: a pipe; repeat it for a route.")
    ] = None,
    partition: PartitionName = None,
    run: RunNumber = None,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Draw a network's map, the pressure along pipes, or a model's graph, matrix or convergence."""
    from workbench import reports

    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot write a picture as {path}.\nEnd it in .png, .svg or .pdf.")
    if kind == "graph" and (pipe or hour is not None):
        kind = "profile" if pipe else "map"
    if (pipe and kind != "profile") or (hour is not None and kind not in ("map", "profile")):
        raise InputError(
            f"--kind {kind} has no {'pipe' if pipe else 'hour'}.\nLeave that option out."
        )
    with working() as progress, open_workbench(store) as wb:
        if kind == "map":
            figure = reports.plot_map(load_run(wb, model, run), hour)
        elif kind == "profile":
            figure = reports.plot_pipe_profile(load_run(wb, model, run), pipe or None, hour)
        elif kind == "convergence":
            figure = reports.plot_convergence(load_run(wb, model, run))
        elif kind == "parts":
            parts = load_shown(wb, model, run, partition)[1]
            # Where there is none, the store says how to make one.
            figure = reports.plot_part_sizes(parts or wb.model(model).load_partition())
        else:
            shown, parts = load_shown(wb, model, run, partition)
            # Cut edges would only clutter a picture of something else.
            parts = parts if color in (None, "part") or overlap or partition else None
            progress(Progress("drawing"))
            if kind == "matrix":
                figure = reports.plot_matrix(shown, color, partition=parts, overlap=overlap)
            else:
                figure = reports.plot_graph(
                    shown, color, partition=parts, overlap=overlap, coordinates=coordinates
                )
        with replacing(path) as draft:
            figure.savefig(draft)
    print_facts({"written": str(path)}, as_json)


def report(
    model: Model,
    path: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Default: report.html.")
    ] = None,
    hour: Hour = None,
    partition: PartitionName = None,
    run: RunNumber = None,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Write one HTML file on a model and its newest run, which works offline."""
    from workbench.reports import write_report

    path = path or Path("report.html")
    with working() as progress, open_workbench(store) as wb:
        shown, parts = load_shown(wb, model, run, partition)
        progress(Progress("writing the report"))
        write_report(shown, path, partition=parts, hour=hour)
    print_facts({"written": str(path)}, as_json)
