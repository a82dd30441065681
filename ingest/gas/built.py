"""A gas network inside a graph, known only by what the graph itself holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.model.arrays import Bools, Floats, Ints
from workbench.model.errors import InputError
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph
from workbench.model.result import Result
from workbench.model.symbols import Parameter, Variable

from .compressibility import EquationOfState
from .elements import GasState, ever
from .routes import is_reached
from .schema import ARC, KINDS
from .settings import GasSettings

_DEMANDS = ("delivery", "transfer")


@dataclass(frozen=True, eq=False)
class BuiltNetwork:
    """What `build_gas` made, perhaps since edited, nested or loaded from a store."""

    graph: OptiGraph

    @property
    def settings(self) -> GasSettings:
        return GasSettings(**self.graph.metadata["settings"])

    @property
    def sound_speed(self) -> float:
        return float(self.graph.metadata["gas"]["sound_speed"])

    @property
    def equation_of_state(self) -> EquationOfState:
        real_gas = self.graph.metadata.get("real_gas")
        return EquationOfState(**real_gas) if real_gas else EquationOfState(self.sound_speed)

    @property
    def initial(self) -> GasState | None:
        """The state before the first step, if the setting initial gave one."""
        pipes, storage = self.table("initial_pipe"), self.table("initial_storage")
        if pipes is None or storage is None:
            return None
        pressure, flow = (
            pipes[name].to_numpy(float).reshape(-1, self.settings.nx)
            for name in ("pressure", "flow")
        )
        return GasState(pressure, flow, storage["inventory"].to_numpy(float))

    def table(self, kind: str) -> pd.DataFrame | None:
        """Return the ids, the junctions and the `position` in its family of each element."""
        return self.graph.table(kind) if kind in self.graph.table_names() else None

    def family(self, name: str) -> NodeFamily | None:
        return next((family for family in self.graph.families() if family.name == name), None)

    def variable(self, family: str, name: str) -> Variable | None:
        """Return a variable, or None where a user's own component has no such one."""
        nodes = self.family(family)
        if nodes is None:
            return None
        try:
            found = nodes[name]
        except InputError:
            return None
        return found if isinstance(found, Variable) else None

    def parameter(self, name: str) -> Parameter | None:
        """Return a parameter of the junctions, such as their prices, if they have it."""
        try:
            return self.graph.parameter(f"junction.{name}")
        except InputError:
            return None

    def ends(self, kind: str) -> list[Ints]:
        """Return, for each end of a family's elements, its position in the junction family."""
        junctions, table = self.graph.table("junction"), self.table(kind)
        if table is None:
            return [np.zeros(0, np.int64) for _ in KINDS[kind].ends]
        table = table[table["position"] >= 0].sort_values("position")
        ids, positions = pd.Index(junctions["id"]), junctions["position"].to_numpy()
        return [positions[ids.get_indexer(pd.Index(table[end]))] for end in KINDS[kind].ends]

    def coordinates(self) -> pd.DataFrame:
        """Return the x and y of each junction by its id, with NaN where there are none."""
        table, known = self.graph.table("junction"), self.graph.family("junction").attributes
        for axis in ("x", "y"):
            if axis not in table:  # Earlier releases kept them only on the nodes.
                own = known[axis].reshape(-1, self.settings.nt)[:, 0] if axis in known else None
                table[axis] = np.nan if own is None else own[table["position"].clip(lower=0)]
        return table.set_index("id")[["x", "y"]]

    def is_fuel(self) -> Bools:
        """Tell which rows of the variable demand feed generators."""
        tables = [t for kind in _DEMANDS if (t := self.table(kind)) is not None]
        return np.concatenate([t["is_fuel"][t["position"] >= 0].to_numpy(bool) for t in tables])

    def is_supplied(self) -> Bools:
        """Tell which rows of the variable demand gas can reach, as the flows' bounds now are."""
        starts, stops = [], []
        for kind in (kind for kind, layout in KINDS.items() if layout.ends == ARC):
            tails, heads = self.ends(kind)
            flow = self.variable(kind, "flow")
            back = slice(None) if flow is None or kind == "pipe" else ever(flow.lower < 0)
            starts += [tails, heads[back]]
            stops += [heads, tails[back]]
        sources = np.concatenate([*self.ends("receipt"), *self.ends("storage")])
        wanted = np.concatenate([self.ends(kind)[0] for kind in _DEMANDS])
        return is_reached(np.concatenate(starts), np.concatenate(stops), sources, wanted)

    def prices(self, result: Result) -> Floats:
        """Return the $ of one more kg taken from each junction and time: its balance's dual."""
        duals = result.dual(self.graph.constraint("balance")) * result.columns.problem.sign
        return np.asarray(duals / (self.graph.metadata["money"] * self.settings.step))


def built_networks(graph: OptiGraph) -> list[BuiltNetwork]:
    """Return the gas networks at any depth of a graph."""
    found, waiting = [], [graph]
    while waiting:
        candidate = waiting.pop()
        if candidate.metadata.get("domain") == "gas" and "settings" in candidate.metadata:
            found.append(BuiltNetwork(candidate))
        else:
            waiting += candidate.subgraphs()
    return found
