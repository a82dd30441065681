"""What the hand-written peers share: a quick reader of PGLib files, and their command line."""

import json
import re
import sys
from types import SimpleNamespace

import numpy as np


def arguments():
    """Return the case file, the formulation and the solver's options."""
    return sys.argv[1], sys.argv[2], json.loads(sys.argv[3])


def report(solved, objective):
    print(json.dumps({"status": "optimal" if solved else "failed", "objective": float(objective)}))


def read_matrices(path):
    """Return the case as PYPOWER takes it. Only files of plain numeric tables are understood."""
    with open(path, encoding="utf-8", errors="replace") as file:
        text = re.sub(r"%.*", "", file.read())
    case = {"version": "2", "baseMVA": float(re.search(r"mpc\.baseMVA\s*=([^;]+)", text)[1])}
    for name, body in re.findall(r"mpc\.(\w+)\s*=\s*\[([^\]]*)\]", text):
        if body.strip():
            case[name] = np.loadtxt(body.replace(";", " ").splitlines(), ndmin=2)
    return case


def read_grid(path, formulation):
    """Return per-unit arrays of the elements in service."""
    case = read_matrices(path)
    base, bus = case["baseMVA"], case["bus"][case["bus"][:, 1] != 4]
    on = case["gen"][:, 7] > 0
    gen, cost, branch = case["gen"][on], case["gencost"][on], case["branch"]
    branch = branch[branch[:, 10] > 0]
    position = np.zeros(int(bus[:, 0].max()) + 1, dtype=int)
    position[bus[:, 0].astype(int)] = np.arange(len(bus))
    r, x, charging = branch[:, 2:5].T
    tap, shift = np.where(branch[:, 8] == 0, 1, branch[:, 8]), np.radians(branch[:, 9])
    series, ratio = 1 / (r + 1j * x), tap * np.exp(1j * shift)
    matpower = formulation == "dc-matpower"
    return SimpleNamespace(
        buses=len(bus),
        reference=int(np.argmax(bus[:, 1] == 3)),
        pd=bus[:, 2] / base,
        qd=bus[:, 3] / base,
        gs=bus[:, 4] / base,
        bs=bus[:, 5] / base,
        vmax=bus[:, 11],
        vmin=bus[:, 12],
        gen_bus=position[gen[:, 0].astype(int)],
        qmax=gen[:, 3] / base,
        qmin=gen[:, 4] / base,
        pmax=gen[:, 8] / base,
        pmin=gen[:, 9] / base,
        c2=cost[:, 4] * base**2,
        c1=cost[:, 5] * base,
        c0=cost[:, 6],
        start=position[branch[:, 0].astype(int)],
        end=position[branch[:, 1].astype(int)],
        rate=branch[:, 5] / base,
        angmin=np.radians(branch[:, 11]),
        angmax=np.radians(branch[:, 12]),
        yff=(series + 0.5j * charging) / tap**2,
        yft=-series / ratio.conj(),
        ytf=-series / ratio,
        ytt=series + 0.5j * charging,
        susceptance=1 / (x * tap) if matpower else -series.imag,
        shift=shift * matpower,
    )
