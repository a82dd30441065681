"""The physics of a branch, under the DC approximations and in full.

A tie is a branch without impedance. It carries whatever keeps its two voltages in step.
"""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.expression import Expression
from workbench.model.family import NodeFamily

from .case import ties
from .period import Period, Voltages
from .rules import ANGLE_TABLE


def add_dc_branches(
    period: Period, voltages: Voltages, reactance: Floats, shift: Floats
) -> Expression:
    """Add lossless flows p = (θ − shift)/reactance, and return each angle difference θ."""
    tie = reactance == 0
    susceptance = 1 / np.where(tie, 1.0, reactance)
    branch = period.add_family("branch")
    rate = period.network.per_unit("branch", "rate_a")
    flow = branch.add_variable("p_from", lower=-rate, upper=rate)
    va_from, va_to = period.copy_to_branches(branch, "va", voltages.angle, 0.0)
    angle = va_from - va_to
    branch.add_constraint("ohm", (1.0 - tie) * flow == susceptance * (angle - shift))
    period.connect("branch", "p_from", "p", flow, "f_bus")
    period.connect("branch", "p_to", "p", -flow, "t_bus")

    # Written on the flow, an angle limit is a bound, and the solver is spared a row a branch.
    conducts = (np.abs(susceptance) > 1e-6) & ~tie
    measured = np.where(conducts, reactance, 0.0) * flow + conducts * shift
    if not conducts.all():
        measured = measured + (1.0 - conducts) * angle
    _limit_angles(period, branch, measured)
    return angle


def add_ac_branches(period: Period, voltages: Voltages) -> Expression:
    """Add π branches with tap and shift at the from end, and return their angle differences.

    With admittances Y, the power that enters at end i towards end j is
    pᵢ + i·qᵢ = conj(Yᵢᵢ)·vᵢ² + |Yᵢⱼ|·vᵢ·vⱼ·exp(i·(θᵢ − θⱼ − arg Yᵢⱼ)).
    """
    assert voltages.magnitude is not None
    table = period.network["branch"]
    tie = ties(table)
    series = (1.0 - tie) / np.where(tie, 1.0, table["r"] + 1j * table["x"])
    ratio = table["tap"] * np.exp(1j * np.radians(table["shift"]))
    own_from = (series + table["g_fr"] + 1j * table["b_fr"]) / table["tap"] ** 2
    own_to = series + table["g_to"] + 1j * table["b_to"]

    branch = period.add_family("branch")
    va_from, va_to = period.copy_to_branches(branch, "va", voltages.angle, voltages.angle.start)
    vm_from, vm_to = period.copy_to_branches(branch, "vm", voltages.magnitude, 1.0)
    angle = va_from - va_to
    p_through: Expression | float = 0.0
    q_through: Expression | float = 0.0
    if len(tied := np.flatnonzero(tie)):
        branch.add_constraint("tie_angle", angle[tied] == np.radians(table["shift"][tied]))
        branch.add_constraint("tie_voltage", vm_from[tied] == table["tap"][tied] * vm_to[tied])
        p_through, q_through = (_at_ties(branch, name, tied) for name in ("p_tie", "q_tie"))
    rate = period.network.per_unit("branch", "rate_a")
    rated = np.flatnonzero(np.isfinite(rate))
    for end, sign, near, far, lead, own, mutual in (
        ("from", 1, vm_from, vm_to, va_from - va_to, own_from, -series / ratio.conj()),
        ("to", -1, vm_to, vm_from, va_to - va_from, own_to, -series / ratio),
    ):
        p = branch.add_variable(f"p_{end}", lower=-rate, upper=rate)
        q = branch.add_variable(f"q_{end}", lower=-rate, upper=rate)
        size, phase = np.abs(mutual), lead - np.angle(mutual)
        active = own.real * near**2 + size * (near * far * np.cos(phase))
        reactive = -own.imag * near**2 + size * (near * far * np.sin(phase))
        branch.add_constraint(f"ohm_p_{end}", p == active + sign * p_through)
        branch.add_constraint(f"ohm_q_{end}", q == reactive + sign * q_through)
        if len(rated):
            branch.add_constraint(
                f"thermal_{end}", p[rated] ** 2 + q[rated] ** 2 <= rate[rated] ** 2
            )
        period.connect("branch", f"p_{end}", "p", p, f"{end[0]}_bus")
        period.connect("branch", f"q_{end}", "q", q, f"{end[0]}_bus")
    _limit_angles(period, branch, angle)
    return angle


def _at_ties(branch: NodeFamily, name: str, tied: Ints) -> Expression:
    return branch.add_variable(name, at=tied).group_sum(tied, branch.size)


def _limit_angles(period: Period, branch: NodeFamily, angle: Expression) -> None:
    limits = period.network.angles
    low, high = limits.low, limits.high
    if (ours := limits.low_is_ours | limits.high_is_ours).any():
        assumed = {
            "source_id": period.network["branch"]["id"],
            "low": np.where(limits.low_is_ours, low, -np.inf),
            "high": np.where(limits.high_is_ours, high, np.inf),
        }
        period.graph.set_table(ANGLE_TABLE, {key: cells[ours] for key, cells in assumed.items()})
    if len(limited := np.flatnonzero(np.isfinite(low) | np.isfinite(high))):
        some = angle if len(limited) == branch.size else angle[limited]
        branch.add_constraint("angle_limit", some.between(low[limited], high[limited]))
