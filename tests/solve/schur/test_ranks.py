"""The Schur method on real MPI ranks, and what happens when one of them fails."""

import json
import os
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.solve.schur.models import tangle
from workbench import Workbench, optimize, read
from workbench.solve.parallel.communicator import RankError
from workbench.solve.parallel.launcher import LocalRanks, find_mpiexec
from workbench.solve.solvers.ipm.job import Job
from workbench.solve.solvers.ipm.options import Options
from workbench.solve.solvers.ipm.split import choose_border, local_problem

ROOT = Path(__file__).parents[3]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT), "UCX_TLS": "self,sm"}


def ranks_of(process):
    """The local ranks below a process."""
    ranks = []
    for child in process.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if child.cmdline()[3:4] == ["workbench.solve.parallel.rank"]:
                ranks.append(child)
    return ranks


def survivors(processes, seconds=0):
    deadline = time.monotonic() + seconds

    def is_alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    while (alive := list(filter(is_alive, processes))) and time.monotonic() < deadline:
        time.sleep(0.05)
    return alive


def mpiexec(ranks, *arguments, folder=None):
    command = [find_mpiexec(), "-n", str(ranks), sys.executable, *arguments]
    return subprocess.run(
        command, capture_output=True, text=True, env=ENVIRONMENT, cwd=folder, timeout=300
    )


def test_one_two_and_three_ranks_give_the_same_optimum():
    graph = read("pglib:case30_ieee")
    one, *others = (optimize(graph, "schur", parts=5, workers=count) for count in (1, 2, 3))
    for count, result in enumerate(others, 2):
        assert (result.status, result.details["ranks"]) == ("optimal", count)
        assert result.objective == pytest.approx(one.objective, rel=1e-9)
        np.testing.assert_allclose(result.primal, one.primal, atol=1e-6)
        assert result.seconds["communication"] > 0


def test_a_good_run_leaves_no_process():
    family = []

    def look(progress):
        if progress.iteration == 1 and not family:
            family.extend(ranks_of(psutil.Process()))
            family.append(family[0].parent())

    assert optimize(tangle(2), "schur", parts=2, workers=2, progress=look).status == "optimal"
    assert len(family) == 3
    assert not survivors(family, 30)


def test_restoration_works_across_ranks():
    graph = read("pglib:case5_pjm", load_scale=3)
    assert optimize(graph, "schur", parts=2, workers=2).status == "infeasible"


def test_a_killed_rank_gives_a_stored_failure_and_leaves_no_process(tmp_path):
    seen = []

    def kill_one(progress):
        if progress.iteration == 1 and not seen:
            seen.extend(ranks_of(psutil.Process()))
            assert not [c for p in (*seen, seen[0].parent()) for c in p.net_connections("inet")]
            seen[-1].kill()

    with Workbench(tmp_path / "store") as wb:
        wb.save(read("pglib:case118_ieee"), "grid")
        run = wb.solve("grid", method="schur", parts=4, workers=2, progress=kill_one)
        assert list(wb.runs()["status"]) == ["failed"]
    assert "ended without a result" in run.message
    assert len(seen) == 2
    assert not survivors(seen)


def test_a_rank_that_raises_gives_the_cause():
    columns = tangle(0).columns()
    decomposition = choose_border(columns.problem, columns.variable_node % 2, 2)

    def job_of(rank):
        local = local_problem(columns.problem, None, decomposition, np.arange(2), rank)
        broken = replace(local, problem=replace(local.problem, start=np.zeros(1000)))
        return Job(broken if rank else local, Options())

    with closing(LocalRanks(2)) as ranks:
        with pytest.raises(RankError, match=r"Rank 1 raised ValueError: .*shape"):
            ranks.run(job_of, print)
        processes = ranks_of(psutil.Process())
    assert len(processes) == 2
    assert not survivors(processes)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_ranks_end_with_the_program_that_started_them(number):
    script = """
        import signal, time
        from tests.solve.schur.models import control
        from workbench import optimize

        def pause(progress):
            if progress.iteration == 1:
                print("solving", flush=True)
                time.sleep(300)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        optimize(control(), "schur", parts=2, workers=2, progress=pause)
    """
    with subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(script)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=ENVIRONMENT,
    ) as program:
        assert program.stdout.readline() == "solving\n"
        family = psutil.Process(program.pid).children(recursive=True)
        program.send_signal(number)
        _, errors = program.communicate(timeout=60)
    assert len(family) == 3
    assert not survivors(family, 30)
    assert ("KeyboardInterrupt" in errors) == (number == signal.SIGINT)


