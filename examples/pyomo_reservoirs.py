"""A Pyomo model in blocks: a river of reservoirs, each releasing into the next.

It is solved once as any Pyomo model is, and once as a graph, by overlapping parts.
"""

import math

import pyomo.environ as pyo

from workbench import from_pyomo, load_solution, optimize


def build(reservoirs: int = 12, hours: int = 24) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("river")
    model.hours = pyo.RangeSet(0, hours - 1)
    model.rain = pyo.Param(initialize=0.4, mutable=True)
    model.dam = pyo.Block(range(reservoirs))
    for number, dam in model.dam.items():
        dam.level = pyo.Var(model.hours, bounds=(2, 10), initialize=6)
        dam.release = pyo.Var(model.hours, bounds=(0, 8))
        dam.balance = pyo.Constraint(model.hours)
        for hour in model.hours:
            inflow = model.rain + (model.dam[number - 1].release[hour] if number else 1)
            before = dam.level[model.hours.prevw(hour)]
            dam.balance[hour] = dam.level[hour] == before + inflow - dam.release[hour]
        wanted = {hour: 3 + 2 * math.sin((hour + number) * math.pi / 12) for hour in model.hours}
        dam.shortfall = pyo.Expression(
            expr=sum(
                (dam.release[hour] - wanted[hour]) ** 2 + 0.1 * (dam.level[hour] - 6) ** 2
                for hour in model.hours
            )
        )
    model.cost = pyo.Objective(expr=sum(dam.shortfall for dam in model.dam.values()))
    return model


if __name__ == "__main__":
    model = build()
    pyo.assert_optimal_termination(pyo.SolverFactory("workbench").solve(model))
    print(f"Solved whole: cost {pyo.value(model.cost):.4f}")

    model = build()
    graph = from_pyomo(model)
    load_solution(model, optimize(graph, "schwarz", parts=3))
    print(f"Solved in 3 parts: cost {pyo.value(model.cost):.4f}")
    print(f"The dual of water at the first dam at noon: {model.dual[model.dam[0].balance[12]]:.2f}")
