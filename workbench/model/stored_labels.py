"""A pandas index as plain data. This layout is part of the store format."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from workbench.model.errors import ModelError

if TYPE_CHECKING:
    import pandas as pd


def encode_labels(index: pd.Index, keep: Callable[[NDArray[Any]], str]) -> list[dict[str, Any]]:
    """Return JSON data for each level. `keep` takes an array and gives the key to find it by."""
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    return [{"name": _plain(level.name), **_encoded(level, keep)} for level in levels]


def _plain(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int):
        return value
    raise TypeError(f"{value!r:.60} is neither text nor a whole number")


def _encoded(level: Any, keep: Callable[[NDArray[Any]], str]) -> dict[str, Any]:
    import pandas as pd

    if level.hasnans:
        raise ValueError("a label is missing")
    if isinstance(level, pd.CategoricalIndex):
        level = level.categories[level.codes]
    if isinstance(level, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        zone = getattr(level, "tz", None)
        dtype = str(level.dtype if zone is None else level.tz_localize(None).dtype)  # type: ignore[union-attr]
        ticks = keep(np.array(level.view("int64")))
        return {"ticks": ticks, "dtype": dtype, "zone": None if zone is None else str(zone)}
    if level.dtype.kind in "iuf":
        return {"array": keep(level.to_numpy(np.float64 if level.dtype.kind == "f" else np.int64))}
    items = level.tolist()
    if items and all(type(item) is datetime.date for item in items):
        return {"dates": [item.isoformat() for item in items]}
    return {"items": [_plain(item) for item in items]}


def decode_labels(
    levels: Sequence[Mapping[str, Any]], arrays: Mapping[str, NDArray[Any]]
) -> pd.Index:
    """Return the index that `encode_labels` described."""
    import pandas as pd

    decoded = [_decoded(level, arrays).rename(level["name"]) for level in levels]
    return decoded[0] if len(decoded) == 1 else pd.MultiIndex.from_arrays(decoded)


def _decoded(level: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Any:
    import pandas as pd

    if "array" in level:
        return pd.Index(np.array(arrays[level["array"]]))
    if "dates" in level:
        return pd.Index([datetime.date.fromisoformat(text) for text in level["dates"]])
    if "items" in level:
        return pd.Index(level["items"])
    ticks = np.array(arrays[level["ticks"]], np.int64)
    if level["dtype"].startswith("period["):
        return pd.PeriodIndex.from_ordinals(ticks, freq=level["dtype"][7:-1])
    index: Any = pd.Index(ticks.view(level["dtype"]))
    return index if level["zone"] is None else index.tz_localize("UTC").tz_convert(level["zone"])


def check_storable(index: pd.Index, what: str) -> None:
    """Refuse labels that would not come back from a store as they are."""
    arrays: dict[str, NDArray[Any]] = {}

    def keep(array: NDArray[Any]) -> str:
        arrays[str(len(arrays))] = array
        return str(len(arrays) - 1)

    try:
        if not (decode_labels(encode_labels(index, keep), arrays) == index).all():
            raise ValueError("they would change")
    except (LookupError, TypeError, ValueError) as error:
        raise ModelError(
            f"{what} has labels that cannot be kept: {error}. Use text, numbers, dates, times or "
            "periods, or a MultiIndex of those."
        ) from None
