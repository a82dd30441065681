from dataclasses import replace

import numpy as np
import pytest

from tests.solve.problems import make_problem
from workbench.solve import PersistentSolver
from workbench.solve.solution import Settings
from workbench.solve.solvers.base import Care
from workbench.solve.solvers.ipopt.options import ipopt_options


def test_one_problem_is_solved_again_with_other_bounds():
    # Minimise x² + y² with x + y = 2.
    problem = make_problem([[1, 1]], [2], [2], [0, 0], [-9, -9], [9, 9], curvature=np.ones(2))
    ipopt = PersistentSolver(Settings())
    free = ipopt.solve(problem)
    held = ipopt.solve(
        replace(problem, lower=np.array([3.0, -9]), upper=np.array([3.0, 9])), free.as_start()
    )
    assert free.converged and held.converged
    assert free.primal == pytest.approx([1, 1])
    assert held.primal == pytest.approx([3, -1])
    assert held.duals == pytest.approx([-2])
    assert held.bound_duals == pytest.approx([8, 0], abs=1e-6)


@pytest.mark.parametrize("care", Care)
def test_neither_a_retry_nor_a_hint_calls_metis(care):
    options = ipopt_options(Settings(hints={"mumps_pivot_order": 5}), care)
    assert options["mumps_pivot_order"] == 0
