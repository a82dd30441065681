"""Seeded random trees of subgraphs, and their optimum by SciPy's HiGHS on the plain arrays."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from workbench import OptiGraph

SHAPES = {
    "star": [0, 0, 0, 0],
    "chain": [0, 1, 2],
    "tree": [0, 0, 1, 1, 2, 2],
    "ring": [0, 1, 2],
}


def random_model(seed, shape, integers="none", quadratic=False, decades=0):
    """Costs have both signs, some bounds are absent, and some rows cannot hold.

    `integers` is "none", "master", "binary" (everywhere, with binary links) or "any". Rows and
    continuous variables are rescaled by up to so many `decades`, which leaves the optimum alone.
    """
    rng, units = np.random.default_rng(seed), np.random.default_rng(seed + 1)
    graph, shared, parents = OptiGraph("random"), [], [-1, *SHAPES[shape]]
    scale, sense = 10.0 ** rng.choice([0, 0, 0, -5, 4]), rng.choice([1, -1])
    openness, slack = rng.choice([0, 0.2, 0.6]), rng.choice([0, 0, -3, -14])
    for number, parent in enumerate(parents):
        node = graph.add_subgraph(OptiGraph(f"s{number}")).add_node("n")
        integer = rng.random(5) < 0.5
        integer &= integers in ("binary", "any") or (integers == "master" and not number)
        point = rng.integers(-2, 3, 5).astype(float)
        lower, upper = point - rng.integers(0, 4, 5), point + rng.integers(1, 4, 5)
        lower[(rng.random(5) < openness) & ~integer] = -np.inf
        upper[(rng.random(5) < openness) & ~integer] = np.inf
        if integers == "binary":
            integer[:2], lower[:2], upper[:2], point[:2] = True, 0, 1, rng.integers(0, 2, 2)
        unit = np.where(integer, 1.0, 10 ** units.uniform(-decades, decades, 5))
        x = unit * node.add_variable("x", lower / unit, upper / unit, integer=integer, shape=5)
        cost = (rng.integers(-5, 6, 5) * x).sum() + 3
        if quadratic:
            cost = cost + (rng.integers(0, 3, 5) * (x - 1) ** 2).sum() + (x[0] - x[3]) ** 2
        (node.minimize if sense > 0 else node.maximize)(float(sense * scale) * cost)
        shared.append((x, point))
        others = [parent] * 3 if number else []
        others += [1] * (shape == "ring" and number == 3) + [0] * (shape == "ring" and number == 2)
        for row, other in enumerate([None, None, *others]):
            weights = rng.integers(-3, 4, 5)
            weights[row % 5] = rng.choice([-2, 1, 3])
            body, value = (weights * x).sum(), weights @ point
            if other is not None:
                weights = rng.choice([-2, -1, 1, 3], 2)
                body = body + (weights * shared[other][0][:2]).sum()
                value += weights @ shared[other][1][:2]
            room = rng.integers(0, 4) + slack * rng.random() + 0.5
            factor = 10 ** units.uniform(-decades, decades)
            body, value, room = factor * body, factor * value, factor * room
            relation = [body <= value + room, body >= value - room, body == value][
                rng.choice(3, p=[0.45, 0.45, 0.1])
            ]
            if other is None:
                node.add_constraint(f"own{row}", relation)
            else:
                graph.link(f"link{number}_{row}", relation)
    return graph


def reference(graph):
    """Return the status and the optimum of a linear model."""
    problem = graph.columns().problem
    rows, costs = problem.constraints, problem.linear_costs
    size = np.abs(costs).max()

    def solve(costs, integer):
        sides = problem.row_lower - rows.constant, problem.row_upper - rows.constant
        return milp(
            costs,
            constraints=LinearConstraint(rows.linear, *sides),
            integrality=integer,
            bounds=Bounds(problem.lower, problem.upper),
            options={"mip_rel_gap": 1e-9, "presolve": False},
        )

    if solve(0 * costs, problem.integer).status == 2:
        return "infeasible", np.nan
    if solve(costs / size, 0 * problem.integer).status != 0:
        return "unbounded", np.nan
    return "optimal", problem.objective_value(solve(costs / size, problem.integer).x)


def newsvendor(count=12, integer=False):
    """A family of scenarios. Buy at 2, sell at 5: the optimum is the 60% quantile of demand."""
    graph = OptiGraph("news")
    shop, days = graph.add_node("shop"), graph.add_nodes("day", count)
    stock = shop.add_variable("stock", lower=0, integer=integer)
    sold = days.add_variable("sold", 0, 10.0 + 3 * np.arange(count))
    graph.link("in_stock", sold <= stock)
    shop.maximize(-2 * stock)
    days.maximize(5 * sold / count)
    return graph


def three_in_a_row(binary):
    """The chain of PlasmoBenders' tests, whose optimum is 5.5, or 5.8 with binary x."""
    graph, xs, ys = OptiGraph("chain"), [], []
    for number in range(3):
        node = graph.add_subgraph(OptiGraph(f"g{number}")).add_node("n")
        xs.append(node.add_variable("x", 0, 1, integer=binary))
        ys.append(node.add_variable("y", lower=0))
        node.add_constraint("cover", xs[-1] + ys[-1] >= 1.3)
        node.minimize(xs[-1] + 2 * ys[-1])
    graph.link("first", xs[0] + ys[1] >= 1)
    graph.link("second", xs[1] + ys[2] >= 2)
    return graph


def reservoir(periods=24):
    """Periods joined by storage from one to the next, and by a cap on all their fuel."""
    graph = OptiGraph("reservoir")
    hours = graph.add_nodes("hour", periods)
    level, water = hours.add_variable("level", 0, 6), hours.add_variable("water", 0, 4)
    fuel, bought = hours.add_variable("fuel", 0, 3), hours.add_variable("bought", lower=0)
    hours.add_constraint("demand", water + fuel + bought == 4 + 2 * np.sin(np.arange(periods)))
    graph.link("storage", level == level[np.arange(periods) - 1] + 1.5 - water)
    graph.link("cap", fuel.sum() <= 1.3 * periods)
    hours.minimize((2 + np.cos(np.arange(periods))) * fuel + (9 + np.arange(periods) / 7) * bought)
    return graph
