"""What a component model is given, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.model.arrays import Bools, Floats, Ints
from workbench.model.expression import Expression
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph

from .compressibility import EquationOfState
from .properties import Gas
from .settings import GasSettings


@dataclass(frozen=True, eq=False)
class Elements:
    """The elements of one kind that are in the model: `table` has a row for each, in SI.

    Parameters
    ----------
    kind : str
    table : DataFrame
    times : int
        The number of periods.
    varying : mapping of str to array
        Columns by element and time, which take the place of the table's.
    ends : mapping of str to array
        For each column that names a junction, positions in the junction family.
    """

    kind: str
    table: pd.DataFrame
    times: int
    varying: Mapping[str, Floats] = field(default_factory=dict)
    ends: Mapping[str, Ints] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table)

    def values(self, column: str) -> Floats:
        """Return a column by element and time, following any time series.

        Parameters
        ----------
        column : str
            A numeric column of `table`, or a key of `varying`.

        Returns
        -------
        ndarray
            Of shape (element, time), in SI.
        """
        if column in self.varying:
            return self.varying[column]
        return np.repeat(self.table[column].to_numpy(np.float64)[:, None], self.times, axis=1)

    def take(self, rows: Bools | Ints) -> Elements:
        """Return some of the elements.

        Parameters
        ----------
        rows : array of bool or int
            A mask of the elements, or their positions.

        Returns
        -------
        Elements
            Those elements, with their time series and their ends.
        """
        return Elements(
            self.kind,
            self.table.iloc[rows],
            self.times,
            {name: values[rows] for name, values in self.varying.items()},
            {name: positions[rows] for name, positions in self.ends.items()},
        )


def ever(holds: Bools) -> Bools:
    """Tell by element whether something holds at any time."""
    return np.asarray(holds.any(axis=1))


@dataclass(frozen=True, eq=False)
class GasState:
    """The bar and kg/s by pipe and point, and the kt in each storage, at one instant."""

    pressure: Floats
    flow: Floats
    inventory: Floats


@dataclass(frozen=True, eq=False)
class Network:
    """A network made ready for modelling, with its elements by component.

    Parameters
    ----------
    gas : Gas
    settings : GasSettings
    elements : mapping of str to Elements
    money : float
        The objective's value of one dollar.
    real_gas : EquationOfState, optional
        How density follows pressure, where compressibility is not constant.
    initial : GasState, optional
        The state before the first step, where an earlier run gives one.
    """

    gas: Gas
    settings: GasSettings
    elements: Mapping[str, Elements]
    money: float = 1e-3
    real_gas: EquationOfState | None = None
    initial: GasState | None = None

    @property
    def equation_of_state(self) -> EquationOfState:
        """How density follows pressure in this model."""
        return self.real_gas or EquationOfState(self.gas.sound_speed)

    def start_pressure(self, junctions: Ints) -> Floats:
        """Return the pressure in Pa, by time, from which a solve starts at these junctions.

        Parameters
        ----------
        junctions : array of int
            Positions in the junction family, as in `Elements.ends`.

        Returns
        -------
        ndarray
            Of shape (junction, time).
        """
        return self.elements["junction"].values("p_start")[junctions]

    def add_nodes(
        self, graph: OptiGraph, elements: Elements, points: int | None = None
    ) -> NodeFamily:
        """Add the family named after the elements, with a subgraph for each element.

        Parameters
        ----------
        graph : OptiGraph
            The graph that is being built.
        elements : Elements
            The elements of one kind.
        points : int, optional
            How many points lie along each element, as in a pipe.

        Returns
        -------
        NodeFamily
            Of shape (element, time) or, with `points`, (element, time, point).
        """
        shape = (len(elements), self.settings.nt, *([points] if points else []))
        spread = (..., None) if points else (...,)
        ids = elements.table["id"].to_numpy()
        attributes = {
            "source_id": ids[:, None][spread],
            "period": np.arange(1, self.settings.nt + 1)[spread],
            "time": self.settings.times[spread],
        }
        along = np.linspace(0, 1, points) if points else 0.5
        ends = list(elements.ends.values()) or [np.arange(len(elements))]
        for axis in ("x", "y"):
            places = self.elements["junction"].table[axis].to_numpy()
            if np.isfinite(places).any():
                first, last = (places[end][:, None][spread] for end in (ends[0], ends[-1]))
                attributes[axis] = first + (last - first) * along
        family = graph.add_nodes(elements.kind, shape, attributes=attributes)
        names = [f"{elements.kind}_{key}" for key in ids]
        labels = np.arange(len(elements))[:, None][spread]
        graph.group_nodes(names, {family: labels}, kind=elements.kind)
        return family


@dataclass(frozen=True, eq=False)
class Port:
    """Where elements meet the junctions that the column `end` names; shapes are (element, time).

    Parameters
    ----------
    end : str
        ``fr_junction``, ``to_junction`` or ``junction_id``.
    inflow : Expression
        In kg/s. It enters the junction's balance.
    pressure : Expression, optional
        In bar. It is tied to the junction's.
    """

    end: str
    inflow: Expression
    pressure: Expression | None = None
