"""Stale input, the health check and the metrics."""

import json
import os
import signal
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.pipelines.processes import an_hour_ahead
from tests.pipelines.sites import Site, cost, fed_site, until
from workbench.pipelines import pipeline_problems, run_pipeline

METRICS = "[outputs]\nmetrics = 'prom/grid.prom'\n"


def metrics(site):
    families = text_string_to_metric_families((site.folder / "prom" / "grid.prom").read_text())
    return {
        sample.labels.get("status", sample.name.removeprefix("workbench_pipeline_")): sample.value
        for family in families
        for sample in family.samples
        if sample.labels["pipeline"] == "grid"
    }


def backdate(file, seconds):
    os.utime(file, (time.time() - seconds,) * 2)


def test_stale_input_is_not_published_and_raises_one_alarm(tmp_path):
    site = fed_site(tmp_path, "stale_seconds = 3600")
    site.profile(1)
    backdate(site.incoming / "load-01.csv", 4000)  # The network is fresh, which must not help.
    assert [run_pipeline(site.file).exit_code for _ in range(2)] == [2, 2]
    assert (site.statuses(), site.latest.exists()) == (["stale", "unchanged"], False)
    assert site.alarms().count("stale in coming/load-01.csv is stale") == 1
    assert "ended as stale" in pipeline_problems(site.file)[0]
    site.profile(2)
    backdate(site.incoming / "load-02.csv", 100)
    backdate(site.incoming / "grid.m", 1e6)
    assert (run_pipeline(site.file).status, pipeline_problems(site.file)) == ("optimal", [])
    # Results go stale without any run, and however fresh the input that waits.
    fed_site(tmp_path, "stale_seconds = 50").profile(3)
    (problem,) = pipeline_problems(site.file)
    assert "results are stale" in problem


def test_after_downtime_each_runs_old_files_too(tmp_path):
    site = fed_site(tmp_path, "stale_seconds = 3600\norder = 'each'")
    site.profile(1), site.profile(2)
    backdate(site.incoming / "load-01.csv", 4000)
    run_pipeline(site.file)
    assert site.statuses() == ["optimal", "optimal"]


def test_health_and_metrics_follow_the_runs(tmp_path):
    site = Site(tmp_path, "store", METRICS + "[schedule]\ncron = '0 * * * *'")
    assert "no whole set of results" in pipeline_problems(site.file)[0]
    site.drop(100)
    run_pipeline(site.file)
    good = metrics(site)
    assert (good["healthy"], good["objective"]) == (1, pytest.approx(cost(100)))
    arrived = (site.incoming / "grid.m").stat().st_mtime
    assert good["input_timestamp_seconds"] == pytest.approx(arrived, abs=0.01, rel=0)
    site.drop(900)
    run_pipeline(site.file), run_pipeline(site.file)
    (problem,) = pipeline_problems(site.file)
    assert "ended as infeasible" in problem
    bad = metrics(site)
    assert (bad["healthy"], bad["last_run_exit_code"]) == (0, 1)
    assert (bad["optimal"], bad["infeasible"], bad["unchanged"]) == (1, 1, 1)
    assert bad["last_success_timestamp_seconds"] == good["last_success_timestamp_seconds"]
    site.drop(110)
    run_pipeline(site.file)
    assert pipeline_problems(site.file) == []
    journal = site.latest.parent / ".pipeline" / "journal.json"
    entries = [
        e | {"started": "2020-01-01T00:30:00+00:00"} for e in json.loads(journal.read_text())
    ]
    journal.write_text(json.dumps(entries))
    (problem,) = pipeline_problems(site.file)
    assert "due at 2020-01-01T01:00:00" in problem


def test_a_server_is_missed_when_it_hangs_or_is_killed(tmp_path):
    site = Site(tmp_path, "store", METRICS + "[schedule]\nwatch = true")
    site.drop(100)
    run_pipeline(site.file)
    (site.incoming / "grid.m").unlink()  # so that the server starts no run
    with site.process("serve") as server:
        until(server, "serving")
        assert (pipeline_problems(site.file), metrics(site)["healthy"]) == ([], 1)
        os.kill(server.pid, signal.SIGSTOP)
        backdate(site.latest.parent / ".pipeline" / "heartbeat", 300)
        hung = pipeline_problems(site.file)
        server.kill()
    assert "has not been heard of" in hung[0]
    assert "serve has stopped" in pipeline_problems(site.file)[0]


def test_a_server_that_watches_starts_a_run_when_its_input_goes_stale(tmp_path):
    site = Site(
        tmp_path, "store", METRICS + "[schedule]\nwatch = true", source="stale_seconds = 1e3"
    )
    site.drop(100)
    # The server alone lives an hour ahead, and so asks for a run that no file has called for.
    with site.process("serve", an_hour_ahead) as server:
        assert [until(server, "finished")["status"] for _ in range(2)] == ["optimal", "unchanged"]
    assert metrics(site)["healthy"] == 0
