"""What can be checked of the container files without a Docker engine."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import psutil
import pytest
import yaml

from tests.pipelines.sites import CASE, until
from tools.neo4j_server import free_port

ROOT = Path(__file__).resolve().parents[2]
DOCKER = ROOT / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]


def test_the_image_is_not_root_and_copies_what_exists():
    text = (DOCKER / "Dockerfile").read_text()
    assert re.findall(r"(?m)^USER (\S+)", text) == ["1000"]
    copied = [p for line in re.findall(r"(?m)^COPY (?!--)(.*) \S+$", text) for p in line.split()]
    allowed = re.findall(r"(?m)^!(\S+)", (DOCKER / "Dockerfile.dockerignore").read_text())
    assert sorted(copied) == sorted(allowed)
    assert all((ROOT / path).exists() for path in copied)


def test_ports_stay_on_loopback_and_the_password_comes_from_the_environment():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)
    neo4j = SERVICES["neo4j"]
    assert neo4j["environment"]["NEO4J_AUTH"].startswith("neo4j/${NEO4J_PASSWORD:?")
    assert neo4j["environment"]["NEO4J_dbms_usage__report_enabled"] == "false"
    assert neo4j.keys() >= {"volumes", "healthcheck"}


@pytest.mark.parametrize(
    ("password", "fault"),
    [
        ("long enough, with 'quotes', $HOME and *", None),
        ("base64/password", "holds a /"),
        ("cut-short/true", "holds a /"),
        ("-an-option", "begins with -"),
        ("@a-file-name", "begins with - or @"),
        ("seven77", "fewer than 8"),
    ],
)
def test_neo4j_starts_only_with_a_password_that_its_image_takes(password, fault):
    check = SERVICES["password-check"]
    waits_for = SERVICES["neo4j"]["depends_on"]["password-check"]
    assert waits_for == {"condition": "service_completed_successfully"}
    assert check["environment"]["PASSWORD"].startswith("${NEO4J_PASSWORD:?")
    # Compose would fill in a single $ itself, and pass on a double one as single.
    assert not any("$" in word.replace("$$", "") for word in check["entrypoint"])
    words = [word.replace("$$", "$") for word in check["entrypoint"]]
    environment = os.environ | {"PASSWORD": password}
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert done.returncode == (1 if fault else 0)
    assert (fault or "") in done.stderr
    assert password not in done.stdout + done.stderr


def test_the_services_commands_work_as_local_processes(neo4j_address, tmp_path):
    port = str(free_port())

    def local(text):
        text = text.replace("//scheduler:", "//127.0.0.1:").replace(
            "--host scheduler", "--host 127.0.0.1"
        )
        return text.replace("--interface eth0", "--host 127.0.0.1").replace("8786", port)

    data = shutil.copytree(
        DOCKER / "data", tmp_path / "data", ignore=shutil.ignore_patterns("results", "*.m")
    )
    (data / "pipeline.toml").write_text(local((data / "pipeline.toml").read_text()))
    (data / "incoming" / "grid.m").write_text(CASE.format(load=100))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "WORKBENCH_STORE": neo4j_address}
    kind, *probe = SERVICES["pipeline"]["healthcheck"]["test"]
    assert kind == "CMD"

    def health():
        return subprocess.run(probe, cwd=data, env=environment, capture_output=True).returncode

    with ExitStack() as stack:
        processes = {}
        for name in ("scheduler", "worker", "pipeline"):
            process = subprocess.Popen(
                local(" ".join(SERVICES[name]["command"])).split(),
                cwd=data,
                env=environment,
                stderr=subprocess.PIPE if name == "pipeline" else subprocess.DEVNULL,
                text=True,
            )
            processes[name] = stack.enter_context(process)
            stack.callback(process.terminate)
        assert until(processes["pipeline"], "finished")["status"] == "optimal"
        dask = [psutil.Process(processes[name].pid) for name in ("scheduler", "worker")]
        sockets = [c for p in (*dask, *dask[1].children()) for c in p.net_connections()]
        assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}
        assert health() == 0
    assert health() == 1
    table = pd.read_csv(data / "results" / "latest" / "sweep.csv")
    assert list(table.change) == pytest.approx([0, -150, 150], abs=0.01)
