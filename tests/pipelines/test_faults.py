"""Faults, with real processes and on both back ends."""

import json
import os
import signal
from functools import partial

import pytest

from tests.pipelines.processes import at, hold, kill
from tests.pipelines.sites import CASE, Site, cost, fed_site, until
from workbench import OptiGraph, Workbench
from workbench.pipelines import pipeline_status, run_pipeline


def rigged(site, moment, action):
    return site.process("run", partial(at, moment, action))


def release(run):
    print(file=run.stdin, flush=True)


@pytest.fixture
def site(store_address, tmp_path):
    """A pipeline with one good run behind it."""
    site = Site(tmp_path, store_address)
    site.drop(100)
    assert run_pipeline(site.file).status == "optimal"
    return site


def test_bad_and_infeasible_inputs_keep_the_good_outputs(site):
    (site.incoming / "grid.m").write_text(CASE.format(load="$(touch pwned)"))
    assert run_pipeline(site.file).exit_code == 2
    assert (run_pipeline(site.file).status, run_pipeline(site.file).exit_code) == ("unchanged", 2)
    (site.incoming / "grid.m").write_text(CASE.format(load=120)[:-30])
    assert run_pipeline(site.file).status == "bad_input"
    site.drop(900)
    assert run_pipeline(site.file).status == "infeasible"
    assert site.published_cost() == cost(100)
    assert site.alarms().count("bad_input") == 2
    assert "grid.m, line" in site.alarms()
    assert not (site.folder / "pwned").exists()


def test_a_file_that_is_being_written_is_waited_for(tmp_path):
    site = Site(tmp_path, "store", settle=3600, attempts=2)
    file, text = site.incoming / "grid.m", CASE.format(load=120)
    file.write_text(text[:100])
    with rigged(site, "settling", hold) as run:
        until(run, "held")
        file.write_text(text)
        release(run)
        assert "still being written" in until(run, "retrying")["message"]
        until(run, "held")
        release(run)
        assert run.wait() == 0
    assert (site.published_cost(), site.alarms()) == (cost(120), "")


def test_after_kill_9_the_next_run_completes_the_work(site):
    for load, moment in enumerate(["stored", "solved", "os.symlink", "published"], start=101):
        before = site.published_cost()
        site.drop(load)
        with rigged(site, moment, kill) as run:
            assert run.wait() == -9
        assert site.published_cost() == (cost(load) if moment == "published" else before)
        assert pipeline_status(site.file).status.iloc[-1] == "killed"
        outcome = run_pipeline(site.file)
        assert (outcome.status, site.published_cost()) == ("optimal", cost(load))
        assert outcome.run == outcome.version == load - 99
    assert site.alarms().count("killed The process") == 4


def test_each_resumes_a_backlog_after_kill_9_and_runs_no_file_twice(tmp_path):
    site = fed_site(tmp_path, "order = 'each'", "[outputs]\nkeep = 9")
    for hour in (3, 2, 1):
        site.profile(hour)
    for moment in ("solved", "published", "finished", "finished"):
        with rigged(site, moment, kill) as run:
            assert run.wait() == -9
    assert (run_pipeline(site.file).status, site.published_hour()) == ("optimal", 3)
    history = sorted(link.name for link in (site.latest.parent / "history").iterdir())
    assert history == [f"20300101T0{hour}0000-run-{hour}" for hour in (1, 2, 3)]


def test_two_runs_never_overlap_and_sigterm_stops_one_cleanly(site):
    site.drop(120)
    with rigged(site, "solved", hold) as run:
        until(run, "held")
        assert run_pipeline(site.file).status == "busy"
        assert pipeline_status(site.file).status.iloc[-1] == "running"
        run.terminate()
        assert "Traceback" not in run.stderr.read()
        assert run.wait() == 130
    assert pipeline_status(site.file).status.iloc[-1] == "interrupted"
    assert (site.published_cost(), site.alarms()) == (cost(100), "")


