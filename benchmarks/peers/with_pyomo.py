"""Optimal power flow as a flat, indexed Pyomo model: Ipopt through ASL for AC, HiGHS for DC."""

import gc
import logging

gc.disable()

import pyomo.environ as pyo  # noqa: E402
from grid import arguments, read_grid, report  # noqa: E402


def build(grid, ac):
    # Plain floats: NumPy scalars make Pyomo's operators several times slower.
    for name, values in vars(grid).items():
        if hasattr(values, "tolist"):
            setattr(grid, name, values.tolist())
    buses, gens, lines = range(grid.buses), range(len(grid.gen_bus)), range(len(grid.start))
    at, leaving, entering = ([[] for _ in buses] for _ in range(3))
    for lists, places in ((at, grid.gen_bus), (leaving, grid.start), (entering, grid.end)):
        for element, bus in enumerate(places):
            lists[bus].append(element)

    def flow():
        return pyo.Var(lines, bounds=lambda _, k: (-grid.rate[k], grid.rate[k]), initialize=0)

    m = pyo.ConcreteModel()
    m.va = pyo.Var(buses, initialize=0)
    m.va[grid.reference].fix(0)
    m.pg = pyo.Var(gens, bounds=lambda _, g: (grid.pmin[g], grid.pmax[g]))
    m.pf = flow()
    m.cost = pyo.Objective(
        expr=sum(grid.c1[g] * m.pg[g] + grid.c0[g] for g in gens)
        + sum(grid.c2[g] * m.pg[g] ** 2 for g in gens if grid.c2[g])
    )
    angle = [m.va[i] - m.va[j] for i, j in zip(grid.start, grid.end, strict=True)]
    if not ac:
        for k in lines:  # a DC angle limit is a bound on the flow, which spares a row
            limits = (grid.angmin[k], grid.angmax[k])
            low, high = sorted(grid.susceptance[k] * (limit - grid.shift[k]) for limit in limits)
            m.pf[k].bounds = max(low, -grid.rate[k]), min(high, grid.rate[k])
        m.ohm = pyo.Constraint(
            lines, rule=lambda m, k: m.pf[k] == grid.susceptance[k] * (angle[k] - grid.shift[k])
        )
        m.balance = pyo.Constraint(
            buses,
            rule=lambda m, i: (
                sum(m.pg[g] for g in at[i])
                - sum(m.pf[k] for k in leaving[i])
                + sum(m.pf[k] for k in entering[i])
                == grid.pd[i] + grid.gs[i]
            ),
        )
        return m

    m.angle = pyo.Constraint(lines, rule=lambda _, k: (grid.angmin[k], angle[k], grid.angmax[k]))
    m.vm = pyo.Var(buses, bounds=lambda _, i: (grid.vmin[i], grid.vmax[i]), initialize=1)
    m.qg = pyo.Var(gens, bounds=lambda _, g: (grid.qmin[g], grid.qmax[g]))
    m.qf, m.pt, m.qt = flow(), flow(), flow()
    m.ohm, m.thermal, m.balance = (pyo.ConstraintList() for _ in range(3))
    for k in lines:
        vf, vt = m.vm[grid.start[k]], m.vm[grid.end[k]]
        cos, sin = pyo.cos(angle[k]), pyo.sin(angle[k])
        yff, yft, ytf, ytt = grid.yff[k], grid.yft[k], grid.ytf[k], grid.ytt[k]
        m.ohm.add(m.pf[k] == yff.real * vf**2 + vf * vt * (yft.real * cos + yft.imag * sin))
        m.ohm.add(m.qf[k] == -yff.imag * vf**2 + vf * vt * (yft.real * sin - yft.imag * cos))
        m.ohm.add(m.pt[k] == ytt.real * vt**2 + vf * vt * (ytf.real * cos - ytf.imag * sin))
        m.ohm.add(m.qt[k] == -ytt.imag * vt**2 - vf * vt * (ytf.real * sin + ytf.imag * cos))
        m.thermal.add(m.pf[k] ** 2 + m.qf[k] ** 2 <= grid.rate[k] ** 2)
        m.thermal.add(m.pt[k] ** 2 + m.qt[k] ** 2 <= grid.rate[k] ** 2)
    for i in buses:
        for made, sent, received, load, shunt in (
            (m.pg, m.pf, m.pt, grid.pd[i], grid.gs[i]),
            (m.qg, m.qf, m.qt, grid.qd[i], -grid.bs[i]),
        ):
            drawn = sum(sent[k] for k in leaving[i]) + sum(received[k] for k in entering[i])
            if shunt:
                drawn += shunt * m.vm[i] ** 2
            m.balance.add(sum(made[g] for g in at[i]) - drawn == load)
    return m


def solve(model, ac, options):
    logging.getLogger("pyomo").setLevel(logging.ERROR)  # else a warning for each bound in reach
    if ac:
        solver = pyo.SolverFactory("cyipopt", options={"print_level": 0, "sb": "yes", **options})
        results = solver.solve(model)
    else:
        results = pyo.SolverFactory("highs").solve(model, options=options)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    report(pyo.check_optimal_termination(results), pyo.value(objective))


if __name__ == "__main__":
    path, formulation, options = arguments()
    solve(build(read_grid(path, formulation), formulation == "ac"), formulation == "ac", options)
