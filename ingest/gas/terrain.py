"""The heights that pipes climb."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.model.errors import InputError

from .elements import Elements
from .notes import Notes, named
from .schema import ARC, KINDS

# A difference in height, in m, whose weight of gas stays below 0.1% of the pressure.
_NEGLIGIBLE = 10.0


def with_rises(active: Mapping[str, Elements], source: str, notes: Notes) -> Elements:
    """Return the pipes with the `rise` in m from their first junction to their second."""
    junctions, pipes = active["junction"], active["pipe"]
    heights = junctions.table["elevation"].to_numpy()
    rises = {
        kind: heights[arcs.ends[ARC[1]]] - heights[arcs.ends[ARC[0]]]
        for kind, arcs in active.items()
        if KINDS[kind].ends == ARC
    }
    rise, length = rises.pop("pipe"), pipes.table["length"].to_numpy()
    if (steep := np.abs(rise) > length * (1 + 1e-9)).any():
        row = int(steep.argmax())
        raise InputError(
            f"{source}: pipe {pipes.table['id'].iloc[row]} is {length[row]:g} m long, and its ends "
            f"differ by {abs(rise[row]):g} m in elevation.\nCorrect the length or the elevations, "
            "or join the two junctions by a short_pipe."
        )
    if np.isnan(rise).any() and np.isfinite(heights).any():
        notes.warnings.append(
            f"{named(junctions.take(np.isnan(heights)))}: no elevation, so the pipes there are "
            "taken as level."
        )
    for kind, step in rises.items():
        if (stepped := np.abs(step) > _NEGLIGIBLE).any():
            notes.defaults.append(
                f"{named(active[kind].take(stepped))}: the ends differ in elevation, which only "
                "pipes take into account."
            )
    return replace(pipes, table=pipes.table.assign(rise=np.nan_to_num(rise)))