def test_a_script_under_the_users_mpiexec_runs_once_and_solves_on_all_ranks():
    script = """
        import json
        from mpi4py import MPI
        from tests.solve.schur.models import compare_with_dense, stripes, tangle
        from workbench import optimize
        from workbench.solve.schur import serve_ranks
        from workbench.solve.parallel.communicator import MpiCommunicator

        columns = tangle(1).columns()
        comm, parts = MpiCommunicator(MPI.COMM_WORLD), columns.variable_node % 5
        step = compare_with_dense(comm, columns.problem, parts, 1)[:3]
        serve_ranks()
        graph = tangle(2)
        # The second solve has fewer parts than there are ranks.
        results = [optimize(graph, "schur", parts=stripes(graph, count)) for count in (4, 2)]
        print(json.dumps([step, [[r.objective, r.details["ranks"]] for r in results]]))
    """
    run = mpiexec(3, "-c", textwrap.dedent(script))
    assert run.returncode == 0, run.stderr
    (difference, negative, expected), results = json.loads(run.stdout)
    assert difference < 1e-8
    assert negative == expected
    assert results == [[pytest.approx(optimize(tangle(2)).objective, rel=1e-6), 3]] * 2


def test_the_command_under_the_users_mpiexec_stores_one_run(tmp_path):
    command = ["-m", "workbench", "run", "pglib:case5_pjm", "--method", "schur", "--json"]
    run = mpiexec(2, *command, "--store", "store", folder=tmp_path)
    assert json.loads(run.stdout)["objective"] == pytest.approx(17551.89, abs=0.01)
    with Workbench(tmp_path / "store") as wb:
        assert len(wb.runs()) == 1


def test_a_rank_that_raises_under_the_users_mpiexec_fails_the_run_and_ends_the_job():
    script = """
        import os, signal
        from mpi4py import MPI
        from tests.solve.schur.models import control
        from workbench import optimize
        from workbench.solve.schur import serve_ranks

        def fail(*_):
            raise OSError("the disk is on fire")

        def disturb(progress):
            if progress.iteration == 1:
                os.kill(processes[1], signal.SIGUSR2)

        signal.signal(signal.SIGUSR2, fail)
        processes = MPI.COMM_WORLD.allgather(os.getpid())
        serve_ranks()
        result = optimize(control(), "schur", parts=2, progress=disturb)
        print(result.status, result.message)
    """
    run = mpiexec(2, "-c", textwrap.dedent(script))
    assert run.stdout.startswith("failed Rank 1 raised OSError: the disk is on fire")


def test_a_shell_that_srun_started_is_no_rank(tmp_path):
    shell = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}
    command = ["-m", "workbench", "run", "pglib:case5_pjm", "--method", "schur", "--workers", "2"]
    run = subprocess.run(
        [sys.executable, *command, "--json", "--store", tmp_path / "store"],
        capture_output=True,
        text=True,
        env=ENVIRONMENT | shell,
        timeout=300,
    )
    assert json.loads(run.stdout)["objective"] == pytest.approx(17551.89, abs=0.01)


THREADS = """
from concurrent.futures import ThreadPoolExecutor
from workbench import optimize, read

def solve(how):
    return round(optimize(read("pglib:case57_ieee"), **how).objective)

with ThreadPoolExecutor(4) as pool:
    print(set(pool.map(solve, [{"method": "schur", "parts": 2, "workers": 1}, {}] * 4)))
"""


def test_solves_in_threads_do_not_disturb_each_other():
    # In a process of its own, since a clash in compiled code would end this one.
    run = subprocess.run([sys.executable, "-c", THREADS], capture_output=True, text=True)
    assert run.stdout == "{37589}\n", run.stderr
