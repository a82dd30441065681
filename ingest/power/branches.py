"""The physics of a branch, under the DC approximations and in full."""

from __future__ import annotations

import numpy as np

from workbench.model.expression import Expression

from .period import Period


def add_dc_branches(period: Period, va: Expression, *, matpower: bool) -> Expression:
    """Add lossless flows, and return each branch's angle difference θ.

    PowerModels has p = x/(r² + x²)·θ; MATPOWER has p = (θ − shift)/(x·tap).
    """
    table = period.network["branch"]
    if matpower:
        susceptance, shift = 1 / (table["x"] * table["tap"]), np.radians(table["shift"])
    else:
        susceptance, shift = table["x"] / (table["r"] ** 2 + table["x"] ** 2), np.zeros(len(table))
    branch = period.add_family("branch")
    rate = period.network.per_unit("branch", "rate_a")
    flow = branch.add_variable("p_from", lower=-rate, upper=rate)
    va_from, va_to = period.copy_to_branches(branch, "va", va, 0.0)
    angle = va_from - va_to
    branch.add_constraint("ohm", flow == susceptance * (angle - shift))
    period.connect("branch", "p_from", "p", flow, "f_bus")
    period.connect("branch", "p_to", "p", -flow, "t_bus")

    # Written on the flow, an angle limit is a bound, and the solver is spared a row a branch.
    conducts = np.abs(susceptance) > 1e-6
    reactance = np.divide(1, susceptance, out=np.zeros(len(table)), where=conducts)
    measured = reactance * flow + conducts * shift
    if not conducts.all():
        measured = measured + (1.0 - conducts) * angle
    low, high = period.network.angle_limits
    if len(limited := np.flatnonzero(np.isfinite(low) | np.isfinite(high))):
        branch.add_constraint("angle_limit", measured[limited].between(low[limited], high[limited]))
    return angle


def add_ac_branches(period: Period, va: Expression, vm: Expression) -> Expression:
    """Add π branches with tap and shift at the from end, and return their angle differences.

    With admittances Y, the power that enters at end i towards end j is
    pᵢ + i·qᵢ = conj(Yᵢᵢ)·vᵢ² + |Yᵢⱼ|·vᵢ·vⱼ·exp(i·(θᵢ − θⱼ − arg Yᵢⱼ)).
    """
    table = period.network["branch"]
    series = 1 / (table["r"] + 1j * table["x"])
    ratio = table["tap"] * np.exp(1j * np.radians(table["shift"]))
    own_from = (series + table["g_fr"] + 1j * table["b_fr"]) / table["tap"] ** 2
    own_to = series + table["g_to"] + 1j * table["b_to"]

    branch = period.add_family("branch")
    va_from, va_to = period.copy_to_branches(branch, "va", va, 0.0)
    vm_from, vm_to = period.copy_to_branches(branch, "vm", vm, 1.0)
    angle = va_from - va_to
    rate = period.network.per_unit("branch", "rate_a")
    rated = np.flatnonzero(np.isfinite(rate))
    for end, column, near, far, lead, own, mutual in (
        ("from", "f_bus", vm_from, vm_to, va_from - va_to, own_from, -series / ratio.conj()),
        ("to", "t_bus", vm_to, vm_from, va_to - va_from, own_to, -series / ratio),
    ):
        p = branch.add_variable(f"p_{end}", lower=-rate, upper=rate)
        q = branch.add_variable(f"q_{end}", lower=-rate, upper=rate)
        size, phase = np.abs(mutual), lead - np.angle(mutual)
        branch.add_constraint(
            f"ohm_p_{end}", p == own.real * near**2 + size * (near * far * np.cos(phase))
        )
        branch.add_constraint(
            f"ohm_q_{end}", q == -own.imag * near**2 + size * (near * far * np.sin(phase))
        )
        if len(rated):
            branch.add_constraint(
                f"thermal_{end}", p[rated] ** 2 + q[rated] ** 2 <= rate[rated] ** 2
            )
        period.connect("branch", f"p_{end}", "p", p, column)
        period.connect("branch", f"q_{end}", "q", q, column)
    branch.add_constraint("angle_limit", angle.between(*period.network.angle_limits))
    return angle
