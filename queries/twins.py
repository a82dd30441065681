"""The plain twin of a composed version, and results between the two forms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.machine import free_bytes
from workbench.model.arrays import Floats, Ints, ranges
from workbench.model.errors import InputError
from workbench.model.members import expand, interface_of, members_of
from workbench.model.result import Result
from workbench.model.symbols import Variable
from workbench.store import MemberResult

if TYPE_CHECKING:
    from workbench.model.graph import OptiGraph
    from workbench.store import Store, Version

# Peak bytes for each variable and row: to load and assemble a model, and to solve it too.
LOAD_BYTES, SOLVE_BYTES = 400, 2000
_MEMBER_BYTES = 20_000


def require_room(what: str, size: int, members: int, bytes_each: int, remedy: str) -> None:
    """Refuse work on so many variables and rows, if this process lacks the memory for it."""
    needed, free = size * bytes_each + members * _MEMBER_BYTES, free_bytes()
    if needed > free:
        raise InputError(
            f"{what} has {size:,} variables and constraints, which need about "
            f"{needed / 1e9:,.2f} GB here; {free / 1e9:,.2f} GB are free.\n{remedy}"
        )


def load_whole(store: Store, version: Version) -> OptiGraph:
    """Return the graph of a version: for a composed one, its plain twin."""
    return Twin(store, version).graph if version.members else store.load(version)


@dataclass(frozen=True, eq=False)
class _Place:
    """Where the variables and rows of a member, or of the parent, lie in the twin."""

    variables: Ints
    rows: Ints


class Twin:
    """A composed version, loaded as one plain `graph`."""

    def __init__(self, store: Store, version: Version, bytes_each: int = LOAD_BYTES) -> None:
        require_room(
            f"With its {version.members:,} members, {version}",
            version.total_variables + version.total_constraints,
            version.members,
            bytes_each,
            "Solve it with the method benders, schur or schwarz, and read its results by member.",
        )
        self.graph = store.load(version)
        members = members_of(self.graph)
        graphs = list(store.load_members([m.metadata["member"] for m in members.values()]))
        self._items = {path: _items(graph) for path, graph in zip(members, graphs, strict=True)}
        real: dict[Any, Any] = {}
        for member, graph in zip(members.values(), graphs, strict=True):
            symbols = dict(graph._named_symbols())
            real |= {own: symbols.get(name) for name, own in interface_of(member).items()}
        variables, constraints = _items(self.graph)
        self._items[""] = [real.get(variable, variable) for variable in variables], constraints
        self._costs = {
            path: [(f, name) for f in graph.families(recursive=True) for name in f._objectives]
            for path, graph in zip(members, graphs, strict=True)
        }
        expand(self.graph, graphs)

    @cached_property
    def _places(self) -> dict[str, _Place]:
        blocks = self.graph.columns().blocks

        def positions(items: Sequence[Any]) -> Ints:
            spans = np.array([(blocks[i].start, blocks[i].stop) for i in items], np.int64)
            starts, stops = spans.reshape(-1, 2).T
            return ranges(starts, stops - starts)

        return {path: _Place(*map(positions, items)) for path, items in self._items.items()}

    def parent_result(self, result: Result, parent: OptiGraph) -> Result:
        """Cut a result of the twin down to the parent."""
        place = self._places[""]
        return replace(
            result,
            columns=parent.columns(),
            primal=result.primal[place.variables],
            duals=result.duals[place.rows],
            bound_duals=result.bound_duals[place.variables],
        )

    def member_results(self, result: Result) -> Iterator[tuple[str, MemberResult]]:
        """Cut a result of the twin into its members' results."""
        columns, x = result.columns, result.primal
        problem = columns.problem
        rows, terms = problem.constraints.values(x), problem.objective.values(x)
        of_rows = np.maximum(problem.row_lower - rows, rows - problem.row_upper)
        of_variables = np.maximum(problem.lower - x, x - problem.upper)
        of_variables = np.maximum(of_variables, problem.integer * np.abs(x - np.round(x)))
        costs, start = {}, 0
        for family in self.graph.families(recursive=True):
            for name in family._objectives:
                costs[family, name] = float(terms[start : start + family.size].sum())
                start += family.size
        for path, named in self._costs.items():
            variables, own_rows = self._places[path].variables, self._places[path].rows
            misses = np.append(of_variables[variables], of_rows[own_rows])
            figures = problem.sign * sum(costs[key] for key in named), float(misses.max(initial=0))
            arrays = x[variables], result.duals[own_rows], result.bound_duals[variables]
            yield path, MemberResult(*figures, *arrays)

    def joined(self, parent: Result, members: Mapping[str, MemberResult]) -> Result:
        """Put the results of the parent and of its members together."""
        columns = self.graph.columns()
        primal, bound_duals = np.full((2, columns.problem.variable_count), np.nan)
        duals: Floats = np.full(columns.problem.row_count, np.nan)
        shares: dict[str, Result | MemberResult] = {"": parent, **members}
        for path, share in shares.items():
            place = self._places[path]
            primal[place.variables], duals[place.rows] = share.primal, share.duals
            bound_duals[place.variables] = share.bound_duals
        own: dict[str, Any] = {field.name: getattr(parent, field.name) for field in fields(Result)}
        own |= {"columns": columns, "primal": primal, "duals": duals, "bound_duals": bound_duals}
        return Result(**own)


def _items(graph: OptiGraph) -> tuple[list[Any], list[Any]]:
    """The variables and the constraints of a graph, in the order of its columns."""
    variables = [symbol for _, symbol in graph._named_symbols() if isinstance(symbol, Variable)]
    return variables, [constraint for _, constraint in graph._named_constraints()]
