"""Optimal power flow with Egret's own reader and models, on the solvers that Pyomo gets."""

from egret.models.acopf import create_psv_acopf_model
from egret.models.dcopf import create_btheta_dcopf_model
from egret.parsers.matpower_parser import create_ModelData
from grid import arguments
from with_pyomo import solve

path, formulation, options = arguments()
data = create_ModelData(path)
if formulation == "ac":
    model, _ = create_psv_acopf_model(data)
else:
    model, _ = create_btheta_dcopf_model(data, include_angle_diff_limits=True)
solve(model, formulation == "ac", options)
