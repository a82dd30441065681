"""Operations on eight numbers at once, for kernels.

These definitions say what each one means. The compiler replaces them by SIMD instructions, and
does the same for `+`, `-` and `*` between vectors. Nothing checks bounds, so an array that is read
or written by vectors needs room for `LANES` numbers beyond its last entry.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from workbench.model.arrays import Floats

LANES = 8


def load(array: Floats, start: int) -> Floats:
    """The vector that begins at `start`."""
    return array[start : start + LANES].copy()


def store(array: Floats, start: int, vector: Floats) -> None:
    """Write a vector from `start` on."""
    array[start : start + LANES] = vector


def splat(value: float) -> Floats:
    """The same value in every lane."""
    return np.full(LANES, value)


def window(vector: Floats, begin: int, end: int) -> Floats:
    """The lanes from `begin` up to `end`, and zeros in the others."""
    lanes = np.arange(LANES)
    return np.where((begin <= lanes) & (lanes < end), vector, 0.0)


def larger(sizes: Floats, vector: Floats) -> Floats:
    """In each lane the larger of a size and a magnitude. NaN is passed over."""
    return np.fmax(sizes, np.abs(vector))


def lane_max(vector: Floats) -> float:
    """The largest lane."""
    return float(vector.max())


def lane_sum(vector: Floats) -> float:
    """The sum of the lanes."""
    return float(vector.sum())


def prefetch(array: NDArray[Any], start: int) -> None:
    """Ask for an entry to be brought into the cache. It need not exist."""
