"""Schwarz on real Dask worker processes."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

from tests.solve.schwarz.models import assert_matches_central, blocks, control, rod
from workbench.ingest import read
from workbench.ingest.gas import build_gas, generate_gas
from workbench.model.errors import InputError, SetupError
from workbench.queries import partition_graph
from workbench.solve import optimize
from workbench.solve.parallel import dask_pool
from workbench.solve.parallel.cluster import dask_client


@pytest.fixture(scope="module")
def cluster():
    with dask_client(workers=2) as client:
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=120)
    return cluster


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def held_subproblems(client):
    def count(dask_worker):
        return sum(len(getattr(value, "objects", ())) for value in dask_worker.data.values())

    return sorted(client.run(count).values())


@pytest.mark.parametrize("solver", [None, "pyomo:highs"])
def test_the_control_problem_with_uneven_cuts(client, solver):
    graph, parts = control()
    result = optimize(graph, "schwarz", parts=parts, overlap=1, solver=solver, scheduler=client)
    assert_matches_central(result, graph, duals=False)
    assert (result.details["workers"], result.solver) == (2, solver or "ipopt")


@pytest.mark.parametrize(
    ("case", "formulation", "settings", "overlap", "solver"),
    [
        ("case1354_pegase", "dc", {"beta": 5e4}, 12, None),
        ("case118_ieee", "ac", {}, 8, None),
        ("case118_ieee", "ac", {}, 8, "pyomo:workbench"),
    ],
)
def test_power_networks(client, case, formulation, settings, overlap, solver):
    graph = read(f"pglib:{case}", formulation, **settings)
    result = optimize(graph, "schwarz", parts=4, overlap=overlap, solver=solver, scheduler=client)
    assert_matches_central(result, graph, duals=False)


def test_a_gas_network(client):
    graph = build_gas(generate_gas(30), nx=3, nt=4)
    parts = partition_graph(graph, 2, imbalance=0.1)
    result = optimize(graph, "schwarz", parts=parts, overlap=8, scheduler=client)
    assert_matches_central(result, graph, duals=False)


def test_workers_hold_only_their_own_subproblems_and_only_for_the_solve(client, monkeypatch):
    sent, held = [], []
    submit = client.submit

    def watched(function, *arguments, **options):
        sent.extend(item.content for item in arguments if isinstance(item, dask_pool.Packed))
        return submit(function, *arguments, **options)

    def look(step):
        if step.iteration == 2:
            held.extend(held_subproblems(client))

    monkeypatch.setattr(client, "submit", watched)
    graph, *_ = rod(40)
    options = {"parts": blocks(40, 4), "overlap": 2}
    result = optimize(graph, "schwarz", scheduler=client, progress=look, **options)
    assert held == [2, 2]
    assert sorted(number for batch in sent for number in batch.new) == [0, 1, 2, 3]
    assert max(len(r.values) for batch in sent for r in batch.arguments.values()) <= 3
    assert eventually(lambda: held_subproblems(client) == [0, 0])
    np.testing.assert_allclose(result.primal, optimize(graph, "schwarz", **options).primal)


def test_a_cluster_is_joined_by_address_and_workers_limits_its_use(client):
    graph, *_ = rod()
    address = client.scheduler.address
    result = optimize(graph, "schwarz", parts=blocks(), overlap=3, scheduler=address, workers=1)
    assert_matches_central(result, graph)
    assert result.details["workers"] == 1


@pytest.mark.timeout(120)
def test_answers_may_travel_for_longer_than_the_poll_for_dead_workers(client, monkeypatch):
    fetch = client.cluster.scheduler.handlers["gather"]

    async def distant(keys):
        await asyncio.sleep(0.05)
        return await fetch(keys)

    monkeypatch.setitem(client.cluster.scheduler.handlers, "gather", distant)
    monkeypatch.setattr(dask_pool, "_POLL_SECONDS", 0.001)
    graph, *_ = rod()
    result = optimize(graph, "schwarz", parts=blocks(), overlap=3, scheduler=client)
    assert_matches_central(result, graph)
    assert result.details["rebuilt_subproblems"] == 0
    assert client.submit(abs, -1).result() == 1


def test_an_error_on_a_worker_reaches_the_caller(client):
    graph, nodes, x = rod()
    nodes.minimize(np.exp(x), name="more")
    with pytest.raises(InputError, match="pyomo:highs cannot take this model"):
        optimize(graph, "schwarz", parts=blocks(), solver="pyomo:highs", scheduler=client)


@pytest.mark.parametrize("moment", ["between iterations", "during a solve", "at the end"])
def test_a_killed_worker_does_not_change_the_answer(client, moment):
    graph, *_ = rod()
    options = {"parts": blocks(), "overlap": 2}
    undisturbed = optimize(graph, "schwarz", **options)
    victim = min(client.run(os.getpid).values())

    def kill(step):
        if step.iteration != (undisturbed.iterations if moment == "at the end" else 3):
            return
        if moment == "during a solve":
            # Stopped, it is given its task and cannot finish it.
            os.kill(victim, signal.SIGSTOP)
            threading.Timer(0.6, os.kill, (victim, signal.SIGKILL)).start()
        else:
            os.kill(victim, signal.SIGKILL)

    result = optimize(graph, "schwarz", scheduler=client, progress=kill, **options)
    assert result.status == "optimal"
    assert result.details["rebuilt_subproblems"] >= 1
    np.testing.assert_allclose(result.primal, undisturbed.primal, atol=1e-6)


def test_a_killed_worker_takes_its_solver_program_along(client):
    def start_program():
        return os.getpid(), subprocess.Popen(
            [sys.executable, "-c", "import time; time.sleep(99)"]
        ).pid

    worker, program = client.submit(start_program, pure=False).result()
    program = psutil.Process(program)
    os.kill(worker, signal.SIGKILL)
    assert eventually(lambda: not is_alive(program))


def test_everything_listens_on_loopback_only(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def test_a_scheduler_that_is_no_client_or_a_closed_one_is_refused(client):
    with pytest.raises(InputError, match="get_client"), dask_client(scheduler=client.cluster):
        pass
    with dask_client(scheduler=client.scheduler.address) as second:
        assert second.submit(abs, -1).result() == 1
    with pytest.raises(SetupError, match="closed"), dask_client(scheduler=second):
        pass


UNGUARDED_SCRIPT = """
import sys
from tests.solve.schwarz.models import blocks, rod
from workbench.solve import optimize

print("script ran", flush=True)

def wait(step):
    if step.iteration == 2:
        print("iterating", flush=True)
        sys.stdin.readline()

result = optimize(rod()[0], "schwarz", parts=blocks(), overlap=2, workers=1, progress=wait)
print(result.status)
"""


@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGKILL])
def test_a_plain_script_leaves_no_process_however_it_ends(tmp_path, pytestconfig, ending):
    script = tmp_path / "script.py"
    script.write_text(UNGUARDED_SCRIPT)
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    with subprocess.Popen(
        [sys.executable, script],
        env={**os.environ, "PYTHONPATH": str(pytestconfig.rootpath), "TMPDIR": str(scratch)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        assert [process.stdout.readline() for _ in range(2)] == ["script ran\n", "iterating\n"]
        children = psutil.Process(process.pid).children(recursive=True)
        assert children
        if ending is not None:
            process.send_signal(ending)
            process.wait(120)
        output, errors = process.communicate("\n", timeout=120)
    if ending is None:
        assert (output, errors) == ("optimal\n", "")
    else:
        assert process.returncode == -ending
    assert eventually(lambda: not any(map(is_alive, children)))
    assert not list(scratch.glob("workbench-dask-*"))


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
