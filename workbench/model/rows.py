"""Vectors of functions in the form that solvers read: a sparse matrix plus template terms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints, gather, join, number_rows, starts_of
from workbench.model.template import NUMPY_OPERATORS, Template


@dataclass(frozen=True, eq=False)
class Term:
    """Instances of one template. Each adds `coefficient * template(...)` to its row.

    Rows may repeat, and one variable may fill two slots of an instance.
    """

    template: Template
    rows: Ints
    variables: Ints
    parameters: Floats
    coefficients: Floats

    def values(self, x: Floats) -> Floats:
        """What each instance adds to its row."""
        return self._at(x[self.variables].T)

    def _at(self, slots: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values: Floats = self.coefficients * self.template.evaluate(slots, self.parameters.T)
        return values

    def select(self, instances: Ints) -> Term:
        """The given instances only."""
        return Term(
            self.template,
            self.rows[instances],
            self.variables[instances],
            self.parameters[instances],
            self.coefficients[instances],
        )


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i is `constant[i] + linear[i] @ x` plus its terms. `linear` may hold explicit zeros."""

    constant: Floats
    linear: sparse.csr_array
    terms: tuple[Term, ...] = ()

    @classmethod
    def from_terms(cls, constant: Floats, terms: Iterable[Term], variable_count: int) -> Rows:
        """Merge equal templates, and fold the constant and affine ones into the linear part."""
        constant = constant.copy()
        nonlinear: list[Term] = []
        rows, columns, entries = [], [], []
        for term in merge_terms(terms):
            if term.template.degree() not in (0, 1):
                nonlinear.append(term)
                continue
            offset, slopes = _affine_form(term)
            constant += np.bincount(term.rows, offset, len(constant))
            rows += [term.rows] * len(slopes)
            columns += list(term.variables.T)
            entries += slopes
        linear = sparse.csr_array(
            (join(entries, np.float64), (join(rows), join(columns))),
            shape=(len(constant), variable_count),
        )
        return cls(constant, linear, tuple(nonlinear))

    @classmethod
    def stack(cls, blocks: Sequence[Rows]) -> Rows:
        """The rows of all blocks, which are over the same variables."""
        starts = starts_of([len(block) for block in blocks])
        terms = (
            replace(term, rows=term.rows + start)
            for block, start in zip(blocks, starts, strict=False)
            for term in block.terms
        )
        return cls(
            join([block.constant for block in blocks], np.float64),
            sparse.vstack([block.linear for block in blocks], format="csr"),
            merge_terms(terms),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def values(self, x: Floats) -> Floats:
        """Every row at the point `x`."""
        values: Floats = self.constant + self.linear @ x
        with np.errstate(invalid="ignore"):
            for term in self.terms:
                values += np.bincount(term.rows, term.values(x), len(self))
        return values

    def take(self, rows: Ints) -> Rows:
        """The given rows, in that order."""
        terms = []
        for term in self.terms:
            instances, new_rows = gather(term.rows, len(self), rows)
            if len(instances):
                terms.append(replace(term.select(instances), rows=new_rows))
        return Rows(self.constant[rows], self.linear[rows], tuple(terms))

    def scaled(self, factors: Floats) -> Rows:
        """Each row times its factor."""
        linear = self.linear.copy()
        linear.data *= np.repeat(factors, np.diff(linear.indptr))
        terms = (replace(t, coefficients=t.coefficients * factors[t.rows]) for t in self.terms)
        return Rows(self.constant * factors, linear, tuple(terms))

    def pattern(self) -> sparse.csr_array:
        """A boolean matrix of the variables that each row holds, with sorted indices."""
        linear = self.linear.tocoo()
        rows = join([linear.row, *(np.repeat(t.rows, t.variables.shape[1]) for t in self.terms)])
        columns = join([linear.col, *(term.variables.ravel() for term in self.terms)])
        return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=linear.shape)

    def substitute(self, position: Ints, values: Floats, count: int) -> Rows:
        """Renumber variable j to `position[j]`, or freeze it at `values[j]` where that is negative.

        The result is over `count` variables. Several variables may go to one position.
        """
        linear = self.linear.tocoo()
        target = position[linear.col]
        free = target >= 0
        folded = linear.data[~free] * values[linear.col[~free]]
        constant = self.constant + np.bincount(linear.row[~free], folded, len(self))
        kept = sparse.csr_array(
            (linear.data[free], (linear.row[free], target[free])), shape=(len(self), count)
        )
        terms = (new for term in self.terms for new in substitute_term(term, position, values))
        rest = Rows.from_terms(constant, terms, count)
        return Rows(rest.constant, kept + rest.linear if rest.linear.nnz else kept, rest.terms)


def merge_terms(terms: Iterable[Term]) -> tuple[Term, ...]:
    """One term for each distinct template."""
    groups: dict[Template, list[Term]] = {}
    for term in terms:
        if len(term.rows):
            groups.setdefault(term.template, []).append(term)
    return tuple(
        group[0]
        if len(group) == 1
        else Term(
            template,
            np.concatenate([term.rows for term in group]),
            np.concatenate([term.variables for term in group]),
            np.concatenate([term.parameters for term in group]),
            np.concatenate([term.coefficients for term in group]),
        )
        for template, group in groups.items()
    )


def substitute_term(term: Term, position: Ints, values: Floats) -> Iterator[Term]:
    """`Rows.substitute` for one term: a new term for each combination of frozen slots."""
    targets = position[term.variables]
    is_frozen = targets < 0
    if not is_frozen.any():
        yield replace(term, variables=targets)
        return
    combination, examples = number_rows(is_frozen)
    for number, example in enumerate(examples):
        slots = is_frozen[example]
        chosen = term.select(np.flatnonzero(combination == number))
        yield Term(
            term.template.freeze(slots.tolist()),
            chosen.rows,
            position[chosen.variables[:, ~slots]],
            np.hstack([chosen.parameters, values[chosen.variables[:, slots]]]),
            chosen.coefficients,
        )


def _affine_form(term: Term) -> tuple[Floats, list[Floats]]:
    """The offset of each instance of an affine term, and its slope in each slot.

    Slopes are carried through the steps: a difference of two values would lose digits.
    """
    template = term.template
    if template.steps == (("variable", 0),):
        return np.zeros(len(term.rows)), [term.coefficients]
    values: list[Floats] = []
    slopes: list[dict[int, Floats]] = []
    with np.errstate(all="ignore"):
        for operator, *operands in template.steps:
            own: dict[int, Floats] = {}
            if operator == "variable":
                value, own = np.zeros(1), {operands[0]: np.ones(1)}
            elif operator == "parameter":
                value = term.parameters[:, operands[0]]
            elif operator == "constant":
                value = np.full(1, operands[0])
            else:
                value = NUMPY_OPERATORS[operator](*(values[i] for i in operands))
                for side, operand in enumerate(operands):
                    for slot, slope in slopes[operand].items():
                        if operator in ("multiply", "divide"):
                            slope = getattr(np, operator)(slope, values[operands[1 - side]])
                        elif operator == "negative" or (operator == "subtract" and side):
                            slope = -slope
                        own[slot] = own.get(slot, 0.0) + slope
            values.append(value)
            slopes.append(own)
        return term.coefficients * values[-1], [
            term.coefficients * slopes[-1].get(slot, 0.0) for slot in range(template.variable_slots)
        ]
