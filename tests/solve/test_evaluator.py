from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from tests.solve.problems import make_problem, random_rows
from workbench.model.rows import Rows, Term
from workbench.model.template import BINARY, UNARY, Template
from workbench.solve.evaluation.evaluator import Evaluator

VARIABLES, ROWS = 5, 4


def blank(rows=ROWS, variables=VARIABLES):
    ones = np.ones(variables)
    return make_problem(np.zeros((rows, variables)), [0] * rows, [0] * rows, 0 * ones, -ones, ones)


def differences(function, x, step=1e-5):
    columns = [(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))]
    return np.array(columns).T


def full_hessian(evaluator, x, multipliers, factor):
    rows, columns = evaluator.hessianstructure()
    assert (rows >= columns).all()
    entries = evaluator.hessian(x, multipliers, factor)
    lower = sparse.coo_array((entries, (rows, columns)), shape=(len(x), len(x))).toarray()
    return lower + np.tril(lower, -1).T


@pytest.mark.parametrize(
    ("seed", "operators"),
    [(0, (name,)) for name in BINARY + UNARY] + [(seed, BINARY + UNARY) for seed in range(25)],
)
def test_derivatives_match_finite_differences(seed, operators):
    rng = np.random.default_rng(seed)
    problem = replace(
        blank(),
        constraints=random_rows(rng, ROWS, VARIABLES, operators),
        objective=random_rows(rng, 3, VARIABLES, operators),
    )
    evaluator = Evaluator(problem)
    x, multipliers = rng.uniform(-1, 1, VARIABLES), rng.normal(size=ROWS)

    def lagrangian_gradient(x):
        return 0.7 * evaluator.gradient(x) + evaluator.jacobian_matrix(x).T @ multipliers

    close = {"rtol": 1e-5, "atol": 1e-6}
    assert evaluator.objective(x) == pytest.approx(problem.objective_value(x))
    np.testing.assert_allclose(evaluator.constraints(x), problem.constraints.values(x))
    gradient = differences(problem.objective_value, x)
    jacobian = differences(problem.constraints.values, x)
    np.testing.assert_allclose(evaluator.gradient(x), gradient, **close)
    np.testing.assert_allclose(evaluator.jacobian_matrix(x).toarray(), jacobian, **close)
    costs, _ = evaluator.reduced_costs(x, multipliers)
    np.testing.assert_allclose(costs, gradient - jacobian.T @ multipliers, **close)
    hessian = full_hessian(evaluator, x, multipliers, 0.7)
    np.testing.assert_allclose(hessian, differences(lagrangian_gradient, x), **close)


def objective_of(steps, variables, parameters):
    count = len(variables)
    arrays = np.zeros(count, int), np.array(variables), np.array(parameters), np.ones(count)
    term = Term(Template(steps), *arrays)
    objective = Rows(np.zeros(1), sparse.csr_array((1, VARIABLES)), (term,))
    return Evaluator(replace(blank(), objective=objective))


def test_a_variable_in_two_slots_gets_both_mixed_derivatives():
    product = (("variable", 0), ("variable", 1), ("multiply", 0, 1))
    evaluator = objective_of(product, [[2, 2], [0, 1]], [[], []])
    assert [index.tolist() for index in evaluator.hessianstructure()] == [[1, 2], [0, 2]]
    assert evaluator.hessian(np.ones(VARIABLES), np.zeros(ROWS), 1.0).tolist() == [1, 2]


def test_powers_with_an_exponent_each_have_derivatives_at_zero():
    power = (("variable", 0), ("parameter", 0), ("power", 0, 1))
    evaluator = objective_of(power, [[0], [1], [2], [3]], [[0.0], [1.0], [2.0], [3.0]])
    origin = np.zeros(VARIABLES)
    assert evaluator.gradient(origin).tolist() == [0, 1, 0, 0, 0]
    assert evaluator.hessian(origin, np.zeros(ROWS), 1.0).tolist() == [0, 0, 2, 0]
