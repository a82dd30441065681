"""The options that Ipopt gets: ours, then the model's hints, then the user's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from workbench.model.errors import InputError

from ...solution import Settings
from ..base import Care
from .binding import OptionValue, checked_option

Options = Mapping[str, OptionValue]

DEFAULT_TOLERANCE = 1e-8
DEFAULT_ITERATIONS = 3000

_ALWAYS: Options = {
    "print_level": 0,
    "sb": "yes",
    # An ipopt.opt in the working folder must not change a recorded run.
    "option_file_name": "",
    # AMD. The automatic choice would call the wheel's METIS 4, whose licence is non-commercial.
    "mumps_pivot_order": 0,
}

# MUMPS's own scaling and matching cost more than they save on network problems.
FAST: Options = {"mumps_permuting_scaling": 0, "mumps_scaling": 0}
# MUMPS's own defaults, for a second attempt.
CAREFUL: Options = {"mumps_permuting_scaling": 7, "mumps_scaling": 77}
# Scales that were taken from the gradients at a poor start can be far off at the solution.
UNSCALED: Options = {"nlp_scaling_method": "none"}
# For a run that must not hide behind its scaling or its relaxed bounds.
EXACT: Options = {"bound_relax_factor": 0.0, "compl_inf_tol": 1e-7, "dual_inf_tol": 1e-6}

NEAR_POINT: Options = {
    "mu_init": 1e-5,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "slack_bound_push": 1e-4,
    "bound_mult_init_method": "mu-based",
}
_PUSHES = (
    *("warm_start_bound_push", "warm_start_bound_frac", "warm_start_mult_bound_push"),
    *("warm_start_slack_bound_push", "warm_start_slack_bound_frac"),
)
NEAR_SOLUTION: Options = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    **dict.fromkeys(_PUSHES, 1e-9),
}
# When the data have changed, other bounds will bind. From right on the old ones Ipopt could free
# only one or two in each iteration, so it starts further inside and chooses its own barrier.
NEW_DATA: Options = {**dict.fromkeys(_PUSHES, 1e-2), "mu_strategy": "adaptive"}

# Hints come from stored models, so they may tune the numerics but never name a file or a
# library, nor loosen a tolerance.
_SAFE_HINTS = frozenset(
    {
        *("mumps_pivtol", "mumps_pivtolmax", "mumps_scaling", "mumps_permuting_scaling"),
        *("mumps_mem_percent", "mu_strategy", "mu_init", "bound_push", "bound_frac"),
    }
)


def ipopt_options(
    settings: Settings, care: Care = Care.FAST, *layers: Options
) -> dict[str, OptionValue]:
    """Merge the options of one run. The `layers` override the hints and yield to the user."""
    tolerance = float(settings.options.get("tol") or settings.tolerance or DEFAULT_TOLERANCE)
    limit = settings.max_iterations
    options = {
        **_ALWAYS,
        "tol": tolerance,
        "max_iter": DEFAULT_ITERATIONS if limit is None else min(int(limit), 2**31 - 1),
    }
    if care != Care.DEFAULTS:
        # Ipopt's `tol` is for scaled rows. This is for the model's own, and it also caps how far
        # Ipopt relaxes a bound.
        options |= {**FAST, "constr_viol_tol": min(10 * tolerance, max(tolerance, 1e-7))}
        options |= _checked(
            {name: settings.hints[name] for name in _SAFE_HINTS & set(settings.hints)}
        )
        options |= {
            Care.FAST: {},
            Care.CAREFUL: {**CAREFUL, **UNSCALED},
            Care.EXACT: {**CAREFUL, **EXACT},
        }[care]
    for layer in layers:
        options.update(layer)
    # A user's own build may know options that the bundled one does not.
    return options | _checked(settings.options, strict=settings.solver != "cyipopt")


def _checked(options: Mapping[str, Any], *, strict: bool = True) -> dict[str, OptionValue]:
    checked = {}
    for name, value in options.items():
        try:
            checked[name] = checked_option(name, str(value))
        except InputError:
            if strict:
                raise
            checked[name] = value
    return checked
