"""A week of hourly files through a rolling pipeline with a battery, with downtime and kills.

What is checked is the plan as it would have been carried out: the first hour of each run, read from
the published tables alone.
"""

import argparse
import json
import math
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import print_table
from workbench import Workbench

CAPACITY, START, EFFICIENCY, RAMP = 120.0, 30.0, 0.9, 8.0
# A cheap unit that ramps by 8 MW an hour, a dear one without a limit, a dump load for what the
# first cannot shed in time, and a battery.
CASE = f"""function mpc = rolling
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 200 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 0 0 100 -100 1 100 1 220 0 0 0 0 0 0 0 0 0 {RAMP / 2} 0 0;
2 0 0 100 -100 1 100 1 300 0 0 0 0 0 0 0 0 0 0 0 0;
2 0 0 100 -100 1 100 1 0 -300 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
1 2 0 0.1 0 300 300 300 0 0 1 -30 30;
];
mpc.gencost = [
2 0 0 2 10 0;
2 0 0 2 60 0;
2 0 0 2 -5 0;
];
mpc.storage = [
2 0 0 {START} {CAPACITY} 40 40 {EFFICIENCY} {EFFICIENCY} 100 -50 50 0 0 0 0 1;
];
"""
JOB = """
[source]
paths = "grid.m"
series = "load-*.csv"
formulation = "dc"
order = "each"
periods = {periods}
settle_seconds = 0

[solve]
carry_state = {carry}

[outputs]
tables = ["generator", "storage"]
keep = 1000

[retention]
runs = {runs}
"""


def set_up(folder: Path, periods: int, *, carry: bool = True, runs: int = 1000) -> Path:
    """Write the network and the pipeline, and return the latter."""
    (folder / "grid.m").write_text(CASE)
    (folder / "job.toml").write_text(
        JOB.format(periods=periods, carry=json.dumps(carry), runs=runs)
    )
    return folder / "job.toml"


def send(folder: Path, hour: int, periods: int, seed: int = 0) -> None:
    """Write the forecast of one hour. Each differs from the one before in every period."""
    rng, lines = random.Random(1000 * seed + hour), ["time,scale"]
    for at in range(hour, hour + periods):
        scale = 0.9 + 0.3 * math.sin(2 * math.pi * at / periods) + rng.uniform(-0.05, 0.05)
        lines.append(f"{pd.Timestamp('2030-01-07') + pd.Timedelta(hours=at)},{scale:.4f}")
    (folder / f"load-{hour}.csv").write_text("\n".join(lines) + "\n")


def audit(folder: Path) -> dict[str, float]:
    """How far the first hours of consecutive runs break the battery's balance and the ramp."""
    sets = sorted((folder / "job-results" / "history").iterdir())
    battery = pd.concat([pd.read_csv(path / "storage.csv").head(1) for path in sets])
    output = np.array([pd.read_csv(path / "generator.csv").p_mw[0] for path in sets])
    energy = battery.energy_mwh.to_numpy()
    gain = (EFFICIENCY * battery.charge_mw - battery.discharge_mw / EFFICIENCY).to_numpy()
    steps = np.abs(np.diff(output))
    return {
        "hours published": battery.time.nunique(),
        "energy error (MWh)": np.abs(np.diff(energy, prepend=START) - gain).max(),
        "least energy (MWh)": energy.min(),
        "most energy (MWh)": energy.max(),
        "largest ramp (MW)": steps.max(),
        "hours at the ramp limit": int(np.isclose(steps, RAMP, atol=1e-5).sum()),
    }


def week(folder: Path, hours: int, carry: bool) -> dict[str, object]:
    """Send the files in shuffled batches, and kill a process in every batch of several."""
    rng, kills, began = random.Random(0), 0, time.perf_counter()
    command = [
        sys.executable,
        "-m",
        "workbench",
        "pipeline",
        "run",
        set_up(folder, 24, carry=carry),
    ]
    hour = 0
    while hour < hours:
        batch = list(range(hour, min(hour + rng.choice([1, 1, 3, 12]), hours)))
        hour += len(batch)
        for at in rng.sample(batch, len(batch)):
            send(folder, at, 24)
        if len(batch) > 1:
            with subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            ) as run:
                assert run.stderr is not None
                for _ in range(rng.randrange(1, 5 * len(batch) - 4)):
                    run.stderr.readline()
                time.sleep(rng.uniform(0, 0.05))
                run.kill()
            kills += run.returncode < 0
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr[-2000:])
    with Workbench(folder / ".workbench") as wb:
        runs = len(wb.runs())
    facts = {"carry_state": carry, "files": hours, "kills": kills, "runs stored": runs}
    return facts | audit(folder) | {"seconds": time.perf_counter() - began}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use small sizes")
    hours = 6 if parser.parse_args().quick else 168
    rows = []
    for carry, count in ((True, hours), (False, min(hours, 24))):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(week(Path(folder), count, carry))
    print_table(f"Hourly files of 24 periods; the ramp limit is {RAMP:g} MW", rows)


if __name__ == "__main__":
    main()
