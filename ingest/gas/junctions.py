"""Which junctions are one, and the pressures that each may have."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from workbench.model.arrays import Bools, Floats, Ints
from workbench.model.errors import InputError

from .elements import Elements
from .schema import ARC
from .units import BAR

_ROUNDING = 1e-6
# For each kind, the prefix of the pressure limits that it puts on its two ends.
_END_LIMITS = {
    "pipe": ("", ""),
    "compressor": ("inlet_", "outlet_"),
    "regulator": ("inlet_", "outlet_"),
}


def station_halves(elements: Mapping[str, Elements]) -> dict[str, Bools]:
    """Return, by kind, the halves of two-way stations.

    Some files draw a two-way station as two one-way stations that point at a junction of their
    own, each letting gas flow back freely. As one-way elements they would pass nothing.
    """
    junctions = len(elements["junction"])
    ends = [positions for table in elements.values() for positions in table.ends.values()]
    degree = np.bincount(np.concatenate(ends), minlength=junctions)
    halves = {}
    for kind, backflow in (
        ("compressor", elements["compressor"].table["directionality"].to_numpy() != 1),
        ("regulator", elements["regulator"].table["is_bidirectional"].to_numpy() == 1),
    ):
        heads = elements[kind].ends["to_junction"]
        paired = (degree == 2) & (np.bincount(heads, minlength=junctions) == 2)
        halves[kind] = paired[heads] & backflow
    return halves


def open_connections(elements: Mapping[str, Elements], operational: bool) -> dict[str, Bools]:
    """Return, by kind, the elements that equalise pressure and let gas pass either way.

    The paper's stations never reverse, so there the second half of a two-way station is open.
    """
    opened = {kind: np.ones(len(elements[kind]), dtype=bool) for kind in ("short_pipe", "valve")}
    for kind, is_half in station_halves(elements).items():
        heads, candidates = elements[kind].ends["to_junction"], np.flatnonzero(is_half)[::-1]
        opened[kind] = np.zeros(len(heads), dtype=bool)
        if not operational:
            opened[kind][candidates[np.unique(heads[candidates], return_index=True)[1]]] = True
    return opened


def merge_labels(elements: Mapping[str, Elements], opened: Mapping[str, Bools]) -> Ints:
    """Number the sets of junctions that open connections join, in the order of the file."""
    tails, heads = (
        np.concatenate([elements[kind].ends[end][rows] for kind, rows in opened.items()])
        for end in ARC
    )
    return component_labels(tails, heads, len(elements["junction"]))


def merged_junctions(
    elements: Mapping[str, Elements], labels: Ints, floor: float, source: str
) -> Elements:
    """Return one junction for each label, with its final limits and its `p_start`.

    `p_min_stated` is the lower limit before the floor.
    """
    junctions = elements["junction"]
    own_lower, own_upper = _own_limits(elements)
    stated, upper = _intersect(own_lower, own_upper, labels)
    zones = _zones(elements, labels)
    ceiling = _ceilings(elements["regulator"], labels, zones, upper)
    lowest = np.minimum(floor * BAR, upper / 2)
    # A pipe rated for 86 bar that hangs on a 4 bar main can never reach the usual floor.
    lower = np.maximum(stated, np.where(lowest < ceiling, lowest, ceiling / 2))
    start = np.full(lower.shape, (lower.max() + upper.min()) / 2)
    if lower.max() > upper.min():
        start = (_intersect(lower, upper, zones)[0][zones] + ceiling) / 2
    start = np.clip(start, lower, upper)

    fixed = junctions.values("junction_type") == 1
    nominal = junctions.values("p_nominal")
    _refuse_held_beyond_limits(junctions, fixed, own_lower, own_upper, source)
    own_lower, own_upper = np.where(fixed, nominal, own_lower), np.where(fixed, nominal, own_upper)
    least, most = _intersect(own_lower, own_upper, labels)
    if (least > most).any():
        label, time = np.argwhere(least > most)[0]
        raise _conflict(junctions, labels == label, own_lower[:, time], own_upper[:, time], source)
    held = np.bincount(labels, fixed[:, 0])[:, None] > 0
    limits = {"p_min": np.where(held, least, lower), "p_max": np.where(held, most, upper)}
    first = np.unique(labels, return_index=True)[1]
    table = junctions.table.iloc[first].assign(junction_type=held[:, 0].astype(np.int64))
    stated = np.where(held, least, stated)
    return Elements(
        "junction", table, junctions.times, {**limits, "p_start": start, "p_min_stated": stated}
    )


def _refuse_held_beyond_limits(
    junctions: Elements, fixed: Bools, lower: Floats, upper: Floats, source: str
) -> None:
    nominal = junctions.values("p_nominal")
    beyond = fixed & ((nominal > upper * (1 + _ROUNDING)) | (nominal < lower * (1 - _ROUNDING)))
    if beyond.any():
        at = tuple(np.argwhere(beyond)[0])
        side, limit = ("above", upper[at]) if nominal[at] > upper[at] else ("below", lower[at])
        raise InputError(
            f"{source}: junction {junctions.table['id'].iloc[at[0]]} is held at "
            f"{nominal[at] / BAR:g} bar, {side} its limit of {limit / BAR:g} bar.\n"
            "Change p_nominal, or the limits there, which include those of the pipes and stations "
            "that touch it."
        )


def component_labels(tails: Ints, heads: Ints, count: int) -> Ints:
    """Number the connected sets of `count` junctions."""
    joined = coo_array((np.ones(len(tails)), (tails, heads)), shape=(count, count))
    return np.asarray(connected_components(joined, directed=False)[1], dtype=np.int64)


def _zones(elements: Mapping[str, Elements], labels: Ints) -> Ints:
    """Number the sets of merged junctions that share one pressure when no gas flows."""
    passive = [elements[kind] for kind in ("pipe", "resistor", "loss_resistor")]
    tails, heads = (labels[np.concatenate([arcs.ends[end] for arcs in passive])] for end in ARC)
    return component_labels(tails, heads, int(labels.max()) + 1)


def _ceilings(regulators: Elements, labels: Ints, zones: Ints, upper: Floats) -> Floats:
    """Return the highest pressure at rest: the least limit in a zone and in those that feed it."""
    ceiling = _intersect(upper, upper, zones)[1]
    tails, heads = (zones[labels[regulators.ends[end]]] for end in ARC)
    while (ceiling[heads] > ceiling[tails]).any():
        np.minimum.at(ceiling, heads, ceiling[tails])
    return ceiling[zones]


def _own_limits(elements: Mapping[str, Elements]) -> tuple[Floats, Floats]:
    lower, upper = (elements["junction"].values(name).copy() for name in ("p_min", "p_max"))
    for kind, prefixes in _END_LIMITS.items():
        arcs = elements[kind]
        for end, prefix in zip(ARC, prefixes, strict=True):
            np.maximum.at(lower, arcs.ends[end], arcs.values(f"{prefix}p_min"))
            np.minimum.at(upper, arcs.ends[end], arcs.values(f"{prefix}p_max"))
    return lower, upper


def _intersect(lower: Floats, upper: Floats, labels: Ints) -> tuple[Floats, Floats]:
    shape = (labels.max() + 1, lower.shape[1])
    least, most = np.zeros(shape), np.full(shape, np.inf)
    np.maximum.at(least, labels, lower)
    np.minimum.at(most, labels, upper)
    return least, most


def _conflict(
    junctions: Elements, members: Bools, lower: Floats, upper: Floats, source: str
) -> InputError:
    ids, lower, upper = junctions.table["id"].to_numpy()[members], lower[members], upper[members]
    high, low = lower.argmax(), upper.argmin()
    other = "" if high == low else f"junction {ids[low]}, joined to it by valves or short pipes, "
    return InputError(
        f"{source}: junction {ids[high]} needs at least {lower[high] / BAR:g} bar, and {other}"
        f"allows at most {upper[low] / BAR:g} bar.\nWiden the pressure limits there, which "
        "include those of the pipes and stations that touch it, or close a valve (status 0)."
    )
