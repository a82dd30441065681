"""A pipeline's second run beside its first, and its memory and store over many runs."""

import argparse
import tempfile
from pathlib import Path

import psutil

from benchmarks.harness import print_table, workbench
from workbench import Workbench
from workbench.pipelines import run_pipeline

JOB = """
[source]
paths = "pglib:{case}"
settle_seconds = 0
settings.load_scale = {scale}

[retention]
runs = 10
"""


def count(store: Path, label: str = "") -> int:
    query = f"MATCH (n{label and ':'}{label}) RETURN count(n) AS elements"
    return int(Workbench(store).cypher(query).elements[0])


def second_run(case: str, folder: Path) -> None:
    rows = []
    for label, job, scale in (
        ("first", "warm", 1),
        ("second, loads -2%", "warm", 0.98),
        ("loads -2% in a new store", "cold", 0.98),
        ("third, loads +2% on the second", "warm", 0.98 * 1.02),
    ):
        file, store = folder / job / "job.toml", folder / job / ".workbench"
        file.parent.mkdir(exist_ok=True)
        file.write_text(JOB.format(case=case, scale=scale))
        done = workbench("pipeline", "run", file, "--json")
        outcome = done.json()
        rows.append(
            {
                "run": label,
                "whole process (s)": done.seconds,
                "iterations": Workbench(store).store.run_record(outcome["run"]).iterations,
                "objective": f"{outcome['objective']:.10g}",
                "OptiNode": count(store, "OptiNode"),
                "OptiEdge": count(store, "OptiEdge"),
            }
        )
    print_table(f"Pipeline on {case}, AC", rows)


def many_runs(runs: int, folder: Path) -> None:
    rows, file, store = [], folder / "job.toml", folder / ".workbench"
    for number in range(1, runs + 1):
        file.write_text(JOB.format(case="case14_ieee", scale=1 - number / 1000))
        if (outcome := run_pipeline(file)).status != "optimal":
            raise RuntimeError(outcome)
        if number % (runs // 4) == 0 or number == 1:
            rows.append(
                {
                    "runs": number,
                    "resident MB": psutil.Process().memory_info().rss / 1e6,
                    "stored elements": count(store),
                    "store on disk (MB)": sum(f.stat().st_size for f in store.rglob("*")) / 1e6,
                    "seconds a run": outcome.seconds,
                }
            )
    print_table("case14_ieee in one process, keeping 10 runs", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use small sizes")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as folder:
        second_run("case118_ieee" if quick else "case9241_pegase", Path(folder))
        many_runs(12 if quick else 200, Path(folder))


if __name__ == "__main__":
    main()
