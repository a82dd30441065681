"""Small Pyomo models, and solving them without our code."""

import math

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

CONTROL_OPTIMUM = 35.574999


def control(periods=100):
    """Problem (2.7) of the OptiGraph paper, written flat."""
    m = pyo.ConcreteModel("control")
    m.T = pyo.RangeSet(periods)
    m.x = pyo.Var(m.T, bounds=(0, None))
    m.u = pyo.Var(m.T, bounds=(-1000, None))
    m.initial = pyo.Constraint(expr=m.x[1] == 0)
    m.dynamics = pyo.Constraint(
        range(1, periods), rule=lambda m, t: m.x[t + 1] == m.x[t] + m.u[t] + math.sin(t)
    )
    m.cost = pyo.Objective(expr=sum(m.x[t] ** 2 + m.u[t] ** 2 for t in m.T))
    return m


def plants(sense=pyo.minimize):
    """A linear model in nested blocks, with every kind of row and bound, and unique duals."""
    m = pyo.ConcreteModel("plants")
    m.demand = pyo.Param(initialize=17.5, mutable=True)
    m.bought = pyo.Var(bounds=(0, 50))
    m.reserve = pyo.Var(initialize=1.25)
    m.reserve.fix()
    m.plant = pyo.Block(["north", "south"])
    for number, plant in enumerate(m.plant.values()):
        plant.output = pyo.Var(within=pyo.NonNegativeReals)
        plant.most = pyo.Param(initialize=7.0 + number, mutable=True)
        plant.unit = pyo.Block([1, 2, 3])
        for k, unit in plant.unit.items():
            unit.size = pyo.Param(initialize=2.0 + 0.3 * k, mutable=True)
            unit.price = pyo.Param(initialize=k + 0.4 * number, mutable=True)
            unit.power = pyo.Var(bounds=(0, unit.size))
            unit.fuel = pyo.Var()
            unit.burn = pyo.Constraint(expr=unit.fuel >= 1.5 * unit.power + 0.1)
            unit.cost = pyo.Expression(expr=unit.price * (unit.fuel + 2))
        plant.total = pyo.Constraint(expr=sum(u.power for u in plant.unit.values()) == plant.output)
        plant.limit = pyo.Constraint(expr=(1, plant.output, plant.most - 0.5))
    supply = sum(plant.output for plant in m.plant.values()) + m.bought
    m.balance = pyo.Constraint(expr=m.demand + m.reserve <= supply)
    m.gap = pyo.Constraint(expr=(-0.2, m.plant["north"].output - m.plant["south"].output, 4))
    m.unused = pyo.Constraint(expr=m.bought >= 40)
    m.unused.deactivate()
    cost = 9 * m.bought + sum(u.cost for p in m.plant.values() for u in p.unit.values())
    m.objective = pyo.Objective(expr=cost if sense == pyo.minimize else 100 - cost, sense=sense)
    return m


def knapsack():
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(6), within=pyo.Binary)
    m.spares = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 3))
    weights, gains = [5, 7, 4, 3, 9, 6], [8, 11, 6, 4, 13, 10]
    m.room = pyo.Constraint(
        expr=sum(w * m.take[i] for i, w in enumerate(weights)) + 2 * m.spares <= 20.5
    )
    m.gain = pyo.Objective(
        expr=sum(g * m.take[i] for i, g in enumerate(gains)) + 2.5 * m.spares, sense=pyo.maximize
    )
    return m


def hock_schittkowski_71():
    """Its optimum is 17.0140173 at (1, 4.7429994, 3.8211503, 1.3794082)."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    return m


def regulator(by_integral=False):
    """Minimise ∫ x² + u² over [0, 1] with x' = u and x(0) = 1, which gives tanh(1)."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.u = pyo.Var(m.t)
    m.rate = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t])
    m.x[0].fix(1)
    if by_integral:
        m.effort = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
        m.cost = pyo.Objective(expr=m.effort)
    else:
        m.spent = pyo.Var(m.t)
        m.spent[0].fix(0)
        m.spending = DerivativeVar(m.spent)
        m.effort = pyo.Constraint(m.t, rule=lambda m, t: m.spending[t] == m.x[t] ** 2 + m.u[t] ** 2)
        m.cost = pyo.Objective(expr=m.spent[1])
    return m


def with_suffixes(model, *names):
    for name in names:
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def solved_by_highs(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return model


def values(model):
    return {v.name: v.value for v in model.component_data_objects(pyo.Var)}


def named(suffix):
    return {element.name: number for element, number in suffix.items()}
