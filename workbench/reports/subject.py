"""What is being shown: a model with, perhaps, a result and a partition."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from workbench.api.run import Run
from workbench.model.arrays import Bools, Floats
from workbench.model.columns import Columns
from workbench.model.errors import InputError, ModelError
from workbench.model.graph import OptiGraph
from workbench.model.result import Result, is_optimum_of_part
from workbench.outputs import domains_of, result_tables
from workbench.queries import Partition, StoredModel, expand_nodes
from workbench.queries.partitioning.methods import check_fits
from workbench.queries.publishing import Publication

if TYPE_CHECKING:
    import pandas as pd

    from workbench.ingest.gas.built import BuiltNetwork

_HEADLINE = (
    "price_per_mwh",
    "loading",
    "voltage_pu",
    "load_mw",
    "pipe.pressure",
    "pipe.flow",
    "pressure_bar",
)

Shown = OptiGraph | StoredModel | Result


@dataclass(frozen=True, eq=False)
class Subject:
    """`result` is None unless the model came as one."""

    columns: Columns
    result: Result | None
    partition: Partition | None

    @classmethod
    def of(cls, model: Shown, partition: Partition | None) -> Subject:
        """Load what has to be loaded, and check that the partition fits."""
        shown = model._store.load(model.record) if isinstance(model, StoredModel) else model
        if not isinstance(shown, OptiGraph | Result):
            raise InputError(
                f"Expected a graph, a stored model or a result, not a {type(model).__name__}."
            )
        columns = shown.columns if isinstance(shown, Result) else shown.columns()
        if partition is not None:
            check_fits(partition, columns.topology.node_count)
        return cls(columns, shown if isinstance(shown, Result) else None, partition)

    @property
    def name(self) -> str:
        return self.result.model if isinstance(self.result, Run) else self.columns.graph.name

    @property
    def is_solved(self) -> bool:
        return self.result is not None and self.result.status in ("optimal", "feasible")

    @property
    def is_partial(self) -> bool:
        """Whether the optimum is that of only a part of the model."""
        return self.result is not None and is_optimum_of_part(self.result)

    @cached_property
    def domains(self) -> list[str]:
        """The networks that have result tables: at most one of each kind, and solved whole."""
        from workbench.ingest.gas.built import built_networks
        from workbench.ingest.power.horizon import period_graphs

        graph = self.columns.graph
        domains = domains_of(graph) if self.is_solved and not self.is_partial else []
        if "gas" in domains and len(built_networks(graph)) != 1:
            return []
        try:
            if "power" in domains:
                period_graphs(graph)
        except ModelError:
            return []
        return domains

    @cached_property
    def _all_tables(self) -> dict[str, pd.DataFrame]:
        return result_tables(self.result) if self.result is not None and self.domains else {}

    @cached_property
    def tables(self) -> dict[str, dict[str, pd.DataFrame]]:
        """The result tables of each of `domains`."""
        prefixes = {d: f"{d}_" if len(self.domains) > 1 else "" for d in self.domains}
        return {
            domain: {
                k.removeprefix(prefix): t
                for k, t in self._all_tables.items()
                if k.startswith(prefix)
            }
            for domain, prefix in prefixes.items()
        }

    @property
    def fuel(self) -> pd.DataFrame | None:
        """The fuel of a coupled model's generators."""
        return self._all_tables.get("fuel")

    @property
    def gas_network(self) -> BuiltNetwork:
        """The one gas network, where `domains` has gas."""
        from workbench.ingest.gas.built import built_networks

        return built_networks(self.columns.graph)[0]

    @cached_property
    def figures(self) -> dict[str, Floats]:
        """The results that have one number a node: a network's own, or else values and duals."""
        if self.result is None or not self.is_solved:
            return {}
        publication = Publication(self.result, None)
        if self.domains:
            publication.add_tables(self._all_tables)
        if self.domains != ["power"]:
            publication.add_everything()
        return publication.nodes

    def shown_figures(self) -> dict[str, Floats]:
        """The few of `figures` that a reader looks at first."""
        names = [name for name in _HEADLINE if name in self.figures] or list(self.figures)[:6]
        return {name: self.figures[name] for name in names}

    def figure(self, name: str) -> Floats:
        """One of `figures`, or any variable or node constraint's dual, summed within each node."""
        if name in self.figures:
            return self.figures[name]
        if self.result is None or not self.is_solved:
            raise InputError(
                f"{name!r} is not kind, subgraph, part or a node attribute, and there is no "
                "optimal result to take it from.\nSolve the model first, and show its result."
            )
        publication = Publication(self.result, "sum")
        try:
            if name.endswith(".dual"):
                publication.add_duals(name.removesuffix(".dual"))
            else:
                publication.add_values(name)
            return publication.nodes[name]
        except (InputError, KeyError):
            raise InputError(
                f"The nodes have no figure {name!r}.\nUse kind, subgraph, part, an attribute, a "
                f"variable, or one of {', '.join(list(self.figures)[:20])}."
            ) from None

    def shared(self, overlap: int) -> Bools:
        """The nodes that lie in more than one part once each has grown by `overlap` hops."""
        topology = self.columns.topology
        counts = np.zeros(topology.node_count, np.int64)
        if overlap:
            if self.partition is None:
                raise InputError("An overlap needs a partition.\nGive one, or make one first.")
            incidence = topology.incidence()
            for part in range(self.partition.parts):
                counts[expand_nodes(incidence, self.partition.nodes(part), overlap)] += 1
        return counts > 1
