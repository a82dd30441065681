"""Fit a start to the model that is solved. An earlier result is matched by name."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints, join
from workbench.model.axes import Axis, padded
from workbench.model.columns import Columns
from workbench.model.errors import InputError
from workbench.model.problem import Subproblem
from workbench.model.result import Result
from workbench.model.topology import Block

from .solution import Start


def fitted_start(start: Result | Start | None, columns: Columns, sub: Subproblem) -> Start | None:
    """Cut a start over the whole graph down to a subproblem, and fill in what it lacks.

    Parameters
    ----------
    start : Result or Start or None
        A result may be of a model that has since gained or lost variables and rows.
    columns : Columns
    sub : Subproblem

    Returns
    -------
    Start or None

    Raises
    ------
    InputError
        If the start has nothing in common with the model.
    """
    if start is None:
        return None
    if isinstance(start, Result):
        start = _start_from(start, columns, sub.problem.sign)
    if not isinstance(start, Start):
        raise InputError(f"start must be a Result or a Start, not a {type(start).__name__}.")

    def cut(values: Floats | None, positions: Ints, count: int, what: str) -> Floats | None:
        if values is None:
            return None
        if np.shape(values) != (count,):
            raise InputError(
                f"The start has {np.size(values)} {what}, but the model has {count}.\n"
                "Start from a result of this model, or of an earlier state of it."
            )
        chosen = np.asarray(values, dtype=float)[positions]
        return chosen if np.isfinite(chosen).any() or not len(chosen) else None

    variable_count, row_count = len(columns.variable_node), len(columns.row_node)
    primal = cut(start.primal, sub.variables, variable_count, "variables")
    duals = cut(start.duals, sub.rows, row_count, "constraints")
    bound_duals = cut(start.bound_duals, sub.variables, variable_count, "variables")
    if primal is None:
        return None
    return Start(
        np.where(np.isfinite(primal), primal, sub.problem.start),
        *(
            None if values is None else np.nan_to_num(values, posinf=0.0, neginf=0.0)
            for values in (duals, bound_duals)
        ),
    )


def _start_from(result: Result, columns: Columns, sign: int) -> Start:
    old, arrays = result.columns, (result.primal, result.duals, result.bound_duals)
    if old.blocks is not columns.blocks:
        variables = _old_positions(old, columns, old.variables, columns.variables)
        # Models that share no name, such as a model and its nested copy, go by position.
        if (variables >= 0).any():
            rows = _old_positions(old, columns, old.constraints, columns.constraints)
            primal, duals, bound_duals = (np.append(values, np.nan) for values in arrays)
            arrays = primal[variables], duals[rows], bound_duals[variables]
    if result.status != "optimal" or old.problem.sign != sign:
        return Start(arrays[0])
    return Start(arrays[0], sign * arrays[1], sign * arrays[2])


def _old_positions(
    old: Columns, new: Columns, old_blocks: Sequence[Block], new_blocks: Sequence[Block]
) -> Ints:
    """For each element of the new blocks, the position of its namesake in the old ones, or -1."""
    by_name = {block.name: block for block in old_blocks}
    items: dict[Block, Any] = {b: item for c in (old, new) for item, b in c.blocks.items()}
    found = []
    for block in new_blocks:
        before = by_name.get(block.name)
        if before is None or len(before.shape) != len(block.shape):
            found.append(np.full(block.stop - block.start, -1))
            continue
        axes = (padded(items[b]._axes, len(b.shape)) for b in (before, block))
        steps = list(map(_along, before.shape, block.shape, *axes))
        if all(step is None for step in steps):
            found.append(np.arange(before.start, before.stop))
            continue
        ranges = [np.arange(n) if s is None else s for s, n in zip(steps, block.shape, strict=True)]
        grids: list[Any] = [grid.ravel() for grid in np.meshgrid(*ranges, indexing="ij")]
        flat = sum(grid * math.prod(before.shape[i + 1 :]) for i, grid in enumerate(grids))
        found.append(np.where(np.min(grids, axis=0) < 0, -1, before.start + flat))
    return join(found)


def _along(old_length: int, length: int, old: Axis, new: Axis) -> Ints | None:
    """The old position of each new one on an axis, by label if both have labels; None if equal."""
    before, now = old.labels, new.labels
    is_labelled = before is not None and now is not None and before is not now
    if is_labelled and before.is_unique and before.nlevels == now.nlevels:  # type: ignore[union-attr]
        positions: Ints = before.get_indexer(now)  # type: ignore[union-attr, arg-type]
        if (positions >= 0).any():
            return positions
    if old_length == length:
        return None
    return np.where(np.arange(length) < old_length, np.arange(length), -1)
