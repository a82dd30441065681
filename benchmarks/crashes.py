"""The crash campaign: python -m benchmarks.crashes [--quick] [--engine embedded|neo4j] [--seed N].

Each writing command is killed with SIGKILL, at each of its steps and at random moments. The store
must then pass `verify`, and hold bit for bit what it held before the command or what it would hold
after. Then each payload is truncated, and has a bit flipped, and must be found and mended.
It needs Linux. Neo4j is a server that this script starts.
"""

import argparse
import os
import secrets
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from benchmarks.crash.damage import damage_payloads
from benchmarks.crash.kills import kill_commands
from benchmarks.crash.stage import COMMANDS, Stage
from benchmarks.harness import print_table
from tools.neo4j_server import Neo4jServer

KILLS = {"embedded": 1000, "neo4j": 100}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", choices=KILLS, action="append")
    parser.add_argument("--command", choices=COMMANDS, action="append")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kills", type=int, help="instead of 1,000 and 100")
    parser.add_argument("--quick", action="store_true", help="a twentieth of the kills")
    parser.add_argument("--no-damage", action="store_true", help="leave out the payloads' damage")
    parser.add_argument("--processes", type=int, default=2, help="for the embedded store")
    options = parser.parse_args()
    faults = []
    for engine in options.engine or KILLS:
        names = options.command or list(COMMANDS)
        kills = options.kills or KILLS[engine] // (20 if options.quick else 1)
        count = min(options.processes, len(names)) if engine == "embedded" else 1
        shares = [
            (
                engine,
                names[i::count],
                len(range(i, kills, count)),
                options.seed,
                i == count - 1 and not options.no_damage,
            )
            for i in range(count)
        ]
        with ProcessPoolExecutor(count) as pool:
            outcomes = list(pool.map(_campaign, *zip(*shares, strict=True)))
        rows = [row for outcome in outcomes for row in outcome[0]]
        rows.sort(key=lambda row: names.index(row["command"]))
        totals = {key: sum(row[key] for row in rows) for key in list(rows[0])[1:]}
        print_table(f"Kills, {engine}", [*rows, {"command": "all"} | totals])
        if not options.no_damage:
            print_table(f"Damage, {engine}", outcomes[-1][1])
        faults += [fault for outcome in outcomes for fault in outcome[2]]
    print(*faults, sep="\n")
    sys.exit(bool(faults))


def _campaign(engine, names, kills, seed, with_damage):
    """The rows of the kills and of the damage, and the faults, on a store of its own."""
    faults = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address = _start_server(folder, stack) if engine == "neo4j" else str(folder / "store")
        stage = Stage(address, folder)
        stack.enter_context(stage.store)
        rows = kill_commands(stage, names, kills, seed, faults)
        return rows, damage_payloads(stage, seed, faults) if with_damage else [], faults


def _start_server(folder, stack):
    os.environ |= {"NEO4J_USERNAME": "neo4j", "NEO4J_PASSWORD": secrets.token_hex(12)}
    os.environ.pop("NEO4J_DATABASE", None)
    server = Neo4jServer(
        folder / "server",
        os.environ["NEO4J_PASSWORD"],
        java_options=("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"),
        settings="dbms.cypher.min_replan_interval=1h\n",
    )
    stack.callback(server.kill)
    server.start()
    return server.address


if __name__ == "__main__":
    main()
