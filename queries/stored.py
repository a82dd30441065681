"""A stored version of a model, queried where it lies."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from workbench.model.errors import InputError, WorkbenchWarning
from workbench.store.members import member_named
from workbench.store.versions import assumptions_of

from . import selection, topology
from .hypergraph import expand_nodes
from .partitioning import methods, saved
from .publishing import Publication
from .reader import Reader, reading
from .twins import load_whole

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike
    from scipy import sparse

    from workbench.model.arrays import Ints
    from workbench.model.graph import OptiGraph
    from workbench.model.part import GraphPart
    from workbench.store import Store, Version

    from .partitioning.partition import Partition
    from .selection import Nodes


class Numbered(Protocol):
    """A stored run."""

    @property
    def number(self) -> int: ...


class StoredModel:
    """One version of a model in a store. Only `load`, `expand` and `publish` read its algebra.

    Where a method takes `nodes`, give names, positions, or a table that another method returned.
    Where it takes a `partition`, give a `Partition` or the name of a stored one.

    Examples
    --------
    >>> from workbench import OptiGraph, Workbench
    >>> chain = OptiGraph("chain")
    >>> x = chain.add_nodes("step", 8).add_variable("x")
    >>> _ = chain.link("rise", x[1:] >= x[:-1])
    >>> with Workbench("models") as wb:
    ...     near = wb.save(chain).neighborhood(["step[0]"], distance=2)
    >>> near["name"].tolist()
    ['step[0]', 'step[1]', 'step[2]']
    """

    def __init__(self, store: Store, version: Version) -> None:
        self._store = store
        self.record = version

    @property
    def model(self) -> str:
        """The model's name."""
        return self.record.model

    @property
    def version(self) -> int:
        """The number of this version, counted from 1."""
        return self.record.number

    def __repr__(self) -> str:
        record = self.record
        return (
            f"<StoredModel {record}: {record.nodes:,} nodes, {record.edges:,} edges, "
            f"{record.total_variables:,} variables, {record.total_constraints:,} constraints"
            + (f", {record.members:,} members>" if record.members else ">")
        )

    def load(self) -> OptiGraph:
        """Return a fresh copy of the graph.

        Returns
        -------
        OptiGraph
            The graph as it was saved. That of a composed model holds copies of its members.

        Raises
        ------
        StoreError
            If its payloads are damaged.
        """
        return load_whole(self._store, self.record)

    def cypher(
        self,
        query: str,
        parameters: Mapping[str, Any] | None = None,
        *,
        timeout: float | None = None,
        max_rows: int | None = None,
        max_megabytes: float | None = None,
    ) -> pd.DataFrame:
        """Run a read-only query in which `$structure` and `$version` stand for this model.

        Parameters
        ----------
        query : str
            One Cypher statement.
        parameters : mapping, optional
            The values of its parameters.
        timeout, max_rows, max_megabytes : optional
            Bounds on its seconds, its rows and its memory, as for `Store.cypher`.

        Returns
        -------
        pandas.DataFrame
            A column for each returned value.

        Raises
        ------
        InputError
            If the query is wrong, would write, or exceeds its time or its memory.
        """
        bound = {"structure": self.record.structure, "version": self.record.uid}
        return self._store.cypher(
            query,
            bound | dict(parameters or {}),
            timeout=timeout,
            max_rows=max_rows,
            max_megabytes=max_megabytes,
        )

    def assumptions(self) -> list[str]:
        """Return what was assumed in building the model, without loading it.

        Returns
        -------
        list of str
            The sentences of `OptiGraph.assumptions`.
        """
        with self._store.reading() as session:
            return assumptions_of(session, self.record)

    def variable_shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of each array of variables, without loading the model.

        Returns
        -------
        dict of str to tuple of int
            By full name.
        """
        return self._store.variable_shapes(self.record)

    def members(self) -> pd.DataFrame:
        """Return the stored models that a composed model holds by reference.

        In the other queries a member is one node, in a subgraph of the member's name.

        Returns
        -------
        pandas.DataFrame
            Each `member` with its `model`, `version`, `structure` and sizes.
        """
        import pandas as pd

        facts = ("structure", "nodes", "edges", "variables", "constraints")
        rows = [
            [name, own.model, own.number, *(getattr(own, fact) for fact in facts)]
            for name, own in self._store.members(self.record).items()
        ]
        return pd.DataFrame(rows, columns=["member", "model", "version", *facts])

    def member(self, name: str) -> StoredModel:
        """Return one member, to query it in its turn.

        Parameters
        ----------
        name : str
            The path of its subgraph.

        Returns
        -------
        StoredModel
            The version that this model refers to.

        Raises
        ------
        InputError
            If there is no such member.
        """
        with self._store.reading() as session:
            return StoredModel(self._store, member_named(session, self.record, name))

    # Topology

    def nodes(
        self,
        *,
        kind: str | Iterable[str] | None = None,
        subgraph: str | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Return the nodes that meet every condition, with their attributes.

        `where` maps an attribute to a value, to a list of values, or to `slice(low, high)`, which
        includes both ends. A `subgraph` includes those below it.

        Parameters
        ----------
        kind : str or iterable of str, optional
            Only nodes of these kinds.
        subgraph : str, optional
            Only nodes in the subgraph of this path.
        where : mapping, optional
            Conditions on attributes.

        Returns
        -------
        pandas.DataFrame
            A row for each node.
        """
        conditions = [*(where or {}).items(), *([] if kind is None else [("kind", kind)])]
        with self._reading() as reader:
            chosen = np.arange(self.record.nodes)
            if subgraph is not None:
                chosen = selection.subgraph_members(reader, subgraph)
            for name, wanted in conditions:
                attribute = selection.find_attribute(reader.attributes, name)
                chosen = np.intersect1d(chosen, selection.matching(reader, attribute, wanted))
            return selection.node_table(reader, chosen, reader.attributes)

    def edges(self) -> pd.DataFrame:
        """Return all edges. An edge is named after its first link.

        Returns
        -------
        pandas.DataFrame
            A row for each edge.
        """
        with self._reading() as reader:
            return selection.edge_table(reader, np.arange(self.record.edges))

    def incident_edges(self, nodes: Nodes) -> pd.DataFrame:
        """Return the edges that hold any of `nodes`: the induced and the boundary edges.

        Parameters
        ----------
        nodes : names, positions or pandas.DataFrame
            Some nodes, or a table of them that another method returned.

        Returns
        -------
        pandas.DataFrame
            A row for each edge.
        """
        with self._reading() as reader:
            return topology.edges_at(reader, selection.resolve(reader, nodes), "incident")

    def induced_edges(self, nodes: Nodes) -> pd.DataFrame:
        """Return the edges that hold only nodes among `nodes`.

        Parameters
        ----------
        nodes : names, positions or pandas.DataFrame
            Some nodes, or a table of them that another method returned.

        Returns
        -------
        pandas.DataFrame
            A row for each edge.
        """
        with self._reading() as reader:
            return topology.edges_at(reader, selection.resolve(reader, nodes), "induced")

    def boundary_edges(self, nodes: Nodes) -> pd.DataFrame:
        """Return the edges that join `nodes` to other nodes.

        Parameters
        ----------
        nodes : names, positions or pandas.DataFrame
            Some nodes, or a table of them that another method returned.

        Returns
        -------
        pandas.DataFrame
            A row for each edge.
        """
        with self._reading() as reader:
            return topology.edges_at(reader, selection.resolve(reader, nodes), "boundary")

    def neighborhood(self, nodes: Nodes, distance: int = 1) -> pd.DataFrame:
        """Return `nodes` and all within `distance` hops of them, nearest first.

        Parameters
        ----------
        nodes : names, positions or pandas.DataFrame
            Some nodes, or a table of them that another method returned.
        distance : int, default 1
            The count of hops. One hop crosses one edge.

        Returns
        -------
        pandas.DataFrame
            A row for each node, with its `distance`.
        """
        with self._reading() as reader:
            hops = reader.distances(selection.resolve(reader, nodes), distance)
            near = np.flatnonzero(hops >= 0)
            near = near[np.argsort(hops[near], kind="stable")]
            return selection.node_table(reader, near, ["source_id"], distance=hops[near])

    def expand(self, nodes: Nodes, distance: int = 1, *, name: str = "expanded") -> GraphPart:
        """Return a neighbourhood with the links inside it, as a model to solve or export.

        Parameters
        ----------
        nodes : names, positions or pandas.DataFrame
            Some nodes, or a table of them that another method returned.
        distance : int, default 1
            The count of hops. One hop crosses one edge.
        name : str, default 'expanded'
            The name of the part.

        Returns
        -------
        GraphPart
            A part of a fresh copy of the graph.
        """
        with self._reading() as reader:
            hops = reader.distances(selection.resolve(reader, nodes), distance)
        if self.record.members:
            raise InputError(
                f"{self.record} is composed, and a member is no node to cut out. Expand a member, "
                "or take a part of the loaded graph."
            )
        return self.load().part(np.flatnonzero(hops >= 0), name)

    def shortest_path(self, source: str | int, target: str | int) -> pd.DataFrame:
        """Return the nodes of a shortest path, each with the `edge` that leads to it.

        The table is empty where there is no path.

        Parameters
        ----------
        source : str or int
            The name or position of the first node.
        target : str or int
            That of the last.

        Returns
        -------
        pandas.DataFrame
            A row for each node, in order.
        """
        import pandas as pd

        with self._reading() as reader:
            first, last = (int(selection.resolve(reader, [end])[0]) for end in (source, target))
            path, edges = topology.shortest_path(reader, first, last)
            steps = {"distance": np.arange(len(path)), "edge": pd.array(edges, dtype="str")}
            return selection.node_table(reader, path, ["source_id"], **steps)

    def subgraphs(self) -> pd.DataFrame:
        """Return the hierarchy, parents first. The top graph has no row; its name here is "".

        Returns
        -------
        pandas.DataFrame
            A row for each subgraph.
        """
        with self._reading() as reader:
            return topology.hierarchy(reader)

    def incidence(self) -> sparse.csr_array:
        """Return the matrix with a 1 where a row of `nodes()` is held by a row of `edges()`.

        Returns
        -------
        scipy.sparse.csr_array
            Nodes by edges.
        """
        with self._reading() as reader:
            return reader.incidence

    def degree_distribution(self) -> pd.DataFrame:
        """Return how many nodes have each count of edges.

        Returns
        -------
        pandas.DataFrame
            The columns `degree` and `nodes`.
        """
        import pandas as pd

        with self._reading() as reader:
            rows = reader.run("edges.degrees")
        return pd.DataFrame(rows, columns=["degree", "nodes"], dtype=np.int64)

    def coupling(self, partition: Partition | str | None = None, *, depth: int = 1) -> pd.DataFrame:
        """Return the edges and links between each pair of parts, or of subgraphs at `depth`.

        Parameters
        ----------
        partition : Partition or str, optional
            A partition, or the name of a stored one. Without it, subgraphs are taken.
        depth : int, default 1
            The level of those subgraphs.

        Returns
        -------
        pandas.DataFrame
            A row for each pair.
        """
        parts = None if partition is None else self._partition(partition)
        with self._reading() as reader:
            if parts is None:
                return topology.coupling(reader, *topology.subgraph_groups(reader, depth))
            return topology.coupling(reader, parts.assignment, parts.part_names)

    # Partitions

    def partition(
        self,
        parts: int | Sequence[int],
        *,
        imbalance: float | None = None,
        engine: str = "mtkahypar",
        objective: str = "cut",
        seed: int = 0,
        node_weights: ArrayLike | None = None,
        edge_weights: ArrayLike | None = None,
        within: Partition | str | None = None,
        name: str | None = None,
    ) -> Partition:
        """Partition as `partition_graph` does, and store the result or find it already stored.

        Parameters
        ----------
        parts : int or sequence of int
            A count of parts, or a count for each level.
        imbalance : float, optional
            How far the largest part may exceed an even share. By default 0.03.
        engine : str, default 'mtkahypar'
            Or ``kahypar`` or ``metis``.
        objective : str, default 'cut'
            Or ``connectivity``.
        seed : int, default 0
            Another seed gives another try.
        node_weights : array_like, optional
            A weight for each node. By default its count of variables.
        edge_weights : array_like, optional
            A weight for each edge. By default its count of links.
        within : Partition or str, optional
            An earlier partition, each of whose parts is split.
        name : str, optional
            The name to store it under. By default one is made from its settings.

        Returns
        -------
        Partition
            The stored partition, with its name.
        """
        coarse = None if within is None else self._partition(within)
        choices = methods.EngineChoices(
            parts, imbalance, engine, objective, seed, node_weights, edge_weights, coarse
        )
        if found := saved.find(self._store, self.record, choices.settings(), name):
            return found
        with self._reading() as reader:
            hypergraph = reader.hypergraph()
        return self.save_partition(methods.partition_with_engine(hypergraph, choices), name=name)

    def partition_from_vector(
        self, labels: ArrayLike | Mapping[str, Any], *, name: str | None = None
    ) -> Partition:
        """Store a part for each distinct label, given in the order of `nodes()` or by node name.

        Parameters
        ----------
        labels : array_like or mapping
            A label for each node, in order or by the node's name.
        name : str, optional
            The name to store it under. By default one is made from its settings.

        Returns
        -------
        Partition
            The stored partition, with its name.
        """
        with self._reading() as reader:
            everything = np.arange(self.record.nodes)
            vector = methods.as_vector(
                labels, lambda: reader.describe("nodes", everything)["name"].tolist()
            )
            hypergraph = reader.hypergraph()
        return self.save_partition(methods.partition_with_vector(hypergraph, vector), name=name)

    def partition_by_attribute(
        self, attribute: str, parts: int | None = None, *, name: str | None = None
    ) -> Partition:
        """Partition as the function `partition_by_attribute` does, and store the result.

        Parameters
        ----------
        attribute : str
            A node attribute, or ``kind``, ``family`` or ``subgraph``.
        parts : int, optional
            Join consecutive values into so many parts.
        name : str, optional
            The name to store it under. By default one is made from its settings.

        Returns
        -------
        Partition
            The stored partition, with its name.
        """
        with self._reading() as reader:
            values = selection.all_values(reader, attribute)
            hypergraph = reader.hypergraph()
        made = methods.partition_with_attribute(hypergraph, attribute, values, parts)
        return self.save_partition(made, name=name)

    def save_partition(self, partition: Partition, *, name: str | None = None) -> Partition:
        """Store a partition, in the place of any of the same name, and return it with that name.

        Parameters
        ----------
        partition : Partition
            A partition of all nodes of this model.
        name : str, optional
            The name to store it under. By default one is made from its settings.

        Returns
        -------
        Partition
            The stored partition, with its name.
        """
        return saved.save(self._store, self.record, partition, name)

    def load_partition(self, name: str | None = None) -> Partition:
        """Return a stored partition; by default, the newest.

        Parameters
        ----------
        name : str, optional
            Its name.

        Returns
        -------
        Partition
            The stored partition, with its name.

        Raises
        ------
        InputError
            If there is no such partition.
        """
        return saved.load(self._store, self.record, name)

    def delete_partition(self, name: str) -> None:
        """Delete a partition, for every version that has this structure.

        Parameters
        ----------
        name : str
            Its name.
        """
        self._store.delete_partition(self.record, name)

    def partitions(self) -> pd.DataFrame:
        """Return the figures of each stored partition, oldest first.

        Returns
        -------
        pandas.DataFrame
            A row for each partition.
        """
        return saved.listing(self._store, self.record)

    def expand_parts(self, partition: Partition | str, distance: int) -> list[Ints]:
        """Return the positions of each part's nodes together with all within `distance` hops.

        Parameters
        ----------
        partition : Partition or str
            A partition, or the name of a stored one.
        distance : int
            The count of hops.

        Returns
        -------
        list of numpy.ndarray
            The sorted positions, for each part.
        """
        parts = self._partition(partition)
        incidence = self.incidence()
        return [expand_nodes(incidence, parts.nodes(i), distance) for i in range(parts.parts)]

    # Results

    def publish(
        self,
        run: int | Numbered,
        *,
        values: str | Iterable[str] = (),
        duals: str | Iterable[str] = (),
        tables: Mapping[str, pd.DataFrame] | None = None,
        combine: str | None = None,
        bounds: str | Iterable[str] | bool = False,
        parameters: str | Iterable[str] | bool = False,
    ) -> pd.DataFrame:
        """Put numbers of a run on the graph as `HAS_VALUE`, and return the names they have there.

        `values` names variables and `duals` constraints, whose duals are published as NAME.dual.
        Of `tables`, the rows that stand for one node give their floats, and generators their
        dispatch at each bus. With nothing chosen, all variables, duals, bounds and parameters are
        taken that have at most one element in a node or an edge.
        `combine` ("sum", "min" or "max") makes one number of several.

        Parameters
        ----------
        run : int or Run
            A stored run of this version.
        values : str or iterable of str, optional
            Names of variables.
        duals : str or iterable of str, optional
            Names of constraints or links.
        tables : mapping of str to pandas.DataFrame, optional
            Tables of the run, by title.
        combine : str, optional
            How to make one number of several in a node or an edge.
        bounds : str, iterable of str or bool, optional
            Names of variables, whose finite bounds are published as NAME.lower and NAME.upper.
            True takes all that need no combining.
        parameters : str, iterable of str or bool, optional
            Names of the nodes' parameters. True takes all that need no combining.

        Returns
        -------
        pandas.DataFrame
            Each `name`, with how many `nodes` and `edges` have it.
        """
        record = self._store.run_record(getattr(run, "number", run))  # type: ignore[arg-type]
        if record.version.uid != self.record.uid:
            raise InputError(
                f"Run {record.number} is a run of {record.version}, not of {self.record}. "
                "Publish it on that version."
            )
        if record.status != "optimal":
            message = f"Run {record.number} is {record.status}, so its values are no solution."
            warnings.warn(message, WorkbenchWarning, stacklevel=2)
        publication = Publication(self._store.load_run(record.number), combine)
        values, duals = ([n] if isinstance(n, str) else list(n) for n in (values, duals))
        for name in values:
            publication.add_values(name)
        for name in duals:
            publication.add_duals(name)
        for chosen, add in (
            (bounds, publication.add_bounds),
            (parameters, publication.add_parameters),
        ):
            if chosen is True:
                add(None)
            elif chosen:
                for name in [chosen] if isinstance(chosen, str) else chosen:
                    add(name)
        if tables is not None:
            publication.add_tables(tables)
        elif not (values or duals or bounds or parameters):
            publication.add_everything()
        self._store.publish(record.number, publication.nodes, publication.edges)
        return publication.counts()

    def _reading(self) -> AbstractContextManager[Reader]:
        return reading(self._store, self.record)

    def _partition(self, partition: Partition | str) -> Partition:
        if isinstance(partition, str):
            return self.load_partition(partition)
        methods.check_fits(partition, self.record.nodes)
        return partition
