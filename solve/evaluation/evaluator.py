"""Values and exact sparse derivatives of a `Problem`, all instances of a template at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from .derivatives import Program, gradient_program, hessian_program, value_program

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from workbench.model.arrays import Floats, Ints
    from workbench.model.problem import Problem
    from workbench.model.rows import Rows, Term


class Instances:
    """The instances of one template, with a contiguous row for each slot."""

    def __init__(self, term: Term) -> None:
        self.template, self.coefficients = term.template, np.array(term.coefficients, float)
        self.rows = np.ascontiguousarray(term.rows, np.int64)
        self.variables = np.ascontiguousarray(term.variables.T, np.int64)
        self.parameters = np.ascontiguousarray(term.parameters.T, float)

    def add(self, program: Program, x: Floats, weights: Floats, places: Ints, sums: Floats) -> None:
        """Add each weighted output of a program to its place among the sums."""
        with np.errstate(all="ignore"):
            np.add.at(sums, places.ravel(), self.weighted(program, x, weights).ravel())

    def weighted(self, program: Program, x: Floats, weights: Floats) -> Floats:
        """A program's outputs. A zero weight switches off even an infinite or undefined one."""
        values = program.run([*x[self.variables], *self.parameters], len(self.rows)) * weights
        return values if weights.all() else np.where(weights == 0, 0.0, values)

    @cached_property
    def value(self) -> Program:
        """The program of the template itself."""
        return value_program(self.template)

    @cached_property
    def gradient(self) -> Program:
        """The program of its first derivatives."""
        return gradient_program(self.template)

    @cached_property
    def hessian(self) -> Program:
        """The program of the lower triangle of its second derivatives."""
        return hessian_program(self.template)

    @cached_property
    def gradient_variables(self) -> Ints:
        """The variable of each first derivative."""
        return self.variables[self.gradient.first]


