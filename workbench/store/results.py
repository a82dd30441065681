"""The results of a composed model's members, which workers store under the token of a coming run.

Such a result is *pending* while it has `touched`. The run takes them all in the commit that makes
it visible. Those of a run that never came are swept.
"""

import time
from collections.abc import Sequence

import numpy as np

from workbench.model.errors import InputError, StoreError
from workbench.model.result import Result
from workbench.store.backend import Backend, Row, Session, Transaction
from workbench.store.bundles import attach_bundles, chunks_of
from workbench.store.catalogue import check_name, elements, relate, stored_format, take_uids, values
from workbench.store.deletion import delete_results
from workbench.store.members import members_of
from workbench.store.payloads import Arrays, Bundle, pack, unpack
from workbench.store.records import MemberResult, Version, figure_of, property_of
from workbench.store.schema import ElementTable, uids
from workbench.store.statements import statement

PROPERTIES = ("member", "objective", "max_violation", "variables", "constraints")
# Workers' clocks may differ, and a solve may rest for hours between two members.
PENDING_SECONDS = 86_400.0
_SOLUTION = ("primal", "duals", "bound_duals")


def solution_arrays(result: Result | MemberResult) -> Row:
    """The values and duals of a result. An array that is all NaN is not stored."""
    arrays = {name: np.asarray(getattr(result, name), np.float64) for name in _SOLUTION}
    return {name: array for name, array in arrays.items() if not np.isnan(array).all()}


def solution_of(arrays: Arrays, variables: int, rows: int) -> Row:
    """The inverse of `solution_arrays`."""
    sizes = zip(_SOLUTION, (variables, rows, variables), strict=True)
    return {name: arrays[name] if name in arrays else np.full(size, np.nan) for name, size in sizes}


def describe_result(member: str, result: Result | MemberResult) -> tuple[Row, Bundle]:
    """The properties and the payloads of one member's result."""
    row = {
        "member": member,
        "objective": property_of(result.objective),
        "max_violation": property_of(result.max_violation),
        "variables": len(result.primal),
        "constraints": len(result.duals),
    }
    return row, pack({"details": result.details}, solution_arrays(result))


def save_results(backend: Backend, token: str, results: Sequence[tuple[Row, Bundle]]) -> None:
    """Store pending results, in place of earlier ones of the same members."""
    check_name(token, "run's token")
    rows, bundles = [row for row, _ in results], [bundle for _, bundle in results]

    def save(transaction: Transaction) -> None:
        # A worker that was taken for lost may report after the run is complete.
        if values(transaction, "runs.with_token", token=token):
            return
        earlier = find_results(transaction, token, [row["member"] for row in rows])
        delete_results(transaction, [row["uid"] for row in earlier.values()], chunks_of(bundles))
        keys = uids(take_uids(transaction, 1)[0], len(rows)).tolist()
        columns = {name: [row.get(name) for row in rows] for name in PROPERTIES} | {
            "uid": keys,
            "token": [token] * len(rows),
            "touched": [time.time()] * len(rows),
            "contents": [bundle.contents for bundle in bundles],
        }
        transaction.insert(ElementTable("OptiResult", columns))
        attach_bundles(transaction, "OptiResult", dict(zip(keys, bundles, strict=True)))

    if results:
        with backend.writing(len(rows)) as writer:
            writer.commit(save)


def find_results(session: Session, token: str, members: Sequence[str] | None = None) -> Row:
    """The properties of the results under a token, or of some, by member."""
    if members is None:
        rows = elements(session, "members.results", token=token)
    else:
        rows = elements(session, "members.some_results", token=token, members=list(members))
    return {row["member"]: row for row in rows}


def take_results(transaction: Transaction, version: Version, number: int, token: str) -> None:
    """Give a new run the pending results under its token, which must be those of all members."""
    members, results = members_of(transaction, version), find_results(transaction, token)
    if strange := results.keys() - members.keys():
        raise InputError(f"{version} has no member {min(strange)!r}, so the run was not stored.")
    if absent := [name for name in members if name not in results]:
        raise StoreError(
            f"{len(absent):,} members of {version} have no stored result, such as {absent[0]!r}, "
            "so the run was not stored. Solve again."
        )
    for name, member in members.items():
        sizes = results[name]["variables"], results[name]["constraints"]
        if sizes != (member.variables, member.constraints):
            raise InputError(f"The result of the member {name!r} has not the sizes of {member}.")
    relate(
        transaction,
        ("OptiRun", number),
        "HAS_RESULT",
        "OptiResult",
        [row["uid"] for row in results.values()],
    )
    values(transaction, "members.settle_results", token=token)
    discard_results(transaction, abandoned_tokens(transaction, PENDING_SECONDS))


def abandoned_tokens(session: Session, idle_seconds: float) -> list[str]:
    """The tokens under which nothing has been stored for so long, and which have no run."""
    rows = session.run(statement("members.pending_tokens")) if stored_format(session) > 1 else []
    return [row["token"] for row in rows if row["touched"] <= time.time() - idle_seconds]


def discard_results(transaction: Transaction, tokens: Sequence[str]) -> None:
    """Delete the results under some tokens, unless a run has taken them."""
    for token in tokens:
        delete_results(transaction, values(transaction, "members.pending_results", token=token))


def load_results(
    session: Session, run: Row, version: Version, members: Sequence[str]
) -> dict[str, MemberResult]:
    """The arrays of some members in the run with these properties."""
    rows = find_results(session, run["token"], members) if members and version.members else {}
    if absent := [name for name in members if name not in rows]:
        raise InputError(
            f"Run {run['number']} has no result of a member {absent[0]!r}. "
            "`member_results` lists those that it has."
        )
    bundles = unpack([rows[name]["contents"] for name in members], session.read_payloads)
    return {
        name: MemberResult(
            objective=figure_of(rows[name].get("objective")),
            max_violation=figure_of(rows[name].get("max_violation")),
            details=header["details"],
            **solution_of(arrays, rows[name]["variables"], rows[name]["constraints"]),
        )
        for name, (header, arrays) in zip(members, bundles, strict=True)
    }
