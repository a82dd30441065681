"""Sets of nodes that are solved or exported on their own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from workbench.model.arrays import Ints, as_positions, frozen
from workbench.model.errors import InputError, ModelError
from workbench.model.members import require_plain

if TYPE_CHECKING:
    from workbench.model.columns import Columns
    from workbench.model.graph import OptiGraph
    from workbench.model.problem import Subproblem


class GraphPart:
    """Some nodes of a graph with the links among them. It sees later changes to the numbers.

    Parameters
    ----------
    graph : OptiGraph
    nodes : sequence of str or of int
        Names, or positions in ``graph.nodes(recursive=True)``.
    name : str, default "part"
    """

    def __init__(
        self, graph: OptiGraph, nodes: Sequence[str] | ArrayLike, name: str = "part"
    ) -> None:
        self.graph = graph
        self.name = name
        topology = graph.columns().topology
        given = np.ravel(np.asarray(nodes))
        if given.dtype.kind in "UO":
            given = topology.find_nodes(given.tolist())
        is_chosen = np.zeros(topology.node_count, bool)
        is_chosen[as_positions(given, topology.node_count, "The list of nodes")] = True
        self.nodes: Ints = frozen(np.flatnonzero(is_chosen))
        self._node_count = topology.node_count

    @property
    def columns(self) -> Columns:
        """The columns of the whole graph, which `nodes` counts in."""
        columns = self.graph.columns()
        if columns.topology.node_count != self._node_count:
            raise ModelError(
                f"The graph has gained nodes since {self.name!r} was cut. Cut it anew."
            )
        return columns

    def node_names(self) -> list[str]:
        """The names of the nodes.

        Returns
        -------
        list of str
        """
        return self.columns.topology.node_names(self.nodes)

    def subproblem(self, boundary: bool = False) -> Subproblem:
        """The arrays of this part, as in `Columns.subproblem`.

        Parameters
        ----------
        boundary : bool, default False
            Whether to add the links that leave the part, and their other variables.

        Returns
        -------
        Subproblem
        """
        return self.columns.subproblem(self.nodes, boundary)

    def __len__(self) -> int:
        return len(self.nodes)

    def __repr__(self) -> str:
        return f"<GraphPart {self.name!r}: {len(self):,} nodes of {self.graph.name!r}>"


def as_part(model: OptiGraph | GraphPart) -> GraphPart:
    """A part as it is, or all the nodes of a graph or subgraph."""
    from workbench.model.graph import OptiGraph

    if isinstance(model, GraphPart):
        require_plain(model.graph)
        return model
    if not isinstance(model, OptiGraph):
        raise InputError(
            f"Expected an OptiGraph or a part of one, not {type(model).__name__}. "
            "Use workbench.read for a file, from_pyomo for a Pyomo model, or load a stored one."
        )
    require_plain(model)
    if _is_self_contained(model):
        return GraphPart(model, np.arange(model.columns().topology.node_count), model.name)
    columns = model.root.columns()
    topology = columns.topology
    is_member = topology.within_graph(topology.node_graph, columns.graph_numbers[model])
    return GraphPart(model.root, np.flatnonzero(is_member), model.name)


def require_self_contained(graph: OptiGraph) -> None:
    """Refuse to treat a subgraph as a whole model if that would lose some of it."""
    if not _is_self_contained(graph):
        raise ModelError(
            f"The subgraph {graph.name!r} has nodes, links or parameters that were added to a "
            f"graph above it, so it is no whole model. Use {graph.root.name!r} instead; the "
            "subgraph can still be solved alone."
        )


def _is_self_contained(graph: OptiGraph) -> bool:
    if graph.parent is None:
        return True
    columns = graph.root.columns()
    topology, number = columns.topology, columns.graph_numbers[graph]
    families = graph.families(recursive=True)
    if topology.within_graph(topology.node_graph, number).sum() != sum(f.size for f in families):
        return False
    ties = (tie for f in families for o in f._objectives.values() for tie in o.ties)
    if not all(graph._contains(tie._owner._graph()) for tie in ties):
        return False
    constraints = [constraint for _, constraint in graph._named_constraints()]
    own_links = sum(len(c._body.constant) for c in constraints if c._nodes is None)
    if topology.edge_links[topology.within_graph(topology.edge_graph, number)].sum() != own_links:
        return False
    bodies = [c._body for c in constraints] + [
        o.body for f in families for o in f._objectives.values()
    ]
    return all(
        source.is_variable or graph._contains(source._owner._graph())
        for body in bodies
        for piece in body.pieces
        for source in piece.sources
    )
