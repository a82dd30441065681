"""The OptiGraph: node families, linking constraints and subgraphs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from workbench.model import listing, members
from workbench.model.arrays import as_positions, spread
from workbench.model.assembly import assemble, refreshed
from workbench.model.axes import Axis, aligned, is_pandas, shape_and_axes
from workbench.model.columns import Columns
from workbench.model.constraints import Constraint, checked_body, relation_of
from workbench.model.errors import InputError, ModelError
from workbench.model.expression import Combination, Expression, Relation, as_expression
from workbench.model.family import NodeFamily
from workbench.model.names import new_name, resolve
from workbench.model.part import GraphPart, require_self_contained
from workbench.model.pieces import Piece
from workbench.model.symbols import Parameter, Symbol, Variable
from workbench.model.tables import Column, as_table

if TYPE_CHECKING:
    import pandas as pd


class OptiGraph:
    """A hierarchical hypergraph whose nodes hold small models and whose edges link them.

    Parameters
    ----------
    name : str, default "graph"
    kind : str, default "graph"
        A fixed fact to query by.

    Attributes
    ----------
    metadata : dict
        Plain JSON data, which is stored with the model.

    Examples
    --------
    >>> from workbench import optimize
    >>> graph = OptiGraph("plants")
    >>> output = graph.add_nodes("plant", 3).add_variable("output", lower=0, upper=4)
    >>> graph.minimize(output @ [1, 2, 3])
    >>> demand = graph.link("demand", output.sum() == 6)
    >>> result = optimize(graph)
    >>> result.value(output), result.dual(demand)
    (array([4., 2., 0.]), 2.0)
    """

    # Set on the stand-in of a stored model.
    _member_shapes: Mapping[str, tuple[int, ...]] | None = None

    def __init__(self, name: str = "graph", *, kind: str = "graph") -> None:
        self._name = new_name(name, "graph")
        self._kind = new_name(kind, "kind")
        self.metadata: dict[str, Any] = {}
        self._parent: OptiGraph | None = None
        self._families: dict[str, NodeFamily] = {}
        self._symbols: dict[str, Symbol] = {}
        self._links: dict[str, Constraint] = {}
        self._subgraphs: dict[str, OptiGraph] = {}
        self._tables: dict[str, dict[str, Column]] = {}
        self._columns: Columns | None = None
        self._are_numbers_stale = False

    @property
    def name(self) -> str:
        """The graph's own name, without a path."""
        return self._name

    @property
    def kind(self) -> str:
        """What sort of graph this is, for queries."""
        return self._kind

    @property
    def parent(self) -> OptiGraph | None:
        """The graph that this one is nested in, or None."""
        return self._parent

    @property
    def root(self) -> OptiGraph:
        """The top graph of the hierarchy that this one is in."""
        *_, root = self._lineage()
        return root

    # Building

    def add_nodes(
        self,
        name: str,
        shape: int | pd.Index | Sequence[Any],
        *,
        kind: str | None = None,
        attributes: Mapping[str, Any] | None = None,
    ) -> NodeFamily:
        """Add a family of nodes.

        Parameters
        ----------
        name : str
        shape : int, pandas.Index, list of str, or tuple of these
            A count or labels, for each axis. With labels, pandas data is aligned by label.
        kind : str, optional
            A fixed fact to query by; the name by default.
        attributes : mapping of str to array_like, optional
            Fixed facts of each node, such as an area.

        Returns
        -------
        NodeFamily

        Raises
        ------
        ModelError
            If the name is in use, a label repeats, or an attribute does not fit.

        Examples
        --------
        >>> import pandas as pd
        >>> site = OptiGraph().add_nodes("site", pd.Index(["north", "south"]))
        >>> site.add_variable("x", upper=pd.Series({"south": 2, "north": 1})).upper
        array([1., 2.])
        """
        name = new_name(name, "node family", self._families)
        is_one = type(shape) is tuple and not shape
        lengths, axes = ((), ()) if is_one else shape_and_axes(shape, f"The shape of {name!r}")
        kind = name if kind is None else new_name(kind, "kind")
        family = NodeFamily(self, name, lengths, axes, kind, attributes)
        self._families[name] = family
        self._changed()
        return family

    def add_node(
        self, name: str, *, kind: str | None = None, attributes: Mapping[str, Any] | None = None
    ) -> NodeFamily:
        """Add one node: a family of shape `()`.

        Parameters
        ----------
        name, kind, attributes
            As for `add_nodes`.

        Returns
        -------
        NodeFamily
        """
        return self.add_nodes(name, (), kind=kind, attributes=attributes)

    def add_parameter(self, name: str, values: ArrayLike) -> Parameter:
        """Name numbers that may change later, for any node or link to use.

        Parameters
        ----------
        name : str
        values : array_like

        Returns
        -------
        Parameter
        """
        parameter = Parameter(self, new_name(name, "parameter", self._symbols), values)
        if is_pandas(values, "Series", "DataFrame"):
            parameter._axes = tuple(Axis(seen=index) for index in values.axes)  # type: ignore[union-attr]
        self._symbols[name] = parameter
        self._changed()
        return parameter

    def link(self, name: str, relation: Relation, *, replace: bool = False) -> Constraint:
        """Add linking constraints. Each distinct set of nodes among its rows gets an edge.

        Parameters
        ----------
        name : str
        relation : Relation
            A comparison of expressions, over variables of this graph and its subgraphs.
        replace : bool, default False
            Whether to take the place of a link of this name, if there is one.

        Returns
        -------
        Constraint

        Raises
        ------
        ModelError
            If the name is in use and `replace` is not set, or a variable is foreign.
        """
        name = new_name(name, "link", () if replace else self._links)
        if name in self._links:
            _refuse_tie(self._links[name])
        rows = relation_of(relation, name).body
        body, bounds = checked_body(rows, self, "Link", name), (relation.lower, relation.upper)
        self._links[name] = link = Constraint(
            self, name, rows.shape, body, bounds, None, rows._axes
        )
        self._changed()
        return link

    def remove(self, name: str | Constraint) -> None:
        """Take a link, a node constraint or an objective out of the model.

        Parameters
        ----------
        name : str or Constraint
            A full name, or any tail that fits only one. "plant.objective" is the objective of one
            family, and "objective" is that of all families, in subgraphs too.

        Raises
        ------
        InputError
            If the name fits nothing, or several things.

        Examples
        --------
        >>> graph = OptiGraph()
        >>> x = graph.add_nodes("n", 2).add_variable("x")
        >>> need = graph.link("need", x.sum() >= 4)
        >>> graph.remove("need")
        >>> len(graph.links())
        0
        """
        constraints = list(self._named_constraints())
        if isinstance(name, Constraint):
            if not any(name is constraint for _, constraint in constraints):
                raise InputError(f"{name.name!r} is not, or no longer, part of {self.name!r}.")
            found: Any = name
        else:
            objectives = [
                (f"{path}{family.name}.{own}", [(family, own)])
                for path, graph in self._walk()
                for family in graph._families.values()
                for own in family._objectives
            ]
            shared = [share for _, shares in objectives for share in shares if share[1] == name]
            named: list[tuple[str, Any]] = [*constraints, *objectives]
            named += [(name, shared)] if shared else []
            if sum(full_name == name for full_name, _ in named) > 1:
                raise InputError(
                    f"{name!r} names both a constraint and an objective. Pass "
                    "graph.constraint(name) for the one, or 'family.name' for the other."
                )
            found = resolve(name, named, "link, constraint or objective")
        if isinstance(found, Constraint):
            _refuse_tie(found)
            del found._siblings()[found.name]
            found._owner._changed()
        else:
            for family, own in found:
                family._remove_objective(own)

    def minimize(
        self, terms: Expression, *, name: str = "objective", replace: bool = False
    ) -> None:
        """Hand each term of a sum to the node that holds its variables, as a cost.

        Parameters
        ----------
        terms : Expression
            Summed over all its elements. A term that spans nodes goes to one of them, which gets
            linked copies of the other variables.
        name : str, default "objective"
            Objectives of different names add up.
        replace : bool, default False
            Whether to drop what had this name, on all families of this graph and below.

        Raises
        ------
        ModelError
            If the name is in use and `replace` is not set.
        """
        self._share_objective(terms, 1, name, replace)

    def maximize(
        self, terms: Expression, *, name: str = "objective", replace: bool = False
    ) -> None:
        """Hand each term of a sum to the node that holds its variables, as a gain.

        Parameters
        ----------
        terms, name, replace
            As for `minimize`.
        """
        self._share_objective(terms, -1, name, replace)

    def _share_objective(self, terms: Expression, sense: int, name: str, replace: bool) -> None:
        constant, pieces = checked_body(as_expression(terms).sum(), self, "The objective", name)
        shares: dict[NodeFamily | None, list[Piece]] = {}
        for piece in pieces:
            # The family with the most nodes keeps a term that spans several.
            holders = (s.family for s in piece.sources if isinstance(s, Variable))
            family = max(holders, key=len, default=None)
            shares.setdefault(family, []).append(piece)
        shared = shares.pop(None, [])
        if not shares:
            raise ModelError("The objective holds no variable. Give a constant to a node instead.")
        objectives = {}
        for family, own in shares.items():
            assert family is not None
            share = Combination((), constant, own + shared)
            objectives[family] = family._checked_terms(share, name, replace, self)
            constant, shared = np.zeros(1), []
        for family in self.families(recursive=True) if replace else ():
            family._remove_objective(name)
        for family, (body, shape) in objectives.items():
            family._set_objective(name, sense, body, shape)

    def add_subgraph(self, graph: OptiGraph | members.Stored, name: str | None = None) -> OptiGraph:
        """Nest a graph that was built on its own, under its own name or a new one.

        Parameters
        ----------
        graph : OptiGraph or StoredModel
            A stored model stays in its store, and becomes a *member* of a composed model.
        name : str, optional

        Returns
        -------
        OptiGraph
            The nested graph. For a member it is a stand-in, whose `variable` gives what to link.

        Raises
        ------
        ModelError
            If the graph is nested already, or contains this one.
        """
        if not isinstance(graph, OptiGraph):
            graph = members.stand_in_of(graph)
        if graph._contains(self):
            raise ModelError(
                f"Nesting {graph.name!r} in {self.name!r} would make a cycle of subgraphs, as "
                f"{graph.name!r} is or contains {self.name!r}. Nest a copy() instead."
            )
        if graph._parent is not None:
            raise ModelError(
                f"{graph.name!r} is already a subgraph of {graph._parent.name!r}. "
                "Nest a copy() instead."
            )
        name = new_name(graph.name if name is None else name, "subgraph", self._subgraphs)
        graph._name, graph._parent = name, self
        self._subgraphs[name] = graph
        graph._changed()
        return graph

    def group_nodes(
        self,
        names: Sequence[str],
        labels: Mapping[NodeFamily, ArrayLike],
        *,
        kind: str | None = None,
    ) -> list[OptiGraph]:
        """Move this graph's own nodes into new subgraphs, which may cut across families.

        Parameters
        ----------
        names : sequence of str
            One for each new subgraph. Nodes keep their own names.
        labels : mapping of NodeFamily to array_like
            For each node, a position in `names`, or -1 to stay. It broadcasts to the family.
        kind : str, optional

        Returns
        -------
        list of OptiGraph
        """
        groups: dict[str, OptiGraph] = {}
        for name in names:
            new_name(name, "subgraph", self._subgraphs, groups)
            groups[name] = OptiGraph(name, kind=kind or "graph")
        moves = []
        for family, values in labels.items():
            if not isinstance(family, NodeFamily):
                raise ModelError(f"Key the labels by node family, not by {family!r:.60}.")
            what = f"The labels of {family.name!r}"
            values, _ = aligned(values, family.shape, family._axes, what)
            own = spread(as_positions(values, len(groups), what, least=-1), family.shape, what)
            index = family._home_index
            index = np.zeros(family.size, np.int64) if index is None else index.copy()
            moved = own >= 0
            if any(family._homes[i] is not self for i in np.unique(index[moved])):
                raise ModelError(
                    f"Some nodes of {family.name!r} are not direct members of {self.name!r}. "
                    "Label those -1, or group them from the graph that they are in."
                )
            used, position = np.unique(own[moved], return_inverse=True)
            index[moved] = len(family._homes) + position
            moves.append((family, index, used))
        made = [self.add_subgraph(group) for group in groups.values()]
        for family, index, used in moves:
            family._homes += tuple(made[i] for i in used)
            family._home_index = index
        self._changed()
        return made

    def set_table(self, name: str, columns: Mapping[str, Any] | pd.DataFrame) -> None:
        """Keep a table of plain data with the model, such as the names of its generators.

        Parameters
        ----------
        name : str
        columns : DataFrame or mapping of str to array_like
            Numbers, booleans or text. An index is not kept.
        """
        self._tables[new_name(name, "table")] = as_table(dict(columns.items()), name)  # type: ignore[arg-type]

    def assume(self, sentence: str) -> None:
        """Note a default that changed the data, or something that was read but not modelled.

        Parameters
        ----------
        sentence : str
            What was assumed and, where there is one, the setting that changes it.
        """
        noted = self.metadata.setdefault("assumptions", [])
        if sentence not in noted:
            noted.append(sentence)

    # Finding

    def assumptions(self) -> list[str]:
        """What was assumed in building this graph and its subgraphs.

        Returns
        -------
        list of str
            Each sentence once, in the order in which they were noted.
        """
        noted = (s for _, graph in self._walk() for s in graph.metadata.get("assumptions", ()))
        return list(dict.fromkeys(noted))

    def table(self, name: str) -> pd.DataFrame:
        """A copy of a table that was kept with `set_table`.

        Parameters
        ----------
        name : str

        Returns
        -------
        DataFrame
        """
        import pandas as pd

        return pd.DataFrame(resolve(name, self._tables.items(), "table"), copy=True)

    def table_names(self) -> list[str]:
        """The names of this graph's tables.

        Returns
        -------
        list of str
        """
        return list(self._tables)

    def family(self, name: str) -> NodeFamily:
        """A node family of this graph or a subgraph, by its name or any unambiguous tail.

        Parameters
        ----------
        name : str
            The full name, or any tail of it that fits only one.

        Returns
        -------
        NodeFamily

        Raises
        ------
        InputError
            If the name fits none, or several.
        """
        if name in self._families:
            return self._families[name]
        named = ((path + k, f) for path, g in self._walk() for k, f in g._families.items())
        return resolve(name, named, "node family")

    def variable(self, name: str) -> Variable:
        """A variable, such as `"bus.vm"`, or `"vm"` if there is only one.

        Parameters
        ----------
        name : str
            The full name, or any tail of it that fits only one.

        Returns
        -------
        Variable

        Raises
        ------
        InputError
            If the name fits none, or several.
        """
        if inside := members.member_at(self, name):
            return members.member_variable(*inside)
        named = ((n, s) for n, s in self._named_symbols() if isinstance(s, Variable))
        return resolve(name, named, "variable")

    def parameter(self, name: str) -> Parameter:
        """A named parameter.

        Parameters
        ----------
        name : str
            The full name, or any tail of it that fits only one.

        Returns
        -------
        Parameter

        Raises
        ------
        InputError
            If the name fits none, or several.
        """
        named = ((n, s) for n, s in self._named_symbols() if isinstance(s, Parameter))
        return resolve(name, named, "parameter")

    def constraint(self, name: str) -> Constraint:
        """A node constraint or a link.

        Parameters
        ----------
        name : str
            The full name, or any tail of it that fits only one.

        Returns
        -------
        Constraint

        Raises
        ------
        InputError
            If the name fits none, or several.
        """
        return resolve(name, self._named_constraints(), "constraint")

    def subgraph(self, name: str) -> OptiGraph:
        """A subgraph at any depth, by its path.

        Parameters
        ----------
        name : str
            The full name, or any tail of it that fits only one.

        Returns
        -------
        OptiGraph

        Raises
        ------
        InputError
            If the name fits none, or several.
        """
        if name in self._subgraphs:
            return self._subgraphs[name]
        return resolve(name, ((p[:-1], g) for p, g in self._walk() if p), "subgraph")

    def node(self, name: str) -> listing.Element:
        """One node, by the name that `nodes()` lists. It prints as algebra.

        Parameters
        ----------
        name : str

        Returns
        -------
        Element
        """
        columns = self.root.columns()
        return listing.node_element(columns, int(columns.topology.find_nodes([name])[0]))

    def edge(self, name: str) -> listing.Element:
        """One edge, by the name of any of its links, such as `"dynamics[3]"`.

        Parameters
        ----------
        name : str

        Returns
        -------
        Element
        """
        return listing.edge_named(self.root.columns(), name)

    def part(self, nodes: Sequence[str] | ArrayLike, name: str = "part") -> GraphPart:
        """Some nodes, by name or position, with the links among them: a model to solve alone.

        Parameters
        ----------
        nodes : sequence of str or of int
        name : str, default "part"

        Returns
        -------
        GraphPart
        """
        return GraphPart(self, nodes, name)

    # Listing

    def families(self, recursive: bool = False) -> list[NodeFamily]:
        """The node families that were added to this graph.

        Parameters
        ----------
        recursive : bool, default False
            Whether to include the subgraphs, to any depth.

        Returns
        -------
        list of NodeFamily
        """
        graphs = [self, *self.subgraphs(recursive=True)] if recursive else [self]
        return [family for graph in graphs for family in graph._families.values()]

    def subgraphs(self, recursive: bool = False) -> list[OptiGraph]:
        """The subgraphs, each before its own.

        Parameters
        ----------
        recursive : bool, default False
            Whether to include the subgraphs, to any depth.

        Returns
        -------
        list of OptiGraph
        """
        return [g for _, g in self._walk()][1:] if recursive else list(self._subgraphs.values())

    def nodes(self, recursive: bool = False) -> pd.DataFrame:
        """A row for each node, with its counts and attributes.

        Parameters
        ----------
        recursive : bool, default False
            Whether to include the subgraphs, to any depth.

        Returns
        -------
        DataFrame
        """
        return listing.list_nodes(self, recursive)

    def edges(self, recursive: bool = False) -> pd.DataFrame:
        """A row for each edge. An edge belongs to the lowest graph that holds all its nodes.

        Parameters
        ----------
        recursive : bool, default False
            Whether to include the subgraphs, to any depth.

        Returns
        -------
        DataFrame
        """
        return listing.list_edges(self, recursive)

    def links(self, recursive: bool = False) -> pd.DataFrame:
        """A row for each linking constraint on those edges.

        Parameters
        ----------
        recursive : bool, default False
            Whether to include the subgraphs, to any depth.

        Returns
        -------
        DataFrame
        """
        return listing.list_links(self, recursive)

    # The whole

    def columns(self) -> Columns:
        """A flat snapshot of the model, which later changes do not alter.

        Returns
        -------
        Columns

        Raises
        ------
        ModelError
            If a row is undefined at the present values of the parameters.
        """
        require_self_contained(self)
        if self._columns is None:
            self._columns = assemble(self)
        elif self._are_numbers_stale:
            self._columns = refreshed(self._columns)
        self._are_numbers_stale = False
        return self._columns

    def copy(self) -> OptiGraph:
        """An equal graph that shares nothing with this one and is nested in no other.

        Returns
        -------
        OptiGraph
        """
        from workbench.model.records import from_records, to_records

        return from_records(to_records(self))

    def equals(self, other: object) -> bool:
        """Whether `other` has the same structure, algebra and numbers, bit for bit.

        Parameters
        ----------
        other : object

        Returns
        -------
        bool
        """
        from workbench.model.records import records_equal, to_records

        return isinstance(other, OptiGraph) and records_equal(to_records(self), to_records(other))

    def __repr__(self) -> str:
        return listing.describe_graph(self)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_columns": None}

    def _lineage(self) -> Iterator[OptiGraph]:
        graph: OptiGraph | None = self
        while graph is not None:
            yield graph
            graph = graph._parent

    def _contains(self, other: OptiGraph) -> bool:
        return other is self or any(graph is self for graph in other._lineage())

    def _walk(self) -> Iterator[tuple[str, OptiGraph]]:
        """This graph and all below it, parents first, each with its path from here."""
        waiting = [("", self)]
        while waiting:
            path, graph = waiting.pop()
            yield path, graph
            waiting += [(f"{path}{name}/", g) for name, g in reversed(graph._subgraphs.items())]

    def _named_symbols(self) -> Iterator[tuple[str, Symbol]]:
        for path, graph in self._walk():
            for name, symbol in graph._symbols.items():
                yield path + name, symbol
            for family in graph._families.values():
                for name, symbol in family._symbols.items():
                    yield f"{path}{family.name}.{name}", symbol

    def _named_constraints(self) -> Iterator[tuple[str, Constraint]]:
        """Node constraints, then links: the order of the rows."""
        graphs = list(self._walk())
        for path, graph in graphs:
            for family in graph._families.values():
                for name, constraint in family._constraints.items():
                    yield f"{path}{family.name}.{name}", constraint
        for path, graph in graphs:
            yield from ((path + name, link) for name, link in graph._links.items())

    def _graph(self) -> OptiGraph:
        return self

    def _prefix(self) -> str:
        return "".join(f"{g.name}/" for g in reversed(list(self._lineage())[:-1]))

    def _numbers_changed(self) -> None:
        for graph in self._lineage():
            graph._are_numbers_stale = True

    def _changed(self) -> None:
        graph: OptiGraph | None = self
        while graph is not None:
            graph._columns = None
            graph = graph._parent


def _refuse_tie(link: Constraint) -> None:
    if any(source._is_copy for piece in link._body.pieces for source in piece.sources):
        raise ModelError(
            f"The link {link.name!r} belongs to an objective whose terms span nodes. "
            "Remove or replace that objective instead."
        )
