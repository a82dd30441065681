"""The terms of an expression under construction, and how they combine into new templates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from workbench.model.arrays import ONE, Floats, Ints, gather, number_rows, starts_of
from workbench.model.template import Template, TemplateWriter

if TYPE_CHECKING:
    from workbench.model.symbols import Symbol

# Twice as fast as a named tuple's own constructor, which counts when building node by node.
_new = tuple.__new__


class Piece(NamedTuple):
    """Instances of a template whose slot j reads `sources[j]` at the flat `indices[j]`.

    `rows` is None for an aligned piece, which has one instance in each row, in order.
    Slots hold named parameters as well as variables, so that those can change later.
    """

    template: Template
    sources: tuple[Symbol, ...]
    indices: tuple[Ints, ...]
    parameters: tuple[Floats, ...]
    coefficients: Floats
    rows: Ints | None = None

    def row_numbers(self) -> Ints:
        """The row of each instance."""
        return np.arange(len(self.coefficients)) if self.rows is None else self.rows

    def select(self, instances: Ints, rows: Ints | None = None) -> Piece:
        """The given instances, put into `rows`."""
        return Piece(
            self.template,
            self.sources,
            tuple([index[instances] for index in self.indices]),
            tuple([values[instances] for values in self.parameters]),
            self.coefficients[instances],
            rows,
        )

    def take(self, row_count: int, wanted: Ints) -> Piece:
        """The piece of the expression whose rows are the `wanted` ones."""
        if self.rows is None:
            return self.select(wanted)
        return self.select(*gather(self.rows, row_count, wanted))

    def scaled(self, factors: Floats | float) -> Piece:
        """The piece times one factor, or one for each row."""
        if self.rows is not None and isinstance(factors, np.ndarray):
            factors = factors[self.rows]
        return _new(Piece, (*self[:4], self.coefficients * factors, self.rows))

    def negated(self) -> Piece:
        """The piece times -1."""
        template, sources, indices, parameters, coefficients, rows = self
        return _new(Piece, (template, sources, indices, parameters, -coefficients, rows))

    def moved(self, rows: Ints | None) -> Piece:
        """The same instances in other rows."""
        return _new(Piece, (*self[:5], rows))


class Operand(NamedTuple):
    """A flat expression: a constant for each row, plus pieces."""

    constant: Floats
    pieces: Sequence[Piece]

    def take(self, wanted: Ints) -> Operand:
        """The `wanted` rows."""
        pieces = [piece.take(len(self.constant), wanted) for piece in self.pieces]
        return Operand(self.constant[wanted], [p for p in pieces if len(p.coefficients)])

    def is_aligned(self) -> bool:
        """Whether all rows have the same form."""
        for piece in self.pieces:  # noqa: SIM110 (a generator costs more than the few pieces do)
            if piece.rows is not None:
                return False
        return True


def single_piece(
    template: Template, sources: tuple[Symbol, ...], indices: tuple[Ints, ...]
) -> Piece:
    """Return one instance of a template with one slot."""
    return _new(Piece, (template, sources, indices, (), ONE, None))


def new_operand(constant: Floats, pieces: Sequence[Piece]) -> Operand:
    """Return an `Operand`, by the quick way."""
    return _new(Operand, (constant, pieces))


def merge_pieces(pieces: Sequence[Piece]) -> list[Piece]:
    """One piece for each combination of template and sources."""
    groups: dict[tuple[object, ...], list[Piece]] = {}
    for piece in pieces:
        groups.setdefault((piece.template, *map(id, piece.sources)), []).append(piece)
    return [
        group[0]
        if len(group) == 1
        else Piece(
            group[0].template,
            group[0].sources,
            tuple(map(np.concatenate, zip(*(p.indices for p in group), strict=True))),
            tuple(map(np.concatenate, zip(*(p.parameters for p in group), strict=True))),
            np.concatenate([p.coefficients for p in group]),
            np.concatenate([p.row_numbers() for p in group]),
        )
        for group in groups.values()
    ]


def apply(operator: str, operands: Sequence[Operand | float]) -> list[Piece]:
    """The pieces of `operator(*operands)`: one for each form that the operands' rows take.

    A plain float becomes a constant of the template, where arrays become parameters.
    """
    arrays = [operand for operand in operands if isinstance(operand, Operand)]
    if not len(arrays[0].constant):
        return []
    if all(operand.is_aligned() for operand in arrays):
        return [_compose(operator, operands)]
    pieces = []
    for rows in _rows_of_one_form(arrays):
        own = [_align(o.take(rows)) if isinstance(o, Operand) else o for o in operands]
        pieces.append(_compose(operator, own).moved(rows))
    return pieces


def distribute(operator: str, total: Operand, factor: Operand) -> list[Piece]:
    """Multiply or divide a sum by an aligned factor term by term, which keeps templates small."""
    pieces = []
    if total.constant.any():
        pieces += apply(operator, [Operand(total.constant, []), factor])
    for piece in merge_pieces(total.pieces):
        ones = np.ones(len(piece.coefficients))
        alone = Operand(np.zeros(len(ones)), [Piece(*piece[:4], ones)])
        own = factor if piece.rows is None else factor.take(piece.rows)
        for product in apply(operator, [alone, own]):
            pieces.append(product.scaled(piece.coefficients).moved(piece.rows))
    return pieces


def _rows_of_one_form(operands: Sequence[Operand]) -> Iterator[Ints]:
    size = len(operands[0].constant)
    counts = [
        np.bincount(piece.rows, minlength=size)
        for operand in operands
        for piece in operand.pieces
        if piece.rows is not None
    ]
    form, _ = number_rows(np.column_stack(counts))
    yield from np.split(np.argsort(form, kind="stable"), starts_of(np.bincount(form))[1:-1])


def _align(operand: Operand) -> Operand:
    """Split pieces that have equally many instances in each row, in row order."""
    size = len(operand.constant)
    pieces = []
    for piece in operand.pieces:
        width = len(piece.coefficients) // size
        pieces += [piece.select(np.arange(size) * width + i) for i in range(width)]
    return Operand(operand.constant, pieces)


def _compose(operator: str, operands: Sequence[Operand | float]) -> Piece:
    composer = _Composer()
    values = [
        composer.operand(operand)
        if isinstance(operand, Operand)
        else composer.writer.step("constant", operand)
        for operand in operands
    ]
    size = next(len(o.constant) for o in operands if isinstance(o, Operand))
    return Piece(
        composer.writer.finish(composer.writer.step(operator, *values)),
        tuple(composer.sources),
        tuple(composer.indices),
        tuple(composer.parameters),
        np.ones(size),
    )


class _Composer:
    """Writes aligned operands into one template, and gathers what its slots read."""

    def __init__(self) -> None:
        self.writer = TemplateWriter()
        self.sources: list[Symbol] = []
        self.indices: list[Ints] = []
        self.parameters: list[Floats] = []
        self._variable_slots: dict[tuple[int, bytes], int] = {}
        self._parameter_slots: dict[int, int] = {}

    def operand(self, operand: Operand) -> int:
        total: int | None = None
        for piece in operand.pieces:
            value = self.writer.inline(
                piece.template,
                list(map(self._variable, piece.sources, piece.indices)),
                list(map(self._parameter, piece.parameters)),
            )
            operator = "add"
            if piece.coefficients is not ONE and np.count_nonzero(piece.coefficients != 1):
                if total is not None and (piece.coefficients == -1).all():
                    operator = "subtract"
                else:
                    value = self.writer.step("multiply", self._parameter(piece.coefficients), value)
            total = value if total is None else self.writer.step(operator, total, value)
        if total is None:
            return self._parameter(operand.constant)
        if np.count_nonzero(operand.constant):
            return self.writer.step("add", total, self._parameter(operand.constant))
        return total

    def _variable(self, source: Symbol, index: Ints) -> int:
        slot = self._variable_slots.setdefault((id(source), index.tobytes()), len(self.sources))
        if slot == len(self.sources):
            self.sources.append(source)
            self.indices.append(index)
        return self.writer.step("variable", slot)

    def _parameter(self, values: Floats) -> int:
        # By identity, not value: the template must not depend on which numbers happen to agree.
        slot = self._parameter_slots.setdefault(id(values), len(self.parameters))
        if slot == len(self.parameters):
            self.parameters.append(values)
        return self.writer.step("parameter", slot)
