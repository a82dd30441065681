"""The labels along the axes of an array, and how data is lined up with them."""

from __future__ import annotations

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from workbench.model.arrays import Ints, Shape, as_shape
from workbench.model.errors import ModelError, WorkbenchWarning
from workbench.model.stored_labels import check_storable

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False, slots=True)
class Axis:
    """One axis of a family or an expression.

    Attributes
    ----------
    labels : pandas.Index or None
    is_picked : bool
        Whether an index chose the elements. Two expressions then pair up by position, as in
        ``x[1:] - x[:-1]``.
    seen : pandas.Index or None
        On an axis without labels, the index of the first pandas data that it met.
    """

    labels: pd.Index | None = None
    is_picked: bool = False
    seen: pd.Index | None = None


# Empty where nothing is known, and otherwise one for each dimension.
Axes = tuple[Axis, ...]


def is_pandas(value: object, *classes: str) -> bool:
    """Tell whether `value` is of one of the named pandas classes, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, c) for c in classes))


def has_labels(axes: Axes) -> bool:
    """Tell whether any axis is labelled."""
    return any(axis.labels is not None for axis in axes)


def labelled_axis(labels: Any, what: str) -> Axis:
    """Return an axis with these labels, which must be distinct and fit to store."""
    import pandas as pd

    index = labels.copy() if isinstance(labels, pd.Index) else pd.Index(labels)
    if not index.is_unique:
        raise ModelError(
            f"{what} has the label {index[index.duplicated()].tolist()[0]!r} twice. "
            "Give each element a label of its own."
        )
    check_storable(index, what)
    return Axis(index)


def shape_and_axes(value: object, what: str) -> tuple[Shape, Axes]:
    """Read a count, some labels, or a tuple with either for each dimension."""
    entries = value if isinstance(value, tuple | list) and not _is_labels(value) else (value,)
    axes = tuple(labelled_axis(e, what) if _is_labels(e) else Axis() for e in entries)
    lengths = [e if a.labels is None else len(a.labels) for e, a in zip(entries, axes, strict=True)]
    return as_shape(lengths, what), axes


def _is_labels(value: object) -> bool:
    if isinstance(value, list):
        return bool(value) and all(isinstance(item, str) for item in value)
    return is_pandas(value, "Index")


def find_labels(index: pd.Index, wanted: Any, what: str) -> Ints:
    """Return the position in `index` of each wanted label; `what` names the index in an error."""
    import pandas as pd

    if not index.is_unique:
        twice = index[index.duplicated()].tolist()[0]
        raise ModelError(f"{what} has the label {twice!r} twice. Keep one value for each label.")
    wanted = wanted if isinstance(wanted, pd.Index) else pd.Index(wanted)
    positions = _positions(index, wanted)
    if (positions < 0).any():
        missing = wanted[positions < 0]
        more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise ModelError(
            f"{what} lacks the label {missing[:1].tolist()[0]!r}{more}; its own begin with "
            f"{index[:3].tolist()}. Add what is missing, or give an array to go by position."
        )
    return positions


def _positions(index: pd.Index, wanted: pd.Index) -> Ints:
    """Like `get_indexer`, but levels go by name, and `index` may have only some of them."""
    names = list(index.names)
    if wanted.nlevels > 1 and None not in names and set(names) <= set(wanted.names):
        levels = [wanted.get_level_values(name) for name in cast("list[str]", names)]
        wanted = levels[0] if len(levels) == 1 else type(wanted).from_arrays(levels)  # type: ignore[attr-defined]
    if wanted.nlevels != index.nlevels or not index.is_unique:
        return np.full(len(wanted), -1)
    return np.asarray(index.get_indexer(wanted), np.int64)


def aligned(data: Any, shape: Shape, axes: Axes, what: str) -> tuple[Any, Axes]:
    """Line a Series or a DataFrame up with an array; other data passes as it is.

    Parameters
    ----------
    data : object
    shape, axes : tuple
        Those of the array.
    what : str
        Names the data in a message.

    Returns
    -------
    values : array_like
        In the array's order, ready to broadcast.
    axes : tuple of Axis
        The axes of those values.
    """
    if isinstance(data, dict) and has_labels(axes):
        import pandas as pd

        data = pd.Series(data)
    if not is_pandas(data, "Series", "DataFrame"):
        return data, ()
    count = max(len(shape), data.ndim)
    lengths = (1,) * (count - len(shape)) + shape
    own = padded(axes, count)
    places = _places(data.axes, lengths, own)
    values, found = np.asarray(data), [Axis() for _ in range(count)]
    for dimension, (index, place) in enumerate(zip(data.axes, places, strict=True)):
        axis = own[place]
        if axis.labels is not None:
            values = values.take(find_labels(index, axis.labels, what), dimension)
        elif len(index) == lengths[place]:
            _compare_with_seen(axis, index, what)
        else:
            axis = Axis(seen=index)
        found[place] = axis
    if places != sorted(places):
        values = values.T
    first = min(places)
    gaps = tuple(place - first for place in range(first, count) if place not in places)
    return np.expand_dims(values, gaps), tuple(found[first:])


def _places(indexes: list[pd.Index], shape: Shape, axes: Axes) -> list[int]:
    """The axis that each index runs along: the last ones, unless names or labels say otherwise."""
    trailing = list(range(len(axes) - len(indexes), len(axes)))
    known = [(place, axis.labels) for place, axis in enumerate(axes) if axis.labels is not None]
    if len(axes) == 1 or not known:
        return trailing
    places = []
    for index, default in zip(indexes, trailing, strict=True):
        fits = [p for p, labels in known if index.name is not None and index.name == labels.name]
        fits = fits or [p for p, labels in known if (_positions(index, labels) >= 0).all()]
        if not fits and axes[default].labels is None:
            # Data that shares labels with an axis was meant for it, and must not go by position.
            is_plain = index.equals(type(index)(range(shape[default]))) if _counts(index) else False
            fits = [p for p, own in known if not is_plain and (_positions(index, own) >= 0).any()]
        places.append(default if default in fits or not fits else fits[-1])
    return places if len(set(places)) == len(places) else trailing


def _counts(index: pd.Index) -> bool:
    return is_pandas(index, "RangeIndex")


def _compare_with_seen(axis: Axis, index: pd.Index, what: str) -> None:
    if axis.seen is None:
        axis.seen = index
    elif not axis.seen.equals(index):
        warnings.warn(
            f"{what} has the index {index[:4].tolist()}, but earlier data for the same nodes had "
            f"{axis.seen[:4].tolist()}. They are paired by position. To pair them by label, give "
            "add_nodes a pandas index; to keep the positions, pass .to_numpy().",
            WorkbenchWarning,
            stacklevel=_callers_level(),
        )


def _callers_level() -> int:
    """The `stacklevel` of the user's line, as Python shows a warning once for each line."""
    import traceback

    folder = str(Path(__file__).parent)
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe(1)))
    return next((n for n, file in enumerate(files, 1) if not file.startswith(folder)), 1)


