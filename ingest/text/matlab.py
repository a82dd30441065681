"""MATLAB data files (MATPOWER, matgas): parsed, with any plain arithmetic, and never run."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError

from .arithmetic import Evaluator, NotArithmeticError
from .numbers import plain_number
from .table import Column, Table, object_array

MAX_CELLS = 2**26
MAX_ROWS = 2**21
MAX_STATEMENTS = 1000

_STRING = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_COMMENT = r"[%#][^\n]*+"
_CONTINUATION = r"\.\.\.[^\n]*+\n?"
_WORD = r"""(?:[^\s,;%#'".]|\.(?!\.\.))++"""
_END = r"(?=[^\S\n]*+(?:[;,%#\n]|\Z))"

_GAP = re.compile(rf"(?:[\s;,]++|(?!%column_names%){_COMMENT})*+")
_REST_OF_LINE = re.compile(r"[^\n]*+")
_FUNCTION = re.compile(r"function\b(?:[ \t]*+\[?[ \t]*+(\w++)[ \t]*+\]?[ \t]*+=)?")
_KEYWORD = re.compile(rf"(end|endif|endfunction|else|return){_END}")
_CONDITION = re.compile(r"if\b")
_BLOCK = re.compile(r"(?:if|for|parfor|while|switch|try|elseif)\b")
_UNPACKING = re.compile(r"\[([\w\s,~]++)\]\s*+=\s*+(\w++)(?:\(\))?")
_STATEMENT = re.compile(
    rf"(?:{_CONTINUATION}|\((?:{_CONTINUATION}|[^()\n%]|\([^()\n%]*+\))*+\)|\[(?:{_CONTINUATION}|[^\[\]%])*+\]|{_STRING}|[^;,%#\n])++"
)
_ASSIGNMENT = re.compile(rf"(\w++)((?:\.\w++)*+)[^\S\n]*+=(?:[^\S\n]|{_CONTINUATION})*+")
_SCALAR = re.compile(rf"({_STRING}|{_WORD}){_END}")
_BODY = re.compile(rf"""(?:[^\[\]{{}}%#'"]++|{_COMMENT}|{_STRING})*+""")
_CLOSE = re.compile(rf"[\]}}]{_END}")
_TOKEN = re.compile(rf"{_COMMENT}|{_CONTINUATION}|{_STRING}|[;\n]|{_WORD}")
_BLOCK_COMMENT = re.compile(r"[ \t]*%([{}])[ \t]*")
_SECOND_ROW = re.compile(r";[ \t]*+\S")

Constants = Mapping[str, Mapping[str, float]]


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
    lines: Column
    widths: Ints
    column_names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def place(self) -> str:
        """Words such as ``grid.m, line 12``."""
        return _place(self.source, self.line)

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
                f"{self.place}: two columns of {self.name} share a name.\n"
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
    """The fields of a file's struct; `lines` says where each is assigned, or is 0 in a binary file.

    `computed` names the fields that arithmetic changed after they were written out.
    """

    source: str
    scalars: Mapping[str, float | str]
    tables: Mapping[str, MatlabTable]
    lines: Mapping[str, int]
    computed: tuple[str, ...] = ()

    def place(self, field: str) -> str:
        """Return words such as ``grid.m, line 12``."""
        return _place(self.source, self.lines[field])


def _place(source: str, line: int) -> str:
    return f"{source}, line {line}" if line else source


def parse_matlab(
    text: str, source: str, struct: str, constants: Constants | None = None
) -> MatlabFile:
    """Read the assignments to `struct`, or to the struct that the function returns.

    `constants` has, for each function or script that only defines some, their names and values
    in the order of its outputs. With it, statements of plain arithmetic are evaluated. Any other
    is refused, since skipping it could give other data than MATLAB would.
    """
    script = _Script(source, constants)
    returned = script.read(_without_block_comments(text), struct)
    if any(name.startswith(f"{returned}.") for name in script.values):
        struct = returned
    prefix = f"{struct}."
    found = {n.removeprefix(prefix): v for n, v in script.values.items() if n.startswith(prefix)}
    return MatlabFile(
        source,
        {name: value for name, (_, value) in found.items() if not isinstance(value, MatlabTable)},
        {name: value for name, (_, value) in found.items() if isinstance(value, MatlabTable)},
        {name: line for name, (line, _) in found.items()},
        tuple(name.removeprefix(prefix) for name in script.computed if name.startswith(prefix)),
    )


class _Script:
    """The variables of a file, by full name, as its statements set them in turn."""

    def __init__(self, source: str, constants: Constants | None) -> None:
        self.values: dict[str, tuple[int, float | str | MatlabTable]] = {}
        self.computed: dict[str, None] = {}
        self._source, self._constants = source, constants or {}
        self._computes = constants is not None
        self._evaluator = Evaluator(self._numbers)
        # For each open `if`: whether this branch is taken, or None inside one that is not.
        self._taken: list[bool | None] = []
        self._statements = 0

    def read(self, text: str, struct: str) -> str:
        """Go through the text, and return the name of what its function returns."""
        column_names: tuple[str, ...] = ()
        returned = None
        position = counted = 0
        line = 1
        while (position := _skip(_GAP, text, position)) < len(text):
            line += text.count("\n", counted, position)
            counted, live = position, all(self._taken)
            if assignment := _ASSIGNMENT.match(text, position):
                field = assignment[2][1:] or assignment[1]
                where = _Assignment(self._source, field, line, position, column_names)
                if literal := _literal(text, assignment.end(), where, self._evaluator):
                    value, position = literal
                    if live:
                        self.values[assignment[1] + assignment[2]] = (line, value)
                    if isinstance(value, MatlabTable):
                        column_names = ()
                    continue
            if keyword := _KEYWORD.match(text, position):
                position = keyword.end()
                if keyword[1] == "return" and live:
                    return returned or struct
                self._turn(keyword[1], line)
            elif text.startswith("%column_names%", position):
                names = text[position : (position := _skip(_REST_OF_LINE, text, position))]
                column_names = tuple(names.lower().replace(",", " ").split("%")[2].split())
            elif function := _FUNCTION.match(text, position):
                if returned is not None:
                    break
                returned, position = function[1] or struct, _skip(_REST_OF_LINE, text, position)
            else:
                statement = text[position : (position := _skip(_STATEMENT, text, position))]
                self._run(re.sub(_CONTINUATION, " ", statement).strip(), line)
        if self._taken:
            raise self._refusal("if", line, "it has no end")
        return returned or struct

    def _turn(self, keyword: str, line: int) -> None:
        if keyword == "else" and not self._taken:
            raise self._refusal(keyword, line, "it has no if")
        if keyword == "else" and self._taken[-1] is not None:
            self._taken[-1] = not self._taken[-1]
        elif keyword in ("end", "endif") and self._taken:
            self._taken.pop()

    def _run(self, statement: str, line: int) -> None:
        self._statements += 1
        try:
            if not self._computes:
                raise NotArithmeticError("this format holds only values")
            if self._statements > MAX_STATEMENTS:
                raise NotArithmeticError(f"the file has over {MAX_STATEMENTS:,} such statements")
            if _BLOCK.match(statement):
                self._open(statement)
            elif all(self._taken):
                self._assign(statement, line)
        except NotArithmeticError as error:
            raise self._refusal(statement, line, str(error)) from None

    def _open(self, statement: str) -> None:
        if not _CONDITION.match(statement):
            raise NotArithmeticError("only a simple if is followed")
        if not all(self._taken):
            self._taken.append(None)
            return
        condition = self._evaluator.value(statement[2:])
        self._taken.append(bool(condition.size and condition.all()))

    def _assign(self, statement: str, line: int) -> None:
        unpacking = _UNPACKING.fullmatch(statement)
        if (script := unpacking[2] if unpacking else statement) in self._constants:
            known = self._constants[script]
            names = unpacking[1].replace(",", " ").split() if unpacking else list(known)
            if len(names) > len(known):
                raise NotArithmeticError(f"{script} has only {len(known)} outputs")
            self.values |= {n: (line, v) for n, v in zip(names, known.values(), strict=False)}
            return
        name, numbers, in_part = self._evaluator.assignment(statement)
        first, old = self.values.get(name, (line, None))
        if old is not None:
            self.computed[name] = None
        if isinstance(old, MatlabTable) and (in_part or numbers.shape == old.cells.shape):
            self.values[name] = first, replace(old, cells=numbers)
        elif numbers.size == 1:
            self.values[name] = line, float(numbers.item())
        else:
            lines, widths = (np.full(len(numbers), n) for n in (line, numbers.shape[1]))
            field = name.partition(".")[2] or name
            table = MatlabTable(self._source, field, line, numbers, lines, widths, ())
            self.values[name] = line, table

    def _numbers(self, name: str) -> Floats | None:
        value = self.values.get(name, (0, None))[1]
        if isinstance(value, MatlabTable):
            return None if value.cells.dtype == object else value.cells
        return np.array([[value]], dtype=np.float64) if isinstance(value, int | float) else None

    def _refusal(self, statement: str, line: int, reason: str) -> InputError:
        return InputError(
            f"{self._source}, line {line}: {statement[:80]!r} is not plain data: "
            f"{reason}. The file is never run, and skipping a statement could give a wrong answer."
            "\nWrite the final values into the file (in MATPOWER: savecase(name, loadcase(file)))."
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
    text: str, position: int, where: _Assignment, evaluator: Evaluator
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
    if max(text.count(mark, position, end) for mark in "\n;") > MAX_ROWS or end - position > 2**28:
        raise InputError(
            f"{where.source}, line {where.line}: {where.name} is larger than the limit of "
            f"{MAX_ROWS:,} rows or 256 MiB.\nCheck that it is the right file; build larger models "
            "from tables in Python."
        )
    body = text[position + 1 : end]
    first = where.line + text.count("\n", where.offset, position)
    cells, lines, widths = _plain_rows(body, first) or _any_rows(body, first, where, evaluator)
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


def _any_rows(
    body: str, line: int, where: _Assignment, evaluator: Evaluator
) -> tuple[Column, Ints, Ints]:
    rows: list[list[float | str]] = []
    lines: list[int] = []
    in_row = False
    for token in _TOKEN.findall(body):
        if token in (";", "\n"):
            in_row = False
        elif not token.startswith(("%", "#", "...")):
            if (value := _cell(token, evaluator)) is None:
                raise InputError(
                    f"{where.source}, line {line}: {token[:40]!r} in {where.name} is neither a "
                    "number nor quoted text.\nWrite its value, or its arithmetic without spaces."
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


def _cell(token: str, evaluator: Evaluator) -> float | str | None:
    if (value := _value(token)) is not None:
        return value
    try:
        number = evaluator.value(token)
    except NotArithmeticError:
        return None
    return float(number.item()) if number.size == 1 else None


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
