"""The commands `partition` and `aggregate`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from workbench.cli.options import Json, Model, Store, open_workbench
from workbench.cli.summary import version_facts
from workbench.cli.terminal import print_facts, print_table, working
from workbench.model.errors import InputError

if TYPE_CHECKING:
    from workbench.queries import Partition, StoredModel

Text = str | None


def partition(
    model: Model,
    parts: Annotated[
        Text, typer.Option(metavar="K", help="A count; 2x4 halves the model, then quarters each.")
    ] = None,
    imbalance: Annotated[
        float | None, typer.Option(metavar="E", help="Excess over an even share. Default: 0.03.")
    ] = None,
    engine: Annotated[
        Text, typer.Option(metavar="NAME", help="mtkahypar (default), kahypar or metis.")
    ] = None,
    objective: Annotated[
        Text, typer.Option(metavar="NAME", help="cut (default) or connectivity.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Try another partition.")] = None,
    node_weights: Annotated[
        Text, typer.Option(metavar="NAME", help="variables (default), equal, or an attribute.")
    ] = None,
    edge_weights: Annotated[
        Text, typer.Option(metavar="NAME", help="links (default) or equal.")
    ] = None,
    within: Annotated[
        Text, typer.Option(metavar="NAME", help="Split each part of this stored partition.")
    ] = None,
    by: Annotated[
        Text, typer.Option(metavar="ATTRIBUTE", help="A part for each value, or K runs of values.")
    ] = None,
    vector: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Your own parts: columns `name` and `part`.")
    ] = None,
    name: Annotated[
        Text, typer.Option("--name", metavar="NAME", help="The name to store it under.")
    ] = None,
    delete: Annotated[
        bool, typer.Option("--delete", help="Delete the partition called --name instead.")
    ] = False,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Split a stored model into parts with few links between them, and store the partition."""
    options = {"imbalance": imbalance, "engine": engine, "objective": objective, "seed": seed}
    options |= {"node_weights": node_weights, "edge_weights": edge_weights, "within": within}
    tuning: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    levels = None if parts is None else _levels(parts)
    if delete:
        if name is None or tuning or levels or by or vector:
            raise InputError("--delete takes --name and nothing else.")
        with open_workbench(store) as wb:
            wb.model(model).delete_partition(name)
        print_facts({"deleted": name}, as_json)
        return
    with working(), open_workbench(store) as wb:
        stored = wb.model(model)
        made = _make(stored, levels, by, vector, name, tuning)
    facts = {"model": stored.model, "version": stored.version, "name": made.name}
    figures = {"engine": made.settings["engine"], **made.statistics()}
    if as_json:
        print_facts(facts | figures, True)
        return
    shown = {key: value for key, value in figures.items() if not isinstance(value, list)}
    print_facts(facts | {k: round(v, 4) if isinstance(v, float) else v for k, v in shown.items()})
    print()
    print_table(made.table())


def _levels(text: str) -> list[int]:
    if not re.fullmatch(r"[0-9]{1,18}(x[0-9]{1,18})*", text):
        raise InputError(f"--parts {text!r} is no count.\nGive one like 8, or levels like 2x4.")
    return [int(count) for count in text.split("x")]


def _make(
    stored: StoredModel,
    levels: list[int] | None,
    by: Text,
    vector: Path | None,
    name: Text,
    tuning: dict[str, Any],
) -> Partition:
    if tuning and (by is not None or vector is not None):
        option = min(tuning).replace("_", "-")
        raise InputError(f"--{option} is for an engine, not for --by or --vector.\nLeave it out.")
    if vector is not None:
        if levels or by is not None:
            raise InputError("--vector gives all parts itself.\nLeave out --parts and --by.")
        return stored.partition_from_vector(_read_labels(vector), name=name)
    if by is not None:
        if levels and len(levels) > 1:
            raise InputError("--by takes one count of parts.\nSplit them further with --within.")
        return stored.partition_by_attribute(by, levels[0] if levels else None, name=name)
    if levels is None:
        raise InputError("Say how to partition: with --parts K, --by ATTRIBUTE or --vector CSV.")
    return stored.partition(levels, name=name, **tuning | _weights(stored, tuning))


def _weights(stored: StoredModel, tuning: dict[str, Any]) -> dict[str, Any]:
    on_nodes, on_edges = (
        tuning.get("node_weights", "variables"),
        tuning.get("edge_weights", "links"),
    )
    if on_edges not in ("links", "equal"):
        raise InputError(f"--edge-weights is links or equal, not {on_edges!r}.")
    nodes: Any = None if on_nodes == "variables" else 1
    if on_nodes not in ("variables", "equal"):
        numbers = stored.nodes().drop(columns="position").select_dtypes("number")
        if on_nodes not in numbers:
            known = ", ".join(numbers.columns)
            raise InputError(f"Nodes have no number {on_nodes!r}.\nUse equal, or one of {known}.")
        nodes = numbers[on_nodes].fillna(0).to_numpy(dtype=float)
    return {"node_weights": nodes, "edge_weights": None if on_edges == "links" else 1}


def _read_labels(path: Path) -> dict[str, Any]:
    from workbench.ingest.text.csv_data import read_csv

    table = read_csv(path, "node", ["name", "part"])
    names, labels = table.texts("name"), table.texts("part")
    table.require_unique(names)
    numbered = all(re.fullmatch(r"[0-9]{1,18}", label) for label in labels)
    return dict(zip(names, map(int, labels) if numbered else labels, strict=True))


def aggregate(
    model: Model,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The new model's name.")],
    partition: Annotated[
        Text, typer.Option(metavar="NAME", help="Make subgraphs of this stored partition first.")
    ] = None,
    depth: Annotated[
        str, typer.Option(metavar="D", help="Levels of subgraphs to keep; all; or none: one node.")
    ] = "0",
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Store a copy of a model in which subgraphs, or parts, are merged into nodes."""
    from workbench import queries

    if not re.fullmatch(r"all|none|[0-9]{1,18}", depth):
        raise InputError(f"--depth is a count, all or none, not {depth!r}.")
    with working(), open_workbench(store) as wb:
        stored = wb.model(model)
        parts = None if partition is None else stored.load_partition(partition)
        if depth != "all":
            levels = None if depth == "none" else int(depth)
            graph, _ = queries.aggregate(stored, levels, partition=parts)
        elif parts is None:
            raise InputError("With --depth all nothing is merged.\nAdd --partition to regroup.")
        else:
            graph, _ = queries.make_subgraphs(stored, parts)
        record = wb.save(graph, name).record
    print_facts(version_facts(record), as_json)
