"""Partitions on their way into and out of a store."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from workbench.model.errors import InputError
from workbench.store.payloads import DamageError

from ..reader import reading
from .methods import DEFAULT_IMBALANCE, check_fits
from .partition import Partition, measure

if TYPE_CHECKING:
    import pandas as pd

    from workbench.store import Store, Version

_USUAL = {"imbalance": DEFAULT_IMBALANCE, "objective": "cut", "seed": 0}
_FIGURES = (
    "parts",
    "imbalance",
    "cut_links",
    "largest_part",
    "mean_incident_links",
    "max_incident_links",
)


def default_name(settings: Mapping[str, Any], parts: int) -> str:
    """Name a partition like "mtkahypar-4" or "area-3". Unusual settings add their digest."""
    levels = "x".join(str(count) for count in settings.get("parts", [parts]))
    unusual = {
        key: value
        for key, value in settings.items()
        if key not in ("engine", "parts", "attribute") and _USUAL.get(key) != value
    }
    digest = hashlib.sha256(json.dumps(unusual, sort_keys=True).encode()).hexdigest()[:6]
    stem = f"{settings.get('attribute', settings['engine'])}-{levels}"
    return f"{stem}-{digest}" if unusual else stem


def save(store: Store, version: Version, partition: Partition, name: str | None) -> Partition:
    """Store a partition, in the place of any other of that name."""
    check_fits(partition, version.nodes)
    if (partition.assignment < 0).any():
        raise InputError("This partition leaves nodes out. Only one of a whole model is stored.")
    name = default_name(partition.settings, partition.parts) if name is None else name
    store.save_partition(
        version,
        partition.assignment,
        name=name,
        settings=dict(partition.settings),
        statistics=partition.statistics(),
    )
    return replace(partition, name=name)


def load(store: Store, version: Version, name: str | None) -> Partition:
    """Read a partition by name, or the newest."""
    if name is None:
        records = store.partitions(version)
        if not records:
            raise InputError(
                f"{version.model} has no partition yet. "
                "Make one with `workbench partition MODEL --parts K`."
            )
        name = records[-1].name
    assignment, record = store.load_partition(version, name)
    figures = record.statistics
    if "part_names" not in figures:
        # It was stored with `Store.save_partition`, which asks for no figures.
        with reading(store, version) as reader:
            hypergraph = reader.hypergraph()
        names = [f"part_{part}" for part in range(record.parts)]
        weights = hypergraph.node_weights
        return replace(measure(hypergraph, assignment, names, weights, record.settings), name=name)
    return Partition(
        assignment=assignment,
        part_names=tuple(figures["part_names"]),
        sizes=tuple(figures["sizes"]),
        incident_links=tuple(figures["incident_links"]),
        cut_edges=figures["cut_edges"],
        cut_links=figures["cut_links"],
        connectivity=figures["connectivity"],
        settings=record.settings,
        name=name,
    )


def find(
    store: Store, version: Version, settings: Mapping[str, Any], name: str | None
) -> Partition | None:
    """Return the partition that was made with these settings, if there is one."""
    for record in reversed(store.partitions(version)):
        if record.settings == settings and name in (None, record.name):
            # A damaged one is made and saved again, which mends it.
            with suppress(DamageError):
                return load(store, version, record.name)
    return None


def listing(store: Store, version: Version) -> pd.DataFrame:
    """Return a row for each partition, oldest first."""
    import pandas as pd

    rows = [
        [
            record.name,
            record.settings.get("engine"),
            record.settings.get("imbalance"),
            *(record.statistics.get(figure) for figure in _FIGURES),
        ]
        for record in store.partitions(version)
    ]
    return pd.DataFrame(rows, columns=["name", "engine", "allowed_imbalance", *_FIGURES])
