"""Three nodes and one linking constraint: problem (2.2) of Jalving, Shin and Zavala.

    minimise  y₁ + y₂ + y₃
    subject to  xᵢ ≥ 0,  xᵢ + yᵢ ≥ 3,  y₁ ≥ 2,  x₁ + x₂ + x₃ = 3

The optimum is 6.
"""

from workbench import OptiGraph, optimize


def build() -> OptiGraph:
    graph = OptiGraph("three_nodes")
    total = 0
    for name, least in (("n1", 2), ("n2", float("-inf")), ("n3", float("-inf"))):
        node = graph.add_node(name)
        x = node.add_variable("x", lower=0)
        y = node.add_variable("y", lower=least)
        node.add_constraint("cover", x + y >= 3)
        node.minimize(y)
        total = total + x
    graph.link("share", total == 3)
    return graph


if __name__ == "__main__":
    result = optimize(build())
    print(f"{result.status}: {result.objective:.6f}")
    print(f"One more unit to share changes the objective by {result.dual('share'):g}.")
