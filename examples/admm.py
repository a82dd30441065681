"""Consensus ADMM as a method of its own, written on public names only.

Each part holds the links that leave it, and so a copy x of each variable that those links reach.
With z for the agreed values and u for the scaled multipliers, a round is

    x ← argmin f(x) + (ρ/2)‖x − z + u‖²,    z ← mean(x + u),    u ← u + x − z.

See Boyd, Parikh, Chu, Peleato and Eckstein, Foundations and Trends in Machine Learning 3 (2011).
"""

from dataclasses import replace

import numpy as np

from workbench import OptiGraph, optimize
from workbench.solve import Method, Option, Solution, Termination, register_method


class Part:
    """Lives on a worker through the solve, and starts each round from its last answer."""

    def __init__(self, problem, shared, solver):
        self.problem, self.shared, self.solver = problem, shared, solver
        self.solution = None

    def step(self, order):
        centres, rho = order
        start = self.solution.as_start() if self.solution else None
        self.solution = self.solver.solve(self.problem.penalized(self.shared, centres, rho), start)
        return self.solution.primal[self.shared] if self.solution.converged else None


@register_method
class Admm(Method):
    name = "admm"
    parts = "required"
    workers = "dask"
    options = (Option("rho", float, "the penalty on disagreement", default=1.0),)

    def solve(self, task):
        problem, subs, rho = task.problem, task.subproblems, task.options["rho"]
        copies = np.bincount(np.concatenate([sub.variables for sub in subs]))
        shared = [np.flatnonzero(copies[sub.variables] > 1) for sub in subs]
        places = [sub.variables[own] for sub, own in zip(subs, shared, strict=True)]
        z = np.array(task.start.primal if task.start else problem.start)
        u = [np.zeros(len(own)) for own in shared]
        termination, history = Termination.ITERATION_LIMIT, []
        with task.pool(len(subs)) as pool:
            sizes = [len(sub.variables) for sub in subs]
            pool.load(lambda n: Part(subs[n].problem, shared[n], task.solver()), sizes)
            for iteration in range(1, 1 + max(1, task.max_iterations or 1000)):
                xs = pool.call("step", [(z[p] - v, rho) for p, v in zip(places, u, strict=True)])
                if any(x is None for x in xs):
                    is_late = task.time_left == 0
                    termination = Termination.TIME_LIMIT if is_late else Termination.FAILED
                    break
                sums = np.concatenate(xs) + np.concatenate(u)
                before, z = z, np.bincount(np.concatenate(places), sums, len(z)) / copies
                apart = [x - z[p] for x, p in zip(xs, places, strict=True)]
                u = [v + step for v, step in zip(u, apart, strict=True)]
                move = np.abs(np.concatenate([*apart, (z - before)[copies > 1]])).max(initial=0)
                history.append(move)
                task.report("admm", iteration, move=move)
                # The distance that is left is about the move over 1 less its rate of decline.
                rate = move / history[-2] if iteration > 1 and move else 0.0
                has_settled = move <= 1e-6 * (1 - rate) * np.abs(z).max() or not move
                if has_settled and task.accepts(joined(task, pool.read("solution"))):
                    termination = Termination.CONVERGED
                    break
            point = joined(task, pool.read("solution"))
            figures = {"history": {"move": history}, "details": pool.details()}
        return replace(point, termination=termination, iterations=len(history), **figures)


def joined(task, solutions):
    """Take each value from its owner. The duals of all copies add up to those of the whole."""
    primal, bound_duals = np.zeros((2, task.problem.variable_count))
    duals = np.zeros(task.problem.row_count)
    for sub, solution in zip(task.subproblems, solutions, strict=True):
        primal[sub.variables[: sub.own_variables]] = solution.primal[: sub.own_variables]
        duals[sub.rows] += solution.duals
        bound_duals[sub.variables] += solution.bound_duals
    return Solution(Termination.CONVERGED, primal, duals, bound_duals, solver=solutions[0].solver)


def build():
    graph = OptiGraph("smoothing")
    points = graph.add_nodes("point", 30)
    x, slope = points.add_variable("x"), points.add_variable("slope", lower=-0.3, upper=0.3)
    points.minimize((x - np.sin(0.5 * np.arange(30))) ** 2 + slope**2)
    graph.link("step", x[1:] == x[:-1] + slope[1:])
    return graph


if __name__ == "__main__":
    print(optimize(build(), "admm", parts=3, rho=2.0))
