"""Faults whose cause lies outside the input."""

import json
import os
import signal
import socket
import time

import numpy as np
import psutil
import pytest

from tests.pipelines.sites import CASE, Site, cost
from workbench import InputError, Workbench, WorkbenchWarning, optimize, read
from workbench.pipelines import check_pipeline, run_pipeline, sweep
from workbench.solve.parallel.cluster import dask_client


def test_a_folder_that_cannot_be_written_raises_the_alarm(tmp_path):
    site = Site(tmp_path, "store")
    site.drop(100)
    site.latest.parent.write_text("a file in the place of the folder")
    outcome = run_pipeline(site.file)
    assert (outcome.status, outcome.exit_code) == ("error", 3)
    assert site.alarms().startswith("error Cannot write")


def test_the_same_input_is_published_once_the_way_is_clear(tmp_path):
    site = Site(tmp_path, "store")
    site.drop(100)
    site.latest.mkdir(parents=True)
    assert [run_pipeline(site.file).status for _ in range(2)] == ["bad_input", "unchanged"]
    assert site.alarms().count("bad_input") == 1
    site.latest.rmdir()
    assert run_pipeline(site.file).status == "optimal"
    assert site.published_cost() == cost(100)


def test_retention_spares_the_published_run_when_a_file_was_taken_away(tmp_path):
    site = Site(tmp_path, "store", "[retention]\nruns = 1")
    site.drop(100)
    good = run_pipeline(site.file)
    (site.latest / "bus.csv").unlink()
    site.drop(900)
    run_pipeline(site.file)
    assert good.run in list(Workbench(tmp_path / "store").runs().run)


def test_a_file_cut_off_before_its_costs_is_not_published(tmp_path):
    site = Site(tmp_path, "store")
    site.drop(100)
    run_pipeline(site.file)
    (site.incoming / "grid.m").write_text(CASE.format(load=120).partition("mpc.gencost")[0])
    with pytest.warns(WorkbenchWarning):
        outcome = run_pipeline(site.file)
    assert (outcome.status, site.published_cost()) == ("bad_input", cost(100))
    assert "may be cut off" in site.alarms()


def test_the_log_stays_json_while_the_server_is_down(tmp_path):
    with socket.socket() as deaf:  # The port is ours, and takes no connection.
        deaf.bind(("127.0.0.1", 0))
        site = Site(tmp_path, f"neo4j://127.0.0.1:{deaf.getsockname()[1]}")
        site.drop(100)
        log = site.run(code=3)
    assert {"library", "finished"} <= {json.loads(line)["event"] for line in log.splitlines()}


def test_check_refuses_an_unknown_table(tmp_path):
    site = Site(tmp_path, "store", "[outputs]\ntables = ['bus', 'values', 'buses']")
    site.drop(100)
    with pytest.raises(InputError, match=r"outputs\.tables.*'buses'"):
        check_pipeline(site.file)


def test_a_sweep_takes_arrays_and_keeps_its_own_scenarios(tmp_path):
    site = Site(tmp_path, "store")
    site.drop(80)
    with pytest.raises(InputError, match="own scenario 'branch 2 out'"):
        sweep(site.incoming / "grid.m", outages=np.array([1, 2]), scenarios={"branch 2 out": {}})
    with pytest.raises(InputError, match="outages cannot be 'All'"):
        sweep(site.incoming / "grid.m", outages="All")


def test_a_sweep_loses_no_row_with_its_worker():
    with dask_client(workers=1) as client:

        def kill(progress):
            if progress.phase == "sweep" and progress.figures["done"] in (1, 4):
                client.wait_for_workers(1, timeout=120)
                (worker,) = client.run(os.getpid).values()
                os.kill(worker, signal.SIGKILL)
                while worker in psutil.pids():
                    time.sleep(0.05)
                time.sleep(0.3)  # for the scheduler to call its results lost

        scales = [0.9, 0.95, 1.05]
        table = sweep("pglib:case5_pjm", "dc", load_scales=scales, scheduler=client, progress=kill)
    expected = [optimize(read("pglib:case5_pjm", "dc", load_scale=s)) for s in (1, *scales)]
    assert list(table["objective"]) == pytest.approx([run.objective for run in expected])
