"""Places with more equations than free variables, by the Dulmage–Mendelsohn decomposition.

Match equations to variables. The equations that an alternating path reaches from an unmatched
one are the overdetermined block, whichever maximum matching was taken.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from workbench.diagnosis.findings import Finding
from workbench.diagnosis.wording import Wording, and_list, counted
from workbench.model.arrays import Bools, Ints, join

_LISTED_BLOCKS = 50


def overdetermined(wording: Wording) -> Iterator[Finding]:
    """Look within each node, and then across links."""
    columns = wording.columns
    equations, pattern = _equations(wording)
    is_local = columns.row_node[equations] >= 0
    local_labels, local_spare = _blocks(pattern[np.flatnonzero(is_local)])
    # The spare equations of single nodes are told once, and do not swell the larger blocks.
    others = np.setdiff1d(np.arange(len(equations)), np.flatnonzero(is_local)[local_spare])
    for chosen, labels in (
        (np.flatnonzero(is_local), local_labels),
        (others, _blocks(pattern[others])[0]),
    ):
        for members in _groups(labels):
            rows = equations[chosen[members]]
            variables = len(np.unique(pattern[chosen[members]].indices))
            nodes = wording.nodes_of(rows)
            message = (
                f"{wording.nodes(nodes) or 'the model'} {'have' if len(nodes) > 1 else 'has'} "
                f"{counted(len(rows), 'equation')} for {counted(variables, 'free variable')} "
                f"({_block_names(wording, rows)}): some repeat or contradict the others"
            )
            yield Finding("overdetermined", "warning", message, *wording.places(rows))


def degenerate_parts(wording: Wording, assignment: Ints) -> Iterator[Finding]:
    """Find the parts that cannot meet their equations and links while their neighbours are held."""
    equations, pattern = _equations(wording)
    entries = pattern.tocoo()
    part_count = int(assignment.max(initial=0)) + 1
    # A cut link counts once in each part that it touches, with that part's variables only.
    parts = assignment[wording.columns.variable_node[entries.col]]
    keys, copy = np.unique(entries.row.astype(np.int64) * part_count + parts, return_inverse=True)
    split = sparse.csr_array((entries.data, (copy, entries.col)), (len(keys), pattern.shape[1]))
    labels, spare = _blocks(split)
    for part in np.unique(keys[spare] % part_count):
        members = np.flatnonzero((labels >= 0) & (keys % part_count == part))
        rows = equations[keys[members] // part_count]
        nodes = np.unique(wording.columns.variable_node[split[members].indices])
        excess = int(spare[members].sum())
        message = (
            f"with its neighbours held, part {part} has {counted(excess, 'equation')} too many, at "
            f"{wording.nodes(nodes)} ({_block_names(wording, rows)}): it cannot enforce all of its "
            "cut links by itself"
        )
        names = tuple(wording.columns.topology.node_names(nodes))
        yield Finding("degenerate", "note", message, names, wording.places(rows)[1], excess)


def _equations(wording: Wording) -> tuple[Ints, sparse.csr_array]:
    """Return the equality rows, and which free variables each holds."""
    problem = wording.columns.problem
    equations = np.flatnonzero(problem.row_lower == problem.row_upper)
    taken = problem.constraints.take(equations)
    taken.linear.eliminate_zeros()
    entries = taken.pattern().tocoo()
    is_free = (problem.lower != problem.upper)[entries.col]
    places = (entries.row[is_free], entries.col[is_free])
    return equations, sparse.csr_array((np.ones(len(places[0]), np.int8), places), entries.shape)


def _blocks(pattern: sparse.csr_array) -> tuple[Ints, Bools]:
    """Number each row's overdetermined block, or give -1; also mark the unmatched rows."""
    count = pattern.shape[0]
    matched_row = csgraph.maximum_bipartite_matching(pattern, perm_type="row")
    spare = np.ones(count, bool)
    spare[matched_row[matched_row >= 0]] = False
    labels = np.full(count, -1)
    if spare.any():
        entries = pattern.tocoo()
        is_step = matched_row[entries.col] >= 0
        # One more vertex leads to all the unmatched rows, so that a single search will do.
        tails = join([entries.row[is_step], np.full(spare.sum(), count)])
        heads = join([matched_row[entries.col[is_step]], np.flatnonzero(spare)])
        steps = sparse.csr_array((np.ones(len(tails)), (tails, heads)), (count + 1, count + 1))
        reached = csgraph.breadth_first_order(steps, count, return_predecessors=False)[1:]
        labels[reached] = csgraph.connected_components(steps[reached][:, reached], directed=False)[
            1
        ]
    return labels, spare


def _groups(labels: Ints) -> Iterator[Ints]:
    """Yield the rows of each block, with all the blocks past the first few as one."""
    capped = np.minimum(labels, _LISTED_BLOCKS)
    for label in range(int(capped.max(initial=-1)) + 1):
        yield np.flatnonzero(capped == label)


def _block_names(wording: Wording, rows: Ints) -> str:
    numbers = np.unique(wording.index.block_numbers(rows))
    return and_list([wording.index.blocks[number].name for number in numbers])
