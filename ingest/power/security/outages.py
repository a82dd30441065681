"""Which outages a dispatch must withstand, and at what ratings."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph

from ...text.table import Table
from ..angles import branch_ends
from ..case import Note, some_ids
from ..formulations import Formulation, LinearFormulation
from ..period import Period
from ..settings import PowerSettings
from .factors import bridges
from .grid import BRANCH_TABLE
from .networks import add_outage_network
from .screening import add_binding_outages


def add_security(
    graph: OptiGraph,
    periods: Sequence[Period],
    formulation: Formulation,
    settings: PowerSettings,
    linear_twin: Callable[[], tuple[OptiGraph, Sequence[Period], bool]],
) -> list[Note]:
    """Add the outages of the setting contingencies to each period.

    `linear_twin` builds the model again with linear costs, and says whether that changed any.
    """
    notes = [note for period in periods for note in _describe(period, formulation, settings)]
    if settings.contingencies != "all":
        for period in (period for period in periods if len(period.network["branch"])):
            table = period.graph.table(BRANCH_TABLE)
            for outage in np.flatnonzero(table["asked"] & ~table["splits"]).tolist():
                add_outage_network(
                    period, formulation, outage, table["rating"].to_numpy(), settings
                )
    elif any(len(period.network["branch"]) for period in periods):
        twin, twin_periods, approximate = linear_twin()
        for period in twin_periods:
            _describe(period, formulation, settings)
        if not add_binding_outages(graph, twin, approximate, settings.screening_time_limit):
            text = (
                "screening reached its time limit, so each solve adds the outages that still bind."
            )
            notes.append(Note(text, warns=False))
    return notes


def _describe(period: Period, formulation: Formulation, settings: PowerSettings) -> list[Note]:
    """Keep with a period's graph all that a check of its outages needs."""
    network, branch = period.network, period.network["branch"]
    screened, ids = settings.contingencies == "all", branch["id"]
    reactance = np.ones(len(branch))
    if isinstance(formulation, LinearFormulation):
        reactance = formulation.reactance(branch)
    elif screened:
        raise InputError(
            f"contingencies=all needs a DC formulation, and this is {formulation.name}.\nList the "
            "branch ids; the table contingency of a DC run shows which outages matter."
        )
    listed = () if settings.contingencies == "all" else settings.contingencies
    notes = []
    if len(absent := np.setdiff1d(np.array(listed, dtype=np.int64), ids)):
        notes.append(
            Note(f"branch {some_ids(absent)} is out of service, and so is no contingency.")
        )
    if not len(branch):
        return notes
    start, end = branch_ends(network.tables)
    asked, splits = screened | np.isin(ids, listed), np.zeros(len(branch), dtype=bool)
    conducts = np.isfinite(reactance)
    splits[conducts] = bridges(len(network["bus"]), start[conducts], end[conducts])
    rating = _emergency_ratings(branch, settings.emergency_rating, notes) / network.base_mva
    period.graph.metadata["security"] = {
        "screened": screened,
        "redispatch_fraction": settings.redispatch_fraction,
    }
    columns = {"start": start, "end": end, "reactance": reactance, "rating": rating}
    period.graph.set_table(BRANCH_TABLE, columns | {"asked": asked, "splits": splits})
    if len(left := ids[asked & splits]):
        text = f"the outage of branch {some_ids(left)} splits the network, so the dispatch is not"
        notes.append(Note(f"{text} secured against it; the table contingency lists each."))
    if not np.isfinite(rating).any():
        notes.append(Note("no branch has a rating, so no outage can overload one."))
    if formulation.reactive and not settings.redispatch_fraction:
        text = (
            "after an outage, generators hold their voltage and their output, but for one in each "
            "island, at the reference bus if possible, which makes up the change in losses."
        )
        notes.append(Note(text, warns=False))
    return [*notes, Note("angle limits hold before an outage only.", warns=False)]


def _emergency_ratings(branch: Table, factor: float | None, notes: list[Note]) -> Floats:
    """Return MVA: a factor on rate_a, else rate_c, else rate_a."""
    normal = branch.numbers("rate_a", infinite=True)
    if factor is not None:
        return factor * normal
    emergency = branch.numbers("rate_c", 0.0, infinite=True)
    if len(ids := branch["id"][(emergency <= 0) & np.isfinite(normal)]):
        text = f"branch {some_ids(ids)} has no rate_c, so rate_a holds after an outage too"
        notes.append(Note(f"{text}; the setting emergency_rating raises it.", warns=False))
    return np.where(emergency > 0, emergency, normal)
