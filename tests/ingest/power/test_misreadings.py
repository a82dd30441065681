"""Input that could pass for something else is refused, or named in a warning."""

import warnings

import pandas as pd
import pytest

from tests.ingest.power.networks import pair
from workbench.ingest.power import build_power, period_hours
from workbench.model.errors import InputError, WorkbenchWarning


def hours_of(tmp_path, text):
    (tmp_path / "load.csv").write_text(text)
    return period_hours(build_power(pair(), "dc", series=tmp_path / "load.csv")).tolist()


def profile(date, *clocks):
    return "time,scale\n" + "".join(f"{date} {clock},1\n" for clock in clocks)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,bus 2 (%)\n0,80\n1,90\n", "bus_2_percent fit none"),
        ("hour,Scale [%]\n0,80\n1,90\n", "scale_percent fit none"),
        ("hour\tbus 2\n0\t950\n1\t1.020\n", "line 3: .* is ambiguous"),
    ],
)
def test_a_profile_that_would_be_misread_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        hours_of(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        profile("2024-03-10", "01:00-05:00", "03:00-04:00", "04:00-04:00"),
        profile("2024-11-03", "01:00-04:00", "01:00-05:00", "02:00-05:00"),
        "% hour\tbus 2\n0\t1.020\n1\t1.125\n2\t2\n",
    ],
)
def test_its_sound_neighbours_pass(text, tmp_path):
    with warnings.catch_warnings(action="error"):
        assert hours_of(tmp_path, text) == [1, 1, 1]


@pytest.mark.parametrize(
    "text",
    [
        profile("2024-03-31", "00:00", "01:00", "03:00", "04:00"),
        "date,hour,scale\n" + "".join(f"2024-03-10,{hour},1\n" for hour in (1, 2, 4, 5)),
    ],
)
def test_local_times_that_skip_an_hour_are_named(text, tmp_path):
    with pytest.warns(WorkbenchWarning, match="skip an hour after 2024-03-"):
        assert hours_of(tmp_path, text) == [1, 2, 1, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"branch": {"rateA": [60]}}, "'rateA' is not part of the model. Use rate_a"),
        ({"branch": {"b": [0.1]}}, "Use b_fr and b_to"),
        ({"gen": {"Pmin (MW)": [0, 20]}}, "Use pmin"),
        ({"gen": {"in_service": [False, True]}}, "Use status"),
        ({"bus": pd.DataFrame({"id": [1, 2], "type": [3, 1], "pd": [0, 9]})}, "the load table"),
        ({"gen": {"ramp_30": [5, 0]}}, "gen 1 disagrees with the column ramp"),
        ({"gen": {"cost": [[-0.2, 40, 0], [25, 0]]}}, "cost of gen 1 is not convex"),
        ({"gen": {"cost": [[10, 0], [-1e-3, 0.3, 5, 0]]}}, "cost of gen 2 is not convex"),
    ],
)
def test_tables_that_do_not_mean_what_they_seem_to_are_named(changes, message):
    with pytest.warns(WorkbenchWarning, match=message):
        build_power(pair(**changes), "dc")


def test_labels_and_a_cubic_that_is_convex_within_its_limits_give_no_warning():
    gen = {"fuel": "gas", "ramp_30": 5, "ramp": 10, "cost": [[10, 0], [-1e-4, 0.3, 5, 0]]}
    with warnings.catch_warnings(action="error"):
        build_power(pair(gen), "dc")
