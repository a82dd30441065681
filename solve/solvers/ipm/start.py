"""The first iterate."""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Floats

from ...solution import Start
from .kkt import KktSystem, largest
from .newton import Newton
from .program import Iterate, Point, Program
from .regularisation import Trial


def first_iterate(program: Program, kkt: KktSystem, start: Start | None) -> Iterate:
    """Move the start off its bounds, and give it multipliers: its own, where it has them."""
    options, bounds, newton = program.options, program.bounds, Newton(program, kkt)
    point = _projected(program, newton, program.start)
    z = options.barrier / point.distances if options.centred_multipliers else np.ones(bounds.size)
    y = np.zeros(len(point.residuals))
    if start is not None and start.duals is not None:
        y = -start.duals * program.objective_scale / program.row_scale
        if start.bound_duals is not None:
            held = np.append(program.objective_scale * start.bound_duals, -y[program.extra_rows])
            least = z if options.centred_multipliers else options.bound_push
            z = np.maximum(bounds.sign * held[bounds.variable], least)
    elif not options.projections:
        y = _least_squares_multipliers(program, newton, program.linearise(point, y, z))
    return program.linearise(point, y, z)


def _projected(program: Program, newton: Newton, point: Point) -> Point:
    """Take Levenberg-Marquardt steps towards the constraints, while they lower the violation.

    A stiff row that is far from holding, as Ohm's law at a phase shifter is in a flat start, can
    make the linearised constraints contradict the bounds. Interior steps are then tiny.
    """
    options, nothing = program.options, np.zeros(len(point.residuals))
    for _ in range(options.projections):
        iterate = program.linearise(point, nothing, point.distances)
        weights = program.by_variable(point.distances**-2) + options.projection_damping
        if not _factorises(program, newton, iterate, weights, options.projection_softness):
            break
        dx, _, _ = newton.solve(np.zeros(len(weights)), -point.residuals, np.inf)
        before, trial = point.violation, program.interior(point.x + dx)
        if trial.violation < before and np.isfinite(trial.objective):
            point = trial
        if point.violation >= 0.9 * before:
            break
    return point


def _least_squares_multipliers(program: Program, newton: Newton, iterate: Iterate) -> Floats:
    """The multipliers that best balance the gradient, or zeros if those are huge."""
    nothing = np.zeros(len(iterate.multipliers))
    if not _factorises(program, newton, iterate, np.ones(len(iterate.gradient)), 0.0):
        return nothing
    held = program.by_variable(program.bounds.sign * iterate.bound_multipliers)
    _, multipliers, _ = newton.solve(held - iterate.gradient, nothing, 1e-6)
    return multipliers if program.comm.max(largest(multipliers))[0] <= 1e3 else nothing


def _factorises(
    program: Program, newton: Newton, iterate: Iterate, diagonal: Floats, dual: float
) -> bool:
    """Factorise with a diagonal in place of the Hessian, and tell whether that is regular."""
    if not np.isfinite(program.comm.max(largest(iterate.lagrangian_gradient))[0]):
        return False
    hessian = np.zeros(len(program.structure.hessian[0]))
    return newton.factorise(iterate, hessian, diagonal, dual) is Trial.CORRECT