class Evaluator:
    """A problem's functions under cyipopt's method names. The objective is the minimised one.

    The structures hold each position once, sorted by row and then by column. A value outside a
    function's domain is NaN, without a warning.
    """

    instances = Instances

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._costs, self._terms = (
            [self.instances(term) for term in rows.terms if len(term.rows)]
            for rows in (problem.objective, problem.constraints)
        )
        self._linear_cost = problem.linear_costs
        self._constant_cost = float(problem.objective.constant.sum())

    def updated(self, problem: Problem) -> Self:
        """An evaluator of another problem, with this one's patterns if only numbers differ."""
        other, old = type(self)(problem), self.problem
        if same_pattern(old.constraints, problem.constraints) and same_pattern(
            old.objective, problem.objective
        ):
            known = vars(self).keys() & {"_jacobian", "_hessian", "_folded"}
            vars(other).update({name: vars(self)[name] for name in known})
        return other

    def objective(self, x: Floats) -> float:
        """Return the minimised objective."""
        with np.errstate(all="ignore"):
            costs = (term.weighted(term.value, x, term.coefficients) for term in self._costs)
            nonlinear = sum(float(values.sum()) for values in costs)
            # A matrix product would wake NumPy's BLAS threads, which then spin beside the solver.
            return self._constant_cost + float((self._linear_cost * x).sum()) + nonlinear

    def gradient(self, x: Floats) -> Floats:
        """Return the dense gradient of the minimised objective."""
        gradient = self._linear_cost.copy()
        for term in self._costs:
            term.add(term.gradient, x, term.coefficients, term.gradient_variables, gradient)
        return gradient

    def constraints(self, x: Floats) -> Floats:
        """Return the value of every row."""
        rows = self.problem.constraints
        values: Floats = rows.constant + rows.linear @ x
        for term in self._terms:
            term.add(term.value, x, term.coefficients, term.rows, values)
        return values

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        """Return the rows and the columns of the Jacobian's entries."""
        return self._jacobian.structure

    def jacobian(self, x: Floats) -> Floats:
        """Return the Jacobian's entries, in the order of `jacobianstructure`."""
        values = self._linear_jacobian.copy()
        for term, places in zip(self._terms, self._jacobian.places[1:], strict=True):
            term.add(term.gradient, x, term.coefficients, places, values)
        return values

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """Return the rows and the columns of the lower triangle of the Lagrangian's Hessian."""
        return self._hessian.structure

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        """Return the lower triangle of obj_factor ∇²f + Σ lagrange[i] ∇²g[i]."""
        values = np.zeros(len(self._hessian.structure[0]))
        factors = [obj_factor] * len(self._costs) + [lagrange[term.rows] for term in self._terms]
        for term, factor, places, folded in zip(
            self._costs + self._terms, factors, self._hessian.places, self._folded, strict=True
        ):
            with np.errstate(all="ignore"):
                weights = term.coefficients * factor
                term.add(term.hessian, x, weights, places, values)
                if len(folded):
                    again = term.weighted(term.hessian, x, weights).ravel()[folded]
                    np.add.at(values, places[folded], again)
        return values

    def jacobian_matrix(self, x: Floats) -> sparse.csr_array:
        """Return the Jacobian as a matrix."""
        shape = (self.problem.row_count, self.problem.variable_count)
        return sparse.csr_array((self.jacobian(x), self.jacobianstructure()), shape=shape)

    def reduced_costs(self, x: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """Return gradient - jacobianᵀ @ duals, and the same sum over absolute values.

        This builds no sparsity structure, so it is cheap for a single use.
        """
        linear, terms = self.problem.constraints.linear, self._terms
        columns = _flat([linear.indices, *(term.gradient_variables for term in terms)])
        with np.errstate(all="ignore"):
            products = _flat(
                [
                    linear.data * np.repeat(duals, np.diff(linear.indptr)),
                    *(t.weighted(t.gradient, x, t.coefficients * duals[t.rows]) for t in terms),
                ]
            )
            gradient = self.gradient(x)
            return (
                gradient - np.bincount(columns, products, len(x)),
                np.abs(gradient) + np.bincount(columns, np.abs(products), len(x)),
            )

    @cached_property
    def _jacobian(self) -> _Pattern:
        linear = self.problem.constraints.linear
        rows = np.repeat(np.arange(self.problem.row_count), np.diff(linear.indptr))
        entries = [(rows, linear.indices), *((t.rows, t.gradient_variables) for t in self._terms)]
        return _Pattern(entries, self.problem.variable_count)

    @cached_property
    def _linear_jacobian(self) -> Floats:
        pattern, data = self._jacobian, self.problem.constraints.linear.data
        return np.bincount(pattern.places[0], data, len(pattern.structure[0])).astype(float)

    @cached_property
    def _hessian(self) -> _Pattern:
        pairs = [
            (term.variables[term.hessian.first], term.variables[term.hessian.second])
            for term in self._costs + self._terms
        ]
        entries = [(np.maximum(*pair), np.minimum(*pair)) for pair in pairs]
        return _Pattern(entries, self.problem.variable_count)

    @cached_property
    def _folded(self) -> list[Ints]:
        """Where a variable fills two slots, an entry and its mirror meet on the diagonal."""
        return [
            np.flatnonzero((term.variables[a] == term.variables[b]) & (a != b)[:, None])
            for term in self._costs + self._terms
            for a, b in [(term.hessian.first, term.hessian.second)]
        ]


class _Pattern:
    """The distinct positions of some arrays of rows and columns, and each one's place in them."""

    def __init__(self, entries: Sequence[tuple[Ints, Any]], width: int) -> None:
        keys = [rows * width + columns for rows, columns in entries]
        distinct, places = _numbered(_flat(keys))
        self.structure: tuple[Ints, Ints] = np.divmod(distinct, max(width, 1))
        self.places = np.split(places, np.cumsum([part.size for part in keys], dtype=int))[:-1]


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with its inverse. Sorting numbers that carry their position is quicker."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.unique(keys, return_inverse=True)
    packed = np.sort(keys << bits | np.arange(len(keys)))
    keys = packed >> bits
    is_new, places = np.diff(keys, prepend=-1) > 0, np.empty_like(keys)
    places[packed & (1 << bits) - 1] = np.cumsum(is_new) - 1
    return keys[is_new], places


def same_structure(first: Problem, second: Problem) -> bool:
    """Tell whether two problems differ in numbers only, with the same kinds of bounds."""

    def arrays(problem: Problem) -> Iterator[NDArray[Any]]:
        yield from (problem.integer, problem.row_lower == problem.row_upper)
        yield from map(
            np.isfinite, (problem.lower, problem.upper, problem.row_lower, problem.row_upper)
        )

    return (
        all(map(np.array_equal, arrays(first), arrays(second)))
        and same_pattern(first.constraints, second.constraints)
        and same_pattern(first.objective, second.objective)
    )


def same_pattern(first: Rows, second: Rows) -> bool:
    """Tell whether the same variables stand in the same places of two sets of rows."""

    def arrays(rows: Rows) -> Iterator[NDArray[Any]]:
        yield from (rows.linear.indptr, rows.linear.indices)
        for term in rows.terms:
            yield from (term.rows, term.variables)

    return (
        first.linear.shape == second.linear.shape
        and [term.template for term in first.terms] == [term.template for term in second.terms]
        and all(
            a is b or np.array_equal(a, b)
            for a, b in zip(arrays(first), arrays(second), strict=True)
        )
    )


def _flat(arrays: Iterable[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate([array.ravel() for array in arrays] or [np.empty(0, dtype=np.int64)])
