"""Versioned OptiGraphs, with their partitions and runs, in an embedded graph database or Neo4j."""

from workbench.store.attributes import Attribute
from workbench.store.records import (
    Counts,
    Damage,
    MemberResult,
    PartitionRecord,
    RunRecord,
    Version,
)
from workbench.store.store import Store, StoreHandle, open_store
from workbench.store.transfer import copy

__all__ = [
    "Attribute",
    "Counts",
    "Damage",
    "MemberResult",
    "PartitionRecord",
    "RunRecord",
    "Store",
    "StoreHandle",
    "Version",
    "copy",
    "open_store",
]
