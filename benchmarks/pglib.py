"""Solve PGLib's typical, api and sad cases, DC and AC, and compare with its published results.

With --method, each case is also solved by that method, and compared with the central solve.
Exits 1 if a result misses the baseline without an explanation that the script has checked.
"""

import argparse
import itertools
import math
import sys
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.harness import print_table
from workbench.ingest import read
from workbench.ingest.power import build_power, read_power
from workbench.ingest.text.locations import locate
from workbench.model.errors import WorkbenchWarning
from workbench.solve import optimize

# Formulation, beta and objective: more digits and more models than the baseline has.
CASE9241 = [
    ("dc", 0, 6.028745e6),
    ("dc-matpower", 0, 6.043859e6),
    ("dc", 5e4, 6920527.609),
    ("ac", 0, 6.2430904e6),
]


@dataclass(frozen=True)
class Published:
    """An objective to five digits, or None where the case is infeasible."""

    case: str
    formulation: str
    objective: float | None

    @property
    def group(self) -> str:
        return self.case.partition("__")[2] or "typical"

    def matches(self, result) -> bool:
        if self.objective is None:
            return result.status == "infeasible"
        # Half a unit of the fifth digit, and the 1e-6 to which the baseline was solved.
        digit = 10.0 ** (math.floor(math.log10(abs(self.objective))) - 4)
        allowed = digit / 2 + 1e-6 * abs(self.objective)
        return result.status == "optimal" and abs(result.objective - self.objective) <= allowed


def baseline(max_buses: int) -> list[Published]:
    published = []
    for line in locate("pglib:case3_lmbd").with_name("BASELINE.md").read_text().splitlines():
        if line.startswith("| pglib_opf_"):
            name, buses, _, dc, ac = (cell.strip() for cell in line.split("|")[1:6])
            if int(buses) <= max_buses:
                published += [
                    Published(
                        name.removeprefix("pglib_opf_"),
                        kind,
                        None if "inf" in cell else float(cell),
                    )
                    for kind, cell in (("dc", dc), ("ac", ac))
                ]
    return published


def explain_by_order(published: Published, ours) -> str | None:
    """Solve again with the branches in the order in which PowerModels meets them.

    Of two transformers that join the same buses in opposite directions, the later is turned
    round, which matters under DC. We go by the file; PowerModels by a Julia dictionary.
    """
    if published.formulation != "dc" or ours.status != "optimal":
        return None
    tables = read_power(f"pglib:{published.case}")
    slots = 16
    while 3 * len(tables.branch) > 2 * slots:
        slots *= 4
    order = np.argsort([julia_hash(str(number)) % slots for number in tables.branch.id])
    result = optimize(build_power(replace(tables, branch=tables.branch.iloc[order]), "dc"))
    if not published.matches(result):
        return None
    return f"anti-parallel transformers: {shown(result)} with the branches in PowerModels' order"


def julia_hash(key: str) -> int:
    """Julia 1.9's hash of a string of up to 8 bytes: half of its MurmurHash3, plus a seed."""
    word, seed = 2**64, 0x71E729FD56419C81

    def mix(value: int) -> int:
        for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
            value = (value ^ value >> 33) * factor % word
        return value ^ value >> 33

    block = int.from_bytes(key.encode(), "little") * 0x87C37B91114253D5 % word
    block = (block << 31 | block >> 33) * 0x4CF5AD432745937F % word
    second = seed % 2**32 ^ len(key)
    first = ((second ^ block) + second) % word
    second = (second + first) % word
    return (mix(first) + 2 * mix(second) + seed) % word


def shown(result) -> str:
    return f"{result.objective:.6e}" if result.status == "optimal" else result.status


def timed(graph, **options):
    began = time.perf_counter()
    return optimize(graph, **options), time.perf_counter() - began


def summary(records: list[dict], columns: list[str]) -> list[dict]:
    def key(record: dict) -> tuple[str, str]:
        return record["published"].group, record["published"].formulation

    rows = []
    for (group, formulation), members in itertools.groupby(sorted(records, key=key), key):
        members = list(members)
        totals = {name: sum(member[name] for member in members) for name in columns}
        rows.append({"Group": group, "Formulation": formulation, "Cases": len(members), **totals})
    return rows


def check_case9241() -> bool:
    rows = []
    for formulation, beta, expected in CASE9241:
        result, seconds = timed(read("pglib:case9241_pegase", formulation, beta=beta))
        agrees = result.status == "optimal" and math.isclose(
            result.objective, expected, rel_tol=1e-7
        )
        rows.append(
            {
                "Formulation": f"{formulation}, β = {beta:g}" if beta else formulation,
                "Reference": f"{expected:.6e}",
                "Ours": shown(result),
                "Agrees": "yes" if agrees else "NO",
                "Iterations": result.iterations,
                "Seconds": seconds,
            }
        )
    print_table("case9241_pegase against its reference values", rows)
    return all(row["Agrees"] == "yes" for row in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="cases of up to 60 buses")
    parser.add_argument("--case9241", action="store_true", help="only that case's reference values")
    parser.add_argument("--max-buses", type=int, default=3000)
    parser.add_argument("--match", default="", help="only cases whose name holds this text")
    parser.add_argument("--group", choices=["typical", "api", "sad"])
    parser.add_argument("--formulation", choices=["dc", "ac"])
    parser.add_argument("--method", choices=["central", "schur", "schwarz"], default="central")
    parser.add_argument("--parts", type=int, default=2)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=300, help="seconds for each solve")
    options = parser.parse_args()
    warnings.simplefilter("ignore", WorkbenchWarning)
    if options.case9241:
        return int(not check_case9241())
    method = options.method
    records, misses, differences = [], [], []
    for published in baseline(60 if options.quick else options.max_buses):
        if not (
            options.match in published.case
            and options.group in (None, published.group)
            and options.formulation in (None, published.formulation)
        ):
            continue
        graph = read(f"pglib:{published.case}", published.formulation)
        central, seconds = timed(graph, time_limit=options.time_limit)
        name = {"Case": published.case, "Formulation": published.formulation}
        record = {
            "Match the baseline": int(published.matches(central)),
            "Infeasible as published": int(
                published.objective is None and published.matches(central)
            ),
            "Seconds": seconds,
        }
        print(*name.values(), shown(central), f"{seconds:.1f} s", file=sys.stderr)
        if not published.matches(central):
            expected = "infeasible" if published.objective is None else f"{published.objective:.4e}"
            why = explain_by_order(published, central) or "UNEXPLAINED"
            misses.append({**name, "Baseline": expected, "Ours": shown(central), "Why": why})
        if method != "central":
            other, seconds = timed(
                graph,
                method=method,
                parts=options.parts,
                workers=options.workers,
                time_limit=options.time_limit,
            )
            agrees = other.status == central.status and (
                central.status != "optimal"
                or math.isclose(other.objective, central.objective, rel_tol=1e-5)
            )
            record |= {f"{method} agrees": int(agrees), f"Seconds, {method}": seconds}
            if not agrees:
                differences.append({**name, "Central": shown(central), method: shown(other)})
        records.append({"published": published, **record})
    if not records:
        parser.error("no case fits these options")
    print_table("PGLib-OPF against its baseline", summary(records, list(records[0])[1:]))
    if misses:
        print_table("Misses", misses)
    if differences:
        print_table(f"Where {method} differs from the central solve", differences)
    return int(any(miss["Why"] == "UNEXPLAINED" for miss in misses))


if __name__ == "__main__":
    sys.exit(main())
