"""The commands `query` and `publish`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from workbench.cli.export import MODEL_FORMATS
from workbench.cli.options import (
    Json,
    Model,
    PartitionName,
    RunNumber,
    Store,
    key_values,
    load_run,
    open_workbench,
)
from workbench.cli.terminal import print_facts, print_table, working
from workbench.model.errors import InputError
from workbench.outputs import domains_of, write_table

if TYPE_CHECKING:
    import pandas as pd

    from workbench.model.part import GraphPart
    from workbench.queries import StoredModel


class Question(StrEnum):
    nodes = "nodes"
    edges = "edges"
    neighborhood = "neighborhood"
    expand = "expand"
    incident = "incident"
    induced = "induced"
    boundary = "boundary"
    path = "path"
    subgraphs = "subgraphs"
    incidence = "incidence"
    degrees = "degrees"
    coupling = "coupling"
    components = "components"
    communities = "communities"
    partitions = "partitions"
    members = "members"


_CHOOSING = {"node", "kind", "subgraph", "where", "part", "partition"}
_OPTIONS = {
    Question.nodes: _CHOOSING,
    Question.neighborhood: _CHOOSING | {"distance"},
    Question.expand: _CHOOSING | {"distance", "solve"},
    Question.incident: _CHOOSING,
    Question.induced: _CHOOSING,
    Question.boundary: _CHOOSING,
    Question.path: {"node"},
    Question.coupling: {"partition", "depth"},
}

Names = list[str] | None


def query(
    model: Model,
    question: Annotated[Question, typer.Argument(metavar="QUESTION", help=", ".join(Question))],
    node: Annotated[Names, typer.Option(metavar="NAME", help="Choose these nodes.")] = None,
    kind: Annotated[Names, typer.Option("--kind", metavar="KIND", help="Choose by kind.")] = None,
    subgraph: Annotated[
        str | None, typer.Option(metavar="PATH", help="Choose a subgraph's nodes.")
    ] = None,
    where: Annotated[
        Names, typer.Option(metavar="KEY=VALUE", help="Choose by attribute; or KEY=LOW..HIGH.")
    ] = None,
    part: Annotated[int | None, typer.Option(metavar="P", help="Choose a part's nodes.")] = None,
    partition: PartitionName = None,
    distance: Annotated[
        int | None, typer.Option(metavar="D", min=0, help="Hops to expand by. Default: 1.")
    ] = None,
    depth: Annotated[
        int | None, typer.Option(metavar="D", min=1, help="The level of subgraphs to couple.")
    ] = None,
    solve: Annotated[bool, typer.Option("--solve", help="Solve the expansion alone.")] = False,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=".csv, .parquet, .json; for expand also .lp, .mps, .nl."),
    ] = None,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Ask about a stored model's topology. Nodes are chosen if they meet every condition."""
    options = {"node": node, "kind": kind, "subgraph": subgraph, "where": where, "part": part}
    options |= {
        "partition": partition,
        "distance": distance,
        "depth": depth,
        "solve": solve or None,
    }
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    if strays := given.keys() - _OPTIONS.get(question, set()):
        raise InputError(f"The question `{question}` takes no --{min(strays)}.\nLeave it out.")
    suffix = output.suffix.lower().lstrip(".") if output else None
    as_model = question is Question.expand and suffix in MODEL_FORMATS
    with open_workbench(store) as wb:
        stored = wb.model(model)
        if solve or as_model:
            if output and not as_model:
                raise InputError("With --solve, --output names a model: .lp, .mps or .nl.")
            expansion = stored.expand(_chosen(stored, given), given.get("distance", 1))
            _use_expansion(expansion, solve, output, as_json)
            return
        table = _answer(stored, question, given)
    if output is None:
        print_table(table, as_json, "No path." if question is Question.path else "No rows.")
    else:
        write_table(table, output)
        print_facts({"written": str(output), "rows": len(table)}, as_json)


def _answer(stored: StoredModel, question: Question, given: dict[str, Any]) -> pd.DataFrame:
    from workbench import queries

    answers = {
        Question.nodes: lambda: _matching(stored, given),
        Question.edges: stored.edges,
        Question.incident: lambda: stored.incident_edges(_chosen(stored, given)),
        Question.induced: lambda: stored.induced_edges(_chosen(stored, given)),
        Question.boundary: lambda: stored.boundary_edges(_chosen(stored, given)),
        Question.path: lambda: _path(stored, given.get("node", [])),
        Question.subgraphs: stored.subgraphs,
        Question.incidence: lambda: _incidence(stored),
        Question.degrees: stored.degree_distribution,
        Question.coupling: lambda: _coupling(stored, given),
        Question.components: lambda: queries.connected_components(stored),
        Question.communities: lambda: queries.communities(stored),
        Question.partitions: stored.partitions,
        Question.members: stored.members,
    }
    if question in answers:
        return answers[question]()
    return stored.neighborhood(_chosen(stored, given), given.get("distance", 1))


