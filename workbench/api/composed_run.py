"""A run of a composed model, whose members' results are read on demand."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from workbench.api.run import Run
from workbench.model.constraints import Constraint
from workbench.model.errors import InputError
from workbench.model.expression import Expression
from workbench.model.members import interface_of, member_at, members_of
from workbench.model.result import Result
from workbench.model.symbols import Variable
from workbench.queries import StoredModel
from workbench.queries.twins import Twin
from workbench.store import Store, Version

if TYPE_CHECKING:
    import pandas as pd

    from workbench.model.graph import OptiGraph


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ComposedRun(Run):
    """The run of a composed model.

    Its status and figures are those of the whole. Its `graph` and its arrays are the parent's: the
    own nodes, the links, and the members' linked variables. A name such as ``"dry/plant.output"``
    reads that member's result from the store.
    """

    _store: Store
    _record: Version
    _latest: dict[str, Result] = field(default_factory=dict)

    def members(self) -> pd.DataFrame:
        """Return a row for each member, with its objective and its largest violation.

        Returns
        -------
        pandas.DataFrame
            It is empty if the run has no point. No member is loaded for it.
        """
        return self._store.member_results(self.number)

    def member(self, member: str | StoredModel | OptiGraph) -> Result:
        """Read one member, with its values and duals.

        Parameters
        ----------
        member : str, StoredModel or OptiGraph
            Its name in the parent, the stored model, or what `add_subgraph` returned.

        Returns
        -------
        Result
            Of the member's own graph, and with the member's term of the objective.

        Raises
        ------
        InputError
            If there is no such member, or the run has no point.
        """
        path = self._path_of(member)
        if path not in self._latest:
            self._latest.clear()
            self._latest[path] = self._store.load_member_result(self.number, path)
        return self._latest[path]

    def whole(self) -> Result:
        """Read all members, and return the result of the plain graph that `load` gives.

        Raises
        ------
        InputError
            If this process lacks the memory for it.
        """
        if "" not in self._latest:
            self._latest.clear()
            self._latest[""] = whole_result(self._store, self._record, self.number, self)
        return self._latest[""]

    def value(self, item: Expression | str) -> Any:
        """As `Result.value`. A name may lead into a member."""
        found = self._inside(item, is_linked=True)
        return self.member(found[0]).value(found[1]) if found else super().value(self._own(item))

    def dual(self, constraint: Constraint | str) -> Any:
        """As `Result.dual`. A name may lead into a member."""
        found = self._inside(constraint)
        return self.member(found[0]).dual(found[1]) if found else super().dual(constraint)

    def bound_dual(self, variable: Variable | str) -> Any:
        """As `Result.bound_dual`. A name may lead into a member."""
        found = self._inside(variable)
        return self.member(found[0]).bound_dual(found[1]) if found else super().bound_dual(variable)

    def series(self, item: Expression | Constraint | str) -> pd.Series:
        """As `Result.series`. A name may lead into a member."""
        found = self._inside(item)
        return self.member(found[0]).series(found[1]) if found else super().series(item)

    def node_values(self) -> pd.DataFrame:
        """The table of `whole`."""
        return self.whole().node_values()

    def node_duals(self) -> pd.DataFrame:
        """The table of `whole`."""
        return self.whole().node_duals()

    def edge_duals(self) -> pd.DataFrame:
        """The table of `whole`."""
        return self.whole().edge_duals()

    def table(self, name: str) -> pd.DataFrame:
        """As `Run.table`, or `members`. All but that and `history` are tables of `whole`."""
        return self.members() if name == "members" else super().table(name)

    def summary(self) -> dict[str, Any]:
        """The facts that `workbench run --json` prints. Nodes and edges are the parent's."""
        summary, record = super().summary(), self._record
        return summary | {
            "members": record.members,
            "variables": record.total_variables,
            "constraints": record.total_constraints,
            "assumptions": summary["details"].pop("assumptions", summary["assumptions"]),
        }

    def _path_of(self, member: str | StoredModel | OptiGraph) -> str:
        if isinstance(member, str):
            return member
        if not isinstance(member, StoredModel):
            return member._prefix()[:-1]
        wanted = member.record.reference()
        paths = [
            path
            for path, stand_in in members_of(self.graph).items()
            if all(stand_in.metadata["member"][key] == wanted[key] for key in ("model", "content"))
        ]
        if len(paths) != 1:
            raise InputError(
                f"{member.record} is a member of {self._record} {len(paths)} times.\n"
                "Give a name that members() lists."
            )
        return paths[0]

    def _inside(self, item: object, is_linked: bool = False) -> tuple[OptiGraph, str] | None:
        """The member that an item lies in, and its name there, unless the parent has its value."""
        name = item.full_name if isinstance(item, Variable | Constraint) else item
        found = member_at(self.graph, name) if isinstance(name, str) else None
        return None if found and is_linked and found[1] in interface_of(found[0]) else found

    def _own(self, item: Expression | str) -> Expression | str:
        found = self._inside(item)
        return interface_of(found[0])[found[1]] if found else item


def whole_result(store: Store, version: Version, run: int, parent: Result) -> Result:
    """Join a stored run's results into one of the plain twin."""
    twin, paths = Twin(store, version), list(store.member_results(run)["member"])
    return twin.joined(parent, store.load_member_results(run, paths) if paths else {})
