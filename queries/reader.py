"""Typed wrappers around the statements in `cypher/`: arrays of positions in, arrays out."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from workbench.model.errors import InputError
from workbench.store.catalogue import find_version
from workbench.store.schema import STRIDE
from workbench.store.statements import read_statements
from workbench.store.versions import attributes_of

from .hypergraph import Hypergraph, node_distances, whole_number

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from workbench.model.arrays import Ints
    from workbench.store import Store, Version
    from workbench.store.backend import Session

# Beyond these, one query for the whole structure is quicker than asking for the nodes in hand.
SHORT_LIST = 5000
FEW_NAMES = 30
SHORT_WALK = 30

# The embedded engine's paths have at most 30 relationships, and a hop takes two.
_LONGEST_SEARCH = 15

_BOUNDS = re.compile(r"\$(structure|first|last|steps)\b")
_LISTS = re.compile(r"\$(uids|properties)\b")

_FIXED_PROPERTIES = ("position", "name", "kind", "family", "variables", "constraints")


def _statements(file: str) -> Mapping[str, str]:
    return read_statements(Path(__file__).with_name("cypher") / f"{file}.cypher")


@contextmanager
def reading(store: Store, version: Version) -> Iterator[Reader]:
    """A reader of one version's structure, for a few queries on one connection."""
    with store.reading() as session:
        if store.engine == "embedded":
            yield Reader(session, version, embedded=True)
            return
        # Neo4j gives a reader no snapshot, so a delete can take elements away between or during
        # the queries. The version goes first: if it is still there, the answers were whole.
        try:
            yield Reader(session, version, embedded=False)
        except (InputError, LookupError, TypeError, ValueError):
            find_version(session, version)
            raise
        find_version(session, version)


