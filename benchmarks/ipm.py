"""Our interior point beside Ipopt, as whole commands: python -m benchmarks.ipm [SECTION ...]

typical   PGLib's typical AC cases of 2,800 to 13,659 buses, beside --solver ipopt
stressed  its api and sad cases of those sizes, against the published costs
huge      case30000_goc and case78484_epigrids
gas       gaslib-135-F with 42 points a pipe: 1 and 2 threads, 1 and 2 ranks, and Ipopt
compile   the first solve on a machine, and the second

Every time is that of `workbench run` into a new store. With --log, each finished command is noted
in that file and is not run again. Exits 1 if a result is not optimal or has the wrong cost.
"""

import argparse
import json
import math
import re
import statistics
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

from benchmarks.harness import measure, print_table, run_in_new_store
from benchmarks.pglib import baseline

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
IPOPT = ("--solver", "ipopt")
AGREEMENT = 1e-6


class Runner:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.sound = options, True
        lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
        self.done = dict(map(json.loads, lines))
        # Small models would go to Ipopt by default.
        self.ours = ("--solver", "ipm") if options.quick else ()

    def run(self, key: str, *arguments: object, env: dict | None = None) -> SimpleNamespace:
        if key not in self.done:
            whole = run_in_new_store(*arguments, limit=self.options.limit, env=env)
            found = json.loads(whole.stdout) if whole.stdout else {"status": "stopped"}
            self.done[key] = {
                **{name: found.get(name) for name in ("status", "objective", "iterations")},
                "solver": found.get("solver"),
                "phases": found.get("seconds", {}),
                "seconds": whole.seconds,
                "megabytes": whole.megabytes,
            }
            print(key, found.get("status"), f"{whole.seconds:.1f} s", file=sys.stderr)
            if self.options.log:
                with self.options.log.open("a") as log:
                    print(json.dumps([key, self.done[key]]), file=log)
        return SimpleNamespace(**self.done[key])

    def checked(self, is_right: bool) -> str:
        self.sound &= is_right
        return "yes" if is_right else "NO"


def agree(first: SimpleNamespace, second: SimpleNamespace) -> bool:
    return first.status == second.status == "optimal" and math.isclose(
        first.objective, second.objective, rel_tol=AGREEMENT
    )


def grids(runner: Runner, title: str, low: int, high: int, groups: set, *, race: bool) -> None:
    rows = []
    for published in baseline(high):
        case, buses = published.case, int(re.search(r"\d+", published.case)[0])
        if published.formulation != "ac" or buses < low or published.group not in groups:
            continue
        if title == "Huge" and not runner.options.quick and buses not in (30000, 78484):
            continue
        ours = runner.run(case, f"pglib:{case}", *runner.ours)
        row = {
            "Case": case,
            "Solver": ours.solver,
            "Published cost": runner.checked(published.matches(ours)),
            "Objective": f"{ours.objective:.7g}" if ours.status == "optimal" else ours.status,
            "Iterations": ours.iterations,
            "Seconds": ours.seconds,
            "Peak MB": round(ours.megabytes),
        }
        if race and not runner.options.no_ipopt:
            theirs = runner.run(f"{case}, Ipopt", f"pglib:{case}", *IPOPT)
            row |= {
                "Ipopt's iterations": theirs.iterations,
                "Ipopt's seconds": theirs.seconds,
                "Speed": theirs.seconds / ours.seconds,
                "Same objective": runner.checked(agree(ours, theirs)),
            }
        rows.append(row)
    print_table(f"{title} PGLib cases, AC", rows)
    alone = sum(row["Solver"] == "ipm" and row["Published cost"] == "yes" for row in rows)
    print(f"\nOur solver alone reaches the published cost in {alone} of {len(rows)} cases.")
    if speeds := [row["Speed"] for row in rows if "Speed" in row]:
        mean = statistics.geometric_mean(speeds)
        print(f"Speed against Ipopt: geometric mean {mean:.2f}, least {min(speeds):.2f}.")


