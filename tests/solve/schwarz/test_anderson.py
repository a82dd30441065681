import numpy as np

from workbench.solve.schwarz.anderson import Anderson


def test_a_slow_linear_map_is_solved_in_about_as_many_steps_as_it_has_dimensions():
    rates, shift = np.array([0.99, 0.9, 0.5, -0.8]), np.arange(1.0, 5.0)
    anderson, point = Anderson(), np.zeros(4)
    for _ in range(8):
        point = anderson.step(point, rates * point + shift)
    np.testing.assert_allclose(point, shift / (1 - rates), rtol=1e-5)


def test_a_step_that_makes_things_worse_is_taken_back():
    anderson = Anderson()
    first = anderson.step(np.array([0.0]), np.array([1.0]))
    mixed = anderson.step(first, np.array([1.9]))
    assert mixed > 5
    assert anderson.step(mixed, mixed - 50) == [1.9]
