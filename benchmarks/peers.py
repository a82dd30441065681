"""Race `workbench run`, storing included, against its peers, from file to solution.

Every entry is a whole process. The peers are in benchmarks/peers/, and are set up on first use
(see install.py there). Exits 1 if we fail, or if a peer that finishes disagrees with us.
"""

import argparse
import json
import runpy
import sys
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from benchmarks.harness import Measurement, in_turns, measure, print_table, run_in_new_store
from workbench.ingest.text.locations import locate
from workbench.solve.solution import Settings
from workbench.solve.solvers.ipopt.options import ipopt_options

PEERS = Path(__file__).with_name("peers")
SETUP = runpy.run_path(str(PEERS / "install.py"))
AGREEMENT = 1e-6
# One run of a few seconds is mostly noise, so such entries are repeated.
BRIEF_SECONDS, REPEATS = 10, 7
SCALING = ["case1354_pegase", "case2869_pegase", "case9241_pegase", "case13659_pegase"]


@dataclass(frozen=True)
class Peer:
    label: str
    script: str
    options: dict = field(default_factory=dict)


def peers_for(formulation: str) -> list[Peer]:
    if formulation == "ac":
        ours = ipopt_options(Settings())
        tuned = {name: value for name, value in ours.items() if name != "option_file_name"}
        return [
            Peer("Pyomo + Ipopt, default options", "pyomo"),
            Peer("Pyomo + Ipopt, our options", "pyomo", tuned),
            Peer("casadi + Ipopt, our options", "casadi", tuned),
            Peer("Egret + Ipopt, our options", "egret", tuned),
            Peer("PYPOWER", "pypower"),
        ]
    interior = {"solver": "ipm"}
    peers = [
        Peer("Pyomo + HiGHS, interior point", "pyomo", interior),
        Peer("casadi + HiGHS, interior point", "casadi", interior),
    ]
    if formulation == "dc-matpower":  # the only DC model that these two have
        peers += [
            Peer("Egret + HiGHS, interior point", "egret", interior),
            Peer("PYPOWER", "pypower"),
        ]
    return peers


def run_ours(case: str, formulation: str) -> Measurement:
    return run_in_new_store(locate(f"pglib:{case}"), "--formulation", formulation)


def race(case: str, formulation: str, limit: float, unavailable: str | None) -> bool:
    entries = {"ours": partial(run_ours, case, formulation)}
    for peer in peers_for(formulation):
        if not (unavailable and formulation == "ac" and peer.script in ("pyomo", "egret")):
            script, path = PEERS / f"with_{peer.script}.py", locate(f"pglib:{case}")
            command = [SETUP["PYTHON"], script, path, formulation, json.dumps(peer.options)]
            entries[peer.label] = partial(measure, command, limit=limit, env=SETUP["ENVIRONMENT"])
    runs = in_turns(entries, REPEATS, under=BRIEF_SECONDS)
    ours = runs["ours"]
    answer = ours.json()
    sound = answer["status"] == "optimal"

    def row(label: str, run: Measurement, outcome: str) -> dict:
        return {
            "Tool": label,
            "Seconds": run.seconds,
            "Time ÷ ours": run.seconds / ours.seconds,
            "Peak MB": round(run.megabytes),
            "Objective": outcome,
        }

    rows = [row("workbench run", ours, f"{answer['objective']:.2f}" if sound else answer["status"])]
    for peer in peers_for(formulation):
        if (run := runs.get(peer.label)) is None:
            rows.append({"Tool": peer.label, "Objective": "not run: no Ipopt for Pyomo"})
            continue
        if run.code:
            outcome = f"stopped after {limit:g} s" if run.seconds >= limit else "crashed"
            print(f"{peer.label}: {outcome}\n{run.stderr[-500:]}", file=sys.stderr)
        elif (theirs := json.loads(run.stdout.splitlines()[-1]))["status"] != "optimal":
            outcome = "did not converge"
        else:
            agrees = sound and abs(theirs["objective"] / answer["objective"] - 1) <= AGREEMENT
            outcome = f"{theirs['objective']:.2f}" + ("" if agrees else " DISAGREES")
            sound &= agrees
        rows.append(row(peer.label, run, outcome))
    print_table(f"{case}, {formulation}", rows)
    return sound


def scaling(series: list[tuple[str, str]]) -> bool:
    rows = []
    for case, formulation in series:
        run = run_ours(case, formulation)
        answer = run.json()
        # The solver's own time where the run reports it; derivatives count as ours.
        solver = answer["seconds"].get("solver", answer["seconds"]["solve"])
        rest = run.seconds - solver
        rows.append(
            {
                "Case": f"{case}, {formulation}",
                "Status": answer["status"],
                "Variables": answer["variables"],
                "Seconds": run.seconds,
                "In the solver": solver,
                "All else": rest,
                "All else, µs a variable": 1e6 * rest / answer["variables"],
                "Peak MB": round(run.megabytes),
            }
        )
    print_table("Growth with size", rows)
    return all(row["Status"] == "optimal" for row in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small cases only")
    parser.add_argument("--only", choices=["race", "scaling"])
    parser.add_argument("--case", help="race on this PGLib case alone")
    parser.add_argument("--formulation", choices=["ac", "dc", "dc-matpower"])
    parser.add_argument("--limit", type=float, default=180, help="seconds that a peer may take")
    options = parser.parse_args()
    if options.quick:
        races = [("case118_ieee", "ac"), ("case1354_pegase", "dc-matpower")]
        series = [("case89_pegase", "ac"), ("case1354_pegase", "ac")]
    else:
        races = [("case118_ieee", "ac")]
        races += [("case9241_pegase", name) for name in ("ac", "dc", "dc-matpower")]
        series = [*((case, "ac") for case in SCALING), ("case78484_epigrids", "dc")]
    if options.case:
        races = [(options.case, name) for name in ("ac", "dc", "dc-matpower")]
    if options.formulation:
        races, series = (
            [r for r in runs if r[1] == options.formulation] for runs in (races, series)
        )
    measure([sys.executable, "-m", "workbench.solve.solvers.ipm"])  # so that no run compiles
    sound = True
    if options.only != "scaling":
        if unavailable := SETUP["install"]():
            print(f"Pyomo and Egret cannot solve AC here: {unavailable}", file=sys.stderr)
        for case, formulation in races:
            sound &= race(case, formulation, options.limit, unavailable)
    if options.only != "race" and not options.case:
        sound &= scaling(series)
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
