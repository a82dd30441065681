"""MATLAB data files (MATPOWER, matgas), read as text and never run."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.errors import InputError

from .numbers import plain_number
from .table import Column, Table, object_array

MAX_CELLS = 2**28

_STRING = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_COMMENT = r"[%#][^\n]*+"
_CONTINUATION = r"\.\.\.[^\n]*+\n?"
_WORD = r"""(?:[^\s,;%#'".]|\.(?!\.\.))++"""
_END = r"(?=[^\S\n]*+(?:[;,%#\n]|\Z))"

_GAP = re.compile(rf"(?:[\s;,]++|(?!%column_names%){_COMMENT})*+")
_REST_OF_LINE = re.compile(r"[^\n]*+")
_FUNCTION = re.compile(r"function\b(?:[ \t]*+\[?[ \t]*+(\w++)[ \t]*+\]?[ \t]*+=)?")
_KEYWORD = re.compile(rf"(end|endfunction|return|define_constants){_END}")
_ASSIGNMENT = re.compile(rf"(\w++)((?:\.\w++)*+)[^\S\n]*+=(?:[^\S\n]|{_CONTINUATION})*+")
_SCALAR = re.compile(rf"({_STRING}|{_WORD}){_END}")
_BODY = re.compile(rf"""(?:[^\[\]{{}}%#'"]++|{_COMMENT}|{_STRING})*+""")
_CLOSE = re.compile(rf"[\]}}]{_END}")
_TOKEN = re.compile(rf"{_COMMENT}|{_CONTINUATION}|{_STRING}|[;\n]|{_WORD}")
_BLOCK_COMMENT = re.compile(r"[ \t]*%([{}])[ \t]*")
_SECOND_ROW = re.compile(r";[ \t]*+\S")


@dataclass(frozen=True, eq=False)
class MatlabTable:
    """A matrix or cell array.

    `cells` is a 2-D array of floats, or of objects if any cell is text, with short rows padded
    by NaN. `column_names` come from a ``%column_names%`` line, and are empty without one.
    """

    source: str
    name: str
    line: int
    cells: Column
    lines: Ints
    widths: Ints
    column_names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.lines)

    def named(
        self, standard: Sequence[str] = (), required: int = 0, *, ragged: bool = False
    ) -> Table:
        """Return the table with the file's column names, else with the `standard` ones.

        Without names of its own, each row needs `required` cells. Columns beyond the names
        are called ``column_N``, counted from 1; names beyond the columns are left out.
        """
        width = self.cells.shape[1]
        names = [*(self.column_names or standard)][:width]
        names += [f"column_{number + 1}" for number in range(len(names), width)]
        columns = {name: _narrowed(cells) for name, cells in zip(names, self.cells.T, strict=True)}
        table = Table(self.source, self.name, columns, self.lines)
        if len(columns) < width:
            raise InputError(
                f"{self.source}, line {self.line}: two columns of {self.name} share a name.\n"
                "Rename one in the %column_names% line."
            )
        if len(self) and not ragged:
            usual = np.bincount(self.widths).argmax()
            table.refuse(
                self.widths != usual,
                lambda row: f"this {self.name} row has {self.widths[row]} values, others {usual}",
                "Give every row the same columns, with a point as the decimal mark.",
            )
        if not self.column_names:
            table.refuse(
                self.widths < required,
                lambda row: f"this {self.name} row has {self.widths[row]} values of {required}",
                f"Give at least these: {' '.join(standard[:required])}.",
            )
        return table


@dataclass(frozen=True)
class MatlabFile:
    """The fields of a file's struct; `lines` says where each is assigned."""

    source: str
    scalars: Mapping[str, float | str]
    tables: Mapping[str, MatlabTable]
    lines: Mapping[str, int]


def parse_matlab(text: str, source: str, struct: str) -> MatlabFile:
    """Read the literal assignments to `struct`, or to the struct that the function returns.

    Literals assigned to other variables are skipped. Any other statement is refused, since
    skipping it could give other data than MATLAB would.
    """
    text = _without_block_comments(text)
    fields: dict[str, dict[str, tuple[int, float | str | MatlabTable]]] = {}
    code: list[tuple[int, str]] = []
    column_names: tuple[str, ...] = ()
    returned = None
    position = counted = 0
    line = 1
    while (position := _skip(_GAP, text, position)) < len(text) and len(code) < 100:
        line += text.count("\n", counted, position)
        counted = position
        if assignment := _ASSIGNMENT.match(text, position):
            field = assignment[2][1:]
            where = _Assignment(source, field or assignment[1], line, position, column_names)
            if literal := _literal(text, assignment.end(), where):
                value, position = literal
                fields.setdefault(assignment[1], {})[field] = (line, value)
                if isinstance(value, MatlabTable):
                    column_names = ()
                continue
        if keyword := _KEYWORD.match(text, position):
            if keyword[1] == "return":
                break
            position = keyword.end()
            continue
        statement = text[position : (position := _skip(_REST_OF_LINE, text, position))]
        if statement.startswith("%column_names%"):
            column_names = tuple(statement.lower().replace(",", " ").split("%")[2].split())
        elif function := _FUNCTION.match(statement):
            if returned is not None:
                break
            returned = function[1] or struct
        else:
            code.append((line, statement))
    if returned in fields:
        struct = returned
    _refuse_code(code, source, struct)
    found = fields.get(struct, {})
    return MatlabFile(
        source,
        {name: value for name, (_, value) in found.items() if not isinstance(value, MatlabTable)},
        {name: value for name, (_, value) in found.items() if isinstance(value, MatlabTable)},
        {name: line for name, (line, _) in found.items()},
    )


@dataclass(frozen=True)
class _Assignment:
    source: str
    name: str
    line: int
    offset: int
    column_names: tuple[str, ...]


def _skip(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    return match.end() if match else position


def _literal(
    text: str, position: int, where: _Assignment
) -> tuple[float | str | MatlabTable, int] | None:
    """Return the value that starts at a position and where it ends, or None for code."""
    if not text.startswith(("[", "{"), position):
        scalar = _SCALAR.match(text, position)
        value = _value(scalar[1]) if scalar else None
        return None if scalar is None or value is None else (value, scalar.end())
    end = _skip(_BODY, text, position + 1)
    if not text.startswith(("]", "}"), end):
        stop = where.line + text.count("\n", where.offset, end)
        found = f"line {stop} has a stray {text[end]}" if end < len(text) else "the file ends"
        raise InputError(
            f"{where.source}, line {where.line}: the table {where.name} is still open when "
            f"{found}.\nClose its brackets and quotes; if the file was cut short, copy it again."
        )
    if not _CLOSE.match(text, end):
        return None
    body = text[position + 1 : end]
    first = where.line + text.count("\n", where.offset, position)
    cells, lines, widths = _plain_rows(body, first) or _any_rows(body, first, where)
    table = MatlabTable(
        where.source, where.name, where.line, cells, lines, widths, where.column_names
    )
    return table, end + 1


def _plain_rows(body: str, first_line: int) -> tuple[Column, Ints, Ints] | None:
    """Parse a rectangle of numbers with one row a line in C; return None for anything else."""
    if "%" in body:
        body = re.sub(r"%[^\n]*", "", body)
    if _SECOND_ROW.search(body):
        return None
    lines = body.replace(";", " ").replace(",", " ").split("\n")
    filled = np.flatnonzero(np.fromiter(map(len, map(str.strip, lines)), dtype=np.int64))
    if not filled.size:
        return None
    try:
        cells = np.loadtxt(lines, comments=None, ndmin=2)
    except ValueError:
        return None
    return cells, filled + first_line, np.full(len(cells), cells.shape[1])


def _any_rows(body: str, line: int, where: _Assignment) -> tuple[Column, Ints, Ints]:
    rows: list[list[float | str]] = []
    lines: list[int] = []
    in_row = False
    for token in _TOKEN.findall(body):
        if token in (";", "\n"):
            in_row = False
        elif not token.startswith(("%", "#", "...")):
            if (value := _value(token)) is None:
                raise InputError(
                    f"{where.source}, line {line}: {token[:40]!r} in {where.name} is neither a "
                    "number nor quoted text.\nWrite its value: the file is read as data, not run."
                )
            if not in_row:
                rows.append([])
                lines.append(line)
                in_row = True
            rows[-1].append(value)
        line += token.endswith("\n")
    widths = np.array([len(row) for row in rows], dtype=np.int64)
    width = int(widths.max(initial=0))
    if len(rows) * width > MAX_CELLS:
        raise InputError(
            f"{where.source}, line {lines[widths.argmax()]}: this row makes {where.name} larger "
            f"than the limit of {MAX_CELLS:,} cells.\nPut each row on a line of its own."
        )
    flat = _narrowed(object_array([cell for row in rows for cell in row]))
    cells = np.full((len(rows), width), np.nan, dtype=flat.dtype)
    cells[np.arange(width) < widths[:, None]] = flat
    return cells, np.array(lines, dtype=np.int64), widths


def _value(token: str) -> float | str | None:
    quote = token[0]
    if quote in "'\"":
        return token[1:-1].replace(quote * 2, quote)
    if token in ("true", "false"):
        return float(token == "true")
    return plain_number(token)


def _narrowed(cells: Column) -> Column:
    if cells.dtype == object and str not in set(map(type, cells)):
        return cells.astype(np.float64)
    return cells


def _without_block_comments(text: str) -> str:
    if "%{" not in text:
        return text
    lines = text.split("\n")
    depth = 0
    for number, line in enumerate(lines):
        if mark := _BLOCK_COMMENT.fullmatch(line):
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        if depth:
            lines[number] = ""
    return "\n".join(lines)


def _refuse_code(code: list[tuple[int, str]], source: str, struct: str) -> None:
    if not code:
        return
    # The statement that changes the data says more than those that prepare for it.
    line, statement = next((item for item in code if item[1].startswith(f"{struct}.")), code[0])
    raise InputError(
        f"{source}, line {line}: {statement.strip()[:80]!r} is not plain data. The file is read "
        "as text, never run, and skipping a statement could give a wrong answer.\n"
        "Write the final values into the file (in MATPOWER: savecase(name, loadcase(file)))."
    )
