"""Optimal power flow with PYPOWER's own interior-point solver."""

import numpy as np
from grid import arguments, read_matrices, report
from pypower.opf import opf
from pypower.ppoption import ppoption

path, formulation, options = arguments()
case = read_matrices(path)
# PYPOWER takes a generator table of fewer than 21 columns for format 1, and drops angle limits.
case["gen"] = np.pad(case["gen"], ((0, 0), (0, max(0, 21 - case["gen"].shape[1]))))
result = opf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_DC=formulation != "ac", **options))
report(result["success"], result["f"])
