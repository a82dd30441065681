"""The tolerances and constants of the interior-point method.

The symbols in the comments, and the values, are those of Wächter and Biegler, "On the
implementation of an interior-point filter line-search algorithm for large-scale nonlinear
programming", Mathematical Programming 106 (2006).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from workbench.model.errors import InputError

from ...solution import Settings, Start
from ..base import Care, Warmth


@dataclass(frozen=True)
class Options:
    """Everything that a rank needs to know besides its share of the problem."""

    tolerance: float = 1e-8  # for the scaled problem; the next three are in the model's units
    violation_tolerance: float = 1e-7
    dual_tolerance: float = 1.0
    complementarity_tolerance: float = 1e-4
    acceptable_tolerance: float = 1e-6
    acceptable_iterations: int = 15
    stalled_iterations: int = 3  # acceptable ones at the smallest μ that do not halve the error
    max_iterations: int = 3000
    time_limit: float = math.inf
    diverging: float = 1e20

    largest_gradient: float = 100.0
    bound_relaxation: float = 1e-8
    bound_push: float = 1e-2  # κ₁
    bound_fraction: float = 1e-2  # κ₂
    centred_multipliers: bool = False  # start with z = μ / distance instead of 1
    projections: int = 0  # steps towards the constraints, before the first iteration
    projection_damping: float = 1e3
    projection_softness: float = 0.1
    damping: float = 1e-5  # κ_d

    barrier: float = 0.1  # μ₀
    adaptive: bool = False  # Mehrotra's predictor and corrector, for as long as they make progress
    least_centring: float = 0.0  # Mehrotra's σ, until the mean complementarity is below `endgame`
    endgame: float = 1e-4
    barrier_rise: float = 1.0  # the largest σ of a regularised step
    adaptive_memory: int = 8  # progress is measured against the worst of this many iterations
    barrier_accuracy: float = 10.0  # κ_ε
    barrier_factor: float = 0.2  # κ_μ
    barrier_power: float = 1.5  # θ_μ
    boundary_fraction: float = 0.99  # τ_min
    multiplier_spread: float = 1e10  # κ_Σ

    violation_margin: float = 1e-5  # γ_θ
    objective_margin: float = 1e-8  # γ_φ
    armijo: float = 1e-8  # η_φ
    violation_power: float = 1.1  # s_θ
    slope_power: float = 2.3  # s_φ
    max_corrections: int = 4  # p_max
    watchdog_trigger: int = 10
    watchdog_steps: int = 3

    restoration_penalty: float = 1e3  # ρ
    restoration_gain: float = 0.9  # κ_resto

    first_regularisation: float = 1e-4  # δ_w⁰
    smallest_regularisation: float = 1e-20  # δ_w^min
    largest_regularisation: float = 1e20  # δ_w^max
    regularisation_decay: float = 1 / 3  # κ_w⁻
    regularisation_growth: float = 8.0  # κ_w⁺
    first_growth: float = 100.0  # κ̄_w⁺
    dual_regularisation: float = 1e-8  # δ̄_c
    dual_regularisation_power: float = 0.25  # κ_c
    flat_curvature: float = 1e-8

    pivot_threshold: float = 1e-3
    residual_tolerance: float = 1e-10
    poor_residual: float = 1e-8
    singular_residual: float = 1e-5
    max_refinements: int = 10
    eliminate: bool = True
    threads: int = 1


# What users may set, under Ipopt's names, with the open interval that each must lie in.
_SETTABLE = {
    "tol": ("tolerance", 0.0, 1.0),
    "constr_viol_tol": ("violation_tolerance", 0.0, 1.0),
    "max_iter": ("max_iterations", -1, math.inf),
    "mu_init": ("barrier", 0.0, math.inf),
    "bound_push": ("bound_push", 0.0, math.inf),
    "bound_frac": ("bound_fraction", 0.0, 0.5),
    "bound_relax_factor": ("bound_relaxation", -math.ulp(0), 1.0),
    "mumps_pivtol": ("pivot_threshold", 0.0, 0.5),
    "mu_strategy": ("adaptive", -1, 2),
    "threads": ("threads", 0.99, 1025),
    "eliminate": ("eliminate", -1, 2),
}
_HINTS = ("mu_init", "bound_push", "bound_frac")
_WORDS = {"yes": 1, "true": 1, "adaptive": 1, "no": 0, "false": 0, "monotone": 0}


# Up to this many variables an iteration costs next to nothing, and the paper's caution is kept.
_SMALL = 500


def _start(barrier: float, push: float, **more: Any) -> dict[str, Any]:
    centred = {"barrier": barrier, "centred_multipliers": True}
    return centred | {"bound_push": push, "bound_fraction": min(push, 0.2)} | more


_COLD = _start(10.0, 1.0, adaptive=True, projections=3, least_centring=0.4, barrier_rise=2.0)
_MOVED = _start(1e-3, 1e-2, adaptive=True)
_NEAR = _start(1e-5, 1e-4)
_NEAR_WITH_DUALS = _start(1e-6, 1e-9, adaptive=True, centred_multipliers=False)
_QUICK = {"pivot_threshold": 1e-5, "residual_tolerance": 1e-7, "poor_residual": 1e-6}
_EXACT = {"bound_relaxation": 0.0, "dual_tolerance": 1e-6, "complementarity_tolerance": 1e-7}


def _suited(
    settings: Settings, start: Start, warmth: Warmth, care: Care, violation: float
) -> dict[str, Any]:
    """The options that suit a run. The model's hints are for a cold one."""
    is_bold = care == Care.FAST and len(start.primal) > _SMALL
    if warmth == Warmth.COLD:
        hints = {name: settings.hints[name] for name in _HINTS if name in settings.hints}
        chosen = (_COLD if is_bold else {}) | _converted(hints)
    elif start.duals is None:
        chosen = _MOVED if is_bold and warmth == Warmth.MOVED else _NEAR
    elif warmth == Warmth.MOVED:
        # The further the data have moved, the more bounds must be free to change their state.
        room = max(1e-6, min(0.1, violation) ** 2)
        chosen = _start(room, room, adaptive=True)
    else:
        chosen = _NEAR_WITH_DUALS
    if care == Care.FAST:
        return chosen | (_QUICK if is_bold else {})
    return chosen | {"adaptive": False} | (_EXACT if care == Care.EXACT else {})


