"""A partition and the figures that describe its quality."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.errors import InputError

from ..hypergraph import Hypergraph, part_incidence

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    import pandas as pd

    from workbench.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Partition:
    """The part of each node, with the figures of the OptiGraph paper's Table 3.

    `assignment` counts parts from 0, and is -1 for nodes outside the part of a graph that was
    partitioned. `sizes` adds up the node weights, by default the variables, of each part.
    `part_names` are paths such as "part_0/part_1" where the partition is recursive. `name` is
    set once the partition is in a store.
    """

    assignment: Ints
    part_names: tuple[str, ...]
    sizes: tuple[float, ...]
    incident_links: tuple[int, ...]
    cut_edges: int
    cut_links: int
    connectivity: int
    settings: Mapping[str, Any]
    name: str | None = None

    @property
    def parts(self) -> int:
        """The number of parts."""
        return len(self.part_names)

    @property
    def largest_part(self) -> float:
        """The largest of `sizes`."""
        return max(self.sizes)

    @property
    def imbalance(self) -> float:
        """How far the largest part exceeds an even share, as a fraction of that share."""
        share = even_share(np.asarray(self.sizes), self.parts)
        return max(self.largest_part / share - 1, 0.0) if share else 0.0

    @property
    def mean_incident_links(self) -> float:
        """How many cut links touch a part, on average."""
        return sum(self.incident_links) / self.parts

    @property
    def max_incident_links(self) -> int:
        """The most cut links that touch one part."""
        return max(self.incident_links)

    def nodes(self, part: int) -> Ints:
        """Return the positions of the nodes of one part.

        Parameters
        ----------
        part : int
            Counted from 0.

        Returns
        -------
        ndarray of int
            In rising order.
        """
        if part not in range(self.parts):
            raise InputError(f"There is no part {part!r}: parts run from 0 to {self.parts - 1}.")
        return np.flatnonzero(self.assignment == part)

    def statistics(self) -> dict[str, Any]:
        """Return every figure as plain JSON data."""
        return {
            "parts": self.parts,
            "imbalance": self.imbalance,
            "cut_links": self.cut_links,
            "cut_edges": self.cut_edges,
            "connectivity": self.connectivity,
            "largest_part": self.largest_part,
            "mean_incident_links": self.mean_incident_links,
            "max_incident_links": self.max_incident_links,
            "sizes": list(self.sizes),
            "incident_links": list(self.incident_links),
            "part_names": list(self.part_names),
        }

    def table(self) -> pd.DataFrame:
        """Return a row for each part."""
        import pandas as pd

        members = self.assignment[self.assignment >= 0]
        return pd.DataFrame(
            {
                "part": np.arange(self.parts),
                "name": self.part_names,
                "nodes": np.bincount(members, minlength=self.parts),
                "size": self.sizes,
                "incident_links": self.incident_links,
            }
        )

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        return (
            f"<Partition{name}: {self.parts} parts, {self.cut_links} cut links, "
            f"imbalance {self.imbalance:.3g}, largest part {self.largest_part:g}>"
        )


def even_share(weights: Floats | Ints, parts: int) -> float:
    """Return the least possible size of the largest part, if weight could be split freely.

    Whole weights round it up, as the partitioners do: 7 variables in parts of 4 and 3 are even.
    """
    share = float(weights.sum()) / parts
    return math.ceil(share) if np.all(weights == np.round(weights)) else share


def measure(
    hypergraph: Hypergraph,
    assignment: Ints,
    part_names: Sequence[str],
    node_weights: Floats,
    settings: Mapping[str, Any],
) -> Partition:
    """Count what an assignment cuts. Links are counted as they are, whatever the edge weights."""
    parts = len(part_names)
    touches = part_incidence(hypergraph.incidence, assignment, parts)
    spread = np.asarray(touches.sum(axis=0))
    cut = np.where(spread > 1, hypergraph.edge_links, 0).astype(np.int64)
    inside = assignment >= 0
    sizes = np.bincount(assignment[inside], node_weights[inside], minlength=parts).tolist()
    assignment = assignment.astype(np.int64)
    assignment.flags.writeable = False
    return Partition(
        assignment=assignment,
        part_names=tuple(part_names),
        sizes=tuple(int(size) if float(size).is_integer() else size for size in sizes),
        incident_links=tuple((touches @ cut).tolist()),
        cut_edges=int((spread > 1).sum()),
        cut_links=int(cut.sum()),
        connectivity=int(cut @ (spread - 1)),
        settings=dict(settings),
    )