class Reader:
    """Runs the topology statements against one stored structure."""

    def __init__(self, session: Session, version: Version, *, embedded: bool) -> None:
        self._session = session
        self._embedded = embedded
        self.version = version
        # This also refuses a deleted version, which would pass for one without nodes.
        self.attributes = attributes_of(session, version)

    def run(self, statement: str, *, property: str = "", **given: Any) -> list[dict[str, Any]]:
        """Run "file.name". `property` must be an identifier that the store made."""
        file, name = statement.split(".")
        text = _statements(file)[name].replace("{property}", f"`{property}`")
        given["structure"] = self.version.structure
        if self._embedded:
            # The embedded engine skips other models' rows only where their bounds are literals.
            text = _BOUNDS.sub(lambda match: str(int(given[match[1]])), text)
        else:
            # Neo4j plans a statement anew for each order of magnitude of a list's length, which
            # takes far longer than running it. It does not look at the lists inside a map.
            given["lists"] = {key: given[key] for key in _LISTS.findall(text)}
            text = _LISTS.sub(r"$lists.\1", text)
            if "steps" in given:  # A path's length cannot be a parameter.
                text = text.replace("$steps", str(int(given["steps"])))
        used = {key: value for key, value in given.items() if f"${key}" in text}
        return self._session.run(text, used)

    def lists(self, statement: str, **given: Any) -> dict[str, list[Any]]:
        """Run a statement that returns one record of lists."""
        return {key: value or [] for key, value in self.run(statement, **given)[0].items()}

    def positions(self, statement: str, **given: Any) -> Ints:
        return np.sort(np.array(self.lists(statement, **given)["position"], dtype=np.int64))

    def _among(self, positions: Ints) -> dict[str, Any]:
        # Position -1 is no element's. It keeps the list from being empty, and so without a type.
        uids = np.unique(positions if len(positions) else -1) + self.version.structure * STRIDE
        return {"uids": uids.tolist(), "first": int(uids[0]), "last": int(uids[-1])}

    def _are_many(self, positions: Ints) -> bool:
        return len(positions) > max(SHORT_LIST, self.version.nodes // 4)

    def _lists_for(self, statement: str, positions: Ints, **given: Any) -> dict[str, list[Any]]:
        if self._are_many(positions):
            return self.lists(f"{statement}_all", **given)
        return self.lists(statement, **given, **self._among(positions))

    def find(self, names: Sequence[str]) -> Ints:
        """Return the position of each name, which may be any unambiguous tail of a full name."""
        if not names:
            return np.zeros(0, dtype=np.int64)
        if len(names) <= FEW_NAMES:
            found = self.lists("nodes.named", names=list(names))
        else:
            found = self.lists("nodes.names")
        position = dict(zip(found["name"], found["position"], strict=True))
        tails = [name for name in dict.fromkeys(names) if name not in position]
        for tail, matches in self._ending_with(tails):
            if not matches:
                raise InputError(
                    f"{self.version.model} has no node {tail!r}. Nodes are named like "
                    f"family[i], counted from 0; `workbench query MODEL nodes` lists them."
                )
            if len(matches) > 1:
                raise InputError(
                    f"{tail!r} could be {matches[0]['name']!r} or {matches[1]['name']!r}. "
                    "Give more of its path."
                )
            position[tail] = matches[0]["position"]
        return np.array([position[name] for name in names], dtype=np.int64)

    def _ending_with(self, tails: Sequence[str]) -> Iterator[tuple[str, list[dict[str, Any]]]]:
        if len(tails) <= FEW_NAMES:
            for tail in tails:
                yield tail, self.run("nodes.ending_with", tail=f"/{tail}")
            return
        found = self.lists("nodes.names")
        by_leaf: dict[str, list[dict[str, Any]]] = {}
        for position, name in sorted(zip(found["position"], found["name"], strict=True)):
            leaf = name.rpartition("/")[2]
            by_leaf.setdefault(leaf, []).append({"name": name, "position": position})
        for tail in tails:
            candidates = by_leaf.get(tail.rpartition("/")[2], [])
            yield tail, [node for node in candidates if node["name"].endswith(f"/{tail}")]

    def describe(
        self, element: str, positions: Ints, properties: Sequence[str] = ()
    ) -> dict[str, NDArray[Any]]:
        """Return the fixed properties of some "nodes" or "edges", in the order asked for.

        Further `properties` of nodes follow them, with None where a node lacks one.
        """
        if self._embedded or element == "edges" or self._are_many(positions):
            found = self._lists_for(f"{element}.describe", positions)
        else:
            keys = [*_FIXED_PROPERTIES, *properties]
            among = self._among(positions)
            rows = self.lists("nodes.describe_neo4j", properties=keys, **among)["rows"]
            found = {key: [row[place] for row in rows] for place, key in enumerate(keys)}
        stored = np.array(found["position"], dtype=np.int64)
        order = np.argsort(stored)
        order = order[np.searchsorted(stored[order], positions)]
        objects = ("name", "kind", "family", *properties)
        columns = {
            key: np.array(values, dtype=object if key in objects else np.int64)[order]
            for key, values in found.items()
        }
        return columns | {
            key: self.values(key, positions) for key in properties if key not in found
        }

    def values(self, property: str, positions: Ints) -> NDArray[Any]:
        """Return one property of some nodes, with None where a node lacks it."""
        found = self._lists_for("nodes.values", positions, property=property)
        values = np.full(self.version.nodes, None, dtype=object)
        values[np.array(found["position"], dtype=np.int64)] = found["value"]
        return values[positions]

    def column(self, statement: str, **given: Any) -> Ints:
        """Return the whole numbers that a statement gives for every node or edge, in order."""
        found = self.lists(statement, **given)
        return np.array(found["value"], dtype=np.int64)[np.argsort(found["position"])]

    def _matrix(self, pairs: Sequence[int]) -> sparse.csr_array:
        edges, nodes = np.divmod(np.array(pairs, dtype=np.int64), STRIDE)
        return sparse.csr_array(
            (np.ones(len(nodes), dtype=np.int64), (nodes, edges)),
            shape=(self.version.nodes, self.version.edges),
        )

    @cached_property
    def incidence(self) -> sparse.csr_array:
        return self._matrix(self.lists("edges.incidence")["pairs"])

    def hypergraph(self) -> Hypergraph:
        variables = self.column("nodes.values_all", property="variables")
        return Hypergraph(self.incidence, variables, self.column("edges.links"))

    def around(self, nodes: Ints) -> sparse.csr_array:
        """Return an incidence matrix that is complete at least for the edges that touch `nodes`."""
        if len(nodes) > SHORT_LIST:
            return self.incidence
        return self._matrix(self.lists("edges.around", **self._among(nodes))["pairs"])

    def distances(self, nodes: Ints, distance: int, *, until: int | None = None) -> Ints:
        """Return each node's hops from `nodes`: -1 beyond `distance`, or past the node `until`.

        A short walk from one node is one search in the database. Any other goes hop by hop there,
        while it is narrow and short.
        """
        distance = whole_number(distance, "The distance", 0)
        hops = np.full(self.version.nodes, -1, dtype=np.int64)
        hops[nodes] = 0
        if len(nodes) == 1 and 0 < distance <= _LONGEST_SEARCH:
            search = "edges.reach_embedded" if self._embedded else "edges.reach_neo4j"
            found = self.lists(search, steps=2 * distance, **self._among(nodes))
            hops[found["position"]] = np.array(found["steps"], dtype=np.int64) // 2
            hops[nodes] = 0  # A cycle may have led back to it.
            return hops
        frontier = nodes
        for hop in range(1, distance + 1):
            if not frontier.size or (until is not None and hops[until] >= 0):
                break
            if len(frontier) > SHORT_LIST or hop > SHORT_WALK:
                return node_distances(self.incidence, nodes, distance)
            reached = self.positions("edges.neighbors", **self._among(frontier))
            frontier = reached[hops[reached] < 0]
            hops[frontier] = hop
        return hops
