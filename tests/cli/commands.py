"""Running the `workbench` command in a real process.

Importing the libraries takes a second, so the process is forked from one that has done that. The
manual's pages, and a test that gives options for `subprocess.run`, start a new interpreter.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from workbench.cli import main

WORKBENCH = [sys.executable, "-m", "workbench"]
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(
    [
        *("workbench.cli", "workbench.pipelines", "workbench.ingest.power"),
        *("pandas", "scipy.sparse.csgraph", "highspy", "ladybug", "neo4j"),
    ]
)


def command(*arguments, code=0, cwd=".", **options):
    """Run a command, and check its exit code and that it printed no traceback."""
    words = list(map(str, arguments))
    if options:
        done = subprocess.run(
            [*WORKBENCH, *words], capture_output=True, text=True, timeout=300, cwd=cwd, **options
        )
    else:
        done = _forked(words, cwd)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stderr
    return done


def command_json(*arguments, **options):
    """The strict JSON document of a command."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(command(*arguments, "--json", **options).stdout, parse_constant=refuse)


def become_the_command(words, environment):
    """Give a forked process the arguments and the environment that a new one would have."""
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["workbench", *words]


def _forked(words, cwd):
    with tempfile.TemporaryDirectory() as folder:
        logs = Path(folder, "stdout"), Path(folder, "stderr")
        process = CONTEXT.Process(target=_run, args=(words, dict(os.environ), cwd, logs))
        process.start()
        try:
            process.join(300)
        finally:
            process.kill()
        return subprocess.CompletedProcess(words, process.exitcode, *map(Path.read_text, logs))


def _run(words, environment, cwd, logs):
    become_the_command(words, environment)
    os.chdir(cwd)
    for descriptor, log in enumerate(logs, 1):
        os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), descriptor)
    main()
