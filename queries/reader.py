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
from workbench.queries.hypergraph import Hypergraph, node_distances, whole_number
from workbench.store.schema import STRIDE
from workbench.store.statements import read_statements

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from workbench.model.arrays import Ints
    from workbench.store import Store, Version
    from workbench.store.backend import Session

# Beyond these, one query for the whole structure is quicker than asking for the nodes in hand.
SHORT_LIST = 2000
SHORT_WALK = 30

_BOUNDS = re.compile(r"\$(structure|first|last)\b")


def _statements(file: str) -> Mapping[str, str]:
    return read_statements(Path(__file__).with_name("cypher") / f"{file}.cypher")


@contextmanager
def reading(store: Store, version: Version) -> Iterator[Reader]:
    """A reader of one version's structure, for a few queries on one connection."""
    with store.reading() as session:
        reader = Reader(session, version, inline_bounds=store.engine == "embedded")
        reader.check_present()
        yield reader


class Reader:
    """Runs the topology statements against one stored structure."""

    def __init__(self, session: Session, version: Version, *, inline_bounds: bool) -> None:
        self._session = session
        self._inline_bounds = inline_bounds
        self.version = version

    def run(self, statement: str, *, property: str = "", **given: Any) -> list[dict[str, Any]]:
        """Run "file.name". `property` must be an identifier that the store made."""
        file, name = statement.split(".")
        text = _statements(file)[name].replace("{property}", f"`{property}`")
        text = text.replace("{among}", "AND n.uid IN $uids" if "uids" in given else "")
        given["structure"] = self.version.structure
        if self._inline_bounds:
            # The embedded engine skips other models' rows only where their bounds are literals.
            text = _BOUNDS.sub(lambda match: str(int(given[match[1]])), text)
        used = {key: value for key, value in given.items() if f"${key}" in text}
        return self._session.run(text, used)

    def lists(self, statement: str, **given: Any) -> dict[str, list[Any]]:
        """Run a statement that returns one record of lists."""
        return {key: value or [] for key, value in self.run(statement, **given)[0].items()}

    def positions(self, statement: str, **given: Any) -> Ints:
        return np.sort(np.array(self.lists(statement, **given)["position"], dtype=np.int64))

    def check_present(self) -> None:
        """A deleted model must not pass for one without nodes."""
        if not self.run("groups.version", version=self.version.uid):
            raise InputError(
                f"{self.version} is no longer in the store. "
                "List what is there with `workbench models`."
            )

    def _among(self, positions: Ints) -> dict[str, Any]:
        uids = np.unique(positions) + self.version.structure * STRIDE
        first, last = (int(uids[0]), int(uids[-1])) if uids.size else (0, -1)
        listed = {"uids": uids.tolist()} if 0 < len(uids) <= SHORT_LIST else {}
        return {"first": first, "last": last} | listed

    def find(self, names: Sequence[str]) -> Ints:
        """Return the position of each name, which may be any unambiguous tail of a full name."""
        if not names:
            return np.zeros(0, dtype=np.int64)
        if len(names) <= SHORT_LIST:
            found = self.lists("nodes.named", names=list(names))
        else:
            found = self.lists("nodes.describe", **self._among(np.arange(self.version.nodes)))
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
        if len(tails) <= SHORT_WALK:
            for tail in tails:
                yield tail, self.run("nodes.ending_with", tail=f"/{tail}")
            return
        found = self.lists("nodes.describe", **self._among(np.arange(self.version.nodes)))
        by_leaf: dict[str, list[dict[str, Any]]] = {}
        for name, position in zip(found["name"], found["position"], strict=True):
            leaf = name.rpartition("/")[2]
            by_leaf.setdefault(leaf, []).append({"name": name, "position": position})
        for tail in tails:
            candidates = by_leaf.get(tail.rpartition("/")[2], [])
            yield tail, [node for node in candidates if node["name"].endswith(f"/{tail}")]

    def describe(self, element: str, positions: Ints) -> dict[str, NDArray[Any]]:
        """Return the fixed properties of some "nodes" or "edges", in the order asked for."""
        found = self.lists(f"{element}.describe", **self._among(positions))
        stored = np.array(found["position"], dtype=np.int64)
        order = np.argsort(stored)
        order = order[np.searchsorted(stored[order], positions)]
        text = ("name", "kind", "family")
        return {
            key: np.array(values, dtype=object if key in text else np.int64)[order]
            for key, values in found.items()
        }

    def values(self, property: str, positions: Ints) -> NDArray[Any]:
        """Return one property of some nodes, with None where a node lacks it."""
        found = self.lists("nodes.values", property=property, **self._among(positions))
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

    def node_variables(self) -> Ints:
        everything = self._among(np.arange(self.version.nodes))
        return self.column("nodes.values", property="variables", **everything)

    def hypergraph(self) -> Hypergraph:
        return Hypergraph(self.incidence, self.node_variables(), self.column("edges.links"))

    def around(self, nodes: Ints) -> sparse.csr_array:
        """Return an incidence matrix that is complete at least for the edges that touch `nodes`."""
        if len(nodes) > SHORT_LIST:
            return self.incidence
        pairs = self.lists("edges.around", **self._among(nodes))["pairs"] if len(nodes) else []
        return self._matrix(pairs)

    def distances(self, nodes: Ints, distance: int, *, until: int | None = None) -> Ints:
        """Return each node's hops from `nodes`: -1 beyond `distance`, or past the node `until`.

        The walk goes hop by hop in the database while it is narrow and short.
        """
        distance = whole_number(distance, "The distance", 0)
        hops = np.full(self.version.nodes, -1, dtype=np.int64)
        hops[nodes] = 0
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
