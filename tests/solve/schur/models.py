"""Partitioned models for the Schur method, and their KKT matrices written out densely."""

import numpy as np

from workbench import OptiGraph
from workbench.solve.evaluation.evaluator import Evaluator
from workbench.solve.solvers.ipm.kkt import KktSystem
from workbench.solve.solvers.ipm.options import Options
from workbench.solve.solvers.ipm.program import Program
from workbench.solve.solvers.ipm.split import assign_ranks, choose_border, local_problem


def control(count=100):
    """The paper's optimal control problem (2.7)."""
    graph = OptiGraph("control")
    state, action = graph.add_nodes("state", count), graph.add_nodes("control", count - 1)
    x, u = state.add_variable("x", lower=0), action.add_variable("u", lower=-1000)
    state.minimize(x**2)
    action.minimize(u**2)
    state.add_constraint("initial", x[0] == 0)
    graph.link("dynamics", x[1:] == x[:-1] + u + np.sin(np.arange(1, count)))
    return graph


def tangle(seed, count=24):
    """Nodes with every kind of row and link, which hold at a random point."""
    rng = np.random.default_rng(seed)
    at = rng.uniform(0.5, 1.5, (3, count))
    graph = OptiGraph("tangle")
    nodes = graph.add_nodes("node", count)
    x = nodes.add_variable("x", lower=0.1, upper=3, start=1)
    y = nodes.add_variable("y", start=1)
    z = nodes.add_variable("z", lower=0, start=1)
    nodes.minimize((x - rng.uniform(0, 2, count)) ** 2 + (y - 1) ** 2 + z**2 + 0.1 * x * y)
    nodes.add_constraint("curve", z - x * y == at[2] - at[0] * at[1])
    nodes.add_constraint("disc", x**2 + y**2 <= at[0] ** 2 + at[1] ** 2 + 0.05)
    first, second = rng.permutation(count).reshape(2, -1)

    def links(x, y, z):
        return (
            (x[first] + 2 * y[second])[::2],
            (x[first] * np.exp(y[second] / 2))[1::4],
            (z[first] ** 2 + z[second] ** 2)[3::4],
            (x + z).sum(),
        )

    (linear, product, squares, total), values = links(x, y, z), links(*at)
    graph.link("linear", linear == values[0])
    graph.link("product", product == values[1])
    graph.link("squares", squares.between(values[2] - 0.1, values[2] + 0.1))
    graph.link("total", total >= values[3] - 0.5)
    return graph


def stripes(graph, parts):
    """A poor partition, which cuts many links: node i goes to part i mod `parts`."""
    return np.arange(graph.columns().topology.node_count) % parts


def compare_with_dense(comm, problem, variable_part, seed, *, eliminate=True, least=1e-2):
    """Solve one random KKT system both ways. Returns the relative difference of the steps, both
    counts of negative eigenvalues, and the distributed system. Free variables get a diagonal of
    `least`."""
    rng = np.random.default_rng(seed)
    count, rows = problem.variable_count, problem.row_count
    x, y = rng.uniform(0.8, 1.2, count), 3 * rng.normal(size=rows)
    bounded = np.isfinite(problem.lower) | np.isfinite(problem.upper)
    diagonal = np.where(bounded, 10 ** rng.uniform(-2, 2, count), least)
    row_diagonal = (problem.row_lower < problem.row_upper) * 10 ** rng.uniform(-2, 2, rows)
    right_side = rng.normal(size=count + rows)

    whole = Evaluator(problem)
    hessian = np.zeros((count, count))
    hessian[whole.hessianstructure()] = whole.hessian(x, y, 1.0)
    jacobian = whole.jacobian_matrix(x).toarray()
    dense = np.block(
        [
            [hessian + np.tril(hessian, -1).T + np.diag(diagonal), jacobian.T],
            [jacobian, -np.diag(row_diagonal)],
        ]
    )
    expected = np.linalg.solve(dense, right_side)

    decomposition = choose_border(problem, variable_part, variable_part.max() + 1)
    local = local_problem(
        problem, None, decomposition, assign_ranks(decomposition.sizes, comm.size), comm.rank
    )
    options, own = Options(eliminate=eliminate, pivot_threshold=0.01), Evaluator(local.problem)
    kkt = KktSystem(comm, Program(comm, local, own, options).structure, options)
    inertia = kkt.factorise(
        own.hessian(x[local.variables], y[local.rows], 1.0),
        own.jacobian(x[local.variables]),
        diagonal[local.variables],
        row_diagonal[local.rows],
    )
    mine = np.concatenate([local.variables, count + local.rows])
    step, _ = kkt.solve(right_side[mine], 1e-10)
    (difference,) = comm.max(np.abs(step - expected[mine]).max() / np.abs(expected).max())
    assert inertia.zero == 0
    return difference, inertia.negative, int((np.linalg.eigvalsh(dense) < 0).sum()), kkt
