"""A folder with a pipeline, as an operator would set it up."""

import json
import os

import pandas as pd
from typer.testing import CliRunner

from tests.pipelines.processes import Process
from workbench.cli.app import app
from workbench.pipelines import pipeline_status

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
{source}
[retry]
attempts = {attempts}
first_wait_seconds = 0.2

[on_failure]
command = ["sh", "-c", 'echo "$WORKBENCH_STATUS $WORKBENCH_MESSAGE" >> alarms']
"""


def cost(load):
    return 600 + 30 * (load - 60)


class Site:
    def __init__(self, folder, store, extra="", settle=0, attempts=1, source=""):
        self.folder, self.file = folder, folder / "grid.toml"
        self.incoming, self.latest = folder / "in coming", folder / "grid-results" / "latest"
        self.incoming.mkdir(exist_ok=True)
        keys = {"settle": settle, "attempts": attempts, "source": source}
        self.file.write_text(PIPELINE.format(store=json.dumps(str(store)), **keys) + extra)

    def drop(self, load, name="grid.m"):
        self.upload(name, CASE.format(load=load))

    def upload(self, name, text):
        """Make a file the newest, however coarse the file system's clock."""
        times = [file.stat().st_mtime for file in self.incoming.iterdir()]
        upload = self.incoming / "upload.tmp"
        upload.write_text(text)
        if times and upload.stat().st_mtime <= max(times):
            os.utime(upload, (max(times) + 0.01,) * 2)
        upload.rename(self.incoming / name)

    def profile(self, hour, scale=1.0, periods=2, name=None):
        """Upload hourly load factors that begin at an hour of New Year's Day."""
        times = pd.Timestamp("2030-01-01") + pd.to_timedelta(range(hour, hour + periods), "h")
        rows = "".join(f"{time:%Y-%m-%d %H:%M},{scale:.2f}\n" for time in times)
        self.upload(name or f"load-{hour:02}.csv", "time,scale\n" + rows)

    def summary(self):
        return json.loads((self.latest / "run.json").read_text())

    def published_hour(self):
        return pd.Timestamp(pd.read_csv(self.latest / "bus.csv").time[0]).hour

    def statuses(self):
        return list(pipeline_status(self.file).status)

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

    def process(self, verb, rig=None):
        return Process(["pipeline", verb, self.file], rig)

    def run(self, code=0):
        """The log of `pipeline run`."""
        with self.process("run") as run:
            log = run.stderr.read()
            assert run.wait() == code, log
        return log

    def invoke(self, verb, *options, code=0):
        """A command that only reads, in this process."""
        words = ["pipeline", verb, str(self.file), *options]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == code, done.output
        return done


def fed_site(folder, source="", extra="", **options):
    """A fixed network with a load of 100 MW, and a feed of profiles."""
    site = Site(folder, "store", extra, source=f'series = "in coming/*.csv"\n{source}\n', **options)
    if not (site.incoming / "grid.m").exists():
        site.drop(100)
    return site


def events(log, event):
    """The records of one kind in a log."""
    return [record for record in map(json.loads, log.splitlines()) if record["event"] == event]


def until(process, event):
    """Read a process's log up to an event."""
    for line in process.stderr:
        if (record := json.loads(line))["event"] == event:
            return record
    raise AssertionError(f"the process ended without {event}")
