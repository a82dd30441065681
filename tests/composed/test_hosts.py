"""Neo4j, a scheduler, two workers and the caller as five hosts that share no store folder.

Each is a network namespace that this test makes. They hang on a bridge in a sixth, so nothing
listens in the machine's own namespace, and nothing inside can reach out.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.composed.models import WEATHER, plan, scenario
from tests.stores import QUICK_JAVA, require_java
from tools.neo4j_server import USERNAME, fetch_jars
from workbench import optimize

ROOT = Path(__file__).resolve().parents[2]
HOSTS = {
    name: f"10.77.0.{number}"
    for number, name in enumerate(["neo4j", "scheduler", "worker1", "worker2", "caller"], 1)
}
STORE, SCHEDULER = f"bolt://{HOSTS['neo4j']}:7687", f"tcp://{HOSTS['scheduler']}:8786"
# A server ends when its input does, so also when the test is killed.
NEO4J = f"""
import os, pathlib, sys
from tools import neo4j_server
neo4j_server.HOST = {HOSTS["neo4j"]!r}
server = neo4j_server.Neo4jServer(
    pathlib.Path("home"), os.environ["NEO4J_PASSWORD"], port=7687, heap="512m", page_cache="64m",
    java_options={QUICK_JAVA!r},
)
server.start()
print("up", flush=True)
sys.stdin.read()
server.kill()
"""
DASK = f"""
import asyncio, os, sys
from distributed import Scheduler, Worker
host = sys.argv[1]
quiet = dict(host=host, dashboard=False, dashboard_address=host + ":0")
async def serve():
    is_scheduler = host == {HOSTS["scheduler"]!r}
    async with Scheduler(port=8786, **quiet) if is_scheduler else Worker({SCHEDULER!r}, nthreads=1, **quiet):
        print("up", flush=True)
        await asyncio.to_thread(sys.stdin.read)
        os._exit(0)
asyncio.run(serve())
"""  # noqa: E501
CALLER = f"""
import json, sys
from tests.composed.models import WEATHER, plan, scenario
from workbench import Workbench
from workbench.store import Store
del Store.load_members, Store.save_member_results  # the workers' business
with Workbench({STORE!r}, auth=({USERNAME!r}, sys.stdin.readline().strip())) as wb:
    members = wb.save_many(scenario, WEATHER, scheduler={SCHEDULER!r})
    wb.save(plan(dict(zip(WEATHER, members))))
    run = wb.solve("plan", "benders", master=["owner"], scheduler={SCHEDULER!r})
    found = run.status, run.objective, run.details["workers"], run.value("dry/hour.fuel").tolist()
    print(json.dumps(found))
"""


def ip(*words, check=True):
    return subprocess.run(["ip", *words], check=check, capture_output=True, text=True)


@pytest.fixture
def namespaces():
    """The prefix of the hosts' namespaces."""
    if sys.platform != "linux" or not shutil.which("ip"):
        pytest.skip("network namespaces need Linux and the command ip, of iproute2")
    prefix = f"workbench-{secrets.token_hex(4)}-"
    with ExitStack() as stack:
        try:
            for name in ("switch", *HOSTS):
                ip("netns", "add", prefix + name)
                stack.callback(ip, "netns", "delete", prefix + name, check=False)
            switch = "-n", f"{prefix}switch", "link"
            ip(*switch, "add", "name", "hub", "up", "type", "bridge")
            for name, address in HOSTS.items():
                peer = "peer", "name", "eth0", "netns", prefix + name
                ip(*switch, "add", "name", name, "type", "veth", *peer)
                ip(*switch, "set", "dev", name, "master", "hub", "up")
                ip("-n", prefix + name, "address", "add", f"{address}/24", "dev", "eth0")
                for device in ("lo", "eth0"):
                    ip("-n", prefix + name, "link", "set", "dev", device, "up")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make network namespaces here: {error.stderr.strip()}")
        yield prefix


def test_neo4j_and_two_workers_on_separate_hosts(namespaces, tmp_path):
    require_java()
    fetch_jars()
    password = 'it\'s "a" pass\\word ' + secrets.token_hex(12)
    login = {"NEO4J_USERNAME": USERNAME, "NEO4J_PASSWORD": password}
    bare = {k: v for k, v in os.environ.items() if not k.startswith(("NEO4J_", "WORKBENCH_"))}

    def start(host, script, environment):
        (folder := tmp_path / host).mkdir()
        with (folder / "log").open("w") as log:
            process = subprocess.Popen(
                [
                    "ip",
                    "netns",
                    "exec",
                    namespaces + host,
                    sys.executable,
                    "-c",
                    script,
                    HOSTS[host],
                ],
                cwd=folder,
                env=bare | environment | {"PYTHONPATH": str(ROOT), "TMPDIR": str(folder)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        return stack.enter_context(process)

    with ExitStack() as stack:
        servers = {
            "neo4j": start("neo4j", NEO4J, login),
            "scheduler": start("scheduler", DASK, {}),
            **{name: start(name, DASK, login) for name in ("worker1", "worker2")},
        }
        for name, server in servers.items():
            assert server.stdout.readline() == "up\n", (tmp_path / name / "log").read_text()
        caller = start("caller", CALLER, {})
        stack.callback(caller.kill)
        output, _ = caller.communicate(f"{password}\n", timeout=300)
        assert caller.returncode == 0, (tmp_path / "caller" / "log").read_text()

    status, objective, workers, fuel = json.loads(output)
    wanted = optimize(plan({name: scenario(rain) for name, rain in WEATHER.items()}))
    assert (status, objective, workers) == ("optimal", pytest.approx(wanted.objective), 2)
    assert fuel == pytest.approx(wanted.value("dry/hour.fuel"))
