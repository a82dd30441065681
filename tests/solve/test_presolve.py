import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.solve.problems import make_problem, solve_problem
from workbench.model.problem import Problem
from workbench.model.rows import Rows
from workbench.solve.transforms.presolve import presolve


def tangled_problem(seed, *, quadratic):
    """A feasible problem full of copies (negated, in cycles), fixings and one-variable rows."""
    rng = np.random.default_rng(seed)
    count = 24
    group = rng.integers(12, size=count)
    signs = rng.choice([1, 1, -1], count)
    point = signs * rng.normal(size=12)[group]
    unit = np.diag(signs)
    pairs = [(i, j) for i in range(count) for j in range(i) if group[i] == group[j]]
    copies = [rng.normal() * (unit[i] - unit[j]) for i, j in pairs if rng.random() < 0.7]
    singles = unit[rng.integers(count, size=8)] * rng.normal(size=(8, 1))
    general = rng.normal(size=(6, count)) * (rng.random((6, count)) < 0.15)
    matrix = np.vstack([*copies, singles, general])

    def around(values):
        margins = rng.uniform(0.1, 1, (2, len(values))) * (rng.random(len(values)) > 0.12)
        return values - margins[0], values + margins[1]

    row_lower, row_upper = around(matrix @ point)
    row_lower[: len(copies)] = row_upper[: len(copies)] = 0
    curvature = rng.uniform(0.1, 1, count) if quadratic else None
    costs = rng.normal(size=count)
    return make_problem(matrix, row_lower, row_upper, costs, *around(point), curvature=curvature)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_restored_values_and_duals_meet_the_original_optimality_conditions(seed, quadratic):
    problem = tangled_problem(seed, quadratic=quadratic)
    solution = solve_problem(problem)
    assert solution.converged
    assert solution.details["presolved"]["variables"] < problem.variable_count

    x, matrix = solution.primal, problem.constraints.linear.toarray()
    gradient = problem.objective.linear.toarray()[0]
    if quadratic:
        gradient = gradient + 2 * problem.objective.terms[0].coefficients * x
    assert problem.max_violation(x) < 1e-6
    np.testing.assert_allclose(
        matrix.T @ solution.duals + solution.bound_duals, gradient, atol=1e-6
    )
    for duals, values, lower, upper in (
        (solution.duals, matrix @ x, problem.row_lower, problem.row_upper),
        (solution.bound_duals, x, problem.lower, problem.upper),
    ):
        assert np.abs(duals * (values - np.where(duals > 0, lower, upper))).max() < 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_integer_problems_agree_with_scipy(seed):
    problem = tangled_problem(seed, quadratic=False)
    problem.integer[np.random.default_rng(seed).integers(24, size=2)] = True
    rows = LinearConstraint(problem.constraints.linear, problem.row_lower, problem.row_upper)
    expected = milp(
        problem.objective.linear.toarray()[0],
        integrality=problem.integer,
        bounds=Bounds(problem.lower, problem.upper),
        constraints=rows,
        options={"mip_rel_gap": 0},
    )
    solution = solve_problem(problem)
    assert solution.termination == ("converged" if expected.success else "infeasible")
    if expected.success:
        assert problem.objective_value(solution.primal) == pytest.approx(expected.fun, abs=1e-5)


def test_a_solution_survives_the_trip_into_the_smaller_problem_and_back():
    problem = tangled_problem(3, quadratic=True)
    presolved = presolve(problem)
    small = solve_problem(presolved.problem)
    start = presolved.reduce(presolved.restore(small).as_start())
    np.testing.assert_allclose(start.primal, small.primal)
    np.testing.assert_allclose(start.duals, small.duals)
    np.testing.assert_allclose(start.bound_duals, small.bound_duals, atol=1e-12)


def test_a_long_chain_of_copies_carries_its_costs_to_the_bound_that_holds():
    count = 20_000
    links = sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)
    zeros = np.zeros(count - 1)
    problem = Problem(
        lower=np.append(3.0, zeros),
        upper=np.full(count, np.inf),
        start=np.zeros(count),
        integer=np.zeros(count, bool),
        constraints=Rows(zeros, links.tocsr()),
        row_lower=zeros,
        row_upper=zeros,
        objective=Rows(np.zeros(count), sparse.eye_array(count, format="csr")),
    )
    solution = solve_problem(problem)
    assert solution.details["presolved"] == {"variables": 1, "constraints": 0}
    assert (solution.primal == 3).all()
    assert solution.bound_duals.tolist() == [count, *zeros]
    assert solution.duals.tolist() == list(range(count - 1, 0, -1))


def test_a_conflict_names_the_row_and_the_bound_that_clash():
    # x0 = x1, 2 x1 ≥ 6 and x0 ≤ 2
    problem = make_problem([[1, -1], [0, 2]], [0, 6], [0, np.inf], [1, 1], [0, 0], [2, 9])
    conflict = presolve(problem).conflict
    assert (conflict.variables, conflict.rows) == ((0,), (1,))
