"""The loops of an iteration over whole vectors, each of which would be many passes of NumPy."""

from typing import NamedTuple

from workbench.model.arrays import Floats, Ints

from ...native.kernels import Indices, kernel


class Symmetric(NamedTuple):
    """A lower triangle by rows. After its `values` comes a diagonal that is added to it."""

    size: int
    starts: Ints
    columns: Indices
    values: Floats


@kernel
def multiply(matrix: Symmetric, vector: Floats, product: Floats) -> None:
    """Multiply a vector by a symmetric matrix."""
    diagonal = matrix.values[matrix.starts[matrix.size] :]
    for row in range(matrix.size):
        own = vector[row]
        total = diagonal[row] * own
        for entry in range(matrix.starts[row], matrix.starts[row + 1]):
            column, value = matrix.columns[entry], matrix.values[entry]
            total += value * vector[column]
            product[column] += value * own
        product[row] = total


@kernel
def largest_product(count: int, weights: Floats, values: Floats) -> float:
    """The largest weighted magnitude; NaN if there is one."""
    most = check = 0.0
    for i in range(count):
        most, check = max(most, abs(weights[i] * values[i])), check + 0 * values[i]
    return most + check
