"""Choose how much wind, solar and gas to build for many kinds of day, by Benders decomposition."""

import numpy as np

from workbench import OptiGraph, optimize

PLANTS = ["wind", "solar", "gas"]
BUILDING = np.array([330.0, 170.0, 240.0])  # for a MW and a day
RUNNING = np.array([0.0, 0.0, 85.0])  # for a MWh
LOST_LOAD = 3000.0


def build(count=100, seed=0):
    rng, hour = np.random.default_rng(seed), np.arange(24)
    demand = rng.uniform(700, 1000, (count, 1)) * (1 - 0.2 * np.cos(2 * np.pi * (hour - 4) / 24))
    wind = np.clip(rng.beta(2, 3, (count, 1)) + rng.normal(0, 0.1, (count, 24)), 0, 1)
    sun = rng.uniform(0.2, 1, (count, 1)) * np.maximum(0, np.sin(np.pi * (hour - 6) / 12))
    available = np.stack([wind, sun, np.ones_like(wind)], axis=-1)

    graph = OptiGraph("expansion")
    plan = graph.add_node("plan")
    size = plan.add_variable("size", lower=0, shape=len(PLANTS))
    plan.minimize(BUILDING * size)

    days = graph.add_nodes("day", count)
    output = days.add_variable("output", lower=0, shape=(24, len(PLANTS)))
    lost = days.add_variable("lost", lower=0, shape=24)
    days.add_constraint("balance", output.sum(axis=2) + lost == demand)
    days.minimize(((RUNNING * output).sum(axis=2) + LOST_LOAD * lost) / count)
    graph.link("capacity", output <= available * size)
    return graph


if __name__ == "__main__":
    graph = build()
    result = optimize(graph, "benders", master=["plan"])
    print(f"{result.status}: {result.objective:.2f}")
    for plant, megawatts in zip(PLANTS, result.value(graph.variable("size")), strict=True):
        print(f"{plant}: {megawatts:.0f} MW")
