"""What builds a model: its hash, and its way to a worker."""

from __future__ import annotations

import hashlib
import io
import pickle
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
from dask.tokenize import tokenize

from workbench.model.errors import InputError, SetupError
from workbench.version import VERSION

_CACHED = type(lru_cache(int))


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
        if isinstance(item, _CACHED) and item.__module__ == "__main__":
            return _cached, (item.__wrapped__, dict(item.cache_parameters()))
        return super().reducer_override(item)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def digest(*items: Any) -> str:
    """Return a hash of functions and data, which is the same in another process."""
    description = VERSION, _described(items, set())
    return hashlib.sha256(repr(description).encode(errors="replace")).hexdigest()


def _described(item: Any, seen: set[int]) -> object:
    """Describe a function by its code and what that reads, a file by its bytes, and data as such.

    What cannot be described the same way twice gives a new description, and so a new build.
    """
    if item is None or type(item) in (bool, int, float):
        return item
    if isinstance(item, str | Path):
        return str(item), _file_hash(item)
    if isinstance(item, ModuleType):
        return item.__name__
    if isinstance(item, _CACHED):
        item = item.__wrapped__
    if isinstance(item, partial):
        item = item.func, item.args, item.keywords
    if id(item) in seen:
        return None
    if type(item) in (list, tuple, dict):
        parts = item.items() if isinstance(item, dict) else item
        return [_described(part, seen | {id(item)}) for part in parts]
    if isinstance(item, CodeType):
        return item.co_code, item.co_names, _described(item.co_consts, seen)
    if not isinstance(item, FunctionType) or "site-packages" in item.__code__.co_filename:
        return tokenize(item)
    if (item.__module__ or "").partition(".")[0] == "workbench":
        return item.__module__, item.__qualname__
    read = {n: item.__globals__[n] for n in _names(item.__code__) if n in item.__globals__}
    cells = [cell.cell_contents for cell in item.__closure__ or ()]
    parts = item.__code__, item.__defaults__, item.__kwdefaults__, read, cells
    return _described(parts, seen | {id(item)})


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _file_hash(name: str | Path) -> str | None:
    try:
        if Path(name).is_file():
            status = Path(name).stat()
            return _hash_of(str(Path(name).absolute()), status.st_mtime_ns, status.st_size)
    except (OSError, ValueError):
        pass
    return None


@lru_cache(maxsize=256)
def _hash_of(path: str, *_: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
