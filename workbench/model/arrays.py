"""Array types, and the small array routines that the whole model shares."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from workbench.model.errors import ModelError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Shape = tuple[int, ...]

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """Make `array` read-only, so that snapshots can share it."""
    array.flags.writeable = False
    return array


# A model that is built node by node shares these among its scalars.
ZERO, ONE, NAN = (frozen(np.full(1, value)) for value in (0.0, 1.0, np.nan))
NO_LOWER, NO_UPPER = frozen(np.full(1, -np.inf)), frozen(np.full(1, np.inf))
FIRST: Ints = frozen(np.zeros(1, np.int64))
FALSE, TRUE = frozen(np.zeros(1, bool)), frozen(np.ones(1, bool))
PLAIN_NUMBERS = frozenset((int, float, np.float64, np.int64))


def join(arrays: Sequence[NDArray[Any]], dtype: type = np.int64) -> NDArray[Any]:
    """Concatenate, also when there is nothing to concatenate."""
    if not arrays:
        return np.zeros(0, dtype)
    return np.concatenate(arrays).astype(dtype, copy=False)


def starts_of(counts: NDArray[Any] | Sequence[int]) -> Ints:
    """Where each of some consecutive runs begins, and where the last one ends."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The concatenation of `range(start, start + count)` over all pairs."""
    offsets = starts_of(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])


def inverse(chosen: Ints, count: int) -> Ints:
    """For each of `count` positions, its place in `chosen`, or -1."""
    places = np.full(count, -1)
    places[chosen] = np.arange(len(chosen))
    return places


def gather(rows: Ints, row_count: int, wanted: Ints) -> tuple[Ints, Ints]:
    """Select, with repeats, the entries whose row is in `wanted`.

    Returns the positions of those entries and, for each, its position in `wanted`.
    """
    sizes = np.bincount(rows, minlength=row_count)
    counts = sizes[wanted]
    order = np.argsort(rows, kind="stable")
    entries = order[ranges(starts_of(sizes)[wanted], counts)]
    return entries, np.repeat(np.arange(len(wanted)), counts)


def number_rows(table: NDArray[Any]) -> tuple[Ints, Ints]:
    """Number a table's distinct rows. Returns each row's number and each number's first row."""
    order = np.lexsort(table.T[::-1])
    ordered = table[order]
    is_new = np.ones(len(table), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(table), np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers, order[is_new]


def element_name(name: str, shape: Shape, position: int) -> str:
    """`name[i,j]` for one flat position of an array, or the bare name of a scalar."""
    if not shape:
        return name
    return f"{name}[{','.join(str(i) for i in np.unravel_index(position, shape))}]"


def element_names(name: str, shape: Shape) -> list[str]:
    """`element_name` for every position, in order."""
    if not shape:
        return [name]
    names = [f"{name}["]
    for axis, length in enumerate(shape):
        end = "]" if axis == len(shape) - 1 else ","
        labels = [f"{i}{end}" for i in range(length)]
        names = [head + label for head in names for label in labels]
    return names


def as_numbers(value: object, what: str, *, allow_infinite: bool = False) -> Floats:
    """A checked private copy of a user's numbers. `what` names them in an error."""
    if hasattr(value, "_flat"):  # An expression, whose module imports this one.
        raise ModelError(
            f"{what} must be plain numbers, not a variable, parameter or expression. "
            "Write a constraint of its own, such as `x <= limit`."
        )
    try:
        if np.ma.is_masked(value) or np.iscomplexobj(value):  # type: ignore[arg-type]
            raise TypeError
        numbers = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ModelError(
            f"{what} must be a real number or an array of them, not {value!r:.60}."
        ) from None
    bad = np.isnan(numbers) if allow_infinite else ~np.isfinite(numbers)
    if bad.any():
        first = int(np.argmax(bad))
        place = f" at {element_name('position ', numbers.shape, first)}" if numbers.ndim else ""
        found = "NaN" if np.isnan(numbers.flat[first]) else "an infinite value"
        raise ModelError(f"{what} holds {found}{place}. Replace it with a finite number.")
    return numbers


def spread(values: NDArray[Any], shape: Shape, what: str) -> NDArray[Any]:
    """`values` broadcast to `shape`, as a flat array that may share its memory."""
    if values.shape == shape:
        return values.ravel()
    try:
        return np.broadcast_to(values, shape).flatten()
    except ValueError:
        raise ModelError(
            f"{what} has shape {values.shape}, which does not fit shape {shape}. "
            "Give one value, or an array that broadcasts to that shape."
        ) from None


def as_positions(value: object, count: int, what: str, *, least: int = 0) -> Ints:
    """A checked private copy of whole numbers from `least` to `count - 1`."""
    positions = np.array(value)
    if positions.size and positions.dtype.kind not in "iu":
        raise ModelError(f"{what} must hold whole numbers, not {positions.dtype} values.")
    positions = positions.astype(np.int64)
    outside = (positions < least) | (positions >= count)
    if outside.any():
        raise ModelError(
            f"{what} holds {positions[outside].flat[0]}. Use numbers from {least} to {count - 1}."
        )
    return positions


def as_shape(value: object, what: str) -> Shape:
    """A count or a shape, as a shape."""
    lengths = tuple(value) if isinstance(value, tuple | list) else (value,)
    if not all(isinstance(length, int | np.integer) and length >= 0 for length in lengths):
        raise ModelError(f"{what} must be a count or a tuple of counts, not {value!r:.60}.")
    return tuple(int(length) for length in lengths)
