"""The scenario tree of a stoch file, whole or sampled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError

from .stoch import Outcome, Stoch

# Published files miss a total probability of 1 by their rounding, and their optima count on it.
_PROBABILITY_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class Scenarios:
    """For each scenario: its name, each element's value, and its node at each stage.

    `probabilities` has those of each stage's nodes.
    """

    names: list[str] | None
    values: Floats
    nodes: Ints
    probabilities: list[Floats]


def scenario_count(stoch: Stoch) -> int:
    """Count the scenarios without making them."""
    return len(stoch.scenarios) or math.prod(map(len, stoch.blocks.values()))


def worst_total(stoch: Stoch) -> float:
    """Return the total probability that is furthest from 1, or refuse it."""
    groups = stoch.blocks or {"the scenarios": list(stoch.scenarios.values())}
    totals = {name: math.fsum(o.probability for o in group) for name, group in groups.items()}
    name = max(totals, key=lambda name: abs(totals[name] - 1))
    if abs(totals[name] - 1) > _PROBABILITY_ERROR:
        fault = f"the probabilities of {name} add up to {totals[name]:g}"
        raise groups[name][0].line.error(fault, "Make them add up to 1")
    return totals[name]


def make_scenarios(stoch: Stoch, stages: int, sample: int | None, seed: int) -> Scenarios:
    """Return all scenarios, or so many draws of equal weight. Equal draws become one."""
    rng = np.random.default_rng(seed)
    made = (_listed if stoch.scenarios else _combined)(stoch, stages, sample, rng)
    if made.nodes[:, 0].any():
        raise InputError(f"{stoch.path}: the first period is random.\nGive it one outcome.")
    return Scenarios(made.names, made.values, made.nodes, [np.ones(1), *made.probabilities[1:]])


def _draw(outcomes: Sequence[Outcome], count: int, rng: np.random.Generator) -> Ints:
    weights = np.array([outcome.probability for outcome in outcomes])
    return np.asarray(rng.choice(len(outcomes), count, p=weights / weights.sum()))


def _listed(stoch: Stoch, stages: int, sample: int | None, rng: np.random.Generator) -> Scenarios:
    """A scenario has its parent's nodes before it branches, and its values unless it says so."""
    outcomes, used = list(stoch.scenarios.values()), np.array(stoch.stages)
    # The extra row at the end is the core, which the parent -1 names.
    values, nodes = (
        np.tile(stoch.base, (len(outcomes) + 1, 1)),
        np.full((len(outcomes) + 1, stages), -1),
    )
    for number, outcome in enumerate(outcomes):
        values[number], nodes[number] = values[outcome.parent], nodes[outcome.parent]
        values[number, list(outcome.values)] = list(outcome.values.values())
        nodes[number, max(1, outcome.stage) :] = number
        if (values[number] != values[outcome.parent])[used < outcome.stage].any():
            fault = "the scenario changes a number of a period before its own"
            raise outcome.line.error(fault, "Let it branch earlier")
    nodes[:, 0] = (values[:, used == 0] != values[0, used == 0]).any(axis=1)
    chosen, weights = np.arange(len(outcomes)), np.array([o.probability for o in outcomes])
    if sample:
        chosen, counts = np.unique(_draw(outcomes, sample, rng), return_counts=True)
        weights = counts / sample
    nodes = np.stack([np.unique(own, return_inverse=True)[1] for own in nodes[chosen].T], axis=1)
    names = np.array(list(stoch.scenarios))[chosen].tolist()
    return Scenarios(
        names, values[chosen], nodes, [np.bincount(own, weights).astype(float) for own in nodes.T]
    )


def _combined(stoch: Stoch, stages: int, sample: int | None, rng: np.random.Generator) -> Scenarios:
    """Each block takes one of its outcomes, which has the first one's values unless it says so."""
    blocks = sorted(stoch.blocks.values(), key=lambda block: block[0].stage)
    count = sample or scenario_count(stoch)
    values, nodes = np.tile(stoch.base, (count, 1)), np.zeros((count, stages), np.int64)
    chances, taken, period = np.ones((count, stages)), set[int](), count
    for block in blocks:
        stage, elements = block[0].stage, sorted({n for o in block for n in o.values})
        if any(o.stage != stage for o in block) or any(stoch.stages[n] < stage for n in elements):
            fault = "a number is drawn in a later period than the one that uses it"
            raise block[0].line.error(fault, "Give all its outcomes the period of its row")
        if taken & set(elements):
            raise block[0].line.error("a number has two distributions", "Keep one")
        taken |= set(elements)
        if sample:
            choices = _draw(block, count, rng)
        else:
            period //= len(block)
            choices = np.arange(count) // period % len(block)
        given = [block[0].values | outcome.values for outcome in block]
        table = np.array([[own.get(n, stoch.base[n]) for n in elements] for own in given])
        values[:, elements] = table[choices]
        branches = np.unique(nodes[:, stage] * len(block) + choices, return_inverse=True)[1]
        nodes[:, stage:] = branches[:, None]
        chances[:, stage:] *= np.array([o.probability for o in block])[choices, None]
    if sample:
        return Scenarios(None, values, nodes, [np.bincount(own) / sample for own in nodes.T])
    firsts = [np.unique(own, return_index=True)[1] for own in nodes.T]
    return Scenarios(None, values, nodes, [chances[first, t] for t, first in enumerate(firsts)])
