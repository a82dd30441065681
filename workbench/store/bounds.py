"""The bounds on a user's query: its time, its rows and its memory."""

import math
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from workbench.model.errors import InputError

DEFAULT_MEGABYTES = 1000.0
# A row is a list, and each of its values has a place in that list and one in the DataFrame.
_ROW_BYTES = 64
_VALUE_BYTES = 16


@dataclass(frozen=True)
class Bounds:
    """None stands for no bound. The time counts from when the bounds are made."""

    timeout: float | None
    max_rows: int | None
    max_megabytes: float
    began: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        for name, value, kind, what in (
            ("timeout", self.timeout, Real, "number of seconds"),
            ("max_rows", self.max_rows, Integral, "whole number"),
            ("max_megabytes", self.max_megabytes, Real, "number"),
        ):
            if value is not None and not (isinstance(value, kind) and 0 < float(value) < math.inf):
                raise InputError(f"The bound {name} is {value!r}. Give a {what} above 0.")

    @property
    def max_bytes(self) -> int:
        """The bound on memory."""
        return round(self.max_megabytes * 1e6)

    @property
    def wanted_rows(self) -> int | None:
        """How many rows to fetch: one more than may be returned, to tell that there are more."""
        return None if self.max_rows is None else int(self.max_rows) + 1

    def check_time(self) -> None:
        """Raise if the time is up."""
        if self.timeout is not None and time.monotonic() - self.began > self.timeout:
            raise self.out_of_time()

    def check_shape(self, rows: int, columns: int) -> None:
        """Raise if so many rows cannot fit, whatever they hold."""
        if rows * (_ROW_BYTES + _VALUE_BYTES * columns) > self.max_bytes:
            raise self.out_of_memory()

    def collect(self, rows: Iterable[list[Any]]) -> list[list[Any]]:
        """The wanted rows, as long as time and memory last."""
        collected = []
        room, wanted = self.max_bytes, self.wanted_rows
        for row in rows:
            collected.append(row)
            room -= _size(row)
            if room < 0:
                raise self.out_of_memory()
            if len(collected) == wanted:
                break
            self.check_time()
        return collected

    def out_of_time(self) -> InputError:
        """The error for a query that took too long."""
        return InputError(
            f"The Cypher query was stopped at its timeout of {self.timeout:g} s. "
            "Narrow it, or give it more time."
        )

    def out_of_memory(self) -> InputError:
        """The error for a query that grew too large."""
        return InputError(
            f"The Cypher query needs more memory than its bound of {self.max_megabytes:,g} MB. "
            "Look for patterns that nothing joins, add a LIMIT, or raise max_megabytes "
            "(--max-megabytes)."
        )


def _size(value: Any) -> int:
    if type(value) is dict:
        return sys.getsizeof(value) + sum(map(_size, value.values()))
    if type(value) is list:
        return _ROW_BYTES + _VALUE_BYTES * len(value) + sum(map(_size, value))
    return sys.getsizeof(value)