def typical(runner: Runner) -> None:
    sizes = (118, 118) if runner.options.quick else (2800, 13659)
    grids(runner, "Typical", *sizes, {"typical"}, race=True)


def stressed(runner: Runner) -> None:
    sizes = (118, 118) if runner.options.quick else (2800, 13659)
    grids(runner, "Stressed", *sizes, {"api", "sad"}, race=False)


def huge(runner: Runner) -> None:
    sizes = (300, 300) if runner.options.quick else (30000, 78484)
    grids(runner, "Huge", *sizes, {"typical"}, race=False)


def compare(runner: Runner, title: str, model: tuple, ways: dict) -> dict[str, float]:
    """Print one model's runs, and return their seconds in the solve, less any coarse start."""
    ways = ways if runner.options.no_ipopt else ways | {"Ipopt": IPOPT}
    runs = {name: runner.run(f"{title}, {name}", *model, *how) for name, how in ways.items()}
    solves = {
        name: run.phases.get("solve", math.nan) - run.phases.get("coarse_start", 0.0)
        for name, run in runs.items()
    }
    reference = list(runs.values())[-1]
    rows = [
        {
            "Run": name,
            "Objective": f"{run.objective:.9g}" if run.status == "optimal" else run.status,
            "Agrees": runner.checked(agree(run, reference)),
            "Iterations": run.iterations,
            "Coarse start": run.phases.get("coarse_start", ""),
            "Solve": solves[name],
            "Whole command": run.seconds,
            "Speed": reference.seconds / run.seconds,
            "Peak MB": round(run.megabytes),
        }
        for name, run in runs.items()
    ]
    print_table(title, rows)
    return solves


def gas(runner: Runner) -> None:
    name, points = ("case-6", 12) if runner.options.quick else ("gaslib-135-F", 42)
    model = runner.options.data / "gas" / "matgas" / f"{name}.m", "--set", f"nx={points}"
    schur = "--method", "schur", "--parts", 8, "--option", "threads=1", "--workers"
    ways = {
        "default": runner.ours,
        "1 thread": ("--solver", "ipm", "--option", "threads=1"),
        "2 threads": ("--solver", "ipm", "--option", "threads=2"),
        "1 rank": (*schur, 1),
        "2 ranks": (*schur, 2),
    }
    solves = compare(runner, f"{name}, nx={points}", model, ways)
    print()
    for kind in ("thread", "rank"):
        gain = solves[f"1 {kind}"] / solves[f"2 {kind}s"]
        print(f"Two {kind}s are {gain:.2f} times as fast as one in the solve.")


def compiling(runner: Runner) -> None:
    with tempfile.TemporaryDirectory() as cache:
        model, env = ("pglib:case14_ieee", "--solver", "ipm"), {"WORKBENCH_CACHE": cache}
        runs = {name: runner.run(f"{name} solve", *model, env=env) for name in ("first", "second")}
    rows = [
        {"Solve": name, "Compiling or loading": run.phases["compile"], "Seconds": run.seconds}
        for name, run in runs.items()
    ]
    print_table("With an empty cache", rows)


SECTIONS = {section.__name__: section for section in (typical, stressed, huge, gas)}
SECTIONS["compile"] = compiling


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="by default all")
    parser.add_argument("--data", type=Path, default=DATA, help="a folder that holds gas/matgas/")
    parser.add_argument("--log", type=Path, help="a file of finished commands, to resume from")
    parser.add_argument("--limit", type=float, default=1200, help="seconds for each command")
    parser.add_argument("--no-ipopt", action="store_true", help="run only our solver")
    parser.add_argument("--quick", action="store_true", help="small models")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    measure([sys.executable, "-m", "workbench.solve.solvers.ipm"])  # so that no run compiles
    runner = Runner(options)
    for name in options.sections or SECTIONS:
        SECTIONS[name](runner)
    return int(not runner.sound)


if __name__ == "__main__":
    sys.exit(main())
