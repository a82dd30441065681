import subprocess
import sys
import time

import numpy as np
import pytest

from workbench import InputError, OptiGraph, Workbench

OPTIMUM = 35.574999


def control():
    graph = OptiGraph("control")
    state, action = graph.add_nodes("state", 100), graph.add_nodes("control", 99)
    x, u = state.add_variable("x", lower=0), action.add_variable("u", lower=-1000)
    state.minimize(x**2)
    action.minimize(u**2)
    state.add_constraint("initial", x[0] == 0)
    graph.link("dynamics", x[1:] == x[:-1] + u + np.sin(np.arange(1, 100)))
    return graph, x


def test_a_run_comes_back_as_it_was_solved(store_address):
    graph, x = control()
    with Workbench(store_address) as wb:
        run = wb.solve(wb.save(graph), tolerance=1e-9)
        again = wb.load_run("control")
    assert run.objective == pytest.approx(OPTIMUM, abs=1e-6)
    assert (again.number, again.model, again.version) == (run.number, "control", 1)
    assert again.settings == {"method": "central", "tolerance": 1e-9}
    assert again.provenance["software"]["ipopt"].startswith("3.")
    np.testing.assert_array_equal(again.value(x), run.value("x"))
    np.testing.assert_array_equal(again.dual("dynamics"), run.dual("dynamics"))


@pytest.mark.parametrize("method", ["schwarz", "schur"])
def test_decomposition_uses_one_stored_partition(store_address, method):
    with Workbench(store_address) as wb:
        stored = wb.save(control()[0])
        made = stored.partition(8, imbalance=0.1)
        for how in ({"parts": 8, "imbalance": 0.1}, {"parts": made.name}):
            run = wb.solve("control", method, **how)
            assert run.objective == pytest.approx(OPTIMUM, rel=1e-5)
            assert run.settings["partition"] == made.name
        assert len(stored.partitions()) == 1


def test_a_stored_run_is_a_warm_start(tmp_path):
    wb = Workbench(tmp_path)
    cold = wb.run("pglib:case118_ieee")
    warm = wb.run("pglib:case118_ieee", settings={"load_scale": 1.01}, start=cold.number)
    assert (warm.status, warm.version) == ("optimal", 2)
    assert warm.iterations < cold.iterations
    assert len(*warm.provenance["inputs"].values()) == 64


def test_a_model_without_a_run(tmp_path):
    wb = Workbench(tmp_path)
    wb.save(control()[0])
    with pytest.raises(InputError, match="no run yet"):
        wb.load_run("control")


def test_a_process_killed_in_mid_solve_leaves_a_failed_run(tmp_path):
    wb = Workbench(tmp_path)
    wb.save(control()[0])
    program = (
        "import os, sys, workbench\n"
        "die = lambda step: step.iteration and os.kill(os.getpid(), 9)\n"
        "workbench.Workbench(sys.argv[1]).solve('control', 'schur', parts=2, progress=die)"
    )
    assert subprocess.run([sys.executable, "-c", program, tmp_path]).returncode == -9
    deadline = time.monotonic() + 120
    while wb.runs().empty and time.monotonic() < deadline:
        time.sleep(0.2)
    run = wb.load_run("control")
    assert (run.status, run.method) == ("failed", "schur")
    assert "killed" in run.message
