"""The loops of an iteration over whole vectors, each of which would be many passes of NumPy."""

import math
from typing import NamedTuple

from workbench.model.arrays import Floats, Ints

from ...native.kernels import Indices, kernel
from ...native.vectors import LANES, lane_max, lane_sum, larger, load, splat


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
def norms(count: int, weights: Floats, values: Floats, result: Floats) -> None:
    """Give Σ w|v|, max w|v| and max |v|. All are NaN if a value is not finite."""
    sums = weighted = plain = zeros = splat(0.0)
    for i in range(0, count - LANES + 1, LANES):
        sizes = larger(zeros, load(values, i))
        sums = sums + sizes * load(weights, i) + zeros * load(values, i)
        weighted, plain = larger(weighted, sizes * load(weights, i)), larger(plain, sizes)
    total, result[1], result[2] = lane_sum(sums), lane_max(weighted), lane_max(plain)
    for i in range(count & -LANES, count):
        size = abs(values[i])
        total += weights[i] * size + 0 * size
        result[1], result[2] = max(result[1], weights[i] * size), max(result[2], size)
    result[0], result[1], result[2] = total, result[1] + 0 * total, result[2] + 0 * total


class BoundList(NamedTuple):
    """The finite bounds: `sign * (x[variable] - value)` must stay positive."""

    size: int
    variable: Indices
    sign: Floats
    value: Floats
    counted: Floats  # 0 for a bound that another rank adds to the sums
    damping: Floats


@kernel
def measure(bounds: BoundList, x: Floats, distances: Floats) -> float:
    """Find the distances, which rounding must not take to zero, and return the barrier function."""
    total, product = 0.0, 1.0
    for i in range(bounds.size):
        distance = bounds.sign[i] * (x[bounds.variable[i]] - bounds.value[i])
        distances[i] = distance = max(distance, 1e-16 * abs(bounds.value[i]), 1e-40)
        if bounds.counted[i]:
            # One logarithm serves for many factors.
            total, product = total + bounds.damping[i] * distance, product * distance
            if not 1e-100 < product < 1e100:
                total, product = total - math.log(product), 1.0
    return total - math.log(product)


@kernel
def reset_slacks(
    count: int, rows: Ints, lower: Floats, upper: Floats, slacks: Floats, residuals: Floats
) -> None:
    """Move each slack to its row's value, but no more than half way to a bound."""
    for i in range(count):
        slack = slacks[i]
        slacks[i] = min(
            max(slack + residuals[rows[i]], (slack + lower[i]) / 2), (slack + upper[i]) / 2
        )
        residuals[rows[i]] -= slacks[i] - slack


@kernel
def complementarity(
    bounds: BoundList, distances: Floats, z: Floats, residual: Floats, result: Floats
) -> None:
    """Add the bounds' terms to a dual residual. Give Σ z, and the products' sum, max and -min."""
    multipliers = products = most = 0.0
    least = math.inf
    for i in range(bounds.size):
        residual[bounds.variable[i]] -= bounds.sign[i] * z[i]
        product = z[i] * distances[i]
        multipliers += bounds.counted[i] * z[i]
        products += bounds.counted[i] * product
        most, least = max(most, product), min(least, product)
    result[0], result[1], result[2], result[3] = multipliers, products, most, -least


@kernel
def add_curvature(bounds: BoundList, distances: Floats, z: Floats, diagonal: Floats) -> None:
    """Add Σ = z / distance to a diagonal."""
    for i in range(bounds.size):
        diagonal[bounds.variable[i]] += z[i] / distances[i]


class Target(NamedTuple):
    """A step aims for distance · z = barrier - weight · error, where `errors` are second order."""

    barrier: float
    weight: float
    errors: Floats


@kernel
def subtract_barrier_gradient(
    bounds: BoundList, distances: Floats, target: Target, right_side: Floats
) -> None:
    """Bring the bounds' terms into the right-hand side of a Newton step."""
    for i in range(bounds.size):
        pull = (target.barrier - target.weight * target.errors[i]) / distances[i]
        pull -= target.barrier * bounds.damping[i]
        right_side[bounds.variable[i]] += bounds.sign[i] * pull


@kernel
def bound_steps(
    bounds: BoundList,
    distances: Floats,
    z: Floats,
    target: Target,
    dx: Floats,
    dz: Floats,
    errors: Floats,
    result: Floats,
) -> None:
    """Find Δz and the errors Δdistance · Δz of a step.

    Give the fastest relative falls of a distance and of a z, the barrier function's slope, and the
    sums of z Δdistance, distance Δz and the errors.
    """
    primal = dual = slope = first = second = both = 0.0
    for i in range(bounds.size):
        move, inverse = bounds.sign[i] * dx[bounds.variable[i]], 1 / distances[i]
        change = (target.barrier - target.weight * target.errors[i] - z[i] * move) * inverse - z[i]
        dz[i], errors[i] = change, move * change
        primal = max(primal, -move * inverse)
        if -change > dual * z[i]:
            dual = -change / z[i]
        if bounds.counted[i]:
            slope, both = slope + move * (bounds.damping[i] - inverse), both + move * change
            first, second = first + z[i] * move, second + distances[i] * change
    result[0], result[1], result[2] = primal, dual, slope
    result[3], result[4], result[5] = first, second, both


@kernel
def move_multipliers(
    count: int, z: Floats, length: float, dz: Floats, distances: Floats, low: float, high: float
) -> None:
    """Add a step to z, but keep each z · distance between two limits."""
    for i in range(count):
        z[i] += length * dz[i]
        if not low <= z[i] * distances[i] <= high:
            z[i] = (high if z[i] * distances[i] > high else low) / distances[i]
