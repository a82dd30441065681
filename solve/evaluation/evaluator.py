"""Values and exact sparse derivatives of a `Problem`, all instances of a template at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .derivatives import Program, gradient_program, hessian_program

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from workbench.model.arrays import Floats, Ints
    from workbench.model.problem import Problem
    from workbench.model.rows import Rows, Term


class Evaluator:
    """A problem's functions under cyipopt's method names. The objective is the minimised one.

    The structures hold each position once, sorted by row and then by column. A value outside a
    function's domain is NaN, without a warning.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._costs = _Instances.of(problem.objective)
        self._terms = _Instances.of(problem.constraints)
        self._linear_cost = problem.linear_costs
        self._constant_cost = float(problem.objective.constant.sum())

    def updated(self, problem: Problem) -> Evaluator:
        """Return an evaluator for a problem of the `same_structure`, with this one's patterns."""
        new = Evaluator(problem)
        kept = ("_term_rows", "_gradient_variables", "_jacobian", "_hessian")
        vars(new).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return new

    def objective(self, x: Floats) -> float:
        """Return the minimised objective."""
        with np.errstate(all="ignore"):
            nonlinear = sum(float(term.values(x).sum()) for term in self._costs)
            # A matrix product would wake NumPy's BLAS threads, which then spin beside the solver.
            return self._constant_cost + float((self._linear_cost * x).sum()) + nonlinear

    def gradient(self, x: Floats) -> Floats:
        """Return the dense gradient of the minimised objective."""
        gradient = self._linear_cost.copy()
        if self._costs:
            values = _flat(term.gradient(x) for term in self._costs)
            gradient += np.bincount(self._gradient_variables, values, len(gradient))
        return gradient

    def constraints(self, x: Floats) -> Floats:
        """Return the value of every row."""
        rows = self.problem.constraints
        values: Floats = rows.constant + rows.linear @ x
        if self._terms:
            with np.errstate(all="ignore"):
                nonlinear = _flat(term.values(x) for term in self._terms)
                values += np.bincount(self._term_rows, nonlinear, len(values))
        return values

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        """Return the rows and the columns of the Jacobian's entries."""
        return self._jacobian.rows, self._jacobian.columns

    def jacobian(self, x: Floats) -> Floats:
        """Return the Jacobian's entries, in the order of `jacobianstructure`."""
        linear = self.problem.constraints.linear.data
        return self._jacobian.add_up([linear, *(term.gradient(x) for term in self._terms)])

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """Return the rows and the columns of the lower triangle of the Lagrangian's Hessian."""
        return self._hessian.rows, self._hessian.columns

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        """Return the lower triangle of obj_factor ∇²f + Σ lagrange[i] ∇²g[i]."""
        costs = [term.hessian(x, obj_factor) for term in self._costs]
        rows = [term.hessian(x, lagrange[term.rows]) for term in self._terms]
        return self._hessian.add_up(costs + rows)

    def jacobian_matrix(self, x: Floats) -> sparse.csr_array:
        """Return the Jacobian as a matrix."""
        shape = (self.problem.row_count, self.problem.variable_count)
        return sparse.csr_array((self.jacobian(x), self.jacobianstructure()), shape=shape)

    def reduced_costs(self, x: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """Return gradient - jacobianᵀ @ duals, and the same sum over absolute values.

        This builds no sparsity structure, so it is cheap for a single use.
        """
        linear = self.problem.constraints.linear
        columns = _flat([linear.indices, *(term.gradient_variables() for term in self._terms)])
        with np.errstate(all="ignore"):
            products = _flat(
                [
                    linear.data * np.repeat(duals, np.diff(linear.indptr)),
                    *(_weigh(term.gradient(x), duals[term.rows]) for term in self._terms),
                ]
            )
            gradient = self.gradient(x)
            return (
                gradient - np.bincount(columns, products, len(x)),
                np.abs(gradient) + np.bincount(columns, np.abs(products), len(x)),
            )

    @cached_property
    def _term_rows(self) -> Ints:
        return _flat(term.rows for term in self._terms)

    @cached_property
    def _gradient_variables(self) -> Ints:
        return _flat(term.gradient_variables() for term in self._costs)

    @cached_property
    def _jacobian(self) -> _Pattern:
        linear = self.problem.constraints.linear
        rows = [np.repeat(np.arange(self.problem.row_count), np.diff(linear.indptr))]
        columns = [linear.indices]
        for term in self._terms:
            columns.append(term.gradient_variables())
            rows.append(np.broadcast_to(term.rows, columns[-1].shape))
        return _Pattern(_flat(rows), _flat(columns), self.problem.variable_count)

    @cached_property
    def _hessian(self) -> _Pattern:
        pairs = [term.hessian_variables() for term in self._costs + self._terms]
        first, second = (_flat(pair[side] for pair in pairs) for side in (0, 1))
        rows, columns = np.maximum(first, second), np.minimum(first, second)
        return _Pattern(rows, columns, self.problem.variable_count)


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


class _Instances:
    """The instances of one template, with a contiguous array for each slot."""

    def __init__(self, term: Term) -> None:
        self.rows = term.rows
        self._template = term.template
        self._coefficients = term.coefficients
        self._variables = np.ascontiguousarray(term.variables.T)
        self._parameters = list(np.ascontiguousarray(term.parameters.T))

    @staticmethod
    def of(rows: Rows) -> list[_Instances]:
        return [_Instances(term) for term in rows.terms if len(term.rows)]

    def values(self, x: Floats) -> Floats:
        values: Floats = self._template.evaluate(list(x[self._variables]), self._parameters)
        return _weigh(values, self._coefficients)

    def gradient_variables(self) -> Ints:
        return self._variables[self._gradient.first]

    def gradient(self, x: Floats) -> Floats:
        return _weigh(self._run(self._gradient, x), self._coefficients)

    def hessian_variables(self) -> tuple[Ints, Ints]:
        return self._variables[self._hessian.first], self._variables[self._hessian.second]

    def hessian(self, x: Floats, multipliers: Floats | float) -> Floats:
        values = _weigh(self._run(self._hessian, x), self._coefficients * multipliers)
        values[self._folded] *= 2
        return values

    @cached_property
    def _gradient(self) -> Program:
        return gradient_program(self._template)

    @cached_property
    def _hessian(self) -> Program:
        return hessian_program(self._template)

    @cached_property
    def _folded(self) -> tuple[Ints, ...]:
        """Where a variable fills two slots, an entry and its mirror meet on the diagonal."""
        first, second = self.hessian_variables()
        return np.nonzero(
            (first == second) & (self._hessian.first != self._hessian.second)[:, None]
        )

    def _run(self, program: Program, x: Floats) -> Floats:
        return program.run([*x[self._variables], *self._parameters], len(self.rows))


class _Pattern:
    """A fixed sparsity pattern, and the entry of it that each contribution adds to."""

    def __init__(self, rows: Ints, columns: Ints, width: int) -> None:
        width = max(width, 1)
        keys, self._entry = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
        self.rows, self.columns = np.divmod(keys, width)

    def add_up(self, contributions: Sequence[Floats]) -> Floats:
        values = np.bincount(self._entry, _flat(contributions), len(self.rows))
        return values.astype(float, copy=False)


def _weigh(values: Floats, weights: Floats) -> Floats:
    """Multiply, letting a zero weight switch off even an infinite or undefined value."""
    with np.errstate(all="ignore"):
        products = values * weights
    return products if weights.all() else np.where(weights == 0, 0.0, products)


def _flat(arrays: Iterable[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate([array.ravel() for array in arrays] or [np.empty(0, dtype=np.int64)])