def options_for(
    settings: Settings,
    start: Start | None = None,
    warmth: Warmth = Warmth.COLD,
    care: Care = Care.FAST,
    violation: float = math.inf,
) -> Options:
    """Merge what suits a run from a start of this `violation`, and the user's settings."""
    options = Options(**_suited(settings, start, warmth, care, violation)) if start else Options()
    asked = _converted(dict(settings.options))
    tolerance = asked.get("tolerance", settings.tolerance or options.tolerance)
    options = replace(
        options,
        tolerance=tolerance,
        violation_tolerance=min(10 * tolerance, max(tolerance, 1e-7)),
        acceptable_tolerance=100 * tolerance,
    )
    if settings.max_iterations is not None:
        asked["max_iterations"] = min(
            settings.max_iterations, asked.get("max_iterations", math.inf)
        )
    if settings.time_limit is not None:
        asked["time_limit"] = settings.time_limit
    return replace(options, **asked)


def _converted(given: dict[str, Any]) -> dict[str, Any]:
    converted = {}
    for name, value in given.items():
        if name not in _SETTABLE:
            raise InputError(
                f"The solver ipm has no option {name!r}.\nIt takes {', '.join(_SETTABLE)}."
            )
        field, low, high = _SETTABLE[name]
        try:
            number = float(_WORDS.get(str(value).lower(), value))
        except (TypeError, ValueError):
            number = math.nan
        if not low < number < high:
            raise InputError(
                f"The option {name} cannot be {value!r}.\nSee docs/ipm.md for its range."
            )
        converted[field] = type(getattr(Options, field))(number)
    return converted
