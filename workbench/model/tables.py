"""Columns of plain data that travel with a model: node attributes and tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workbench.model.arrays import frozen
from workbench.model.errors import ModelError
from workbench.model.names import new_name

Column = NDArray[Any]


def as_column(values: object, what: str) -> Column:
    """A private copy as booleans, int64, float64 (NaN for missing) or text (None for missing)."""
    array = np.array(values)
    if array.dtype.kind == "O":
        array = _from_objects(array)
    kinds = {"b": bool, "i": np.int64, "u": np.int64, "f": np.float64, "U": object, "O": object}
    if array.dtype.kind not in kinds:
        raise ModelError(f"{what} holds {array.dtype} values. Use numbers, booleans or text.")
    return frozen(array.astype(kinds[array.dtype.kind], copy=False))


def _from_objects(array: Column) -> Column:
    items = array.ravel().tolist()
    types = set(map(type, items))
    if types <= {str, type(None)}:
        return array
    # pandas marks a gap with NaN or with its own NA, which refuses to be compared.
    items = [None if type(i).__name__ == "NAType" or i != i else i for i in items]
    if all(item is None or isinstance(item, int | float | np.number | np.bool_) for item in items):
        return np.array([np.nan if item is None else item for item in items]).reshape(array.shape)
    texts = [None if item is None else str(item) for item in items]
    return np.array(texts, dtype=object).reshape(array.shape)


def as_table(columns: Mapping[str, Any], name: str) -> dict[str, Column]:
    """Checked columns of equal length, from a mapping or a DataFrame."""
    table = {
        new_name(key, "column"): as_column(values, f"Column {key!r} of table {name!r}")
        for key, values in columns.items()
    }
    shapes = {column.shape for column in table.values()}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        raise ModelError(
            f"The columns of table {name!r} have shapes {shapes}. Give them one length."
        )
    return table
