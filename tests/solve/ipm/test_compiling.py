"""Kernels are compiled once, wherever there is room, and only for those who need them."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import GenericAlias

import numpy as np
import pytest

from workbench.model.errors import SetupError
from workbench.solve.linalg import ldl
from workbench.solve.native import kernels
from workbench.solve.native.threads import Threads

ROOT = Path(__file__).parents[3]
MODULE = """
from workbench.model.arrays import Floats
from workbench.solve.native.kernels import kernel

@kernel
def total(count: int, values: Floats) -> float:
    result = 0.0
    for i in range(count):
        result += values[i]
    return result
"""
USE = """
import sys, numpy, adding
from workbench.solve.native.kernels import prepare
prepare(lambda: print("announced"))
print(adding.total(3, numpy.arange(3.0)), "numba" in sys.modules)
"""


def test_processes_compile_once_beside_an_install_that_cannot_be_written(tmp_path):
    # A file in the way stops root too, whom permissions do not.
    package = tmp_path / "workbench"
    package.mkdir()
    (package / "model").symlink_to(ROOT / "workbench" / "model")
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "solve" / "native", package / "solve" / "native", ignore=ignored)
    for name in ("__init__.py", "solve/__init__.py", "solve/native/__pycache__"):
        (package / name).touch()
    (tmp_path / "adding.py").write_text(MODULE)
    env = {**os.environ, "WORKBENCH_CACHE": "", "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def outputs(count):
        how = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "env": env}
        command = [sys.executable, "-c", USE]
        started = [subprocess.Popen(command, cwd=tmp_path, **how) for _ in range(count)]
        return "".join(process.communicate()[0] for process in started)

    together = outputs(2)
    assert together.count("3.0 False") == 2, together
    assert together.count("Compiling the interior-point solver") == 1
    assert "announced" in together
    assert outputs(1) == "3.0 False\n"
    (code,) = (tmp_path / "cache" / "optigraph-workbench").glob("*.o")
    code.write_bytes(code.read_bytes()[:-50])
    assert "3.0 False" in outputs(1), "a file that was cut short is made anew"


def test_a_cache_that_cannot_be_written_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.raises(SetupError, match="Set WORKBENCH_CACHE"):
        kernels.prepare(processor="generic")


@pytest.mark.parametrize("arguments", [["--help"], ["run", "examples/data/six-bus.m"]])
def test_small_jobs_load_no_compiler(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "workbench", *arguments]
    env = {**os.environ, "WORKBENCH_STORE": str(tmp_path)}
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=env, check=True)
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "llvmlite"}


def test_ctrl_c_reaches_a_factorisation_that_is_one_long_front(monkeypatch):
    monkeypatch.setattr(ldl, "_LONG_SECONDS", 0.0)
    size = 3000
    rows, columns = np.tril_indices(size)
    factors = ldl.Factorisation(size, rows, columns, groups=np.zeros(size, int), threads=Threads(2))
    values = np.where(rows == columns, 2.0, 1.0)
    # The signal follows the start of the work, however slow the machine is.
    work, stopped = factors._workspace(0), threading.Event()

    def interrupt():
        while not work.inverse[0] and not stopped.is_set():
            time.sleep(0.001)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        factors.factorise(values)
    stopped.set()
    assert not work.inverse[2 * size - 2], "the last pivot was never reached"


@pytest.mark.parametrize(
    "hint",
    [np.ndarray[tuple[int, ...], np.dtype[np.int32]], GenericAlias(np.ndarray, np.int32)],
    ids=["before NumPy 2.5", "from NumPy 2.5"],
)
def test_an_array_annotation_gives_its_element_type(hint):
    assert kernels.element_type(hint) == np.int32
