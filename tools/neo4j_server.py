"""A local Neo4j Community server without Docker: what `make neo4j` and the tests run.

    NEO4J_PASSWORD=... python tools/neo4j_server.py [--home FOLDER] [--port 7687]

It needs Java 17 or 21 and, once, Maven. The server is under the GPL, so its jars are fetched into
a cache folder and never shipped. It listens on loopback only and reports nothing to the vendor.
"""

from __future__ import annotations

import argparse
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

POM = Path(__file__).with_name("neo4j-pom.xml")
HOST = "127.0.0.1"
USERNAME = "neo4j"
SHORTEST_PASSWORD = 8
OPENED_PACKAGES = ("java.nio", "java.io", "sun.nio.ch")
SETTINGS = """\
server.default_listen_address={host}
server.default_advertised_address={host}
server.bolt.listen_address={host}:{port}
server.bolt.advertised_address={host}:{port}
server.bolt.telemetry.enabled=false
server.http.enabled=false
server.https.enabled=false
server.memory.pagecache.size={page_cache}
dbms.usage_report.enabled=false
db.tx_log.preallocate=false
db.tx_log.rotation.retention_policy=keep_none
"""


class ServerError(RuntimeError):
    """The server could not be fetched or started."""


def jar_folder() -> Path:
    """Where the jars of this pom are kept. Another pom gets another folder."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    digest = hashlib.sha256(POM.read_bytes()).hexdigest()[:12]
    return cache / "optigraph-workbench" / f"neo4j-{digest}"


def missing_programs() -> list[str]:
    """The programs that a start would need and that are not on the PATH."""
    needed = ["java"] if jar_folder().is_dir() else ["java", "mvn"]
    return [program for program in needed if shutil.which(program) is None]


def fetch_jars() -> Path:
    """Fill the cache on first use. The folder appears whole or not at all."""
    folder = jar_folder()
    if folder.is_dir():
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        jars = Path(scratch) / "lib"
        goal = ["dependency:copy-dependencies", f"-DoutputDirectory={jars}"]
        _run(["mvn", "--batch-mode", "--quiet", "--file", str(POM), *goal], "fetch Neo4j")
        try:
            jars.rename(folder)
        except OSError:
            if not folder.is_dir():  # Otherwise another process was quicker.
                raise
    return folder


def free_port() -> int:
    """A loopback port that nothing listens on now."""
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


class Neo4jServer:
    """One server process, with its data under `home`. It can be stopped or killed and restarted."""

    def __init__(
        self,
        home: Path,
        password: str,
        *,
        port: int | None = None,
        heap: str = "2g",
        page_cache: str = "512m",
        java_options: tuple[str, ...] = (),
        settings: str = "",
    ) -> None:
        self.home = home.resolve()
        self.port = port or free_port()
        self.address = f"neo4j://{HOST}:{self.port}"
        self._password = password
        self._settings = (
            SETTINGS.format(host=HOST, port=self.port, page_cache=page_cache) + settings
        )
        self._java_options = (f"-Xmx{heap}", *java_options)
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        """The id of the server's process, once it has been started."""
        return self._process.pid if self._process else None

    @property
    def is_running(self) -> bool:
        """Whether the server has been started and has not ended."""
        return self._process is not None and self._process.poll() is None

    def start(self, timeout: float = 300.0) -> None:
        """Start the server and return once it takes connections."""
        if missing := missing_programs():
            raise ServerError(f"Neo4j needs {' and '.join(missing)} on the PATH. Install it.")
        self._check_port()
        configuration = self.home / "conf"
        configuration.mkdir(parents=True, exist_ok=True)
        (configuration / "neo4j.conf").write_text(self._settings)
        java = ["java", *self._java_options, "-cp", str(fetch_jars() / "*")]
        java += [f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in OPENED_PACKAGES]
        environment = os.environ | {"NEO4J_HOME": str(self.home), "NEO4J_CONF": str(configuration)}
        if not (self.home / "data" / "databases" / "system").exists():
            self._set_password(java, environment)
        folders = [f"--home-dir={self.home}", f"--config-dir={configuration}"]
        with (self.home / "console.log").open("wb") as console:
            self._process = subprocess.Popen(
                [*java, "org.neo4j.server.CommunityEntryPoint", *folders],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=console,
            )
        try:
            self._wait_until_up(self._process, timeout)
        except BaseException:
            self.kill()
            raise

    def wait(self) -> int:
        """Block until the server ends, and return its exit code."""
        return self._process.wait() if self._process else 0

    def stop(self, timeout: float = 60.0) -> None:
        """Shut the server down cleanly."""
        if self._process:
            self._process.terminate()
            try:
                self._process.wait(timeout)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self) -> None:
        """End the server at once, as a power cut would."""
        if self._process:
            self._process.kill()
            self._process.wait()

    def _check_port(self) -> None:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((HOST, self.port))
            except OSError as error:
                raise ServerError(
                    f"Cannot listen on port {self.port}: {error.strerror}. Choose another --port."
                ) from None

    def _set_password(self, java: list[str], environment: dict[str, str]) -> None:
        # Java reads arguments from an @file, which keeps the password out of the process list.
        escaped = self._password.replace("\\", "\\\\").replace('"', '\\"')
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=self.home) as arguments:
            arguments.write(f'org.neo4j.cli.AdminTool dbms set-initial-password -- "{escaped}"')
            arguments.flush()
            _run([*java, f"@{arguments.name}"], "set the password", environment)

    def _wait_until_up(self, process: subprocess.Popen[bytes], timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection((HOST, self.port), timeout=1).close()
            except OSError:
                time.sleep(0.2)
            else:
                return
        logs = [self.home / "console.log", self.home / "logs" / "neo4j.log"]
        text = "\n".join(log.read_text(errors="replace")[-3000:] for log in logs if log.exists())
        raise ServerError(f"Neo4j did not start. Its log ends:\n{text}")


def _run(command: list[str], purpose: str, environment: dict[str, str] | None = None) -> None:
    done = subprocess.run(
        command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        raise ServerError(f"Could not {purpose}:\n{(done.stdout + done.stderr)[-3000:]}")


def main() -> int:
    """Run a server in the foreground until Ctrl-C or SIGTERM."""
    parser = argparse.ArgumentParser(description="Run a local Neo4j Community server.")
    parser.add_argument("--home", type=Path, default=Path(".neo4j"), help="folder for its data")
    parser.add_argument("--port", type=int, default=7687, help="Bolt port on 127.0.0.1")
    parser.add_argument("--heap", default="2g", help="largest Java heap")
    parser.add_argument("--fetch", action="store_true", help="fill the jar cache and stop")
    options = parser.parse_args()
    password = os.environ.get("NEO4J_PASSWORD", "")
    if not options.fetch and len(password) < SHORTEST_PASSWORD:
        parser.error(
            f"set NEO4J_PASSWORD to {SHORTEST_PASSWORD} characters or more. "
            "The first start makes it the password of the user neo4j."
        )
    server = Neo4jServer(options.home, password, port=options.port, heap=options.heap)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if options.fetch:
            print(fetch_jars())
            return 0
        server.start()
        print(f"Neo4j is up, with its data in {server.home}. Ctrl-C stops it.")
        print(f"  export WORKBENCH_STORE={server.address} NEO4J_USERNAME={USERNAME}", flush=True)
        return server.wait()
    except KeyboardInterrupt:
        return 0
    except (ServerError, OSError) as error:
        print(error, file=sys.stderr)
        return 3
    finally:
        server.stop()


if __name__ == "__main__":
    sys.exit(main())
