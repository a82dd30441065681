"""Writing LP, MPS and NL files, through Pyomo's writers."""

from __future__ import annotations

import io
import os
import shutil
import tempfile
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept

from workbench.files import replacing
from workbench.model.collector import collector_paused
from workbench.model.errors import InputError, ModelError
from workbench.model.graph import OptiGraph
from workbench.model.part import GraphPart

from .export import to_pyomo
from .walker import deep_recursion

FORMATS = ("lp", "mps", "nl")
# An NL file has no names in it. Solvers look for them in these two files beside it.
_NAME_FILES = (".row", ".col")
_NL_HEADER_LINES = 10


def write_model(
    graph: OptiGraph | GraphPart, path: str | os.PathLike[str], format: str | None = None
) -> Path:
    """Write a graph or a part as a solver's file. One that exists is replaced only when complete.

    Parameters
    ----------
    graph : OptiGraph or GraphPart
    path : str or path-like
    format : {"lp", "mps", "nl"}, optional
        By default the suffix of `path`. LP and MPS hold linear and quadratic models. NL holds
        nonlinear ones too, with names in `.row` and `.col` files beside it.

    Returns
    -------
    Path

    Raises
    ------
    InputError
        If the format is unknown.
    ModelError
        If the format cannot hold the model.
    """
    target = Path(path).expanduser()
    kind = (target.suffix if format is None else format).lower().lstrip(".")
    if kind not in FORMATS:
        asked = f"the format of {target}" if format is None else f"the format {format!r}"
        raise InputError(f"Cannot tell {asked}.\nUse one of {', '.join(FORMATS)}.")
    with collector_paused(), deep_recursion():
        model = to_pyomo(graph)
        _check_fits(model, kind)
        # Pyomo chooses the names of the files beside an NL file, so it writes in a folder apart.
        with tempfile.TemporaryDirectory() as folder, ExitStack() as drafts:
            written = Path(folder) / f"model.{kind}"
            _write(model, written, kind)
            copy = _copy_without_comments if kind == "nl" else shutil.copyfile
            copy(written, drafts.enter_context(replacing(target)))
            for suffix in _NAME_FILES if kind == "nl" and target.suffix not in _NAME_FILES else ():
                draft = drafts.enter_context(replacing(target.with_suffix(suffix)))
                shutil.copyfile(written.with_suffix(suffix), draft)
    return target


def _check_fits(model: Any, kind: str) -> None:
    is_constant = True
    for item in model.component_data_objects((pyo.Constraint, pyo.Objective)):
        degree = (item.body if item.ctype is pyo.Constraint else item.expr).polynomial_degree()
        if kind != "nl" and degree not in (0, 1, 2):
            raise InputError(
                f"An {kind.upper()} file holds only linear and quadratic terms, and {item.name} "
                "has others.\nWrite an NL file instead."
            )
        is_constant &= degree == 0
    if is_constant:
        raise InputError(
            "There is nothing to write: no free variable is in a row or the objective."
        )


def _write(model: Any, path: Path, kind: str) -> None:
    try:
        # The writers log what they do about a constant objective, which needs no one's attention.
        with LoggingIntercept(io.StringIO(), "pyomo"):
            model.write(str(path), format=kind, io_options={"symbolic_solver_labels": True})
    except (InfeasibleConstraintException, ArithmeticError, ValueError) as error:
        raise ModelError(f"The model cannot be written as {kind.upper()}: {error}") from error


def _copy_without_comments(source: Path, target: Path) -> None:
    """Pyomo comments each line when asked for names, and some readers of NL files stop at that."""
    with source.open("rb") as lines, target.open("wb") as copy:
        copy.writelines(islice(lines, _NL_HEADER_LINES))
        copy.writelines(line.partition(b"#")[0].rstrip() + b"\n" for line in lines)
