"""Where each node and edge of a model is drawn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints, join, number_rows, ranges
from workbench.model.tables import Column
from workbench.model.topology import Topology
from workbench.reports.stress import stress_layout

_TIME_DIRECTION = np.array([0.5, 0.87])


@dataclass(frozen=True, eq=False)
class Placement:
    """A point for each node, and the lines of the edges as rows of x, y, x, y.

    An edge of two nodes is a line between them; a larger one is a star from their centre.
    """

    points: Floats
    lines: Floats
    line_edges: Ints
    has_periods: bool


def layout_of(topology: Topology, coordinates: bool = True) -> Placement:
    """Use the network's own x and y where it has them, and otherwise lay it out.

    The copies of an element over time share a site, and are drawn as a short stack on it.
    """
    attributes = topology.attributes()
    period = _numbers(attributes.get("period"), topology.node_count)
    site = _sites(topology, attributes, period)
    members = _site_incidence(topology, site)
    places = _own_places(attributes, site, members) if coordinates else None
    points = (_computed_places(members) if places is None else places)[site]
    has_periods = len(np.unique(period[np.isfinite(period)])) > 1
    if has_periods:
        depth = np.nan_to_num(
            (period - np.nanmin(period)) / (np.nanmax(period) - np.nanmin(period))
        )
        # A dense network has room only for short stacks.
        share = np.clip(0.7 / np.sqrt(members.shape[1]), 0.02, 0.14)
        points += np.outer(depth, _TIME_DIRECTION) * share * (np.ptp(points, axis=0).max() or 1.0)
    return Placement(points, *_lines(topology, points), has_periods)


def _numbers(column: Column | None, count: int) -> Floats:
    import pandas as pd

    if column is None:
        return np.full(count, np.nan)
    return pd.to_numeric(pd.Series(column), errors="coerce").to_numpy(float, na_value=np.nan)


def _sites(topology: Topology, attributes: Mapping[str, Column], period: Floats) -> Ints:
    import pandas as pd

    everyone = np.arange(topology.node_count)
    if "source_id" not in attributes or np.isnan(period).all():
        return everyone
    tails = np.array([family.name.rpartition("/")[2] for family in topology.families], object)
    keys = [pd.factorize(tails)[0][topology.node_family], pd.factorize(attributes["source_id"])[0]]
    keys.append(np.where(np.isnan(period), everyone, -1))
    rank = pd.Series(everyone).groupby([*keys, np.nan_to_num(period)]).cumcount().to_numpy()
    return number_rows(np.column_stack([*keys, rank]))[0]


def _site_incidence(topology: Topology, site: Ints) -> sparse.csr_array:
    """Edges by sites, without the edges that only repeat another or stay within a site."""
    edge = np.repeat(np.arange(topology.edge_count), np.diff(topology.edge_start))
    shape = (topology.edge_count, site.max(initial=-1) + 1)
    members = sparse.csr_array((np.ones(len(edge), bool), (edge, site[topology.edge_nodes])), shape)
    members = members.astype(np.float64)[np.diff(members.indptr) > 1]
    signature = members @ np.random.default_rng(0).random(shape[1])
    return members[np.unique(signature, return_index=True)[1]]


def _own_places(
    attributes: Mapping[str, Column], site: Ints, members: sparse.csr_array
) -> Floats | None:
    """The coordinates, where every site has them or lies beside sites that do, as branches do."""
    places = np.full((members.shape[1], 2), np.nan)
    places[site] = np.column_stack([_numbers(attributes.get(axis), len(site)) for axis in "xy"])
    for _ in range(2):
        is_known = np.isfinite(places.sum(axis=1))
        known = np.where(is_known[:, None], places, 0)
        with np.errstate(invalid="ignore"):
            around = members.T @ (members @ known) / (members.T @ (members @ is_known))[:, None]
        places = np.where(is_known[:, None], places, around)
    # Files fill unknown coordinates with zeros.
    is_spread = len(np.unique(places, axis=0)) > max(1, len(places) // 10)
    return places if np.isfinite(places).all() and is_spread else None


def _computed_places(members: sparse.csr_array) -> Floats:
    sizes, count = np.diff(members.indptr), members.shape[1]
    pairs = members.indptr[:-1][sizes == 2]
    stars = np.flatnonzero(sizes > 2)
    spokes = members[stars].tocoo()
    places = stress_layout(
        count + len(stars),
        join([members.indices[pairs], spokes.col]),
        join([members.indices[pairs + 1], count + spokes.row]),
        np.concatenate([np.ones(len(pairs)), 0.35 * np.sqrt(sizes[stars][spokes.row])]),
    )[:count]
    return _coiled(places) if count > 30 else places


def _coiled(places: Floats) -> Floats:
    """Bend a long, thin drawing, such as a time horizon, into an open ring that fills the page."""
    length, width = np.ptp(places, axis=0)
    if length < 10 * width:
        return places
    turn = 1.85 * np.pi
    angle = turn * (places[:, 0] - places[:, 0].min()) / length + (2 * np.pi - turn) / 2
    radius = length / turn + places[:, 1] - places[:, 1].mean()
    return np.column_stack([-radius * np.sin(angle), -radius * np.cos(angle)])


def _lines(topology: Topology, points: Floats) -> tuple[Floats, Ints]:
    sizes, starts = np.diff(topology.edge_start), topology.edge_start[:-1]
    ends = points[topology.edge_nodes]
    pairs, stars = np.flatnonzero(sizes == 2), np.flatnonzero(sizes > 2)
    centres = np.add.reduceat(ends, starts) / sizes[:, None] if len(sizes) else ends
    star_edges = np.repeat(stars, sizes[stars])
    lines = [
        np.hstack([ends[starts[pairs]], ends[starts[pairs] + 1]]),
        np.hstack([ends[ranges(starts[stars], sizes[stars])], centres[star_edges]]),
    ]
    return np.vstack(lines), join([pairs, star_edges])