def padded(axes: Axes, count: int) -> Axes:
    """Return `count` axes, with blank ones in front."""
    return (*(Axis() for _ in range(count - len(axes))), *axes)


def common_axes(shape: Shape, *operands: tuple[Shape, Axes]) -> Axes:
    """Return the axes of a broadcast result: for each, the best known among the operands'."""
    best: list[Axis | None] = [None] * len(shape)
    for lengths, axes in operands:
        for place in range(-len(axes), 0):
            known = best[place]
            if lengths[place] == shape[place] and (not known or _rank(axes[place]) > _rank(known)):
                best[place] = axes[place]
    return tuple(axis or Axis() for axis in best) if any(best) else ()


def _rank(axis: Axis) -> int:
    if axis.labels is None:
        return int(axis.seen is not None)
    return 2 if axis.is_picked else 3


def reorderings(left: Axes, right: Axes) -> list[tuple[int, Ints]]:
    """Return how to put `right` into the order of `left`: an axis and its positions, for each."""
    found = []
    for place in range(-min(len(left), len(right)), 0):
        first, second = left[place], right[place]
        if first.labels is None or second.labels is None or first.is_picked or second.is_picked:
            continue
        if first is second:
            continue
        if first.labels.names != second.labels.names or not first.labels.equals(second.labels):
            if first.labels.nlevels <= second.labels.nlevels:
                find_labels(first.labels, second.labels, "The left expression")
            found.append((place, find_labels(second.labels, first.labels, "The right expression")))
    return found


