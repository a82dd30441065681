"""The `COPY` command that loads a table into the embedded engine.

Large tables go through Arrow. That path imports pandas, which takes longer than a whole small
save, so smaller tables go through a temporary CSV file, unless pandas is loaded already.
"""

import re
import secrets
import sys
import tempfile
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from workbench.store.backend import Row
from workbench.store.schema import Column, ElementTable, Table

ARROW_ROWS = 100_000
_ARROW_ROWS_WITH_PANDAS = 5_000
# The engine takes a path for a pattern.
_PLAIN_PATH = re.compile(r"[\w/.+ -]+")


@contextmanager
def copy_command(table: Table) -> Iterator[tuple[str, Row]]:
    """The command and its parameters, which are valid inside the `with` block."""
    filled = {name: values for name, values in table.columns.items() if _has_value(values)}
    if isinstance(table, ElementTable):
        target = f"{table.label}({', '.join(f'`{name}`' for name in filled)})"
        columns, options = list(filled.values()), []
    else:
        target = table.type
        columns = [table.sources, table.targets, *filled.values()]
        options = [f"from='{table.source}'", f"to='{table.target}'"]
    least = min(ARROW_ROWS, _ARROW_ROWS_WITH_PANDAS) if "pandas" in sys.modules else ARROW_ROWS
    if len(table) >= least or not _PLAIN_PATH.fullmatch(tempfile.gettempdir()):
        import pyarrow

        rows = pyarrow.table({f"c{place}": values for place, values in enumerate(columns)})
        listed = f"({', '.join(options)})" if options else ""
        yield f"COPY {target} FROM $rows {listed}", {"rows": rows}
        return
    null = secrets.token_hex(16)
    options += ["header=false", "auto_detect=false", "parallel=false", "escape='\"'"]
    options += [f"null_strings=['{null}']"]
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", newline="", suffix=".csv") as file:
        file.write(_csv(columns, null))
        file.flush()
        yield f"COPY {target} FROM '{file.name}' ({', '.join(options)})", {}


def copy_commands(tables: Iterable[Table]) -> Generator[tuple[str, Row], None, None]:
    """The command of each table. The next is made while the engine runs one."""
    filled = filter(len, tables)

    def make(stack: ExitStack) -> tuple[str, Row] | None:
        table = next(filled, None)
        return None if table is None else stack.enter_context(copy_command(table))

    with ExitStack() as running, ExitStack() as coming, ThreadPoolExecutor(1, "table") as thread:
        command = make(running)
        while command:
            following = thread.submit(make, coming)
            yield command
            command = following.result()
            running.close()
            running.push(coming.pop_all())


def _has_value(values: Column) -> bool:
    is_numeric = isinstance(values, np.ndarray) and values.dtype != object
    return is_numeric or any(value is not None for value in values)


def _csv(columns: list[Column], null: str) -> str:
    """All lines by one formatting, which takes half the time of joining each."""
    count = len(columns[0])
    fields: list[Any] = [None] * (count * len(columns))
    formats = []
    for place, values in enumerate(columns):
        form, fields[place :: len(columns)] = _fields(values, null)
        formats.append(form)
    return ((",".join(formats) + "\n") * count) % tuple(fields)


def _fields(values: Column, null: str) -> tuple[str, list[Any]]:
    """The format of a column, and what fills it."""
    items: list[Any] = values.tolist() if isinstance(values, np.ndarray) else values
    if isinstance(values, np.ndarray) and values.dtype.kind in "if":
        return "%d" if values.dtype.kind == "i" else "%s", items
    kinds = set(map(type, items))
    if kinds == {str} and '"' not in "".join(items):
        return '"%s"', items
    if any(issubclass(kind, str) for kind in kinds):
        return "%s", [null if i is None else '"' + i.replace('"', '""') + '"' for i in items]
    return "%s", ["" if item is None else item for item in items]
