"""Profiles as grid operators publish them. An hour at scale 1 costs 1,000 $."""

import io
import random
import warnings
import zipfile
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from tests.ingest.power.networks import mutated, pair, solved
from workbench.ingest.power import build_power, period_hours
from workbench.ingest.power.horizon import period_graphs, period_times
from workbench.ingest.power.profile import profile_times
from workbench.ingest.text import workbooks
from workbench.model.errors import InputError, WorkbenchWarning

CHICAGO = {"timezone": "America/Chicago"}


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "day.csv").write_text(text.replace("|", "\n"))
        return tmp_path / "day.csv"

    return write


def days(header, *hours_by_day):
    rows = [f"{day},{hour},1" for day, hours in hours_by_day for hour in hours]
    return "|".join([header, *rows])


# Each profile has two periods, the first on 6 May 2025: its time, the hours, any settings.
CLOCKS = """
Date,Hour Ending,scale|2025-05-06,1,1|2025-05-06,2,1
    00:00 1
OperDay,HourEnding,scale,DSTFlag|05/06/2025,08:00,1,N|05/06/2025,09:00,1,N
    07:00 1 date_order=mdy
From,06/05/2025|time,scale|06/05/2025 07:00,1|06/05/2025 08:00,1
    07:00 1 date_order=dmy
time,scale|2025-05-06 23:00,1|2025-05-06 24:00,1
    22:00 1
date,time,scale|2025-05-06,23:30,1|2025-05-06,24:00,1
    23:00 0.5
date,interval end,scale|2025-05-06,23:30,1|2025-05-06,00:00,1
    23:00 0.5
time,scale|2025-05-06 23:00,1|2025-05-06 24:00,1
    23:00 1 hour_ending=false
time,scale|2025-05-06 07:00,1|2025-05-06 07:30,1
    06:30 0.5 hour_ending=true
Interval Start,period,scale|2025-05-06 07:00,1,1|2025-05-06 07:15,2,1
    07:00 0.25
SETTLEMENTDATE,TOTALDEMAND|2025/05/06 00:30:00,100|2025/05/06 01:00:00,100
    00:00 0.5 timezone=UTC
time,scale|2025-05-06 00:00-01:00,1|2025-05-06 01:00-02:00,1
    00:00 1
date,interval,scale|2025-05-06,23:30 - 23:45,1|2025-05-06,23:45 - 00:00,1
    23:30 0.25
MTU (CET);Total Load [MW]|6.5.2025 09:00 - 6.5.2025 09:15;100|6.5.2025 09:15 - 6.5.2025 09:30;100
    07:00 0.25 timezone=Europe/Berlin
start,end,scale|2025-05-06 07:00,2025-05-06 09:00,1|2025-05-06 09:00,2025-05-06 11:00,1
    07:00 2
Date,Time,Time Zone,Load|2025-05-06,03:00,EDT,100|2025-05-06,04:00,EDT,100
    07:00 1 load_column=Load
time_ept,time_utc,mw|5/6/2025 3:00 AM,5/6/2025 7:00 AM,100|5/6/2025 4:00 AM,5/6/2025 8:00 AM,100
    07:00 1 date_order=mdy timezone=America/New_York
time,scale|2025-05-06 17:00,1|2025-05-06 18:00,1
    07:00 1 timezone=+10:00
"""


@pytest.mark.parametrize("case", CLOCKS.strip().replace("\n    ", "=>").splitlines())
def test_clocks(write, case):
    text, expected = case.split("=>")
    first, hours, *pairs = expected.split()
    hours, settings = float(hours), dict(item.split("=") for item in pairs)
    with warnings.catch_warnings(action="error"):
        graph = build_power(pair(), "dc", series=write(text), **settings)
    assert period_times(graph)[0] == f"2025-05-06T{first}:00"
    assert period_times(graph) == profile_times(write(text), settings | {"beta": "ignored"})
    assert period_hours(graph).tolist() == [hours, hours]
    assert [period.parameter("pd").value[1] for period in period_graphs(graph)] == [1, 1]


def test_hours_1_to_24_cover_their_own_date(write):
    times = profile_times(write(days("date,hour,scale", ("2025-05-06", range(1, 25)))), {})
    assert (times[0], times[-1]) == ("2025-05-06T00:00:00", "2025-05-06T23:00:00")


