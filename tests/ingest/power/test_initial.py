"""A horizon that begins in the state of an earlier result."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.ingest.power.networks import pair, solved
from workbench import OptiGraph, optimize
from workbench.ingest.power import build_power
from workbench.model.errors import InputError

BATTERY = {"bus": [2], "energy": [60], "energy_rating": [99], "charge_rating": [0]}


def grid():
    """The battery gives up to 10 MW; the cheap unit gains up to 30 MW an hour."""
    storage = pd.DataFrame(BATTERY | {"discharge_rating": [10]})
    return pair({"ramp": [30, np.inf]}, storage=storage)


def profile(start, *scales):
    times = pd.date_range(f"2025-01-01 {start}", periods=len(scales), freq="h")
    return pd.DataFrame({"time": times, "scale": scales})


@pytest.fixture(scope="module")
def earlier():
    """The cheap unit makes 30, 60 and 90 MW; the battery ends each hour at 60, 50 and 40 MWh."""
    return optimize(build_power(grid(), "dc", series=profile("06:00", 0.3, 1.5, 1.5)))


@pytest.mark.parametrize(
    ("start", "settings", "output", "energy"),
    [
        ("07:00", {}, 60, 50),
        ("09:00", {}, 120, 30),
        ("07:30", {}, 60 + 30 * 0.75, 45),
        ("06:00", {}, 140, 50),
        ("23:00", {"initial_hour": 2}, 90, 40),
    ],
)
def test_the_state_is_taken_at_the_first_time(earlier, start, settings, output, energy):
    _, tables = solved(grid(), series=profile(start, 1.5, 1.5), initial=earlier, **settings)
    assert tables["generator"].p_mw[0] == approx(output)
    assert tables["storage"].energy_mwh[0] == approx(energy)


@pytest.mark.parametrize("periods", [1, 2])
def test_without_dates_the_horizon_follows_on(earlier, periods):
    _, tables = solved(grid(), periods=periods, load_scale=1.5, initial=earlier)
    assert (tables["generator"].p_mw[0], tables["storage"].energy_mwh[0]) == approx((120, 30))


def test_a_second_forecast_for_the_same_hours_starts_as_the_first_did(earlier):
    series = profile("07:00", 1.5, 1.5)
    first = optimize(build_power(grid(), "dc", series=series, initial=earlier).copy())
    assert solved(grid(), series=series, initial=first)[0] == approx(first.objective)


def test_what_gives_no_state_is_refused(earlier):
    other = OptiGraph("other")
    other.minimize(other.add_node("a").add_variable("x", lower=1))
    for start, initial, message in [
        ("10:00", earlier, "covers 3 h from 2025-01-01T06:00:00, .* hour 4"),
        ("05:00", earlier, "hour -1"),
        ("07:00", optimize(build_power(pair(), "dc", load_scale=9)), "ended as infeasible"),
        ("07:00", optimize(other), "no power model"),
        ("07:00", "yesterday", "an earlier result or run"),
    ]:
        with pytest.raises(InputError, match=message):
            build_power(grid(), "dc", series=profile(start, 1, 1), initial=initial)


@pytest.mark.filterwarnings("ignore:.*has a gap")
def test_an_hour_counts_the_gaps_of_the_earlier_profile():
    gapped = profile("06:00", 1.5, 1.5, 1.5, 1.5).drop(index=1)
    before = optimize(build_power(grid(), "dc", series=gapped, period_hours=1))
    _, tables = solved(grid(), series=profile("09:00", 1.5, 1.5), initial=before, initial_hour=3)
    assert tables["storage"].energy_mwh[0] == approx(30)  # 10 MWh at 06:00, 08:00 and 09:00