def test_a_hung_run_raises_one_alarm_from_the_runs_that_it_blocks(tmp_path):
    site = Site(tmp_path, "store", "overdue_seconds = 0.01")
    site.drop(100)
    with rigged(site, "started", hold) as run:
        until(run, "held")
        (tmp_path / "alarms").mkdir()  # The command fails at first, which must not count.
        assert run_pipeline(site.file).status == "busy"
        (tmp_path / "alarms").rmdir()
        assert [run_pipeline(site.file).exit_code for _ in range(2)] == [3, 3]
        assert site.alarms().count("busy The run that began at") == 1
        release(run)
        assert until(run, "finished")["status"] == "optimal"


def test_serve_raises_the_alarm_for_its_own_hung_run(tmp_path):
    site = Site(tmp_path, "store", "overdue_seconds = 0.2\n[schedule]\nwatch = true", settle=3600)
    site.drop(100)
    with site.process("serve") as server:
        # The two processes log side by side, in either order.
        records = {}
        while not records.keys() >= {"started", "alarm_raised"}:
            record = json.loads(server.stderr.readline())
            records[record["event"]] = record
        assert site.alarms().startswith("busy The run that began at")
        os.kill(records["started"]["pid"], signal.SIGTERM)
        assert until(server, "finished")["status"] == "interrupted"


def test_an_outage_of_neo4j_is_recorded_and_retried(server_to_kill, tmp_path, monkeypatch):
    monkeypatch.setattr("workbench.store.server._RETRY_SECONDS", 0.1)
    site = Site(tmp_path, server_to_kill.address, attempts=3)
    site.drop(100)
    run_pipeline(site.file)
    server_to_kill.kill()
    site.drop(120)
    failed = run_pipeline(site.file)
    assert (failed.exit_code, failed.attempts, site.published_cost()) == (3, 3, cost(100))
    assert server_to_kill.address in site.alarms()
    Site(tmp_path, server_to_kill.address, attempts=20)
    with site.process("run") as run:
        assert [until(run, "retrying")["wait"] for _ in range(2)] == [0.2, 0.4]
        server_to_kill.start()
        assert run.wait() == 0
    assert site.published_cost() == cost(120)


def test_an_outage_of_the_embedded_store_is_recorded_and_made_up_for(tmp_path):
    site = Site(tmp_path, "disk/store")
    site.drop(100)
    run_pipeline(site.file)
    (tmp_path / "disk").rename(tmp_path / "unmounted")
    (tmp_path / "disk").touch()
    site.drop(120)
    with site.process("run") as run:
        assert (until(run, "finished")["status"], run.wait()) == ("error", 3)
    assert site.published_cost() == cost(100)
    (tmp_path / "disk").unlink()
    (tmp_path / "unmounted").rename(tmp_path / "disk")
    assert (run_pipeline(site.file).version, site.published_cost()) == (2, cost(120))


def test_serve_watches_outlives_faults_and_shares_the_store(store_address, tmp_path):
    site = Site(tmp_path, store_address, "[schedule]\nwatch = true\npoll_seconds = 0.1")
    with site.process("serve") as server:
        until(server, "serving")
        site.drop(900)
        assert until(server, "finished")["status"] == "infeasible"
        site.drop(120, "next.m")
        until(server, "stored")
        with Workbench(store_address) as wb:
            graph = OptiGraph("mine")
            graph.add_node("n").add_variable("x")
            wb.save(graph)
            assert set(wb.models().model) == {"grid", "mine"}
        assert until(server, "finished")["status"] == "optimal"
        server.terminate()
        assert json.loads(server.stderr.readlines()[-1])["event"] == "stopped"
        assert server.wait() == 0
    assert site.published_cost() == cost(120)


def test_serve_follows_cron(tmp_path):
    site = Site(tmp_path, "store", "[schedule]\ncron = '* * * * * *'\ntimezone = 'Asia/Kolkata'")
    site.drop(100)
    with site.process("serve") as server:
        assert [until(server, "finished")["status"] for _ in range(2)] == ["optimal", "unchanged"]
