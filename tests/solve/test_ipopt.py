import numpy as np
import pytest

from tests.solve.problems import make_problem
from workbench.solve.solution import Settings
from workbench.solve.solvers.ipopt.options import CAREFUL, ipopt_options
from workbench.solve.solvers.ipopt.solver import Ipopt


def test_one_problem_is_solved_again_with_other_bounds():
    # Minimise x² + y² with x + y = 2.
    problem = make_problem([[1, 1]], [2], [2], [0, 0], [-9, -9], [9, 9], curvature=np.ones(2))
    ipopt = Ipopt(problem, Settings())
    free = ipopt.solve()
    held = ipopt.solve(free.as_start(), lower=np.array([3.0, -9]), upper=np.array([3.0, 9]))
    assert (free.status, held.status) == ("optimal", "optimal")
    assert free.primal == pytest.approx([1, 1])
    assert held.primal == pytest.approx([3, -1])
    assert held.duals == pytest.approx([-2])
    assert held.bound_duals == pytest.approx([8, 0], abs=1e-6)


def test_neither_a_retry_nor_a_hint_calls_metis():
    options = ipopt_options(Settings(hints={"mumps_pivot_order": 5}), CAREFUL)
    assert options["mumps_pivot_order"] == 0
