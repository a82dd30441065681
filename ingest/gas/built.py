"""A gas network inside a graph, known only by what the graph itself holds."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from workbench.model.errors import InputError
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph
from workbench.model.symbols import Variable

from .compressibility import EquationOfState
from .elements import State
from .settings import GasSettings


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
    def initial(self) -> State | None:
        """The state before the first step, if the setting initial gave one."""
        pipes, storage = self.table("initial_pipe"), self.table("initial_storage")
        if pipes is None or storage is None:
            return None
        pressure, flow = (
            pipes[name].to_numpy(float).reshape(-1, self.settings.nx)
            for name in ("pressure", "flow")
        )
        return State(pressure, flow, storage["inventory"].to_numpy(float))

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
