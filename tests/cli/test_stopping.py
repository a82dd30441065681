"""A signal stops a command in the same way wherever it lands."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import signal
from workbench.cli.stopping import run_until_stopped

def stop():
    signal.raise_signal({number})

class Finalized:
    def __del__(self):
        stop()

def command():
    try:
        {action}
        print("went on")
    except KeyboardInterrupt:
        print("cleaned up")
        raise

run_until_stopped(command)
"""
LIBRARIES = {
    "rewording": "try: stop()\nexcept BaseException as error: raise ImportError from error",
    "dropping": "try: stop()\nexcept BaseException: pass",
    "nesting": "try: import dropping\nexcept BaseException: pass",
    "hanging": "stop()\nstop()\nwhile True: pass",
}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    "action",
    [
        "stop()",
        "exec('stop()')",
        "Finalized()",
        "import rewording",
        "import dropping",
        "import hanging",
        "import nesting",
    ],
)
def test_a_signal_is_an_interrupt_and_exits_130(tmp_path, number, action):
    (tmp_path / "program.py").write_text(PROGRAM.format(number=int(number), action=action))
    for name, text in LIBRARIES.items():
        (tmp_path / f"{name}.py").write_text(f"from __main__ import stop\n{text}")
    done = subprocess.run(
        [sys.executable, "-m", "program"], cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stdout, done.stderr) == (130, "cleaned up\n", "")
