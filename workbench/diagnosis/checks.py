"""Faults that show without a solve: in the bounds, the start, the scaling and the connections."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from workbench.diagnosis.findings import Finding, Severity
from workbench.diagnosis.wording import Wording, and_list, counted, during, figure, listed
from workbench.model.arrays import Bools, Floats, Ints, join
from workbench.model.problem import Problem
from workbench.model.rows import Rows

# Sizes beyond which double precision and solvers' tolerances of about 1e-8 stop agreeing.
_HUGE = 1e9
_TINY = 1e-7
_BIG_M = 1e6
_LISTED_PIECES = 50


def disconnected_pieces(wording: Wording) -> Iterator[Finding]:
    """Name each piece of the graph but the largest."""
    topology = wording.columns.topology
    if not topology.node_count:
        return
    incidence = topology.incidence()
    joined = sparse.block_array([[None, incidence], [incidence.T, None]])
    labels = connected_components(joined, directed=False)[1][: topology.node_count]
    sizes = np.bincount(labels)
    pieces = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    groups = [labels == piece for piece in pieces[1:_LISTED_PIECES]]
    if len(pieces) > _LISTED_PIECES:
        groups.append(np.isin(labels, pieces[_LISTED_PIECES:]))
    for members in groups:
        nodes = np.flatnonzero(members)
        elements = [wording.node(node) for node in nodes.tolist()]
        message = (
            f"no link joins {listed(elements)}{during(elements)} to the rest of the model, "
            f"which falls into {len(pieces):,} pieces"
        )
        yield Finding("disconnected", "warning", message, tuple(topology.node_names(nodes)))


def unused_variables(wording: Wording) -> Iterator[Finding]:
    """Find the free variables that no constraint and no objective holds."""
    problem = wording.columns.problem
    unused = (
        (problem.lower < problem.upper) & ~_held(problem.constraints) & ~_held(problem.objective)
    )
    complaint = "used by no constraint or objective"
    yield from _by_block(wording, "unused", "warning", _variables(wording, unused), complaint)


def runaway_variables(wording: Wording) -> Iterator[Finding]:
    """Find the variables that improve the objective and that nothing holds back."""
    problem = wording.columns.problem
    costs = np.asarray(problem.objective.linear.sum(axis=0)).ravel()
    free = ~_held(problem.constraints)
    for term in problem.objective.terms:
        free[term.variables] = False
    runs = ((costs > 0) & np.isneginf(problem.lower)) | ((costs < 0) & np.isposinf(problem.upper))
    complaint = "free to improve the objective without limit: add a bound or a constraint"
    yield from _by_block(wording, "unbounded", "error", _variables(wording, free & runs), complaint)


def crossed_bounds(wording: Wording) -> Iterator[Finding]:
    """Find the rows and variables that no value can satisfy."""
    lower, upper, problem = wording.lower, wording.upper, wording.columns.problem
    is_integer = np.append(np.zeros(wording.row_count, bool), problem.integer)
    crossed = (lower > upper) | (is_integer & (np.ceil(lower - 1e-9) > np.floor(upper + 1e-9)))
    items = np.flatnonzero(crossed)
    for item, number in zip(items.tolist(), wording.index.block_numbers(items), strict=True):
        meaning, element = wording.meanings[number], wording.element(item)
        scale, unit = (meaning.scale, meaning.unit) if meaning else (1.0, "")
        low, high = figure(scale * lower[item], unit), figure(scale * upper[item], unit)
        limit = f"{meaning.quantity} limit".strip() if meaning else "bound"
        fault = f"a lower {limit} of {low}, above its upper one of {high}"
        if lower[item] <= upper[item]:
            fault = f"no whole number between its bounds {low} and {high}"
        message = f"{element} has {fault}{during([element])}"
        yield Finding("crossed", "error", message, *wording.places(np.array([item])))


def undefined_at_start(wording: Wording) -> Iterator[Finding]:
    """Find the functions that are not finite where Ipopt first looks, just inside the bounds."""
    columns, problem = wording.columns, wording.columns.problem
    x = _pushed_start(problem)
    rows = np.flatnonzero(~np.isfinite(problem.constraints.values(x)))
    complaint = "undefined at the start: give start values and bounds within the domain"
    yield from _by_block(wording, "undefined", "warning", rows, complaint)
    nodes = np.unique(columns.objective_node[~np.isfinite(problem.objective.values(x))])
    if len(nodes):
        message = f"the objective of {wording.nodes(nodes)} is {complaint}"
        yield Finding("undefined", "warning", message, tuple(columns.topology.node_names(nodes)))


def bad_scaling(wording: Wording) -> Iterator[Finding]:
    """Find coefficients and bounds whose sizes defeat a solver's tolerances."""
    problem = wording.columns.problem
    linear = problem.constraints.linear.tocoo()
    present = linear.data != 0
    rows, variables, sizes = linear.row[present], linear.col[present], np.abs(linear.data[present])
    largest, smallest = np.zeros(problem.row_count), np.full(problem.row_count, np.inf)
    np.maximum.at(largest, rows, sizes)
    np.minimum.at(smallest, rows, sizes)
    for term in problem.constraints.terms:
        np.maximum.at(largest, term.rows, np.abs(term.coefficients))
    is_big_m = problem.integer[variables] & (sizes >= _BIG_M * smallest[rows])
    ends = np.abs(np.stack([wording.lower, wording.upper]))
    costs = np.abs(np.asarray(problem.objective.linear.sum(axis=0)).ravel())
    is_huge, is_tiny = largest >= _HUGE, (largest > 0) & (largest <= _TINY)
    is_wide = (largest >= _HUGE * smallest) & ~is_huge
    for items, fault in (
        (np.flatnonzero(is_huge), f"a coefficient is {_HUGE:.0e} or more"),
        (np.flatnonzero(is_tiny), f"no coefficient is above {_TINY:.0e}"),
        (np.flatnonzero(is_wide), f"the coefficients span a factor of {_HUGE:.0e}"),
        (np.unique(rows[is_big_m]), f"an integer's coefficient is {_BIG_M:.0e} times another"),
        (_variables(wording, costs >= 1e3 * _HUGE), f"the cost is {1e3 * _HUGE:.0e} or more"),
        (
            np.flatnonzero(((ends >= 1e3 * _HUGE) & np.isfinite(ends)).any(axis=0)),
            f"a bound is {1e3 * _HUGE:.0e} or more, yet finite",
        ),
    ):
        complaint = f"badly scaled: {fault}"
        yield from _by_block(wording, "scaling", "warning", items.astype(np.int64), complaint)


