"""A chain of states and controls: problem (2.7) of Jalving, Shin and Zavala.

    minimise  Σ x[t]² + Σ u[t]²
    subject to  x[t + 1] = x[t] + u[t] + sin(t + 1),  x[0] = 0,  x ≥ 0,  u ≥ -1000

The optimum over 100 periods is 35.575.
"""

import numpy as np

from workbench import OptiGraph, optimize


def build(periods: int = 100) -> OptiGraph:
    graph = OptiGraph("control")
    state = graph.add_nodes("state", periods)
    control = graph.add_nodes("control", periods - 1)
    x = state.add_variable("x", lower=0)
    u = control.add_variable("u", lower=-1000)
    state.minimize(x**2)
    control.minimize(u**2)
    state.add_constraint("initial", x[0] == 0)
    graph.link("dynamics", x[1:] == x[:-1] + u + np.sin(np.arange(1, periods)))
    return graph


if __name__ == "__main__":
    result = optimize(build())
    print(f"{result.status}: {result.objective:.6f}")
    print("The first controls:", result.value("control.u")[:5].round(4))
