"""The `COPY` command that loads a table into the embedded engine.

Large tables go through Arrow. That path imports pandas, which takes longer than a whole small
save, so smaller tables go through a temporary CSV file, unless pandas is loaded already.
"""

import re
import secrets
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from workbench.store.backend import Row
from workbench.store.schema import Column, Elements, Table

ARROW_ROWS = 100_000
_ARROW_ROWS_WITH_PANDAS = 5_000
# The engine takes a path for a pattern.
_PLAIN_PATH = re.compile(r"[\w/.+ -]+")


@contextmanager
def copy_command(table: Table) -> Iterator[tuple[str, Row]]:
    """The command and its parameters, which are valid inside the `with` block."""
    filled = {name: values for name, values in table.columns.items() if _has_value(values)}
    if isinstance(table, Elements):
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
    lines = map(",".join, zip(*(_fields(values, null) for values in columns), strict=True))
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", newline="", suffix=".csv") as file:
        file.write("\n".join(lines) + "\n")
        file.flush()
        yield f"COPY {target} FROM '{file.name}' ({', '.join(options)})", {}


def _has_value(values: Column) -> bool:
    return any(value is not None for value in values)


def _fields(values: Column, null: str) -> list[str]:
    items: list[Any] = values.tolist() if isinstance(values, np.ndarray) else values
    if isinstance(values, np.ndarray) and values.dtype.kind in "if":
        return list(map(str, items))
    if any(isinstance(item, str) for item in items):
        return [null if item is None else '"' + item.replace('"', '""') + '"' for item in items]
    return ["" if item is None else str(item) for item in items]
