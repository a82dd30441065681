"""The commands that list, show, copy and delete what a store holds."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from workbench.cli.options import (
    Json,
    Model,
    RunNumber,
    Store,
    load_run,
    open_workbench,
    typed_values,
)
from workbench.cli.summary import print_run, version_facts
from workbench.cli.terminal import print_facts, print_json, print_table, working

if TYPE_CHECKING:
    from workbench.api.workbench import Workbench

_MOST_FAMILIES = 40

SomeModel = Annotated[str | None, typer.Argument(metavar="[MODEL]", help="Only this model.")]


def models(model: SomeModel = None, store: Store = None, as_json: Json = False) -> None:
    """List the models, or the versions of one."""
    with open_workbench(store) as workbench:
        table = workbench.models() if model is None else workbench.versions(model)
    print_table(table, as_json, "The store holds no model. Add one with `workbench ingest`.")


def runs(model: SomeModel = None, store: Store = None, as_json: Json = False) -> None:
    """List the runs, oldest first."""
    with open_workbench(store) as workbench:
        print_table(workbench.runs(model), as_json, "No run yet. Make one with `workbench solve`.")


def show(
    model: Model,
    node: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Print a node as algebra.")
    ] = None,
    edge: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Print an edge as algebra.")
    ] = None,
    run: RunNumber = None,
    table: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Print a table of a run, such as bus or values."),
    ] = None,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Show a model, some of its nodes or edges, or one of its runs."""
    with open_workbench(store) as workbench:
        if node or edge:
            graph = workbench.load(model)
            elements = [*map(graph.node, node or ()), *map(graph.edge, edge or ())]
            if as_json:
                print_json([{"name": e.name, "algebra": e.lines} for e in elements])
            else:
                print(*elements, sep="\n")
        elif table is not None:
            done = load_run(workbench, model, run)
            done.warn_unless_optimal()
            print_table(done.table(table), as_json)
        elif run is not None:
            done = load_run(workbench, model, run)
            if as_json:
                print_json(
                    done.summary() | {"settings": done.settings, "provenance": done.provenance}
                )
            else:
                print_run(done, done.seconds)
        else:
            _show_model(workbench, model, as_json)


def _show_model(workbench: "Workbench", model: str, as_json: bool) -> None:
    stored = workbench.model(model)
    version = stored.record
    facts = version_facts(version)
    families = stored.cypher(
        "MATCH (:OptiVersion {uid: $version})-[:HAS_FAMILY]->(f:OptiFamily) "
        "WHERE f.kind IN ['nodes', 'links'] "
        "RETURN f.name AS name, f.kind AS kind, f.algebra AS algebra ORDER BY f.uid"
    )
    tables = {"partitions": stored.partitions(), "runs": workbench.runs(stored)}
    if as_json:
        origin = {"created": version.created, "provenance": version.provenance}
        print_json(facts | origin | {"families": families} | tables)
        return
    inputs = {"source": ", ".join(files)} if (files := version.provenance.get("inputs")) else {}
    print_facts(facts | {"created": f"{version.created:%Y-%m-%d %H:%M:%S %Z}"} | inputs)
    for name, kind, algebra in families.head(_MOST_FAMILIES).itertuples(index=False):
        print(f"\n{kind} {name}", *(algebra or "").splitlines(), sep="\n  ")
    if len(families) > _MOST_FAMILIES:
        print(f"\n... {len(families) - _MOST_FAMILIES:,} more families; --json lists all")
    for title, rows in tables.items():
        if len(rows):
            print(f"\n{title}")
            print_table(rows.tail(10))


def cypher(
    query: Annotated[str, typer.Argument(metavar="QUERY", help="A read-only Cypher query.")],
    model: Annotated[
        str | None, typer.Option("--model", metavar="MODEL", help="Binds $structure and $version.")
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help='Binds $KEY to JSON (5, [1,2], "5") or to text.'),
    ] = None,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Run your own Cypher query, read-only."""
    with open_workbench(store) as workbench:
        print_table(workbench.cypher(query, typed_values(param, "--param"), model=model), as_json)


def copy(
    stores: Annotated[
        list[str],
        typer.Argument(
            metavar="[FROM] TO", help="Stores, or .zip archives. FROM defaults to --store."
        ),
    ],
    model: Annotated[
        list[str] | None, typer.Option("--model", metavar="MODEL", help="Only this model.")
    ] = None,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Copy models with their partitions and runs to another store, or to a backup."""
    from workbench.store import copy as copy_models

    if len(stores) > 2:
        raise typer.BadParameter("Give two stores at most; choose models with --model.")
    source = stores[0] if len(stores) == 2 else open_workbench(store).store
    with working():
        counts = copy_models(source, stores[-1], model or None)
    print_facts(asdict(counts), as_json)


def delete(model: Model, store: Store = None, as_json: Json = False) -> None:
    """Delete name@version, or every version of a name, with the runs."""
    with working(), open_workbench(store) as workbench:
        counts = workbench.delete(model)
    print_facts(asdict(counts), as_json)