def _by_block(
    wording: Wording, kind: str, severity: Severity, items: Ints, complaint: str
) -> Iterator[Finding]:
    """Make one finding for the items of each variable or constraint."""
    numbers = wording.index.block_numbers(items)
    for number in np.unique(numbers):
        own = items[numbers == number]
        nodes, names = wording.places(own)
        subject = and_list(names)
        if wording.meanings[number] is not None:
            name, where = wording.index.blocks[number].name, wording.nodes(wording.nodes_of(own))
            subject = f"{counted(len(own), 'element')} of {name}, at {where},"
        verb = "is" if len(own) == 1 else "are"
        yield Finding(kind, severity, f"{subject} {verb} {complaint}", nodes, names)


def _variables(wording: Wording, marked: Bools) -> Ints:
    return wording.row_count + np.flatnonzero(marked)


def _held(rows: Rows) -> Bools:
    linear = rows.linear
    used = join(
        [linear.indices[linear.data != 0], *(term.variables.ravel() for term in rows.terms)]
    )
    return np.bincount(used, minlength=linear.shape[1]) > 0


def _pushed_start(problem: Problem) -> Floats:
    with np.errstate(invalid="ignore"):
        push = 1e-2 * np.fmin(1.0, problem.upper - problem.lower)
    return np.clip(problem.start, problem.lower + push, problem.upper - push)
