"""Constraints and objective terms as a graph holds them, and the checks on their way in."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from workbench.model.algebra import describe_expression
from workbench.model.arrays import FIRST, ONE, ZERO, Floats, Ints, Shape, element_name, frozen
from workbench.model.axes import Axes
from workbench.model.errors import ModelError
from workbench.model.expression import Expression, Relation
from workbench.model.pieces import Operand, Piece, merge_pieces, new_operand
from workbench.model.symbols import Picked, Variable, updated_bounds

if TYPE_CHECKING:
    from workbench.model.family import NodeFamily
    from workbench.model.graph import OptiGraph


class Constraint:
    """An array of rows: within the nodes of a family, or linking the nodes of a graph.

    Attributes
    ----------
    name : str
    shape : tuple of int
    """

    def __init__(
        self,
        owner: NodeFamily | OptiGraph,
        name: str,
        shape: Shape,
        body: Operand,
        bounds: tuple[Floats, Floats],
        nodes: Ints | None,
        axes: Axes = (),
    ) -> None:
        self._axes = axes
        self._owner = owner
        self.name = name
        self.shape = shape
        self._body = body
        self._bounds = bounds
        self._nodes = nodes

    @property
    def full_name(self) -> str:
        """The name behind its subgraph's path and, unless it is a link, its family."""
        return self._owner._prefix() + self.name

    @property
    def lower(self) -> Floats:
        """The lower right-hand side of each row, or -inf."""
        return frozen(self._bounds[0].reshape(self.shape))

    @property
    def upper(self) -> Floats:
        """The upper right-hand side of each row, or inf."""
        return frozen(self._bounds[1].reshape(self.shape))

    def set_bounds(
        self, lower: ArrayLike | None = None, upper: ArrayLike | None = None, *, at: Any = ...
    ) -> None:
        """Change the right-hand sides that are given; give both for an equality.

        Parameters
        ----------
        lower, upper : array_like, optional
            Where both sides were expressions, these bound the left side less the right.
        at : index, optional
            Any NumPy index; all elements by default.

        Raises
        ------
        ModelError
            If the constraint was removed or replaced.
        """
        if self._siblings().get(self.name) is not self:
            raise ModelError(
                f"{self.name!r} was removed or replaced, so its bounds no longer count. "
                "graph.constraint(name) gives the present one."
            )
        picked = Picked.of(self.shape, self._axes, at)
        self._bounds = updated_bounds(self._bounds, picked, lower, upper, self.name)
        self._owner._graph()._numbers_changed()

    def _siblings(self) -> dict[str, Constraint]:
        owner: Any = self._owner
        siblings: dict[str, Constraint] = (
            owner._links if self._nodes is None else owner._constraints
        )
        return siblings

    def __repr__(self) -> str:
        return describe_expression(self._body, self.shape, self._bounds, self.full_name)


@dataclass(eq=False, slots=True)
class Objective:
    """One row for each node of a family; `sense` is 1 to minimise and -1 to maximise.

    `ties` are the links of the copies that its terms need where they span nodes.
    """

    body: Operand
    sense: int
    ties: Sequence[Constraint] = ()


def relation_of(relation: object, name: str) -> Relation:
    """`relation`, if it is one."""
    if not isinstance(relation, Relation):
        raise ModelError(
            f"Constraint {name!r} needs a relation of expressions, such as `x + y <= 1`, "
            f"not a value of type {type(relation).__name__}."
        )
    return relation


def checked_body(expression: Expression, graph: OptiGraph, what: str, name: str) -> Operand:
    """The flat form of an expression, all of whose symbols `graph` may use."""
    constant, pieces = expression._flat()
    pieces = [piece for piece in pieces if len(piece.coefficients)]
    if len(pieces) > 32:
        pieces = merge_pieces(pieces)
    is_finite = constant is ZERO or _is_finite(constant)
    for piece in pieces:
        is_finite = is_finite and (piece.coefficients is ONE or _is_finite(piece.coefficients))
        for source in piece.sources:
            home = source._owner._graph()
            if home is not graph and not (
                graph._contains(home) if source.is_variable else home.root is graph.root
            ):
                raise ModelError(
                    f"{what} {name!r} uses {source.full_name!r} of the graph {home.name!r}, which "
                    f"is not part of {graph.name!r}. Nest that graph with add_subgraph first, and "
                    "link on a graph that contains both."
                )
            if source._is_copy:
                raise ModelError(
                    f"{what} {name!r} uses {source.name!r}, a copy that belongs to an objective "
                    "and leaves with it. Use the variable that it is a copy of."
                )
    if not is_finite:
        raise ModelError(f"{what} {name!r} has a coefficient that overflows. Rescale its data.")
    return new_operand(constant, pieces)


