"""Objective terms that span nodes.

Such a term goes to one of its nodes, which gets a copy of each variable that it uses from
elsewhere. Links tie the copies to their originals, so the coupling is an edge like any other.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Ints, join, number_rows, starts_of
from workbench.model.constraints import Constraint
from workbench.model.pieces import Operand, Piece
from workbench.model.symbols import Variable

if TYPE_CHECKING:
    from workbench.model.family import NodeFamily


def localise(family: NodeFamily, body: Operand, name: str) -> tuple[Operand, list[Constraint]]:
    """Rewrite the terms of the objective `name` over copies, which this adds to the family.

    Each term must hold a variable of the family, or none at all. Returns the terms, and the
    links that tie the copies.
    """
    wanted: dict[Variable, list[tuple[int, int, Ints, Ints]]] = {}
    pieces = [part for piece in body.pieces for part in _by_foreign_slots(family, piece)]
    for number, (piece, homes, slots) in enumerate(pieces):
        for slot in slots:
            source = piece.sources[slot]
            assert isinstance(source, Variable)
            wanted.setdefault(source, []).append((number, slot, piece.indices[slot], homes))
    if not wanted:
        return body, []
    sources = [list(piece.sources) for piece, _, _ in pieces]
    indices = [list(piece.indices) for piece, _, _ in pieces]
    ties = []
    for source, uses in wanted.items():
        pairs = np.column_stack([join([use[2] for use in uses]), join([use[3] for use in uses])])
        numbers, firsts = number_rows(pairs)
        own_name = _unused(f"{name}_copy_of_{source.name}", family._symbols)
        copy = family.add_variable(own_name, at=pairs[firsts, 1])
        graph = next(g for g in family.graph._lineage() if g._contains(source.family.graph))
        link_name = _unused(f"{family.name}_{own_name}", graph._links)
        ties.append(graph.link(link_name, copy == source.ravel()[pairs[firsts, 0]]))
        copy._is_copy = True
        starts = starts_of([len(use[2]) for use in uses])
        for (number, slot, _, _), index in zip(uses, np.split(numbers, starts[1:-1]), strict=True):
            sources[number][slot], indices[number][slot] = copy, index
    local = [
        piece._replace(sources=tuple(own), indices=tuple(index))
        for (piece, _, _), own, index in zip(pieces, sources, indices, strict=True)
    ]
    return Operand(body.constant, local), ties


def _by_foreign_slots(
    family: NodeFamily, piece: Piece
) -> Iterator[tuple[Piece, Ints, Sequence[int]]]:
    """Split a piece by which slots lie outside the term's node, and give those nodes and slots."""
    slots = [(n, s) for n, s in enumerate(piece.sources) if isinstance(s, Variable)]
    if len(slots) < 2:
        yield piece, piece.row_numbers(), ()
        return
    nodes = np.column_stack(
        [
            s._nodes[piece.indices[n]] if s.family is family else np.full(len(piece.indices[n]), -1)
            for n, s in slots
        ]
    )
    # The slot with the most nodes keeps the term: `price * x[i]` copies the price, not every x.
    spreads = [len(np.unique(column[column >= 0])) for column in nodes.T]
    homes = nodes[:, np.argmax(spreads)]
    is_foreign = nodes != homes[:, None]
    if not is_foreign.any():
        yield piece, homes, ()
        return
    forms, examples = number_rows(is_foreign)
    for form, example in enumerate(examples):
        chosen = np.flatnonzero(forms == form)
        foreign = [n for (n, _), flag in zip(slots, is_foreign[example], strict=True) if flag]
        yield piece.select(chosen, piece.row_numbers()[chosen]), homes[chosen], foreign


def copy_of(tie: Constraint) -> Variable:
    """Return the copies that a link ties."""
    copy = tie._body.pieces[0].sources[0]
    assert isinstance(copy, Variable)
    return copy


def discard(ties: Sequence[Constraint]) -> None:
    """Take links, and the copies that they tie, out of the model."""
    for tie in ties:
        copy, graph = copy_of(tie), tie._owner._graph()
        del copy.family._symbols[copy.name], graph._links[tie.name]
        copy.family._changed()


def _unused(name: str, taken: Container[str]) -> str:
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate
