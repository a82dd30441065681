"""A result that is kept in a store."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.errors import InputError, WorkbenchWarning
from workbench.model.graph import OptiGraph
from workbench.model.result import Result
from workbench.outputs import binding_rules, result_table, result_tables
from workbench.store import Store, Version

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(Result):
    """A `Result` with its number in the store, its model, and what produced it.

    Attributes
    ----------
    number : int
        Its number in the store, by which `Workbench.load_run` finds it.
    model : str
        The name of the model.
    version : int
        The version that was solved.
    settings : mapping
        The method and the options of the solve.
    provenance : mapping
        The source files and the software that produced it.
    """

    number: int
    model: str
    version: int
    settings: Mapping[str, Any] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of `result_tables`."""
        return result_tables(self)

    def table(self, name: str) -> pd.DataFrame:
        """One of `tables`, or `values`, `node_duals`, `edge_duals` or `history`.

        Parameters
        ----------
        name : str
            The table's name.

        Returns
        -------
        pandas.DataFrame
            That table.

        Raises
        ------
        InputError
            If there is no such table. The message lists those that exist.
        """
        return result_table(self, name)

    def member(self, member: Any) -> Result:
        """The result of one member of a composed model, which is read from the store.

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
            If the model has no such member, or the run has no point.
        """
        raise InputError(f"{self.model}@{self.version} is a plain model, and has no members.")

    def members(self) -> pd.DataFrame:
        """A row for each member of a composed model, with its term of the objective."""
        raise InputError(f"{self.model}@{self.version} is a plain model, and has no members.")

    def warn_unless_optimal(self) -> None:
        """Warn that the numbers are no solution, before they are shown or written."""
        if self.status != "optimal":
            text = f"Run {self.number} ended as {self.status}, so its numbers are not a solution."
            warnings.warn(text, WorkbenchWarning, stacklevel=2)

    def summary(self) -> dict[str, Any]:
        """The facts that `workbench run --json` prints."""
        problem, topology = self.columns.problem, self.columns.topology
        return {
            "model": self.model,
            "version": self.version,
            "run": self.number,
            "status": self.status,
            "objective": self.objective,
            "max_violation": self.max_violation,
            "iterations": self.iterations,
            "method": self.method,
            "solver": self.solver,
            "message": self.message,
            "nodes": topology.node_count,
            "edges": topology.edge_count,
            "variables": problem.variable_count,
            "constraints": problem.row_count,
            "seconds": dict(self.seconds),
            "details": dict(self.details),
            "assumptions": self.graph.assumptions(),
            "binding_rules": binding_rules(self),
        }

    def __repr__(self) -> str:
        return f"Run {self.number} of {self.model}@{self.version}, {super().__repr__()}"


def run_of(
    result: Result,
    number: int,
    version: Version,
    settings: Mapping[str, Any],
    provenance: Mapping[str, Any],
    store: Store | None = None,
) -> Run:
    """A result together with where it is stored. That of a composed model keeps its `store`."""
    own = {field.name: getattr(result, field.name) for field in fields(Result)}
    own |= {"number": number, "model": version.model, "version": version.number}
    if version.members and store is not None:
        from workbench.api.composed_run import ComposedRun

        return ComposedRun(
            **own, settings=settings, provenance=provenance, _store=store, _record=version
        )
    return Run(**own, settings=settings, provenance=provenance)


def stored_run(store: Store, number: int) -> Run:
    """Read a run by its number."""
    record = store.run_record(number)
    facts = record.number, record.version, record.settings, record.provenance
    return run_of(store.load_run(record.number), *facts, store)


def failed_result(graph: OptiGraph, method: str, message: str) -> Result:
    """The record of a solve that gave no answer."""
    columns = graph.columns()
    variables = np.full(columns.problem.variable_count, np.nan)
    rows = np.full(columns.problem.row_count, np.nan)
    return Result(
        columns, "failed", math.nan, math.nan, variables, rows, variables, 0, method, "", message
    )