def _matching(stored: StoredModel, given: dict[str, Any]) -> pd.DataFrame:
    if "partition" in given and "part" not in given:
        raise InputError("--partition chooses no nodes by itself.\nAdd --part P.")
    where: dict[str, list[str]] = {}
    for pair in given.get("where", ()):
        for key, text in key_values([pair], "--where").items():
            where.setdefault(key, []).append(text)
    conditions = {key: _condition(texts) for key, texts in where.items()}
    table = stored.nodes(kind=given.get("kind"), subgraph=given.get("subgraph"), where=conditions)
    if "node" in given:
        table = table[table["position"].isin(stored.neighborhood(given["node"], 0)["position"])]
    if "part" in given:
        members = stored.load_partition(given.get("partition")).nodes(given["part"])
        table = table[table["position"].isin(members)]
    return table


def _condition(texts: list[str]) -> slice | list[str]:
    """`1..3`, `1..` and `..3` are ranges. Any other text, and a repeated key, list values."""
    low, dots, high = texts[0].partition("..")
    if len(texts) > 1 or not dots or not (low or high):
        return texts
    try:
        return slice(float(low) if low else None, float(high) if high else None)
    except ValueError:
        return texts


def _chosen(stored: StoredModel, given: dict[str, Any]) -> Any:
    conditions = given.keys() & _CHOOSING
    if not conditions:
        raise InputError("Choose nodes with --node, --kind, --subgraph, --where or --part.")
    if conditions == {"node"}:
        return given["node"]
    table = _matching(stored, given)
    if table.empty:
        raise InputError("No node meets every condition.\n`workbench query MODEL nodes` lists all.")
    return table["position"]


def _path(stored: StoredModel, ends: list[str]) -> pd.DataFrame:
    if len(ends) != 2:
        raise InputError(f"A path has two ends, not {len(ends)}.\nGive --node twice.")
    return stored.shortest_path(*ends)


def _incidence(stored: StoredModel) -> pd.DataFrame:
    import pandas as pd

    pins = stored.incidence().tocoo()
    nodes, edges = stored.nodes()["name"].to_numpy(), stored.edges()["name"].to_numpy()
    return pd.DataFrame(
        {"node": nodes[pins.row], "edge": edges[pins.col], "row": pins.row, "column": pins.col}
    )


def _coupling(stored: StoredModel, given: dict[str, Any]) -> pd.DataFrame:
    if "partition" in given and "depth" in given:
        raise InputError("--depth is for subgraphs and --partition for parts.\nGive one of them.")
    if not given and stored.subgraphs().empty:
        return stored.coupling(stored.load_partition())
    return stored.coupling(given.get("partition"), depth=given.get("depth", 1))


def _use_expansion(part: GraphPart, solve: bool, output: Path | None, as_json: bool) -> None:
    problem = part.subproblem().problem
    facts: dict[str, object] = {"nodes": len(part), "variables": problem.variable_count}
    facts["constraints"] = problem.row_count
    with working() as progress:
        if output is not None:
            from workbench.solve.pyomo import write_model

            write_model(part, output)
            facts["written"] = str(output)
        if solve:
            from workbench.solve import optimize

            result = optimize(part, progress=progress)
            facts |= {key: getattr(result, key) for key in ("status", "objective", "max_violation")}
    print_facts(facts, as_json)
    if solve and facts["status"] != "optimal":
        raise typer.Exit(1)


def publish(
    model: Model,
    run: RunNumber = None,
    value: Annotated[Names, typer.Option(metavar="NAME", help="A variable.")] = None,
    dual: Annotated[Names, typer.Option(metavar="NAME", help="A constraint or link.")] = None,
    bounds: Annotated[Names, typer.Option(metavar="NAME", help="A variable's bounds.")] = None,
    parameter: Annotated[Names, typer.Option(metavar="NAME", help="A parameter.")] = None,
    combine: Annotated[
        str | None, typer.Option(metavar="HOW", help="sum, min or max of several in one node.")
    ] = None,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Put a run's numbers on the graph, for Cypher. By default, all that fit on a node."""
    with working(), open_workbench(store) as wb:
        done = load_run(wb, model, run)
        stored = wb.model(f"{done.model}@{done.version}")
        is_chosen = value or dual or bounds or parameter or stored.record.members
        by_default = not is_chosen and bool(domains_of(done.graph))
        published = stored.publish(
            done,
            values=value or (),
            duals=dual or (),
            tables=done.tables() if by_default else None,
            combine=combine,
            bounds=bounds or by_default,
            parameters=parameter or by_default,
        )
    published.insert(0, "run", done.number)
    print_table(published, as_json, "The run has no numbers to publish.")