def test_periods_that_are_counted_on_each_date(write):
    text = days("Year,Month,Day,Period,scale", *[(f"2025,5,{d}", range(1, 49)) for d in (6, 7)])
    times = profile_times(write(text), {})
    assert (len(times), times[1], times[-1]) == (96, "2025-05-06T00:30:00", "2025-05-07T23:30:00")


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2025-11-02", range(1, 26)),
        ("2025-11-02", [1, 2, 2, *range(3, 25)]),
        ("2025-11-02", [1, 2, "02X", *range(3, 25)]),
        ("2025-11-02", [1, 2, 25, *range(3, 25)]),
        ("2025-11-02", [1, 1, *range(2, 25)]),
        ("2025-03-09", range(1, 24)),
        ("2025-03-09", [1, 2, *range(4, 25)]),
        ("2025-03-09", [1, *range(3, 25)]),
    ],
)
@pytest.mark.parametrize("buses", [[2], [1, 2]])
def test_days_of_23_and_25_hours_are_an_even_run_of_hours(write, day, hours, buses):
    before, after = (str(np.datetime64(day) + step) for step in (-1, 1))
    labels = [(before, 24), *((day, hour) for hour in hours), (after, 1)]
    rows = [f"{d},{hour},{bus},{mw}" for bus in buses for mw, (d, hour) in enumerate(labels)]
    graph = build_power(pair(), "dc", series=write("|".join(["date,HE,bus,pd", *rows])), **CHICAGO)
    expected = pd.date_range(f"{before} 23:00", periods=len(labels), freq="h", tz="America/Chicago")
    assert period_times(graph) == list(expected.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%S"))
    loads = [100 * period.parameter("pd").value[1] for period in period_graphs(graph)]
    assert loads == approx(range(len(labels)))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney"])
@pytest.mark.parametrize("header", ["time", "interval_end"])
def test_a_year_of_local_times_is_that_of_pandas(write, zone, header):
    starts = pd.date_range("2025-03-01", "2025-11-10", freq="h", tz=zone)
    labels = (starts + pd.Timedelta(hours=int(header != "time"))).strftime("%Y-%m-%d %H:%M,1")
    times = profile_times(write("|".join([f"{header},scale", *labels])), {"timezone": zone})
    assert times == list(starts.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%S"))


def test_a_file_that_lists_the_newest_hour_first(write):
    series = write(days("date,hour,scale", ("2025-11-02", [2, 1, 1, 0])).replace(",1|", ",2|", 2))
    assert solved(pair(), series=series, **CHICAGO)[1]["bus"].load_mw[1::2].tolist() == [
        100,
        100,
        200,
        200,
    ]


def test_a_day_of_25_hours_without_a_zone(write):
    text = days("date,hour,scale", ("2025-11-02", range(1, 26)), ("2025-11-03", [1]))
    with pytest.warns(WorkbenchWarning, match="2025-11-02 has 25 hours.* timezone"):
        assert solved(pair(), series=write(text))[0] == approx(26_000)


def test_a_gap_is_named_and_period_hours_leaves_it_out(write):
    series = write("time,scale|2025-01-01 00:00,1|2025-01-01 01:00,1|2025-01-03 00:00,1.5")
    with pytest.warns(
        WorkbenchWarning, match=r"gap.* after 2025-01-01T01:00:00 \(47 h\).*period_h"
    ):
        assert solved(pair(), series=series)[0] == approx(1000 + 47_000 + 47 * 1500)
    with pytest.warns(WorkbenchWarning, match=r"gap after the period from .*\(46 h\)"):
        cost, _ = solved(pair({"ramp": [5, np.inf]}), series=series, period_hours=1)
    assert cost == approx(3500)


@pytest.mark.parametrize(
    ("text", "loads", "pmax"),
    [
        ("hour,load_mw|0,50", [10, 15, 25], 150),
        ("hour,Total (MW),gen 1|0,200,70", [40, 60, 100], 70),
        ("hour,area 1,Area 2 (MW),total|0,100,5,105", [40, 60, 5], 150),
        ("hour,area,load_mw|0,1,25", [10, 15, 50], 150),
        ("hour,area 1,bus 2|0,100,7", [40, 7, 50], 150),
        ("hour,scale,North Wind (MW)|0,2,33", [40, 60, 100], 33),
        ("hour,gen,pmax|0,1,44", [20, 30, 50], 44),
        ("hour,region,demand|0,North,10", [2, 3, 5], 150),
    ],
)
@pytest.mark.filterwarnings("ignore:.*are not used")
def test_totals_and_generators(write, text, loads, pmax):
    grid = pair(
        {"name": ["North wind", "Mill"]},
        {"f_bus": [1, 2], "t_bus": [2, 3], "x": 0.1},
        bus=pd.DataFrame({"id": [1, 2, 3, 4], "type": [3, 1, 1, 4], "area": [1, 1, 2, 2]}),
        load=pd.DataFrame({"bus": [1, 2, 3, 4], "pd": [20, 30, 50, 9], "qd": [2, 3, 5, 0]}),
    )
    graph = build_power(grid, series=write(text))
    assert 100 * graph.parameter("pd").value == approx(loads)
    assert 1000 * graph.parameter("qd").value == approx(loads)
    assert 100 * graph.variable("pg").upper[0] == approx(pmax)


def test_the_profile_of_a_unit_that_is_off_is_named(write):
    grid = pair({"status": [0, 1]})
    with pytest.warns(WorkbenchWarning, match="profile of gen 1 is not used, as it is out of"):
        assert solved(grid, series=write("hour,gen 1|0,60|1,80"))[0] == approx(10_000)
    series = write("hour,gen 1,gen 1 status|0,60,1|1,80,0")
    assert solved(grid, series=series)[0] == approx(600 + 2000 + 5000)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("time,scale|01/02/2025,1|02/02/2025,1", {}, "line 2: .*\n.*setting date_order"),
        (days("date,HE,scale", ("2025-11-02", [1, 2, 2])), {}, "line 4: .*\n.*setting timezone"),
        (days("date,HE,scale", ("2025-11-09", [24, 25])), CHICAGO, "line 3: .* not so long"),
        (days("date,HE,scale", ("2025-03-09", range(1, 25))), CHICAGO, "line 4: .* clocks change"),
        (days("date,period,scale", ("2025-01-01", [1]), ("2025-01-02", [1])), {}, "period_hours"),
        ("time,scale|2025-01-01 00:00,1", {"timezone": "Mars"}, "such as Europe/Berlin"),
        ("time,scale|2025-01-01 24:30,1", {}, "line 2: .* cannot be read as a time"),
        ("hour,North,South|0,1,2", {}, "line 2: .*\n.*setting load_column"),
        ("hour,North|0,1", {"load_column": "East"}, "one of the profile's columns: hour, north"),
        ("hour,area 2|0,1", {}, "line 2: profile refers to area 2"),
    ],
)
def test_what_stays_open_is_refused_with_the_setting(write, text, settings, message):
    with pytest.raises(InputError, match=message):
        build_power(pair(), "dc", series=write(text), **settings)


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the forecast"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