def _is_finite(numbers: Floats) -> bool:
    return math.isfinite(numbers.item()) if len(numbers) == 1 else bool(np.isfinite(numbers).all())


def row_nodes(family: NodeFamily, body: Operand, shape: Shape, name: str) -> Ints:
    """The one node of each row of a node constraint."""
    if not shape and family.size == 1 and is_within(family, body):
        return FIRST
    nodes = _nodes_by_position(family, shape)
    slots = [(p.row_numbers(), own) for p in body.pieces for own in _slot_nodes(family, p, name)]
    for rows, own in slots if family.size > 1 else ():
        nodes[rows] = own
    for rows, own in slots if family.size > 1 else ():
        differs = nodes[rows] != own
        if differs.any():
            first = int(np.argmax(differs))
            pair = (family.node_name(own[first]), family.node_name(nodes[rows[first]]))
            raise ModelError(
                f"Constraint {element_name(name, shape, rows[first])} reaches from node "
                f"{pair[0]} into node {pair[1]}. Use graph.link for rows that span nodes."
            )
    return nodes


def is_within(family: NodeFamily, body: Operand) -> bool:
    """Tell whether all the variables of some rows are the family's."""
    for piece in body.pieces:
        for source in piece.sources:
            if source._owner is not family and source.is_variable:
                return False
    return True


def check_objective(family: NodeFamily, body: Operand, name: str) -> None:
    """Refuse terms that have no node in the family."""
    if len(body.constant) and not family.size:
        raise ModelError(f"The family {family.name!r} has no node to hold a row.")
    for piece in body.pieces:
        owners = [source._owner for source in piece.sources if source.is_variable]
        if owners and family not in owners:
            raise ModelError(
                f"A term of {name!r} of {family.name!r} reaches into another node, and holds no "
                f"variable but those of {owners[0].name!r}. Use graph.minimize or graph.maximize."
            )


def objective_by_node(family: NodeFamily, body: Operand, shape: Shape, name: str) -> Operand:
    """The sum of all rows, regrouped into one row for each node of the family."""
    homes = _nodes_by_position(family, shape)
    placed: list[Ints | None] = []
    for piece in body.pieces:
        own = next(_slot_nodes(family, piece, name), None)
        placed.append(own)
        if own is not None:
            homes[piece.row_numbers()] = own
    pieces = []
    for piece, own in zip(body.pieces, placed, strict=True):
        rows = homes[piece.row_numbers()] if own is None else own
        is_aligned = len(rows) == family.size and (rows == np.arange(family.size)).all()
        pieces.append(piece.moved(None if is_aligned else rows))
    return Operand(np.bincount(homes, body.constant, family.size).astype(np.float64), pieces)


def _nodes_by_position(family: NodeFamily, shape: Shape) -> Ints:
    """Where rows without a variable go: by their leading axes, or else to the first node."""
    size = math.prod(shape)
    if size and not family.size:
        raise ModelError(f"The family {family.name!r} has no node to hold a row.")
    if size and shape[: len(family.shape)] == family.shape:
        return np.arange(size) // (size // family.size)
    return np.zeros(size, np.int64)


def _slot_nodes(family: NodeFamily, piece: Piece, name: str) -> Iterator[Ints]:
    for source, index in zip(piece.sources, piece.indices, strict=True):
        if isinstance(source, Variable):
            if source.family is not family:
                raise ModelError(
                    f"{name!r} of {family.name!r} reaches into another node: it uses "
                    f"{source.full_name!r}. Use graph.link for constraints that span nodes."
                )
            yield source._nodes[index]
