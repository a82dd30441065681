"""Random expressions must have Pyomo's own values, on the way in and on the way out again."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest

from workbench.solve.pyomo import from_pyomo, to_pyomo
from workbench.solve.pyomo.walker import WIDEST_SUM

# Each keeps its argument inside its domain.
UNARY = [
    *(pyo.sin, pyo.cos, pyo.atan, pyo.tanh, pyo.asinh, abs, lambda a: -a),
    *(lambda a, f=f: f(0.9 * pyo.sin(a)) for f in (pyo.asin, pyo.acos, pyo.atanh, pyo.tan)),
    *(lambda a, f=f: f(pyo.cos(a)) for f in (pyo.exp, pyo.sinh, pyo.cosh)),
    *(lambda a, f=f: f(2 + a**2) for f in (pyo.log, pyo.log10, pyo.sqrt, pyo.acosh)),
    *(lambda a, p=p: (2 + pyo.sin(a)) ** p for p in (-2, -1, 0.5, 1.7, 3)),
]
BINARY = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (2 + pyo.cos(b)),
    lambda a, b: (1.5 + pyo.sin(a)) ** pyo.tanh(b),
]


def random_model(rng):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5))
    m.b = pyo.Block(range(2))
    for b in m.b.values():
        b.y = pyo.Var(range(2))
    m.held = pyo.Var()
    m.held.fix(0.7)
    m.p = pyo.Param(range(3), initialize=lambda m, k: 0.5 + k, mutable=True)
    m.named = pyo.Expression(pyo.Any)
    variables = [v for v in m.component_data_objects(pyo.Var) if not v.fixed]

    def draw(depth):
        choice = rng.random()
        if depth == 0 or choice < 0.1:
            pools = [variables, variables, [m.held, *m.p.values()], [rng.uniform(-2, 2), 0, 1, 2]]
            return rng.choice(rng.choice([*pools, list(m.named.values()) or variables]))
        if choice < 0.2:
            m.named[len(m.named)] = draw(depth - 1)
            return m.named[len(m.named) - 1]
        if choice < 0.25:
            return sum(draw(min(depth - 1, 1)) / 9 for _ in range(WIDEST_SUM + 8))
        if choice < 0.35:
            return draw(depth - 1) / rng.choice([m.p[0], m.held, 4.0])
        if choice < 0.55:
            return rng.choice(UNARY)(draw(depth - 1))
        return rng.choice(BINARY)(draw(depth - 1), draw(depth - 1))

    m.rows = pyo.Constraint(range(8), rule=lambda m, k: draw(4) + variables[k] <= 0)
    m.cost = pyo.Objective(
        expr=draw(4) + draw(4) + m.x[0], sense=rng.choice([pyo.minimize, pyo.maximize])
    )
    return m, variables


def positions(graph, kind, index):
    """Where the model's elements are, by the table of origins."""
    table = graph.table("pyomo")
    starts = {block.name: block.start for block in index.blocks}
    return {
        f"{row.component}[{row.index}]": starts[row.name] + row.position
        for row in table[table["kind"] == kind].itertuples()
    }


@pytest.mark.parametrize("seed", range(40))
def test_rows_and_objective_have_pyomos_values(seed):
    rng = random.Random(seed)
    m, variables = random_model(rng)
    fold = seed % 4 == 0
    graph = from_pyomo(m, nodes=rng.choice(["auto", "variables"]), fold=fold)
    if not fold:
        m.p.store_values({k: rng.uniform(0.5, 2) for k in m.p})
        m.held.fix(1.3)
        graph.parameter("p").set([p.value for p in m.p.values()])
        graph.variable("held").fix(1.3)
    columns = graph.columns()
    problem, x = columns.problem, columns.problem.start.copy()
    at = positions(graph, "variable", columns.variable_index)
    for variable in variables:
        variable.value = x[at[variable.name]] = rng.uniform(-1, 1)

    # Each auxiliary variable enters its own definition linearly, so a few passes settle them.
    extra = [j for j, name in enumerate(columns.variable_names()) if "auxiliary" in name]
    rows = [i for i, name in enumerate(columns.row_names()) if "auxiliary" in name]
    for _ in range(8 if extra else 0):
        slopes = problem.constraints.linear[rows][:, extra].toarray()
        x[extra] -= np.linalg.solve(slopes, problem.constraints.values(x)[rows])

    found = problem.constraints.values(x)
    for name, row in positions(graph, "constraint", columns.row_index).items():
        assert found[row] == pytest.approx(pyo.value(m.find_component(name).body), abs=1e-9)
    assert problem.objective_value(x) == pytest.approx(pyo.value(m.cost), abs=1e-9)

    back = to_pyomo(graph)
    for variable, value in zip(back.component_data_objects(pyo.Var), x.tolist(), strict=True):
        variable.value = value
    bodies = [pyo.value(row.body) for row in back.component_data_objects(pyo.Constraint)]
    assert bodies == pytest.approx(found, abs=1e-9)
    assert pyo.value(back.objective) == pytest.approx(pyo.value(m.cost), abs=1e-9)
