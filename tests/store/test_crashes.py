"""A short form of the crash campaign. It forks, so it runs in a process of its own."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys
from pathlib import Path
from benchmarks.crash.damage import damage_payloads
from benchmarks.crash.kills import Trial
from benchmarks.crash.stage import Stage

stage, faults = Stage(sys.argv[1], Path(sys.argv[2])), []
for name in ("partition, replacing", "publish, replacing"):
    trial = Trial(stage, name, 0, faults)
    last = trial.counts["steps"] - 1
    # Embedded: the commit is logged, its checkpoint has begun, and the checkpoint is logged.
    for back in (8, 5, 4) if stage.store.engine == "embedded" else (1, 0):
        trial.kill_at_step(last - back)
    assert trial.counts["undone"] and trial.counts["done"], (name, trial.counts)
trial.kill_at_moment()
damage_payloads(stage, 0, faults, most=1)
sys.exit("\\n".join(faults) or 0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux to stop a process at each step")
def test_a_killed_replacement_is_all_or_nothing(store_address, tmp_path):
    command = [sys.executable, "-c", SCRIPT, store_address, tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
