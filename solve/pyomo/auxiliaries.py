"""The variables that a graph needs beyond the model's own, each defined by one equation.

One stands for each long sum inside a nonlinear function. Others are copies: a term of the
objective must lie in one node, so it gets copies of the variables that it uses from elsewhere.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Floats, Ints, join, number_rows
from workbench.model.rows import Rows, Term
from workbench.model.template import IDENTITY

from .flat import OBJECTIVE_ROW, FlatModel, RowGroup

# How far Ipopt moves a start off a bound. A sum of variables at 0 must not start at log(0).
_PUSH = 1e-2


@dataclass(frozen=True, eq=False)
class PlacedModel:
    """Rows over all symbols, the auxiliary ones last."""

    constraints: list[Term]
    constant: Floats
    row_lower: Floats
    row_upper: Floats
    groups: list[RowGroup]
    objective: Rows
    symbol_node: Ints
    auxiliary_start: Floats


def place(flat: FlatModel, symbol_node: Ints) -> PlacedModel:
    """Give the lifted sums nodes and starts, and make each term of the objective local."""
    nodes, values = _place_sums(flat, symbol_node)
    constraints = [term.select(np.flatnonzero(term.rows != OBJECTIVE_ROW)) for term in flat.terms]
    objective = [term.select(np.flatnonzero(term.rows == OBJECTIVE_ROW)) for term in flat.terms]
    objective = [replace(t, rows=np.zeros_like(t.rows)) for t in objective if len(t.rows)]
    is_fixed = np.append(flat.symbols.fixed, np.zeros(len(flat.definitions), bool))
    objective, originals, homes = _localise(objective, nodes, is_fixed)

    count = len(originals)
    rows, copies = len(flat.constant) + np.arange(count), len(nodes) + np.arange(count)
    ties = Term(
        IDENTITY,
        np.tile(rows, 2),
        join([copies, originals])[:, None],
        np.zeros((2 * count, 0)),
        np.repeat([1.0, -1.0], count),
    )
    own = len(symbol_node)
    starts = np.append(_starts(flat, push=0.0), values[own:])
    named = (("auxiliary_sum", flat.definitions), ("auxiliary_copy", rows))
    no_entries = sparse.csr_array((1, len(nodes) + count))
    return PlacedModel(
        [*constraints, ties],
        np.append(flat.constant, np.zeros(count)),
        np.append(flat.row_lower, np.zeros(count)),
        np.append(flat.row_upper, np.zeros(count)),
        flat.groups + [RowGroup(name, numbers) for name, numbers in named if len(numbers)],
        Rows(np.array([flat.objective_constant]), no_entries, tuple(objective)),
        join([nodes, homes]),
        np.append(values[own:], starts[originals]),
    )


def _starts(flat: FlatModel, push: float) -> Floats:
    symbols = flat.symbols
    room = np.clip((symbols.upper - symbols.lower) * push, 0.0, push) if push else 0.0
    inside = np.clip(symbols.value, symbols.lower + room, symbols.upper - room)
    return np.where(symbols.is_variable & ~symbols.fixed, inside, symbols.value)


def _place_sums(flat: FlatModel, symbol_node: Ints) -> tuple[Ints, Floats]:
    """Nodes and values of all symbols, where a sum joins the last node among its variables."""
    own, count = len(symbol_node), len(flat.definitions)
    nodes = np.append(symbol_node, np.full(count, -1))
    values = np.append(_starts(flat, _PUSH), np.zeros(count))
    if not count:
        return nodes, values
    first = flat.definitions[0]
    terms = [
        term.select(np.flatnonzero((term.rows >= first) & (term.rows < first + count)))
        for term in flat.terms
    ]
    terms = [replace(term, rows=term.rows - first) for term in terms]
    rows = Rows(flat.constant[flat.definitions], sparse.csr_array((count, own + count)), (*terms,))
    pattern = rows.pattern().tocoo()
    # Sums may hold sums, and each pass settles one more level of them.
    for _ in range(count):
        before = (nodes.copy(), values.copy())
        np.maximum.at(nodes, own + pattern.row, nodes[pattern.col])
        residuals = rows.values(values)
        values[own:] += np.where(np.isfinite(residuals), residuals, 0.0)
        if np.array_equal(nodes, before[0]) and np.allclose(values, before[1]):
            break
    nodes[own:] = np.maximum(nodes[own:], 0)
    return nodes, values


def _localise(terms: list[Term], nodes: Ints, is_fixed: Bools) -> tuple[list[Term], Ints, Ints]:
    """The terms over copies where needed, and the original and the node of each copy.

    A term stays with its least used variable: `price * x[i]` copies the price, not every x.
    """
    uses = np.bincount(join([term.variables.ravel() for term in terms]), minlength=len(nodes))
    most = uses.max(initial=0)
    rank = np.where(nodes < 0, most + 2, np.where(is_fixed, most + 1, uses))
    masks, wanted = [], [np.zeros((0, 2), np.int64)]
    for term in terms:
        own = nodes[term.variables]
        home = own
        if own.shape[1]:
            keeper = rank[term.variables].argmin(axis=1)[:, None]
            home = np.broadcast_to(np.take_along_axis(own, keeper, axis=1), own.shape)
        masks.append((own >= 0) & (own != home))
        wanted.append(np.column_stack([term.variables[masks[-1]], home[masks[-1]]]))
    pairs = np.concatenate(wanted)
    numbers, firsts = number_rows(pairs)
    local, done = [], 0
    for term, mask in zip(terms, masks, strict=True):
        variables = term.variables.copy()
        variables[mask] = len(nodes) + numbers[done : done + mask.sum()]
        done += mask.sum()
        local.append(replace(term, variables=variables))
    return local, pairs[firsts, 0], pairs[firsts, 1]
