"""Read an MPS or LP file with HiGHS, and refuse what it would pass over."""

from __future__ import annotations

import re
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Floats
from workbench.model.errors import InputError

from ..text.files import read_text
from .mps_text import MpsText

_HARMLESS = re.compile(r"not integer|fractional integer bounds")
_LOSS = re.compile(
    r"(?i)(?<! 0 )undefined|not defined|same name|not found|fixed form|a constant on the"
)


@dataclass(frozen=True, eq=False)
class Core:
    """The arrays of a file. The objective is offset + costs @ x + x @ hessian @ x / 2.

    `kinds` has the letter of each row of an MPS file, also of those that constrain nothing. `sides`
    are its right-hand sides, and `side_names` what a stoch file may call them, in capitals.
    """

    path: Path
    columns: list[str]
    rows: list[str]
    lower: Floats
    upper: Floats
    integer: Bools
    costs: Floats
    offset: float
    hessian: sparse.coo_array
    maximize: bool
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    kinds: dict[str, str]
    sides: Floats
    side_names: set[str]
    notes: list[str]

    @cached_property
    def column_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.columns)}

    @cached_property
    def row_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.rows)}

    @cached_property
    def objective(self) -> str | None:
        """The name of the objective's row."""
        return next((name for name, kind in self.kinds.items() if kind == "N"), None)


def read_core(path: Path, is_lp: bool = False) -> Core:
    """Read a linear or quadratic program, with or without integers."""
    import highspy

    text = read_text(path).replace("\u00a0", " ")
    if is_lp and not re.search(r"(?mi)^[ \t]*end\b", text):
        raise InputError(f"{path} ends without End, and may be cut short.\nCopy the file again.")
    mps = None if is_lp else MpsText(text, path)
    kinds = mps.kinds if mps else {}
    highs = highspy.Highs()
    log: list[str] = []
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model.lp" if is_lp else "model.mps")
        copy.write_text((mps.for_highs() if mps else text) + "\n", encoding="utf-8")
        status = highs.readModel(str(copy))
    said = [
        " ".join(line.replace(str(copy), path.name).split()[1:])
        for line in log
        if line.startswith(("WARNING", "ERROR"))
    ]
    losses = [line for line in said if _LOSS.search(line)]
    model = highs.getModel()
    lp = model.lp_
    if status == highspy.HighsStatus.kError or losses or not lp.num_col_:
        reason = "; ".join((losses or said)[:3]) or "it finds no sound model"
        raise InputError(
            f"{path} cannot be read whole. HiGHS says: {reason}.\nCorrect the file. Names may "
            "hold no spaces, and SOS, indicator and quadratic constraints are not supported."
        )
    types = np.array(list(map(int, lp.integrality_)) or np.zeros(lp.num_col_))
    columns, rows = list(lp.col_names_), list(lp.row_names_)
    if (types > 1).any():
        raise InputError(
            f"{path}: {columns[np.argmax(types > 1)]} is semi-continuous, which is not supported.\n"
            "Model it with a binary variable."
        )
    notes = [f"{path.name}: {line}" for line in said if not _HARMLESS.search(line)]
    maximize = lp.sense_ == highspy.ObjSense.kMaximize
    if mps:
        integers = {columns[j] for j in np.flatnonzero(types)}
        notes += [f"{path.name}: {note}" for note in mps.notes(columns, integers)]
        maximize = maximize if mps.maximize is None else mps.maximize
    row_lower, row_upper = np.array(lp.row_lower_, float), np.array(lp.row_upper_, float)
    # An equation with a negative range has its right-hand side at the top.
    falling = mps.negative_ranges() if mps else set()
    is_upper = [kinds.get(r) == "L" or (kinds.get(r) == "E" and r in falling) for r in rows]
    core = Core(
        path,
        columns,
        rows,
        np.array(lp.col_lower_, float),
        np.array(lp.col_upper_, float),
        types == 1,
        np.array(lp.col_cost_, float),
        float(lp.offset_),
        _symmetric(model.hessian_, lp.num_col_),
        maximize,
        _by_columns(lp.a_matrix_, (lp.num_row_, lp.num_col_)).tocsr(),
        row_lower,
        row_upper,
        kinds,
        np.where(is_upper, row_upper, row_lower),
        {"RHS", "RHS1", "RIGHT", *(mps.side_names() if mps else ())},
        notes,
    )
    if (is_empty := core.lower > core.upper).any():
        at = np.argmax(is_empty)
        raise InputError(
            f"{path}: {columns[at]} has the lower bound {core.lower[at]:g} and the upper bound "
            f"{core.upper[at]:g}.\nCorrect them. A lower bound is 0 unless the file gives one."
        )
    return core


def _by_columns(matrix: Any, shape: tuple[int, int]) -> sparse.csc_array:
    if not len(matrix.value_):
        return sparse.csc_array(shape)
    return sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), shape=shape)


def _symmetric(hessian: Any, count: int) -> sparse.coo_array:
    lower = _by_columns(hessian, (count, count))
    whole = sparse.coo_array(lower + sparse.tril(lower, -1).T)
    whole.eliminate_zeros()
    return whole
