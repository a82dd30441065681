"""Storing runs, and publishing their values onto the graph."""

import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.result import Result
from workbench.store.backend import Backend, Row, Session, Transaction
from workbench.store.bundles import attach_bundles
from workbench.store.catalogue import (
    check_name,
    find_version,
    find_versions,
    names_one_version,
    relate,
    values,
)
from workbench.store.payloads import Arrays, Bundle, dump_json, pack
from workbench.store.records import RunRecord, Version, now, property_of, run_additions, version_of
from workbench.store.results import solution_arrays, solution_of, take_results
from workbench.store.schema import Column, RelationshipTable, element, uids
from workbench.store.statements import statement

_HISTORY = "history."

Values = Mapping[str, ArrayLike]


def describe_run(
    version: Version, result: Result, settings: Mapping[str, Any], provenance: Mapping[str, Any]
) -> tuple[Row, Bundle]:
    """The properties and the payloads of a result."""
    _check_fit(version, result.columns.problem.variable_count, result.columns.problem.row_count)
    arrays = solution_arrays(result)
    arrays |= {_HISTORY + name: np.asarray(series) for name, series in result.history.items()}
    row = {
        "status": str(result.status),
        "objective": property_of(result.objective),
        "max_violation": property_of(result.max_violation),
        "iterations": int(result.iterations),
        "method": result.method,
        "solver": result.solver,
        "message": result.message.encode(errors="backslashreplace").decode(),
        "seconds": dump_json(result.seconds),
        "settings": dump_json(settings),
        "provenance": dump_json(provenance),
        "created": now(),
        "token": secrets.token_hex(16),
    }
    return row, pack({"details": result.details}, arrays)


def save_run(
    backend: Backend,
    version: Version,
    row: Row,
    bundle: Bundle,
    preferred: int | None = None,
    published: tuple[Values, Values] = ({}, {}),
    *,
    has_results: bool = False,
) -> tuple[int, bool]:
    """Store a run under the next number, or the preferred one if that is free.

    `published` are its values on nodes and on edges. If it `has_results`, it takes those of its
    members that are pending under its token. Returns its number, and False if the store already
    held a run with that token.
    """

    def publish(transaction: Transaction) -> tuple[int, bool]:
        if held := values(transaction, "runs.with_token", token=row["token"]):
            return held[0], False
        find_version(transaction, version)
        last = transaction.run(statement("catalogue.counters"))[0]["last_run"]
        number = last + 1
        if preferred and not values(transaction, "deletion.present_runs", keys=[preferred]):
            number = preferred
        values(transaction, "catalogue.set_last_run", number=max(number, last))
        keys = {"number": number, "version": version.uid, "contents": bundle.contents}
        keys["results"] = version.members if has_results else None
        transaction.insert(element("OptiRun", row | keys | run_additions(row)))
        relate(transaction, ("OptiVersion", version.uid), "HAS_RUN", "OptiRun", [number])
        attach_bundles(transaction, "OptiRun", {number: bundle})
        if has_results:
            take_results(transaction, version, number, row["token"])
        for table in _value_tables(number, version, *published):
            transaction.insert(table)
        return number, True

    rows = len(published[0]) * version.nodes + len(published[1]) * version.edges
    with backend.writing(rows) as writer:
        return writer.commit(publish)


def find_run(session: Session, number: int) -> tuple[Row, Version]:
    """The properties of a run, and its version."""
    is_number = isinstance(number, int | np.integer) and 0 < number < 2**63
    rows = session.run(statement("runs.numbered"), {"number": int(number)}) if is_number else []
    if not rows:
        raise InputError(f"The store has no run {number!r}. `workbench runs` lists its runs.")
    return dict(rows[0]["r"]), version_of(rows[0]["v"])


def find_runs(session: Session, wanted: Version | str | None) -> list[tuple[Row, Version]]:
    """The runs of one version, of a model or of the store, by number."""
    if wanted is None:
        rows = session.run(statement("runs.all"))
    elif names_one_version(wanted):
        uid = find_version(session, wanted).uid
        rows = session.run(statement("runs.of_version"), {"version": uid})
    elif not (rows := session.run(statement("runs.of_model"), {"model": wanted})):
        find_versions(session, wanted)
    runs = [(dict(row["r"]), version_of(row["v"])) for row in rows]
    return sorted(runs, key=lambda run: run[0]["number"])


def rebuild_result(record: RunRecord, header: Row, arrays: Arrays, graph: OptiGraph) -> Result:
    """A stored run as a result of `graph`."""
    columns = graph.columns()
    variables, rows = columns.problem.variable_count, columns.problem.row_count
    _check_fit(record.version, variables, rows)
    history = {name: array for name, array in arrays.items() if name.startswith(_HISTORY)}
    return Result(
        columns=columns,
        status=record.status,
        objective=record.objective,
        max_violation=record.max_violation,
        **solution_of(arrays, variables, rows),
        iterations=record.iterations,
        method=record.method,
        solver=record.solver,
        message=record.message,
        seconds=dict(record.seconds),
        history={name.removeprefix(_HISTORY): array for name, array in history.items()},
        details=header["details"],
    )


def publish_values(backend: Backend, number: int, nodes: Values, edges: Values) -> int:
    """Relate a run to nodes and edges, in place of its earlier values of the same names."""
    with backend.reading() as session:
        version = find_run(session, number)[1]
    tables = _value_tables(int(number), version, nodes, edges)

    def publish(transaction: Transaction) -> None:
        find_run(transaction, number)
        values(transaction, "runs.unpublish", number=int(number), names=[*nodes, *edges])
        for table in tables:
            transaction.insert(table)

    count = sum(map(len, tables))
    if tables:
        with backend.writing(count) as writer:
            writer.commit(publish)
    return count


def published_values(session: Session, number: int) -> dict[str, list[Row]]:
    """For nodes and for edges, each published name with its `positions` and `numbers`."""
    return {
        f"{kind}s": session.run(statement(f"runs.{kind}_values"), {"number": number})
        for kind in ("node", "edge")
    }


def count_runs(session: Session) -> dict[str, int]:
    """How many runs each model has, if any."""
    return {row["model"]: row["runs"] for row in session.run(statement("runs.counts"))}


def _value_tables(
    number: int, version: Version, nodes: Values, edges: Values
) -> list[RelationshipTable]:
    return [
        _value_table(number, version, label, count, name, given)
        for label, count, group in (
            ("OptiNode", version.nodes, nodes),
            ("OptiEdge", version.edges, edges),
        )
        for name, given in group.items()
    ]


def _value_table(
    number: int, version: Version, label: str, count: int, name: str, given: ArrayLike
) -> RelationshipTable:
    try:
        numbers: Floats = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"The values {name!r} must be numbers.") from None
    if numbers.shape != (count,):
        raise InputError(
            f"The values {name!r} have shape {numbers.shape}. Give one for each of the {count} "
            f"{label[4:].lower()}s of {version}, with NaN where there is none."
        )
    positions = np.flatnonzero(~np.isnan(numbers))
    names = [check_name(name, "published value")] * len(positions)
    ends = np.full(len(positions), number), uids(version.structure, positions)
    columns: dict[str, Column] = {"name": names, "value": numbers[positions]}
    return RelationshipTable("OptiRun", "HAS_VALUE", label, *ends, columns)


def _check_fit(version: Version, variables: int, rows: int) -> None:
    if (variables, rows) != (version.variables, version.constraints):
        raise InputError(
            f"{version} has {version.variables} variables and {version.constraints} constraints, "
            f"but this graph has {variables} and {rows}. Use the graph of that version."
        )
