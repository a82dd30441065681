"""A user's function or data on its way to a worker."""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cloudpickle

from workbench.model.errors import InputError, SetupError

CACHED_FUNCTION = type(lru_cache(int))


class Parcel:
    """Something of the user's. A worker unpacks it only on use, and so can report a failure."""

    def __init__(self, content: Any, packed: bytes | None = None) -> None:
        self._content, self._packed = content, packed

    def __reduce__(self) -> tuple[type[Parcel], tuple[None, bytes]]:
        return Parcel, (None, self.packed())

    def packed(self) -> bytes:
        """Return the content as a pickle."""
        if self._packed is None:
            try:
                _Pickler(file := io.BytesIO()).dump(self._content)
            except (pickle.PicklingError, TypeError) as error:
                raise InputError(
                    f"The function or an argument cannot be sent to a worker: {error}.\n"
                    "Open files and stores inside the function, or leave the workers out."
                ) from error
            self._packed = file.getvalue()
        return self._packed

    def content(self) -> Any:
        """Return the content."""
        if self._content is None and self._packed is not None:
            try:
                self._content = pickle.loads(self._packed)  # noqa: S301 (from our own caller)
            except (ImportError, AttributeError) as error:
                raise SetupError(
                    f"A worker cannot load the function or an argument: {error}.\n"
                    "Install its module on every worker, or define it in the calling script."
                ) from error
        return self._content


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: Any) -> Any:
        # It would go by its name, which no worker knows.
        if isinstance(item, CACHED_FUNCTION) and item.__module__ == "__main__":
            return _cached, (item.__wrapped__, dict(item.cache_parameters()))
        return super().reducer_override(item)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
