"""Where gas can go, whatever the pressures: demand that is cut off, and flows to start from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu

from workbench.model.arrays import Bools, Floats, Ints

from .elements import Elements
from .junctions import component_labels
from .notes import named
from .schema import ARC
from .settings import GasSettings

_PASSIVE = ("pipe", "resistor", "loss_resistor")
_DIRECTED = ("compressor", "regulator")


def cut_off_notes(elements: Mapping[str, Elements]) -> list[str]:
    """Name the demands that no path joins to a supply or a storage."""
    sources = np.concatenate([elements[kind].ends["junction_id"] for kind in ("supply", "storage")])
    if not len(sources):
        return []
    demands = elements["demand"]
    wanted = demands.ends["junction_id"]
    tails, heads = _ends(elements, (*_PASSIVE, *_DIRECTED))
    is_two_way = np.concatenate(
        [np.ones(len(elements[kind]), bool) for kind in _PASSIVE]
        + [(elements[kind].values("least") < 0).any(axis=1) for kind in _DIRECTED]
    )
    is_supplied, is_joined = (
        is_reached(np.append(tails, heads[back]), np.append(heads, tails[back]), sources, wanted)
        for back in (is_two_way, np.ones_like(is_two_way))
    )
    return [
        f"{named(demands.take(rows))}: cut off from every supply, {reason}."
        for rows, reason in (
            (~is_joined, "as no pipe or station in service leads there"),
            (is_joined & ~is_supplied, "by stations that pass gas only the other way"),
        )
        if rows.any()
    ]


def is_reached(tails: Ints, heads: Ints, sources: Ints, wanted: Ints) -> Bools:
    """Tell which of the `wanted` junctions a path of arcs leads to from any of the sources."""
    root = max(at.max(initial=0) for at in (tails, heads, sources)) + 1
    arcs = np.append(tails, np.full(len(sources), root)), np.append(heads, sources)
    paths = sparse.csr_array((np.ones(len(arcs[0])), arcs), shape=(root + 1, root + 1))
    return np.isin(wanted, breadth_first_order(paths, root)[0][1:])


def with_start_flows(
    elements: Mapping[str, Elements], settings: GasSettings
) -> dict[str, Elements]:
    """Give whatever carries gas its `flow_start` by time. The paper's model starts at rest."""
    kinds = ("supply", "demand", *_PASSIVE, *_DIRECTED)
    flows = {kind: np.zeros((len(elements[kind]), settings.nt)) for kind in kinds}
    if settings.is_operational and len(elements["supply"]) and len(elements["demand"]):
        flows |= _plausible_flows(elements)
    return {
        kind: replace(found, varying={**found.varying, "flow_start": flows[kind]})
        if kind in flows
        else found
        for kind, found in elements.items()
    }


def least_flows(
    tails: Ints, heads: Ints, surplus: Floats, conductance: Floats | None = None
) -> Floats:
    """Return the flows of least weighted squares that carry each junction's surplus away."""
    incidence = _incidence(tails, heads, len(surplus))
    weighted = incidence if conductance is None else incidence @ sparse.diags_array(conductance)
    laplacian = weighted @ incidence.T
    ground = np.zeros(len(surplus))
    ground[np.unique(connected_components(laplacian, directed=False)[1], return_index=True)[1]] = 1
    potential = splu((laplacian + sparse.diags_array(ground)).tocsc()).solve(surplus)
    return np.asarray(weighted.T @ potential)


def _plausible_flows(elements: Mapping[str, Elements]) -> dict[str, Floats]:
    """Share the demand among the supplies, and let it flow as through linear resistances.

    This gives each reversible station a sensible direction, which a solver seldom leaves.
    """
    count, kinds = len(elements["junction"]), (*_PASSIVE, *_DIRECTED)
    supplies, demands = elements["supply"], elements["demand"]
    tails, heads = _ends(elements, kinds)
    pieces = component_labels(tails, heads, count)
    wanted = demands.values("target")
    offered = np.minimum(supplies.values("injection_max"), wanted.sum(axis=0))
    at_supply, at_demand = (found.ends["junction_id"] for found in (supplies, demands))
    offers, wants = (
        _sums(pieces[at_supply], offered, count),
        _sums(pieces[at_demand], wanted, count),
    )
    served = np.minimum(offers, wants)
    flows = {
        "supply": offered * (served / np.where(offers > 0, offers, 1))[pieces[at_supply]],
        "demand": wanted * (served / np.where(wants > 0, wants, 1))[pieces[at_demand]],
    }
    surplus = _sums(at_supply, flows["supply"], count) - _sums(at_demand, flows["demand"], count)
    pipes = elements["pipe"].table
    ease = np.sqrt(pipes["diameter"] ** 5 / pipes["length"] / pipes["friction_factor"]).to_numpy()
    conductance = np.append(ease / ease.max(initial=1e-9), np.ones(len(tails) - len(ease)))
    along = least_flows(tails, heads, surplus, np.maximum(conductance, 1e-6))
    starts = np.cumsum([len(elements[kind]) for kind in kinds])[:-1]
    flows |= dict(zip(kinds, np.split(along, starts), strict=True))
    for kind in _DIRECTED:
        limits = (elements[kind].values(name) for name in ("least", "flow_max"))
        flows[kind] = np.clip(flows[kind], *limits)
    return flows


def _sums(labels: Ints, values: Floats, count: int) -> Floats:
    sums = np.zeros((count, values.shape[1]))
    np.add.at(sums, labels, values)
    return sums


def _ends(elements: Mapping[str, Elements], kinds: Sequence[str]) -> tuple[Ints, Ints]:
    tails, heads = (np.concatenate([elements[kind].ends[end] for kind in kinds]) for end in ARC)
    return tails, heads


def _incidence(tails: Ints, heads: Ints, count: int) -> sparse.csr_array:
    places = (np.concatenate([tails, heads]), np.tile(np.arange(len(tails)), 2))
    return sparse.csr_array((np.repeat([1.0, -1.0], len(tails)), places), shape=(count, len(tails)))
