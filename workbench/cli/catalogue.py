"""The commands that list, show, check, copy and delete what a store holds."""

from dataclasses import asdict
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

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
from workbench.cli.summary import print_run, print_sentences, version_facts
from workbench.cli.terminal import print_facts, print_json, print_table, say, working

if TYPE_CHECKING:
    from workbench.api.workbench import Workbench

_MOST_FAMILIES = 40
_MOST_ROWS = 10

SomeModel = Annotated[str | None, typer.Argument(metavar="[MODEL]", help="Only this model.")]


def models(model: SomeModel = None, store: Store = None, as_json: Json = False) -> None:
    """List the models, or the versions of one."""
    with open_workbench(store) as wb:
        table = wb.models() if model is None else wb.versions(model)
    print_table(table, as_json, "The store holds no model. Add one with `workbench ingest`.")


def runs(model: SomeModel = None, store: Store = None, as_json: Json = False) -> None:
    """List the runs, oldest first."""
    with open_workbench(store) as wb:
        print_table(wb.runs(model), as_json, "No run yet. Make one with `workbench solve`.")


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
    with open_workbench(store) as wb:
        if node or edge:
            elements = _elements(wb, model, node or [], edge or [])
            if as_json:
                print_json([{"name": e.name, "algebra": e.lines} for e in elements])
            else:
                print(*elements, sep="\n")
        elif table is not None:
            done = load_run(wb, model, run)
            done.warn_unless_optimal()
            print_table(done.table(table), as_json)
        elif run is not None:
            done = load_run(wb, model, run)
            if as_json:
                print_json(
                    done.summary() | {"settings": done.settings, "provenance": done.provenance}
                )
            else:
                print_run(done, done.seconds)
        else:
            _show_model(wb, model, as_json)


def _elements(wb: "Workbench", model: str, nodes: list[str], edges: list[str]) -> list[Any]:
    """Nodes and edges by name. Of a composed model's members, only the named ones are loaded."""
    store = wb.store
    members, load = store.members(model), cache(store.load)

    def find(kind: str, name: str) -> Any:
        paths = (name[:cut] for cut, letter in enumerate(name) if letter == "/")
        path = next((path for path in paths if path in members), None)
        if path is None or name == f"{path}/interface":
            return getattr(load(model), kind)(name)
        return getattr(load(members[path]), kind)(name.removeprefix(f"{path}/"))

    return [*(find("node", name) for name in nodes), *(find("edge", name) for name in edges)]


def _show_model(wb: "Workbench", model: str, as_json: bool) -> None:
    import pandas as pd

    from workbench.store.statements import statement

    stored = wb.model(model)
    version = stored.record
    facts = version_facts(version)
    if version.members:
        totals = {"variables": version.total_variables, "constraints": version.total_constraints}
        facts |= totals | {"members": version.members}
    with wb.store.reading() as session:
        listed = session.run(statement("versions.algebra"), {"version": version.uid})
    families = pd.DataFrame(listed, columns=["name", "kind", "algebra"])
    assumptions = stored.assumptions()
    tables = {"partitions": stored.partitions(), "runs": wb.runs(stored)}
    if version.members:
        tables = {"members": (members := stored.members())} | tables
        # A member's stand-in says nothing that its row does not.
        holders = families["name"].str.rpartition("/")[0]
        families = families[~holders.isin(members["member"])]
    if as_json:
        origin = {"created": version.created, "provenance": version.provenance}
        print_json(facts | origin | {"assumptions": assumptions, "families": families} | tables)
        return
    inputs = {"source": ", ".join(files)} if (files := version.provenance.get("inputs")) else {}
    print_facts(facts | {"created": f"{version.created:%Y-%m-%d %H:%M:%S %Z}"} | inputs)
    print_sentences("assumptions", assumptions)
    for name, kind, algebra in families.head(_MOST_FAMILIES).itertuples(index=False):
        print(f"\n{kind} {name}", *(algebra or "").splitlines(), sep="\n  ")
    if len(families) > _MOST_FAMILIES:
        print(f"\n... {len(families) - _MOST_FAMILIES:,} more families; --json lists all")
    for title, rows in tables.items():
        if len(rows):
            print(f"\n{title}")
            print_table(rows.tail(_MOST_ROWS))
            if len(rows) > _MOST_ROWS:
                print(f"... the last {_MOST_ROWS} of {len(rows):,}; --json lists all")


def cypher(
    query: Annotated[str, typer.Argument(metavar="QUERY", help="A read-only Cypher query.")],
    model: Annotated[
        str | None, typer.Option("--model", metavar="MODEL", help="Binds $structure and $version.")
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help='Binds $KEY to JSON (5, [1,2], "5") or to text.'),
    ] = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop the query after so long.")
    ] = None,
    max_rows: Annotated[
        int | None, typer.Option(metavar="N", help="Print at most so many rows, and warn of more.")
    ] = None,
    max_megabytes: Annotated[
        float | None, typer.Option(metavar="MB", help="The memory it may take. Default: 1000.")
    ] = None,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Run your own Cypher query, read-only."""
    with open_workbench(store) as wb:
        table = wb.cypher(
            query,
            typed_values(param, "--param"),
            model=model,
            timeout=timeout,
            max_rows=max_rows,
            max_megabytes=max_megabytes,
        )
    print_table(table, as_json)


def verify(store: Store = None, as_json: Json = False) -> None:
    """Read and check everything in the store, and list what is damaged."""
    with working(), open_workbench(store) as wb:
        damage = wb.verify()
        versions = 0 if damage else len(wb.store.version_records())
    if as_json:
        print_json([asdict(found) for found in damage])
    elif not damage:
        print(f"Nothing is damaged in {wb.store.address}. Model versions: {versions:,}.")
    else:
        for remedy in dict.fromkeys(found.remedy for found in damage):
            print(*(found for found in damage if found.remedy == remedy), sep="\n")
            print(f"  {remedy}")
    if damage:
        say(f"error: The store {wb.store.address} is damaged.")
        raise typer.Exit(3)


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


def delete(
    model: Model,
    members: Annotated[
        bool, typer.Option("--members", help="Also its members that no other model uses.")
    ] = False,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Delete name@version, or every version of a name, with the runs."""
    with working(), open_workbench(store) as wb:
        counts = wb.store.delete(model, members=members)
    print_facts(asdict(counts), as_json)


def migrate(store: Store = None, as_json: Json = False) -> None:
    """Bring the store to this release's format now. Earlier releases then refuse it."""
    with working(), open_workbench(store) as wb:
        before = wb.store.format
        wb.store.migrate()
        print_facts({"before": before, "format": wb.store.format}, as_json)
