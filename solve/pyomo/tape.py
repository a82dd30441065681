"""Terms noted down in postfix order, and their conversion to templates.

Noting costs one `append` for each node of an expression. All that can wait is done once for each
distinct form of term, on arrays.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints, starts_of
from workbench.model.rows import Term
from workbench.model.template import BINARY, TemplateWriter

from .support import members_by_label

# Besides these and the names of operators, a token is a float, for a constant of the template,
# or a tuple `(k,)`, which repeats the k-th value that was followed by KEEP.
SYMBOL, NUMBER, KEEP = "symbol", "number", "keep"


@dataclass
class Tape:
    """`tokens` is the term being noted. SYMBOL and NUMBER take from `symbols` and `numbers`."""

    tokens: list[Any] = field(default_factory=list)
    symbols: list[int] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)
    _forms: dict[tuple[Any, ...], int] = field(default_factory=dict)
    _entries: list[float] = field(default_factory=list)

    def finish(self, row: int, coefficient: float) -> None:
        """End the term, and add it to a row."""
        forms = self._forms
        self._entries += (forms.setdefault(tuple(self.tokens), len(forms)), row, coefficient)
        self.tokens.clear()

    def terms(self) -> Iterator[Term]:
        """All finished terms. Some may hold no symbol."""
        entries = np.array(self._entries, float).reshape(-1, 3)
        form_of, rows = entries[:, :2].T.astype(np.int64)
        forms = list(self._forms)
        symbols, numbers = np.array(self.symbols, np.int64), np.array(self.numbers, float)
        widths = np.array([(form.count(SYMBOL), form.count(NUMBER)) for form in forms], np.int64)
        first_symbol, first_number = map(starts_of, widths.reshape(-1, 2)[form_of].T)
        for number, own in members_by_label(form_of):
            yield _term(
                forms[number],
                rows[own],
                symbols[first_symbol[own, None] + np.arange(widths[number, 0])],
                numbers[first_number[own, None] + np.arange(widths[number, 1])],
                entries[own, 2],
            )


def _term(
    form: tuple[Any, ...], rows: Ints, symbols: Ints, numbers: Floats, coefficients: Floats
) -> Term:
    """Run the tokens on a stack. Places that hold the same symbol throughout share a slot."""
    writer = TemplateWriter()
    stack: list[int] = []
    kept: list[int] = []
    slots: dict[bytes, int] = {}
    columns: list[int] = []
    symbol = number = 0
    for token in form:
        if token == SYMBOL:
            slot = slots.setdefault(symbols[:, symbol].tobytes(), len(slots))
            columns += [symbol] * (slot == len(columns))
            stack.append(writer.step("variable", slot))
            symbol += 1
        elif token == NUMBER:
            stack.append(writer.step("parameter", number))
            number += 1
        elif token == KEEP:
            kept.append(stack[-1])
        elif isinstance(token, tuple):
            stack.append(kept[token[0]])
        elif isinstance(token, float):
            stack.append(writer.step("constant", token))
        elif token in BINARY:
            stack[-2:] = [writer.step(token, *stack[-2:])]
        else:
            stack[-1] = writer.step(token, stack[-1])
    return Term(writer.finish(stack[-1]), rows, symbols[:, columns], numbers, coefficients)
