"""The formulations of power flow: one interface, and the registry that every caller reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError

from ..text.table import Table
from .branches import add_ac_branches, add_dc_branches
from .case import SMALLEST, Note, some_ids, ties
from .period import Period, Voltages

if TYPE_CHECKING:
    from workbench.model.expression import Expression


class Formulation(ABC):
    """The physics of branches. Generators, storage, costs and time are the same for all.

    Attributes
    ----------
    name : str
        What users ask for, and what a stored model remembers.
    reactive : bool
        Whether there are voltage magnitudes and reactive power.
    limits_every_angle : bool
        Whether a branch without angle limits gets those of the setting ``angle_limit``.
    """

    name: str
    reactive: bool
    limits_every_angle: bool

    @abstractmethod
    def prepared(self, branch: Table, notes: list[Note]) -> Table:
        """Return the branch table as it is to be modelled, and note what that changes."""

    @abstractmethod
    def shift(self, branch: Table) -> Floats:
        """Return the angle difference, in radians, at which each branch carries nothing."""

    @abstractmethod
    def add_branches(self, period: Period, voltages: Voltages) -> Expression:
        """Add a node for each branch, with its flows, and return the angle differences."""


class LinearFormulation(Formulation):
    """Lossless flow p = b·(θ − shift), for which outages can be screened."""

    reactive = False

    @abstractmethod
    def reactance(self, branch: Table) -> Floats:
        """Return 1/b: 0 for a tie, and infinite for a branch that carries nothing."""

    def add_branches(self, period: Period, voltages: Voltages) -> Expression:
        branch = period.network["branch"]
        return add_dc_branches(period, voltages, self.reactance(branch), self.shift(branch))


class Ac(Formulation):
    """The π model in polar voltages."""

    name, reactive, limits_every_angle = "ac", True, True

    def prepared(self, branch: Table, notes: list[Note]) -> Table:
        return branch

    def shift(self, branch: Table) -> Floats:
        return np.radians(branch.numbers("shift"))

    def add_branches(self, period: Period, voltages: Voltages) -> Expression:
        return add_ac_branches(period, voltages)


class Dc(LinearFormulation):
    """PowerModels' approximation: b = x/(r² + x²), with no tap and no shift."""

    name, limits_every_angle = "dc", True

    def prepared(self, branch: Table, notes: list[Note]) -> Table:
        ids, on = branch["id"], branch["status"] > 0
        if len(idle := ids[on & np.isinf(self.reactance(branch))]):
            text = "has no reactance, so it carries nothing under dc; ac models its resistance."
            notes.append(Note(f"branch {some_ids(idle)} {text}"))
        if len(ignored := ids[on & ((branch["tap"] != 1) | (branch["shift"] != 0))]):
            text = f"dc ignores the tap and shift of branch {some_ids(ignored)}"
            notes.append(Note(f"the formulation {text}; dc-matpower models them.", warns=False))
        return _aligned(branch, notes)

    def shift(self, branch: Table) -> Floats:
        return np.zeros(len(branch))

    def reactance(self, branch: Table) -> Floats:
        r, x = branch["r"], branch["x"]
        with np.errstate(all="ignore"):
            return np.where(ties(branch), 0.0, (r**2 + x**2) / x)


class MatpowerDc(LinearFormulation):
    """MATPOWER's approximation: b = 1/(x·tap)."""

    name, limits_every_angle = "dc-matpower", False

    def prepared(self, branch: Table, notes: list[Note]) -> Table:
        branch.refuse(
            (np.abs(branch["x"]) < SMALLEST) & ~ties(branch) & (branch["status"] > 0),
            lambda row: (
                f"branch {branch['id'][row]} has no reactance, which dc-matpower divides by"
            ),
            "Give it a reactance, or use another formulation.",
        )
        return branch

    def shift(self, branch: Table) -> Floats:
        return np.radians(branch.numbers("shift"))

    def reactance(self, branch: Table) -> Floats:
        return np.where(ties(branch), 0.0, branch["x"] * branch["tap"])


FORMULATIONS: dict[str, Formulation] = {f.name: f for f in (Ac(), Dc(), MatpowerDc())}


def formulation_named(name: object, network: str) -> Formulation:
    """Return the formulation of this name, or refuse it for the named network."""
    if not isinstance(name, str) or name not in FORMULATIONS:
        raise InputError(
            f"{name!r} is not a formulation for the power network {network}.\n"
            f"Choose one of {', '.join(FORMULATIONS)}."
        )
    return FORMULATIONS[name]


def _aligned(branch: Table, notes: list[Note]) -> Table:
    """Refer the impedance of a transformer to its other side if it runs against an earlier,
    parallel branch.

    PowerModels turns such a branch round. That changes nothing under AC, but `dc` ignores taps,
    so the side matters, and its published results depend on it.
    """
    ends = np.unique([branch["f_bus"], branch["t_bus"]], return_inverse=True)[1].reshape(2, -1)
    pair = ends.min(axis=0, initial=ends.size) * ends.size + ends.max(axis=0, initial=0)
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    factor = np.where(ends[0] != ends[0][first][group], branch["tap"] ** 2, 1.0)
    if len(turned := branch["id"][(factor != 1) & (branch["status"] > 0)]):
        notes.append(
            Note(
                f"branch {some_ids(turned)} runs against a parallel one, so its impedance is "
                "referred across its tap, as in PowerModels; dc-matpower models taps instead."
            )
        )
    return branch.assign(r=branch["r"] * factor, x=branch["x"] * factor)
