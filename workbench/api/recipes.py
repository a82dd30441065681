"""The hash of what builds a model, by which `save_many` knows that it is stored already."""

from __future__ import annotations

import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from functools import cached_property, lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from dask.tokenize import tokenize

from workbench.api.parcels import CACHED_FUNCTION
from workbench.version import VERSION

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


def digest(*items: Any) -> str:
    """Return a hash of functions and data, which is the same in another process."""
    description = VERSION, _Description().of(items)
    return hashlib.sha256(repr(description).encode(errors="replace")).hexdigest()


class _Description:
    """Describes the user's code by what it does and reads, a file by its bytes, and data as such.

    What cannot be described the same way twice gives a new description, and so a new build.
    """

    def __init__(self) -> None:
        self._open: set[int] = set()
        self._definitions: dict[Any, int] = {}

    def of(self, item: Any, names: tuple[str, ...] = ()) -> object:
        """Describe an item. Of a module, only the attributes with these `names` count."""
        if item is None or type(item) in (bool, int, float):
            return item
        if isinstance(item, str | Path):
            return str(item), _file_hash(item)
        if id(item) in self._open:
            return None
        self._open.add(id(item))
        try:
            return self._of_compound(item, names)
        finally:
            self._open.remove(id(item))

    def _of_compound(self, item: Any, names: tuple[str, ...]) -> object:
        if type(item) in (list, tuple, dict):
            parts = item.items() if isinstance(item, dict) else item
            return [self.of(part, names) for part in parts]
        if isinstance(item, ModuleType):
            own = vars(item) if _is_users(item.__name__) else {}
            return item.__name__, self.of({n: own[n] for n in names if n in own}, names)
        if (parts := _wrapped(item)) is not None:
            return self.of(parts)
        if isinstance(item, CodeType):
            return item.co_code, item.co_names, self.of(item.co_consts)
        if isinstance(item, FunctionType | type):
            return self._of_definition(item)
        if _is_users(type(item).__module__):
            return self.of((type(item), getattr(item, "__dict__", None))), tokenize(item)
        return tokenize(item)

    def _of_definition(self, item: FunctionType | type) -> object:
        if not _is_users(item.__module__):
            is_local = "<" in item.__qualname__
            return tokenize(item) if is_local else (item.__module__, item.__qualname__)
        if item in self._definitions:
            return "as before", self._definitions[item]
        self._definitions[item] = len(self._definitions)
        if isinstance(item, type):
            own = {n: v for n, v in vars(item).items() if callable(v) or not n.startswith("__")}
            own.pop("_abc_impl", None)
            return item.__qualname__, self.of((item.__bases__, own))
        names = tuple(dict.fromkeys(_names(item.__code__)))
        read = {name: item.__globals__[name] for name in names if name in item.__globals__}
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        return self.of((item.__code__, item.__defaults__, item.__kwdefaults__, read, cells), names)


def _wrapped(item: Any) -> tuple[Any, ...] | None:
    """Return the function inside a wrapper, with what is bound to it."""
    if isinstance(item, CACHED_FUNCTION | staticmethod | classmethod):
        return (item.__wrapped__,)
    if isinstance(item, partial):
        return item.func, item.args, item.keywords
    if isinstance(item, MethodType):
        return item.__func__, item.__self__
    if isinstance(item, property | cached_property):
        return (item.fget if isinstance(item, property) else item.func,)
    return None


def _is_users(module: str | None) -> bool:
    """Tell whether a module is the user's own, and no part of Python or an installed package."""
    top = (module or "").partition(".")[0]
    if top == "workbench" or top in sys.builtin_module_names:
        return False
    path = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    is_installed = path.startswith(_STANDARD_LIBRARY) or "-packages" in path
    return top == "__main__" or not is_installed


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
