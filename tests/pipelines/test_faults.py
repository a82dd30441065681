"""Faults, with real processes and on both back ends."""

import json
import signal
import subprocess
import sys
import threading

import pytest

from tests.pipelines.sites import CASE, Site, cost, until, wait_for
from tests.stores import running_server
from workbench import OptiGraph, Workbench
from workbench.pipelines import pipeline_status, run_pipeline

# A real run that sends itself a signal when it logs an event or makes a link.
SIGNALLED = """
import logging, os, sys, workbench.cli
file, moment, number = sys.argv[1:]
def act(event):
    if event == moment:
        os.kill(os.getpid(), int(number))
    return True
logging.getLogger("workbench.pipelines").addFilter(lambda record: act(record.facts["event"]))
sys.addaudithook(lambda event, _: act(event))
sys.argv[1:] = ["pipeline", "run", file]
workbench.cli.main()
"""


def signalled(site, moment, number):
    command = [sys.executable, "-c", SIGNALLED, site.file, moment, str(int(number))]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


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


def test_a_file_that_is_being_written_is_waited_for(store_address, tmp_path):
    site = Site(tmp_path, store_address, settle=1.5, attempts=20)
    file, retried = site.incoming / "grid.m", threading.Event()

    def upload():
        with file.open("w") as stream:
            while not retried.wait(0.05):
                print("% more to come", file=stream, flush=True)
            stream.write(CASE.format(load=120))

    writer = threading.Thread(target=upload)
    writer.start()
    try:
        with site.process("run") as run:
            assert "still being written" in until(run, "retrying")["message"]
            retried.set()
            assert run.wait() == 0
    finally:
        retried.set()
        writer.join()
    assert (site.published_cost(), site.alarms()) == (cost(120), "")


def test_after_kill_9_the_next_run_completes_the_work(site):
    for load, moment in enumerate(["stored", "solved", "os.symlink", "published"], start=101):
        before = site.published_cost()
        site.drop(load)
        with signalled(site, moment, signal.SIGKILL) as run:
            assert run.wait() == -9
        assert site.published_cost() == (cost(load) if moment == "published" else before)
        assert pipeline_status(site.file).status.iloc[-1] == "killed"
        outcome = run_pipeline(site.file)
        assert (outcome.status, site.published_cost()) == ("optimal", cost(load))
        assert outcome.run == outcome.version == load - 99
    assert site.alarms().count("killed The process") == 4


def test_two_runs_never_overlap_and_sigterm_stops_one_cleanly(site):
    site.drop(120)
    with signalled(site, "solved", signal.SIGSTOP) as run:
        try:
            until(run, "stored")
            assert run_pipeline(site.file).status == "busy"
            assert pipeline_status(site.file).status.iloc[-1] == "running"
        finally:
            run.terminate()
            wait_for(lambda: run.send_signal(signal.SIGCONT) or run.poll() is not None)
        assert "Traceback" not in run.stderr.read()
    assert run.returncode == 130
    assert pipeline_status(site.file).status.iloc[-1] == "interrupted"
    assert (site.published_cost(), site.alarms()) == (cost(100), "")


def test_an_outage_of_neo4j_is_recorded_and_retried(tmp_path, monkeypatch):
    monkeypatch.setenv("NEO4J_USERNAME", "neo4j")
    monkeypatch.setenv("NEO4J_PASSWORD", "a password")
    with running_server(tmp_path / "server", "a password") as server:
        site = Site(tmp_path, server.address, attempts=3)
        site.drop(100)
        run_pipeline(site.file)
        server.kill()
        site.drop(120)
        failed = run_pipeline(site.file)
        assert (failed.exit_code, failed.attempts, site.published_cost()) == (3, 3, cost(100))
        assert server.address in site.alarms()
        Site(tmp_path, server.address, attempts=20)
        with site.process("run") as run:
            assert [until(run, "retrying")["wait"] for _ in range(2)] == [0.2, 0.4]
            server.start()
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
        with Workbench(store_address) as workbench:
            graph = OptiGraph("mine")
            graph.add_node("n").add_variable("x")
            workbench.save(graph)
            assert set(workbench.models().model) == {"grid", "mine"}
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
