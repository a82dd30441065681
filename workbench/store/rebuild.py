"""Deleting large structures from the embedded engine, by copying all else to a new database.

The engine copies a row about ten times as fast as it deletes one, and a copy also frees the room.
"""

from collections.abc import Sequence

from workbench.store.attributes import parse_register
from workbench.store.connection import Connection
from workbench.store.schema import key_of, uid_range
from workbench.store.statements import statement

FEWEST_ELEMENTS = 5000
_LARGEST_REST = 10
_OWNED = ("OptiNode", "OptiEdge", "OptiGraph", "OptiPart")


def count_elements(source: Connection, owners: Sequence[int]) -> tuple[int, int]:
    """How many nodes and edges belong to `owners`, and how many do not."""

    def count(without: Sequence[int]) -> int:
        return sum(
            source.run(f"MATCH (a:{label}) {_where(without, a=label)} RETURN count(a) AS n")[0]["n"]
            for label in ("OptiNode", "OptiEdge")
        )

    rest = count(owners)
    return count([]) - rest, rest


def is_worth_rebuilding(doomed: int, rest: int) -> bool:
    """Whether copying the elements that stay is quicker than deleting the others."""
    return doomed >= FEWEST_ELEMENTS and rest <= _LARGEST_REST * doomed


def copy_without(source: Connection, target: Connection, owners: Sequence[int]) -> None:
    """Fill an empty database with all that `source` sees, but for the elements of `owners`."""
    target.create_tables()
    for _, attribute in parse_register(
        source.run(statement("catalogue.counters"))[0]["attributes"]
    ):
        target.add_attribute(attribute)
    tables = source.run("CALL show_tables() RETURN name, type")
    target.run("BEGIN TRANSACTION")
    for table in sorted(tables, key=lambda table: table["type"] != "NODE"):
        name = table["name"]
        listing = f"CALL table_info('{name}') RETURN name"
        properties = [row["name"] for row in target.run(listing)]
        # A source of an earlier format lacks some.
        held = {row["name"] for row in source.run(listing)}
        properties = [column for column in properties if column in held]
        columns = [f"x.`{column}`" for column in properties]
        if table["type"] == "NODE":
            match = f"MATCH (x:{name}) {_where(owners, x=name)}"
            filled = f"{name}({', '.join(f'`{column}`' for column in properties)})"
            # In this order each model's rows stay together, so that queries skip the others.
            _copy(source, target, filled, f"{match} {_returns(columns)} ORDER BY c0", "")
            continue
        for ends in source.run(f"CALL show_connection('{name}') RETURN *"):
            start, end = ends["source table name"], ends["destination table name"]
            match = f"MATCH (a:{start})-[x:{name}]->(b:{end}) {_where(owners, a=start, b=end)}"
            returns = _returns([f"a.{key_of(start)}", f"b.{key_of(end)}", *columns])
            _copy(source, target, name, f"{match} {returns}", f"(from='{start}', to='{end}')")
    target.run("COMMIT")
    target.empty_log()


def _copy(source: Connection, target: Connection, table: str, query: str, options: str) -> None:
    rows = source.arrow(query)
    if len(rows):
        target.run(f"COPY {table} FROM $rows {options}", {"rows": rows})


def _returns(columns: Sequence[str]) -> str:
    return "RETURN " + ", ".join(f"{column} AS c{place}" for place, column in enumerate(columns))


def _where(owners: Sequence[int], **labels: str) -> str:
    conditions = [
        "({0}.uid < {low} OR {0}.uid >= {high})".format(variable, **uid_range(owner))
        for variable, label in labels.items()
        for owner in (owners if label in _OWNED else ())
    ]
    return "WHERE " + " AND ".join(conditions) if conditions else ""