def indexed_axes(axes: Axes, key: Any) -> Axes:
    """Return the axes that a NumPy index leaves. They are unknown after a many-sided one."""
    keys = list(key) if isinstance(key, tuple) else [key]
    arrays = [k for k in keys if not (k is None or k is ... or isinstance(k, slice))]
    if len(arrays) > 1 and len(axes) > 2 and any(np.ndim(k) for k in arrays):
        return ()
    if sum(np.ndim(k) for k in arrays) > 1 or any(isinstance(k, bool | np.bool_) for k in keys):
        return ()
    if not any(k is ... for k in keys):
        keys.append(...)
    skipped = len(axes) - sum(k is not None and k is not ... for k in keys)
    waiting, kept = iter(axes), list[Axis]()
    for item in keys:
        if item is ...:
            kept += [next(waiting) for _ in range(skipped)]
        elif item is None:
            kept.append(Axis())
        elif isinstance(item, slice) and item == slice(None):
            kept.append(next(waiting))
        else:
            labels = next(waiting).labels
            if isinstance(item, slice) or np.ndim(item):
                picks = item if isinstance(item, slice) else np.asarray(item)
                is_empty = not isinstance(picks, slice) and not picks.size
                kept.append(Axis() if labels is None or is_empty else Axis(labels[picks], True))
    return tuple(kept)


def located(axes: Axes, place: int, key: Any) -> tuple[Any, Axis | None]:
    """Turn the labels asked of one axis into a NumPy index, and give the axis that is left."""
    import pandas as pd

    labels = axes[place].labels
    if labels is None or (isinstance(key, slice) and key == slice(None)):
        return key, next(iter(indexed_axes((axes[place],), key)), None)
    if isinstance(key, pd.Series | pd.Index | list | np.ndarray):
        if np.asarray(key).dtype == bool:
            mask, _ = aligned(key, (len(labels),), (axes[place],), "The mask")
            return np.asarray(mask), Axis(labels[np.asarray(mask)], True)
        if isinstance(key, pd.Series):
            positions = find_labels(labels, key.tolist(), "The expression")
            return positions, labelled_axis(key.index, "The Series of labels")
        positions = find_labels(labels, key, "The expression")
        return positions, Axis(labels[positions], True)
    try:
        picked = pd.Series(np.arange(len(labels)), labels).loc[key]
    except (LookupError, TypeError, ValueError, pd.errors.IndexingError):
        raise ModelError(
            f"There is no label {key!r}. The labels begin with {labels[:3].tolist()}."
        ) from None
    if isinstance(picked, pd.Series):
        return picked.to_numpy(), Axis(picked.index, picked.index.nlevels == labels.nlevels)
    return int(picked), None


def flat_index(shape: Shape, axes: Axes) -> pd.Index:
    """Return a label for each element, with a level for each axis. Positions fill in."""
    import pandas as pd

    indexes = [
        pd.RangeIndex(length) if axis.labels is None else axis.labels
        for length, axis in zip(shape, padded(axes, len(shape)), strict=True)
    ]
    if len(indexes) < 2:
        return indexes[0].copy() if indexes else pd.RangeIndex(1)
    grids = np.indices(shape).reshape(len(shape), -1)
    return pd.MultiIndex.from_arrays(
        [
            index.get_level_values(level)[grid]
            for index, grid in zip(indexes, grids, strict=True)
            for level in range(index.nlevels)
        ]
    )