HOURLY = [["Load"], [], ["Date", "Hour\nEnding", "Load (MW)"]]
HOURLY += [[date(2025, 5, 6), time(1), 80.125], [date(2025, 5, 6), time(2), 119.875]]
STAMPED = [[None, "time", "scale"], [None, datetime(2025, 5, 6, 0, 59, 59, 999000), 1.234]]


def test_a_workbook_gives_what_its_csv_gives(tmp_path, write):
    (tmp_path / "a.xlsx").write_bytes(workbook(Hourly=HOURLY))
    twin = write("date,he,load_mw|2025-05-06,1,80.125|2025-05-06,2,119.875")
    assert build_power(pair(), series=tmp_path / "a.xlsx").equals(build_power(pair(), series=twin))
    (tmp_path / "a.xlsx").write_bytes(workbook(Hourly=HOURLY, Peak=STAMPED))
    cost, tables = solved(pair(), series=tmp_path / "a.xlsx", sheet="Peak")
    assert (cost, tables["bus"].time[0]) == (approx(1234), pd.Timestamp("2025-05-06 01:00"))


def repacked(data, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet2" in name else old.read(name))
    return packed.getvalue()


def test_bad_workbooks_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_CELLS", 500)
    sound = workbook(Hourly=HOURLY)
    for data, message in [
        (workbook(A=HOURLY, B=STAMPED), "sheets A, B could each be.*\n.*setting sheet"),
        (workbook(A=[*HOURLY, [date(2025, 5, 6), time(3), "=C5"]]), "'A', line 6: .* no number"),
        (workbook(), "lacks the column time"),
        (workbook(A=[[1] * 600]), "limit of 500 cells"),
        (repacked(sound, lambda xml: b"<!DOCTYPE a>" + xml), "declares a document type"),
        (sound[:-30], "cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0", "Excel 97"),
    ]:
        (tmp_path / "a.xlsx").write_bytes(data)
        with pytest.raises(InputError, match=message):
            build_power(pair(), series=tmp_path / "a.xlsx")


def test_damaged_sheets_are_read_or_refused_but_never_crash(tmp_path):
    generator, sound, refused = random.Random(0), workbook(Hourly=HOURLY), 0
    for _ in range(40):
        (tmp_path / "a.xlsx").write_bytes(repacked(sound, lambda xml: mutated(xml, generator)))
        try:
            with warnings.catch_warnings(action="ignore", category=WorkbenchWarning):
                build_power(pair(), "dc", series=tmp_path / "a.xlsx")
        except InputError as error:
            assert "a.xlsx" in str(error)
            refused += 1
    assert refused > 10


@pytest.mark.parametrize(
    "text",
    [
        "period,scale,from,to|1,1,night,morning|2,0.9,morning,noon",
        "period,scale,start|1,1,0|2,0.9,1",
        "hour,scale,interval|0,1,1|1,0.9,2",
        "interval,time,scale|1,2025-01-01 00:00,1|2,2025-01-01 01:00,0.9",
        "time,scale,end|2025-01-01 00:00,1,no|2025-01-01 01:00,0.9,yes",
        "time,scale,zone|2025-01-01 00:00,1,peak|2025-01-01 01:00,0.9,night",
        "year,month,day,hour,scale|2025,Jan,Wed,0,1|2025,Jan,Wed,1,0.9",
    ],
)
@pytest.mark.filterwarnings("ignore:.*are not used")
def test_a_column_that_only_sounds_like_a_clock_or_a_zone_is_none(write, text):
    assert solved(pair(), series=write(text))[0] == approx(1900)


@pytest.mark.parametrize("header", ["date,period,scale", "settlementDate,settlementPeriod,scale"])
@pytest.mark.parametrize("count", [24, 48, 96])
def test_the_periods_of_a_single_day_fill_it(write, header, count):
    path = write(days(header, ("2025-05-06", range(1, count + 1))))
    assert profile_times(path, {})[0] == "2025-05-06T00:00:00"
    assert profile_times(path, {})[count // 2] == "2025-05-06T12:00:00"


@pytest.mark.parametrize(
    "text",
    [
        "Start date,Start time,scale|2025-05-06,23:30,1|2025-05-07,00:00,1",
        "startTime,settlementDate,settlementPeriod,scale|2025-05-06T23:30Z,2025-05-07,2,1"
        "|2025-05-07T00:00Z,2025-05-07,3,1",
        "MTU (CET/CEST),Actual Total Load [MW] - BZN/AT|06.05.2025 23:30 - 07.05.2025 00:00,100"
        "|07.05.2025 00:00 - 07.05.2025 00:30,100",
    ],
)
def test_half_hours_under_operators_headers(write, text):
    assert solved(pair(), series=write(text))[0] == approx(1000)


def test_a_date_that_does_not_date_the_periods_is_named(write):
    with pytest.warns(WorkbenchWarning, match="not used: date"):
        build_power(pair(), "dc", series=write(days("date,period,scale", ("2025-05-06", [1, 2]))))


@pytest.mark.parametrize(
    ("header", "value"), [("Load (GW)", 0.1), ("Load kW", 1e5), ("Netzlast [MWh]", 25), ("P", 100)]
)
def test_a_total_is_converted_from_the_unit_in_its_header(write, header, value):
    path = write(f"time,{header}|00:00,{value}|00:15,{value}")
    assert solved(pair(), series=path, load_column=header)[0] == approx(500)


@pytest.mark.parametrize("first", range(1, 12))
@pytest.mark.parametrize("day", ["2025-10-25", "2025-03-29"])
@pytest.mark.parametrize("header", ["time", "interval_end"])
def test_a_file_may_begin_at_any_time_of_a_night_in_which_clocks_change(write, header, day, first):
    starts = pd.date_range(f"{day} 22:00", periods=20, freq="30min", tz="UTC")[first : first + 8]
    labels = (starts + pd.Timedelta(minutes=30 * (header != "time"))).tz_convert("Europe/Berlin")
    path = write("|".join([f"{header},scale", *labels.strftime("%Y-%m-%d %H:%M,1")]))
    times = profile_times(path, {"timezone": "Europe/Berlin"})
    assert times == list(starts.strftime("%Y-%m-%dT%H:%M:%S"))


def test_a_dropped_repeated_hour_is_a_gap_and_moves_no_other(write):
    path = write(days("date,time,scale", ("2025-11-02", [f"{h}:00" for h in range(24)])))
    with pytest.warns(WorkbenchWarning, match="gap.* after 2025-11-02T06:00"):
        graph = build_power(pair(), "dc", series=path, **CHICAGO)
    assert period_times(graph)[12] == "2025-11-02T18:00:00"


def test_periods_count_from_midnight_on_the_day_that_clocks_change(write):
    path = write(days("date,period,scale", ("2025-10-26", [21, 22])))
    times = profile_times(path, {"timezone": "Europe/London", "period_hours": 0.5})
    assert times[0] == "2025-10-26T09:00:00"
