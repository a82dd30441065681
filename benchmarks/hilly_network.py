"""Steady pressures of a meshed network in hills, beside those of pandapipes.

pandapipes needs an older pandas than ours, so give the Python of an environment that has it.
"""

import argparse
import json
import subprocess
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.harness import print_table
from workbench import optimize
from workbench.ingest.gas import build_gas, gas_results, read_gas

HERE = Path(__file__).resolve().parent
NETWORK = HERE.parent / "examples" / "data" / "highlands"
MODELS = {
    "operations": {"model": "operations"},
    "CNGA": {"model": "operations"},
    "constant Z": {"model": "operations", "compressibility": "constant"},
    "paper": {},
}


def peer_pressures(python, tables):
    given = {kind: tables[kind].to_dict("records") for kind in ("junction", "delivery")}
    given["pipe"] = pd.read_csv(NETWORK / "pipes.csv").to_dict("records")
    given |= {"temperature": tables.gas.temperature, "molar_mass": tables.gas.gas_molar_mass}
    command = [python, HERE / "peers" / "with_pandapipes.py"]
    done = subprocess.run(
        command, input=json.dumps(given), stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", help="of an environment with pandapipes")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = read_gas(NETWORK)
    table = tables["junction"][["id", "elevation"]]
    for name, settings in MODELS.items():
        # The example's Z of 0.89 at 50 bar is that of pandapipes' methane; CNGA goes without it.
        gas = replace(tables.gas, compressibility_pressure=None) if name == "CNGA" else tables.gas
        result = optimize(build_gas(replace(tables, gas=gas), nt=1, **settings))
        table[name] = gas_results(result)["junction"]["pressure_bar"]
    title = "Pressures in bar; give --python to compare with pandapipes"
    if options.python:
        peer = peer_pressures(options.python, tables)
        table["pandapipes"] = [f"{pressure:.3f}" for pressure in peer["pressures"]]
        errors = {name: (table[name] / peer["pressures"] - 1).abs().max() for name in MODELS}
        worst = ", ".join(f"{name} {error:.2%}" for name, error in errors.items())
        title = f"Pressures in bar; largest difference from pandapipes {peer['version']}: {worst}"
    print_table(title, table.assign(**table[list(MODELS)].map("{:.3f}".format)).to_dict("records"))


if __name__ == "__main__":
    main()
