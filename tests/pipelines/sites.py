"""A folder with a pipeline, as an operator would set it up."""

import json
import os
import subprocess
from contextlib import contextmanager

import pandas as pd

from tests.cli.commands import WORKBENCH

# Two generators at 10 and 30 $/MWh. The line carries 60 MW, so the cost is 600 + 30 (load - 60).
CASE = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 {load} 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 0 0 100 -100 1 100 1 200 0;
2 0 0 100 -100 1 100 1 100 0;
];
mpc.branch = [
1 2 0.0 0.1 0 60 60 60 0 0 1 -30 30;
];
mpc.gencost = [
2 0 0 2 10 0;
2 0 0 2 30 0;
];
"""
PIPELINE = """store = {store}

[source]
paths = "in coming/*.m"
formulation = "dc"
settle_seconds = {settle}

[retry]
attempts = {attempts}
first_wait_seconds = 0.2

[on_failure]
command = ["sh", "-c", 'echo "$WORKBENCH_STATUS $WORKBENCH_MESSAGE" >> alarms']
"""


def cost(load):
    return 600 + 30 * (load - 60)


class Site:
    def __init__(self, folder, store, extra="", settle=0, attempts=1):
        self.folder, self.file = folder, folder / "grid.toml"
        self.incoming, self.latest = folder / "in coming", folder / "grid-results" / "latest"
        self.incoming.mkdir(exist_ok=True)
        text = PIPELINE.format(store=json.dumps(str(store)), settle=settle, attempts=attempts)
        self.file.write_text(text + extra)

    def drop(self, load, name="grid.m"):
        """Upload a case that is the newest file, however coarse the file system's clock."""
        times = [file.stat().st_mtime for file in self.incoming.iterdir()]
        upload = self.incoming / "upload.tmp"
        upload.write_text(CASE.format(load=load))
        if times and upload.stat().st_mtime <= max(times):
            os.utime(upload, (max(times) + 2,) * 2)
        upload.rename(self.incoming / name)

    def published_cost(self):
        """The cost in the outputs, which must belong together."""
        if not self.latest.exists():
            return None
        outputs = self.latest.resolve()
        objective = json.loads((outputs / "run.json").read_text())["objective"]
        assert round(pd.read_csv(outputs / "generator.csv").p_mw @ [10, 30]) == round(objective)
        return round(objective)

    def alarms(self):
        file = self.folder / "alarms"
        return file.read_text() if file.exists() else ""

    @contextmanager
    def process(self, verb, program=WORKBENCH):
        command, pipe = [*program, "pipeline", verb, self.file], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stderr=pipe, text=True) as process:
            try:
                yield process
            finally:
                process.terminate()


def until(process, event):
    """Read a process's log up to an event."""
    for line in process.stderr:
        if (record := json.loads(line))["event"] == event:
            return record
    raise AssertionError(f"the process ended without {event}")
