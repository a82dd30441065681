"""Optimal power flow in casadi, vectorised with MX: scalar SX takes far longer to build."""

import casadi as ca
import numpy as np
from grid import arguments, read_grid, report

path, formulation, options = arguments()
grid = read_grid(path, formulation)
variables, rows = [], []


def variable(lower, upper, start=0.0):
    symbol = ca.MX.sym("x", len(lower))
    variables.append((symbol, lower, upper, np.clip(start, lower, upper)))
    return symbol


def require(expression, lower=0.0, upper=0.0):
    rows.append((expression, *(np.broadcast_to(b, expression.numel()) for b in (lower, upper))))


def onto_buses(places):
    pattern = ca.Sparsity.triplet(grid.buses, len(places), places.tolist(), range(len(places)))
    return ca.DM(pattern, 1.0)


def stacked(records):
    symbols, *numbers = zip(*records, strict=True)
    return ca.vertcat(*symbols), *map(np.concatenate, numbers)


free = np.where(np.arange(grid.buses) == grid.reference, 0, np.inf)
va, pg = variable(-free, free), variable(grid.pmin, grid.pmax)
made, sent, received = map(onto_buses, (grid.gen_bus, grid.start, grid.end))
angle = va[grid.start] - va[grid.end]
if formulation != "ac":  # a DC angle limit is a bound on the flow, which spares a row
    ends = np.sort(grid.susceptance * ([grid.angmin, grid.angmax] - grid.shift), axis=0)
    pf = variable(np.maximum(-grid.rate, ends[0]), np.minimum(grid.rate, ends[1]))
else:
    pf = variable(-grid.rate, grid.rate)
    require(angle, grid.angmin, grid.angmax)
cost = ca.dot(grid.c1, pg) + grid.c0.sum()
if grid.c2.any():
    cost += ca.dot(grid.c2, pg**2)
if formulation == "ac":
    vm, qg = variable(grid.vmin, grid.vmax, 1.0), variable(grid.qmin, grid.qmax)
    qf, pt, qt = (variable(-grid.rate, grid.rate) for _ in range(3))
    vf, vt = vm[grid.start], vm[grid.end]
    cos, sin = vf * vt * ca.cos(angle), vf * vt * ca.sin(angle)
    require(vf**2 * grid.yff.real + cos * grid.yft.real + sin * grid.yft.imag - pf)
    require(-(vf**2) * grid.yff.imag + sin * grid.yft.real - cos * grid.yft.imag - qf)
    require(vt**2 * grid.ytt.real + cos * grid.ytf.real - sin * grid.ytf.imag - pt)
    require(-(vt**2) * grid.ytt.imag - sin * grid.ytf.real - cos * grid.ytf.imag - qt)
    require(pf**2 + qf**2, -np.inf, grid.rate**2)
    require(pt**2 + qt**2, -np.inf, grid.rate**2)
    require(made @ pg - sent @ pf - received @ pt - vm**2 * grid.gs - grid.pd)
    require(made @ qg - sent @ qf - received @ qt + vm**2 * grid.bs - grid.qd)
else:
    require((angle - grid.shift) * grid.susceptance - pf)
    require(made @ pg - sent @ pf + received @ pf - grid.gs - grid.pd)

x, lower, upper, start = stacked(variables)
g, row_lower, row_upper = stacked(rows)
problem = {"x": x, "f": cost, "g": g}
if formulation == "ac":
    quiet = {"print_level": 0, "sb": "yes"}
    solver = ca.nlpsol("opf", "ipopt", problem, {"print_time": False, "ipopt": quiet | options})
else:
    solver = ca.qpsol("opf", "highs", problem, {"highs": {"output_flag": False} | options})
solution = solver(x0=start, lbx=lower, ubx=upper, lbg=row_lower, ubg=row_upper)
report(solver.stats()["success"], solution["f"])
