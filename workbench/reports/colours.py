"""A colour for each node."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError
from workbench.model.topology import Topology
from workbench.reports.subject import Subject

# Tableau's ten, with a violet for its grey, which here means "nothing".
CATEGORIES = (
    *("#4e79a7", "#f28e2b", "#59a14f", "#e15759", "#b07aa1"),
    *("#76b7b2", "#edc948", "#9c755f", "#ff9da7", "#5b4bb5"),
)
NOTHING = "#c4c4c4"
INK = "#222222"
_SHADES = 64


@dataclass(frozen=True, eq=False)
class Colouring:
    """Node i has `palette[codes[i]]`, or -1 for none. A scale has `limits`, not `labels`."""

    title: str
    codes: Ints
    palette: tuple[str, ...]
    labels: tuple[str, ...] = ()
    limits: tuple[float, float] | None = None

    def rgba(self) -> Floats:
        """The colour of each node."""
        from matplotlib.colors import to_rgba_array

        colours: Floats = to_rgba_array([*self.palette, NOTHING])
        return colours[self.codes]


def colouring(subject: Subject, by: str | None) -> Colouring:
    """Colour by "kind", "subgraph", "part", an attribute or a result; by default what there is."""
    topology, partition = subject.columns.topology, subject.partition
    if by is None:
        top_level = np.count_nonzero(topology.graph_parent == 0)
        by = "part" if partition else "subgraph" if 0 < top_level <= len(CATEGORIES) else "kind"
    if by == "part":
        if partition is None:
            raise InputError("Colouring by part needs a partition.\nGive one, or make one first.")
        return _categories(by, partition.assignment, partition.part_names)
    if by == "subgraph":
        tops = np.flatnonzero(topology.graph_parent == 0)
        codes = np.searchsorted(tops, topology.node_graph, side="right") - 1
        return _categories(by, codes, [topology.graph_names[top] for top in tops])
    if by == "kind":
        return _labelled(by, np.array(topology.node_kinds(), object))
    attribute = _attribute(topology, by)
    return attribute if attribute is not None else _scale(by, subject.figure(by))


def _attribute(topology: Topology, name: str) -> Colouring | None:
    import pandas as pd

    values = topology.attributes().get(name)
    if values is None:
        return None
    known = pd.Series(values).dropna().infer_objects()
    if known.dtype.kind in "if" and known.nunique() > len(CATEGORIES):
        return _scale(name, np.array(values, np.float64))
    return _labelled(name, values)


def _labelled(title: str, values: Any) -> Colouring:
    import pandas as pd

    codes, labels = pd.factorize(values)
    return _categories(title, codes.astype(np.int64), [str(label) for label in labels])


def _categories(title: str, codes: Ints, labels: Sequence[str]) -> Colouring:
    palette = tuple(CATEGORIES[i % len(CATEGORIES)] for i in range(len(labels)))
    return Colouring(title, codes, palette, tuple(labels))


def _scale(title: str, values: Floats) -> Colouring:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    is_known = np.isfinite(values)
    known = values[is_known] if is_known.any() else np.zeros(1)
    # A few extreme prices would leave all the other nodes in one shade.
    low, high = np.percentile(known, [1, 99] if len(known) > 200 else [0, 100])
    # A solver's noise must not be spread over the whole scale.
    if high - low <= 1e-6 * max(1.0, abs(high)):
        low, high = low - 0.5, high + 0.5
    shade = np.where(is_known, (values - low) / (high - low) * _SHADES, 0)
    codes = np.where(is_known, np.clip(shade, 0, _SHADES - 1).astype(np.int64), -1)
    palette = tuple(to_hex(colormaps["viridis"](x)) for x in np.linspace(0, 1, _SHADES))
    return Colouring(title, codes, palette, limits=(float(low), float(high)))
