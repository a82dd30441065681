"""Between expressions, which name their symbols, and rows, which count them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from workbench.model.arrays import Floats, Ints, join, number_rows, ranges, starts_of
from workbench.model.expression import Combination, Expression
from workbench.model.pieces import Operand, Piece
from workbench.model.rows import Rows, Term, substitute_term
from workbench.model.symbols import Symbol
from workbench.model.template import IDENTITY, Template


@dataclass
class _Batch:
    """Pieces of one template, each with the first row of its expression."""

    pieces: list[Piece] = field(default_factory=list)
    first_rows: list[int] = field(default_factory=list)

    def term(self, offset_of: Callable[[Symbol], int]) -> Term:
        pieces, template = self.pieces, self.pieces[0].template
        counts = np.array([len(piece.coefficients) for piece in pieces])
        if all(piece.rows is None for piece in pieces):
            rows = ranges(np.array(self.first_rows), counts)
        else:
            rows = join([p.row_numbers() for p in pieces]) + np.repeat(self.first_rows, counts)
        variables = np.empty((len(rows), template.variable_slots), np.int64)
        for slot in range(template.variable_slots):
            offsets = np.repeat([offset_of(piece.sources[slot]) for piece in pieces], counts)
            variables[:, slot] = join([piece.indices[slot] for piece in pieces]) + offsets
        parameters = np.empty((len(rows), template.parameter_slots))
        for slot in range(template.parameter_slots):
            parameters[:, slot] = np.concatenate([piece.parameters[slot] for piece in pieces])
        coefficients = np.concatenate([piece.coefficients for piece in pieces])
        return Term(template, rows, variables, parameters, coefficients)


def lower(
    bodies: Sequence[Operand],
    offset_of: Callable[[Symbol], int],
    variable_count: int,
    parameter_values: Floats,
) -> Rows:
    """The rows of all `bodies`, with the named parameters' values folded in.

    `offset_of` places a variable among the variables, and a parameter among the parameters.
    """
    batches: dict[Template, _Batch] = {}
    by_identity: dict[int, _Batch] = {}  # Hashing a template walks its steps.
    first_row = 0
    for constant, pieces in bodies:
        for piece in pieces:
            batch = by_identity.get(id(piece.template))
            if batch is None:
                batch = batches.setdefault(piece.template, _Batch())
                by_identity[id(piece.template)] = batch
            batch.pieces.append(piece)
            batch.first_rows.append(first_row)
        first_row += len(constant)

    def column_of(symbol: Symbol) -> int:
        return offset_of(symbol) + (0 if symbol.is_variable else variable_count)

    terms = [
        batch.term(column_of if len(parameter_values) else offset_of) for batch in batches.values()
    ]
    if len(parameter_values):
        position = np.concatenate([np.arange(variable_count), np.full(len(parameter_values), -1)])
        values = np.concatenate([np.zeros(variable_count), parameter_values])
        terms = [new for term in terms for new in substitute_term(term, position, values)]
    return Rows.from_terms(join([b.constant for b in bodies], np.float64), terms, variable_count)


class SymbolSpace:
    """The elements of some variables and parameters, counted one array after the other."""

    def __init__(self, symbols: Sequence[Symbol]) -> None:
        self._symbols = symbols
        self._starts = starts_of([symbol.size for symbol in symbols])

    def expression(self, rows: Rows) -> Expression:
        """The expression of `rows`, whose columns count in this space."""
        linear = rows.linear.tocoo()
        columns = linear.col.astype(np.int64)[:, None]
        no_parameters = np.zeros((linear.nnz, 0))
        first = Term(IDENTITY, linear.row.astype(np.int64), columns, no_parameters, linear.data)
        terms = [term for term in (first, *rows.terms) if len(term.rows)]
        pieces = [piece for term in terms for piece in self._pieces(term)]
        return Combination((len(rows),), rows.constant, pieces)

    def _pieces(self, term: Term) -> list[Piece]:
        owners: Ints = np.searchsorted(self._starts[1:], term.variables, side="right")
        combination, examples = number_rows(owners)
        groups = np.split(
            np.argsort(combination, kind="stable"), starts_of(np.bincount(combination))[1:-1]
        )
        pieces = []
        for example, instances in zip(examples, groups, strict=True):
            own = term.select(instances)
            indices = own.variables - self._starts[owners[example]]
            pieces.append(
                Piece(
                    term.template,
                    tuple(self._symbols[owner] for owner in owners[example]),
                    tuple(np.ascontiguousarray(indices.T)),
                    tuple(np.ascontiguousarray(own.parameters.T)),
                    own.coefficients,
                    own.rows,
                )
            )
        return pieces
