"""Which files are run, in which order, and what `latest` and the history show."""

import json
import logging
import os
import random
import shutil

import pytest

from tests.cli.commands import command
from tests.pipelines.sites import Site, cost, events, fed_site
from workbench import Workbench
from workbench.pipelines import pipeline_status, run_pipeline
from workbench.pipelines.timeline import time_in_name

EACH = 'order = "each"'


def solved_files(site):
    """The feed's file in each stored version, as the store has it."""
    with Workbench(site.folder / "store") as wb:
        records = wb.store.version_records()
    return [os.path.basename(list(record.provenance["inputs"])[-1]) for record in records]


def test_newest_logs_what_it_skips_never_goes_back_and_fails_its_health_check(tmp_path):
    site = fed_site(tmp_path)
    for hour in (5, 7, 6):
        site.profile(hour)
    skipped = events(site.run(), "skipped")
    assert [os.path.basename(record["file"]) for record in skipped] == [
        "load-05.csv",
        "load-06.csv",
    ]
    assert site.published_hour() == 7
    site.profile(1)
    (late,) = events(site.run(), "skipped")
    assert (os.path.basename(late["file"]), site.published_hour()) == ("load-01.csv", 7)
    assert site.invoke("status", "--check").stderr == "healthy\n"
    site.profile(8, scale=9)
    site.run(code=1)
    assert "infeasible" in command("pipeline", "status", site.file, "--check", code=1).stderr


def test_each_runs_a_backlog_once_in_the_order_of_its_data(tmp_path):
    site, hours = fed_site(tmp_path, EACH, "[outputs]\nkeep = 3"), [3, 1, 4, 2]
    names = {hour: f"{random.Random(hour).random():.4f}.csv" for hour in hours}
    for hour in hours:
        site.profile(hour, scale=9 if hour == 2 else 1, name=names[hour])
    assert run_pipeline(site.file).status == "infeasible"
    assert site.statuses() == ["optimal", "infeasible", "optimal", "optimal"]
    for name in names.values():  # The sender restarts, and copies all that went well again.
        if name != names[2]:
            site.upload(name, (site.incoming / name).read_text())
    assert run_pipeline(site.file).status == "unchanged"
    site.profile(0)
    assert [run_pipeline(site.file).status for _ in range(2)] == ["late", "unchanged"]
    assert solved_files(site) == [*(names[hour] for hour in (1, 2, 3, 4)), "load-00.csv"]
    assert (site.published_hour(), site.alarms().count("infeasible ")) == (4, 1)
    runs = {1: 1, 3: 4, 4: 5}  # The infeasible input was tried warm and cold.
    history = sorted((site.latest.parent / "history").iterdir())
    assert [link.name for link in history] == [
        f"20300101T0{h}0000-run-{n}" for h, n in runs.items()
    ]
    assert [json.loads((link / "run.json").read_text())["run"] for link in history] == [1, 4, 5]
    for file in site.incoming.glob("*.csv"):
        file.unlink()
    assert run_pipeline(site.file).exit_code == 0


def test_each_loses_no_file_to_a_fault_that_was_not_its_own(tmp_path):
    site = fed_site(tmp_path, EACH)
    site.upload("grid.m", "mpc.bus = [")
    site.profile(1), site.profile(2)
    assert run_pipeline(site.file).status == "bad_input"
    site.drop(100)
    (tmp_path / "store").touch()
    assert run_pipeline(site.file).status == "error"
    (tmp_path / "store").unlink()
    assert run_pipeline(site.file).status == "optimal"
    assert solved_files(site) == ["load-01.csv", "load-02.csv"]


def test_snapshots_go_by_the_date_in_their_names_and_meet_the_network_of_their_time(tmp_path):
    site = fed_site(tmp_path, EACH, "[outputs]\nkeep = 5")
    (site.incoming / "grid.m").unlink()
    site.drop(120, "grid-2030-01-01T02.m"), site.drop(80, "grid-2029-12-01.m")
    site.profile(2), site.profile(1)
    run_pipeline(site.file)
    assert list(pipeline_status(site.file).objective) == pytest.approx(
        [2 * cost(80), 2 * cost(120)]
    )


def test_without_dates_each_goes_by_arrival_and_then_by_number(tmp_path):
    site = Site(tmp_path, "store", source=EACH)
    for name in ("b10.m", "b9.m", "a.m"):
        site.drop(100, name)
    for name in ("b10.m", "b9.m"):
        os.utime(site.incoming / name, (1e9, 1e9))
    run_pipeline(site.file)
    assert solved_files(site) == ["b9.m", "b10.m", "a.m"]


def test_a_file_overwritten_with_older_data_moves_latest_back_only_by_force(tmp_path):
    site = fed_site(tmp_path)
    for hour in (7, 1):
        site.profile(hour, name="load.csv")
        outcome = run_pipeline(site.file)
    assert (outcome.status, outcome.data_time) == ("late", "2030-01-01T01:00:00")
    assert (run_pipeline(site.file).status, site.published_hour()) == ("unchanged", 7)
    assert (run_pipeline(site.file, force=True).status, site.published_hour()) == ("optimal", 1)


def test_a_folder_of_the_first_release_goes_on_where_it_was(tmp_path, caplog):
    site = fed_site(tmp_path)
    site.profile(5), site.profile(6)
    run_pipeline(site.file)
    # That release kept no ledger, and knew fewer facts of a run.
    records = site.latest.parent / ".pipeline"
    shutil.rmtree(records)
    records.mkdir()
    entry = {"status": "optimal", "exit_code": 0, "started": "2030-01-01T06:00:00.000+00:00"}
    (records / "journal.json").write_text(json.dumps([entry | {"run": 1, "fingerprint": "0"}]))
    new = ("data_time", "periods", "line_ends")
    summary = {key: value for key, value in site.summary().items() if key not in new}
    (site.latest / "run.json").write_text(json.dumps(summary))
    fed_site(tmp_path, EACH)
    site.profile(7), site.profile(2)
    with caplog.at_level(logging.WARNING, "workbench.pipelines"):
        run_pipeline(site.file)
    assert site.statuses() == ["optimal", "late", "optimal"]
    assert solved_files(site) == ["load-06.csv", "load-02.csv", "load-07.csv"]
    assert "damaged" not in caplog.text


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("grid_20300131T0530Z.m", "2030-01-31T05:30:00"),
        ("2030-01-31 05.30.15.csv", "2030-01-31T05:30:15"),
        ("case118-2030_01_31.m", "2030-01-31T00:00:00"),
        ("2030013105.csv", "2030-01-31T05:00:00"),
        ("case2000_goc.m", None),
        ("31-01-2030.csv", None),
        ("20301399.csv", None),
    ],
)
def test_times_in_names(name, time):
    assert time_in_name(f"/2020-02-02/{name}") == time
