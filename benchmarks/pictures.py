"""Pictures and reports of large models: their time and size."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.harness import print_table, workbench
from workbench import Workbench
from workbench.ingest.gas import build_gas, generate_gas


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use small sizes")
    parser.add_argument("--keep", type=Path, help="write the files to this folder")
    arguments = parser.parse_args()
    case, points = ("case118_ieee", 3) if arguments.quick else ("case9241_pegase", 28)
    rows = []
    with tempfile.TemporaryDirectory() as store, Workbench(store) as models:
        folder = arguments.keep or Path(store)
        models.run(f"pglib:{case}")
        models.model(case).partition(8)
        models.save(build_gas(generate_gas(215, seed=1), nx=points), "gas").partition(8)
        for verb, model, file, *options in (
            ("plot", "gas", "gas-graph.png"),
            ("plot", "gas", "gas-free.png", "--no-coordinates"),
            ("plot", "gas", "gas-matrix.png", "--kind", "matrix"),
            ("plot", case, "power-graph.png", "--overlap", "2"),
            ("plot", case, "power-prices.png", "--color", "price_per_mwh"),
            ("report", case, "power.html"),
        ):
            done = workbench(verb, model, folder / file, *options, "--store", store, "--json")
            done.json()
            rows.append(
                {
                    "command": " ".join([verb, model, file, *options]),
                    "nodes": models.model(model).record.nodes,
                    "whole process (s)": done.seconds,
                    "file MB": (folder / file).stat().st_size / 1e6,
                }
            )
    print_table("Pictures and reports", rows)


if __name__ == "__main__":
    main()
