"""One period of a secure DC model, as its graph describes it, and its flows after each outage."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.columns import Columns
from workbench.model.graph import OptiGraph

from .factors import Circuit, OutageFactors
from .linear_programs import relieve

BRANCH_TABLE = "security"
CONTINGENCY = "contingency"
_NEGLIGIBLE_FACTOR = 1e-10

Factors = dict[bytes, tuple[Circuit, OutageFactors]]


def new_contingency(period: OptiGraph, source_id: int) -> OptiGraph:
    """Add the empty subgraph of an outage."""
    name, taken = f"outage_{source_id}", {graph.name for graph in period.subgraphs()}
    graph = OptiGraph(f"{name}_again" if name in taken else name, kind=CONTINGENCY)
    graph.metadata["outage"] = source_id
    return period.add_subgraph(graph)


def redispatch_reach(fraction: float, pmax: Floats) -> Floats:
    """Return how far each generator may move after an outage."""
    return fraction * np.maximum(pmax, 0) if fraction else np.zeros(len(pmax))


@dataclass(frozen=True)
class Loadings:
    """By outage: the branch that is then loaded most, and its flow over its emergency rating.

    `unrelieved` is the loading before any redispatch. `needed` has, for outages that overload a
    branch, the branches to hold to their ratings next.
    """

    branch: Ints
    loading: Floats
    unrelieved: Floats
    needed: dict[int, set[int]]


class Grid:
    """The outages of one period. Branches go by position, and powers are per unit."""

    def __init__(self, columns: Columns, period: OptiGraph, factors: Factors) -> None:
        """`factors` is shared by the periods of a model, most of which have the same branches."""
        table = {name: cells.to_numpy() for name, cells in period.table(BRANCH_TABLE).items()}
        self.ids: Ints = period.family("branch").attributes["source_id"]
        self.rating: Floats = table["rating"]
        self.outages = np.flatnonzero(table["asked"] & ~table["splits"])
        self._watched = np.flatnonzero(np.isfinite(self.rating))
        circuit = (table["start"], table["end"], table["reactance"])
        key = b"".join(array.tobytes() for array in (*circuit, self.outages, self._watched))
        if key not in factors:
            own = Circuit(period.family("bus").size, *circuit)
            factors[key] = own, OutageFactors(own, self.outages, self._watched)
        self._circuit, self._factors = factors[key]

        pg = period.variable("bus.pg")
        output = columns.block_of(pg)
        self._names = columns.block_of(period.variable("branch.p_from")).name, output.name
        low, high = columns.problem.lower[output.span], columns.problem.upper[output.span]
        reach = redispatch_reach(period.metadata["security"]["redispatch_fraction"], high)
        self._movable = movable = np.flatnonzero((reach > 0) & (low < high))
        self._low, self._high, self._reach = low[movable], high[movable], reach[movable]
        self._buses = pg.nodes[movable]
        self._island = np.unique(self._circuit.island[self._buses], return_inverse=True)[1]

    @cached_property
    def _transfer(self) -> Floats:
        return np.ascontiguousarray(self._circuit.transfer_factors(self._buses))

    def loadings(self, values: dict[str, Floats], tolerance: float) -> Loadings:
        """Check a point, given by the names of its variables, against every outage."""
        flow, output = (values[name] for name in self._names)
        count, watched = len(self.outages), self._watched
        if not len(watched):
            return Loadings(np.full(count, -1), np.full(count, np.nan), np.full(count, np.nan), {})
        rating = self.rating[watched]
        allowed = 1 + tolerance * (1 + 1 / rating)
        worst, loading, unrelieved = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
        # For each overloaded branch, its worst outage and the branches to build with that.
        culprits: dict[int, tuple[float, int, Ints]] = {}
        for span, factors in self._factors.blocks():
            outages = self.outages[span]
            after = (flow[watched] + factors * flow[outages, None]) / rating
            size = np.abs(after)
            unrelieved[span] = size.max(axis=1)
            limiting: dict[int, Ints] = {}
            if len(self._movable):
                for row in np.flatnonzero((size > allowed).any(axis=1)).tolist():
                    size[row], limiting[row] = self._relieved(
                        after[row], outages[row], factors[row], output, allowed
                    )
            worst[span], loading[span] = size.argmax(axis=1), size.max(axis=1)
            for line in np.flatnonzero((size > allowed).any(axis=0)).tolist():
                row = int(size[:, line].argmax())
                if size[row, line] > culprits.get(line, (0.0,))[0]:
                    lines = limiting.get(row, np.array([line]))
                    culprits[line] = size[row, line], int(outages[row]), lines
        needed: dict[int, set[int]] = {}
        for _, outage, lines in culprits.values():
            needed.setdefault(outage, set()).update(watched[lines].tolist())
        return Loadings(watched[worst], loading, unrelieved, needed)

    def _relieved(
        self, after: Floats, outage: int, factors: Floats, output: Floats, allowed: Floats
    ) -> tuple[Floats, Ints]:
        """Return the loadings after the best redispatch, and the branches that limit it."""
        transfer, watched, now = self._transfer, self._watched, output[self._movable]
        rating = self.rating[watched]

        def rows(lines: Ints) -> Floats:
            own = transfer[watched[lines]] + factors[lines, None] * transfer[outage]
            return np.asarray(own / rating[lines, None])

        def moved(change: Floats) -> Floats:
            used = np.flatnonzero(change)
            flows = transfer[:, used] @ change[used]
            return np.asarray(after + (flows[watched] + factors * flows[outage]) / rating)

        up, down = (np.clip(room, 0, self._reach) for room in (self._high - now, now - self._low))
        return relieve(after, rows, moved, up, down, self._island, allowed)

    def add_outage(self, period: OptiGraph, outage: int, lines: Ints) -> OptiGraph:
        """Add the subgraph that holds some branches to their ratings after an outage."""
        source_id = int(self.ids[outage])
        graph = new_contingency(period, source_id)
        attributes = {"source_id": self.ids[lines], "outage": source_id}
        family = graph.add_nodes("flow", len(lines), attributes=attributes)
        after = family.add_variable("p", -self.rating[lines], self.rating[lines])
        factors = self._circuit.outage_factors(np.array([outage]))[lines, 0]
        flow = period.variable("branch.p_from")
        moved = flow[lines] + factors * flow[outage]
        if len(self._movable):
            node = graph.add_node("redispatch", attributes={"outage": source_id})
            change = node.add_variable("change", -self._reach, self._reach, shape=len(self._reach))
            balance = change.group_sum(self._island, int(self._island.max()) + 1)
            node.add_constraint("balance", balance == 0)
            output = period.variable("bus.pg")[self._movable] + change
            period.link(f"{graph.name}_capacity", output.between(self._low, self._high))
            shares = self._transfer[lines] + factors[:, None] * self._transfer[outage]
            row, column = np.nonzero(np.abs(shares) > _NEGLIGIBLE_FACTOR)
            moved = moved + (shares[row, column] * change[column]).group_sum(row, len(lines))
        period.link(f"{graph.name}_flow", after == moved)
        return graph
